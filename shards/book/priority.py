"""Priority across queues: an iterator over non-displayed orders, and keys that sort any orders.

The book must not change while a PriorityIterator is in use.
"""
# Compiled with mypyc.

from mypy_extensions import i64, mypyc_attr

from slackwater.shards.book.hidden import OffsetGroups, PriceGroup, is_older, queue_of
from slackwater.shards.book.order import ABSENT, OpenOrder
from slackwater.shards.book.tree import UNREACHABLE, Filter, Node, Tree


@mypyc_attr(acyclic=True, free_list_len=1)
class QueueCursor:
    """The first order, in priority, of a stretch of one tree of a price group.

    Floating orders rank by time, so their stretch lies on both sides of the cursor, between `after`
    and `before`. Anchored orders rank as the tree does. Narrowing `wanted` skips later orders of
    the group, though a few that were found already may still come.
    """

    def __init__(self, tree: Tree, node: Node, wanted: Filter) -> None:
        queue = queue_of(node.order)
        self.tree = tree
        self.node = node
        self.wanted = wanted
        self.after: Node | None = None
        self.before: Node | None = None
        self.order = node.order
        self.group = queue.group
        self.price = queue.price()
        self.priority_seq = queue.priority_seq(node.order)
        self.is_index = False  # the tree is of groups, and this order's is not yet included


@mypyc_attr(acyclic=True, free_list_len=1)
class PriorityIterator:
    """Yields non-displayed orders in priority, merging their groups only as far as it is read.

    The order is by price and then time. Without `by_price` it is by time alone, which is how pegs
    rank when they use discretion.
    """

    def __init__(self, by_price: bool) -> None:
        self.by_price = by_price
        self._heap: list[QueueCursor] = []
        self._current: QueueCursor | None = None
        self.offsets: Filter | None = None  # which groups with an offset are still to be included

    def include(self, group: PriceGroup, wanted: Filter) -> None:
        """Adds the wanted orders of a price group. The filter's prices apply to their limits."""
        if group.price == ABSENT:
            return
        self._include_tree(group, group.moved, wanted)
        self._include_tree(group, group.unmoved, wanted)

    def _include_tree(self, group: PriceGroup, tree: Tree, wanted: Filter) -> None:
        if tree.root is not None:
            if group.top > group.price:
                self._push_floating(tree, wanted, group.price, None, None)
            if wanted.least_price <= group.price:
                self._push_anchored(tree, wanted, group.price, None)

    def include_offsets(self, offsets: OffsetGroups, least_price: i64) -> None:
        """Adds the orders with an offset that rest at or above a price."""
        self.offsets = Filter(max(least_price, ABSENT + 1))
        self._push_group(offsets.by_price, self.offsets, None)

    def next(self) -> QueueCursor | None:
        """Returns the cursor that stands at the next order, or None at the end."""
        cursor = self._current
        if cursor is not None:
            tree, wanted, price = cursor.tree, cursor.wanted, cursor.group.price
            if cursor.node.price > price:
                self._push_floating(tree, wanted, price, cursor.after, cursor.node)
                self._push_floating(tree, wanted, price, cursor.node, cursor.before)
            else:
                self._push_anchored(tree, wanted, price, cursor.node)
        cursor = self._pop()
        while cursor is not None and cursor.is_index:
            self.include(cursor.group, Filter(cursor.wanted.least_price))
            self._push_group(cursor.tree, cursor.wanted, cursor.node)
            cursor = self._pop()
        self._current = cursor
        return cursor

    def _push_floating(
        self, tree: Tree, wanted: Filter, price: i64, after: Node | None, before: Node | None
    ) -> None:
        node = tree.oldest(wanted, price + 1, after, before)
        if node is not None:
            cursor = QueueCursor(tree, node, wanted)
            cursor.after = after
            cursor.before = before
            self._push(cursor)

    def _push_anchored(self, tree: Tree, wanted: Filter, price: i64, after: Node | None) -> None:
        node = tree.first(wanted, price, after)
        if node is not None:
            self._push(QueueCursor(tree, node, wanted))

    def _push_group(self, tree: Tree, wanted: Filter, after: Node | None) -> None:
        node = tree.first(wanted, UNREACHABLE, after)
        if node is not None:
            cursor = QueueCursor(tree, node, wanted)
            cursor.is_index = True
            self._push(cursor)

    def _push(self, cursor: QueueCursor) -> None:
        """Adds to the heap. Compiled, `heapq` would compare through the interpreter."""
        heap = self._heap
        index: i64 = len(heap)
        heap.append(cursor)
        while index and self._precedes(cursor, heap[(index - 1) >> 1]):
            heap[index] = heap[(index - 1) >> 1]
            index = (index - 1) >> 1
        heap[index] = cursor

    def _pop(self) -> QueueCursor | None:
        heap = self._heap
        if not heap:
            return None
        first, last = heap[0], heap.pop()
        count: i64 = len(heap)
        index: i64 = 0
        while 2 * index + 1 < count:
            child = 2 * index + 1
            if child + 1 < count and self._precedes(heap[child + 1], heap[child]):
                child += 1
            if not self._precedes(heap[child], last):
                break
            heap[index] = heap[child]
            index = child
        if count:
            heap[index] = last
        return first

    def _precedes(self, cursor: QueueCursor, other: QueueCursor) -> bool:
        if self.by_price and cursor.price != other.price:
            return cursor.price > other.price
        return is_older(cursor.priority_seq, cursor.order, other.priority_seq, other.order)


class OrderPart:
    """The displayed or the non-displayed shares of an order, as they rank at one moment."""

    def __init__(
        self, order: OpenOrder, displayed: bool, price: i64, shares: i64, priority_seq: i64
    ) -> None:
        self.order = order
        self.displayed = displayed
        self.price = price
        self.shares = shares
        self.priority_seq = priority_seq


def parts_of(order: OpenOrder) -> list[OrderPart]:
    """Returns the parts that an order has on the book: none while it is queued or parked."""
    parts = []
    level = order.level
    if level is not None:
        parts.append(OrderPart(order, True, level.price, order.display_qty, order.priority_seq))
    queue = order.queue
    if queue is not None and queue.price() != ABSENT:
        shares = order.leaves_qty - order.display_qty
        parts.append(OrderPart(order, False, queue.price(), shares, queue.priority_seq(order)))
    return parts


def priority(part: OrderPart) -> tuple[int, bool, int, int]:
    """The key that sorts by price, display and time, 11.220(a)(1)."""
    return -part.price, not part.displayed, part.priority_seq, part.order.entry_seq


def time_priority(part: OrderPart) -> tuple[int, int]:
    """The key that sorts by time alone."""
    return part.priority_seq, part.order.entry_seq
