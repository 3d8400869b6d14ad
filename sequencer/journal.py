"""The journal, or write-ahead log: every batch, in segments named by their first batch.

A batch is one record, written and synced before the next is begun. So only the very last record can
be torn, and nothing that it held was acknowledged. A bad record anywhere else is corruption.
"""

import os
import secrets
import threading
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Final

import msgspec

from slackwater.errors import InputError
from slackwater.messages import Clock, Flush, Message, Quote, Request, SetSettings
from slackwater.records.checks import check_stored
from slackwater.records.decoder import decode_messages
from slackwater.releases.settings import JOURNAL_START, stored_settings
from slackwater.runtime.durable import make_private_folder, replace_file
from slackwater.sequencer import format_1
from slackwater.sequencer.compression import file_numbers
from slackwater.sequencer.errors import CheckpointAhead, Corruption
from slackwater.sequencer.logfile import frame, opening
from slackwater.sequencer.segments import (
    DeferredSync,
    SegmentReader,
    decode_record,
    segment_path,
    segment_paths,
    write_record,
)
from slackwater.sequencer.state import Batch, SegmentHead, SequencerState

SEGMENT_BYTES: Final = 16 << 20
CHECKED_SEGMENTS: Final = 4  # read at each start, even if a checkpoint has made them needless

_KIND: Final = b"SLKWJRNL"
_decode_head: Final = msgspec.msgpack.Decoder(SegmentHead).decode
_decode: Final = msgspec.msgpack.Decoder(Batch).decode


def decode_batch(payload: bytes) -> Batch:
    """Decodes a record of the present format. Raises ValueError if it is not a batch."""
    batch = _decode(payload)
    check_stored(batch.messages)
    return batch


def segments(folder: Path) -> list[Path]:
    """Returns the journal's files in a data folder, oldest first."""
    return segment_paths(folder / "journal")


def first_batch(folder: Path) -> int:
    """Returns the first batch that a data folder's journal still has, or would have."""
    return min(file_numbers(folder / "journal", ".log"), default=1)


def new_stream_name() -> str:
    """Returns a name that no stream has had."""
    return secrets.token_hex(8)


def write_head(folder: Path, head: SegmentHead) -> tuple[Path, int]:
    """Durably begins a segment of a data folder's journal, and returns its path and size."""
    path = segment_path(folder / "journal", head.first_batch)
    content = opening(_KIND) + frame(msgspec.msgpack.encode(head))
    replace_file(path, content, durable=True)
    return path, len(content)


class JournalScan:
    """One pass over journal segments. Afterwards it knows where the valid records end.

    Attributes:
        origin: The stream's first name, which the folder's files carry.
        stream: Its name in the last segment read.
    """

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self.origin = self.stream = ""
        self.last_batch = int(paths[0].stem) - 1
        self.newest = self._reading = SegmentReader(paths[-1], _KIND, is_newest=True)
        self._segments_read = 0

    def payloads(self) -> Iterator[tuple[SegmentReader, int, bytes]]:
        """Yields each batch's record, not yet decoded. `last_batch` is then its number."""
        older = [SegmentReader(path, _KIND, is_newest=False) for path in self.paths[:-1]]
        for index, segment in enumerate((*older, self.newest)):
            self._segments_read, self._reading = index, segment
            records = iter(segment)
            self._check_head(segment.path, *next(records))
            for offset, payload in records:
                self.last_batch += 1
                yield segment, offset, payload

    @property
    def fraction(self) -> float:
        """Roughly how much of the pass is done, from 0 to 1."""
        part = self._reading.end_offset / max(1, self._reading.size)
        return (self._segments_read + part) / len(self.paths)

    @property
    def end_offset(self) -> int:
        """Where the valid records of the newest segment end."""
        return self.newest.end_offset

    @property
    def torn(self) -> Corruption | None:
        """The torn last record that ended the pass, if there was one."""
        return self.newest.torn

    def _check_head(self, path: Path, offset: int, payload: bytes) -> None:
        head = decode_record(path, offset, payload, _decode_head)
        if self.origin and head.stream != self.origin:
            raise Corruption(path, offset, "the segment belongs to another data folder")
        if head.first_batch != self.last_batch + 1:
            why = f"it starts at batch {head.first_batch}, but batch {self.last_batch + 1} is due"
            raise Corruption(path, offset, why)
        self.origin, self.stream = head.stream, head.renamed or head.stream

    def batches(self, after: int = 0, holding: tuple[bytes, ...] = ()) -> Iterator[Batch]:
        """Yields the batches numbered above `after`: with `holding`, those with any such bytes."""
        for segment, offset, payload in self.payloads():
            if self.last_batch > after and (not holding or any(map(payload.__contains__, holding))):
                path = segment.path
                decode = format_1.decode_batch if segment.version == 1 else decode_batch
                batch = decode_record(path, offset, payload, decode)
                if batch.number != self.last_batch:
                    raise Corruption(path, offset, f"batch {batch.number} is out of order")
                yield batch


