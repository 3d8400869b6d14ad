"""The features that a fitted model reads, kept up to date at a fixed cost for each Update.

All are integers, and all but `lots` and `spread` are relative to the symbol's own recent past, so
that one model serves any stock. Journaled models read them: a released feature never changes.
"""
# Compiled with mypyc.

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.models import MAX_NUMBER
from slackwater.signals import places
from slackwater.signals.quotes import BACKED_OFF, GREW, JOINED, LEFT, RETREATED, SHRANK, BestQuote

# Roughly from the venues that hold a price longest to the inverted ones. Any other comes last.
RANKED_VENUES: Final[tuple[str, ...]] = (
    *("XNYS", "XNGS", "ARCX", "BATS", "EDGX", "MEMX"),
    *("EPRL", "XPHL", "EDGA", "BATY", "XBOS"),
)
_RANKS: Final[i64] = 12
_HOLDERS: Final[i64] = _RANKS + 2  # who is at a best price: one venue by rank, two, or more
_EFFECTS: Final[i64] = 11

_ONE: Final[i64] = 256  # of a ratio, a fading count or a running average
_CENT: Final[i64] = 10_000
_LIMIT: Final[i64] = MAX_NUMBER
_OLDEST_NS: Final[i64] = 10_000_000_000
_FAST_NS: Final[i64] = 300_000
_MIDDLE_NS: Final[i64] = 3_000_000
_SLOW_NS: Final[i64] = 100_000_000
_HORIZON_NS: Final[i64] = 2_000_000

# A situation is a small description of an Update. Each has a cell in one table, which counts how
# often it arose and, in sixteenths, how often that side's price retreated within the horizon.
_STATES: Final[i64] = _HOLDERS * 3 * 2 * 2
_BY_EFFECTS: Final[i64] = _STATES
_BY_VENUE: Final[i64] = _BY_EFFECTS + _EFFECTS * _EFFECTS * 3
_SITUATIONS: Final[i64] = _BY_VENUE + _HOLDERS * _RANKS * 3
_RETREAT: Final[i64] = 16 << 8  # added to a cell, whose low byte counts the times that it arose
_PENDING: Final[i64] = 16  # Updates that a retreat can be credited to

_SIDE_STATE: Final = (
    *("anchor", "peak_size", "has_left", "last_step", "average_price"),
    *("priced_ns", "left_ns", "joined_ns"),
    *("flow_fast", "flow", "flow_slow", "weakening", "strengthening", "backing_off"),
    *("state", "by_effects", "by_venue", "pending_count"),
)
_STATE: Final = ("updated_ns", "quiet_ns", "activity", "average_spread", "average_size")


class _Side:
    """What the features remember of the bid or the offer."""

    def __init__(self, best: BestQuote) -> None:
        self.best = best
        self.effect: i64 = 0
        self.anchor: i64 = -1  # the first rank at the best price; -1 until it is looked up
        self.peak_size: i64 = 0
        self.has_left: i64 = 0  # 1 once a venue has left the present price
        self.last_step: i64 = 0  # the last move; negative for a retreat
        self.average_price: i64 = 0
        self.priced_ns: i64 = 0
        self.left_ns: i64 = 0
        self.joined_ns: i64 = 0
        self.flow_fast: i64 = 0
        self.flow: i64 = 0
        self.flow_slow: i64 = 0
        self.weakening: i64 = 0
        self.strengthening: i64 = 0
        self.backing_off: i64 = 0
        # The situations of the last Update, and the time and situations of those at this price.
        self.state: i64 = 0
        self.by_effects: i64 = 0
        self.by_venue: i64 = 0
        self.pending = vec[i64]([0] * (2 * _PENDING))
        self.pending_count: i64 = 0

    def fade(self, fast: i64, middle: i64, slow: i64) -> None:
        self.flow_fast = self.flow_fast * fast >> 16
        self.flow = self.flow * middle >> 16
        self.flow_slow = self.flow_slow * slow >> 16
        self.weakening = self.weakening * middle >> 16
        self.strengthening = self.strengthening * middle >> 16
        self.backing_off = self.backing_off * middle >> 16

    def take(self, effect: i64, now_ns: i64) -> None:
        best = self.best
        size: i64 = best.size
        if effect <= BACKED_OFF and effect != SHRANK:
            self.backing_off += _ONE
        if effect <= SHRANK:
            self.weakening += _ONE
        elif effect >= GREW:
            self.strengthening += _ONE
        if best.price != best.previous_price:
            self.priced_ns = now_ns
            self.last_step = (best.price - best.previous_price) * best.sign if best.move else i64(0)
            self.peak_size = size
            self.has_left = self.pending_count = 0
            self.anchor = -1
            return
        previous_size: i64 = best.previous_size
        if size != previous_size:
            change = _ONE * (size - previous_size) // max(size, previous_size)
            self.flow_fast += change
            self.flow += change
            self.flow_slow += change
            self.peak_size = max(self.peak_size, size)
        if effect == LEFT:
            self.left_ns = now_ns
            self.has_left = 1
            self.anchor = -1
        elif effect == JOINED:
            self.joined_ns = now_ns
            self.anchor = -1


