"""The trading day in New York time. A day ends at midnight, whether or not it traded."""
# Compiled with mypyc.

from typing import Literal

from slackwater.calendars import CLOSE, OPEN, calendar_of
from slackwater.times import HOUR, NEVER, at, day_of, next_midnight

PhaseName = Literal["closed", "pre_market", "regular", "post_market"]


class TradingSession:
    """A phase of one day. It lasts up to, and not including, `end_ns`.

    `open_ns` and `close_ns` bound the day's regular session, whatever the phase. Both are NEVER on
    a day that has no open and no close: under `always`, and when the market is shut all day.
    """

    def __init__(
        self,
        phase: PhaseName,
        end_ns: int,
        day_end_ns: int,
        open_ns: int = NEVER,
        close_ns: int = NEVER,
    ) -> None:
        self.phase: PhaseName = phase
        self.end_ns = end_ns
        self.day_end_ns = day_end_ns
        self.open_ns = open_ns
        self.close_ns = close_ns


def session_at(time_ns: int, schedule: str) -> TradingSession:
    """The session in force at an instant. Under `always` the regular one lasts all day."""
    midnight_ns = next_midnight(time_ns)
    if schedule == "always":
        return TradingSession("regular", midnight_ns, midnight_ns)
    day, calendar = day_of(time_ns), calendar_of(schedule)
    close = CLOSE if calendar is None else calendar.close_on(day)
    if close is None:
        return TradingSession("closed", midnight_ns, midnight_ns)
    open_ns, close_ns = at(day, OPEN.hour, OPEN.minute), at(day, close.hour, close.minute)
    endings: list[tuple[PhaseName, int]] = [
        ("closed", at(day, 8)),
        ("pre_market", open_ns),
        ("regular", close_ns),
        ("post_market", close_ns + HOUR),
    ]
    for phase, end_ns in endings:
        if time_ns < end_ns:
            return TradingSession(phase, end_ns, midnight_ns, open_ns, close_ns)
    return TradingSession("closed", midnight_ns, midnight_ns, open_ns, close_ns)
