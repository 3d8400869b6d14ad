"""Exposure limits and trade breaks, in one process. The fault simulator has them on a cluster."""

import random
import re
from decimal import Decimal

import pytest
from msgspec.structs import astuple

from slackwater import (
    BreakTrade,
    Broken,
    Canceled,
    Clock,
    Exchange,
    Flush,
    Order,
    Quote,
    Rejected,
    Risk,
    SetSymbol,
    SetUser,
    Trade,
)
from slackwater.feed import TradeBreak
from slackwater.prices import DOLLAR
from slackwater.records.writer import encode
from slackwater.research.simulator import Simulator, batches
from slackwater.research.synthetic import generate
from slackwater.sequencer import trades
from slackwater.tape import format_events, parse_fields, parse_message
from slackwater.times import HOUR, MICROSECOND, TAPE_START_NS, parse_time
from tests.cluster.faults import by_symbol
from tests.sequencer.support import with_limits_and_breaks
from tests.shards.days import DayWriter
from tests.support import ROOT


class Desk:
    """Ann's trading, at $10 a share, against Bob."""

    def __init__(self, **limits):
        self.exchange, self.ids = Exchange(), iter(range(1000))
        self.limit(**limits)

    def limit(self, **limits):
        amounts = {k: v * DOLLAR if k.startswith("max") else v for k, v in limits.items()}
        return self.told(SetUser("ann", **amounts))

    def order(self, side, qty, dollars=10, symbol="ABC", user="ann", **fields):
        return Order(symbol, str(next(self.ids)), side, qty, dollars * DOLLAR, user, **fields)

    def trade(self, side, qty, symbol="ABC"):
        other = self.order("sell" if side == "buy" else "buy", qty, symbol=symbol, user="bob")
        return self.told(other, self.order(side, qty, symbol=symbol))

    def told(self, *messages):
        words = []
        for event in self.exchange.send(*messages):
            if isinstance(event, Risk):
                level = "breach" if event.breached else "warning"
                words.append(f"{event.limit} {level} {event.exposure // DOLLAR}")
            elif isinstance(event, Canceled | Rejected):
                words.append(f"{type(event).__name__} {event.symbol} {event.reason}")
        return words

    def is_blocked(self):
        return self.told(self.order("buy", 1, 1, tif="ioc")) == ["Rejected ABC risk"]


def test_gross_exposure_warns_at_70_percent_and_is_breached_only_beyond_the_limit():
    desk = Desk(max_gross=1000)
    desk.told(desk.order("buy", 5, 9, "XYZ"), desk.order("sell", 5, 11))
    assert desk.trade("buy", 69) == []
    assert desk.trade("sell", 1, "XYZ") == ["gross warning 700"]
    assert desk.trade("buy", 30) == []
    assert desk.trade("buy", 1) == ["gross breach 1010", "Canceled ABC risk", "Canceled XYZ risk"]
    assert desk.is_blocked()


def test_net_exposure_is_the_difference_either_way():
    desk = Desk(max_net=1000)
    assert desk.trade("buy", 80) == ["net warning 800"]
    assert desk.trade("sell", 100, "XYZ") == []
    assert desk.trade("sell", 60) == ["net warning 800"]
    assert desk.trade("sell", 30) == ["net breach 1100"]


def test_a_limit_counts_the_days_earlier_trades_and_only_raising_it_enough_lifts_a_breach():
    desk = Desk()
    desk.trade("buy", 200)
    assert desk.limit(max_gross=1000, max_net=1500) == ["gross breach 2000", "net breach 2000"]
    assert desk.limit(max_gross=1999, max_net=9000) == [] and desk.is_blocked()
    assert desk.limit(blocked=False) == [] and desk.is_blocked()
    assert desk.limit(max_gross=2000) == ["gross warning 2000"] and not desk.is_blocked()
    assert desk.trade("buy", 1) == ["gross breach 2010"]
    assert desk.limit(clear_limits=True) == [] and not desk.is_blocked()


@pytest.mark.parametrize("days", [1, 20_000])
def test_a_new_day_lifts_a_breach_and_keeps_the_limit_and_a_block(days):
    desk = Desk(max_gross=1000)
    desk.trade("buy", 200)
    desk.exchange.send(SetUser("cy", blocked=True), Clock(TAPE_START_NS + days * 24 * HOUR))
    assert desk.told(BreakTrade("ABC", 1)) == ["Rejected ABC unknown_trade"]
    assert desk.trade("buy", 101) == ["gross breach 1010"]
    assert desk.told(desk.order("buy", 1, user="cy")) == ["Rejected ABC risk"]


