"""Replays a journal through the cores, and checks the results against the digests it holds."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from slackwater.bus.frames import SIGNALS
from slackwater.gateway.checkpoints import Checkpoints
from slackwater.gateway.reportlog import check_segments
from slackwater.gateway.workers import BOOKS
from slackwater.records.merging import join
from slackwater.records.reader import count_records
from slackwater.releases.digests import extend_digest
from slackwater.releases.settings import JOURNAL_START
from slackwater.research.simulator import Simulator
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.history import (
    ReplayVerifier,
    check_left_out,
    messages_to_replay,
    state_hash,
)
from slackwater.sequencer.journal import scan


class Audit:
    """A replay of one data folder's journal, which is safe while the cluster runs.

    Raises Corruption at the first bad record, and Divergence at the first result that differs.
    """

    def __init__(self, folder: Path) -> None:
        self.journal = scan(folder)
        self.messages = 0
        self.events = 0
        self.event_digests = ReplayVerifier("events")
        self.state_hashes = ReplayVerifier("state")
        self._folder = folder

    def replay(self) -> Iterator[bytes]:
        """Yields each batch's event records, in the order in which they left the gateway."""
        exchange = Simulator(settings=JOURNAL_START)
        digest = 0
        for batch in self.journal.batches():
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
            yield events

    def verify(self) -> None:
        """Replays the whole journal, and checks the stored checkpoint against it."""
        checkpoints = Checkpoints(self._folder)
        stored = checkpoints.load()
        if stored:
            for _ in chain(checkpoints.load_ids(stored), checkpoints.load_trades(stored)):
                pass
            check_segments(self._folder, stored.batch)
            held = state_hash(stored.states[BOOKS], stored.states[SIGNALS])
            self.state_hashes.expect(stored.batch, held)
        self.journal = scan(self._folder)  # it may have grown up to that checkpoint
        for _ in self.replay():
            pass
        if stored and stored.batch > self.journal.last_batch:
            why = f"it ends at batch {self.journal.last_batch}, before checkpoint {stored.batch}"
            raise Corruption(self.journal.paths[-1], self.journal.end_offset, why)
