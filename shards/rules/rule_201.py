"""The trigger of the short sale price test, Regulation SHO Rule 201. The test is in `pricing`."""
# Compiled with mypyc.

from slackwater.shards.book.order_book import OrderBook


def follow_low(book: OrderBook, price: int) -> None:
    """Restricts short sales for this session and the next, if a sale is 10% under the close."""
    if 10 * price <= 9 * book.prev_close:
        book.limits.restricted_sessions = 1
        if not book.short_restricted:
            book.short_restricted = True
            book.recompute()


def begin_session(book: OrderBook) -> None:
    limits = book.limits
    if limits.restricted_sessions:
        limits.restricted_sessions -= 1


def begin_day(book: OrderBook) -> None:
    """Lifts a restriction that has had its two sessions. One set by `status` stays."""
    if book.limits.restricted_sessions == 0:
        book.limits.restricted_sessions = None
        book.short_restricted = False
