"""One side's non-displayed orders, kept so that a quote change touches few of them.

Each rests at the lower of its limit and a price that it shares with every order of the same pricing
key: the midpoint, say, or the away offer. Those orders form a PriceGroup, which has a LimitQueue
for each limit. A queue whose limit is above the group's price floats at that price, and takes the
priority sequence of the group's last move. The others are anchored at their limits.

Orders that move together rank by entry, and time priority is the pair (priority sequence, entry
sequence). So an order is filed anew at its first move, and never again. No queue or group is empty.
"""
# Compiled with mypyc.

from __future__ import annotations

from mypy_extensions import i64

from slackwater.shards.book.aiq_shares import AiqShares
from slackwater.shards.book.instructions import Instructions
from slackwater.shards.book.minimum_shares import MinimumShares
from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder
from slackwater.shards.book.tree import UNREACHABLE, Filter, Node, Tally, Tree


class LimitQueue:
    """What the orders of a price group that have one limit share."""

    def __init__(self, group: PriceGroup, limit: i64) -> None:
        self.group = group
        self.limit = limit
        self.anchored_at: i64 = 0
        self.count: i64 = 0

    def price(self) -> i64:
        return min(self.limit, self.group.price)

    def moved_at(self) -> i64:
        return self.group.moved_at if self.limit > self.group.price else self.anchored_at

    def priority_seq(self, order: OpenOrder) -> i64:
        """Returns an order's own priority sequence, or the queue's if that has moved since."""
        return self.moved_at() if order.has_moved else order.hidden_priority_seq


