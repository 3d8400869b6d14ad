"""Halts and pauses, and the halt and volatility auctions that end them in a listed symbol, 11.350.

`book.halted` is true whenever nothing trades. With no `book.suspension` that is an operator's halt,
which lasts until it is lifted. The caller settles the book.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.shards.book.context import CLOSED, POST_MARKET, REGULAR
from slackwater.shards.book.order import BUY, SELL
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.publishing import status_of
from slackwater.shards.rules import auction_prices, luld
from slackwater.shards.rules.auction_book import (
    Clearing,
    Interest,
    Match,
    resting_parts,
    waiting_parts,
)
from slackwater.shards.rules.auction_information import (
    inform_of_reopening,
    reopening_clearing,
    reopening_kind,
)
from slackwater.shards.rules.auction_orders import CLOSING_LOCK_IN_NS
from slackwater.shards.rules.auctions import begin_trading, report_official
from slackwater.shards.rules.opening import open_symbol
from slackwater.shards.rules.queueing import cancel_oldest_first, cancel_remainders
from slackwater.shards.rules.sessions import outlasts_the_close
from slackwater.shards.rules.trading_state import follow_sales
from slackwater.shards.state import Suspension
from slackwater.times import MINUTE, NEVER, SECOND

REOPENING_NS: Final = 5 * MINUTE
HALT_EXTENSION_NS: Final = MINUTE
STEADY_PRICES: Final = 15  # so many published prices must be near the auction's


def halt(book: OrderBook) -> None:
    """Halts a symbol until further notice. Orders that waited for a reopening go on waiting."""
    _suspend(book, None)


def suspend_until(book: OrderBook, end_ns: i64, breaker: i64) -> Suspension:
    """Stops trading until a time. A listed symbol's auction is due at the next whole second."""
    if book.listed and end_ns != NEVER:
        end_ns += -end_ns % SECOND
    suspension = Suspension(end_ns, book.priority_counter, breaker)
    _suspend(book, suspension)
    return suspension


def _suspend(book: OrderBook, suspension: Suspension | None) -> None:
    was_closing = book.suspension is not None and book.suspension.closes
    book.halted = True
    book.suspension = suspension
    book.update_watch()
    luld.end_limit_state(book)
    if was_closing:
        _end_regular_orders(book)


def lift_halt(book: OrderBook) -> None:
    """Lifts an operator's halt, or an unlisted symbol's pause. A breaker's halt must run out."""
    context, suspension = book.context, book.suspension
    if not book.halted or (suspension is not None and (book.listed or suspension.breaker)):
        return
    has_auction = book.listed and context.phase != CLOSED
    end_ns = context.time + REOPENING_NS if has_auction else context.time
    if context.breaker_end_ns > context.time:
        suspend_until(book, max(end_ns, context.breaker_end_ns), context.breaker_level)
    elif has_auction:
        suspend_until(book, end_ns, 0)
    else:
        resume(book)


def pause(book: OrderBook) -> None:
    """Turns a limit state into an LULD pause."""
    at_lower = book.limits.limit_sign == SELL
    _, _, lower, upper = status_of(book)
    suspension = suspend_until(book, book.context.time + REOPENING_NS, 0)
    suspension.band = lower if at_lower else upper
    collar = auction_prices.volatility_collar(book, lower, upper, at_lower)
    suspension.lower_collar, suspension.upper_collar = collar
    _hold_for_close(book, suspension)


def _hold_for_close(book: OrderBook, suspension: Suspension) -> None:
    """Makes a pause that would last past the closing lock-in end at the close."""
    context = book.context
    if context.phase == REGULAR and suspension.scheduled_ns > context.close_ns - CLOSING_LOCK_IN_NS:
        suspension.scheduled_ns = context.close_ns
        may_end_sooner = suspension.extensions > 1
        is_late = context.time > context.close_ns - CLOSING_LOCK_IN_NS
        suspension.closes = book.listed and (is_late or not may_end_sooner)


def next_timer_ns(book: OrderBook) -> i64:
    suspension = book.suspension
    if suspension is None:
        return NEVER
    return suspension.next_second_ns if book.is_reopening() else suspension.scheduled_ns


def step(book: OrderBook) -> bool:
    """Pauses, resumes, extends or informs if that is due, and returns whether anything was."""
    now_ns, suspension = book.context.time, book.suspension
    if now_ns >= luld.pause_ns(book):
        pause(book)
    elif suspension is None or now_ns < next_timer_ns(book):
        return False
    elif book.is_reopening():
        _run_second(book, suspension)
    else:
        resume(book)
    return True


