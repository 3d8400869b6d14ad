"""Resting shares by minimum quantity, so that an order can count those it is big enough for."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.order import OpenOrder
from slackwater.shards.book.tree import Node, Tally, Tree


class MinimumShares:
    """An index of some non-displayed orders' shares by their effective minimums."""

    def __init__(self) -> None:
        self._tree = Tree()  # a node's price is minus its minimum
        self._nodes: dict[OpenOrder, Node] = {}  # a fill can lower a minimum before it is removed

    def add(self, order: OpenOrder) -> None:
        node = self._nodes[order] = Node(order, -order.minimum(), 0)
        node.shares = order.leaves_qty - order.display_qty
        self._tree.add(node)

    def remove(self, order: OpenOrder) -> None:
        node = self._nodes.pop(order)
        self._tree.discard(node.price, node.seq, node.entry_seq)

    def met_by(self, shares: i64) -> Tally:
        """Counts the orders whose minimums are at most so many shares."""
        tally = Tally()
        self._tree.tally(-shares, tally)
        return tally
