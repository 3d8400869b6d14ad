"""Orders, cancels and replaces. Each gets an answer before anything else happens."""

from slackwater.events import Accepted, CancelRejected, Rejected, Replaced
from tests.reference import auctions, checks, clearing, sessions
from tests.reference.entry import enter
from tests.reference.orders import OpenOrder


def new_order(book, instructions):
    if reason := checks.order_rejection(book, instructions):
        book.emit(Rejected, instructions.id, instructions.user, reason, "")
        return
    book.emit(
        Accepted,
        instructions.id,
        instructions.user,
        instructions.side,
        instructions.qty,
        instructions.price,
    )
    ends_ns = sessions.end_of(instructions, book.settings.schedule, book.now_ns)
    order = OpenOrder(instructions, next(book.stamps), ends_ns)
    book.orders.append(order)
    clearing.remember(book, order)
    waits = instructions.tif in ("open", "close") or sessions.queues(instructions, book.session)
    if waits or book.reopening:
        order.queued = True
    else:
        enter(book, order, may_route=True)


def cancel(book, request):
    order = book.find(request.user, request.id)
    if order and not auctions.is_locked_in(book, order):
        book.cancel(order, "user")
    else:
        reason = "locked_in" if order else "unknown_order"
        book.emit(CancelRejected, request.id, request.user, reason, "", "cancel")


def cancel_all(book, request):
    for order in book.by_arrival():
        if order.instructions.user != request.user:
            continue
        if auctions.is_locked_in(book, order):
            order.late_cancel = order.late_cancel or request.reason
        else:
            book.cancel(order, request.reason)


def _given(new, old):
    return old if new is None else new


def replace(book, change):
    order = book.find(change.user, change.id)
    if reason := checks.replace_rejection(book, order, change):
        book.emit(CancelRejected, change.id, change.user, reason, "", "replace")
        return
    order_qty = _given(change.qty, order.order_qty)
    if order_qty == order.filled:
        book.cancel(order, "user")
        return

    old = (order.limit, order.offset, order.min_qty)
    new = tuple(map(_given, (change.price, change.offset, change.min_qty), old))
    loses_place = new != old or order_qty > order.order_qty
    if order.queued and order.instructions.routable and order_qty < order.order_qty:  # 11.220(a)(3)
        loses_place = True
    amended = new != old or order_qty != order.order_qty
    if new[0] != order.limit:
        order.entered_limit = None
    order.limit, order.offset, order.min_qty = new
    order.order_qty = order_qty
    order.minimum = min(order.min_qty, order_qty)  # 11.190(b)(11)
    book.emit(Replaced, change.id, change.user, order_qty, order.limit)
    clearing.remember(book, order)
    if amended:
        book.heed_minimum(order)
    order.minimum = min(order.minimum, order.leaves_qty)
    if not order.leaves_qty:
        return

    if loses_place:
        order.arrival = next(book.stamps)
    if loses_place and book.reopening and not order.queued:
        order.shown = order.hidden = None
        order.queued = True
    elif loses_place and not order.queued:
        enter(book, order, may_route=False)
    else:
        book.shrink(order)


def answer_gateway_reject(book, reject):
    answer = (reject.id, reject.user, reject.reason, reject.text)
    if reject.request == "order":
        book.emit(Rejected, *answer)
    else:
        book.emit(CancelRejected, *answer, reject.request)
