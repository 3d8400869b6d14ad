"""What becomes of the queued orders once a single-price match is over: 11.231 and 11.350."""
# Compiled with mypyc.

from slackwater.shards.book.context import PRE_MARKET
from slackwater.shards.book.order import OpenOrder, entry_seq_of
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.rules.auction_orders import is_locked_in
from slackwater.shards.rules.order_entry import enter
from slackwater.shards.rules.trading_state import settle_with_sales


def cancel_oldest_first(book: OrderBook, orders: list[OpenOrder], reason: str) -> None:
    for order in sorted(orders, key=entry_seq_of) if len(orders) > 1 else orders:
        book.cancel(order, reason)


def cancel_unless_locked_in(book: OrderBook, orders: list[OpenOrder], reason: str) -> None:
    """Cancels orders for their user. One that is locked in waits for its auction, 11.380."""
    for order in sorted(orders, key=entry_seq_of):
        if order.queued and is_locked_in(book, order.instructions):
            book.deferred_cancels.setdefault(order, reason)
        else:
            book.cancel(order, reason)


def cancel_remainders(book: OrderBook, with_close: bool) -> None:
    """Cancels the market and auction orders that a match has left, and any cancels it held up."""
    for order in _due(book, with_close):
        if order in book.deferred_cancels:
            book.cancel(order, book.deferred_cancels[order])
        elif order.instructions.auction_only or order.instructions.kind.immediate:
            book.cancel(order, "unfilled")


def release(book: OrderBook) -> None:
    """Enters the queued orders as active orders, oldest first, and settles the book after each."""
    settle_with_sales(book)
    for order in _due(book, False):
        may_route = order not in book.past_routing
        book.dequeue(order)
        book.refresh_nbbo()
        enter(book, book.side_of(order), order, may_route)
        settle_with_sales(book)


def _due(book: OrderBook, with_close: bool) -> list[OpenOrder]:
    """Returns the queued orders that have no later match to wait for, oldest first."""
    is_early = book.context.phase == PRE_MARKET
    due: list[OpenOrder] = []
    for order in book.queued:
        tif = order.instructions.tif
        is_for_open = is_early and (tif.on_open or tif.waits_for_open)
        if not is_for_open and (with_close or not tif.on_close):
            due.append(order)
    return sorted(due, key=entry_seq_of)
