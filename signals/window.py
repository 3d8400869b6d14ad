"""A sum over the recent past, for any span up to the window's own.

An amount counts while its age is strictly under the span, and while it is among the last `limit`
added: when the window is full the oldest drops out.
"""
# Compiled with mypyc.

from librt.vecs import append, vec
from mypy_extensions import i64


class Window:
    """A sliding window of amounts in time order. The sum from any entry on is one subtraction.

    Each of the `count` entries has its time, and the running total just before it.
    """

    def __init__(self, span_ns: i64, limit: i64) -> None:
        self.span_ns = span_ns
        self.limit = limit
        self.times_ns = vec[i64]()
        self.totals_before = vec[i64]()
        self.count: i64 = 0
        self.total: i64 = 0
        self.first: i64 = 0  # the oldest entry that counted in the last sum
        self._last_ns: i64 = 0

    def add(self, time_ns: i64, amount: i64) -> None:
        """Adds an amount no older than the last."""
        if time_ns - self._last_ns >= self.span_ns:
            self.clear()
        elif self.count >= 2 * self.limit:
            self._drop_older_half()
        if self.count == len(self.times_ns):
            self.times_ns = append(self.times_ns, 0)
            self.totals_before = append(self.totals_before, 0)
        self.times_ns[self.count] = self._last_ns = time_ns
        self.totals_before[self.count] = self.total
        self.count += 1
        self.total += amount

    def _drop_older_half(self) -> None:
        """The totals start again from 0, so that they stay small."""
        dropped = self.totals_before[self.limit]
        self.count -= self.limit
        for index in range(self.count):
            self.times_ns[index] = self.times_ns[self.limit + index]
            self.totals_before[index] = self.totals_before[self.limit + index] - dropped
        self.total -= dropped
        self.first = max(0, self.first - self.limit)

    def clear(self) -> None:
        """Forgets every amount."""
        self.count = self.total = self.first = 0

    def sum(self, now_ns: i64, span_ns: i64) -> i64:
        """Returns the sum of the amounts within `span_ns`.

        The search starts where the last ended.
        """
        count, aged_ns = self.count, now_ns - span_ns
        if not count:
            return 0
        floor = max(0, count - self.limit)
        first = max(floor, self.first)
        while first > floor and self.times_ns[first - 1] > aged_ns:
            first -= 1
        while first < count and self.times_ns[first] <= aged_ns:
            first += 1
        self.first = first
        return self.total - self.totals_before[first] if first < count else i64(0)

    def snapshot(self) -> list[tuple[int, int]]:
        """Returns the times and amounts of the last `limit` entries."""
        totals = [*self.totals_before[: self.count], self.total]
        kept = range(max(0, self.count - self.limit), self.count)
        return [(self.times_ns[index], totals[index + 1] - totals[index]) for index in kept]

    def restore(self, amounts: list[tuple[int, int]]) -> None:
        """Loads a snapshot into a newly made window."""
        for time_ns, amount in amounts:
            self.add(time_ns, amount)
