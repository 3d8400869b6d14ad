"""The FIX store, DIR/fix/: every session's numbers, orders and sent messages, and group commit.

Nothing that a session did reaches the gateway core or the wire until the store has it. One record
holds a commit of all sessions. It is written off the event loop and synced before the next is
begun, so only the very last can be torn. While a record is being written, or the disk refuses it,
the next one grows. When that one is full, reading stops.

A segment opens with the whole state, so a start replays one segment. Older ones are kept while a
session could ask for a message in them.
"""

import asyncio
import os
import secrets
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Final, Protocol

import msgspec
from msgspec import Raw, Struct

from slackwater.gateway.disk_thread import DiskThread
from slackwater.gateway.fix.blotter import ClOrdIds
from slackwater.gateway.fix.stored_state import (
    Commit,
    PackedChange,
    PackedCommit,
    SentMessage,
    SessionChange,
    Span,
    StoreHead,
)
from slackwater.runtime.durable import make_private_folder, replace_file
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.logfile import HEADER_BYTES, frame, opening, payload_at, records
from slackwater.sequencer.segments import (
    DeferredSync,
    SegmentReader,
    decode_record,
    segment_path,
    segment_paths,
    write_record,
)
from slackwater.times import NEVER

SEGMENT_BYTES: Final = 16 << 20  # of commits; or twice the head, if that is more
CHECKED_SEGMENTS: Final = 4  # read at each start

_KIND: Final = b"SLKWFIXS"
_SPAN_BYTES: Final = 256 << 10


class _Outbound(Struct, array_like=True):
    """The leading fields of a `SessionChange`, which are all that a resend needs."""

    name: str
    counters: Raw
    sent: Raw


class _Outbounds(Struct, array_like=True):
    """The leading field of a `Commit`, which is all that a resend needs."""

    changes: list[_Outbound]


class _FirstSent(Struct, array_like=True):
    """The first of a list of sent messages, which is all that the index needs."""

    message: SentMessage | None = None


_encode: Final = msgspec.msgpack.Encoder().encode
_decode_head: Final = msgspec.msgpack.Decoder(StoreHead).decode
_decode_commit: Final = msgspec.msgpack.Decoder(Commit).decode
_decode_outbounds: Final = msgspec.msgpack.Decoder(_Outbounds).decode
_decode_sent: Final = msgspec.msgpack.Decoder(list[SentMessage]).decode
_decode_first_sent: Final = msgspec.msgpack.Decoder(_FirstSent).decode


AnyCommit = Commit | PackedCommit
Job = Callable[[], None]
Replicate = Callable[[int, int, bytes, set[int], Job], Job]
"""Wraps the job of a write, given its segment, offset and content, and the older segments kept."""


