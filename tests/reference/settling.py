"""What follows every input and timer. Each step says whether it changed anything."""

from tests.reference import matching, pricing, reserves
from tests.reference.ladder import SIDES, at_or_past, past
from tests.reference.orders import PEGS_WITH_DISCRETION

MAX_ROUNDS = 100_000


def settle(book):
    for _ in range(MAX_ROUNDS):
        market = book.refresh_nbbo()
        if not any(step(book, market) for step in STEPS):
            return
    raise AssertionError("the book does not settle")


def _take_with_all_shares(book, market, order, bound=None):
    active = matching.Active(order, market.without(order.parts), next(book.stamps), "move")
    matching.carry_out(book, active, matching.plan_in_full(book, active, bound))


def refill(book, market):
    """11.190(b)(2)."""
    order = next((o for o in book.by_arrival() if reserves.needs_refill(book, o)), None)
    if order is None or book.halted:
        return False
    side = order.side
    price = pricing.displayed_price(book, market, order)
    if at_or_past(side, price, market.displayed[-side]):
        collar = pricing.collar(book, market, -side)
        if past(-side, market.ranked[-side][0].price, collar):
            return False  # the contra orders move back first
        _take_with_all_shares(book, market, order, price)
    if order.leaves_qty:
        order.shown.qty = reserves.display_size(book, order)
        order.hidden.qty = order.leaves_qty - order.shown.qty
        book.place(order.shown, price)
    return True


def _displayed(book):
    return [order.shown for order in book.by_arrival() if order.shown and order.shown.qty]


def _must_give_way(book, market, part):
    """Displayed orders give way to a band, the collar or, unprotected, a crossing away quote."""
    side = part.order.side
    unprotected = market.own[side] is None or past(side, part.price, market.own[side])
    crossed = past(side, part.price, market.away[-side])
    beyond = any(past(side, part.price, each) for each in pricing.ceilings(book, market, side))
    return beyond or (unprotected and crossed)


def move_back(book, market):
    """One that moves may unprotect another. It is all one event, so they rank by arrival."""
    moved = []
    while parts := [part for part in _displayed(book) if _must_give_way(book, market, part)]:
        for part in parts:
            book.place(part, pricing.displayed_price(book, market, part.order))
        moved += parts
        market = book.refresh_nbbo()
    for part in _displayed(book):
        if part in moved:
            book.place(part, pricing.displayed_price(book, market, part.order))
    return bool(moved)


def reprice_hidden(book, market):
    moved = False
    for order in book.by_arrival():
        if order.hidden and order.hidden.qty:
            price = pricing.hidden_price(book, market, order)
            if price != order.hidden.price:
                book.place(order.hidden, price)
                moved = True
    return moved


def _can_move_forward(book, market, part):
    side = part.order.side
    price = pricing.displayed_price(book, market, part.order)
    return past(side, price, part.price)


def move_forward(book, market):
    """11.190(h)(1) and 11.230(a)(4)(E)."""
    part = next((p for p in _displayed(book) if _can_move_forward(book, market, p)), None)
    if part is None or book.halted:
        return False
    order = part.order
    _take_with_all_shares(book, market, order)
    if order.leaves_qty:
        book.place(part, pricing.displayed_price(book, market, order))
    return True


def _first_invited(book, market, side):
    for part in market.ranked[side]:
        order = part.order
        if part.displayed or (order.kind in PEGS_WITH_DISCRETION and book.is_guarded(order)):
            continue
        active = matching.Active(order, market.without([part]), part.priority_seq, "recheck")
        if steps := matching.plan_in_full(book, active):
            return active, steps
    return None


def recheck(book, market):
    """11.230(a)(4)(D)."""
    if book.halted or market.crossed:
        return False
    invited = [found for side in SIDES if (found := _first_invited(book, market, side))]
    if invited:
        matching.carry_out(book, *max(invited, key=lambda found: found[0].priority_seq))
    return bool(invited)


STEPS = (refill, move_back, reprice_hidden, move_forward, recheck)
