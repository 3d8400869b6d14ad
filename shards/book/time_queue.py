"""A heap of things by time. Compiled, `heapq` would need a tuple and an integer object for each."""
# Compiled with mypyc.

from typing import Generic, TypeVar, final

from librt.vecs import append, vec
from mypy_extensions import i64

from slackwater.times import NEVER

T = TypeVar("T")


@final
class TimeQueue(Generic[T]):
    """Holds `count` items, of which the soonest is due at `next_ns`. Ties leave as they came."""

    def __init__(self) -> None:
        self.count: i64 = 0
        self.added: i64 = 0
        self.next_ns: i64 = NEVER
        # The heap is the first `count` places of these three.
        self._times_ns = vec[i64]()
        self._numbers = vec[i64]()
        self._items: list[T | None] = []

    def add(self, time_ns: i64, item: T) -> None:
        place = self.count
        if place == len(self._times_ns):
            self._times_ns = append(self._times_ns, 0)
            self._numbers = append(self._numbers, 0)
            self._items.append(None)
        self.count += 1
        self.added += 1
        while place and time_ns < self._times_ns[(place - 1) >> 1]:
            self._move((place - 1) >> 1, place)
            place = (place - 1) >> 1
        self._times_ns[place] = time_ns
        self._numbers[place] = self.added
        self._items[place] = item
        self.next_ns = self._times_ns[0]

    def take(self) -> T:
        """Removes and returns the soonest item, of which there must be one."""
        item = self._items[0]
        assert item is not None, "the queue was empty"
        last = self.count = self.count - 1
        place: i64 = 0
        while (child := 2 * place + 1) < last:
            if child + 1 < last and self._is_before(child + 1, child):
                child += 1
            if self._is_before(last, child):
                break
            self._move(child, place)
            place = child
        self._move(last, place)
        self._items[last] = None
        self.next_ns = self._times_ns[0] if last else i64(NEVER)
        return item

    def _is_before(self, place: i64, other: i64) -> bool:
        if self._times_ns[place] != self._times_ns[other]:
            return self._times_ns[place] < self._times_ns[other]
        return self._numbers[place] < self._numbers[other]

    def _move(self, start: i64, end: i64) -> None:
        self._times_ns[end] = self._times_ns[start]
        self._numbers[end] = self._numbers[start]
        self._items[end] = self._items[start]
