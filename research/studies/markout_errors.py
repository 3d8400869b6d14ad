"""Error bars for markouts.

Fills that are close in time share the same price moves, so they are not independent. They are
summed in blocks of time, over all symbols, and the error comes from how the blocks differ. Blocks
double in length whenever there are too many, so memory is fixed, and the blocks in the end do not
depend on the order in which fills or other tallies were added.
"""
# Compiled with mypyc.

import math
from typing import Final

MAX_BLOCKS: Final = 32
MIN_BLOCKS: Final = 5
_SHORTEST_BLOCK_BITS: Final = 30  # about a second
_Z: Final = 1.959964


class Blocks:
    """The gains and shares of fills, by block. A block lasts 2 ** `bits` nanoseconds."""

    def __init__(self, horizon_ns: int) -> None:
        self.bits = max(_SHORTEST_BLOCK_BITS, horizon_ns.bit_length())
        self.sums: dict[int, tuple[int, int]] = {}

    def add(self, time_ns: int, gain: int, shares: int) -> None:
        """Adds a fill."""
        self._add(time_ns >> self.bits, gain, shares)
        while len(self.sums) > MAX_BLOCKS:
            self._widen(self.bits + 1)

    def add_all(self, bits: int, sums: dict[int, tuple[int, int]]) -> None:
        """Adds the blocks of another tally."""
        self._widen(max(self.bits, bits))
        for block, (gain, shares) in sums.items():
            self.add(block << bits, gain, shares)

    def residuals(self, bits: int) -> dict[int, float]:
        """Returns how far each block of this length pulls the gain a share from its mean."""
        all_gain = sum([gain for gain, _ in self.sums.values()])
        all_shares = sum([shares for _, shares in self.sums.values()])
        pulls: dict[int, int] = {}
        for block, (gain, shares) in self.sums.items():
            wider = block >> (bits - self.bits)
            pulls[wider] = pulls.get(wider, 0) + gain * all_shares - all_gain * shares
        return {block: pull / (all_shares * all_shares) for block, pull in pulls.items()}

    def _add(self, block: int, gain: int, shares: int) -> None:
        known = self.sums.get(block, (0, 0))
        self.sums[block] = (known[0] + gain, known[1] + shares)

    def _widen(self, bits: int) -> None:
        narrow, self.sums = self.sums, {}
        for block, (gain, shares) in narrow.items():
            self._add(block >> (bits - self.bits), gain, shares)
        self.bits = bits


def margin(blocks: Blocks) -> float | None:
    """Returns half the width of a 95% interval for the gain a share. None if blocks are few."""
    return _margin(list(blocks.residuals(blocks.bits).values()))


def margin_of_difference(before: Blocks, after: Blocks) -> float | None:
    """Does as `margin` for the difference of two runs, whose blocks are paired."""
    bits = max(before.bits, after.bits)
    first, second = before.residuals(bits), after.residuals(bits)
    if min(len(first), len(second)) < MIN_BLOCKS:
        return None
    blocks = first.keys() | second.keys()
    return _margin([second.get(block, 0.0) - first.get(block, 0.0) for block in blocks])


def _margin(residuals: list[float]) -> float | None:
    count = len(residuals)
    if count < MIN_BLOCKS:
        return None
    variance = math.fsum([each * each for each in residuals]) * count / (count - 1)
    return _student(count - 1) * math.sqrt(variance)


def _student(freedom: int) -> float:
    """Returns the 97.5% point of Student's t by its series, which is within 0.3% from 4 degrees."""
    first = (_Z**3 + _Z) / 4
    second = (5 * _Z**5 + 16 * _Z**3 + 3 * _Z) / 96
    third = (3 * _Z**7 + 19 * _Z**5 + 17 * _Z**3 - 15 * _Z) / 384
    return _Z + (first + (second + third / freedom) / freedom) / freedom
