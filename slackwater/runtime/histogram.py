"""A count of durations, cheap enough to add to for every batch. Not part of the public library."""
# Compiled with mypyc.

from typing import Final

from slackwater.times import MICROSECOND

_BOUNDS_US: Final = (
    *(50, 100, 200, 350, 500, 750, 1_000, 1_500, 2_500, 5_000),
    *(10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 5_000_000),
)
BOUNDS_NS: Final = [bound * MICROSECOND for bound in _BOUNDS_US]


class Histogram:
    """A count of durations, in buckets from 50 µs."""

    def __init__(self) -> None:
        self.counts = [0] * (len(BOUNDS_NS) + 1)
        self.total_ns = 0

    def record(self, duration_ns: int, count: int = 1) -> None:
        """Notes `count` things that each took this long."""
        bucket = 0
        while bucket < len(BOUNDS_NS) and BOUNDS_NS[bucket] < duration_ns:
            bucket += 1
        self.counts[bucket] += count
        self.total_ns += duration_ns * count
