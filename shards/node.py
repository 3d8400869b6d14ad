"""A shard on the bus: the engine, fed a batch only when the flags before it are in."""

from slackwater.bus.frames import MARKETDATA, SIGNALS, Inputs, Start, decode_flags
from slackwater.bus.links import Send
from slackwater.bus.worker import Worker
from slackwater.cores import Flag
from slackwater.errors import InputError
from slackwater.records.merging import with_symbols
from slackwater.releases.settings import JOURNAL_START
from slackwater.shards.engine import Engine


class ShardNode(Worker):
    """Runs one engine on the bus, and applies a batch only once the flags before it are in.

    An order thus never outruns a signal, and timing between processes cannot change a fill.
    """

    def __init__(self, send: Send, nonce: int, index: int) -> None:
        super().__init__(send, nonce)
        self.index = index
        self.engine = Engine(publish=True)
        self.open_orders = 0
        self._flags: list[Flag] = []
        self._flags_batch = 0
        self._quiet_until_ns = 0

    def restart(self, start: Start) -> tuple[list[str], list[str]]:
        if self.index >= start.shards:
            raise InputError(f"there is no shard {self.index}: the gateway runs {start.shards}")
        if start.state:
            self.engine = Engine.restore(start.state, publish=True)
        else:
            self.engine = Engine(publish=True, settings=JOURNAL_START)
        self._flags, self._flags_batch, self._quiet_until_ns = [], start.batch, 0
        return [SIGNALS], [MARKETDATA]

    def apply(self, inputs: Inputs) -> bool:
        if not self._has_flags_for(inputs):
            return False
        engine = self.engine
        engine.process(inputs.records, self._flags, inputs.time_ns)
        state = engine.snapshot() if inputs.checkpoint else None
        self.answer(engine.next_timer_ns(), engine.events.take(), state)
        # Every shard sees the sessions change; the first speaks for the whole market.
        feed = with_symbols(engine.feed.take()) if self.index else engine.feed.take()
        self.links.outboxes[MARKETDATA].add(feed)
        self._flags = []
        return True

    def heartbeat(self) -> None:
        """Counts the orders here, since the scraper's thread must not walk the books."""
        super().heartbeat()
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
