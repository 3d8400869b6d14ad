"""Halt and volatility auctions, 11.350, with the ten of IEX's sample feed of 2018-01-27.

The sample shows no orders, so each story has the fewest that give its course. Its test day closed
at noon, and here closes at 16:00.
"""

import pytest

from tests.shards.rules import story

LISTED = (
    "settings speed_bump_us=0 compute_limits={} @{}\nsymbol listed=true luld_tier=1 prev_close={}\n"
)


def halted(lines, at="10:00:00", prev_close="10.00", tell=story.tell):
    tell(LISTED.format("false", at, prev_close) + "status halted=true\n" + lines.strip())


def paused(lines, since, prev_close="10.00", band="9.50"):
    """An away offer goes to the lower band, and the symbol pauses 15 s later."""
    start = LISTED.format("true", since, f"{prev_close} @{since}")
    story.tell_one_way(start + f"away - {band} @{since}\n" + lines.strip())


def test_d1_the_first_extension_runs_in_full():
    lines = """
        clock 10:38:21.8
        status? => paused 9.49 10.49
        info scheduled collar_reference lower_collar upper_collar => 10:43:22 9.49 9.02 10.49
        b buys 12422 at 10.50
        s sells 12167 at 10.00
        clock 10:43:21
        info reference indicative extensions => 10.49 10.50 0
        clock 10:43:22
        info scheduled upper_collar reference extensions => 10:48:22 10.96 10.50 1
        clock 10:48:21.999
        clock 10:48:22 => b meets s 12167@10.50
        status? => trading 9.98 11.03
    """
    paused(lines, "10:38:06.8", "9.99", "9.49")


def test_d2_no_extension():
    lines = """
        b buys 1400 at 10.50 @11:09:00
        s sells 1100 at 9.97
        info lower_collar upper_collar => 9.08 10.56
        clock 11:13:30.999
        clock 11:13:31 => b meets s 1100@10.50
    """
    paused(lines, "11:08:15.2", "10.055", "9.55")


def test_d3_each_end_moves_out_and_a_later_extension_ends_at_once():
    lines = """
        s sells 1310 at 8.97 @11:17:00
        a buys 100 at 9.00
        info lower_collar upper_collar => 8.98 10.45
        clock 11:21:15
        info indicative lower_collar upper_collar extensions => 8.97 8.51 10.45 1
        b buys 9000 at 10.46 @11:23:50
        clock 11:26:15
        info indicative lower_collar upper_collar extensions => 10.46 8.51 10.92 2
        clock 11:26:16 => b meets s 1310@10.46
    """
    paused(lines, "11:15:59.5", "9.95", "9.45")


def test_d4_market_orders_extend_it_and_the_price_must_then_stand_for_15_seconds():
    lines = """
        s sells 5873 market @11:32:44
        a buys 988 at 10.00
        clock 11:37:03
        info lower_collar reference indicative paired side => 8.65 8.65 0 988 sell
        clock 11:42:03
        info lower_collar upper_collar extensions => 8.18 10.60 2
        b buys 4900 at 10.00 @11:44:09.5
        clock 11:44:24.999
        clock 11:44:25 => a meets s 988@10.00, b meets s 4885@10.00
        status? => trading 9.50 10.50
    """
    paused(lines, "11:31:47.4", "10.095", "9.59")


def test_d5_a_late_pause_ends_at_the_close_and_can_be_extended():
    lines = """
        status lower_band=9.50 upper_band=10.50 @15:44:51.8
        c buys 600 market close
        d sells 100 at 9.99 @15:46:00
        p buys 100 primary_peg
        clock 15:59:59
        info kind scheduled lower_collar upper_collar side => volatility 16:00:00 9.03 10.50 buy
        clock 16:00:00
        info scheduled upper_collar extensions => 16:05:00 10.97 1
        e sells 900 at 9.99 @16:02:26
        clock 16:04:59.999
        clock 16:05:00 => c meets d 100@9.99, c meets e 500@9.99, official close 9.99,
                          p canceled 100 expired, e canceled 400 expired
    """
    paused(lines, "15:44:51.8")


@pytest.mark.parametrize(
    ("start", "due", "qty", "price"),
    [("08:40:00", "08:45:00", 1462, "1.00"), ("08:50:00", "08:55:00", 100, "101.00")],
)
def test_e1_e2_a_halt_auction_runs_five_minutes(start, due, qty, price):
    lines = f"""
        status halted=false @{start}
        status? => accepting
        b buys {qty + 400} at {price} sys
        s sells {qty} at {price} sys
        clock {due} => b meets s {qty}@{price}
        bids => b 400@{price}
    """
    halted(lines, "08:30:00", price, story.tell_one_way)


def test_e3_a_late_move_of_the_price_extends_it_by_a_minute():
    lines = """
        status halted=false @09:00:00
        a buys 100 at 95.00 sys
        s sells 100 at 95.00 sys
        t sells 400 at 101.00 sys
        b buys 400 at 101.00 sys @09:04:48.5
        clock 09:05:00
        info reference indicative book_price scheduled => 101.00 101.00 101.00 09:06:00
        info collar_reference lower_collar upper_collar => 0 0 0
        clock 09:05:59.999
        clock 09:06:00 => b meets s 100@101.00, b meets t 300@101.00
    """
    halted(lines, "08:58:00", "100.00", story.tell_one_way)


