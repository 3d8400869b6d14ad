"""Scores both flags, and each rule as if it were the only one, against the Signal best prices.

A move is adverse when the bid falls or the offer rises. A flag covers a move only if it was on
before the Update that made the move, and it is judged by the first move after it came on. A
symbol's day is observed from its first Update to its last reading. Flags set by hand play no part.
"""
# Compiled with mypyc.

from collections.abc import Iterable
from typing import Final

from mypy_extensions import i64

from slackwater.errors import InputError
from slackwater.messages import Message, SetSettings, SetSymbol
from slackwater.models import Model, model_of
from slackwater.records.decoder import message_of
from slackwater.records.layouts import GENERAL, QUOTE, SEQUENCED_QUOTE
from slackwater.records.names import NameIndex
from slackwater.records.reader import RecordReader
from slackwater.records.runs import as_runs
from slackwater.records.writer import RecordWriter
from slackwater.research.studies.quotes import TimeResolution
from slackwater.research.studies.signal_curve import (
    Curve,
    CurveFollower,
    Predictor,
    PredictorCounts,
)
from slackwater.settings import Settings
from slackwater.signals import imbalance, instability_rules
from slackwater.signals.core import Signals
from slackwater.signals.evaluator import Evaluator
from slackwater.signals.parameters import signal_exchanges
from slackwater.signals.symbol import Reading
from slackwater.times import MICROSECOND, next_midnight

# What is scored: a signal and a rule, or "" for the flag itself. A rule has its bid's name.
PREDICTORS: Final[list[tuple[str, str]]] = [
    *[("instability", rule) for rule in ("", *instability_rules.NAMES["bid"])],
    *[("imbalance", rule) for rule in ("", *imbalance.NAMES)],
]
INSTABILITY: Final = 0
IMBALANCE: Final[i64] = PREDICTORS.index(("imbalance", ""))
_CURVE_STEPS: Final = range(-8, 9)  # from a model's threshold, in quarters of a unit of log-odds
# The nine rules have no one threshold. Their curve is one point, with a determination as a score.
_RULES_AS_MODEL: Final = Model(1, "rules", 0, gap_us=0)


class Score:
    """The moves and every predictor's counts, for one side of a symbol or for several added up."""

    def __init__(self) -> None:
        self.updates = 0
        self.moves = 0
        self.adverse_moves = 0
        self.foreseeable_moves = 0  # adverse ones with an Update in the flag's span before them
        self.observed_ns = 0
        self.counts = [PredictorCounts() for _ in PREDICTORS]

    def add(self, other: "Score") -> None:
        """Adds another score to this one."""
        self.updates += other.updates
        self.moves += other.moves
        self.adverse_moves += other.adverse_moves
        self.foreseeable_moves += other.foreseeable_moves
        self.observed_ns += other.observed_ns
        for count, more in zip(self.counts, other.counts, strict=True):
            count.add(more)


