"""The signals on the bus: quotes come in, and each shard is sent its own symbols' flags."""

from collections import Counter
from typing import Final, get_args

from slackwater.bus.frames import Flags, Inputs, Start, encode, shard_name
from slackwater.bus.links import Send
from slackwater.bus.placement import Placement
from slackwater.bus.worker import Worker
from slackwater.cores import Flag
from slackwater.messages import SignalKind
from slackwater.releases.settings import JOURNAL_START
from slackwater.signals import imbalance, instability_rules
from slackwater.signals.core import Signals

_RULES: Final = (*instability_rules.NAMES["bid"], *instability_rules.NAMES["ask"], *imbalance.NAMES)


class SignalsNode(Worker):
    """The bus worker that runs `Signals`.

    `raised_by_kind` and `raised_by_rule` count the times that a flag came on or was extended.
    """

    def __init__(self, send: Send, nonce: int) -> None:
        super().__init__(send, nonce)
        self.signals = Signals()
        self.raised_by_kind = Counter(dict.fromkeys(get_args(SignalKind), 0))
        self.raised_by_rule = Counter(dict.fromkeys(_RULES, 0))
        self._placement = Placement(1, {})
        self._shards: list[str] = []

    def restart(self, start: Start) -> tuple[list[str], list[str]]:
        self.signals = Signals.restore(start.state) if start.state else Signals(JOURNAL_START)
        self._placement = Placement(start.shards, start.placement)
        self._shards = [shard_name(index) for index in range(start.shards)]
        return [], self._shards

    def apply(self, inputs: Inputs) -> bool:
        by_shard: list[list[Flag]] = [[] for _ in self._shards]
        for flag in self.signals.process(inputs.records, inputs.time_ns):
            signal = flag.signal
            by_shard[self._placement.shard_of(signal.symbol)].append(flag)
            if signal.on and self.caught_up:
                self.raised_by_kind[signal.kind] += 1
                for rule in signal.rules:
                    self.raised_by_rule[rule] += 1
        quiet_until_ns = self.signals.next_timer_ns()
        for shard, flags in zip(self._shards, by_shard, strict=True):
            self.links.outboxes[shard].add(encode(Flags(quiet_until_ns, flags)))
        self.answer(quiet_until_ns, b"", self.signals.snapshot() if inputs.checkpoint else None)
        return True

    def flush(self) -> None:
        """Sends to the shards first. They are waiting for the flags and the gateway is not."""
        for shard in self._shards:
            self.links.outboxes[shard].flush()
        super().flush()
