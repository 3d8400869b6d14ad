"""The Tick Size Pilot, 11.340."""

import pytest

from tests.shards.rules import story

GROUPS = [1, 2, 3]


def tell(lines, group=3):
    story.tell(f"symbol tick_pilot_group={group}\n" + lines.strip())


@pytest.mark.parametrize("group", GROUPS)
def test_orders_are_priced_and_repriced_in_nickels(group):
    lines = """
        away 9.80 10.20
        a buys 100 at 9.92 => a rejected bad_price
        p buys 100 primary_peg
        o buys 100 offset_peg offset=0.09
        bids => o (100)@9.85, p (100)@9.75
        replace p price=9.71 => p refused bad_price
        b buys 100 at 10.40
        bids => b 100@10.15, o (100)@10.15, p (100)@10.10
    """
    if group != 3:
        lines = lines.replace("b 100@10.15, o (100)@10.15", "o (100)@10.20, b 100@10.15")
    tell(lines, group)


@pytest.mark.parametrize("group", GROUPS)
def test_the_midpoint_may_fall_between_nickels_for_retail_orders_too(group):
    lines = """
        away 9.95 10.10
        m buys 100 midpoint_peg
        p buys 100 midpoint_peg provider
        s sells 100 at 10.00 => s takes m 100@10.025
        r sells 100 discretionary_peg retail ioc => r takes p 100@10.025
    """
    tell(lines, group)


def test_the_collar_is_rounded_to_a_nickel():
    story.tell_one_way("""
        symbol tick_pilot_group=1 prev_close=10.30
        b buys 100 at 15.00
        bids => b 100@11.30
        cancel b => b canceled 100 user
        s sells 100 at 5.00
        asks => s 100@9.30
    """)


@pytest.mark.parametrize("time", ["08:30:00", "16:30:00"])
def test_the_pilot_holds_outside_regular_hours(time):
    story.tell(f"""
        symbol tick_pilot_group=3 @{time}
        away 10.00 10.20
        a buys 100 at 10.01 sys => a rejected bad_price
        h buys 200 at 10.00 sys hidden
        s sells 100 at 10.00 ioc => s canceled 100 unfilled
        t sells 37 at 10.00 ioc trade_at => t takes h 37@10.00
    """)


def test_a_close_under_a_dollar_ends_the_pilot_the_next_day():
    story.tell_one_way("""
        symbol tick_pilot_group=2
        sale 0.95
        a buys 100 at 0.91 => a rejected bad_price
        sale 1.00
        sale 0.90 @16:10:00
        b buys 100 at 0.91 @2026-01-06T10:00:00 => b rejected bad_price
        sale 0.99
        c buys 100 at 0.91 sys @16:10:00 => c rejected bad_price
        sale 1.05
        d buys 100 at 0.9101 @2026-01-07T10:00:00
    """)


@pytest.mark.parametrize("group", [0, 1, 2])
def test_outside_group_three_there_is_no_trade_at_and_its_sweep_is_an_iso(group):
    lines = """
        away 10.00 10.20
        h buys 100 at 10.00 hidden
        b buys 100 at 9.90
        s sells 100 at 10.00 => s takes h 100@10.00
        t sells 100 at 9.90 ioc trade_at => t takes b 100@9.90
    """
    tell(lines, group)


def test_a_hidden_order_stays_a_tick_inside_the_away_offer():
    tell("""
        away 9.80 10.10
        r buys 300 at 10.20 max_floor=100
        bids => r 100@10.05, r (200)@10.05
        cancel r => r canceled 300 user
        h buys 100 at 10.20 hidden
        away 9.80 9.95
        bids => h (100)@9.90
        away 9.80 10.40
        bids => h (100)@10.20
    """)


