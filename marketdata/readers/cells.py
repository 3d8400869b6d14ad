"""Parses the cells of a table: numbers, dates and times, in the formats that people save.

Everything is read as text, so that no digit is lost, though a time's decimals past nine are cut. A
cell that could be read two ways is an InputError.
"""
# Compiled with mypyc.

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, date, datetime, tzinfo
from decimal import Decimal
from typing import Final

from slackwater.errors import InputError
from slackwater.messages import MAX_SYMBOL_LENGTH
from slackwater.prices import DOLLAR, MAX_PRICE
from slackwater.textfile import check_decoded
from slackwater.times import MAX_TIME_NS, SECOND, at

MAX_CACHED: Final = 20_000  # when full, a cache is emptied
MAX_CACHED_LENGTH: Final = 64  # a longer text is parsed each time

_SYMBOL: Final = re.compile(r"[A-Za-z0-9][!-~]*")
_MISSING: Final = frozenset(("", ".", "NA", "N/A", "NAN", "NULL", "NONE"))
_PLAIN: Final = re.compile(r"[+-]?(\d{1,30}(\.\d{0,30})?|\.\d{1,30})([Ee][+-]?\d\d?)?", re.ASCII)
_GROUPED: Final = re.compile(
    r"([+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", re.ASCII
)
_FRACTION: Final = re.compile(r"[+-]?[\d., ]*\d([.,])\d+", re.ASCII)
_FLOAT_NOISE: Final = Decimal("0.0001")  # of a millionth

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

_CLOCK: Final = re.compile(
    r"(?:(.{6,24}?)(?:,? +|[TD:]))??(\d\d?):(\d\d):(\d\d)(?:[.,](\d{1,18}))?"
    r" ?([AP]M)? ?(Z|UTC|GMT|E[SD]T|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_DIGITS: Final = re.compile(r"(\d{1,19})(?:[.,](\d{1,18}))?", re.ASCII)
_AROUND_FRACTION: Final = re.compile(r"(.*:\d\d[.,])\d+(.*)", re.ASCII)
_NAMED_ZONES: Final = {"Z": "+00", "UTC": "+00", "GMT": "+00", "EST": "-05", "EDT": "-04"}
_TIMEDELTA: Final = re.compile(r"0 DAYS?,? +")
_SCALES: Final = [10 ** (9 - digits) for digits in range(10)]


def is_missing(cell: str) -> bool:
    """True if a cell is empty, or holds what R, pandas, SAS or SQL write for an empty one."""
    return cell.strip().upper() in _MISSING


def tidy_symbol(text: str) -> str:
    """Checks a symbol, and joins its suffix by a dot however the file sets it off: BRK.B."""
    symbol = ".".join(text.split())
    has_tab = any("\t" in part.strip() for part in text.split(" "))  # two cells run together
    has_stray_dot = symbol.endswith(".") or ".." in symbol
    if has_tab or has_stray_dot or not _SYMBOL.fullmatch(symbol) or len(symbol) > MAX_SYMBOL_LENGTH:
        check_decoded(symbol)
        raise InputError(f"{text[:40]!r} is not a symbol")
    return symbol.upper() if symbol.islower() else symbol


def decimal_marks(cells: Iterable[str]) -> str:
    """Returns the decimal marks that these cells show beyond doubt: neither, `.`, `,` or both."""
    marks = set()
    for cell in cells:
        text = _tidy_number(cell)
        if fraction := _FRACTION.fullmatch(text):
            grouped = _GROUPED.fullmatch(text)
            if grouped is None or grouped[3]:
                marks.add(fraction[1])
    return "".join(sorted(marks))


class NumberParser:
    """Reads the numbers of one file, given the decimal marks that it uses."""

    def __init__(self, marks: str) -> None:
        self.marks = marks
        self._prices: dict[str, int] = {}

    def price(self, cell: str) -> int:
        """Parses dollars as millionths. A float's noise, as in 9.9899999999999, is rounded off."""
        price = self._prices.get(cell)
        if price is None:
            exact = self.decimal(cell) * DOLLAR
            price = round(exact)
            if abs(exact - price) > _FLOAT_NOISE:
                raise InputError(f"{cell!r} is finer than a millionth of a dollar")
            if not 0 <= price <= MAX_PRICE:
                raise InputError(f"{cell!r} is not a price from 0 to ${MAX_PRICE // DOLLAR:,}")
            if len(self._prices) >= MAX_CACHED:
                self._prices.clear()
            if len(cell) <= MAX_CACHED_LENGTH:
                self._prices[cell] = price
        return price

    def integer(self, cell: str) -> int:
        if len(cell) < 21 and cell.isdigit() and cell.isascii():
            return int(cell)
        if cell == "-1":
            return -1
        number = self.decimal(cell)
        if number != number.to_integral_value():
            raise InputError(f"{cell!r} is not a whole number")
        return int(number)

    def size(self, cell: str) -> int:
        size = self.integer(cell)
        if size < 0:
            raise InputError(f"{cell!r} is a negative size")
        return size

    def identifier(self, cell: str) -> str:
        """Parses a whole number of which every digit matters, such as an order id."""
        if "E+" in cell or "e+" in cell:
            raise InputError(f"{cell[:40]!r} may have lost digits in a spreadsheet: export again")
        text = str(self.integer(cell))
        if len(text) > 20:
            raise InputError(f"{cell!r} is too long for an id")
        return text

    def decimal(self, cell: str) -> Decimal:
        text = _tidy_number(cell)
        grouped = _GROUPED.fullmatch(text)
        if grouped is not None and self._is_grouping(text, grouped[2], grouped[3]):
            text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}"
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            raise InputError(f"{cell[:40]!r} is not a number" if text else "the cell is empty")
        return Decimal(text)

    def _is_grouping(self, text: str, mark: str, fraction: str | None) -> bool:
        """Whether the mark in 1,234 or 1.234 sets off thousands."""
        if fraction or mark not in ".," or text.count(mark) > 1:
            return True
        if len(self.marks) == 1:
            return mark != self.marks
        if mark == "." and not self.marks:
            return False
        raise InputError(
            f"{text!r} is ambiguous, as {mark!r} may mark decimals or thousands:"
            " save the file without thousands separators, and with decimal points"
        )


