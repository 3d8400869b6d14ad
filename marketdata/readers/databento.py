"""Reads Databento's records, with prices and times pretty or raw.

Market by order (MBO) becomes history. A schema with a top of book, such as MBP-1, becomes each
publisher's quotes, and its trades become sales.
"""
# Compiled with mypyc.

from datetime import UTC
from typing import Final

from slackwater.errors import InputError
from slackwater.marketdata.readers.cells import is_missing
from slackwater.marketdata.readers.lobster import UNKNOWN_CANCEL
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.order_flow import BUY, SELL, UNKNOWN_SIDE, OrderFlow, order_price
from slackwater.marketdata.readers.source import Source
from slackwater.marketdata.readers.tables import Header, TableReader
from slackwater.marketdata.readers.taq import MAX_SIZE, ROUND_LOT, SIZES_IN_SHARES_NS, round_lot_at
from slackwater.messages import Quote, Sale, SetSettings, SetSymbol
from slackwater.prices import DOLLAR, MAX_PRICE
from slackwater.records.writer import RecordWriter
from slackwater.times import format_time

_TIME: Final = ("tsevent", "tsrecv")
MBO_COLUMNS: Final[dict[str, tuple[str, ...]]] = {
    "ts_event": _TIME,
    "action": ("action",),
    "side": ("side",),
    "price": ("price",),
    "size": ("size",),
    "order_id": ("orderid",),
}
QUOTE_COLUMNS: Final[dict[str, tuple[str, ...]]] = {
    "ts_event": _TIME,
    "bid_px_00": ("bidpx00",),
    "ask_px_00": ("askpx00",),
    "bid_sz_00": ("bidsz00",),
    "ask_sz_00": ("asksz00",),
}
TRADE_COLUMNS: Final[dict[str, tuple[str, ...]]] = {
    "ts_event": _TIME,
    "action": ("action",),
    "depth": ("depth",),
    "price": ("price",),
    "size": ("size",),
}

_NASDAQ: Final = 2
_PUBLISHERS: Final = {
    "XNGS": (2, 46, 47, 52, 66, 81), "XBOS": (3, 75, 86, 88), "XPHL": (4, 76, 87, 89),
    "BATS": (5, 71), "BATY": (6, 72), "EDGA": (7, 73), "EDGX": (8, 74),
    "XNYS": (9, 44, 45, 53, 67, 92), "XCIS": (10, 13, 14, 40, 49, 63, 91), "XASE": (11, 78),
    "XCHI": (12, 39, 48, 62), "MEMX": (15, 77), "EPRL": (16, 42, 51, 65), "IEXG": (38, 41, 50, 64),
    "ARCX": (43, 79), "LTSE": (80,),
}  # fmt: skip
_VENUES: Final = {number: mic for mic, numbers in _PUBLISHERS.items() for number in numbers}
_FINRA: Final = frozenset((17, 18, 19, 54, 55, 56, 68, 69, 70, 82, 83))  # which have only trades
_ACTIONS: Final = frozenset("ACMRTFN")
_SIGNS: Final = {"B": BUY, "A": SELL}
_SNAPSHOT: Final = 32
_PRICE_LEVEL: Final = 64 | 16  # F_TOB, F_MBP: the row sums up a price, and is no order
_RAW_PER_MILLIONTH: Final = 1_000
_NO_RAW_PRICE: Final = "9223372036854775807"


