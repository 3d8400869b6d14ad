"""Replaying history: a historical user's orders, partial cancels and executions."""

from msgspec.structs import replace

from slackwater.events import Accepted, CancelRejected, Rejected, Replaced
from slackwater.messages import Order
from tests.reference import entry, matching, pricing, requests, sessions
from tests.reference.ladder import BUY, at_or_past, least, past
from tests.reference.orders import OpenOrder


def _accept(book, sent):
    """Opens an order. A historical day order lasts as long as a `sys` order does."""
    book.emit(Accepted, sent.id, sent.user, sent.side, sent.qty, sent.price)
    lasting = replace(sent, tif="sys") if sent.tif == "day" else sent
    ends_ns = sessions.end_of(lasting, book.settings.schedule, book.now_ns)
    book.orders.append(OpenOrder(lasting, next(book.stamps), ends_ns))
    return book.orders[-1]


def new_order(book, sent):
    if sent.user not in book.exchange.historical:
        requests.new_order(book, sent)
        return
    if earlier := book.find(sent.user, sent.id):
        book.cancel(earlier, "user")
    plain = Order(sent.symbol, sent.id, sent.side, sent.qty, sent.price, sent.user, sent.time)
    if sent != plain or sent.price is None or sent.side == "short":
        requests.new_order(book, sent)
        return
    side = BUY if sent.side == "buy" else -BUY
    market = book.refresh_nbbo()
    if book.halted and at_or_past(side, sent.price, market.displayed[-side]):
        book.emit(Rejected, sent.id, sent.user, "halted", "")
        return
    order = _accept(book, sent)
    if past(side, sent.price, pricing.collar(book, market, side)):
        book.last_sale, book.sold_today = sent.price, True
    if book.halted:
        entry.rest(book, book.refresh_nbbo(), order)
    else:
        entry.enter(book, order, may_route=False)


def _cut_to(book, order, leaves):
    if not leaves:
        book.cancel(order, "user")
        return
    order.order_qty = order.filled + min(leaves, order.leaves_qty)
    book.shrink(order)
    book.emit(
        Replaced, order.instructions.id, order.instructions.user, order.order_qty, order.limit
    )


def reduce(book, message):
    if order := book.find(message.user, message.id):
        _cut_to(book, order, message.leaves)
    else:
        book.emit(CancelRejected, message.id, message.user, "unknown_order", "", "replace")


def _ioc(message, id, side, qty):
    return Order(message.symbol, id, side, qty, message.price, message.user, tif="ioc")


def _plan(book, taker, history, named=None, only_better=False):
    active = matching.Active(taker, book.refresh_nbbo(), next(book.stamps), "history")
    active.history, active.named = history, named
    if book.halted:
        return active, []
    market = active.market
    furthest = pricing.usual_limit(book, market, taker)
    furthest = least(taker.side, (furthest, taker.limit - taker.side * only_better))
    return active, matching.plan(book, active, furthest)


def _trade(book, taker, maker, qty):
    unstable = ("unstable",) * (("instability", maker.side) in book.flags)
    if maker.shown:
        maker.shown.qty -= qty
    book.trade(maker, taker, taker.limit, qty, taker.instructions.side, ("displayed", *unstable))


def _hidden(book, message):
    for side in [message.side] if message.side else ["sell", "buy"]:
        sent = _ioc(message, message.id, side, message.qty)
        if _plan(book, OpenOrder(sent, 0, 0), "passes", only_better=True)[1]:
            taker = _accept(book, sent)
            matching.carry_out(book, *_plan(book, taker, "passes", only_better=True))
            return taker
    return None


def _inferred(book, message):
    taker = _accept(book, _ioc(message, message.id, message.side, message.qty))
    matching.carry_out(book, *_plan(book, taker, "passes", only_better=True))
    if taker.leaves_qty:
        other_side = "sell" if message.side == "buy" else "buy"
        maker = _accept(book, _ioc(message, message.against, other_side, taker.leaves_qty))
        _trade(book, taker, maker, taker.leaves_qty)
    return taker


def _displayed(book, message):
    maker = book.find(message.user, message.against)
    taker = _accept(book, _ioc(message, message.id, message.side, message.qty))
    if maker and maker.side != taker.side:
        matching.carry_out(book, *_plan(book, taker, "passes", maker))
        if qty := min(taker.leaves_qty, maker.leaves_qty):
            _trade(book, taker, maker, qty)
        if maker.leaves_qty > message.leaves:
            _cut_to(book, maker, message.leaves)
    if taker.leaves_qty:
        matching.carry_out(book, *_plan(book, taker, "stops"))
    return taker


def execution(book, message):
    run = _hidden if message.against is None else _inferred if message.inferred else _displayed
    taker = run(book, message)
    if taker and taker.leaves_qty:
        book.cancel(taker, "unfilled")
