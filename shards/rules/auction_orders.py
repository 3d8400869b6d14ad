"""Which orders wait for an opening or closing auction, and when they may still come and go, 11.350.

Every time counts back from the day's own open or close. A day with neither has no such auction.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.shards.book.context import PRE_MARKET
from slackwater.shards.book.instructions import Instructions
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, BUY, NO_LIMIT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.rules.auction_prices import collar, reference_range
from slackwater.times import MINUTE, NEVER, SECOND

OPENING_LOCK_IN_NS: Final = 2 * MINUTE
CLOSING_LOCK_IN_NS: Final = 10 * MINUTE
LOCK_OUT_NS: Final = 10 * SECOND


def is_plain_interest(instructions: Instructions) -> bool:
    """True for a limit or market order with no condition on its size. Any auction takes those."""
    return not (instructions.pegged or instructions.minimum or instructions.fill_or_kill)


def range_of(book: OrderBook) -> tuple[int, int, int]:
    """Returns the present range and tie-breaker of an opening or closing auction."""
    last = book.regular_sale or book.prev_close
    return reference_range(_best(book, book.bids), _best(book, book.asks), last)


def _best(book: OrderBook, side: BookSide) -> int:
    price = book.present_best(side)
    return 0 if price == ABSENT else abs(price)


def is_locked_in(book: OrderBook, instructions: Instructions) -> bool:
    """True if such an order, once queued, is in an auction book that is past its lock-in.

    A halted symbol's other queued orders may be waiting for a reopening, which has no lock-in.
    """
    context, tif = book.context, instructions.tif
    if tif.on_close:
        return 0 < context.close_ns - context.time <= CLOSING_LOCK_IN_NS
    if context.phase != PRE_MARKET or context.open_ns - context.time > OPENING_LOCK_IN_NS:
        return False
    is_for_opening = tif.waits_for_open and is_plain_interest(instructions) and not book.halted
    return book.listed and (tif.on_open or is_for_opening)


def auction_rejection(book: OrderBook, order: OpenOrder) -> str | None:
    """Returns the key in `slackwater.rejections` of why an auction refuses a new order, or None."""
    context, instructions = book.context, order.instructions
    match_ns: i64 = context.close_ns if instructions.tif.on_close else context.open_ns
    is_locked_out = match_ns - context.time <= LOCK_OUT_NS
    if instructions.auction_only:
        if not book.listed:
            return "not_listed"
        if match_ns == NEVER:
            return "no_auctions"
        if is_locked_out:
            return "locked_out"
    if not is_locked_in(book, instructions):
        return None
    if order.limit == NO_LIMIT:
        return "locked_out" if is_locked_out else "locked_in"
    low, high, tie_breaker = range_of(book)
    lower, upper = collar(book, low, high, tie_breaker)
    furthest = upper if order.sign == BUY else -lower
    return "beyond_collar" if furthest and order.limit > furthest else None
