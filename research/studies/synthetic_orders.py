"""Synthetic orders for a tape that has only quotes, so that there are fills to compare.

Each symbol goes through rounds. A round rests one lot of several order kinds on one side, and ends
with one IOC that is large enough for them all, so the kinds meet the same takers. If the touch is
about to retreat, that IOC is a fast taker's, who knows a moment early and goes for the stale touch
or, where that would lose money, the stale midpoint. If the touch holds for the round's length, it
is a slow taker's, who knows nothing. The orders depend only on the quotes and the seed, never on
fills, so every run of a comparison gets the same ones.
"""
# Compiled with mypyc.

from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from typing import Final

from slackwater.lots import round_lot_of
from slackwater.messages import Cancel, Message, Order, Quote, SetSettings, SetSymbol
from slackwater.prices import CENT, DOLLAR
from slackwater.research.studies.quotes import Nbbo
from slackwater.research.synthetic.orders import Ids, side_of
from slackwater.research.synthetic.rng import SeededRandom
from slackwater.research.synthetic.stock import PendingMessages
from slackwater.schedule import TradingSession, session_at
from slackwater.settings import Settings
from slackwater.signals.core import DEFAULT_ROUND_LOT
from slackwater.times import MICROSECOND, MILLISECOND, SECOND

RESTER: Final = "synthetic-rester"
FAST_TAKER: Final = "synthetic-fast"
SLOW_TAKER: Final = "synthetic-slow"
MIN_LEAD_US: Final = 20
MAX_LEAD_US: Final = 700

_DISPLAYED_PERCENT: Final = 35
_SHORTEST_ROUND_NS: Final = 5 * MILLISECOND
_LONGEST_ROUND_NS: Final = 10 * SECOND
_PAUSE_NS: Final = 2 * MILLISECOND  # between a round's end and the next one's start


class _Round:
    """The orders resting on one side of a symbol, and when a slow taker is due to hit them."""

    def __init__(self, sign: int, start_ns: int, end_ns: int, ids: list[str]) -> None:
        self.sign = sign
        self.start_ns = start_ns
        self.end_ns = end_ns
        self.ids = ids


