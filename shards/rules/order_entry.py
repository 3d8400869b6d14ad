"""Answers a member's orders, cancels and replaces. Each gets one answer, before all else."""
# Compiled with mypyc.

from typing import Any, Final

from mypy_extensions import i64

from slackwater import events
from slackwater.shards.book.context import CLOSED, PRE_MARKET, REGULAR, Context
from slackwater.shards.book.instructions import (
    CORPORATE_PEG,
    D_LIMIT,
    DAY,
    IOC,
    MARKET,
    Instructions,
    shared_instructions,
)
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import NO_LIMIT, SELL, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.rules.d_limit import adjust_on_entry
from slackwater.shards.rules.matching import ENTERING, block_of, enforce_minimum, take
from slackwater.shards.rules.posting import rest
from slackwater.shards.rules.pricing import effective_limit
from slackwater.shards.rules.routing import take_and_route
from slackwater.shards.rules.sessions import is_allowed, waits_for_the_open

# Compiled code finds a Final name without a look-up.
_Accepted: Final[Any] = events.Accepted
_Replaced: Final[Any] = events.Replaced
_CancelRejected: Final[Any] = events.CancelRejected


def submit(book: OrderBook, fields: tuple[Any, ...]) -> None:
    """Takes the fields of an `order` message, read in one call as that is the quickest way."""
    side_name: str
    tif: str
    kind: str
    (
        symbol, id, side_name, qty, price, user, time, tif, kind, expires, max_floor,
        display_range, min_qty, method, offset, guard, sweep, retail, routable, aiq_group, aiq,
    ) = fields  # fmt: skip
    context = book.context
    buying = side_name == "buy"
    short = side_name == "short"
    plain = (
        max_floor is None and display_range is None and min_qty is None and offset is None
        and sweep is None and retail is None and routable is False and aiq_group is None
        and not short and kind == "limit"
    )  # fmt: skip
    if plain and tif == "day":
        instructions = DAY
    elif plain and tif == "ioc":
        instructions = IOC
    else:
        instructions = shared_instructions(
            short, tif, kind, max_floor, display_range or 0, min_qty or 0, method, offset or 0,
            guard, sweep, retail, routable, aiq_group, aiq,
        )  # fmt: skip
    side = book.bids if buying else book.asks
    limit = NO_LIMIT if price is None else _signed(price, side.sign)
    order = OpenOrder(id, user, side.sign, limit, qty, instructions)
    if expires is not None:
        order.expires_ns = max(expires, 1)  # 0 stands for none
    rejection = _order_rejection(book, order)
    if rejection is not None:
        context.events.append(
            events.Rejected(symbol, time, id, user, *context.rules.rejections[rejection])
        )
        return

    context.events.append(_Accepted(book.symbol, time, id, user, side_name, qty, price))
    order.entry_seq = book.next_priority_seq()
    if context.phase == PRE_MARKET and waits_for_the_open(instructions):
        order.queued = True
        book.orders.add(order)
    elif only_rests(book, side, order):
        rest(book, side, order)
    else:
        book.refresh_nbbo()
        enter(book, side, order, True)
    if order.expires_ns and order.leaves_qty:
        context.expiries.add(book.symbol, order)


def _signed(price: i64, sign: i64) -> i64:
    return price * sign


def _order_rejection(book: OrderBook, order: OpenOrder) -> str | None:
    """The key in `slackwater.rejections` of why an order is refused."""
    context = book.context
    instructions = order.instructions
    if context.phase == CLOSED:
        return "closed"
    if book.halted:
        return "halted"
    if instructions.rejection is not None:
        return instructions.rejection
    if order.limit == NO_LIMIT:
        if not instructions.pegged and instructions.kind != MARKET:
            return "no_price"
    elif instructions.kind == MARKET:
        return "market_price"
    elif book.on_tick(order.limit) != order.limit:
        return "off_tick"
    if instructions.kind == CORPORATE_PEG and order.sign == SELL:
        return "corporate_sell"
    if instructions.immediate and 0 < instructions.max_floor < order.order_qty:
        return "immediate_reserve"
    if instructions.timed:
        if order.expires_ns <= context.time:
            return "no_expiry"
    elif order.expires_ns:
        return "stray_expiry"
    if context.phase != REGULAR and not is_allowed(instructions, context.phase):
        return "session"
    if book.orders.is_full(order.user, context.max_open_orders):
        return "too_many_orders"
    return None


