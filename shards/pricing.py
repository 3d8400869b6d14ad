"""How far an order reaches, and where it rests. Nothing here changes anything.

A function that takes terms, not an order, leaves the limit out: the order's price is the lower of
the two. ABSENT means that there is no such price, as for a peg whose reference is missing.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.prices import CENT
from slackwater.shards.market import Market, Side
from slackwater.shards.order import ABSENT, BUY, NO_LIMIT
from slackwater.shards.terms import CORPORATE_PEG, MIDPOINT_PEG, OFFSET_PEG, PRIMARY_PEG, Terms

CROSSED_ALLOWANCE: Final = 5 * CENT


def reach(market: Market, side: Side, terms: Terms, limit: i64) -> i64:
    """The furthest price at which an active order may trade, 11.230(a)."""
    offer = -side.contra.away
    if terms.sweep:  # 11.190(b)(12)
        offer = NO_LIMIT
    elif market.crossed:
        offer += max(CROSSED_ALLOWANCE, abs(offer) // 200)
    return reach_within(market, side, terms, limit, offer)


def reach_within(market: Market, side: Side, terms: Terms, limit: i64, offer: i64) -> i64:
    """The same, with `offer` in place of the away offer."""
    price = min(limit, active_peg_price(market, side, terms)) if terms.pegged else limit
    price = market.bounded(min(market.bounded(price, offer), side.collar), side.band)
    if fails_short_sale_test(market, side, terms, price):
        price = market.behind(-side.contra.best)
        if side.midpoint < -side.contra.best:
            price = max(price, side.midpoint)
    return price


def active_peg_price(market: Market, side: Side, terms: Terms) -> i64:
    """The price from which a peg's reach starts."""
    if is_parked(market, side, terms):
        return ABSENT
    if terms.kind == MIDPOINT_PEG or terms.retail:  # 11.190(b)(9), 11.232(e)(2)
        return side.midpoint
    if terms.kind == OFFSET_PEG:
        price = resting_peg_price(market, side, terms)
        return min(price, side.midpoint) if market.crossed else price
    if market.locked or market.crossed:
        return resting_peg_price(market, side, terms)
    if terms.kind == PRIMARY_PEG and is_flagged(side, terms):
        return resting_price(market, side, terms)
    return full_discretion(market, side, terms)


def display_price(market: Market, side: Side, terms: Terms, limit: i64) -> i64:
    """Display-price sliding, 11.190(h)(1)."""
    offer = -side.contra.away
    price = market.bounded(market.behind(offer) if limit >= offer else limit, side.band)
    return _permitted(market, side, terms, price)


def resting_price(market: Market, side: Side, terms: Terms) -> i64:
    """Where a non-displayed order, or the non-displayed part of one, rests."""
    price = NO_LIMIT
    if terms.pegged:
        if is_parked(market, side, terms):
            return ABSENT
        price = resting_peg_price(market, side, terms)
    if market.midpoint_constraint and side.midpoint != ABSENT:
        price = min(price, side.midpoint)
    return _capped(market, side, terms, price)


def discretionary_price(market: Market, side: Side, terms: Terms) -> i64:
    """How far a resting peg goes to meet an active order, 11.190(b)(8)(K), 11.190(b)(10)(K)."""
    if not terms.discretionary or market.locked or market.crossed or is_flagged(side, terms):
        return ABSENT
    if is_parked(market, side, terms):
        return ABSENT
    return _capped(market, side, terms, full_discretion(market, side, terms))  # 11.190(h)(2)(B)


def is_flagged(side: Side, terms: Terms) -> bool:
    """Whether the flag that a peg heeds is on: 11.190(g)(1) or 11.190(g)(2)."""
    return side.imbalanced if terms.heeds_imbalance else side.unstable


def is_parked(market: Market, side: Side, terms: Terms) -> bool:
    """Whether a peg's reference is missing."""
    if terms.kind == PRIMARY_PEG or terms.kind == OFFSET_PEG:
        return side.best == ABSENT
    return side.midpoint == ABSENT or (terms.kind == CORPORATE_PEG and not market.last_sale)


def fails_short_sale_test(market: Market, side: Side, terms: Terms, price: i64) -> bool:
    """Whether this is a restricted short sale at or below the NBB, 11.190(h)(4).

    A short exempt order is no `short`, 11.190(h)(4)(E).
    """
    return terms.short and market.short_restricted and price >= -side.contra.best


def resting_peg_price(market: Market, side: Side, terms: Terms) -> i64:
    """Where a peg that is not parked would rest, with nothing in its way."""
    if terms.kind == MIDPOINT_PEG:  # 11.190(b)(9)
        return side.midpoint
    if terms.kind == OFFSET_PEG:  # 11.190(b)(13)
        price = side.best + terms.offset * side.sign
        return market.on_tick(price if side.sign == BUY else min(price, -1))
    # 11.190(b)(8), 11.190(b)(10); when locked or crossed, 11.190(h)(3)(C) and 11.190(h)(3)(D)
    price = market.behind(min(side.best, -side.contra.best))
    return _under_last_sale(market, terms, price)


def full_discretion(market: Market, side: Side, terms: Terms) -> i64:
    """How far its discretion would go, with nothing in its way."""
    if terms.kind == PRIMARY_PEG:
        return market.on_tick(side.best)
    return _under_last_sale(market, terms, side.midpoint)


def _under_last_sale(market: Market, terms: Terms, price: i64) -> i64:
    """11.190(b)(16)."""
    return market.bounded(price, market.last_sale) if terms.kind == CORPORATE_PEG else price


def _capped(market: Market, side: Side, terms: Terms, price: i64) -> i64:
    """Non-displayed price sliding, 11.190(h)(2), with the odd lots of 11.190(h)(2)(A).

    It may lock an away quote but not ours: 11.230(a)(4)(C), 11.190(b)(11)(G)(iii)(c).
    """
    offer = -side.contra.away
    if market.pilot_group == 3:  # 11.340(d)(4)(C)(ii)
        offer -= 1
    if market.crossed:  # 11.190(h)(3)(D)(i)
        offer = min(offer, -side.contra.best)
    price = market.bounded(price, offer)
    price = market.bounded(price, -side.contra.displayed.best - 1)
    return _permitted(market, side, terms, market.bounded(price, side.band))


def _permitted(market: Market, side: Side, terms: Terms, price: i64) -> i64:
    """The Permitted Price of 11.190(h)(4)(C). No buy rests at zero or less."""
    if fails_short_sale_test(market, side, terms, price):
        return market.behind(-side.contra.best)
    return ABSENT if side.sign == BUY and price <= 0 else price
