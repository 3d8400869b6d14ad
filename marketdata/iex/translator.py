"""Feed items as TOPS and DEEP messages.

A symbol that does not fit the wire's 8 bytes is left off both feeds, since cutting it short could
merge two books. A size beyond the wire's u32 is sent as the largest that fits. A price finer than
$0.0001 is rounded down.

History keeps its sequence numbers, so the messages follow the rules version of each `Phase`.
"""
# Compiled with mypyc.

import re
from typing import Final, final

from librt.strings import BytesWriter, write_i64_le, write_u32_le
from mypy_extensions import i64, u32

from slackwater.events import Signal
from slackwater.feed import (
    AwayQuote,
    FeedItem,
    Listing,
    Opened,
    Phase,
    RetailInterest,
    Top,
    TradingStatus,
)
from slackwater.market import Book, Market
from slackwater.marketdata.iex import messages
from slackwater.marketdata.iex.channel import Channel
from slackwater.marketdata.iex.pages import FeedsState, Page
from slackwater.marketdata.iex.transport import DEEP, TOPS
from slackwater.records.layouts import LEVEL, PRINT, QUOTE_SIDES, TOP
from slackwater.records.reader import RecordReader
from slackwater.releases.rules import RULES_VERSION, Rules
from slackwater.times import at, day_of

IGNORED_ITEMS: Final = (AwayQuote, Signal)
"""The feed items for which TOPS and DEEP have no message."""

_PRICE_UNIT: Final = 100
_MAX_SIZE: Final[i64] = 0xFFFF_FFFF
_FITS: Final = re.compile(r"[ -~]{0,7}[!-~]")
_TEST_SYMBOL: Final = re.compile(r"ZIEXT|ZEXIT|ZXIET|Z[A-Z]ZZT")

_NO_QUOTE: Final = Top("", 0, 0, 0, 0, 0)
_DAY_EVENTS: Final = b"OSRMEC"
_EVENTS_BY_PHASE: Final = {"closed": 1, "pre_market": 2, "regular": 3, "post_market": 4}
_EVENTS_IN_REGULAR_HOURS: Final = 3
_EVENTS_BY_EVENING: Final = 5

_TEST: Final = 0x80
_UNAVAILABLE: Final = 0x80
_ISO: Final = 0x80
_EXTENDED_HOURS: Final = 0x40
_ODD_LOT: Final = 0x20
_TRADE_THROUGH_EXEMPT: Final = 0x10
_SINGLE_PRICE_CROSS: Final = 0x08

_system_event: Final = messages.writer(messages.SystemEvent)
_directory: Final = messages.writer(messages.Directory)
_trading_status: Final = messages.writer(messages.TradingStatus)
_retail_liquidity: Final = messages.writer(messages.RetailLiquidity)
_operational_halt: Final = messages.writer(messages.OperationalHalt)
_short_sale_test: Final = messages.writer(messages.ShortSaleTest)
_security_event: Final = messages.writer(messages.SecurityEvent)

# The common messages are written a word at a time. Each begins with its size and its letter.
_QUOTE: Final[i64] = 42 | ord("Q") << 16
_BUY_LEVEL: Final[i64] = 30 | ord("8") << 16
_SELL_LEVEL: Final[i64] = 30 | ord("5") << 16
_TRADE: Final[i64] = 38 | ord("T") << 16
_BID: Final[i64] = QUOTE_SIDES.index("bid")


@final
class WireSymbol:
    """A symbol as the wire has it, padded to 8 bytes and as one `word`. Empty if it is left off."""

    def __init__(self, padded: bytes, halted: bool) -> None:
        self.padded = padded
        self.word: i64 = int.from_bytes(padded, "little")
        self.halted = halted


