"""The report log: every event that was released, so that a reader can resume from any report.

A segment begins after each checkpoint, with the report counts so far. Segments up to the last
checkpoint are synced, and may be compressed or trimmed at any time. Later ones are removed at
start, and made again from the journal.
"""

from bisect import bisect_left, bisect_right
from collections import deque
from contextlib import closing
from pathlib import Path
from typing import Final

import msgspec
from msgspec import Struct

from slackwater.errors import InputError
from slackwater.events import Event
from slackwater.gateway.checkpoints import ReportCounts
from slackwater.records.reader import count_records
from slackwater.records.writer import encode
from slackwater.runtime.durable import make_private_folder, open_private, sync_path
from slackwater.sequencer.compression import file_numbers, remove_stored
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.logfile import frame, opening
from slackwater.sequencer.segments import DeferredSync, RecordFile, decode_record, segment_path

_KIND: Final = b"SLKWRPTS"
_REMEDY: Final = "remove the snapshots and reports folders to rebuild them from the journal"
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


def report_segments(folder: Path) -> list[int]:
    """Returns the numbers of a data folder's report segments: each is the batch that it follows."""
    return file_numbers(folder / "reports", ".log")


def check_segment(folder: Path, number: int) -> None:
    """Raises Corruption for a bad record. A start rebuilds the segments from the checkpoint on."""
    try:
        with closing(RecordFile(segment_path(folder / "reports", number), _KIND)) as file:
            while file.read(_READ_BYTES):
                pass
    except Corruption as corruption:
        raise Corruption(corruption.path, corruption.offset, _REMEDY) from None


def leads_up_to(folder: Path, numbers: list[int], total: int) -> bool:
    """Whether these segments are valid, and have every event from their start up to `total`."""
    for number in reversed(numbers):
        try:
            with closing(LogPosition(segment_path(folder / "reports", number))) as position:
                while batches := position.read():
                    total -= sum(count_records(batch.events) for batch in batches)
        except Corruption:
            return False
        if total != position.counts.total:
            return False
    return True


class LogPosition:
    """A reader's place in the report log. Its segment stays open until `close`."""

    def __init__(self, path: Path) -> None:
        self.open(path)

    def open(self, path: Path) -> None:
        """Goes to the first batch of a segment. `counts` are those before that batch."""
        self.segment = int(path.stem)
        self.file = file = RecordFile(path, _KIND)
        try:
            self.counts = decode_record(path, file.offset, file.read_required(), _decode_counts)
        except BaseException:
            file.close()
            raise

    def read(self) -> list[LoggedBatch]:
        """Returns the segment's next few batches, or none at its end."""
        file, offset = self.file, self.file.offset
        decode = _converted if file.version == 1 else _decode_batch
        return [decode_record(file.path, offset, each, decode) for each in file.read(_READ_BYTES)]

    def close(self) -> None:
        """Closes the segment."""
        self.file.close()


class ReportLog:
    """The `reports/` folder, with buffered writes.

    While the disk refuses them, `failure` says why, and the gateway applies back-pressure. Whoever
    trims the log sets `kept_from`, from any thread, to the first segment that is left.
    """

    def __init__(self, folder: Path, checkpoint: int, counts: ReportCounts) -> None:
        self.failure = ""
        self.kept_from = 0
        self._folder = folder / "reports"
        make_private_folder(self._folder)
        self._deferred = DeferredSync(_KIND)
        self._segments: list[int] = []
        for number in report_segments(folder):
            if number < checkpoint:
                self._segments.append(number)
            else:
                remove_stored(self._path(number))
        self._unwritten: deque[tuple[int, bytearray]] = deque()
        self.begin_segment(checkpoint, counts)

    def begin_segment(self, after_batch: int, counts: ReportCounts) -> None:
        """Starts a new file for the batches after this one."""
        kept = self._segments[bisect_left(self._segments, self.kept_from) :]
        self._segments = [*kept, after_batch]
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
        Raises FileNotFoundError if the report's segment has just been trimmed.
        """

        def begins_after_it(segment: int) -> bool:
            try:
                with closing(LogPosition(self._path(segment))) as position:
                    counts = position.counts
            except (InputError, FileNotFoundError):
                return False  # which fails below, if the reader needs this segment
            return number <= (counts.total if user is None else counts.by_user.get(user, 0))

        place = bisect_left(self._segments, True, key=begins_after_it)
        return LogPosition(self._path(self._segments[place - 1])) if place else None

    def read(self, position: LogPosition) -> list[LoggedBatch]:
        """Returns the next few batches, or none at the end, and moves `position`. Flush first.

        Raises FileNotFoundError if those batches have been trimmed.
        """
        while not (batches := position.read()):
            place = bisect_right(self._segments, position.segment)
            if place == len(self._segments):
                return []
            position.close()
            position.open(self._path(self._segments[place]))
        return batches

    def _path(self, segment: int) -> Path:
        return segment_path(self._folder, segment)
