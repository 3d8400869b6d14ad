"""Prices as one side sees them. A side is a sign, so every rule is written once, for a buy.

A price of None is no price at all: it bounds nothing.
"""

from slackwater.prices import CENT, DOLLAR

BUY, SELL = 1, -1
SIDES = (BUY, SELL)


def past(side, price, other):
    """Whether `price` is more aggressive than `other`, both being there."""
    return price is not None and other is not None and side * price > side * other


def at_or_past(side, price, other):
    return price is not None and other is not None and side * price >= side * other


def best(side, prices):
    """The most aggressive of these prices."""
    found = None
    for price in prices:
        if price is not None and (found is None or side * price > side * found):
            found = price
    return found


def least(side, prices):
    """The least aggressive of these prices."""
    return best(-side, prices)


def halfway(side, bid, ask):
    """The midpoint, exact unless it would need half a millionth."""
    if bid is None or ask is None:
        return None
    return side * (side * (bid + ask) // 2)


class Ladder:
    """The permitted prices, 11.210 and 11.340(d)(1)."""

    def __init__(self, pilot_group, half_penny=False):
        self.pilot_group = pilot_group
        self.half_penny = half_penny

    def tick(self, price):
        if self.pilot_group:
            return 5 * CENT
        if price < DOLLAR:
            return CENT // 100
        return CENT // 2 if self.half_penny else CENT

    def permits(self, price):
        return price % self.tick(price) == 0

    def rounded(self, side, price):
        """Down to the tick for a buy, up for a sell."""
        if price is None:
            return None
        tick = self.tick(price)
        return side * (side * price // tick) * tick

    def behind(self, side, price):
        """The first permitted price that is less aggressive than this one."""
        return None if price is None else self.rounded(side, price - side)

    def bounded(self, side, price, *bounds):
        """`price`, kept exactly unless it is past a bound: then that bound, on the tick."""
        bound = best(-side, bounds)
        if price is None or past(side, price, bound):
            return self.rounded(side, bound)
        return price

    def between(self, low, high):
        """Every permitted price from `low` to `high`."""
        price = self.rounded(SELL, low)
        while price <= high:
            yield price
            price = self.behind(SELL, price)
