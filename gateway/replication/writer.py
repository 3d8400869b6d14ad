"""Appends to the replicated log, for as long as nobody else has.

Each piece names its own number, and the log takes it only as that number. So one piece by anyone
else ends this writer for good, whatever any clock says. Nothing is written to the data folder until
the log has it, so the folder never holds what the log lacks.
"""

import secrets
import threading
from collections import deque
from collections.abc import Callable
from zlib import crc32

from slackwater.errors import SlackwaterError
from slackwater.gateway.replication.log import (
    Entry,
    FixWrite,
    Image,
    JournalWrite,
    Lease,
    Log,
    Piece,
    Unavailable,
    encode,
)
from slackwater.sequencer.logfile import HEADER_BYTES

Job = Callable[[], None]


class Deposed(SlackwaterError):
    """Another cluster has appended to the log."""

    def __init__(self) -> None:
        super().__init__("another cluster has taken the lease")


class Writer:
    """One tenure of the lease, which begins after piece `last` and after `batch`. Thread-safe.

    An entry gets its place in the log when its job is made. The job returns once the entry is
    committed, and raises Deposed if it never will be. After an OSError, run the same job again.

    `renewed_s` is when, by `clock`, the last committed entry's job was made. No standby can have
    read that entry earlier, so none claims the lease until a whole lease later. `checksum` is that
    of `batch`.
    """

    def __init__(
        self,
        log: Log,
        log_id: str,
        last: int,
        batch: int,
        checksum: int = 0,
        clock: Callable[[], float] = float,
    ) -> None:
        self.renewed_s = 0.0
        self._clock = clock
        self.log_id = log_id
        self.staged = self.committed = last
        self.batch = batch
        self.staged_bytes = 0
        self._checksum = checksum
        self._is_released = False
        self._log = log
        self._author = secrets.randbits(63)
        self._queue: deque[tuple[bytes, bool, float]] = deque()
        self._unfinished: set[int] = set()  # each such entry's first piece
        self._staging = threading.RLock()
        self._appending = threading.Lock()

    @property
    def position(self) -> int:
        """The piece up to which every entry is both committed and in the data folder."""
        with self._staging:
            return min(self._unfinished, default=self.staged + 1) - 1

    def journal_job(self, record: bytes, write: Job) -> Job:
        """Returns the job for the next batch. `write` puts it in the local journal."""
        with self._staging:
            self.batch += 1
            follows, self._checksum = self._checksum, crc32(memoryview(record)[HEADER_BYTES:])
            return self._job(JournalWrite(self.batch, follows, record), write)

    def fix_job(self, segment: int, offset: int, content: bytes, kept: set[int], write: Job) -> Job:
        """Returns the job for a FIX commit. `write` puts it in the local store."""
        with self._staging:
            entry = FixWrite(self.batch, self._checksum, segment, offset, content, sorted(kept))
            return self._job(entry, write)

    def lease_job(self, is_released: bool = False) -> Job:
        """Returns the job that takes the lease, renews it or gives it up."""
        with self._staging:
            self._check_not_released()
            self._is_released = is_released
            return self._job(Lease(self.batch, self._checksum, is_released))

    def image_job(self, image: Image) -> Job:
        """Returns the job that names an image, whose chunks are stored."""
        with self._staging:
            self._check_not_released()
            image.batch, image.follows = self.batch, self._checksum
            return self._job(image)

    def _check_not_released(self) -> None:
        """Keeps another thread's entry from taking back a lease that was given up."""
        if self._is_released:
            raise Deposed

    def _job(self, entry: Entry, write: Job | None = None) -> Job:
        content, is_image = encode(entry), isinstance(entry, Image)
        size = len(content) if is_image else self._log.piece_bytes  # an image is found as one piece
        starts, first = range(0, len(content), size), self.staged + 1
        for index, start in enumerate(starts):
            part = content[start : start + size]
            piece = Piece(self.log_id, self._author, first + index, index, len(starts), part)
            self._queue.append((encode(piece), is_image, self._clock()))
        self.staged = last = self.staged + len(starts)
        self.staged_bytes += len(content)
        self._unfinished.add(first)

        def run() -> None:
            self._commit_through(last)
            if write:
                write()
            with self._staging:
                self._unfinished.discard(first)

        return run

    def _commit_through(self, last: int) -> None:
        while self.committed < last:
            with self._appending:
                if self.committed < last:
                    piece, is_image, staged_s = self._queue[0]
                    self._append(self.committed + 1, piece, is_image)
                    self._queue.popleft()
                    self.renewed_s = staged_s
                    self.committed += 1

    def _append(self, sequence: int, piece: bytes, is_image: bool) -> None:
        """Commits a piece. A refusal may be due to our own earlier try, so the log is read."""
        if self._log.append(sequence, piece, is_image):
            return
        found = self._log.read(sequence, 1)
        if found == [piece]:
            return
        if found or self._log.bounds()[0] > sequence:  # only a later holder purges so far
            raise Deposed
        raise Unavailable("the replicated log has not yet settled an append")
