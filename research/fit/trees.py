"""Grows boosted trees with scikit-learn, and writes them as a model of integers.

The trees learn whether a side's next move is adverse and comes within the flag's span. An alarm
before a move the other way costs more than one that is only early.
"""

from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import HistGradientBoostingClassifier  # type: ignore[import-untyped]

from slackwater.errors import InputError, SlackwaterError
from slackwater.models import FEATURES, Model, Node
from slackwater.research.fit.samples import SymbolDay

SCALE: Final = 1000
MIN_WARNINGS: Final = 100

_BINS: Final = 62
_WRONG_WAY_COST: Final = 3
_SHARING: Final = 0.85  # the n warnings of one move each weigh n to the minus this
_CALM_PER_WARNING: Final = 4  # rows that are sampled
_MAX_WARNINGS: Final = 200_000
_SLACK_QUANTILE: Final = 0.98
_BOOSTING: Final = {
    "learning_rate": 0.2,
    "max_depth": 6,
    "max_leaf_nodes": 24,
    "min_samples_leaf": 100,
    "l2_regularization": 50,
    "max_features": 0.3,
    "early_stopping": False,
}


@dataclass
class _Sample:
    """Weighted rows of features, and whether each warns of an adverse move."""

    features: NDArray[np.int32]
    warns: NDArray[np.bool_]
    weights: NDArray[np.float64]


def grow(days: list[SymbolDay], rows: list[NDArray[np.bool_]], trees: int, seed: int) -> Model:
    """Trains on the chosen rows of each day. The threshold is the median score of a warning.

    Raises:
        InputError: There is too little to learn from.
    """
    sample = _draw(days, rows, np.random.default_rng(seed))
    shares = np.linspace(0, 1, _BINS + 1)[1:-1]
    cuts = [np.unique(np.quantile(column, shares, method="lower")) for column in sample.features.T]
    binned = np.column_stack(
        [np.searchsorted(cut, column) for cut, column in zip(cuts, sample.features.T, strict=True)]
    )
    booster = HistGradientBoostingClassifier(max_iter=trees, random_state=seed, **_BOOSTING)
    booster.fit(binned, sample.warns, sample.weights)

    # scikit-learn has no public view of these trees, so the copy is checked against its scores.
    nodes = [_node(tree.nodes, 0, cuts) for (tree,) in booster._predictors]
    bias = round(booster._baseline_prediction.item() * SCALE)
    columns = np.ascontiguousarray(sample.features.T)
    totals = bias + np.cumsum([_leaves(node, columns) for node in nodes], axis=0, dtype=np.int32)
    if np.abs(totals[-1] - booster.decision_function(binned) * SCALE).max() > trees + 1:
        raise SlackwaterError("this version of scikit-learn stores its trees in an unknown way")

    threshold = int(np.quantile(totals[-1][sample.warns], 0.5, method="lower"))
    close = totals[:, np.abs(totals[-1] - threshold) <= SCALE]
    slack = np.quantile(close[-1] - close, _SLACK_QUANTILE, axis=1).clip(0).astype(int)
    return Model(1, "fitted", threshold, SCALE, bias, trees=nodes, slack=slack.tolist())


def scores(model: Model, features: NDArray[np.int32]) -> NDArray[np.int64]:
    """Scores rows of features with a model from `grow`, exactly as the signals would."""
    columns = np.ascontiguousarray(features.T)
    total = np.full(len(features), model.bias, np.int64)
    most = np.full(len(features), np.iinfo(np.int64).max)
    for tree, slack in zip(model.trees, model.slack, strict=True):
        total += _leaves(tree, columns)
        np.minimum(most, total + slack, out=most)
    np.minimum(most, total, out=most)
    return most


def _draw(
    days: list[SymbolDay], rows: list[NDArray[np.bool_]], rng: np.random.Generator
) -> _Sample:
    """Samples the rows, most of which are calm, and weighs each for those that it stands for."""
    usable = [
        chosen & day.two_sided[:, None] & (day.next_move != 0)
        for day, chosen in zip(days, rows, strict=True)
    ]
    counts = np.concatenate([day.warnings[mask] for day, mask in zip(days, usable, strict=True)])
    warnings, calm = np.count_nonzero(counts), np.count_nonzero(counts == 0)
    if min(warnings, calm) < MIN_WARNINGS:
        raise InputError(
            f"too little to train on: {warnings:,} Updates come just before an adverse move and "
            f"{calm:,} do not, where {MIN_WARNINGS} of each are needed"
        )
    warning_rate = min(1, _MAX_WARNINGS / warnings)
    calm_rate = min(1, _CALM_PER_WARNING * warning_rate * warnings / calm)
    features, warns, weights = [], [], []
    for day, mask in zip(days, usable, strict=True):
        rate = np.where(day.warnings > 0, warning_rate, calm_rate)
        drawn = mask & (rng.random(mask.shape) < rate)
        cost = np.where(day.next_move[drawn] > 0, _WRONG_WAY_COST, 1)
        features.append(day.features[drawn])
        warns.append(day.warnings[drawn] > 0)
        weights.append(cost * np.maximum(day.warnings[drawn], 1) ** -_SHARING / rate[drawn])
    return _Sample(np.concatenate(features), np.concatenate(warns), np.concatenate(weights))


def _node(nodes: Any, place: int, cuts: list[NDArray[np.int32]]) -> Node:
    node = nodes[place]
    if node["is_leaf"]:
        return round(float(node["value"]) * SCALE)
    feature = node["feature_idx"]
    cut = int(cuts[feature][int(node["num_threshold"])])
    low, high = _node(nodes, node["left"], cuts), _node(nodes, node["right"], cuts)
    return [FEATURES[feature], cut, low, high]


def _leaves(tree: Node, columns: NDArray[np.int32]) -> NDArray[np.int32]:
    """Returns the value of the leaf that each row reaches."""
    values = np.empty(columns.shape[1], np.int32)
    stack = [(tree, np.arange(len(values)))]
    while stack:
        node, rows = stack.pop()
        if isinstance(node, int):
            values[rows] = node
        else:
            name, cut, low, high = node
            is_over = columns[FEATURES.index(name)][rows] > cut
            stack += [(low, rows[~is_over]), (high, rows[is_over])]
    return values
