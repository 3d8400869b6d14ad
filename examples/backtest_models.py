"""Shows what each instability model buys a D-Limit order and a discretionary peg:

python examples/backtest_models.py [QUOTES,TRADES ...]

With no files it runs on the synthetic market.
"""

import sys

import polars as pl

import slackwater as sw


class Maker(sw.Strategy):
    """Keeps 100 shares at the away venues' best bid and offer, within a position of 500."""

    def __init__(self, kind):
        self.fields = {"kind": kind, "aiq_group": "mine"}  # never trade with ourselves

    def on_quote(self, quote):
        held = self.position(quote.symbol)
        self.keep(quote.symbol, "buy", 100 if held <= 400 else 0, quote.away_bid, **self.fields)
        self.keep(quote.symbol, "sell", 100 if held >= -400 else 0, quote.away_ask, **self.fields)

    def on_fill(self, fill):
        self.on_quote(self.nbbo(fill.symbol))


days = [tuple(files.split(",")) for files in sys.argv[1:]] or [sw.SyntheticMarket(3_000)]
models = {"none": {"signals": False}} | {
    name: {"instability_model": name}
    for name in ("rules", "logistic_2016", "logistic_2018", "fitted")
}
rows = []
for kind in ("d_limit", "discretionary_peg"):
    for model, settings in models.items():
        for number, day in enumerate(days, 1):
            data = day if isinstance(day, tuple) else (day,)
            run = sw.backtest(
                Maker(kind), *data, feed_latency_us=500, order_latency_us=50, **settings
            )
            figures = {key: run.summary()[key] for key in ("shares", "markout_1s", "pnl", "takers")}
            rows.append({"kind": kind, "model": model, "day": number, **figures})
with pl.Config(tbl_rows=-1, float_precision=2):
    print(pl.DataFrame(rows))
