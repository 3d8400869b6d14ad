"""A table of values by id, in the order of their entry, which finds an id where it lies."""
# Compiled with mypyc.

from typing import Final, Generic, TypeVar, final

from librt.vecs import append, vec
from mypy_extensions import i64

from slackwater.records.names import hash_of, is_equal

T = TypeVar("T")

_FEWEST_SLOTS: Final = 128
_PLACE_BITS: Final = 0xFFFF_FFFF
_REMOVED: Final = -1  # no hash is negative


@final
class IdTable(Generic[T]):
    """Does the work of a `dict[bytes, T]`, with no object made to look up a part of a buffer.

    Entries are appended, and a removed one leaves a hole until the table is next rebuilt. The slots
    are open-addressed. Each has an entry's place, plus 1, under the upper bits of its hash, so a
    search reads no other entry.
    """

    def __init__(self) -> None:
        self._count: i64 = 0
        self._slots = vec[i64]([0] * _FEWEST_SLOTS)
        self._hashes = vec[i64]()
        self._ids: list[bytes] = []
        self._values: list[T | None] = []
        self._oldest: i64 = 0  # every entry before this place is a hole

    def __len__(self) -> int:
        return self._count

    def get(self, id: bytes) -> T | None:
        """Returns the value of an id, if it has one."""
        return self.get_part(id, 0, len(id))

    def get_part(self, data: bytes, start: i64, end: i64) -> T | None:
        """Returns the value of the id in `data[start:end]`, if it has one."""
        if not self._count:
            return None
        place = self._place(hash_of(data, start, end), data, start, end)
        return None if place < 0 else self._values[place]

    def put(self, id: bytes, value: T) -> None:
        """Sets the value of an id. An id that is already there keeps its place in the order."""
        hashed = hash_of(id, 0, len(id))
        place = self._place(hashed, id, 0, len(id))
        if place >= 0:
            self._values[place] = value
            return
        if 2 * len(self._hashes) >= len(self._slots):
            self._rebuild()
        self._append(hashed, id, value)
        self._count += 1

    def remove(self, id: bytes) -> None:
        """Removes an id, if it is there."""
        if self._count:
            place = self._place(hash_of(id, 0, len(id)), id, 0, len(id))
            if place >= 0:
                self._remove_at(place)

    def remove_oldest(self) -> None:
        """Removes the first entry, of which there must be one."""
        while self._hashes[self._oldest] == _REMOVED:
            self._oldest += 1
        self._remove_at(self._oldest)

    def ids(self) -> list[bytes]:
        """Returns the ids, oldest first."""
        return [id for place, id in enumerate(self._ids) if self._hashes[place] != _REMOVED]

    def values(self) -> list[T]:
        """Returns the values, oldest first."""
        return [value for value in self._values if value is not None]

    def _place(self, hashed: i64, data: bytes, start: i64, end: i64) -> i64:
        mask = len(self._slots) - 1
        slot = hashed & mask
        while held := self._slots[slot]:
            if (held ^ hashed) <= _PLACE_BITS:
                place = (held & _PLACE_BITS) - 1
                if self._hashes[place] == hashed and is_equal(data, start, end, self._ids[place]):
                    return place
            slot = (slot + 1) & mask
        return -1

    def _append(self, hashed: i64, id: bytes, value: T | None) -> None:
        mask = len(self._slots) - 1
        slot = hashed & mask
        while held := self._slots[slot]:
            if (held ^ hashed) <= _PLACE_BITS and self._hashes[
                (held & _PLACE_BITS) - 1
            ] == _REMOVED:
                break  # so that an id that comes and goes leaves no trail
            slot = (slot + 1) & mask
        self._hashes = append(self._hashes, hashed)
        self._ids.append(id)
        self._values.append(value)
        self._slots[slot] = hashed >> 32 << 32 | len(self._hashes)

    def _remove_at(self, place: i64) -> None:
        self._hashes[place], self._ids[place], self._values[place] = _REMOVED, b"", None
        self._count -= 1

    def _rebuild(self) -> None:
        """Closes the holes, and leaves room for at least as many entries again."""
        size: i64 = _FEWEST_SLOTS
        while size < 4 * self._count:
            size *= 2
        if size == len(self._slots):
            for slot in range(size):
                self._slots[slot] = 0
        else:
            self._slots = vec[i64]([0] * size)
        hashes, ids, values = self._hashes, self._ids, self._values
        self._hashes, self._ids, self._values, self._oldest = vec[i64](), [], [], 0
        for place in range(len(hashes)):
            if hashes[place] != _REMOVED:
                self._append(hashes[place], ids[place], values[place])