def scan(folder: Path, after: int = 0, at_least: int = 1) -> JournalScan:
    """Returns a scan of the segments with batches above `after`, and `at_least` the newest few."""
    paths = segments(folder)
    if not paths:
        raise InputError(f"{folder} has no journal")
    if int(paths[0].stem) > after + 1:
        raise Corruption(
            paths[0], 0, f"the segments before it, from batch {after + 1}, are missing"
        )
    first = max(index for index, path in enumerate(paths) if int(path.stem) <= after + 1)
    return JournalScan(paths[max(0, min(first, len(paths) - at_least)) :])


def read_messages(folder: Path) -> Iterator[Message]:
    """Yields a journal that has its first batch as a tape. Safe while the cluster runs."""
    yield from as_tape(scan(folder).batches())


def as_tape(batches: Iterable[Batch], before: SequencerState | None = None) -> Iterator[Message]:
    """Yields batches as a tape, which ends at their last instant.

    The tape opens with every setting in force, so it gives the same events in any later release.
    `before` is the state that the batches follow, unless they begin the journal.
    """
    messages = _applied_messages(batches)
    first = next(messages, None)
    if first is None:
        return
    settings = stored_settings(before.settings) if before else JOURNAL_START
    settings = settings.changed(first.values if isinstance(first, SetSettings) else {})
    yield SetSettings(settings.values(), first.time)
    trading = False
    for message in messages if isinstance(first, SetSettings) else chain([first], messages):
        if not isinstance(message, SetSettings):
            trading = trading or isinstance(message, Quote | Request)
            yield message
        elif (changed := settings.changed(message.values)) != settings:
            settings = changed
            upgrade = SetSettings({"rules_version": settings.rules_version}, message.time)
            yield upgrade if trading else message


def _applied_messages(batches: Iterable[Batch]) -> Iterator[Message]:
    """Yields the messages not left out, and a `Clock` wherever they would lose the time.

    The wall clock moves on between messages. After a change to the tape clock, the next message
    can bear an earlier time than the exchange had reached.
    """
    last_message_ns = time_ns = clock_ns = 0
    for batch in batches:
        left_out, messages = set(batch.left_out), decode_messages(batch.messages)
        for index, message in enumerate(messages):
            if index not in left_out:
                if message.time < clock_ns:
                    yield Clock(clock_ns)
                clock_ns = 0
                if not isinstance(message, SetSettings):  # the tape omits one that changes nothing
                    last_message_ns = message.time
                yield message
        if batch.time_ns > max(time_ns, last_message_ns) and Flush not in map(type, messages):
            clock_ns = batch.time_ns  # a Flush moves the clock by itself
        time_ns = batch.time_ns
    if time_ns > last_message_ns:
        yield Clock(time_ns)


class Journal:
    """The journal's writer.

    Opening checks the segments after `checkpoint` and drops a torn tail. After a segment of an
    older format, the first new batch begins another. `origin` and `stream` are as in a scan.
    """

    def __init__(self, folder: Path, checkpoint: int = 0, sync: bool = True) -> None:
        self._folder = folder
        self._segment_ends: set[int] = set()
        self._sync = sync
        self._descriptor = -1
        self._deferred = DeferredSync(_KIND)
        self._segment_lock = threading.RLock()  # no new segment begins during a `sync`
        self.segment_bytes = SEGMENT_BYTES
        make_private_folder(folder / "journal")
        if not segments(folder) and not checkpoint:
            self.origin = self.stream = new_stream_name()
            self._begin_segment(1)
        found = scan(folder, checkpoint, CHECKED_SEGMENTS)
        for _ in found.payloads():
            pass
        self.origin, self.stream, self.last_batch = found.origin, found.stream, found.last_batch
        self.path, self.size = found.newest.path, found.newest.end_offset
        if self.last_batch < checkpoint:
            raise CheckpointAhead(self.path, self.size, self.last_batch, checkpoint)
        self._descriptor = found.newest.open_for_writing()
        self._is_old_format = found.newest.version == 1

    def append(self, record: bytes) -> None:
        """Writes and syncs the next batch. After an OSError, call again with the same record."""
        if self.is_full:
            with self._segment_lock:
                self.sync()
                self._begin_segment(self.last_batch + 1)
            self._segment_ends.discard(self.last_batch)
            self.close()
        if self._descriptor < 0:
            self._descriptor = os.open(self.path, os.O_WRONLY)
        write_record(self._descriptor, record, self.size, self._sync)
        self.size += len(record)
        self.last_batch += 1

    @property
    def is_full(self) -> bool:
        """Whether the next batch begins a new segment."""
        has_ended = self._is_old_format or self.last_batch in self._segment_ends
        return has_ended or self.size >= self.segment_bytes

    def end_segment_after(self, batch: int) -> None:
        """Makes a batch the last of its segment, unless a later one is already written."""
        if batch >= self.last_batch:
            self._segment_ends.add(batch)

    def sync(self) -> None:
        """Makes every batch durable, if `append` does not. Safe on another thread."""
        if not self._sync:
            with self._segment_lock:
                self._deferred.sync(self.path, self.size)

    def close(self) -> None:
        """Closes the newest segment's descriptor. The next `append` opens it again."""
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1

    def _begin_segment(self, first_batch: int) -> None:
        renamed = "" if self.stream == self.origin else self.stream
        head = SegmentHead(self.origin, first_batch, renamed)
        self.path, self.size = write_head(self._folder, head)
        self._is_old_format = False
