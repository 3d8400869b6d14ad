"""Opens a FILE, unpacks it, and hands out its lines, or its bytes, a block at a time.

A table in a binary encoding is turned into CSV on the way, so every reader of tables reads it.
Nothing here holds more than a file's opening, one block and one line, however well the file
compresses. Nothing waits for more input than the next line, so a pipe is read as it is written.
"""

import io
import os
import shutil
import stat
import sys
import tempfile
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from typing import Any, Final

from slackwater.errors import InputError
from slackwater.marketdata.readers.encodings import as_text
from slackwater.marketdata.readers.options import ReadProgress
from slackwater.marketdata.readers.rows import Block
from slackwater.textfile import decode, without_marks

MAX_LINE_LENGTH: Final = 1 << 20
MAX_PEEKED_LENGTH: Final = 2 << 20
MAX_ZIP_MEMBERS: Final = 1_000
BLOCK_BYTES: Final = 1 << 16

_MAX_WRAPPINGS: Final = 3
_HEAD_BYTES: Final = 4
_ZIP: Final = (b"PK\x03\x04", b"PK\x05\x06")
_COMPRESSORS: Final = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bz2",
    b"\xfd7zX": "lzma",
    b"\x28\xb5\x2f\xfd": "zstandard",
    b"\x50\x2a\x4d\x18": "zstandard",  # a skippable frame, with which pzstd begins
}


class NamedError(InputError):
    """An error that already names its file."""


class LongOpeningError(InputError):
    """The lines that tell a file's layout and number format are too long to hold."""


class Source:
    """The lines of one file, or of one member of a zip, which is opened when first read."""

    def __init__(
        self,
        name: str,
        open_stream: Callable[[], "_Stream"],
        progress: ReadProgress,
        size_bytes: int,
    ) -> None:
        self.name = name
        self.progress = progress
        self.size_bytes = size_bytes
        self.in_bundle = False  # one of several files in a zip, where not all need be data
        self.skipped = progress.skipped.setdefault(name, Counter())
        self.adjusted = progress.adjusted.setdefault(name, Counter())
        self._open_stream = open_stream
        self._stream: _Stream | None = None
        self._unread = self._split()
        self._peeked: deque[Block] = deque()
        self._lines_split = 0

    def head(self) -> bytes:
        """Returns the first four bytes, once unpacked."""
        return self._open().head

    def _open(self) -> "_Stream":
        if self._stream is None:
            try:
                self._stream = self._open_stream()
            except _CorruptError as error:
                raise self.error(error) from None
        return self._stream

    def chunks(self) -> Iterator[bytes]:
        """Yields the unpacked bytes of a binary file, in place of its lines."""
        try:
            yield from self._chunks()
        except _CorruptError as error:
            raise self.error(error) from None

    def peek(self) -> Iterator[str]:
        """Yields the lines from the start without using them up: `blocks` gives them again.

        Raises LongOpeningError when asked for a line beyond `MAX_PEEKED_LENGTH` characters.
        """
        length = 0
        for number, line in enumerate(self._peek(), 1):
            length += len(line)
            if length > MAX_PEEKED_LENGTH:
                cause = f"the first lines are over the limit of {MAX_PEEKED_LENGTH:,} characters"
                raise LongOpeningError(str(self.line_error(number, cause)))
            yield line

    def _peek(self) -> Iterator[str]:
        for block in list(self._peeked):
            yield from block.lines()
        for block in self._unread:
            self._peeked.append(block)
            yield from block.lines()

    def close(self) -> None:
        """Frees the lines and the decompressor of a source that is not read to its end."""
        self._peeked.clear()
        self._unread.close()
        self._stream = None

    def blocks(self) -> Iterator[Block]:
        """Yields every line, in blocks. It can be used only once."""
        while self._peeked:
            yield self._peeked.popleft()
        yield from self._unread

    def note(self, text: str) -> None:
        """Adds a line about this file to the report that follows reading."""
        self.progress.notes.append(f"{self.name}: {text}")

    def error(self, cause: object) -> InputError:
        """Returns the error for a fault of the whole file, which names it."""
        return NamedError(f"{self.name}: {cause}")

    def line_error(self, line_number: int, cause: object) -> InputError:
        """Returns the error for a bad line, which names the file and the line's number."""
        return NamedError(f"{self.name}, line {line_number}: {cause}")

    def _split(self) -> Generator[Block, None, None]:
        unended = ""
        for chunk in decode(self._text()):
            text = unended + chunk
            if len(text) > MAX_LINE_LENGTH and text.find("\n", 0, MAX_LINE_LENGTH + 1) < 0:
                cause = f"longer than the limit of {MAX_LINE_LENGTH:,} characters"
                raise self.line_error(self._lines_split + 1, cause)
            text = without_marks(text)
            end = text.rfind("\n") + 1
            unended = text[end:]
            if end:
                block = Block(text[:end])
                self._lines_split += block.count
                yield block
        if unended := unended.rstrip("\x1a"):  # how DOS ended a file
            yield Block(unended + "\n")

    def _text(self) -> Iterator[bytes]:
        try:
            yield from as_text(self.head(), self._chunks())
        except _CorruptError as error:
            raise self.line_error(self._lines_split + 1, error) from None
        except NamedError:
            raise
        except InputError as error:
            raise self.error(error) from None

    def _chunks(self) -> Iterator[bytes]:
        stream = self._open()
        while chunk := stream.read(BLOCK_BYTES):
            yield chunk
            if self.progress.before_read:
                self.progress.before_read()
        self._stream = _Stream(io.BytesIO(stream.head))  # frees the decompressor


