"""Seeded quotes give the model's flags, however they are cut, mixed or interrupted."""

import random
from collections import Counter

import pytest

from slackwater.cores import State
from slackwater.messages import Quote, SetSettings, SetSignal, SetSymbol
from slackwater.prices import CENT
from slackwater.settings import SIGNAL_EXCHANGES, Settings
from slackwater.times import HOUR, MICROSECOND, parse_time
from tests.signals.model import Model
from tests.structs import Signals

# Gaps that add up to the windows' very edges.
GAPS_US = [0] * 4 + [50] * 6 + [250] * 5 + [500, 1000, 1000, 2000, 10_000, 100_000]
STARTS = ["09:29:59.8", "10:00:00", "15:59:58.5"]
VARIANTS = [
    {},
    {},
    {"schedule": "always"},
    {"lookback_updates": 5, "narrow_flow_lots": 2, "wide_flow_lots": 1, "skew_log_base": 10},
    {"signals": False},
    {
        "schedule": "always",
        "signal_venues": ["BATS", "XNYS", "XCIS"],
        "delta_venues": ["XNYS", "XCIS"],
        "instability_us": 500,
        "determination_gap_us": 0,
        "activation_start": 0.35,
        "activation_gain": 0.1,
        "activation_decay": 0.9,
        "scoring_window_us": 1000,
        "prediction_window_us": 250,
        "delta_window_us": 3000,
        "pressure_window_us": 5000,
        "spread_bin_max_cents": 2,
        "spread_average_updates": 3,
        "thin_quote_dollars": 3000,
        "lone_venues": 2,
        "db1_departures": 1,
        "db3_departures": 2,
        "sb1_pressure": 1,
        "sb2_pressure": 0,
        "db2_threshold": 0.1,
        "lb_threshold": 0.2,
        "fb1_threshold": 0.3,
        "narrow_spread_cents": 2,
        "narrow_lookback_us": 3000,
        "wide_lookback_us": 1000,
        "narrow_skew": 1.0,
        "wide_skew": 0.25,
        "min_quote_dollars": 2500,
    },
]


def stream(seed, count=500, symbols=("ABC",)):
    """The settings, the round lot and the sequenced inputs."""
    rng = random.Random(seed)
    values = VARIANTS[seed % len(VARIANTS)]
    lot = rng.choice([100, 100, 40])
    time = parse_time("23:59:59" if "schedule" in values else rng.choice(STARTS))
    venues = ["BATS", "EDGX", "XNGS", "XNYS", "XCIS", *rng.sample(SIGNAL_EXCHANGES, seed % 4)]
    inputs = [SetSettings(values, time), *(SetSymbol(name, lot, time=time) for name in symbols)]
    centre, width, last = 1000, rng.choice([1, 1, 2, 4]), {}
    for seq in range(1, count):
        time += rng.choice(GAPS_US) * MICROSECOND + (18 * HOUR if rng.random() < 0.001 else 0)
        symbol, venue = rng.choice(symbols), rng.choice(venues)
        if rng.random() < 0.02:
            kind, side = rng.choice(["instability", "imbalance"]), rng.choice(["bid", "ask"])
            inputs.append(SetSignal(symbol, kind, side, rng.random() < 0.3, time, seq))
            continue
        centre += rng.choice([-1, 1]) if rng.random() < 0.03 else 0
        fields = last.setdefault((symbol, venue), [0, 0, 0, 0])
        for place, cents in rng.sample([(0, -1), (2, 1)], rng.choice([0, 1, 1, 1, 2, 2])):
            price = centre + (width if cents > 0 else 0) + cents * rng.choice([0, 0, 0, 1, 2])
            fields[place] = 0 if rng.random() < 0.08 else price * CENT
            fields[place + 1] = rng.choice([30, 50, 100, 100, 200, 300, 500, 2000, 7000])
        inputs.append(Quote(symbol, venue, *fields, time, seq))
    return Settings().changed(values), lot, inputs


def rows(flags, symbol="ABC"):
    signals = [flag.signal for flag in flags if flag.signal.symbol == symbol]
    return [(s.time, s.kind, s.side, s.on, s.rules) for s in signals]


def end_of(inputs):
    return inputs[-1].time + 50 * HOUR


@pytest.mark.parametrize("seed", range(36))
def test_the_model_agrees(seed):
    settings, lot, inputs = stream(seed)
    model = Model(settings, lot)
    for message in inputs:
        model.take(message)
    model.advance(end_of(inputs))
    assert rows(Signals().process(inputs, end_of(inputs))) == model.events


def test_those_streams_raise_every_rule():
    seen = Counter()
    for seed in range(36):
        inputs = stream(seed)[2]
        for flag in Signals().process(inputs, end_of(inputs)):
            seen.update(flag.signal.rules)
    assert len(seen) == 9 + 9 + 3
    assert min(seen.values()) >= 5


@pytest.mark.parametrize("seed", range(18))
def test_cuts_snapshots_and_other_symbols_change_nothing(seed):
    symbols = ("ABC", "B", "C")
    inputs = stream(seed, 900, symbols)[2]
    rng = random.Random(seed)
    for place in rng.sample(range(9, 900), 5):
        lot = rng.choice([10, 100, 200])
        inputs.insert(place, SetSymbol(rng.choice(symbols), lot, time=inputs[place].time))
    whole = Signals().process(inputs, end_of(inputs))
    assert [flag.signal.time for flag in whole] == sorted(flag.signal.time for flag in whole)

    signals, flags, start = Signals(), [], 0
    while start < len(inputs):
        stop = min(start + rng.choice([1, 3, 30]), len(inputs))
        next_ns = inputs[stop].time if stop < len(inputs) else end_of(inputs)
        until_ns = rng.choice([inputs[stop - 1].time, next_ns])
        flags += signals.process(inputs[start:stop], until_ns)
        if rng.random() < 0.1:
            straight = Signals()
            straight.process(inputs[:stop], until_ns)
            assert signals.snapshot() == straight.snapshot()
        signals = Signals.restore(signals.snapshot())
        start = stop
    assert flags + signals.process([], end_of(inputs)) == whole

    alone = [message for message in inputs if getattr(message, "symbol", "ABC") == "ABC"]
    assert rows(Signals().process(alone, end_of(inputs))) == rows(whole)


@pytest.mark.parametrize("seed", range(6))
def test_no_flag_changes_before_the_next_timer(seed):
    signals, promise_ns, timers = Signals(), 0, 0
    for message in stream(seed, symbols=("ABC", "B"))[2]:
        for flag in signals.process([message], message.time):
            if flag.seq == 0:
                timers += 1
                assert flag.signal.time >= promise_ns
            else:
                assert (flag.seq, flag.signal.time) == (message.seq, message.time)
        promise_ns = signals.next_timer_ns()
        assert promise_ns > message.time
    assert timers


def test_one_symbol_is_restored_without_the_others():
    inputs = stream(2, 600, ("ABC", "B"))[2]
    signals = Signals()
    signals.process(inputs[:300], inputs[299].time)
    state = signals.snapshot()
    part = Signals.restore(State(state.common, {"ABC": state.symbols["ABC"]}))
    rest = [message for message in inputs[300:] if message.symbol == "ABC"]
    expected = rows(signals.process(rest, end_of(inputs)))
    assert expected
    assert rows(part.process(rest, end_of(inputs))) == expected
