"""How much a reserve order displays, and when it refills: 11.190(b)(2), 11.190 .01."""
# Compiled with mypyc.

from hashlib import sha256
from typing import Final

from slackwater.shards.order import Order

_MODULUS: Final = 2_147_483_647
_MULTIPLIER: Final = 48_271


class Dice:
    """A symbol's random draws: the Lehmer generator MINSTD, the same on every build."""

    def __init__(self, seed: int, symbol: str) -> None:
        digest = sha256(f"{seed}:{symbol}".encode()).digest()
        self.state = int.from_bytes(digest[:8], "big") % (_MODULUS - 1) + 1

    def roll(self, faces: int) -> int:
        """From 0 up to, but not including, `faces`."""
        self.state = self.state * _MULTIPLIER % _MODULUS
        return self.state * faces // _MODULUS


def display_size(order: Order, round_lot: int, dice: Dice) -> int:
    """The shares to display when an order is posted or refilled, 11.190(b)(2)(A)."""
    terms = order.terms
    size = terms.max_floor
    if not size or size >= order.total:
        return order.open
    if terms.display_range:
        step = _least_display(order, round_lot)
        fewest = max(1, (size - terms.display_range + step - 1) // step)
        most = (size + terms.display_range) // step
        if fewest <= most:
            size = (fewest + dice.roll(most - fewest + 1)) * step
    return min(size, order.open)


def needs_refill(order: Order, round_lot: int) -> bool:
    """Whether a reserve remains behind too small a display."""
    if order.queue is None or not order.terms.max_floor:
        return False
    return order.shown < _least_display(order, round_lot)


def _least_display(order: Order, round_lot: int) -> int:
    return round_lot if order.terms.max_floor >= round_lot else 1
