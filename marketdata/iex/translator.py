"""Feed items as TOPS, DEEP and DEEP+ messages.

A symbol that does not fit the wire's 8 bytes is left off the feeds, since cutting it short could
merge two books. A size beyond the wire's u32 is sent as the largest that fits. A price finer than
$0.0001 is rounded down.

History keeps its sequence numbers, so the messages follow the rules version of each `Phase`.
"""
# Compiled with mypyc.

import re
from typing import Final, final

from librt.strings import BytesWriter, write_i64_le, write_u32_le
from mypy_extensions import i64, u32

from slackwater.events import Auction, Official, Signal
from slackwater.feed import (
    AwayQuote,
    FeedItem,
    Listing,
    Opened,
    OrdersCleared,
    Phase,
    RetailInterest,
    Top,
    TradeBreak,
    TradingStatus,
)
from slackwater.market import Book, Market
from slackwater.marketdata.iex import blocks, messages
from slackwater.marketdata.iex.blocks import MAX_SIZE, PRICE_UNIT
from slackwater.marketdata.iex.channel import Channel
from slackwater.marketdata.iex.pages import FeedsState, Page
from slackwater.marketdata.iex.prints import Prints
from slackwater.marketdata.iex.transport import DEEP, DEEP_PLUS, TOPS
from slackwater.records.layouts import (
    LEVEL,
    ORDER_ADDED,
    ORDER_DELETED,
    ORDER_EXECUTED,
    ORDER_MODIFIED,
    PRINT,
    QUOTE_SIDES,
    TOP,
)
from slackwater.records.reader import RecordReader
from slackwater.releases.rules import RULES_VERSION, Rules
from slackwater.times import at, day_of

IGNORED_ITEMS: Final = (AwayQuote, Signal)
"""The feed items for which IEX's feeds have no message."""

_ORDER_ID_BITS: Final = 36  # a symbol's own count; ids stay under 2**53 for 131,071 symbols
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
_retail_liquidity: Final = messages.writer(messages.RetailLiquidity)
_operational_halt: Final = messages.writer(messages.OperationalHalt)
_security_event: Final = messages.writer(messages.SecurityEvent)
_clear_book: Final = messages.writer(messages.ClearBook)

# The common messages are written a word at a time. Each begins with its size and its letter.
_QUOTE: Final[i64] = 42 | ord("Q") << 16
_BUY_LEVEL: Final[i64] = 30 | ord("8") << 16
_SELL_LEVEL: Final[i64] = 30 | ord("5") << 16
_TRADE: Final[i64] = 38 | ord("T") << 16
_EXECUTED: Final[i64] = 46 | ord("L") << 16
_ADD: Final[i64] = 38 | ord("a") << 16
_MODIFY: Final[i64] = 38 | ord("M") << 16
_DELETE: Final[i64] = 26 | ord("R") << 16
_BUY_ORDER: Final[i64] = ord("8")
_SELL_ORDER: Final[i64] = ord("5")
_BID: Final[i64] = QUOTE_SIDES.index("bid")


@final
class WireSymbol:
    """A symbol as the wire has it, padded to 8 bytes and as one `word`. Empty if it is left off."""

    def __init__(self, padded: bytes, halted: bool) -> None:
        self.padded = padded
        self.word: i64 = int.from_bytes(padded, "little")
        self.halted = halted
        self.prints = Prints()
        self.order_series: i64 = 0  # the high bits of its order ids, from its first order on
        self.executed_order: i64 = 0  # the wire id of the order that its next print fills


