"""A shard on the bus: the engine, fed a batch only when the flags before it are in."""
# Compiled with mypyc.

from collections import deque
from typing import Final

from slackwater.bus.frames import (
    GATEWAY,
    MARKETDATA,
    SIGNALS,
    Inputs,
    Saved,
    Start,
    decode_flags,
    encode,
)
from slackwater.bus.links import Send
from slackwater.bus.worker import Worker
from slackwater.errors import InputError
from slackwater.records.merging import with_symbols
from slackwater.releases.settings import JOURNAL_START
from slackwater.shards.engine import Engine
from slackwater.shards.saving import Saving

_RESEND_HEARTBEATS: Final = 8  # a large state may still be on its way


class ShardNode(Worker):
    """Runs one engine on the bus, and applies a batch only once the flags before it are in.

    An order thus never outruns a signal, and timing between processes cannot change a fill.
    """

    def __init__(self, send: Send, nonce: int, index: int) -> None:
        super().__init__(send, nonce)
        self.index = index
        self.engine = Engine(publish=True)
        self.open_orders = 0
        self._flags = b""
        self._flags_batch = 0
        self._quiet_until_ns = 0
        self._savings: deque[tuple[int, Saving]] = deque()  # each with its batch
        self._unstored: dict[int, bytes] = {}  # `Saved` packets, by batch
        self._resend_heartbeats = 0

    def restart(self, start: Start) -> tuple[list[str], list[str]]:
        if self.index >= start.shards:
            raise InputError(f"there is no shard {self.index}: the gateway runs {start.shards}")
        if start.state:
            self.engine = Engine.restore(start.state, publish=True)
        else:
            self.engine = Engine(publish=True, settings=JOURNAL_START)
        self._flags, self._flags_batch, self._quiet_until_ns = b"", start.batch, 0
        self._savings.clear()
        self._unstored.clear()
        return [SIGNALS], [MARKETDATA]

    def apply(self, inputs: Inputs) -> bool:
        if not self._has_flags_for(inputs):
            return False
        engine = self.engine
        engine.process(inputs.records, self._flags, inputs.time_ns)
        if inputs.checkpoint:
            self._savings.append((self.batch + 1, engine.begin_snapshot()))
        self.answer(engine.next_timer_ns(), engine.events.take(), None)
        # Every shard sees the sessions change; the first speaks for the whole market.
        feed = with_symbols(engine.feed.take()) if self.index else engine.feed.take()
        self.links.outboxes[MARKETDATA].add(feed)
        self._flags = b""
        return True

    def work(self) -> bool:
        """Applies the batches that are ready, and then takes a step of any checkpoint."""
        has_more = super().work()
        if self._savings and self._savings[0][1].step():
            batch, saving = self._savings.popleft()
            self._unstored[batch] = encode(Saved(self.links.epoch, batch, saving.state))
            self.send(GATEWAY, self._unstored[batch])
            self._resend_heartbeats = _RESEND_HEARTBEATS
        return has_more or bool(self._savings)

    def heartbeat(self) -> None:
        """Also counts the orders, since the scraper's thread must not walk the books."""
        super().heartbeat()
        self._unstored = {n: saved for n, saved in self._unstored.items() if n > self.checkpoint}
        self._resend_heartbeats -= 1
        if self._resend_heartbeats <= 0:
            self._resend_heartbeats = _RESEND_HEARTBEATS
            for packet in self._unstored.values():
                self.send(GATEWAY, packet)
        self.open_orders = self.engine.open_orders()

    def _has_flags_for(self, inputs: Inputs) -> bool:
        """True if the signals have finished this batch, or their watermark covers it."""
        frames = self.links.inboxes[SIGNALS].frames
        while frames and self._flags_batch <= self.batch:
            frame = decode_flags(frames.popleft())
            self._flags += frame.flags
            self._flags_batch += 1
            self._quiet_until_ns = frame.quiet_until_ns
        return self._flags_batch > self.batch or (
            self._flags_batch >= inputs.signal_batch and self._quiet_until_ns > inputs.time_ns
        )
