"""Checksummed records, the frame of every file that the exchange stores.

A file opens with 8 bytes that name its kind and a little-endian u32 format version. A record is a
4-byte marker, then three u32s: the payload's length, its CRC-32, and the CRC-32 of the 12 bytes so
far. The header's own checksum tells a damaged length from a write that was cut short.
"""
# Compiled with mypyc.

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from isal.isal_zlib import crc32

from slackwater.errors import InputError
from slackwater.sequencer.errors import Corruption

OPENING_BYTES: Final = 12
HEADER_BYTES: Final = 16

# The newest format of the kinds of file whose format has changed. That of any other is 1.
_VERSIONS: Final = {b"SLKWJRNL": 2, b"SLKWRPTS": 2}
_MARKER: Final = b"\xff\xc1SW"  # valid neither in UTF-8 nor as a MessagePack type
_START: Final = struct.Struct("<4sII")
_HEADER: Final = struct.Struct("<4sIII")


def opening(kind: bytes) -> bytes:
    """Returns the first bytes of a file of this kind."""
    return kind + _VERSIONS.get(kind, 1).to_bytes(4, "little")


def frame(payload: bytes) -> bytes:
    """Returns a record: the header, and then the payload."""
    start = _START.pack(_MARKER, len(payload), crc32(payload))
    return b"".join((start, crc32(start).to_bytes(4, "little"), payload))


def check_opening(path: Path, data: bytes, kind: bytes) -> int:
    """Returns the format version of the file that starts with `data`, if this release reads it."""
    if len(data) < OPENING_BYTES or data[:8] != kind:
        raise Corruption(path, 0, "it does not start as this kind of file does")
    version, newest = int.from_bytes(data[8:OPENING_BYTES], "little"), _VERSIONS.get(kind, 1)
    if not 1 <= version <= newest:
        raise InputError(
            f"{path}: offset 8: format version {version}, but this release reads up to {newest}"
        )
    return version


def length_at(data: bytes, offset: int) -> int:
    """Returns the payload length in the header at `offset`, or -1 if the header is not valid."""
    if offset + HEADER_BYTES > len(data):
        return -1
    marker, length, _, checksum = _HEADER.unpack_from(data, offset)
    is_valid = marker == _MARKER and checksum == crc32(data[offset : offset + 12])
    return int(length) if is_valid else -1


def payload_at(data: bytes, offset: int) -> bytes | None:
    """Returns the payload of the record at `offset`, or None unless it is whole and valid."""
    length = length_at(data, offset)
    if length < 0:
        return None
    payload = data[offset + HEADER_BYTES : offset + HEADER_BYTES + length]
    is_valid = len(payload) == length and crc32(payload) == _HEADER.unpack_from(data, offset)[2]
    return payload if is_valid else None


def records(path: Path, data: bytes, kind: bytes) -> Iterator[tuple[int, bytes]]:
    """Yields each record's offset and payload. Raises Corruption at the first invalid one."""
    check_opening(path, data, kind)
    offset = OPENING_BYTES
    while offset < len(data):
        payload = payload_at(data, offset)
        if payload is None:
            raise Corruption(path, offset, "a record fails its checksum", _is_last(data, offset))
        yield offset, payload
        offset += HEADER_BYTES + len(payload)


def _is_last(data: bytes, offset: int) -> bool:
    """Whether nothing was written after the bad record at `offset`."""
    length = length_at(data, offset)
    if length >= 0:
        return not data[offset + HEADER_BYTES + length :].strip(b"\0")
    while True:
        offset = data.find(_MARKER, offset + 1)
        if offset < 0:
            return True
        if length_at(data, offset) >= 0:
            return False