def only_rests(book: OrderBook, side: BookSide, order: OpenOrder) -> bool:
    """Whether a new order may go straight to `rest`, with no look at the market.

    It is plain, it meets nothing, and its price depends on nothing that a look would change.
    """
    if (
        not book.needs_no_repricing
        or order.instructions is not DAY
        or book.last_sale != book.latest_sale
    ):
        return False
    return order.limit < -side.contra.displayed.best


def enter(book: OrderBook, side: BookSide, order: OpenOrder, may_route: bool) -> None:
    """The caller has looked at the market, which stands still until this is done."""
    instructions = order.instructions
    if instructions.kind == D_LIMIT:
        adjust_on_entry(book, side, order)
    if instructions.routable and may_route:
        take_and_route(book, side, order)
    else:
        furthest = effective_limit(book, side, instructions, order.limit)
        take(book, side, order, furthest, ENTERING, block_of(book, order))
    if not order.leaves_qty:
        return
    if instructions.immediate:
        book.cancel(order, "unfilled")
    else:
        rest(book, side, order)


def cancel(book: OrderBook, user: str, id: str) -> None:
    order = book.orders.find(user, id)
    if order is None:
        reject_change(book.context, "cancel", book.symbol, user, id, "unknown_order")
    else:
        book.cancel(order, "user")


def replace(book: OrderBook, fields: tuple[Any, ...]) -> None:
    """11.190(d). Takes the fields of a `replace` message."""
    symbol, id, qty, price, user, time, min_qty, offset = fields
    context = book.context
    order = book.orders.find(user, id)
    if order is None:
        reject_change(context, "replace", symbol, user, id, "unknown_order")
        return
    order_qty: i64 = order.order_qty if qty is None else qty
    limit = order.limit if price is None else _signed(price, order.sign)
    instructions = order.instructions
    if min_qty is not None or offset is not None:
        instructions = instructions.amended(
            instructions.minimum if min_qty is None else min_qty,
            instructions.offset if offset is None else offset,
        )
    rejection = _replace_rejection(book, order, order_qty, limit, instructions)
    if rejection is not None:
        reject_change(context, "replace", symbol, user, id, rejection)
    elif order_qty == order.order_qty - order.leaves_qty:
        book.cancel(order, "user")
    else:
        new_price = order.limit_price() if price is None else price
        context.events.append(_Replaced(book.symbol, time, id, user, order_qty, new_price))
        _amend(book, order, order_qty, limit, instructions)


def _replace_rejection(
    book: OrderBook, order: OpenOrder, order_qty: i64, limit: i64, instructions: Instructions
) -> str | None:
    if book.halted:
        return "halted"
    if order_qty < order.order_qty - order.leaves_qty:
        return "below_filled"
    if limit != order.limit and book.on_tick(limit) != limit:
        return "off_tick"
    return instructions.rejection


def _amend(
    book: OrderBook, order: OpenOrder, order_qty: i64, limit: i64, instructions: Instructions
) -> None:
    """Only a smaller size keeps an order's place, 11.220(a)(1)(C) and 11.220(a)(3)."""
    cut = order.order_qty - order_qty
    order.order_qty = order_qty
    unchanged = (
        instructions.minimum == order.instructions.minimum
        and instructions.offset == order.instructions.offset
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
    order.leaves_qty -= cut
    order.limit = limit
    order.instructions = instructions
    order.entry_seq = book.next_priority_seq()
    _enforce_minimum(book, order)
    if order.leaves_qty and not order.queued:
        enter(book, side, order, False)


def _enforce_minimum(book: OrderBook, order: OpenOrder) -> None:
    """A replace sets the effective minimum afresh, from the total size, 11.190(b)(11)."""
    if order.leaves_qty < order.order_qty:
        enforce_minimum(book, order)


def reject_change(
    context: Context, request: str, symbol: str, user: str, id: str, rejection: str
) -> None:
    """Answers a cancel or a replace that cannot be done."""
    reason, text = context.rules.rejections[rejection]
    context.events.append(_CancelRejected(symbol, context.time, id, user, reason, text, request))
