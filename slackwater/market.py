"""The public picture of the market, as feed items build it.

The market data process and every subscriber keep it with this same code, so a snapshot followed by
the later items equals all the items from the start. A price or size of 0 means none.
"""
# Compiled with mypyc.

from heapq import nlargest, nsmallest

from slackwater.events import Signal
from slackwater.feed import (
    AwayQuote,
    FeedItem,
    Level,
    Listing,
    Opened,
    Phase,
    Print,
    RetailInterest,
    Top,
    TradingStatus,
)
from slackwater.feedframes import SymbolSnapshot
from slackwater.messages import QuoteSide, SignalKind


class Book:
    """What is public about one symbol. `bids` and `asks` map a price to its displayed shares."""

    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.bids: dict[int, int] = {}
        self.asks: dict[int, int] = {}
        self.top = Top(symbol, 0, 0, 0, 0, 0)
        self.listing: Listing | None = None
        self.status = TradingStatus(symbol, 0, False, False, 0, 0)
        self.retail = RetailInterest(symbol, 0, False, False)
        self.opened = False
        self.venues: dict[str, AwayQuote] = {}
        self.flags: dict[tuple[SignalKind, QuoteSide], Signal] = {}  # those that are on
        self.last_trade: Print | None = None
        self.volume = 0  # shares traded today

    def depth(self, side: QuoteSide, levels: int = 10) -> list[tuple[int, int]]:
        """The best prices of one side, each with its displayed shares."""
        if side == "bid":
            return nlargest(levels, self.bids.items())
        return nsmallest(levels, self.asks.items())

    def nbbo(self) -> Top:
        """The best round-lot quote, ours or a venue's, with all such shares at that price."""
        lot = self.listing.round_lot if self.listing else 1
        quotes: list[Top | AwayQuote] = [self.top, *self.venues.values()]
        bid, bid_size = _best([(quote.bid, quote.bid_size) for quote in quotes], 1, lot)
        ask, ask_size = _best([(quote.ask, quote.ask_size) for quote in quotes], -1, lot)
        return Top(self.symbol, max([quote.time for quote in quotes]), bid, bid_size, ask, ask_size)

    def apply(self, item: FeedItem) -> None:
        """Takes one of this symbol's items."""
        if type(item) is Level:
            levels = self.bids if item.side == "bid" else self.asks
            qty = item.qty
            if qty:
                levels[item.price] = qty
            else:
                levels.pop(item.price, 0)
        elif type(item) is Top:
            self.top = item
        elif type(item) is AwayQuote:
            self.venues[item.venue] = item
        elif type(item) is Print:
            self.last_trade = item
            self.volume += item.qty
        elif type(item) is Signal:
            if item.on:
                self.flags[item.kind, item.side] = item
            else:
                self.flags.pop((item.kind, item.side), None)
        elif type(item) is TradingStatus:
            self.status = item
        elif type(item) is RetailInterest:
            self.retail = item
        elif type(item) is Listing:
            self.listing = item
        elif type(item) is Opened:
            self.opened = True

    def begin_day(self) -> None:
        """Away quotes and flags lapse without an item of their own."""
        self.venues.clear()
        self.flags.clear()
        self.opened = False
        self.last_trade = None
        self.volume = 0

    def picture(self) -> SymbolSnapshot:
        """All of it. Equal books give equal pictures, in whatever order they were built."""
        latest: list[FeedItem | None] = [self.listing, self.top, self.status, self.retail]
        latest += [self.venues[venue] for venue in sorted(self.venues)]
        latest += [self.flags[flag] for flag in sorted(self.flags)]
        latest.append(self.last_trade)
        return SymbolSnapshot(
            self.symbol,
            [item for item in latest if item is not None and item.time],
            sorted(self.bids.items(), reverse=True),
            sorted(self.asks.items()),
            self.opened,
            self.volume,
        )


def _best(sides: list[tuple[int, int]], sign: int, lot: int) -> tuple[int, int]:
    quoted = [(price, size) for price, size in sides if price and size >= lot]
    if not quoted:
        return 0, 0
    best = sign * max([sign * price for price, _ in quoted])
    return best, sum([size for price, size in quoted if price == best])


class Market:
    """The books by symbol, and the trading session."""

    def __init__(self) -> None:
        self.books: dict[str, Book] = {}
        self.phase: Phase | None = None

    def book(self, symbol: str) -> Book:
        """A symbol's book, or an empty one if nothing has been heard of it."""
        return self.books.get(symbol) or Book(symbol)

    def apply(self, item: FeedItem) -> None:
        """Takes the next item."""
        book = self.books.get(item.symbol)
        if book is not None:
            book.apply(item)
        elif type(item) is Phase:
            self.phase = item
            if item.new_day:
                for book in self.books.values():
                    book.begin_day()
        else:
            book = self.books[item.symbol] = Book(item.symbol)
            book.apply(item)

    def load(self, phase: Phase | None, pictures: list[SymbolSnapshot]) -> None:
        """Replaces everything with a snapshot."""
        self.phase = phase
        self.books = {}
        for picture in pictures:
            book = self.books[picture.symbol] = Book(picture.symbol)
            for item in picture.latest:
                book.apply(item)
            book.bids, book.asks = dict(picture.bids), dict(picture.asks)
            book.opened, book.volume = picture.opened, picture.volume
