"""The events that have left, kept so that a reader can resume from any report.

A segment begins after each checkpoint, with the counts so far. Segments up to the last checkpoint
are synced; later ones are removed at start and made again from the journal.
"""

import os
from collections import deque
from pathlib import Path
from typing import Final

import msgspec
from msgspec import Raw, Struct

from slackwater.gateway.checkpoints import ReportCounts
from slackwater.runtime.durable import sync_path
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.journal import decode_record, numbered_files
from slackwater.sequencer.logfile import (
    HEADER_BYTES,
    OPENING_BYTES,
    check_opening,
    frame,
    length_at,
    opening,
    payload_at,
    records,
)

_KIND: Final = b"SLKWRPTS"
_WRITE_BYTES: Final = 128 << 10
_READ_BYTES: Final = 1 << 20  # more than one turn of the loop adds, so that a reader gains on it


class Entry(Struct, array_like=True, gc=False):
    """One batch's events, the number of the first, and that of each user's first among them."""

    first: int
    first_by_user: dict[str, int]
    events: Raw


_encode: Final = msgspec.msgpack.Encoder().encode
_decode_counts: Final = msgspec.msgpack.Decoder(ReportCounts).decode
_decode_entry: Final = msgspec.msgpack.Decoder(Entry).decode


def check_segments(folder: Path, checkpoint: int) -> None:
    """Raises Damage for a bad record in those that are synced. A start makes the rest again."""
    for path in numbered_files(folder / "reports"):
        if int(path.stem) < checkpoint:
            for _ in records(path, path.read_bytes(), _KIND):
                pass


class Cursor:
    """A place in the log: a segment, by the batch that it follows, and an offset."""

    def __init__(self, segment: int, offset: int) -> None:
        self.segment = segment
        self.offset = offset


class ReportLog:
    """Writes are buffered. While the disk refuses them, `failure` says why, and intake stops."""

    def __init__(self, folder: Path, checkpoint: int, counts: ReportCounts) -> None:
        self.failure = ""
        self._folder = folder / "reports"
        self._folder.mkdir(exist_ok=True)
        self._segments: list[int] = []
        for path in numbered_files(self._folder):
            if int(path.stem) < checkpoint:
                self._segments.append(int(path.stem))
            else:
                path.unlink()
        self._unwritten: deque[tuple[int, bytearray]] = deque()
        self.begin_segment(checkpoint, counts)

    def begin_segment(self, after_batch: int, counts: ReportCounts) -> None:
        """Later entries go to a new file."""
        self._segments.append(after_batch)
        self._buffer = bytearray(opening(_KIND) + frame(_encode(counts)))
        self._unwritten.append((after_batch, self._buffer))

    def append(self, first: int, first_by_user: dict[str, int], events: Raw) -> None:
        """Adds an `Entry`."""
        self._buffer += frame(_encode(Entry(first, first_by_user, events)))
        if len(self._buffer) > _WRITE_BYTES and not self.failure:
            self.flush()

    def flush(self) -> bool:
        """Whether everything is now in the files."""
        try:
            while True:
                segment, buffer = self._unwritten[0]
                if buffer:
                    with self._path(segment).open("ab", buffering=0) as file:
                        while buffer:
                            del buffer[: file.write(buffer)]
                if len(self._unwritten) == 1:
                    break
                self._unwritten.popleft()
        except OSError as error:
            self.failure = f"cannot write {self._folder}: {error.strerror}"
            return False
        self.failure = ""
        return True

    def sync(self, since_batch: int) -> None:
        """Makes what was flushed durable. Safe on another thread."""
        for segment in [s for s in self._segments if s >= since_batch]:
            if self._path(segment).exists():
                sync_path(self._path(segment))
        sync_path(self._folder)

    def find(self, user: str | None, number: int) -> Cursor | None:
        """A place at or before a user's report, or with None an event. Call after a flush."""
        for segment in reversed(self._segments):
            path = self._path(segment)
            with path.open("rb") as file:
                check_opening(path, file.read(OPENING_BYTES), _KIND)
            cursor = Cursor(segment, OPENING_BYTES)
            head = self._read(cursor, HEADER_BYTES)
            if not head:
                raise Corruption(path, OPENING_BYTES, "the segment has no head")
            counts = decode_record(path, OPENING_BYTES, head[0], _decode_counts)
            if number > (counts.total if user is None else counts.by_user.get(user, 0)):
                return cursor
        return None

    def read(self, cursor: Cursor) -> list[Entry]:
        """The next few entries, moving the cursor. Empty at the end. Call after a flush."""
        while not (payloads := self._read(cursor, _READ_BYTES)):
            if cursor.segment == self._segments[-1]:
                return []
            cursor.segment = self._segments[self._segments.index(cursor.segment) + 1]
            cursor.offset = OPENING_BYTES
            self._read(cursor, HEADER_BYTES)
        path = self._path(cursor.segment)
        return [decode_record(path, cursor.offset, payload, _decode_entry) for payload in payloads]

    def _read(self, cursor: Cursor, size: int) -> list[bytes]:
        """The whole records within `size` bytes, and at least one unless the file has ended."""
        path = self._path(cursor.segment)
        with path.open("rb", buffering=0) as file:
            data = os.pread(file.fileno(), size, cursor.offset)
            if HEADER_BYTES + length_at(data, 0) > size:
                data = os.pread(file.fileno(), HEADER_BYTES + length_at(data, 0), cursor.offset)
        payloads = []
        offset = 0
        while (payload := payload_at(data, offset)) is not None:
            payloads.append(payload)
            offset += HEADER_BYTES + len(payload)
        if data and not payloads:
            raise Corruption(path, cursor.offset, "a record fails its checksum")
        cursor.offset += offset
        return payloads

    def _path(self, segment: int) -> Path:
        return self._folder / f"{segment:016d}.log"
