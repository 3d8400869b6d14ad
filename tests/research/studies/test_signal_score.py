"""`slackwater signals`."""

import json
from typing import get_args

import pytest
from msgspec.structs import replace

from slackwater.errors import InputError
from slackwater.messages import Quote, SetSettings, SetSignal, SignalKind
from slackwater.models import model_of
from slackwater.research.studies.overrides import parse_changes
from slackwater.research.studies.signal_report import as_page, as_text, score
from slackwater.research.synthetic import generate
from slackwater.settings import SIGNAL_EXCHANGES, Settings
from slackwater.times import MILLISECOND
from tests.research.studies.tapes import order, quote, text, when
from tests.structs import Signals
from tests.support import run_cli, shared

DAY_US = 86_400_000_000


def crumble(us=0):
    """The bid is flagged, and falls 500 us later; a second later it falls with no warning."""
    return [
        quote(us + 1, "BATS", "20.00", "20.05"),
        quote(us + 1, "XNYS", "20.00", "20.05"),
        quote(us + 500_001, "BATS", "19.90", "20.05"),
        quote(us + 500_501, "XNYS", "19.99", "20.05"),
        quote(us + 2_000_001, "XNYS", "19.98", "20.05"),
    ]


def test_a_score_worked_out_from_the_definitions():
    result = score(crumble(), {})
    assert (result["moves"], result["adverse_moves"], result["base_rate"]) == (2, 2, 1.0)
    for rates in (result["instability"], result["instability"]["rules"]["DB3"]):
        assert (rates["coverage"], rates["precision"], rates["came_on"]) == (0.5, 1.0, 1)
        assert rates["time_on"] == 0.002 / (2 * 2.0)
    assert result["instability"]["rules"]["DB1"]["precision"] is None
    assert [n for n in result["instability"]["notice"] if n["moves"]] == [
        {"from_us": 350, "moves": 1}
    ]
    assert result["sides"]["ask"]["moves"] == 0


@pytest.mark.parametrize(("late_us", "within", "ceiling"), [(1499, 1.0, 0.5), (1500, 0.0, 0.0)])
def test_a_move_after_the_flags_span_is_right_but_not_within_it(late_us, within, ceiling):
    tape = crumble()
    tape[3].time += late_us * 1000
    rates = score(tape, {})["instability"]
    assert rates["precision"] == 1.0
    assert (rates["within_precision"], rates["coverage_ceiling"]) == (within, ceiling)


@pytest.mark.parametrize("name", ["logistic_2018", "fitted"])
def test_a_point_of_the_curve_is_the_score_at_that_threshold(name):
    quotes = [message for message in generate(3000, mix="full") if isinstance(message, Quote)]
    result = score(quotes, {"instability_model": name})
    assert "Coverage against precision" in as_page(result, [])
    curve = result["instability"]["curve"]
    assert curve[2]["came_on"] != curve[8]["came_on"] > 5
    for point in (curve[2], curve[8]):
        model = replace(model_of(name), threshold=point["threshold"])
        rates = score(quotes, {"instability_model": model.text()})["instability"]
        assert point == {key: rates[key] for key in point}


def test_intervals_come_from_how_blocks_of_time_differ():
    def rates(blocks, is_late):
        tape = []
        for block in range(blocks):
            tape += crumble(block * 300_000_000)
            tape[-2].time += is_late(block) * 10 * MILLISECOND
        return score(tape, {"activation_decay": 1})["instability"]

    assert rates(9, lambda _: False)["coverage_interval"] is None
    assert rates(40, lambda _: False)["coverage_interval"] == [0.5, 0.5]
    # A block's coverage is 0 or 0.5, so the standard error is 0.25 / sqrt(40).
    halves = rates(40, lambda block: block % 2)["coverage_interval"]
    assert halves == pytest.approx([0.25 - 0.077, 0.25 + 0.077], abs=0.02)


def test_a_flag_raised_by_a_move_does_not_cover_it():
    result = score(crumble(), {"fb2_threshold": 0.0, "db3_departures": 9})
    assert result["instability"]["covered"] == 0
    assert (result["instability"]["came_on"], result["instability"]["judged"]) == (2, 1)


def test_nights_are_not_watched_and_a_tapes_own_switches_are_ignored():
    held = SetSignal("ABC", "instability", "ask", True, when(0))
    two = score([SetSettings({"signals": False}, when(0)), held, *crumble(), *crumble(DAY_US)], {})
    assert two["seconds"] == 4.1  # the first day goes on until its last Update has aged out
    assert two["instability"]["time_on"] == pytest.approx(2 * 0.002 / (2 * 4.1))


