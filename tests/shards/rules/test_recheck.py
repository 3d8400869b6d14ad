"""Book Recheck, 11.230(a)(4)(D), and the order in which the book settles."""

import pytest

from tests.shards.rules.story import tell, tell_one_way


def test_a_midpoint_peg_takes_an_order_that_its_price_has_passed():
    tell("""
        away 9.90 10.00
        m buys 100 midpoint_peg
        o sells 40 at 9.97
        away 9.90 10.10 => m takes o 40@9.97 recheck
    """)


def test_a_hidden_order_rechecks_at_its_full_limit():
    tell("""
        away 9.90 10.00
        h buys 300 at 10.08 hidden
        a sells 100 at 10.05
        b sells 100 at 10.08
        away 9.90 10.10 => h takes a 100@10.05 recheck, h takes b 100@10.08 recheck
    """)


def test_orders_are_invited_in_priority():
    tell("""
        away 9.90 10.10
        flag instability bid on
        low buys 100 at 9.99 discretionary_peg
        high buys 100 discretionary_peg
        o sells 60 at 9.98
        p sells 30 at 10.00
        flag instability bid off => low takes o 60@9.98 recheck, high takes p 30@10.00 recheck
    """)


def test_an_order_that_cannot_trade_does_not_block_the_next():
    tell("""
        away 9.90 10.00
        big buys 900 at 10.08 hidden min_qty=900
        any buys 100 at 10.08 hidden
        s sells 100 at 10.05
        away 9.90 10.10 => any takes s 100@10.05 recheck
    """)


def test_the_newer_side_goes_first():
    tell("""
        away 9.90 10.10
        flag instability bid on
        d buys 100 discretionary_peg
        h sells 50 at 9.95 hidden
        flag instability bid off => h takes d 50@9.95 discretion recheck
        flag instability bid on
        i sells 50 at 9.95 hidden
        away 9.91 10.10
        flag instability bid off => d takes i 50@9.95 recheck
    """)


@pytest.mark.parametrize("kind", ["primary_peg", "discretionary_peg", "corporate_peg"])
def test_pegs_with_discretion_wait_for_their_flag_to_go_off(kind):
    tell_one_way(f"""
        sale 10.00
        away 9.80 10.10
        p buys 100 {kind}
        flag instability bid on
        o sells 30 at 9.90
        away 9.90 10.10
        flag instability bid off => p takes o 30@9.90 recheck
    """)


def test_a_flag_that_lapses_invites_a_recheck():
    tell("""
        away 9.95 10.05 venue=XNYS
        away 9.95 10.05 venue=BATS
        d buys 100 discretionary_peg
        away 9.94 10.05 venue=BATS @10:00:01
        o sells 30 at 9.97 @10:00:01.0001
        clock 10:00:01.001999
        clock 10:00:01.002 => d takes o 30@9.97 recheck
    """)


def test_the_taker_keeps_its_timestamp():
    tell("""
        away 9.90 10.10
        first buys 900 at 10.00 hidden min_qty=200
        second buys 900 at 10.00 hidden min_qty=900
        a sells 100 at 10.00 hidden
        b sells 100 at 10.00 hidden => first takes a 100@10.00 recheck,
            first takes b 100@10.00 recheck
        bids => first (700)@10.00, second (900)@10.00
    """)


def test_only_the_hidden_shares_of_a_reserve_recheck():
    tell("""
        away 9.90 10.05
        r buys 250 at 10.05 max_floor=100
        away 9.90 10.04
        s sells 400 at 10.05
        away 9.90 10.05 => r takes s 150@10.05 recheck
        bids => r 100@10.04
    """)


def test_a_displayed_order_is_never_the_one_to_recheck():
    tell("""
        away 9.90 10.10
        h sells 200 at 10.00 hidden min_qty=200
        a buys 100 at 10.00
        b buys 100 at 10.00 => h takes a 100@10.00 recheck, h takes b 100@10.00 recheck
    """)


def test_there_is_none_while_the_market_is_crossed():
    tell("""
        away 9.90 9.98
        h buys 100 at 10.00 hidden
        s sells 100 at 10.00
        away 10.03 10.08
        bids => h (100)@9.99
        away 10.00 10.08 => h takes s 100@10.00 recheck
    """)


def test_hidden_orders_are_repriced_before_a_displayed_one_moves_forward():
    tell("""
        away 9.90 10.00
        b buys 100 at 10.20
        m sells 100 at 10.02 midpoint_peg
        away 10.06 10.12 => b takes m 100@10.09
    """)


def test_a_displayed_order_moves_forward_before_any_recheck():
    tell("""
        away 9.90 10.00
        h buys 100 at 10.08 hidden
        b buys 100 at 10.06
        o sells 50 at 10.05
        away 9.90 10.10 => b takes o 50@10.05
    """)


def test_a_timer_goes_before_an_input_of_its_instant():
    tell("""
        settings speed_bump_us=0
        b buys 100 at 10.00 gtt expires=10:00:05
        s sells 100 at 10.00 ioc @10:00:05 => b canceled 100 expired, s canceled 100 unfilled
    """)


def test_an_order_that_passing_over_stops_early_keeps_its_shares_for_discretion():
    tell("""
        away 9.90 10.10
        flag instability ask on
        block sells 5000 at 10.02 hidden min_qty=5000
        d sells 1000 discretionary_peg min_qty=1000
        b buys 1000 at 10.05 hidden min_qty=1000
        small sells 100 at 10.03 hidden
        flag instability ask off => b takes d 1000@10.02 discretion recheck
    """)
