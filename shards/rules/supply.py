"""What the contra side could give an active order at most, found without reading its orders."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.hidden import PriceGroup
from slackwater.shards.book.instructions import Instructions
from slackwater.shards.book.market import BookSide, MarketState
from slackwater.shards.book.order import OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.tree import Tally
from slackwater.shards.rules.pricing import discretionary_price


def sits_out(market: MarketState, instructions: Instructions, against_retail: bool) -> bool:
    """True if an order with these instructions may not trade now, at any price.

    A provider trades only with a Retail order, 11.232(a)(3). An offset peg does not trade in a
    locked market, 11.190(h)(3)(C)(iii), and a market peg not in a crossed one either.
    """
    return (
        (instructions.provider and not against_retail)
        or (instructions.idle_when_locked and market.locked)
        or (instructions.idle_when_crossed and market.crossed)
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
        if _is_offered(market, contra, group, least, retail):
            _add_if_met(found, group.tally(least), shares)
    offsets = contra.hidden.offsets
    if offsets is not None and not market.locked:
        tally = Tally()
        offsets.by_price.tally(least, tally)
        _add_if_met(found, tally, shares)
    return found


def _is_offered(
    market: MarketState, side: BookSide, group: PriceGroup, least: i64, retail: bool
) -> bool:
    """True if an order of this group might trade at or above a price."""
    if group.top < least or sits_out(market, group.instructions, retail):
        return False
    return group.price >= least or discretionary_price(market, side, group.instructions) >= least


def in_own_group(
    book: OrderBook, side: BookSide, effective_limit: i64, shares: i64, taker: OpenOrder
) -> i64:
    """Returns shares that `supply` counts, but that AIQ keeps from trading with a taker.

    Only those that `index_aiq_groups` has covered are found.
    """
    contra, firms = side.contra, book.context.firms
    least = -effective_limit
    index = contra.displayed.aiq_shares
    own = i64(0) if index is None else index.shares_from(least, taker, firms)
    for group in contra.hidden.common:
        index = group.aiq_shares
        if (
            index is not None
            and _is_offered(book, contra, group, least, taker.instructions.retail)
            and group.tally(least).least_threshold <= shares
        ):
            own += index.shares_from(least, taker, firms)
    offsets = contra.hidden.offsets
    if offsets is not None and offsets.aiq_shares is not None and not book.locked:
        tally = Tally()
        offsets.by_price.tally(least, tally)
        if tally.least_threshold <= shares:
            own += offsets.aiq_shares.shares_from(least, taker, firms)
    return own


def index_aiq_groups(side: BookSide) -> None:
    """Indexes a side's shares by AIQ group. The upkeep is spared until an order has needed it."""
    side.displayed.index_aiq_groups()
    for group in side.hidden.common:
        group.index_aiq_groups()
    if side.hidden.offsets is not None:
        side.hidden.offsets.index_aiq_groups()


def behind_minimums(
    market: MarketState,
    side: BookSide,
    effective_limit: i64,
    shares: i64,
    taker: OpenOrder,
    is_recheck: bool,
) -> i64:
    """Returns shares that `supply` counts, but whose minimums a taker does not meet in their turn.

    The taker must have no minimum for each fill. It then trades with all the orders ahead of them,
    unless it is in an AIQ group, or on Recheck, where passing over an order lowers its limit.
    """
    contra = side.contra
    least = -effective_limit
    missed: i64 = 0
    for group in contra.hidden.common:
        if not group.instructions.minimum:
            continue
        tally = group.tally(least)
        is_offered = _is_offered(market, contra, group, least, taker.instructions.retail)
        if not is_offered or tally.least_threshold > shares:
            continue
        left = shares
        if not taker.instructions.in_aiq_group and not is_recheck:
            left -= _shares_ahead(market, contra, max(least, min(group.price, group.top)))
        if left < tally.least_threshold:
            missed += tally.total
        elif left < tally.largest:  # no minimum is above its order's size
            missed += max(0, tally.total - group.met_by(left).total)
    return missed


def _shares_ahead(market: MarketState, side: BookSide, price: i64) -> i64:
    """Counts shares that are sure to trade before a non-displayed order at this price."""
    shares = side.displayed.shares_from(price)
    if market.pilot_group == 3:  # Trade-at may bar any non-displayed order
        return shares
    for group in side.hidden.common:
        instructions = group.instructions
        may_be_passed = instructions.minimum > 0 or (instructions.short and market.short_restricted)
        if group.price > price and not may_be_passed and not sits_out(market, instructions, False):
            shares += group.tally(price + 1).total
    return shares


def _add_if_met(found: Tally, tally: Tally, shares: i64) -> None:
    if tally.least_threshold <= shares:
        found.add(tally.total, tally.largest, tally.least_threshold)