@pytest.mark.parametrize(
    ("kind", "model"),
    [("imbalance", "rules"), ("instability", "rules"), ("instability", "logistic_2018")],
)
def test_the_score_is_that_of_the_flags_that_the_exchange_gets(kind, model):
    changes = {"instability_model": model}
    quotes = [message for message in generate(8000, mix="full") if isinstance(message, Quote)]
    signals, venues, on, waiting = (
        Signals(Settings().changed(changes)),
        {},
        {},
        {"bid": 0, "ask": 0},
    )
    covered = came_on = right = 0

    def best(side):
        return max(getattr(q, side) * (1 if side == "bid" else -1) for q in venues.values())

    def follow(flags):
        nonlocal came_on
        for signal in (flag.signal for flag in flags if flag.signal.kind == kind):
            if signal.on and not on.get(signal.side):
                came_on += 1
                waiting[signal.side] += 1
            on[signal.side] = signal.on

    for message in quotes:
        follow(signals.process([], message.time))
        before = {side: best(side) for side in waiting} if venues else {}
        venues[message.venue] = message
        for side, price in before.items():
            if best(side) < price:
                covered += on.get(side, False)
                right += waiting[side]
            if best(side) != price:
                waiting[side] = 0
        follow(signals.process([message], message.time))
    rates = score(quotes, changes)[kind]
    assert (rates["covered"], rates["came_on"], rates["right"]) == (covered, came_on, right)
    assert covered > 20


def test_millisecond_times_get_a_warning():
    quotes = [message for message in generate(2000, mix="full") if isinstance(message, Quote)]
    assert not any("coarse" in warning for warning in score(quotes, {})["warnings"])
    for message in quotes:
        message.time -= message.time % MILLISECOND
    result = run_cli("signals", "-", "--json", input=text(quotes))
    assert "too coarse for a 2 ms signal" in result.stderr
    assert json.loads(result.stdout)["resolution_ns"] == MILLISECOND


@pytest.mark.parametrize(
    ("tape", "why"),
    [
        ([order(0, "a", "buy", 100, "10.00")], "no venue quotes"),
        ([quote(0, "XCIS", "10.00", "10.01")], SIGNAL_EXCHANGES[0]),
        ([quote(DAY_US // 2, "XNYS", "10.00", "10.01")], "regular session"),
    ],
)
def test_with_nothing_to_score_it_says_why(tape, why):
    with pytest.raises(InputError, match=why):
        score(tape, {})


def test_the_table_and_the_page(tmp_path):
    tape, page = tmp_path / "<i>.jsonl", tmp_path / "score.html"
    tape.write_text(text([*crumble(), quote(3_000_000, "XNYS", "1", "2", symbol="<script>")]))
    table = run_cli("signals", tape, "--html", page).stdout
    assert ["instability", "50.0%", "100.0%", "0.05%", "1", "100.0%"] in map(
        str.split, table.splitlines()
    )
    html = page.read_text()
    assert html.count("<svg") == 4
    assert "reconstruction" in html
    assert all("order flow imbalance" in report for report in (table, html))
    assert "&lt;script&gt;" in html
    assert not any(markup in html for markup in ("<script", "<i>", "src=", "href=", "url("))


def test_the_page_never_overwrites_an_input(tmp_path):
    tape = tmp_path / "tape.jsonl"
    tape.write_text(text(crumble()))
    for target in (tape, tmp_path, tmp_path / "missing" / "score.html"):
        result = run_cli("signals", tape, "--html", target, check=False)
        assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert tape.read_text() == text(crumble())


def test_settings_on_the_command_line():
    given = ["signals=False", "schedule=always", "delta_venues=XNYS,BATS", "wide_skew=.5"]
    assert parse_changes(given) == {
        "signals": False,
        "schedule": "always",
        "delta_venues": ["XNYS", "BATS"],
        "wide_skew": 0.5,
    }
    for bad in ("signals", "bump=0", "speed_bump_us=-1", "speed_bump_us=soon", "seed="):
        with pytest.raises(InputError):
            parse_changes([bad])


def test_real_quotes_score_as_the_manual_says():
    path = shared("data/wrds_taq_AAPL_20180104_open.csv.gz")
    result = json.loads(run_cli("signals", path, "--json").stdout)
    figures = [result["instability"][key] for key in ("coverage", "precision", "time_on")]
    assert figures == pytest.approx([0.669, 0.658, 0.005], rel=0.005)
    assert result["warnings"] == []


def test_the_fitted_model_beats_the_rules_on_real_quotes_that_it_trained_on():
    path = shared("data/wrds_taq_AAPL_20180104_open.csv.gz")
    settings = '{"type": "settings", "instability_model": "fitted"}'
    result = run_cli("signals", "-", path, "--json", input=settings)
    rates = json.loads(result.stdout)["instability"]
    assert rates["coverage"] > 0.69 and rates["precision"] > 0.72


def test_every_kind_of_signal_is_scored_and_reported():
    result = score(generate(2000, mix="full"), {})
    labels = [line.split()[0] for line in as_text(result).splitlines() if "%" in line]
    assert set(get_args(SignalKind)) <= set(result) & set(labels)
