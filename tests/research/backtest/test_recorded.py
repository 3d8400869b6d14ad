"""Backtests on files of orders: the mark, and a file that begins late."""

import slackwater as sw
from tests.research.backtest.support import Once, fills
from tests.research.studies.tapes import clock, quote, when

HISTORY = sw.SetUser("h", time=when(0), historical=True)


def add(us, id, side, price):
    return sw.Order("ABC", id, side, 100, sw.millionths(price), "h", when(us))


def fall(us):
    """The file's market falls from 10.00 by 10.02 to 9.00 by 9.02, with no trade."""
    return [
        *(add(us, "b", "buy", "10.00"), add(us, "s", "sell", "10.02")),
        *(sw.Cancel("ABC", "b", "h", when(us + 5000)), add(us + 5000, "b2", "buy", "9.00")),
        *(add(us + 5000, "s2", "sell", "9.02"), clock(10**6)),
    ]


def test_a_strategy_cannot_hold_up_the_mark_of_its_own_position():
    run = sw.backtest(Once(qty=500), [HISTORY, *fall(0)], fees=0)
    assert fills(run) == [(5350, "buy", 10.0, 100)]
    assert (run.pnl["mark"][-1], run.summary()["pnl"]) == (9.01, -99)
    assert run.fills["markout_1ms"].to_list() == [-99]
    assert run.assumptions[-1].endswith("the midpoint of the file's own book.")
    assert "traded 100 shares with the file's orders, which themselves traded 0" in run.warnings[0]


def test_the_mark_follows_executions_and_is_not_heard_early():
    class Watcher(Once):
        def on_start(self):
            self.seen = []
            for us in (20_349, 20_350, 30_350):
                self.set_timer(us / 1e6, str(us))

        def on_timer(self, name):
            self.seen.append(self.pnl())

    def execution(us, leaves):
        price = sw.millionths("9.02")
        return sw.Execution("ABC", f"x{us}", 50, price, "h", when(us), "buy", "s2", leaves)

    *data, end = fall(0)
    data += [execution(10_000, 50), execution(20_000, 0), add(30_000, "b3", "buy", "9.50"), end]
    sw.backtest(watcher := Watcher(), [HISTORY, *data], fees=0)
    assert watcher.seen == [-99, -49, -24]


def test_a_directory_of_stocks_does_not_hide_what_the_file_is(monkeypatch):
    monkeypatch.setattr("slackwater.research.backtest.sources.HEAD_MESSAGES", 2)
    directory = [sw.SetSymbol(symbol, time=when(0)) for symbol in ("A", "B", "C")]
    run = sw.backtest(Once(), [*directory, HISTORY, *fall(0)])
    assert run.takers == "none" and not any("Collars" in line for line in run.assumptions)


def test_no_takers_are_added_once_a_file_of_orders_begins(monkeypatch):
    monkeypatch.setattr("slackwater.research.backtest.sources.HEAD_MESSAGES", 1)
    data = [quote(0, "XNYS", "10.00", "10.02"), HISTORY, quote(5000, "XNYS", "9.50", "9.52")]
    run = sw.backtest(Once(), data)
    assert fills(run) == [] and run.assumptions[1].startswith("No takers were added after")
    assert any(line.startswith("History") for line in run.assumptions)
    assert len(fills(sw.backtest(Once(), data, takers="quotes"))) == 1


class Chaser(sw.Strategy):
    """Offers at the NBBO's offer, which may be its own."""

    heard = 0

    def on_quote(self, quote):
        self.heard += 1
        assert self.heard < 1000
        self.keep("ABC", "sell", 100, quote.ask)


def test_strategies_that_chase_their_own_orders_do_not_multiply_them_and_are_told():
    flicker = [add(5000, "in", "sell", "10.01"), sw.Cancel("ABC", "in", "h", when(5000))]
    data = [HISTORY, add(0, "s", "sell", "10.02"), *flicker, clock(15_000)]
    run = sw.backtest([Chaser(), Chaser()], data, order_latency_us=150)
    assert sum("chasing its own orders" in line for line in run.warnings) == 2


def test_a_strategy_that_waits_for_away_quotes_is_told_that_there_are_none():
    class Follower(sw.Strategy):
        def on_quote(self, quote):
            self.keep("ABC", "buy", 100, quote.away_bid)

    assert "Follower sent no order" in sw.backtest(Follower(), [HISTORY, *fall(0)]).warnings[0]
