"""The gateway's end of the bus: batches out to the workers, and their answers back.

The workers are the shards, the signals and market data. Each gets one frame for every batch, and
answers it with one. Market data gets its frame only once the batch is durable.

A batch that goes in steps takes a frame for each, so frames are numbered apart from batches. Their
numbers last only as long as this gateway runs, and start from the checkpoint's batch.
"""
# Compiled with mypyc.

from typing import Final

from slackwater.bus.frames import (
    MARKETDATA,
    SIGNALS,
    Frames,
    Hello,
    Inputs,
    Pulse,
    Rewind,
    Saved,
    Start,
    WorkerOutput,
    decode_output,
    decode_packet,
    encode,
    shard_name,
)
from slackwater.bus.links import Links, Send
from slackwater.bus.placement import Placement
from slackwater.cores import State
from slackwater.gateway.checkpoints import Checkpoints
from slackwater.gateway.routing import InputRouter
from slackwater.records.merging import join
from slackwater.runtime.config import Config
from slackwater.sequencer.journal import Journal
from slackwater.times import NEVER

BOOKS: Final = "books"
_RESEND_START_HEARTBEATS: Final = 8  # a large checkpoint may still be on its way


class Workers:
    """The links to every worker, starting after batch `checkpoint`.

    `states` gathers, by batch, the parts of later checkpoints as the workers send them. `unheard`
    names the workers that have not yet joined this epoch. While `is_standby`, market data is told
    to publish nothing.
    """

    def __init__(
        self,
        send: Send,
        epoch: int,
        config: Config,
        checkpoints: Checkpoints,
        checkpoint: int,
        journal: Journal,
    ) -> None:
        self.checkpoint = checkpoint
        self.is_standby = config.replication is not None
        self.sent = self.released = checkpoint
        self._frames_sent = self._frames_taken = checkpoint
        self._checkpoint_frames = {checkpoint: checkpoint}  # by batch, from the stored one on
        self._stream, self._journaled_at_start = journal.stream, journal.last_batch
        self._history_frames = journal.last_batch  # the frame of that batch, as far as is known
        self.states: dict[int, dict[str, State]] = {}
        self._saved: dict[int, dict[str, State]] = {}  # the books so far, by batch and shard
        self._send = send
        self._config = config
        self._checkpoints = checkpoints
        self._placement = Placement(config.shards, config.placement)
        self._router = InputRouter(self._placement)
        self._shards = [shard_name(index) for index in range(config.shards)]
        names = [*self._shards, SIGNALS, MARKETDATA]
        self.unheard = set(names)
        self._links = Links(send, epoch, checkpoint + 1, names, names)
        self._to_shards = [self._links.outboxes[name] for name in self._shards]
        self._from_shards = [self._links.inboxes[name].frames for name in self._shards]
        self._done = {SIGNALS: checkpoint, MARKETDATA: checkpoint}
        self._time_ns = 0
        self._signal_batch = checkpoint
        self._signal_watermark_ns = 0
        self._shard_timer_ns = 0  # until the shards have answered
        self._heartbeats = 0
        self._started: dict[str, tuple[int, int]] = {}  # last `Hello`: its nonce and heartbeat

    def dispatch(self, inputs: bytes, signal_inputs: bytes, time_ns: int, checkpoint: bool) -> None:
        """Sends batch `sent`, or a step of it, to the signals and the shards."""
        self._frames_sent += 1
        self._time_ns = time_ns
        if checkpoint:
            self._checkpoint_frames[self.sent] = self._frames_sent
        if signal_inputs or checkpoint:
            self._signal_batch = self._frames_sent
        signal_batch = self._signal_batch
        self._links.outboxes[SIGNALS].add(
            encode(Inputs(time_ns, checkpoint, signal_batch, signal_inputs))
        )
        self._wake_signals()
        parts = self._router.by_shard(inputs, time_ns)
        for outbox, part in zip(self._to_shards, parts, strict=True):
            outbox.add(encode(Inputs(time_ns, checkpoint, signal_batch, part)))
            outbox.flush()

    def _wake_signals(self) -> None:
        """Flushes the link to the signals if a shard would otherwise wait for them.

        While their watermark covers the stream no shard does, so their frames can collect unsent.
        """
        if self._done[SIGNALS] < self._signal_batch or self._signal_watermark_ns <= self._time_ns:
            self._links.outboxes[SIGNALS].flush()

    def take_events(self) -> bytes | None:
        """Returns the oldest frame's events, once every shard has answered it."""
        if not all(self._from_shards):
            return None
        self._frames_taken += 1
        outputs: list[WorkerOutput] = [
            decode_output(frames.popleft()) for frames in self._from_shards
        ]
        self._shard_timer_ns = min([output.next_timer_ns for output in outputs])
        answers = [output.events for output in outputs if output.events]
        return answers[0] if len(answers) == 1 else join(answers)

    def tell_durable(self, time_ns: int, checkpoint: bool) -> None:
        """Releases the batch whose events were just taken, and lets market data publish it."""
        self.released += 1
        outbox = self._links.outboxes[MARKETDATA]
        outbox.add(encode(Inputs(time_ns, checkpoint, 0, b"", is_standby=self.is_standby)))
        outbox.flush()

    def tell_of_step(self) -> None:
        """Tells market data that the events just taken were not their batch's last."""
        head = 0
        if self.released < self._journaled_at_start:
            head = self._history_frames = self._history_frames + 1
        step = Inputs(0, False, 0, b"", True, head, self.is_standby)
        self._links.outboxes[MARKETDATA].add(encode(step))

    def extend_history(self, batch: int) -> None:
        """Counts the batches up to this one as history, which a worker that joins catches up on."""
        self._history_frames += batch - self._journaled_at_start
        self._journaled_at_start = batch

    def earliest_timer_ns(self) -> int | None:
        """Returns the workers' earliest timer, once the events of every frame have been taken.

        That is 0 before the first frame, and None until the signals have answered.
        """
        if not self._shard_timer_ns:
            return 0
        if self._done[SIGNALS] < self._signal_batch or self._signal_watermark_ns <= self._time_ns:
            return None
        return min(self._shard_timer_ns, self._signal_watermark_ns)

    def next_timer_ns(self) -> int:
        """Returns a worker's next timer. One that a sent batch has passed is already firing."""
        shards_ns, signals_ns = self._shard_timer_ns, self._signal_watermark_ns
        return min(
            shards_ns if shards_ns > self._time_ns else NEVER,
            signals_ns if signals_ns > self._time_ns else NEVER,
        )

    @property
    def frames_taken(self) -> int:
        """The frame that market data has to reach, to have published all that is released."""
        return self._frames_taken

    def lag(self) -> dict[str, int]:
        """Returns how many batches each worker has yet to answer."""
        sent = self._frames_sent
        lag = {name: sent + 1 - self._links.inboxes[name].expected for name in self._shards}
        lag[SIGNALS] = max(0, self._signal_batch - self._done[SIGNALS])
        lag[MARKETDATA] = sent - self._done[MARKETDATA]
        return lag

    def receive(self, peer: str, data: bytes) -> None:
        """Takes one packet."""
        packet = decode_packet(data)
        if isinstance(packet, (Frames, Rewind)):
            if self.unheard and packet.epoch == self._links.epoch:
                self.unheard.discard(peer)
            self._links.receive(peer, packet)
            if peer in self._done:
                self._read_answers(peer)
        elif isinstance(packet, Hello):
            self._start(peer, packet.nonce)
        elif isinstance(packet, Saved) and packet.epoch == self._links.epoch:
            self._take_books(peer, packet)

    def _take_books(self, peer: str, saved: Saved) -> None:
        batch = self._awaited_checkpoint(saved.batch)
        if batch is None or BOOKS in self.states.get(batch, ()) or peer not in self._shards:
            return
        parts = self._saved.setdefault(batch, {})
        parts[peer] = saved.state
        if len(parts) == len(self._shards):
            del self._saved[batch]
            states = [parts[shard] for shard in self._shards]
            symbols = {name: book for state in states for name, book in state.symbols.items()}
            self._gather(saved.batch, BOOKS, State(states[0].common, symbols))

    def _read_answers(self, peer: str) -> None:
        frames = self._links.inboxes[peer].frames
        while frames:
            output = decode_output(frames.popleft())
            self._done[peer] += 1
            if output.state:
                self._gather(self._done[peer], peer, output.state)
            if peer == SIGNALS:
                self._signal_watermark_ns = output.next_timer_ns

    def _gather(self, frame: int, part: str, state: State) -> None:
        if (batch := self._awaited_checkpoint(frame)) is not None:
            self.states.setdefault(batch, {})[part] = state

    def _awaited_checkpoint(self, frame: int) -> int | None:
        """Returns the batch that ends with a frame, if that is a checkpoint not yet stored."""
        ends = self._checkpoint_frames.items()
        return next((n for n, last in ends if last == frame and n > self.checkpoint), None)

    def _start(self, peer: str, nonce: int) -> None:
        last_nonce, last_heartbeat = self._started.get(peer, (None, 0))
        if nonce == last_nonce and self._heartbeats < last_heartbeat + _RESEND_START_HEARTBEATS:
            return
        self._started[peer] = nonce, self._heartbeats
        stored = self._checkpoints.load()
        state = stored.states.get(peer if peer in self._done else BOOKS) if stored else None
        if state and peer in self._shards:
            index, shard_of = self._shards.index(peer), self._placement.shard_of
            own = {name: part for name, part in state.symbols.items() if shard_of(name) == index}
            state = State(state.common, own)
        frame, config = self._checkpoint_frames[stored.batch] if stored else 0, self._config
        head = max(self._frames_taken, self._history_frames)
        start = Start(
            nonce,
            self._links.epoch,
            frame,
            head,
            config.shards,
            config.placement,
            state,
            self._stream,
            self.is_standby,
        )
        self._send(peer, encode(start))

    def stored(self, checkpoint: int) -> None:
        """Drops the frames up to a checkpoint that is now on disk, and tells the workers to."""
        self.checkpoint = checkpoint
        ends = self._checkpoint_frames.items()
        self._checkpoint_frames = {batch: frame for batch, frame in ends if batch >= checkpoint}
        self._links.trim(self._checkpoint_frames[checkpoint])
        self._pulse()

    def heartbeat(self) -> None:
        """Sends the pulse and the links' heartbeats. Call it a few times a second."""
        self._heartbeats += 1
        self._pulse()
        self._links.heartbeat()

    def _pulse(self) -> None:
        pulse = encode(Pulse(self._links.epoch, self._checkpoint_frames[self.checkpoint]))
        for peer in self._links.outboxes:
            self._send(peer, pulse)
