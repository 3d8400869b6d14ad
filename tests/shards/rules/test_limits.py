"""Computed LULD bands and pauses, market-wide breakers, and the trigger of Rule 201."""

import pytest

from slackwater.prices import parse_price
from slackwater.shards.book.ticks import TickGrid
from slackwater.shards.rules.luld import bands
from tests.shards.rules import story


def computed(lines, at="10:00:00", tell=story.tell_one_way):
    start = f"settings speed_bump_us=0 compute_limits=true @{at}\n"
    tell(f"{start}symbol luld_tier=1 prev_close=10.00 @{at}\n{lines.strip()}")


@pytest.mark.parametrize(
    ("close", "tier", "usual", "late"),
    [
        ("3.01", 1, "2.86 3.16", "2.71 3.31"),
        ("3.01", 2, "2.71 3.31", "2.71 3.31"),
        ("3.00", 2, "2.40 3.60", "1.80 4.20"),
        ("0.75", 1, "0.60 0.90", "0.45 1.05"),
        ("0.74", 2, "0.59 0.89", "0.44 1.04"),
        ("0.10", 1, "0.025 0.175", "0 0.25"),
    ],
)
def test_the_width_goes_by_previous_close_and_tier(close, tier, usual, late):
    price = parse_price(close)
    for doubled, expected in ((False, usual), (True, late)):
        found = bands(TickGrid(), price, price, tier, doubled)
        assert found == tuple(map(parse_price, expected.split()))


def test_nothing_is_computed_unless_asked_for():
    story.tell_one_way("""
        symbol prev_close=10.00
        status lower_band=8.50
        sale 8.50
        away - 8.50
        b buys 100 at 8.00 @10:01:00
        status? =>
    """)


def test_the_bands_last_from_the_open_to_the_close_and_double_late():
    lines = """
        away 10.00 10.40
        b buys 100 at 10.20
        s sells 100 at 10.20
        status? =>
        clock 09:30:00 => b meets s 100@10.20
        clock 15:34:59.999
        status? => trading 9.69 10.71
        clock 15:35:00
        status? => trading 9.18 11.22
        clock 16:00:00
        status? => trading
    """
    computed(lines, "09:00:00")


def test_the_mean_is_adopted_when_one_percent_away_and_thirty_seconds_on():
    computed("""
        sale 10.20 @10:00:10
        clock 10:00:29.999
        status? => trading 9.50 10.50
        clock 10:00:30
        status? => trading 9.69 10.71
        sale 10.40 @10:02:00
        status? => trading 9.69 10.71
        clock 10:05:09.999
        status? => trading 9.69 10.71
        clock 10:05:10
        status? => trading 9.88 10.92
        clock 11:00:00
        status? => trading 9.88 10.92
    """)


def test_the_mean_is_plain_and_leaves_out_odd_lots():
    computed("""
        sale 10.00 @10:01:00
        s sells 50 at 10.40
        a buys 50 at 10.40 => a takes s 50@10.40
        t sells 9000 at 10.20
        b buys 9000 at 10.20 => b takes t 9000@10.20
        status? => trading 9.60 10.61
    """)


def test_a_limit_state_freezes_the_bands_until_it_ends():
    lines = """
        s sells 200 at 9.40 @10:01:00
        status? => limit 9.50 10.50
        b buys 100 at 9.50 => b takes s 100@9.50
        sale 10.50
        sale 10.00
        status? => limit 9.50 10.50
        cancel s @10:01:14.999 => s canceled 100 user
        clock 10:02:00
        status? => trading 9.50 10.50
    """
    computed(lines, tell=story.tell)


def test_the_bands_are_then_computed_afresh_however_near_the_mean_is():
    computed("""
        away 10.50 -
        sale 10.06
        away 10.49 -
        status? => trading 9.56 10.56
    """)