def test_only_displayed_shares_trade_at_the_away_bid():
    tell("""
        away 10.00 10.20
        r buys 500 at 10.00 max_floor=100
        p buys 100 primary_peg
        better buys 100 at 10.05 hidden
        s sells 900 market => s takes better 100@10.05, s takes r 100@10.00,
            s canceled 700 unfilled
    """)


def test_a_trade_at_sweep_takes_everything_and_cancels_the_rest():
    tell("""
        away 10.00 10.20
        r buys 250 at 10.00 max_floor=100
        s sells 333 at 10.00 ioc trade_at => s takes r 100@10.00, s takes r 150@10.00,
            s canceled 83 unfilled
    """)


def test_an_iso_needs_a_limit_through_the_price():
    tell("""
        away 10.00 10.20
        h buys 100 at 10.00 hidden
        a sells 100 at 10.00 iso ioc => a canceled 100 unfilled
        b sells 100 at 9.95 iso ioc => b takes h 100@10.00
    """)


def test_a_routable_order_takes_displayed_then_away_then_hidden_shares():
    tell("""
        away 10.00 10.20 size=200
        h buys 100 at 10.00 hidden
        b buys 100 at 10.00
        p buys 100 primary_peg
        s sells 500 at 10.00 routable => s takes b 100@10.00, s routed XCIS 200@10.00,
            s takes h 100@10.00, s takes p 100@10.00 discretion
    """)


@pytest.mark.parametrize("terms", ["ioc", "fok", "routable"])
def test_a_block_trades_at_the_away_bid(terms):
    tell(f"""
        away 10.00 10.20
        h buys 3000 at 10.00 hidden
        b buys 2000 at 10.00
        s sells 5000 at 10.00 {terms} => s takes b 2000@10.00, s takes h 3000@10.00
    """)


def test_the_order_and_its_fills_must_both_be_a_block():
    tell("""
        away 10.00 10.20
        h buys 4999 at 10.00 hidden
        a sells 9000 at 10.00 ioc => a canceled 9000 unfilled
        i buys 9000 at 10.00 hidden
        b sells 4999 at 10.00 ioc => b canceled 4999 unfilled
    """)


def test_a_hundred_thousand_dollars_is_a_block():
    story.tell_one_way("""
        symbol tick_pilot_group=3
        away 50.00 50.20
        h buys 9000 at 50.00 hidden
        a sells 1999 at 50.00 ioc => a canceled 1999 unfilled
        b sells 2000 at 50.00 ioc => b takes h 2000@50.00
    """)


def test_a_crossed_market_is_exempt_from_the_prohibition():
    tell("""
        away 10.00 10.20
        away 9.50 10.10 venue=XASE
        h buys 100 at 10.00 hidden
        away 10.15 10.30 venue=XCHI
        s sells 100 at 10.00 iso ioc => s takes h 100@10.00
    """)


def test_the_opening_match_is_exempt_from_the_prohibition():
    story.tell("""
        symbol tick_pilot_group=3 @09:00:00
        away 10.00 10.20
        h buys 100 at 10.00 hidden sys
        s sells 100 at 10.00
        clock 09:30:00 => h meets s 100@10.00
    """)


def test_a_barred_pair_trades_once_the_away_bid_has_gone():
    tell("""
        away 9.95 10.20
        away 10.00 10.20 venue=XASE
        h buys 100 at 10.00 hidden
        s sells 100 at 10.00 hidden
        asks => s (100)@10.05
        away 9.95 10.20 venue=XASE => s takes h 100@10.00 recheck
    """)


def test_a_limit_from_a_finer_tick_is_rounded_but_displayed_shares_stay():
    story.tell_one_way("""
        away - 1.01
        b buys 100 at 1.03
        h buys 100 at 1.03 hidden
        d buys 100 at 0.99
        symbol tick_pilot_group=1
        away - 1.04
        bids => b 100@1.00, h (100)@1.00, d 100@0.99
        symbol tick_pilot_group=0
        bids => b 100@1.03, h (100)@1.03, d 100@0.99
    """)
