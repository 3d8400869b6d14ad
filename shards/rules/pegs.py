"""Pegged orders: the price that each kind follows, and how far its discretion goes.

The primary peg is 11.190(b)(8), the midpoint peg 11.190(b)(9), the discretionary peg 11.190(b)(10),
the offset peg 11.190(b)(13) and the corporate peg 11.190(b)(16). Each of them, and the market peg,
is a row in `slackwater.shards.book.kinds`. The prices here ignore the order's limit and the caps
that `pricing` applies, such as the away quote and the bands.
"""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.instructions import Instructions
from slackwater.shards.book.kinds import (
    AT_CONTRA,
    AT_MIDPOINT,
    AT_OFFSET,
    BEHIND_PRIMARY,
    TO_MIDPOINT,
    TO_PRIMARY,
)
from slackwater.shards.book.market import BookSide, MarketState
from slackwater.shards.book.order import ABSENT, BUY


def is_parked(market: MarketState, side: BookSide, instructions: Instructions) -> bool:
    """True if a price that this peg follows is missing, so that it is off the book."""
    kind = instructions.kind
    reference = side.midpoint if kind.needs_both_sides else side.best
    if instructions.follows_contra:
        reference = side.contra.best
    return reference == ABSENT or (kind.under_last_sale and not market.last_sale)


def contra_quote(side: BookSide) -> i64:
    """Returns the NBO as a price of the buy side, or ABSENT."""
    return ABSENT if side.contra.best == ABSENT else -side.contra.best


def is_flagged(side: BookSide, instructions: Instructions) -> bool:
    """True if the flag that guards this peg is on: 11.190(g)(1) or 11.190(g)(2)."""
    return side.imbalanced if instructions.guarded_by_imbalance else side.unstable


def resting_peg_price(market: MarketState, side: BookSide, instructions: Instructions) -> i64:
    """Returns the price at which a peg that is not parked would rest."""
    return _under_last_sale(market, instructions, pegged_price(market, side, instructions))


def pegged_price(market: MarketState, side: BookSide, instructions: Instructions) -> i64:
    """Returns a peg's resting price as the NBBO alone sets it, before any cap by the last sale."""
    peg = instructions.kind.peg
    if peg == AT_MIDPOINT:  # 11.190(b)(9)
        price = side.midpoint
    elif peg == AT_OFFSET:  # 11.190(b)(13)
        price = side.best + instructions.offset * side.sign
        price = market.on_tick(price if side.sign == BUY else min(price, -1))
    elif peg == AT_CONTRA:
        price = market.on_tick(contra_quote(side) + instructions.signed_offset(side.sign))
    elif peg == BEHIND_PRIMARY:
        # 11.190(b)(8), 11.190(b)(10); when locked or crossed, 11.190(h)(3)(C) and 11.190(h)(3)(D)
        price = market.behind(min(side.best, -side.contra.best))
    else:
        raise AssertionError("a new `peg` needs a case in pegs.pegged_price")
    return price


def full_discretion(market: MarketState, side: BookSide, instructions: Instructions) -> i64:
    """Returns the furthest price to which a peg's discretion goes."""
    discretion = instructions.kind.discretion
    if discretion == TO_PRIMARY:
        price = market.on_tick(side.best)
    elif discretion == TO_MIDPOINT:
        price = side.midpoint
    else:
        raise AssertionError("a new `discretion` needs a case in pegs.full_discretion")
    # `may_meet` and `Plan._meet_discretion` look no further than this.
    assert price <= max(side.best, side.midpoint), "widen the shortcuts in matching.py first"
    return _under_last_sale(market, instructions, price)


def _under_last_sale(market: MarketState, instructions: Instructions, price: i64) -> i64:
    """Caps a corporate peg's price at the last sale, 11.190(b)(16)."""
    return market.bounded(price, market.last_sale) if instructions.kind.under_last_sale else price
