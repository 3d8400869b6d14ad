"""A run's frames, summary, fees, page and explanations."""

import pickle
import subprocess
import sys
import tracemalloc
from html.parser import HTMLParser

import pytest

import slackwater as sw
from tests.research.backtest.support import Once, column, sale
from tests.research.studies.tapes import clock, quote
from tests.support import ROOT

DATA = [
    quote(0, "XNYS", "10.00", "10.02"),
    sale(5000, "10.00", 60),
    quote(10_000, "XNYS", "9.90", "10.02"),
    quote(1_500_000, "XNYS", "10.10", "10.12"),
    clock(2_000_000),
]


def test_every_figure_of_one_fill_worked_out_by_hand():
    run = sw.backtest(Once(), DATA)
    assert run.fills.drop("time").row(0, named=True) == {
        "symbol": "ABC",
        "id": "o1",
        "side": "buy",
        "price": 10.0,
        "qty": 60,
        "fee": -0.084,
        "liquidity": "added",
        "strategy": "Once",
        "kind": "limit",
        "position": 60,
        "displayed": True,
        "shares_ahead": 0,
        "away_shares_ahead": 1000,
        "bid": 10.0,
        "ask": 10.02,
        "unstable": False,
        "imbalanced": False,
        "flags": "displayed",
        "contra": "modelled-taker",
        "markout_1ms": 1.0,
        "markout_10ms": -4.0,
        "markout_100ms": -4.0,
        "markout_1s": -4.0,
        "markout_10s": None,
    }
    assert str(run.fills["time"][0]) == "2026-01-05 10:00:00.005350-05:00"
    assert column(run.pnl, "pnl") == [0.684, 6.684, 6.684]
    summary = run.summary()
    expected = {"pnl": 6.684, "gross_pnl": 6.6, "fees": -0.084, "shares": 60, "position": 60}
    expected |= {"max_drawdown": 3.0, "markout_1s": -4.0, "positions": {"ABC": 60}}
    assert {key: summary[key] for key in expected} == expected
    assert run.orders.select("status", "filled", "average_price").row(0) == ("open", 60, 10.0)
    assert "+6.68" in repr(run) and "Takers (trades)" in repr(run)


@pytest.mark.parametrize(
    ("liquidity", "displayed", "price", "dollars"),
    [
        ("added", True, "10.00", "-1.40"),
        ("removed", True, "1.00", "3.00"),
        ("added", False, "10.00", "1.00"),
        ("removed", False, "10.00", "1.00"),
        ("opening", False, "10.00", "0.90"),
        ("added", True, "0.50", "-0.75"),
        ("removed", False, "0.50", "0.50"),
    ],
)
def test_the_default_fees_of_a_thousand_shares(liquidity, displayed, price, dollars):
    fee = sw.Fees().charge(liquidity, displayed, sw.millionths(price), 1000)
    assert fee == sw.millionths(dollars)


def test_fees_can_be_replaced():
    class PerFill(sw.Fees):
        def charge(self, liquidity, displayed, price, qty):
            return 1_000_000

    tables = [0, 0.002, sw.Fees(add_displayed=-0.002), PerFill()]
    runs = [sw.backtest(Once(), DATA, fees=fees) for fees in tables]
    assert [run.summary()["fees"] for run in runs] == [0, 0.12, -0.12, 1]
    assert "Fees: those of PerFill." in runs[-1].assumptions


def test_explain_tells_of_a_modelled_taker_even_after_pickling():
    run = pickle.loads(pickle.dumps(sw.backtest([Once(), Once(price="9.00")], DATA)))
    story = run.explain("o1", "Once")
    assert "10:00:00.005350000" in story and "60" in story
    with pytest.raises(sw.InputError, match="give `strategy`"):
        run.explain("o1")
    with pytest.raises(sw.InputError, match="no order 'o2'"):
        run.explain("o2")
    with pytest.raises(sw.InputError, match="only once"):
        sw.backtest(Once(), iter(DATA)).explain("o1")


def test_the_page_keeps_text_as_text_and_a_run_with_no_fills_has_one(tmp_path):
    class Tags(HTMLParser):
        seen = frozenset()

        def handle_starttag(self, tag, attributes):
            self.seen |= {tag}

    sw.backtest({"<script>$x^$": Once()}, DATA).report(tmp_path / "run.html")
    (tags := Tags()).feed(page := (tmp_path / "run.html").read_text())
    assert {"svg", "table"} <= tags.seen and "script" not in tags.seen
    assert "&lt;script&gt;$x^$" in page and "Takers (trades)" in page
    idle = sw.backtest(sw.Strategy(), DATA)
    assert idle.fills.is_empty() and idle.fills.schema == sw.backtest(Once(), DATA).fills.schema
    assert idle.plot()._repr_png_().startswith(b"\x89PNG")


def test_memory_follows_the_results_and_not_the_data(monkeypatch):
    monkeypatch.setattr("slackwater.research.backtest.sources.HEAD_MESSAGES", 100)

    def peak_bytes(count):
        def data():
            for n in range(count):
                yield quote(n * 1_000_000, "XCIS", f"10.0{n % 5}", "10.10")
                yield sale(n * 1_000_000, "10.05", 100)

        tracemalloc.start()
        sw.backtest(Once(price="9.00"), data())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(10)
    assert peak_bytes(3000) < 1.5 * peak_bytes(300)


def test_the_example_is_short_runs_and_is_the_one_in_the_manual():
    example = ROOT / "examples/backtest_makers.py"
    assert len(example.read_text().splitlines()) < 40
    assert example.read_text().partition('"""\n\n')[2] in (ROOT / "docs/backtests.md").read_text()
    done = subprocess.run([sys.executable, example], capture_output=True, text=True, check=True)
    rows = [line.split("┆") for line in done.stdout.splitlines() if "Synthetic" in line]
    shares = {(row[1].strip(), int(row[2])): int(row[3]) for row in rows}
    assert len(shares) == 9 and min(shares.values()) > 0
    assert shares["d_limit", 5000] < shares["limit", 5000]


def test_the_example_of_instability_models_shows_that_they_change_the_fills():
    example = ROOT / "examples/backtest_models.py"
    done = subprocess.run([sys.executable, example], capture_output=True, text=True, check=True)
    rows = [line.split("┆") for line in done.stdout.splitlines() if "d_limit" in line]
    shares = {row[1].strip(): int(row[3]) for row in rows}
    assert len(shares) == 5 and 0 < shares["fitted"] < shares["none"]


def test_a_run_that_ends_early_still_says_how_its_file_was_read(tmp_path):
    rows = [f"2025-05-23 {hour}:00:00,ABC,10.00,100,10.02,100\n" for hour in (14, 15, 16, 23)]
    path = tmp_path / "nbbo.csv"
    path.write_text("datetime,symbol,bid_price,bid_size,ask_price,ask_size\n" + "".join(rows))
    warnings = " ".join(sw.backtest(sw.Strategy(), path, until="10:30").warnings)
    assert "UTC" in warnings and "no signal can fire" in warnings
