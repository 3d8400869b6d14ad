"""Reads Databento's market-by-order (MBO) CSV, with prices and times pretty or raw.

A trade is a T for the aggressor, then an F and a C for each resting order. The T becomes an IOC,
which takes the shares off our book, so the C must not take them off again.
"""
# Compiled with mypyc.

from datetime import UTC
from typing import Final

from slackwater.errors import InputError
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.order_flow import OrderFlow, order_price
from slackwater.marketdata.readers.source import Source
from slackwater.marketdata.readers.tables import Header, TableReader
from slackwater.messages import Message, SetSettings, Side
from slackwater.prices import DOLLAR, MAX_PRICE
from slackwater.times import format_time

COLUMNS: Final[dict[str, tuple[str, ...]]] = {
    "ts_event": ("tsevent", "tsrecv"),
    "action": ("action",),
    "side": ("side",),
    "price": ("price",),
    "size": ("size",),
    "order_id": ("orderid",),
}

_ACTIONS: Final = frozenset("ACMRTFN")
_SIDES: Final[dict[str, Side]] = {"B": "buy", "A": "sell"}
_SNAPSHOT: Final = 32
_PRICE_LEVEL: Final = 64 | 16  # F_TOB, F_MBP: the row sums up a price, and is no order
_RAW_PER_MILLIONTH: Final = 1_000


class _Instrument:
    def __init__(self, symbol: str) -> None:
        self.flow = OrderFlow("databento", symbol)
        self.taken = False  # the latest trade became an IOC
        self.filled: dict[str, int] = {}  # by that IOC, and awaiting their C


class DatabentoReader(TableReader):
    """Turns the rows of an MBO file into orders, cancels, replaces and sales."""

    def __init__(self, source: Source, header: Header, options: ReadOptions) -> None:
        super().__init__(source, header, options, UTC)
        self._time = self.column(COLUMNS["ts_event"])
        self._received = self.column(("tsrecv", "tsevent"))
        self._action = self.column(COLUMNS["action"])
        self._side = self.column(COLUMNS["side"])
        self._price = self.column(COLUMNS["price"])
        self._size = self.column(COLUMNS["size"])
        self._id = self.column(COLUMNS["order_id"])
        self._flags = self.column(("flags",))
        self._symbol = self.column(("symbol",))
        self._instrument_id = self.column(("instrumentid",))
        self._only_symbol = self.only_symbol() if self._symbol < 0 else ""
        self._only_instrument_id = ""
        self._raw_prices = self._has_raw_prices()
        self._instruments: dict[str, _Instrument] = {}
        self._previous_ns = 0
        self._previous_received = ""

    def read_row(self, batch: list[Message]) -> None:
        action = self.cell(self._action).strip().upper()
        if action not in _ACTIONS:
            raise InputError(f"{action[:40]!r} is not one of the actions A, C, M, R, T, F, N")
        symbol = self._read_symbol()
        if not symbol:
            return
        flags = self.numbers.size(self.cell(self._flags)) if self._flags >= 0 else 0
        time_ns = self._read_time(bool(flags & _SNAPSHOT))
        if not self._instruments:
            batch.append(SetSettings({"schedule": "always"}, time_ns))
        instrument = self._instruments.get(symbol)
        if instrument is None:
            instrument = self._instruments[symbol] = _Instrument(symbol)

        if action == "N":
            self.skip("with no action")
        elif action == "R":
            batch.extend(instrument.flow.clear(time_ns))
        elif action == "T":
            batch.append(self._trade(instrument, time_ns))
        elif flags & _PRICE_LEVEL:
            self.skip("for a price level, not an order")
        else:
            self._read_order_event(action, instrument, time_ns, batch)

    def _trade(self, instrument: _Instrument, time_ns: int) -> Message:
        price = self._read_price()
        instrument.filled.clear()
        instrument.taken = self.cell(self._side).strip().upper() != "N"
        if not instrument.taken:
            return instrument.flow.sale(price, time_ns)
        qty = self.numbers.size(self.cell(self._size))
        return instrument.flow.take(self._read_side(), price, qty, time_ns)

    def _read_order_event(
        self, action: str, instrument: _Instrument, time_ns: int, batch: list[Message]
    ) -> None:
        flow = instrument.flow
        order_id = self.numbers.identifier(self.cell(self._id))
        qty = self.numbers.size(self.cell(self._size))
        if action == "F":
            if instrument.taken:
                flow.fill(order_id, qty)
                instrument.filled[order_id] = instrument.filled.get(order_id, 0) + qty
            return
        filled_qty = instrument.filled.pop(order_id, 0)
        if action == "C":
            if filled_qty >= qty:
                return
            if order_id in flow.resting:
                batch.append(flow.reduce(order_id, qty - filled_qty, time_ns))
            else:
                batch.append(flow.delete(order_id, time_ns))
        elif action == "M" and order_id in flow.resting:
            batch.append(flow.modify(order_id, self._read_price(), qty, time_ns))
        else:
            batch.append(flow.add(order_id, self._read_side(), self._read_price(), qty, time_ns))

    def _read_symbol(self) -> str:
        if self._symbol >= 0:
            return self.symbol(self.cell(self._symbol))
        if self._instrument_id >= 0:
            instrument_id = self.cell(self._instrument_id)
            self._only_instrument_id = self._only_instrument_id or instrument_id
            if instrument_id != self._only_instrument_id:
                raise InputError("a second instrument, and no symbols: export with `map_symbols`")
        return self._only_symbol

    def _read_time(self, snapshot: bool) -> int:
        """Returns the exchange's time, held level where a row received later is timed earlier."""
        received = self.cell(self._received)
        time_ns = self.times.parse(received if snapshot else self.cell(self._time))
        if time_ns < self._previous_ns:
            received_ns = self.times.parse(self.cell(self._received))
            before_ns = self.times.parse(self._previous_received)
            if received_ns < before_ns:
                before = format_time(before_ns)
                raise InputError(f"time goes back, from {before} to {format_time(received_ns)}")
        self._previous_ns = max(self._previous_ns, time_ns)
        self._previous_received = received
        return self._previous_ns

    def _read_side(self) -> Side:
        cell = self.cell(self._side)
        side = _SIDES.get(cell.strip().upper())
        if side is None:
            raise InputError(f"{cell[:40]!r} is neither B (bid) nor A (ask)")
        return side

    def _read_price(self) -> int:
        cell = self.cell(self._price)
        if not self._raw_prices:
            return order_price(self.numbers.price(cell))
        billionths = self.numbers.integer(cell)
        if billionths % _RAW_PER_MILLIONTH:
            raise InputError(f"{cell!r} billionths is finer than a millionth of a dollar")
        return order_price(billionths // _RAW_PER_MILLIONTH)

    def _has_raw_prices(self) -> bool:
        """True if the prices are billionths: whole numbers, some too large to be dollars."""
        too_large = False
        for cells in self.sample:
            try:
                price = self.numbers.decimal("".join(cells[self._price : self._price + 1]))
            except InputError:
                continue
            if price != price.to_integral_value():
                return False
            too_large = too_large or price > MAX_PRICE // DOLLAR
        return too_large
