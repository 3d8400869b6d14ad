"""`sweep`, in this process, on local processes and on a Dask cluster."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import slackwater as sw
from tests.research.backtest.support import sale
from tests.research.studies.tapes import clock, quote, text


@pytest.fixture
def sweep(tmp_path):
    class Bid(sw.Strategy):  # the standard library cannot pickle this class
        def __init__(self, qty, must_not_run_in=None):
            assert os.getpid() != must_not_run_in
            self.qty = qty

        def on_quote(self, quote):
            if not self.position():
                self.keep(quote.symbol, "buy", self.qty, quote.bid)

    quotes = [quote(0, "XNYS", "10.00", "10.02", symbol=symbol) for symbol in ("ABC", "XYZ")]
    (tmp_path / "quotes").write_text(text([*quotes, clock(9000)]))
    for shares in (150, 500):
        (tmp_path / str(shares)).write_text(text([sale(1000, "10.00", shares)]))
    days = {day: (tmp_path / "quotes", tmp_path / day) for day in ("150", "500")}
    grid = {"qty": [100, 200], "order_latency_us": [10, 2000]}
    return lambda **options: sw.sweep(Bid, days, grid, **{"fees": 0} | options)


SHARES = [100, 0, 150, 0, 100, 0, 200, 0]


def test_each_combination_has_its_row_and_a_bar_counts_them(sweep, capsys):
    runs = sweep(jobs=1)
    assert runs.select("day", "qty", "order_latency_us").row(6) == ("500", 200, 10)
    assert (runs["shares"].to_list(), runs["fees"].sum()) == (SHARES, 0)
    assert "8/8" in capsys.readouterr().err
    with ThreadPoolExecutor(2) as threads:
        by_symbol = sweep(symbols=["ABC", "XYZ"], executor=threads, progress=False)
    assert by_symbol.filter(symbol="ABC")["shares"].to_list() == SHARES
    assert by_symbol.filter(symbol="XYZ")["shares"].sum() == 0
    assert capsys.readouterr().err == ""


def test_local_processes_give_the_same_rows(sweep):
    assert sweep(jobs=2, must_not_run_in=os.getpid()).equals(sweep(jobs=1))


def test_a_dask_cluster_gives_the_same_rows_and_errors(sweep):
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        Client(cluster) as dask,
    ):
        for executor in (dask, dask.get_executor()):
            assert sweep(executor=executor, must_not_run_in=os.getpid()).equals(sweep(jobs=1))
        with pytest.raises(sw.InputError, match="`fees` is"):
            sweep(executor=dask, fees="cheap")


def test_an_error_names_its_run(sweep):
    with pytest.raises(TypeError, match=r"in the sweep's run \{'day': '150', 'qty': 100"):
        sweep(jobs=1, unknown=1)
    with pytest.raises(sw.InputError, match="needs a list"):
        sw.sweep(sw.Strategy, sw.SyntheticMarket(10), {"kind": "limit"})
