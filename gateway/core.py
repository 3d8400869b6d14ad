"""The gateway core, which seals batches and releases their reports. It has no socket or clock.

Nothing leaves before it is durable: a batch is released when the journal has it and every shard has
answered. Recovery is the same flow, with batches taken from the journal instead of the intake.

A batch that clearing cuts into steps waits until it is durable and all before it are released. Its
steps then go to the workers one at a time, and no later batch is sealed until it is released.

Every queue in the cluster is bounded here. The gateway applies back-pressure while too much is
unsealed, unreleased or not yet behind a stored checkpoint, and while the disk refuses writes.
Senders then wait in TCP.
"""
# Compiled with mypyc.

import secrets
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Final

import msgspec

from slackwater.bus.frames import SIGNALS
from slackwater.bus.links import Send
from slackwater.gateway.bases import BaseSchedule, write_base
from slackwater.gateway.checkpoints import Checkpoint, Checkpoints, Fresh, ReportCounts
from slackwater.gateway.clock import WallClock, infer_clock, tape_folder_error
from slackwater.gateway.ingress import Ingress
from slackwater.gateway.intake import Intake, PendingAck
from slackwater.gateway.recovery import check_bases_reached, starting_checkpoint
from slackwater.gateway.reportlog import ReportLog
from slackwater.gateway.reports import ReportPublisher
from slackwater.gateway.routing import EventTotals
from slackwater.gateway.startup_settings import ConfiguredSettings
from slackwater.gateway.workers import BOOKS, Workers
from slackwater.messages import Scenario
from slackwater.records.merging import join
from slackwater.records.reader import count_records, last_time
from slackwater.releases.digests import DIGEST_VERSION
from slackwater.releases.settings import JOURNAL_START
from slackwater.runtime.config import Config
from slackwater.runtime.histogram import Histogram
from slackwater.sequencer.clearing import Clearing, Step
from slackwater.sequencer.core import Sequencer
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.guards import check_finished, check_not_replicated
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
from slackwater.sequencer.trades import TradeLog
from slackwater.times import HOUR, NEVER

MAX_UNSEALED: Final = 4000  # a larger batch would save little, and delay its first messages
MAX_UNRELEASED: Final = 16_000
MAX_UNSTORED_CHECKPOINTS: Final = 2
# What is read while a batch takes its steps makes the next batch span more time, and so more steps.
_STEPS_WHILE_READING: Final = 8
_TELLING_BATCHES: Final = 3  # the journal's last, which show a clock that it does not record
_BATCH_WEIGHT: Final = 10  # a batch costs about as much to keep and replay as this many messages

_encode: Final = msgspec.msgpack.Encoder().encode


class _InFlightBatch:
    """A batch that is sealed and not yet released."""

    def __init__(self, number: int, time_ns: int, weight: int, digest_version: int) -> None:
        self.number = number
        self.time_ns = time_ns
        self.weight = weight
        self.digest_version = digest_version
        self.acks: list[PendingAck] = []
        self.checkpoint: Checkpoint | None = None
        self.in_steps = False
        self.scenarios: list[Scenario] = []


