"""Cuts a stopped folder's history back to a batch, and keeps what that removes.

Everything that will change is first copied to a folder of its own. The plan is then stored as the
data folder's marker, so that a cut which is interrupted can be finished by another.
"""

import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import msgspec
from msgspec import Struct

from slackwater.errors import InputError
from slackwater.gateway.bases import Base, base_batches, base_path, check_base
from slackwater.gateway.fix.members import GATEWAY_SESSION_NAME
from slackwater.gateway.fix.store import last_state_within
from slackwater.gateway.fix.stored_state import SessionChange
from slackwater.gateway.recovery import newest_stored_batch
from slackwater.gateway.reportlog import report_segments
from slackwater.gateway.routing import EventRouter
from slackwater.ops.journal.audit import Audit
from slackwater.ops.journal.copying import copy_stored
from slackwater.ops.journal.history import History, last_checkpoint
from slackwater.ops.journal.progress import Progress
from slackwater.ops.journal.renaming import begin_new_stream
from slackwater.runtime.durable import make_private_folder, replace_file, sync_path
from slackwater.runtime.folder import Folder
from slackwater.sequencer import guards
from slackwater.sequencer.compression import compressed_path, remove_stored
from slackwater.sequencer.errors import Corruption, Divergence
from slackwater.sequencer.journal import CHECKED_SEGMENTS, JournalScan, scan, segments
from slackwater.sequencer.segments import segment_path, segment_paths
from slackwater.sequencer.state import SessionCursor
from slackwater.times import NEVER

_UNFINISHED = "a cut was interrupted: run `slackwater journal cut` again to finish it"


class Cut(Struct):
    """The plan of a cut.

    Attributes:
        after: The last batch that stays.
        time_ns: Exchange time after that batch.
        why: What is wrong with the rest, or nothing if the operator chose the place.
        origin: The stream's first name.
        keeps_checkpoint: Whether the one in `snapshots/` is valid, and not of a later batch.
        fix_end: The segment and offset at which the FIX store will end; zeros if it all goes.
            None if it knows of nothing that is removed.
        kept_in: The folder, in the data folder, that has what is removed.
    """

    after: int
    time_ns: int
    why: str
    origin: str
    keeps_checkpoint: bool
    fix_end: tuple[int, int] | None
    kept_in: str = ""


def cut(
    folder: Path, after: int | None = None, dry_run: bool = False, progress: Progress | None = None
) -> Cut | None:
    """Cuts the history after a batch or, if sooner, after the last that a start can replay.

    Returns the plan, or None if there is nothing to cut.

    Raises:
        InputError: The cluster is running, or no history would be left.
    """
    if not dry_run:
        guards.check_not_replicated(folder)
    with _alone(folder):
        marker = guards.read_marker(folder)
        if marker and "cut" in marker:
            plan: Cut | None = msgspec.convert(marker["cut"], Cut)
        else:
            guards.check_finished(folder)
            plan = _plan(folder, NEVER if after is None else after, progress or Progress())
            if plan and not dry_run:
                plan.kept_in = _keep_copies(folder, plan)
                guards.mark_unfinished(folder, _UNFINISHED, cut=msgspec.to_builtins(plan))
        if plan and not dry_run:
            _apply(folder, plan)
            guards.mark_finished(folder)
        return plan


@contextmanager
def _alone(path: Path) -> Iterator[None]:
    folder = Folder(path)
    if not segments(path) and not guards.read_marker(path):
        raise InputError(f"{path} has no journal")
    if folder.is_running("gateway") or folder.is_running("supervisor"):
        raise InputError(f"a cluster is running on {path}: stop it first")
    with folder.lock("gateway"), guards.excluding_readers(path):
        yield


class _Replay:
    """A replay up to some batch, and what the FIX store may know by then.

    Attributes:
        batch: The last batch that was replayed.
        reports: By user, how many reports there have been.
        requests: By user, how many requests have come through FIX.
    """

    def __init__(self, folder: Path, base: Base | None, progress: Progress) -> None:
        self.audit = Audit(folder, base, progress)
        self.batch, self.time_ns = self.audit.after, 0
        self.origin = ""
        self.reports: Counter[str] = Counter()
        self.requests: Counter[str] = Counter()
        if base:
            self.origin, self.time_ns = base.checkpoint.stream, base.checkpoint.sequencer.now_ns
            self.reports.update(base.checkpoint.reports.by_user)
            self._note(base.checkpoint.cursors)

    def run(self, last: int) -> None:
        router, batches = EventRouter(), self.audit.batches()
        while self.batch < last:
            batch, events = next(batches)
            self.reports.update({user: n for user, n, _ in router.by_owner(events, ())})
            self._note(batch.cursors)
            self.batch, self.time_ns = batch.number, batch.time_ns
            self.origin = self.audit.journal.origin

    def _note(self, cursors: list[SessionCursor]) -> None:
        for cursor in cursors:
            if cursor.session == GATEWAY_SESSION_NAME:
                self.requests[cursor.user] = cursor.number

    def covers(self, change: SessionChange) -> bool:
        """Whether a FIX session knows of nothing later."""
        counters, user = change.counters, change.name
        is_told_more = counters.next_report > self.reports[user] + 1
        return not is_told_more and counters.answered <= self.requests[user]


