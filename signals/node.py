"""The signals on the bus: quotes come in, and each shard is sent its own symbols' flags."""
# Compiled with mypyc.

from slackwater.bus.frames import Flags, Inputs, Start, encode, shard_name
from slackwater.bus.links import Send
from slackwater.bus.placement import Placement
from slackwater.bus.worker import Worker
from slackwater.releases.settings import JOURNAL_START
from slackwater.signals.core import Signals
from slackwater.signals.routing import FlagRouter, RaisedFlags


class SignalsNode(Worker):
    """The bus worker that runs `Signals`."""

    def __init__(self, send: Send, nonce: int) -> None:
        super().__init__(send, nonce)
        self.signals = Signals()
        self.raised = RaisedFlags()
        self._router = FlagRouter(Placement(1, {}))
        self._shards: list[str] = []

    def restart(self, start: Start) -> tuple[list[str], list[str]]:
        self.signals = Signals.restore(start.state) if start.state else Signals(JOURNAL_START)
        self._router = FlagRouter(Placement(start.shards, start.placement))
        self._shards = [shard_name(index) for index in range(start.shards)]
        return [], self._shards

    def apply(self, inputs: Inputs) -> bool:
        flags = self.signals.process(inputs.records, inputs.time_ns)
        if self.caught_up:
            self.raised.count(flags)
        quiet_until_ns = self.signals.next_timer_ns()
        for shard, own in zip(self._shards, self._router.by_shard(flags), strict=True):
            self.links.outboxes[shard].add(encode(Flags(quiet_until_ns, own)))
        self.answer(quiet_until_ns, b"", self.signals.snapshot() if inputs.checkpoint else None)
        return True

    def flush(self) -> None:
        """Sends to the shards first. They are waiting for the flags and the gateway is not."""
        for shard in self._shards:
            self.links.outboxes[shard].flush()
        super().flush()