def _run_second(book: OrderBook, suspension: Suspension) -> None:
    context = book.context
    suspension.next_second_ns = context.time - context.time % SECOND + SECOND
    if suspension.band:
        _hold_for_close(book, suspension)
    clearing = reopening_clearing(book, suspension)
    is_due = context.time >= suspension.scheduled_ns
    waits_for_close = suspension.closes and context.phase == REGULAR
    may_be_early = suspension.band > 0 and suspension.extensions > 1 and not waits_for_close
    if is_due or may_be_early:
        obstacle = _obstacle(suspension, clearing)
        if not obstacle:
            _reopen(book, suspension)
            return
        if is_due:
            _extend(book, suspension, clearing, obstacle)
            clearing = reopening_clearing(book, suspension)  # on-close orders may have joined
    inform_of_reopening(book, suspension, clearing)
    suspension.published = (*suspension.published, clearing.published_price())[-STEADY_PRICES:]


def _obstacle(suspension: Suspension, clearing: Clearing) -> str:
    """Returns what keeps an auction from matching, or an empty text."""
    if clearing.market_left:
        return "market_orders"
    if _pressed_side(suspension, clearing):
        return "collar"
    if any(auction_prices.has_moved(clearing.price, old) for old in suspension.published):
        return "price_moved"
    return ""


def _pressed_side(suspension: Suspension, clearing: Clearing) -> int:
    """Returns BUY if the upper collar holds the auction back, SELL if the lower does, or 0."""
    if clearing.market_left or not clearing.price:
        return clearing.market_left
    if 0 < suspension.upper_collar < clearing.price:
        return BUY
    return SELL if clearing.price < suspension.lower_collar else 0


def _extend(book: OrderBook, suspension: Suspension, clearing: Clearing, obstacle: str) -> None:
    suspension.extensions += 1
    is_pause = suspension.band > 0
    suspension.scheduled_ns = book.context.time + (REOPENING_NS if is_pause else HALT_EXTENSION_NS)
    if is_pause:
        width = auction_prices.volatility_step(book, suspension.band)
        pressed = _pressed_side(suspension, clearing)
        lower, upper = suspension.lower_collar, suspension.upper_collar
        if pressed == BUY:
            suspension.upper_collar = auction_prices.widened(book, upper, width, False)
        elif pressed == SELL:
            suspension.lower_collar = auction_prices.widened(book, lower, width, True)
        _hold_for_close(book, suspension)
    if book.context.tracer is not None:
        book.context.tracer.extended(book, obstacle)


def _reopen(book: OrderBook, suspension: Suspension) -> None:
    """Matches a halt or volatility auction, which may also be the day's open or close."""
    kind = reopening_kind(suspension)
    interest = Interest(book, kind, waiting_parts(book, kind) + resting_parts(book, kind))
    match = Match(book, interest, interest.clear(book, 0, 0, book.reference_price()))
    end_suspension(book)
    luld.restart(book, match.price)
    follow_sales(book)
    match.execute()
    if book.awaits_opening:
        report_official(book, "open", match.price)
    if book.owes_close:
        report_official(book, "close", match.price if suspension.closes else 0)
    cancel_remainders(book, suspension.closes)
    _end_regular_orders(book)
    begin_trading(book)


def resume(book: OrderBook) -> None:
    """Lets a symbol trade with no auction. An unlisted one that was halted at the open opens."""
    was_closing = book.suspension is not None and book.suspension.closes
    end_suspension(book)
    follow_sales(book)
    if was_closing:
        _end_regular_orders(book)
    if book.awaits_opening:
        open_symbol(book)
    elif book.queued:  # it was listed when they came
        begin_trading(book)


def end_suspension(book: OrderBook) -> None:
    book.halted = False
    book.suspension = book.auction_cache = None
    book.update_watch()
    book.recompute()


def _end_regular_orders(book: OrderBook) -> None:
    """Ends the orders that a volatility auction at the close has kept past their time."""
    if book.context.phase == POST_MARKET:
        orders = book.orders.all()
        ended = [
            order for order in orders if not outlasts_the_close(order.instructions, POST_MARKET)
        ]
        cancel_oldest_first(book, ended, "expired")
