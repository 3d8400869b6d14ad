"""The invariants hold of the real engine on random tapes, and each of them can fail."""

import pytest

from slackwater import events, messages
from slackwater.prices import parse_price
from tests.reference.invariants import Broken, audit, transcript
from tests.reference.tapes import random_tape
from tests.structs import Engine


@pytest.mark.parametrize("seed", range(1000, 1030))
def test_invariants_hold(seed):
    audit(transcript(Engine(), random_tape(seed)))


def line(kind, **fields):
    return {"type": kind, "symbol": "ABC", **fields}


def order(name, side, qty, price, **fields):
    return line("order", id=name, user=name, side=side, qty=qty, price=price, **fields)


TAPE = [
    {"type": "user", "user": "buyer", "firm": "one"},
    {"type": "user", "user": "seller", "firm": "two"},
    line("quote", venue="XCIS", bid="10.00", bid_size=100, ask="10.06", ask_size=100),
    line("status", short_restricted=True, lower_band="9.00", upper_band="10.20"),
    line("sale", price="10.00"),
    order("offer", "sell", 100, "10.05"),
    order("buyer", "buy", 80, "10.03", aiq_group="G"),
    order("seller", "short", 30, "9.99", aiq_group="G"),
    line("book"),
]


def first(steps, kind, **fields):
    """The first cause or event of this kind that has these fields."""
    for step in steps:
        for record in (step.cause, *step.events):
            if isinstance(record, kind) and all(getattr(record, k) == fields[k] for k in fields):
                return record
    raise LookupError(kind)


def last_book(steps):
    return [step for step in steps if not step.idle][-1].events[-1]


# An invariant, a record of the honest transcript, and the field that is falsified in it.
FORGERIES = [
    ("shares", lambda steps: first(steps, events.Trade), "qty", 31),
    ("shares", lambda steps: first(steps, events.Trade), "qty", 29),
    ("shares", lambda steps: last_book(steps).bids[0], "qty", 40),
    ("shares", last_book, "asks", []),
    ("limit", lambda steps: first(steps, events.Trade), "price", parse_price("10.04")),
    ("band", lambda steps: first(steps, messages.Status), "upper_band", parse_price("10.02")),
    ("collar", lambda steps: first(steps, messages.Sale), "price", parse_price("9.00")),
    ("short sale", lambda steps: first(steps, events.Trade), "price", parse_price("10.00")),
    ("away quote", lambda steps: first(steps, events.Trade), "price", parse_price("9.99")),
    ("lock", lambda steps: last_book(steps).asks[0], "price", parse_price("10.03")),
    ("AIQ", lambda steps: first(steps, messages.SetUser, user="seller"), "firm", "one"),
    ("halt", lambda steps: first(steps, messages.Status), "halted", True),
    ("settling", lambda steps: steps[-1].events[-1].bids[0], "price", parse_price("10.02")),
]


@pytest.mark.parametrize(("invariant", "find", "field", "value"), FORGERIES)
def test_each_invariant_can_fail(invariant, find, field, value):
    steps = transcript(Engine(), TAPE)
    audit(steps)
    setattr(find(steps), field, value)
    with pytest.raises(Broken, match=f"^{invariant}:"):
        audit(steps)
