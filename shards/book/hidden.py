"""One side's non-displayed orders, kept so that a quote change touches none of them.

Every such order rests at the lower of its limit and a price that it shares with all orders of its
style: the midpoint, say, or the away offer. Those orders form a Track, with a Queue for each
limit. A queue whose limit is above the track's price floats at that price and bears the track's
timestamp. The others are anchored at their limits.

Orders that move together rank by entry, so a queue keeps its order when it moves, and time
priority is the pair (stamp, entry). No queue or track is empty.
"""
# Compiled with mypyc.

from __future__ import annotations

from mypy_extensions import i64

from slackwater.shards.book.instructions import Instructions
from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder, entry_seq_of


class LimitQueue:
    """The orders of a track that have one limit, in time priority."""

    def __init__(self, group: PriceGroup, limit: i64) -> None:
        self.group = group
        self.limit = limit
        self.anchored_at: i64 = 0
        self.orders: list[OpenOrder] = []

    def price(self) -> i64:
        return min(self.limit, self.group.price)

    def priority_seq(self, order: OpenOrder) -> i64:
        """An order's timestamp: its own, unless the queue has moved since it joined."""
        group = self.group
        moved_at = group.moved_at if self.limit > group.price else self.anchored_at
        return order.hidden_priority_seq if order.joined >= moved_at else moved_at

    def index(self, order: OpenOrder) -> i64:
        """Where an order stands, or would."""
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
    """Time priority, 11.220(a)(1)(C)."""
    return priority_seq < other_seq or (
        priority_seq == other_seq and order.entry_seq < other.entry_seq
    )


class PriceGroup:
    """The orders of one style. While its price is ABSENT they are parked."""

    def __init__(self, instructions: Instructions, price: i64, temporary: bool) -> None:
        self.instructions = instructions  # of any one of its orders
        self.price = price
        self.temporary = (
            temporary  # holds an order priced ahead of its style, until the book settles
        )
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
        """Of the first queue whose limit is above a price."""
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
        """Those whose limit is above a price."""
        return [order for queue in self.queues[self.index_above(price) :] for order in queue.orders]

    def note_size(self, order: OpenOrder) -> None:
        """Keeps the two size bounds true of an order that is new here, or smaller."""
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
        queue.orders.pop(queue.index(order))
        order.queue = None
        if not queue.orders:
            self.queues.pop(self.index_above(queue.limit - 1))
            self.top = self.queues[-1].limit if self.queues else ABSENT
            if queue in self.shuffled:
                self.shuffled.remove(queue)


class HiddenOrders:
    """The tracks of one side."""

    def __init__(self) -> None:
        self.groups: list[PriceGroup] = []
        self.priced_version: i64 = -1  # the market that the tracks were last priced in
        self.priced_behind = ABSENT  # and the best displayed contra price then

    def add(self, order: OpenOrder, price: i64, priority_seq: i64, now: i64) -> None:
        """Rests an order at the lower of its limit and `price`, the price of its style."""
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
        """The best price at which any other order rests."""
        best = ABSENT
        for group in self.groups:
            for queue in reversed(group.queues):
                if queue is not order.queue or len(queue.orders) > 1:
                    best = max(best, queue.price())
                    break
        return best
