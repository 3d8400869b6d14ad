"""An order's effective limit, its resting price and its discretion. Nothing is changed."""

from functools import lru_cache

from slackwater.prices import CENT, DOLLAR
from tests.reference.ladder import BUY, SELL, at_or_past, least, past
from tests.reference.orders import PEGS_WITH_DISCRETION


def is_parked(market, order):
    """Whether a peg's reference is missing."""
    if not order.is_peg:
        return False
    needs = [] if order.kind == "market_peg" else [market.nbbo[order.side]]
    if order.kind not in ("primary_peg", "offset_peg"):
        needs.append(market.nbbo[-order.side])
    if order.kind == "corporate_peg":
        needs.append(market.last_sale)
    return None in needs


def sits_out(market, order):
    """11.190(h)(3)(C)(iii)."""
    if order.kind == "market_peg":
        return market.locked or market.crossed
    return order.kind == "offset_peg" and market.locked


def limit_of(book, order):
    """A limit that dates from a finer tick counts as rounded to the present one."""
    return book.ladder.rounded(order.side, order.limit)


def _within_own_limits(book, market, order, price):
    last_sale = market.last_sale if order.kind == "corporate_peg" else None
    return book.ladder.bounded(order.side, price, limit_of(book, order), last_sale)


def pegged_price(book, market, order):
    """Where an order would rest if nothing stood in its way, 11.190(b)(8)-(10), (13) and (16)."""
    side, ladder = order.side, book.ladder
    if order.kind == "midpoint_peg":
        price = market.midpoint(side)
    elif order.kind == "offset_peg":
        price = ladder.rounded(side, market.nbbo[side] + order.offset)
        if side == SELL:  # it goes no lower than the first tick
            price = max(price, ladder.behind(SELL, 0))
        if market.crossed:
            price = ladder.bounded(side, price, market.nbbo[-side])
    elif order.kind == "market_peg":
        price = ladder.rounded(side, market.nbbo[-side] + least(side, (order.offset, 0)))
    elif order.kind in PEGS_WITH_DISCRETION:
        price = ladder.behind(side, market.nbbo[-side if market.crossed else side])
    else:
        price = None
    return _within_own_limits(book, market, order, price)


def _full_discretion(book, market, order):
    """The most that a peg with discretion pays in an orderly market."""
    side = order.side
    if order.kind == "primary_peg":
        price = book.ladder.rounded(side, market.nbbo[side])
    else:
        price = market.midpoint(side)
    return _within_own_limits(book, market, order, price)


def own_price(book, market, order):
    """The price that an active order asks for, before the protections."""
    if order.instructions.retail == "retail":
        return _within_own_limits(book, market, order, market.midpoint(order.side))
    if order.kind not in PEGS_WITH_DISCRETION or market.locked or market.crossed:
        return pegged_price(book, market, order)
    if order.kind == "primary_peg" and book.is_guarded(order):
        return pegged_price(book, market, order)
    return _full_discretion(book, market, order)


def collar_reference(book, market):
    return market.last_sale or book.prev_close


def collar(book, market, side):
    """11.190(f) and 11.340(d)(3)."""
    reference = collar_reference(book, market)
    if reference is None or not book.settings.collars:
        return None
    return _collar(book.ladder, reference, side, book.session)


