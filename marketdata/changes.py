"""What the feed's common items have changed since the public `Market` was last brought up to date.

Market data needs the `Market` only for a snapshot, a checkpoint or a rare item. So for each item it
merely notes where the latest of its kind lies, or the new size of a level or an order, and makes
no object.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.feed import Level
from slackwater.market import Market
from slackwater.marketdata.order_changes import OrderChanges
from slackwater.records.decoder import output_of
from slackwater.records.layouts import (
    AWAY_QUOTE,
    LEVEL,
    PRINT,
    QUOTE_SIDES,
    SIGNAL,
    SIGNAL_KINDS,
    TOP,
)
from slackwater.records.names import NameIndex, hash_of_number
from slackwater.records.reader import RecordReader

_BID: Final[i64] = QUOTE_SIDES.index("bid")
_FEWEST_SLOTS: Final = 16
_FLAGS: Final = 2 * len(SIGNAL_KINDS)


@final
class _Latest:
    """Where the latest item of one kind lies, if the market has not had it."""

    def __init__(self) -> None:
        self.data = b""
        self.at: i64 = 0

    def note(self, item: RecordReader) -> None:
        self.data, self.at = item.data, item.at

    def apply_to(self, market: Market) -> None:
        record = RecordReader(self.data, self.at)
        if record.next():
            market.apply(output_of(record))
            self.data = b""


@final
class _Levels:
    """The new size of each changed level, by signed price, in an open-addressed table."""

    def __init__(self) -> None:
        self.prices = vec[i64]([0] * _FEWEST_SLOTS)  # 0 is an empty slot
        self.sizes = self.prices[:]
        self._count: i64 = 0

    def put(self, price: i64, size: i64) -> None:
        mask: i64 = len(self.prices) - 1
        slot = hash_of_number(price) & mask
        while self.prices[slot] != price:
            if not self.prices[slot]:
                self.prices[slot] = price
                self._count += 1
            else:
                slot = (slot + 1) & mask
        self.sizes[slot] = size
        if 2 * self._count > mask:
            self._grow()

    def _grow(self) -> None:
        prices, sizes = self.prices, self.sizes
        self.prices = vec[i64]([0] * (2 * len(prices)))
        self.sizes, self._count = self.prices[:], 0
        for slot in range(len(prices)):
            if prices[slot]:
                self.put(prices[slot], sizes[slot])


@final
class SymbolChanges:
    """One symbol's unapplied items."""

    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.is_listed = False  # among the symbols with changes
        self._levels = _Levels()
        self._top = _Latest()
        self._print = _Latest()
        self._earlier_shares: i64 = 0  # of the prints before the latest
        self._latest_shares: i64 = 0
        self._flags = [_Latest() for _ in range(_FLAGS)]
        self._venues: NameIndex[_Latest] = NameIndex()
        self._orders: OrderChanges | None = None

    def note(self, item: RecordReader) -> None:
        """Notes a level, top, print, away quote, signal or change to an order."""
        if item.type == LEVEL:
            price = item.level_price
            self._levels.put(price if item.level_side == _BID else -price, item.level_qty)
        elif item.type == TOP:
            self._top.note(item)
        elif item.type == PRINT:
            self._print.note(item)
            self._earlier_shares += self._latest_shares
            self._latest_shares = item.qty
        elif item.type == AWAY_QUOTE:
            latest = self._venues.get(item.data, item.id_at, item.tail_at)
            if latest is None:
                latest = _Latest()
                self._venues.put(item.data, item.id_at, item.tail_at, latest)
            latest.note(item)
        elif item.type == SIGNAL:
            self._flags[2 * item.signal_kind + item.signal_side].note(item)
        else:
            orders = self._orders
            if orders is None:
                orders = self._orders = OrderChanges()
            orders.note(item)

    def apply_to(self, market: Market) -> None:
        """Gives the market every change, and forgets them."""
        levels, self._levels = self._levels, _Levels()
        for slot in range(len(levels.prices)):
            if price := levels.prices[slot]:
                size = levels.sizes[slot]
                market.apply(
                    Level(self.symbol, 0, "bid" if price > 0 else "ask", abs(price), size, True)
                )
        for latest in (self._top, self._print, *self._flags, *self._venues.values):
            latest.apply_to(market)
        if self._earlier_shares:
            market.book(self.symbol).volume += self._earlier_shares
        self._earlier_shares = self._latest_shares = 0
        if self._orders is not None:
            self._orders.apply_to(market, self.symbol)
            self._orders = None
