"""That the benchmarks measure what they say. How fast anything is, is not tested."""

import json
import subprocess
import sys
from itertools import islice, pairwise
from xml.etree import ElementTree

import pytest

from slackwater import ShowBook, SlackwaterError
from slackwater.ops.bench import core, pegs
from slackwater.ops.bench.backtest import BacktestBenchmarks
from slackwater.ops.bench.report import latency_plot
from slackwater.research.simulator import Simulator
from slackwater.runtime import build
from tests.support import run_cli


def test_bench_counts_the_messages_of_a_file():
    tape = run_cli("generate", "--messages=700", "--mix=full").stdout
    figures = json.loads(run_cli("bench", "-", "--json", "--runs=3", input=tape).stdout)
    assert (figures["messages"], figures["compiled"]) == (700, build.is_compiled())
    assert figures["per_second"] == sorted(figures["runs"])[1] > 0
    empty = run_cli("bench", "-", input="", check=False)
    assert empty.returncode == 2 and "no messages to time" in empty.stderr


def test_a_fill_that_differs_from_the_peers_fails_the_row(monkeypatch):
    [row] = core.CoreBenchmarks(0.005).plain()
    assert row().figures["fills"] > 100
    fills = core._Workload.fills
    monkeypatch.setattr(core._Workload, "fills", lambda self: fills(self)[::-1])
    with pytest.raises(SlackwaterError, match="fills differ"):
        list(core.CoreBenchmarks(0.005).plain())


def test_the_plain_rate_is_the_median_of_every_reading_in_the_run(monkeypatch):
    # Five readings beside the peer, then five pairs of the full mix and the plain one.
    rates = iter([900, 901, 902, 903, 904, *(rate for n in range(5) for rate in (10 + n, 100 + n))])
    monkeypatch.setattr(core.timing, "rate", lambda exchange, frames: next(rates))
    suite = core.CoreBenchmarks(0.005)
    plain, full = (row().figures for row in [*suite.plain(), *suite.full()])
    assert plain["per_second"] == full["plain_per_second"] == (104 + 900) / 2
    assert (len(plain["readings"]), full["per_second"]) == (10, 12)


def test_every_quote_change_moves_the_pegs_and_none_trades():
    exchange, prices = Simulator(), []
    exchange.run(list(pegs.resting_pegs(100, crossing=True)))
    for quote in islice(pegs.quote_changes(), 40):
        *_, book = exchange.run([quote, ShowBook(quote.symbol, quote.time)])
        assert len(book.bids) + len(book.asks) == 100
        prices.append(book.bids[0].price)
    assert {abs(b - a) for a, b in pairwise(prices)} == {10_000}


def test_the_backtest_row_counts_what_its_strategies_heard():
    listener, maker = BacktestBenchmarks(lambda: 1, 0.005, [], None).backtest()
    assert listener.figures["messages"] == 1000 > listener.figures["heard"] > 100
    assert (listener.figures["fills"], maker.figures["fills"] > 0) == (0, True)


def test_the_plot_puts_a_slower_point_higher_and_further_right():
    points = [
        {"rate": rate, "p50_us": us, "p99_us": 2 * us, "p999_us": 3 * us}
        for rate, us in ((1000, 800), (50_000, 9000))
    ]
    lines = ElementTree.fromstring(latency_plot(points, 600)).findall("{*}polyline")
    assert len(lines) == 3
    for line in lines:
        (x0, y0), (x1, y1) = (map(float, pair.split(",")) for pair in line.get("points").split())
        assert 0 < x0 < x1 < 720 and 0 < y1 < y0 < 400


def test_rows_of_the_suite_run_singly(tmp_path):
    rows, report = (
        ["full", "pegs", "memory", "signals", "taq", "throughput"],
        tmp_path / "figures.json",
    )
    command = [
        sys.executable,
        "-P",
        "-m",
        "slackwater.ops.bench",
        *rows,
        "--smoke",
        "--json",
        report,
    ]
    table = subprocess.check_output(command, text=True)
    measured = json.loads(report.read_text())["rows"]
    assert all(row["measure"] in table for row in measured)
    assert all(set(row) == {"measure", "measured", "figures"} for row in measured)
    assert table.count("liquibook") == table.count("liquibook called from Python") > 0
    assert "CPU per message: gateway" in table
