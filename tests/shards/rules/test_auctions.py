"""The opening and closing auctions of a listed symbol, 11.350."""

import pytest

from slackwater import Exchange, Order, SetSymbol, events
from slackwater.prices import parse_price
from slackwater.shards.book.ticks import TickGrid
from slackwater.shards.rules.auction_prices import collar, reference_range
from slackwater.times import SECOND, format_time
from tests.shards.rules import story

LISTED = "settings speed_bump_us=0 @{0}\nsymbol listed=true prev_close=10.00\n"


def before_open(lines, tell=story.tell):
    return tell(LISTED.format("09:00:00") + lines.strip())


def before_close(lines, tell=story.tell):
    return tell(LISTED.format("15:00:00") + lines.strip())


@pytest.mark.parametrize(
    "row",
    [
        "9.95 9.96 10.00 9.955 8.96 10.95",
        "9.95 10.02 10.00 9.985 8.96 11.01",
        "29.95 30.03 30.00 29.99 26.96 33.02",
        "0 19.96 20.00 19.96 17.97 21.95",
        "0 20.04 20.00 20.00 18.00 22.00",
        "30.03 0 30.00 30.03 27.03 33.03",
        "0 0 40.00 40.00 36.00 44.00",
        "0 0 0.9998 0.9998 0.4998 1.49",
        "0 0 0.20 0.20 0.0001 0.70",
        "10.05 10.04 12.00 12.00 10.80 13.20",  # crossed
        "9.50 10.50 12.00 10.00 8.50 11.50",  # a half-spread of just 5%
        "9.49 10.51 12.00 12.00 10.80 13.20",
        "39.00 41.01 12.00 12.00 10.80 13.20",
        "98.49 101.51 12.00 12.00 10.80 13.20",
        "0 0 0 0 0 0",
    ],
)
def test_the_collar_follows_from_the_quote_and_the_last_price(row):
    bid, ask, last, *expected = map(parse_price, row.split())
    low, high, tie_breaker = reference_range(bid, ask, last)
    assert [tie_breaker, *collar(TickGrid(), low, high, tie_breaker)] == expected


@pytest.mark.parametrize("tif", ["open", "close"])
def test_only_a_listed_symbol_takes_auction_orders(tif):
    story.tell(f"x buys 100 at 10.00 {tif} @09:00:00 => x rejected not_listed\nbids =>")


@pytest.mark.parametrize("terms", ["midpoint_peg", "routable", "min_qty=100", "d_limit"])
def test_an_auction_order_is_a_plain_limit_or_market_order(terms):
    before_close(f"x buys 100 at 10.00 close {terms} => x rejected bad_tif")


def test_with_no_open_and_no_close_there_are_no_such_orders():
    story.tell("""
        settings schedule=always
        symbol listed=true prev_close=10.00
        x buys 100 at 10.00 close => x rejected wrong_session
        clock 23:00:00
    """)
    order = Order("A", "x", "buy", 100, 10_000_000, "ann", tif="close")
    (rejected,) = Exchange(schedule="always").send(SetSymbol("A", listed=True), order)
    assert "`always`" in rejected.text


def test_they_wait_unseen_and_ignore_floors_and_anti_internalization():
    before_close("""
        b buys 300 at 10.00 close max_floor=100 mine
        c buys 100 at 10.00 close
        bids =>
        s sells 300 market close hidden mine
        clock 16:00:00 => b meets s 300@10.00, official close 10.00, c canceled 100 unfilled
    """)


@pytest.mark.parametrize(
    ("tif", "early", "lock_in", "lock_out", "match"),
    [
        ("open", "09:27:59.999", "09:28:00", "09:29:50", "09:30:00"),
        ("close", "15:49:59.999", "15:50:00", "15:59:50", "16:00:00"),
    ],
)
def test_lock_in_and_lock_out(tif, early, lock_in, lock_out, match):
    tell = before_open if tif == "open" else before_close
    tell(f"""
        a buys 100 market {tif}
        replace a price=10.00 => a refused bad_price
        b buys 100 at 9.00 {tif}
        replace a qty=200 @{early}
        cancel b @{early} => b canceled 100 user
        cancel a @{lock_in} => a refused locked_in
        replace a qty=100 => a refused locked_in
        m sells 100 market {tif} => m rejected locked_in
        low sells 100 at 8.99 {tif} => low rejected beyond_collar
        s sells 200 at 9.00 {tif}
        high sells 100 at 12.00 {tif}
        late sells 100 at 10.00 {tif} @{lock_out} => late rejected locked_out
        clock {match} => a meets s 200@10.00, official {tif} 10.00, high canceled 100 unfilled
        after sells 100 at 10.00 {tif} => after rejected locked_out
    """)


def test_orders_queued_for_the_open_are_locked_in_but_pegs_and_resting_orders_are_not():
    before_open("""
        d buys 100 at 10.00
        p buys 100 primary_peg
        r buys 100 at 9.00 sys
        c buys 100 at 9.00 close
        cancel d @09:29:00 => d refused locked_in
        cancel p => p canceled 100 user
        cancel r => r canceled 100 user
        cancel c => c canceled 100 user
        m sells 100 market => m rejected locked_in
        e sells 100 at 10.00 @09:29:59
        clock 09:30:00 => d meets e 100@10.00, official open 10.00
    """)


@pytest.mark.parametrize(
    ("request_", "reason"), [("cancel_all user=u", "user"), ("user u blocked=true", "risk")]
)
def test_a_locked_in_order_outlasts_a_mass_cancel_until_its_auction(request_, reason):
    before_open(f"""
        a buys 300 at 10.00 user=u
        r buys 100 at 9.00 sys user=u
        s sells 100 at 10.00 open
        {request_} @09:29:00 => r canceled 100 {reason}
        clock 09:30:00 => a meets s 100@10.00, official open 10.00, a canceled 200 {reason}
    """)


