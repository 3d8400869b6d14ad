"""Resting shares by AIQ group, so that an order can count those that it may not trade with."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.order import OpenOrder
from slackwater.shards.book.tree import Node, Tally, Tree


class AiqShares:
    """An index of some orders' shares by AIQ group, user and price.

    It goes by user because a user's firm can change while its orders rest.
    """

    def __init__(self) -> None:
        self._groups: dict[str | None, dict[str, Tree]] = {}

    def put(self, order: OpenOrder, price: i64, shares: i64) -> None:
        """Sets an order's shares at a price. With none, the order leaves the index."""
        if not order.instructions.in_aiq_group:
            return
        users = self._groups.setdefault(order.instructions.aiq_group, {})
        tree = users.setdefault(order.user, Tree())
        tree.discard(price, 0, order.entry_seq)
        if shares:
            node = Node(order, price, 0)
            node.shares = shares
            tree.add(node)
        elif tree.root is None:
            del users[order.user]
            if not users:
                del self._groups[order.instructions.aiq_group]

    def shares_like(self, order: OpenOrder) -> i64:
        """Returns the shares that have an order's user and AIQ group, at any price."""
        tree = self._groups.get(order.instructions.aiq_group, {}).get(order.user)
        return 0 if tree is None or tree.root is None else tree.root.total

    def shares_from(self, price: i64, order: OpenOrder, firms: dict[str, str]) -> i64:
        """Returns the shares at or above a price that are in one group with an order."""
        firm = firms.get(order.user, order.user)
        tally = Tally()
        for user, tree in self._groups.get(order.instructions.aiq_group, {}).items():
            if firms.get(user, user) == firm:
                tree.tally(price, tally)
        return tally.total
