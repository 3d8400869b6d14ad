"""Ticks, quotes, the last sale, and the NBBO standing still."""

import pytest

from tests.shards.rules.story import tell, tell_one_way


def test_the_tick_changes_at_a_dollar():
    tell_one_way("""
        a buys 100 at 0.9999
        b buys 100 at 0.99995 => b rejected bad_price
        c buys 100 at 1.0001  => c rejected bad_price
        d buys 100 at 1.01
        e buys 100 at 1.015 midpoint_peg => e rejected bad_price
        replace d price=1.011 => d refused bad_price
    """)


def test_one_tick_is_measured_on_the_far_side_of_a_dollar():
    tell_one_way("""
        away 0.90 1.00
        b buys 100 at 1.05
        bids => b 100@0.9999
        cancel b => b canceled 100 user
        away 1.00 1.20
        s sells 100 at 0.95
        p buys 100 primary_peg
        asks => s 100@1.01
        bids => p (100)@0.9999
    """)


def test_a_midpoint_is_kept_exactly():
    tell_one_way("""
        away 0.5001 0.5002
        m buys 100 midpoint_peg
        s sells 40 at 0.5001 ioc => s takes m 40@0.50015
    """)


def test_other_prices_round_to_the_passive_tick():
    tell("""
        away 9.90 10.10
        status upper_band=10.037
        h buys 100 at 10.09 hidden
        o buys 100 offset_peg offset=0.019
        bids => h (100)@10.03, o (100)@9.91
    """)


def test_the_away_quote_is_the_best_of_every_venue():
    tell("""
        away 9.90 10.20 venue=XNYS
        away 9.94 10.30 venue=ZZZZ
        away 9.80 10.10 venue=XCHI
        m buys 100 midpoint_peg
        bids => m (100)@10.02
        away - 10.30 venue=ZZZZ
        bids => m (100)@10.00
    """)


def test_an_odd_lot_away_is_no_quote():
    tell("""
        symbol round_lot=40
        away 9.90 10.02 ask_size=39
        b buys 40 at 10.05
        bids => b 40@10.05
        cancel b => b canceled 40 user
        away 9.90 10.02 ask_size=40
        c buys 40 at 10.05
        bids => c 40@10.01
    """)


def test_displayed_shares_add_up_to_the_own_quote():
    tell("""
        a buys 60 at 10.04
        h buys 900 at 10.04 hidden
        b buys 39 at 10.02
        own bid =>
        c buys 1 at 9.97
        own bid => 100@9.97
        d buys 199 at 9.97
        own bid => 200@9.97
        e buys 40 at 10.04
        own bid => 100@10.04
    """)


def test_only_our_round_lot_quote_moves_the_nbbo():
    tell("""
        away 9.90 10.10
        m sells 100 midpoint_peg
        a buys 70 at 9.98
        asks => m (100)@10.00
        b buys 70 at 9.94
        asks => m (100)@10.02
    """)


def test_only_a_round_lot_trade_is_a_last_sale():
    tell_one_way("""
        away 9.90 10.10
        sale 9.50
        c buys 100 corporate_peg
        h buys 199 at 9.95 hidden
        s sells 99 at 9.95 => s takes h 99@9.95
        bids => h (100)@9.95, c (100)@9.50
        t sells 100 at 9.95 => t takes h 100@9.95
        bids => c (100)@9.89
    """)


def test_resting_prices_stand_still_while_an_order_is_active():
    tell("""
        away 9.90 10.10
        b buys 100 at 9.98
        p buys 100 primary_peg
        s sells 200 at 9.95 => s takes b 100@9.98, s takes p 100@9.97
    """)


def test_the_last_sale_stands_still_while_an_order_is_active():
    tell("""
        sale 10.00
        a sells 100 at 10.90
        b sells 100 at 11.20
        m buys 200 market => m takes a 100@10.90, m canceled 100 unfilled
    """)


@pytest.mark.parametrize(
    ("reference", "low", "high"),
    [
        ("25.00", "22.50", "27.50"),
        ("25.01", "23.76", "26.26"),
        ("50.00", "47.50", "52.50"),
        ("50.01", "48.51", "51.51"),
        ("0.9500", "0.855", "1.04"),
    ],
)
def test_the_collar_narrows_as_the_price_rises(reference, low, high):
    tell_one_way(f"""
        symbol prev_close={reference}
        b buys 100 at 90.00
        bids => b 100@{high}
        cancel b => b canceled 100 user
        s sells 100 at 0.01
        asks => s 100@{low}
    """)


def test_a_new_previous_close_supersedes_a_last_sale_of_an_earlier_day():
    tell_one_way("""
        sale 10.00
        symbol prev_close=9.00
        clock 2026-01-06T10:00:00
        a buys 100 at 12.00
        bids => a 100@11.00
        symbol prev_close=5.00
        bids => a 100@5.50
    """)


def test_a_collar_is_never_rounded_down_to_zero():
    tell_one_way("""
        symbol tick_pilot_group=1 prev_close=0.03
        h buys 100 at 0.50 hidden
        bids => h (100)@0.05
    """)
