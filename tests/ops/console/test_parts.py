"""The console's parts that need no cluster."""

import asyncio
import math
import random

import msgspec
import pytest
from multidict import CIMultiDict

from slackwater.errors import InputError
from slackwater.events import Accepted, Canceled, Replaced, Restated, Routed, Signal, Trade
from slackwater.feed import AwayQuote, Level, Listing, Phase, Print, Top
from slackwater.market import Market
from slackwater.ops.console.blotter import Blotter
from slackwater.ops.console.desk import Credentials, Desk
from slackwater.ops.console.guard import objection
from slackwater.ops.console.history import History
from slackwater.ops.console.pool import Pool
from slackwater.ops.console.survey import Reading, Survey, parse_samples, quantile
from slackwater.ops.console.view import View
from slackwater.runtime.config import Config, Tls
from slackwater.runtime.folder import Folder
from slackwater.times import MILLISECOND, TAPE_START_NS

LOCAL = Config()
PUBLIC = Config(host="0.0.0.0")
SECURE = Config(host="0.0.0.0", tls=Tls("certificate", "key"))
T = TAPE_START_NS


@pytest.mark.parametrize(
    ("config", "headers", "is_allowed"),
    [
        (LOCAL, {"Host": "127.0.0.1:8000"}, True),
        (LOCAL, {"Host": "LocalHost:9"}, True),
        (LOCAL, {"Host": "[::1]:8000", "Origin": "http://[::1]:8000"}, True),
        (LOCAL, {}, False),
        (LOCAL, {"Host": "other.test:8000", "Origin": "http://other.test:8000"}, False),
        (LOCAL, {"Host": "127.0.0.1.other.test"}, False),
        (LOCAL, {"Host": "other.test@localhost"}, False),
        (LOCAL, {"Host": "0.0.0.0:8000"}, False),
        (LOCAL, {"Host": "localhost:8000", "Origin": "http://localhost:8001"}, False),
        (LOCAL, {"Host": "localhost", "Origin": "null"}, False),
        (LOCAL, {"Host": "localhost", "Sec-Fetch-Site": "same-site"}, False),
        (PUBLIC, {"Host": "192.0.2.1:8000"}, True),
        (PUBLIC, {"Host": "other.test"}, False),
        (Config(host="exchange.test"), {"Host": "exchange.test:8000"}, True),
        (SECURE, {"Host": "exchange.test", "Origin": "https://exchange.test"}, True),
        (SECURE, {"Host": "exchange.test", "Origin": "http://exchange.test"}, False),
    ],
)
def test_whose_requests_are_answered(config, headers, is_allowed):
    assert (not objection(CIMultiDict(headers), config)) == is_allowed


def test_conflation_keeps_every_share_and_every_flag_in_bounded_space():
    dice, history = random.Random(1), History(1)
    shares, raised = 0, []
    for step in range(20_000):
        time_ms = 1000 + step / 20
        history.quote(time_ms, step, step + 1)
        history.trade(time_ms, dice.randrange(50), qty := dice.randrange(1, 500))
        shares += qty
        history.flag(time_ms, 0, on := dice.random() < 0.002)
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
    dice, history = random.Random(2), History(1)
    copies = [[], [], []]
    time_ms = charted_ms = 0
    for _ in range(3000):
        time_ms += dice.choice([0, 0, 1, 7, 60])
        history.quote(time_ms, dice.randrange(3), 5)
        history.trade(time_ms, dice.randrange(9), 1)
        history.flag(time_ms, 0, dice.random() < 0.4)
        if dice.random() < 0.2:
            update, whole = (plain(history.since(since)) for since in (charted_ms, 0))
            charted_ms = time_ms
            for copy, fresh in zip(copies, series(update), strict=True):
                copy[:] = [point for point in copy if not fresh or point[0] < fresh[0][0]] + fresh
            assert copies == series(whole)


def series(chart):
    return [chart["quotes"], chart["trades"], *chart["periods"]]


def plain(value):
    return msgspec.to_builtins(value)


def watch(*batches):
    market, view = Market(), View("A")
    view.load(market, 0)
    for batch in batches:
        for item in batch:
            market.apply(item)
        view.take(batch)
    return market, plain(view.frame(0, 0))


