"""History among every kind of live order: the engine against the reference, and its snapshots."""

import pytest

from slackwater.events import Trade
from slackwater.prices import parse_price
from slackwater.research.explain.narrator import Narrator
from slackwater.shards.engine import Engine
from tests.reference.compare import difference
from tests.reference.running import events_of, sequence
from tests.reference.tapes import Writer

SEEDS = range(24)
USER = "file"


class HistoryWriter(Writer):
    """Mixes in a historical user's messages, with no care for whether a file could hold them."""

    def __init__(self, seed):
        super().__init__(seed)
        self.messages |= {"add": 30, "execution": 20, "reduce": 5}
        self.added = []

    def tape(self, length):
        self.write("user", user=USER, historical=True)
        user, settings, *rest = super().tape(length)
        return [settings, user, *rest]

    def add(self, listing):
        side, sign = self.rng.choice((("buy", 1), ("sell", -1)))
        id, price = f"h{self.rng.randrange(40)}", self.limit(listing, sign)
        if parse_price(price) not in listing.prices:  # the reference rests nothing off the tick
            return
        self.added.append((listing.name, id, side, price))
        if 8 <= self.hours() < 16.9:  # the reference has no end for an order of a closed market
            terms = {"id": id, "side": side, "price": price, "qty": self.size(listing)}
            terms |= {"max_floor": 0} if self.rng.random() < 0.05 else {}
            self.write("order", symbol=listing.name, user=USER, **terms)

    def execution(self, listing):
        if self.added:
            symbol, id, side, price = self.rng.choice(self.added[-6:])
            taker = {"side": "sell" if side == "buy" else "buy"}
            named = taker | {"against": id, "leaves": self.rng.choice((0, 50, 1000))}
            terms = self.rng.choice(({}, taker, named, named, named, named | {"inferred": True}))
            terms = terms | {"id": f"x{len(self.lines)}", "price": price, "qty": self.size(listing)}
            self.write("execution", symbol=symbol, user=USER, **terms)

    def reduce(self, listing):
        if self.added:
            symbol, id, _, _ = self.rng.choice(self.added[-6:])
            leaves = self.rng.choice((0, 50, 1000))
            self.write("reduce", symbol=symbol, user=USER, id=id, leaves=leaves)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_engine_agrees_with_the_reference(seed):
    assert difference(HistoryWriter(seed).tape(250)) is None


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_neither_a_restore_nor_a_tracer_changes_an_event(seed):
    tape = HistoryWriter(seed).tape(250)
    tape[0]["signals"] = False
    tape = [line for line in tape if line["type"] != "signal"]
    expected = events_of(Engine(), tape)
    trades = [event for event in expected if isinstance(event, Trade)]
    live = next(trade for trade in trades if (trade.buy_user == USER) != (trade.sell_user == USER))
    for id in (live.buy, live.sell):
        assert events_of(Engine(tracer=Narrator(id, None)), tape) == expected

    inputs, _, end_ns = sequence(tape)
    engine, events = Engine(), []
    for start in range(0, len(inputs), 25):
        engine.process(inputs[start : start + 25], [], 0)
        events += engine.events
        engine = Engine.restore(engine.snapshot())
    engine.process([], [], end_ns)
    assert events + engine.events == expected
