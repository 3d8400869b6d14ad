"""The Limit Up-Limit Down plan: the reference price, its bands, and limit states.

These are worked out only with the setting `compute_limits`, while a symbol trades in the regular
session. Bands that a `status` message gives stand until they are next worked out.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.prices import CENT, DOLLAR
from slackwater.shards.book.context import REGULAR
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import NO_LIMIT
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.ticks import TickGrid
from slackwater.shards.state import Limits
from slackwater.times import MINUTE, NEVER, SECOND

WINDOW_NS: Final = 5 * MINUTE
REFERENCE_STANDS_NS: Final = 30 * SECOND
LIMIT_STATE_NS: Final = 15 * SECOND
DOUBLING_NS: Final = 25 * MINUTE  # before the close


def bands(
    grid: TickGrid, reference: int, prev_close: int, tier: int, doubled: bool
) -> tuple[int, int]:
    """Returns the lower and the upper band. A lower band that would not be above zero is 0."""
    factor = 2 if doubled else 1
    if prev_close > 3 * DOLLAR:
        width = reference * (5 * factor if tier == 1 else 10) // 100
    elif prev_close >= 75 * CENT:
        width = reference * 20 * factor // 100
    else:
        width = min(15 * CENT * factor, reference * 75 * factor // 100)
    return grid.nearest_tick(max(0, reference - width)), grid.nearest_tick(reference + width)


def _is_running(book: OrderBook) -> bool:
    return book.computes_limits and book.context.phase == REGULAR and not book.halted


def restart(book: OrderBook, price: int) -> None:
    """Starts from the price of an opening or reopening that is about to trade, if there is one."""
    if price and _is_running(book):
        book.sales.forget_until(book.context.time)
        _adopt(book, price)


def stop(book: OrderBook) -> None:
    """Removes the bands, and forgets the reference price and the sales."""
    book.limits = Limits(restricted_sessions=book.limits.restricted_sessions)
    book.sales.forget_until(NEVER)
    _set_bands(book, 0, 0)


def follow_reference(book: OrderBook) -> None:
    """Adopts a first or a new reference price if one is due, and doubles the bands when late."""
    limits, sales, now_ns = book.limits, book.sales, book.context.time
    sales.forget_until(now_ns - WINDOW_NS)
    if not _is_running(book) or limits.limit_sign:
        return
    if not limits.reference and book.prev_close:
        _adopt(book, book.prev_close)
    count = len(sales.window)
    has_stood = not limits.reference or now_ns - limits.reference_ns >= REFERENCE_STANDS_NS
    at_reference = count * limits.reference
    if count and has_stood and 100 * abs(sales.total - at_reference) >= at_reference:
        _adopt(book, sales.total // count)
    elif limits.doubled != _is_late(book):
        recompute_bands(book)


def _is_late(book: OrderBook) -> bool:
    return book.context.close_ns - book.context.time <= DOUBLING_NS


def _adopt(book: OrderBook, reference: int) -> None:
    book.limits.reference = reference
    book.limits.reference_ns = book.context.time
    recompute_bands(book)


def recompute_bands(book: OrderBook) -> None:
    """Sets the bands around the reference price, unless a limit state has frozen them."""
    limits = book.limits
    if limits.reference and not limits.limit_sign and _is_running(book):
        limits.doubled = _is_late(book)
        row = book.prev_close or limits.reference
        lower, upper = bands(book, limits.reference, row, book.luld_tier, limits.doubled)
        _set_bands(book, lower, upper)


def _set_bands(book: OrderBook, lower: int, upper: int) -> None:
    book.asks.band = -lower or NO_LIMIT
    book.bids.band = upper or NO_LIMIT
    book.recompute()


def follow_quote(book: OrderBook) -> bool:
    """Begins or ends a limit state in a settled book, and returns whether it did."""
    if not _is_running(book):
        return False
    limits = book.limits
    if not limits.limit_sign:
        for side in (book.asks, book.bids):
            if _is_on_band(book, side):
                limits.limit_sign, limits.limit_ns = side.sign, book.context.time
                return True
        return False
    if _is_on_band(book, book.bids if limits.limit_sign == book.bids.sign else book.asks):
        return False
    end_limit_state(book)
    if book.sales.window:
        _adopt(book, book.sales.total // len(book.sales.window))
    else:
        recompute_bands(book)
    return True


def _is_on_band(book: OrderBook, side: BookSide) -> bool:
    return side.band != NO_LIMIT and book.present_best(side) == book.on_tick(side.band)


def end_limit_state(book: OrderBook) -> None:
    book.limits.limit_sign = book.limits.limit_ns = 0


def pause_ns(book: OrderBook) -> i64:
    """Returns when the present limit state becomes a pause, or NEVER."""
    return book.limits.limit_ns + LIMIT_STATE_NS if book.limits.limit_sign else NEVER


def next_timer_ns(book: OrderBook) -> i64:
    """Returns the next time at which the bands or the state may change with no input."""
    context, window = book.context, book.sales.window
    times: list[int] = [pause_ns(book)]
    if window:
        times += [window[0][0] + WINDOW_NS, book.limits.reference_ns + REFERENCE_STANDS_NS]
    if _is_running(book) and context.close_ns != NEVER:
        times.append(context.close_ns - DOUBLING_NS)
    return min([time_ns for time_ns in times if time_ns > context.time], default=NEVER)
