"""The Tick Size Pilot, 11.340: the Trade-at Prohibition, Block Size and leaving the pilot.

The pilot's tick is in `MarketState.on_tick`, and its cap on non-displayed prices in `pricing`.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.prices import DOLLAR
from slackwater.shards.book.market import BookSide, MarketState
from slackwater.shards.book.order import NO_LIMIT, OpenOrder

BLOCK_SHARES: Final = 5_000
BLOCK_VALUE: Final = 100_000 * DOLLAR


def bars_trade_at(market: MarketState, side: BookSide, taker: OpenOrder, price: i64) -> bool:
    """Whether the Trade-at Prohibition keeps a non-displayed order from trading at this price.

    11.340(c)(3)(D), 11.340(d)(4)(A) and 11.340(d)(4)(C)(i). A quote routed to in full is gone.
    """
    if market.pilot_group != 3 or market.crossed:
        return False
    if taker.instructions.trade_at_sweep:  # 11.340(d)(2)
        return False
    if taker.instructions.sweep and taker.limit > price:  # 11.340(d)(4)(B)
        return False
    return is_quoted_away(market, side, price)


def is_quoted_away(market: MarketState, side: BookSide, price: i64) -> bool:
    """True if an away venue has a protected bid or offer at this price."""
    return market.has_venue_at(side.contra, -price) or market.has_venue_at(side, price)


def value_of(shares: int, price: int) -> int:
    """Returns shares times price, as an `int` because it can overflow a machine word."""
    return shares * abs(price)


def is_block(shares: i64, value: int) -> bool:
    """True if so many shares, or so much value, are of Block Size, 11.340(d)(4)(D)."""
    return shares >= BLOCK_SHARES or value >= BLOCK_VALUE


def may_be_block(order: OpenOrder) -> bool:
    """Whether an entering order is of Block Size. With no limit, its executions will tell."""
    return order.limit == NO_LIMIT or is_block(
        order.order_qty, value_of(order.order_qty, order.limit)
    )


def closes_under_a_dollar(market: MarketState) -> bool:
    """True if a pilot symbol's last sale takes it out of its group, 11.340(a)(5)."""
    return market.pilot_group != 0 and 0 < market.latest_sale < DOLLAR