class FixStore:
    """The segments in DIR/fix/, and an index of each session's sent messages.

    Call `load` first. To commit, run what `prepare` returns, on any thread, and then call
    `committed`.
    """

    def __init__(
        self, folder: Path, stream: str, sync: bool, replicate: Replicate | None = None
    ) -> None:
        self.segment_bytes = SEGMENT_BYTES
        self.salt = secrets.randbits(60)
        self._folder = folder / "fix"
        self._stream = stream
        self._sync = sync
        self._replicate = replicate
        self._deferred = DeferredSync(_KIND)
        self._spans: dict[str, list[Span]] = {}
        self._segment = 0
        self._head_bytes = self._size = 0
        self._descriptor = -1
        self._writing: tuple[AnyCommit, int, int, int] | None = None  # with segment, start and end

    def load(self) -> Iterator[Commit]:
        """Yields the whole state, and then each commit since. `salt` is known after the first."""
        paths = self._paths()
        if not paths:
            make_private_folder(self._folder)
            return
        newest = SegmentReader(paths[-1], _KIND, is_newest=True)
        self._segment = int(newest.path.stem)
        for offset, payload in newest:
            self._size = newest.end_offset
            yield self._read(newest.path, offset, payload)
        self._check_older()
        self._descriptor = newest.open_for_writing()

    def _read(self, path: Path, offset: int, payload: bytes) -> Commit:
        if self._head_bytes:
            commit: Commit = decode_record(path, offset, payload, _decode_commit)
            self._index(commit, self._segment, offset, self._size)
            return commit
        head: StoreHead = decode_record(path, offset, payload, _decode_head)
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

    def prepare(self, commit: AnyCommit, whole: Callable[[], AnyCommit]) -> Job:
        """Returns the disk job that writes a commit.

        If a new segment is due, `whole` is called for the state that the commit leads to.
        """
        limit = self._head_bytes + max(self.segment_bytes, 2 * self._head_bytes)
        if self._segment and self._size < limit:
            record = frame(_encode(commit))
            self._writing = (commit, self._segment, self._size, self._size + len(record))
            return self._job(
                self._segment, self._size, record, set(), partial(self._append, record)
            )
        state: Any = whole()  # which is written as a `Commit`, packed or not
        head = opening(_KIND) + frame(
            _encode(StoreHead(self._stream, self.salt, self._spans, state))
        )
        commit = _only_sent(commit)
        content = head + frame(_encode(commit))
        self._head_bytes = len(head)
        self._writing = (commit, self._segment + 1, len(head), len(content))
        wanted = self._wanted()
        write = partial(self._begin_segment, content, wanted)
        return self._job(self._segment + 1, 0, content, wanted, write)

    def _job(self, segment: int, offset: int, content: bytes, kept: set[int], write: Job) -> Job:
        return self._replicate(segment, offset, content, kept, write) if self._replicate else write

    def committed(self) -> None:
        """Indexes the commit, once the job from `prepare` has run."""
        assert self._writing is not None
        commit, self._segment, start, self._size = self._writing
        self._writing = None
        self._index(commit, self._segment, start, self._size)

    def _append(self, record: bytes) -> None:
        write_record(self._descriptor, record, self._size, self._sync)

    def _begin_segment(self, content: bytes, wanted: set[int]) -> None:
        path = self._path(self._segment + 1)
        if not self._sync and self._path(self._segment).exists():
            self._deferred.sync(self._path(self._segment), self._size)
        replace_file(path, content, durable=True)
        descriptor = os.open(path, os.O_WRONLY)
        self.close()
        self._descriptor = descriptor
        for old in self._paths()[:-1]:
            if int(old.stem) not in wanted:
                old.unlink()

    def _index(self, commit: AnyCommit, segment: int, start: int, end: int) -> None:
        for change in commit.changes:
            if first := _first_sent(change):
                spans = self._spans.setdefault(change.name, [])
                if spans and spans[-1].segment == segment and end - spans[-1].start < _SPAN_BYTES:
                    spans[-1].end = end
                else:
                    spans.append(Span(first.serial, segment, start, end))

    def forget(self, name: str, floor: int, last: int) -> None:
        """Unindexes a session's messages up to serial `floor`. `last` is its last stored serial."""
        spans = self._spans.get(name, [])
        del spans[: len(spans) if floor >= last else max(0, _place(spans, floor + 1))]

    def read(self, name: str, serial: int) -> tuple[list[SentMessage], int]:
        """Returns a few stored messages from `serial` on, and the serial that they cover up to.

        Raises Corruption or OSError if the store cannot be read.
        """
        spans = self._spans.get(name, [])
        for place in range(max(0, _place(spans, serial)), len(spans)):
            found = [sent for sent in self._read_span(name, spans[place]) if sent.serial >= serial]
            if found:
                return found, found[-1].serial
        return [], NEVER

    def _read_span(self, name: str, span: Span) -> Iterator[SentMessage]:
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
        """Closes the newest segment. No job may be running."""
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1

    def _wanted(self) -> set[int]:
        return {span.segment for spans in self._spans.values() for span in spans}

    def _paths(self) -> list[Path]:
        return segment_paths(self._folder)

    def _path(self, segment: int) -> Path:
        return segment_path(self._folder, segment)


def read_commits(folder: Path) -> list[Commit]:
    """Returns what `FixStore.load` would yield. It only reads, so the gateway may be running."""
    while paths := segment_paths(folder / "fix"):
        try:
            (offset, head), *rest = SegmentReader(paths[-1], _KIND, is_newest=True)
        except FileNotFoundError:
            if segment_paths(folder / "fix") == paths:
                raise
            continue  # the gateway has begun another segment
        whole = decode_record(paths[-1], offset, head, _decode_head).whole
        return [whole, *(decode_record(paths[-1], *each, _decode_commit) for each in rest)]
    return []


def settle_newest_segment(folder: Path) -> tuple[int, int]:
    """Drops a stopped store's torn record. Returns the segment and offset of its end, or zeros."""
    paths = segment_paths(folder / "fix")
    if not paths:
        return 0, 0
    newest = SegmentReader(paths[-1], _KIND, is_newest=True)
    for _ in newest:
        pass
    os.close(newest.open_for_writing())
    return int(newest.path.stem), newest.end_offset


def last_state_within(
    folder: Path, is_allowed: Callable[[SessionChange], bool]
) -> tuple[int, int] | None:
    """Finds the last state of a stopped store in which every session is allowed.

    Returns:
        The segment and offset at which that state ends, or zeros if it is no longer stored. None
        means the present state.
    """
    paths = segment_paths(folder / "fix")
    numbers = {int(path.stem) for path in paths}
    for path in reversed(paths):
        segment, end = SegmentReader(path, _KIND, is_newest=True), 0
        (offset, payload), *rest = segment
        head: StoreHead = decode_record(path, offset, payload, _decode_head)
        if not all(map(is_allowed, head.whole.changes)):
            continue
        if any(span.segment not in numbers for spans in head.spans.values() for span in spans):
            break
        for offset, payload in rest:
            commit = decode_record(path, offset, payload, _decode_commit)
            if not all(map(is_allowed, commit.changes)):
                end = offset
                break
        if not end and path == paths[-1]:
            return None
        if not end and int(path.stem) + 1 not in numbers:
            break  # the segments between are gone, and with them some requests
        return int(path.stem), end or segment.end_offset
    return (0, 0) if paths else None


