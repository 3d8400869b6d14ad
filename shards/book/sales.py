"""A symbol's recent sales, from which its LULD reference price and Rule 201 are worked out."""
# Compiled with mypyc.

from collections import deque

from mypy_extensions import i64


class RecentSales:
    """The regular-session sales that have not been forgotten, with their sum."""

    def __init__(self) -> None:
        self.window: deque[tuple[int, int]] = deque()  # time and price, oldest first
        self.total = 0
        self.unseen_low: i64 = 0  # the lowest price that the rules have yet to act on, or 0

    def add(self, time_ns: int, price: i64) -> None:
        self.window.append((time_ns, price))
        self.total += int(price)
        self.unseen_low = min(self.unseen_low or price, price)

    def forget_until(self, time_ns: int) -> None:
        """Drops the sales at or before a time."""
        window = self.window
        while window and window[0][0] <= time_ns:
            self.total -= window.popleft()[1]