class Features:
    """The features of both sides of one symbol, for one day.

    Args:
        ranks: Each venue's place in `RANKED_VENUES`, by its index.
    """

    def __init__(self, bid: BestQuote, ask: BestQuote, ranks: vec[i64]) -> None:
        self.bid = _Side(bid)
        self.ask = _Side(ask)
        self.ranks = ranks
        self.updated_ns: i64 = 0
        self.quiet_ns: i64 = 0
        self.activity: i64 = 0
        self.average_spread: i64 = 0  # 0 until the first two-sided Update
        self.average_size: i64 = 0
        self.situations = vec[i64]([0] * _SITUATIONS)
        self.drifts = vec[i64]([0] * _STATES)

    def note_update(self, venue: i64, now_ns: i64) -> None:
        """Takes the Update that the best quotes have just applied."""
        bid, ask = self.bid, self.ask
        quiet_ns = self.quiet_ns = min(now_ns - self.updated_ns, _OLDEST_NS)
        self.updated_ns = now_ns
        fast = _fading(_FAST_NS, quiet_ns)
        middle = _fading(_MIDDLE_NS, quiet_ns)
        slow = _fading(_SLOW_NS, quiet_ns)
        self.activity = (self.activity * fast >> 16) + _ONE
        bid.fade(fast, middle, slow)
        ask.fade(fast, middle, slow)
        self._take(bid, venue, now_ns)
        self._take(ask, venue, now_ns)
        if bid.best.price and ask.best.price:
            self._average()
            rank = self.ranks[venue]
            self._note_situations(bid, ask, rank, now_ns)
            self._note_situations(ask, bid, rank, now_ns)

    def _take(self, side: _Side, venue: i64, now_ns: i64) -> None:
        effect = side.effect = side.best.effect(venue)
        if side.best.move and side.pending_count:
            self._learn(side, effect < 0, now_ns)
        if effect or side.best.price != side.best.previous_price:
            side.take(effect, now_ns)
        if side.anchor < 0:
            anchor = _RANKS - 1
            quotes, price = side.best.quotes, side.best.price
            for index in range(i64(len(quotes))):
                if quotes[index].price == price:
                    anchor = min(anchor, self.ranks[index])
            side.anchor = anchor

    def _learn(self, side: _Side, retreated: bool, now_ns: i64) -> None:
        """Tells the situations that came before a move how they ended."""
        drift = self.drifts[side.state]
        self.drifts[side.state] = drift + (((1024 if retreated else -1024) - drift) >> 4)
        if not retreated:
            return
        situations = self.situations
        for place in range(min(side.pending_count, _PENDING)):
            if now_ns - side.pending[2 * place] < _HORIZON_NS:
                cells = side.pending[2 * place + 1]
                situations[cells & 0xFFFF] += _RETREAT
                situations[cells >> 16 & 0xFFFF] += _RETREAT
                situations[cells >> 32] += _RETREAT

    def _average(self) -> None:
        bid, ask = self.bid, self.ask
        bid_price: i64 = bid.best.price
        ask_price: i64 = ask.best.price
        spread = max(ask_price - bid_price, _CENT) * _ONE
        size = (i64(bid.best.size) + i64(ask.best.size)) * (_ONE >> 1)
        if not self.average_spread:
            self.average_spread, self.average_size = spread, size
            bid.average_price, ask.average_price = bid_price * _ONE, ask_price * _ONE
        self.average_spread += (spread - self.average_spread) >> 7
        self.average_size += (size - self.average_size) >> 7
        bid.average_price += (bid_price * _ONE - bid.average_price) >> 4
        ask.average_price += (ask_price * _ONE - ask.average_price) >> 4

    def _note_situations(self, side: _Side, contra: _Side, rank: i64, now_ns: i64) -> None:
        crowd = min(i64(side.best.venues), i64(3)) - 1
        holder = _RANKS - 1 + crowd if crowd else side.anchor
        is_new: i64 = 1 if now_ns - side.priced_ns < _HORIZON_NS else 0
        side.state = ((holder * 3 + _way(side.last_step)) * 2 + is_new) * 2 + side.has_left
        effects = (side.effect - RETREATED) * _EFFECTS + contra.effect - RETREATED
        side.by_effects = _BY_EFFECTS + effects * 3 + crowd
        side.by_venue = _BY_VENUE + (holder * _RANKS + rank) * 3 + _way(side.effect)
        situations = self.situations
        _count(situations, side.state)
        _count(situations, side.by_effects)
        _count(situations, side.by_venue)
        place = 2 * (side.pending_count & (_PENDING - 1))
        side.pending[place] = now_ns
        side.pending[place + 1] = side.state | side.by_effects << 16 | side.by_venue << 32
        side.pending_count += 1

    def write(self, is_bid: bool, round_lot: i64, values: vec[i64]) -> None:
        """Writes one side's features, after a two-sided Update."""
        side = self.bid if is_bid else self.ask
        contra = self.ask if is_bid else self.bid
        now_ns, average_spread = self.updated_ns, self.average_spread
        size: i64 = side.best.size
        spread = i64(self.ask.best.price) - i64(self.bid.best.price)
        lead = i64(side.best.price) * _ONE - side.average_price
        values[places.VENUES] = side.best.venues
        values[places.CONTRA_VENUES] = contra.best.venues
        values[places.LOTS] = bounded(size // round_lot)
        values[places.SIZE_SHARE] = _ONE * size // (size + i64(contra.best.size))
        values[places.SIZE_TO_AVERAGE] = _ratio(size * _ONE, self.average_size)
        values[places.SIZE_TO_PEAK] = _ONE * size // max(side.peak_size, size)
        values[places.ANCHOR] = side.anchor
        values[places.SPREAD] = bounded(spread)
        values[places.SPREAD_TO_AVERAGE] = _ratio(spread * _ONE, average_spread)
        values[places.LAST_STEP] = _ratio(side.last_step * _ONE, average_spread)
        values[places.TREND] = _ratio(lead if is_bid else -lead, average_spread)
        values[places.EFFECT] = side.effect
        values[places.CONTRA_EFFECT] = contra.effect
        values[places.QUIET_US] = _age_us(self.quiet_ns)
        values[places.PRICE_AGE_US] = _age_us(now_ns - side.priced_ns)
        values[places.CONTRA_PRICE_AGE_US] = _age_us(now_ns - contra.priced_ns)
        values[places.LEFT_US] = _age_us(now_ns - side.left_ns)
        values[places.CONTRA_LEFT_US] = _age_us(now_ns - contra.left_ns)
        values[places.JOINED_US] = _age_us(now_ns - side.joined_ns)
        values[places.ACTIVITY] = bounded(self.activity)
        values[places.FLOW_FAST] = bounded(side.flow_fast)
        values[places.FLOW] = bounded(side.flow)
        values[places.FLOW_SLOW] = bounded(side.flow_slow)
        values[places.WEAKENING] = bounded(side.weakening)
        values[places.CONTRA_WEAKENING] = bounded(contra.weakening - contra.strengthening)
        values[places.BACKING_OFF] = bounded(side.backing_off)
        values[places.ODDS_BY_STATE] = _odds(self.situations[side.state])
        values[places.ODDS_BY_EFFECTS] = _odds(self.situations[side.by_effects])
        values[places.ODDS_BY_VENUE] = _odds(self.situations[side.by_venue])
        values[places.DRIFT_BY_STATE] = self.drifts[side.state]

    def snapshot(self) -> list[list[int]]:
        """Returns the state between two Updates."""
        rows = [[getattr(self, name) for name in _STATE], list(self.situations), list(self.drifts)]
        for side in (self.bid, self.ask):
            rows += [[getattr(side, name) for name in _SIDE_STATE], list(side.pending)]
        return rows

    def restore(self, rows: list[list[int]]) -> None:
        """Loads a snapshot."""
        _assign(self, _STATE, rows[0])
        self.situations, self.drifts = vec[i64](rows[1]), vec[i64](rows[2])
        for side, first in ((self.bid, 3), (self.ask, 5)):
            _assign(side, _SIDE_STATE, rows[first])
            side.pending = vec[i64](rows[first + 1])


def bounded(value: i64) -> i64:
    """Clips a feature to the range that keeps every score within 64 bits."""
    return _LIMIT if value > _LIMIT else -_LIMIT if value < -_LIMIT else value


def _fading(span_ns: i64, elapsed_ns: i64) -> i64:
    """Returns (span / (span + elapsed))² in 65,536ths: a decay that needs no exponential."""
    root = (span_ns << 16) // (span_ns + elapsed_ns)
    return root * root >> 16


def _ratio(part: i64, whole: i64) -> i64:
    return bounded(part * _ONE // whole)


def _age_us(age_ns: i64) -> i64:
    return min(age_ns, _OLDEST_NS) // 1000


def _way(signed: i64) -> i64:
    return 0 if signed < 0 else 2 if signed > 0 else 1


def _count(situations: vec[i64], place: i64) -> None:
    """Counts a situation. At 256 times both counts are halved, so that old outcomes fade."""
    cell = situations[place]
    situations[place] = cell + 1 if cell & 0xFF < 0xFF else (cell >> 9 << 8) + 128


def _odds(cell: i64) -> i64:
    """Returns the share of retreats in 1,024ths, drawn towards 1 in 16 while times are few."""
    return ((cell >> 8) * 64 + 256) // ((cell & 0xFF) + 3)


def _assign(target: object, names: tuple[str, ...], values: list[int]) -> None:
    for name, value in zip(names, values, strict=True):
        setattr(target, name, value)
