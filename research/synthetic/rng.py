"""Seeded chance. Only `Random.random` is drawn on: Python promises its sequence for ever."""
# Compiled with mypyc.

from collections.abc import Callable
from random import Random
from typing import TypeVar

T = TypeVar("T")


class SeededRandom:
    """Whole numbers from a seed."""

    def __init__(self, seed: int) -> None:
        self._random: Callable[[], float] = Random(seed).random

    def below(self, count: int) -> int:
        """From 0 to `count` - 1."""
        return int(self._random() * count)

    def between(self, low: int, high: int) -> int:
        """Both ends included."""
        return low + self.below(high - low + 1)

    def mostly_low(self, count: int) -> int:
        """From 0 to `count` - 1, the chance falling in a straight line."""
        return min(self.below(count), self.below(count))

    def percent(self, chance: int) -> bool:
        """True this many times in a hundred."""
        return self.below(100) < chance

    def sign(self) -> int:
        """+1 or -1."""
        return 1 if self.below(2) else -1

    def pick(self, choices: tuple[T, ...]) -> T:
        """Any one of these."""
        return choices[self.below(len(choices))]

    def shuffle(self, items: list[T]) -> None:
        """In place."""
        for place in range(len(items) - 1, 0, -1):
            other = self.below(place + 1)
            items[place], items[other] = items[other], items[place]