class _DatabentoReader(TableReader):
    """What the schemas share: the publisher, the symbol, the time and the prices."""

    def __init__(self, source: Source, header: Header, options: ReadOptions) -> None:
        super().__init__(source, header, options, UTC)
        self.action = self.column(("action",))
        self.price = self.column(("price",))
        self.size = self.column(("size",))
        self.received = self.column(("tsrecv", "tsevent"))
        self._time = self.column(_TIME)
        self._flags = self.column(("flags",))
        self._publisher = self.column(("publisherid",))
        self._symbol = self.column(("symbol",))
        self._instrument_id = self.column(("instrumentid",))
        self._only_symbol = self.only_symbol() if self._symbol < 0 else ""
        self._only_instrument_id = ""
        self._raw_prices = self._has_raw_prices()
        self._previous_ns = 0
        self._previous_received = ""

    def read_publisher(self) -> int:
        """Returns the publisher, or -1 having skipped the row. With no column it is Nasdaq."""
        if self._publisher < 0:
            return _NASDAQ
        publisher = self.numbers.size(self.cell(self._publisher))
        if publisher > 0xFFFF:
            raise InputError(f"{publisher} is not a publisher")
        if self.options.publisher is None or publisher == self.options.publisher:
            return publisher
        self.skip("of other publishers")
        return -1

    def read_symbol(self) -> str:
        if self._symbol >= 0:
            return self.symbol(self.cell(self._symbol))
        if self._instrument_id >= 0:
            instrument_id = self.cell(self._instrument_id)
            self._only_instrument_id = self._only_instrument_id or instrument_id
            if instrument_id != self._only_instrument_id:
                raise InputError("a second instrument, and no symbols: export with `map_symbols`")
        return self._only_symbol

    def read_action(self) -> str:
        action = self.cell(self.action).strip().upper()
        if action not in _ACTIONS:
            raise InputError(f"{action[:40]!r} is not one of the actions A, C, M, R, T, F, N")
        return action

    def read_flags(self) -> int:
        return self.numbers.size(self.cell(self._flags)) if self._flags >= 0 else 0

    def read_time(self, as_received: bool) -> int:
        """Returns the exchange's time, held level where a row received later is timed earlier."""
        received = self.cell(self.received)
        time_ns = self.times.parse(received if as_received else self.cell(self._time))
        if time_ns < self._previous_ns:
            received_ns = self.times.parse(self.cell(self.received))
            before_ns = self.times.parse(self._previous_received)
            if received_ns < before_ns:
                before = format_time(before_ns)
                raise InputError(f"time goes back, from {before} to {format_time(received_ns)}")
        self._previous_ns = max(self._previous_ns, time_ns)
        self._previous_received = received
        return self._previous_ns

    def read_price(self, column: int) -> int:
        cell = self.cell(column)
        if not self._raw_prices:
            return order_price(self.numbers.price(cell))
        billionths = self.numbers.integer(cell)
        if billionths % _RAW_PER_MILLIONTH:
            raise InputError(f"{cell!r} billionths is finer than a millionth of a dollar")
        return order_price(billionths // _RAW_PER_MILLIONTH)

    def _has_raw_prices(self) -> bool:
        """True if the prices are billionths: whole numbers, some too large to be dollars."""
        too_large = False
        for key in ("price", "bidpx00", "askpx00"):
            for cell in self.sampled(self.header.find((key,))):
                try:
                    price = self.numbers.decimal(cell)
                except InputError:
                    continue
                if price != price.to_integral_value():
                    return False
                too_large = too_large or price > MAX_PRICE // DOLLAR
        return too_large


class QuoteReader(_DatabentoReader):
    """Turns the top of book into a venue's quote whenever it changes, and trades into sales."""

    def __init__(self, source: Source, header: Header, options: ReadOptions) -> None:
        super().__init__(source, header, options)
        self._bid = self.column(QUOTE_COLUMNS["bid_px_00"])
        self._ask = self.column(QUOTE_COLUMNS["ask_px_00"])
        self._bid_size = self.column(QUOTE_COLUMNS["bid_sz_00"])
        self._ask_size = self.column(QUOTE_COLUMNS["ask_sz_00"])
        self._quotes: dict[tuple[str, str], tuple[int, int, int, int]] = {}  # by symbol and venue
        self._listed: set[str] = set()
        actions = {action.strip().upper() for action in self.sampled(self.action)}
        self._quotes_first = actions == {"T"}  # TBBO has the quote that each trade met
        if self._bid >= 0 and (self.action < 0 or self._quotes_first):
            source.note("this schema has only samples of the quote: mbp-1 has every change")

    def read_row(self, batch: RecordWriter) -> None:
        action = self.read_action() if self.action >= 0 else ""
        publisher = self.read_publisher()
        symbol = self.read_symbol() if publisher >= 0 else ""
        if not symbol:
            return
        time_ns = self.read_time(not action or bool(self.read_flags() & _SNAPSHOT))
        if self._bid >= 0 and publisher not in _FINRA:
            self._read_quote(symbol, _VENUES.get(publisher) or f"DB{publisher}", time_ns, batch)
        if action == "T" and self.price >= 0 and self.size >= 0:
            price = self.read_price(self.price)
            batch.append(Sale(symbol, price, time_ns, self._read_size(self.size)))

    def _read_quote(self, symbol: str, venue: str, time_ns: int, batch: RecordWriter) -> None:
        bid, bid_size = self._read_side(self._bid, self._bid_size)
        ask, ask_size = self._read_side(self._ask, self._ask_size)
        if time_ns >= SIZES_IN_SHARES_NS and bid and ask and symbol not in self._listed:
            self._listed.add(symbol)
            if (lot := round_lot_at((bid + ask) // 2)) != ROUND_LOT:
                self.source.adjusted[f"round lots of {lot} inferred"] += 1
                batch.append(SetSymbol(symbol, lot, time=time_ns))
        quote = (bid, bid_size, ask, ask_size)
        if self._quotes.get((symbol, venue)) != quote:
            self._quotes[symbol, venue] = quote
            batch.append(Quote(symbol, venue, bid, bid_size, ask, ask_size, time_ns))

    def _read_side(self, price_column: int, size_column: int) -> tuple[int, int]:
        cell = self.cell(price_column)
        if cell == _NO_RAW_PRICE or is_missing(cell):
            return 0, 0
        size = self._read_size(size_column)
        return (self.read_price(price_column), size) if size else (0, 0)

    def _read_size(self, column: int) -> int:
        size = self.numbers.size(self.cell(column))
        if size > MAX_SIZE:
            raise InputError(f"{size:,} shares is over the limit of {MAX_SIZE:,}")
        return size


class _Instrument:
    def __init__(self, flow: OrderFlow, publisher: int) -> None:
        self.flow = flow
        self.publisher = publisher
        self.filled: dict[str, int] = {}  # shares executed, whose C must not take them again
        self.filled_ns = 0
        self.crossed_ns = 0  # the time of the last trade, if that had no aggressor


class _Fill:
    def __init__(self, id: str, price: int, qty: int) -> None:
        self.id = id
        self.price = price
        self.qty = qty


class _Trade:
    """A T, with the F and the C rows that have followed it. `sign` is the resting side's."""

    def __init__(
        self, instrument: _Instrument, sign: int, price: int, qty: int, time_ns: int
    ) -> None:
        self.instrument = instrument
        self.sign = sign
        self.price = price
        self.qty = qty
        self.time_ns = time_ns
        self.fills: list[_Fill] = []
        self.filled: dict[str, int] = {}  # by order
        self.canceled: dict[str, int] = {}  # those of the filled shares that a C has taken off


class MboReader(_DatabentoReader):
    """Turns the rows of an MBO file into history.

    A trade is a T for the aggressor, then an F and a C for each resting order. Its executions are
    given when its last row has been read, since only a C shows that an unknown order was displayed.

    Args:
        alone: Whether this is the only file. Another may hold the same ids from another venue.
    """

    def __init__(self, source: Source, header: Header, options: ReadOptions, alone: bool) -> None:
        super().__init__(source, header, options)
        self._side = self.column(MBO_COLUMNS["side"])
        self._id = self.column(MBO_COLUMNS["order_id"])
        self._alone = alone
        self._instruments: dict[str, _Instrument] = {}
        self._trade: _Trade | None = None

    def read_row(self, batch: RecordWriter) -> None:
        action = self.read_action()
        publisher = self.read_publisher()
        symbol = self.read_symbol() if publisher >= 0 else ""
        if not symbol:
            return
        flags = self.read_flags()
        time_ns = self.read_time(bool(flags & _SNAPSHOT))
        if not self._instruments:
            batch.append(SetSettings({"schedule": "always"}, time_ns))
        instrument = self._instrument(symbol, publisher)
        trade = self._trade
        if trade is not None:
            if trade.instrument is instrument and self._continues(trade, action):
                return
            self.finish(batch)

        if action == "N":
            self.skip("with no action")
        elif action == "R":
            instrument.flow.clear(time_ns, batch)
        elif action == "T":
            sign = UNKNOWN_SIDE if self._side_code() == "N" else -self._read_sign()
            qty = self.numbers.size(self.cell(self.size))
            self._trade = _Trade(instrument, sign, self.read_price(self.price), qty, time_ns)
        elif flags & _PRICE_LEVEL:
            self.skip("for a price level, not an order")
        else:
            self._read_order_event(action, instrument, time_ns, batch)

    def _instrument(self, symbol: str, publisher: int) -> _Instrument:
        instrument = self._instruments.get(symbol)
        if instrument is None:
            layout = "databento" if self._alone or publisher == _NASDAQ else f"databento{publisher}"
            flow = OrderFlow(f"{layout}-{symbol}", symbol, True, self.source)
            instrument = self._instruments[symbol] = _Instrument(flow, publisher)
        elif instrument.publisher != publisher:
            self.cell(self.header.find(("publisherid",)))
            raise InputError(
                f"{symbol} has orders from two venues, whose books cannot be one:"
                f" give --publisher {instrument.publisher} or --publisher {publisher}"
            )
        return instrument

    def _continues(self, trade: _Trade, action: str) -> bool:
        """Adds the row to the trade, if it is one of its fills or the C of one."""
        if action != "F" and action != "C":
            return False
        id = self.numbers.identifier(self.cell(self._id))
        qty = self.numbers.size(self.cell(self.size))
        if action == "F":
            trade.fills.append(_Fill(id, self.read_price(self.price), qty))
            trade.filled[id] = trade.filled.get(id, 0) + qty
            return True
        canceled = trade.canceled.get(id, 0) + qty
        if trade.sign == UNKNOWN_SIDE or canceled > trade.filled.get(id, 0):
            return False
        trade.canceled[id] = canceled
        return True

    def finish(self, batch: RecordWriter) -> None:
        """Gives the executions of the trade that was being read."""
        trade = self._trade
        if trade is None:
            return
        self._trade = None
        instrument, time_ns = trade.instrument, trade.time_ns
        flow = instrument.flow
        if instrument.filled_ns != time_ns:
            instrument.filled.clear()
            instrument.filled_ns = time_ns
        instrument.crossed_ns = time_ns if trade.sign == UNKNOWN_SIDE else 0
        if trade.sign == UNKNOWN_SIDE and (trade.fills or not trade.qty):  # a cross
            flow.sale(trade.price, time_ns, batch)
            return
        for fill in trade.fills:
            order = flow.orders.get(fill.id)
            canceled = min(fill.qty, trade.canceled.get(fill.id, 0))
            displayed = canceled if order is None else min(fill.qty, order.leaves)
            trade.canceled[fill.id] = trade.canceled.get(fill.id, 0) - canceled
            if displayed:
                sign = trade.sign if order is None else order.sign
                flow.execute(fill.id, sign, fill.price, displayed, time_ns, batch)
            if displayed > canceled:
                awaited = instrument.filled.get(fill.id, 0) + displayed - canceled
                instrument.filled[fill.id] = awaited
            if displayed < fill.qty:
                flow.execute_hidden(trade.sign, fill.price, fill.qty - displayed, time_ns, batch)
            trade.qty -= fill.qty
        if trade.qty > 0:
            flow.execute_hidden(trade.sign, trade.price, trade.qty, time_ns, batch)

    def _read_order_event(
        self, action: str, instrument: _Instrument, time_ns: int, batch: RecordWriter
    ) -> None:
        flow = instrument.flow
        id = self.numbers.identifier(self.cell(self._id))
        qty = self.numbers.size(self.cell(self.size))
        order = flow.orders.get(id)
        if action == "F":  # other rows have come between it and its T
            sign = UNKNOWN_SIDE if instrument.crossed_ns == time_ns else self._read_sign()
            self._trade = _Trade(instrument, sign, self.read_price(self.price), qty, time_ns)
            self._continues(self._trade, action)
            return
        filled = instrument.filled.pop(id, 0) if instrument.filled else 0
        if action == "C":
            if order is not None and qty > filled:
                flow.cut(order, qty - filled, time_ns, batch)
            elif order is None and not filled:
                self.skip(UNKNOWN_CANCEL)
        elif action == "M" and order is not None:
            flow.modify(order, self.read_price(self.price) if qty else 0, qty, time_ns, batch)
        else:
            flow.add(id, self._read_sign(), self.read_price(self.price), qty, time_ns, batch)

    def _side_code(self) -> str:
        return self.cell(self._side).strip().upper()

    def _read_sign(self) -> int:
        sign = _SIGNS.get(self._side_code())
        if sign is None:
            raise InputError(f"{self.cell(self._side)[:40]!r} is neither B (bid) nor A (ask)")
        return sign