def test_a_routed_fill_counts_on_its_own_side():
    desk = Desk(max_net=1000)
    desk.exchange.send(Quote("ABC", "XNYS", 10 * DOLLAR, 500, 11 * DOLLAR, 500))
    desk.trade("buy", 60, "XYZ")
    assert desk.told(desk.order("sell", 140, routable=True)) == ["net warning 800"]


def test_a_breach_acts_at_the_next_half_millisecond_so_other_trades_may_land_first():
    desk = Desk(max_gross=50)
    desk.told(desk.order("buy", 100))
    start_ns = parse_time("10:01:00") - 350 * MICROSECOND
    times = [start_ns + us * MICROSECOND for us in (0, 499, 500)]
    sells = [desk.order("sell", 10, user="bob", time=time_ns) for time_ns in times]
    events = desk.exchange.send(*sells, Clock(start_ns + HOUR))
    assert [event.qty for event in events if isinstance(event, Trade | Canceled)] == [10, 10, 80]
    [risk] = [event for event in events if isinstance(event, Risk)]
    assert (risk.time, risk.exposure) == (parse_time("10:01:00.0005"), 200 * DOLLAR)


def test_a_flush_brings_the_review_forward():
    desk = Desk(max_gross=50)
    desk.told(desk.order("buy", 100))
    sell = desk.order("sell", 10, user="bob", time=parse_time("10:01:00"))
    assert desk.told(sell, Clock(sell.time + 351 * MICROSECOND)) == []
    assert [type(event) for event in desk.exchange.flush()] == [Risk, Canceled]


def test_a_trade_that_a_timer_causes_is_reviewed_with_no_further_input():
    exchange = Exchange()
    exchange.send(
        SetUser("ann", max_gross=DOLLAR, time=parse_time("09:00")),
        Quote("ABC", "XNYS", 9 * DOLLAR, 500, 11 * DOLLAR, 500),
        Order("ABC", "1", "buy", 200, 10 * DOLLAR, "ann"),
        Order("ABC", "1", "sell", 100, 10 * DOLLAR, "bob"),
    )
    *_, canceled = exchange.set_time("16:30")
    assert (canceled.reason, canceled.time) == ("risk", parse_time("09:30:00.0005"))


def test_an_exposure_beyond_a_machine_word_is_reported():
    desk = Desk(max_gross=1)
    orders = [desk.order(side, 10**7, 10**6) for side in ("buy", "sell")]
    assert desk.told(*orders) == [f"gross breach {(2**63 - 1) // DOLLAR}"]


def test_a_break_reverses_fees_and_exposure_and_changes_no_order():
    desk = Desk()
    exchange = desk.exchange = Exchange(fees=True)
    desk.limit(max_gross=1500)
    desk.told(desk.order("sell", 300, user="bob"), desk.order("buy", 100))
    book, _ = exchange.book("ABC").asks, exchange.feed()
    [broken] = exchange.send(BreakTrade("ABC", 1))
    refunds = Decimal("-0.30"), Decimal("0.14")
    assert astuple(broken)[2:] == (1, 10 * DOLLAR, 100, "1", "0", "ann", "bob", *refunds)
    assert exchange.book("ABC").asks == book
    assert exchange.feed() == [TradeBreak("ABC", broken.time, 10 * DOLLAR, 100, 1)]
    assert desk.told(desk.order("buy", 110)) == ["gross warning 1100"]


def before_the_close():
    """Ann has a displayed bid and a bid on close, in a listed symbol. Bob sells on close."""
    desk = Desk()
    desk.exchange = Exchange(fees=True)
    desk.told(SetSymbol("ABC", prev_close=10 * DOLLAR, listed=True), desk.order("buy", 100))
    desk.told(desk.order("buy", 300, tif="close"), desk.order("sell", 200, user="bob", tif="close"))
    return desk


