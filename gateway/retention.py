"""Compresses a data folder's closed files, and trims what `[retention]` no longer keeps.

History is only ever trimmed back to a valid base, oldest file first, so whatever a crash leaves can
be replayed. A file is durable in the archive before it leaves the data folder.
"""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Final, NamedTuple

from slackwater.errors import InputError
from slackwater.gateway import bases
from slackwater.gateway.bases import base_batches, base_path, check_base, read_head
from slackwater.gateway.recovery import usable_bases
from slackwater.gateway.reportlog import report_segments
from slackwater.runtime.config import Retention
from slackwater.runtime.durable import make_private_folder, sync_path
from slackwater.runtime.folder import Folder
from slackwater.sequencer.compression import (
    compress,
    file_numbers,
    read_stored,
    remove_stored,
    stored_bytes,
    write_compressed,
)
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.guards import excluding_readers
from slackwater.sequencer.journal import segments
from slackwater.sequencer.segments import segment_path
from slackwater.times import HOUR

_DAY_NS: Final = 24 * HOUR

log = logging.getLogger(__name__)


class Position(NamedTuple):
    """How far a gateway has got, which says what is closed and what it still needs.

    Attributes:
        stream: The stream's name, which is that of its folder in the archive.
        checkpoint: The batch of the stored checkpoint.
        segment: The number of the journal segment that is being written.
        time_ns: Exchange time.
        next_reports: By user, the report that its FIX session would resume from after a crash.
    """

    stream: str
    checkpoint: int
    segment: int
    time_ns: int
    next_reports: Mapping[str, int]


class Retainer:
    """The disk work of retention on one data folder. Any call may be made again after a failure.

    `pause` is called often during long work, and may raise to end it.
    """

    def __init__(
        self, folder: Path, options: Retention, pause: Callable[[], None] = lambda: None
    ) -> None:
        self._folder = folder
        self._options = options
        self._pause = pause

    def compress(self, position: Position, most: int) -> int:
        """Compresses up to `most` closed files. Returns how many are left."""
        if not self._options.compress:
            return 0
        closed = sorted(self._closed_and_plain(position), key=lambda path: path.name)
        for path in closed[:most]:
            compress(path, self._pause)
        return len(closed[most:])

    def _closed_and_plain(self, position: Position) -> Iterator[Path]:
        for name, suffix, limit in (
            ("journal", ".log", position.segment),
            ("journal", bases.SUFFIX, position.checkpoint + 1),
            ("reports", ".log", position.checkpoint),
        ):
            for number in file_numbers(self._folder / name, suffix, plain_only=True):
                if number < limit:
                    yield self._folder / name / f"{number:016d}{suffix}"

    def trim(self, position: Position) -> int:
        """Removes or archives what lies before the base that the limits call for.

        Returns that base's batch, or 0 if nothing went.

        Raises:
            InputError: Something should go and cannot, as when a command is reading the history.
        """
        if self._options.max_age_days is None and self._options.max_bytes is None:
            return 0
        files = self._files()
        candidates = [batch for batch in usable_bases(self._folder) if batch <= position.checkpoint]
        wanted = max(self._by_age(candidates, position.time_ns), self._by_size(candidates, files))
        obstacle = ""
        for batch in reversed([batch for batch in candidates if batch <= wanted]):
            older = [path for needless_from, path in files if needless_from <= batch]
            if older and not (obstacle := self._why_not_first(batch, position)):
                self._archive(older, position.stream)
                self._remove(older)
                return batch
        if obstacle:
            raise InputError(obstacle)
        return 0

    def _files(self) -> list[tuple[int, Path]]:
        """Returns each file, in the order of removal, with the first base that can do without it.

        The newest segment is needed by every base.
        """
        journal = segments(self._folder)
        ends = [int(path.stem) - 1 for path in journal[1:]] + [1 << 62]
        reports = self._folder / "reports"
        return [
            *zip(ends, journal, strict=True),
            *((batch + 1, base_path(self._folder, batch)) for batch in base_batches(self._folder)),
            *((n + 1, segment_path(reports, n)) for n in report_segments(self._folder)),
        ]

    def _by_age(self, candidates: list[int], now_ns: int) -> int:
        """Returns the newest base that is at least `max_age_days` old, or 0."""
        days, chosen = self._options.max_age_days, 0
        for batch in candidates if days is not None else ():
            try:
                time_ns = read_head(base_path(self._folder, batch)).time_ns
            except Corruption as corruption:
                log.warning("%s", corruption)
                continue
            if time_ns > now_ns - (days or 0) * _DAY_NS:
                break
            chosen = batch
        return chosen

    def _by_size(self, candidates: list[int], files: list[tuple[int, Path]]) -> int:
        """Returns the oldest base that leaves at most `max_bytes`, or else the newest, or 0."""
        if self._options.max_bytes is None:
            return 0
        sizes = sorted((needless_from, stored_bytes(path)) for needless_from, path in files)
        total, chosen, gone = sum(size for _, size in sizes), 0, 0
        for batch in candidates:
            if total <= self._options.max_bytes:
                break
            chosen = batch
            while sizes[gone][0] <= batch:
                total -= sizes[gone][1]
                gone += 1
        return chosen

    def _why_not_first(self, batch: int, position: Position) -> str:
        """Returns why the history cannot begin at this base, or nothing if it can."""
        try:
            counts = check_base(base_path(self._folder, batch)).reports.by_user
        except Corruption as corruption:
            return str(corruption)
        for user, number in position.next_reports.items():
            if number <= counts.get(user, 0):
                return f"FIX session {user} has yet to store its report {number}"
        return ""

    def _archive(self, paths: list[Path], stream: str) -> None:
        if not self._options.archive:
            return
        archive = self._folder / os.path.expanduser(self._options.archive)
        folders = {archive / stream / path.parent.name for path in paths}
        if any(map(Folder(self._folder).manages, folders)):
            raise InputError(f"the archive {archive} lies among the files of {self._folder}")
        with excluding_readers(self._folder):
            pass  # or every try would copy the files again, for as long as a command reads
        for folder in (archive, archive / stream, *folders):
            make_private_folder(folder)
        for path in paths:
            target = archive / stream / path.parent.name / path.name
            if stored_bytes(target) and read_stored(target) != read_stored(path):
                raise InputError(f"{target} is already in the archive, with other content")
            write_compressed(path, target, self._pause)

    def _remove(self, paths: list[Path]) -> None:
        with excluding_readers(self._folder):
            for path in paths:
                remove_stored(path)
                if path.parent.name == "journal":
                    sync_path(path.parent)  # or a power cut could leave a gap
