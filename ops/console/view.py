"""One symbol's market and price chart, as the page shows them. No I/O.

The subscriber's market has already applied a batch when the batch is handed over, so the NBBO of
each instant is worked out here. As in the engine, only a round lot sets it.
"""

from collections import deque
from collections.abc import Callable, Container
from itertools import takewhile
from typing import Any, Final, get_args

from msgspec import Struct

from slackwater.events import Auction, Official, Signal
from slackwater.feed import (
    AwayQuote,
    FeedItem,
    Level,
    Listing,
    Opened,
    OrderAdded,
    OrderItem,
    Phase,
    Print,
    RetailInterest,
    Top,
    TradeBreak,
    TradingStatus,
)
from slackwater.market import Book, Market
from slackwater.messages import QuoteSide, SignalKind
from slackwater.times import MICROSECOND, format_time

FLAGS: Final[tuple[tuple[SignalKind, QuoteSide], ...]] = (
    ("instability", "bid"),
    ("instability", "ask"),
    ("imbalance", "bid"),
    ("imbalance", "ask"),
)
IGNORED_ITEMS: Final = (
    *(Level, TradingStatus, RetailInterest, Opened, Auction, Official),
    *get_args(OrderItem),
)
"""The feed items that the page reads from the subscriber's book, or does not show."""
_OURS: Final = ""  # no venue's name is empty
_SHOWN_LEVELS: Final = 40
_SHOWN_PRINTS: Final = 40
_SHOWN_VENUES: Final = 40

SLOT_MS: Final = 50
JOIN_MS: Final = 20  # periods closer than this become one
_MAX_PRICES_A_SLOT: Final = 4  # further trades add their shares to the nearest of these
_MAX_POINTS: Final = 300_000 // SLOT_MS

_Point = list[Any]


class FlagState(Struct):
    """One signal flag on one side. `raised` counts the times that it came on while shown."""

    on: bool = False
    raised: int = 0
    rules: tuple[str, ...] = ()
    ended: float = 0


class SymbolView:
    """What the page shows of one symbol.

    Call `load` with the subscriber's market after each snapshot, then `take` with each batch.
    """

    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.time_ms = 0.0  # that of the latest change
        self._market = Market()
        self._round_lot = 1
        self._bids: dict[str, int] = {}
        self._asks: dict[str, int] = {}
        self._flags = [FlagState() for _ in FLAGS]
        self._prints: deque[tuple[Print, int]] = deque(maxlen=_SHOWN_PRINTS)
        self._broken: set[int] = set()  # the ids of those prints that have been broken
        self._history = ChartHistory(len(FLAGS))

    def load(self, market: Market, now_ns: int) -> None:
        """Starts again from a snapshot. The chart and the tape keep what they have."""
        self._market = market
        book = market.book(self.symbol)
        latest = book.picture().latest
        self._advance(max([now_ns, *(item.time for item in latest)]))
        self._forget(keep=book.flags)
        last = self._prints[-1][0] if self._prints else None
        if book.last_trade and book.last_trade != last:
            self._prints.append((book.last_trade, 0))
        self.take([item for item in latest if type(item) not in (Print, OrderAdded)])

    def take(self, items: list[FeedItem]) -> None:
        """Applies the feed items that the subscriber's market has just applied."""
        for item in items:
            if type(item) is Level:
                continue
            self._advance(item.time)
            if type(item) is AwayQuote:
                self._quote(item.venue, item)
            elif type(item) is Top:
                self._quote(_OURS, item)
            elif type(item) is Print:
                self._print(item)
            elif type(item) is TradeBreak:
                shown = {trade.trade_id for trade, _ in self._prints}
                self._broken = shown & {*self._broken, item.trade_id}
            elif type(item) is Signal:
                self._flag(FLAGS.index((item.kind, item.side)), item.on, item.rules)
            elif type(item) is Listing:
                self._round_lot = item.round_lot
                for venue, quote in self._quotes(self._market.book(self.symbol)):
                    if venue in self._bids or venue in self._asks:
                        self._quote(venue, quote)
            elif type(item) is Phase:
                if item.new_day:
                    self._forget()
            elif type(item) not in IGNORED_ITEMS:
                raise AssertionError(f"show {type(item).__name__}, or add it to IGNORED_ITEMS")

    def frame(self, now_ns: int, charted_ms: float) -> dict[str, object]:
        """Returns all that the page shows.

        Of the chart, only changes since `charted_ms` are sent.
        """
        book, phase = self._market.book(self.symbol), self._market.phase
        quotes = self._quotes(book)
        bid, ask = self._nbbo()
        return {
            "type": "market",
            "symbol": self.symbol,
            "now": max(self.time_ms, _ms(now_ns)),
            "phase": phase and phase.phase,
            "status": book.status,
            "state": book.status.state,
            "listed": book.listing is not None and book.listing.listed,
            "auction": book.auction,
            "official": {kind: item.price for kind, item in book.official.items()},
            "prev_close": book.listing and book.listing.prev_close,
            "volume": book.volume,
            "bids": book.depth("bid", _SHOWN_LEVELS),
            "asks": book.depth("ask", _SHOWN_LEVELS),
            "nbbo": {
                "bid": bid,
                "ask": ask,
                "bid_size": sum(q.bid_size for venue, q in quotes if self._bids.get(venue) == bid),
                "ask_size": sum(q.ask_size for venue, q in quotes if self._asks.get(venue) == ask),
            },
            "venues": [quote for _, quote in quotes[:_SHOWN_VENUES]]
            if self._is_quoted(book)
            else [],
            "flags": self._flags,
            "prints": [
                _tape_line(trade, tick, trade.trade_id in self._broken)
                for trade, tick in reversed(self._prints)
            ],
            "chart": self._history.since(charted_ms),
        }

    @staticmethod
    def _quotes(book: Book) -> list[tuple[str, Top | AwayQuote]]:
        return [(_OURS, book.top), *sorted(book.venues.items())]

    @staticmethod
    def _is_quoted(book: Book) -> bool:
        return bool(book.venues or book.top.bid or book.top.ask)

    def _advance(self, time_ns: int) -> None:
        self.time_ms = max(self.time_ms, _ms(time_ns))

    def _nbbo(self) -> tuple[int, int]:
        return max(self._bids.values(), default=0), min(self._asks.values(), default=0)

    def _quote(self, venue: str, quote: Top | AwayQuote) -> None:
        sides = ((self._bids, quote.bid, quote.bid_size), (self._asks, quote.ask, quote.ask_size))
        for prices, price, size in sides:
            if price and size >= self._round_lot:
                prices[venue] = price
            else:
                prices.pop(venue, None)
        self._history.quote(self.time_ms, *self._nbbo())

    def _print(self, trade: Print) -> None:
        last, tick = self._prints[-1] if self._prints else (trade, 0)
        if trade.price != last.price:
            tick = 1 if trade.price > last.price else -1
        self._prints.append((trade, tick))
        self._history.trade(self.time_ms, trade.price, trade.qty)

    def _flag(self, index: int, on: bool, rules: tuple[str, ...] = ()) -> None:
        flag = self._flags[index]
        if on:
            flag.raised += not flag.on
            flag.rules = rules
        elif flag.on:
            flag.ended = self.time_ms
        flag.on = on
        self._history.flag(self.time_ms, index, on)

    def _forget(self, keep: Container[tuple[SignalKind, QuoteSide]] = ()) -> None:
        """Drops every quote, and switches off every flag that is not in `keep`."""
        self._bids.clear()
        self._asks.clear()
        self._history.quote(self.time_ms, 0, 0)
        for index, key in enumerate(FLAGS):
            if key not in keep:
                self._flag(index, on=False)


