"""The trading day, times in force and halts."""

import pytest

from tests.shards.rules.story import tell

ALL_TIFS = ("day", "ioc", "fok", "gtx", "sys", "gtt expires=16:50:00")
REGULAR_ONLY = ["midpoint_peg", "primary_peg", "discretionary_peg", "offset_peg", "at 9.00 d_limit"]


def test_orders_are_taken_from_eight_to_five_in_exchange_time():
    tell("""
        a buys 100 at 9.00 sys @07:59:59.999649 => a rejected market_closed
        b buys 100 at 9.00 sys @07:59:59.999650
        clock 16:59:59.999
        c buys 100 at 9.00 sys @16:59:59.999650 => b canceled 100 expired, c rejected market_closed
    """)


def test_before_the_open_day_and_gtx_orders_queue_while_the_rest_trade():
    tell("""
        s sells 900 at 10.00 sys @08:30:00
        a buys 100 at 10.00 day
        b buys 100 at 10.00 gtx
        c buys 100 at 10.00 gtt expires=09:00:00 => c takes s 100@10.00
        d buys 100 at 10.00 ioc => d takes s 100@10.00
        e buys 100 at 10.00 fok => e takes s 100@10.00
        f buys 100 at 10.00 iso ioc => f takes s 100@10.00
        bids =>
        cancel a => a canceled 100 user
    """)


@pytest.mark.parametrize("kind", [*REGULAR_ONLY, "market"])
@pytest.mark.parametrize("time", ["08:30:00", "16:30:00"])
def test_outside_regular_hours_only_limit_orders_trade(kind, time):
    never = ("ioc", "fok") if kind in REGULAR_ONLY[-2:] else ()
    for tif in ALL_TIFS[:3] if kind == "market" else ALL_TIFS:
        queues = time < "09:30" and tif == "day" and kind != "market"
        reason = "bad_tif" if tif in never else "wrong_session"
        tell(f"x buys 100 {kind} {tif} @{time} => {'' if queues else 'x rejected ' + reason}")


def test_after_the_close_a_limit_order_may_be_anything_but_day():
    tell("""
        s sells 900 at 10.00 gtx @16:00:00
        a buys 100 at 10.00 day => a rejected wrong_session
        b buys 100 at 10.00 sys => b takes s 100@10.00
        c buys 100 at 10.00 fok => c takes s 100@10.00
        d buys 100 at 10.00 trade_at ioc => d takes s 100@10.00
    """)


def test_each_order_ends_at_its_time():
    tell("""
        away 9.90 10.10
        day buys 1 at 9.00
        gtx buys 2 at 9.00 gtx
        sys buys 3 at 9.00 sys
        noon buys 4 at 9.00 gtt expires=12:00:00
        late buys 5 at 9.00 gtt expires=16:30:00
        peg buys 6 primary_peg gtt expires=16:30:00
        d buys 7 at 9.00 d_limit sys max_floor=2
        night buys 8 at 9.00 gtt expires=23:00:00
        clock 11:59:59.999999999
        clock 12:00:00 => noon canceled 4 expired
        clock 15:59:59.999999999
        clock 16:00:00 => day canceled 1 expired, peg canceled 6 expired, d canceled 7 expired
        clock 16:30:00 => late canceled 5 expired
        clock 17:00:00 => gtx canceled 2 expired, sys canceled 3 expired, night canceled 8 expired
    """)


def test_a_gtt_order_alone_has_an_expiry_and_it_lies_ahead():
    tell("""
        a buys 100 at 9.00 gtt => a rejected bad_expiry
        b buys 100 at 9.00 gtt expires=09:59:00 => b rejected bad_expiry
        c buys 100 at 9.00 expires=11:00:00 => c rejected bad_expiry
    """)


def test_quotes_ids_and_flags_start_afresh_each_day():
    tell("""
        away 9.90 10.00
        flag instability bid on
        a buys 100 at 9.00 ioc => a canceled 100 unfilled
        a buys 100 at 9.00 ioc => a rejected duplicate_id
        a buys 100 at 10.05 @2026-01-06T10:00:00
        bids => a 100@10.05
        away 9.90 10.15
        d buys 100 discretionary_peg
        s sells 100 at 10.10 => s takes d 100@10.10 discretion
    """)


def test_the_last_sale_and_the_status_outlast_the_day():
    tell("""
        sale 10.00
        status lower_band=9.50
        b buys 100 at 13.00 @2026-01-06T10:00:00
        bids => b 100@11.00
        cancel b => b canceled 100 user
        s sells 100 at 9.20
        asks => s 100@9.50
    """)


def test_the_always_schedule_trades_at_any_hour_and_ends_at_midnight():
    tell("""
        settings schedule=always @03:00:00
        away 9.90 10.10
        m buys 200 midpoint_peg
        s sells 100 market => s takes m 100@10.00
        clock 23:59:59
        clock 2026-01-06T00:00:00 => m canceled 100 expired
    """)


def test_in_a_halt_only_cancels_work_and_nothing_trades():
    tell("""
        away 9.90 10.00
        m buys 100 midpoint_peg
        b buys 100 at 9.80
        h sells 100 at 9.99 hidden
        status halted=true
        x buys 100 at 9.99 => x rejected halted
        replace b qty=50 => b refused halted
        cancel b => b canceled 100 user
        away 9.95 10.15
        bids => m (100)@10.05
        status halted=false => m takes h 100@9.99 recheck
    """)


def test_in_a_halt_displayed_orders_move_back_but_not_forward():
    tell("""
        away 9.90 10.00
        b buys 100 at 10.05
        status halted=true
        away 9.90 10.10
        bids => b 100@9.99
        status upper_band=9.95
        bids => b 100@9.95
        status upper_band=0 halted=false
        bids => b 100@10.05
    """)
