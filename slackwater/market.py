"""The public state of the market, as feed items build it.

The market data process and every subscriber keep it with this same code, so a snapshot followed by
the later items equals all the items from the start. Prices are millionths of a dollar, and a price
or size of 0 means none.
"""
# Compiled with mypyc.

from msgspec.structs import replace
from sortedcontainers import SortedList

from slackwater.errors import InputError
from slackwater.events import Auction, Official, Signal
from slackwater.feed import (
    AwayQuote,
    FeedItem,
    Level,
    Listing,
    Opened,
    OrderAdded,
    OrderDeleted,
    OrderExecuted,
    OrderModified,
    OrdersCleared,
    Phase,
    Print,
    RetailInterest,
    Top,
    TradeBreak,
    TradingStatus,
)
from slackwater.feedframes import SymbolSnapshot
from slackwater.messages import QuoteSide, SignalKind


class _SortedPrices:
    """The prices of one side's dict in order, kept up to date by `Book.apply`."""

    def __init__(self, levels: dict[int, int]) -> None:
        self.levels = levels
        self.prices: SortedList[int] = SortedList(levels)

    def update(self, price: int, qty: int) -> None:
        """Follows a level change, before the dict takes it."""
        if not qty:
            self.prices.discard(price)
        elif price not in self.levels:
            self.prices.add(price)


def _in_order(known: _SortedPrices | None, levels: dict[int, int]) -> _SortedPrices:
    """Sorts a side at its first use, and again if a caller has replaced or resized its dict."""
    if known is not None and known.levels is levels and len(known.prices) == len(levels):
        return known
    return _SortedPrices(levels)


