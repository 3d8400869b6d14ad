"""A seeded random generator that gives the same numbers on any Python.

It draws only on `Random.random`, the one method whose sequence Python promises to keep.
"""
# Compiled with mypyc.

from collections.abc import Callable
from random import Random
from typing import TypeVar, final

T = TypeVar("T")


@final
class SeededRandom:
    """Draws whole numbers and choices from a seed."""

    def __init__(self, seed: int) -> None:
        self._random: Callable[[], float] = Random(seed).random

    def below(self, count: int) -> int:
        """Draws a number from 0 to `count` - 1."""
        return int(self._random() * count)

    def between(self, low: int, high: int) -> int:
        """Draws a number from `low` to `high`, both included."""
        return low + self.below(high - low + 1)

    def mostly_low(self, count: int) -> int:
        """Draws a number from 0 to `count` - 1, with a chance that falls in a straight line."""
        return min(self.below(count), self.below(count))

    def percent(self, chance: int) -> bool:
        """Returns True `chance` times in a hundred."""
        return self.below(100) < chance

    def sign(self) -> int:
        """Draws +1 or -1."""
        return 1 if self.below(2) else -1

    def pick(self, choices: tuple[T, ...]) -> T:
        """Draws one of the choices."""
        return choices[self.below(len(choices))]

    def shuffle(self, items: list[T]) -> None:
        """Shuffles a list in place."""
        for place in range(len(items) - 1, 0, -1):
            other = self.below(place + 1)
            items[place], items[other] = items[other], items[place]
