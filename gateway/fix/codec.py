"""FIX bytes: cutting a stream into messages, and the text of fields, numbers and times.

A message ends where its BodyLength says, whatever it holds. The result does not depend on how the
stream was cut. Text is Latin-1, one character a byte, so what a member sends comes back unchanged.
A function that takes `data`, `start` and `end` reads `data[start:end]` where it lies.
"""
# Compiled with mypyc.

from datetime import date
from time import gmtime, strftime
from typing import Final, final

from librt.strings import (
    BytesWriter,
    read_i64_le,
    read_u16_le,
    read_u32_le,
    write_u16_le,
    write_u32_le,
)
from librt.vecs import vec
from mypy_extensions import i64, u8

from slackwater.records.names import is_equal
from slackwater.times import SECOND

BEGIN_STRING: Final = "FIX.4.2"
OPENING: Final = b"8=FIX.4.2\x019="  # BodyLength's value follows
SOH: Final = "\x01"
SEPARATOR: Final = 1  # as a byte
TRAILER_BYTES: Final = 7
MAX_BODY_BYTES: Final = 65_536
MAX_DIGITS: Final = 18  # of an integer, which then fits a machine word

_START: Final = b"8=FIX"
_LONGEST_OPENING: Final = 40  # BeginString and BodyLength, with room for leading zeros
_CONTROLS: Final = dict.fromkeys(range(32), "?")
_SECOND_BYTES: Final = 17  # of a UTCTimestamp, before its decimals
_PRICE_DECIMALS: Final = 6
_DOLLAR: Final = 1_000_000
_FOUR_DIGITS: Final = b"".join([b"%04d" % number for number in range(10_000)])
_POWERS_OF_TEN: Final = vec[i64]([10**exponent for exponent in range(10)])
_EVEN_BYTES: Final[i64] = 0x00FF_00FF_00FF_00FF
_SPACE: Final = 32
_MINUS: Final = 45
_POINT: Final = 46
_ZERO: Final = 48
_NINE: Final = 57
_EQUALS: Final = 61
_QUESTION_MARK: Final = 63
_EPOCH_DAY: Final = date(1970, 1, 1).toordinal()


class MessageTooLong(Exception):
    """A BodyLength is over the limit, so the stream cannot go on."""


@final
class Framer:
    """Cuts a byte stream into messages. It holds at most one message beyond what was last fed.

    The current message lies in `data` from `start` to `end`, where its CheckSum field begins.
    Garbled messages are skipped, and counted in `garbled`. `garbled_for` says why the last was.
    """

    def __init__(self) -> None:
        self.data = b""
        self.is_ascii = True  # all of `data`
        self.start: i64 = 0
        self.end: i64 = 0
        self.garbled = 0
        self.garbled_for = ""
        self._is_skipping = False  # the bytes up to the next start have been counted
        self._at: i64 = 0

    def feed(self, data: bytes) -> None:
        """Adds bytes that were received. There is then no current message."""
        self.data = self.data[self._at :] + data
        self.is_ascii = self.data.isascii()
        self._at = 0

    def next(self) -> bool:
        """Moves to the next valid message. False if there is none yet."""
        data = self.data
        size: i64 = len(data)
        while self._find_start():
            start = self._at
            body, length = self._read_opening()
            end = body + length
            if body == 0 or (body > 0 and size < end + TRAILER_BYTES):
                return False
            if body < 0 or not _has_at(data, end - 1, b"\x0110=") or data[end + 6] != SEPARATOR:
                self._at, self._is_skipping = start + 1, True
                self.garbled_for = "BodyLength (9) is missing or wrong"
            else:
                self._at = end + TRAILER_BYTES
                if read_whole_number(data, end + 3, end + 6) == checksum(data, start, end):
                    self.start, self.end = start, end
                    return True
                self.garbled_for = "CheckSum (10) is wrong"
            self.garbled += 1
        return False

    def _find_start(self) -> bool:
        data, at = self.data, self._at
        start = at if _has_at(data, at, OPENING) else data.find(_START, at)
        found = start >= 0
        if not found:
            start = max(at, len(data) - len(_START) + 1)
        if start > at and not self._is_skipping and data[at:start].strip():
            self.garbled += 1
            self.garbled_for, self._is_skipping = "it does not start with 8=FIX", True
        if found:
            self._is_skipping = False
        self._at = start
        return found

    def _read_opening(self) -> tuple[i64, i64]:
        """Returns where the body starts (0: more bytes are needed; -1: garbled), and its length."""
        data = self.data
        size: i64 = len(data)
        if _has_at(data, self._at, OPENING):
            at = digits_at = self._at + len(OPENING)
            while at < digits_at + 6 and at < size and _is_digit(data[at]):
                at += 1
            if digits_at < at < size and data[at] == SEPARATOR:
                return at + 1, _within_limit(read_whole_number(data, digits_at, at))
        return self._read_unusual_opening()

    def _read_unusual_opening(self) -> tuple[i64, i64]:
        opening = self.data[self._at : self._at + _LONGEST_OPENING]
        first = opening.find(b"\x01")
        second = opening.find(b"\x01", first + 1)
        if second < 0:
            return (0 if len(opening) < _LONGEST_OPENING else -1), 0
        digits = opening[first + 3 : second]
        if opening[first + 1 : first + 3] != b"9=" or not digits.isdigit():
            return -1, 0
        if opening.find(b"=", 2, first) >= 0:
            return -1, 0
        return self._at + second + 1, _within_limit(int(digits))


