"""The order ids used today, as 62-bit fingerprints in open-addressed arrays.

An id costs 11 to 22 bytes, where a set of strings would take over 100. Two different ids are taken
for one with a chance of about n²/2⁶³ a day: one in 90,000 for ten million orders. The hash is keyed
by a salt that members never see, so they cannot work out ids that collide. There are many small
tables, so that growing one never stalls the gateway for long.
"""
# Compiled with mypyc.

from typing import Final

from librt.vecs import append, vec
from mypy_extensions import i64

_TABLES: Final = 256
_FIRST_SLOTS: Final = 64
_BITS: Final[i64] = 0x3FFF_FFFF_FFFF_FFFF
_MULTIPLIER: Final[i64] = 0x1E37_79B9_7F4A_7C15
_SEPARATOR: Final = 0x110001  # no character, so ("ab", "c") and ("a", "bc") differ


class _HashTable:
    def __init__(self) -> None:
        self.slots = vec[i64]([0] * _FIRST_SLOTS)
        self.used: i64 = 0

    def add(self, fingerprint: i64) -> bool:
        if not _put(self.slots, fingerprint):
            return False
        self.used += 1
        size: i64 = len(self.slots)
        if 4 * self.used > 3 * size:
            larger = vec[i64]([0] * (2 * size))
            for held in self.slots:
                if held:
                    _put(larger, held)
            self.slots = larger
        return True


def _put(slots: vec[i64], fingerprint: i64) -> bool:
    mask: i64 = len(slots) - 1
    index = (fingerprint >> 8) & mask
    while slots[index]:
        if slots[index] == fingerprint:
            return False
        index = (index + 1) & mask
    slots[index] = fingerprint
    return True


def _absorb(state: i64, text: str) -> i64:
    length: i64 = len(text)
    for index in range(length):
        state = _mix(state, ord(text[index]) + 1)
    return state


def _mix(state: i64, code: i64) -> i64:
    """Mixes in one code. The product wraps only when compiled, but the bits kept are the same."""
    state = (state ^ code) * _MULTIPLIER & _BITS
    return state ^ state >> 31


class UsedIds:
    """A set of (user, id) pairs. With `remember`, it also lists the newest, to be stored."""

    def __init__(self, salt: int = 0, remember: bool = False) -> None:
        self._salt: i64 = salt
        self._remember = remember
        self._tables = [_HashTable() for _ in range(_TABLES)]
        self._fresh = vec[i64]()

    def add(self, user: str, order_id: str) -> bool:
        """Adds a pair. Returns False if it was already there."""
        fingerprint = _absorb(_mix(_absorb(self._salt, user), _SEPARATOR), order_id)
        fingerprint = _mix(fingerprint, self._salt) + 1
        if not self._tables[fingerprint & (_TABLES - 1)].add(fingerprint):
            return False
        if self._remember:
            self._fresh = append(self._fresh, fingerprint)
        return True

    def take_fresh(self) -> bytes:
        """Returns the fingerprints added since the last call, or since the day began."""
        fresh = bytes(memoryview(self._fresh))
        self._fresh = vec[i64]()
        return fresh

    def load(self, fingerprints: bytes) -> None:
        """Adds fingerprints that `take_fresh` once returned."""
        for fingerprint in vec[i64](memoryview(fingerprints).cast("q")):
            self._tables[fingerprint & (_TABLES - 1)].add(fingerprint)

    def clear(self) -> None:
        """Forgets every id, for a new day."""
        self._tables = [_HashTable() for _ in range(_TABLES)]
        self._fresh = vec[i64]()