class Book:
    """What is public about one symbol. Read its attributes, and change them only by `apply`.

    Args:
        symbol: The symbol.

    Attributes:
        bids: A dict of the displayed shares at each bid price, in no particular order.
        asks: The same for the offers.
        top: This exchange's protected quote, a `Top`.
        listing: The latest `Listing`, or None before the first.
        status: The latest `TradingStatus`.
        retail: The latest `RetailInterest`.
        opened: Whether today's opening process is complete.
        venues: Each away venue's latest `AwayQuote`, by MIC.
        flags: The `Signal` of each flag that is on, by `(kind, side)`.
        last_trade: Today's latest `Print`, or None.
        volume: The shares traded today, less those of broken trades.
        auction: The latest `Auction` information while an auction is coming, or None.
        official: Today's `Official` prices, by kind: "open" and "close".
        orders: With the setting `deep_plus`, each displayed order by its `order_id`, oldest first.
            It is an `OrderAdded` with the present price and shares, and the time of its priority.
    """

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
        self.flags: dict[tuple[SignalKind, QuoteSide], Signal] = {}
        self.last_trade: Print | None = None
        self.volume = 0
        self.auction: Auction | None = None
        self.official: dict[str, Official] = {}
        self.orders: dict[int, OrderAdded] = {}
        # Only a side whose depth is asked for is sorted, so the market data process pays nothing.
        self._sorted_bids: _SortedPrices | None = None
        self._sorted_asks: _SortedPrices | None = None

    def depth(self, side: QuoteSide, levels: int = 10) -> list[tuple[int, int]]:
        """Lists the best price levels of one side.

        The first call sorts the side. Later calls cost the same however deep the book is.

        Args:
            side: "bid" or "ask".
            levels: The most levels to list.

        Returns:
            Pairs of a price and its displayed shares, best first.

        Raises:
            InputError: The side is neither "bid" nor "ask".
        """
        if side == "bid":
            ordered = self._sorted_bids = _in_order(self._sorted_bids, self.bids)
            best = ordered.prices[-levels:][::-1] if levels > 0 else []
        elif side in ("ask", "asks", "offer", "sell"):  # the first release took these too
            ordered = self._sorted_asks = _in_order(self._sorted_asks, self.asks)
            best = ordered.prices[: max(levels, 0)]
        else:
            raise InputError(f'the side is "bid" or "ask", not {side!r}')
        return [(price, ordered.levels[price]) for price in best]

    def nbbo(self) -> Top:
        """Computes the national best bid and offer from `top` and `venues`.

        Returns:
            A `Top` with the best price on each side that shows a round lot, and the shares of all
            such quotes at that price.
        """
        lot = self.listing.round_lot if self.listing else 1
        quotes: list[Top | AwayQuote] = [self.top, *self.venues.values()]
        bid, bid_size = _best([(quote.bid, quote.bid_size) for quote in quotes], 1, lot)
        ask, ask_size = _best([(quote.ask, quote.ask_size) for quote in quotes], -1, lot)
        return Top(self.symbol, max([quote.time for quote in quotes]), bid, bid_size, ask, ask_size)

    def apply(self, item: FeedItem) -> None:
        """Updates the book with a feed item.

        Args:
            item: The next item of this book's symbol.
        """
        if type(item) is Level:
            self._set_level(item.side == "bid", item.price, item.qty)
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
            if (item.halted or self.status.halted) and item.state != self.status.state:
                self.auction = None
            self.status = item
        elif type(item) is RetailInterest:
            self.retail = item
        elif type(item) is Listing:
            self.listing = item
        elif type(item) is Opened:
            self.opened = True
            self._end_auction("opening")
        elif type(item) is Auction:
            self.auction = item
        elif type(item) is Official:
            self.official[item.kind] = item
            self._end_auction("opening" if item.kind == "open" else "closing")
        elif type(item) is TradeBreak:
            self.volume -= item.qty
        else:
            self._change_order(item)

    def _end_auction(self, kind: str) -> None:
        if self.auction is not None and self.auction.kind == kind:
            self.auction = None

    def _change_order(self, item: FeedItem) -> None:
        orders = self.orders
        if type(item) is OrderAdded:
            orders[item.order_id] = item
        elif type(item) is OrderDeleted:
            orders.pop(item.order_id, None)
        elif type(item) is OrderExecuted and item.order_id in orders:
            order = orders[item.order_id]
            if item.qty < order.qty:
                orders[item.order_id] = replace(order, qty=order.qty - item.qty)
            else:
                del orders[item.order_id]
        elif type(item) is OrderModified and item.order_id in orders:
            order = orders[item.order_id]
            if not item.keeps_priority:
                order = replace(orders.pop(item.order_id), time=item.time)
            orders[item.order_id] = replace(order, price=item.price, qty=item.qty)
        elif type(item) is OrdersCleared:
            orders.clear()

    def _set_level(self, is_bid: bool, price: int, qty: int) -> None:
        levels = self.bids if is_bid else self.asks
        ordered = self._sorted_bids if is_bid else self._sorted_asks
        if ordered is not None:
            ordered.update(price, qty)
        if qty:
            levels[price] = qty
        else:
            levels.pop(price, 0)

    def begin_day(self) -> None:
        """Clears what lapses at midnight with no item of its own: away quotes, flags, the opening,
        the day's trades and its official prices. `Market.apply` calls this.
        """
        self.venues.clear()
        self.flags.clear()
        self.opened = False
        self.last_trade = None
        self.volume = 0
        self.auction = None
        self.official.clear()

    def picture(self) -> SymbolSnapshot:
        """Takes a snapshot of the whole book.

        Returns:
            A symbol snapshot for `Market.load`. Equal books give equal snapshots, in whatever
            order they were built.
        """
        latest: list[FeedItem | None] = [self.listing, self.top, self.status, self.retail]
        latest += [self.venues[venue] for venue in sorted(self.venues)]
        latest += [self.flags[flag] for flag in sorted(self.flags)]
        latest.append(self.last_trade)
        latest += [self.official[kind] for kind in sorted(self.official)]
        latest.append(self.auction)
        latest += self.orders.values()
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
    """The public books of all symbols, and the trading session.

    Attributes:
        books: Each `Book` that the feed has mentioned, by symbol.
        phase: The latest `Phase`, or None before the first.
    """

    def __init__(self) -> None:
        self.books: dict[str, Book] = {}
        self.phase: Phase | None = None

    def book(self, symbol: str) -> Book:
        """Looks up a symbol's book.

        Args:
            symbol: The symbol.

        Returns:
            The live `Book`. If the feed has not mentioned the symbol, an empty book that later
            items will not update.
        """
        return self.books.get(symbol) or Book(symbol)

    def apply(self, item: FeedItem) -> None:
        """Updates the market with a feed item. A subscriber or an `Exchange` does this for you.

        Args:
            item: The next item of the feed.
        """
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
        """Replaces the whole market with a snapshot. Books looked up earlier stop being updated.

        Args:
            phase: The trading session at the snapshot, or None.
            pictures: One symbol snapshot for each book, as `Book.picture` makes them.
        """
        self.phase = phase
        self.books = {}
        for snapshot in pictures:
            book = self.books[snapshot.symbol] = Book(snapshot.symbol)
            for item in snapshot.latest:
                book.apply(item)
            book.bids, book.asks = dict(snapshot.bids), dict(snapshot.asks)
            book.opened, book.volume = snapshot.opened, snapshot.volume