def check_store(folder: Path) -> None:
    """Raises Corruption for a bad record in any segment of a stopped store, bar a torn last one."""
    paths = segment_paths(folder / "fix")
    for path in paths:
        for _ in SegmentReader(path, _KIND, is_newest=path == paths[-1]):
            pass


def _first_sent(change: SessionChange | PackedChange) -> SentMessage | None:
    if isinstance(change, PackedChange):
        return _decode_first_sent(change.sent).message
    return change.sent[0] if change.sent else None


def _only_sent(commit: AnyCommit) -> AnyCommit:
    """Returns the part of a commit that the whole state after it lacks: the sent messages."""
    changes: list[Any] = commit.changes
    sent = [type(change)(change.name, change.counters, change.sent) for change in changes]
    return type(commit)(sent, commit.day_end_ns)


def _place(spans: list[Span], serial: int) -> int:
    """Returns the index of the last span that starts at or before a serial, or -1."""
    return bisect_right(spans, serial, key=lambda span: span.serial) - 1


MAX_UNSTORED: Final = 4_000  # messages read and reports made

_LAZY_COMMIT_S: Final = 0.1


class CommitParticipant(Protocol):
    """A member, as the committer sees it."""

    def take_change(self) -> PackedChange:
        """Returns what has changed since the last call."""

    def stored(self) -> None:
        """Acts on the last change taken, which is now in the store."""


class Committer:
    """Group commit: it gathers the changes of all members into one record at a time.

    Members and connections add to `unstored` the messages that they read and the reports that they
    make. `all_states` returns the whole state of every member.
    """

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        disk: DiskThread,
        store: FixStore,
        ids: ClOrdIds,
        all_states: Callable[[], list[PackedChange]],
    ) -> None:
        self.disk = disk
        self.is_closed = False
        self.unstored = 0
        self._loop = loop
        self._store = store
        self._ids = ids
        self._all_states = all_states
        self._changed: dict[CommitParticipant, None] = {}
        self._is_due = self._is_writing = False
        self._lazy_timer: asyncio.TimerHandle | None = None
        self._paused_senders: deque[Callable[[], None]] = deque()

    @property
    def is_backpressured(self) -> bool:
        """Whether connections must stop reading, because the next commit is full or writes fail."""
        return self.unstored >= MAX_UNSTORED or bool(self.disk.failure)

    @property
    def is_idle(self) -> bool:
        """Whether the store has everything."""
        return not (self._changed or self._is_writing)

    def after_backpressure(self, resume: Callable[[], None]) -> None:
        """Calls `resume` once, when the back-pressure ends. Readers take turns."""
        self._paused_senders.append(resume)

    def request_commit(self, participant: CommitParticipant) -> None:
        """Stores a participant's change as soon as possible, because something waits for it."""
        self._changed[participant] = None
        if not self._is_due:
            self._is_due = True
            if not self._is_writing:
                self._loop.call_soon(self._commit)

    def request_lazy_commit(self, participant: CommitParticipant) -> None:
        """Stores a change that nothing waits for: with the next commit, or after a short delay."""
        self._changed[participant] = None
        if self._lazy_timer is None:
            self._lazy_timer = self._loop.call_later(_LAZY_COMMIT_S, self._on_lazy_timer)

    def _on_lazy_timer(self) -> None:
        self._lazy_timer = None
        if self._changed:
            self.request_commit(next(iter(self._changed)))

    def close(self) -> None:
        """Closes the store for good, and lets the last changes take effect without it.

        This is for a reset, after which no session resumes from this store. No commit may be under
        way.
        """
        assert not self._is_writing
        self.is_closed = True
        self._store.close()
        for participant in list(self._changed):
            participant.take_change()
            participant.stored()

    def _commit(self) -> None:
        if self._is_writing or not self._is_due or self.is_closed:
            return
        participants, self._changed = list(self._changed), {}
        self._is_due, self._is_writing, self.unstored = False, True, 0
        changes = [participant.take_change() for participant in participants]
        commit = PackedCommit(changes, self._ids.day_end_ns, self._ids.take_fresh())
        self.disk.start(
            self._store.prepare(commit, self._whole), partial(self._written, participants)
        )

    def _whole(self) -> PackedCommit:
        return PackedCommit(self._all_states(), self._ids.day_end_ns, self._ids.all_stored())

    def _written(self, participants: list[CommitParticipant], _: None) -> None:
        self._store.committed()
        for participant in participants:
            participant.stored()
        self._is_writing = False
        self._commit()
        for _turn in range(len(self._paused_senders)):
            if self.is_backpressured:
                break
            self._paused_senders.popleft()()
