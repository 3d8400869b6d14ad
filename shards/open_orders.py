"""One symbol's open orders, found by user and id.

Nothing is kept for a user as such, so memory follows the orders alone.
"""
# Compiled with mypyc.

from shards.order import Order, entry_of


class OpenOrders:
    """Keyed by id alone, which is quick, except where two users have chosen the same one."""

    def __init__(self) -> None:
        self.count = 0
        self._by_id: dict[str, Order] = {}
        self._namesakes: dict[tuple[str, str], Order] = {}
        self._per_user: dict[str, int] | None = None  # only while a user could be at the limit

    def find(self, user: str, id: str) -> Order | None:
        order = self._by_id.get(id)
        if order is not None and order.user == user:
            return order
        return self._namesakes.get((user, id)) if self._namesakes else None

    def add(self, order: Order) -> None:
        if self._by_id.setdefault(order.id, order) is not order:
            self._namesakes[order.user, order.id] = order
        order.listed = True
        self._tally(order.user, 1)

    def remove(self, order: Order) -> None:
        if not self._namesakes or self._namesakes.pop((order.user, order.id), None) is None:
            del self._by_id[order.id]
        order.listed = False
        self._tally(order.user, -1)

    def is_full(self, user: str, limit: int) -> bool:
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

    def all(self) -> list[Order]:
        """In no set order."""
        return [*self._by_id.values(), *self._namesakes.values()]

    def oldest_first(self) -> list[Order]:
        return sorted(self.all(), key=entry_of)

    def _tally(self, user: str, change: int) -> None:
        self.count += change
        per_user = self._per_user
        if per_user is not None:
            count = per_user.pop(user, 0) + change
            if count:
                per_user[user] = count