def test_an_auction_is_broken_whole_and_no_other_trade_with_it():
    desk = before_the_close()
    desk.told(desk.order("sell", 10, user="bob"))
    fills = [event for event in desk.exchange.set_time("16:00") if isinstance(event, Trade)]
    assert [(fill.qty, fill.buy_code, str(fill.buy_fee)) for fill in fills] == [
        (90, "CD", "0.00"),
        (110, "C", "0.033"),
    ]
    desk.exchange.feed()
    broken = desk.exchange.send(BreakTrade("ABC", 3))
    assert [(each.trade_id, str(each.buy_fee)) for each in broken] == [(2, "0.00"), (3, "-0.033")]
    assert desk.exchange.feed() == [TradeBreak("ABC", broken[0].time, 10 * DOLLAR, 200, 2)]
    assert desk.told(BreakTrade("ABC", 2)) == ["Rejected ABC unknown_trade"]
    assert desk.told(BreakTrade("ABC", 1)) == []


def test_a_breach_leaves_a_locked_in_order_to_its_auction():
    desk = before_the_close()
    desk.exchange.set_time("15:55")
    desk.trade("buy", 10, "XYZ")
    assert desk.limit(max_gross=50) == ["gross breach 100", "Canceled ABC risk"]
    ends = [e for e in desk.exchange.set_time("16:01") if isinstance(e, Trade | Canceled)]
    assert [(type(event), event.qty) for event in ends] == [(Trade, 200), (Canceled, 100)]


@pytest.mark.parametrize(("symbol", "trade_id"), [("ABC", 1), ("ABC", 2), ("ABC", 0), ("NEW", 1)])
def test_an_unknown_or_broken_trade_is_answered_and_changes_nothing(symbol, trade_id):
    desk = Desk()
    desk.trade("buy", 100)
    desk.told(BreakTrade("ABC", 1))
    desk.exchange.feed()
    [answer] = desk.exchange.send(BreakTrade(symbol, trade_id))
    assert astuple(answer)[2:5] == (str(trade_id), "", "unknown_trade")
    assert desk.exchange.feed() == []


def test_the_oldest_trades_are_forgotten_but_still_count():
    desk = Desk()
    desk.exchange._simulator.clearing.trades.page_records = 1
    count = trades.MAX_PAGES + 2
    for _ in range(count):
        desk.trade("buy", 1)
    assert desk.told(BreakTrade("ABC", 1)) == ["Rejected ABC unknown_trade"]
    assert desk.told(BreakTrade("ABC", 2)) == []
    assert desk.limit(max_gross=1) == [f"gross breach {10 * (count - 1)}"]


def test_a_stored_log_knows_its_trades_and_its_breaks():
    fills = [Trade("A", TAPE_START_NS, 5, 10, "b", "s", "ann", "bob", "buy", n, ()) for n in (1, 2)]
    before, after = trades.TradeLog(remember=True), trades.TradeLog(remember=True)
    before.note(encode(fills))
    before.note_break(Broken("A", TAPE_START_NS, 1, 5, 10, "b", "s", "ann", "bob"))
    after.load(before.take_fresh())
    assert [after.unbroken("A", n) for n in (1, 2)] == [[], [fills[1]]]
    assert (after.executed_by("bob").sold, after.take_fresh()) == (50, b"")


@pytest.mark.parametrize("is_whole_day", [False, True])
def test_the_events_do_not_depend_on_the_batches_or_on_clock_ticks(is_whole_day):
    day = map(parse_fields, DayWriter(1).tape(25))
    plain = [*(day if is_whole_day else generate(700, 3, 0, "full", 20))]
    tape = with_limits_and_breaks(plain, random.Random(0))
    ticked = [each for message in tape for each in (Clock(message.time), message)]
    runs = []
    for messages, size in ((tape, 10_000), (tape, 7), (ticked, 1)):
        exchange = Simulator()
        events = [e for batch in batches([*messages, Flush()], size) for e in exchange.run(batch)]
        runs.append((by_symbol(events), [event for event in events if isinstance(event, Risk)]))
    assert runs[0] == runs[1] == runs[2]
    assert any(risk.breached for risk in runs[0][1])


def test_the_manuals_tape_does_what_the_manual_says():
    lines = re.findall(r'^\{"type.*', (ROOT / "docs/clearing.md").read_text("utf-8"), re.M)
    events = Exchange().send(*map(parse_message, lines))
    assert [type(event).__name__ for event in events if not hasattr(event, "side")] == [
        *("Trade", "Risk", "Trade", "Risk", "Canceled", "Rejected", "Broken"),
    ]
    assert b'"buy_fee":"-0.28","sell_fee":"0.60"' in format_events(events)