class Translator:
    """Writes feed items to the TOPS, DEEP and DEEP+ channels. DEEP+ is idle while it is off.

    An item that has a record layout goes to `translate_record`, which does not read `market`. Give
    any other item to `translate`, with `market` up to date until just before it.
    """

    def __init__(self, market: Market, depth: int) -> None:
        self.tops = Channel(TOPS, depth)
        self.deep = Channel(DEEP, depth)
        self.deep_plus = Channel(DEEP_PLUS, depth)
        self._is_deep_plus_on = False
        self._last_order_series: i64 = 0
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
        """Adds an item's messages, if it has any, to the channels."""
        symbol = self.wire_symbol(item.symbol).padded
        if len(symbol) == 0:
            if type(item) is Phase:
                self._change_phase(item)
            elif not item.symbol and type(item) not in IGNORED_ITEMS:
                raise AssertionError(f"translate {type(item).__name__}, or add it to IGNORED_ITEMS")
        elif type(item) is TradingStatus:
            self._change_status(self._market.book(item.symbol), item, symbol)
        elif type(item) is RetailInterest:
            self._to_all(_retail_interest(item, item.time, symbol))
        elif type(item) is Opened:
            self._to_deep(_security_event(ord("O"), item.time, symbol))
        elif type(item) is Auction:
            self._to_tops_and_deep(blocks.auction(item, symbol))
        elif type(item) is Official:
            self._to_tops_and_deep(blocks.official(item, symbol))
            if item.kind == "close":
                self._to_deep(_security_event(ord("C"), item.time, symbol))
        elif type(item) is TradeBreak:
            wire_id, flags = self.wire_symbol(item.symbol).prints.find(item.trade_id)
            self._to_all(blocks.trade_break(item, wire_id, flags, symbol))
        elif type(item) is OrdersCleared:
            self.wire_symbol(item.symbol).order_series = 0
            self.deep_plus.add(_clear_book(0, item.time, symbol))
        elif type(item) is Listing:
            book = self._market.book(item.symbol)
            self._to_all(_listing(item, item.time, symbol))
            if book.listing is None:
                self._introduce(book, item, item.time, symbol)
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
        """Adds the messages of a level, a top, a print or a change to an order."""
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
            self._trade(item, symbol)
        elif item.type >= ORDER_ADDED:
            self._order(item, symbol)

    def _order(self, item: RecordReader, symbol: WireSymbol) -> None:
        """Writes an a, M or R, with an id that is unique over all symbols. A print writes an L."""
        if not symbol.order_series:
            self._last_order_series += 1
            symbol.order_series = self._last_order_series
        wire_id = symbol.order_series << _ORDER_ID_BITS | item.order_id
        if item.type == ORDER_EXECUTED:
            symbol.executed_order = wire_id
        elif item.type == ORDER_DELETED:
            write_i64_le(_begin(self.deep_plus, _DELETE, 0, item.time, symbol.word), wire_id)
        else:
            if item.type == ORDER_MODIFIED:
                flags: i64 = 1 if item.keeps_priority else 0
                out = _begin(self.deep_plus, _MODIFY, flags, item.time, symbol.word)
            else:
                flags = _BUY_ORDER if item.order_side == _BID else _SELL_ORDER
                out = _begin(self.deep_plus, _ADD, flags, item.time, symbol.word)
            write_i64_le(out, wire_id)
            _write_size_and_price(out, item.order_qty, item.order_price)

    def _to_all(self, block: bytes) -> None:
        self.tops.add(block)
        self._to_deep(block)

    def _to_tops_and_deep(self, block: bytes) -> None:
        self.tops.add(block)
        self.deep.add(block)

    def _to_deep(self, block: bytes) -> None:
        """Adds a block to DEEP, and to DEEP+ while that is on."""
        self.deep.add(block)
        if self._is_deep_plus_on:
            self.deep_plus.add(block)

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

    def _trade(self, trade: RecordReader, symbol: WireSymbol) -> None:
        """Writes a trade. A book numbers its own, but the wire numbers them over all symbols."""
        self._trades += 1
        exempt = trade.trade_through_exempt and (self._rules.faithful_feeds or not trade.iso)
        is_cross = trade.opening or trade.has_tail  # the tail of a print says `auction`
        flags: i64 = (
            (_ISO if trade.iso else 0)
            | (_EXTENDED_HOURS if trade.extended_hours else 0)
            | (_ODD_LOT if trade.odd_lot else 0)
            | (_TRADE_THROUGH_EXEMPT if exempt else 0)
            | (_SINGLE_PRICE_CROSS if is_cross else 0)
        )
        symbol.prints.add(trade.trade_id, self._trades, flags)
        self._end_trade(_begin(self.tops, _TRADE, flags, trade.time, symbol.word), trade)
        self._end_trade(_begin(self.deep, _TRADE, flags, trade.time, symbol.word), trade)
        if symbol.executed_order:
            out = _begin(self.deep_plus, _EXECUTED, flags, trade.time, symbol.word)
            write_i64_le(out, symbol.executed_order)
            self._end_trade(out, trade)
            symbol.executed_order = 0
        elif self._is_deep_plus_on:
            self._end_trade(_begin(self.deep_plus, _TRADE, flags, trade.time, symbol.word), trade)

    def _end_trade(self, out: BytesWriter, trade: RecordReader) -> None:
        _write_size_and_price(out, trade.qty, trade.price)
        write_i64_le(out, self._trades)

    def _introduce(self, book: Book, listing: Listing, time_ns: int, symbol: bytes) -> None:
        """Writes what a reader needs before a symbol trades on a day, in each feed's own order."""
        halt, operating, price_test = _standing(book.status, listing, time_ns, symbol)
        if not self._rules.faithful_feeds:
            self._to_all(halt)
            self._to_all(price_test)
            return
        for block in (halt, operating, price_test):
            self._to_deep(block)
        for block in (price_test, operating, halt):
            self.tops.add(block)
        self._quote(_NO_QUOTE, book.status.halted, time_ns, symbol)

    def _change_status(self, book: Book, status: TradingStatus, symbol: bytes) -> None:
        listing, time_ns = book.listing, status.time
        halt = blocks.halt(status, listing, time_ns, symbol)
        if halt != blocks.halt(book.status, listing, time_ns, symbol):
            self._to_all(halt)
        if status.halted != book.status.halted:
            self.wire_symbol(status.symbol).halted = status.halted
            self._quote(book.top, status.halted, time_ns, symbol)
        if status.short_restricted != book.status.short_restricted:
            self._to_all(blocks.price_test(status.short_restricted, True, listing, time_ns, symbol))

    def _change_phase(self, phase: Phase) -> None:
        """Writes the system events now due.

        A day's events always come in full and in order, however late it starts or ends.
        """
        time_ns = phase.time
        if phase.new_day and self._system_events:
            self._send_events(len(_DAY_EVENTS), time_ns, False)
            self._system_events = 0
        if phase.new_day:
            for wire in self._symbols.values():
                wire.prints = Prints()
        self._take_up_rules(phase)
        if phase.deep_plus and not self._is_deep_plus_on and self._system_events:
            self._catch_up_deep_plus(time_ns)
        self._is_deep_plus_on = phase.deep_plus
        if not self._system_events:
            self._send_events(1, time_ns, False)
            for book, listing, symbol in self._listed():
                self._to_all(_listing(listing, time_ns, symbol))
                self._introduce(book, listing, time_ns, symbol)
        is_evening = phase.phase == "closed" and time_ns > at(day_of(time_ns), 12)
        due = _EVENTS_BY_EVENING if is_evening else _EVENTS_BY_PHASE[phase.phase]
        self._send_events(due, time_ns, phase.new_day)

    def _take_up_rules(self, phase: Phase) -> None:
        """An upgrade within a day gives each symbol the messages that the old rules left out."""
        old, self._rules = self._rules, Rules(phase.older_rules or RULES_VERSION)
        if self._system_events and self._rules.faithful_feeds and not old.faithful_feeds:
            for book, _, symbol in self._listed():
                self._to_all(_operational_halt(ord("N"), phase.time, symbol))
                self._quote(book.top, book.status.halted, phase.time, symbol)

    def _catch_up_deep_plus(self, time_ns: int) -> None:
        """Writes the day so far to a DEEP+ that is turned on within it. The orders follow."""
        channel = self.deep_plus
        for letter in _DAY_EVENTS[: self._system_events]:
            channel.add(_system_event(letter, time_ns))
        for book, listing, symbol in self._listed():
            channel.add(_listing(listing, time_ns, symbol))
            for block in _standing(book.status, listing, time_ns, symbol):
                channel.add(block)
            if book.retail.buy or book.retail.sell:
                channel.add(_retail_interest(book.retail, time_ns, symbol))
            if book.opened:
                channel.add(_security_event(ord("O"), time_ns, symbol))

    def _send_events(self, due: int, time_ns: int, books_are_empty: bool) -> None:
        """Writes the day's system events up to number `due`, with every quote again at R and M.

        No order outlasts a day, but the items that empty the books follow the day's first `Phase`.
        """
        for letter in _DAY_EVENTS[self._system_events : due]:
            self._to_all(_system_event(letter, time_ns))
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
        """Returns the state of the feeds. The market's state is stored separately."""
        tops, deep = self.tops.snapshot(), self.deep.snapshot()
        state = FeedsState(self._system_events, self._trades, tops, deep, self._rules.version)
        for name in sorted(self._symbols):
            wire = self._symbols[name]
            if prints := wire.prints.stored():
                state.prints[name] = prints
            if wire.order_series:
                state.order_series[name] = wire.order_series
        state.deep_plus = self.deep_plus.snapshot()
        state.is_deep_plus_on = self._is_deep_plus_on
        state.last_order_series = self._last_order_series
        return state

    def restore(self, state: FeedsState | None) -> None:
        """Goes back to a snapshot, or with None to the start."""
        empty = [Page(1, 0, 0, b"")]
        state = state or FeedsState(0, 0, empty, empty, RULES_VERSION)
        self._system_events, self._trades = state.system_events, state.trades
        self._rules = Rules(state.rules_version)
        self._symbols.clear()
        self.tops.restore(state.tops)
        self.deep.restore(state.deep)
        self.deep_plus.restore(state.deep_plus or empty)
        self._is_deep_plus_on = state.is_deep_plus_on
        self._last_order_series = state.last_order_series
        for name, prints in state.prints.items():
            self.wire_symbol(name).prints = Prints(prints)
        for name, series in state.order_series.items():
            self.wire_symbol(name).order_series = series