class _SymbolRounds:
    """One symbol's NBBO and its round in progress."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.nbbo = Nbbo(DEFAULT_ROUND_LOT)
        self.in_pilot = False
        self.round: _Round | None = None
        self.free_ns = 0
        self.moved_ns = 0
        self.move_gap_ns: int = 100 * MILLISECOND  # a running mean, which sets a round's length

    def on_tick(self, price: int, sign: int) -> int:
        """Rounds a price to the tick, towards the passive side."""
        tick = 5 * CENT if self.in_pilot else CENT if price >= DOLLAR else CENT // 100
        return max(tick, sign * (sign * price // tick) * tick)


class SyntheticOrders:
    """Adds the orders to a stream of quotes.

    The stream is delayed by a fast taker's longest lead, so that the taker's order can come before
    the quote that prompted it.
    """

    def __init__(self, seed: int) -> None:
        self.orders = 0
        self._rng = SeededRandom(seed)
        self._ids = Ids("p")
        self._pending = PendingMessages(0)
        self._symbols: dict[str, _SymbolRounds] = {}
        self._settings = Settings()
        self._session = TradingSession("closed", 0, 0)
        self._timers: list[tuple[int, str]] = []  # a heap, of rounds that began in the last 10 s

    def added_to(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Yields the same messages with the orders among them, in order of time."""
        pending = self._pending
        for message in messages:
            self._take(message)
            pending.now_ns = message.time - MAX_LEAD_US * MICROSECOND
            while (due := pending.take_due()) is not None:
                yield due
        pending.now_ns += MAX_LEAD_US * MICROSECOND
        while (due := pending.take_due()) is not None:
            yield due

    def _take(self, message: Message) -> None:
        now_ns: int = message.time
        self._end_quiet_rounds(now_ns)
        if isinstance(message, SetSettings):
            self._settings = self._settings.changed(message.values)
            self._session = session_at(now_ns, self._settings.schedule)
        elif now_ns >= self._session.end_ns:
            if now_ns >= self._session.day_end_ns:
                for symbol in self._symbols.values():
                    symbol.nbbo = Nbbo(symbol.nbbo.round_lot)
            self._session = session_at(now_ns, self._settings.schedule)
        self._pending.add(message)
        if isinstance(message, Quote):
            self._take_quote(self._symbol(message.symbol), message, now_ns)
        elif isinstance(message, SetSymbol):
            symbol = self._symbol(message.symbol)
            symbol.nbbo.change_round_lot(round_lot_of(message) or symbol.nbbo.round_lot)
            if message.tick_pilot_group is not None:
                symbol.in_pilot = message.tick_pilot_group > 0

    def _symbol(self, name: str) -> _SymbolRounds:
        if name not in self._symbols:
            self._symbols[name] = _SymbolRounds(name)
        return self._symbols[name]

    def _take_quote(self, symbol: _SymbolRounds, quote: Quote, now_ns: int) -> None:
        nbbo = symbol.nbbo
        nbbo.quote(quote.venue, quote.bid, quote.bid_size, quote.ask, quote.ask_size)
        if nbbo.bid.move or nbbo.ask.move:
            gap_ns = min(now_ns - symbol.moved_ns, _LONGEST_ROUND_NS) if symbol.moved_ns else 0
            symbol.move_gap_ns += (gap_ns - symbol.move_gap_ns) // 32
            symbol.moved_ns = now_ns
        current = symbol.round
        if current is None:
            if now_ns >= symbol.free_ns and 0 < nbbo.bid.price < nbbo.ask.price:
                self._start_round(symbol, now_ns)
            return
        touch = nbbo.side(current.sign)
        if touch.move < 0:
            lead_ns = self._rng.between(MIN_LEAD_US, MAX_LEAD_US) * MICROSECOND
            if now_ns - lead_ns > current.start_ns:
                stale = touch.previous_price
                order = self._send_taker(symbol, current, FAST_TAKER, stale, now_ns - lead_ns)
                if current.sign * (2 * stale - nbbo.bid.price - nbbo.ask.price) < 0:
                    order.kind = "midpoint_peg"  # crossing a wide spread would cost it the move
        if touch.price != touch.previous_price:
            self._end_round(symbol, current, now_ns)

    def _start_round(self, symbol: _SymbolRounds, now_ns: int) -> None:
        """Rests a round's orders on a random side.

        Displayed orders have rounds of their own, since they would hold up the NBBO that the pegs
        follow.
        """
        rng, nbbo = self._rng, symbol.nbbo
        lasts_ns = _SHORTEST_ROUND_NS + rng.below(2 * symbol.move_gap_ns)
        end_ns = now_ns + min(lasts_ns, _LONGEST_ROUND_NS)
        if self._session.phase != "regular" or end_ns + _PAUSE_NS >= self._session.end_ns:
            return
        sign = rng.sign()
        displayed = rng.percent(_DISPLAYED_PERCENT)
        orders = [self._order(symbol, RESTER, sign, now_ns) for _ in range(2 if displayed else 5)]
        if displayed:
            orders[0].price = orders[1].price = symbol.on_tick(nbbo.side(sign).price, sign)
            orders[1].kind = "d_limit"
        else:
            orders[0].price = symbol.on_tick((nbbo.bid.price + nbbo.ask.price) // 2, sign)
            orders[0].max_floor = 0
            orders[1].kind = "midpoint_peg"
            orders[2].kind = "primary_peg"
            orders[3].kind = orders[4].kind = "discretionary_peg"
            orders[4].guard = "imbalance"
        for order in orders:
            self._pending.add(order)
        symbol.round = _Round(sign, now_ns, end_ns, [order.id for order in orders])
        heappush(self._timers, (end_ns, symbol.name))

    def _end_quiet_rounds(self, now_ns: int) -> None:
        while self._timers and self._timers[0][0] < now_ns:
            end_ns, name = heappop(self._timers)
            symbol = self._symbols[name]
            current = symbol.round
            if current is not None and current.end_ns == end_ns:
                touch = symbol.nbbo.side(current.sign).price
                self._send_taker(symbol, current, SLOW_TAKER, touch, end_ns)
                self._end_round(symbol, current, end_ns)

    def _send_taker(
        self, symbol: _SymbolRounds, ended: _Round, user: str, price: int, at_ns: int
    ) -> Order:
        order = self._order(symbol, user, -ended.sign, at_ns)
        order.qty *= len(ended.ids)
        order.price = symbol.on_tick(price, ended.sign)
        order.tif = "ioc"
        self._pending.add(order)
        return order

    def _end_round(self, symbol: _SymbolRounds, ended: _Round, now_ns: int) -> None:
        for id in ended.ids:
            self._pending.add(Cancel(symbol.name, id, RESTER, now_ns))
        symbol.round = None
        symbol.free_ns = now_ns + _PAUSE_NS

    def _order(self, symbol: _SymbolRounds, user: str, sign: int, time_ns: int) -> Order:
        self.orders += 1
        lot = symbol.nbbo.round_lot
        return Order(symbol.name, self._ids.take(), side_of(sign), lot, None, user, time_ns)
