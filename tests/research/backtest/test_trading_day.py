"""Strategies through auctions, pauses, risk limits and breaks."""

import re
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

import slackwater as sw
from slackwater.events import Risk
from slackwater.messages import BreakTrade
from slackwater.times import MICROSECOND, SECOND, parse_time
from tests.research.backtest.support import Once
from tests.research.studies.tapes import clock, order, quote, when
from tests.support import ROOT, wait_for

TWENTY = sw.millionths("20")


class Closer(sw.Strategy):
    """Offers on close at the first information, and logs what it hears and when."""

    def __init__(self):
        self.heard, self.broken, self.id = [], [], None

    def on_auction(self, auction):
        self.heard.append((self.now() - auction.time, auction))
        self.id = self.id or self.sell("ABC", auction.imbalance, auction.reference, tif="close")

    def on_official(self, official):
        self.heard.append((self.now() - official.time, official))

    def on_break(self, fill):
        self.broken.append((fill.qty, fill.liquidity, self.position(), self.pnl()))


def closing(*later):
    return [
        sw.SetSymbol("ABC", prev_close=TWENTY, listed=True, time=parse_time("15:49")),
        sw.Quote("ABC", "XNYS", TWENTY - 10_000, 100, TWENTY + 10_000, 100),
        *[sw.Order("ABC", id, "buy", 250, user="fund", kind="market", tif="close") for id in "ab"],
        *later,
        sw.Clock(parse_time("16:02")),
    ]


@pytest.mark.parametrize("takers", ["none", "trades_and_quotes"])
def test_information_and_the_official_price_come_after_the_feed_latency(takers):
    run = sw.backtest(closer := Closer(), closing(), feed_latency_us=700, takers=takers)
    assert {delay for delay, _ in closer.heard} == {700 * MICROSECOND}
    *information, official = (thing for _, thing in closer.heard)
    assert [each.time for each in information] == [
        parse_time("15:50") + second * SECOND for second in range(600)
    ]
    first, second = information[:2]
    assert (first.side, first.imbalance, first.indicative) == ("buy", 500, None)
    assert (second.side, second.paired, second.indicative) == (None, 500, Decimal("20.01"))
    assert (official.kind, official.price) == ("close", Decimal("20.01"))
    assert run.fills.select("liquidity", "qty", "fee").rows() == [("auction", 250, 0.075)] * 2
    summary = run.summary()
    assert (summary["position"], summary["shares_auction"]) == (-500, 500)
    assert summary["pnl"] == pytest.approx(5 - 0.15)
    assert run.warnings == []
    assert "in the closing auction" in run.explain(closer.id)


def test_a_broken_auction_leaves_no_position_fee_or_pnl():
    run = sw.backtest(closer := Closer(), closing(BreakTrade("ABC", 2, parse_time("16:01"))))
    assert closer.broken == [(250, "auction", -250, Decimal("2.425")), (250, "auction", 0, 0)]
    summary = run.summary()
    zeros = ("pnl", "fees", "cash", "position", "shares", "fills")
    assert [summary[key] for key in zeros] == [0] * len(zeros)
    assert (summary["broken"], summary["max_position"]) == (2, 500)
    assert (run.fills.height, run.broken["qty"].to_list()) == (0, [250, 250])
    assert run.orders.select("filled", "fee", "average_price").rows() == [(0, 0, None)]
    assert run.pnl["total_pnl"][-1] == 0
    assert "2 fills broken" in run.warnings[0]


def test_a_break_reopens_nothing_and_leaves_the_other_fills():
    data = [
        quote(0, "XNYS", "10.00", "10.02"),
        order(1000, "s1", "sell", 100, "10.00"),
        order(2000, "s2", "sell", 200, "10.00"),
        BreakTrade("ABC", 1, when(5000)),
        order(6000, "s3", "sell", 900, "10.00", tif="ioc"),
        clock(10**5),
    ]
    run = sw.backtest(Once(qty=500), data)
    assert run.fills.select("qty", "position").rows() == [(200, 300), (200, 400)]
    assert run.orders.select("status", "filled", "fee").rows() == [("filled", 400, -0.56)]
    assert run.summary()["pnl"] == pytest.approx(400 * 0.01 + 0.56)


