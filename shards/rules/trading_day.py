"""The course of a symbol's day: its changes of session, its timers, and its auctions and limits.

A *watched* book is one that is listed, computes its limits, or is halted by a breaker. Only those
come to `review`. A timer may fire when nothing is due, which must change nothing, since a restored
book has only the timers that it needs.
"""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.context import CLOSED, POST_MARKET, PRE_MARKET, REGULAR
from slackwater.shards.book.order import OpenOrder
from slackwater.shards.book.order_book import QUIET_DAYS, OrderBook
from slackwater.shards.publishing import publish_listing
from slackwater.shards.rules import auctions, counterparty, luld, reopening, rule_201
from slackwater.shards.rules.auction_information import inform_of_scheduled
from slackwater.shards.rules.auction_orders import CLOSING_LOCK_IN_NS, OPENING_LOCK_IN_NS
from slackwater.shards.rules.follow_up import follow_up
from slackwater.shards.rules.opening import open_symbol
from slackwater.shards.rules.queueing import cancel_oldest_first
from slackwater.shards.rules.sessions import outlasts_the_close
from slackwater.shards.rules.tick_pilot import closes_under_a_dollar
from slackwater.shards.rules.trading_state import report_status, settle_with_sales
from slackwater.times import NEVER, SECOND


def review(book: OrderBook) -> None:
    """Settles a book together with its bands, its state and any reopening, and sets its timer."""
    settle_with_sales(book)
    while luld.follow_quote(book) or reopening.step(book):
        settle_with_sales(book)
    set_timer(book)


def fire(book: OrderBook) -> None:
    """Does what is due at the time of the book's timer, and settles the book."""
    now_ns = book.context.time
    book.timer_ns = NEVER
    for side in (book.bids, book.asks):
        if side.follow_up_ns == now_ns and side.stepped_back.root is not None:
            follow_up(book, side)
    if book.owed_fills and book.owed_fills[0][0] <= now_ns:
        counterparty.fill_due(book)
    review(book)
    if _information_ns(book, now_ns - 1) == now_ns:
        if book.context.phase == PRE_MARKET:
            inform_of_scheduled(book, "opening", book.context.open_ns)
        else:
            inform_of_scheduled(book, "closing", book.context.close_ns)


def set_timer(book: OrderBook) -> None:
    now_ns = book.context.time
    for side in (book.bids, book.asks):
        if side.follow_up_ns > now_ns and side.stepped_back.root is not None:
            book.wake_at(side.follow_up_ns)
    if book.owed_fills:
        book.wake_at(book.owed_fills[0][0])
    book.wake_at(min(_information_ns(book, now_ns), reopening.next_timer_ns(book)))
    if book.computes_limits:
        book.wake_at(luld.next_timer_ns(book))


def _information_ns(book: OrderBook, after_ns: i64) -> i64:
    """Returns the first later time at which an opening or closing auction informs, or NEVER."""
    context = book.context
    if not book.listed or book.halted or context.close_ns == NEVER or book.is_dormant():
        return NEVER
    if context.phase == PRE_MARKET:
        match_ns, lock_in_ns = context.open_ns, context.open_ns - OPENING_LOCK_IN_NS
    else:
        match_ns, lock_in_ns = context.close_ns, context.close_ns - CLOSING_LOCK_IN_NS
    time_ns = max(lock_in_ns, after_ns - after_ns % SECOND + SECOND)
    return time_ns if time_ns < match_ns and context.phase != CLOSED else NEVER


def pass_idle_days(book: OrderBook) -> None:
    """Does to an empty book all that whole days with no input would. A new day must follow."""
    book.leaves_pilot = closes_under_a_dollar(book)


def begin_phase(book: OrderBook, expiring: list[OpenOrder], ended: int, new_day: bool) -> None:
    """Closes the symbol, ends the orders whose time is up, and opens it or starts its day afresh.

    The caller settles the book afterwards.
    """
    phase = book.context.phase
    if book.listed and ended == REGULAR and not new_day:
        cancel_oldest_first(book, expiring, "expired")
        _close(book)
        expiring = []
    suspension = book.suspension
    awaits_close = suspension is not None and suspension.closes and phase == POST_MARKET
    if new_day or (phase in (POST_MARKET, CLOSED) and not awaits_close):
        expiring = [
            order
            for order in book.orders.all()
            if 0 < order.expires_ns <= book.context.time
            or not outlasts_the_close(order.instructions, phase)
        ]
    cancel_oldest_first(book, expiring, "expired")
    if ended == REGULAR:
        book.leaves_pilot = closes_under_a_dollar(book)
        if book.computes_limits:
            luld.stop(book)
    if book.is_watched and (new_day or phase == CLOSED):
        _end_trading(book, new_day)
    if new_day:
        _begin_day(book)
    book.extended_hours = phase != REGULAR
    book.recompute()
    if phase == CLOSED:
        book.awaits_opening = False
    elif phase == REGULAR:
        rule_201.begin_session(book)
        if not new_day:
            _open(book)


def _open(book: OrderBook) -> None:
    book.awaits_opening = True
    if book.halted:
        return
    if book.listed:
        auctions.open_by_auction(book)
    else:
        open_symbol(book)


def _close(book: OrderBook) -> None:
    """A symbol that is halted at the close gets its official close when it reopens, if it can."""
    book.awaits_opening = False
    suspension = book.suspension
    if not book.halted:
        auctions.close_by_auction(book)
    elif suspension is not None and not book.is_reopening():
        auctions.report_official(book, "close", 0)
    else:
        book.owes_close = True
        if suspension is not None and suspension.band:
            suspension.closes = True


def _end_trading(book: OrderBook, new_day: bool) -> None:
    """Gives up a reopening that has not matched. A breaker's halt may last until midnight."""
    if book.owes_close:
        auctions.report_official(book, "close", 0)
    suspension = book.suspension
    if suspension is not None and (new_day or suspension.scheduled_ns != NEVER):
        reopening.end_suspension(book)
        if not book.is_watched:
            report_status(book)


def _begin_day(book: OrderBook) -> None:
    """The day's closing price becomes the previous close, where the exchange has one of its own."""
    book.start_day()
    book.owed_fills.clear()
    if book.leaves_pilot:
        book.pilot_group = 0
        book.leaves_pilot = False
    if book.is_watched:
        close = book.official_close or book.regular_sale or book.prev_close
        if close != book.prev_close:
            book.prev_close = close
            if book.context.publishing:
                publish_listing(book)
        book.idle_days = min(book.idle_days + 1, QUIET_DAYS + 1)
        rule_201.begin_day(book)
    book.regular_sale = book.official_close = 0
