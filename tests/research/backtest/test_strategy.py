"""What a strategy hears and can do, and when."""

from decimal import Decimal

import numpy as np
import pytest

import slackwater as sw
from tests.research.backtest.support import Once, column, fills, micros, sale
from tests.research.studies.tapes import clock, order, quote, text

MARKET = [quote(0, "XNYS", "10.00", "10.02"), clock(1_000_000)]


def test_the_feed_latency_the_order_latency_and_the_speed_bump_are_each_paid():
    class Logger(sw.Strategy):
        def on_start(self):
            self.log = []

        def on_quote(self, quote):
            self.log.append(("quote", micros(quote.time), micros(self.now()), quote.bid))
            if not self.open_orders():
                self.buy("ABC", 100, "10.01")

        def on_report(self, event):
            self.log.append((type(event).__name__, micros(event.time), micros(self.now())))

    sw.backtest(logger := Logger(), MARKET, feed_latency_us=200, order_latency_us=150)
    assert logger.log == [
        ("quote", 0, 200, Decimal("10.00")),
        ("Accepted", 700, 900),
        ("quote", 700, 900, Decimal("10.01")),
    ]


def test_an_order_for_every_quote_does_not_answer_itself(tmp_path):
    class Join(sw.Strategy):
        def on_quote(self, quote):
            self.buy(quote.symbol, 100, quote.bid, kind="d_limit")

    quotes, trades = tmp_path / "quotes.jsonl", tmp_path / "trades.jsonl"
    quotes.write_text(text([*MARKET[:1], quote(5000, "XNYS", "10.00", "10.02", 900), MARKET[1]]))
    trades.write_text(text([sale(9000, "10.00", 150)]))
    run = sw.backtest(Join, quotes, str(trades), feed_latency_us=200, order_latency_us=150)
    assert column(run.orders, "filled")[:2] == [100, 50]
    assert column(run.orders, "shares_ahead")[:2] == [0, 100]
    assert column(run.orders, "away_shares_ahead")[:2] == [1000, 900]
    assert run.orders.height == 3  # the third answers the size that the taker took


def test_a_cancel_that_is_too_slow_loses_the_race():
    class Flees(Once):
        def on_trade(self, trade):
            self.cancel_all()

    data = [MARKET[0], sale(5000, "10.02", 1), sale(5300, "10.00", 100), MARKET[1]]
    assert fills(sw.backtest(Flees(), data, order_latency_us=299)) == []
    assert fills(sw.backtest(Flees(), data, order_latency_us=301)) == [(5650, "buy", 10.0, 100)]


def test_timers_fire_in_order_until_the_data_ends():
    class Timed(sw.Strategy):
        def on_start(self):
            self.fired = []
            self.set_timer(0.3, "tick", repeat=True)
            self.set_timer(0.1, "never")
            self.cancel_timer("never")
            self.set_timer(0.1, "moved")
            self.set_timer_at("10:00:00.5", "moved")

        def on_timer(self, name):
            self.fired.append((name, micros(self.now())))

    sw.backtest(timed := Timed(), MARKET, feed_latency_us=7)
    ticks = [("tick", 300_007), ("moved", 500_000), ("tick", 600_007), ("tick", 900_007)]
    assert timed.fired == ticks
    sw.backtest(timed, MARKET, until="10:00:00.4")
    assert timed.fired == [("tick", 300_000)]


def test_a_strategy_sees_no_hidden_order_and_no_one_elses_reports():
    class Watcher(Once):
        def on_depth(self, depth):
            self.reports.append((depth.side, depth.price, depth.qty))

        def on_end(self):
            self.seen = self.depth("ABC", "ask")

    others = [order(1, "h", "sell", 500, "10.01", max_floor=0), order(2, "d", "sell", 70, "10.02")]
    sw.backtest(watcher := Watcher(price="9.00"), [MARKET[0], *others, MARKET[1]])
    assert watcher.reports[0].user == "Watcher"
    assert watcher.reports[1:] == [("bid", Decimal("9"), 100), ("ask", Decimal("10.02"), 70)]
    assert watcher.seen == [(Decimal("10.02"), 70)]


def test_strategies_trade_with_each_other_each_at_its_own_latency():
    strategies = {"slow": Once("buy", 100, "10.01"), "fast": Once("sell", 60, "10.01")}
    run = sw.backtest(strategies, MARKET, order_latency_us={"slow": 500, "fast": 10})
    rows = run.fills.select("strategy", "liquidity", "contra", "fee").rows()
    assert rows == [("slow", "removed", "fast", 0.18), ("fast", "added", "slow", -0.084)]
    assert [run.summary(name)["position"] for name in ("slow", "fast", None)] == [60, -60, 0]
    assert sw.backtest([Once(), Once()], MARKET).strategies == ["Once", "Once-2"]