def queue_of(order: OpenOrder) -> LimitQueue:
    """Returns the queue of an order that has a non-displayed part."""
    queue = order.queue
    assert queue is not None, "an order has left its queue"
    return queue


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
        self.queues: dict[int, LimitQueue] = {}  # by limit
        self.unmoved = Tree()  # by limit and their own priority sequence
        self.moved = Tree()  # by limit and entry
        self.top = ABSENT  # the highest limit
        self.effective_limit = ABSENT  # limits aside, how far it goes on Recheck
        self.discretionary_limit = ABSENT  # limits aside, how far it goes to meet a Recheck
        self.price_node: Node | None = None  # its places in OffsetGroups, if it has an offset
        self.limit_node: Node | None = None
        self.offset_node: Node | None = None
        self.aiq_shares: AiqShares | None = None  # by limit, built on demand
        self._minimum_shares: MinimumShares | None = None  # built on demand

    def move(self, price: i64, priority_seq: i64) -> None:
        """Re-prices every order whose limit lets it follow."""
        lower = min(price, self.price)
        if self.top > lower:
            following = Filter(lower + 1)
            if self.unmoved.top() > lower:
                for node in self.unmoved.matching(following):
                    self.unmoved.discard(node.price, node.seq, node.entry_seq)
                    node.seq = 0
                    node.order.has_moved = True
                    self.moved.add(node)
            anchored = self.moved.first(following, price, None)
            while anchored is not None:
                queue_of(anchored.order).anchored_at = priority_seq
                anchored = self.moved.first(following, anchored.price - 1, None)
        self.price = price
        self.moved_at = priority_seq

    def orders_above(self, price: i64) -> list[OpenOrder]:
        """Returns the orders whose limit is above a price."""
        above = Filter(price + 1)
        return [node.order for node in self.moved.matching(above) + self.unmoved.matching(above)]

    def tally(self, least_limit: i64) -> Tally:
        """Counts the orders whose limits are at least this high."""
        tally = Tally()
        self.moved.tally(least_limit, tally)
        self.unmoved.tally(least_limit, tally)
        return tally

    def met_by(self, shares: i64) -> Tally:
        """Counts the orders whose minimums so many shares meet, at any limit."""
        index = self._minimum_shares
        if index is None:
            index = self._minimum_shares = MinimumShares()
            for node in self._nodes():
                index.add(node.order)
        return index.met_by(shares)

    def index_aiq_groups(self) -> AiqShares:
        """Keeps `aiq_shares` from now on, and returns it."""
        index = self.aiq_shares
        if index is None:
            index = self.aiq_shares = AiqShares()
            for node in self._nodes():
                index.put(node.order, node.price, node.shares)
        return index

    def _nodes(self) -> list[Node]:
        return self.moved.matching(Filter(ABSENT)) + self.unmoved.matching(Filter(ABSENT))

    def add(self, order: OpenOrder, limit: i64, now: i64) -> None:
        queue = self.queues.get(limit)
        if queue is None:
            queue = self.queues[limit] = LimitQueue(self, limit)
            self.top = max(self.top, limit)
        queue.count += 1
        order.queue = queue
        order.has_moved = now < queue.moved_at()
        self.file(order)

    def remove(self, order: OpenOrder, queue: LimitQueue) -> None:
        self.unfile(order)
        order.queue = None
        queue.count -= 1
        if not queue.count:
            del self.queues[queue.limit]
            self.top = max(self.moved.top(), self.unmoved.top())

    def file(self, order: OpenOrder) -> None:
        """Puts an order in its tree, with its present size and minimum."""
        node = Node(
            order, queue_of(order).limit, i64(0) if order.has_moved else order.hidden_priority_seq
        )
        node.shares = order.leaves_qty - order.display_qty
        node.threshold = order.minimum()
        if node.threshold and not order.instructions.composite:
            node.other_threshold = node.threshold
            node.threshold = UNREACHABLE
        (self.moved if order.has_moved else self.unmoved).add(node)
        if self.aiq_shares is not None:
            self.aiq_shares.put(order, node.price, node.shares)
        if self._minimum_shares is not None:
            self._minimum_shares.add(order)

    def unfile(self, order: OpenOrder) -> None:
        limit = queue_of(order).limit
        if order.has_moved:
            self.moved.discard(limit, 0, order.entry_seq)
        else:
            self.unmoved.discard(limit, order.hidden_priority_seq, order.entry_seq)
        if self.aiq_shares is not None:
            self.aiq_shares.put(order, limit, 0)
        if self._minimum_shares is not None:
            self._minimum_shares.remove(order)

    def best_without(self, order: OpenOrder) -> i64:
        """Returns the best price at which any order but this one rests."""
        queue = order.queue
        top = self.top
        if queue is not None and queue.group is self and queue.limit == top and queue.count == 1:
            top = max(self.moved.top_below(top), self.unmoved.top_below(top))
        return min(top, self.price)

    def head(self) -> OpenOrder:
        """Returns the order that is first in priority."""
        best = Filter(min(self.top, self.price))
        moved = self.moved.oldest(best, self.price + 1, None, None)
        unmoved = self.unmoved.oldest(best, ABSENT, None, None)
        head = _older(_older(moved, self.moved.first(best, self.price, None)), unmoved)
        assert head is not None, "a price group was empty"
        return head.order


def _older(node: Node | None, other: Node | None) -> Node | None:
    if node is None or (other is not None and _is_ahead(other.order, node.order)):
        return other
    return node


def _is_ahead(order: OpenOrder, other: OpenOrder) -> bool:
    seq, other_seq = queue_of(order).priority_seq(order), queue_of(other).priority_seq(other)
    return is_older(seq, order, other_seq, other)


class OffsetIndex:
    """The price groups that add an offset to one quote, by signed offset, lowest first.

    A node's thresholds are the offset less the group's `top`, and minus `top`.
    """

    def __init__(self) -> None:
        self.tree = Tree()
        self.quote = ABSENT  # as they were last priced from it, signed for their side

    def add_following(self, quote: i64, cap: i64, groups: list[PriceGroup]) -> None:
        """Adds the groups whose offset from a quote falls short of `top` and a cap."""
        wanted = Filter(quote - cap + 1)
        wanted.cap_amounts(-quote - 1, ABSENT)
        self._add_matching(wanted, groups)

    def add_beyond(self, quote: i64, cap: i64, groups: list[PriceGroup]) -> None:
        """Adds the groups whose offset from a quote, and whose `top`, pass a cap."""
        wanted = Filter(ABSENT)
        wanted.most_price = quote - cap - 1
        wanted.cap_amounts(ABSENT, -cap - 1)
        self._add_matching(wanted, groups)

    def _add_matching(self, wanted: Filter, groups: list[PriceGroup]) -> None:
        node = self.tree.first(wanted, UNREACHABLE, None)
        while node is not None:
            groups.append(queue_of(node.order).group)
            node = self.tree.first(wanted, UNREACHABLE, node)


