"""Copies a data folder, running or not, as it stood at one instant: a backup, or its restore.

The copy is what killing the cluster at that instant would have left, less any torn record. It
begins a new stream, since the original may have gone on. The original is only read.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Final, NamedTuple

from slackwater.errors import InputError, SlackwaterError
from slackwater.gateway.bases import base_batches, base_path, check_base
from slackwater.gateway.checkpoints import Checkpoints, Fresh
from slackwater.gateway.fix.store import check_store
from slackwater.gateway.recovery import newest_stored_batch
from slackwater.gateway.reportlog import check_segment, report_segments
from slackwater.ops.journal.history import History, last_checkpoint, reading
from slackwater.ops.journal.progress import Progress
from slackwater.ops.journal.renaming import begin_new_stream
from slackwater.runtime.durable import make_private_folder, replacing
from slackwater.runtime.folder import Folder
from slackwater.sequencer.compression import CHUNK_BYTES, open_as_stored
from slackwater.sequencer.errors import CheckpointAhead, Corruption
from slackwater.sequencer.guards import mark_finished, mark_unfinished
from slackwater.sequencer.journal import scan, segments
from slackwater.sequencer.segments import segment_path, segment_paths
from slackwater.times import format_time

_TRIES: Final = 20
_SIZE_READINGS: Final = 100_000  # for an instant at which the journal does not grow
_UNFINISHED: Final = "this copy was never finished: remove it, and make it again"


class Copy(NamedTuple):
    """What a copy holds: its last batch, the time of that, and its size on disk."""

    last_batch: int
    time_ns: int
    size_bytes: int

    def describe(self) -> str:
        """Returns the same in words."""
        when = f", at {format_time(self.time_ns)}" if self.time_ns else ""
        return f"{self.size_bytes / 1e6:,.1f} MB, up to batch {self.last_batch}{when}"


def copy_folder(source: Path, target: Path, progress: Progress | None = None) -> Copy:
    """Copies a data folder to a new or empty one, and checks every checksum of the copy.

    Raises:
        InputError: The target is not empty, or the source is not a valid data folder. After any
            error, nothing of the copy is left.
    """
    progress = progress or Progress()
    with reading(source) as history:
        scan(source, history.starts[0])  # which says what is wrong with a folder that is not one
    with _claiming(target, source):
        with reading(source):
            checkpoint = _copy_files(source, target, progress)
        try:
            last_batch, time_ns = _finish(target, checkpoint, progress)
        except Corruption as corruption:
            raise InputError(str(corruption).replace(str(target), str(source), 1)) from None
    size = sum(path.stat().st_size for path in target.glob("*/*") if path.is_file())
    return Copy(last_batch, time_ns, size)


@contextmanager
def _claiming(target: Path, source: Path) -> Iterator[None]:
    """Keeps a new folder marked while the block fills it, and empties it if the block fails."""
    if Folder(source).manages(target):
        raise InputError(f"{target} lies among the files of {source}: choose another folder")
    is_new = not os.path.lexists(target)
    if not is_new and (not target.is_dir() or set(os.listdir(target)) - {"lost+found"}):
        raise InputError(f"{target} is not empty, and nothing is overwritten: name a new folder")
    make_private_folder(target)
    (target / "journal").mkdir(0o700)  # which fails if another command has claimed the folder
    try:
        mark_unfinished(target, _UNFINISHED)
        for name in ("journal", "reports", "fix"):
            make_private_folder(target / name)
        yield
        mark_finished(target)
    except BaseException:
        # The marker must outlast the segments, in case this is interrupted too.
        for path in (target / "journal").glob("[0-9]*"):
            with suppress(OSError):
                path.unlink()
        for name in ("snapshots", "reports", "fix", "journal"):
            shutil.rmtree(target / name, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                target.rmdir()
        raise


def _copy_files(source: Path, target: Path, progress: Progress) -> int:
    """Returns the batch of the copy's checkpoint, or 0.

    The checkpoint and the bases are chosen first, so that the journal's copy reaches them.
    """
    checkpoint = 0
    if last := last_checkpoint(source):
        checkpoint = last.checkpoint.batch
        Checkpoints(target).store(last.checkpoint, Fresh(last.ids, last.trades))
    reports = [number for number in report_segments(source) if number < checkpoint]
    closed = [base_path(source, batch) for batch in base_batches(source)]
    closed += [segment_path(source / "reports", number) for number in reports]
    closed += _copy_ends(source, target)
    for path in progress.over("copying", closed):
        copy_stored(path, target / path.parent.name)
    return checkpoint


def _copy_ends(source: Path, target: Path) -> list[Path]:
    """Copies the FIX store and the journal's newest segment. Returns the journal's other segments.

    A FIX request is stored before it is journaled, and a report after. So neither file may be
    copied before the other: both lengths must be of one instant.
    """
    for _ in range(_TRIES):
        with suppress(FileNotFoundError), ExitStack() as files:
            listed = journal, fix = segments(source), segment_paths(source / "fix")
            ends = [open_as_stored(path) for path in (journal[-1], *fix[-1:])]
            sizes = _sizes_at_one_instant([files.enter_context(file) for file, _ in ends])
            is_same = all(os.path.samestat(os.fstat(f.fileno()), p.stat()) for f, p in ends)
            if not (
                sizes and is_same and listed == (segments(source), segment_paths(source / "fix"))
            ):
                continue  # the gateway has begun a segment, or has restarted
            for path in fix[:-1]:
                copy_stored(path, target / "fix")
            for (file, path), size in zip(ends, sizes, strict=True):
                _copy_start(file, size, target / path.parent.name / path.name)
            return journal[:-1]
    raise SlackwaterError(f"{source} kept changing too quickly to be copied: try again")


def _sizes_at_one_instant(files: list[BinaryIO]) -> list[int]:
    """Returns the sizes of one or two files that only grow, or nothing if the first never rests."""
    for _ in range(_SIZE_READINGS):
        *sizes, again = [os.fstat(file.fileno()).st_size for file in (*files, files[0])]
        if sizes[0] == again:
            return sizes
    return []


def copy_stored(path: Path, folder: Path) -> None:
    """Durably copies a file, compressed or not, into a folder."""
    file, found = open_as_stored(path)
    with file:
        _copy_start(file, os.fstat(file.fileno()).st_size, folder / found.name)


def _copy_start(file: BinaryIO, size: int, target: Path) -> None:
    with replacing(target, durable=True) as out:
        while size and (chunk := file.read(min(size, CHUNK_BYTES))):
            out.write(chunk)
            size -= len(chunk)


def _finish(copy: Path, checkpoint: int, progress: Progress) -> tuple[int, int]:
    """Checks a copy, and begins its stream. Returns its last batch and the time of that."""
    for batch in progress.over("checking bases", base_batches(copy)):
        check_base(base_path(copy, batch))
    for number in progress.over("checking reports", report_segments(copy)):
        check_segment(copy, number)
    check_store(copy)
    history = History(copy)
    journal, time_ns = scan(copy, history.starts[0]), history.time_of(history.starts[0])
    for each in progress.through("checking the journal", journal):
        time_ns = each.time_ns
    if journal.last_batch < (newest := newest_stored_batch(copy, checkpoint)):
        raise CheckpointAhead(journal.paths[-1], journal.end_offset, journal.last_batch, newest)
    if journal.torn:
        journal.newest.keep_up_to(journal.end_offset)
    begin_new_stream(copy, journal.origin, journal.last_batch)
    return journal.last_batch, time_ns
