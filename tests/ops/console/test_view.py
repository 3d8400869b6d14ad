"""One symbol's market and chart, as the page is sent them."""

import json
import random
import re
from itertools import product
from typing import get_args

import msgspec
import pytest

from slackwater.events import Signal
from slackwater.feed import AwayQuote, FeedItem, Level, Listing, Phase, Print, Top
from slackwater.market import Market
from slackwater.messages import QuoteSide, SignalKind
from slackwater.ops.console.view import FLAGS, ChartHistory, SymbolView
from slackwater.times import MILLISECOND, TAPE_START_NS
from tests.samples import flags, sample
from tests.support import ROOT

T = TAPE_START_NS


def test_conflation_keeps_every_share_and_every_flag_in_bounded_space():
    rng, history = random.Random(1), ChartHistory(1)
    shares, raised = 0, []
    for step in range(20_000):
        time_ms = 1000 + step / 20
        history.quote(time_ms, step, step + 1)
        history.trade(time_ms, rng.randrange(50), qty := rng.randrange(1, 500))
        shares += qty
        history.flag(time_ms, 0, on := rng.random() < 0.002)
        raised += [time_ms] * on
    chart = history.since(0)
    assert len(chart["quotes"]) == 20
    assert chart["quotes"][-1][1:] == [19_999, 20_000]
    assert len(chart["trades"]) == 80
    assert sum(qty for _, _, qty in chart["trades"]) == shares
    [periods] = chart["periods"]
    assert 1 < len(periods) < len(raised)
    assert all(any(start <= time_ms < end for start, end in periods) for time_ms in raised)


def test_updates_spliced_as_the_page_does_give_the_whole_history():
    rng, history = random.Random(2), ChartHistory(1)
    copies = [[], [], []]
    time_ms = charted_ms = 0
    for _ in range(3000):
        time_ms += rng.choice([0, 0, 1, 7, 60])
        history.quote(time_ms, rng.randrange(3), 5)
        history.trade(time_ms, rng.randrange(9), 1)
        history.flag(time_ms, 0, rng.random() < 0.4)
        if rng.random() < 0.2:
            update, whole = (plain(history.since(since)) for since in (charted_ms, 0))
            charted_ms = time_ms
            for copy, fresh in zip(copies, series(update), strict=True):
                copy[:] = [point for point in copy if not fresh or point[0] < fresh[0][0]] + fresh
            assert copies == series(whole)


def series(chart):
    return [chart["quotes"], chart["trades"], *chart["periods"]]


def plain(value):
    return msgspec.to_builtins(value)


def frame_after(*batches):
    market, view = Market(), SymbolView("A")
    view.load(market, 0)
    for batch in batches:
        for item in batch:
            market.apply(item)
        view.take(batch)
    return market, plain(view.frame(0, 0))


def test_the_nbbo_of_each_instant_is_charted_and_odd_lots_do_not_set_it():
    _, frame = frame_after(
        [
            Listing("A", T, 100, 0),
            AwayQuote("A", T, "XNGS", 10, 200, 14, 300),
            AwayQuote("A", T, "BATS", 11, 99, 14, 100),
            Level("A", T + 60 * MILLISECOND, "bid", 12, 500, True),
            Top("A", T + 60 * MILLISECOND, 12, 500, 0, 0),
        ]
    )
    assert frame["nbbo"] == {"bid": 12, "bid_size": 500, "ask": 14, "ask_size": 400}
    assert frame["chart"]["quotes"][-2:] == [[T / 1e6, 10, 14], [T / 1e6 + 60, 12, 14]]


def test_a_new_day_ends_quotes_and_flags():
    _, frame = frame_after(
        [AwayQuote("A", T, "XNGS", 10, 200, 14, 300), Signal("A", T, "imbalance", "ask", True, ())],
        [Phase("", T + MILLISECOND, "regular", new_day=True)],
    )
    assert frame["nbbo"]["bid"] == 0
    assert frame["chart"]["periods"] == [[], [], [], [[T / 1e6, T / 1e6 + 1]]]


def test_a_snapshot_brings_the_flags_and_the_last_trade_once():
    market, _ = frame_after(
        [Print("A", T, 10, 100, 1), Signal("A", T, "instability", "bid", True, ())]
    )
    view = SymbolView("A")
    view.load(market, 0)
    view.load(market, 0)
    frame = plain(view.frame(0, 0))
    assert [flag["on"] for flag in frame["flags"]] == [True, False, False, False]
    assert frame["flags"][0]["raised"] == 1
    assert len(frame["prints"]) == 1


@pytest.mark.parametrize("kind", get_args(FeedItem))
def test_the_view_takes_every_type_of_item(kind):
    view = SymbolView("A")
    view.take([sample(kind)])
    assert view.time_ms == (0 if kind is Level else T / 1e6)


def test_every_flag_has_a_place_and_a_name_on_the_page():
    assert sorted(FLAGS) == sorted(product(get_args(SignalKind), get_args(QuoteSide)))
    script = (ROOT / "ops/console/static/quotes.js").read_text("utf-8")
    assert len(json.loads(re.search(r"FLAG_NAMES = (.*);", script)[1])) == len(FLAGS)


def test_each_condition_of_a_trade_is_noted_or_known_not_to_be():
    def note(name):
        return frame_after([sample(Print, **{name: True})])[1]["prints"][0]["note"]

    assert {name: note(name) for name in flags(Print)} == {
        "iso": "ISO",
        "odd_lot": "odd",
        "opening": "open",
        "auction": "auction",
        "extended_hours": "",
        "trade_through_exempt": "",
    }
