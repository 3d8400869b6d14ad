"""Times as tables spell them, read as text so that no digit is lost. Past nine decimals is cut."""
# Compiled with mypyc.

import re
from datetime import UTC, date, datetime, tzinfo
from typing import Final

from slackwater.errors import InputError
from slackwater.marketdata.readers.dates import Dates
from slackwater.marketdata.readers.numbers import MAX_CACHED
from slackwater.times import MAX_TIME_NS, SECOND, at

_CLOCK: Final = re.compile(
    r"(?:(.{6,24}?)(?:,? +|[TD:]))??(\d\d?):(\d\d):(\d\d)(?:[.,](\d{1,18}))?"
    r" ?([AP]M)? ?(Z|UTC|GMT|E[SD]T|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_DIGITS: Final = re.compile(r"(\d{1,19})(?:[.,](\d{1,18}))?", re.ASCII)
_AROUND_FRACTION: Final = re.compile(r"(.*:\d\d[.,])\d+(.*)", re.ASCII)
_NAMED_ZONES: Final = {"Z": "+00", "UTC": "+00", "GMT": "+00", "EST": "-05", "EDT": "-04"}
_SCALES: Final = [10 ** (9 - digits) for digits in range(10)]


def fraction_ns(digits: str) -> int:
    """The digits after a second's decimal mark."""
    if len(digits) > 9:
        return int(digits[:9])
    return int(digits) * _SCALES[len(digits)] if digits else 0


class SameSecond:
    """Reads a time that differs from the one before only in its fraction, as most do."""

    def __init__(self) -> None:
        self.second_ns = 0
        self._head = "\n"
        self._tail = ""

    def read(self, text: str) -> int:
        """0 if the text is not in that second."""
        if not text.startswith(self._head) or not text.endswith(self._tail):
            return 0
        digits = text[len(self._head) : len(text) - len(self._tail)]
        if len(digits) > 9 or not digits.isdigit() or not digits.isascii():
            return 0
        return self.second_ns + fraction_ns(digits)

    def remember(self, text: str, time_ns: int) -> None:
        match = _AROUND_FRACTION.fullmatch(text)
        self._head = match[1] if match else "\n"
        self._tail = match[2] if match else ""
        self.second_ns = time_ns - time_ns % SECOND


class Stamps:
    """Reads the times of one file. `day` and `zone` are for those that name none."""

    def __init__(self, day: date | None, zone: tzinfo, date_order: str | None) -> None:
        self._day = day
        self._zone = zone
        self.dates = Dates(date_order, day)
        self._hours: dict[tuple[str, int, str], int] = {}
        self._latest = SameSecond()
        self._latest_date = ""

    def parse(self, cell: str, day: str = "") -> int:
        """The instant that a time, and the row's date if it has one, stand for."""
        if len(cell) == 15 and cell.isdigit() and cell.isascii():
            return self._packed(cell, day)
        time_ns = self._latest.read(cell) if day == self._latest_date else 0
        if not time_ns:
            time_ns = self._parse(cell.strip().upper(), day)
            self._latest.remember(cell, time_ns)
            self._latest_date = day
        return time_ns

    def after_midnight(self, seconds: int) -> int:
        """The instant at which the clock shows so many seconds on the file's date."""
        return self._instant("", seconds // 3600, seconds // 60 % 60, seconds % 60, "")

    def _parse(self, text: str, day: str) -> int:
        if match := _CLOCK.fullmatch(text):
            own_day, hours, minutes, seconds, fraction, half, zone = match.groups("")
            hour = int(hours)
            if half and hour <= 12:
                hour = hour % 12 + (12 if half == "PM" else 0)
            whole_ns = self._instant(own_day or day, hour, int(minutes), int(seconds), zone)
            return whole_ns + fraction_ns(fraction)
        if match := _DIGITS.fullmatch(text):
            return self._number(text, match[1], match[2] or "", day)
        if re.fullmatch(r"\d\d:\d\d[.,]\d|.*\b\d\d?:\d\d( [AP]M)?|[\d.,]+E\+?\d+", text):
            raise InputError(f"{text[:40]!r} has lost digits, as in a spreadsheet: export again")
        raise InputError(f"{text[:40]!r} is not a time such as 09:30:00.000250, or ISO 8601")

    def _number(self, text: str, whole: str, fraction: str, day: str) -> int:
        """Told apart by length: since 1970 in s, ms, us or ns; or HHMMSS and 3, 6 or 9 decimals."""
        if len(whole) in (10, 13, 16, 19):
            time_ns = fraction_ns((whole + fraction)[10:]) + int(whole[:10]) * SECOND
            if SECOND * SECOND <= time_ns < MAX_TIME_NS:
                return time_ns
        elif len(whole) == 6 or (len(whole) in (8, 9, 11, 12, 14, 15) and not int(fraction or 0)):
            return self._packed(whole.zfill(len(whole) + -len(whole) % 3) + fraction, day)
        raise InputError(f"{text!r} is ambiguous as a time: write it as HH:MM:SS.fff")

    def _packed(self, digits: str, day: str) -> int:
        clock = int(digits[:6])
        whole_ns = self._instant(day, clock // 10_000, clock // 100 % 100, clock % 100, "")
        return whole_ns + fraction_ns(digits[6:])

    def _instant(self, day: str, hour: int, minute: int, second: int, zone: str) -> int:
        if hour > 23 or minute > 59 or second > 59:
            raise InputError(f"{hour:02}:{minute:02}:{second:02} is not a time of day")
        hour_ns = self._hours.get((day, hour, zone))
        if hour_ns is None:
            if len(self._hours) >= MAX_CACHED:
                self._hours.clear()
            hour_ns = at(self._date(day), hour, zone=_offset(zone) if zone else self._zone)
            self._hours[day, hour, zone] = hour_ns
        return hour_ns + (minute * 60 + second) * SECOND

    def _date(self, text: str) -> date:
        if text:
            return self.dates.parse(text)
        if self._day is None:
            raise InputError("neither the row nor the file's name has a date: give --date")
        return self._day


def _offset(zone: str) -> tzinfo:
    try:
        moment = datetime.fromisoformat("2000-01-01T00:00" + _NAMED_ZONES.get(zone, zone))
    except ValueError:
        raise InputError(f"{zone!r} is not an offset from UTC") from None
    return moment.tzinfo or UTC
