"""The modelled takers."""

import pytest

import slackwater as sw
from tests.research.backtest.support import Once, fills, sale
from tests.research.studies.tapes import clock, order, quote, when

OPEN = quote(0, "XNYS", "10.00", "10.02", 500)
END = clock(1_000_000)


def test_with_quotes_alone_a_quote_that_moves_through_the_price_takes_the_order():
    run = sw.backtest(Once(qty=800), [OPEN, quote(5000, "XNYS", "9.50", "9.52", 500), END])
    assert fills(run) == [(5350, "buy", 10.0, 500)]
    assert run.takers == run.summary()["takers"] == "quotes"
    assert "Collars are off, since there are no sales." in run.assumptions
    assert fills(sw.backtest(Once(), [OPEN, quote(5000, "XNYS", "9.99", "10.01"), END])) == []


def test_a_quotes_shares_take_only_once():
    falls = [quote(us, "XNYS", "9.50", "9.52", size) for us, size in ((5000, 100), (6000, 100))]
    run = sw.backtest(Once(qty=900), [OPEN, *falls, quote(7000, "XNYS", "9.51", "9.52", 300), END])
    assert [fill[3] for fill in fills(run)] == [100, 200]


def test_a_fill_far_from_the_last_is_not_stopped_by_a_collar():
    class Follower(sw.Strategy):
        def on_quote(self, quote):
            self.keep("ABC", "sell", 100, quote.away_ask)

    rises = [quote(5000 * n, "XNYS", f"{10 + 5 * n}.00", f"{10 + 5 * n}.02") for n in range(4)]
    assert [fill[2] for fill in fills(sw.backtest(Follower(), rises))] == [10.02, 15.02, 20.02]


@pytest.mark.parametrize(
    ("side", "limit", "price", "trades", "through"),
    [
        ("buy", "10.00", "10.00", 30, 0),
        ("buy", "10.01", "10.00", 30, 30),
        ("buy", "10.00", "10.0001", 0, 0),
        ("buy", "10.01", "10.0001", 30, 30),
        ("buy", "10.00", "10.02", 0, 0),
        ("sell", "10.02", "10.02", 30, 0),
        ("sell", "10.01", "10.0199", 30, 30),
        ("sell", "10.02", "10.00", 0, 0),
    ],
)
def test_a_trade_takes_orders_at_or_better_than_its_price(side, limit, price, trades, through):
    data = [OPEN, sale(5000, price, 30), END]
    for model, shares in (("auto", trades), ("trades_through", through)):
        assert sw.backtest(Once(side, 100, limit), data, takers=model).summary()["shares"] == shares


def test_a_trade_at_a_half_cent_midpoint_fills_a_peg_on_the_side_of_the_tick():
    data = [quote(0, "XNYS", "10.00", "10.01"), sale(10, "10.01", 1), sale(5000, "10.005", 40), END]
    for side, expected in (("buy", [(5350, "buy", 10.005, 40)]), ("sell", [])):
        peg = Once(side, price=None, kind="discretionary_peg")
        assert fills(sw.backtest(peg, data, order_latency_us=100)) == expected


@pytest.mark.parametrize(
    ("kind", "speed_bump_us", "shares"),
    [("limit", 350, 100), ("d_limit", 350, 0), ("d_limit", 50, 100)],
)
def test_a_d_limit_gets_away_while_the_taker_is_in_the_speed_bump(kind, speed_bump_us, shares):
    flag = sw.SetSignal("ABC", "instability", "bid", True, when(5100))
    data = [OPEN, sale(5000, "10.00", 100), flag, END]
    run = sw.backtest(Once(kind=kind), data, speed_bump_us=speed_bump_us)
    assert run.summary()["shares"] == shares


def test_the_model_follows_the_data_and_is_named():
    falls = quote(5000, "XNYS", "9.50", "9.52")
    with_trades = [OPEN, falls, sale(9000, "9.52", 30), END]
    assert fills(run := sw.backtest(Once(), with_trades)) == [(9350, "buy", 10.0, 30)]
    assert run.assumptions[0].startswith("Takers (trades): each trade")
    assert fills(sw.backtest(Once(), with_trades, takers="trades_and_quotes"))[0][0] == 5350
    assert fills(sw.backtest(Once(), with_trades, takers="none")) == []
    resting_only = [OPEN, order(1, "me", "buy", 100, "10.00"), falls, END]
    assert fills(sw.backtest(Once(), resting_only)) == [(5350, "buy", 10.0, 100)]
    assert sw.backtest(Once(), sw.SyntheticMarket(500)).takers == "none"


def test_trades_that_begin_late_take_over_from_quotes(monkeypatch):
    monkeypatch.setattr("slackwater.research.backtest.sources.HEAD_MESSAGES", 1)
    run = sw.backtest(Once(), [OPEN, sale(9000, "10.00", 30), END])
    assert (run.takers, fills(run)) == ("trades", [(9350, "buy", 10.0, 30)])
    assert run.assumptions[1].startswith("Until the first trade, at 2026-01-05T10:00:00.009")


def test_a_symbol_or_day_with_no_trades_is_warned_of():
    class Bidder(sw.Strategy):
        def on_quote(self, quote):
            self.keep(quote.symbol, "buy", 100, quote.away_bid)

    other, day_us = quote(1, "XNYS", "10.00", "10.02", symbol="XYZ"), 86_400_000_000
    data = [OPEN, other, sale(5000, "10.00", 100), quote(day_us, "XNYS", "10.00", "10.02")]
    lacking = "no trade with a size in XYZ on 2026-01-05, ABC on 2026-01-06, so no taker came"
    assert lacking in sw.backtest(Bidder(), data).warnings[0]
    assert "no taker" not in str(sw.backtest(Bidder(), data, takers="trades_and_quotes").warnings)
