"""DIR/fix/: every session's numbers, orders and sent messages, in checksummed segments.

One record holds a commit of all sessions, and is synced before the next is begun, so only the very
last can be torn. A segment opens with the whole state, so a start replays one segment. Older ones
are kept while a session could ask for a message in them.
"""

import logging
import os
import secrets
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Final

import msgspec
from msgspec import Raw, Struct

from slackwater.gateway.fix.state import Change, Commit, Head, Sent, Span
from slackwater.runtime.durable import replace_file, sync_file, sync_path
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.journal import decode_record, numbered_files, write_record
from slackwater.sequencer.logfile import HEADER_BYTES, frame, opening, payload_at, records
from slackwater.times import NEVER

SEGMENT_BYTES: Final = 16 << 20  # of commits; or twice the head, if that is more
CHECKED_SEGMENTS: Final = 4  # read at each start

_KIND: Final = b"SLKWFIXS"
_SPAN_BYTES: Final = 256 << 10

log = logging.getLogger(__name__)


class _Outbound(Struct, array_like=True):
    """The start of a `Change`."""

    name: str
    standing: Raw
    sent: Raw


class _Outbounds(Struct, array_like=True):
    """The start of a `Commit`."""

    changes: list[_Outbound]


_encode: Final = msgspec.msgpack.Encoder().encode
_decode_head: Final = msgspec.msgpack.Decoder(Head).decode
_decode_commit: Final = msgspec.msgpack.Decoder(Commit).decode
_decode_outbounds: Final = msgspec.msgpack.Decoder(_Outbounds).decode
_decode_sent: Final = msgspec.msgpack.Decoder(list[Sent]).decode


