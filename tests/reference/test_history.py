"""History among every kind of live order: the engine against the reference, and its snapshots."""

import pytest

from slackwater.events import Trade
from slackwater.research.explain.narrator import Narrator
from tests.reference.compare import difference
from tests.reference.running import events_of, sequence
from tests.reference.tapes import HISTORICAL_USER as USER
from tests.reference.tapes import HistoryWriter
from tests.structs import Engine

SEEDS = range(24)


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
