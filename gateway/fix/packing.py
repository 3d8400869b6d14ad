"""Writes MessagePack value by value, byte for byte as msgspec would write the same structs.

What the FIX store and the message log keep of each message is written so, and read by msgspec.
"""
# Compiled with mypyc.

from typing import Any, Final, final

from librt.strings import BytesWriter, write_i64_be, write_u16_be, write_u32_be
from msgspec import msgpack
from mypy_extensions import i64, u8, u16, u32

from slackwater.records import names

_NONE: Final = 0xC0
_FALSE: Final = 0xC2
_TRUE: Final = 0xC3
_U8: Final = 0xCC
_U16: Final = 0xCD  # each wider form of a number, a text or an array has the next code
_U64: Final = 0xCF
_SHORT_MAP: Final = 0x80
_SHORT_ARRAY: Final = 0x90
_SHORT_TEXT: Final = 0xA0
_TEXT_U8: Final = 0xD9
_TEXT_U16: Final = 0xDA
_ARRAY_U16: Final = 0xDC
_MAP_U16: Final = 0xDE
_MAX_NUMBER: Final = 0x3FFF_FFFF_FFFF_FFFF

_encode: Final[Any] = msgpack.Encoder().encode


@final
class PackedArray:
    """An array that grows. Call `next` before writing each of its `count` items."""

    def __init__(self) -> None:
        self.count: i64 = 0
        self._out = BytesWriter()

    def next(self) -> None:
        """Counts the item that follows."""
        self.count += 1

    def take(self) -> bytes:
        """Returns the array, and starts afresh."""
        if not self.count:
            return b"\x90"
        items, self._out = self._out.getvalue(), BytesWriter()
        self.array(self.count)
        head, self.count = self._out.getvalue(), 0
        self._out.truncate(0)
        return head + items

    def array(self, count: i64) -> None:
        """Begins an array of so many values."""
        if count < 16:
            self._out.append(u8(_SHORT_ARRAY + count))
        else:
            self._wide(_ARRAY_U16, count)

    def map(self, count: i64, struct_fields: i64) -> None:
        """Begins a map of so many pairs, in the form that would hold all of its struct's fields."""
        if struct_fields < 16:
            self._out.append(u8(_SHORT_MAP + count))
        else:
            self._wide(_MAP_U16, count)

    def packed(self, values: bytes) -> None:
        """Writes what is MessagePack already."""
        self._out.write(values)

    def value(self, value: object) -> None:
        """Writes any value. Only None is quick."""
        if value is None:
            self._out.append(_NONE)
        else:
            self._out.write(_encode(value))

    def flag(self, is_set: bool) -> None:
        """Writes a boolean."""
        self._out.append(_TRUE if is_set else _FALSE)

    def number(self, number: i64) -> None:
        """Writes an integer that is not negative."""
        out = self._out
        if number < 0x100:
            if number >= 0x80:
                out.append(_U8)
            out.append(u8(number))
        elif number <= 0xFFFF_FFFF:
            self._wide(_U16, number)
        else:
            out.append(_U64)
            write_i64_be(out, number)

    def amount(self, number: int) -> None:
        """Writes an integer of any size."""
        if 0 <= number <= _MAX_NUMBER:
            self.number(number)
        else:
            self.value(number)

    def character(self, code: i64) -> None:
        """Writes a text of one ASCII character."""
        self._out.append(_SHORT_TEXT + 1)
        self._out.append(u8(code))

    def utf8(self, text: bytes) -> None:
        """Writes a text that is given in UTF-8."""
        size: i64 = len(text)
        self._begin_text(size)
        if size:
            self._out.write(text)

    def latin1(self, text: bytes) -> None:
        """Writes a text that is given in Latin-1."""
        if not len(text):
            self._out.append(_SHORT_TEXT)
        elif _is_ascii(text):
            self.utf8(text)
        else:
            self.utf8(text.decode("latin-1").encode())

    def latin1_part(self, data: bytes, start: i64, end: i64, is_ascii: bool) -> None:
        """Writes the Latin-1 text in `data[start:end]`. `is_ascii` is true if it surely is."""
        if end >= 8 and (is_ascii or names.is_ascii(data, start, end)):
            self._begin_text(end - start)
            names.copy(self._out, data, start, end)
        else:
            self.latin1(data[start:end])

    def _begin_text(self, size: i64) -> None:
        if size < 32:
            self._out.append(u8(_SHORT_TEXT + size))
        else:
            self._begin_long_text(size)

    def _begin_long_text(self, size: i64) -> None:
        if size < 0x100:
            self._out.append(_TEXT_U8)
            self._out.append(u8(size))
        else:
            self._wide(_TEXT_U16, size)

    def _wide(self, code: i64, number: i64) -> None:
        """Writes a code and a number in 16 bits, or else the next code and the number in 32."""
        if number <= 0xFFFF:
            self._out.append(u8(code))
            write_u16_be(self._out, u16(number))
        else:
            self._out.append(u8(code + 1))
            write_u32_be(self._out, u32(number))


def _is_ascii(text: bytes) -> bool:
    size: i64 = len(text)
    if size >= 8:
        return names.is_ascii(text, 0, size)
    return all(text[at] < 0x80 for at in range(size))
