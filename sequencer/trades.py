"""The day's trades, kept for breaks and for exposure.

A plain trade costs one copy of its record. Nothing is indexed, and nothing is added up until a
limit needs it. The records are stored as they come, beside the checkpoints and not in them.
"""
# Compiled with mypyc.

from collections import deque
from typing import Any, Final, final

from mypy_extensions import i64

from slackwater.events import Broken, Trade
from slackwater.records.decoder import output_of
from slackwater.records.layouts import GENERAL, TRADE
from slackwater.records.names import is_equal, user_of
from slackwater.records.reader import RecordReader, next_trade_or_tail
from slackwater.records.writer import RecordWriter
from slackwater.times import next_midnight

PAGE_RECORDS: Final = 1 << 16
MAX_PAGES: Final = 64  # when full, the oldest page's trades can no longer be broken


@final
class Executed:
    """The value that a user has bought and sold today, in millionths of a dollar."""

    def __init__(self) -> None:
        self.bought = 0
        self.sold = 0


@final
class TradeLog:
    """Today's trades, routed fills and breaks, in pages of records.

    A page ends only between two instants. So an auction lies in one page, and no order of the
    symbols within an instant changes what is forgotten. With `remember`, the newest records are
    also kept to be stored.
    """

    def __init__(self, remember: bool = False) -> None:
        self.day_end_ns: i64 = 0
        self.page_records: i64 = PAGE_RECORDS
        self._remember = remember
        self._fresh = RecordWriter()
        self._pages: deque[bytes] = deque()
        self._page = RecordWriter()
        self._last_ns: i64 = 0
        self._broken: set[tuple[str, int]] = set()
        self._executed: dict[str, Executed] | None = None  # until it is first asked for
        self._changed: set[str] = set()
        self._record = RecordReader(b"")

    def note(self, events: bytes) -> None:
        """Keeps the trades and routed fills among some events."""
        size: i64 = len(events)
        at: i64 = 0
        record = self._record
        record.restart(events)
        while at < size:
            at = next_trade_or_tail(events, at)
            if at < size:
                record.seek(at)
                at = record.end
                is_routed = record.type == GENERAL and record.id_at < record.tail_at
                if record.type == TRADE or is_routed:
                    self._keep(record)

    def note_break(self, broken: Broken) -> None:
        """Reverses a trade."""
        writer = RecordWriter()
        writer.append(broken)
        record = RecordReader(writer.take())
        record.next()
        self._keep(record)
        self._broken.add((broken.symbol, broken.trade_id))

    def _keep(self, record: RecordReader) -> None:
        self.advance(record.time)
        if self._page.count >= self.page_records and record.time > self._last_ns:
            if len(self._pages) == MAX_PAGES:
                self._totals()
                self._pages.popleft()
            self._pages.append(self._page.take())
        self._last_ns = record.time
        self._page.copy(record)
        if self._remember:
            self._fresh.copy(record)
        if self._executed is not None:
            self._count(self._executed, record)

    def advance(self, time_ns: i64) -> None:
        """Forgets everything if this time is on a later day."""
        if time_ns >= self.day_end_ns:
            self.day_end_ns = next_midnight(time_ns)
            self._fresh, self._page = RecordWriter(), RecordWriter()
            self._pages.clear()
            self._broken.clear()
            self._executed = None

    def unbroken(self, symbol: str, trade_id: int) -> list[Trade]:
        """Returns a trade or, if it is part of an auction, all of that auction's."""
        if (symbol, trade_id) in self._broken:
            return []
        name = symbol.encode()
        for page in (self._page.peek(), *reversed(self._pages)):
            found = _trades_in(page, name, trade_id, -1)
            if found and "auction" in found[0].conditions:
                same_instant = _trades_in(page, name, -1, found[0].time)
                return [trade for trade in same_instant if "auction" in trade.conditions]
            if found:
                return found
        return []

    def executed_by(self, user: str) -> Executed:
        return self._totals().get(user) or Executed()

    def take_changed(self) -> set[str]:
        """Returns the users whose totals have changed since the last call, and perhaps others."""
        self._totals()
        changed, self._changed = self._changed, set()
        return changed

    def _totals(self) -> dict[str, Executed]:
        if self._executed is None:
            self._executed = {}
            self._changed.clear()
            for page in (*self._pages, self._page.peek()):
                record = RecordReader(page)
                while record.next():
                    self._count(self._executed, record)
        return self._executed

    def _count(self, totals: dict[str, Executed], record: RecordReader) -> None:
        if record.type == TRADE:
            price: int = record.price  # the value can outgrow a machine word
            value = price * int(record.qty)
            self._total(totals, record.user).bought += value
            self._total(totals, user_of(record.data, record.names_end)).sold += value
            return
        event: Any = output_of(record)
        value = event.price * event.qty
        if isinstance(event, Broken):
            self._total(totals, event.buy_user).bought -= value
            self._total(totals, event.sell_user).sold -= value
        elif record.id == "buy":
            self._total(totals, record.user).bought += value
        else:
            self._total(totals, record.user).sold += value

    def _total(self, totals: dict[str, Executed], user: str) -> Executed:
        self._changed.add(user)
        total = totals.get(user)
        if total is None:
            total = totals[user] = Executed()
        return total

    def take_fresh(self) -> bytes:
        """Returns the records kept since the last call, or since the day began."""
        return self._fresh.take()

    def load(self, records: bytes) -> None:
        """Adds records that `take_fresh` once returned."""
        record = RecordReader(records)
        while record.next():
            self._keep(record)
            if record.type == GENERAL and isinstance(event := output_of(record), Broken):
                self._broken.add((event.symbol, event.trade_id))
        self._fresh.take()


def _trades_in(page: bytes, symbol: bytes, trade_id: i64, time_ns: i64) -> list[Trade]:
    """Returns a symbol's trades that have this id or this time."""
    record = RecordReader(page)
    trades: list[Trade] = []
    while record.next():
        if (
            record.type == TRADE
            and (record.trade_id == trade_id or record.time == time_ns)
            and is_equal(page, record.symbol_at, record.user_at, symbol)
        ):
            trades.append(output_of(record))
    return trades
