"""A symbol's status as the public hears it: its state, its bands and the short sale test."""
# Compiled with mypyc.

from typing import Any

from slackwater.events import StatusChanged
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.publishing import publish_status, status_of
from slackwater.shards.rules import luld, rule_201
from slackwater.shards.rules.settling import settle


def present_status(book: OrderBook) -> tuple[str, int, int, bool, int]:
    """Returns the state, the two bands, the short sale test, and the level of any breaker."""
    halted, short_restricted, lower, upper = status_of(book)
    suspension = book.suspension
    if not halted:
        state = "limit" if book.limits.limit_sign else "trading"
    elif suspension is not None and suspension.band:
        state = "paused"
    else:
        state = "accepting" if book.is_reopening() else "halted"
    return state, lower, upper, short_restricted, 0 if suspension is None else suspension.breaker


def report_status(book: OrderBook) -> None:
    """Publishes the status if it has changed.

    It is an event too if the symbol is listed or computes its limits, or if a breaker acts.
    """
    before, status = book.published.status, present_status(book)
    if status == before or book.is_dormant():
        return
    book.published.status = status
    state: Any = status[0]
    _, lower, upper, short_restricted, breaker = status
    publish_status(book, state, breaker)
    if (book.listed or book.computes_limits or breaker or before[4]) and status[:4] != before[:4]:
        time = book.context.time
        book.context.events.append(
            StatusChanged(book.symbol, time, state, lower or None, upper or None, short_restricted)
        )


def follow_sales(book: OrderBook) -> None:
    """Brings the bands and the short sale test up to date with the sales, and reports them."""
    sales = book.sales
    if sales.unseen_low:
        rule_201.follow_low(book, sales.unseen_low)
        sales.unseen_low = 0
    if book.computes_limits:
        luld.follow_reference(book)
    report_status(book)


def settle_with_sales(book: OrderBook) -> None:
    """Acts on the latest sales and settles the book, until settling makes no further sale."""
    while True:
        follow_sales(book)
        settle(book)
        if not book.sales.unseen_low:
            return
