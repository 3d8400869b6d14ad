"""Instability models at work: the retired formulas, the evaluator and the features."""

import json
import math
import random
import zlib

import pytest
from librt.vecs import vec
from msgspec.structs import replace
from mypy_extensions import i64

from slackwater import models
from slackwater.messages import Quote, SetSettings, SetSymbol
from slackwater.models import ALL_FEATURES, FEATURES, Model
from slackwater.prices import CENT
from slackwater.research.studies.signal_report import score as scored
from slackwater.settings import SIGNAL_EXCHANGES, Settings
from slackwater.signals.evaluator import NO_SCORE, Evaluator
from slackwater.times import MICROSECOND, MILLISECOND, TAPE_START_NS
from tests.research.studies.tapes import quote
from tests.signals.test_against_model import end_of, rows, stream
from tests.structs import Signals

EIGHT = ["XNYS", "ARCX", "XNGS", "XBOS", "BATS", "BATY", "EDGX", "EDGA"]
SIDES = {"bid": "ask", "ask": "bid"}
PROBE = Model(1, "probe", 0, weights=dict.fromkeys(FEATURES, 0)).text()


def crumbling(seed, count=700):
    """Two-sided quotes in which venues often leave a best price one after another."""
    rng, time, quotes = random.Random(seed), TAPE_START_NS, []
    venues, width = [*EIGHT[seed % 3 : 7], "MEMX"], seed % 4 + 1
    for seq in range(1, count):
        time += rng.choice([0, 50, 50, 100, 200, 250, 500, 1000, 2000]) * MICROSECOND
        lean = seq // 25 % 3
        bid = 1000 - (rng.random() < (0.8, 0.1, 0.3)[lean])
        ask = 1000 + width + (rng.random() < (0.1, 0.8, 0.3)[lean])
        size = rng.choice([100, 200])
        quotes.append(
            Quote("ABC", rng.choice(venues), bid * CENT, size, ask * CENT, size, time, seq)
        )
    return quotes


class Market:
    """The venues' quotes after one Update."""

    def __init__(self, time, quotes):
        self.time, self.quotes = time, quotes
        self.price = {
            "bid": max((q.bid for q in quotes.values()), default=0),
            "ask": min((q.ask for q in quotes.values()), default=0),
        }
        self.at = {
            side: {venue for venue, q in quotes.items() if getattr(q, side) == self.price[side]}
            for side in SIDES
        }


