"""A seeded random generator that gives the same numbers on any Python.

Its numbers are those of `Random.random`, the one method whose sequence Python promises to keep.
"""
# Compiled with mypyc.

from collections.abc import Callable
from random import Random
from typing import TypeVar, final

from mypy_extensions import i64

T = TypeVar("T")


@final
class SeededRandom:
    """Draws whole numbers and choices from a seed."""

    def __init__(self, seed: int) -> None:
        self._random: Callable[[], float] = Random(seed).random

    def below(self, count: i64) -> i64:
        """Draws a number from 0 to `count` - 1."""
        return i64(self._random() * float(count))

    def between(self, low: i64, high: i64) -> i64:
        """Draws a number from `low` to `high`, both included."""
        return low + self.below(high - low + 1)

    def mostly_low(self, count: i64) -> i64:
        """Draws a number from 0 to `count` - 1, with a chance that falls in a straight line."""
        return min(self.below(count), self.below(count))

    def percent(self, chance: i64) -> bool:
        """Returns True `chance` times in a hundred."""
        return self.below(100) < chance

    def sign(self) -> i64:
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
