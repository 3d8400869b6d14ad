"""Discretionary Limit orders, 11.190(b)(7), which step back from an unstable quote for good."""
# Compiled with mypyc.

from slackwater.shards.book import Book
from slackwater.shards.lineup import Part, parts_of, time_priority
from slackwater.shards.market import Side
from slackwater.shards.order import ABSENT, Order


def determine(book: Book, side: Side) -> None:
    """An instability determination. Orders keep their relative time priority, 11.190(b)(7)(e)."""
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
        if part.order.limit != limit:
            part.order.limit = limit
            book.restate(part.order, "d_limit")
    for part in parts:
        if part.order.open:
            _rest_again(book, side, part)


def _rest_again(book: Book, side: Side, part: Part) -> None:
    """A part that had slid to behind its new limit stays there, last in time."""
    order = part.order
    stays = part.price < order.limit
    if part.displayed and stays:
        side.displayed.add(order, part.price, part.shares, book.stamp())
    elif part.displayed:
        book.display(side, order, part.shares)
    elif stays:
        side.hidden.add(order, part.price, book.stamp(), book.clock)
    else:
        book.hide(side, order, book.stamp())


def adjust_on_entry(book: Book, side: Side, order: Order) -> None:
    """For an order that arrives while a determination lasts."""
    if side.unstable_level != ABSENT and order.limit >= side.unstable_level:
        order.limit = book.behind(side.unstable_level)
        book.restate(order, "d_limit")


def watch(side: Side, order: Order) -> None:
    """For an order that has come to rest."""
    side.d_limits[order.entry] = order
    side.d_limit_top = max(side.d_limit_top, order.limit)
