"""A sum over the recent past, for any span up to the window's own.

An amount counts while its age is strictly under the span, and while it is among the last `limit`
added: when the window is full the oldest drops out.
"""
# Compiled with mypyc.


class Entry:
    """One amount: its time, and the running total just before it."""

    def __init__(self, time_ns: int, total_before: int) -> None:
        self.time_ns = time_ns
        self.total_before = total_before


class Window:
    """Amounts in time order. The sum from any entry on is one subtraction."""

    def __init__(self, span_ns: int, limit: int) -> None:
        self.span_ns = span_ns
        self.limit = limit
        self.entries: list[Entry] = []
        self.total = 0

    def add(self, time_ns: int, amount: int) -> None:
        """Adds an amount no older than the last."""
        entries = self.entries
        if entries and time_ns - entries[-1].time_ns >= self.span_ns:
            self.clear()
        elif len(entries) >= 2 * self.limit:
            self.entries = entries[self.limit :]
        self.entries.append(Entry(time_ns, self.total))
        self.total += amount

    def clear(self) -> None:
        """Forgets every amount."""
        if self.entries:
            self.entries = []
            self.total = 0

    def first(self, now_ns: int, span_ns: int) -> int:
        """The index of the oldest entry that still counts."""
        entries = self.entries
        high = len(entries)
        low = high - self.limit if high > self.limit else 0
        while low < high:
            middle = (low + high) >> 1
            if now_ns - entries[middle].time_ns < span_ns:
                high = middle
            else:
                low = middle + 1
        return low

    def sum_from(self, index: int) -> int:
        """The sum of this entry and all after it."""
        return self.total - self.entries[index].total_before if index < len(self.entries) else 0

    def sum(self, now_ns: int) -> int:
        """The sum over the window's own span."""
        return self.sum_from(self.first(now_ns, self.span_ns))

    def snapshot(self) -> list[tuple[int, int]]:
        """The times and amounts within the limit."""
        count = len(self.entries)
        return [
            (self.entries[index].time_ns, self.sum_from(index) - self.sum_from(index + 1))
            for index in range(max(0, count - self.limit), count)
        ]

    def restore(self, amounts: list[tuple[int, int]]) -> None:
        """Takes up a snapshot, in a new window."""
        for time_ns, amount in amounts:
            self.add(time_ns, amount)
