"""Segment files, as the journal, the FIX store and the report log keep them.

A segment is a file of checksummed records (`logfile`), named by a 16-digit number. Its first record
is a head. The journal and the FIX store create a segment whole, and sync each record before they
begin the next. So only the last record of the newest segment can be torn. A closed segment may be
compressed (`compression`).
"""

import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from slackwater.errors import InputError
from slackwater.runtime.durable import replace_file, sync_file, sync_path, write_at
from slackwater.sequencer.compression import file_numbers, gzip_errors, open_stored, read_stored
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.logfile import (
    HEADER_BYTES,
    OPENING_BYTES,
    check_opening,
    length_at,
    payload_at,
    records,
)

T = TypeVar("T")
log = logging.getLogger(__name__)


def segment_path(folder: Path, number: int) -> Path:
    """Returns the path of the segment with this number."""
    return folder / f"{number:016d}.log"


def segment_paths(folder: Path) -> list[Path]:
    """Returns the plain paths of the segments in a folder, oldest first."""
    return [segment_path(folder, number) for number in file_numbers(folder, ".log")]


def write_record(descriptor: int, record: bytes, offset: int, sync: bool) -> None:
    """Writes a whole record at `offset`. After an OSError the same call can be made again."""
    write_at(descriptor, record, offset)
    if sync:
        sync_file(descriptor, data_only=True)


class DeferredSync:
    """Syncs segments whose records were written earlier, with no sync of their own.

    After a failure, the next call for that segment first writes its records again.
    """

    def __init__(self, kind: bytes) -> None:
        self._kind = kind
        self._failed: set[Path] = set()

    def sync(self, path: Path, size: int) -> None:
        """Makes a segment's first `size` bytes durable. After an OSError, call it again.

        Raises:
            Corruption: The system has dropped records that it failed to write.
        """
        if path in self._failed:
            with path.open("r+b") as file:
                data = file.read(size)
                if len(data) < size:
                    raise Corruption(path, len(data), "it is cut short")
                for _ in records(path, data, self._kind):
                    pass
                write_at(file.fileno(), data, 0)
        self._failed.add(path)
        sync_path(path)
        self._failed.remove(path)


def decode_record(path: Path, offset: int, payload: bytes, decode: Callable[[bytes], T]) -> T:
    """Decodes a payload. One that passes its checksum but cannot be decoded is Corruption too."""
    try:
        return decode(payload)
    except (ValueError, RecursionError) as error:
        raise Corruption(path, offset, f"a record cannot be read ({str(error)[:80]!r})") from None


class RecordFile:
    """An open file that is read a few records at a time, even if it is compressed or removed.

    Attributes:
        version: Its format version.
        offset: Where the next record begins.
    """

    def __init__(self, path: Path, kind: bytes) -> None:
        self.path = path
        self.offset = OPENING_BYTES
        self._file = open_stored(path)
        try:
            with gzip_errors(path):
                self.version = check_opening(path, self._file.read(OPENING_BYTES), kind)
        except BaseException:
            self.close()
            raise

    def read(self, size: int = 1) -> list[bytes]:
        """Returns the payloads of the records that begin within `size` bytes."""
        payloads, end = [], self.offset + size
        with gzip_errors(self.path):
            while self.offset < end and (header := self._file.read(HEADER_BYTES)):
                record = header + self._file.read(max(0, length_at(header, 0)))
                payload = payload_at(record, 0)
                if payload is None:
                    raise Corruption(self.path, self.offset, "a record fails its checksum")
                payloads.append(payload)
                self.offset += len(record)
        return payloads

    def read_required(self) -> bytes:
        """Returns the next payload. Raises Corruption if the file ends instead."""
        for payload in self.read():
            return payload
        raise Corruption(self.path, self.offset, "it is cut short")

    def close(self) -> None:
        """Closes the file."""
        self._file.close()


class SegmentReader:
    """One pass over a segment, which finds where its valid records end.

    Attributes:
        version: Its format version, once the pass has begun.
        size: Its plain size, likewise.
        end_offset: The end of the last record that was yielded.
        torn: The torn last record that ended the pass, if there was one.
    """

    def __init__(self, path: Path, kind: bytes, is_newest: bool) -> None:
        self.path = path
        self.version = self.size = self.end_offset = 0
        self.torn: Corruption | None = None
        self._kind = kind
        self._is_newest = is_newest
        self._content = b""  # of the newest segment, as the pass saw it

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        """Yields each record's offset and payload, the head first.

        Raises:
            Corruption: The head is missing, or a record other than a torn last one is invalid.
        """
        content = read_stored(self.path)
        self.size = len(content)
        self.version = check_opening(self.path, content, self._kind)
        if self._is_newest:
            self._content = content
        try:
            for offset, payload in records(self.path, content, self._kind):
                self.end_offset = offset + HEADER_BYTES + len(payload)
                yield offset, payload
        except Corruption as corruption:
            if not (corruption.is_last and self.end_offset and self._is_newest):
                raise
            self.torn = corruption
        if not self.end_offset:
            raise Corruption(self.path, self.size, "the segment has no head")

    def keep_up_to(self, offset: int) -> None:
        """Durably ends the newest segment at an offset that the pass has reached."""
        replace_file(self.path, self._content[:offset], durable=True)

    def open_for_writing(self) -> int:
        """Stores the valid records anew, and returns a descriptor. Call it after the pass.

        The last writer may have died after a failed sync. Its records can then be read from the
        system's cache, but no sync would bring them, or the segment's name, to the medium.
        """
        try:
            self.keep_up_to(self.end_offset)
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None
        self._content = b""
        if self.torn:
            log.warning("%s: dropped a torn last record at offset %d", self.path, self.end_offset)
        return os.open(self.path, os.O_WRONLY)
