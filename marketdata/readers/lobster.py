"""Reads a LOBSTER message file, Nasdaq's order events for a symbol and day, and its order book."""
# Compiled with mypyc.

import re
from itertools import chain
from typing import Final

from slackwater.errors import InputError
from slackwater.marketdata.readers.cells import NumberParser, fraction_ns
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.order_flow import BUY, SELL, OrderFlow, order_price
from slackwater.marketdata.readers.rows import BAD, Block, Row
from slackwater.marketdata.readers.source import Source
from slackwater.marketdata.readers.tables import SEPARATORS, Header, TableReader, split_cells
from slackwater.messages import MAX_QTY
from slackwater.prices import MAX_PRICE, format_price
from slackwater.records.writer import RecordWriter
from slackwater.times import HOUR, NEW_YORK, SECOND, format_time

COLUMNS: Final[dict[str, tuple[str, ...]]] = {
    "time": ("time", "timesec", "seconds", "timestamp"),
    "type": ("type", "eventtype", "event"),
    "order id": ("orderid", "id"),
    "size": ("size", "shares", "qty", "quantity"),
    "price": ("price",),
    "direction": ("direction", "tradedirection", "side"),
}
UNKNOWN_CANCEL: Final = "cancel of an order not in the file"

_ADD: Final = 1
_DELETE: Final = 3
_EXECUTION: Final = 4
_HIDDEN_EXECUTION: Final = 5
_CROSS: Final = 6
_HALT: Final = 7
_PRICE_UNIT: Final = 100  # a ten-thousandth of a dollar
_MAX_LEVEL_SHARES: Final = 1_000_000_000
_MAX_TITLE_LINES: Final = 100
_NAME: Final = re.compile(r"([A-Za-z][A-Za-z0-9.-]{0,15})_\d{4}-\d\d-\d\d(?!\d)")
_LETTERS: Final = re.compile(r"[^\W\d_]{3}|[Vv]1\b|\b[ab][psv]_?\d")


def symbol_in_name(name: str) -> str:
    """Returns the symbol in a name like AAPL_2012-06-21_34200000_57600000_message_10.csv, or ""."""
    match = _NAME.search(name)
    return match[1].upper() if match else ""


def is_column_numbers(cells: list[str]) -> bool:
    """True for the header that pandas gives columns with no names, with or without its index."""
    names = [cell.strip() for cell in cells]
    names = names[1:] if names and not names[0].isdigit() else names
    return len(names) > 3 and names == [str(number) for number in range(len(names))]


class _BookRows:
    """The rows of an order book file, in step with the messages.

    `bids` and `asks` are the latest row's, as `OrderFlow.fit` takes them.
    """

    def __init__(self, source: Source, in_dollars: bool) -> None:
        self.source = source
        self.bids: list[int] = []
        self.asks: list[int] = []
        self.depth = 0
        self.rows = 0
        self._lines = chain.from_iterable(map(Block.lines, source.blocks()))
        self._number = 0
        self._separator = ""
        self._in_dollars = in_dollars
        self._numbers = NumberParser("")

    def advance(self) -> bool:
        """Reads the next row, or returns False at the end."""
        for line in self._lines:
            self._number += 1
            try:
                if self._read(line):
                    self.rows += 1
                    return True
            except InputError as error:
                raise self.error(error) from None
        return False

    def error(self, cause: object) -> InputError:
        return self.source.line_error(self._number, cause)

    def _read(self, line: str) -> bool:
        if not self.rows:
            self._separator = max(reversed(SEPARATORS), key=line.count)
            self._numbers = NumberParser("." if self._separator == "," else "")
        cells = split_cells(line, self._separator)
        while cells and not cells[-1].strip():
            cells.pop()
        if not cells:
            return False
        may_be_title = not self.rows and self._number <= _MAX_TITLE_LINES
        if may_be_title and (is_column_numbers(cells) or _LETTERS.search(line.replace("NaN", ""))):
            self.source.skipped["above the table"] += 1
            return False
        first = len(cells) % 4  # 1 after an index
        self.depth = self.depth or len(cells) // 4
        if first > 1 or len(cells) // 4 != self.depth or not self.depth:
            wanted = f"{4 * self.depth}" if self.rows else "four for each level"
            raise InputError(f"{len(cells)} cells, where this order book has {wanted}")
        self.asks = self._side(cells, first, SELL)
        self.bids = self._side(cells, first + 2, BUY)
        return True

    def _side(self, cells: list[str], first: int, sign: int) -> list[int]:
        listed: list[int] = []
        for index in range(first, len(cells) - 1, 4):
            shares = self._numbers.size(cells[index + 1])
            if not shares:
                break
            if shares > _MAX_LEVEL_SHARES:
                raise InputError(f"{shares:,} shares is over the limit of {_MAX_LEVEL_SHARES:,}")
            price = _price(self._numbers, cells[index], self._in_dollars) * sign
            if listed and price >= listed[-2]:
                raise InputError("not ask price, ask size, bid price, bid size, from the best down")
            listed.append(price)
            listed.append(shares)
        return listed


