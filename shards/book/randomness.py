"""The seeded random numbers behind random reserve orders."""
# Compiled with mypyc.

from hashlib import sha256
from typing import Final

_MODULUS: Final = 2_147_483_647
_MULTIPLIER: Final = 48_271


class RandomGenerator:
    """One symbol's Lehmer generator, MINSTD, which draws the same numbers on every build."""

    def __init__(self, seed: int, symbol: str) -> None:
        digest = sha256(f"{seed}:{symbol}".encode()).digest()
        self.state = int.from_bytes(digest[:8], "big") % (_MODULUS - 1) + 1

    def draw(self, count: int) -> int:
        """Returns a number from 0 up to, but not including, `count`."""
        self.state = self.state * _MULTIPLIER % _MODULUS
        return self.state * count // _MODULUS