class Store:
    """Call `load` first. To commit, run what `prepare` returns, on any thread, then `committed`."""

    def __init__(self, folder: Path, stream: str, sync: bool) -> None:
        self.segment_bytes = SEGMENT_BYTES
        self.salt = secrets.randbits(60)
        self._folder = folder / "fix"
        self._stream = stream
        self._sync = sync
        self._spans: dict[str, list[Span]] = {}
        self._segment = 0
        self._head_bytes = self._size = 0
        self._descriptor = -1
        self._writing: tuple[Commit, int, int, int] | None = None  # and its segment, start and end

    def load(self) -> Iterator[Commit]:
        """The whole state, and then each commit since. `salt` is known after the first."""
        paths = self._paths()
        if not paths:
            self._folder.mkdir(exist_ok=True)
            sync_path(self._folder.parent)
            return
        path = paths[-1]
        self._segment = int(path.stem)
        try:
            for offset, payload in records(path, path.read_bytes(), _KIND):
                yield self._read(path, offset, payload)
        except Corruption as damage:
            if not (damage.is_last and self._head_bytes):
                raise
            log.warning("%s: dropped a torn last record at offset %d", path, self._size)
        if not self._head_bytes:
            raise Corruption(path, path.stat().st_size, "the segment has no head")
        self._check_older()
        self._descriptor = os.open(path, os.O_WRONLY)
        os.ftruncate(self._descriptor, self._size)
        sync_file(self._descriptor)  # a killed gateway may have left a record that it never synced

    def _read(self, path: Path, offset: int, payload: bytes) -> Commit:
        self._size = offset + HEADER_BYTES + len(payload)
        if self._head_bytes:
            commit: Commit = decode_record(path, offset, payload, _decode_commit)
            self._index(commit, self._segment, offset, self._size)
            return commit
        head: Head = decode_record(path, offset, payload, _decode_head)
        if head.stream != self._stream:
            raise Corruption(path, offset, "it belongs to another data folder's journal")
        self.salt, self._spans, self._head_bytes = head.salt, head.spans, self._size
        return head.whole

    def _check_older(self) -> None:
        older = sorted(self._wanted() - {self._segment})
        for path in map(self._path, older):
            if not path.exists():
                raise Corruption(path, 0, "the segment is missing")
        for path in map(self._path, older[1 - CHECKED_SEGMENTS :]):
            for _ in records(path, path.read_bytes(), _KIND):
                pass

    def prepare(self, commit: Commit, whole: Callable[[], Commit]) -> Callable[[], None]:
        """`whole` gives the state that the commit leads to, if a new segment needs it."""
        limit = self._head_bytes + max(self.segment_bytes, 2 * self._head_bytes)
        if self._segment and self._size < limit:
            record = frame(_encode(commit))
            self._writing = (commit, self._segment, self._size, self._size + len(record))
            return partial(self._append, record)
        head = opening(_KIND) + frame(_encode(Head(self._stream, self.salt, self._spans, whole())))
        commit = Commit(
            [Change(change.name, change.standing, change.sent) for change in commit.changes],
            commit.day_end_ns,
        )
        content = head + frame(_encode(commit))
        self._head_bytes = len(head)
        self._writing = (commit, self._segment + 1, len(head), len(content))
        return partial(self._begin_segment, content, self._wanted())

    def committed(self) -> None:
        """The job has run."""
        assert self._writing is not None
        commit, self._segment, start, self._size = self._writing
        self._writing = None
        self._index(commit, self._segment, start, self._size)

    def _append(self, record: bytes) -> None:
        write_record(self._descriptor, record, self._size, self._sync)

    def _begin_segment(self, content: bytes, wanted: set[int]) -> None:
        path = self._path(self._segment + 1)
        if self._descriptor >= 0:
            sync_file(self._descriptor)
        replace_file(path, content, durable=True)
        descriptor = os.open(path, os.O_WRONLY)
        self.close()
        self._descriptor = descriptor
        for old in self._paths()[:-1]:
            if int(old.stem) not in wanted:
                old.unlink()

    def _index(self, commit: Commit, segment: int, start: int, end: int) -> None:
        for change in commit.changes:
            if change.sent:
                spans = self._spans.setdefault(change.name, [])
                if spans and spans[-1].segment == segment and end - spans[-1].start < _SPAN_BYTES:
                    spans[-1].end = end
                else:
                    spans.append(Span(change.sent[0].serial, segment, start, end))

    def forget(self, name: str, floor: int, last: int) -> None:
        """A session's messages up to `floor` will not be read again. `last` is its last stored."""
        spans = self._spans.get(name, [])
        del spans[: len(spans) if floor >= last else max(0, _place(spans, floor + 1))]

    def read(self, name: str, serial: int) -> tuple[list[Sent], int]:
        """A few stored messages from `serial` on, and the serial up to which there are no others.

        Raises Damage or OSError.
        """
        spans = self._spans.get(name, [])
        for place in range(max(0, _place(spans, serial)), len(spans)):
            found = [sent for sent in self._read_span(name, spans[place]) if sent.serial >= serial]
            if found:
                return found, found[-1].serial
        return [], NEVER

    def _read_span(self, name: str, span: Span) -> Iterator[Sent]:
        path = self._path(span.segment)
        with path.open("rb", buffering=0) as file:
            data = os.pread(file.fileno(), span.end - span.start, span.start)
        offset = 0
        while offset < span.end - span.start:
            payload = payload_at(data, offset)
            if payload is None:
                raise Corruption(path, span.start + offset, "a record fails its checksum")
            place = (path, span.start + offset)
            for change in decode_record(*place, payload, _decode_outbounds).changes:
                if change.name == name:
                    yield from decode_record(*place, bytes(change.sent), _decode_sent)
            offset += HEADER_BYTES + len(payload)

    def close(self) -> None:
        """No job may be running."""
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1

    def _wanted(self) -> set[int]:
        return {span.segment for spans in self._spans.values() for span in spans}

    def _paths(self) -> list[Path]:
        return numbered_files(self._folder)

    def _path(self, segment: int) -> Path:
        return self._folder / f"{segment:016d}.log"


def _place(spans: list[Span], serial: int) -> int:
    """The last span that starts at or before a serial, or -1."""
    return bisect_right(spans, serial, key=lambda span: span.serial) - 1
