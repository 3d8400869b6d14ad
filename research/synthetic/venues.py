"""The eleven venues' quotes: sizes flicker, and a price moves as a cascade from venue to venue.

At least one venue is always at each touch. A thin side is the likelier to give way. Some cascades
are false alarms and in some the last venue lingers, so that neither signal is always right.
"""
# Compiled with mypyc.

from typing import Final, final

from mypy_extensions import i64

from slackwater.research.synthetic.drafts import QuoteDraft
from slackwater.research.synthetic.orders import LOT
from slackwater.research.synthetic.rng import SeededRandom
from slackwater.research.synthetic.stock import PendingMessages, Stock, Venue
from slackwater.times import MICROSECOND

_RANGE_PERCENT: Final = 4  # of the base price, either way


@final
class Venues:
    """Generates the away venues' quotes, as pending messages."""

    def __init__(self, rng: SeededRandom, pending: PendingMessages) -> None:
        self._rng = rng
        self._pending = pending

    def open(self, stock: Stock) -> None:
        """Sends every venue's first quote."""
        for venue in stock.venues:
            for sign in (1, -1):
                behind = 0 if venue is stock.venues[0] or self._rng.percent(60) else 1
                self._set(venue, sign, stock.touch(sign) - sign * behind)
            self._send(stock, venue, self._pending.now_ns)

    def flicker(self, stock: Stock) -> None:
        """One venue changes a size, joins the touch or leaves it."""
        rng = self._rng
        venue, sign = stock.venues[rng.below(len(stock.venues))], rng.sign()
        ticks, touch = venue.side(sign).ticks, stock.touch(sign)
        if ticks != touch:
            ticks = touch if rng.percent(30) else touch - sign
        elif rng.percent(15) and len(stock.at_touch(sign)) > 2:
            ticks -= sign
        self._set(venue, sign, ticks)
        self._send(stock, venue, self._pending.now_ns)

    def weaker_side(self, stock: Stock) -> i64:
        """Draws the side that gives way next.

        The price is held within a few percent of its base.
        """
        away_ticks = stock.bid_ticks - stock.base_ticks
        if abs(away_ticks) * 100 >= _RANGE_PERCENT * stock.base_ticks:
            return 1 if away_ticks > 0 else -1
        bid_lots, ask_lots = _lots(stock, 1), _lots(stock, -1)
        odds = self._rng.below(bid_lots * bid_lots + ask_lots * ask_lots)
        return 1 if odds < ask_lots * ask_lots else -1

    def crumble(self, stock: Stock, sign: i64) -> i64:
        """Moves a side back a tick, venue by venue, and returns the time at which the touch fell.

        The other side usually follows.
        """
        rng = self._rng
        leaving = stock.at_touch(sign)
        rng.shuffle(leaving)
        spread_ticks = stock.ask_ticks - stock.bid_ticks
        follows = spread_ticks >= stock.widest_ticks or rng.percent(50)
        locks = follows and spread_ticks == 1 and len(leaving) > 1 and rng.percent(15)
        old_ticks = stock.touch(sign)
        time_ns = self._pending.now_ns
        for venue in leaving:
            if venue is leaving[-1] and rng.percent(25):
                time_ns += rng.between(300, 6000) * MICROSECOND
            if venue is leaving[-1] and locks:
                self._set(leaving[0], -sign, old_ticks)  # locks the last, slow venue
                self._send(stock, leaving[0], time_ns)
            time_ns += rng.between(10, 200) * MICROSECOND
            self._set(venue, sign, old_ticks - sign)
            self._send(stock, venue, time_ns)
        fell_ns = time_ns
        _move_touch(stock, sign, -1)
        for venue in stock.venues:
            if rng.percent(30) and venue is not leaving[-1]:
                time_ns += rng.between(5, 60) * MICROSECOND
                self._set(venue, sign, old_ticks - 2 * sign)
                self._send(stock, venue, time_ns)
        stock.busy_until_ns = time_ns
        if follows:
            self.advance(stock, -sign)
        return fell_ns

    def advance(self, stock: Stock, sign: i64) -> None:
        """Moves several venues up to a better price, if the spread is at least two ticks."""
        if stock.ask_ticks - stock.bid_ticks < 2:
            return
        rng = self._rng
        _move_touch(stock, sign, 1)
        joining = list(stock.venues)
        rng.shuffle(joining)
        time_ns = max(self._pending.now_ns, stock.busy_until_ns)
        for venue in joining[: rng.between(4, 8)]:
            time_ns += rng.between(10, 120) * MICROSECOND
            self._set(venue, sign, stock.touch(sign))
            self._send(stock, venue, time_ns)
        stock.busy_until_ns = time_ns

    def false_alarm(self, stock: Stock, sign: i64) -> None:
        """Some venues leave the touch as in a cascade, but it holds and they come back."""
        rng = self._rng
        leaving = stock.at_touch(sign)
        rng.shuffle(leaving)
        leaving = leaving[: rng.below(len(leaving))]
        time_ns = self._pending.now_ns
        for behind, longest_us in ((1, 200), (0, 2000)):
            for venue in leaving:
                time_ns += rng.between(10, longest_us) * MICROSECOND
                self._set(venue, sign, stock.touch(sign) - sign * behind)
                self._send(stock, venue, time_ns)
        stock.busy_until_ns = time_ns

    def _set(self, venue: Venue, sign: i64, ticks: i64) -> None:
        side = venue.side(sign)
        side.ticks = ticks
        side.lots = 1 + self._rng.mostly_low(30 if self._rng.percent(5) else 8)

    def _send(self, stock: Stock, venue: Venue, time_ns: i64) -> None:
        bid, ask, tick = venue.bid, venue.ask, stock.tick
        bid_size, ask_size = bid.lots * LOT, ask.lots * LOT
        self._pending.add_draft(
            QuoteDraft(
                time_ns, venue.quoter, bid.ticks * tick, bid_size, ask.ticks * tick, ask_size
            )
        )


def _lots(stock: Stock, sign: i64) -> i64:
    return sum([venue.side(sign).lots for venue in stock.at_touch(sign)])


def _move_touch(stock: Stock, sign: i64, better_ticks: i64) -> None:
    if sign > 0:
        stock.bid_ticks += better_ticks
    else:
        stock.ask_ticks -= better_ticks
