"""Segment files, as the journal, the FIX store and the report log keep them.

A segment is a file of checksummed records (`logfile`), named by a 16-digit number. Its first record
is a head. The journal and the FIX store create a segment whole, and sync each record before they
begin the next. So only the last record of the newest segment can be torn.
"""

import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from slackwater.runtime.durable import sync_file
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.logfile import HEADER_BYTES, records

T = TypeVar("T")
log = logging.getLogger(__name__)


def segment_path(folder: Path, number: int) -> Path:
    """Returns the path of the segment with this number."""
    return folder / f"{number:016d}.log"


def segment_paths(folder: Path) -> list[Path]:
    """Returns the segments in a folder, oldest first."""
    return sorted(folder.glob("[0-9]" * 16 + ".log"))


def write_record(descriptor: int, record: bytes, offset: int, sync: bool) -> None:
    """Writes a whole record at `offset`. After an OSError the same call can be made again."""
    written = 0
    while written < len(record):
        written += os.pwrite(descriptor, record[written:], offset + written)
    if sync:
        sync_file(descriptor, data_only=True)


def decode_record(path: Path, offset: int, payload: bytes, decode: Callable[[bytes], T]) -> T:
    """Decodes a payload. One that passes its checksum but cannot be decoded is Corruption too."""
    try:
        return decode(payload)
    except (ValueError, RecursionError) as error:
        raise Corruption(path, offset, f"a record cannot be read ({str(error)[:80]!r})") from None


class SegmentReader:
    """One pass over a segment, which finds where its valid records end.

    Attributes:
        end_offset: The end of the last record that was yielded.
        torn: The torn last record that ended the pass, if there was one.
    """

    def __init__(self, path: Path, kind: bytes, is_newest: bool) -> None:
        self.path = path
        self.end_offset = 0
        self.torn: Corruption | None = None
        self._kind = kind
        self._is_newest = is_newest

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        """Yields each record's offset and payload, the head first.

        Raises:
            Corruption: The head is missing, or a record other than a torn last one is invalid.
        """
        try:
            for offset, payload in records(self.path, self.path.read_bytes(), self._kind):
                self.end_offset = offset + HEADER_BYTES + len(payload)
                yield offset, payload
        except Corruption as corruption:
            if not (corruption.is_last and self.end_offset and self._is_newest):
                raise
            self.torn = corruption
        if not self.end_offset:
            raise Corruption(self.path, self.path.stat().st_size, "the segment has no head")

    def open_for_writing(self) -> int:
        """Drops a torn last record, and returns a descriptor. Call it after the pass."""
        descriptor = os.open(self.path, os.O_WRONLY)
        if self.torn:
            log.warning("%s: dropped a torn last record at offset %d", self.path, self.end_offset)
            os.ftruncate(descriptor, self.end_offset)
        sync_file(descriptor)  # a killed gateway may have left a record that it never synced
        return descriptor
