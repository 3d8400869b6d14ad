"""Scores both flags, and each rule as if it were the only one, against the Signal best prices.

A move is adverse when the bid falls or the offer rises. A flag covers a move only if it was on
before the Update that made the move, and it is judged by the first move after it came on. A
symbol's day is observed from its first Update to its last reading. Flags set by hand play no part.
"""
# Compiled with mypyc.

from collections.abc import Iterable
from typing import Final

from slackwater.messages import Message, Quote, SetSettings, SetSymbol
from slackwater.research.studies.quotes import TimeResolution
from slackwater.signals import imbalance, instability_rules
from slackwater.signals.core import Signals
from slackwater.signals.symbol import Reading
from slackwater.times import MICROSECOND, NEVER, next_midnight

# What is scored: a signal and a rule, or "" for the flag itself. A rule has its bid's name.
PREDICTORS: Final[list[tuple[str, str]]] = [
    *[("instability", rule) for rule in ("", *instability_rules.NAMES["bid"])],
    *[("imbalance", rule) for rule in ("", *imbalance.NAMES)],
]
INSTABILITY: Final = 0
IMBALANCE: Final[int] = PREDICTORS.index(("imbalance", ""))
NOTICE_EDGES_US: Final[tuple[int, ...]] = (1, 100, 350, 1_000, 2_000, 10_000, 100_000)
_BATCH_MESSAGES: Final = 256


class PredictorCounts:
    """How often one predictor, a flag or a single rule, came on and was right."""

    def __init__(self) -> None:
        self.covered = 0
        self.came_on = 0
        self.judged = 0  # times that it came on and a move followed
        self.right = 0
        self.on_ns = 0
        self.notice = [0] * (len(NOTICE_EDGES_US) + 1)  # covered moves, by how long it had been on

    def add(self, other: "PredictorCounts") -> None:
        """Adds another's counts to these."""
        self.covered += other.covered
        self.came_on += other.came_on
        self.judged += other.judged
        self.right += other.right
        self.on_ns += other.on_ns
        for place, moves in enumerate(other.notice):
            self.notice[place] += moves


class Score:
    """The moves and every predictor's counts, for one side of a symbol or for several added up."""

    def __init__(self) -> None:
        self.updates = 0
        self.moves = 0
        self.adverse_moves = 0
        self.observed_ns = 0
        self.counts = [PredictorCounts() for _ in PREDICTORS]

    def add(self, other: "Score") -> None:
        """Adds another score to this one."""
        self.updates += other.updates
        self.moves += other.moves
        self.adverse_moves += other.adverse_moves
        self.observed_ns += other.observed_ns
        for count, more in zip(self.counts, other.counts, strict=True):
            count.add(more)


class _Predictor:
    """Follows one flag or rule on one side for one day, and keeps its counts."""

    def __init__(self, count: PredictorCounts) -> None:
        self.count = count
        self.since_ns = 0
        self.until_ns = 0  # it is on before this
        self.renewed_ns = 0
        self.unjudged = 0

    def switch_on(self, now_ns: int, until_ns: int) -> None:
        if self.until_ns <= now_ns:
            self.since_ns = now_ns
            self.count.came_on += 1
            self.unjudged += 1
        self.until_ns = until_ns
        self.renewed_ns = now_ns

    def follow(self, on: bool, now_ns: int) -> None:
        if on:
            self.switch_on(now_ns, NEVER)
        else:
            self.until_ns = 0

    def judge(self, adverse: bool, now_ns: int) -> None:
        count = self.count
        count.judged += self.unjudged
        if adverse:
            count.right += self.unjudged
            if now_ns < self.until_ns:
                count.covered += 1
                notice_us = (now_ns - self.since_ns) // MICROSECOND
                count.notice[sum([notice_us >= edge for edge in NOTICE_EDGES_US])] += 1
        self.unjudged = 0


class _SideScorer:
    """Scores every predictor on one side of one symbol, from the signals' readings."""

    def __init__(self) -> None:
        self.score = Score()
        self.predictors: list[_Predictor] = []
        self.read_ns = 0
        self.day_end_ns = 0

    def take(self, reading: Reading, lasts_ns: int, gap_ns: int) -> None:
        now_ns, score = reading.time_ns, self.score
        if now_ns >= self.day_end_ns:
            self.day_end_ns = next_midnight(now_ns)
            self.predictors = [_Predictor(count) for count in score.counts]
            self.read_ns = now_ns
        predictors = self.predictors
        score.observed_ns += now_ns - self.read_ns
        for predictor in predictors:
            if predictor.until_ns > self.read_ns:
                predictor.count.on_ns += min(predictor.until_ns, now_ns) - self.read_ns
        self.read_ns = now_ns

        score.updates += reading.is_update
        if reading.move:
            score.moves += 1
            score.adverse_moves += reading.move < 0
            for predictor in predictors:
                predictor.judge(reading.move < 0, now_ns)

        if reading.determined:
            predictors[INSTABILITY].switch_on(now_ns, now_ns + lasts_ns)
        if reading.active_rules:
            for place, predictor in enumerate(predictors[INSTABILITY + 1 : IMBALANCE]):
                if reading.active_rules >> place & 1 and now_ns - predictor.renewed_ns >= gap_ns:
                    predictor.switch_on(now_ns, now_ns + lasts_ns)
        predictors[IMBALANCE].follow(reading.imbalance_rules != 0, now_ns)
        for place in range(len(imbalance.NAMES)):
            predictors[IMBALANCE + 1 + place].follow(
                reading.imbalance_rules >> place & 1 != 0, now_ns
            )


class Scorer:
    """Runs the exchange's own signals over a tape, and scores them."""

    def __init__(self) -> None:
        self.signals = Signals()
        self.signals.take_readings()
        self.resolution = TimeResolution()
        self.quotes = 0
        self.venues: set[str] = set()  # the Signal Exchanges that quoted
        self._sides: dict[tuple[str, str], _SideScorer] = {}

    def run(self, messages: Iterable[Message]) -> None:
        """Scores a whole tape. Only its quotes, round lots and settings matter."""
        batch: list[Message] = []
        signal_venues = self.signals.settings.signal_venues
        for message in messages:
            if type(message) is Quote:
                self.quotes += 1
                if message.venue not in signal_venues:
                    continue
                self.venues.add(message.venue)
                self.resolution.add(message.time)
            elif not isinstance(message, SetSymbol | SetSettings):
                continue
            batch.append(message)
            if len(batch) >= _BATCH_MESSAGES or type(message) is SetSettings:
                self._process(batch)
                batch = []
                signal_venues = self.signals.settings.signal_venues
        if batch:
            self._process(batch)

    def scores(self) -> dict[tuple[str, str], Score]:
        """Returns the scores by symbol and side."""
        return {key: self._sides[key].score for key in sorted(self._sides)}

    def _process(self, batch: list[Message]) -> None:
        self.signals.process(batch, batch[-1].time)
        settings = self.signals.settings
        lasts_ns = settings.instability_us * MICROSECOND
        gap_ns = settings.determination_gap_us * MICROSECOND
        for reading in self.signals.take_readings():
            key = (reading.symbol, reading.side)
            side = self._sides.get(key)
            if side is None:
                side = self._sides[key] = _SideScorer()
            side.take(reading, lasts_ns, gap_ns)