def _within_limit(length: int) -> i64:
    if length > MAX_BODY_BYTES:
        raise MessageTooLong(f"BodyLength {length} is over the limit of {MAX_BODY_BYTES}")
    return length


def _has_at(data: bytes, at: i64, expected: bytes) -> bool:
    end = at + len(expected)
    return end <= len(data) and is_equal(data, at, end, expected)


def checksum(data: bytes, start: i64, end: i64) -> i64:
    """Returns the CheckSum of some bytes. A word is added in four lanes."""
    lanes: i64 = 0
    while start + 8 <= end:
        word = read_i64_le(data, start)
        lanes = (lanes + (word & _EVEN_BYTES) + (word >> 8 & _EVEN_BYTES)) & _EVEN_BYTES
        start += 8
    total = lanes + (lanes >> 16) + (lanes >> 32) + (lanes >> 48)
    while start < end:
        byte: i64 = data[start]
        total += byte
        start += 1
    return total & 255


def frame(body: str) -> bytes:
    """Returns a whole message, given its fields from MsgType on, each ended by its separator."""
    message = OPENING + f"{len(body)}\x01{body}".encode("latin-1")
    return message + b"10=%03d\x01" % checksum(message, 0, len(message))


@final
class FieldWriter:
    """Builds a run of fields in `out`, with no object for any one of them.

    A text has `?` for each control character, and an empty one gives no field.
    """

    def __init__(self) -> None:
        self.out = BytesWriter()

    def take(self) -> bytes:
        """Returns the fields, each ended by its separator, and starts afresh."""
        fields = self.out.getvalue()
        self.out.truncate(0)
        return fields

    def add_fields(self, fields: bytes) -> None:
        """Appends whole fields."""
        if len(fields):
            self.out.write(fields)

    def add(self, tag: i64, text: bytes) -> None:
        """Appends a text."""
        self.add_part(tag, text, 0, len(text))

    def add_part(self, tag: i64, data: bytes, start: i64, end: i64) -> None:
        """Appends the text in `data[start:end]`."""
        if start < end:
            out = self.out
            self.begin(tag)
            while start < end:
                byte: i64 = data[start]
                out.append(u8(byte if byte >= _SPACE else i64(_QUESTION_MARK)))
                start += 1
            out.append(SEPARATOR)

    def add_character(self, tag: i64, code: i64) -> None:
        """Appends one character, given its code."""
        self.begin(tag)
        self.out.append(u8(code))
        self.out.append(SEPARATOR)

    def add_number(self, tag: i64, number: i64) -> None:
        """Appends an integer."""
        self.begin(tag)
        write_digits(self.out, self._sign(number), 1)
        self.out.append(SEPARATOR)

    def add_price(self, tag: i64, price: i64) -> None:
        """Appends a price as `format_price` writes it."""
        self.begin(tag)
        price = self._sign(price)
        fraction, decimals = price % _DOLLAR, i64(_PRICE_DECIMALS)
        while decimals > 2 and not fraction % 100:
            fraction //= 100
            decimals -= 2
        if decimals > 2 and not fraction % 10:
            fraction //= 10
            decimals -= 1
        write_digits(self.out, price // _DOLLAR, 1)
        self.out.append(_POINT)
        write_digits(self.out, fraction, decimals)
        self.out.append(SEPARATOR)

    def begin(self, tag: i64) -> None:
        """Appends a field up to its value, which the caller writes to `out` and ends."""
        out = self.out
        if 10 <= tag < 100:
            write_u16_le(out, read_u16_le(_FOUR_DIGITS, 4 * tag + 2))
        else:
            write_digits(out, tag, 1)
        out.append(_EQUALS)

    def _sign(self, number: i64) -> i64:
        """Appends the minus of a negative number. Returns what is left to write."""
        if number >= 0:
            return number
        self.out.append(_MINUS)
        return -number


def write_digits(out: BytesWriter, number: i64, least: i64) -> None:
    """Appends a number that is not negative, with zeros in front up to `least` digits."""
    if number >= 1_000 or least >= 4:
        if number >= 10_000 or least > 4:
            write_digits(out, number // 10_000, least - 4)
            number %= 10_000
        write_u32_le(out, read_u32_le(_FOUR_DIGITS, 4 * number))
    elif number >= 10 or least >= 2:
        if number >= 100 or least == 3:
            out.append(_FOUR_DIGITS[4 * number + 1])
        write_u16_le(out, read_u16_le(_FOUR_DIGITS, 4 * number + 2))
    else:
        out.append(u8(_ZERO + number))


def field(tag: int, text: str) -> str:
    """Returns a field, with `?` for each control character. An empty value gives no field."""
    return f"{tag}={text.translate(_CONTROLS)}\x01" if text else ""


def from_unicode(text: str) -> str:
    """Converts text from elsewhere in the exchange to its UTF-8 bytes, one character a byte."""
    return text if text.isascii() else text.encode(errors="replace").decode("latin-1")


def is_digits(text: str) -> bool:
    """Whether the text is one or more of 0 to 9."""
    return text.isascii() and text.isdigit()


def _is_digit(byte: i64) -> bool:
    return _ZERO <= byte <= _NINE


def read_whole_number(data: bytes, start: i64, end: i64) -> i64:
    """Returns the value of 1 to `MAX_DIGITS` digits, or -1 for any other text."""
    if not 0 < end - start <= MAX_DIGITS:
        return -1
    number: i64 = 0
    while start < end:
        byte: i64 = data[start]
        if not _is_digit(byte):
            return -1
        number = 10 * number + (byte - _ZERO)
        start += 1
    return number


def whole_number(text: str) -> i64:
    """Does as `read_whole_number`, given the text."""
    return read_whole_number(text.encode("latin-1"), 0, len(text))


def read_decimals(data: bytes, point: i64, end: i64, most: i64) -> i64:
    """Reads a point and 1 to `most` digits, or nothing at all, in units of the last of `most`.

    Returns -1 for any other text.
    """
    if point == end:
        return 0
    count = end - point - 1
    fraction = read_whole_number(data, point + 1, end)
    if data[point] != _POINT or count > most or fraction < 0:
        return -1
    return fraction * _POWERS_OF_TEN[most - count]


def is_number(data: bytes, start: i64, end: i64, max_points: i64) -> bool:
    """Whether a text is digits, with an optional minus and at most `max_points` points."""
    has_digit = False
    for at in range(start, end):
        byte: i64 = data[at]
        if _is_digit(byte):
            has_digit = True
        elif byte == _POINT:
            max_points -= 1
        elif byte != _MINUS or at != start:
            return False
    return has_digit and max_points >= 0


@final
class TimestampFormatter:
    """Writes UTCTimestamps with 3, 6 or 9 decimals. It is quickest within one second."""

    def __init__(self, decimals: int = 3) -> None:
        self.size: i64 = _SECOND_BYTES + 1 + decimals  # in bytes
        self._decimals: i64 = decimals
        self._unit_ns: i64 = SECOND // 10**decimals
        self._second_ns: i64 = 0
        self._second = b"19700101-00:00:00."

    def add(self, fields: FieldWriter, tag: i64, time_ns: i64) -> None:
        """Appends a time as a field."""
        fields.begin(tag)
        self._write(fields.out, time_ns)
        fields.out.append(SEPARATOR)

    def format(self, time_ns: i64) -> str:
        """Returns a time in the form 20260105-15:00:00.000."""
        out = BytesWriter()
        self._write(out, time_ns)
        return out.getvalue().decode()

    def _write(self, out: BytesWriter, time_ns: i64) -> None:
        if not 0 <= time_ns - self._second_ns < SECOND:
            self._second_ns = time_ns - time_ns % SECOND
            self._second = strftime("%Y%m%d-%H:%M:%S.", gmtime(time_ns // SECOND)).encode()
        out.write(self._second)
        write_digits(out, (time_ns - self._second_ns) // self._unit_ns, self._decimals)


@final
class TimestampReader:
    """Reads UTCTimestamps, with up to nine decimals. It is quickest within one second."""

    def __init__(self) -> None:
        self.time_ns = 0
        self._second_ns = 0
        self._second = b"19700101-00:00:00"

    def read(self, data: bytes, start: i64, end: i64) -> bool:
        """Sets `time_ns`, or returns False if the text is no UTCTimestamp."""
        point = start + _SECOND_BYTES
        if point > end:
            return False
        if not is_equal(data, start, point, self._second):
            second = _parse_second(data[start:point].decode("latin-1"))
            if second is None:
                return False
            self._second, self._second_ns = data[start:point], second * SECOND
        fraction_ns: int = read_decimals(data, point, end, 9)
        self.time_ns = self._second_ns + fraction_ns
        return fraction_ns >= 0


def parse_timestamp(text: str) -> int | None:
    """Reads a UTCTimestamp as nanoseconds. None if it is not one."""
    reader = TimestampReader()
    return reader.time_ns if reader.read(text.encode("latin-1"), 0, len(text)) else None


def _parse_second(text: str) -> int | None:
    if text[8::3] != "-::":
        return None
    if not is_digits(text[:8] + text[9:11] + text[12:14] + text[15:]):
        return None
    hour, minute, second = int(text[9:11]), int(text[12:14]), int(text[15:])
    try:
        day = date(int(text[:4]), int(text[4:6]), int(text[6:8])).toordinal() - _EPOCH_DAY
    except ValueError:
        return None
    if hour > 23 or minute > 59 or second > 60:
        return None
    return ((day * 24 + hour) * 60 + minute) * 60 + second
