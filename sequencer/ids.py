"""The order ids used today, as 62-bit fingerprints in open-addressed arrays.

An id costs 11 to 22 bytes, where a set of strings would take over 100. Two different ids are taken
for one with a chance of about n²/2⁶³ a day: one in 90,000 for ten million orders. The hash is keyed
by a salt that members never see, so they cannot make ids collide on purpose. There are many small
tables, so that growing one never stalls the gateway for long.
"""
# Compiled with mypyc.

from array import array
from typing import Final

from mypy_extensions import i64

_TABLES: Final = 256
_FIRST_SLOTS: Final = 64
_PRIME_A: Final = 2_147_483_647
_PRIME_B: Final = 2_147_483_629
_SEPARATOR: Final = 0x110001  # no character, so ("ab", "c") and ("a", "bc") differ


class _Table:
    def __init__(self, size: int) -> None:
        self.slots = array("q", bytes(8 * size))
        self.mask: i64 = size - 1
        self.used: i64 = 0

    def add(self, fingerprint: i64) -> bool:
        slots = self.slots
        index = (fingerprint >> 8) & self.mask
        while True:
            held: i64 = slots[index]
            if held == 0:
                break
            if held == fingerprint:
                return False
            index = (index + 1) & self.mask
        slots[index] = fingerprint
        self.used += 1
        if 4 * self.used > 3 * self.mask:
            self._grow()
        return True

    def _grow(self) -> None:
        old = self.slots
        self.slots = array("q", bytes(16 * len(old)))
        self.mask = len(self.slots) - 1
        self.used = 0
        for fingerprint in old:
            if fingerprint:
                self.add(fingerprint)


class UsedIds:
    """A set of (user, id) pairs. With `remember`, it also lists the newest, to be stored."""

    def __init__(self, salt: int = 0, remember: bool = False) -> None:
        self._base_a: i64 = 1_000_000_007 + salt % 1_000_000_000
        self._base_b: i64 = 998_244_353 + salt // 1_000_000_000 % 1_000_000_000
        self._remember = remember
        self._tables = [_Table(_FIRST_SLOTS) for _ in range(_TABLES)]
        self._fresh = array("q")

    def add(self, user: str, order_id: str) -> bool:
        """False if the pair was already there."""
        base_a, base_b = self._base_a, self._base_b
        a: i64 = 1
        b: i64 = 1
        for character in user:
            a = (a + ord(character)) * base_a % _PRIME_A
            b = (b + ord(character)) * base_b % _PRIME_B
        a = (a + _SEPARATOR) * base_a % _PRIME_A
        b = (b + _SEPARATOR) * base_b % _PRIME_B
        for character in order_id:
            a = (a + ord(character)) * base_a % _PRIME_A
            b = (b + ord(character)) * base_b % _PRIME_B
        fingerprint = (a << 31) + b + 1
        if not self._tables[fingerprint & (_TABLES - 1)].add(fingerprint):
            return False
        if self._remember:
            self._fresh.append(fingerprint)
        return True

    def take_fresh(self) -> bytes:
        """The fingerprints added since the last call, or since the day began."""
        fresh = self._fresh.tobytes()
        self._fresh = array("q")
        return fresh

    def load(self, fingerprints: bytes) -> None:
        """Takes back what `take_fresh` once gave."""
        for fingerprint in array("q", fingerprints):
            self._tables[fingerprint & (_TABLES - 1)].add(fingerprint)

    def clear(self) -> None:
        """A new day."""
        self._tables = [_Table(_FIRST_SLOTS) for _ in range(_TABLES)]
        self._fresh = array("q")
