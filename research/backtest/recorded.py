"""A file's order book as it was recorded, whose midpoint is a mark that no strategy can move.

The exchange's book will not do: a strategy that rests at the bid holds it up and takes every offer
that comes, and its position would be valued at its own price.
"""
# Compiled with mypyc.

from collections import deque
from heapq import heappop, heappush
from typing import Any, Final

from slackwater import messages
from slackwater.records.decoder import message_of
from slackwater.records.layouts import NAME_SIZES_BYTES, ORDER, SIDES, TIFS
from slackwater.records.names import NameSet, pack_names, user_start
from slackwater.records.reader import RecordReader

_BUY: Final[int] = SIDES.index("buy")
_DAY: Final[int] = TIFS.index("day")


class _Side:
    """How many orders rest at each price. Prices are signed so that the lowest is the best."""

    def __init__(self) -> None:
        self._counts: dict[int, int] = {}  # an empty level stays until it comes to the heap's top
        self._heap: list[int] = []

    def count(self, price: int, change: int) -> None:
        if price not in self._counts:
            heappush(self._heap, price)
        self._counts[price] = self._counts.get(price, 0) + change

    def best(self) -> int:
        while self._heap and not self._counts[self._heap[0]]:
            del self._counts[heappop(self._heap)]
        return abs(self._heap[0]) if self._heap else 0


class _Book:
    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.bids = _Side()
        self.asks = _Side()
        self.double_mark = 0

    def count(self, price: int, change: int) -> None:
        (self.bids if price < 0 else self.asks).count(price, change)


class RecordedBooks:
    """Follows the historical users' messages. Levels are kept only from `start_marking` on.

    Attributes:
        marks: Each move of a midpoint: its exchange time, the symbol, and the doubled midpoint.
        users: The historical users.
        shares: The shares of the executions, hidden ones too.
    """

    def __init__(self, marks: deque[tuple[int, str, int]], bump_ns: int) -> None:
        self.marks = marks
        self.users = NameSet()
        self.shares = 0
        self.is_marking = False
        self._bump_ns = bump_ns
        self._prices: dict[bytes, int] = {}  # of the open orders, signed, by their names
        self._books: dict[str, _Book] = {}

    def follow_request(self, request: RecordReader) -> None:
        """Takes the data's next message, which is an order or a cancel."""
        if not self.users.holds(request.data, request.user_at, request.id_at):
            return
        price: int = 0
        is_day_order = request.type == ORDER and request.tif == _DAY
        if is_day_order and not (request.has_tail and message_of(request).max_floor == 0):
            price = -request.price if request.side == _BUY else request.price
        self._replace(request.names, price, request.time)

    def follow(self, message: Any) -> None:
        """Takes the data's next message, which is of a rarer type."""
        kind = type(message)
        if kind is messages.SetUser and message.historical:
            self.users.add(message.user)
        elif kind in (messages.Execution, messages.Reduce) and message.user in self.users.names:
            id = message.id
            if kind is messages.Execution:
                self.shares += message.qty
                id = message.against or ""
            if not message.leaves:
                self._replace(pack_names(message.symbol, message.user, id), 0, message.time)

    def _replace(self, names: bytes, price: int, time_ns: int) -> None:
        """Ends any order with these names, and unless the price is 0 adds one."""
        ended = self._prices.pop(names, 0)
        if price:
            self._prices[names] = price
        if self.is_marking:
            book = self._book(names)
            if ended:
                book.count(ended, -1)
            if price:
                book.count(price, 1)
            self._mark(book, time_ns)

    def start_marking(self, time_ns: int) -> None:
        """Builds the levels, for a strategy's first request, which arrives at this time."""
        self.is_marking = True
        for names, price in self._prices.items():
            self._book(names).count(price, 1)
        for book in self._books.values():
            self._mark(book, time_ns)

    def begin_day(self) -> None:
        """Drops the orders that the file left open, which have expired."""
        self._books.clear()
        self._prices.clear()

    def _mark(self, book: _Book, time_ns: int) -> None:
        bid, ask = book.bids.best(), book.asks.best()
        if 0 < bid <= ask and bid + ask != book.double_mark:
            book.double_mark = bid + ask
            self.marks.append((time_ns + self._bump_ns, book.symbol, bid + ask))

    def _book(self, names: bytes) -> _Book:
        symbol = names[NAME_SIZES_BYTES : user_start(names, 0)].decode()
        book = self._books.get(symbol)
        if book is None:
            book = self._books[symbol] = _Book(symbol)
        return book
