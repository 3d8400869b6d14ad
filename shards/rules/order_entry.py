"""Order entry: checks a member's orders, cancels and replaces, and applies them to the book.

Each request gets one answer, which comes before any other event that it causes.
"""
# Compiled with mypyc.

from typing import Any, Final, get_args

from mypy_extensions import i64

from slackwater import events, messages
from slackwater.fields import check_covers
from slackwater.records.layouts import LAYOUTS, REPLACE, SIDES, UNCHANGED_QTY, decode_tail
from slackwater.records.reader import RecordReader
from slackwater.shards.book.context import CLOSED, PRE_MARKET, REGULAR, Context
from slackwater.shards.book.instructions import DAY, NAMES, Instructions
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import NO_LIMIT, SELL, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.rules import counterparty
from slackwater.shards.rules.auction_orders import auction_rejection, is_locked_in
from slackwater.shards.rules.d_limit import adjust_on_entry
from slackwater.shards.rules.matching import ENTERING, block_of, enforce_minimum, take
from slackwater.shards.rules.post_only import trade_before_posting
from slackwater.shards.rules.posting import rest
from slackwater.shards.rules.pricing import effective_limit
from slackwater.shards.rules.risk import screen
from slackwater.shards.rules.routing import take_and_route
from slackwater.shards.rules.sessions import is_allowed

_BUY: Final[i64] = SIDES.index("buy")

check_covers(
    get_args(messages.Side),
    ("buy", "sell", "short", "short_exempt"),
    "say in `submit`, in shards/rules/order_entry.py, whether it buys and whether it is short",
)
for _name in LAYOUTS[REPLACE].tail_fields:  # each changes the instruction of its name
    assert _name in NAMES, f"`Replace.{_name}` is no instruction: apply it in order_entry.replace"


def submit(book: OrderBook, request: RecordReader) -> None:
    """Accepts or rejects a new order, and enters or queues it if accepted."""
    context = book.context
    instructions, expires_ns = context.instructions.read(request)
    side_code, qty, price = request.side, request.qty, request.price
    side = book.bids if side_code == _BUY else book.asks
    limit = price * side.sign if price else NO_LIMIT
    order = OpenOrder(request.names, side.sign, limit, qty, instructions)
    order.expires_ns = expires_ns
    rejection = _order_rejection(book, order)
    if context.accounts.has_controls and rejection is None:
        rejection = screen(book, order, qty, limit)
    if rejection is not None:
        reason, text = context.rules.rejections[rejection]
        context.events.append(
            events.Rejected(book.symbol, context.time, order.id, order.user, reason, text)
        )
        return

    context.events.accepted(context.time, order.names, side_code, qty, price)
    order.entry_seq = book.next_priority_seq()
    is_for_open = context.phase == PRE_MARKET and instructions.tif.waits_for_open  # 11.231(a)
    if is_for_open or instructions.auction_only or book.halted:  # 11.350
        book.enqueue(order)
    elif context.has_counterparty:
        book.refresh_nbbo()
        counterparty.meet(book, order)
        if order.leaves_qty:
            enter(book, side, order, True)
    elif only_rests(book, side, order):
        rest(book, side, order)
    else:
        book.refresh_nbbo()
        enter(book, side, order, True)
    if order.expires_ns and order.leaves_qty:
        context.expiries.add(order)


def _order_rejection(book: OrderBook, order: OpenOrder) -> str | None:
    """Returns the key in `slackwater.rejections` of why an order is rejected, or None."""
    context = book.context
    instructions = order.instructions
    if context.phase == CLOSED:
        return "closed"
    if book.halted and not book.is_reopening():
        return "halted"
    if instructions.rejection is not None or instructions.steps_back:
        rejection = _instructions_rejection(book, instructions)
        if rejection is not None:
            return rejection
    if order.limit == NO_LIMIT:
        if instructions.needs_limit:
            return "no_price"
    elif not instructions.takes_limit:
        return "market_price"
    elif book.on_tick(order.limit) != order.limit:
        return "off_tick"
    if instructions.buys_only and order.sign == SELL:
        return "corporate_sell"
    if instructions.immediate and 0 < instructions.max_floor < order.order_qty:
        return "immediate_reserve"
    if instructions.timed:
        if order.expires_ns <= context.time:
            return "no_expiry"
    elif order.expires_ns:
        return "stray_expiry"
    if context.phase != REGULAR and not _suits_session(book, instructions):
        return "session"
    if book.listed or instructions.auction_only:
        rejection = auction_rejection(book, order)
        if rejection is not None:
            return rejection
    if book.orders.is_full(order, context.max_open_orders):
        return "too_many_orders"
    return None


def _instructions_rejection(book: OrderBook, instructions: Instructions) -> str | None:
    if instructions.rejection is None and not book.rules.extends_d_limit:
        if instructions.steps_back and instructions.minimum:
            return "minimum"
        if instructions.follows_up:
            return "follow_up"
    return instructions.rejection


def _suits_session(book: OrderBook, instructions: Instructions) -> bool:
    """A listed symbol also queues market orders for the open, and a late close takes any order."""
    phase, suspension = book.context.phase, book.suspension
    if instructions.auction_only or (suspension is not None and suspension.closes):
        return True
    is_for_open = phase == PRE_MARKET and instructions.tif.waits_for_open
    if book.listed and is_for_open and instructions.kind.immediate:
        return True
    return is_allowed(instructions, phase)


