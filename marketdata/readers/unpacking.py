"""Unpacks what the standard library would unpack without a bound on memory.

`zipfile` reads an index of any size, and inflates a whole read of bzip2 or LZMA at once, which can
be gigabytes. `lzma.open` takes a dictionary of whatever size a file asks for. And
`zstandard` takes a file that is cut short for a whole one.
"""

import copy
import struct
import zipfile
import zlib
from functools import partial
from typing import IO, Any, Final

from slackwater.marketdata.readers.encodings import import_extra

MAX_DICTIONARY_BYTES: Final = 64 << 20  # that of `xz -9`
MAX_INDEX_BYTES: Final = 4 << 20

_MEMORY_BYTES: Final = MAX_DICTIONARY_BYTES + (2 << 20)
_READ_BYTES: Final = 1 << 16
_ZSTANDARD_STEP_BYTES: Final = 256  # four bytes can hold 128 KiB, so this unpacks to 8 MiB at most
_LZMA_HEAD: Final = struct.Struct("<4x5s")  # a version and a length, then the properties
_HAS_END_MARK: Final = 2  # a flag of an LZMA member


class LzmaReader:
    """Reads xz, or with `opening` the one bare LZMA stream that follows those bytes."""

    def __init__(self, file: Any, opening: bytes = b"", crc: int | None = None) -> None:
        import lzma  # not every Python has it

        self._file = file
        self._new = partial(lzma.LZMADecompressor, memlimit=_MEMORY_BYTES)
        self._decompressor = self._new()
        self._unread = opening
        self._expected_crc, self._crc = crc, 0

    def read1(self, size: int) -> bytes:
        """Returns up to `size` bytes, or none at the end. Raises EOFError if that comes early."""
        while not self._decompressor.eof or self._begin_next_stream():
            data, self._unread = self._unread, b""
            is_starved = self._decompressor.needs_input and not data
            if is_starved and not (data := self._file.read(_READ_BYTES)):
                raise EOFError
            if chunk := self._decompressor.decompress(data, size):
                self._crc = zlib.crc32(chunk, self._crc)
                return chunk
        if self._expected_crc not in (None, self._crc):
            raise zipfile.BadZipFile("its checksum is wrong")
        return b""

    def _begin_next_stream(self) -> bool:
        """Goes on to the next of several joined xz files, past any padding. False at the end."""
        if self._expected_crc is not None:
            return False
        data = self._decompressor.unused_data
        while not (data := data.lstrip(b"\0")):
            if not (data := self._file.read(_READ_BYTES)):
                return False
        self._decompressor, self._unread = self._new(), data
        return True


class ZstandardReader:
    """Reads one or more joined Zstandard frames."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._frames = import_extra("zstandard", "Zstandard").ZstdDecompressor()
        self._frame = self._frames.decompressobj()
        self._packed = self._unpacked = memoryview(b"")

    def read1(self, size: int) -> bytes:
        """Returns up to `size` bytes, or none at the end. Raises EOFError if that comes early."""
        while not self._unpacked:
            self._packed = self._packed or memoryview(self._file.read(_READ_BYTES))
            if not self._packed:
                if self._frame.eof:
                    return b""
                raise EOFError
            if self._frame.eof:
                self._frame = self._frames.decompressobj()
            step = self._packed[:_ZSTANDARD_STEP_BYTES]
            self._unpacked = memoryview(self._frame.decompress(step))
            self._packed = self._packed[len(step) - len(self._frame.unused_data) :]
        chunk, self._unpacked = self._unpacked[:size], self._unpacked[size:]
        return bytes(chunk)


class _SmallReads:
    """A file that refuses a large read. `zipfile` makes only one: that of the whole index."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def read(self, size: int = -1) -> bytes:
        if size > MAX_INDEX_BYTES:
            raise zipfile.BadZipFile(f"its index is over the limit of {MAX_INDEX_BYTES >> 20} MiB")
        return self._file.read(size)


def open_zip(file: IO[bytes]) -> zipfile.ZipFile:
    """Reads a zip's index. Raises BadZipFile if that is damaged or too large."""
    guarded: Any = _SmallReads(file)
    return zipfile.ZipFile(guarded)


def open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    """Returns a member's content as a file whose `read1` unpacks no more than it is asked for."""
    if member.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        return archive.open(member)
    stored = copy.copy(member)
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, member.compress_size
    del stored.CRC  # which is that of the unpacked bytes
    packed = archive.open(stored)
    if member.compress_type == zipfile.ZIP_BZIP2:
        import bz2  # not every Python has it

        return bz2.open(packed)  # the format has checksums of its own
    (properties,) = _LZMA_HEAD.unpack(packed.read(_LZMA_HEAD.size).ljust(_LZMA_HEAD.size))
    size = -1 if member.flag_bits & _HAS_END_MARK else member.file_size
    return LzmaReader(packed, properties + size.to_bytes(8, "little", signed=size < 0), member.CRC)