class _SideScorer:
    """Scores every predictor on one side of one symbol for one day, from the signals' readings."""

    def __init__(self, score: Score, now_ns: int) -> None:
        self.score = score
        self.predictors = [Predictor(count) for count in score.counts]
        self.read_ns: i64 = now_ns
        self.updated_ns: i64 = 0
        self._imbalance_rules: i64 = 0  # at the last reading
        self._unstable_until_ns: i64 = 0  # none of instability's predictors is on after this

    def take(self, reading: Reading, lasts_ns: i64, gap_ns: i64) -> None:
        now_ns, score = reading.time_ns, self.score
        predictors = self.predictors
        score.observed_ns += now_ns - self.read_ns
        first = i64(INSTABILITY) if self._unstable_until_ns > self.read_ns else IMBALANCE
        end = i64(len(predictors)) if self._imbalance_rules else IMBALANCE
        for index in range(first, end):
            predictor = predictors[index]
            if predictor.until_ns > self.read_ns:
                predictor.count.on_ns += min(predictor.until_ns, now_ns) - self.read_ns
        self.read_ns = now_ns

        score.updates += reading.is_update
        if reading.move:
            score.moves += 1
            score.adverse_moves += reading.move < 0
            score.foreseeable_moves += reading.move < 0 and now_ns - self.updated_ns < lasts_ns
            for predictor in predictors:
                predictor.judge(reading.move < 0, now_ns)
        if reading.is_update:
            self.updated_ns = now_ns

        if reading.ended:
            predictors[INSTABILITY].switch_off()
        if reading.determined or reading.active_rules:
            self._unstable_until_ns = now_ns + lasts_ns
        if reading.determined:
            predictors[INSTABILITY].switch_on(now_ns, now_ns + lasts_ns)
        if reading.active_rules:
            for place in range(IMBALANCE - INSTABILITY - 1):
                predictor = predictors[INSTABILITY + 1 + place]
                if reading.active_rules >> place & 1 and now_ns - predictor.renewed_ns >= gap_ns:
                    predictor.switch_on(now_ns, now_ns + lasts_ns)
        if (rules := reading.imbalance_rules) != self._imbalance_rules:
            self._imbalance_rules = rules
            predictors[IMBALANCE].follow(rules != 0, now_ns)
            for place in range(len(imbalance.NAMES)):
                predictors[IMBALANCE + 1 + place].follow(rules >> place & 1 != 0, now_ns)


class Tally:
    """What a `Scorer` has counted. Tallies of different symbols or days add up."""

    def __init__(self) -> None:
        self.settings = Settings()
        self.quotes = 0
        self.venues: set[str] = set()  # the Signal Exchanges that quoted
        self.resolution = TimeResolution()
        self.scores: dict[tuple[str, str], Score] = {}  # by symbol and side
        self.curve = Curve()

    def add(self, other: "Tally") -> None:
        """Adds another tally, made with the same settings, to this one."""
        if other.quotes:
            self.settings = other.settings
        self.quotes += other.quotes
        self.venues |= other.venues
        self.resolution.add_all(other.resolution)
        for key, score in other.scores.items():
            self.scores.setdefault(key, Score()).add(score)
        self.curve.add(other.curve)


class _SymbolScorer:
    """Scores both sides of one symbol for one day."""

    def __init__(self, symbol: str, tally: Tally, evaluator: Evaluator, now_ns: int) -> None:
        settings = tally.settings
        self.day_end_ns = next_midnight(now_ns)
        self.lasts_ns: int = settings.instability_us * MICROSECOND
        self.gap_ns: int = settings.determination_gap_us * MICROSECOND
        self.bid = _SideScorer(tally.scores.setdefault((symbol, "bid"), Score()), now_ns)
        self.ask = _SideScorer(tally.scores.setdefault((symbol, "ask"), Score()), now_ns)
        self.follower = CurveFollower(tally.curve, evaluator, self.lasts_ns)

    def take(self, bid: Reading, ask: Reading, by_model: bool) -> None:
        follower = self.follower
        self.bid.take(bid, self.lasts_ns, self.gap_ns)
        self.ask.take(ask, self.lasts_ns, self.gap_ns)
        self._follow_price(bid, True)
        self._follow_price(ask, False)
        if not bid.is_update:
            return
        if by_model:
            follower.note_scores(bid.score, ask.score, bid.time_ns)
        else:
            follower.note_scores(int(bid.determined), int(ask.determined), bid.time_ns)

    def _follow_price(self, reading: Reading, is_bid: bool) -> None:
        if reading.move:
            self.follower.note_move(is_bid, reading.move < 0, reading.time_ns)
        if reading.repriced:
            self.follower.note_new_price(is_bid)


