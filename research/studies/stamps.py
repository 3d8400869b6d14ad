"""How finely a file's quotes are timed."""
# Compiled with mypyc.

from typing import Final

from slackwater.times import MILLISECOND, SECOND

_UNITS_NS: Final[tuple[int, ...]] = tuple(10**power for power in range(1, 10))


class Stamps:
    """Counts the times that are whole multiples of each power of ten, up to a second."""

    def __init__(self) -> None:
        self.count = 0
        self._whole = [0] * len(_UNITS_NS)

    def add(self, time_ns: int) -> None:
        """Takes a quote's time."""
        self.count += 1
        place = 0
        while place < len(_UNITS_NS) and time_ns % _UNITS_NS[place] == 0:
            self._whole[place] += 1
            place += 1

    def resolution_ns(self) -> int:
        """The largest of those units that fits most of the times."""
        fitting = [_UNITS_NS[n] for n, whole in enumerate(self._whole) if 2 * whole > self.count]
        return max(fitting) if fitting else 1

    def warnings(self, instability_ns: int) -> list[str]:
        """Says so if the instability signal lasts fewer than ten steps of the clock."""
        unit_ns = self.resolution_ns()
        if 10 * unit_ns <= instability_ns:
            return []
        return [
            f"timestamps are too coarse for a {spell_duration(instability_ns)} signal: they step "
            f"by {spell_duration(unit_ns)}, so quotes that came apart seem simultaneous and the "
            "figures for instability are unreliable"
        ]


def spell_duration(span_ns: int) -> str:
    """As in 250 us, 2 ms or 10 s."""
    for unit_ns, name in ((SECOND, "s"), (MILLISECOND, "ms"), (1000, "us")):
        if span_ns >= unit_ns:
            return f"{span_ns / unit_ns:g} {name}"
    return f"{span_ns} ns"