def logistic_x(year, markets, side, median_spread):
    """Returns a retired formula's x and threshold, worked out slowly from the whole history."""
    now, far = markets[-1], SIDES[side]
    start = len(markets) - 1
    while start and markets[start - 1].price[side] == now.price[side]:
        start -= 1
    stood = markets[start:]
    steps = [
        (b.time, a.at[side] - b.at[side], b.at[side] - a.at[side])
        for a, b in zip(stood, stood[1:], strict=False)  # noqa: RUF007
    ]
    recent = [step for step in steps if now.time - step[0] < MILLISECOND]
    gone = {venue for _, left, _ in recent for venue in left} - now.at[side]
    delta = len(gone & {"BATS", "EDGX", "XNGS"})
    n, f, spread = len(now.at[side]), len(now.at[far]), now.price["ask"] - now.price["bid"]
    if year == 2016:
        old = [market for market in markets if now.time - market.time >= MILLISECOND][-1]
        if old.price != now.price or f <= n or spread > median_spread:
            return -99, 0.6
        e = len(steps) >= 2 and all(left for _, left, _ in steps[-2:])
        x = -1.3493 - 1.1409 * n + 0.2671 * f + 0.5141 * len(old.at[side])
        return x - 0.1970 * len(old.at[far]) + 0.1347 * e + 0.6862 * delta, 0.6
    window = stood[-1 - len(recent) :]
    nc = n - max(len(market.at[side]) for market in window)
    fc = f - min(len(market.at[far]) for market in window)
    (_, left_before, joined_before), (_, left, joined) = [(0, (), ()), (0, (), ()), *recent][-2:]
    x = -1.2867 - 0.7030 * n + 0.0143 * f - 0.2170 * nc + 0.1526 * fc + 0.4645 * delta
    x += -0.4771 * len(joined) + 0.8703 * len(left)
    x += 0.1830 * len(joined_before) + 0.5122 * len(left_before)
    return x, {2: 0.45, 3: 0.51}.get(spread // CENT, 0.39)


def retired_flags(year, quotes, median_spread):
    markets, flags = [Market(0, {})], []
    until, last = dict.fromkeys(SIDES, 0), dict.fromkeys(SIDES, 0)

    def end(side, time):
        if until[side]:
            flags.append((min(time, until[side]), side, False))
        until[side] = 0

    for q in quotes:
        for side in SIDES:
            if until[side] <= q.time:
                end(side, q.time)
        old = markets[-1].quotes.get(q.venue)
        if old and (old.bid, old.ask, old.bid_size) == (q.bid, q.ask, q.bid_size):
            continue
        if q.venue not in (EIGHT if year == 2018 else SIGNAL_EXCHANGES):
            continue
        markets.append(Market(q.time, markets[-1].quotes | {q.venue: q}))
        terms = {side: logistic_x(year, markets, side, median_spread) for side in SIDES}
        for side in SIDES:
            if year == 2018 and markets[-1].price[side] != markets[-2].price[side]:
                end(side, q.time)
        for side, (x, threshold) in sorted(terms.items(), key=lambda pair: -pair[1][0]):
            since, gap_us = (max(last.values()), 200) if year == 2018 else (last[side], 250)
            if 1 / (1 + math.exp(-x)) > threshold and q.time - since >= gap_us * MICROSECOND:
                if year == 2018:
                    end(SIDES[side], q.time)
                flags.append((q.time, side, True))
                last[side], until[side] = q.time, q.time + 2 * MILLISECOND
    for side in SIDES:
        end(side, math.inf)
    return sorted(flags)


@pytest.mark.parametrize("year", [2016, 2018])
def test_a_retired_model_gives_the_flags_of_its_formula(year):
    determinations = 0
    for seed in range(8):
        quotes = crumbling(seed)
        signals = Signals(Settings().changed({"instability_model": f"logistic_{year}"}))
        listing = SetSymbol("ABC", time=TAPE_START_NS, median_spread=3 * CENT)
        flags = rows(signals.process([listing, *quotes], end_of(quotes)))
        flags = [flag for flag in flags if flag[1] == "instability"]
        assert sorted((time, side, on) for time, _, side, on, _ in flags) == retired_flags(
            year, quotes, 3 * CENT
        )
        assert all(rules == (f"logistic_{year}",) * on for *_, on, rules in flags)
        determinations += sum(flag[3] for flag in flags)
    assert determinations > 20


def test_the_median_spread_outlasts_the_day_and_a_snapshot():
    settings = Settings().changed({"instability_model": "logistic_2016"})
    quotes = crumbling(3)
    for message in quotes:
        message.time += 86_400_000 * MILLISECOND
    for median_spread, is_flagged in ((None, True), (CENT, False)):
        signals = Signals(settings)
        listing = SetSymbol("ABC", time=TAPE_START_NS, median_spread=median_spread)
        signals.process([listing], TAPE_START_NS)
        flags = rows(Signals.restore(signals.snapshot()).process(quotes, end_of(quotes)))
        assert any(flag[1] == "instability" for flag in flags) == is_flagged


def as_xnas(quotes):
    return [replace(q, venue="XNAS") if q.venue == "XNGS" else q for q in quotes]


@pytest.mark.parametrize("name", ["rules", "logistic_2018", "fitted"])
def test_xnas_is_nasdaq_from_rules_version_2(name):
    def flags(inputs, **values):
        settings = Settings().changed({"instability_model": name, **values})
        return Signals(settings).process(inputs, end_of(quotes))

    quotes = crumbling(0, 200)
    without = [q for q in quotes if q.venue != "XNGS"]
    assert flags(as_xnas(quotes)) == flags(quotes) != flags(without)
    assert flags(as_xnas(quotes), rules_version=1) == flags(without)
    upgrade = SetSettings({"rules_version": 2}, quotes[100].time)
    before = [q for q in quotes[:100] if q.venue != "XNGS"]
    upgraded = flags([*as_xnas(quotes[:100]), upgrade, *as_xnas(quotes[100:])], rules_version=1)
    assert upgraded == flags(before + quotes[100:])


def test_xnas_is_scored_as_xngs_unless_it_is_listed_itself():
    quotes = crumbling(0, 100)
    assert scored(as_xnas(quotes), {}) == scored(quotes, {})
    assert scored(as_xnas(quotes), {"signal_venues": ["XNAS", "XNGS"]})["venues"] == ["XNAS"]


def readings_of(signals, inputs):
    signals.take_readings(with_features=True)
    flags = signals.process(inputs, inputs[-1].time)
    return flags, [(r.time_ns, r.score, r.features) for r in signals.take_readings()]


@pytest.mark.parametrize("name", models.SHIPPED)
@pytest.mark.parametrize("seed", [0, 2, 5])
def test_snapshots_change_no_score_and_readings_change_no_flag(name, seed):
    inputs = stream(seed, 400, ("ABC", "B"))[2]
    inputs[0] = SetSettings(inputs[0].values | {"instability_model": name}, inputs[0].time)
    inputs.insert(200, SetSymbol("ABC", 200, time=inputs[200].time))
    whole = readings_of(Signals(), inputs)
    assert len({score for _, score, _ in whole[1]}) > 5
    assert Signals().process(inputs, inputs[-1].time) == whole[0]
    signals, flags, readings = Signals(), [], []
    for start in range(0, len(inputs), 13):
        more_flags, more_readings = readings_of(signals, inputs[start : start + 13])
        flags, readings = flags + more_flags, readings + more_readings
        signals = Signals.restore(signals.snapshot())
    assert (flags, readings) == whole


def features_after(quotes):
    readings = readings_of(Signals(Settings(instability_model=PROBE)), quotes)[1]
    return [dict(zip(FEATURES, features, strict=True)) for *_, features in readings[-2:]]


def test_features_worked_out_from_their_definitions():
    bid, ask = features_after(
        [
            quote(0, "XNGS", "20.00", "20.04", 300),
            quote(100_000, "BATY", "20.00", "20.04", 100),
            quote(100_300, "XNGS", "19.99", "20.04", 300),
        ]
    )
    expected = {
        "venues": 1,
        "contra_venues": 2,
        "lots": 1,
        "anchor": 9,
        "effect": -4,
        "size_share": 256 // 5,
        "size_to_peak": 256 // 4,
        "contra_effect": 0,
        "spread": 40_000,
        "spread_to_average": 256,
        "last_step": 0,
        "trend": 0,
        "quiet_us": 300,
        "price_age_us": 100_300,
        "left_us": 0,
        "joined_us": 300,
        "activity": 256 + 256 // 4,
        "flow_fast": 64 // 4 - 192,
        "weakening": 256,
    }
    assert {name: bid[name] for name in expected} == expected
    assert (ask["anchor"], ask["contra_effect"], ask["contra_left_us"]) == (1, -4, 0)


def test_the_odds_of_a_situation_follow_what_came_of_it():
    def rounds(wait_us):
        for start in range(0, 2_000_000, 100_000):
            yield quote(start, "XNGS", "20.00", "20.04")
            yield quote(start + 1, "BATY", "20.00", "20.04")
            yield quote(start + 10_000, "XNGS", "19.99", "20.04")
            yield quote(start + 10_000 + wait_us, "BATY", "19.99", "20.04")

    soon, late = (features_after(list(rounds(us))[:-1])[0] for us in (1999, 2000))
    for name in ("odds_by_state", "odds_by_effects", "odds_by_venue"):
        assert soon[name] > 800 and late[name] < 20
    assert soon["drift_by_state"] == late["drift_by_state"] > 600


def test_released_features_keep_their_values():
    """Journaled models read them. This also holds compiled and interpreted code to one result."""
    inputs = [SetSettings({"instability_model": PROBE}, 1), *crumbling(1, 3000), *stream(1)[2][1:]]
    inputs.sort(key=lambda message: message.time)
    readings = readings_of(Signals(), inputs)[1]
    assert zlib.crc32(json.dumps([row[:30] for *_, row in readings if row]).encode()) == 292710079


def test_the_largest_prices_sizes_and_weights_do_not_overflow():
    weights = dict.fromkeys(ALL_FEATURES, models.MAX_WEIGHT)
    signals = Signals(Settings(instability_model=Model(1, "big", 0, weights=weights).text()))
    inputs = [SetSymbol("ABC", 1, time=TAPE_START_NS)]
    for place, venue in enumerate(SIGNAL_EXCHANGES * 2):
        price, size = (10**12, 10**9) if place else (1, 1)
        inputs.append(
            Quote("ABC", venue, 1 + place % 2 * (price - 1), size, price, size, TAPE_START_NS)
        )
    for _, score, features in readings_of(signals, inputs)[1]:
        assert max(map(abs, features)) <= models.MAX_NUMBER
        assert abs(score - models.MAX_WEIGHT * sum(features)) < models.MAX_WEIGHT * 2 * 10**9


def test_an_early_exit_never_changes_which_scores_pass():
    model = models.model_of("fitted")
    evaluator, passed = Evaluator(model, 250), 0

    def leaf(node, row):
        if isinstance(node, int):
            return node
        return leaf(node[3] if row[FEATURES.index(node[0])] > node[1] else node[2], row)

    signals = Signals(Settings(instability_model=PROBE))
    for row in [row for *_, row in readings_of(signals, crumbling(0, 200))[1] if row]:
        total, limits = model.bias, []
        for tree, slack in zip(model.trees, model.slack, strict=True):
            total += leaf(tree, row)
            limits.append(total + slack)
        score, values = min(total, *limits), vec[i64](row)
        assert evaluator.score(values, NO_SCORE) == evaluator.score(values, score - 1) == score
        assert evaluator.score(values, score) in (score, NO_SCORE)
        passed += score > model.threshold
    assert passed
