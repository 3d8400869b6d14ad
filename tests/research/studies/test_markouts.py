"""`slackwater markouts`."""

import json
import random
import statistics
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from typing import get_args

import pytest

from slackwater.errors import InputError
from slackwater.events import Event, Rejected, Trade
from slackwater.marketdata.readers import ReadOptions
from slackwater.messages import BreakTrade, Order, Quote, SetSettings, SetSymbol, SetUser
from slackwater.prices import DOLLAR
from slackwater.research.simulator import batches
from slackwater.research.studies import markout_jobs
from slackwater.research.studies.markout_errors import Blocks, margin, margin_of_difference
from slackwater.research.studies.markout_report import as_page, as_result, as_text, compare
from slackwater.research.studies.markouts import HAS_GUARD, MarkoutRun, kind_of
from slackwater.research.studies.synthetic_orders import (
    FAST_TAKER,
    RESTER,
    SLOW_TAKER,
    SyntheticOrders,
)
from slackwater.research.synthetic import generate
from slackwater.times import SECOND
from tests.research.studies.tapes import clock, order, quote, text, when
from tests.samples import choices, sample
from tests.support import run_cli


def picked_off():
    """A sell sets out 349 us before the midpoint falls two cents, and it later falls two more."""
    return [
        quote(0, "XCIS", "10.00", "10.10"),
        order(1, "m", "buy", 200, kind="midpoint_peg"),
        order(10_000, "s", "sell", 200, "10.05", tif="ioc"),
        quote(10_349, "XCIS", "9.98", "10.08"),
        quote(110_000, "XCIS", "9.96", "10.06"),
        clock(1_010_000),
    ]


def cents(figures):
    return [markout["cents_per_share"] for markout in figures["markouts"].values()]


def bare_quotes(count, symbols=1):
    tape = generate(count, symbols, mix="full")
    return (message for message in tape if isinstance(message, Quote | SetSymbol))


def test_what_the_speed_bump_bought_worked_out_from_the_definitions():
    result = compare(picked_off(), {"speed_bump_us": 0})
    assert (result["baseline"]["trades"], result["changed"]["trades"]) == (0, 1)
    peg = result["changed"]["resting"]["midpoint_peg"]
    assert cents(peg) == [-2, -2, -4, -4, None]
    assert cents(result["changed"]["taking"]["limit"]) == [2, 2, 4, 4, None]
    assert peg["markouts"]["1s"]["dollars"] == -8
    assert peg["markouts"]["1s"]["bps"] == pytest.approx(-4 / 1005 * 10_000)
    assert result["difference"]["resting"]["midpoint_peg"]["shares"] == 200
    assert not result["synthetic"]


def test_a_change_overrides_the_tapes_own_settings():
    result = compare(
        [SetSettings({"speed_bump_us": 0}, when(0)), *picked_off()], {"speed_bump_us": 350}
    )
    assert (result["baseline"]["trades"], result["changed"]["trades"]) == (1, 0)
    assert result["baseline"]["settings"] == {"speed_bump_us": 0}


def test_with_no_venues_the_midpoint_is_our_own_and_it_outlasts_a_missing_side():
    tape = [
        order(0, "b", "buy", 100, "10.00"),
        order(1, "a", "sell", 100, "10.04"),
        order(2, "s", "sell", 100, "10.00"),
        clock(20_000_000),
    ]
    assert cents(compare(tape, {"seed": 1})["baseline"]["resting"]["limit"]) == [2] * 5


def test_a_reused_id_does_not_change_the_kind():
    tape = picked_off()
    tape.insert(2, order(2, "m", "buy", 100, "9.00"))
    result = compare(tape, {"speed_bump_us": 0})["changed"]
    assert (result["rejected"], list(result["resting"])) == (1, ["all", "midpoint_peg"])


def test_equal_settings_give_equal_runs_and_a_warning():
    result = compare(generate(5000, 4, mix="full"), {"signals": True})
    assert result["baseline"] == result["changed"]
    assert result["baseline"]["trades"] > 100
    assert any("runs are the same" in warning for warning in result["warnings"])


