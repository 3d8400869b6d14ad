"""Dates as tables and file names spell them. One that could be read two ways is refused."""

import re
from datetime import date
from typing import Final

from slackwater.errors import InputError

_MONTHS: Final = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_YEAR_FIRST: Final = re.compile(r"(\d{4})([-/.]?)(\d\d)\2(\d\d)|(\d{4})([-/.])(\d\d?)\6(\d\d?)")
_YEAR_LAST: Final = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|(?<!-)\d\d)")
_DAY_MONTH: Final = re.compile(r"(?P<d>\d\d?)[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4}|\d\d)")
_MONTH_DAY: Final = re.compile(r"(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d\d?)[-/, ]+(?P<y>\d{4}|\d\d)")
_MIDNIGHT: Final = re.compile(r"[t :]00?:00(:00(\.0+)?)?z?$|(?<=\d{8})\.0$")
_IN_NAME: Final = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")


class Dates:
    """Reads the dates of one file."""

    def __init__(self, order: str | None = None, expected: date | None = None) -> None:
        """`expected` settles 01/02/2018, if it is one of the two readings."""
        self._order = order
        self._expected = expected

    def parse(self, cell: str) -> date:
        text = _MIDNIGHT.sub("", cell.strip().lower())
        day = None
        if match := _YEAR_FIRST.fullmatch(text):
            year, _, month, number = (part for part in match.groups() if part is not None)
            day = _date(year, month, number)
        elif match := _YEAR_LAST.fullmatch(text):
            day = self._by_order(text, *match.groups())
        elif match := _DAY_MONTH.fullmatch(text) or _MONTH_DAY.fullmatch(text):
            months = [n for n, name in enumerate(_MONTHS, 1) if name.startswith(match["m"])]
            day = _date(match["y"], months[0], match["d"]) if months else None
        elif re.fullmatch(r"\d{5}(\.0+)?", text):
            raise InputError(
                f"{text!r} is ambiguous, as Excel and SAS count days from different dates:"
                " format the column as YYYY-MM-DD"
            )
        if day is None:
            raise InputError(f"{cell[:40]!r} is not a date from 1971 to 2098, such as 2018-01-04")
        return day

    def _by_order(self, text: str, first: str, mark: str, second: str, year: str) -> date | None:
        readings = {"mdy": _date(year, first, second), "dmy": _date(year, second, first)}
        if self._order:
            return readings[self._order]
        if mark == ".":
            return readings["dmy"]
        if readings["mdy"] == readings["dmy"]:
            return readings["mdy"]
        possible = [order for order, day in readings.items() if day]
        if len(possible) == 2:
            possible = [order for order, day in readings.items() if day == self._expected]
        if not possible:
            raise InputError(
                f"{text!r} is ambiguous: give --date-order mdy for {readings['mdy']},"
                f" or --date-order dmy for {readings['dmy']}"
            )
        self._order = possible[0]
        return readings[self._order]


def date_in_name(name: str) -> date | None:
    """The one date that a file's name holds."""
    days = {_date(year, month, day) for year, _, month, day in _IN_NAME.findall(name)} - {None}
    return days.pop() if len(days) == 1 else None


def _date(year: str, month: str | int, day: str) -> date | None:
    full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
    try:
        return date(full_year, int(month), int(day)) if 1970 < full_year < 2099 else None
    except ValueError:
        return None
