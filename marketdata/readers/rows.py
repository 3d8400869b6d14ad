"""Reads a table's ordinary rows where they lie in a block of bytes, with no string for a cell.

A row is plain if it has just the header's cells, in ASCII and with no quotation mark. A reader
takes the quick way only with cells whose meaning is beyond doubt, or that it has met before. It
leaves any other row to the tolerant code, which would give the same message for this one.
"""
# Compiled with mypyc.

import re
from typing import Final, final

from librt.strings import BytesWriter
from librt.vecs import vec
from mypy_extensions import i64, u8

from slackwater.records.names import is_equal
from slackwater.times import SECOND

PADDING: Final = b" " * 8  # goes before the lines, since a name is read as the word that ends it
BAD: Final = -1

_NEWLINE: Final = 0x0A
_QUOTE_MARK: Final = 0x22
_POINT: Final = 0x2E
_ZERO: Final = 0x30
_COLON: Final = 0x3A
_MAX_DIGITS: Final = 18
_POWERS_OF_TEN: Final = vec[i64]([10**power for power in range(_MAX_DIGITS + 1)])
_PACKED_DIGITS: Final = 15  # HHMMSS and nine decimals
_CLOCK: Final = re.compile(rb"(.*\d:)\d\d:\d\d(?:\.\d{1,9})?(| ?[A-Z]+|[+-]\d\d(?::?\d\d)?)")


@final
class Block:
    """Some `count` lines, each ended by a newline. They are split only if one is asked for."""

    def __init__(self, text: str) -> None:
        self.count: i64 = 0
        at: i64 = 0
        while at := text.find("\n", at) + 1:  # several times as quick as `str.count`
            self.count += 1
        self._text = text
        self._lines: list[str] = []

    def lines(self) -> list[str]:
        """Returns the lines, without their ends."""
        if not self._lines:
            self._lines = self._text.split("\n")[:-1]
        return self._lines

    def padded(self) -> bytes:
        """Returns the bytes, in which the first line begins at the length of `PADDING`."""
        return b"".join([PADDING, self._text.encode(errors="surrogatepass"), PADDING])


def scaled(data: bytes, start: i64, end: i64, decimals: i64) -> i64:
    """Returns digits, with at most so many after a point, as a whole number of the last place.

    Anything else is `BAD`, as is a number that might not fit a word.
    """
    number: i64 = 0
    point = end
    for at in range(start, end):
        byte: i64 = data[at]
        if _ZERO <= byte <= _ZERO + 9 and at - start < _MAX_DIGITS:
            number = 10 * number + byte - _ZERO
        elif byte == _POINT and decimals and point == end and end - start > 1:
            point = at
        else:
            return BAD
    places = decimals - max(i64(0), end - point - 1)
    if start == end or places < 0 or point - start + decimals > _MAX_DIGITS:
        return BAD
    return number * _POWERS_OF_TEN[places]


@final
class Row:
    """A position in a block of lines. Its cells may be read only while it `is_plain`."""

    def __init__(self, separator: str, width: i64) -> None:
        self.data = b""
        self.is_plain = False
        self._separator: i64 = ord(separator)
        self._width = width
        self._starts = vec[i64]([0] * (width + 1))  # of each cell, and last of the next line
        self._key = BytesWriter()

    def load(self, block: Block) -> None:
        """Moves to before a block's first line."""
        self.data = block.padded()
        self._starts[self._width] = len(PADDING)

    def next(self) -> bool:
        """Moves to the next line, which must exist, and returns whether it is plain."""
        data, starts, separator, width = self.data, self._starts, self._separator, self._width
        at = starts[0] = starts[width]
        cells: i64 = 1
        is_odd = False
        while True:
            byte: i64 = data[at]
            at += 1
            if byte == separator:
                if cells < width:
                    starts[cells] = at
                cells += 1
            elif not _QUOTE_MARK < byte < 0x7F:
                if byte == _NEWLINE:
                    break
                is_odd = is_odd or byte != 0x20
        starts[width] = at
        self.is_plain = cells == width and not is_odd
        return self.is_plain

    def start(self, column: i64) -> i64:
        return self._starts[column]

    def end(self, column: i64) -> i64:
        return self._starts[column + 1] - 1

    def cell(self, column: i64) -> bytes:
        return self.data[self.start(column) : self.end(column)]

    def holds(self, column: i64, text: bytes) -> bool:
        return is_equal(self.data, self.start(column), self.end(column), text)

    def number(self, column: i64, decimals: i64 = 0) -> i64:
        """Returns a cell as `scaled` does."""
        return scaled(self.data, self.start(column), self.end(column), decimals)

    def key(self, columns: vec[i64]) -> bytes:
        """Returns some cells as one text, to look up what they mean together."""
        key, data = self._key, self.data
        key.truncate(0)
        for column in columns:
            for at in range(self.start(column), self.end(column)):
                key.append(data[at])
            key.append(u8(_NEWLINE))
        return key.getvalue()


@final
class SameHour:
    """Reads a row's time if it differs from a remembered one only from the minutes on.

    `date` is the date's column, or -1.
    """

    def __init__(self, time: i64, date: i64) -> None:
        self._time = time
        self._date = date
        self._hour_ns: i64 = 0  # 0 while nothing is remembered
        self._is_packed = False
        self._day = self._head = self._zone = b""

    def read(self, row: Row) -> i64:
        """Returns the time in nanoseconds, or 0."""
        if not self._hour_ns or (self._date >= 0 and not row.holds(self._date, self._day)):
            return 0
        within_ns = self._within_hour(row)
        return i64(0) if within_ns == BAD else self._hour_ns + within_ns

    def remember(self, row: Row, time_ns: i64) -> None:
        """Remembers a row whose time has been parsed."""
        text = row.cell(self._time)
        match = _CLOCK.fullmatch(text)
        self._is_packed = len(text) == _PACKED_DIGITS and text.isdigit()
        self._hour_ns = 0
        if match is None and not self._is_packed:
            return
        self._head = text[:2] if match is None else match[1]
        self._zone = b"" if match is None else match[2]
        self._day = row.cell(self._date) if self._date >= 0 else b""
        within_ns = self._within_hour(row)
        if within_ns != BAD:
            self._hour_ns = time_ns - within_ns

    def _within_hour(self, row: Row) -> i64:
        data, start, end = row.data, row.start(self._time), row.end(self._time)
        at, zone_at = start + len(self._head), end - len(self._zone)
        if zone_at - at < 5 or not is_equal(data, start, at, self._head):
            return BAD
        minute = scaled(data, at, at + 2, 0)
        if self._is_packed:
            second_ns = scaled(data, at + 2, end, 0) if end - start == _PACKED_DIGITS else i64(BAD)
        elif data[at + 2] != _COLON or not is_equal(data, zone_at, end, self._zone):
            return BAD
        elif zone_at == at + 5 or (zone_at > at + 6 and data[at + 5] == _POINT):
            is_whole = scaled(data, at + 3, at + 5, 0) != BAD
            second_ns = scaled(data, at + 3, zone_at, 9) if is_whole else i64(BAD)
        else:
            return BAD
        if not (0 <= minute < 60 and 0 <= second_ns < 60 * SECOND):
            return BAD
        return minute * 60 * SECOND + second_ns
