"""Discretionary Limit orders, 11.190(b)(7), which step back from an unstable quote for good."""
# Compiled with mypyc.

from shards.book import Book
from shards.lineup import parts_of, time_priority
from shards.market import Side
from shards.order import ABSENT, Order


def determine(book: Book, side: Side) -> None:
    """An instability determination. The orders keep their relative time priority."""
    book.look()
    level = side.best
    limit = book.behind(level)
    side.unstable_level = level if limit * side.sign > 0 else ABSENT
    if side.unstable_level == ABSENT or side.d_limit_top < level:
        return
    side.d_limit_top = level - 1
    caught = [order for order in side.d_limits.values() if order.limit >= level]
    parts = sorted([part for order in caught for part in parts_of(order)], key=time_priority)
    for part in parts:
        side.displayed.remove(part.order)
        side.hidden.remove(part.order)
    for part in parts:
        order = part.order
        if order.limit != limit:
            order.limit = limit
            book.restate(order, "d_limit")
        price = min(part.price, limit)
        if part.displayed:
            side.displayed.add(order, price, part.shares, book.stamp())
        else:
            stamp = book.stamp()
            side.hidden.add(order, price, stamp, stamp)


def adjust_on_entry(book: Book, side: Side, order: Order) -> None:
    """For an order that arrives while a determination lasts."""
    if side.unstable_level != ABSENT and order.limit >= side.unstable_level:
        order.limit = book.behind(side.unstable_level)
        book.restate(order, "d_limit")


def watch(side: Side, order: Order) -> None:
    """For an order that has come to rest."""
    side.d_limits[order.entry] = order
    side.d_limit_top = max(side.d_limit_top, order.limit)
