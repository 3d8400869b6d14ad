"""Discretionary Limit orders, 11.190(b)(7), whose limit steps back from an unstable quote."""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.priority import OrderPart, parts_of, time_priority
from slackwater.shards.book.tree import Filter
from slackwater.shards.rules.posting import display, hide
from slackwater.times import MILLISECOND

FOLLOW_UP_NS: Final = 10 * MILLISECOND


def adjust_resting(book: OrderBook, side: BookSide) -> None:
    """Applies an instability determination: D-Limit orders at or above the NBB go a tick below.

    The change is permanent. The orders keep their relative time priority, 11.190(b)(7)(e).
    """
    book.refresh_nbbo()
    if book.rules.extends_d_limit:
        side.follow_up_ns = book.context.time + FOLLOW_UP_NS
    _step_back_resting(book, side)
    if side.follow_up_ns and side.stepped_back.root is not None:
        book.wake_at(side.follow_up_ns)


def _step_back_resting(book: OrderBook, side: BookSide) -> None:
    level = side.best
    limit = book.behind(level)
    has_price = limit * side.sign > 0
    side.unstable_level = level if has_price or book.rules.d_limit_follows_tick else ABSENT
    if level == ABSENT or not has_price:
        return
    if book.rules.forgets_parked_d_limits and side.d_limit_top < level:
        return
    side.d_limit_top = level - 1
    if side.d_limits.top() < level:
        return
    caught = [node.order for node in side.d_limits.matching(Filter(level))]
    parts = sorted([part for order in caught for part in parts_of(order)], key=time_priority)
    for part in parts:
        side.displayed.remove(part.order)
        side.hidden.remove(part.order)
    for part in parts:
        if part.order.limit != limit:
            side.remove_d_limit(part.order)
            _step_back(part.order, limit)
            side.add_d_limit(part.order)
            book.restate(part.order, "d_limit")
    for part in parts:
        if part.order.leaves_qty:
            _repost(book, side, part)
    for order in caught:  # a reserve may have been hidden again before it was displayed again
        if order.display_qty:
            side.hidden.resized(order)


def _step_back(order: OpenOrder, limit: i64) -> None:
    if order.instructions.follows_up and not order.entered_limit:
        order.entered_limit = order.limit
    order.limit = limit


def _repost(book: OrderBook, side: BookSide, part: OrderPart) -> None:
    """Rests a part again, last in time. If it had slid to behind its new limit, it stays there."""
    order = part.order
    stays = part.price < order.limit
    if part.displayed and stays:
        side.displayed.add(order, part.price, part.shares, book.next_priority_seq())
    elif part.displayed:
        display(book, side, order, part.shares)
    elif stays:
        priority_seq = book.next_priority_seq()
        side.hidden.add(order, order.limit, part.price, priority_seq, priority_seq)
    else:
        hide(book, side, order, book.next_priority_seq())


def adjust_on_entry(book: OrderBook, side: BookSide, order: OpenOrder) -> None:
    """Steps back the limit of an order that arrives while a determination is in force."""
    if side.unstable_level == ABSENT or order.limit < side.unstable_level:
        return
    limit = book.behind(side.unstable_level)
    if limit * side.sign <= 0 and book.rules.d_limit_follows_tick:
        return
    _step_back(order, limit)
    book.restate(order, "d_limit")
    if order.entered_limit and side.follow_up_ns > book.context.time:
        book.wake_at(side.follow_up_ns)