def _plan(folder: Path, limit: int, progress: Progress) -> Cut | None:
    history, stored = History(folder), None
    with suppress(Corruption):
        stored = last_checkpoint(folder)
    checkpoint = stored.checkpoint.batch if stored else history.starts[-1]
    journal = scan(folder, checkpoint, CHECKED_SEGMENTS)  # what a start reads
    end, why = _readable_end(journal)
    if why and end < limit:
        _refuse_needless_cut(history, end, checkpoint, why)
    if not why and end < (newest := newest_stored_batch(folder, checkpoint)):
        why = f"the journal ends before the checkpoint of batch {newest}"
    after, why = (limit, "") if limit < end else (end, why)
    while True:
        if after < max(1, history.starts[0]):
            cause = why or history.what_is_gone
            raise InputError(f"no history would be left after a cut there: {cause}")
        keeps_checkpoint = stored is not None and checkpoint <= after
        base = stored if keeps_checkpoint else history.base(history.start_before_batch(after + 1))
        if base and journal.origin not in ("", base.checkpoint.stream):
            what = "snapshots/" if keeps_checkpoint else base_path(Path(), base.checkpoint.batch)
            raise InputError(f"{folder / what} belongs to another data folder: remove it")
        replay = _Replay(folder, base, progress)
        try:
            replay.run(after)
            break
        except Divergence as error:
            agreed = max(replay.audit.event_digests.last_agreed, replay.audit.after)
            after, why = min(agreed, error.batch - 1), error.what_differs
        except Corruption as error:
            after, why = min(replay.batch, replay.audit.journal.last_batch), str(error)
        except (InputError, OSError, MemoryError):
            raise  # such as a later release's batch, which is no reason to lose it
        except Exception as error:
            after, why = replay.batch, f"replaying batch {replay.batch + 1} fails with {error!r}"
    if after == end and not why:
        return None
    fix_end = last_state_within(folder, replay.covers)
    return Cut(after, replay.time_ns, why, replay.origin, keeps_checkpoint, fix_end)


def _refuse_needless_cut(history: History, end: int, checkpoint: int, why: str) -> None:
    """Raises InputError if the history could begin at a base after the corruption instead."""
    following = {int(path.stem) - 1: path for path in segments(history.folder)}
    for batch in history.starts:
        if end < batch <= checkpoint and batch in following:
            with suppress(Corruption):
                check_base(base_path(history.folder, batch))
                raise InputError(
                    f"{why}. A later base has the whole state, so no trading need be lost: move "
                    f"the segments before {following[batch]} out of the folder, and start. "
                    f"To drop all that follows the damage instead, give --after {end}"
                )


def _readable_end(journal: JournalScan) -> tuple[int, str]:
    """Returns a scan's last valid batch, and the corruption after it."""
    last = journal.last_batch
    try:
        for batch in journal.batches():
            last = batch.number
    except Corruption as corruption:
        return last, str(corruption)
    return last, ""


def _keep_copies(folder: Path, plan: Cut) -> str:
    """Copies each file that the cut removes or changes to a new folder, and returns its name."""
    names = (f"cut-{plan.after}" + (f"-{n}" if n > 1 else "") for n in count(1))
    kept = folder / next(name for name in names if not (folder / name).exists())
    paths = [
        *_from(segments(folder), plan.after),
        *_from(_report_paths(folder), plan.after),
        *_later_bases(folder, plan.after),
        *(() if plan.keeps_checkpoint else folder.glob("snapshots/*")),
        *(() if plan.fix_end is None else segment_paths(folder / "fix")),
    ]
    make_private_folder(kept)
    for name in {path.parent.name for path in paths}:
        make_private_folder(kept / name)
    for path in paths:
        copy_stored(path, kept / path.parent.name)
    return kept.name


def _from(paths: list[Path], number: int) -> list[Path]:
    """Returns the last segment whose number is at most this, and all later ones."""
    return paths[max(0, sum(int(path.stem) <= number for path in paths) - 1) :]


def _report_paths(folder: Path) -> list[Path]:
    return [segment_path(folder / "reports", number) for number in report_segments(folder)]


def _later_bases(folder: Path, after: int) -> list[Path]:
    return [base_path(folder, batch) for batch in base_batches(folder) if batch > after]


def _apply(folder: Path, plan: Cut) -> None:
    """Carries out a plan. It may be called again, wherever it was interrupted."""
    if not plan.keeps_checkpoint and (folder / "snapshots").exists():
        shutil.rmtree(folder / "snapshots")
    numbered = (*segments(folder), *_report_paths(folder), *_later_bases(folder, plan.after))
    for path in numbered:
        if int(path.stem) > plan.after:
            remove_stored(path)
    for path in segments(folder)[-1:]:
        _end_segment(path, plan.after)
    if plan.fix_end is not None:
        number, size = plan.fix_end
        for path in segment_paths(folder / "fix"):
            if int(path.stem) > number:
                path.unlink()
            elif int(path.stem) == number:
                replace_file(path, path.read_bytes()[:size], durable=True)
    for path in (folder, folder / "reports", folder / "fix"):
        if path.exists():
            sync_path(path)
    begin_new_stream(folder, plan.origin, plan.after)


def _end_segment(path: Path, last_batch: int) -> None:
    journal = JournalScan([path])
    for _ in journal.payloads():
        if journal.last_batch == last_batch:
            journal.newest.keep_up_to(journal.end_offset)
            compressed_path(path).unlink(missing_ok=True)
            return
