"""Shows what each instability model buys a D-Limit order and a discretionary peg:

python examples/backtest_models.py [QUOTES,TRADES ...]

With no files it runs on the synthetic market.
"""

import sys

import polars as pl

import slackwater as sw


class Maker(sw.Strategy):
    """Keeps 100 shares on each side, whatever its position, so that only the model differs."""

    def __init__(self, kind):
        self.kind = kind

    def on_quote(self, quote):
        is_peg = self.kind == "discretionary_peg"  # a peg follows the market by itself
        bid, ask = (None, None) if is_peg else (quote.away_bid, quote.away_ask)
        self.keep(quote.symbol, "buy", 100, bid, kind=self.kind)
        self.keep(quote.symbol, "sell", 100, ask, kind=self.kind)

    def on_fill(self, fill):
        self.on_quote(self.nbbo(fill.symbol))


days = [tuple(files.split(",")) for files in sys.argv[1:]] or [sw.SyntheticMarket(5_000)]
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
            figures = {key: run.summary()[key] for key in ("shares", "markout_1s", "takers")}
            rows.append({"kind": kind, "model": model, "day": number, **figures})
with pl.Config(tbl_rows=-1, float_precision=3):
    print(pl.DataFrame(rows))
