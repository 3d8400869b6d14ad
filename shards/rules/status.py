"""Changes of a symbol's status: its listing, halts and bands, and flags.

The caller settles the book afterwards.
"""
# Compiled with mypyc.

from typing import Final, get_args

from mypy_extensions import i64

from slackwater.fields import check_covers
from slackwater.lots import round_lot_of
from slackwater.messages import SetSymbol, SignalKind, Status
from slackwater.records.layouts import QUOTE_SIDES, SIGNAL_KINDS
from slackwater.records.reader import RecordReader
from slackwater.shards.book.order import ABSENT, NO_LIMIT
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.publishing import publish_listing
from slackwater.shards.rules import luld, reopening
from slackwater.shards.rules.d_limit import adjust_resting
from slackwater.shards.rules.queueing import cancel_oldest_first
from slackwater.shards.rules.trading_state import report_status

check_covers(
    get_args(SignalKind),
    ("instability", "imbalance"),
    "add a case to `set_flag` in shards/rules/status.py, and its name to the check above it",
)

_IMBALANCE: Final[i64] = SIGNAL_KINDS.index("imbalance")
_BID: Final[i64] = QUOTE_SIDES.index("bid")


def set_listing(book: OrderBook, message: SetSymbol, is_new: bool) -> None:
    """Applies a `symbol` message: the round lot, previous close, tick, tier and listing market."""
    round_lot, prev_close = book.round_lot, book.prev_close
    listing, band_terms = _listing(book), _band_terms(book)
    book.round_lot = round_lot_of(message) or round_lot
    book.prev_close = message.prev_close or prev_close
    book.luld_tier = message.luld_tier or book.luld_tier
    if message.prev_close and book.sale_is_old:
        book.latest_sale = 0
    _set_tick(book, message)
    if message.listed is not None and message.listed != book.listed:
        _set_listed(book, message.listed)
    book.recompute()
    if book.round_lot != round_lot:
        find_refills(book)
    if book.prev_close != prev_close and not book.regular_sale and not book.limits.limit_sign:
        book.limits.reference = 0  # it was the previous close, and starts from the new one
    elif _band_terms(book) != band_terms:
        luld.recompute_bands(book)
    if book.context.publishing and (is_new or _listing(book) != listing):
        publish_listing(book)


def _listing(book: OrderBook) -> list[int]:
    return [book.round_lot, book.prev_close, book.listed, book.luld_tier, book.half_penny]


def _band_terms(book: OrderBook) -> list[int]:
    return [book.prev_close, book.luld_tier, book.half_penny, book.pilot_group]


def _set_tick(book: OrderBook, message: SetSymbol) -> None:
    if message.tick_pilot_group is not None:
        book.tick_changed |= bool(book.pilot_group) != bool(message.tick_pilot_group)
        book.pilot_group = message.tick_pilot_group
        book.leaves_pilot = False
    if message.half_penny is not None and message.half_penny != book.half_penny:
        book.tick_changed = True
        book.had_half_penny |= book.half_penny
        book.half_penny = message.half_penny


def _set_listed(book: OrderBook, listed: bool) -> None:
    """A symbol that is no longer listed cancels the orders that only an auction could take."""
    book.listed = listed
    book.update_watch()
    if not listed:
        book.owes_close = False
        ended = [
            order
            for order in book.queued
            if order.instructions.auction_only
            or order.instructions.kind.immediate
            or order in book.deferred_cancels
        ]
        cancel_oldest_first(book, ended, "expired")


def find_refills(book: OrderBook) -> None:
    """Lists the reserve orders that need a refill."""
    for order in book.orders.all():
        if order.needs_refill(book.round_lot):
            book.await_refill(order)


def set_status(book: OrderBook, message: Status) -> None:
    """Applies a `status` message. A listed symbol whose halt is lifted begins its halt auction."""
    if message.short_restricted is not None and message.short_restricted != book.short_restricted:
        book.short_restricted = message.short_restricted
        book.limits.restricted_sessions = None
    if message.lower_band is not None:
        book.asks.band = -message.lower_band or NO_LIMIT
    if message.upper_band is not None:
        book.bids.band = message.upper_band or NO_LIMIT
    book.recompute()
    if message.halted:
        reopening.halt(book)
    elif message.halted is not None:
        reopening.lift_halt(book)
    report_status(book)


def set_flag(book: OrderBook, flag: RecordReader) -> None:
    """Applies and reports a change of the instability or the imbalance flag, 11.190(g)."""
    context = book.context
    side = book.bids if flag.signal_side == _BID else book.asks
    is_imbalance, on = flag.signal_kind == _IMBALANCE, flag.signal_on
    context.events.copy_flag_as_signal(flag, context.time)
    if context.publishing:
        context.feed.copy_flag_as_signal(flag, context.time)
    side.hidden.note_flag(is_imbalance)
    if is_imbalance:
        side.imbalanced = on
        return
    side.unstable = on
    if on:
        adjust_resting(book, side)
    else:
        side.unstable_level = ABSENT