def test_keep_sends_only_what_is_needed():
    wishes = iter(
        [(100, "10.00"), (100, 10.0), (100, "9.99"), (200, "9.99"), (200, None), (0, "9")]
    )

    class Keeper(Once):
        def on_quote(self, quote):
            pass

        def on_start(self):
            self.set_timer(0.1, repeat=True)

        def on_timer(self, name):
            for wish in [next(wishes, (100, "9.50"))] * 2:
                self.keep("ABC", "buy", *wish)

    sw.backtest(keeper := Keeper(), MARKET)
    assert [(type(e).__name__, e.qty, getattr(e, "price", None)) for e in keeper.reports] == [
        ("Accepted", 100, 10_000_000),
        ("Replaced", 100, 9_990_000),
        ("Replaced", 200, 9_990_000),
        ("Canceled", 200, None),
        ("Accepted", 100, 9_500_000),
    ]


@pytest.mark.parametrize(
    ("qty", "price"),
    [
        (np.int64(100), np.float64(9.99)),
        (np.float32(100), np.float32(9.99)),
        (100.0, 10.01 - 0.01 - 0.01),
        (Decimal(100), Decimal("9.990")),
    ],
)
def test_any_number_that_is_exact_enough_will_do(qty, price):
    run = sw.backtest(Once("buy", qty, price), MARKET, feed_latency_us=np.int32(5))
    assert run.orders.select("qty", "price", "status").row(0) == (100, 9.99, "open")


@pytest.mark.parametrize(
    ("strategy", "options", "complaint"),
    [
        (Once(qty=100.5), {}, "not a whole number"),
        (Once(price=10 / 3), {}, "not a whole tick"),
        (Once(price=float("nan")), {}, "not a number of dollars"),
        (Once(knid="d_limit"), {}, "takes no `knid`"),
        (Once(user="other"), {}, "takes no `user`"),
        (Once(), {"feed_latency": 5}, "did you mean `feed_latency_us`"),
        (Once(), {"order_latency_us": -1}, "is microseconds"),
        (Once(), {"takers": "all"}, "`takers` is one of"),
        (Once(), {"speed_bump_us": -1}, "bad setting"),
        (Once(), {"fees": "cheap"}, "`fees` is"),
        ({"h": Once()}, {}, "the data has a user 'h'"),
        (object(), {}, "expected a slackwater.Strategy"),
    ],
)
def test_a_mistake_is_named(strategy, options, complaint):
    with pytest.raises(sw.InputError, match=complaint):
        sw.backtest(strategy, [MARKET[0], order(5, "h", "buy", 1, "1.00"), MARKET[1]], **options)


def test_a_subclass_may_use_any_attribute_names():
    class Careless(sw.Strategy):
        def __init__(self):
            self.position, self.order, self.book, self.pnl = 0, None, {}, 0

        def on_quote(self, quote):
            self.order = self.order or self.buy("ABC", 100, quote.ask, routable=True)

        def on_fill(self, fill):
            self.position += fill.qty

    run = sw.backtest(careless := Careless(), MARKET[:1])
    assert careless.position == run.summary()["position"] == 100
    assert run.fills.select("liquidity", "contra", "fee").row(0) == ("routed", "XNYS", 0.31)


def test_orders_that_came_to_nothing_are_warned_of():
    run = sw.backtest([Once(price="10.005"), Once(price="10.02", tif="ioc")], MARKET)
    rejected, unrouted = run.warnings
    assert rejected.startswith("Once: 1 order rejected (bad_price")
    assert unrouted.startswith("Once-2: 1 order priced to take") and "routable=True" in unrouted


def test_a_trade_with_itself_is_booked_on_both_sides_and_warned_of():
    class Pegs(sw.Strategy):
        def on_start(self):
            for side in ("buy", "sell"):
                self.order("ABC", side, 100, kind="discretionary_peg")

    run = sw.backtest(Pegs, MARKET)
    assert [run.summary()[key] for key in ("shares", "position", "pnl")] == [200, 0, -0.2]
    assert run.warnings[0].startswith("Pegs: 1 trade with itself")


def test_orders_in_a_symbol_that_the_data_lacks_are_warned_of():
    class Lost(sw.Strategy):
        def on_start(self):
            self.buy("abc", 100, "10.00")

    warning = "orders were sent in abc, but the data has no such market"
    assert sw.backtest(Lost, MARKET).warnings == [warning]


def test_a_hook_that_would_never_run_is_named():
    class Misspelled(sw.Strategy):
        def on_fill(self, fill): ...
        def on_qoute(self, quote): ...
        def on_my_own_schedule(self): ...

    class Waiting(sw.Strategy):
        async def on_quote(self, quote): ...

    warning = "Misspelled: `on_qoute` is no hook: did you mean `on_quote`?"
    assert sw.backtest(Misspelled, MARKET).warnings == [warning]
    with pytest.raises(sw.InputError, match="`on_quote` would never run"):
        sw.backtest(Waiting, MARKET)


def test_symbols_picks_from_messages_as_from_files():
    data = [MARKET[0], quote(1, "XNYS", "10.00", "10.02", symbol="XYZ")]
    assert sw.backtest(Once(), data, symbols="XYZ").orders["symbol"].to_list() == ["XYZ"]


def test_a_model_file_is_given_by_its_path(tmp_path):
    class Listener(sw.Strategy):
        def on_signal(self, signal):
            rules.update(signal.rules)

    rules, path = set(), tmp_path / "model.json"
    path.write_text('{"format": 1, "name": "always", "threshold": -1}')
    sw.backtest(Listener, MARKET, instability_model=path)
    assert "always" in rules
