"""Reads non-displayed orders in priority, merging their queues only as far as it is asked to.

The book must not change while a Lineup is in use.
"""
# Compiled with mypyc.

from mypy_extensions import i64, mypyc_attr

from slackwater.shards.hidden import Track, is_older
from slackwater.shards.order import ABSENT, Order


@mypyc_attr(acyclic=True, free_list_len=1)
class Cursor:
    """A place in one queue. From an anchored queue it goes on to the next one down."""

    def __init__(self, track: Track, queue_index: i64, least_limit: i64) -> None:
        queue = track.queues[queue_index]
        order = queue.orders[0]
        self.queue = queue
        self.queue_index = queue_index
        self.least_limit = least_limit
        self.index: i64 = 0
        self.order = order
        self.price = queue.price()
        self.stamp = queue.stamp(order)

    def advance(self) -> bool:
        """Whether there was another order."""
        queue = self.queue
        self.index += 1
        if self.index == len(queue.orders):
            if self.queue_index == 0 or queue.limit > queue.track.price:
                return False
            self.queue_index -= 1
            self.index = 0
            self.queue = queue = queue.track.queues[self.queue_index]
            self.price = queue.limit
        self.order = queue.orders[self.index]
        self.stamp = queue.stamp(self.order)
        return queue.limit >= self.least_limit


@mypyc_attr(acyclic=True, free_list_len=1)
class Lineup:
    """By price and then time; or by time alone, as pegs rank when they use discretion."""

    def __init__(self, by_price: bool) -> None:
        self.by_price = by_price
        self.cursors: list[Cursor] = []
        self.current: Cursor | None = None

    def include(self, track: Track, least_limit: i64) -> None:
        """Adds the orders of a track whose limits are at least this high."""
        if track.price == ABSENT:
            return
        for index in range(len(track.queues) - 1, -1, -1):
            limit = track.queues[index].limit
            if limit < least_limit:
                return
            self.cursors.append(Cursor(track, index, least_limit))
            if limit <= track.price:
                return

    def next(self) -> Cursor | None:
        """The cursor that stands at the next order."""
        current = self.current
        if current is not None and not current.advance():
            self.cursors.remove(current)
        first: Cursor | None = None
        for cursor in self.cursors:
            if first is None or self._precedes(cursor, first):
                first = cursor
        self.current = first
        return first

    def _precedes(self, cursor: Cursor, other: Cursor) -> bool:
        if self.by_price and cursor.price != other.price:
            return cursor.price > other.price
        return is_older(cursor.stamp, cursor.order, other.stamp, other.order)


class Part:
    """The displayed or the non-displayed shares of an order, as they rank at one moment."""

    def __init__(self, order: Order, displayed: bool, price: i64, shares: i64, stamp: i64) -> None:
        self.order = order
        self.displayed = displayed
        self.price = price
        self.shares = shares
        self.stamp = stamp


def parts_of(order: Order) -> list[Part]:
    """What an order has on the book: nothing while it is queued or parked."""
    parts = []
    level = order.level
    if level is not None:
        parts.append(Part(order, True, level.price, order.shown, order.stamp))
    queue = order.queue
    if queue is not None and queue.price() != ABSENT:
        shares = order.open - order.shown
        parts.append(Part(order, False, queue.price(), shares, queue.stamp(order)))
    return parts


def priority(part: Part) -> tuple[int, bool, int, int]:
    """The key that sorts by price, display and time, 11.220(a)(1)."""
    return -part.price, not part.displayed, part.stamp, part.order.entry


def time_priority(part: Part) -> tuple[int, int]:
    """The key that sorts by time alone."""
    return part.stamp, part.order.entry
