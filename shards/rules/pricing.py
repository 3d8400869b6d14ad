"""The prices at which an order may trade and rest. Nothing here changes the book.

A function that takes no `limit` leaves it out: the order's price is the lower of the two. ABSENT
means that there is no such price, as for a peg whose reference is missing.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.prices import CENT
from slackwater.shards.book.instructions import DAY, Instructions
from slackwater.shards.book.kinds import TO_PRIMARY
from slackwater.shards.book.market import BookSide, MarketState
from slackwater.shards.book.order import ABSENT, BUY, NO_LIMIT, OpenOrder
from slackwater.shards.rules.pegs import full_discretion, is_flagged, is_parked, resting_peg_price

CROSSED_ALLOWANCE: Final = 5 * CENT


def effective_limit(
    market: MarketState, side: BookSide, instructions: Instructions, limit: i64
) -> i64:
    """Returns the furthest price at which an active order may trade, 11.230(a)."""
    offer = -side.contra.away
    if instructions.sweep:  # 11.190(b)(12)
        offer = NO_LIMIT
    elif market.crossed:
        stays_here = instructions.hidden and not instructions.routable
        if stays_here and market.rules.hidden_stops_at_crossing_price:  # 11.190(h)(3)(D)(i)
            offer = -side.contra.best
        else:
            offer += max(CROSSED_ALLOWANCE, abs(offer) // 200)
    return effective_limit_within(market, side, instructions, limit, offer)


def effective_limit_within(
    market: MarketState, side: BookSide, instructions: Instructions, limit: i64, offer: i64
) -> i64:
    """Returns the effective limit, with `offer` in place of the away offer."""
    limit = market.working_limit(limit)
    price = (
        min(limit, active_peg_price(market, side, instructions)) if instructions.pegged else limit
    )
    price = market.bounded(min(market.bounded(price, offer), side.collar), side.band)
    if fails_short_sale_test(market, side, instructions, price):
        price = market.behind(-side.contra.best)
        if side.midpoint < -side.contra.best:
            price = max(price, side.midpoint)
    return price


def active_peg_price(market: MarketState, side: BookSide, instructions: Instructions) -> i64:
    """Returns the price that an active peg asks for, before its limit and the protections."""
    if is_parked(market, side, instructions):
        return ABSENT
    if instructions.retail:  # 11.232(e)(2)
        return side.midpoint
    if not instructions.discretionary:  # 11.190(b)(9), 11.190(b)(13)
        price = resting_peg_price(market, side, instructions)
        return min(price, side.midpoint) if market.crossed else price
    if market.locked or market.crossed:
        return resting_peg_price(market, side, instructions)
    if instructions.kind.discretion == TO_PRIMARY and is_flagged(side, instructions):
        return resting_price(market, side, instructions)
    return full_discretion(market, side, instructions)


def display_price(
    market: MarketState, side: BookSide, instructions: Instructions, limit: i64
) -> i64:
    """Returns the price at which an order is displayed, after price sliding, 11.190(h)(1)."""
    offer = _offer_to_avoid(side, instructions, limit)
    limit = market.working_limit(limit)
    price = market.bounded(market.behind(offer) if limit >= offer else limit, side.ceiling)
    return _permitted(market, side, instructions, price)


def must_slide(market: MarketState, side: BookSide, instructions: Instructions, limit: i64) -> bool:
    """True if an order would lock or cross an offer, were it displayed without price sliding."""
    price = market.bounded(market.working_limit(limit), side.ceiling)
    return _permitted(market, side, instructions, price) >= _offer_to_avoid(
        side, instructions, limit
    )


def _offer_to_avoid(side: BookSide, instructions: Instructions, limit: i64) -> i64:
    """Returns the away offer or, for a Post Only order, any lower one of ours, 11.190(b)(20)."""
    if instructions.only_posts(limit):
        return -max(side.contra.away, side.contra.displayed.best)
    return -side.contra.away


def display_bounds(market: MarketState, side: BookSide) -> tuple[i64, i64]:
    """Returns the highest price at which an order may be displayed, and that for a short sale."""
    bound = display_price(market, side, DAY, NO_LIMIT)
    if market.short_restricted:
        return bound, min(bound, market.behind(-side.contra.best))
    return bound, bound


def can_move_forward(market: MarketState, side: BookSide, order: OpenOrder) -> bool:
    """True if an order may be displayed nearer its limit than it is."""
    level = order.level
    price = ABSENT if level is None else level.price
    return display_price(market, side, order.instructions, order.limit) > price


def resting_price(market: MarketState, side: BookSide, instructions: Instructions) -> i64:
    """Returns the price at which a non-displayed order, or such a part of one, rests."""
    price = NO_LIMIT
    if instructions.pegged:
        if is_parked(market, side, instructions):
            return ABSENT
        price = resting_peg_price(market, side, instructions)
    if market.midpoint_constraint and side.midpoint != ABSENT:
        price = min(price, side.midpoint)
    return _capped(market, side, instructions, price)


def discretionary_price(market: MarketState, side: BookSide, instructions: Instructions) -> i64:
    """Returns how far a resting peg goes to meet an active order, or ABSENT with no discretion.

    11.190(b)(8)(K) and 11.190(b)(10)(K) withdraw the discretion while the peg's flag is on.
    """
    if (
        not instructions.discretionary
        or market.locked
        or market.crossed
        or is_flagged(side, instructions)
    ):
        return ABSENT
    if is_parked(market, side, instructions):
        return ABSENT
    return _capped(
        market, side, instructions, full_discretion(market, side, instructions)
    )  # 11.190(h)(2)(B)


def fails_short_sale_test(
    market: MarketState, side: BookSide, instructions: Instructions, price: i64
) -> bool:
    """Whether this is a restricted short sale at or below the NBB, 11.190(h)(4).

    A short exempt order is no `short`, 11.190(h)(4)(E).
    """
    return instructions.short and market.short_restricted and price >= -side.contra.best


def _capped(market: MarketState, side: BookSide, instructions: Instructions, price: i64) -> i64:
    """Applies non-displayed price sliding, 11.190(h)(2), with the odd lots of 11.190(h)(2)(A).

    The price may lock an away quote but not ours: 11.230(a)(4)(C), 11.190(b)(11)(G)(iii)(c).
    """
    offer = -side.contra.away
    if market.pilot_group == 3:  # 11.340(d)(4)(C)(ii)
        offer -= 1
    if market.crossed:  # 11.190(h)(3)(D)(i)
        offer = min(offer, -side.contra.best)
    price = market.bounded(price, offer)
    price = market.bounded(price, -side.contra.displayed.best - 1)
    return _permitted(market, side, instructions, market.bounded(price, side.ceiling))


def _permitted(market: MarketState, side: BookSide, instructions: Instructions, price: i64) -> i64:
    """Holds a short sale to the Permitted Price, 11.190(h)(4)(C), and a buy above zero."""
    if fails_short_sale_test(market, side, instructions, price):
        return market.behind(-side.contra.best)
    return ABSENT if side.sign == BUY and price <= 0 else price
