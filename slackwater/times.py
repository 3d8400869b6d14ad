"""Exchange time is an integer of nanoseconds since the epoch, shown in New York time."""
# Compiled with mypyc.

import math
import re
from datetime import date, datetime, timedelta, tzinfo
from numbers import Integral
from typing import Any, Final
from zoneinfo import ZoneInfo

from slackwater.errors import InputError

MICROSECOND: Final = 1_000
MILLISECOND: Final = 1_000_000
SECOND: Final = 1_000_000_000
MINUTE: Final = 60_000_000_000
HOUR: Final = 3_600_000_000_000

NEW_YORK: Final = ZoneInfo("America/New_York")
TAPE_START_NS: Final = 1_767_625_200_000_000_000  # 10:00:00 on 2026-01-05
MAX_TIME_NS: Final = 4_102_444_800_000_000_000  # the start of 2100
NEVER: Final = 4_600_000_000_000_000_000  # later than any time, and still a machine word

# 2100 in New York. Exchange time can pass MAX_TIME_NS by itself, and a tape must be able to say so.
_LAST_YEAR_END_NS: Final = MAX_TIME_NS + 5 * HOUR

_TIME: Final = re.compile(
    r"(?:(\d{4}-\d\d-\d\d)[Tt ])?(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?"
    r" ?([Zz]|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)


def day_of(time_ns: int) -> date:
    """The New York date of an instant."""
    return datetime.fromtimestamp(time_ns // SECOND, NEW_YORK).date()


def at(day: date, hour: int = 0, minute: int = 0, second: int = 0, zone: tzinfo = NEW_YORK) -> int:
    """The instant at which a wall clock shows this time."""
    moment = datetime(day.year, day.month, day.day, hour, minute, second, tzinfo=zone)
    return int(moment.timestamp()) * SECOND


def next_midnight(time_ns: int) -> int:
    """When the New York day of an instant ends."""
    return at(day_of(time_ns) + timedelta(days=1))


def parse_time(text: str, same_day_ns: int = TAPE_START_NS) -> int:
    """Reads an ISO 8601 time, or a time of day on the date of `same_day_ns`, as nanoseconds.

    A time with no zone is in New York. Raises InputError for anything else.
    """
    time_ns = parse_instant(text, same_day_ns)
    if not 0 < time_ns < _LAST_YEAR_END_NS:
        raise InputError(f"{text!r} is outside the years 1970 to 2099")
    return time_ns


def parse_instant(text: str, same_day_ns: int) -> int:
    """Does as `parse_time`, but takes any year. The caller checks the range."""
    match = _TIME.fullmatch(text)
    if match is None:
        raise InputError(f"{text[:40]!r} is not a time such as 10:00:00.000250, or ISO 8601")
    day, hour, minute, second, fraction, zone = match.groups()
    try:
        whole_ns = at(
            date.fromisoformat(day) if day else day_of(same_day_ns),
            int(hour),
            int(minute),
            int(second or 0),
            _zone(zone) if zone else NEW_YORK,
        )
    except (ValueError, OverflowError) as error:
        raise InputError(f"{text!r} is not a time: {error}") from None
    return whole_ns + (int(fraction.ljust(9, "0")) if fraction else 0)


def parse_later_time(time: Any, now_ns: int) -> int:
    """Reads the time that a clock is to be set to: text as for `parse_time`, or nanoseconds.

    Raises InputError if it is before `now_ns`, which is 0 for a clock that has not started.
    """
    if isinstance(time, str):
        time_ns = parse_time(time, now_ns or TAPE_START_NS)
    elif isinstance(time, Integral) and 0 < int(time) < MAX_TIME_NS:
        time_ns = int(time)
    else:
        raise InputError(f"{time!r} is not a time: give text, or whole nanoseconds before 2100")
    if time_ns < now_ns:
        raise InputError(f"the clock cannot go back to {time}: it is {format_time(now_ns)}")
    return time_ns


def duration_ns(seconds: Any) -> int:
    """Converts seconds to nanoseconds. Raises InputError unless they are a number, 0 or more."""
    try:
        if 0 <= seconds < math.inf:
            whole_ns: int = round(seconds * SECOND)
            return whole_ns
    except (TypeError, ArithmeticError):
        pass
    raise InputError(f"{seconds!r} is not a number of seconds, 0 or more")


def _zone(suffix: str) -> tzinfo:
    return datetime.fromisoformat("2000-01-01T00:00" + suffix.upper()).tzinfo or NEW_YORK


class _Second:
    """The text of one whole second. Events come in time order, so the next mostly shares it."""

    def __init__(self, second: int) -> None:
        text = datetime.fromtimestamp(second, NEW_YORK).isoformat()
        self.second = second
        self.clock = text[:19]
        self.zone = text[19:]


_latest: Final = [_Second(0)]


def format_time(time_ns: int) -> str:
    """Writes an instant in New York time, as in 2026-01-05T10:00:00.000350000-05:00."""
    whole = _latest[0]
    if whole.second != time_ns // SECOND:
        whole = _latest[0] = _Second(time_ns // SECOND)
    return f"{whole.clock}.{str(SECOND + time_ns % SECOND)[1:]}{whole.zone}"