def test_displayed_shares_that_rested_trade_free_in_the_close():
    run = sw.backtest(Once("sell", 500, "20.01"), closing())
    assert run.fills.select("liquidity", "displayed", "fee").rows() == [("auction", True, 0)] * 2


def test_the_exchanges_own_fees_stand_unless_others_are_given():
    data = [
        sw.SetSettings({"fees": "iex"}, when(0)),
        sw.SetUser("Once", displayed_adv=10_000_000),
        quote(5000, "XNYS", "10.00", "10.02"),
        order(9000, "s", "sell", 100, "10.00"),
        clock(10**5),
    ]
    run = sw.backtest(Once(post_only="slide"), data)
    assert run.summary()["fees"] == -0.2
    assert "Fees: those that the exchange reported." in run.assumptions
    assert sw.backtest(Once(), data, fees="0.01").summary()["fees"] == 1
    for fees, paid in (("iex", -0.2), ({"ML": "0.005"}, 0.5)):
        run = sw.backtest(Once(), data[1:], fees=fees)
        assert run.summary()["fees"] == paid
        assert "under the code ML" in run.explain(run.fills["id"][0])


def test_keep_asks_again_for_a_size_that_was_refused_in_a_halt():
    class Keeper(sw.Strategy):
        def on_quote(self, quote):
            self.keep("ABC", "buy", 100 if quote.time < when(5000) else 300, "9.00")

    data = [
        quote(0, "XNYS", "10.00", "10.02"),
        sw.Status("ABC", halted=True, time=when(4000)),
        quote(5000, "XNYS", "10.00", "10.03"),
        sw.Status("ABC", halted=False, time=when(8000)),
        quote(9000, "XNYS", "10.00", "10.04"),
        quote(12_000, "XNYS", "10.00", "10.05"),
        clock(10**5),
    ]
    assert sw.backtest(Keeper(), data).orders.select("qty", "replaces").rows() == [(300, 1)]


def test_a_strategy_hears_its_breach_and_a_pause():
    class Listener(Once):
        def on_status(self, status):
            self.reports.append(getattr(status, "state", None))

    data = [
        sw.SetSymbol("ABC", prev_close=sw.millionths("10"), time=when(0)),
        sw.SetUser("Listener", max_gross=sw.millionths("900")),
        quote(5000, "XNYS", "10.00", "10.02"),
        order(9000, "s", "sell", 100, "10.00"),
        quote(20_000, "XNYS", "8.90", "9.00"),
        clock(20 * 10**6),
    ]
    run = sw.backtest(listener := Listener(qty=200), data, compute_limits=True)
    assert [event.breached for event in listener.reports if type(event) is Risk] == [True]
    assert listener.reports[-2:] == ["limit", "paused"]
    assert run.orders.select("status", "reason", "filled").rows() == [("canceled", "risk", 100)]


def test_the_manuals_strategy_fills_at_the_close(capsys):
    page = (ROOT / "docs/backtests.md").read_text("utf-8")
    exec(re.search(r"## Auctions and breaks.*?```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert "shape: (1, " in capsys.readouterr().out


def test_a_live_strategy_hears_a_break(cluster):
    class Broken(Once):
        def on_fill(self, fill):
            self.reports.append(self.position())

        def on_break(self, fill):
            self.reports.append((fill.qty, self.position(), self.pnl()))
            self.stop()

    cluster.quote("ABC", "10.00", "10.02")
    with ThreadPoolExecutor() as thread:
        running = thread.submit(sw.run_live, live := Broken(), cluster.folder, "me", seconds=60)
        wait_for(lambda: live.reports or running.done(), "the bid")
        cluster.client("seller").sell("ABC", 100, "10.00")
        cluster.send(BreakTrade("ABC", 1))
        running.result()
    assert live.reports[1:] == [100, (100, 0, 0)]
