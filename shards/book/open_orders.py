"""The open orders, found by user and id in one symbol, or by user in all.

Nothing is kept for a user who has none, so memory follows the orders alone.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.shards.book.order import OpenOrder, entry_seq_of

LEAST_UPKEEP: Final = 64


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


class OpenOrders:
    """One symbol's open orders, whether resting, parked or queued.

    They are keyed by id alone, which is quick. An id shared between users is keyed by both.
    """

    def __init__(self, symbol: str, owners: Owners) -> None:
        self.symbol = symbol
        self._owners = owners
        self.count: i64 = 0
        self._by_id: dict[str, OpenOrder] = {}
        self._shared_ids: dict[tuple[str, str], OpenOrder] = {}
        self._per_user: dict[str, int] | None = None  # only while a user could be at the limit

    def find(self, user: str, id: str) -> OpenOrder | None:
        order = self._by_id.get(id)
        if order is not None and order.user == user:
            return order
        return self._shared_ids.get((user, id)) if self._shared_ids else None

    def add(self, order: OpenOrder) -> None:
        if self._by_id.setdefault(order.id, order) is not order:
            order.has_shared_id = True
            self._shared_ids[order.user, order.id] = order
        order.indexed = True
        self._tally(order, 1)

    def remove(self, order: OpenOrder) -> None:
        if order.has_shared_id:
            del self._shared_ids[order.user, order.id]
        else:
            del self._by_id[order.id]
        order.indexed = False
        self._tally(order, -1)

    def is_full(self, user: str, limit: i64) -> bool:
        """Whether a user has `limit` open orders."""
        if self.count < limit:
            if self._per_user is not None and self.count < limit >> 1:
                self._per_user = None
            return False
        if self._per_user is None:
            self._per_user = {}
            for order in self.all():
                self._per_user[order.user] = self._per_user.get(order.user, 0) + 1
        return self._per_user.get(user, 0) >= limit

    def all(self) -> list[OpenOrder]:
        """Returns every order, in no set order."""
        return [*self._by_id.values(), *self._shared_ids.values()]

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
