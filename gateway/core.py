"""The gateway's core: it seals batches, and lets their reports go. It has no socket and no clock.

Nothing leaves before it is durable: a batch is released when the journal has it and every shard has
answered. Recovery is the same flow, with batches taken from the journal instead of the intake.

Every queue in the cluster is bounded here. Intake stops while too much is unsealed, unreleased or
not yet behind a stored checkpoint, and while the disk refuses writes; senders then wait in TCP.
"""

import secrets
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Final, NamedTuple

import msgspec

from slackwater.bus.frames import SIGNALS
from slackwater.bus.links import Send
from slackwater.gateway.checkpoints import Checkpoint, Checkpoints, ReportCounts
from slackwater.gateway.configured import ConfiguredSettings
from slackwater.gateway.ingress import Ingress
from slackwater.gateway.intake import Intake, Receipt
from slackwater.gateway.reports import Reports
from slackwater.gateway.routing import Tally
from slackwater.gateway.workers import BOOKS, Workers
from slackwater.messages import Message
from slackwater.releases.digests import DIGEST_VERSION
from slackwater.releases.settings import JOURNAL_START
from slackwater.runtime.config import Config
from slackwater.runtime.metrics import Histogram
from slackwater.sequencer.core import Sequencer
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.history import (
    ReplayVerifier,
    check_left_out,
    messages_to_replay,
    state_hash,
)
from slackwater.sequencer.ids import UsedIds
from slackwater.sequencer.journal import Journal, scan
from slackwater.sequencer.logfile import frame
from slackwater.sequencer.state import Batch
from slackwater.times import NEVER

MAX_UNSEALED: Final = 500  # larger batches fall out of the processor's cache, and cost more
MAX_UNRELEASED: Final = 16_000
MAX_UNSTORED_CHECKPOINTS: Final = 2
_BATCH_WEIGHT: Final = 10  # a batch costs about as much to keep and replay as this many messages

_encode: Final = msgspec.msgpack.Encoder().encode


class _Flight(NamedTuple):
    """A batch that is sealed and not yet released."""

    number: int
    time_ns: int
    weight: int
    receipts: list[Receipt]
    checkpoint: Checkpoint | None
    digest_version: int