class OffsetGroups:
    """The price groups that have an offset. There can be any number, so they are indexed.

    Each index has one node for a group, which holds the group's first order. In the first two it
    also holds the sum of the group's shares and its lowest minimums.

    A group is re-priced only if that may matter to an order. So while its limits hold all its
    orders back, its `price` and `effective_limit` are known only to be at or above `top`.
    """

    def __init__(self) -> None:
        self.by_price = Tree()  # in the priority of their first orders
        self.by_effective_limit = Tree()
        self.from_primary = OffsetIndex()  # offset pegs
        self.from_contra = OffsetIndex()  # market pegs
        # Built on demand. It follows `by_price`, with the shares of a group that have the user and
        # the AIQ group of its first order.
        self.aiq_shares: AiqShares | None = None
        self.unpriced: list[PriceGroup] = []  # those that are due to be re-priced
        # What they were last priced from: see `slackwater.shards.rules.repricing`.
        self.basis: i64 = -1
        self.resting_cap = NO_LIMIT
        self.active_cap = NO_LIMIT
        self.short_test = NO_LIMIT  # the NBB while short sales are restricted, signed for a sell
        self.short_midpoint = ABSENT  # the midpoint, while it is their effective limit

    def groups(self) -> list[PriceGroup]:
        return [queue_of(node.order).group for node in self.by_price.matching(Filter(ABSENT))]

    def index_aiq_groups(self) -> None:
        """Keeps `aiq_shares` from now on."""
        if self.aiq_shares is None:
            index = self.aiq_shares = AiqShares()
            for node in self.by_price.matching(Filter(ABSENT)):
                _put_aiq_shares(index, node)

    def update(self, group: PriceGroup) -> None:
        """Follows any change to a group, including its end."""
        if self.aiq_shares is not None and group.price_node is not None:
            self.aiq_shares.put(group.price_node.order, group.price_node.price, 0)
        _discard(self.by_price, group.price_node)
        _discard(self.by_effective_limit, group.limit_node)
        by_offset = self.from_contra if group.instructions.follows_contra else self.from_primary
        _discard(by_offset.tree, group.offset_node)
        group.price_node = group.limit_node = group.offset_node = None
        if group.queues:
            head = group.head()
            queue = queue_of(head)
            group.price_node = _summary(group, head, queue.price(), queue.priority_seq(head))
            group.limit_node = _summary(group, head, min(group.effective_limit, group.top), 0)
            self.by_price.add(group.price_node)
            self.by_effective_limit.add(group.limit_node)
            offset = group.instructions.signed_offset(head.sign)
            node = group.offset_node = Node(head, -offset, 0)
            node.threshold = offset - group.top
            node.other_threshold = -group.top
            by_offset.tree.add(node)
            if self.aiq_shares is not None:
                _put_aiq_shares(self.aiq_shares, group.price_node)


def _put_aiq_shares(index: AiqShares, summary: Node) -> None:
    head = summary.order
    index.put(head, summary.price, queue_of(head).group.index_aiq_groups().shares_like(head))


def _discard(tree: Tree, node: Node | None) -> None:
    if node is not None:
        tree.discard(node.price, node.seq, node.entry_seq)


def _summary(group: PriceGroup, head: OpenOrder, price: i64, seq: i64) -> Node:
    node = Node(head, price, seq)
    node.threshold = UNREACHABLE
    _absorb(node, group.moved.root)
    _absorb(node, group.unmoved.root)
    return node


def _absorb(summary: Node, root: Node | None) -> None:
    if root is not None:
        summary.shares += root.total
        summary.threshold = min(summary.threshold, root.least_threshold)
        summary.other_threshold = min(summary.other_threshold, root.least_other_threshold)


