"""Routing: inputs to their shards, and events to their owners, by the names in each record.

A member never learns its counterparty. tests/gateway/test_routing.py lists who may see each event
type and field, and fails on a new one.
"""
# Compiled with mypyc.

from collections.abc import Container
from typing import Final, final, get_args

from msgspec.structs import replace
from mypy_extensions import i64

from slackwater.bus.placement import Placement
from slackwater.events import Broken, CancelRejected, Rejected
from slackwater.gateway.ingress import DECODING_REASONS, IngressReason
from slackwater.records import names
from slackwater.records.decoder import message_of, output_of
from slackwater.records.layouts import GENERAL, SIGNAL, TRADE, encode_tail
from slackwater.records.names import NameIndex
from slackwater.records.reader import RecordReader
from slackwater.records.writer import RecordWriter
from slackwater.rejections import REJECTIONS
from slackwater.times import HOUR, NEVER, next_midnight

# Each is counted from 0, since `rate` misses a series' first value.
_REASONS: Final = (
    *[code for code, _ in REJECTIONS.values()],
    *DECODING_REASONS,
    *get_args(IngressReason),
    "other",
)


@final
class InputRouter:
    """Splits each batch's inputs among the shards."""

    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        self._parts = [RecordWriter() for _ in range(placement.shards)]
        self._part_of: NameIndex[RecordWriter] = NameIndex()

    def by_shard(self, inputs: bytes, until_ns: int) -> list[bytes]:
        """Returns each shard's inputs, in sequence. An input with no symbol goes to every shard.

        In a batch that spans days, every shard gets a clock on each day that has an input, so that
        all agree on which days are idle.
        """
        if len(self._parts) == 1:
            return [inputs]
        first = RecordReader(inputs)
        may_span_days = first.next() and first.time // HOUR != until_ns // HOUR
        day_end_ns: i64 = 0 if may_span_days else NEVER
        record = RecordReader(inputs)
        while record.next():
            # A rejected request whose symbol was unreadable has an empty one, and one answer.
            if record.symbol_at == record.user_at and not hasattr(message_of(record), "symbol"):
                for part in self._parts:
                    part.copy(record)
                continue
            if record.time >= day_end_ns:
                day_end_ns = next_midnight(record.time)
                for part in self._parts:
                    part.clock(record.time)
            self._part_for(record).copy(record)
        return [part.take() for part in self._parts]

    def _part_for(self, record: RecordReader) -> RecordWriter:
        part = self._part_of.get(record.data, record.symbol_at, record.user_at)
        if part is None:
            part = self._parts[self._placement.shard_of(record.symbol)]
            self._part_of.put(record.data, record.symbol_at, record.user_at, part)
        return part


@final
class EventTotals:
    """The trades, shares and rejections counted so far, for the metrics."""

    def __init__(self) -> None:
        self.trades: i64 = 0
        self.shares: i64 = 0
        self.rejects = dict.fromkeys(_REASONS, 0)

    def count_reject(self, reason: str) -> None:
        """Counts a reason. An operator's tape can invent reasons, so the labels are capped."""
        if reason not in self.rejects and len(self.rejects) >= 100:
            reason = "other"
        self.rejects[reason] = self.rejects.get(reason, 0) + 1


@final
class _Owner:
    """A user, with how many of the batch in hand are its events and, if it reads them, those."""

    def __init__(self, user: str) -> None:
        self.user = user
        self.count: i64 = 0
        self.reports: RecordWriter | None = None


@final
class EventRouter:
    """Hands each batch's events to their owners, and keeps `totals`."""

    def __init__(self) -> None:
        self.totals = EventTotals()
        self._owners: NameIndex[_Owner] = NameIndex()
        self._in_batch: dict[str, _Owner] = {}
        self._readers: Container[str | None] = ()

    def by_owner(
        self, events: bytes, readers: Container[str | None]
    ) -> list[tuple[str, int, bytes]]:
        """Returns each user who owns some of the events, and how many.

        For a user in `readers` it returns those events too, with the counterparty of each trade
        or break left out. An event with no user, such as a signal or an auction, has no owner.
        """
        self._readers = readers
        record = RecordReader(events)
        while record.next():
            if record.type == TRADE:
                self._give_trade(record)
            elif record.type == GENERAL:
                self._give_other(record)
            elif record.type != SIGNAL:
                self._give(record)
        owned: list[tuple[str, int, bytes]] = []
        for owner in self._in_batch.values():
            owned.append((owner.user, owner.count, owner.reports.take() if owner.reports else b""))
            owner.count, owner.reports = 0, None
        self._in_batch.clear()
        return owned

    def _give(self, record: RecordReader) -> None:
        owner = self._count_for(record.data, record.names_at)
        if owner.reports is not None:
            owner.reports.copy(record)

    def _give_other(self, record: RecordReader) -> None:
        event = output_of(record)
        if isinstance(event, (Rejected, CancelRejected)):
            self.totals.count_reject(event.reason)
        if isinstance(event, Broken):
            self._give_break(event)
        elif hasattr(event, "user"):
            self._give(record)

    def _give_break(self, broken: Broken) -> None:
        copies = {broken.buy_user: broken}
        if broken.sell_user != broken.buy_user:
            copies[broken.buy_user] = replace(broken, sell="", sell_user="", sell_fee=None)
            copies[broken.sell_user] = replace(broken, buy="", buy_user="", buy_fee=None)
        addressed = RecordWriter()
        for user, copy in copies.items():
            addressed.general(broken.time, broken.symbol, user, encode_tail(copy))
        record = RecordReader(addressed.take())
        while record.next():
            self._give(record)

    def _give_trade(self, trade: RecordReader) -> None:
        self.totals.trades += 1
        self.totals.shares += trade.qty
        buyer = self._count_for(trade.data, trade.names_at)
        seller = self._count_for(trade.data, trade.names_end)
        if buyer is seller:
            buyer.count -= 1
            if buyer.reports is not None:
                buyer.reports.copy(trade)
            return
        if buyer.reports is not None:
            buyer.reports.copy_one_side(trade, True)
        if seller.reports is not None:
            seller.reports.copy_one_side(trade, False)

    def _count_for(self, data: bytes, names_at: i64) -> _Owner:
        """Counts one event for the user in these names, and returns that user."""
        start, end = names.user_start(data, names_at), names.id_start(data, names_at)
        owner = self._owners.get(data, start, end)
        if owner is None:
            user = names.user_of(data, names_at)
            owner = self._in_batch.get(user) or _Owner(user)
            self._owners.put(data, start, end, owner)
        if not owner.count:
            self._in_batch[owner.user] = owner
            owner.reports = RecordWriter() if owner.user in self._readers else None
        owner.count += 1
        return owner
