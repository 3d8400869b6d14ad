"""Restoring the sequencer, the signals and the engine after any message changes nothing later."""

import random
from typing import get_args

import pytest
from msgspec import msgpack

from slackwater import events
from slackwater.messages import Flush, GatewayReject, Message, Order
from slackwater.settings import Settings
from slackwater.shards.state import BookState, DayState
from slackwater.tape import parse_fields
from slackwater.times import TAPE_START_NS, format_time
from tests.reference.tapes import VENUES, HistoryWriter, Writer
from tests.sequencer.support import with_scenarios
from tests.shards.days import DayWriter
from tests.structs import Engine, Sequencer, Signals

SEEDS = range(16)
DAY_SEEDS = (0, 8, 12, 28)
DORMANT = [
    {"type": "settings", "compute_limits": True, "time": "2026-01-05T16:30:00"},
    {"type": "symbol", "symbol": "ABC", "prev_close": "10", "time": "2026-01-05T16:30:00"},
    {"type": "clock", "time": "2026-02-02T10:00:00"},
    {"type": "sale", "symbol": "ABC", "price": "10", "time": "2026-02-02T10:00:01"},
]


def every_setting(rng):
    """Each number is its default, or a part or a multiple of that."""
    values = {"signal_venues": rng.sample(VENUES, 5), "delta_venues": rng.sample(VENUES, 3)}
    values["instability_model"] = rng.choice(("rules", "rules", "logistic_2016", "logistic_2018"))
    for key, value in Settings().values().items():
        if isinstance(value, float):
            values[key] = value * rng.choice((0.5, 1)) or rng.choice((0.0, 0.6))
        elif type(value) is int:
            values[key] = rng.choice((value, 2 * value, value // 2 + 1))
    return values


def tape_of(seed):
    """A tape whose tick often changes. Some upgrade their rules, or have history or scenarios."""
    rng, writer = random.Random(seed), (HistoryWriter if seed % 4 == 1 else Writer)(seed)
    writer.messages["listing"] = 3
    tape = writer.tape(150)
    tape[0] = every_setting(rng) | tape[0] | {"rules_version": 2 if seed % 3 else 1}
    upgrade = {"type": "settings", "rules_version": 2, "time": tape[100]["time"]}
    tape.insert(100, upgrade)
    return with_scenarios(tape, rng) if seed % 4 == 2 else tape


def day_of(seed):
    """Two days of auctions, halts and pauses. With seed 0, a symbol that lies dormant instead."""
    return DayWriter(seed).tape(14, days=2) if seed else DORMANT


def messages_of(tape):
    messages = [parse_fields(line) for line in tape]
    return [*messages, GatewayReject("order", "ABC", "x", "rate_limit", "", "ann"), Flush()]


def outcome(tape, restarting):
    sequencer, signals, engine = Sequencer(), Signals(), Engine(publish=True)
    results = []
    for message in messages_of(tape):
        inputs = sequencer.admit([message])
        flags = signals.process(sequencer.take_signal_inputs(), sequencer.now_ns)
        engine.process(inputs, flags, sequencer.now_ns)
        results.append((engine.events, engine.feed, engine.snapshot(), signals.snapshot()))
        engine.events, engine.feed = [], []
        if restarting:
            state = sequencer.snapshot()
            sequencer = Sequencer(sequencer.ids)
            sequencer.restore(msgpack.decode(msgpack.encode(state), type=type(state)))
            signals = Signals.restore(signals.snapshot())
            engine = Engine.restore(engine.snapshot(), publish=True)
    return results


def check(tape):
    for number, pair in enumerate(zip(outcome(tape, True), outcome(tape, False), strict=True)):
        assert pair[0] == pair[1], f"after message {number}"


@pytest.mark.parametrize("seed", SEEDS)
def test_a_restart_after_every_message_changes_nothing(seed):
    check(tape_of(seed))


@pytest.mark.parametrize("seed", DAY_SEEDS)
def test_a_restart_after_every_message_of_a_whole_day_changes_nothing(seed):
    check(day_of(seed))


def test_the_tapes_have_every_message_type_and_setting():
    tapes = [*map(tape_of, SEEDS), *map(day_of, DAY_SEEDS)]
    types = {type(message) for tape in tapes for message in messages_of(tape)}
    assert types == set(get_args(Message))
    for key, default in Settings().values().items():
        values = {str(tape[0].get(key, default)) for tape in tapes}
        assert len(values) > 1, f"the tapes must vary `{key}`"


def test_the_whole_days_have_every_auction_and_vary_all_that_is_stored_for_them():
    results = [result for seed in DAY_SEEDS for result in outcome(day_of(seed), False)]
    kinds = {
        event.kind for result in results for event in result[0] if type(event) is events.Auction
    }
    assert kinds == set(get_args(events.AuctionKind))
    books = [data for result in results for data in result[2].symbols.values()]
    days = [day for data in set(books) if (day := msgpack.decode(data, type=BookState).day)]
    for name in DayState.__struct_fields__:
        assert len({repr(getattr(day, name)) for day in days}) > 1, f"the tapes must vary `{name}`"


@pytest.mark.parametrize("version", [1, 2])
def test_a_restart_changes_nothing_when_the_tick_widens_under_a_sliding_order(version):
    offer = {"type": "quote", "symbol": "ABC", "venue": "XASE", "ask_size": 300}
    buy = {"side": "buy", "qty": 100, "price": "2.12"}
    tape = [
        {"type": "settings", "rules_version": version, "speed_bump_us": 0},
        offer | {"ask": "2.11"},
        {"type": "order", "symbol": "ABC", "id": "b", "user": "ann"} | buy,
        offer | {"ask": "2.11"},
        {"type": "symbol", "symbol": "ABC", "tick_pilot_group": 2},
        offer | {"ask": "2.13"},
        {"type": "book", "symbol": "ABC"},
    ]
    tape = [line | {"time": format_time(TAPE_START_NS + n)} for n, line in enumerate(tape)]
    check(tape)
    (book,) = outcome(tape, True)[len(tape) - 1][0]
    assert [entry.price for entry in book.bids] == [2_100_000]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_snapshot_that_is_finished_later_is_that_of_its_instant(seed):
    sequencer, signals, engine, untouched = Sequencer(), Signals(), Engine(), Engine()
    savings = []
    for number, message in enumerate(messages_of(tape_of(seed))):
        inputs = sequencer.admit([message])
        flags = signals.process(sequencer.take_signal_inputs(), sequencer.now_ns)
        for each in (engine, untouched):
            each.process(inputs, flags, sequencer.now_ns)
        if number % 7 == seed % 7:
            savings.append((engine.begin_snapshot(), untouched.snapshot()))
    for saving, expected in savings:
        while not saving.step():
            pass
        assert saving.state == expected


def test_a_large_book_is_saved_in_steps_between_which_it_trades():
    engine = Engine()
    orders = [Order("ABC", str(n), "buy", 1, 10_000, "u", TAPE_START_NS) for n in range(1_200)]
    engine.process(orders, [], TAPE_START_NS)
    saving, steps = engine.begin_snapshot(), 0
    while not saving.step():
        steps += 1
        sell = Order("ABC", f"s{steps}", "sell", 500, 10_000, "v", TAPE_START_NS)
        engine.process([sell], [], TAPE_START_NS)
    assert (steps, engine.open_orders()) == (2, 200)
    assert Engine.restore(saving.state).open_orders() == 1_200