class HiddenOrders:
    """The price groups of one side."""

    def __init__(self) -> None:
        self.count: i64 = 0  # of orders
        self.minimums_in_aiq_groups: i64 = 0  # how many of them have both
        self.common: list[PriceGroup] = []  # those with no offset, of which there are few
        self.offsets: OffsetGroups | None = None  # the others, if there are any
        self.temporary: list[PriceGroup] = []  # these are in one of the above as well
        self._shared: dict[str, PriceGroup] = {}  # by pricing key
        self.priced_version: i64 = -1  # the market's version that the groups were last priced at
        self.priced_behind = ABSENT  # the best displayed contra price at that time
        self.changes: i64 = 0  # counts the re-pricings, and the changes to any order
        self.no_recheck_at: i64 = -1  # both sides' `changes`, when no order here could act

    @property
    def groups(self) -> list[PriceGroup]:
        """Every group. This costs their number, so it is not for the path of a message."""
        return self.common + ([] if self.offsets is None else self.offsets.groups())

    def add(self, order: OpenOrder, limit: i64, price: i64, priority_seq: i64, now: i64) -> None:
        """Rests an order at the lower of `limit` and `price`, the price of its pricing key.

        `now` is the book's priority counter. A later move of the queue overrides `priority_seq`.
        """
        assert order.queue is None, "an order was put in two queues"
        order.hidden_priority_seq = priority_seq
        group = self._shared.get(order.instructions.pricing_key)
        if group is not None and self.offsets is not None and group.instructions.offset:
            self.offsets.unpriced.append(group)
            self.priced_version = -1
        if group is None or min(group.price, limit) != min(price, limit):
            group = self._new_group(order, price, group is not None)
        group.add(order, limit, now)
        self._count(order, 1)
        self.update(group)

    def _count(self, order: OpenOrder, change: i64) -> None:
        self.count += change
        if order.instructions.minimum and order.instructions.in_aiq_group:
            self.minimums_in_aiq_groups += change

    def _new_group(self, order: OpenOrder, price: i64, temporary: bool) -> PriceGroup:
        instructions = order.instructions
        group = PriceGroup(instructions, price, temporary)
        if temporary:
            self.temporary.append(group)
        else:
            self._shared[instructions.pricing_key] = group
        if instructions.offset:
            offsets = self.offsets = self.offsets or OffsetGroups()
            offsets.unpriced.append(group)
        else:
            self.common.append(group)
        self.priced_version = -1
        return group

    def remove(self, order: OpenOrder) -> None:
        """Takes an order's non-displayed part away, if it has one."""
        queue = order.queue
        if queue is None:
            return
        group = queue.group
        group.remove(order, queue)
        self._count(order, -1)
        self.update(group)
        if group.queues:
            return
        if not group.temporary:
            del self._shared[group.instructions.pricing_key]
        if group.instructions.offset:
            if self.offsets is not None and self.offsets.by_price.root is None:
                self.offsets = None
        elif self.common[-1] is group:  # as when the temporary groups are merged
            self.common.pop()
        else:
            self.common.remove(group)

    def resized(self, order: OpenOrder) -> None:
        """Follows a change in the number of an order's non-displayed shares, if it has any."""
        queue = order.queue
        if queue is not None:
            queue.group.unfile(order)
            queue.group.file(order)
            self.update(queue.group)

    def note_flag(self, is_imbalance: bool) -> None:
        """Has this side priced anew if a flag that has changed guards any peg's discretion."""
        for group in self.common:
            instructions = group.instructions
            if instructions.discretionary and instructions.guarded_by_imbalance == is_imbalance:
                self.priced_version = -1

    def update(self, group: PriceGroup) -> None:
        """Follows a change in a group's orders or prices."""
        self.changes += 1
        if self.offsets is not None and group.instructions.offset:
            self.offsets.update(group)

    def best_without(self, order: OpenOrder) -> i64:
        """Returns the best price at which any order but this one rests."""
        best = ABSENT
        for group in self.common:
            best = max(best, group.best_without(order))
        if self.offsets is not None:
            better = Filter(best)
            node = self.offsets.by_price.first(better, UNREACHABLE, None)
            if node is not None and node.order is order:
                best = max(best, queue_of(order).group.best_without(order))
                node = self.offsets.by_price.first(better, UNREACHABLE, node)
            if node is not None:
                best = max(best, node.price)
        return best

    def best_with_offset(self) -> i64:
        """Returns the best price of the groups that are not in `common`."""
        return ABSENT if self.offsets is None else self.offsets.by_price.top()