def test_the_open_takes_queued_and_resting_orders_but_no_peg_or_minimum():
    before_open("""
        away 9.95 10.05
        r buys 100 at 10.02 sys
        d buys 100 at 10.02
        m buys 100 market
        p buys 100 midpoint_peg
        q buys 100 at 10.04 hidden min_qty=100 sys
        c sells 100 at 9.00 close
        s sells 400 at 10.01 open
        clock 09:30:00 => m meets s 100@10.01, r meets s 100@10.01, d meets s 100@10.01,
                          official open 10.01, s canceled 100 unfilled
        bids => q (100)@10.04, p (100)@10.00
    """)


def test_market_orders_that_are_left_press_the_price_to_the_collar():
    before_close("""
        m buys 300 market close
        s sells 100 at 10.00 close
        t sells 100 at 11.01 close
        clock 16:00:00 => m meets s 100@11.00, official close 11.00, m canceled 200 unfilled,
                          t canceled 100 unfilled
    """)


def test_a_regular_sale_replaces_the_previous_close():
    before_close("""
        sale 10.40
        b buys 100 market close
        s sells 100 market close
        clock 16:00:00 => b meets s 100@10.40, official close 10.40
    """)


def test_a_hidden_order_sets_the_price_from_the_bid_and_fills_by_its_real_price():
    before_close("""
        away 9.98 10.06
        b buys 100 at 10.00 close
        h buys 100 at 10.05 hidden
        s sells 100 at 10.00 close
        clock 16:00:00 => h meets s 100@10.00, official close 10.00, b canceled 100 unfilled
    """)


def test_more_shares_may_trade_than_were_counted():
    before_close("""
        away 9.98 10.02
        m buys 100 midpoint_peg
        s sells 100 at 10.00 close
        clock 16:00:00 => m meets s 100@10.00, official close 10.00
    """)


def test_discretion_comes_last_and_not_under_its_flag():
    before_close("""
        away 10.00 10.02
        d buys 100 discretionary_peg guard=imbalance
        p buys 100 primary_peg
        b buys 100 at 10.00 close
        s sells 300 at 10.00 close
        flag imbalance bid on @15:59:59
        clock 16:00:00 => b meets s 100@10.00, p meets s 100@10.00, official close 10.00,
                          s canceled 100 unfilled, d canceled 100 expired
    """)


def test_short_sales_are_left_out_until_the_price_is_above_the_bid():
    lines = """
        status short_restricted=true
        away 10.00 10.10
        b buys 100 at 10.03 close
        x shorts 100 at 9.90 close
        y shorts 100 at 9.91 close
        z shorts 100 at 9.92 close
        clock 16:00:00 => b meets x 100@10.03, official close 10.03, y canceled 100 unfilled,
                          z canceled 100 unfilled
    """
    before_close(lines, story.tell_one_way)


def test_with_no_match_the_official_price_is_the_last_regular_sale_or_the_previous_close():
    before_open("""
        sale 10.20
        clock 09:30:00 => official open 10.00
        sale 10.30
        clock 16:00:00 => official close 10.30
        sale 10.40
        clock 2026-01-06T09:30:00 => official open 10.30
    """, story.tell_one_way)  # fmt: skip


def test_information_tells_the_auction_book_from_the_whole():
    before_close("""
        away 9.98 10.02
        b buys 500 at 10.30 close
        s sells 200 at 10.00 close
        r sells 400 at 10.10
        clock 15:50:00
        info kind time scheduled extensions => closing 15:50:00 16:00:00 0
        info reference paired imbalance side => 10.02 200 300 buy
        info book_price indicative => 10.30 10.10
        info collar_reference lower_collar upper_collar => 10.00 8.98 11.02
        cancel r => r canceled 400 user
        t sells 300 at 10.00 close
        clock 15:50:01
        info reference paired imbalance side indicative => 10.00 500 0 none 10.00
    """)


def test_a_price_is_zero_where_market_orders_would_be_left():
    before_close("""
        away 9.98 10.02
        m buys 300 market close
        s sells 200 at 10.00 close
        r sells 100 at 10.10
        clock 15:50:00
        info reference paired imbalance book_price indicative => 10.02 200 100 0 10.10
    """)


def test_information_goes_out_each_second_from_lock_in_to_the_match():
    stage = before_open("clock 09:31:00 => official open 10.00", story.tell_one_way)
    times = [event.time for event in stage.all(events.Auction)]
    assert format_time(times[0])[11:29] == "09:28:00.000000000"
    assert times == [times[0] + n * SECOND for n in range(120)]


def test_a_half_day_closes_by_auction_at_its_own_time():
    calendar = '{"first":"2026-01-01","last":"2026-12-31","early_closes":{"2026-11-27":"13:00:00"}}'
    story.tell(f"""
        settings schedule={calendar} @2026-11-27T12:00:00
        symbol listed=true prev_close=10.00
        b buys 100 at 10.00 close
        cancel b @12:50:00 => b refused locked_in
        s sells 100 at 10.00 close
        clock 13:00:00 => b meets s 100@10.00, official close 10.00
    """)


def test_a_symbol_falls_silent_in_a_long_run_of_idle_days():
    officials = ", ".join(
        ["official close 10.00", *["official open 10.00, official close 10.00"] * 4]
    )
    lines = f"""
        clock 2090-01-05T09:00:00 => {officials}
        away 9.00 11.00
        clock 09:30:00 => official open 10.00
    """
    before_close(lines, story.tell_one_way)
