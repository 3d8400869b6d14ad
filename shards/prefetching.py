"""Brings what the next few requests will need into the processor's cache. It changes nothing.

With thousands of symbols or a very deep book, a request follows about twenty pointers to memory
that is not in the cache, and waits for each in turn. Here one pointer is followed for many requests
at a time, so that those waits overlap. The values read are added up only so that the compiler keeps
the reads.
"""
# Compiled with mypyc.

from typing import Final

from librt.vecs import append, vec
from mypy_extensions import i64

from slackwater.records.layouts import CANCEL, ORDER, REPLACE, SIDES
from slackwater.records.names import NameIndex, hash_of
from slackwater.records.reader import RecordReader
from slackwater.shards.book.displayed import Ladder, PriceLevel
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
    """Reads ahead in the inputs of one engine.

    Each pass is short, and has no branch on what it fetches, so the processor runs far ahead in it.
    """

    def __init__(self, books: NameIndex[OrderBook]) -> None:
        self._books_by_name = books
        self._count: i64 = 0
        # Each of these has a place for each request.
        self._places = vec[i64]([0] * _AHEAD)  # of its book, in the index
        self._hashes = vec[i64]([0] * _AHEAD)
        self._signs = vec[i64]([0] * _AHEAD)  # 0 for a cancel or a replace
        self.total: i64 = 0

    def fetch(self, inputs: bytes, at: i64) -> i64:
        """Fetches for the records from an offset on, and returns the offset that it reached."""
        reached = self._read_requests(inputs, at)
        books = vec[OrderBook](capacity=_AHEAD)
        for index in range(self._count):
            books = append(books, self._books_by_name.values[self._places[index]])
        self._fetch_books(books)
        orders = self._fetch_orders(books)
        ladders = vec[Ladder](capacity=_AHEAD)  # those in which a price will be sought
        for index in range(self._count):
            sign = self._signs[index]
            order = orders[index]
            if not sign and order is not None and order.ahead is order.behind:
                sign = order.sign
            if sign:
                book = books[index]
                ladders = append(ladders, book.bids.displayed if sign > 0 else book.asks.displayed)
        self._fetch_levels(ladders)
        return reached

    def _read_requests(self, inputs: bytes, at: i64) -> i64:
        record, count = RecordReader(inputs, at), i64(0)
        while count < _AHEAD and record.next():
            if record.type in (ORDER, CANCEL, REPLACE):
                place = self._books_by_name.place_of(inputs, record.symbol_at, record.user_at)
                if place >= 0:
                    self._places[count] = place
                    self._hashes[count] = hash_of(inputs, record.names_at, record.tail_at)
                    self._signs[count] = 0
                    if record.type == ORDER:
                        self._signs[count] = 1 if record.side == _BUY else -1
                    count += 1
        self._count = count
        return record.end

    def _fetch_books(self, books: vec[OrderBook]) -> None:
        total: i64 = 0
        for book in books:
            total ^= book.last_sale ^ book.version ^ book.trades
        for book in books:
            total ^= book.orders.count ^ book.bids.ceiling ^ book.asks.ceiling
            total ^= book.bids.sign ^ book.asks.sign
        for book in books:
            total ^= book.bids.displayed.best ^ book.asks.displayed.best
            total ^= i64(book.bids.displayed.order_feed is None)
            total ^= i64(book.asks.displayed.order_feed is None)
        self.total ^= total

    def _fetch_orders(self, books: vec[OrderBook]) -> vec[OpenOrder | None]:
        """Returns the first order in each request's bucket, which is mostly the one it names."""
        total: i64 = 0
        for index in range(self._count):
            total ^= i64(books[index].orders.is_bucket_empty(self._hashes[index]))
        orders = vec[OpenOrder | None](capacity=_AHEAD)
        for index in range(self._count):
            orders = append(orders, books[index].orders.first_in_bucket(self._hashes[index]))
        named = vec[OpenOrder](capacity=_AHEAD)
        for index in range(self._count):
            order = orders[index]
            if order is not None and not self._signs[index]:
                total ^= order.leaves_qty ^ order.display_qty ^ order.hidden_priority_seq
                named = append(named, order)
        levels = vec[PriceLevel | None](capacity=_AHEAD)  # taking a reference reads the object
        others = vec[OpenOrder | None](capacity=3 * _AHEAD)
        for order in named:
            total ^= len(order.names)
            levels = append(levels, order.level)
            others = append(others, order.next_in_bucket)
            others = append(append(others, order.ahead), order.behind)
        self.total ^= total
        return orders

    def _fetch_levels(self, ladders: vec[Ladder]) -> None:
        total: i64 = 0
        blocks = [ladder.near for ladder in ladders]
        for block in blocks:
            total ^= block[-1].price if len(block) else i64(0)
        for block in blocks:
            if len(block) <= _FEW_LEVELS:
                for index in range(i64(len(block))):
                    total ^= block[index].price
        self.total ^= total
