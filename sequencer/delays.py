"""The lines in which a scenario makes one user's requests, or its reports, wait.

A line keeps its order, and a user who has none never waits. What leaves a line, and when, is a pure
function of the records, the scenarios and their times.
"""

from collections import deque
from hashlib import blake2b
from typing import Final, NamedTuple

from slackwater.messages import Delayed, Scenario
from slackwater.sequencer.state import DelayLineState
from slackwater.times import MICROSECOND, NEVER

MAX_DELAYED: Final = 100_000  # in all lines; when full, a new record sends its line's oldest on


class Waiting(NamedTuple):
    """A record in a line. It leaves at `due_ns`, which is NEVER while it is held."""

    due_ns: int
    came_ns: int
    record: bytes


def has_delay(scenario: Scenario) -> bool:
    """Whether a `delay` scenario gives any time. One that does not ends the user's delay."""
    return bool(scenario.delay_us or scenario.jitter_us or scenario.spike_us)


class _Line:
    def __init__(self) -> None:
        self.delay: Scenario | None = None
        self.is_held = False
        self.counted = 0  # the records since the delay began
        self.waiting: deque[Waiting] = deque()

    def add(self, record: bytes, time_ns: int) -> None:
        due_ns = time_ns + self._next_delay_us() * MICROSECOND
        self.waiting.append(Waiting(NEVER if self.is_held else due_ns, time_ns, record))

    def _next_delay_us(self) -> int:
        delay = self.delay
        if delay is None:
            return 0
        self.counted += 1
        delay_us = delay.delay_us or 0
        if delay.jitter_us:
            drawn = blake2b(f"{delay.seed or 0}:{self.counted}".encode(), digest_size=8).digest()
            delay_us += int.from_bytes(drawn) % (delay.jitter_us + 1)
        if delay.spike_every and self.counted % delay.spike_every == 0:
            delay_us += delay.spike_us or 0
        return delay_us

    def reschedule(self, count: int | None, due_ns: int) -> None:
        """Gives the oldest `count` records, or all, another time."""
        waiting = self.waiting
        first = [waiting.popleft() for _ in range(min(count or len(waiting), len(waiting)))]
        waiting.extendleft(each._replace(due_ns=due_ns) for each in reversed(first))

    def pop(self) -> Waiting:
        """Takes the oldest record. The next one cannot be due before it."""
        first = self.waiting.popleft()
        if self.waiting and self.waiting[0].due_ns < first.due_ns:
            self.reschedule(1, first.due_ns)
        return first

    @property
    def is_idle(self) -> bool:
        return not (self.waiting or self.is_held or self.delay)


class DelayLines:
    """Every user's line of requests, or every user's line of reports.

    Take all that is due by a time before giving a record or a scenario of that time, and again
    afterwards. `next_ns` is when the next record is due.
    """

    def __init__(self, what: Delayed) -> None:
        self.by_user: dict[str, _Line] = {}
        self.next_ns = NEVER
        self.max_waiting = MAX_DELAYED
        self._what = what
        self._next_user = ""
        self._count = 0

    def is_for_us(self, scenario: Scenario) -> bool:
        """Whether a scenario may change these lines."""
        if scenario.kind in ("release", "clear"):
            return scenario.what in (None, self._what) and scenario.symbol is None
        return scenario.what == self._what

    def apply(self, scenario: Scenario) -> None:
        """Applies a scenario that `is_for_us`."""
        for user in list(self.by_user) if scenario.user is None else [scenario.user]:
            line = self.by_user.setdefault(user, _Line())
            if scenario.kind == "delay":
                line.delay, line.counted = scenario if has_delay(scenario) else None, 0
            elif scenario.kind == "hold":
                line.is_held = True
                line.reschedule(None, NEVER)
            else:
                line.is_held &= scenario.count is not None
                line.reschedule(scenario.count, scenario.time)
                if scenario.kind == "clear":
                    line.delay = None
            if line.is_idle:
                del self.by_user[user]
        self._find_next()

    def add(self, user: str, record: bytes, time_ns: int) -> None:
        """Puts a record at the end of its user's line, which must be in `by_user`."""
        line = self.by_user[user]
        line.add(record, time_ns)
        self._count += 1
        if self._count > self.max_waiting:
            line.reschedule(1, time_ns)
        self.next_ns, self._next_user = min(
            (self.next_ns, self._next_user), (line.waiting[0].due_ns, user)
        )

    def take_due(self, until_ns: int) -> list[tuple[str, Waiting]]:
        """Takes the records due by a time, with their users: by time, and on a tie by user."""
        due = []
        while self.next_ns <= until_ns:
            user = self._next_user
            line = self.by_user[user]
            due.append((user, line.pop()))
            if line.is_idle:
                del self.by_user[user]
            if not line.waiting or line.waiting[0].due_ns != self.next_ns:
                self._find_next()
        self._count -= len(due)
        return due

    def _find_next(self) -> None:
        lines = self.by_user.items()
        heads = [(line.waiting[0].due_ns, user) for user, line in lines if line.waiting]
        self.next_ns, self._next_user = min(heads, default=(NEVER, ""))

    def count_of(self, user: str) -> int:
        """Returns how many records wait in a user's line."""
        return len(self.by_user[user].waiting) if user in self.by_user else 0

    def snapshot(self) -> list[DelayLineState]:
        """Returns a copy of the lines."""
        return [
            DelayLineState(user, line.delay, line.is_held, line.counted, list(line.waiting))
            for user, line in self.by_user.items()
        ]

    def restore(self, states: list[DelayLineState]) -> None:
        """Loads a snapshot into new lines."""
        for state in states:
            line = self.by_user[state.user] = _Line()
            line.delay, line.is_held, line.counted = state.delay, state.is_held, state.counted
            line.waiting.extend(map(Waiting._make, state.waiting))
            self._count += len(line.waiting)
        self._find_next()
