"""Orders, cancels and replaces. Each gets an answer before anything else happens."""

from slackwater.events import Accepted, CancelRejected, Rejected, Replaced
from tests.reference import checks, sessions
from tests.reference.entry import enter
from tests.reference.orders import OpenOrder


def new_order(book, terms):
    if reason := checks.order_fault(book, terms):
        book.emit(Rejected, terms.id, terms.user, reason, "")
        return
    book.emit(Accepted, terms.id, terms.user, terms.side, terms.qty, terms.price)
    ends_ns = sessions.end_of(terms, book.settings.schedule, book.now_ns)
    order = OpenOrder(terms, next(book.stamps), ends_ns)
    book.orders.append(order)
    if sessions.queues(terms, book.session):
        order.queued = True
    else:
        enter(book, order, may_route=True)


def cancel(book, request):
    if order := book.find(request.user, request.id):
        book.cancel(order, "user")
    else:
        book.emit(CancelRejected, request.id, request.user, "unknown_order", "", "cancel")


def cancel_all(book, request):
    for order in book.by_arrival():
        if order.terms.user == request.user:
            book.cancel(order, request.reason)


def _given(new, old):
    return old if new is None else new


def replace(book, change):
    order = book.find(change.user, change.id)
    if reason := checks.replace_fault(book, order, change):
        book.emit(CancelRejected, change.id, change.user, reason, "", "replace")
        return
    total = _given(change.qty, order.total)
    if total == order.filled:
        book.cancel(order, "user")
        return

    old = (order.limit, order.offset, order.min_qty)
    new = tuple(map(_given, (change.price, change.offset, change.min_qty), old))
    loses_place = new != old or total > order.total
    if order.queued and order.terms.routable and total < order.total:  # 11.220(a)(3)
        loses_place = True
    amended = new != old or total != order.total
    order.limit, order.offset, order.min_qty = new
    order.total = total
    order.minimum = min(order.min_qty, total)  # 11.190(b)(11)
    book.emit(Replaced, change.id, change.user, total, order.limit)
    if amended:
        book.heed_minimum(order)
    order.minimum = min(order.minimum, order.open)
    if not order.open:
        return

    if loses_place:
        order.arrival = next(book.stamps)
    if loses_place and not order.queued:
        enter(book, order, may_route=False)
    else:
        book.shrink(order)


def answer_refused(book, refused):
    answer = (refused.id, refused.user, refused.reason, refused.text)
    if refused.request == "order":
        book.emit(Rejected, *answer)
    else:
        book.emit(CancelRejected, *answer, refused.request)