def test_every_share_is_counted_once_on_each_side():
    run = MarkoutRun()
    for batch in batches(generate(15_000, 4, mix="full")):
        run.run(batch)
    run.finish()
    for role in ("resting", "taking"):
        kinds = [
            g.shares for (of, kind), g in run.tally.groups.items() if of == role and kind != "all"
        ]
        assert sum(kinds) == run.tally.groups[role, "all"].shares == run.tally.shares > 0
    resting, taking = (run.tally.groups[role, "all"].markouts for role in ("resting", "taking"))
    assert [markout.double_gain for markout in resting] == [
        -markout.double_gain for markout in taking
    ]
    assert len(run._open) == run.exchange.engine.open_orders()


def test_synthetic_orders_leave_the_quotes_alone_and_follow_their_seed():
    tape = list(SyntheticOrders(0).added_to(bare_quotes(10_000, 4)))
    assert [m for m in tape if isinstance(m, Quote | SetSymbol)] == list(bare_quotes(10_000, 4))
    assert [m.time for m in tape] == sorted(m.time for m in tape)
    assert {m.user for m in tape if isinstance(m, Order)} == {RESTER, FAST_TAKER, SLOW_TAKER}
    assert tape == list(SyntheticOrders(0).added_to(bare_quotes(10_000, 4)))
    assert tape != list(SyntheticOrders(1).added_to(bare_quotes(10_000, 4)))


def test_bare_quotes_get_synthetic_orders_and_the_signal_protects_those_that_heed_it(tmp_path):
    page = tmp_path / "markouts.html"
    done = run_cli("markouts", "-", "--json", "--html", page, input=text(bare_quotes(20_000, 4)))
    result = json.loads(done.stdout)
    assert result["synthetic"]
    assert "synthetic" in done.stderr
    assert "synthetic" in page.read_text()
    assert "synthetic" in as_text(result)
    assert result["baseline"]["rejected"] == 0
    without_signals = result["difference"]["resting"]
    assert without_signals["discretionary_peg"]["fills"] > 0
    assert cents(without_signals["discretionary_peg"])[2] < 0
    assert without_signals["midpoint_peg"]["fills"] == 0


def test_a_tape_with_no_trades_still_gets_its_report():
    result = compare([order(0, "b", "buy", 100, "10.00")], {"signals": False})
    assert "0 trades" in as_text(result)
    assert "<svg" in as_page(result, ["tape"])
    with pytest.raises(InputError, match="nothing to compare"):
        compare([clock(0)], {"signals": False}, 0)


def test_memory_does_not_grow_with_the_tape():
    def peak_bytes(count):
        tape = list(generate(count, resting=100))
        for place, message in enumerate(tape):
            message.time = when(place * 50_000)
        tracemalloc.start()
        compare(tape, {"signals": False})
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(6_000) < 2 * peak_bytes(600)


def test_every_order_kind_and_retail_role_has_a_row_of_its_own():
    options = choices(Order)
    assert set(HAS_GUARD) == options["kind"]
    orders = [order(0, "a", "buy", 100, kind=kind) for kind in options["kind"]]
    orders += [order(0, "a", "buy", 100, retail=role) for role in options["retail"] - {None}]
    orders += [
        order(0, "a", "buy", 100, kind=kind, guard=guard)
        for kind in options["kind"]
        for guard in options["guard"] - {"instability"}
        if HAS_GUARD[kind]
    ]
    assert len(set(map(kind_of, orders))) == len(orders)


@pytest.mark.parametrize("kind", get_args(Event))
def test_a_run_takes_every_type_of_event(kind):
    run = MarkoutRun()
    run.run([Order("A", "A", "buy", 500, 10_000_000, "A", when(0)), clock(1000)])
    run.run([Order("A", "A", "buy", 500, 10_000_000, "A", when(2000))])  # not yet answered
    run._take_event(sample(kind))
    assert (run.tally.trades, run.tally.rejected) == (kind is Trade, kind is Rejected)


def test_only_the_named_users_fills_count():
    result = compare(picked_off(), {"speed_bump_us": 0}, users=("m",))["changed"]
    assert (result["resting"]["all"]["shares"], result["taking"]["all"]["shares"]) == (200, 0)
    with pytest.raises(InputError, match=r"'x' has no orders\. These have: 'm', 's'"):
        compare(picked_off(), {"speed_bump_us": 0}, users=("x",))