def _tidy_number(cell: str) -> str:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return text.strip().removeprefix("$")


class DateParser:
    """Reads the dates of one file."""

    def __init__(self, order: str | None = None, expected: date | None = None) -> None:
        """`expected` decides how to read 01/02/2018, if it is one of the two readings."""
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
    """Returns the date in a file's name, or None unless it holds exactly one."""
    days = {_date(year, month, day) for year, _, month, day in _IN_NAME.findall(name)} - {None}
    return days.pop() if len(days) == 1 else None


def _date(year: str, month: str | int, day: str) -> date | None:
    full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
    try:
        return date(full_year, int(month), int(day)) if 1970 < full_year < 2099 else None
    except ValueError:
        return None


def fraction_ns(digits: str) -> int:
    """Converts the digits after a second's decimal mark to nanoseconds."""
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
        """Returns the time in nanoseconds, or 0 if it is not in the remembered second."""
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


class TimeParser:
    """Reads the times of one file. `day` and `zone` are for those that name none."""

    def __init__(self, day: date | None, zone: tzinfo, date_order: str | None) -> None:
        self.digits: str | None = None  # `hhmmss` or `since-midnight`, once that is known
        self.zoneless_hours: set[int] = set()  # the hours of the times that named no zone
        self._day = day
        self._zone = zone
        self.dates = DateParser(date_order, day)
        self._hours: dict[tuple[str, int, str], int] = {}
        self._latest = SameSecond()
        self._latest_date = ""

    def parse(self, cell: str, day: str = "") -> int:
        """Parses a time, with the row's date if it has one, as nanoseconds since the epoch."""
        if len(cell) == 15 and cell.isdigit() and cell.isascii():
            return self._packed(cell, day)
        time_ns = self._latest.read(cell) if day == self._latest_date else 0
        if not time_ns:
            time_ns = self._parse(cell.strip().upper(), day)
            self._latest.remember(cell, time_ns)
            self._latest_date = day
        return time_ns

    def learn_digits(self, cells: list[str]) -> None:
        """Settles how to read times that are all digits, if one of these has only one reading."""
        for cell in cells:
            match = _DIGITS.fullmatch(cell.strip())
            if match and self.digits is None:
                packed, counted = _readings(match[1], match[2] or "")
                if (packed < 0) != (counted < 0):
                    self.digits = "hhmmss" if counted < 0 else "since-midnight"

    def after_midnight(self, seconds: int) -> int:
        """Returns the instant at which the clock shows so many seconds on the file's date."""
        return self._instant("", seconds // 3600, seconds // 60 % 60, seconds % 60, "")

    def _parse(self, text: str, day: str) -> int:
        if match := _CLOCK.fullmatch(_TIMEDELTA.sub("", text)):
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
        """Parses a time that is all digits, whose format is told by its length.

        It is Unix time or the time since midnight, in s, ms, us or ns, or else HHMMSS with 3, 6 or
        9 decimals.
        """
        if len(whole) in (10, 13, 16, 19):
            time_ns = fraction_ns((whole + fraction)[10:]) + int(whole[:10]) * SECOND
            if SECOND * SECOND <= time_ns < MAX_TIME_NS:
                return time_ns
        packed, counted = _readings(whole, fraction)
        if self.digits is None and min(packed, counted) >= 0:
            raise InputError(
                f"{text!r} is ambiguous: give --time-digits hhmmss for {_clock(packed)},"
                f" or --time-digits since-midnight for {_clock(counted)}"
            )
        self.learn_digits([text])
        since_ns = counted if self.digits == "since-midnight" else packed
        if since_ns < 0:
            read_as = f"in {self.digits} digits" if self.digits else "of day"
            raise InputError(f"{text!r} is not a time {read_as}: write it as HH:MM:SS.fff")
        seconds = since_ns // SECOND
        whole_ns = self._instant(day, seconds // 3600, seconds // 60 % 60, seconds % 60, "")
        return whole_ns + since_ns % SECOND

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
            if not zone:
                self.zoneless_hours.add(hour)
            if len(day) <= MAX_CACHED_LENGTH:
                self._hours[day, hour, zone] = hour_ns
        return hour_ns + (minute * 60 + second) * SECOND

    def _date(self, text: str) -> date:
        if text:
            return self.dates.parse(text)
        if self._day is None:
            raise InputError("neither the row nor the file's name has a date: give --date")
        return self._day


def _readings(whole: str, fraction: str) -> tuple[int, int]:
    """Returns digits as nanoseconds after midnight: read as HHMMSS, and as a count. -1 is neither.

    HHMMSS may have lost its leading zero, and then has as many digits as a count in market hours.
    """
    length = len(whole)
    if length not in (5, 6) and (length not in (8, 9, 11, 12, 14, 15) or int(fraction or 0)):
        return -1, -1
    padded = whole.zfill(length + -length % 3)
    hour, minute, second = int(padded[:2]), int(padded[2:4]), int(padded[4:6])
    rest_ns = fraction_ns(padded[6:] + fraction)
    is_clock = hour < 24 and minute < 60 and second < 60
    is_count = length % 3 == 2 and int(whole[:5]) < 86_400
    return (
        (hour * 3600 + minute * 60 + second) * SECOND + rest_ns if is_clock else -1,
        int(whole[:5]) * SECOND + rest_ns if is_count else -1,
    )


def _clock(since_midnight_ns: int) -> str:
    seconds = since_midnight_ns // SECOND
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return clock + f".{since_midnight_ns % SECOND:09}".rstrip("0").rstrip(".")


def _offset(zone: str) -> tzinfo:
    try:
        moment = datetime.fromisoformat("2000-01-01T00:00" + _NAMED_ZONES.get(zone, zone))
    except ValueError:
        raise InputError(f"{zone!r} is not an offset from UTC") from None
    return moment.tzinfo or UTC
