"""The displayed shares at or above any price, for an order that must count a deep book."""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.shards.book.order import NO_LIMIT

_SLOTS: Final[i64] = 2 * NO_LIMIT + 1


class Depth:
    """Running totals by signed price, as a sparse Fenwick tree."""

    def __init__(self) -> None:
        self._sums: dict[int, int] = {}

    def add(self, price: i64, shares: i64) -> None:
        slot = _slot(price)
        while slot <= _SLOTS:
            self._sums[slot] = self._sums.get(slot, 0) + shares
            slot += slot & -slot

    def shares_from(self, price: i64) -> i64:
        """Returns the shares at or above a price."""
        shares: i64 = 0
        slot = min(_slot(price), _SLOTS)
        while slot > 0:
            shares += self._sums.get(slot, 0)
            slot -= slot & -slot
        return shares


def _slot(price: i64) -> i64:
    return NO_LIMIT + 1 - price
