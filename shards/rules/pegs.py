"""x"""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.instructions import (
    CORPORATE_PEG,
    MIDPOINT_PEG,
    OFFSET_PEG,
    PRIMARY_PEG,
    Instructions,
)
from slackwater.shards.book.market import BookSide, MarketState
from slackwater.shards.book.order import ABSENT, BUY


def is_parked(market: MarketState, side: BookSide, instructions: Instructions) -> bool:
    """Whether a peg's reference is missing."""
    if instructions.kind == PRIMARY_PEG or instructions.kind == OFFSET_PEG:
        return side.best == ABSENT
    return side.midpoint == ABSENT or (instructions.kind == CORPORATE_PEG and not market.last_sale)


def is_flagged(side: BookSide, instructions: Instructions) -> bool:
    """Whether the flag that a peg heeds is on: 11.190(g)(1) or 11.190(g)(2)."""
    return side.imbalanced if instructions.guarded_by_imbalance else side.unstable


def resting_peg_price(market: MarketState, side: BookSide, instructions: Instructions) -> i64:
    """Where a peg that is not parked would rest, with nothing in its way."""
    if instructions.kind == MIDPOINT_PEG:  # 11.190(b)(9)
        return side.midpoint
    if instructions.kind == OFFSET_PEG:  # 11.190(b)(13)
        price = side.best + instructions.offset * side.sign
        return market.on_tick(price if side.sign == BUY else min(price, -1))
    # 11.190(b)(8), 11.190(b)(10); when locked or crossed, 11.190(h)(3)(C) and 11.190(h)(3)(D)
    price = market.behind(min(side.best, -side.contra.best))
    return _under_last_sale(market, instructions, price)


def full_discretion(market: MarketState, side: BookSide, instructions: Instructions) -> i64:
    """How far its discretion would go, with nothing in its way."""
    if instructions.kind == PRIMARY_PEG:
        return market.on_tick(side.best)
    return _under_last_sale(market, instructions, side.midpoint)


def _under_last_sale(market: MarketState, instructions: Instructions, price: i64) -> i64:
    """11.190(b)(16)."""
    return market.bounded(price, market.last_sale) if instructions.kind == CORPORATE_PEG else price
