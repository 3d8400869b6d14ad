"""What the contra side could give an active order at most, found without reading its orders."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.instructions import Instructions
from slackwater.shards.book.market import BookSide, MarketState
from slackwater.shards.book.tree import Tally
from slackwater.shards.rules.pricing import discretionary_price


def sits_out(market: MarketState, instructions: Instructions, against_retail: bool) -> bool:
    """True if an order with these instructions may not trade now, at any price.

    A provider trades only with a Retail order, 11.232(a)(3). An offset peg does not trade in a
    locked market, 11.190(h)(3)(C)(iii).
    """
    return (instructions.provider and not against_retail) or (
        instructions.idle_when_locked and market.locked
    )


def supply(
    market: MarketState, side: BookSide, effective_limit: i64, shares: i64, retail: bool
) -> Tally:
    """Counts the contra orders that an order of up to so many shares might meet.

    The total and the largest size may be too high, and the least minimum too low. The largest size
    is that of an order which could be met first.
    """
    contra = side.contra
    least = -effective_limit
    found = Tally()
    level = contra.displayed.top()
    if level is not None and level.price >= least and level.first is not None:
        found.add(contra.displayed.shares_from(least), level.first.display_qty, 0)
    for group in contra.hidden.common:
        if group.top < least or sits_out(market, group.instructions, retail):
            continue
        if group.price >= least or discretionary_price(market, contra, group.instructions) >= least:
            _add_if_met(found, group.tally(least), shares)
    offsets = contra.hidden.offsets
    if offsets is not None and not market.locked:
        tally = Tally()
        offsets.by_price.tally(least, tally)
        _add_if_met(found, tally, shares)
    return found


def _add_if_met(found: Tally, tally: Tally, shares: i64) -> None:
    if tally.least_threshold <= shares:
        found.add(tally.total, tally.largest, tally.least_threshold)
