"""FIX bytes: cutting a stream into messages, framing ours, and the text of times.

A message ends where its BodyLength says, whatever it holds. The result does not depend on how the
stream was cut. Text is Latin-1, one character a byte, so what a member sends comes back unchanged.
"""
# Compiled with mypyc.

from datetime import date
from time import gmtime, strftime
from typing import Final
from zlib import adler32

from slackwater.times import SECOND

BEGIN_STRING: Final = "FIX.4.2"
SOH: Final = "\x01"
MAX_BODY_BYTES: Final = 65_536

_START: Final = b"8=FIX"
_LONGEST_OPENING: Final = 40  # BeginString and BodyLength, with room for leading zeros
_TRAILER_BYTES: Final = 7
_CHECKSUMS: Final = tuple(b"10=%03d\x01" % total for total in range(256))
_CONTROLS: Final = dict.fromkeys(range(32), "?")
_MAX_SECONDS: Final = 256  # remembered once read; when full, all are forgotten
_POINT: Final = 46
_ZERO: Final = 48
_NINE: Final = 57
_EPOCH_DAY: Final = date(1970, 1, 1).toordinal()


class MessageTooLong(Exception):
    """A BodyLength is over the limit, so the stream cannot go on."""


class Framer:
    """Cuts a byte stream into messages. It holds at most one message beyond what was last fed.

    It skips garbled messages and counts them in `garbled`. `garbled_for` says why the last was.
    """

    def __init__(self) -> None:
        self.garbled = 0
        self.garbled_for = ""
        self._is_skipping = False  # the bytes up to the next start have been counted
        self._data = b""
        self._at = 0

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
            if length > MAX_BODY_BYTES:
                raise MessageTooLong(f"BodyLength {length} is over the limit of {MAX_BODY_BYTES}")
            end = body + length
            if body > 0 and len(data) < end + _TRAILER_BYTES:
                return None
            if body < 0 or data[end - 1 : end + 3] != b"\x0110=" or data[end + 6] != 1:
                self._at, self._is_skipping = start + 1, True
                self.garbled_for = "BodyLength (9) is missing or wrong"
            else:
                self._at = end + _TRAILER_BYTES
                if data[end : self._at] == _trailer(data[start:end]):
                    return data[start : end - 1].decode("latin-1")
                self.garbled_for = "CheckSum (10) is wrong"
            self.garbled += 1
        return None

    def _find_start(self) -> bool:
        data, at = self._data, self._at
        start = data.find(_START, at)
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

    def _read_opening(self) -> tuple[int, int]:
        """Returns where the body starts (0: more bytes are needed; -1: garbled), and its length."""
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
        return self._at + second + 1, int(digits)


def _trailer(message: bytes) -> bytes:
    """Returns the CheckSum field.

    Over 256 bytes or fewer, the low half of Adler-32 is one more than their plain sum.
    """
    total = 0
    for start in range(0, len(message), 256):
        checksum: int = adler32(message[start : start + 256])
        total += (checksum & 0xFFFF) - 1
    return _CHECKSUMS[total & 255]


def frame(body: str) -> bytes:
    """Returns a whole message, given its fields from MsgType on, each ended by its separator."""
    message = f"8={BEGIN_STRING}\x019={len(body)}\x01{body}".encode("latin-1")
    return message + _trailer(message)


def field(tag: int, text: str) -> str:
    """Returns a field, with `?` for each control character. An empty value gives no field."""
    if not text:
        return ""
    for character in text:
        if ord(character) < 32:
            return f"{tag}={text.translate(_CONTROLS)}\x01"
    return f"{tag}={text}\x01"


def from_unicode(text: str) -> str:
    """Converts text from elsewhere in the exchange to its UTF-8 bytes, one character a byte."""
    return text if text.isascii() else text.encode(errors="replace").decode("latin-1")


def is_digits(text: str) -> bool:
    """Whether the text is one or more of 0 to 9."""
    for character in text:
        if not _ZERO <= ord(character) <= _NINE:
            return False
    return len(text) > 0


def is_number(text: str, max_points: int) -> bool:
    """Whether the text is digits, with an optional minus and at most `max_points` points."""
    digits = points = 0
    for character in text.removeprefix("-"):
        code = ord(character)
        if _ZERO <= code <= _NINE:
            digits += 1
        elif code == _POINT:
            points += 1
        else:
            return False
    return digits > 0 and points <= max_points


class _ParsedTimestamp:
    def __init__(self, text: str, time_ns: int) -> None:
        self.text = text
        self.time_ns = time_ns


class TimestampFormatter:
    """Writes UTCTimestamps with 3, 6 or 9 decimals. It is quickest within one second."""

    def __init__(self, decimals: int = 3) -> None:
        self._per_second: int = 10**decimals
        self._unit_ns = SECOND // self._per_second
        self._units = -1
        self._text = ""

    def format(self, time_ns: int) -> str:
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
