"""The speed bump, 11.510: the requests that wait in it, in the order of their release."""
# Compiled with mypyc.

from typing import Final, final

from mypy_extensions import i64, mypyc_attr

from slackwater.records.reader import end_of, time_of
from slackwater.records.writer import RecordWriter
from slackwater.times import NEVER

_NEVER: Final[i64] = NEVER
_MAX_IDLE_RUNS: Final = 64


@final
@mypyc_attr(acyclic=True)
class _Run:
    """Requests that lie together, from `at` to `end` of the buffer in which they came.

    The first is due at `release_ns`. Each other is due `bump_ns` after its time, or with the one
    before it if that is later.
    """

    def __init__(self) -> None:
        self.data = b""
        self.at: i64 = 0
        self.end: i64 = 0
        self.release_ns: i64 = 0
        self.bump_ns: i64 = 0

    def take(self, data: bytes, at: i64, end: i64, release_ns: i64, bump_ns: i64) -> None:
        """Makes this run stand for other requests."""
        self.data = data
        self.at = at
        self.end = end
        self.release_ns = release_ns
        self.bump_ns = bump_ns

    def release(self, before_ns: i64, out: RecordWriter) -> None:
        """Moves the requests due strictly before a time to `out`, each with its release time."""
        data, at, release_ns = self.data, self.at, self.release_ns
        while release_ns < before_ns:
            end = end_of(data, at)
            out.copy_at(data, at, end, release_ns)
            at = end
            if at == self.end:
                break
            release_ns = max(release_ns, time_of(data, at) + self.bump_ns)
        self.at, self.release_ns = at, release_ns


@final
class SpeedBump:
    """A queue of `count` requests. Each stays where it came in, and is copied as it leaves."""

    def __init__(self) -> None:
        self.count: i64 = 0
        self.next_release_ns = _NEVER
        self.last_release_ns: i64 = 0
        self._runs: list[_Run] = []
        self._first: i64 = 0  # the runs before it have left
        self._end: i64 = 0  # and those from it on are spare
        self._last: _Run | None = None

    def hold(self, data: bytes, at: i64, end: i64, now_ns: i64, bump_ns: i64) -> None:
        """Queues a record. `now_ns` is the later of its own time and that given with the last."""
        self.count += 1
        self.last_release_ns = now_ns + bump_ns
        last = self._last
        if last is not None and last.end == at and last.data is data:
            last.end = end
            return
        if self._end == len(self._runs):
            self._runs.append(_Run())
        self._last = last = self._runs[self._end]
        self._end += 1
        last.take(data, at, end, self.last_release_ns, bump_ns)
        self.next_release_ns = min(self.next_release_ns, self.last_release_ns)

    def release(self, before_ns: i64, out: RecordWriter) -> None:
        """Moves the requests due strictly before a time to `out`, each with its release time."""
        self.count += out.count
        self.next_release_ns = _NEVER
        while self._first < self._end:
            run = self._runs[self._first]
            run.release(before_ns, out)
            if run.at < run.end:
                self.next_release_ns = run.release_ns
                break
            run.data = b""
            self._first += 1
        self.count -= out.count
        if self._first == self._end:
            self._last = None
            self._first = self._end = 0
            if len(self._runs) > 2 * _MAX_IDLE_RUNS:
                del self._runs[_MAX_IDLE_RUNS:]
        elif self._first > _MAX_IDLE_RUNS and 2 * self._first > self._end:
            runs = self._runs
            self._runs = runs[self._first : self._end] + runs[: self._first]
            self._end -= self._first
            self._first = 0

    def waiting(self) -> bytes:
        """Returns the requests as they will leave, and keeps them."""
        out, copy = RecordWriter(), _Run()
        for run in self._runs[self._first : self._end]:
            copy.take(run.data, run.at, run.end, run.release_ns, run.bump_ns)
            copy.release(_NEVER, out)
        return out.take()
