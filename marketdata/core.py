"""Market data's core: it numbers the items, writes IEX's feeds, and can show the public books.

It has no socket and no clock. Every number, offset and byte is a pure function of the items, so
after a restart from a snapshot the same batches give the same feeds.
"""
# Compiled with mypyc.

from typing import Final, final

from mypy_extensions import i64

from slackwater.cores import State
from slackwater.market import Market
from slackwater.marketdata.backlog import Backlog
from slackwater.marketdata.changes import SymbolChanges
from slackwater.marketdata.iex.translator import Translator, WireSymbol
from slackwater.marketdata.state import MarketDataState, pack, unpack
from slackwater.records.decoder import output_of
from slackwater.records.layouts import GENERAL
from slackwater.records.names import NameIndex
from slackwater.records.reader import RecordReader
from slackwater.records.writer import RecordWriter
from slackwater.runtime.config import Feeds

_MAX_UNAPPLIED_BYTES: Final = 32 << 20  # of batches, which the changes may keep in memory


@final
class _Symbol:
    def __init__(self, changes: SymbolChanges, wire: WireSymbol) -> None:
        self.changes = changes
        self.wire = wire


class MarketData:
    """Turns feed items into the feeds. Read `backlog` and the three channels after a `flush`."""

    def __init__(self, feeds: Feeds | None = None) -> None:
        feeds = feeds or Feeds()
        self._market = Market()
        self.backlog = Backlog(feeds.resume_bytes)
        self.translator = Translator(self._market, feeds.gap_fill_messages)
        self.tops = self.translator.tops
        self.deep = self.translator.deep
        self.deep_plus = self.translator.deep_plus
        self.time_ns = 0
        self._symbols: NameIndex[_Symbol] = NameIndex()
        self._changed: list[SymbolChanges] = []
        self._unapplied_bytes: i64 = 0
        self._unnumbered = RecordWriter()
        self._is_flushed = False

    @property
    def market(self) -> Market:
        """The public books, up to date."""
        self._apply_changes()
        return self._market

    def _apply_changes(self) -> None:
        for changes in self._changed:
            changes.is_listed = False
            changes.apply_to(self._market)
        self._changed.clear()
        self._unapplied_bytes = 0

    def restart(self, state: State | None) -> None:
        """Goes back to a snapshot, or with None to the start of the stream."""
        common, symbol_snapshots = unpack(state) if state else (MarketDataState(), [])
        self.market.load(common.phase, symbol_snapshots)
        self.translator.restore(common.feeds)
        self.backlog.restore(common.last_item, common.newest_records)
        self.time_ns = common.time_ns
        self._symbols.clear()
        self._unnumbered.take()

    def publish(self, items: bytes, time_ns: int, replayed: bool = False) -> None:
        """Applies one batch of records. A replayed batch gives just what it gave the first time."""
        if self._is_flushed:
            self._is_flushed = False
            self.tops.trim()
            self.deep.trim()
            self.deep_plus.trim()
        item, count = RecordReader(items), i64(0)
        while item.next():
            count += 1
            if item.type != GENERAL:
                self._publish_common(item)
            else:
                self._publish_rare(item)
        self._unnumbered.extend(items, count)
        self.time_ns = time_ns
        self._unapplied_bytes += len(items)
        if self._unapplied_bytes > _MAX_UNAPPLIED_BYTES:
            self._apply_changes()

    def _publish_common(self, item: RecordReader) -> None:
        symbol = self._symbol(item)
        self.translator.translate_record(item, symbol.wire)
        changes = symbol.changes
        changes.note(item)
        if not changes.is_listed:
            changes.is_listed = True
            self._changed.append(changes)

    def _publish_rare(self, record: RecordReader) -> None:
        item = output_of(record)
        if not item.symbol:
            self._apply_changes()
        else:
            self._symbol(record).changes.apply_to(self._market)
        self.translator.translate(item)
        self._market.apply(item)

    def _symbol(self, item: RecordReader) -> _Symbol:
        symbol = self._symbols.get(item.data, item.symbol_at, item.user_at)
        if symbol is None:
            if self._symbols.is_full:
                self._apply_changes()
            name = item.symbol
            symbol = _Symbol(SymbolChanges(name), self.translator.wire_symbol(name))
            self._symbols.put(item.data, item.symbol_at, item.user_at, symbol)
        return symbol

    def flush(self) -> None:
        """Makes one native frame of the batches since the last flush."""
        self._number_items()
        self._is_flushed = True

    def _number_items(self) -> None:
        if count := self._unnumbered.count:
            self.backlog.add(self._unnumbered.take(), count)

    def snapshot(self) -> State:
        """Returns the state after the last batch.

        A frame ends here, for a restart to go back to.
        """
        self._number_items()
        market, backlog, feeds = self.market, self.backlog, self.translator.snapshot()
        common = MarketDataState(self.time_ns, backlog.last, market.phase, feeds)
        common.newest_records = backlog.newest()
        return pack(common, [market.books[symbol].picture() for symbol in sorted(market.books)])
