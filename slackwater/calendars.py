"""Trading calendars: the dates on which the market is shut, or closes early.

The setting `schedule` holds a calendar's dates as JSON, so a replay needs no library.
"""

from collections.abc import Mapping
from datetime import date, time, timedelta
from functools import cache, lru_cache
from typing import Annotated, Any, Final

import msgspec
from msgspec import Meta, Struct

from slackwater.errors import InputError, plain_words

EVERY_DAY: Final = ("us-equities", "always")
"""The schedules that have no calendar."""
NYSE: Final = "nyse"
OPEN: Final = time(9, 30)
CLOSE: Final = time(16)

# Fixed, so that a tape's events do not depend on the day on which it is run.
_FIRST_DAY: Final = date(2000, 1, 1)
_LAST_DAY: Final = date(2049, 12, 31)
_EARLIEST_CLOSE: Final = time(10, 30)  # the open's and the close's timetables must not overlap
_MAX_DATES: Final = 2_000
_SATURDAY: Final = 5


class Calendar(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """The market trades on each weekday from `first` to `last`, bar the `holidays`."""

    first: date
    last: date
    holidays: Annotated[frozenset[date], Meta(max_length=_MAX_DATES)] = frozenset()
    early_closes: Annotated[dict[date, time], Meta(max_length=_MAX_DATES)] = {}

    def __post_init__(self) -> None:
        if self.last < self.first:
            raise ValueError("`last` is before `first`")
        for close in self.early_closes.values():
            is_plain = not (close.tzinfo or close.second or close.microsecond)
            if not (is_plain and _EARLIEST_CLOSE <= close <= CLOSE):
                raise ValueError("an early close is a whole minute from 10:30:00 to 16:00:00")

    def covers(self, day: date) -> bool:
        return self.first <= day <= self.last

    def close_on(self, day: date) -> time | None:
        """Returns when the regular session ends, in New York, or None if the day has none."""
        if day.weekday() >= _SATURDAY or day in self.holidays or not self.covers(day):
            return None
        return self.early_closes.get(day, CLOSE)

    def text(self) -> str:
        """Returns the calendar as the setting holds it."""
        fields = msgspec.to_builtins(self, str_keys=True)
        fields["holidays"] = sorted(self.holidays)
        return msgspec.json.encode(fields, order="deterministic").decode()


@cache
def _nyse() -> Calendar:
    try:
        import exchange_calendars
    except ImportError:
        raise InputError(f"`{NYSE}` needs an extra: pip install 'slackwater[calendar]'") from None
    source = exchange_calendars.get_calendar("XNYS", start=_FIRST_DAY, end=_LAST_DAY)
    closes = {close.date(): close.time() for close in source.closes.dt.tz_convert(source.tz)}
    days = (_FIRST_DAY + timedelta(days) for days in range((_LAST_DAY - _FIRST_DAY).days + 1))
    holidays = frozenset(day for day in days if day.weekday() < _SATURDAY and day not in closes)
    early = {day: close for day, close in closes.items() if close != CLOSE}
    return Calendar(_FIRST_DAY, _LAST_DAY, holidays, early)


@lru_cache(maxsize=8)
def calendar_of(schedule: str) -> Calendar | None:
    """Returns the calendar that a schedule names or holds, or None if every day trades."""
    if schedule in EVERY_DAY:
        return None
    if schedule == NYSE:
        return _nyse()
    try:
        return _read(msgspec.json.decode(schedule.encode(errors="replace"), type=dict))
    except (msgspec.DecodeError, RecursionError):
        names = ", ".join(f"`{name}`" for name in (*EVERY_DAY, NYSE))
        raise InputError(f"it is {names} or a calendar, not {schedule[:40]!r}") from None


def _read(fields: Mapping[str, Any]) -> Calendar:
    try:
        return msgspec.convert(fields, Calendar)
    except msgspec.ValidationError as error:
        raise InputError(plain_words(error)) from None


def schedule_in_full(setting: object) -> str:
    """Returns the setting's stored form, given a name, or a calendar or its JSON."""
    calendar = _read(setting) if isinstance(setting, Mapping) else calendar_of(str(setting))
    return calendar.text() if calendar else str(setting)
