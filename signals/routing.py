"""Hands each flag to its symbol's shard, and counts those that come on."""
# Compiled with mypyc.

from collections import Counter
from typing import Final, final

from mypy_extensions import i64

from slackwater.bus.placement import Placement
from slackwater.records.layouts import SIGNAL_KINDS
from slackwater.records.names import NameIndex
from slackwater.records.reader import RecordReader
from slackwater.records.writer import RecordWriter
from slackwater.signals import imbalance, instability_rules

_RULES: Final = (*instability_rules.NAMES["bid"], *instability_rules.NAMES["ask"], *imbalance.NAMES)


@final
class _Raised:
    def __init__(self, rules: str) -> None:
        self.rules = rules.split()
        self.count: i64 = 0


@final
class RaisedFlags:
    """Counts the times that a flag came on or was extended."""

    def __init__(self) -> None:
        self._by_kind: list[NameIndex[_Raised]] = [NameIndex() for _ in SIGNAL_KINDS]

    def count(self, flags: bytes) -> None:
        flag = RecordReader(flags)
        while flag.next():
            if flag.signal_on:
                index = self._by_kind[flag.signal_kind]
                raised = index.get(flags, flag.id_at, flag.tail_at)
                if raised is None:
                    raised = _Raised(flag.id)
                    index.put(flags, flag.id_at, flag.tail_at, raised)
                raised.count += 1

    def by_kind(self) -> dict[str, int]:
        counts = [sum([each.count for each in index.values]) for index in self._by_kind]
        return dict(zip(SIGNAL_KINDS, counts, strict=True))

    def by_rule(self) -> dict[str, int]:
        counts = Counter(dict.fromkeys(_RULES, 0))
        for index in self._by_kind:
            for raised in index.values:
                for rule in raised.rules:
                    counts[rule] += raised.count
        return dict(counts)


@final
class FlagRouter:
    """Splits each batch's flags among the shards."""

    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        self._parts = [RecordWriter() for _ in range(placement.shards)]
        self._part_of: NameIndex[RecordWriter] = NameIndex()

    def by_shard(self, flags: bytes) -> list[bytes]:
        if len(self._parts) == 1:
            return [flags]
        flag = RecordReader(flags)
        while flag.next():
            part = self._part_of.get(flags, flag.symbol_at, flag.user_at)
            if part is None:
                part = self._parts[self._placement.shard_of(flag.symbol)]
                self._part_of.put(flags, flag.symbol_at, flag.user_at, part)
            part.copy(flag)
        return [part.take() for part in self._parts]
