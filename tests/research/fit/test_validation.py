"""`slackwater fit`."""

import json

import numpy as np
import pytest
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from slackwater import models
from slackwater.errors import InputError
from slackwater.messages import Quote, SetSettings
from slackwater.research.fit import trees, validation
from slackwater.research.fit.samples import collect
from slackwater.research.studies.signal_report import score
from slackwater.research.synthetic import generate
from slackwater.times import HOUR, SECOND
from tests.research.studies.tapes import quote, text
from tests.structs import Signals
from tests.support import run_cli


def day(number, count=4000):
    messages = generate(count, seed=number, mix="full")
    return [replace(m, time=m.time + number * 24 * HOUR) for m in messages if type(m) is Quote]


@pytest.fixture(scope="module")
def days():
    return [day(0), day(1)]


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    """On so few rows, more threads only spin."""
    with threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "1")
        yield


def fit(quotes, precision=0.7):
    return validation.fit(quotes, {}, precision, 5, 0, lambda _: None)


@pytest.fixture(scope="module")
def fitted(days, one_thread):
    return fit(days[0] + days[1])


def test_each_update_is_labelled_by_its_sides_next_move():
    bids = [(0, "20.00"), (1, "20.01"), (1000, "20.01"), (2000, "20.01"), (2001, "19.99")]
    [one], _ = collect([quote(us, "XNYS", bid, "20.05", 100 + us) for us, bid in bids], {})
    assert one.next_move.T.tolist() == [[1, -1, -1, -1, 0], [0] * 5]
    assert one.warnings[:, 0].tolist() == [0, 0, 2, 2, 0]


def test_no_feature_depends_on_a_later_quote(days):
    [whole], _ = collect(days[0][:600], {})
    [start], _ = collect(days[0][:300], {})
    assert start.two_sided.sum() > 200
    assert (whole.features[: len(start.features)] == start.features).all()


def test_training_leaves_out_what_a_held_out_move_would_label():
    bids = [(0, "20.00"), (1, "20.01"), (1000, "20.01"), (2000, "19.99"), (3000, "19.98")]
    [one], _ = collect([quote(us, "XNYS", bid, "20.05", 100 + us) for us, bid in bids], {})
    fold = (one.times_ns[3], one.times_ns[4])
    assert validation._outside(fold, one)[:4, 0].tolist() == [True, False, False, False]


def test_training_sees_the_scores_of_the_live_signals(days):
    [one], _ = collect(days[0], {})
    model = trees.grow([one], [np.ones(one.moves.shape, bool)], 5, 0)
    signals = Signals()
    signals.take_readings()
    signals.process([SetSettings({"instability_model": model.text()}, 1), *days[0]], 1)
    live = np.array([r.score for r in signals.take_readings() if r.is_update]).reshape(-1, 2)
    assert (trees.scores(model, one.features[one.two_sided, 0]) == live[one.two_sided, 0]).all()


def test_a_days_figures_are_those_of_a_model_that_never_saw_it(days, fitted):
    model, result = fitted
    [first], _ = collect(days[0], {})
    unseen = trees.grow([first], [np.ones(first.moves.shape, bool)], 5, 0)
    setting = replace(unseen, threshold=model.threshold).text()
    fold = result["folds"][1]
    assert fold["held_out"] == "2026-01-06"
    for name, changes in (("fitted", {"instability_model": setting}), ("rules", {})):
        figures = score(days[1], changes)["instability"]
        assert fold[name] == {key: figures[key] for key in fold[name]}
    assert result["fitted"]["precision"] >= 0.7
    assert result["fitted"]["coverage"] > 0.3


def test_a_lone_day_is_held_out_in_stretches(days):
    slow = [replace(q, time=q.time + n // 400 * 300 * SECOND) for n, q in enumerate(days[0])]
    result = fit(slow, 0.5)[1]
    assert [fold["held_out"][:3] for fold in result["folds"]] == ["10:"] * 4
    assert sum(fold["adverse_moves"] for fold in result["folds"]) == result["adverse_moves"]


def test_what_cannot_be_fitted_is_refused_with_its_cause(days):
    for quotes, precision, cause in (
        ([], 0.7, "no venue quotes"),
        (days[0], 0.7, "too little to hold any out"),
        (days[0][:50] + days[1][:50], 0.7, "too little to train on"),
        (days[0] + days[1], 1, "no threshold gives a precision of 100.0%"),
    ):
        with pytest.raises(InputError, match=cause):
            fit(quotes, precision)


def test_the_command_writes_a_model_that_ignores_symbols_names(days, fitted, tmp_path):
    path, page = tmp_path / "mine.json", tmp_path / "fit.html"
    renamed = [replace(message, symbol="OTHER") for message in days[0] + days[1]]
    flags = ("--trees", "5", "--name", "mine", "--output", path, "--html", page, "--json")
    printed = json.loads(run_cli("fit", "-", *flags, input=text(renamed)).stdout)
    model, result = fitted
    assert (models.read(path), printed) == (replace(model, name="mine"), result)
    assert "Coverage against precision" in page.read_text()