def _ms(time_ns: int) -> float:
    return time_ns // MICROSECOND / 1000


def _tape_line(trade: Print, tick: int, is_broken: bool) -> dict[str, object]:
    notes = {"broken": is_broken, "open": trade.opening, "auction": trade.auction}
    notes |= {"ISO": trade.iso, "odd": trade.odd_lot}
    return {
        "trade_id": trade.trade_id,
        "time": format_time(trade.time),
        "price": trade.price,
        "qty": trade.qty,
        "tick": tick,
        "note": next((note for note, holds in notes.items() if holds), ""),
    }


class ChartHistory:
    """The chart's three series, conflated so that their size follows time and not the message rate.

    Quotes are `[time, bid, ask]`, trades are `[time, price, qty]`, and a flag's periods are
    `[start, end or None]`. Times are milliseconds since the epoch, and never go back. Each series
    keeps its latest points. Conflation may join two periods of a flag, but never drops one, however
    short.
    """

    def __init__(self, flags: int) -> None:
        self._quotes: deque[_Point] = deque(maxlen=_MAX_POINTS)
        self._trades: deque[_Point] = deque(maxlen=_MAX_POINTS * _MAX_PRICES_A_SLOT)
        self._periods = [deque[_Point](maxlen=300_000 // JOIN_MS) for _ in range(flags)]

    def quote(self, time_ms: float, bid: int, ask: int) -> None:
        """Records the NBBO. A slot keeps its first change's time and its last change's prices."""
        quotes = self._quotes
        if quotes and quotes[-1][0] // SLOT_MS == time_ms // SLOT_MS:
            quotes[-1][1:] = bid, ask
        elif not quotes or quotes[-1][1:] != [bid, ask]:
            quotes.append([time_ms, bid, ask])

    def trade(self, time_ms: float, price: int, qty: int) -> None:
        """Records a trade. A slot's trades at one price become one point."""
        slot_ms = time_ms // SLOT_MS * SLOT_MS
        slot = _tail(self._trades, lambda point: point[0] >= slot_ms)
        nearest = min(slot, key=lambda point: abs(point[1] - price), default=None)
        if nearest and (nearest[1] == price or len(slot) == _MAX_PRICES_A_SLOT):
            nearest[2] += qty
        else:
            self._trades.append([time_ms, price, qty])

    def flag(self, time_ms: float, index: int, on: bool) -> None:
        """Records a flag's state, which need not have changed."""
        periods = self._periods[index]
        last = periods[-1] if periods else None
        if last and last[1] is None:
            last[1] = None if on else time_ms
        elif on and last and time_ms - last[1] < JOIN_MS:
            last[1] = None
        elif on:
            periods.append([time_ms, None])

    def since(self, time_ms: float) -> dict[str, object]:
        """Returns the end of each series: at least what has changed at or after this time."""
        slot_ms = time_ms // SLOT_MS * SLOT_MS
        return {
            "quotes": _tail(self._quotes, lambda point: point[0] >= slot_ms),
            "trades": _tail(self._trades, lambda point: point[0] >= slot_ms),
            "periods": [
                _tail(periods, lambda period: period[1] is None or period[1] >= time_ms)
                for periods in self._periods
            ],
        }


def _tail(points: deque[_Point], is_wanted: Callable[[_Point], bool]) -> list[_Point]:
    return list(takewhile(is_wanted, reversed(points)))[::-1]
