"""Brings what the next few requests will need into the processor's cache. It changes nothing.

With thousands of symbols or a very deep book, a request follows about twenty pointers to memory
that is not in the cache, and waits for each in turn. Here one pointer is followed for many requests
at a time, so that those waits overlap. The values read are added up only so that the compiler keeps
the reads.
"""
# Compiled with mypyc.

from typing import Final

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.records.layouts import CANCEL, ORDER, REPLACE, SIDES
from slackwater.records.names import NameIndex, hash_of
from slackwater.records.reader import RecordReader
from slackwater.shards.book.displayed import Ladder
from slackwater.shards.book.order import OpenOrder
from slackwater.shards.book.order_book import OrderBook

_AHEAD: Final = 48  # requests
_LEAST_BYTES: Final = 512  # a shorter batch has too few requests to overlap
_MANY_BOOKS: Final = 200
_MANY_ORDERS: Final = 30_000
_FEW_LEVELS: Final = 16  # a longer ladder belongs to a busy book, and is in the cache
_BUY: Final[i64] = SIDES.index("buy")


def is_worthwhile(inputs: bytes, books: dict[str, OrderBook]) -> bool:
    """Whether the books are likely to be larger than the cache."""
    if len(inputs) < _LEAST_BYTES:
        return False
    if len(books) >= _MANY_BOOKS:
        return True
    orders: i64 = 0
    for book in books.values():
        orders += book.orders.count
    return orders >= _MANY_ORDERS


class Prefetcher:
    """Reads ahead in the inputs of one engine."""

    def __init__(self, books: NameIndex[OrderBook]) -> None:
        self._books_by_name = books
        self._books: list[OrderBook] = []
        self._hashes = vec[i64]([0] * _AHEAD)
        self._signs = vec[i64]([0] * _AHEAD)  # 0 for a cancel or a replace
        self.total: i64 = 0

    def fetch(self, inputs: bytes, at: i64) -> i64:
        """Fetches for the records from an offset on, and returns the offset that it reached."""
        reached = self._find_books(inputs, at)
        books, signs = self._books, self._signs
        total: i64 = 0
        for book in books:
            total ^= book.orders.count ^ book.priority_counter ^ book.pilot_group
            total ^= book.bids.collar ^ book.asks.collar
        ladders: list[Ladder] = []
        for index in range(len(books)):
            book = books[index]
            total ^= book.orders.bucket_count
            ladders.append(book.bids.displayed if signs[index] > 0 else book.asks.displayed)
            total ^= book.bids.displayed.best ^ book.asks.displayed.best
        blocks = [ladder.near for ladder in ladders]
        firsts = [books[n].orders.first_in_bucket(self._hashes[n]) for n in range(len(books))]
        touched: list[object] = []  # taking a reference reads the object
        for index in range(len(books)):
            order = firsts[index]
            if signs[index]:
                if len(blocks[index]) <= _FEW_LEVELS:
                    touched.extend(blocks[index])
            elif isinstance(order, OpenOrder):
                total ^= len(order.names) ^ order.hidden_priority_seq
                touched.append(order.level)
                touched.append(order.ahead)
                touched.append(order.behind)
                touched.append(order.next_in_bucket)
        self.total = total
        books.clear()
        return reached

    def _find_books(self, inputs: bytes, at: i64) -> i64:
        record, count = RecordReader(inputs, at), i64(0)
        while count < _AHEAD and record.next():
            if record.type in (ORDER, CANCEL, REPLACE):
                book = self._books_by_name.get(inputs, record.symbol_at, record.user_at)
                if book is not None:
                    self._books.append(book)
                    self._hashes[count] = hash_of(inputs, record.names_at, record.tail_at)
                    self._signs[count] = 0
                    if record.type == ORDER:
                        self._signs[count] = 1 if record.side == _BUY else -1
                    count += 1
        return record.end