def display_name(path: str) -> str:
    return "standard input" if path == "-" else path


def open_sources(path: str, progress: ReadProgress, closing: ExitStack) -> list[Source]:
    """Opens a file as one source, or a zip as one for each member. `-` is standard input."""
    name = display_name(path)
    try:
        if path == "-" and sys.stdin is None:
            raise InputError("standard input is closed")
        file = sys.stdin.buffer if path == "-" else closing.enter_context(open(path, "rb"))  # noqa: SIM115
        size_bytes = _size_bytes(file)
        stream = _Stream(file, progress)
        if stream.head.startswith(_ZIP):
            return _open_members(name, stream, progress, closing)
        progress.expect(size_bytes)
        unpacked = _unpacked(name, stream)
        return [Source(name, lambda: unpacked, progress, size_bytes or 0)]
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
    except _CorruptError as error:
        raise InputError(f"{name}: {error}") from None


class _CorruptError(Exception):
    """Bytes that cannot be read or unpacked."""


class _Stream(io.RawIOBase):
    """A binary file whose first bytes can be seen, and whose reads return what is ready."""

    def __init__(self, file: Any, progress: ReadProgress | None = None) -> None:
        self.file = file
        self._progress = progress
        self.head = b""
        while len(self.head) < _HEAD_BYTES and (more := self._read(_HEAD_BYTES - len(self.head))):
            self.head += more
        self._unread = self.head

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        size = BLOCK_BYTES if size < 0 else size
        chunk, self._unread = self._unread[:size], self._unread[size:]
        chunk = chunk or self._read(size)
        if self._progress:
            self._progress.done_bytes += len(chunk)
        return chunk

    def readinto(self, buffer: Any) -> int:
        chunk = self.read(len(buffer))
        buffer[: len(chunk)] = chunk
        return len(chunk)

    def _read(self, size: int) -> bytes:
        try:
            chunk: bytes = self.file.read1(size)
        except EOFError:
            raise _CorruptError("the compressed data is cut short") from None
        except Exception as error:  # each decompressor has an error class of its own
            raise _CorruptError(f"cannot be read: {error}") from None
        return chunk


def _unpacked(name: str, stream: _Stream) -> _Stream:
    for _ in range(_MAX_WRAPPINGS):
        for magic, module in _COMPRESSORS.items():
            if stream.head.startswith(magic):
                stream = _Stream(_decompressed(name, module, stream))
    return stream


def _decompressed(name: str, module: str, stream: _Stream) -> Any:
    if module == "zstandard":
        from slackwater.marketdata.readers.unpacking import ZstandardReader

        try:
            return ZstandardReader(stream)
        except InputError as error:
            raise NamedError(f"{name}: {error}") from None
    try:
        unpack = import_module(module).open
    except ImportError:
        raise InputError(f"{name}: this Python lacks `{module}`: unpack it") from None
    if module != "lzma":
        return unpack(io.BufferedReader(stream))
    from slackwater.marketdata.readers.unpacking import LzmaReader

    return LzmaReader(stream)


def _open_members(
    name: str, stream: _Stream, progress: ReadProgress, closing: ExitStack
) -> list[Source]:
    import zipfile

    from slackwater.marketdata.readers.unpacking import open_member, open_zip

    def open_stream(member: zipfile.ZipInfo) -> _Stream:
        try:
            content = open_member(archive, member)
        except (zipfile.BadZipFile, NotImplementedError, ImportError, OSError, ValueError) as error:
            raise InputError(f"{name}: the zip cannot be read: {error}") from None
        return _unpacked(f"{name}/{member.filename}", _Stream(content, progress))

    file = stream.file
    if not file.seekable():  # a zip's index is at its end
        file = closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(stream, file)
    try:
        archive = closing.enter_context(open_zip(file))
        if "xl/workbook.xml" in archive.namelist():
            raise InputError(f"{name}: this is an Excel workbook: save the sheet as CSV")
        members = [member for member in archive.infolist() if _is_content(member.filename)]
        if not 0 < len(members) <= MAX_ZIP_MEMBERS:
            raise InputError(f"{name}: a zip must hold from 1 to {MAX_ZIP_MEMBERS:,} files")
        if any(member.flag_bits & 1 for member in members):
            raise InputError(f"{name}: the zip needs a password: unpack it first")
        sources = []
        for member in members:
            progress.expect(member.file_size)
            inner_name = f"{name}/{member.filename}"
            opener = partial(open_stream, member)
            sources.append(Source(inner_name, opener, progress, member.file_size))
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        raise InputError(f"{name}: the zip cannot be read: {error}") from None
    for source in sources:
        source.in_bundle = len(sources) > 1
    return sources


def _is_content(member: str) -> bool:
    """True unless a zip's member is a folder, a hidden file or what macOS adds to an archive."""
    base = member.rpartition("/")[2]
    return bool(base) and not base.startswith(".") and not member.startswith("__MACOSX/")


def _size_bytes(file: Any) -> int | None:
    try:
        status = os.fstat(file.fileno())
    except io.UnsupportedOperation:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
