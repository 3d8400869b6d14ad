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

from slackwater.shards.order import ABSENT, NO_LIMIT, Order, entry_of
from slackwater.shards.terms import Terms


class Queue:
    """The orders of a track that have one limit, in time priority."""

    def __init__(self, track: Track, limit: i64) -> None:
        self.track = track
        self.limit = limit
        self.anchored_at: i64 = 0
        self.orders: list[Order] = []

    def price(self) -> i64:
        return min(self.limit, self.track.price)

    def stamp(self, order: Order) -> i64:
        """An order's timestamp: its own, unless the queue has moved since it joined."""
        track = self.track
        moved_at = track.moved_at if self.limit > track.price else self.anchored_at
        return order.hidden_stamp if order.joined >= moved_at else moved_at

    def index(self, order: Order) -> i64:
        """Where an order stands, or would."""
        stamp = self.stamp(order)
        low: i64 = 0
        high: i64 = len(self.orders)
        while low < high:
            middle = (low + high) >> 1
            other = self.orders[middle]
            if is_older(self.stamp(other), other, stamp, order):
                low = middle + 1
            else:
                high = middle
        return low


def is_older(stamp: i64, order: Order, other_stamp: i64, other: Order) -> bool:
    """Time priority, 11.220(a)(1)(C)."""
    return stamp < other_stamp or (stamp == other_stamp and order.entry < other.entry)


class Track:
    """The orders of one style. While its price is ABSENT they are parked."""

    def __init__(self, terms: Terms, price: i64, stray: bool) -> None:
        self.terms = terms  # of any one of its orders
        self.price = price
        self.stray = stray  # holds an order priced ahead of its style, until the book settles
        self.moved_at: i64 = 0
        self.queues: list[Queue] = []  # by limit
        self.top = ABSENT  # the highest limit
        self.shuffled: list[Queue] = []  # those whose time priority is not the order of entry
        self.largest: i64 = 0  # no order has more shares
        self.least_minimum = NO_LIMIT  # no order has a lower effective minimum
        self.reach = ABSENT  # limits aside, how far it goes on Recheck
        self.stretch = ABSENT  # limits aside, how far it goes to meet a Recheck

    def move(self, price: i64, stamp: i64) -> None:
        """Re-prices every order whose limit lets it follow."""
        if price > self.price:
            for index in range(self.index_above(self.price), len(self.queues)):
                queue = self.queues[index]
                if queue.limit > price:
                    break
                queue.anchored_at = stamp
        if self.shuffled:
            self._restore_entry_order(min(price, self.price))
        self.price = price
        self.moved_at = stamp

    def _restore_entry_order(self, above: i64) -> None:
        for queue in self.shuffled:
            if queue.limit > above:
                queue.orders.sort(key=entry_of)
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

    def orders_above(self, price: i64) -> list[Order]:
        """Those whose limit is above a price."""
        return [order for queue in self.queues[self.index_above(price) :] for order in queue.orders]

    def note_size(self, order: Order) -> None:
        """Keeps the two size bounds true of an order that is new here, or smaller."""
        self.largest = max(self.largest, order.open)
        self.least_minimum = min(self.least_minimum, order.minimum())

    def add(self, order: Order) -> None:
        index = self.index_above(order.limit - 1)
        if index == len(self.queues) or self.queues[index].limit != order.limit:
            self.queues.insert(index, Queue(self, order.limit))
            self.top = max(self.top, order.limit)
        queue = self.queues[index]
        orders = queue.orders
        place = queue.index(order)
        in_entry_order = place == len(orders) and (place == 0 or orders[-1].entry < order.entry)
        if not in_entry_order and queue not in self.shuffled:
            self.shuffled.append(queue)
        orders.insert(place, order)
        order.queue = queue
        self.note_size(order)

    def remove(self, order: Order, queue: Queue) -> None:
        queue.orders.pop(queue.index(order))
        order.queue = None
        if not queue.orders:
            self.queues.pop(self.index_above(queue.limit - 1))
            self.top = self.queues[-1].limit if self.queues else ABSENT
            if queue in self.shuffled:
                self.shuffled.remove(queue)


class Hidden:
    """The tracks of one side."""

    def __init__(self) -> None:
        self.tracks: list[Track] = []
        self.priced_version: i64 = -1  # the market that the tracks were last priced in
        self.priced_behind = ABSENT  # and the best displayed contra price then

    def add(self, order: Order, price: i64, stamp: i64, now: i64) -> None:
        """Rests an order at the lower of its limit and `price`, the price of its style."""
        order.hidden_stamp = stamp
        order.joined = now
        stray = False
        for track in self.tracks:
            if track.terms.style == order.terms.style and not track.stray:
                if min(track.price, order.limit) == min(price, order.limit):
                    track.add(order)
                    return
                stray = True
        track = Track(order.terms, price, stray)
        track.add(order)
        self.tracks.append(track)
        self.priced_version = -1

    def remove(self, order: Order) -> None:
        """Takes an order's non-displayed part away, if it has one."""
        queue = order.queue
        if queue is not None:
            track = queue.track
            track.remove(order, queue)
            if not track.queues:
                self.tracks.remove(track)

    def best_without(self, order: Order) -> i64:
        """The best price at which any other order rests."""
        best = ABSENT
        for track in self.tracks:
            for queue in reversed(track.queues):
                if queue is not order.queue or len(queue.orders) > 1:
                    best = max(best, queue.price())
                    break
        return best
