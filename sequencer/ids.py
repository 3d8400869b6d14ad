"""The order ids used today, as 62-bit fingerprints in open-addressed arrays.

An id costs 11 to 22 bytes, where a set of strings would take over 100. Two different ids are taken
for one with a chance of about n²/2⁶³ a day: one in 90,000 for ten million orders. The hash is keyed
by a salt that members never see, so they cannot work out ids that collide. There are many small
tables, so that growing one never stalls the gateway for long.

A day's tables outgrow the processor's cache, but most users count their ids upward. An id above
the user's highest is new with no look-up. Such ids enter the tables later, many at a time, so that
the waits for memory overlap.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.strings import read_i64_be
from librt.vecs import append, vec
from mypy_extensions import i64

from slackwater.records.names import NameIndex, is_ascii
from slackwater.records.reader import RecordReader

_TABLES: Final = 256
_FIRST_SLOTS: Final = 64
_MAX_PENDING: Final = 256
_MAX_USERS: Final = 100_000  # beyond so many in a day, every id is looked up
_COMPARED_BYTES: Final = 16  # a longer id is always looked up
_BITS: Final[i64] = 0x3FFF_FFFF_FFFF_FFFF
_MULTIPLIER: Final[i64] = 0x1E37_79B9_7F4A_7C15
_SEPARATOR: Final = 0x110001  # no character, so ("ab", "c") and ("a", "bc") differ


@final
class _HashTable:
    def __init__(self) -> None:
        self.slots = vec[i64]([0] * _FIRST_SLOTS)
        self.used: i64 = 0

    def first_slot(self, fingerprint: i64) -> i64:
        size: i64 = len(self.slots)
        return self.slots[(fingerprint >> 8) & (size - 1)]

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


def _absorb_ascii(state: i64, data: bytes, start: i64, end: i64) -> i64:
    while start < end:
        code: i64 = data[start]
        state = _mix(state, code + 1)
        start += 1
    return state


def _mix(state: i64, code: i64) -> i64:
    """Mixes in one code. The product wraps only when compiled, but the bits kept are the same."""
    state = (state ^ code) * _MULTIPLIER & _BITS
    return state ^ state >> 31


@final
class _User:
    """The hash of a user's name, and its highest id: the longest, and then the last in order."""

    def __init__(self, state: i64) -> None:
        self.state = state
        self._size: i64 = 0
        self._front: i64 = 0
        self._back: i64 = 0

    def rises_to(self, data: bytes, start: i64, end: i64) -> bool:
        """Makes an ASCII id, which lies within a record, the highest. False if it is no higher."""
        size = end - start
        if size < self._size or size > _COMPARED_BYTES:
            return False
        front = read_i64_be(data, start) if size > 8 else 0
        back = read_i64_be(data, end - 8)
        if size < 8:
            back &= (i64(1) << (size << 3)) - 1
        is_higher = front > self._front or (front == self._front and back > self._back)
        if size == self._size and not is_higher:
            return False
        self._size, self._front, self._back = size, front, back
        return True


@final
class UsedIds:
    """A set of (user, id) pairs. With `remember`, it also lists the newest, to be stored."""

    def __init__(self, salt: int = 0, remember: bool = False) -> None:
        self._salt: i64 = salt
        self._remember = remember
        self._tables = [_HashTable() for _ in range(_TABLES)]
        self._fresh = vec[i64]()
        self._users: NameIndex[_User] = NameIndex()
        self._user_count: i64 = 0
        self._knows_highest = True  # every id of the day has passed its user's `rises_to`
        self._pending = vec[i64]([0] * _MAX_PENDING)
        self._pending_count: i64 = 0
        self._fetched: i64 = 0

    def add(self, order: RecordReader) -> bool:
        """Adds the user and id of an order. Returns False if they were already there."""
        data, start, end = order.data, order.id_at, order.tail_at
        user = self._users.get(data, order.user_at, start) or self._add_user(order)
        if not is_ascii(data, start, end):
            return self._add(_absorb(user.state, order.id), False)
        is_highest = user.rises_to(data, start, end) and self._knows_highest
        return self._add(_absorb_ascii(user.state, data, start, end), is_highest)

    def _add(self, state: i64, is_highest: bool) -> bool:
        fingerprint = _mix(state, self._salt) + 1
        if is_highest:
            self._pending[self._pending_count] = fingerprint
            self._pending_count += 1
            if self._pending_count == _MAX_PENDING:
                self._enter_pending()
        else:
            self._enter_pending()
            if not self._tables[fingerprint & (_TABLES - 1)].add(fingerprint):
                return False
        if self._remember:
            self._fresh = append(self._fresh, fingerprint)
        return True

    def add_ascii(self, user: str, id: bytes) -> bool:
        """Does as `add`, given a user and an ASCII id."""
        self._knows_highest = False
        state = _mix(_absorb(self._salt, user), _SEPARATOR)
        return self._add(_absorb_ascii(state, id, 0, len(id)), False)

    def _add_user(self, order: RecordReader) -> _User:
        user = _User(_mix(_absorb(self._salt, order.user), _SEPARATOR))
        self._users.put(order.data, order.user_at, order.id_at, user)
        self._user_count += 1
        if self._user_count > _MAX_USERS:
            self._knows_highest = False
        return user

    def _enter_pending(self) -> None:
        """The first pass has no branch, so the processor fetches all the slots at once."""
        pending, tables = self._pending, self._tables
        for index in range(self._pending_count):
            self._fetched ^= tables[pending[index] & (_TABLES - 1)].first_slot(pending[index])
        for index in range(self._pending_count):
            tables[pending[index] & (_TABLES - 1)].add(pending[index])
        self._pending_count = 0

    def take_fresh(self) -> bytes:
        """Returns the fingerprints added since the last call, or since the day began."""
        fresh = bytes(memoryview(self._fresh))
        self._fresh = vec[i64]()
        return fresh

    def load(self, fingerprints: bytes) -> None:
        """Adds fingerprints that `take_fresh` once returned."""
        self._knows_highest = False
        for fingerprint in vec[i64](memoryview(fingerprints).cast("q")):
            self._tables[fingerprint & (_TABLES - 1)].add(fingerprint)

    def clear(self) -> None:
        """Forgets every id, for a new day."""
        self._users.clear()
        self._user_count = self._pending_count = 0
        self._knows_highest = True
        self._tables = [_HashTable() for _ in range(_TABLES)]
        self._fresh = vec[i64]()
