"""The public market as strategies see it: each symbol's NBBO, its depth and its mark."""
# Compiled with mypyc.

from typing import Any, Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from slackwater.feed import AwayQuote
from slackwater.market import Book
from slackwater.records.decoder import decode_items, output_of
from slackwater.records.layouts import QUOTE_SIDES, SIGNAL_KINDS
from slackwater.records.names import NameIndex
from slackwater.records.reader import RecordReader
from slackwater.research.backtest import notices
from slackwater.research.backtest.units import price_or_none
from slackwater.research.studies.quotes import Nbbo
from slackwater.signals.core import DEFAULT_ROUND_LOT

# What a quote did to the NBBO.
UNCHANGED: Final = 0
RESIZED: Final = 1
MOVED: Final = 2

_FLAGS: Final[int] = 2 * len(SIGNAL_KINDS)
_Notice: Final[Any] = notices.Nbbo


@final
class _Dollars:
    """Converts a price that is mostly the same as the last."""

    def __init__(self) -> None:
        self._price = 0
        self._dollars: Any = None

    def of(self, price: int) -> Any:
        if price != self._price:
            self._price, self._dollars = price, price_or_none(price)
        return self._dollars


class SymbolView:
    """What is public about one symbol. A price of 0 means none.

    The mark values positions and measures markouts. It is the away venues' midpoint, which no
    strategy's order can move, or else that of a file's recorded book, or else the NBBO's. While
    none is orderly the last one stands, and before the first the last trade does. It is kept
    doubled, so that it is whole.
    """

    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.book = Book(symbol)  # up to date as `watched_book` says
        self.away = Nbbo(DEFAULT_ROUND_LOT)
        self.own_bid = self.own_bid_size = self.own_ask = self.own_ask_size = 0
        self.bid = self.bid_size = self.ask = self.ask_size = 0
        self.away_bid = self.away_ask = 0
        self.changed_ns = 0
        self.double_mark = 0
        self.has_midpoint = False
        self.has_recorded_mark = False
        self.was_quoted = False  # by an away venue, on any day
        self._quoted_ns = vec[i64]()  # by the venue's place in `away`
        self._flags = [b""] * _FLAGS  # the record of each that is on
        self._top = b""  # a record
        self._is_watched = False
        self._bid_dollars = _Dollars()
        self._ask_dollars = _Dollars()

    def take_quote(self, quote: RecordReader) -> None:
        """Takes an away venue's quote."""
        index = self.away.index_of(quote)
        self.away.take(index, quote)
        if index == len(self._quoted_ns):
            self._quoted_ns = append(self._quoted_ns, 0)
            self.was_quoted = True
        self._quoted_ns[index] = quote.time
        if self._is_watched:
            self._show_venue(quote.id, index)

    def take_signal(self, signal: RecordReader) -> None:
        """Takes a change of a flag."""
        place = 2 * signal.signal_kind + signal.signal_side
        self._flags[place] = signal.whole if signal.signal_on else b""
        if self._is_watched:
            self.book.apply(output_of(signal))

    def take_top(self, top: RecordReader) -> None:
        """Takes our own protected quote."""
        self.own_bid, self.own_bid_size = top.top_bid, top.top_bid_size
        self.own_ask, self.own_ask_size = top.top_ask, top.top_ask_size
        self._top = top.whole
        if self._is_watched:
            self.book.apply(output_of(top))

    def watched_book(self) -> Book:
        """Returns `book`, with its top, flags and away quotes, which until now were not kept."""
        if not self._is_watched:
            self._is_watched = True
            for venue, index in self.away.indexes.items():
                self._show_venue(venue, index)
            for item in decode_items(b"".join([self._top, *self._flags])):
                self.book.apply(item)
        return self.book

    def _show_venue(self, venue: str, index: i64) -> None:
        bid, ask = self.away.bid.quotes[index], self.away.ask.quotes[index]
        self.book.venues[venue] = AwayQuote(
            self.symbol, self._quoted_ns[index], venue,
            bid.quoted_price, bid.quoted_size, ask.quoted_price, ask.quoted_size,
        )  # fmt: skip

    def refresh(self, time_ns: int) -> int:
        """Recomputes the NBBO and the mark after a quote, and says what changed.

        A move of the away quote is MOVED even while our own quote hides it.
        """
        away_bid, away_ask = self.away.bid.price, self.away.ask.price
        bid = max(away_bid, self.own_bid)
        ask = min(away_ask, self.own_ask) or away_ask or self.own_ask
        bid_size = self.away.bid.size if away_bid == bid else 0
        ask_size = self.away.ask.size if away_ask == ask else 0
        bid_size += self.own_bid_size if self.own_bid == bid else 0
        ask_size += self.own_ask_size if self.own_ask == ask else 0
        has_moved = bid != self.bid or ask != self.ask
        has_moved = has_moved or away_bid != self.away_bid or away_ask != self.away_ask
        if not has_moved and bid_size == self.bid_size and ask_size == self.ask_size:
            return UNCHANGED
        self.bid_size, self.ask_size, self.changed_ns = bid_size, ask_size, time_ns
        if not has_moved:
            return RESIZED
        self.bid, self.ask, self.away_bid, self.away_ask = bid, ask, away_bid, away_ask
        if away_bid and away_ask:
            bid, ask = away_bid, away_ask
        elif self.has_recorded_mark:
            return MOVED
        if 0 < bid <= ask:
            self.double_mark = bid + ask
            self.has_midpoint = True
        return MOVED

    def notice(self) -> Any:
        """Returns the NBBO as a strategy gets it."""
        bid, ask = self._bid_dollars.of(self.bid), self._ask_dollars.of(self.ask)
        away_bid = bid if self.away_bid == self.bid else price_or_none(self.away_bid)
        away_ask = ask if self.away_ask == self.ask else price_or_none(self.away_ask)
        return _Notice(
            self.symbol, self.changed_ns, bid, ask, self.bid_size, self.ask_size, away_bid, away_ask
        )

    def displayed_at(self, sign: int, price: int) -> int:
        """Returns the shares that our order book displays at a price."""
        return (self.book.bids if sign > 0 else self.book.asks).get(price, 0)

    def quoted_away_at(self, sign: int, price: int) -> int:
        """Returns the shares that away venues quote at a price."""
        shares = 0
        for quote in self.away.side(sign).quotes:
            if quote.quoted_price == price:
                shares += quote.quoted_size
        return shares

    def is_flagged(self, kind: str, sign: int) -> bool:
        """Whether a signal's flag is on for the side on which an order of this sign rests."""
        side = QUOTE_SIDES.index("bid" if sign > 0 else "ask")
        return len(self._flags[2 * SIGNAL_KINDS.index(kind) + side]) > 0

    def begin_day(self) -> None:
        """Drops the away quotes, which lapse at midnight."""
        self.book.begin_day()
        self.away = Nbbo(self.away.round_lot)
        self._flags = [b""] * _FLAGS
        self._quoted_ns = vec[i64]()


class Board:
    """The views of all the symbols that have been mentioned."""

    def __init__(self) -> None:
        self.views: dict[str, SymbolView] = {}
        self._by_name: NameIndex[SymbolView] = NameIndex()

    def view_of(self, record: RecordReader) -> SymbolView:
        """Returns the view of a record's symbol."""
        view = self._by_name.get(record.data, record.symbol_at, record.user_at)
        if view is None:
            view = self.view(record.symbol)
            self._by_name.put(record.data, record.symbol_at, record.user_at, view)
        return view

    def view(self, symbol: str) -> SymbolView:
        """Returns a symbol's view, which is empty at first."""
        view = self.views.get(symbol)
        if view is None:
            view = self.views[symbol] = SymbolView(symbol)
        return view
