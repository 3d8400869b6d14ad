"""FIX bytes: cutting a stream into messages, framing ours, and the text of times.

A message ends where its BodyLength says, whatever it holds. The result does not depend on how the
stream was cut. Text is Latin-1, one character a byte, so what a member sends comes back unchanged.
"""
# Compiled with mypyc.

from datetime import date
from time import gmtime, strftime
from typing import Final, final

from librt.strings import StringWriter, read_i64_le
from mypy_extensions import i32, i64

from slackwater.prices import CENT, DOLLAR, format_price
from slackwater.times import SECOND

BEGIN_STRING: Final = "FIX.4.2"
SOH: Final = "\x01"
MAX_BODY_BYTES: Final = 65_536
MAX_DIGITS: Final = 18  # of an integer, which then fits a machine word

_BEGIN_FIELD: Final = f"8={BEGIN_STRING}\x01"
_START: Final = b"8=FIX"
_USUAL_START: Final = f"{_BEGIN_FIELD}9=".encode()
_LONGEST_OPENING: Final = 40  # BeginString and BodyLength, with room for leading zeros
_TRAILER_BYTES: Final = 7
_CHECKSUMS: Final = tuple(b"10=%03d\x01" % total for total in range(256))
_CONTROLS: Final = dict.fromkeys(range(32), "?")
_MAX_SECONDS: Final = 256  # remembered once read; when full, all are forgotten
_TAG_TEXTS: Final = [f"{tag}=" for tag in range(1_000)]
_EVEN_BYTES: Final[i64] = 0x00FF_00FF_00FF_00FF
_SEPARATOR: Final = 1
_SPACE: Final = 32
_MINUS: Final = 45
_POINT: Final = 46
_ZERO: Final = 48
_NINE: Final = 57
_EPOCH_DAY: Final = date(1970, 1, 1).toordinal()


class MessageTooLong(Exception):
    """A BodyLength is over the limit, so the stream cannot go on."""


@final
class Framer:
    """Cuts a byte stream into messages. It holds at most one message beyond what was last fed.

    It skips garbled messages and counts them in `garbled`. `garbled_for` says why the last was.
    """

    def __init__(self) -> None:
        self.garbled = 0
        self.garbled_for = ""
        self._is_skipping = False  # the bytes up to the next start have been counted
        self._data = b""
        self._at: i64 = 0

    def feed(self, data: bytes) -> None:
        """Adds bytes that were received."""
        self._data = self._data[self._at :] + data
        self._at = 0

    def next_text(self) -> str | None:
        """Returns the next valid message, up to the separator before its CheckSum, or None."""
        data = self._data
        while self._find_start():
            start = self._at
            body, length = self._read_opening()
            if body == 0:
                return None
            end = body + length
            if body > 0 and len(data) < end + _TRAILER_BYTES:
                return None
            if body < 0 or not _has_at(data, end - 1, b"\x0110=") or data[end + 6] != _SEPARATOR:
                self._at, self._is_skipping = start + 1, True
                self.garbled_for = "BodyLength (9) is missing or wrong"
            else:
                self._at = end + _TRAILER_BYTES
                if _has_at(data, end, _trailer(data, start, end)):
                    return data[start : end - 1].decode("latin-1")
                self.garbled_for = "CheckSum (10) is wrong"
            self.garbled += 1
        return None

    def _find_start(self) -> bool:
        data, at = self._data, self._at
        start = at if _has_at(data, at, _START) else data.find(_START, at)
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
        data = self._data
        if _has_at(data, self._at, _USUAL_START):
            at = digits_at = self._at + len(_USUAL_START)
            length: i64 = 0
            while at < min(digits_at + 6, len(data)) and _ZERO <= data[at] <= _NINE:
                length = 10 * length + data[at] - _ZERO
                at += 1
            if digits_at < at < len(data) and data[at] == _SEPARATOR:
                return at + 1, _within_limit(length)
        return self._read_unusual_opening()

    def _read_unusual_opening(self) -> tuple[i64, i64]:
        opening = self._data[self._at : self._at + _LONGEST_OPENING]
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
    size: i64 = len(expected)
    if at + size > len(data):
        return False
    index: i64 = 0
    while index < size and data[at + index] == expected[index]:
        index += 1
    return index == size


def _trailer(data: bytes, start: i64, end: i64) -> bytes:
    """Returns the CheckSum field of `data[start:end]`. A word is added in four lanes."""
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
    return _CHECKSUMS[total & 255]


def frame(body: str) -> bytes:
    """Returns a whole message, given its fields from MsgType on, each ended by its separator."""
    out = FieldWriter()
    out.add_fields(_BEGIN_FIELD)
    out.add_number(9, len(body))
    out.add_fields(body)
    message = out.text().encode("latin-1")
    return message + _trailer(message, 0, len(message))


