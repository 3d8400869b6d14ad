"""What a model learns from: each Update's features, as the signals compute them, and what followed.

Every array has a row for each Update of one symbol's day, and a column for the bid and the offer.
"""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from slackwater import models
from slackwater.messages import Message, Quote, SetSettings, SetSymbol, SettingValue
from slackwater.models import FEATURES, Model
from slackwater.records.writer import encode
from slackwater.research.simulator import batches
from slackwater.research.studies.overrides import overriding
from slackwater.research.studies.signal_score import Scorer, Tally
from slackwater.signals.core import Signals
from slackwater.signals.symbol import Reading
from slackwater.times import MICROSECOND, next_midnight

# This makes the signals compute every feature, and never makes a determination.
_PROBE: Final = Model(1, "probe", 0, weights=dict.fromkeys(FEATURES, 0))
_NO_FEATURES: Final = [0] * len(FEATURES)


@dataclass
class SymbolDay:
    """One symbol's Updates on one day.

    Attributes:
        two_sided: For each Update, whether it has features.
        next_move: -1 if that side's next move is adverse, 1 if it is not, and 0 if none follows.
        next_move_ns: The time of that move.
        warnings: If that move is adverse and comes within the flag's span, how many Updates did
            so before it. Otherwise 0.
    """

    day_end_ns: int
    times_ns: NDArray[np.int64]
    moves: NDArray[np.int8]
    two_sided: NDArray[np.bool_]
    features: NDArray[np.int32]
    next_move: NDArray[np.int8]
    next_move_ns: NDArray[np.int64]
    warnings: NDArray[np.int32]


class _Recorder:
    """Gathers one symbol's readings for one day."""

    def __init__(self, now_ns: int) -> None:
        self.day_end_ns = next_midnight(now_ns)
        self._times_ns, self._moves, self._features = array("q"), array("b"), array("i")

    def take(self, reading: Reading) -> None:
        self._times_ns.append(reading.time_ns)
        self._moves.append(reading.move)
        self._features.fromlist(reading.features or _NO_FEATURES)

    def labelled(self, lasts_ns: int) -> SymbolDay:
        times_ns = np.frombuffer(self._times_ns, np.int64)[::2]
        moves = np.frombuffer(self._moves, np.int8).reshape(-1, 2)
        features = np.frombuffer(self._features, np.int32).reshape(-1, 2, len(FEATURES))
        next_move, next_move_ns = np.zeros_like(moves), np.zeros(moves.shape, np.int64)
        warnings = np.zeros(moves.shape, np.int32)
        for side in (0, 1):
            moved = np.flatnonzero(moves[:, side])
            judged = np.arange(moved[-1] if len(moved) else 0)
            following = moved[np.searchsorted(moved, judged, "right")]
            next_move[judged, side] = moves[following, side]
            next_move_ns[judged, side] = times_ns[following]
            warns = (moves[following, side] < 0) & (
                times_ns[following] - times_ns[judged] < lasts_ns
            )
            warnings[judged[warns], side] = np.bincount(following[warns])[following[warns]]
        two_sided = features[:, 0, FEATURES.index("venues")] > 0
        return SymbolDay(
            self.day_end_ns, times_ns, moves, two_sided, features, next_move, next_move_ns, warnings
        )


def collect(
    messages: Iterable[Message], changes: dict[str, SettingValue]
) -> tuple[list[SymbolDay], Tally]:
    """Reads a tape once. Returns its symbols' days, and the nine rules' tally for comparison."""
    signals, rules = Signals(), Scorer()
    signals.take_readings(with_features=True)
    recorders: list[_Recorder] = []
    current: dict[str, _Recorder] = {}
    tape = overriding(messages, changes | {"signals": True, models.SETTING: models.RULES})
    for batch in batches(m for m in tape if isinstance(m, Quote | SetSymbol | SetSettings)):
        if not batch:
            continue
        rules.run(batch)
        signals.process(encode(map(_probing, batch)), batch[-1].time)
        for reading in signals.take_readings(with_features=True):
            if not reading.is_update:
                continue
            recorder = current.get(reading.symbol)
            if recorder is None or reading.time_ns >= recorder.day_end_ns:
                recorder = current[reading.symbol] = _Recorder(reading.time_ns)
                recorders.append(recorder)
            recorder.take(reading)
    lasts_ns = signals.settings.instability_us * MICROSECOND
    return [recorder.labelled(lasts_ns) for recorder in recorders], rules.tally


def _probing(message: Message) -> Message:
    if isinstance(message, SetSettings):
        return SetSettings(message.values | {models.SETTING: _PROBE.text()}, message.time)
    return message
