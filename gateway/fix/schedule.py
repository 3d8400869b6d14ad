"""The FIX day, after which a session's sequence numbers start again.

Each side keeps the schedule by its own clock, and clocks differ. So a Logon's SendingTime, not our
clock, says which day its numbers belong to. The schedule follows the real clock, on tape time too.
"""

from datetime import UTC, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from slackwater.runtime.config import Fix
from slackwater.times import SECOND, at


class Schedule:
    """A daily start and end. If they are equal, each day begins as the last one ends.

    Attributes:
        is_enforced: Whether members are logged out at the end, and must start again. Otherwise an
            engine may stay connected, or log on with the numbers that it has kept.
    """

    def __init__(self, start: time, end: time, zone: tzinfo, is_enforced: bool) -> None:
        self.is_enforced = is_enforced
        self._start = start
        self._end = end
        self._zone = zone

    def day_end(self, time_ns: int) -> int:
        """Returns the first end of a day after an instant."""
        return self._next(self._end, time_ns)

    def admits(self, member_ns: int, now_ns: int) -> bool:
        """Whether the member's clock is within a day, and ours has not passed that day's end."""
        end_ns = self.day_end(member_ns)
        return not self.is_enforced or now_ns < end_ns <= self._next(self._start, member_ns)

    def _next(self, clock: time, time_ns: int) -> int:
        day = datetime.fromtimestamp(time_ns // SECOND, self._zone).date()
        while (next_ns := at(day, clock.hour, clock.minute, clock.second, self._zone)) <= time_ns:
            day += timedelta(days=1)
        return next_ns


def schedule_of(options: Fix, is_daily: bool) -> Schedule | None:
    """Returns a session's schedule. With none configured, a daily session has the UTC day."""
    if options.start_time == "never":
        return None
    if not options.start_time:
        return Schedule(time(), time(), UTC, is_enforced=False) if is_daily else None
    start, end = map(
        time.fromisoformat, (options.start_time, options.end_time or options.start_time)
    )
    return Schedule(start, end, ZoneInfo(options.time_zone), is_enforced=True)
