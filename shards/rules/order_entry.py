"""Order entry: checks a member's orders, cancels and replaces, and applies them to the book.

Each request gets one answer, which comes before any other event that it causes.
"""
# Compiled with mypyc.

from typing import Any, Final, get_args

from mypy_extensions import i64

from slackwater import events, messages
from slackwater.fields import check_covers
from slackwater.shards.book.context import CLOSED, PRE_MARKET, REGULAR, Context
from slackwater.shards.book.instructions import DAY, NAMES, Instructions, instructions_of
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import NO_LIMIT, SELL, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.rules.d_limit import adjust_on_entry
from slackwater.shards.rules.matching import ENTERING, block_of, enforce_minimum, take
from slackwater.shards.rules.posting import rest
from slackwater.shards.rules.pricing import effective_limit
from slackwater.shards.rules.routing import take_and_route
from slackwater.shards.rules.sessions import is_allowed

# Compiled code finds a Final name without a look-up.
_Accepted: Final[Any] = events.Accepted
_Replaced: Final[Any] = events.Replaced
_CancelRejected: Final[Any] = events.CancelRejected

_REPLACE_FIELDS: Final[tuple[str, ...]] = messages.Replace.__struct_fields__
_FIRST_INSTRUCTION: Final = 6  # from here on, a field of `Replace` changes the instruction so named

check_covers(
    get_args(messages.Side),
    ("buy", "sell", "short", "short_exempt"),
    "say in `submit`, in shards/rules/order_entry.py, whether it buys and whether it is short",
)
for _name in _REPLACE_FIELDS[_FIRST_INSTRUCTION:]:
    assert _name in NAMES, f"`Replace.{_name}` is no instruction: apply it in order_entry.replace"


def submit(book: OrderBook, fields: tuple[Any, ...]) -> None:
    """Accepts or rejects a new order, and enters or queues it if accepted.

    `fields` are those of the `order` message, in order. The engine checks their positions at
    import.
    """
    id, qty, price, user, time = fields[1], fields[3], fields[4], fields[5], fields[6]
    side_name: str = fields[2]
    expires = fields[9]
    context = book.context
    buying = side_name == "buy"
    instructions = instructions_of(fields, not buying and side_name == "short")
    side = book.bids if buying else book.asks
    limit = NO_LIMIT if price is None else _signed(price, side.sign)
    order = OpenOrder(id, user, side.sign, limit, qty, instructions)
    if expires is not None:
        order.expires_ns = max(expires, 1)  # 0 stands for none
    rejection = _order_rejection(book, order)
    if rejection is not None:
        context.events.append(
            events.Rejected(book.symbol, time, id, user, *context.rules.rejections[rejection])
        )
        return

    context.events.append(_Accepted(book.symbol, time, id, user, side_name, qty, price))
    order.entry_seq = book.next_priority_seq()
    if context.phase == PRE_MARKET and instructions.tif.waits_for_open:  # 11.231(a)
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
    """Returns the key in `slackwater.rejections` of why an order is rejected, or None."""
    context = book.context
    instructions = order.instructions
    if context.phase == CLOSED:
        return "closed"
    if book.halted:
        return "halted"
    if instructions.rejection is not None:
        return instructions.rejection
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
    if context.phase != REGULAR and not is_allowed(instructions, context.phase):
        return "session"
    if book.orders.is_full(order.user, context.max_open_orders):
        return "too_many_orders"
    return None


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
    instructions = order.instructions
    if instructions.steps_back:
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
    """Cancels a user's order, or rejects the request if no such order is open."""
    order = book.orders.find(user, id)
    if order is None:
        reject_change(book.context, "cancel", book.symbol, user, id, "unknown_order")
    else:
        book.cancel(order, "user")


def replace(book: OrderBook, fields: tuple[Any, ...]) -> None:
    """Applies or rejects a replace, 11.190(d). `fields` are those of the message, in order."""
    symbol, id, qty, price = fields[0], fields[1], fields[2], fields[3]
    user, time = fields[4], fields[5]
    context = book.context
    order = book.orders.find(user, id)
    if order is None:
        reject_change(context, "replace", symbol, user, id, "unknown_order")
        return
    order_qty: i64 = order.order_qty if qty is None else qty
    limit = order.limit if price is None else _signed(price, order.sign)
    instructions = _replaced_instructions(order.instructions, fields)
    rejection = _replace_rejection(book, order, order_qty, limit, instructions)
    if rejection is not None:
        reject_change(context, "replace", symbol, user, id, rejection)
    elif order_qty == order.order_qty - order.leaves_qty:
        book.cancel(order, "user")
    else:
        new_price = order.limit_price() if price is None else price
        context.events.append(_Replaced(book.symbol, time, id, user, order_qty, new_price))
        _amend(book, order, order_qty, limit, instructions)


def _replaced_instructions(instructions: Instructions, fields: tuple[Any, ...]) -> Instructions:
    for index in range(_FIRST_INSTRUCTION, len(fields)):
        if fields[index] is not None:
            instructions = instructions.amended({_REPLACE_FIELDS[index]: fields[index]})
    return instructions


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
    order.leaves_qty -= cut
    order.limit = limit
    order.instructions = instructions
    order.entry_seq = book.next_priority_seq()
    _enforce_minimum(book, order)
    if order.leaves_qty and not order.queued:
        enter(book, side, order, False)


def _enforce_minimum(book: OrderBook, order: OpenOrder) -> None:
    """Applies Cancel Remaining after a replace, if the order has had a fill, 11.190(b)(11).

    A replace sets the effective minimum afresh, from the order quantity.
    """
    if order.leaves_qty < order.order_qty:
        enforce_minimum(book, order)


def reject_change(
    context: Context, request: str, symbol: str, user: str, id: str, rejection: str
) -> None:
    """Rejects a cancel or a replace. `rejection` is a key of `slackwater.rejections`."""
    reason, text = context.rules.rejections[rejection]
    context.events.append(_CancelRejected(symbol, context.time, id, user, reason, text, request))