def _begin(channel: Channel, start: i64, flags: i64, time_ns: i64, symbol: i64) -> BytesWriter:
    """Writes a message as far as its symbol."""
    out = channel.begin(2 + (start & 0xFFFF))
    write_u32_le(out, u32(start | flags << 24))
    write_i64_le(out, time_ns)
    write_i64_le(out, symbol)
    return out


def _write_size_and_price(out: BytesWriter, size: i64, price: i64) -> None:
    write_u32_le(out, u32(min(size, i64(MAX_SIZE))))
    write_i64_le(out, price // PRICE_UNIT)


def _write_price_and_size(out: BytesWriter, price: i64, size: i64) -> None:
    write_i64_le(out, price // PRICE_UNIT)
    write_u32_le(out, u32(min(size, i64(MAX_SIZE))))


def _listing(listing: Listing, time_ns: int, symbol: bytes) -> bytes:
    flags = _TEST if _TEST_SYMBOL.fullmatch(listing.symbol) else 0
    prev_close = listing.prev_close // PRICE_UNIT
    return _directory(flags, time_ns, symbol, listing.round_lot, prev_close, listing.luld_tier)


def _standing(
    status: TradingStatus, listing: Listing, time_ns: int, symbol: bytes
) -> tuple[bytes, bytes, bytes]:
    """Returns a symbol's H, O and P messages, as a day begins."""
    return (
        blocks.halt(status, listing, time_ns, symbol),
        _operational_halt(ord("N"), time_ns, symbol),
        blocks.price_test(status.short_restricted, False, listing, time_ns, symbol),
    )


def _retail_interest(item: RetailInterest, time_ns: int, symbol: bytes) -> bytes:
    return _retail_liquidity(b" ABC"[item.buy + 2 * item.sell], time_ns, symbol)