class GatewayCore:
    """Opens a data folder. `epoch` must differ from that of any earlier life of the gateway.

    Its driver appends what `seal` returns to `journal` and then calls `synced`; runs what
    `checkpoint_job` returns and then calls `checkpoint_stored`; and calls `work` after these
    and after `workers.receive`.
    """

    def __init__(self, folder: Path, config: Config, send: Send, epoch: int) -> None:
        self.recovered = False
        self.disk_failure = ""
        self.latency = Histogram()
        self._config = config
        self._configured = ConfiguredSettings(config)
        self._checkpoints = Checkpoints(folder)
        stored = self._checkpoints.load()
        after = stored.batch if stored else 0
        self.journal = Journal(folder, after, sync=config.durability == "sync")
        self._salt = stored.ids_salt if stored else secrets.randbits(60)
        self.sequencer = Sequencer(UsedIds(self._salt, remember=True), JOURNAL_START)
        self.reports = Reports(folder, after, stored.reports if stored else ReportCounts())
        ingress = Ingress(config.clock == "wall", config.limits.messages_per_second)
        self.intake = Intake(ingress, self.sequencer, self.reports)
        self.workers = Workers(send, epoch, config, self._checkpoints, after, self.journal)
        self.durable = self._journaled_at_start = self.journal.last_batch
        self._flights: deque[_Flight] = deque()
        self.unreleased = 0
        self._since_checkpoint = 0
        self._unstored: deque[tuple[Checkpoint, bytes]] = deque()  # each with its fresh ids
        self._storing = False
        self._state_hashes: dict[int, bytes] = {}
        self._noted_digest = self.reports.counts.digest
        self._wants_batch = self._wants_checkpoint = False
        self._last_ns = self._skew_ns = 0
        self._history: Iterator[Batch[list[Message]]] | None = scan(folder, after).batches(after)
        self._recovery_batch = NEVER
        self._witness, self._state_witness = ReplayVerifier("events"), ReplayVerifier("state")
        self._witness.observe(after, self.reports.counts.digest)
        if stored:
            self._restore(stored)

    def _restore(self, stored: Checkpoint) -> None:
        if stored.stream != self.journal.stream:
            raise Corruption(self._checkpoints.path, 0, "it belongs to another data folder")
        self.sequencer.restore(stored.sequencer)
        for fingerprints in self._checkpoints.load_ids(stored):
            self.sequencer.ids.load(fingerprints)
        self.intake.sessions.take_marks(stored.marks)
        self.intake.ingress.time_ns = stored.door_ns
        self._configured.journaled = stored.configured

    def now(self, wall_ns: int) -> int:
        """The wall clock, kept from going back. Every `now_ns` is to come from here."""
        if wall_ns + self._skew_ns < self._last_ns:
            self._skew_ns = self._last_ns - wall_ns
        self._last_ns = wall_ns + self._skew_ns
        return self._last_ns

    @property
    def has_room(self) -> bool:
        """Whether the intake may take another frame."""
        return (
            len(self.intake.messages) < MAX_UNSEALED
            and self._can_advance()
            and not (self.disk_failure or self.reports.log.failure)
        )

    def _can_advance(self) -> bool:
        return self.unreleased < MAX_UNRELEASED and len(self._unstored) <= MAX_UNSTORED_CHECKPOINTS

    @property
    def is_settled(self) -> bool:
        """Whether all that was taken is released, and the journal has the last word on it."""
        return self.due_ns() > self._last_ns + self.sequencer.bump_ns + 1 and not (
            self._flights or self._unstored or self.intake.messages or self._has_news()
        )

    def due_ns(self) -> int:
        """When `seal` should next be called. NEVER while a batch is being written."""
        if self._history or self.durable < self.workers.sent or not self._can_advance():
            return NEVER
        if self._wants_batch or self._wants_checkpoint:
            return 0
        if not self.intake.ingress.on_wall:
            return self.intake.due_ns
        release_ns = self.sequencer.next_release_ns
        return min(self.intake.due_ns, release_ns + 1, self.workers.next_timer_ns())

    def seal(self, now_ns: int) -> bytes:
        """Makes the next batch and sends it to the workers. Returns its journal record."""
        messages, marks = self.intake.take()
        at_the_door = msgspec.Raw(_encode(messages))
        inputs = self.sequencer.admit(messages, now_ns if self.intake.ingress.on_wall else 0)
        problems, time_ns = self.sequencer.take_left_out(), self.sequencer.now_ns
        checkpoint = time_ns > 0 and (
            self._wants_checkpoint or self._since_checkpoint >= self._config.checkpoint_messages
        )
        self._noted_digest = self.reports.counts.digest
        batch = Batch(
            self.workers.sent + 1,
            time_ns,
            at_the_door,
            marks,
            [problem.index for problem in problems],
            checkpoint,
            self.workers.released,
            self._noted_digest,
            self._configured.take_settings_to_journal() if self.intake.opening is None else None,
            self._state_hashes,
            DIGEST_VERSION,
        )
        self._state_hashes = {}
        self._wants_batch = self._wants_checkpoint = False
        self._launch(batch, inputs, self.intake.settle(problems, time_ns))
        return frame(_encode(batch))

    def _launch(self, batch: Batch[Any], inputs: list[Message], receipts: list[Receipt]) -> None:
        sequencer, checkpoint = self.sequencer, batch.checkpoint
        number, weight = self.workers.sent + 1, len(inputs) + _BATCH_WEIGHT
        begun = self._begin_checkpoint(number) if checkpoint else None
        self._since_checkpoint = 0 if checkpoint else self._since_checkpoint + weight
        self.unreleased += weight
        self._flights.append(
            _Flight(number, sequencer.now_ns, weight, receipts, begun, batch.digest_version)
        )
        self.workers.dispatch(inputs, sequencer.take_signal_inputs(), sequencer.now_ns, checkpoint)

    def synced(self) -> None:
        """The record that `seal` last returned is in the journal."""
        self.durable += 1

    def work(self, now_ns: int) -> None:
        """Releases the batches that are ready and, in recovery, replays more."""
        while self._flights and self._flights[0].number <= self.durable:
            answer = self.workers.take_events()
            if answer is None:
                break
            flight = self._flights.popleft()
            self.unreleased -= flight.weight
            for receipt in flight.receipts:
                receipt.session.acked = receipt.number
            acked = [receipt.session for receipt in flight.receipts]
            self.reports.publish(*answer, acked, flight.digest_version)
            self.workers.tell_durable(flight.time_ns, flight.checkpoint is not None)
            for receipt in flight.receipts:
                self.latency.record(now_ns - receipt.door_ns, receipt.size)
            if flight.checkpoint:
                flight.checkpoint.reports = self.reports.checkpoint(flight.number)
            if not self.recovered:
                self._witness.observe(flight.number, self.reports.counts.digest)
        if not self.recovered:
            self._recover(now_ns)

    def _recover(self, now_ns: int) -> None:
        while self._history and self._can_advance():
            batch = next(self._history, None)
            if batch:
                self._replay(batch)
            elif self._flights or self._unstored:
                break  # nothing new is written until the old is known to have come out the same
            else:
                self._history = None
                self._resume(now_ns)
        if self.workers.released >= self._recovery_batch:
            self.recovered = True
            self.reports.tally = Tally()

    def _replay(self, batch: Batch[list[Message]]) -> None:
        self._witness.expect(batch.released, batch.events_digest)
        self._noted_digest = batch.events_digest
        for number, digest in batch.state_hashes.items():
            self._state_witness.expect(number, digest)
        if batch.configured is not None:
            self._configured.journaled = batch.configured
        self.intake.sessions.take_marks(batch.marks)
        if batch.messages:
            self.intake.ingress.time_ns = batch.messages[-1].time
        inputs = self.sequencer.admit(messages_to_replay(batch), batch.time_ns)
        check_left_out(batch, self.sequencer.take_left_out())
        self._launch(batch, inputs, [])

    def _resume(self, now_ns: int) -> None:
        """The journal is replayed. Nobody is connected, so armed sessions have disconnected."""
        sequencer, on_wall = self.sequencer, self.intake.ingress.on_wall
        if on_wall:
            self._last_ns = max(now_ns, sequencer.now_ns + sequencer.bump_ns + 1)
        if opening := self._configured.opening_settings(sequencer):
            self.intake.open_with(opening, self._last_ns)
        for session in self.intake.sessions.all():
            self.intake.disconnected(session, self._last_ns)
        self._wants_batch = on_wall or bool(self.intake.messages)
        self._recovery_batch = self.workers.sent + self._wants_batch

    def heartbeat(self) -> None:
        """Call a few times a second. When idle, an empty batch notes the digests of the last."""
        self.workers.heartbeat()
        self.reports.log.flush()
        self.note_news()

    def note_news(self) -> None:
        """Asks for a batch if the journal lacks the latest digest or state hash."""
        self._wants_batch |= self.recovered and not self._flights and self._has_news()

    def _has_news(self) -> bool:
        return bool(self._state_hashes) or self._noted_digest != self.reports.counts.digest

    def ask_for_checkpoint(self) -> None:
        """The next batch will be one."""
        self._wants_checkpoint = True

    def _begin_checkpoint(self, number: int) -> Checkpoint:
        checkpoint = Checkpoint(
            self.journal.stream,
            number,
            self.intake.ingress.time_ns,
            self.sequencer.snapshot(),
            [session.mark() for session in self.intake.sessions.all()],
            self._salt,
            self._configured.journaled,
        )
        self._unstored.append((checkpoint, self.sequencer.ids.take_fresh()))
        return checkpoint

    def checkpoint_job(self) -> Callable[[], bytes] | None:
        """Disk work, for another thread, once all of a checkpoint's parts are in."""
        if self._storing or not self._unstored:
            return None
        checkpoint, fresh_ids = self._unstored[0]
        checkpoint.states = self.workers.states.get(checkpoint.batch, {})
        if len(checkpoint.states) < 3 or not self.reports.log.flush():
            return None
        self._storing = True
        previous = self.workers.checkpoint

        def store() -> bytes:
            self.journal.sync()
            self.reports.log.sync(previous)
            self._checkpoints.store(checkpoint, fresh_ids)
            return state_hash(checkpoint.states[BOOKS], checkpoint.states[SIGNALS])

        return store

    def checkpoint_stored(self, digest: bytes) -> None:
        """Takes what the job returned."""
        checkpoint, _ = self._unstored.popleft()
        self._storing = False
        self._state_hashes[checkpoint.batch] = digest
        if checkpoint.batch <= self._journaled_at_start:
            self._state_witness.observe(checkpoint.batch, digest)
        del self.workers.states[checkpoint.batch]
        self.workers.stored(checkpoint.batch)
