"""The open orders, found by user and id in one symbol, or by user in all.

Nothing is kept for a user who has none, so memory follows the orders alone.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.records.names import hash_of, is_equal, pack_names
from slackwater.records.reader import RecordReader
from slackwater.shards.book.order import OpenOrder, entry_seq_of

LEAST_UPKEEP: Final = 64
_FEWEST_BUCKETS: Final = 8


class Owners:
    """An index of each user's open orders in every symbol.

    Only `cancel_all` and `user` messages need the index, so it is built on demand. It is dropped
    once keeping it up has cost as much as building it again would.
    """

    def __init__(self) -> None:
        self.symbols: list[OpenOrders] = []
        self.upkeep: i64 = 0  # the changes left before the index is dropped; 0 if there is none
        self._index: dict[str, dict[str, set[OpenOrder]]] = {}  # by user and symbol

    def symbols_of(self, user: str) -> list[str]:
        """Returns the symbols in which a user has open orders, sorted."""
        return sorted(self._of(user))

    def orders_of(self, user: str) -> dict[str, list[OpenOrder]]:
        """Returns a user's open orders by symbol, in no set order."""
        return {symbol: list(orders) for symbol, orders in self._of(user).items()}

    def _of(self, user: str) -> dict[str, set[OpenOrder]]:
        if not self.upkeep:
            for orders in self.symbols:
                self.upkeep += 1 + orders.count
                for order in orders.all():
                    self._add(order, orders.symbol)
            self.upkeep += LEAST_UPKEEP
        return self._index.get(user, {})

    def _add(self, order: OpenOrder, symbol: str) -> None:
        self._index.setdefault(order.user, {}).setdefault(symbol, set()).add(order)

    def note(self, order: OpenOrder, symbol: str) -> None:
        """Updates the index for an order that was just added to its symbol, or removed."""
        self.upkeep -= 1
        if not self.upkeep:
            self._index = {}
        elif order.indexed:
            self._add(order, symbol)
        else:
            by_symbol = self._index[order.user]
            by_symbol[symbol].remove(order)
            if not by_symbol[symbol]:
                del by_symbol[symbol]
            if not by_symbol:
                del self._index[order.user]


@final
class OpenOrders:
    """One symbol's open orders, whether resting, parked or queued.

    This is a hash table of its own, so that a request's names are looked up where they lie in its
    record. The orders of one bucket are chained by `next_in_bucket`.
    """

    def __init__(self, symbol: str, owners: Owners) -> None:
        self.symbol = symbol
        self._owners = owners
        self.count: i64 = 0
        self._buckets = vec[OpenOrder | None]([None] * _FEWEST_BUCKETS)
        self._mask: i64 = _FEWEST_BUCKETS - 1
        self._per_user: dict[str, int] | None = None  # only while a user could be at the limit

    def find(self, user: str, id: str) -> OpenOrder | None:
        names = pack_names(self.symbol, user, id)
        return self._find(names, 0, len(names))

    def named_by(self, request: RecordReader) -> OpenOrder | None:
        """Returns the order that a cancel or a replace names."""
        return self._find(request.data, request.names_at, request.tail_at)

    def is_bucket_empty(self, names_hash: i64) -> bool:
        return self._buckets[names_hash & self._mask] is None

    def first_in_bucket(self, names_hash: i64) -> OpenOrder | None:
        return self._buckets[names_hash & self._mask]

    def _find(self, data: bytes, start: i64, end: i64) -> OpenOrder | None:
        wanted = hash_of(data, start, end)
        order = self._buckets[wanted & self._mask]
        while order is not None:
            if order.names_hash == wanted and is_equal(data, start, end, order.names):
                break
            order = order.next_in_bucket
        return order

    def add(self, order: OpenOrder) -> None:
        if 2 * self.count > self._mask:
            self._resize(2 * (self._mask + 1))
        order.names_hash = hash_of(order.names, 0, len(order.names))
        self._link(order)
        order.indexed = True
        self._tally(order, 1)

    def remove(self, order: OpenOrder) -> None:
        bucket = order.names_hash & self._mask
        before = self._buckets[bucket]
        if before is order:
            self._buckets[bucket] = order.next_in_bucket
        else:
            while before is not None and before.next_in_bucket is not order:
                before = before.next_in_bucket
            assert before is not None, "an order was not in its bucket"
            before.next_in_bucket = order.next_in_bucket
        order.next_in_bucket = None
        order.indexed = False
        self._tally(order, -1)
        if 32 * (self.count + _FEWEST_BUCKETS) < self._mask:
            self._resize((self._mask + 1) >> 2)

    def _link(self, order: OpenOrder) -> None:
        bucket = order.names_hash & self._mask
        order.next_in_bucket = self._buckets[bucket]
        self._buckets[bucket] = order

    def _resize(self, buckets: i64) -> None:
        orders = self.all()
        self._buckets = vec[OpenOrder | None]([None] * int(buckets))
        self._mask = buckets - 1
        for order in orders:
            self._link(order)

    def is_full(self, order: OpenOrder, limit: i64) -> bool:
        """Whether a new order's user has `limit` open orders."""
        if self.count < limit:
            if self._per_user is not None and self.count < limit >> 1:
                self._per_user = None
            return False
        if self._per_user is None:
            self._per_user = {}
            for other in self.all():
                self._per_user[other.user] = self._per_user.get(other.user, 0) + 1
        return self._per_user.get(order.user, 0) >= limit

    def all(self) -> list[OpenOrder]:
        """Returns every order, in no set order."""
        orders: list[OpenOrder] = []
        for order in self._buckets:
            while order is not None:
                orders.append(order)
                order = order.next_in_bucket
        return orders

    def oldest_first(self) -> list[OpenOrder]:
        return sorted(self.all(), key=entry_seq_of)

    def _tally(self, order: OpenOrder, change: i64) -> None:
        self.count += change
        if self._owners.upkeep:
            self._owners.note(order, self.symbol)
        per_user = self._per_user
        if per_user is not None:
            count = per_user.pop(order.user, 0) + change
            if count:
                per_user[order.user] = count
