"""One side's non-displayed orders, kept so that a quote change touches none of them.

Each rests at the lower of its limit and a price that it shares with every order of the same pricing
key: the midpoint, say, or the away offer. Those orders form a PriceGroup, which has a LimitQueue
for each limit. A queue whose limit is above the group's price floats at that price, and takes the
priority sequence of the group's last move. The others are anchored at their limits.

Orders that move together rank by entry, so a queue keeps its order when it moves, and time priority
is the pair (priority sequence, entry sequence). No queue or group is empty.
"""
# Compiled with mypyc.

from __future__ import annotations

from mypy_extensions import i64

from slackwater.shards.book.instructions import Instructions
from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder, entry_seq_of


class LimitQueue:
    """The orders of a price group that have one limit, in time priority."""

    def __init__(self, group: PriceGroup, limit: i64) -> None:
        self.group = group
        self.limit = limit
        self.anchored_at: i64 = 0
        self.orders: list[OpenOrder] = []

    def price(self) -> i64:
        return min(self.limit, self.group.price)

    def priority_seq(self, order: OpenOrder) -> i64:
        """Returns an order's own priority sequence, or the queue's if that has moved since."""
        group = self.group
        moved_at = group.moved_at if self.limit > group.price else self.anchored_at
        return order.hidden_priority_seq if order.joined >= moved_at else moved_at

    def index(self, order: OpenOrder) -> i64:
        """Returns the position at which an order stands in the queue, or would stand."""
        priority_seq = self.priority_seq(order)
        low: i64 = 0
        high: i64 = len(self.orders)
        while low < high:
            middle = (low + high) >> 1
            other = self.orders[middle]
            if is_older(self.priority_seq(other), other, priority_seq, order):
                low = middle + 1
            else:
                high = middle
        return low


def is_older(priority_seq: i64, order: OpenOrder, other_seq: i64, other: OpenOrder) -> bool:
    """True if the first order has time priority over the second, 11.220(a)(1)(C)."""
    return priority_seq < other_seq or (
        priority_seq == other_seq and order.entry_seq < other.entry_seq
    )


class PriceGroup:
    """The orders of one pricing key, which move together. At price ABSENT they are parked.

    An order that arrives between two re-pricings can have a newer price than its shared group. It
    waits in a `temporary` group of its own until the book settles.
    """

    def __init__(self, instructions: Instructions, price: i64, temporary: bool) -> None:
        self.instructions = instructions  # of any one of its orders
        self.price = price
        self.temporary = temporary
        self.moved_at: i64 = 0
        self.queues: list[LimitQueue] = []  # by limit
        self.top = ABSENT  # the highest limit
        self.shuffled: list[LimitQueue] = []  # those whose time priority is not the order of entry
        self.largest: i64 = 0  # no order has more shares
        self.least_minimum = NO_LIMIT  # no order has a lower effective minimum
        self.effective_limit = ABSENT  # limits aside, how far it goes on Recheck
        self.discretionary_limit = ABSENT  # limits aside, how far it goes to meet a Recheck

    def move(self, price: i64, priority_seq: i64) -> None:
        """Re-prices every order whose limit lets it follow."""
        if price > self.price:
            for index in range(self.index_above(self.price), len(self.queues)):
                queue = self.queues[index]
                if queue.limit > price:
                    break
                queue.anchored_at = priority_seq
        if self.shuffled:
            self._restore_entry_order(min(price, self.price))
        self.price = price
        self.moved_at = priority_seq

    def _restore_entry_order(self, above: i64) -> None:
        for queue in self.shuffled:
            if queue.limit > above:
                queue.orders.sort(key=entry_seq_of)
        self.shuffled = [queue for queue in self.shuffled if queue.limit <= above]

    def index_above(self, price: i64) -> i64:
        """Returns the index of the first queue whose limit is above a price."""
        queues = self.queues
        if price >= self.top:
            return len(queues)
        low: i64 = 0
        high: i64 = len(queues) - 1
        while low < high:
            middle = (low + high) >> 1
            if queues[middle].limit <= price:
                low = middle + 1
            else:
                high = middle
        return low

    def orders_above(self, price: i64) -> list[OpenOrder]:
        """Returns the orders whose limit is above a price."""
        return [order for queue in self.queues[self.index_above(price) :] for order in queue.orders]

    def note_size(self, order: OpenOrder) -> None:
        """Widens `largest` and `least_minimum` to cover an order that is new here, or smaller."""
        self.largest = max(self.largest, order.leaves_qty)
        self.least_minimum = min(self.least_minimum, order.minimum())

    def add(self, order: OpenOrder) -> None:
        index = self.index_above(order.limit - 1)
        if index == len(self.queues) or self.queues[index].limit != order.limit:
            self.queues.insert(index, LimitQueue(self, order.limit))
            self.top = max(self.top, order.limit)
        queue = self.queues[index]
        orders = queue.orders
        place = queue.index(order)
        in_entry_order = place == len(orders) and (
            place == 0 or orders[-1].entry_seq < order.entry_seq
        )
        if not in_entry_order and queue not in self.shuffled:
            self.shuffled.append(queue)
        orders.insert(place, order)
        order.queue = queue
        self.note_size(order)

    def remove(self, order: OpenOrder, queue: LimitQueue) -> None:
        removed = queue.orders.pop(queue.index(order))
        assert removed is order, "a queue was out of time priority"
        order.queue = None
        if not queue.orders:
            self.queues.pop(self.index_above(queue.limit - 1))
            self.top = self.queues[-1].limit if self.queues else ABSENT
            if queue in self.shuffled:
                self.shuffled.remove(queue)


class HiddenOrders:
    """The price groups of one side."""

    def __init__(self) -> None:
        self.groups: list[PriceGroup] = []
        self.priced_version: i64 = -1  # the market's version that the groups were last priced at
        self.priced_behind = ABSENT  # the best displayed contra price at that time

    def add(self, order: OpenOrder, price: i64, priority_seq: i64, now: i64) -> None:
        """Rests an order at the lower of its limit and `price`, the price of its pricing key.

        `now` is the book's priority counter. A later move of the queue overrides `priority_seq`.
        """
        assert order.queue is None, "an order was put in two queues"
        order.hidden_priority_seq = priority_seq
        order.joined = now
        temporary = False
        for group in self.groups:
            if (
                group.instructions.pricing_key == order.instructions.pricing_key
                and not group.temporary
            ):
                if min(group.price, order.limit) == min(price, order.limit):
                    group.add(order)
                    return
                temporary = True
        group = PriceGroup(order.instructions, price, temporary)
        group.add(order)
        self.groups.append(group)
        self.priced_version = -1

    def remove(self, order: OpenOrder) -> None:
        """Takes an order's non-displayed part away, if it has one."""
        queue = order.queue
        if queue is not None:
            group = queue.group
            group.remove(order, queue)
            if not group.queues:
                self.groups.remove(group)

    def best_without(self, order: OpenOrder) -> i64:
        """Returns the best price at which any order but this one rests."""
        best = ABSENT
        for group in self.groups:
            for queue in reversed(group.queues):
                if queue is not order.queue or len(queue.orders) > 1:
                    best = max(best, queue.price())
                    break
        return best
