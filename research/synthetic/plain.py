"""The plain mix: about 48% displayed limit orders, 42% cancels, 5% replaces and 5% IOCs.

Any price-time book gives it the same fills. Sizes are round lots, prices stay within 0.3% of $100,
far inside the collar, and a replace always changes the price, so it loses its place everywhere.
Every cancel and replace names a resting order.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.messages import Cancel, Message, Order, Replace
from slackwater.prices import CENT
from slackwater.records.layouts import CANCEL, ORDER, REPLACE, SIDES, TIFS, UNCHANGED_QTY
from slackwater.records.writer import RecordWriter
from slackwater.research.synthetic.orders import (
    LOT,
    MAKERS,
    TAKERS,
    Ids,
    Senders,
    SentOrder,
    ShadowBooks,
    side_of,
    symbol_name,
)
from slackwater.research.synthetic.rng import SeededRandom

_BASE_TICKS: Final = 10_000
_DEPTH_TICKS: Final = 20
_DRIFT_TICKS: Final = 8
_IOC_PER_MILLE: Final = 50
_REPLACE_PER_MILLE: Final = 50
_CANCEL_PER_MILLE: Final = 420
_BUY: Final[i64] = SIDES.index("buy")
_SELL: Final[i64] = SIDES.index("sell")
_DAY: Final[i64] = TIFS.index("day")
_IOC: Final[i64] = TIFS.index("ioc")


@final
class PlainMarket:
    """Generates the plain mix, as structs or as records.

    It builds a book of `resting` orders, then keeps it near that size.
    """

    def __init__(
        self, symbols: i64, seed: int, resting: i64, gap_ns: i64, start_ns: i64, id_prefix: str
    ) -> None:
        self._rng = SeededRandom(seed)
        ids, names = Ids(id_prefix), [symbol_name("PL", index) for index in range(symbols)]
        self._symbols = symbols
        self._makers = Senders(names, MAKERS, ids)
        self._takers = Senders(names, TAKERS, ids)
        self._centres = vec[i64]([_BASE_TICKS] * symbols)
        self._books = ShadowBooks(symbols)
        self._resting = resting
        self._to_build = resting
        self._gap_ns = gap_ns
        self._now_ns: i64 = start_ns
        # A centre moves a tick about once in four turnovers of its book.
        self._drift_odds = 4 * resting // symbols + 100
        # The message that `_choose` chose last: its record type and, for an order, its terms.
        self._type: i64 = ORDER
        self._qty: i64 = 0
        self._tif: i64 = _DAY

    def next_message(self) -> Message:
        """Returns the next message of the endless stream."""
        order, time = self._choose(), self._take_time()
        symbol, user, price = order.sender.symbol, order.sender.user, order.ticks * CENT
        if self._type == CANCEL:
            return Cancel(symbol, order.id, user, time)
        if self._type == REPLACE:
            return Replace(symbol, order.id, None, price, user, time)
        side, tif = side_of(order.sign), self._tif
        return Order(
            symbol,
            order.id,
            side,
            self._qty,
            price,
            user,
            time,
            "ioc" if tif == _IOC else "day",
        )

    def next_records(self, count: i64) -> bytes:
        """Returns the next `count` messages of the same stream, as records."""
        out = RecordWriter()
        while out.count < count:
            order, time = self._choose(), self._take_time()
            if self._type == CANCEL:
                out.cancel(time, order.names)
            elif self._type == REPLACE:
                out.replace(time, order.names, UNCHANGED_QTY, order.ticks * CENT)
            else:
                side = _BUY if order.sign > 0 else _SELL
                out.order(time, order.names, side, self._qty, order.ticks * CENT, self._tif)
        return out.take()

    def _take_time(self) -> i64:
        time = self._now_ns
        self._now_ns += self._rng.below(2 * self._gap_ns + 1)
        return time

    def _choose(self) -> SentOrder:
        """Chooses the next message, applies it to the shadow book, and returns its order."""
        rng = self._rng
        live: i64 = len(self._books.live)
        if self._to_build:
            self._to_build -= 1
            return self._new(self._to_build % self._symbols)
        excess_per_mille = max(-200, min(200, 1000 * (live - self._resting) // self._resting))
        roll = rng.below(1000) if live else i64(999)
        if roll < _IOC_PER_MILLE:
            return self._ioc(self._books.any_order(rng))
        if roll < _IOC_PER_MILLE + _REPLACE_PER_MILLE:
            return self._replace(self._books.any_order(rng))
        if roll < _IOC_PER_MILLE + _REPLACE_PER_MILLE + _CANCEL_PER_MILLE + excess_per_mille:
            order = self._books.any_order(rng)
            self._books.remove(order)
            self._type = CANCEL
            return order
        book = rng.below(self._symbols)
        if not rng.below(self._drift_odds):
            centre = self._centres[book] + rng.sign()
            if abs(centre - _BASE_TICKS) <= _DRIFT_TICKS:
                self._centres[book] = centre
        return self._new(book)

    def _near_touch(self, book: i64, sign: i64) -> i64:
        touch = self._centres[book] + i64(sign < 0)
        return touch - sign * self._rng.mostly_low(_DEPTH_TICKS)

    def _new(self, book: i64) -> SentOrder:
        rng = self._rng
        sign, qty = rng.sign(), LOT * rng.between(1, 5)
        ticks = self._near_touch(book, sign)
        sent = SentOrder(book, self._makers.pick(rng, book), sign, ticks, qty)
        self._books.enter(sent)
        self._type, self._qty, self._tif = ORDER, qty, _DAY
        return sent

    def _ioc(self, target: SentOrder) -> SentOrder:
        """Makes an IOC for the best price on `target`'s side, or one tick through it."""
        rng, book, sign = self._rng, target.book, -target.sign
        ticks = self._books.best_ticks(book, target.sign) + sign * rng.below(2)
        qty, sender = LOT * rng.between(1, 6), self._takers.pick(rng, book)
        self._books.take(book, sign, ticks, qty)
        self._type, self._qty, self._tif = ORDER, qty, _IOC
        return SentOrder(book, sender, sign, ticks, qty)

    def _replace(self, order: SentOrder) -> SentOrder:
        self._books.remove(order)
        ticks = self._near_touch(order.book, order.sign)
        order.ticks = ticks - order.sign if ticks == order.ticks else ticks
        self._books.enter(order)
        self._type = REPLACE
        return order
