"""Follows the replicated log into a data folder, and claims the lease when its holder is silent.

A claim is an append like any other, so it succeeds only at the log's very end. The lease's time
decides when to try, and never who wins.
"""

from collections.abc import Callable
from typing import Final

from slackwater.errors import InputError, SlackwaterError
from slackwater.gateway.replication.log import (
    Entry,
    Image,
    Lease,
    Log,
    Unavailable,
    decode_entry,
    decode_piece,
)
from slackwater.gateway.replication.mirror import BOOKMARK_PIECES, Bookmark, Mirror, write_bookmark
from slackwater.gateway.replication.writer import Deposed, Job, Writer
from slackwater.sequencer.state import Batch

_MAX_READ_PIECES: Final = 32


class LeftBehind(SlackwaterError):
    """The log no longer has what this folder needs next. `join` then takes an image."""

    def __init__(self) -> None:
        super().__init__("this standby has fallen behind what the replicated log keeps")


class Follower:
    """A standby's place in the log. It passes each new batch to `take`, once that is on disk.

    Call `read` and, whenever that finds nothing, `claim`. After an OSError, go on in the same way.
    `clock` gives steady seconds.
    """

    def __init__(
        self,
        log: Log,
        mirror: Mirror,
        bookmark: Bookmark,
        take: Callable[[Batch], None],
        lease_s: float,
        clock: Callable[[], float],
    ) -> None:
        self.position = bookmark.position
        self._log = log
        self._mirror = mirror
        self._log_id = bookmark.log_id
        self._take = take
        self._lease_s = lease_s
        self._clock = clock
        self._heard_s = clock()
        self._bookmark_due = bookmark.position + BOOKMARK_PIECES
        self._is_free = self._lacks_leader = False
        self._batch = mirror.journal.last_batch  # the log's last, once an entry has been read
        self._parts: list[bytes] = []
        self._read_pieces = 1
        self._claim: tuple[Writer, Job] | None = None  # while its outcome is unknown

    def read(self) -> bool:
        """Applies the next few pieces. Returns whether there were any."""
        if self._claim:
            return False
        try:
            pieces = self._log.read(self.position + 1, self._read_pieces)
        except Unavailable:
            self._heard_s, self._read_pieces = self._clock(), 1
            raise
        self._read_pieces = max(1, min(2 * len(pieces), _MAX_READ_PIECES))
        for data in pieces:
            self._apply_piece(data)
            self.position += 1
            self._heard_s = self._clock()
        if not self._parts and self.position >= self._bookmark_due:
            write_bookmark(self._mirror.folder, Bookmark(self._log_id, self.position))
            self._bookmark_due = self.position + BOOKMARK_PIECES
        return bool(pieces)

    def _apply_piece(self, data: bytes) -> None:
        piece = decode_piece(data)
        if piece.log_id != self._log_id:
            raise InputError("the replicated log has been replaced by another of the same name")
        if piece.sequence != self.position + 1:
            return  # the log should have refused it, and its writer has not counted it
        parts = [*self._parts, piece.content] if piece.index else [piece.content]
        self._is_free = False
        if len(parts) == piece.count == piece.index + 1:
            self._apply(decode_entry(b"".join(parts)))
            parts = []
        self._parts = parts

    def _apply(self, entry: Entry) -> None:
        if batch := self._mirror.apply(entry):
            self._take(batch)
        if isinstance(entry, Image):  # the next purge reaches this far
            self._bookmark_due = 0
        self._batch = entry.batch
        self._is_free = not self.position or (isinstance(entry, Lease) and entry.is_released)

    def claim(self, is_warm: bool) -> Writer | None:
        """Returns a writer if the lease is now ours. Only a warm standby tries for it."""
        if not self._claim:
            if not (self._has_lapsed() and is_warm):
                return None
            if self._batch != self._mirror.journal.last_batch:
                raise InputError(
                    f"the replicated log ends at batch {self._batch}, but {self._mirror.folder} at "
                    f"batch {self._mirror.journal.last_batch}: one of them has lost data"
                )
            place = self.position, self._batch, self._mirror.checksum
            writer = Writer(self._log, self._log_id, *place, self._clock)
            self._claim = writer, writer.lease_job()
        writer, append = self._claim
        try:
            append()
        except Deposed:
            self._claim, self._is_free, self._heard_s = None, False, self._clock()
            return None
        return writer

    def _has_lapsed(self) -> bool:
        """Whether the holder has been silent for a whole lease in which it could have appended."""
        silent_s = self._clock() - self._heard_s
        if not (self._is_free or self._lacks_leader) and silent_s < self._lease_s / 3:
            return False
        try:
            first, last = self._log.bounds()
            if last < self.position:
                raise Unavailable("the replicated log is shorter than it was")
        except Unavailable:
            self._heard_s, self._lacks_leader = self._clock(), True
            raise
        if self._lacks_leader:
            self._heard_s, self._lacks_leader, silent_s = self._clock(), False, 0
        if first > self.position + 1:
            raise LeftBehind
        return last == self.position and (self._is_free or silent_s >= self._lease_s)
