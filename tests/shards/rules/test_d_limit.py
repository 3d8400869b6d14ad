"""Discretionary Limit orders, 11.190(b)(7)."""

import pytest

from tests.shards.rules.story import tell, tell_one_way


def test_orders_at_or_past_the_level_step_back_in_their_time_order():
    tell("""
        away 10.00 10.10
        a buys 100 at 10.00 d_limit hidden
        b buys 100 at 10.04 d_limit hidden
        c buys 100 at 9.99 d_limit hidden
        plain buys 100 at 10.00 hidden
        flag instability bid on => a restated 100@9.99, b restated 100@9.99
        flag instability bid off
        away 10.05 10.10
        bids => plain (100)@10.00, c (100)@9.99, a (100)@9.99, b (100)@9.99
    """)


def test_an_order_that_has_slid_behind_its_new_limit_goes_no_further_later():
    tell("""
        away 10.00 10.10
        status upper_band=9.95
        d buys 300 at 10.05 d_limit max_floor=100
        flag instability bid on => d restated 300@9.99
        bids => d 100@9.95, d (200)@9.95
        flag instability bid off
        status upper_band=0
        bids => d 100@9.99, d (200)@9.99
    """)


def test_the_level_may_be_our_own_bid_and_each_determination_takes_it_afresh():
    tell("""
        away 9.90 10.10
        d buys 100 at 10.00 d_limit
        flag instability bid on => d restated 100@9.99
        flag instability bid on => d restated 100@9.98
    """)


def test_an_arrival_steps_back_before_it_trades_while_the_determination_lasts():
    tell("""
        away 10.00 10.10
        h sells 100 at 10.03 hidden
        flag instability bid on
        away 9.90 10.10
        a buys 100 at 10.05 d_limit => a restated 100@9.99
        b buys 100 at 9.97 d_limit
        replace b price=10.00 => b restated 100@9.99
        flag instability bid off
        c buys 100 at 10.05 d_limit => c takes h 100@10.03
    """)


def test_other_flags_leave_it_alone():
    tell("""
        away 10.00 10.10
        d buys 100 at 10.00 d_limit
        flag imbalance bid on
        flag instability ask on
        bids => d 100@10.00
    """)


def test_an_odd_lot_is_displayed():
    tell("""
        away 10.00 10.10
        d buys 130 at 10.00 d_limit
        e buys 20 at 10.00 d_limit
        s sells 100 at 10.00 ioc => s takes d 100@10.00
        bids => d 30@10.00, e 20@10.00
    """)


def test_both_parts_of_a_reserve_keep_the_new_limit():
    tell("""
        away 10.00 10.10
        r buys 500 at 10.00 d_limit max_floor=100
        flag instability bid on => r restated 500@9.99
        flag instability bid off
        away 9.90 9.97
        bids => r 100@9.99, r (400)@9.97
        away 9.90 10.10
        s sells 100 at 9.99 => s takes r 100@9.99
        bids => r 100@9.99, r (300)@9.99
    """)


def test_the_level_is_the_bid_after_the_update():
    tell("""
        away 9.95 10.05 venue=XNYS
        d buys 100 at 9.99 d_limit hidden
        e buys 100 at 9.96 d_limit hidden
        away 9.97 9.97 venue=XNYS => d restated 100@9.96
    """)


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ("at 10.00 ioc", "bad_tif"),
        ("at 10.00 fok", "bad_tif"),
        ("at 10.00 iso", "bad_sweep"),
        ("at 10.00 routable", "bad_routing"),
        ("", "bad_price"),
    ],
)
def test_what_it_may_not_be(terms, reason):
    tell(f"d buys 100 {terms} d_limit => d rejected {reason}")


def test_an_arriving_order_steps_back_if_the_tick_of_that_moment_has_a_price_behind():
    tell_one_way("""
        symbol tick_pilot_group=1
        away 0.001 -
        flag instability bid on
        symbol tick_pilot_group=0
        a buys 100 at 0.0011 d_limit => a restated 100@0.0009
        symbol tick_pilot_group=1
        b buys 100 at 0.05 d_limit
    """)
