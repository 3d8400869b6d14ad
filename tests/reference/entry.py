"""An order's way onto the book: D-Limit adjustment, its turn as the taker, and its remainder."""

from slackwater.times import MILLISECOND, NEVER
from tests.reference import matching, post_only, pricing, reserves
from tests.reference.ladder import at_or_past, least, past
from tests.reference.orders import Part, is_displayed, is_immediate

FOLLOW_UP_NS = 10 * MILLISECOND


def _steps_back(book, order):
    """11.190(b)(7): a D-Limit order at or past the unstable level takes a limit behind it."""
    level = book.unstable_level[order.side]
    if order.kind != "d_limit" or not at_or_past(order.side, order.limit, level):
        return False
    limit = book.ladder.behind(order.side, level)
    if limit <= 0:
        return False
    order.entered_limit = order.entered_limit or order.limit
    order.limit = limit
    book.restate(order, "d_limit")
    return True


def determine_instability(book, side):
    market = book.refresh_nbbo()
    book.unstable_level[side] = market.nbbo[side]
    book.follow_up_ns[side] = book.now_ns + FOLLOW_UP_NS
    parts = sorted(market.ranked[side], key=lambda part: part.priority_seq)
    adjusted = [
        order for order in dict.fromkeys(p.order for p in parts) if _steps_back(book, order)
    ]
    for part in parts:
        if part.order in adjusted and part.qty:  # 11.190(b)(7)(e): all get a new time priority
            moves = at_or_past(side, part.price, part.order.limit)
            book.place(part, pricing.resting_price(book, market, part) if moves else part.price)


def follow_up(book, side):
    """The orders that stepped back, and were left behind by the quote, end or move up."""
    book.follow_up_ns[side] = NEVER
    market = book.refresh_nbbo()
    quote = book.ladder.rounded(side, market.nbbo[side])
    parts = sorted(market.ranked[side], key=lambda part: part.priority_seq)
    for order in dict.fromkeys(part.order for part in parts):
        if not (order.leaves_qty and order.entered_limit and past(side, quote, order.limit)):
            continue
        if order.instructions.follow_up == "cancel":
            book.cancel(order, "follow_up")
        elif order.instructions.follow_up == "reprice" and not book.halted:
            order.limit = least(side, (order.entered_limit, quote))
            if order.limit == order.entered_limit:
                order.entered_limit = None
            book.restate(order, "d_limit")
            enter(book, order, may_route=False, steps_back=False)


def rest(book, market, order):
    shown = reserves.display_size(book, order) if is_displayed(order.instructions) else 0
    order.shown = Part(order, True, shown, None, 0) if shown else None
    order.hidden = Part(order, False, order.leaves_qty - shown, None, 0)
    for part in order.parts:
        if order.leaves_qty:
            book.place(part, pricing.resting_price(book, market, part))


def enter(book, order, may_route, steps_back=True):
    """A new order, one out of the opening queue, or one replaced so that it lost its place."""
    market = book.refresh_nbbo().without(order.parts)
    order.shown = order.hidden = None
    order.queued = order.may_route = False
    if steps_back:
        _steps_back(book, order)
    active = matching.Active(order, market, next(book.stamps), "entry")
    if may_route and order.instructions.routable:
        matching.route(book, active)
    else:
        matching.carry_out(book, active, matching.plan_in_full(book, active))
    if order.instructions.post_only:
        post_only.before_posting(book, market, order, active.priority_seq)
    if order.leaves_qty and is_immediate(order.instructions):
        book.cancel(order, "unfilled")
    elif order.leaves_qty:
        rest(book, book.refresh_nbbo_again(market), order)
