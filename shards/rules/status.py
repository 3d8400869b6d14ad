"""Changes of a symbol's status: its listing, halts and bands, flags, and the trading session.

The caller settles the book afterwards.
"""
# Compiled with mypyc.

from typing import Final, get_args

from mypy_extensions import i64

from slackwater.feed import TradingStatus
from slackwater.fields import check_covers
from slackwater.messages import SetSymbol, SignalKind, Status
from slackwater.records.layouts import QUOTE_SIDES, SIGNAL_KINDS
from slackwater.records.reader import RecordReader
from slackwater.shards.book.context import CLOSED, POST_MARKET, REGULAR
from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder, entry_seq_of
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.publishing import publish_listing, status_of
from slackwater.shards.rules.d_limit import adjust_resting
from slackwater.shards.rules.opening import open_symbol
from slackwater.shards.rules.sessions import outlasts_the_close
from slackwater.shards.rules.tick_pilot import closes_under_a_dollar

check_covers(
    get_args(SignalKind),
    ("instability", "imbalance"),
    "add a case to `set_flag` in shards/rules/status.py, and its name to the check above it",
)

_IMBALANCE: Final[i64] = SIGNAL_KINDS.index("imbalance")
_BID: Final[i64] = QUOTE_SIDES.index("bid")


def set_listing(book: OrderBook, message: SetSymbol, is_new: bool) -> None:
    """Applies a `symbol` message: the round lot, the previous close and the Tick Pilot group."""
    before = (book.round_lot, book.prev_close)
    book.round_lot = message.round_lot or book.round_lot
    book.prev_close = message.prev_close or book.prev_close
    if message.prev_close and book.sale_is_old:
        book.latest_sale = 0
    if message.tick_pilot_group is not None:
        book.tick_changed |= bool(book.pilot_group) != bool(message.tick_pilot_group)
        book.pilot_group = message.tick_pilot_group
        book.leaves_pilot = False
    book.recompute()
    if book.round_lot != before[0]:
        find_refills(book)
    if book.context.publishing and (is_new or before != (book.round_lot, book.prev_close)):
        publish_listing(book)


def find_refills(book: OrderBook) -> None:
    """Lists the reserve orders that need a refill."""
    for order in book.orders.all():
        if order.needs_refill(book.round_lot):
            book.await_refill(order)


def set_status(book: OrderBook, message: Status) -> None:
    """Applies a `status` message. A symbol that was halted at the open opens when it resumes."""
    before = status_of(book)
    if message.halted is not None:
        book.halted = message.halted
    if message.short_restricted is not None:
        book.short_restricted = message.short_restricted
    if message.lower_band is not None:
        book.asks.band = -message.lower_band or NO_LIMIT
    if message.upper_band is not None:
        book.bids.band = message.upper_band or NO_LIMIT
    book.recompute()
    context = book.context
    if context.publishing and status_of(book) != before:
        context.feed.append(TradingStatus(book.symbol, context.time, *status_of(book)))
    if book.awaits_opening and not book.halted:
        open_symbol(book)


def set_flag(book: OrderBook, flag: RecordReader) -> None:
    """Applies and reports a change of the instability or the imbalance flag, 11.190(g)."""
    context = book.context
    names, kind, side_code, on = flag.names, flag.signal_kind, flag.signal_side, flag.signal_on
    side = book.bids if side_code == _BID else book.asks
    context.events.signal(context.time, names, kind, side_code, on)
    if context.publishing:
        context.feed.signal(context.time, names, kind, side_code, on)
    book.version += 1
    if kind == _IMBALANCE:
        side.imbalanced = on
        return
    side.unstable = on
    if on:
        adjust_resting(book, side)
    else:
        side.unstable_level = ABSENT


def cancel_oldest_first(book: OrderBook, orders: list[OpenOrder], reason: str) -> None:
    for order in sorted(orders, key=entry_seq_of):
        book.cancel(order, reason)


def pass_idle_days(book: OrderBook) -> None:
    """Does to an empty book all that whole days with no input would. A new day must follow."""
    book.leaves_pilot = closes_under_a_dollar(book)


def begin_phase(book: OrderBook, expiring: list[OpenOrder], ended: int, new_day: bool) -> None:
    """Ends the orders whose time is up, and then opens the symbol or starts its day afresh."""
    phase = book.context.phase
    if new_day or phase in (POST_MARKET, CLOSED):
        expiring = [
            order
            for order in book.orders.all()
            if 0 < order.expires_ns <= book.context.time
            or not outlasts_the_close(order.instructions, phase)
        ]
    cancel_oldest_first(book, expiring, "expired")
    if ended == REGULAR:
        book.leaves_pilot = closes_under_a_dollar(book)
    if new_day:
        book.start_day()
        if book.leaves_pilot:
            book.pilot_group = 0
            book.leaves_pilot = False
    book.extended_hours = phase != REGULAR
    book.recompute()
    if phase == CLOSED:
        book.awaits_opening = False
    elif phase == REGULAR and not new_day:
        book.awaits_opening = True
        if not book.halted:
            open_symbol(book)
