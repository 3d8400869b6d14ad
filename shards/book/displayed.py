"""One side's displayed orders, 11.190(b)(1), in price and time priority, 11.220(a)(1).

Levels are sorted with the best last, and none is empty. While an order is here, only `lower_limit`
may change its limit.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64, mypyc_attr

from slackwater.shards.book.order import ABSENT, OpenOrder

UNTOUCHED: Final = -1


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
        self.levels: list[PriceLevel] = []
        self.best = ABSENT
        self.sliding: list[OpenOrder] = []  # those short of their limits, by entry
        self.stuck_before: i64 = 0  # no sliding order of an earlier entry can move
        self.stuck_at = ABSENT  # while the bound on display prices is no higher than this,
        self.short_stuck_at = ABSENT  # nor that on short sales higher than this
        self._protected = ABSENT
        self._protected_shares: i64 = 0
        self._protected_lot: i64 = 0  # the round lot that those two are for; 0 if out of date
        self.publishing = publishing
        self.touched: list[PriceLevel] = []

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
        if price < order.limit:
            self.sliding.insert(self.sliding_index(order.entry_seq), order)
            if order.instructions.short:
                self.short_stuck_at = min(self.short_stuck_at, price)
            else:
                self.stuck_at = min(self.stuck_at, price)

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
        if level.price < order.limit:
            self.sliding.pop(self.sliding_index(order.entry_seq))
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

    def lower_limit(self, order: OpenOrder, limit: i64) -> None:
        """Sets a limit that is no lower than the order's displayed price."""
        level = order.level
        if level is not None and level.price == limit and limit < order.limit:
            self.sliding.pop(self.sliding_index(order.entry_seq))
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
        return 0 if self.protected_price(round_lot) == ABSENT else self._protected_shares

    def _find_protected(self, round_lot: i64) -> None:
        self._protected_lot = round_lot
        self._protected = ABSENT
        self._protected_shares = 0
        for level in reversed(self.levels):
            self._protected_shares += level.shares
            if self._protected_shares >= round_lot:
                self._protected = level.price
                return

    def above(self, price: i64) -> list[OpenOrder]:
        """Returns the orders displayed at better prices than this, in priority."""
        orders: list[OpenOrder] = []
        for level in reversed(self.levels):
            if level.price <= price:
                break
            orders.extend(level.orders())
        return orders

    def _resize(self, level: PriceLevel, change: i64) -> None:
        if self.publishing and level.published == UNTOUCHED:
            level.published = level.shares
            self.touched.append(level)
        level.shares += change
        if level.price >= self._protected:
            self._protected_lot = 0

    def _level_at(self, price: i64) -> PriceLevel:
        levels = self.levels
        if price > self.best:
            self.best = price
            level = self._new_level(price)
            levels.append(level)
            return level
        index = self._index(price)
        level = levels[index]
        if level.price != price:
            level = self._new_level(price)
            levels.insert(index, level)
        return level

    def _new_level(self, price: i64) -> PriceLevel:
        """Makes a level, or reuses one just emptied so that the feed gets the net change."""
        if self.publishing:
            for level in self.touched:
                if level.price == price:
                    return level
        return PriceLevel(price)

    def _drop(self, level: PriceLevel) -> None:
        levels = self.levels
        if level.price == self.best:
            levels.pop()
            self.best = levels[-1].price if levels else ABSENT
        else:
            levels.pop(self._index(level.price))

    def _index(self, price: i64) -> i64:
        """Returns the index of the first level at or above a price, which is at most `best`."""
        levels = self.levels
        low: i64 = 0
        high: i64 = len(levels) - 1
        while low < high:
            middle = (low + high) >> 1
            if levels[middle].price < price:
                low = middle + 1
            else:
                high = middle
        return low

    def sliding_index(self, entry_seq: i64) -> i64:
        """Returns the index of the first sliding order with this entry sequence or a later one."""
        low: i64 = 0
        high: i64 = len(self.sliding)
        while low < high:
            middle = (low + high) >> 1
            if self.sliding[middle].entry_seq < entry_seq:
                low = middle + 1
            else:
                high = middle
        return low
