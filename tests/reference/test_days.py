"""Whole days: the exchange agrees with the reference book, and the invariants hold and can fail."""

from collections import Counter
from functools import cache

import pytest

from slackwater import events, messages
from slackwater.prices import parse_price
from slackwater.times import MINUTE, SECOND
from tests.reference.compare import report
from tests.reference.day_invariants import audit_day
from tests.reference.days import DayWriter
from tests.reference.invariants import Broken
from tests.reference.running import simulated, timed_messages

SEEDS = (*range(1, 12), 26, 29, 46, 59, 67, 77, 157)  # the later ones have the rarer outcomes


@cache
def day(seed):
    tape = DayWriter(seed).tape(200)
    return tape, simulated(tape)


@pytest.mark.parametrize("seed", SEEDS)
def test_both_books_give_the_same_events_and_the_invariants_hold(seed):
    tape, given = day(seed)
    found = report(seed, tape, lambda lines: given if lines is tape else simulated(lines))
    assert found is None, found
    audit_day(timed_messages(tape), given)


def outcomes(event):
    """Names what an event shows of the rules."""
    match event:
        case events.Trade():
            codes = (event.buy_code, event.sell_code)
            letters = {letter for code in codes for letter in code}
            return [*event.conditions, *(f"code {letter}" for letter in letters)]
        case events.Auction():
            return [event.kind, f"{event.kind} extended" if event.extensions else event.kind]
        case events.StatusChanged():
            return [event.state]
        case events.Official():
            return [f"official {event.kind}"]
        case events.Risk():
            return [event.limit, "breach" if event.breached else "warning"]
    return [f"{type(event).__name__} {getattr(event, 'reason', '')}".strip()]


WANTED = [
    *("opening", "closing", "halt", "volatility", "halt extended", "volatility extended"),
    *("official open", "official close", "limit", "paused", "halted", "accepting"),
    *("auction", "trade_now", "gross", "net", "warning", "breach", "Broken"),
    *(f"code {letter}" for letter in "OCHXDSWYQ"),
    *(f"Canceled {why}" for why in ("post_only", "follow_up", "risk")),
    *(f"Rejected {why}" for why in ("not_listed", "locked_in", "locked_out", "beyond_collar")),
    *("Rejected risk", "Rejected unknown_trade", "CancelRejected locked_in", "CancelRejected risk"),
]


def test_the_tapes_reach_every_new_outcome():
    seen = Counter(name for seed in SEEDS for event in day(seed)[1] for name in outcomes(event))
    assert [name for name in WANTED if not seen[name]] == []


def line(kind, time, /, **fields):
    return {"type": kind, "symbol": "ABC", "time": time, **fields}


def order(time, name, side, qty, price, **fields):
    return line("order", time, id=name, user=name, side=side, qty=qty, price=price, **fields)


def quote(time, bid, ask):
    return line("quote", time, venue="XCIS", bid=bid, bid_size=100, ask=ask, ask_size=100)


@pytest.mark.parametrize(
    ("side", "contra", "quoted"), [("sell", "buy", "bid"), ("buy", "sell", "ask")]
)
@pytest.mark.parametrize(("price", "rechecks"), [("0.9999", True), ("1.00", False)])
def test_a_post_only_reserve_rechecks_only_under_a_dollar(side, contra, quoted, price, rechecks):
    tape = [
        {"type": "settings", "non_displayed_sliding": "midpoint"},
        line("quote", "10:00:01", venue="XCIS", **{quoted: price, f"{quoted}_size": 100}),
        order("10:00:02", "poster", side, 150, price, max_floor=100, post_only="slide"),
        order("10:00:03", "peg", contra, 120, price, kind="midpoint_peg"),
    ]
    trades = [event for event in simulated(tape) if isinstance(event, events.Trade)]
    assert [(t.qty, t.taker, t.conditions) for t in trades] == [(50, side, ("recheck",))] * rechecks
    assert report(0, tape) is None