def test_the_nbbo_of_each_instant_is_charted_and_odd_lots_do_not_set_it():
    _, frame = watch(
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
    _, frame = watch(
        [AwayQuote("A", T, "XNGS", 10, 200, 14, 300), Signal("A", T, "imbalance", "ask", True, ())],
        [Phase("", T + MILLISECOND, "regular", new_day=True)],
    )
    assert frame["nbbo"]["bid"] == 0
    assert frame["chart"]["periods"] == [[], [], [], [[T / 1e6, T / 1e6 + 1]]]


def test_a_snapshot_brings_the_flags_and_the_last_trade_once():
    market, _ = watch([Print("A", T, 10, 100, 1), Signal("A", T, "instability", "bid", True, ())])
    view = View("A")
    view.load(market, 0)
    view.load(market, 0)
    frame = plain(view.frame(0, 0))
    assert [lamp["on"] for lamp in frame["flags"]] == [True, False, False, False]
    assert frame["flags"][0]["raised"] == 1
    assert len(frame["prints"]) == 1


def test_the_blotter_follows_fills_replaces_and_decrements():
    blotter = Blotter("ann")
    for event in (
        Canceled("A", T, "older", "ann", 5, "user"),
        Accepted("A", T, "1", "ann", "buy", 500, 10),
        Accepted("A", T, "2", "ann", "sell", 100, 10),
        Trade("A", T, 10, 100, "1", "2", "ann", "ann", "sell", 1, ()),
        Replaced("A", T, "1", "ann", 900, 14),
        Restated("A", T, "1", "ann", 400, 14, "aiq"),
        Routed("A", T, "1", "ann", "XNGS", 14, 300),
    ):
        blotter.apply(event)
    assert [(r.id, r.qty, r.price, r.filled, r.average, r.state) for r in blotter.rows()] == [
        ("1", 500, 14, 400, 13, "open"),
        ("2", 100, 10, 100, 10, "filled"),
    ]


def test_with_no_gateway_an_order_is_refused_and_not_kept(tmp_path):
    async def use():
        desk = Desk(Folder(tmp_path), Credentials("ann", ""))
        running = asyncio.create_task(desk.run())
        while not desk.frame:
            await asyncio.sleep(0.001)
        assert desk.frame["trouble"] == "Waiting for the gateway."
        with pytest.raises(InputError, match="Not sent"):
            await desk.order({"symbol": "A", "id": "1", "side": "buy", "qty": 1, "price": "1"})
        running.cancel()

    asyncio.run(use())


def test_quantiles_are_interpolated_within_a_bucket():
    buckets = {0.001: 0, 0.002: 80, 0.004: 90, math.inf: 100}
    assert quantile(buckets, 0.4) == pytest.approx(0.0015)
    assert quantile(buckets, 0.99) == 0.004
    assert quantile(dict.fromkeys(buckets, 0), 0.5) is None


def test_rates_start_afresh_after_a_restart_and_a_missing_process_is_down(tmp_path):
    survey = Survey(Folder(tmp_path))

    def rows(second, pid, messages, **others):
        samples = parse_samples(f"slackwater_messages_total {messages}\n")
        health = {"pid": pid, "lag": {"shard-0": 7}}
        survey.take({"gateway": Reading(second, health, samples), **others})
        return [(r.name, r.state, r.per_second, r.lag) for r in survey.frame["processes"]]

    rows(0, 1, 100, signals=Reading(0, {"pid": 2}, {}))
    assert rows(2, 1, 700) == [
        ("gateway", "up", 300, None),
        ("shard-0", "elsewhere", None, 7),
        ("signals", "down", None, None),
    ]
    assert rows(3, 9, 5)[0] == ("gateway", "up", None, None)


def test_a_source_runs_once_for_all_and_stops_when_nobody_looks(monkeypatch):
    monkeypatch.setattr("slackwater.ops.console.pool._LINGER_S", 0)

    class Source:
        def __init__(self, key):
            self.stopped = asyncio.Event()

        async def run(self):
            try:
                await asyncio.Event().wait()
            finally:
                self.stopped.set()

    async def use():
        pool = Pool(Source)
        with pool.use("A") as first:
            with pool.use("A") as second:
                assert second is first
            await asyncio.sleep(0.01)
            assert not first.stopped.is_set()
        await asyncio.wait_for(first.stopped.wait(), 5)
        assert len(pool) == 0

    asyncio.run(use())
