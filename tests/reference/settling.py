"""What follows every input and timer. Each step says whether it changed anything."""

from tests.reference import matching, post_only, pricing, reserves
from tests.reference.ladder import SIDES, at_or_past, best, least, past
from tests.reference.orders import PEGS_WITH_DISCRETION

MAX_ROUNDS = 100_000


def settle(book):
    """Returns the market as it then stands."""
    for _ in range(MAX_ROUNDS):
        market = book.refresh_nbbo()
        if not any(step(book, market) for step in STEPS):
            return market
    raise AssertionError("the book does not settle")


def _take_with_all_shares(book, market, order, bound=None):
    """Returns the price at which the order's displayed part then rests."""
    active = matching.Active(order, market.without(order.parts), next(book.stamps), "move")
    matching.carry_out(book, active, matching.plan_in_full(book, active, bound))
    return post_only.before_posting(book, market, order, active.priority_seq)


def refill(book, market):
    """11.190(b)(2)."""
    order = next((o for o in book.by_arrival() if o.shown and reserves.needs_refill(book, o)), None)
    if order is None or book.halted:
        return False
    side = order.side
    price = pricing.displayed_price(book, market, order)
    if order.posts_only:
        price = _take_with_all_shares(book, market, order)
    elif at_or_past(side, price, market.displayed[-side]):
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


def _giving_way(book, market):
    """Displayed orders give way to a band, the collar or, unprotected, a crossing away quote."""
    for side in SIDES:
        ceiling = least(side, pricing.ceilings(book, market, side))
        for part in market.ranked[side]:
            beyond, crossed = (
                past(side, part.price, ceiling),
                past(side, part.price, market.away[-side]),
            )
            if not (beyond or crossed):
                break
            unprotected = market.own[side] is None or past(side, part.price, market.own[side])
            if part.displayed and (beyond or unprotected):
                yield part


def move_back(book, market):
    """One that moves may unprotect another. It is all one event, so they rank by arrival."""
    moved = []
    while parts := sorted(_giving_way(book, market), key=lambda part: part.order.arrival):
        for part in parts:
            book.place(part, pricing.displayed_price(book, market, part.order))
        moved += parts
        market = book.refresh_nbbo()
    for part in _displayed(book) if moved else ():
        if part in moved:
            book.place(part, pricing.displayed_price(book, market, part.order))
    return bool(moved)


def reprice_hidden(book, market):
    moved, price_of = False, pricing.known_prices(book, market)
    for order in book.by_arrival():
        if order.hidden and order.hidden.qty:
            price = price_of(pricing.hidden_price, order)
            if price != order.hidden.price:
                book.place(order.hidden, price)
                moved = True
    return moved


def _can_move_forward(book, market, part):
    if part.price == part.order.limit:
        return False
    return past(part.order.side, pricing.displayed_price(book, market, part.order), part.price)


def move_forward(book, market):
    """11.190(h)(1) and 11.230(a)(4)(E)."""
    part = next((p for p in _displayed(book) if _can_move_forward(book, market, p)), None)
    if part is None or book.halted:
        return False
    order = part.order
    price = _take_with_all_shares(book, market, order)
    if order.leaves_qty:
        book.place(part, price)
    return True


def _first_invited(book, market, side):
    """An order is tried in full only if its effective limit meets a contra price or discretion."""
    price_of, contra = pricing.known_prices(book, market), market.ranked[-side]
    pegs = [part.order for part in contra if part.order.kind in PEGS_WITH_DISCRETION]
    stretched = [price_of(pricing.discretionary_price, order) for order in pegs]
    nearest = best(-side, [part.price for part in contra[:1]] + stretched)
    for part in market.ranked[side]:
        order = part.order
        if part.displayed or order.posts_only:
            continue
        if order.kind in PEGS_WITH_DISCRETION and book.is_guarded(order):
            continue
        if not at_or_past(side, price_of(pricing.usual_limit, order), nearest):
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