STORY = [
    {"type": "settings", "compute_limits": True, "fees": "iex", "time": "15:30:00"},
    {"type": "user", "user": "hidden", "max_gross": "500", "time": "15:30:00"},
    line("symbol", "15:30:00", listed=True, prev_close="10.00"),
    quote("15:30:00", "9.98", "10.08"),
    order("15:30:01", "hidden", "sell", 100, "10.04", max_floor=0),
    order("15:30:02", "odd", "sell", 50, "10.03"),
    order("15:30:03", "poster", "buy", 150, "10.04", post_only="slide"),
    line("break", "15:30:04", trade_id=1),
    order("15:30:05", "follower", "buy", 100, "9.98", kind="d_limit", follow_up="reprice"),
    line("signal", "15:30:06", kind="instability", side="bid", on=True),
    line("cancel", "15:30:07", id="follower", user="follower"),
    quote("15:30:08", "8.90", "9.00"),
    order("15:31:00", "b", "buy", 200, "9.50"),
    order("15:31:00", "s1", "sell", 100, "9.40"),
    order("15:31:00", "s2", "sell", 100, "9.40"),
    quote("15:31:01", "9.48", "9.52"),
    order("15:40:00", "loc", "buy", 300, "9.50", tif="close"),
    order("15:40:00", "other", "sell", 100, "9.50", tif="close"),
    {"type": "clock", "time": "16:00:00"},
]
# An invariant; a record of the honest story, by its kind and fields; and what is falsified in it.
# A `time` is shifted by so much, and digits are a price.
FORGERIES = [
    ("shares", events.Trade, {"buy": "loc"}, "qty", 101),
    ("limit", events.Trade, {"buy": "loc"}, "price", "9.51"),
    ("halt", events.StatusChanged, {"state": "trading"}, "state", "halted"),
    ("band", events.StatusChanged, {"state": "trading"}, "upper_band", "10.02"),
    ("pause", events.StatusChanged, {"state": "paused"}, "time", -SECOND),
    ("Post Only", events.Trade, {"sell": "odd"}, "price", "10.035"),
    ("Trade Now", messages.Order, {"id": "poster"}, "post_only", None),
    ("follow-up", events.Restated, {"price": parse_price("9.98")}, "price", "9.99"),
    ("unseen", messages.Order, {"id": "odd"}, "tif", "close"),
    ("lock-out", events.Accepted, {"id": "loc"}, "time", 20 * MINUTE - 5 * SECOND),
    ("lock-in", events.Canceled, {"id": "loc"}, "time", -SECOND),
    ("one price", events.Trade, {"sell": "s2"}, "price", "9.45"),
    ("schedule", events.Auction, {"kind": "volatility"}, "scheduled", 0),
    ("collar", events.Auction, {"kind": "volatility"}, "lower_collar", "9.60"),
    ("official", events.Official, {}, "price", "9.49"),
    ("information", events.Auction, {"kind": "closing"}, "side", None),
    ("information", events.Auction, {"kind": "closing"}, "indicative", "12.00"),
    ("break", events.Broken, {}, "buy_fee", None),
    ("break", events.Broken, {}, "trade_id", 3),
    ("breach", events.Risk, {"breached": True}, "user", "follower"),
]


@pytest.mark.parametrize(("invariant", "kind", "fields", "field", "value"), FORGERIES)
def test_each_invariant_can_fail(invariant, kind, fields, field, value):
    tape, given = timed_messages(STORY), simulated(STORY)
    audit_day(tape, given)
    for record in (*tape, *given):
        if isinstance(record, kind) and all(getattr(record, k) == fields[k] for k in fields):
            setattr(record, field, forged(record, field, value))
    with pytest.raises(Broken, match=f"^{invariant}:"):
        audit_day(tape, given)


def forged(record, field, value):
    if field == "time":
        return record.time + value
    return parse_price(value) if isinstance(value, str) and value[0].isdigit() else value
