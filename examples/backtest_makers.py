"""Compares three market makers across latencies, on the synthetic market or on days of your own:

python examples/backtest_makers.py [QUOTES,TRADES ...]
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


days = [tuple(files.split(",")) for files in sys.argv[1:]] or sw.SyntheticMarket(5_000)
grid = {"kind": ["limit", "d_limit", "discretionary_peg"], "feed_latency_us": [50, 500, 5000]}
runs = sw.sweep(Maker, days, grid, order_latency_us=50)
with pl.Config(tbl_rows=-1, tbl_width_chars=200, fmt_str_lengths=40, float_precision=2):
    print(runs.select("day", *grid, "shares", "markout_1s", "fees", "pnl"))
print(runs["assumptions"][0][0])
