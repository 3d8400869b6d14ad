"""Strategies, and their runs on files, on the synthetic market and on a live cluster.

`runner.backtest` joins the parts. `loop` feeds the exchange from `sources`, the strategies and the
modelled `takers`. `floor` tells each strategy's `trader` what came out, and the `ledger` keeps the
results. `live` puts the same floor behind a cluster's clients.
"""
