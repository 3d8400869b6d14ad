"""Fits a model, and scores the method only on what it did not train on.

The days are split into folds, or a lone day into stretches. Each fold is scored by a model trained
on the others, and the threshold is picked from those scores. The model itself trains on all.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, Final

import numpy as np
from msgspec.structs import replace

from slackwater.errors import InputError
from slackwater.messages import Message, SettingValue
from slackwater.models import Model
from slackwater.research.fit import trees
from slackwater.research.fit.samples import SymbolDay, collect
from slackwater.research.studies import signal_intervals
from slackwater.research.studies.rendering import percent
from slackwater.research.studies.signal_curve import BLOCK_NS, Block, Curve, CurveFollower
from slackwater.research.studies.signal_report import require_updates
from slackwater.settings import Settings
from slackwater.signals.evaluator import NO_SCORE, Evaluator
from slackwater.times import MICROSECOND, format_time

_MAX_FOLDS: Final = 8
_STRETCHES: Final = 4
_MIN_JUDGED: Final = 30
_THRESHOLD_STEPS: Final = range(
    -50, 71
)  # twentieths of a unit of log-odds, from a warning's median

Fold = tuple[int, int]  # from one time until before another


def fit(
    messages: Iterable[Message],
    changes: dict[str, SettingValue],
    precision: float,
    tree_count: int,
    seed: int,
    tell: Callable[[str], None],
) -> tuple[Model, dict[str, Any]]:
    """Returns a model for the wanted precision, and the held-out figures as JSON.

    Raises:
        InputError: There is too little to train on, or no threshold gives that precision.
    """
    days, rules = collect(messages, changes)
    require_updates(rules)
    folds = _folds(days)
    tell("training on everything")
    model = trees.grow(days, [np.ones(day.moves.shape, bool) for day in days], tree_count, seed)
    thresholds = [model.threshold + step * trees.SCALE // 20 for step in _THRESHOLD_STEPS]
    curves, pooled = [], Curve()
    for fold in folds:
        tell(f"training without {_label(fold, days)}")
        trained = trees.grow(days, [_outside(fold, day) for day in days], tree_count, seed)
        curves.append(_held_out(trained, days, fold, thresholds, rules.settings))
        pooled.add(curves[-1])

    total, rules_total = pooled.total(), rules.curve.total()
    place = _best_place(total, precision)
    if place is None:
        best = max((c.right / c.judged for c in total.counts if c.judged >= _MIN_JUDGED), default=0)
        raise InputError(
            f"no threshold gives a precision of {percent(precision)} on what was held out: "
            f"the best is {percent(best)}"
        )
    points = signal_intervals.points(pooled)
    rules_point = signal_intervals.points(rules.curve)[0]
    matched = _best_place(total, rules_point["precision"] or 0)
    result = {
        "threshold": thresholds[place],
        "adverse_moves": rules_total.adverse_moves,
        "fitted": points[place],
        "rules": rules_point,
        "fitted_at_rules_precision": None if matched is None else points[matched],
        "folds": [
            {
                "held_out": _label(fold, days),
                "adverse_moves": curve.total().adverse_moves,
                "fitted": signal_intervals.rates(curve.total(), place),
                "rules": _rules_in(fold, rules.curve),
            }
            for fold, curve in zip(folds, curves, strict=True)
        ],
        "curve": points[place % 5 :: 5],
        "warnings": rules.resolution.warnings(rules.settings.instability_us * MICROSECOND),
    }
    return replace(model, threshold=thresholds[place]), result


def _folds(days: list[SymbolDay]) -> list[Fold]:
    """Splits time at midnights, or a lone day into stretches with equal numbers of Updates."""
    ends_ns = sorted({day.day_end_ns for day in days})
    first_ns = min(int(day.times_ns[0]) for day in days)
    if len(ends_ns) > 1:
        count = min(len(ends_ns), _MAX_FOLDS)
        edges = [ends_ns[len(ends_ns) * (n + 1) // count - 1] for n in range(count)]
        return list(pairwise([first_ns // BLOCK_NS * BLOCK_NS, *edges]))
    times_ns = np.sort(np.concatenate([day.times_ns for day in days]))
    starts_ns = {int(times_ns[len(times_ns) * n // _STRETCHES]) for n in range(_STRETCHES)}
    edges = sorted({start_ns // BLOCK_NS * BLOCK_NS for start_ns in starts_ns})
    if len(edges) < 2:
        raise InputError(
            "too little to hold any out: the quotes must span several five-minute blocks, or days"
        )
    return list(pairwise([*edges, ends_ns[0]]))


def _label(fold: Fold, days: list[SymbolDay]) -> str:
    times_ns = np.concatenate([day.times_ns[_inside(fold, day)] for day in days])
    first, last = format_time(int(times_ns.min())), format_time(int(times_ns.max()))
    if len({day.day_end_ns for day in days}) == 1:
        return f"{first[11:16]} to {last[11:16]}"
    return first[:10] if first[:10] == last[:10] else f"{first[:10]} to {last[:10]}"


def _inside(fold: Fold, day: SymbolDay) -> Any:
    return (day.times_ns >= fold[0]) & (day.times_ns < fold[1])


def _outside(fold: Fold, day: SymbolDay) -> Any:
    """Marks the rows that neither lie in a fold nor are judged by a move in it or beyond it."""
    return (day.next_move_ns < fold[0]) | (day.times_ns >= fold[1])[:, None]


def _held_out(
    model: Model, days: list[SymbolDay], fold: Fold, thresholds: list[int], settings: Settings
) -> Curve:
    curve = Curve()
    curve.thresholds = thresholds
    evaluator = Evaluator(model, settings.determination_gap_us)
    for day in days:
        rows = np.flatnonzero(_inside(fold, day))
        if not len(rows):
            continue
        scores = trees.scores(model, day.features[rows].reshape(2 * len(rows), -1)).reshape(-1, 2)
        scores[~day.two_sided[rows]] = NO_SCORE
        matters = (scores > thresholds[0]).any(axis=1) | day.moves[rows].any(axis=1)
        curve.block(int(day.times_ns[rows[0]]))  # even a fold with no move or alarm has counts
        rows = rows[matters]
        follower = CurveFollower(curve, evaluator, settings.instability_us * MICROSECOND)
        for now_ns, (bid_move, ask_move), (bid_score, ask_score) in zip(
            day.times_ns[rows].tolist(),
            day.moves[rows].tolist(),
            scores[matters].tolist(),
            strict=True,
        ):
            if bid_move:
                follower.note_move(True, bid_move < 0, now_ns)
            if ask_move:
                follower.note_move(False, ask_move < 0, now_ns)
            follower.note_scores(bid_score, ask_score, now_ns)
    return curve


def _best_place(total: Block, precision: float) -> int | None:
    """Returns the place of the threshold that covers most with at least this precision."""
    fitting = [
        (count.covered, place)
        for place, count in enumerate(total.counts)
        if count.judged >= _MIN_JUDGED and count.right >= precision * count.judged
    ]
    return max(fitting)[1] if fitting else None


def _rules_in(fold: Fold, rules: Curve) -> dict[str, Any]:
    total = Block()
    for number, block in rules.blocks.items():
        if fold[0] <= number * BLOCK_NS < fold[1]:
            total.add(block)
    return signal_intervals.rates(total, 0)
