"""The report log: every event that was released, so that a reader can resume from any report.

A segment begins after each checkpoint, with the report counts so far. Segments up to the last
checkpoint are synced. Later ones are removed at start, and made again from the journal.
"""

import os
from collections import deque
from pathlib import Path
from typing import Final

import msgspec
from msgspec import Struct

from slackwater.events import Event
from slackwater.gateway.checkpoints import ReportCounts
from slackwater.records.writer import encode
from slackwater.runtime.durable import make_private_folder, open_private, sync_path
from slackwater.sequencer.errors import Corruption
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
from slackwater.sequencer.segments import (
    DeferredSync,
    decode_record,
    segment_path,
    segment_paths,
)

_KIND: Final = b"SLKWRPTS"
_WRITE_BYTES: Final = 128 << 10
_READ_BYTES: Final = 1 << 20  # more than one turn of the loop adds, so that a reader gains on it


class LoggedBatch(Struct, array_like=True, gc=False):
    """One batch's events, with the report number of the first, and of each user's first."""

    first: int
    first_by_user: dict[str, int]
    events: bytes  # records


class _Format1Batch(Struct, array_like=True, gc=False):
    first: int
    first_by_user: dict[str, int]
    events: list[Event]


_encode: Final = msgspec.msgpack.Encoder().encode
_decode_counts: Final = msgspec.msgpack.Decoder(ReportCounts).decode
_decode_batch: Final = msgspec.msgpack.Decoder(LoggedBatch).decode
_decode_format_1: Final = msgspec.msgpack.Decoder(_Format1Batch).decode


def _converted(payload: bytes) -> LoggedBatch:
    old = _decode_format_1(payload)
    return LoggedBatch(old.first, old.first_by_user, encode(old.events))


def check_segments(folder: Path, checkpoint: int) -> None:
    """Raises Corruption for a bad record in a synced segment. A start rebuilds the others."""
    for path in segment_paths(folder / "reports"):
        if int(path.stem) < checkpoint:
            for _ in records(path, path.read_bytes(), _KIND):
                pass


def _version_of(path: Path) -> int:
    with path.open("rb") as file:
        return check_opening(path, file.read(OPENING_BYTES), _KIND)


class LogPosition:
    """A place in the report log: a segment, named by the batch that it follows, and an offset."""

    def __init__(self, segment: int, offset: int) -> None:
        self.segment = segment
        self.offset = offset


class ReportLog:
    """The `reports/` folder, with buffered writes.

    While the disk refuses them, `failure` says why, and the gateway applies back-pressure.
    """

    def __init__(self, folder: Path, checkpoint: int, counts: ReportCounts) -> None:
        self.failure = ""
        self._folder = folder / "reports"
        make_private_folder(self._folder)
        self._deferred = DeferredSync(_KIND)
        self._segments: list[int] = []
        for path in segment_paths(self._folder):
            if int(path.stem) < checkpoint:
                self._segments.append(int(path.stem))
            else:
                path.unlink()
        self._unwritten: deque[tuple[int, bytearray]] = deque()
        self.begin_segment(checkpoint, counts)

    def begin_segment(self, after_batch: int, counts: ReportCounts) -> None:
        """Starts a new file for the batches after this one."""
        self._segments.append(after_batch)
        self._buffer = bytearray(opening(_KIND) + frame(_encode(counts)))
        self._unwritten.append((after_batch, self._buffer))

    def append(self, first: int, first_by_user: dict[str, int], events: bytes) -> None:
        """Buffers one batch's events, as a `LoggedBatch`."""
        self._buffer += frame(_encode(LoggedBatch(first, first_by_user, events)))
        if len(self._buffer) > _WRITE_BYTES and not self.failure:
            self.flush()

    def flush(self) -> bool:
        """Writes what is buffered. Returns False if the disk refused any of it."""
        try:
            while True:
                segment, buffer = self._unwritten[0]
                if buffer:
                    with open(self._path(segment), "ab", buffering=0, opener=open_private) as file:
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

    def sync(self, previous: int, checkpoint: int) -> None:
        """Makes the segments between two checkpoints durable. Safe on another thread, once flushed.

        Raises Corruption if a failed sync has lost records. The next start makes them again.
        """
        for path in [self._path(s) for s in self._segments if previous <= s < checkpoint]:
            if path.exists():
                self._deferred.sync(path, path.stat().st_size)
        sync_path(self._folder)

    def find(self, user: str | None, number: int) -> LogPosition | None:
        """Returns a position at or before a user's report, or None if it is no longer kept.

        With `user` None, `number` counts all events, as operators see them. Call `flush` first.
        """
        for segment in reversed(self._segments):
            path = self._path(segment)
            _version_of(path)
            position = LogPosition(segment, OPENING_BYTES)
            head = self._read(position, HEADER_BYTES)
            if not head:
                raise Corruption(path, OPENING_BYTES, "the segment has no head")
            counts = decode_record(path, OPENING_BYTES, head[0], _decode_counts)
            if number > (counts.total if user is None else counts.by_user.get(user, 0)):
                return position
        return None

    def read(self, position: LogPosition) -> list[LoggedBatch]:
        """Returns the next few batches, or none at the end, and moves `position`. Flush first."""
        while not (payloads := self._read(position, _READ_BYTES)):
            if position.segment == self._segments[-1]:
                return []
            position.segment = self._segments[self._segments.index(position.segment) + 1]
            position.offset = OPENING_BYTES
            self._read(position, HEADER_BYTES)
        path = self._path(position.segment)
        decode = _converted if _version_of(path) == 1 else _decode_batch
        return [decode_record(path, position.offset, payload, decode) for payload in payloads]

    def _read(self, position: LogPosition, size: int) -> list[bytes]:
        """Returns the whole records within `size` bytes: at least one, unless the file ends."""
        path = self._path(position.segment)
        with path.open("rb", buffering=0) as file:
            data = os.pread(file.fileno(), size, position.offset)
            if HEADER_BYTES + length_at(data, 0) > size:
                data = os.pread(file.fileno(), HEADER_BYTES + length_at(data, 0), position.offset)
        payloads = []
        offset = 0
        while (payload := payload_at(data, offset)) is not None:
            payloads.append(payload)
            offset += HEADER_BYTES + len(payload)
        if data and not payloads:
            raise Corruption(path, position.offset, "a record fails its checksum")
        position.offset += offset
        return payloads

    def _path(self, segment: int) -> Path:
        return segment_path(self._folder, segment)