class Scorer:
    """Runs the exchange's own signals over a tape, and scores them.

    Attributes:
        tally: The counts so far.
        end_ns: The time of the last message that mattered.
        read_ns: The time of the last Update, or of the last timer that followed one.
    """

    def __init__(self) -> None:
        self.tally = Tally()
        self.end_ns: i64 = 0
        self.read_ns: i64 = 0
        self._batch = RecordWriter()
        self._shares: NameIndex[int] = NameIndex()  # by symbol
        self._counts: NameIndex[bool] = NameIndex()  # whether a venue is a Signal Exchange
        self._signals = Signals()
        self._signals.take_readings()
        self._symbols: dict[str, _SymbolScorer] = {}
        self._evaluator = Evaluator(_RULES_AS_MODEL, 0)
        self._by_model = False
        self._exchanges = signal_exchanges(self.tally.settings)
        self.tally.curve.thresholds = [0]

    def run(self, messages: Iterable[Message | bytes], share: int = 0, shares: int = 1) -> None:
        """Scores a tape, as `read_runs` gives it. Only its quotes, listings and settings matter.

        With `shares`, the symbols are dealt out in turn as they first quote, and only those of
        this `share` are scored.
        """
        for run in as_runs(messages):
            record = RecordReader(run)
            start: i64 = 0  # of the quotes that are wanted, and not yet in the batch
            count: i64 = 0
            while record.next():
                if record.type in (QUOTE, SEQUENCED_QUOTE) and self._take_quote(
                    record, shares == 1 or self._deal(record, shares) == share
                ):
                    count += 1
                    continue
                if count:
                    self._batch.extend(run[start : record.at], count)
                start, count = record.end, 0
                if record.type == GENERAL:
                    self._take_other(record)
            self._batch.extend(run[start:], count)
            self._process(self.end_ns)

    def _deal(self, quote: RecordReader, shares: int) -> int:
        share = self._shares.get(quote.data, quote.symbol_at, quote.user_at)
        if share is None:
            share = len(self._shares.values) % shares
            self._shares.put(quote.data, quote.symbol_at, quote.user_at, share)
        return share

    def _take_quote(self, quote: RecordReader, is_ours: bool) -> bool:
        """Counts a quote, and returns whether the signals are to get it."""
        tally = self.tally
        counts = self._counts.get(quote.data, quote.id_at, quote.tail_at)
        if counts is None:
            counts = quote.id in self._exchanges
            if is_ours:
                self._counts.put(quote.data, quote.id_at, quote.tail_at, counts)
                if counts:
                    tally.venues.add(self._exchanges[quote.id])
        if counts:
            self.end_ns = quote.time
        if is_ours:
            tally.quotes += 1
            if counts:
                tally.resolution.add(quote.time)
        return counts and is_ours

    def _take_other(self, record: RecordReader) -> None:
        message = message_of(record)
        if isinstance(message, (SetSymbol, SetSettings)):
            self.end_ns = record.time
            self._batch.copy(record)
            if isinstance(message, SetSettings):
                self._process(self.end_ns)

    def finish_day(self) -> None:
        """Runs the timers that are left, as a later day's quotes would."""
        self._process(next_midnight(self.end_ns))

    def _process(self, until_ns: int) -> None:
        self._signals.process(self._batch.take(), until_ns)
        readings = self._signals.take_readings()
        for place in range(0, len(readings), 2):
            bid = readings[place]
            self.read_ns = bid.time_ns
            symbol = self._symbols.get(bid.symbol)
            if symbol is None or bid.time_ns >= symbol.day_end_ns:
                symbol = _SymbolScorer(bid.symbol, self.tally, self._evaluator, bid.time_ns)
                self._symbols[bid.symbol] = symbol
            symbol.take(bid, readings[place + 1], self._by_model)
        if self._signals.settings is not self.tally.settings:
            self._configure(self._signals.settings)

    def _configure(self, settings: Settings) -> None:
        tally = self.tally
        if tally.scores and settings.instability_model != tally.settings.instability_model:
            raise InputError("`instability_model` must be set before any quote")
        if settings.differs_beyond_rules(tally.settings):
            self._symbols.clear()
        tally.settings = settings
        self._exchanges = signal_exchanges(settings)
        self._counts.clear()
        model = model_of(settings.instability_model)
        self._by_model = model is not None
        self._evaluator = Evaluator(model or _RULES_AS_MODEL, settings.determination_gap_us)
        tally.curve.thresholds = (
            [model.threshold + step * model.scale // 4 for step in _CURVE_STEPS] if model else [0]
        )
