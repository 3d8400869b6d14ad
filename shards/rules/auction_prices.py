"""The collars and the clearing price of an auction, 11.350, as pure functions.

Prices are unsigned, except inside a `Curve`, and 0 is a price that is missing.
"""
# Compiled with mypyc.

from bisect import bisect_right
from itertools import accumulate
from typing import Final

from slackwater.prices import CENT, DOLLAR
from slackwater.shards.book.order import ABSENT, NO_LIMIT
from slackwater.shards.book.ticks import TickGrid

LEAST_COLLAR: Final = 50 * CENT
LEAST_MOVE: Final = 50 * CENT
LOW_PRICED_STEP: Final = 15 * CENT


class Curve:
    """The shares that one side would trade at each price, from its shares by signed price."""

    def __init__(self, sign: int, shares: dict[int, int]) -> None:
        self.sign = sign
        self.prices = sorted(shares, reverse=True)
        self.market_shares = shares.get(NO_LIMIT, 0)
        self._ranks = [-price for price in self.prices]
        self._totals = [0, *accumulate([shares[price] for price in self.prices])]

    def shares_at(self, price: int) -> int:
        """Returns the shares that are willing to trade at an unsigned price."""
        return self._totals[bisect_right(self._ranks, -price * self.sign)]

    def best_unfilled(self, volume: int) -> int:
        """Returns the best signed price left with shares once `volume` has traded, or ABSENT."""
        index = bisect_right(self._totals, volume) - 1
        return self.prices[index] if index < len(self.prices) else ABSENT


def reference_range(bid: int, ask: int, last: int) -> tuple[int, int, int]:
    """Returns the two ends of the range and its tie-breaker, for an opening or closing auction.

    `bid` and `ask` are the NBBO. `last` is the last regular sale, or else the previous close.
    """
    if bid and ask:
        if bid <= ask and not _is_wide(bid, ask):
            return bid, ask, (bid + ask) // 2
        bid = ask = 0
    price = held_within(last, bid, ask) if last else bid or ask
    return price, price, price


def _is_wide(bid: int, ask: int) -> bool:
    """True if half the spread is over 5%, 2.5% or 1.5% of the midpoint, by its price."""
    twice = bid + ask
    per_mille = 50 if twice <= 2 * 25 * DOLLAR else 25 if twice <= 2 * 50 * DOLLAR else 15
    return (ask - bid) * 1_000 > twice * per_mille


def held_within(price: int, lower: int, upper: int) -> int:
    """Moves a price inside those of two bounds that exist."""
    return max(lower, min(price, upper or price))


def collar(grid: TickGrid, low: int, high: int, tie_breaker: int) -> tuple[int, int]:
    """Returns the collar of an opening or closing auction, from its `reference_range`."""
    if not tie_breaker:
        return 0, 0
    width = max(LEAST_COLLAR, tie_breaker // 10)
    return widened(grid, low, width, True), widened(grid, high, width, False)


def widened(grid: TickGrid, end: int, step: int, is_lower: bool) -> int:
    """Moves one end of a collar outward, rounded inward to a tick that is above zero."""
    if not end:
        return 0
    lowest_tick = grid.up_to_tick(1)
    return max(lowest_tick, grid.up_to_tick(end - step) if is_lower else grid.on_tick(end + step))


def volatility_step(grid: TickGrid, band: int) -> int:
    """Returns the step by which a volatility auction's collar widens, for the band that was hit."""
    if band <= 3 * DOLLAR:
        return LOW_PRICED_STEP
    base = grid.on_tick(band)  # the step is small, but rounds to the tick of the band's price
    return grid.on_tick(base + band // 20) - base


def volatility_collar(
    grid: TickGrid, lower_band: int, upper_band: int, at_lower: bool
) -> tuple[int, int]:
    """Returns a volatility auction's first collar: a step beyond the band hit, to the other."""
    if at_lower:
        return widened(grid, lower_band, volatility_step(grid, lower_band), True), upper_band
    return lower_band, widened(grid, upper_band, volatility_step(grid, upper_band), False)


def has_moved(price: int, earlier: int) -> bool:
    """True if an auction's price is off an earlier one by the greater of 5% and $0.50.

    An earlier 0 stood for market orders that would be left, and any price is far from that.
    """
    if not earlier:
        return price != 0
    distance = abs(price - earlier)
    return distance >= LEAST_MOVE and 20 * distance >= earlier


def clearing_price(
    grid: TickGrid, buys: Curve, sells: Curve, lower: int, upper: int, tie_breaker: int
) -> int:
    """Chooses among the tie-breaker and the ticks of a collar, or all ticks if there is none.

    There is a price even if nothing would trade at it. It is 0 only if nothing names any price.
    """
    # Between two of these landmarks, no tick can be a better choice than those beside them.
    landmarks = {abs(price) for price in buys.prices + sells.prices if price != NO_LIMIT}
    landmarks.update([price for price in (lower, upper, tie_breaker) if price])
    prices = {tie_breaker}
    for landmark in landmarks:
        prices.add(grid.on_tick(landmark))
        prices.add(grid.up_to_tick(landmark))
    volumes = {
        price: min(buys.shares_at(price), sells.shares_at(price))
        for price in prices
        if price and held_within(price, lower, upper) == price
    }
    if not volumes:
        return 0
    volume = max(volumes.values())
    unfilled_buy, unfilled_sell = buys.best_unfilled(volume), -sells.best_unfilled(volume)
    busiest = sorted([price for price in volumes if volumes[price] == volume])
    fair = [price for price in busiest if unfilled_buy <= price <= unfilled_sell]
    if not fair:
        return busiest[-1] if busiest[-1] < unfilled_buy else busiest[0]
    return min([(abs(price - tie_breaker), price) for price in fair])[1]