def _price(numbers: NumberParser, cell: str, in_dollars: bool) -> int:
    return order_price(numbers.price(cell) if in_dollars else numbers.integer(cell) * _PRICE_UNIT)


class LobsterReader(TableReader):
    """Turns the rows of a LOBSTER message file into history.

    Args:
        named: The symbol that the file's name gives, if it counts.
        book: The order book file, to which the book is then fitted after every row.
    """

    def __init__(
        self, source: Source, header: Header, options: ReadOptions, named: str, book: Source | None
    ) -> None:
        super().__init__(source, header, options, NEW_YORK)
        self._time = self.column(COLUMNS["time"])
        self._type = self.column(COLUMNS["type"])
        self._id = self.column(COLUMNS["order id"])
        self._size = self.column(COLUMNS["size"])
        self._price = self.column(COLUMNS["price"])
        self._direction = self.column(COLUMNS["direction"])
        self._in_dollars = self._has_dollars()
        symbol = named or self.only_symbol()
        self._flow = OrderFlow(f"lobster-{symbol}", symbol, False, source)
        self._book = None if book is None else _BookRows(book, self._in_dollars)
        self._flow.infers_stale = book is None
        self._previous_ns = 0
        self._hour = self._hour_ns = -1  # of the last plain row
        if book is None and not self._in_dollars and symbol in (options.symbols or [symbol]):
            self.take_plain_rows()

    def _has_dollars(self) -> bool:
        """Whether prices are dollars, as in a file that a person has typed or scaled."""
        if self.options.price_unit:
            return self.options.price_unit == "dollars"
        largest = 0
        for cell in self.sampled(self._price):
            try:
                price = self.numbers.decimal(cell)
            except InputError:
                continue
            if price != price.to_integral_value():
                if largest >= 100 * price:
                    break  # one bad cell, which its own line will report
                self.source.note("prices have decimals: read as dollars (see --price-unit)")
                return True
            largest = max(largest, int(price))
        is_typed = self.header.line > 0 or ":" in "".join(self.sampled(self._time))
        least = 10_000 if is_typed else 0 if symbol_in_name(self.source.name) else 1_000
        if 1 < largest < least:
            raise self.source.line_error(
                self.header.first_row,
                f"a price of {largest} is ambiguous: give --price-unit dollars for ${largest}, or"
                f" --price-unit ten-thousandths for ${format_price(largest * _PRICE_UNIT)}",
            )
        return False

    def read_row(self, batch: RecordWriter) -> None:
        flow = self._flow
        time_ns = self._read_time()
        if self.options.symbols and not self.symbol(flow.symbol):
            return
        kind = self.numbers.integer(self.cell(self._type))
        if not _ADD <= kind <= _HALT:
            raise InputError(f"{kind} is not a message type from 1 to 7")
        book = self._next_book_row()
        if kind == _HALT:
            self._read_halt(time_ns, batch)
        else:
            self._read_event(kind, book, time_ns, batch)
        if book is None:
            return
        if book.bids and book.asks and book.bids[0] >= -book.asks[0]:
            if book.rows == 1:
                raise book.error("the bid is not below the ask: each level has its ask first")
            book.source.skipped["locked or crossed"] += 1
        else:
            flow.fit(book.bids, book.asks, book.depth, time_ns, batch)

    def read_plain_row(self, row: Row, batch: RecordWriter) -> bool:
        kind, qty, price = row.number(self._type), row.number(self._size), row.number(self._price)
        order_id, time_ns = row.number(self._id), self._plain_time(row)
        sign = BUY if row.holds(self._direction, b"1") else SELL
        if (
            not (_ADD <= kind <= _HIDDEN_EXECUTION and 0 < price <= MAX_PRICE // _PRICE_UNIT)
            or not (0 < qty <= MAX_QTY and order_id != BAD and time_ns >= self._previous_ns)
            or (sign == SELL and not row.holds(self._direction, b"-1"))
        ):
            return False
        self._previous_ns = time_ns
        self._apply(kind, str(order_id), sign, price * _PRICE_UNIT, qty, time_ns, batch)
        return True

    def _plain_time(self, row: Row) -> int:
        """Does as `_read_time` for seconds with at most nine decimals, or returns `BAD`."""
        since_midnight_ns = row.number(self._time, 9)
        if not 0 <= since_midnight_ns < 24 * HOUR:
            return BAD
        if since_midnight_ns // HOUR != self._hour:
            if self.options.date is None:
                return BAD
            self._hour = since_midnight_ns // HOUR
            self._hour_ns = self.times.after_midnight(3600 * self._hour)
        return self._hour_ns + since_midnight_ns % HOUR

    def _read_event(
        self, kind: int, book: _BookRows | None, time_ns: int, batch: RecordWriter
    ) -> None:
        flow = self._flow
        order_id = self.numbers.identifier(self.cell(self._id))
        qty = self.numbers.size(self.cell(self._size))
        if kind == _CROSS and not qty:
            self.skip("cross with no shares")
            return
        price = _price(self.numbers, self.cell(self._price), self._in_dollars)
        if kind == _CROSS:
            flow.sale(price, time_ns, batch)
            return
        sign = self.numbers.integer(self.cell(self._direction))
        if sign != BUY and sign != SELL:
            raise InputError(f"{sign} is neither 1 (buy) nor -1 (sell)")
        if kind == _ADD and book is not None:
            self._before_add(book, sign, price, qty, time_ns, batch)
        self._apply(kind, order_id, sign, price, qty, time_ns, batch)

    def _apply(
        self,
        kind: int,
        order_id: str,
        sign: int,
        price: int,
        qty: int,
        time_ns: int,
        batch: RecordWriter,
    ) -> None:
        flow = self._flow
        if kind == _ADD:
            flow.add(order_id, sign, price, qty, time_ns, batch)
        elif kind == _EXECUTION:
            flow.execute(order_id, sign, price, qty, time_ns, batch)
        elif kind == _HIDDEN_EXECUTION:
            flow.execute_hidden(sign, price, qty, time_ns, batch)
        elif order_id in flow.orders:
            flow.cut(flow.orders[order_id], MAX_QTY if kind == _DELETE else qty, time_ns, batch)
        elif self._book is None:
            self.skip(UNKNOWN_CANCEL)

    def _before_add(
        self, book: _BookRows, sign: int, price: int, qty: int, time_ns: int, batch: RecordWriter
    ) -> None:
        """Checks that the row shows the order. On the first row, enters the older shares first."""
        listed = book.bids if sign == BUY else book.asks
        price *= sign
        index = 0
        while index < len(listed) and listed[index] > price:
            index += 2
        if index == 2 * book.depth:
            return
        if index == len(listed) or listed[index] != price or listed[index + 1] < qty:
            raise book.error(
                f"this row lacks the order that row {book.rows} of {self.source.name} adds:"
                " the two files are no pair, or one has lost a row"
            )
        if book.rows == 1 and listed[index + 1] > qty:
            older = [price, listed[index + 1] - qty]
            bids, asks = (older, []) if sign == BUY else ([], older)
            self._flow.fit(bids, asks, book.depth, time_ns, batch)

    def _next_book_row(self) -> _BookRows | None:
        book = self._book
        if book is not None and not book.advance():
            if not book.rows:
                raise book.source.error("named as LOBSTER's order book, but it has no such row")
            book.source.note(f"ends after {book.rows:,} rows: later messages are replayed alone")
            self._flow.infers_stale = True
            book = self._book = None
        return book

    def finish(self, batch: RecordWriter) -> None:
        book = self._book
        if book is not None and book.rows and book.advance():
            book.source.note(f"has more rows than the {book.rows - 1:,} messages")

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

    def _read_halt(self, time_ns: int, batch: RecordWriter) -> None:
        phase = self.numbers.decimal(self.cell(self._price))
        if self._in_dollars and abs(phase) < 1:  # it was scaled with the prices
            phase *= 10_000
        if phase == 0:
            self.skip("notice of quoting in a halt")
        elif abs(phase) == 1:
            self._flow.halt(phase < 0, time_ns, batch)
        else:
            raise InputError(f"a halt message has price -1, 0 or 1, not {phase}")
