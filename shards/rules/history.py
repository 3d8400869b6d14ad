"""Replaying history: the orders and executions of another exchange, as a file recorded them.

A historical order rests, queues and trades with live orders as any displayed order does. But the
file has the last word on it: no session, halt, tick or collar refuses it, it trades with the
execution that names it wherever it stands in the queue, and it never has more open shares than the
file leaves it. A live order's fills therefore never change what history does next.

These are our rules for a replay, and no part of the rule book. The caller settles the book.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater import events
from slackwater.messages import Execution, Reduce
from slackwater.records.layouts import SIDES
from slackwater.records.names import pack_names
from slackwater.records.reader import RecordReader
from slackwater.shards.book.instructions import DAY, IOC
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import OpenOrder
from slackwater.shards.book.order_book import DISPLAYED, UNSTABLE, OrderBook
from slackwater.shards.rules import order_entry
from slackwater.shards.rules.matching import (
    ENTERING,
    PASSES_HISTORY,
    STOPS_AT_HISTORY,
    Plan,
    execute,
    may_meet,
)
from slackwater.shards.rules.posting import rest
from slackwater.shards.rules.pricing import effective_limit

# A historical order neither waits for the open, nor ends at the close before the file's last rows
# have left the speed bump.
_ALL_SESSIONS: Final = DAY.amended({"tif": "sys"})

_BUY: Final[i64] = SIDES.index("buy")
_SELL: Final[i64] = SIDES.index("sell")


def submit(book: OrderBook, request: RecordReader) -> None:
    """Takes a historical user's `order` message, in place of any open order with its id.

    Only a displayed day limit order is history. Any other enters by the ordinary rules.
    """
    earlier = book.orders.named_by(request)
    if earlier is not None:
        book.cancel(earlier, "user")
    instructions, expires_ns = book.context.instructions.read(request)
    if request.price and instructions is DAY and not expires_ns:
        add(book, request.names, request.side == _BUY, request.price, request.qty)
    else:
        order_entry.submit(book, request)


def add(book: OrderBook, names: bytes, buying: bool, price: i64, qty: i64) -> None:
    """Enters a historical order, whose id must not be open.

    In a halt, one that would cross a displayed order is rejected: it can neither trade nor rest.
    """
    side = book.bids if buying else book.asks
    order = OpenOrder(names, side.sign, price * side.sign, qty, _ALL_SESSIONS)
    context = book.context
    crosses = order.limit >= -side.contra.displayed.best
    if crosses and book.halted:
        reason, text = context.rules.rejections["halted"]
        context.events.append(
            events.Rejected(book.symbol, context.time, order.id, order.user, reason, text)
        )
        return
    _accept(book, order)
    order.entry_seq = book.next_priority_seq()
    _move_collars(book, side, order.limit)
    if book.needs_no_repricing and not crosses:
        rest(book, side, order)
        return
    book.refresh_nbbo()
    if book.halted:
        rest(book, side, order)
    else:
        order_entry.enter(book, side, order, False)


def reduce(book: OrderBook, message: Reduce) -> None:
    """Applies a `reduce` message. The order is not open if live orders have taken it all."""
    order = book.orders.find(message.user, message.id)
    if order is not None:
        _cut_to(book, order, min(message.leaves, order.leaves_qty))
        return
    reason, text = book.rules.rejections["unknown_order"]
    fields = (book.symbol, book.context.time, message.id, message.user)
    book.context.events.append(events.CancelRejected(*fields, reason, text, "replace"))


def apply_execution(book: OrderBook, message: Execution) -> None:
    """Applies an `execution` message. A hidden one with no side tries to sell, and then to buy."""
    user, id, price, qty = message.user, message.id, message.price, message.qty
    buying, against = message.side == "buy", message.against
    if against is None:
        if not execute_hidden(book, user, id, buying, price, qty) and message.side is None:
            execute_hidden(book, user, id, True, price, qty)
    elif message.inferred:
        execute_inferred(book, user, id, buying, price, qty, against)
    else:
        execute_displayed(book, user, id, buying, price, qty, against, message.leaves)


def execute_displayed(
    book: OrderBook, user: str, id: str, buying: bool, price: i64, qty: i64, against: str,
    leaves: i64,
) -> None:  # fmt: skip
    """Trades a taker with the live orders ahead of the order `against`, and then with that order.

    If live orders have taken shares of that order, the taker goes on to the live orders next in
    line. It never trades with another historical order, which has a record of its own.
    """
    side = book.bids if buying else book.asks
    taker = OpenOrder(pack_names(book.symbol, user, id), side.sign, price * side.sign, qty, IOC)
    maker = book.orders.find(user, against)
    if maker is not None and maker.sign == side.sign:
        maker = None
    _accept(book, taker)
    if maker is not None:
        if not _is_first(side.contra, maker) or book.context.tracer is not None:
            execute(_plan(book, side, taker, taker.limit, PASSES_HISTORY, maker))
        shares = min(taker.leaves_qty, maker.leaves_qty)
        if shares:
            book.note_displayed_fill(maker, price, shares)
            _trade(book, side, taker, against, shares)
            book.reduce(maker, shares, True)
        if maker.leaves_qty > leaves:
            _cut_to(book, maker, leaves)
    if taker.leaves_qty:
        execute(_plan(book, side, taker, taker.limit, STOPS_AT_HISTORY, None))
    if taker.leaves_qty:
        book.cancel(taker, "unfilled")


def execute_inferred(
    book: OrderBook, user: str, id: str, buying: bool, price: i64, qty: i64, against: str
) -> None:
    """Trades a taker with an order that the file never added.

    That order is taken to be the oldest at its price, so only live orders at better prices go
    first. It is accepted for the shares that they leave, and never rests.
    """
    side = book.bids if buying else book.asks
    taker = OpenOrder(pack_names(book.symbol, user, id), side.sign, price * side.sign, qty, IOC)
    _accept(book, taker)
    plan = _plan(book, side, taker, taker.limit - 1, PASSES_HISTORY, None)
    if plan.steps:
        execute(plan)
    if taker.leaves_qty:
        names = pack_names(book.symbol, user, against)
        _accept(book, OpenOrder(names, -side.sign, -taker.limit, taker.leaves_qty, DAY))
        _trade(book, side, taker, against, taker.leaves_qty)


def execute_hidden(book: OrderBook, user: str, id: str, buying: bool, price: i64, qty: i64) -> bool:
    """Fills the live orders at better prices than a hidden execution, and says if there were any.

    With none, there is no event at all.
    """
    side = book.bids if buying else book.asks
    limit = price * side.sign
    if not may_meet(side, limit - 1):
        return False
    taker = OpenOrder(pack_names(book.symbol, user, id), side.sign, limit, qty, IOC)
    plan = _plan(book, side, taker, limit - 1, PASSES_HISTORY, None)
    if not plan.steps:
        return False
    _accept(book, taker)
    execute(plan)
    if taker.leaves_qty:
        book.cancel(taker, "unfilled")
    return True


def _accept(book: OrderBook, order: OpenOrder) -> None:
    context = book.context
    side = _BUY if order.sign == book.bids.sign else _SELL
    price = order.limit * order.sign
    context.events.accepted(context.time, order.names, side, order.order_qty, price)


def _move_collars(book: OrderBook, side: BookSide, limit: i64) -> None:
    """Centres the collars on a historical price that lies beyond them: the market has moved."""
    book.refresh_collars()
    if limit > side.collar:
        book.note_sale(limit * side.sign)
        book.refresh_collars()
        book.needs_no_repricing = False


def _is_first(side: BookSide, order: OpenOrder) -> bool:
    """True if no order can rank ahead of this one."""
    level = side.displayed.top()
    return level is not None and level.first is order and not side.hidden.count


def _plan(
    book: OrderBook,
    side: BookSide,
    taker: OpenOrder,
    limit: i64,
    history: i64,
    named: OpenOrder | None,
) -> Plan:
    """Plans a taker's fills with live orders, under every protection that those orders have."""
    book.refresh_nbbo()
    furthest = min(limit, effective_limit(book, side, IOC, taker.limit))
    plan = Plan(book, side, taker, furthest, ENTERING)
    plan.history = history
    plan.named = named
    return plan if book.halted else plan.make()


def _trade(book: OrderBook, side: BookSide, taker: OpenOrder, against: str, shares: i64) -> None:
    """Reports a trade at the file's price, whatever the price at which the order stood."""
    maker = OpenOrder(
        pack_names(book.symbol, taker.user, against), -side.sign, -taker.limit, shares, DAY
    )
    conditions = DISPLAYED | (UNSTABLE if side.contra.unstable else 0)
    book.report_trade(taker, maker, taker.limit, shares, conditions, False)
    book.reduce(taker, shares, False)


def _cut_to(book: OrderBook, order: OpenOrder, leaves: i64) -> None:
    """Leaves an order so many open shares, and its place in the queue."""
    if not leaves:
        book.cancel(order, "user")
        return
    cut = order.leaves_qty - leaves
    if cut:
        order.order_qty -= cut
        book.reduce(order, cut, False)
    context = book.context
    context.events.replaced(context.time, order.names, order.order_qty, order.limit_price() or 0)
