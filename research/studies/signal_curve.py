"""How a predictor is judged, and a model's coverage and precision at each of many thresholds.

A curve keeps its counts by block of time, so that blocks can be drawn again for an interval.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.signals.evaluator import ASK, BID, NO_SCORE, Evaluator
from slackwater.signals.quotes import LONG_AGO
from slackwater.times import MICROSECOND, NEVER, SECOND

NOTICE_EDGES_US: Final[tuple[int, ...]] = (1, 100, 350, 1_000, 2_000, 10_000, 100_000)
BLOCK_NS: Final = 300 * SECOND


class PredictorCounts:
    """How often one predictor, a flag or a single rule, came on and was right."""

    def __init__(self) -> None:
        self.covered = 0
        self.came_on = 0
        self.judged = 0  # times that it came on and a move followed
        self.right = 0
        self.right_within = 0  # times that it came on and an adverse move followed in its span
        self.on_ns: i64 = 0
        self.notice = [0] * (len(NOTICE_EDGES_US) + 1)  # covered moves, by how long it had been on

    def add(self, other: "PredictorCounts") -> None:
        """Adds another's counts to these."""
        self.covered += other.covered
        self.came_on += other.came_on
        self.judged += other.judged
        self.right += other.right
        self.right_within += other.right_within
        self.on_ns += other.on_ns
        for place, moves in enumerate(other.notice):
            self.notice[place] += moves


class Predictor:
    """Follows one flag or rule on one side for one day, and keeps its counts."""

    def __init__(self, count: PredictorCounts) -> None:
        self.count = count
        self.since_ns: i64 = 0
        self.until_ns: i64 = 0  # it is on before this
        self.renewed_ns: i64 = LONG_AGO
        self.unjudged = 0
        self.deadlines_ns: list[int] = []  # for each recent time that it came on, its span's end

    def switch_on(self, now_ns: i64, until_ns: i64) -> None:
        """Switches it on, or keeps it on, until a time or NEVER."""
        if self.until_ns <= now_ns:
            self.since_ns = now_ns
            self.count.came_on += 1
            self.unjudged += 1
            if until_ns != NEVER:
                self.deadlines_ns = [end_ns for end_ns in self.deadlines_ns if now_ns < end_ns]
                self.deadlines_ns.append(until_ns)
        self.until_ns = until_ns
        self.renewed_ns = now_ns

    def switch_off(self) -> None:
        """Switches it off before its time."""
        self.until_ns = 0

    def follow(self, on: bool, now_ns: i64) -> None:
        """Follows a flag that has no set span."""
        if on:
            self.switch_on(now_ns, NEVER)
        else:
            self.switch_off()

    def judge(self, adverse: bool, now_ns: i64) -> None:
        """Takes a move of its side's price."""
        count = self.count
        count.judged += self.unjudged
        if adverse:
            count.right += self.unjudged
            if self.deadlines_ns:
                for end_ns in self.deadlines_ns:
                    count.right_within += now_ns < end_ns
                self.deadlines_ns.clear()
            if now_ns < self.until_ns:
                count.covered += 1
                count.notice[_notice_bin((now_ns - self.since_ns) // MICROSECOND)] += 1
        self.unjudged = 0


def _notice_bin(notice_us: int) -> i64:
    place: i64 = 0
    while place < len(NOTICE_EDGES_US) and notice_us >= NOTICE_EDGES_US[place]:
        place += 1
    return place


class Block:
    """The adverse moves in a stretch of time, and the counts at each threshold."""

    def __init__(self) -> None:
        self.adverse_moves = 0
        self.counts: list[PredictorCounts] = []

    def add(self, other: "Block") -> None:
        """Adds another block's counts to these."""
        self.adverse_moves += other.adverse_moves
        if not self.counts:
            self.counts = [PredictorCounts() for _ in other.counts]
        for count, more in zip(self.counts, other.counts, strict=True):
            count.add(more)


class Curve:
    """The counts of the instability flag at rising thresholds, by the number of their block."""

    def __init__(self) -> None:
        self.thresholds: list[int] = []
        self.blocks: dict[int, Block] = {}

    def block(self, time_ns: int) -> Block:
        """Returns the block that holds a time."""
        block = self.blocks.get(time_ns // BLOCK_NS)
        if block is None:
            block = self.blocks[time_ns // BLOCK_NS] = Block()
            block.counts = [PredictorCounts() for _ in self.thresholds]
        return block

    def add(self, other: "Curve") -> None:
        """Adds another curve with the same thresholds, or with no counts."""
        if other.blocks:
            self.thresholds = other.thresholds
        for number, block in other.blocks.items():
            self.blocks.setdefault(number, Block()).add(block)

    def total(self) -> Block:
        """Returns the sum of all blocks."""
        total = Block()
        for block in self.blocks.values():
            total.add(block)
        return total


class CurveFollower:
    """Follows one symbol for one day, as if a model ran at each of a curve's thresholds."""

    def __init__(self, curve: Curve, evaluator: Evaluator, lasts_ns: int) -> None:
        self._curve = curve
        self._evaluator = evaluator
        self._lasts_ns = lasts_ns
        self._bids = [Predictor(PredictorCounts()) for _ in curve.thresholds]
        self._asks = [Predictor(PredictorCounts()) for _ in curve.thresholds]
        self._block = Block()
        self._block_end_ns = 0

    def note_move(self, is_bid: bool, adverse: bool, now_ns: int) -> None:
        """Takes a move of a Signal best price, before the scores of the Update that made it."""
        self._enter_block(now_ns)
        self._block.adverse_moves += adverse
        for predictor in self._bids if is_bid else self._asks:
            predictor.judge(adverse, now_ns)

    def note_new_price(self, is_bid: bool) -> None:
        """Takes a change of price among the model's venues, after any move."""
        if self._evaluator.ends_at_move:
            for predictor in self._bids if is_bid else self._asks:
                predictor.switch_off()

    def note_scores(self, bid_score: i64, ask_score: i64, now_ns: int) -> None:
        """Takes the scores of an Update."""
        evaluator, thresholds = self._evaluator, self._curve.thresholds
        self._enter_block(now_ns)
        for place in range(len(thresholds)):
            threshold: i64 = thresholds[place]
            if bid_score <= threshold and ask_score <= threshold:
                return
            bid, ask = self._bids[place], self._asks[place]
            bid_may = evaluator.may_determine(bid.renewed_ns, ask.renewed_ns, now_ns)
            ask_may = evaluator.may_determine(ask.renewed_ns, bid.renewed_ns, now_ns)
            sides = evaluator.unstable_sides(
                bid_score if bid_may else NO_SCORE, ask_score if ask_may else NO_SCORE, threshold
            )
            if sides & BID:
                self._determine(bid, ask, now_ns)
            if sides & ASK:
                self._determine(ask, bid, now_ns)

    def _determine(self, own: Predictor, contra: Predictor, now_ns: int) -> None:
        own.switch_on(now_ns, now_ns + self._lasts_ns)
        if self._evaluator.one_side:
            contra.switch_off()

    def _enter_block(self, now_ns: int) -> None:
        if now_ns >= self._block_end_ns:
            self._block_end_ns = (now_ns // BLOCK_NS + 1) * BLOCK_NS
            self._block = self._curve.block(now_ns)
            for place, count in enumerate(self._block.counts):
                self._bids[place].count = self._asks[place].count = count