class GatewayCore:
    """The gateway's state and decisions for one data folder, which the constructor opens.

    `epoch` must differ from that of any earlier run of the gateway. With `allow_time_jump`, the
    start takes the host's clock however far that moves exchange time.

    The driver appends what `seal` returns to `journal`, and then calls `synced`. It runs what
    `checkpoint_job` returns, and then calls `checkpoint_stored`. It calls `work` after either, and
    after `workers.receive`. Every `now_ns` must come from `clock.read`.

    Under `[replication]` the core starts as a standby: its recovery goes on with each batch that
    `follow` is given, and ends only after `take_over`.
    """

    def __init__(
        self, folder: Path, config: Config, send: Send, epoch: int, allow_time_jump: bool = False
    ) -> None:
        self.recovered = False
        self.disk_failure = ""
        self.latency = Histogram()
        self.clock = WallClock()
        self._folder = folder
        self._config = config
        self._allow_time_jump = allow_time_jump
        self._journaled_clock = self._inferred_clock = ""
        self._configured = ConfiguredSettings(config)
        self._checkpoints = Checkpoints(folder)
        check_finished(folder)
        if not config.replication:
            check_not_replicated(folder)
        stored = starting_checkpoint(folder, self._checkpoints)
        after = stored.batch if stored else 0
        self.journal = Journal(folder, after, sync=config.durability == "sync")
        check_bases_reached(folder, self.journal)
        self._salt = stored.ids_salt if stored else secrets.randbits(60)
        self.sequencer = Sequencer(UsedIds(self._salt, remember=True), JOURNAL_START)
        self.clearing = Clearing(TradeLog(remember=True))
        counts = stored.reports if stored else ReportCounts()
        self.reports = ReportPublisher(ReportLog(folder, after, counts), counts)
        ingress = Ingress(config.clock == "wall", config.limits.messages_per_second)
        self.intake = Intake(ingress, self.sequencer, self.reports)
        self.workers = Workers(send, epoch, config, self._checkpoints, after, self.journal)
        self.durable = self._journaled_at_start = self.journal.last_batch
        self._in_flight: deque[_InFlightBatch] = deque()
        self.unreleased = 0
        self._since_checkpoint = 0
        self._unstored: deque[tuple[Checkpoint, Fresh, bool]] = deque()  # and whether it is a base
        self._bases = BaseSchedule(folder, config.retention, stored)
        self._step_events: list[bytes] = []  # of the batch that goes in steps
        self._awaits_step = False
        self._dispatched_ns = 0
        self._storing = False
        self._state_hashes: dict[int, bytes] = {}
        self._journaled_digest = self.reports.counts.digest
        self._wants_batch = self._wants_checkpoint = False
        self._history: Iterator[Batch] | None = scan(folder, after).batches(after)
        self._is_standby = config.replication is not None
        self._followed: deque[Batch] = deque()
        self._recovery_batch = NEVER
        self._event_verifier, self._state_verifier = (
            ReplayVerifier("events"),
            ReplayVerifier("state"),
        )
        self._event_verifier.observe(after, self.reports.counts.digest)
        if stored:
            self._restore(stored)

    def _restore(self, stored: Checkpoint) -> None:
        if stored.stream != self.journal.origin:
            raise Corruption(self._checkpoints.path, 0, "it belongs to another data folder")
        self.sequencer.restore(stored.sequencer)
        for fingerprints in self._checkpoints.load_ids(stored):
            self.sequencer.ids.load(fingerprints)
        self._dispatched_ns = self.sequencer.now_ns
        self.clearing.restore(stored.clearing)
        for trades in self._checkpoints.load_trades(stored):
            self.clearing.trades.load(trades)
        self.reports.delays.restore(stored.delayed_reports)
        self.intake.sessions.restore_cursors(stored.cursors)
        self.intake.ingress.time_ns = stored.receive_ns
        self._configured.journaled = stored.configured
        self._journaled_clock = stored.clock

    @property
    def write_failure(self) -> str:
        """Why the journal, a checkpoint or the report log cannot be written, or ""."""
        return self.disk_failure or self.reports.log.failure

    @property
    def is_backpressured(self) -> bool:
        """Whether senders must wait before the intake takes another frame."""
        return (
            self.intake.messages.count >= MAX_UNSEALED
            or not self._has_room()
            or len(self._step_events) > _STEPS_WHILE_READING
            or bool(self.write_failure)
        )

    def _can_advance(self) -> bool:
        return self._has_room() and not (self._in_flight and self._in_flight[-1].in_steps)

    def _has_room(self) -> bool:
        return self.unreleased < MAX_UNRELEASED and len(self._unstored) <= MAX_UNSTORED_CHECKPOINTS

    @property
    def is_drained(self) -> bool:
        """Whether every message taken is released, and every checkpoint and digest is stored."""
        return self.due_ns() > self.clock.now_ns + self.sequencer.bump_ns + 1 and not (
            self._in_flight
            or self._unstored
            or self.intake.messages.count
            or self._has_pending_digests()
        )

    def due_ns(self) -> int:
        """Returns when `seal` should next be called, or NEVER while a batch is being written."""
        if self._history or self.durable < self.workers.sent or not self._can_advance():
            return NEVER
        if self._wants_batch or self._wants_checkpoint:
            return 0
        if not self.intake.ingress.on_wall_clock:
            return self.intake.due_ns
        release_ns = self.sequencer.speed_bump.next_release_ns
        timer_ns = min(self.workers.next_timer_ns(), self.clearing.review_ns)
        timer_ns = min(timer_ns, self.sequencer.scenarios.delays.next_ns)
        if self.sequencer.now_ns < self.reports.delays.next_ns < timer_ns:  # else, in flight
            timer_ns = self.reports.delays.next_ns
        return min(self.intake.due_ns, release_ns + 1, timer_ns)

    def seal(self, now_ns: int) -> bytes:
        """Makes the next batch and sends it to the workers. Returns its journal record."""
        messages, cursors = self.intake.take()
        inputs = self.sequencer.admit(messages, now_ns if self.intake.ingress.on_wall_clock else 0)
        rejects, time_ns = self.sequencer.take_left_out(), self.sequencer.now_ns
        is_base = time_ns > 0 and self._bases.is_due(time_ns)
        checkpoint = time_ns > 0 and (
            is_base
            or self._wants_checkpoint
            or self._since_checkpoint >= self._config.checkpoint_messages
        )
        self._journaled_digest = self.reports.counts.digest
        batch = Batch(
            self.workers.sent + 1,
            time_ns,
            messages,
            cursors,
            [reject.index for reject in rejects],
            checkpoint,
            self.workers.released,
            self._journaled_digest,
            self._configured.take_settings_to_journal() if self.intake.opening is None else None,
            self._state_hashes,
            DIGEST_VERSION,
            "" if self._journaled_clock == self._config.clock else self._config.clock,
            is_base,
        )
        self._journaled_clock = self._config.clock
        self._state_hashes = {}
        self._wants_batch = self._wants_checkpoint = False
        self._dispatch(batch, inputs, self.intake.finish_batch(rejects, time_ns))
        record = frame(_encode(batch))
        self._bases.journaled_bytes += len(record)
        return record

    def _dispatch(self, batch: Batch, inputs: bytes, acks: list[PendingAck]) -> None:
        sequencer, checkpoint = self.sequencer, batch.checkpoint
        number, weight = self.workers.sent + 1, count_records(inputs) + _BATCH_WEIGHT
        time_ns = sequencer.now_ns
        sent = _InFlightBatch(number, time_ns, weight, batch.digest_version)
        sent.acks, sent.scenarios = acks, sequencer.new_scenarios[:]
        sent.checkpoint = self._begin_checkpoint(number, batch.base) if checkpoint else None
        sent.in_steps = self.clearing.needs_steps(sequencer.stops)
        self._in_flight.append(sent)
        self._bases.follow(batch)
        self._since_checkpoint = 0 if checkpoint else self._since_checkpoint + weight
        self.unreleased += weight
        self.workers.sent = number
        signal_inputs = sequencer.take_signal_inputs()
        if sent.in_steps:
            whole = Step(inputs, signal_inputs, time_ns)
            self.clearing.begin(whole, sequencer.stops, self._dispatched_ns)
        else:
            self.workers.dispatch(inputs, signal_inputs, time_ns, checkpoint)
        self._dispatched_ns = time_ns

    def synced(self) -> None:
        """Records that the batch which `seal` last returned is in the journal."""
        self.durable += 1

    def follow(self, batch: Batch) -> None:
        """Takes the next batch of another cluster's, once it is in this journal."""
        self._followed.append(batch)
        self.durable = self._journaled_at_start = batch.number
        self.workers.extend_history(batch.number)
        self._state_hashes = {}  # the active cluster journals its own

    def take_over(self) -> None:
        """Lets a standby's recovery end. No other cluster may be able to add a batch."""
        self._is_standby = False

    def work(self, now_ns: int) -> None:
        """Releases the batches that are ready and, in recovery, replays more."""
        self._release(now_ns)
        if not self.recovered:
            self._recover(now_ns)

    def _release(self, now_ns: int) -> None:
        while self._in_flight and self._in_flight[0].number <= self.durable:
            first = self._in_flight[0]
            events = self._take_steps(first) if first.in_steps else self._take_events()
            if events is None:
                break
            batch = self._in_flight.popleft()
            self.unreleased -= batch.weight
            for ack in batch.acks:
                ack.session.acked = ack.number
            acked = [ack.session for ack in batch.acks]
            self.reports.publish(
                events, acked, batch.digest_version, batch.scenarios, batch.time_ns
            )
            self.workers.tell_durable(batch.time_ns, batch.checkpoint is not None)
            for ack in batch.acks:
                self.latency.record(now_ns - ack.receive_ns, ack.size)
            if batch.checkpoint:
                batch.checkpoint.reports = self.reports.checkpoint(batch.number)
                batch.checkpoint.delayed_reports = self.reports.delays.snapshot()
                self._add_clearing(batch.checkpoint)
            if not self.recovered:
                self._event_verifier.observe(batch.number, self.reports.counts.digest)

    def _take_events(self) -> bytes | None:
        events = self.workers.take_events()
        if events is not None:
            self.clearing.observe(events)
        return events

    def _take_steps(self, batch: _InFlightBatch) -> bytes | None:
        """Sends a batch's next step if that can go. Returns its events after the last step."""
        if self._awaits_step:
            events = self._take_events()
            if events is None:
                return None
            self._awaits_step = False
            self._step_events.append(events)
            if not self.clearing.is_stepping:
                parts, self._step_events = self._step_events, []
                return join(parts)
            self.workers.tell_of_step()
        timer_ns = self.workers.earliest_timer_ns()
        if timer_ns is not None:
            step = self.clearing.next_step(timer_ns)
            checkpoint = batch.checkpoint is not None and not self.clearing.is_stepping
            self.workers.dispatch(step.inputs, step.signal_inputs, step.until_ns, checkpoint)
            self._awaits_step = True
        return None

    def _add_clearing(self, checkpoint: Checkpoint) -> None:
        """Completes the checkpoint of the batch whose events clearing has just observed."""
        checkpoint.clearing = self.clearing.snapshot()
        checkpoint.trades_day_end_ns = self.clearing.trades.day_end_ns
        fresh = next(fresh for begun, fresh, _ in self._unstored if begun is checkpoint)
        fresh.trades = self.clearing.trades.take_fresh()

    def _recover(self, now_ns: int) -> None:
        while self._history and self._can_advance():
            batch = next(self._history, None) or self._next_followed()
            if batch and batch.number <= self.durable:
                self._replay(batch)
            elif batch:  # the journal's scan has come upon it before `follow`
                self._history = iter(())
            elif self._in_flight or self._unstored or self._is_standby:
                break  # write nothing new until the replay is verified
            elif self._start_clock():
                self._history = None
                self._resume()
            else:
                break
        self._release(now_ns)  # which sends the first step of a batch just replayed
        if self.workers.released >= self._recovery_batch:
            self.recovered = True
            self.reports.router.totals = EventTotals()

    def _next_followed(self) -> Batch | None:
        while self._followed:
            if (batch := self._followed.popleft()).number > self.workers.sent:
                return batch
        return None

    def _replay(self, batch: Batch) -> None:
        self._event_verifier.expect(batch.released, batch.events_digest)
        self._journaled_digest = batch.events_digest
        for number, digest in batch.state_hashes.items():
            self._state_verifier.expect(number, digest)
        if batch.configured is not None:
            self._configured.journaled = batch.configured
        self._journaled_clock = batch.clock or self._journaled_clock
        self.intake.sessions.restore_cursors(batch.cursors)
        if batch.messages:
            self.intake.ingress.time_ns = last_time(batch.messages)
        inputs = self.sequencer.admit(messages_to_replay(batch), batch.time_ns)
        check_left_out(batch, self.sequencer.take_left_out())
        self._dispatch(batch, inputs, [])

    def _start_clock(self) -> bool:
        """Starts the wall clock, if it is ours. False while the host's clock is still watched.

        A folder that does not record its clock is not held to the limit on a jump, since it was
        stored with no such limit.

        Raises:
            InputError: Exchange time would jump, and that was not asked for.
        """
        if not self.intake.ingress.on_wall_clock:
            return True
        folder_ns, is_checked = self.sequencer.now_ns, not self._allow_time_jump
        if is_checked and folder_ns and self._folder_clock() == "tape":
            raise tape_folder_error(folder_ns)
        if is_checked and not self.clock.can_start(folder_ns):
            return False
        if is_checked and self._journaled_clock:
            self.clock.check_jump(folder_ns)
        self.clock.start(folder_ns, self.sequencer.bump_ns + 1)
        return True

    def _folder_clock(self) -> str:
        """Returns the clock that the folder was on when this gateway opened it."""
        if not (self._journaled_clock or self._inferred_clock):
            after = max(0, self._journaled_at_start - _TELLING_BATCHES)
            self._inferred_clock = infer_clock(scan(self._folder, after).batches(after))
        return self._journaled_clock or self._inferred_clock

    def _resume(self) -> None:
        """Starts live operation after replay.

        Nobody is connected, so cancel on disconnect fires.
        """
        sequencer, on_wall_clock = self.sequencer, self.intake.ingress.on_wall_clock
        wall_ns = self.clock.now_ns if on_wall_clock else 0
        if opening := self._configured.opening_settings(sequencer, wall_ns):
            self.intake.open_with(opening, self.clock.now_ns)
        for session in self.intake.sessions.all():
            self.intake.disconnected(session, self.clock.now_ns)
        self._wants_batch = on_wall_clock or self.intake.messages.count > 0
        if self.workers.is_standby:
            self.workers.is_standby, self._wants_batch = False, True  # which tells market data
        self._recovery_batch = self.workers.sent + self._wants_batch

    def heartbeat(self) -> None:
        """Does the periodic work: call it a few times a second.

        When the gateway is idle, this asks for an empty batch to journal the digests of the last
        one. On the wall clock it asks for one every hour too, so that a start can tell how long
        the exchange was down.
        """
        self.workers.heartbeat()
        self.reports.log.flush()
        self.journal_pending_digests()
        if self.recovered and self.intake.ingress.on_wall_clock:
            self._wants_batch |= self.clock.now_ns > self.sequencer.now_ns + HOUR

    def journal_pending_digests(self) -> None:
        """Asks for a batch if the journal lacks the latest digest or state hash."""
        self._wants_batch |= self.recovered and not self._in_flight and self._has_pending_digests()

    def _has_pending_digests(self) -> bool:
        return bool(self._state_hashes) or self._journaled_digest != self.reports.counts.digest

    def progress(self) -> tuple[int, ...]:
        """Returns figures of which one changes whenever the disk or a worker finishes something."""
        workers = self.workers
        parts = sum(map(len, workers.states.values()))
        return self.durable, workers.released, workers.checkpoint, parts, *workers.lag().values()

    def ask_for_checkpoint(self) -> None:
        """Makes the next batch a checkpoint."""
        self._wants_checkpoint = True

    def _begin_checkpoint(self, number: int, is_base: bool) -> Checkpoint:
        if is_base:
            self.journal.end_segment_after(number)  # so that all before it can be trimmed
        checkpoint = Checkpoint(
            self.journal.origin,
            number,
            self.intake.ingress.time_ns,
            self.sequencer.snapshot(),
            [session.cursor() for session in self.intake.sessions.all()],
            self._salt,
            self._configured.journaled,
            clock=self._journaled_clock,
        )
        self._unstored.append((checkpoint, Fresh(self.sequencer.ids.take_fresh()), is_base))
        return checkpoint

    def checkpoint_job(self) -> Callable[[], bytes] | None:
        """Returns the disk work, for another thread, once all of a checkpoint's parts are in."""
        if self._storing or not self._unstored:
            return None
        checkpoint, fresh, is_base = self._unstored[0]
        checkpoint.states = self.workers.states.get(checkpoint.batch, {})
        if len(checkpoint.states) < 3 or not self.reports.log.flush():
            return None
        self._storing = True
        previous = self.workers.checkpoint

        def store() -> bytes:
            self.journal.sync()
            self.reports.log.sync(previous, checkpoint.batch)
            self._checkpoints.append(checkpoint, fresh)
            if is_base:
                write_base(self._folder, checkpoint, self._checkpoints)
            self._checkpoints.replace(checkpoint)
            return state_hash(checkpoint.states[BOOKS], checkpoint.states[SIGNALS])

        return store

    def checkpoint_stored(self, digest: bytes) -> None:
        """Completes a checkpoint, given the state hash that its job returned."""
        checkpoint, _, _ = self._unstored.popleft()
        self._bases.stored(checkpoint)
        self._storing = False
        self._state_hashes[checkpoint.batch] = digest
        if checkpoint.batch <= self._journaled_at_start:
            self._state_verifier.observe(checkpoint.batch, digest)
        del self.workers.states[checkpoint.batch]
        self.workers.stored(checkpoint.batch)