def test_an_unlisted_symbol_is_halted_for_five_minutes_by_a_pause():
    lines = """
        away - 9.50 @10:01:00.5
        a buys 100 at 9.00 @10:01:15.499
        b buys 100 at 9.00 @10:01:15.5 => b rejected halted
        status? => paused 9.50 10.50
        away - 9.60
        c buys 100 at 9.00 @10:06:15.499 => c rejected halted
        d buys 100 at 9.00 @10:06:15.5
        status? => trading 9.50 10.50
    """
    computed(lines, tell=story.tell)


def test_a_pause_that_would_pass_lock_in_lasts_until_the_close():
    lines = """
        away - 9.00 @15:44:45.001
        a buys 100 at 9.00 sys @15:59:59 => a rejected halted
        b buys 100 at 8.90 sys @16:00:00
    """
    computed(lines, "15:40:00")


def test_a_breaker_halts_for_fifteen_minutes_once_a_level():
    story.tell("""
        settings speed_bump_us=0
        breaker level=1 @10:01:00
        a buys 100 at 10.00 => a rejected halted
        status halted=false
        b buys 100 at 10.00 @10:15:59.999 => b rejected halted
        status? => halted
        breaker level=1 @10:16:00
        status? => trading
        breaker level=2 @15:24:59
        c buys 100 at 10.00 => c rejected halted
        d buys 100 at 10.00 @15:39:59
    """)


def test_late_in_the_day_only_the_last_level_acts_and_it_ends_the_day():
    story.tell("""
        symbol listed=true prev_close=10.00 @15:00:00
        breaker level=2 @15:25:00
        a buys 100 at 10.00 close
        breaker level=3
        status? => halted
        clock 16:00:00 => official close 10.00, a canceled 100 expired
        b buys 100 at 10.00 sys @16:59:00 => b rejected halted
        c buys 100 at 10.00 sys @2026-01-06T08:00:00
        status? => trading
    """)


def test_a_listed_symbol_takes_orders_through_a_breaker_and_reopens_by_auction():
    story.tell("""
        symbol listed=true prev_close=10.00
        breaker level=1 @10:01:00.2
        status? => accepting
        b buys 100 at 10.05
        s sells 100 at 10.02
        info kind scheduled => halt 10:16:01
        clock 10:16:00.999
        clock 10:16:01 => b meets s 100@10.02
    """)


def test_an_operator_s_halt_outlasts_a_breaker():
    story.tell("""
        status halted=true
        breaker level=1
        a buys 100 at 10.00 @11:00:00 => a rejected halted
    """)


def test_a_fall_of_ten_percent_restricts_short_sales_that_day_and_the_next():
    lines = """
        sale 8.00
        sale 9.01 @09:30:00
        status? => trading 9.50 10.50
        away 8.90 9.70
        sale 9.00
        status? => trading 9.50 10.50 restricted
        clock 2026-01-06T23:59:59
        status? => trading restricted
        clock 2026-01-07T00:00:00
        status? => trading
    """
    computed(lines, "09:00:00")


def test_the_next_day_is_the_next_on_which_the_market_opens():
    story.tell_one_way("""
        settings compute_limits=true schedule={"first":"2026-01-01","last":"2026-12-31"}
        symbol prev_close=10.00 @2026-01-09T10:00:00
        sale 9.00
        clock 2026-01-12T23:59:59
        status? => trading restricted
        clock 2026-01-13T00:00:00
        status? => trading
    """)


def test_a_new_trigger_starts_the_count_again():
    computed("""
        sale 9.00
        sale 8.10 @2026-01-06T10:00:00
        clock 2026-01-07T23:59:59
        status? => trading restricted
        clock 2026-01-08T00:00:00
        status? => trading
    """)


def test_the_restriction_holds_before_the_book_settles():
    computed("""
        symbol luld_tier=2
        away 9.05 9.20
        s shorts 100 at 9.05 hidden
        sale 9.00
        asks => s (100)@9.06
    """)


def test_and_before_the_next_queued_order_enters():
    lines = """
        symbol luld_tier=2
        away 8.90 9.20
        b buys 200 at 9.00 sys
        s sells 100 at 9.00 hidden min_qty=100
        t shorts 100 at 9.00 hidden min_qty=100
        clock 09:30:00 => s takes b 100@9.00
    """
    computed(lines, "09:00:00")
