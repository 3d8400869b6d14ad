"""A sum over the recent past, for any span up to the window's own.

An amount counts while its age is strictly under the span, and while it is among the last `limit`
added: when the window is full the oldest drops out.
"""
# Compiled with mypyc.


class WindowEntry:
    """One amount in a window: its time, and the running total just before it."""

    def __init__(self, time_ns: int, total_before: int) -> None:
        self.time_ns = time_ns
        self.total_before = total_before


class Window:
    """A sliding window of amounts in time order. The sum from any entry on is one subtraction."""

    def __init__(self, span_ns: int, limit: int) -> None:
        self.span_ns = span_ns
        self.limit = limit
        self.entries: list[WindowEntry] = []
        self.total = 0
        self.first = 0  # the oldest entry that counted in the last sum
        self._last_ns = 0

    def add(self, time_ns: int, amount: int) -> None:
        """Adds an amount no older than the last."""
        if time_ns - self._last_ns >= self.span_ns:
            self.clear()
        elif len(self.entries) >= 2 * self.limit:
            self.entries = self.entries[self.limit :]
            self.first = max(0, self.first - self.limit)
        self.entries.append(WindowEntry(time_ns, self.total))
        self.total += amount
        self._last_ns = time_ns

    def clear(self) -> None:
        """Forgets every amount."""
        if self.entries:
            self.entries = []
            self.total = self.first = 0

    def sum(self, now_ns: int, span_ns: int) -> int:
        """Returns the sum of the amounts within `span_ns`.

        The search starts where the last ended.
        """
        entries, aged_ns = self.entries, now_ns - span_ns
        count = len(entries)
        floor = count - self.limit if count > self.limit else 0
        first = self.first if self.first > floor else floor
        while first > floor and entries[first - 1].time_ns > aged_ns:
            first -= 1
        while first < count and entries[first].time_ns <= aged_ns:
            first += 1
        self.first = first
        return self.total - entries[first].total_before if first < count else 0

    def snapshot(self) -> list[tuple[int, int]]:
        """Returns the times and amounts of the last `limit` entries."""
        entries = self.entries[-self.limit :]
        totals = [*(entry.total_before for entry in entries), self.total]
        return [(entry.time_ns, totals[n + 1] - totals[n]) for n, entry in enumerate(entries)]

    def restore(self, amounts: list[tuple[int, int]]) -> None:
        """Loads a snapshot into a newly made window."""
        for time_ns, amount in amounts:
            self.add(time_ns, amount)