class Translator:
    """Writes feed items to the TOPS and DEEP channels.

    Levels, tops and prints go to `translate_record`, which does not read `market`. Give any other
    item to `translate`, with `market` up to date until just before it.
    """

    def __init__(self, market: Market, depth: int) -> None:
        self.tops = Channel(TOPS, depth)
        self.deep = Channel(DEEP, depth)
        self._left_off: dict[str, None] = {}
        self._market = market
        self._symbols: dict[str, WireSymbol] = {}
        self._system_events: i64 = 0  # how many of today's have been sent
        self._trades: i64 = 0
        self._rules = Rules(RULES_VERSION)

    @property
    def left_off(self) -> list[str]:
        """The symbols that do not fit, in the order in which they came."""
        return list(self._left_off)

    def translate(self, item: FeedItem) -> None:
        """Adds an item's messages, if it has any, to the two channels."""
        symbol = self.wire_symbol(item.symbol).padded
        if len(symbol) == 0:
            if type(item) is Phase:
                self._change_phase(item)
            elif not item.symbol and type(item) not in IGNORED_ITEMS:
                raise AssertionError(f"translate {type(item).__name__}, or add it to IGNORED_ITEMS")
        elif type(item) is TradingStatus:
            self._change_status(self._market.book(item.symbol), item, symbol)
        elif type(item) is RetailInterest:
            self._both(_retail_liquidity(b" ABC"[item.buy + 2 * item.sell], item.time, symbol))
        elif type(item) is Opened:
            self.deep.add(_security_event(ord("O"), item.time, symbol))
        elif type(item) is Listing:
            book = self._market.book(item.symbol)
            self._list(item, item.time, symbol)
            if book.listing is None:
                self._introduce(book, item.time, symbol)
        elif type(item) not in IGNORED_ITEMS:
            raise AssertionError(f"translate {type(item).__name__}, or add it to IGNORED_ITEMS")

    def wire_symbol(self, symbol: str) -> WireSymbol:
        """Returns a symbol's one `WireSymbol`, which holds until the next `restore`."""
        wire = self._symbols.get(symbol)
        if wire is None:
            padded = symbol.encode().ljust(8) if _FITS.fullmatch(symbol) else b""
            halted = self._market.book(symbol).status.halted
            wire = self._symbols[symbol] = WireSymbol(padded, halted)
            if symbol and not padded:
                self._left_off[symbol] = None
        return wire

    def translate_record(self, item: RecordReader, symbol: WireSymbol) -> None:
        """Adds the messages of a level, a top or a print."""
        if not symbol.word:
            return
        if item.type == LEVEL:
            start = _BUY_LEVEL if item.level_side == _BID else _SELL_LEVEL
            out = _begin(self.deep, start, 1 if item.level_last else 0, item.time, symbol.word)
            _write_size_and_price(out, item.level_qty, item.level_price)
        elif item.type == TOP and not (symbol.halted and self._rules.faithful_feeds):
            out = self._begin_quote(symbol.halted, item.time, symbol.word)
            _write_size_and_price(out, item.top_bid_size + item.top_bid_odd_shares, item.top_bid)
            _write_price_and_size(out, item.top_ask, item.top_ask_size + item.top_ask_odd_shares)
        elif item.type == PRINT:
            self._trade(item, symbol.word)

    def _both(self, block: bytes) -> None:
        self.tops.add(block)
        self.deep.add(block)

    def _begin_quote(self, halted: bool, time_ns: i64, symbol: i64) -> BytesWriter:
        flags: i64 = _UNAVAILABLE if halted else 0
        if self._system_events != _EVENTS_IN_REGULAR_HOURS:
            flags |= _EXTENDED_HOURS
        return _begin(self.tops, _QUOTE, flags, time_ns, symbol)

    def _quote(self, top: Top, halted: bool, time_ns: int, symbol: bytes) -> None:
        if halted and self._rules.faithful_feeds:
            top = _NO_QUOTE
        out = self._begin_quote(halted, time_ns, int.from_bytes(symbol, "little"))
        _write_size_and_price(out, top.bid_size + top.bid_odd_shares, top.bid)
        _write_price_and_size(out, top.ask, top.ask_size + top.ask_odd_shares)

    def _trade(self, trade: RecordReader, symbol: i64) -> None:
        """Writes a trade. A book numbers its own, but the wire numbers them over all symbols."""
        self._trades += 1
        exempt = trade.trade_through_exempt and (self._rules.faithful_feeds or not trade.iso)
        flags = (
            (_ISO if trade.iso else 0)
            | (_EXTENDED_HOURS if trade.extended_hours else 0)
            | (_ODD_LOT if trade.odd_lot else 0)
            | (_TRADE_THROUGH_EXEMPT if exempt else 0)
            | (_SINGLE_PRICE_CROSS if trade.opening else 0)
        )
        for channel in (self.tops, self.deep):
            out = _begin(channel, _TRADE, flags, trade.time, symbol)
            _write_size_and_price(out, trade.qty, trade.price)
            write_i64_le(out, self._trades)

    def _list(self, listing: Listing, time_ns: int, symbol: bytes) -> None:
        flags = _TEST if _TEST_SYMBOL.fullmatch(listing.symbol) else 0
        prev_close = listing.prev_close // _PRICE_UNIT
        self._both(_directory(flags, time_ns, symbol, listing.round_lot, prev_close, 0))

    def _introduce(self, book: Book, time_ns: int, symbol: bytes) -> None:
        """Writes what a reader needs before a symbol trades on a day, in each feed's own order."""
        halt = _halt(book.status.halted, time_ns, symbol)
        price_test = _price_test(book.status.short_restricted, time_ns, symbol)
        if not self._rules.faithful_feeds:
            self._both(halt)
            self._both(price_test)
            return
        operating = _operational_halt(ord("N"), time_ns, symbol)
        for block in (halt, operating, price_test):
            self.deep.add(block)
        for block in (price_test, operating, halt):
            self.tops.add(block)
        self._quote(_NO_QUOTE, book.status.halted, time_ns, symbol)

    def _change_status(self, book: Book, status: TradingStatus, symbol: bytes) -> None:
        if status.halted != book.status.halted:
            self.wire_symbol(status.symbol).halted = status.halted
            self._both(_halt(status.halted, status.time, symbol))
            self._quote(book.top, status.halted, status.time, symbol)
        if status.short_restricted != book.status.short_restricted:
            self._both(_price_test(status.short_restricted, status.time, symbol))

    def _change_phase(self, phase: Phase) -> None:
        """Writes the system events now due.

        A day's events always come in full and in order, however late it starts or ends.
        """
        time_ns = phase.time
        if phase.new_day and self._system_events:
            self._send_events(len(_DAY_EVENTS), time_ns, False)
            self._system_events = 0
        self._take_up_rules(phase)
        if not self._system_events:
            self._send_events(1, time_ns, False)
            for book, listing, symbol in self._listed():
                self._list(listing, time_ns, symbol)
                self._introduce(book, time_ns, symbol)
        is_evening = phase.phase == "closed" and time_ns > at(day_of(time_ns), 12)
        due = _EVENTS_BY_EVENING if is_evening else _EVENTS_BY_PHASE[phase.phase]
        self._send_events(due, time_ns, phase.new_day)

    def _take_up_rules(self, phase: Phase) -> None:
        """An upgrade within a day gives each symbol the messages that the old rules left out."""
        old, self._rules = self._rules, Rules(phase.older_rules or RULES_VERSION)
        if self._system_events and self._rules.faithful_feeds and not old.faithful_feeds:
            for book, _, symbol in self._listed():
                self._both(_operational_halt(ord("N"), phase.time, symbol))
                self._quote(book.top, book.status.halted, phase.time, symbol)

    def _send_events(self, due: int, time_ns: int, books_are_empty: bool) -> None:
        """Writes the day's system events up to number `due`, with every quote again at R and M.

        No order outlasts a day, but the items that empty the books follow the day's first `Phase`.
        """
        for letter in _DAY_EVENTS[self._system_events : due]:
            self._both(_system_event(letter, time_ns))
            self._system_events += 1
            if letter in b"RM" and self._rules.faithful_feeds:
                for book, _, symbol in self._listed():
                    top = _NO_QUOTE if books_are_empty else book.top
                    self._quote(top, book.status.halted, time_ns, symbol)
        # A change of `schedule`, before any trading, can turn the day back.
        self._system_events = due

    def _listed(self) -> list[tuple[Book, Listing, bytes]]:
        """The symbols that are on the feeds, in alphabetical order, each with its padded name."""
        listed = []
        for name in sorted(self._market.books):
            book, symbol = self._market.books[name], self.wire_symbol(name).padded
            if symbol and book.listing:
                listed.append((book, book.listing, symbol))
        return listed

    def snapshot(self) -> FeedsState:
        """Returns the state of both feeds. The market's state is stored separately."""
        tops, deep = self.tops.snapshot(), self.deep.snapshot()
        return FeedsState(self._system_events, self._trades, tops, deep, self._rules.version)

    def restore(self, state: FeedsState | None) -> None:
        """Goes back to a snapshot, or with None to the start."""
        state = state or FeedsState(0, 0, [Page(1, 0, 0, b"")], [Page(1, 0, 0, b"")], RULES_VERSION)
        self._system_events, self._trades = state.system_events, state.trades
        self._rules = Rules(state.rules_version)
        self._symbols.clear()
        self.tops.restore(state.tops)
        self.deep.restore(state.deep)


def _begin(channel: Channel, start: i64, flags: i64, time_ns: i64, symbol: i64) -> BytesWriter:
    """Writes a message as far as its symbol."""
    out = channel.begin(2 + (start & 0xFFFF))
    write_u32_le(out, u32(start | flags << 24))
    write_i64_le(out, time_ns)
    write_i64_le(out, symbol)
    return out


def _write_size_and_price(out: BytesWriter, size: i64, price: i64) -> None:
    write_u32_le(out, u32(min(size, _MAX_SIZE)))
    write_i64_le(out, price // _PRICE_UNIT)


def _write_price_and_size(out: BytesWriter, price: i64, size: i64) -> None:
    write_i64_le(out, price // _PRICE_UNIT)
    write_u32_le(out, u32(min(size, _MAX_SIZE)))


def _halt(halted: bool, time_ns: int, symbol: bytes) -> bytes:
    if halted:
        return _trading_status(ord("H"), time_ns, symbol, b"NA  ")
    return _trading_status(ord("T"), time_ns, symbol, b"    ")


def _price_test(in_effect: bool, time_ns: int, symbol: bytes) -> bytes:
    return _short_sale_test(in_effect, time_ns, symbol, b"N" if in_effect else b" ")