def test_e4_halted_through_the_open_it_waits_out_each_extension():
    lines = """
        a buys 6726 at 100.00 open
        status halted=true
        status halted=false @09:35:00
        s sells 8021 market
        clock 09:42:00
        info extensions paired imbalance side reference => 3 6726 1295 sell 0
        b buys 4210 at 100.00 @09:42:20
        t sells 2557 at 100.00
        clock 09:42:59.999
        clock 09:43:00 => a meets s 6726@100.00, b meets s 1295@100.00, b meets t 2557@100.00,
                          official open 100.00
    """
    story.tell_one_way(LISTED.format("false", "09:00:00", "100.00") + lines.strip())


def test_e5_halted_through_the_close_it_closes_at_its_last_regular_sale():
    lines = """
        sale 99.98
        c buys 100 market close
        status halted=true
        clock 16:00:00 => c canceled 100 expired
        status halted=false @16:07:47.4
        b buys 13223 at 9.00 sys
        s sells 18124 at 9.00 sys
        clock 16:12:47.999
        clock 16:12:48 => b meets s 13223@9.00, official close 99.98
    """
    story.tell_one_way(LISTED.format("false", "15:00:00", "100.00") + lines.strip())


def test_a_symbol_that_never_reopens_has_its_official_close_when_the_day_ends():
    halted("clock 16:59:59\nclock 17:00:00 => official close 10.00", "15:00:00")


def test_meanwhile_orders_come_and_go_but_nothing_is_quoted_or_trades():
    story.tell("""
        symbol listed=true prev_close=10.00
        away 9.90 10.10
        r buys 100 at 10.00
        m buys 100 midpoint_peg
        status halted=true
        x sells 100 at 9.95 => x rejected halted
        status halted=false @10:01:00
        own bid =>
        s sells 500 at 9.95
        gone buys 100 at 10.05
        cancel gone => gone canceled 100 user
        replace s qty=300
        i buys 100 at 9.96 ioc
        j buys 100 at 9.90 ioc
        f buys 50 at 9.99 fok
        clock 10:06:00 => r meets s 100@9.95, i meets s 100@9.95, s takes m 100@10.00,
                          j canceled 100 unfilled, f canceled 50 unfilled
    """)


def test_a_resting_order_that_is_replaced_waits_and_is_not_routed_again():
    story.tell("""
        symbol listed=true prev_close=10.00
        away 9.90 10.10
        r buys 100 at 10.00 routable
        status halted=true
        status halted=false @10:01:00
        replace r price=10.10
        n buys 100 at 10.10 routable
        bids =>
        clock 10:06:00 => n routed XCIS 100@10.10
        bids => r 100@10.09
    """)


def test_orders_queued_for_the_open_sit_out_an_earlier_halt_auction():
    lines = """
        early buys 100 at 10.05
        status halted=true
        status halted=false @08:40:00
        b buys 100 at 10.00
        s sells 200 at 10.00
        clock 08:45:00 => b meets s 100@10.00
        clock 09:30:00 => early meets s 100@10.00, official open 10.00
    """
    story.tell(LISTED.format("false", "08:30:00", "10.00") + lines.strip())


def test_a_new_halt_abandons_the_auction_and_keeps_its_orders():
    halted("""
        status halted=false @10:01:00
        b buys 100 at 10.00
        s sells 100 at 10.00
        status halted=true
        status halted=false @10:10:00
        clock 10:14:59
        clock 10:15:00 => b meets s 100@10.00
    """)


def test_a_pause_at_either_band_takes_resting_orders_at_their_limits():
    lines = """
        s sells 100 at 9.20
        asks => s 100@9.50
        b buys 100 at 9.30 @10:01:00
        info lower_collar upper_collar => 9.03 10.50
        clock 10:05:15 => b meets s 100@9.30
    """
    paused(lines, "10:00:00")
    story.tell_one_way(LISTED.format("true", "10:00:00", "10.00") + """b buys 100 at 10.60
        clock 10:00:16
        info collar_reference lower_collar upper_collar => 10.50 9.50 11.02
    """)  # fmt: skip


def test_the_step_is_fifteen_cents_at_three_dollars_and_under():
    lines = "clock 10:00:15\ninfo lower_collar upper_collar => 1.85 3.00"
    paused(lines, "10:00:00", "2.50", "2.00")


def test_a_later_extension_may_end_before_lock_in_but_not_after():
    lines = """
        m sells 100 market @15:37:00
        clock 15:46:16
        info extensions scheduled => 2 16:00:00
        b buys 100 at 9.50 @{}
        clock 15:59:59{}
    """
    paused(lines.format("15:49:00", " => b meets m 100@9.50"), "15:36:00", band="9.00")
    paused(lines.format("15:49:50", ""), "15:36:00", band="9.00")


def test_market_buys_that_are_left_keep_a_restricted_short_sale_in_the_figures():
    lines = """
        status halted=false short_restricted=true
        away 10.10 -
        s shorts 300 at 9.85
        b buys 500 market
        clock 10:00:02
        info paired imbalance side => 300 200 buy
    """
    halted(lines, tell=story.tell_one_way)


def test_a_symbol_that_is_delisted_before_its_auction_reports_no_more_status():
    lines = """
        status halted=false
        status? => accepting
        symbol listed=false
        status? => accepting
    """
    halted(lines)
