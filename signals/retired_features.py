"""The terms of IEX's retired logistic formulas, of 2016 and 2018.

The near side is the one being judged, and the far side is the other. The window is the last
millisecond, cut short by a change of the near side's price.
"""
# Compiled with mypyc.

from collections import deque
from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.signals import places
from slackwater.signals.features import bounded
from slackwater.signals.instability import departures
from slackwater.signals.parameters import Parameters
from slackwater.signals.quotes import JOINED, LEFT, LONG_AGO, BestQuote

_WINDOW_NS: Final = 1_000_000
# A row of the history is a time, and from then on each side's price and number of venues.
_BID: Final = 1
_ASK: Final = 3


class _Side:
    """What the terms remember of one side, as the near side."""

    def __init__(self, best: BestQuote, column: int) -> None:
        self.best = best
        self.column = column
        self.effect = 0
        self.effect_before = 0
        # By number of venues: when each side last stopped having that many, at this near price.
        self.near_until_ns = [LONG_AGO] * (len(best.quotes) + 1)
        self.far_until_ns = [LONG_AGO] * (len(best.quotes) + 1)


class RetiredFeatures:
    """The retired formulas' terms for both sides of one symbol, for one day."""

    def __init__(self, bid: BestQuote, ask: BestQuote, params: Parameters) -> None:
        self.bid = _Side(bid, _BID)
        self.ask = _Side(ask, _ASK)
        self.params = params
        self.updated_ns: int = LONG_AGO
        self.updated_before_ns: int = LONG_AGO
        # A row for each instant. The first is the market as it stood a millisecond ago.
        self.history = deque([[LONG_AGO, bid.price, bid.venues, ask.price, ask.venues]])

    def note_quote(self, now_ns: int) -> None:
        """Takes a change that the best quotes have just applied, in any session."""
        bid, ask, history = self.bid.best, self.ask.best, self.history
        last = history[-1]
        for near, far in ((self.bid, self.ask), (self.ask, self.bid)):
            if near.best.price != last[near.column]:
                near.near_until_ns = [LONG_AGO] * len(near.near_until_ns)
                near.far_until_ns = [LONG_AGO] * len(near.far_until_ns)
            else:
                near.near_until_ns[last[near.column + 1]] = now_ns
                near.far_until_ns[last[far.column + 1]] = now_ns
        if last[0] == now_ns:
            history.pop()
        history.append([now_ns, bid.price, bid.venues, ask.price, ask.venues])
        while now_ns - history[1][0] >= _WINDOW_NS:
            history.popleft()

    def note_update(self, venue: int, now_ns: int) -> None:
        """Takes an Update, after `note_quote`."""
        self.updated_before_ns, self.updated_ns = self.updated_ns, now_ns
        for side in (self.bid, self.ask):
            stood = side.best.price == side.best.previous_price
            side.effect_before = side.effect if stood else i64(0)
            side.effect = side.best.effect(venue) if stood else 0

    def write(self, is_bid: bool, median_spread: int, values: vec[i64]) -> None:
        """Writes one side's terms, after a two-sided Update. A `median_spread` of 0 is unknown."""
        near = self.bid if is_bid else self.ask
        far = self.ask if is_bid else self.bid
        now_ns, then = self.updated_ns, self.history[0]
        most, least = near.best.venues, far.best.venues
        for venues in range(len(near.near_until_ns)):
            if now_ns - near.near_until_ns[venues] < _WINDOW_NS:
                most = max(most, venues)
            if now_ns - near.far_until_ns[venues] < _WINDOW_NS:
                least = min(least, venues)
        before = near.effect_before if now_ns - self.updated_before_ns < _WINDOW_NS else 0
        stood = then[near.column] == near.best.price and then[far.column] == far.best.price
        width = self.ask.best.price - self.bid.best.price
        values[places.NEAR] = near.best.venues
        values[places.FAR] = far.best.venues
        values[places.FAR_LESS_NEAR] = far.best.venues - near.best.venues
        values[places.NEAR_1MS_AGO] = then[near.column + 1]
        values[places.FAR_1MS_AGO] = then[far.column + 1]
        values[places.NEAR_CHANGE] = near.best.venues - most
        values[places.FAR_CHANGE] = far.best.venues - least
        values[places.JOINED] = int(near.effect == JOINED)
        values[places.LEFT] = int(near.effect == LEFT)
        values[places.JOINED_BEFORE] = int(before == JOINED)
        values[places.LEFT_BEFORE] = int(before == LEFT)
        values[places.LEFT_TWICE] = int(near.effect == LEFT and near.effect_before == LEFT)
        values[places.DELTA] = departures(near.best, self.params, now_ns)
        values[places.PRICES_STOOD] = int(stood)
        values[places.WIDTH] = bounded(width)
        values[places.WIDTH_OVER_MEDIAN] = bounded(width - median_spread) if median_spread else 0

    def snapshot(self) -> list[list[int]]:
        """Returns the state between two Updates."""
        rows = [[self.updated_ns, self.bid.effect, self.ask.effect]]
        for side in (self.bid, self.ask):
            rows += [list(side.near_until_ns), list(side.far_until_ns)]
        return [*rows, *self.history]

    def restore(self, rows: list[list[int]]) -> None:
        """Loads a snapshot."""
        self.updated_ns, self.bid.effect, self.ask.effect = rows[0]
        self.bid.near_until_ns, self.bid.far_until_ns = rows[1:3]
        self.ask.near_until_ns, self.ask.far_until_ns = rows[3:5]
        self.history = deque(rows[5:])
