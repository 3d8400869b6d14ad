"""Market data on the bus: the shards' feeds, joined, and held until their batch is durable."""
# Compiled with mypyc.

from collections.abc import Callable
from typing import Final, Protocol

from slackwater.bus.frames import Inputs, Start, shard_name
from slackwater.bus.links import Send
from slackwater.bus.worker import Worker
from slackwater.cores import State
from slackwater.records.merging import join
from slackwater.records.reader import count_records
from slackwater.times import NEVER

_TURN_ITEMS: Final = 8000  # after this many, they are sent and the subscribers get a turn


class Publisher(Protocol):
    """What the node hands its batches to. After a restart it gets the same ones, item for item."""

    def restart(self, state: State | None) -> None:
        """Goes back to a snapshot, or with None to the start of the stream."""

    def publish(self, items: bytes, time_ns: int, replayed: bool) -> None:
        """Applies one batch. A `replayed` one is older than this process, or than the gateway."""

    def flush(self) -> None:
        """Sends what the batches gave. It is called when no more batches are ready."""

    def snapshot(self) -> State:
        """Returns the state after the last batch, for a checkpoint."""


class MarketDataNode(Worker):
    """The bus worker that joins the shards' feed items and hands them to a `Publisher`.

    Only checkpoints wait for its answers, so most answers leave with the next heartbeat. `follow`
    is called with the name of the stream before each restart. While `is_standby`, the node never
    counts as caught up, so all that it applies is replayed.
    """

    def __init__(
        self,
        send: Send,
        nonce: int,
        publisher: Publisher,
        follow: Callable[[str], None] = lambda stream: None,
    ) -> None:
        super().__init__(send, nonce)
        self.is_standby = False
        self._follow = follow
        self._publisher = publisher
        self._shards: list[str] = []
        self._urgent = False
        self._turn_items = 0
        self._parts: list[bytes] = []  # the steps so far of one batch

    @property
    def caught_up(self) -> bool:
        return super().caught_up and not self.is_standby

    def restart(self, start: Start) -> tuple[list[str], list[str]]:
        self.is_standby = start.is_standby
        self._follow(start.stream)
        self._publisher.restart(start.state)
        self._shards = [shard_name(index) for index in range(start.shards)]
        self._urgent = True
        self._parts.clear()
        return self._shards, []

    def work(self) -> bool:
        self._turn_items = 0
        return super().work() or self._turn_items >= _TURN_ITEMS

    def apply(self, inputs: Inputs) -> bool:
        queues = [self.links.inboxes[shard].frames for shard in self._shards]
        if not all(queues) or self._turn_items >= _TURN_ITEMS:
            return False
        self._parts += [queue.popleft() for queue in queues]
        self.head, self.is_standby = max(self.head, inputs.head), inputs.is_standby
        if inputs.is_partial:
            self.answer(NEVER, b"", None)
            return True
        items = join(self._parts)
        self._parts.clear()
        count = count_records(items)
        self.messages += count
        self._turn_items += count
        self._publisher.publish(items, inputs.time_ns, not self.caught_up)
        self.answer(NEVER, b"", self._publisher.snapshot() if inputs.checkpoint else None)
        self._urgent |= inputs.checkpoint
        return True

    def flush(self) -> None:
        self._publisher.flush()
        if self._urgent:
            self._urgent = False
            super().flush()
