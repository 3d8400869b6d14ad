"""Market data's core: it numbers the items, keeps the public books, and writes TOPS and DEEP.

It has no socket and no clock. Every number, offset and byte is a pure function of the items, so
after a restart from a snapshot the same batches give the same feeds.
"""
# Compiled with mypyc.

from slackwater.cores import State
from slackwater.feed import FeedItem
from slackwater.market import Market
from slackwater.marketdata.backlog import Backlog
from slackwater.marketdata.iex.translator import Translator
from slackwater.marketdata.state import MarketDataState, pack, unpack
from slackwater.runtime.config import Feeds


class MarketData:
    """Turns feed items into the three feeds. Read `backlog`, `tops` and `deep` after a `flush`."""

    def __init__(self, feeds: Feeds | None = None) -> None:
        feeds = feeds or Feeds()
        self.market = Market()
        self.backlog = Backlog(feeds.resume_bytes)
        self.translator = Translator(self.market, feeds.gap_fill_messages)
        self.tops = self.translator.tops
        self.deep = self.translator.deep
        self.time_ns = 0
        self._unnumbered: list[FeedItem] = []
        self._is_flushed = False

    def restart(self, state: State | None) -> None:
        """Goes back to a snapshot, or with None to the start of the stream."""
        common, symbol_snapshots = unpack(state) if state else (MarketDataState(), [])
        self.market.load(common.phase, symbol_snapshots)
        self.translator.restore(common.feeds)
        self.backlog.restore(common.last_item, common.newest_items)
        self.time_ns = common.time_ns
        self._unnumbered = []

    def publish(self, items: list[FeedItem], time_ns: int, replayed: bool = False) -> None:
        """Applies one batch of items. A replayed batch gives just what it gave the first time."""
        market, translator = self.market, self.translator
        if self._is_flushed:
            self._is_flushed = False
            self.tops.trim()
            self.deep.trim()
        for item in items:
            translator.translate(item)
            market.apply(item)
        self._unnumbered.extend(items)
        self.time_ns = time_ns

    def flush(self) -> None:
        """Makes one native frame of the batches since the last flush."""
        self._number_items()
        self._is_flushed = True

    def _number_items(self) -> None:
        if self._unnumbered:
            self.backlog.add(self._unnumbered)
            self._unnumbered = []

    def snapshot(self) -> State:
        """Returns the state after the last batch.

        A frame ends here, for a restart to go back to.
        """
        self._number_items()
        market, backlog, feeds = self.market, self.backlog, self.translator.snapshot()
        common = MarketDataState(self.time_ns, backlog.last, market.phase, feeds, backlog.newest())
        return pack(common, [market.books[symbol].picture() for symbol in sorted(market.books)])