@final
class FieldWriter:
    """Builds a run of fields, with no string for any one of them."""

    def __init__(self) -> None:
        self._out = StringWriter()

    def text(self) -> str:
        """Returns the fields, each ended by its separator."""
        return self._out.getvalue()

    def add_fields(self, fields: str) -> None:
        """Appends whole fields."""
        self._out.write(fields)

    def add(self, tag: i64, text: str) -> None:
        """Appends what `field` returns."""
        if text:
            self._out.write(_tag_text(tag))
            self._out.write(_without_controls(text))
            self._out.append(_SEPARATOR)

    def add_number(self, tag: i64, number: i64) -> None:
        """Appends an integer."""
        self._out.write(_tag_text(tag))
        if number < 0:
            self._out.append(_MINUS)
        self._digits(-number if number < 0 else number)
        self._out.append(_SEPARATOR)

    def add_price(self, tag: i64, price: int | None) -> None:
        """Appends a price as `format_price` writes it. None gives no field."""
        if price is None:
            return
        if price < 0 or price % CENT:
            self.add(tag, format_price(price))
            return
        cents: i64 = price % DOLLAR // CENT
        self._out.write(_tag_text(tag))
        self._digits(price // DOLLAR)
        self._out.append(_POINT)
        self._digits(cents // 10)
        self._digits(cents % 10)
        self._out.append(_SEPARATOR)

    def _digits(self, number: i64) -> None:
        if number >= 10:
            self._digits(number // 10)
        self._out.append(i32(_ZERO + number % 10))


def field(tag: i64, text: str) -> str:
    """Returns a field, with `?` for each control character. An empty value gives no field."""
    return f"{_tag_text(tag)}{_without_controls(text)}\x01" if text else ""


def _tag_text(tag: i64) -> str:
    return _TAG_TEXTS[tag] if 0 <= tag < len(_TAG_TEXTS) else f"{tag}="


def _without_controls(text: str) -> str:
    for index in range(i64(len(text))):
        if ord(text[index]) < _SPACE:
            return text.translate(_CONTROLS)
    return text


def from_unicode(text: str) -> str:
    """Converts text from elsewhere in the exchange to its UTF-8 bytes, one character a byte."""
    return text if text.isascii() else text.encode(errors="replace").decode("latin-1")


def is_digits(text: str) -> bool:
    """Whether the text is one or more of 0 to 9."""
    for index in range(i64(len(text))):
        if not _ZERO <= ord(text[index]) <= _NINE:
            return False
    return len(text) > 0


def whole_number(text: str) -> i64:
    """Returns the value of 1 to `MAX_DIGITS` digits, or -1 for any other text."""
    if len(text) > MAX_DIGITS or not is_digits(text):
        return -1
    number: i64 = 0
    for index in range(i64(len(text))):
        number = 10 * number + (i64(ord(text[index])) - _ZERO)
    return number


def is_number(text: str, max_points: int) -> bool:
    """Whether the text is digits, with an optional minus and at most `max_points` points."""
    digits = points = 0
    for index in range(i64(len(text))):
        code = ord(text[index])
        if _ZERO <= code <= _NINE:
            digits += 1
        elif code == _POINT:
            points += 1
        elif code != _MINUS or index:
            return False
    return digits > 0 and points <= max_points


class _ParsedTimestamp:
    def __init__(self, text: str, time_ns: int) -> None:
        self.text = text
        self.time_ns = time_ns


@final
class TimestampFormatter:
    """Writes UTCTimestamps with 3, 6 or 9 decimals. It is quickest within one second."""

    def __init__(self, decimals: int = 3) -> None:
        self._per_second: i64 = 10**decimals
        self._unit_ns: i64 = SECOND // self._per_second
        self._units: i64 = -1
        self._text = ""

    def format(self, time_ns: i64) -> str:
        """Returns a time in the form 20260105-15:00:00.000."""
        units, per_second = time_ns // self._unit_ns, self._per_second
        if units != self._units:
            whole = self._text[:17]
            if units // per_second != self._units // per_second:
                whole = strftime("%Y%m%d-%H:%M:%S", gmtime(units // per_second))
            self._text = f"{whole}.{str(per_second + units % per_second)[1:]}"
            self._units = units
        return self._text


_last_parsed: Final = _ParsedTimestamp("19700101-00:00:00", 0)
_seconds: Final[dict[str, int]] = {}


def parse_timestamp(text: str) -> int | None:
    """Reads a UTCTimestamp, with up to nine decimals, as nanoseconds. None if it is not one."""
    if text == _last_parsed.text:
        return _last_parsed.time_ns
    whole, fraction = text[:17], text[18:]
    second = _seconds.get(whole)
    if second is None:
        second = _parse_second(whole)
        if second is None:
            return None
        if len(_seconds) >= _MAX_SECONDS:
            _seconds.clear()
        _seconds[whole] = second
    if len(text) > 17 and (text[17] != "." or len(fraction) > 9 or not is_digits(fraction)):
        return None
    time_ns = second * SECOND + int(fraction + "000000000"[len(fraction) :])
    _last_parsed.text, _last_parsed.time_ns = text, time_ns
    return time_ns


def _parse_second(text: str) -> int | None:
    if len(text) != 17 or text[8::3] != "-::":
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
