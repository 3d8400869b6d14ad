"""A model laid out in flat arrays, so that scoring a side allocates nothing.

A tree is its nodes in preorder, one word each: the cut or the leaf's value, the distance to the
node taken when the feature is over the cut (0 for a leaf), and the feature's place.
"""
# Compiled with mypyc.

from typing import Any, Final

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.models import ALL_FEATURES, FEATURES, RETIRED_FEATURES, Model
from slackwater.times import MICROSECOND

NO_SCORE: Final[i64] = -8_000_000_000_000_000_000  # under every score
BID: Final = 1
ASK: Final = 2

_UNLIMITED: Final[i64] = 8_000_000_000_000_000_000
_NO_SLACK: Final = 1_000_000_000_000  # as much as all trees together can add, or more
_JUMP_SHIFT: Final[i64] = 8
_NUMBER_SHIFT: Final[i64] = 24


class Evaluator:
    """Scores features with one model, and says which scores make determinations."""

    def __init__(self, model: Model, gap_us: int) -> None:
        self.rules: bytes = model.name.encode()
        self.threshold: i64 = model.threshold
        self.gap_ns: int = (gap_us if model.gap_us is None else model.gap_us) * MICROSECOND
        self.one_side: bool = model.one_side
        self.ends_at_move: bool = model.ends_at_move
        names = model.features()
        self.reads_features = not names.isdisjoint(FEATURES)
        self.reads_retired_features = not names.isdisjoint(RETIRED_FEATURES)
        self._bias: i64 = model.bias
        self._places = vec[i64]([ALL_FEATURES.index(name) for name in model.weights])
        self._weights = vec[i64](list(model.weights.values()))
        self._slack = vec[i64](model.slack or [_NO_SLACK] * len(model.trees))
        roots: list[int] = []
        words: list[int] = []
        for tree in model.trees:
            roots.append(len(words))
            words += _flattened(tree)
        self._roots = vec[i64](roots)
        self._words = vec[i64](words)

    def score(self, values: vec[i64], floor: i64) -> i64:
        """Returns the score, or NO_SCORE as soon as it is sure to be at most `floor`."""
        total = self._bias
        for place in range(i64(len(self._weights))):
            total += self._weights[place] * values[self._places[place]]
        words, roots, slack = self._words, self._roots, self._slack
        most = _UNLIMITED
        for tree in range(i64(len(roots))):
            at = roots[tree]
            word = words[at]
            while jump := word >> _JUMP_SHIFT & 0xFFFF:
                at += jump if values[word & 0xFF] > word >> _NUMBER_SHIFT else i64(1)
                word = words[at]
            total += word >> _NUMBER_SHIFT
            if total + slack[tree] < most:
                most = total + slack[tree]
                if most <= floor:
                    return NO_SCORE
        return total if total < most else most

    def may_determine(self, own_ns: int, contra_ns: int, now_ns: int) -> bool:
        """True if the gap has passed, given the times of each side's last determination."""
        last_ns = contra_ns if self.one_side and contra_ns > own_ns else own_ns
        return now_ns - last_ns >= self.gap_ns

    def unstable_sides(self, bid_score: i64, ask_score: i64, threshold: i64) -> int:
        """Returns BID, ASK, both or 0. If only one side may be on, the higher score has it."""
        sides = (BID if bid_score > threshold else 0) | (ASK if ask_score > threshold else 0)
        if self.one_side and sides == BID | ASK:
            return ASK if ask_score > bid_score else BID
        return sides


def _flattened(node: Any) -> list[int]:
    if isinstance(node, int):
        return [_word(node, 0, 0)]
    name, cut, low, high = node
    low_words = _flattened(low)
    return [_word(cut, 1 + len(low_words), ALL_FEATURES.index(name)), *low_words, *_flattened(high)]


def _word(number: i64, jump: i64, place: i64) -> int:
    return number * (1 << _NUMBER_SHIFT) + (jump << _JUMP_SHIFT) + place
