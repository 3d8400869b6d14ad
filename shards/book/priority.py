"""Priority across queues: an iterator over non-displayed orders, and keys that sort any orders.

The book must not change while a PriorityIterator is in use.
"""
# Compiled with mypyc.

from mypy_extensions import i64, mypyc_attr

from slackwater.shards.book.hidden import PriceGroup, is_older
from slackwater.shards.book.order import ABSENT, OpenOrder


@mypyc_attr(acyclic=True, free_list_len=1)
class QueueCursor:
    """A position in one queue. At the end of an anchored queue it goes on to the next one down."""

    def __init__(self, group: PriceGroup, queue_index: i64, least_limit: i64) -> None:
        queue = group.queues[queue_index]
        order = queue.orders[0]
        self.queue = queue
        self.queue_index = queue_index
        self.least_limit = least_limit
        self.index: i64 = 0
        self.order = order
        self.price = queue.price()
        self.priority_seq = queue.priority_seq(order)

    def advance(self) -> bool:
        """Moves to the next order, and returns False if there is none within `least_limit`."""
        queue = self.queue
        self.index += 1
        if self.index == len(queue.orders):
            if self.queue_index == 0 or queue.limit > queue.group.price:
                return False
            self.queue_index -= 1
            self.index = 0
            self.queue = queue = queue.group.queues[self.queue_index]
            self.price = queue.limit
        self.order = queue.orders[self.index]
        self.priority_seq = queue.priority_seq(self.order)
        return queue.limit >= self.least_limit


@mypyc_attr(acyclic=True, free_list_len=1)
class PriorityIterator:
    """Yields non-displayed orders in priority, merging their queues only as far as it is read.

    The order is by price and then time. Without `by_price` it is by time alone, which is how pegs
    rank when they use discretion.
    """

    def __init__(self, by_price: bool) -> None:
        self.by_price = by_price
        self.cursors: list[QueueCursor] = []
        self.current: QueueCursor | None = None

    def include(self, group: PriceGroup, least_limit: i64) -> None:
        """Adds the orders of a price group whose limits are at least this high."""
        if group.price == ABSENT:
            return
        for index in range(len(group.queues) - 1, -1, -1):
            limit = group.queues[index].limit
            if limit < least_limit:
                return
            self.cursors.append(QueueCursor(group, index, least_limit))
            if limit <= group.price:
                return

    def next(self) -> QueueCursor | None:
        """Returns the cursor that stands at the next order, or None at the end."""
        current = self.current
        if current is not None and not current.advance():
            self.cursors.remove(current)
        first: QueueCursor | None = None
        for cursor in self.cursors:
            if first is None or self._precedes(cursor, first):
                first = cursor
        self.current = first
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