@lru_cache(maxsize=64)
def _collar(ladder, reference, side, session):
    percent = 10 if reference <= 25 * DOLLAR else 5 if reference <= 50 * DOLLAR else 3
    if session != "regular":
        percent *= 2
    price = ladder.rounded(side, reference + side * (reference * percent // 100))
    return price or ladder.behind(SELL, 0)  # no order can take a limit of zero


def ceilings(book, market, side):
    """No order rests, or has discretion, past either of these."""
    return book.band[side], collar(book, market, side)


def away_bound(market, order):
    """11.230(a): no trading through the away quote, bar sweeps and a little while crossed."""
    contra = market.away[-order.side]
    instructions = order.instructions
    stays_here = instructions.max_floor == 0 and not (instructions.sweep or instructions.routable)
    if market.crossed and stays_here:  # 11.190(h)(3)(D)(i)
        return market.nbbo[-order.side]
    if instructions.sweep or contra is None:
        return None
    if market.crossed:
        return contra + order.side * max(5 * CENT, contra // 200)
    return contra


def effective_limit(book, market, order, bound):
    """An active order's worst price, given the bound that the away quote sets. None: any price."""
    side, ladder = order.side, book.ladder
    price = own_price(book, market, order)
    price = ladder.bounded(side, price, bound, collar(book, market, side), book.band[side])
    bid = market.nbbo[BUY]
    if book.is_restricted(order) and bid is not None and (price is None or price <= bid):
        midpoint = None if market.locked or market.crossed else market.midpoint(SELL)
        price = least(BUY, (ladder.behind(SELL, bid), midpoint))
    if order.posts_only:  # 11.190(b)(20)
        improved = least(side, (order.limit, market.nbbo[-side])) - side * CENT
        price = ladder.bounded(side, price, improved)
    return price


def usual_limit(book, market, order):
    """The effective limit of an order that is not routed."""
    return effective_limit(book, market, order, away_bound(market, order))


def above_the_bid(book, market, order, price):
    """11.190(h)(4)(C): the Permitted Price of a restricted short sale."""
    if book.is_restricted(order) and at_or_past(SELL, price, market.nbbo[BUY]):
        return book.ladder.behind(SELL, market.nbbo[BUY])
    return price


def _if_positive(price):
    return price if price > 0 else None


def displayed_price(book, market, order):
    """11.190(h)(1)."""
    side, ladder = order.side, book.ladder
    inside_away = ladder.behind(side, market.away[-side])
    inside_ours = ladder.behind(side, market.displayed[-side]) if order.posts_only else None
    bounds = (order.limit, inside_away, inside_ours, *ceilings(book, market, side))
    price = ladder.bounded(side, None, *bounds)
    return _if_positive(above_the_bid(book, market, order, price))


def _capped(book, market, order, price):
    """11.190(h)(2), for resting and discretionary prices alike."""
    side, ladder = order.side, book.ladder
    away, displayed = market.away[-side], market.displayed[-side]
    midpoint = market.midpoint(side)
    if book.settings.non_displayed_sliding == "midpoint" and past(side, price, midpoint):
        price = midpoint
    price = ladder.bounded(side, price, away, *ceilings(book, market, side))
    if market.crossed:
        price = ladder.bounded(side, price, market.nbbo[-side])
    if at_or_past(side, price, displayed):
        price = ladder.behind(side, displayed)
    if ladder.pilot_group == 3 and price == away:  # 11.340(d)(4)(C)(ii)
        price = ladder.behind(side, away)
    return above_the_bid(book, market, order, price)


def hidden_price(book, market, order):
    if is_parked(market, order):
        return None
    return _if_positive(_capped(book, market, order, pegged_price(book, market, order)))


def known_prices(book, market):
    """The resting prices worked out so far, which hold until the market around them changes."""
    surroundings = (
        *(market.away, market.nbbo, market.displayed, market.last_sale, dict(book.band)),
        *(book.prev_close, book.session, book.ladder, book.short_restricted, set(book.flags)),
    )
    if surroundings != book.surroundings:
        book.surroundings, book.prices = surroundings, {}
    known = book.prices

    def price_of(function, order):
        key = (function, order, order.limit, order.offset)
        if key not in known:
            known[key] = function(book, market, order)
        return known[key]

    return price_of


def resting_price(book, market, part):
    return (displayed_price if part.displayed else hidden_price)(book, market, part.order)


def discretionary_price(book, market, order):
    """The most that a resting peg will pay, or None while it has no discretion."""
    if order.kind not in PEGS_WITH_DISCRETION or book.is_guarded(order):
        return None
    if market.locked or market.crossed or is_parked(market, order):
        return None
    return _capped(book, market, order, _full_discretion(book, market, order))
