"""Answers a member's orders, cancels and replaces. Each gets one answer, before all else."""
# Compiled with mypyc.

from typing import Any, Final

from mypy_extensions import i64

from slackwater import events
from slackwater.shards.book import Book
from slackwater.shards.context import Context
from slackwater.shards.entry import enter, only_rests, rest
from slackwater.shards.order import NO_LIMIT, SELL, Order
from slackwater.shards.sessions import CLOSED, PRE_MARKET, REGULAR, is_allowed, waits_for_the_open
from slackwater.shards.terms import CORPORATE_PEG, DAY, IOC, MARKET, Terms, shared_terms
from slackwater.shards.trading import enforce_minimum

# Compiled code finds a Final name without a look-up.
_Accepted: Final[Any] = events.Accepted
_Replaced: Final[Any] = events.Replaced
_CancelRejected: Final[Any] = events.CancelRejected


def submit(book: Book, fields: tuple[Any, ...]) -> None:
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
        terms = DAY
    elif plain and tif == "ioc":
        terms = IOC
    else:
        terms = shared_terms(
            short, tif, kind, max_floor, display_range or 0, min_qty or 0, method, offset or 0,
            guard, sweep, retail, routable, aiq_group, aiq,
        )  # fmt: skip
    side = book.bids if buying else book.asks
    limit = NO_LIMIT if price is None else _signed(price, side.sign)
    order = Order(id, user, side.sign, limit, qty, terms)
    if expires is not None:
        order.expires_ns = max(expires, 1)  # 0 stands for none
    fault = _order_fault(book, order)
    if fault is not None:
        context.events.append(
            events.Rejected(symbol, time, id, user, *context.rules.rejections[fault])
        )
        return

    context.events.append(_Accepted(book.symbol, time, id, user, side_name, qty, price))
    order.entry = book.stamp()
    if context.phase == PRE_MARKET and waits_for_the_open(terms):
        order.queued = True
        book.orders.add(order)
    elif only_rests(book, side, order):
        rest(book, side, order)
    else:
        book.look()
        enter(book, side, order, True)
    if order.expires_ns and order.open:
        context.expiries.add(book.symbol, order)


def _signed(price: i64, sign: i64) -> i64:
    return price * sign


def _order_fault(book: Book, order: Order) -> str | None:
    """The key in `slackwater.rejections` of why an order is refused."""
    context = book.context
    terms = order.terms
    if context.phase == CLOSED:
        return "closed"
    if book.halted:
        return "halted"
    if terms.fault is not None:
        return terms.fault
    if order.limit == NO_LIMIT:
        if not terms.pegged and terms.kind != MARKET:
            return "no_price"
    elif terms.kind == MARKET:
        return "market_price"
    elif book.on_tick(order.limit) != order.limit:
        return "off_tick"
    if terms.kind == CORPORATE_PEG and order.sign == SELL:
        return "corporate_sell"
    if terms.immediate and 0 < terms.max_floor < order.total:
        return "immediate_reserve"
    if terms.timed:
        if order.expires_ns <= context.time:
            return "no_expiry"
    elif order.expires_ns:
        return "stray_expiry"
    if context.phase != REGULAR and not is_allowed(terms, context.phase):
        return "session"
    if book.orders.is_full(order.user, context.max_open_orders):
        return "too_many_orders"
    return None


def cancel(book: Book, user: str, id: str) -> None:
    order = book.orders.find(user, id)
    if order is None:
        refuse(book.context, "cancel", book.symbol, user, id, "unknown_order")
    else:
        book.cancel(order, "user")


def replace(book: Book, fields: tuple[Any, ...]) -> None:
    """11.190(d). Takes the fields of a `replace` message."""
    symbol, id, qty, price, user, time, min_qty, offset = fields
    context = book.context
    order = book.orders.find(user, id)
    if order is None:
        refuse(context, "replace", symbol, user, id, "unknown_order")
        return
    total: i64 = order.total if qty is None else qty
    limit = order.limit if price is None else _signed(price, order.sign)
    terms = order.terms
    if min_qty is not None or offset is not None:
        terms = terms.amended(
            terms.minimum if min_qty is None else min_qty,
            terms.offset if offset is None else offset,
        )
    fault = _replace_fault(book, order, total, limit, terms)
    if fault is not None:
        refuse(context, "replace", symbol, user, id, fault)
    elif total == order.total - order.open:
        book.cancel(order, "user")
    else:
        new_price = order.limit_price() if price is None else price
        context.events.append(_Replaced(book.symbol, time, id, user, total, new_price))
        _amend(book, order, total, limit, terms)


def _replace_fault(book: Book, order: Order, total: i64, limit: i64, terms: Terms) -> str | None:
    if book.halted:
        return "halted"
    if total < order.total - order.open:
        return "below_filled"
    if limit != order.limit and book.on_tick(limit) != limit:
        return "off_tick"
    return terms.fault


def _amend(book: Book, order: Order, total: i64, limit: i64, terms: Terms) -> None:
    """Only a smaller size keeps an order's place, 11.220(a)(1)(C) and 11.220(a)(3)."""
    cut = order.total - total
    order.total = total
    unchanged = terms.minimum == order.terms.minimum and terms.offset == order.terms.offset
    if unchanged and limit == order.limit and cut >= 0:
        if cut:
            book.reduce(order, cut, False)
            _enforce_minimum(book, order)
            if order.queued and terms.routable:
                order.entry = book.stamp()
        return
    side = book.side_of(order)
    book.look()
    book.lift(side, order)
    order.open -= cut
    order.limit = limit
    order.terms = terms
    order.entry = book.stamp()
    _enforce_minimum(book, order)
    if order.open and not order.queued:
        enter(book, side, order, False)


def _enforce_minimum(book: Book, order: Order) -> None:
    """A replace sets the effective minimum afresh, from the total size, 11.190(b)(11)."""
    if order.open < order.total:
        enforce_minimum(book, order)


def refuse(context: Context, request: str, symbol: str, user: str, id: str, fault: str) -> None:
    """Answers a cancel or a replace that cannot be done."""
    reason, text = context.rules.rejections[fault]
    context.events.append(_CancelRejected(symbol, context.time, id, user, reason, text, request))
