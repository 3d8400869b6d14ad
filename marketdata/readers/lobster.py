"""Reads a LOBSTER message file: Nasdaq's order events for one symbol and day."""
# Compiled with mypyc.

import re
from typing import Final

from slackwater.errors import InputError
from slackwater.marketdata.readers.cells import fraction_ns
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.order_flow import OrderFlow, order_price
from slackwater.marketdata.readers.source import Source
from slackwater.marketdata.readers.tables import Header, TableReader
from slackwater.messages import Message, Side, Status
from slackwater.times import NEW_YORK, SECOND, format_time

COLUMNS: Final[dict[str, tuple[str, ...]]] = {
    "time": ("time", "timesec", "seconds", "timestamp"),
    "type": ("type", "eventtype", "event"),
    "order id": ("orderid", "id"),
    "size": ("size", "shares", "qty", "quantity"),
    "price": ("price",),
    "direction": ("direction", "tradedirection", "side"),
}

_ADD: Final = 1
_DELETE: Final = 3
_EXECUTION: Final = 4
_HIDDEN_EXECUTION: Final = 5
_CROSS: Final = 6
_HALT: Final = 7
_PRICE_UNIT: Final = 100  # a ten-thousandth of a dollar
_NAME: Final = re.compile(r"([A-Za-z][A-Za-z0-9.-]{0,15})_\d{4}-\d\d-\d\d(?!\d)")


def symbol_in_name(name: str) -> str:
    """Returns the symbol in a name like AAPL_2012-06-21_34200000_57600000_message_10.csv, or ""."""
    match = _NAME.search(name)
    return match[1].upper() if match else ""


class LobsterReader(TableReader):
    """Turns the rows of a LOBSTER message file into requests, sales and halts."""

    def __init__(self, source: Source, header: Header, options: ReadOptions, named: str) -> None:
        """`named` is the symbol that the file's name gives, if it counts."""
        super().__init__(source, header, options, NEW_YORK)
        self._time = self.column(COLUMNS["time"])
        self._type = self.column(COLUMNS["type"])
        self._id = self.column(COLUMNS["order id"])
        self._size = self.column(COLUMNS["size"])
        self._price = self.column(COLUMNS["price"])
        self._direction = self.column(COLUMNS["direction"])
        self._flow = OrderFlow("lobster", named or self.only_symbol())
        self._previous_ns = 0

    def read_row(self, batch: list[Message]) -> None:
        flow = self._flow
        time_ns = self._read_time()
        if self.options.symbols and not self.symbol(flow.symbol):
            return
        kind = self.numbers.integer(self.cell(self._type))
        if not _ADD <= kind <= _HALT:
            raise InputError(f"{kind} is not a message type from 1 to 7")
        if kind == _HALT:
            self._read_halt(time_ns, batch)
            return
        order_id = self.numbers.identifier(self.cell(self._id))
        qty = self.numbers.size(self.cell(self._size))
        if kind == _CROSS and not qty:
            self.skip("cross with no shares")
            return
        price = order_price(self.numbers.integer(self.cell(self._price)) * _PRICE_UNIT)
        if kind in (_HIDDEN_EXECUTION, _CROSS):
            batch.append(flow.sale(price, time_ns))
            return
        direction = self.numbers.integer(self.cell(self._direction))
        if direction != 1 and direction != -1:
            raise InputError(f"{direction} is neither 1 (buy) nor -1 (sell)")
        if kind == _ADD:
            batch.append(flow.add(order_id, _side(direction), price, qty, time_ns))
        elif kind == _DELETE:
            batch.append(flow.delete(order_id, time_ns))
        elif kind == _EXECUTION:
            flow.fill(order_id, qty)
            batch.append(flow.take(_side(-direction), price, qty, time_ns))
        elif order_id in flow.resting:  # type 2, a partial cancel
            batch.append(flow.reduce(order_id, qty, time_ns))
        else:
            self.skip("partial cancel of an order not in the file")

    def _read_time(self) -> int:
        cell = self.cell(self._time)
        whole, _, fraction = cell.partition(".")
        if len(whole) == 5 and whole.isdigit() and fraction.isdigit() and cell.isascii():
            time_ns = self.times.after_midnight(int(whole)) + fraction_ns(fraction)
        elif ":" in cell:
            time_ns = self.times.parse(cell)
        else:
            since_midnight_ns = int(self.numbers.decimal(cell) * SECOND)
            if not 0 <= since_midnight_ns < 86_400 * SECOND:
                raise InputError(f"{cell!r} is not a number of seconds after midnight")
            time_ns = self.times.after_midnight(since_midnight_ns // SECOND)
            time_ns += since_midnight_ns % SECOND
        if time_ns < self._previous_ns:
            before = format_time(self._previous_ns)
            raise InputError(f"time goes back, from {before} to {format_time(time_ns)}")
        self._previous_ns = time_ns
        return time_ns

    def _read_halt(self, time_ns: int, batch: list[Message]) -> None:
        phase = self.numbers.integer(self.cell(self._price))
        if phase == 0:
            self.skip("notice of quoting in a halt")
        elif phase in (-1, 1):
            batch.append(Status(self._flow.symbol, halted=phase < 0, time=time_ns))
        else:
            raise InputError(f"a halt message has price -1, 0 or 1, not {phase}")


def _side(direction: int) -> Side:
    return "buy" if direction > 0 else "sell"
