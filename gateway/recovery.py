"""Where a start takes its state from: the last checkpoint or, if that is gone, a base."""

import logging
from pathlib import Path
from typing import Final

from slackwater.gateway.bases import base_batches, base_path, read_base
from slackwater.gateway.checkpoints import Checkpoint, Checkpoints, Fresh
from slackwater.gateway.reportlog import leads_up_to, report_segments
from slackwater.sequencer.errors import CheckpointAhead, Corruption
from slackwater.sequencer.journal import Journal, first_batch

_UNSYNCED_SEGMENTS: Final = 4  # more than can follow a stored checkpoint

log = logging.getLogger(__name__)


def usable_bases(folder: Path) -> list[int]:
    """Returns the bases that the journal goes on from, oldest first."""
    first = first_batch(folder)
    return [batch for batch in base_batches(folder) if batch + 1 >= first]


def newest_stored_batch(folder: Path, checkpoint: int) -> int:
    """Returns the batch of the checkpoint or, if later, of the newest base.

    The journal must reach it. One that did not would grow again, and a base of the history that was
    lost would then pass for a state of the new one.
    """
    return max([checkpoint, *base_batches(folder)])


def check_bases_reached(folder: Path, journal: Journal) -> None:
    """Raises CheckpointAhead if a journal that has just been opened ends before a base."""
    if journal.last_batch < (newest := newest_stored_batch(folder, 0)):
        journal.close()
        raise CheckpointAhead(journal.path, journal.size, journal.last_batch, newest)


def starting_checkpoint(folder: Path, checkpoints: Checkpoints) -> Checkpoint | None:
    """Returns the checkpoint to replay from, or None to replay the journal from its first batch.

    With no checkpoint in `snapshots/`, this stores a base there: the newest that the report log
    reaches. If there is none, the replay begins as early as it can, and so makes the reports again.
    """
    if stored := checkpoints.load():
        return stored
    bases, reported = usable_bases(folder), report_segments(folder)
    choices = [(batch, True) for batch in sorted({*bases} & {*reported}, reverse=True)]
    if first_batch(folder) > 1:
        choices += [(batch, False) for batch in bases]
    for batch, needs_reports in choices:
        try:
            base = read_base(base_path(folder, batch))
        except Corruption as corruption:
            log.warning("%s; trying another base", corruption)
            continue
        last_few = [number for number in reported if number < batch][-_UNSYNCED_SEGMENTS:]
        if needs_reports and not leads_up_to(folder, last_few, base.checkpoint.reports.total):
            continue  # a power cut came while they were being made again
        checkpoints.store(base.checkpoint, Fresh(base.ids, base.trades))
        log.warning("there was no checkpoint: starting from the base of batch %d", batch)
        return base.checkpoint
    return None