def test_it_says_when_no_signal_can_fire():
    def said(tape):
        return [text for text in compare(tape, {"signals": False})["warnings"] if "signal" in text]

    assert said(picked_off())[-1].startswith("no signal can fire")
    assert said([quote(0, "XNYS", "10.00", "10.01")])[-1].startswith("no signal fired")
    assert not any(text.startswith("no signal") for text in said(generate(3000, mix="full")))


def test_any_number_of_jobs_gives_the_same_figures(tmp_path):
    tape = list(generate(4000, 3, mix="full"))
    for place, message in enumerate(tape):
        message.time = when(place * 15_000)  # long enough for blocks to be widened
    first = next(each for each in tape if isinstance(each, Order))
    for symbol in ("SWAA", "SWAB", "SWAC"):  # an id is unique across symbols
        tape.append(Order(symbol, first.id, "buy", 100, first.price, first.user, tape[-1].time))
    (path := tmp_path / "tape.jsonl").write_text(text(tape))
    alone, shared = (run_cli("markouts", path, "--json", "--jobs", n).stdout for n in (1, 4))
    assert alone == shared
    result = json.loads(alone)
    assert result["baseline"]["resting"]["all"]["markouts"]["1s"]["error"] > 0
    assert "±" in as_text(result)
    assert 'class="error first"' in as_page(result, ["tape"])


def test_exposure_limits_span_symbols_whatever_the_jobs(tmp_path, monkeypatch):
    monkeypatch.setattr(markout_jobs, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    tape = list(generate(600, 2, mix="full", resting=60))
    tape.insert(0, SetUser("broker", time=tape[0].time, max_gross=20_000 * DOLLAR))
    (path := tmp_path / "tape.jsonl").write_text(text(tape))
    study = markout_jobs.Study({"signals": False})
    comparison = markout_jobs.run_files([str(path)], ReadOptions(), study, 4)
    shared = as_result(comparison, study)["baseline"]
    assert shared == compare(tape, study.changes)["baseline"]
    assert shared["rejected"] > 0


def test_auction_fills_have_their_own_row_and_breaks_are_mentioned():
    tape = list(generate(70, mix="day"))
    tape.append(BreakTrade("SWAA", 999, tape[-1].time))
    result = compare(tape, {"signals": False})
    assert result["baseline"]["resting"]["auction"]["fills"] >= 8
    assert "auction" not in result["baseline"]["taking"]
    assert result["baseline"]["rejected"] == 1  # for its size; an unknown trade is no order
    assert "the figures include 1 trade that the tape later breaks" in result["warnings"]


def blocks_of(gains, gap_ns=2 * SECOND):
    blocks = Blocks(SECOND)
    for place, gain in enumerate(gains):
        blocks.add(when(0) + place * gap_ns, gain, 1)
    return blocks


def test_with_one_fill_a_block_the_error_is_that_of_a_t_test():
    before, after = [3, -1, 4, 1, -5, 9, 2, 6, 5, 3], [4, 0, 6, 2, -4, 9, 3, 7, 7, 4]
    scale = 2.262 / 10**0.5  # from a table of Student's t, for 9 degrees
    assert margin(blocks_of(before)) == pytest.approx(statistics.stdev(before) * scale, rel=1e-3)
    paired = statistics.stdev(b - a for a, b in zip(before, after, strict=True)) * scale
    error = margin_of_difference(blocks_of(before), blocks_of(after))
    assert error == pytest.approx(paired, rel=1e-3)
    assert margin(blocks_of(before[:4])) is None


def test_intervals_cover_the_truth_when_fills_come_in_alike_bursts():
    rng, covered = random.Random(1), 0
    for _ in range(200):
        gains = [gain for _ in range(40) for gain in [rng.randint(-99, 99)] * 5]
        blocks = blocks_of(gains, SECOND)
        covered += abs(statistics.mean(gains)) <= margin(blocks)
    assert 176 <= covered <= 198  # taking the fills as independent would cover about 125