def only_rests(book: OrderBook, side: BookSide, order: OpenOrder) -> bool:
    """True if a new order may go straight to `rest`, with no refresh of the NBBO.

    Such an order is plain, meets nothing, and has a price that no refresh could change.
    """
    if (
        not book.needs_no_repricing
        or order.instructions is not DAY
        or book.last_sale != book.latest_sale
    ):
        return False
    return order.limit < -side.contra.displayed.best


def enter(book: OrderBook, side: BookSide, order: OpenOrder, may_route: bool) -> None:
    """Matches an incoming order, then rests or cancels its remainder.

    Call `book.refresh_nbbo()` first. The NBBO and the collars stay frozen during the match, so the
    order's own fills cannot re-price the pegs that it is trading with.
    """
    if order.instructions.steps_back:
        adjust_on_entry(book, side, order)
    trade_and_rest(book, side, order, may_route)


def trade_and_rest(book: OrderBook, side: BookSide, order: OpenOrder, may_route: bool) -> None:
    """Does as `enter`, but leaves a D-Limit order's limit as it is."""
    instructions = order.instructions
    if instructions.routable and may_route:
        take_and_route(book, side, order)
    elif instructions.post_only:
        trade_before_posting(book, side, order, ENTERING)
    else:
        furthest = effective_limit(book, side, instructions, order.limit)
        take(book, side, order, furthest, ENTERING, block_of(book, order))
    if not order.leaves_qty:
        return
    if instructions.immediate:
        book.cancel(order, "unfilled")
    else:
        rest(book, side, order)


def cancel(book: OrderBook, request: RecordReader) -> None:
    """Cancels a user's order, or rejects the request if no such order is open."""
    order = book.orders.named_by(request)
    if order is None:
        reject_change(book.context, request, "unknown_order")
    elif order.queued and is_locked_in(book, order.instructions):
        reject_change(book.context, request, "locked_in")
    else:
        book.cancel(order, "user")


def replace(book: OrderBook, request: RecordReader) -> None:
    """Applies or rejects a replace, 11.190(d)."""
    context = book.context
    order = book.orders.named_by(request)
    if order is None:
        reject_change(context, request, "unknown_order")
        return
    order_qty = order.order_qty if request.qty == UNCHANGED_QTY else request.qty
    limit = request.price * order.sign if request.price else order.limit
    instructions = order.instructions
    if request.has_tail:
        changes = decode_tail(request.tail).items()
        instructions = instructions.amended({name: to for name, to in changes if to is not None})
    rejection = _replace_rejection(book, order, order_qty, limit, instructions)
    is_cancel = order_qty == order.order_qty - order.leaves_qty
    if context.accounts.has_controls and rejection is None and not is_cancel:
        rejection = screen(book, order, order_qty, limit)
    if rejection is not None:
        reject_change(context, request, rejection)
    elif is_cancel:
        book.cancel(order, "user")
    else:
        price = i64(0) if limit == NO_LIMIT else limit * order.sign
        context.events.replaced(context.time, order.names, order_qty, price)
        _amend(book, order, order_qty, limit, instructions)


def _replace_rejection(
    book: OrderBook, order: OpenOrder, order_qty: i64, limit: i64, instructions: Instructions
) -> str | None:
    if book.halted and not book.is_reopening():
        return "halted"
    if order.queued and (
        is_locked_in(book, order.instructions) or is_locked_in(book, instructions)
    ):
        return "locked_in"
    if limit != order.limit and not instructions.takes_limit:
        return "market_price"
    if order_qty < order.order_qty - order.leaves_qty:
        return "below_filled"
    if limit != order.limit and book.on_tick(limit) != limit:
        return "off_tick"
    return _instructions_rejection(book, instructions)


def _amend(
    book: OrderBook, order: OpenOrder, order_qty: i64, limit: i64, instructions: Instructions
) -> None:
    """Changes an order. Only a smaller size keeps its place, 11.220(a)(1)(C) and 11.220(a)(3)."""
    cut = order.order_qty - order_qty
    order.order_qty = order_qty
    unchanged = (
        instructions is order.instructions or instructions.values == order.instructions.values
    )
    if unchanged and limit == order.limit and cut >= 0:
        if cut:
            book.reduce(order, cut, False)
            _enforce_minimum(book, order)
            if order.queued and instructions.routable:
                order.entry_seq = book.next_priority_seq()
        return
    side = book.side_of(order)
    book.refresh_nbbo()
    book.unlink(side, order)
    if limit != order.limit or book.halted:
        order.entered_limit = 0
    order.leaves_qty -= cut
    order.limit = limit
    order.instructions = instructions
    order.entry_seq = book.next_priority_seq()
    _enforce_minimum(book, order)
    if not order.leaves_qty:
        return
    if book.halted and not order.queued:
        book.past_routing.add(order)
    if book.halted or order.queued:
        book.enqueue(order)
    else:
        enter(book, side, order, False)


def _enforce_minimum(book: OrderBook, order: OpenOrder) -> None:
    """Applies Cancel Remaining after a replace, if the order has had a fill, 11.190(b)(11).

    A replace sets the effective minimum afresh, from the order quantity.
    """
    if order.leaves_qty < order.order_qty:
        enforce_minimum(book, order)


def reject_change(context: Context, request: RecordReader, rejection: str) -> None:
    """Rejects a cancel or a replace. `rejection` is a key of `slackwater.rejections`."""
    reason, text = context.rules.rejections[rejection]
    kind: Any = "replace" if request.type == REPLACE else "cancel"
    symbol, time = request.symbol, context.time
    context.events.append(
        events.CancelRejected(symbol, time, request.id, request.user, reason, text, kind)
    )
