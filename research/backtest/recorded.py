"""A file's order book as it was recorded, whose midpoint is a mark that no strategy can move.

The exchange's book will not do: a strategy that rests at the bid holds it up and takes every offer
that comes, and its position would be valued at its own price.
"""
# Compiled with mypyc.

from collections import deque
from heapq import heappop, heappush
from typing import Any, Final

from slackwater import messages

_Order: Final[Any] = messages.Order
_Cancel: Final[Any] = messages.Cancel
_Reduce: Final[Any] = messages.Reduce
_Execution: Final[Any] = messages.Execution
_SetUser: Final[Any] = messages.SetUser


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

    def count(self, order: Any, change: int) -> None:
        price: int = order.price
        if order.side == "buy":
            self.bids.count(-price, change)
        else:
            self.asks.count(price, change)


class RecordedBooks:
    """Follows the historical users' messages. Levels are kept only from `start_marking` on.

    Attributes:
        marks: Each move of a midpoint: its exchange time, the symbol, and the doubled midpoint.
        users: The historical users, each with its open orders by id.
        shares: The shares of the executions, hidden ones too.
    """

    def __init__(self, marks: deque[tuple[int, str, int]], bump_ns: int) -> None:
        self.marks = marks
        self.users: dict[str, dict[str, Any]] = {}
        self.shares = 0
        self.is_marking = False
        self._bump_ns = bump_ns
        self._books: dict[str, _Book] = {}

    def follow(self, message: Any) -> None:
        """Takes the data's next message."""
        kind = type(message)
        if kind is _SetUser and message.historical:
            self.users.setdefault(message.user, {})
        if not (kind is _Order or kind is _Cancel or kind is _Execution or kind is _Reduce):
            return
        orders = self.users.get(message.user)
        if orders is None:
            return
        if kind is _Execution:
            self.shares += message.qty
        if (kind is _Execution or kind is _Reduce) and message.leaves:
            return
        ended = orders.pop(message.against if kind is _Execution else message.id, None)
        added: Any = None
        if kind is _Order and message.price and message.tif == "day" and message.max_floor != 0:
            added = orders[message.id] = message
        if self.is_marking:
            if ended is not None:
                self._book(ended.symbol).count(ended, -1)
            book = self._book(message.symbol)
            if added is not None:
                book.count(added, 1)
            self._mark(book, message.time)

    def start_marking(self, time_ns: int) -> None:
        """Builds the levels, for a strategy's first request, which arrives at this time."""
        self.is_marking = True
        for orders in self.users.values():
            for order in orders.values():
                self._book(order.symbol).count(order, 1)
        for book in self._books.values():
            self._mark(book, time_ns)

    def begin_day(self) -> None:
        """Drops the orders that the file left open, which have expired."""
        self._books.clear()
        for orders in self.users.values():
            orders.clear()

    def _mark(self, book: _Book, time_ns: int) -> None:
        bid, ask = book.bids.best(), book.asks.best()
        if 0 < bid <= ask and bid + ask != book.double_mark:
            book.double_mark = bid + ask
            self.marks.append((time_ns + self._bump_ns, book.symbol, bid + ask))

    def _book(self, symbol: str) -> _Book:
        book = self._books.get(symbol)
        if book is None:
            book = self._books[symbol] = _Book(symbol)
        return book
