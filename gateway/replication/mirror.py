"""A data folder as a copy of the replicated log.

The folder's bookmark is only a lower bound on what it has, so any entry may be applied again.
"""

import os
from collections import deque
from pathlib import Path
from typing import Final
from zlib import crc32

import msgspec
from msgspec import Struct

from slackwater.errors import InputError
from slackwater.gateway.fix.store import read_commits, settle_newest_segment
from slackwater.gateway.replication.log import Entry, FixWrite, JournalWrite
from slackwater.runtime.durable import make_private_folder, replace_file
from slackwater.sequencer.guards import bookmark_path
from slackwater.sequencer.journal import Journal, JournalScan, decode_batch, segments
from slackwater.sequencer.logfile import payload_at
from slackwater.sequencer.segments import segment_path, segment_paths, write_record
from slackwater.sequencer.state import Batch

BOOKMARK_PIECES: Final = 2000  # a start reads about this many again, at most


class Bookmark(Struct):
    """The log that a folder belongs to, and a piece up to which the folder has every entry."""

    log_id: str
    position: int
    has_joined: bool = True  # False while the folder is still trying to begin that log


def read_bookmark(folder: Path) -> Bookmark | None:
    """Returns None for a folder that belongs to no log."""
    try:
        return msgspec.json.decode(bookmark_path(folder).read_bytes(), type=Bookmark)
    except FileNotFoundError:
        return None
    except msgspec.DecodeError:
        raise InputError(f"{bookmark_path(folder)} cannot be read") from None


def write_bookmark(folder: Path, bookmark: Bookmark) -> None:
    """Durably replaces the bookmark."""
    replace_file(bookmark_path(folder), msgspec.json.encode(bookmark), durable=True)


def stored_next_reports(folder: Path) -> dict[str, int]:
    """Returns the report that each session of a folder's FIX store would resume from."""
    changes = (change for commit in read_commits(folder) for change in commit.changes)
    numbers = {change.name: change.counters.next_report for change in changes}
    return {name: number for name, number in numbers.items() if number}


class Mirror:
    """Writes entries to a folder's journal and FIX store. After an OSError, make the call again.

    A log whose servers lost writes may have gone on differently from the folder. That is found
    here, before the two are joined. `checksum` is that of the journal's last batch, or 0 if the
    folder begins after it.
    """

    def __init__(self, folder: Path, journal: Journal) -> None:
        self.folder = folder
        self.journal = journal
        make_private_folder(folder / "fix")
        self._fix_end = settle_newest_segment(folder)
        last = deque(JournalScan(segments(folder)[-2:]).payloads(), maxlen=1)
        self.checksum = crc32(last[0][2]) if last else 0

    def apply(self, entry: Entry) -> Batch | None:
        """Returns the entry's batch, if it has one that the journal lacked."""
        is_next = entry.batch - isinstance(entry, JournalWrite) == self.journal.last_batch
        if is_next and entry.follows and self.checksum not in (0, entry.follows):
            raise self._fork("journal")
        if isinstance(entry, FixWrite):
            self._write_fix(entry)
        return self._write_batch(entry) if isinstance(entry, JournalWrite) else None

    def _write_batch(self, entry: JournalWrite) -> Batch | None:
        if entry.batch < self.journal.last_batch:
            return None
        payload = payload_at(entry.record, 0)
        if payload is None:
            raise InputError(f"batch {entry.batch} of the replicated log fails its checksum")
        if entry.batch == self.journal.last_batch:
            if self.checksum not in (0, crc32(payload)):
                raise self._fork("journal")
            return None
        batch = decode_batch(payload)
        if batch.number != self.journal.last_batch + 1:
            raise self._gap("journal")
        self.journal.append(entry.record)
        self.checksum = crc32(payload)
        if batch.base:
            self.journal.end_segment_after(batch.number)
        return batch

    def _write_fix(self, entry: FixWrite) -> None:
        """Makes the FIX store's files what they were on the writer's host, byte for byte."""
        place = entry.segment, entry.offset
        path = segment_path(self.folder / "fix", entry.segment)
        if place < self._fix_end:
            if entry.segment == self._fix_end[0]:
                with path.open("rb") as file:
                    if os.pread(file.fileno(), len(entry.content), entry.offset) != entry.content:
                        raise self._fork("FIX store")
            return
        if place not in (self._fix_end, (self._fix_end[0] + 1, 0)):
            raise self._gap("FIX store")
        if entry.offset:
            descriptor = os.open(path, os.O_WRONLY)
            try:
                write_record(descriptor, entry.content, entry.offset, sync=True)
            finally:
                os.close(descriptor)
        else:
            replace_file(path, entry.content, durable=True)
            for old in segment_paths(path.parent)[:-1]:
                if int(old.stem) not in entry.kept:
                    old.unlink()
        self._fix_end = entry.segment, entry.offset + len(entry.content)

    def _fork(self, what: str) -> InputError:
        return InputError(
            f"the {what} in {self.folder} has records that the replicated log has lost, and the "
            "log has gone on without them: keep this folder, and stand by on an empty one"
        )

    def _gap(self, what: str) -> InputError:
        return InputError(
            f"the {what} in {self.folder} lacks records from before its place in the replicated "
            "log: start this cluster on an empty folder"
        )
