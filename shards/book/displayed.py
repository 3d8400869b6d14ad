"""One side's displayed orders, 11.190(b)(1), in price and time priority, 11.220(a)(1).

Levels are sorted with the best last, in blocks so that a new one shifts few others. No level is
empty. While an order is here, only `lower_limit` may change its limit.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64, mypyc_attr

from slackwater.shards.book.aiq_shares import AiqShares
from slackwater.shards.book.depth import Depth
from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder
from slackwater.shards.book.order_feed import OrderFeed
from slackwater.shards.book.tree import UNREACHABLE, Node, Tree

UNTOUCHED: Final = -1
BLOCK_LEVELS: Final = 256  # a block is halved at twice this length
_FEW_LEVELS: Final = 16  # so many are quicker added up than indexed


@mypyc_attr(acyclic=True, free_list_len=1)
class PriceLevel:
    """The orders at one price, linked oldest first."""

    def __init__(self, price: i64) -> None:
        self.price = price
        self.shares: i64 = 0
        self.first: OpenOrder | None = None
        self.last: OpenOrder | None = None
        self.published: i64 = UNTOUCHED  # the shares that the feed last heard of, once changed

    def orders(self) -> list[OpenOrder]:
        orders = []
        order = self.first
        while order is not None:
            orders.append(order)
            order = order.behind
        return orders


class Ladder:
    """The price levels of one side, with its protected quote and its sliding orders."""

    def __init__(self, publishing: bool) -> None:
        # What every change reads comes first, so that it shares a few cache lines.
        self._near: list[PriceLevel] = []  # the last block, which is empty only if it is alone
        self._is_split = False  # there are other blocks
        self.publishing = publishing
        self.best = ABSENT
        self.changes: i64 = 0  # counts the changes to any level
        self._protected = ABSENT
        self._protected_shares: i64 = 0
        self._protected_lot: i64 = 0  # the round lot that those two are for; 0 if out of date
        self._depth_upkeep: i64 = 0  # the changes left before `_depth` is dropped
        self.aiq_shares: AiqShares | None = None  # built on demand
        self.order_feed: OrderFeed | None = None
        self._blocks = [self._near]
        # The orders short of their limits, by entry. A threshold is the order's price: the other
        # threshold for a short sale, which has a bound of its own.
        self.sliding = Tree()
        self.sliding_post_only = Tree()  # kept apart, since our own offers hold them back too
        # These three serve `slackwater.shards.rules.version_1` alone.
        self.stuck_before: i64 = 0  # no sliding order of an earlier entry can move
        self.stuck_at = NO_LIMIT  # while the bound on display prices is no higher than this,
        self.short_stuck_at = NO_LIMIT  # nor that on short sales higher than this
        self._depth: Depth | None = None  # built on demand
        self.touched: list[PriceLevel] = []
        self.emptied: dict[int, PriceLevel] = {}  # those of `touched` that were dropped, by price

    @property
    def levels(self) -> list[PriceLevel]:
        """Every level, worst first. This costs their number, so it is not for a message's path."""
        return [level for block in self._blocks for level in block]

    def top(self) -> PriceLevel | None:
        """Returns the best level."""
        return self._near[-1] if self._near else None

    @property
    def near(self) -> list[PriceLevel]:
        """The block of the best levels."""
        return self._near

    def below(self, level: PriceLevel) -> PriceLevel | None:
        """Returns the next level down."""
        near = self._near
        if level.price == self.best and len(near) > 1:
            return near[-2]
        place = self._block_index(level.price)
        block = self._blocks[place]
        index = _index(block, level.price)
        if index:
            return block[index - 1]
        return self._blocks[place - 1][-1] if place else None

    def shares_from(self, price: i64) -> i64:
        """Returns the shares displayed at or above a price."""
        depth = self._depth
        if depth is None:
            near = self._near
            if len(near) > _FEW_LEVELS:
                is_few = near[-_FEW_LEVELS].price < price
            else:
                is_few = not self._is_split or near[0].price <= price
            if is_few:
                return _shares_from(near, price)
            depth = self._depth = Depth()
            levels = self.levels
            for level in levels:
                depth.add(level.price, level.shares)
            self._depth_upkeep = len(levels) + _FEW_LEVELS
        return depth.shares_from(price)

    def index_aiq_groups(self) -> None:
        """Keeps `aiq_shares` from now on."""
        if self.aiq_shares is None:
            index = self.aiq_shares = AiqShares()
            for level in self.levels:
                for order in level.orders():
                    index.put(order, level.price, order.display_qty)

    def add(self, order: OpenOrder, price: i64, shares: i64, priority_seq: i64) -> None:
        """Displays shares of an order, last in time at their price."""
        assert order.level is None, "an order was displayed twice"
        assert price <= order.limit, "an order was displayed beyond its limit"
        level = self._level_at(price)
        self._resize(level, shares)
        last = level.last
        if last is None:
            level.first = order
        else:
            last.behind = order
            order.ahead = last
        level.last = order
        order.level = level
        order.display_qty = shares
        order.priority_seq = priority_seq
        if self.aiq_shares is not None:
            self.aiq_shares.put(order, price, shares)
        if self.order_feed is not None:
            self.order_feed.posted(order)
        if price < order.limit:
            self._add_sliding(order, price)

    def _add_sliding(self, order: OpenOrder, price: i64) -> None:
        node = Node(order, 0, 0)
        if order.instructions.short:
            node.threshold = UNREACHABLE
            node.other_threshold = price
            self.short_stuck_at = min(self.short_stuck_at, price)
        else:
            node.threshold = price
            self.stuck_at = min(self.stuck_at, price)
        only_posts = order.instructions.only_posts(order.limit)
        (self.sliding_post_only if only_posts else self.sliding).add(node)

    def _forget_sliding(self, order: OpenOrder) -> None:
        self.sliding.discard(0, 0, order.entry_seq)
        self.sliding_post_only.discard(0, 0, order.entry_seq)

    def remove(self, order: OpenOrder) -> None:
        """Takes an order's displayed part away, if it has one."""
        level = order.level
        if level is None:
            return
        ahead = order.ahead
        behind = order.behind
        if ahead is None:
            level.first = behind
        else:
            ahead.behind = behind
        if behind is None:
            level.last = ahead
        else:
            behind.ahead = ahead
        self._resize(level, -order.display_qty)
        order.level = None
        order.ahead = None
        order.behind = None
        order.display_qty = 0
        if self.aiq_shares is not None:
            self.aiq_shares.put(order, level.price, 0)
        if self.order_feed is not None:
            self.order_feed.reduced(order)
        if level.price < order.limit:
            self._forget_sliding(order)
        if level.first is None:
            self._drop(level)

    def shrink(self, order: OpenOrder, shares: i64) -> None:
        """Takes some displayed shares off an order, which keeps its place, 11.220(a)(3)."""
        level = order.level
        if level is None or shares == order.display_qty:
            self.remove(order)
        else:
            order.display_qty -= shares
            self._resize(level, -shares)
            if self.aiq_shares is not None:
                self.aiq_shares.put(order, level.price, order.display_qty)
            if self.order_feed is not None:
                self.order_feed.reduced(order)

    def lower_limit(self, order: OpenOrder, limit: i64) -> None:
        """Sets a limit that is no lower than the order's displayed price."""
        level = order.level
        if level is not None and level.price == limit and limit < order.limit:
            self._forget_sliding(order)
        order.limit = limit

    def protected_price(self, round_lot: i64) -> i64:
        """The best price at or above which a round lot is displayed, 11.240(c)(2)(A).

        Odd lots, 11.190(b)(4), and mixed lots, 11.190(b)(5), count toward it.
        """
        if self._protected_lot != round_lot:
            self._find_protected(round_lot)
        return self._protected

    def protected_size(self, round_lot: i64) -> i64:
        """The shares at or above that price, in whole lots, 11.240(c)(2)(B)."""
        shares = self.protected_shares(round_lot)
        return shares - shares % round_lot

    def protected_shares(self, round_lot: i64) -> i64:
        """All the shares at or above that price, or 0 if there is no such price."""
        return i64(0) if self.protected_price(round_lot) == ABSENT else self._protected_shares

    def _find_protected(self, round_lot: i64) -> None:
        self._protected_lot = round_lot
        self._protected = ABSENT
        self._protected_shares = 0
        level = self.top()
        while level is not None:  # each has a share, so this reads a round lot of levels at most
            self._protected_shares += level.shares
            if self._protected_shares >= round_lot:
                self._protected = level.price
                return
            level = self.below(level)

    def above(self, price: i64) -> list[OpenOrder]:
        """Returns the orders displayed at better prices than this, in priority."""
        orders: list[OpenOrder] = []
        level = self.top()
        while level is not None and level.price > price:
            orders.extend(level.orders())
            level = self.below(level)
        return orders

    def _resize(self, level: PriceLevel, change: i64) -> None:
        if self.publishing and level.published == UNTOUCHED:
            level.published = level.shares
            self.touched.append(level)
        level.shares += change
        self.changes += 1
        if level.price >= self._protected:
            self._protected_lot = 0
        if self._depth_upkeep:
            self._keep_depth(level.price, change)

    def _keep_depth(self, price: i64, change: i64) -> None:
        """Updates the index, or drops it once its upkeep has cost as much as a new one would."""
        self._depth_upkeep -= 1
        if not self._depth_upkeep:
            self._depth = None
        elif self._depth is not None:
            self._depth.add(price, change)

    def _level_at(self, price: i64) -> PriceLevel:
        block = self._near
        if price > self.best:
            self.best = price
            level = self._new_level(price)
            block.append(level)
        else:
            if self._is_split:
                block = self._blocks[self._block_index(price)]
            index = _index(block, price)
            level = block[index]
            if level.price == price:
                return level
            level = self._new_level(price)
            block.insert(index, level)
        if len(block) >= 2 * BLOCK_LEVELS:
            self._blocks.insert(self._block_index(price), block[:BLOCK_LEVELS])
            del block[:BLOCK_LEVELS]
            self._is_split = True
        return level

    def _new_level(self, price: i64) -> PriceLevel:
        """Makes a level, or reuses one just emptied so that the feed gets the net change."""
        if self.publishing and self.emptied:
            level = self.emptied.get(price)
            if level is not None:
                return level
        return PriceLevel(price)

    def _drop(self, level: PriceLevel) -> None:
        if self.publishing:
            self.emptied[level.price] = level
        near = self._near
        if level.price == self.best:
            near.pop()
            if not near and self._is_split:
                self._drop_block(len(self._blocks) - 1)
                near = self._near = self._blocks[-1]
            self.best = near[-1].price if near else ABSENT
        elif not self._is_split:
            near.pop(_index(near, level.price))
        else:
            place = self._block_index(level.price)
            block = self._blocks[place]
            block.pop(_index(block, level.price))
            if not block:
                self._drop_block(place)

    def _drop_block(self, place: i64) -> None:
        self._blocks.pop(place)
        self._is_split = len(self._blocks) > 1

    def _block_index(self, price: i64) -> i64:
        """Returns the index of the first block that reaches a price, which is at most `best`."""
        blocks = self._blocks
        low: i64 = 0
        high: i64 = len(blocks) - 1
        while low < high:
            middle = (low + high) >> 1
            if blocks[middle][-1].price < price:
                low = middle + 1
            else:
                high = middle
        return low


def _shares_from(block: list[PriceLevel], price: i64) -> i64:
    shares: i64 = 0
    index: i64 = len(block) - 1
    while index >= 0 and block[index].price >= price:
        shares += block[index].shares
        index -= 1
    return shares


def _index(block: list[PriceLevel], price: i64) -> i64:
    """Returns the index of the first level at or above a price, in a block that has one."""
    low: i64 = 0
    high: i64 = len(block) - 1
    while low < high:
        middle = (low + high) >> 1
        if block[middle].price < price:
            low = middle + 1
        else:
            high = middle
    return low
