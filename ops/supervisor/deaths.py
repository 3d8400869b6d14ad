"""A process's recent deaths: whether they make a crash loop, and how long to back off."""

from typing import Final

_QUICK_S: Final = 10  # a shorter life ends in a quick death, and a longer one in a slow death
_STEADY_S: Final = 3600  # a process that was ready for this long has a clean record
_LOOP_DEATHS: Final = 5
_LOOP_SLOW_DEATHS: Final = 3
_FIRST_DELAY_S: Final = 0.1
_MAX_DELAY_S: Final = 5.0


class DeathRecord:
    """The deaths of one process since it last ran steadily. Only time spent ready is steady."""

    def __init__(self) -> None:
        self.count = 0
        self._slow = 0
        self._quick_in_a_row = 0
        self._longest_ready_s = 0.0

    def note(self, lived_s: float, ready_s: float) -> float:
        """Records a death after a life of this length. Returns the delay before the next start."""
        if ready_s >= _STEADY_S or (self._is_long and not self.is_crash_loop(ready_s)):
            self.count = self._slow = 0
            self._longest_ready_s = 0
        else:
            self._longest_ready_s = max(self._longest_ready_s, ready_s)
        self.count += 1
        self._slow += lived_s > _QUICK_S
        self._quick_in_a_row = 1 if lived_s > _QUICK_S else self._quick_in_a_row + 1
        doublings = min(self._quick_in_a_row - 2, 10)
        return min(_FIRST_DELAY_S * 2.0**doublings, _MAX_DELAY_S) if doublings >= 0 else 0

    def is_crash_loop(self, ready_s: float) -> bool:
        """Whether the process keeps dying, given how long its present life has been ready.

        A loop is over once that is twice as long as in any life of the loop.
        """
        return self._is_long and ready_s < min(max(_QUICK_S, 2 * self._longest_ready_s), _STEADY_S)

    @property
    def _is_long(self) -> bool:
        return self.count >= _LOOP_DEATHS or self._slow >= _LOOP_SLOW_DEATHS
