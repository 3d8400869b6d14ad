"""Replays a journal through the cores, and checks the results against the digests it holds."""

from collections.abc import Iterator
from pathlib import Path

from slackwater.bus.frames import SIGNALS
from slackwater.gateway.bases import Base, base_batches, base_path, check_base
from slackwater.gateway.checkpoints import Checkpoint
from slackwater.gateway.recovery import newest_stored_batch
from slackwater.gateway.reportlog import check_segment, report_segments
from slackwater.gateway.workers import BOOKS
from slackwater.ops.journal.history import exchange_at, last_checkpoint
from slackwater.ops.journal.progress import Progress
from slackwater.records.merging import join
from slackwater.records.reader import count_records
from slackwater.releases.digests import extend_digest
from slackwater.sequencer.errors import CheckpointAhead, Corruption
from slackwater.sequencer.history import (
    ReplayVerifier,
    check_left_out,
    messages_to_replay,
    state_hash,
)
from slackwater.sequencer.journal import scan
from slackwater.sequencer.state import Batch


class Audit:
    """A replay of one data folder's journal after a base, or from its first batch.

    Within `history.reading` it is safe while the cluster runs. It raises Corruption at the first
    bad record, and Divergence at the first result that differs.
    """

    def __init__(
        self, folder: Path, base: Base | None = None, progress: Progress | None = None
    ) -> None:
        self.after = base.checkpoint.batch if base else 0
        self.journal = scan(folder, self.after)
        self.messages = 0
        self.events = 0
        self.event_digests = ReplayVerifier("events")
        self.state_hashes = ReplayVerifier("state")
        self._folder = folder
        self._base = base
        self._progress = progress or Progress()

    def replay(self) -> Iterator[bytes]:
        """Yields each batch's event records, in the order in which they left the gateway."""
        return (events for _, events in self.batches())

    def batches(self) -> Iterator[tuple[Batch, bytes]]:
        """Does as `replay`, and yields each batch too."""
        exchange, digest = exchange_at(self._base), 0
        if self._base:
            digest = self._base.checkpoint.reports.digest
            self.event_digests.observe(self.after, digest)
            self.state_hashes.observe(self.after, _hash_of(self._base.checkpoint))
        for batch in self._progress.through("replaying", self.journal, self.after):
            if self._base and self._base.checkpoint.stream != self.journal.origin:
                why = f"the checkpoint of batch {self.after} belongs to another data folder"
                raise Corruption(self.journal.paths[0], 0, why)
            self.messages += count_records(batch.messages)
            self.event_digests.expect(batch.released, batch.events_digest)
            for number, expected in batch.state_hashes.items():
                self.state_hashes.expect(number, expected)
            events = join([exchange.step_records(messages_to_replay(batch), batch.time_ns)])
            check_left_out(batch, exchange.sequencer.take_left_out())
            digest = extend_digest(digest, events, batch.digest_version)
            self.event_digests.observe(batch.number, digest)
            if batch.checkpoint:
                state = state_hash(exchange.engine.snapshot(), exchange.signals.snapshot())
                self.state_hashes.observe(batch.number, state)
            self.events += count_records(events)
            yield batch, events

    def verify(self) -> None:
        """Replays the journal, and checks the bases, the checkpoint and the report log too."""
        last = last_checkpoint(self._folder)
        stored = last.checkpoint if last else None
        if stored:
            numbers = [n for n in report_segments(self._folder) if self.after <= n < stored.batch]
            for number in self._progress.over("checking reports", numbers):
                check_segment(self._folder, number)
            self.state_hashes.expect(stored.batch, _hash_of(stored))
        bases = set(base_batches(self._folder))
        newest = newest_stored_batch(self._folder, stored.batch if stored else 0)
        self.journal = scan(self._folder, self.after)  # it may have grown up to that checkpoint
        for batch, _ in self.batches():
            if batch.number in bases:
                base = check_base(base_path(self._folder, batch.number))
                self.state_hashes.confirm(batch.number, _hash_of(base))
                self.event_digests.confirm(batch.number, base.reports.digest)
        journal = self.journal
        if journal.last_batch < newest:
            raise CheckpointAhead(journal.paths[-1], journal.end_offset, journal.last_batch, newest)


def _hash_of(checkpoint: Checkpoint) -> bytes:
    return state_hash(checkpoint.states[BOOKS], checkpoint.states[SIGNALS])
