"""What the readers of tables share: cells, columns found by name, and rows that are not data.

Every line below the header is read, refused with its number, or counted as skipped.
"""
# Compiled with mypyc.

import csv
import re
import unicodedata
from collections.abc import Iterator
from datetime import tzinfo
from itertools import islice
from typing import Final

from slackwater.errors import InputError
from slackwater.marketdata.readers.cells import (
    MAX_CACHED,
    MAX_CACHED_LENGTH,
    NumberParser,
    TimeParser,
    decimal_marks,
    tidy_symbol,
)
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.rows import Block, Row
from slackwater.marketdata.readers.source import NamedError, Source
from slackwater.records.writer import RecordWriter

SEPARATORS: Final = (",", "|", ";", "\t")
SAMPLE_ROWS: Final = 200

_MAX_NAME_LENGTH: Final = 256  # no column that is read has a longer name
_COMMENT: Final = re.compile(r"\s*(//|#(?![A-Z/0]+[!?]|N/A))")
_SYMBOL_KEYS: Final = ("sym", "ticker")
_TRAILERS: Final = frozenset(("end", "total", "totals", "sum"))


def split_cells(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"not a row of cells: {error}") from None


def is_comment(line: str) -> bool:
    """True for a line that starts with # or //, but not with a spreadsheet's #DIV/0! or #N/A."""
    return _COMMENT.match(line) is not None


def column_key(name: str) -> str:
    """Returns a column's name without case, spaces or punctuation."""
    plain = unicodedata.normalize("NFKC", name.strip()[:_MAX_NAME_LENGTH])
    return "".join([c for c in plain.lower() if c.isalnum()])


class Header:
    """Where a table starts and what its columns are called. `line` is 0 if it has no header row."""

    def __init__(self, names: list[str], separator: str, line: int, first_row: int) -> None:
        self.width = len(names)  # unnamed columns at the end included
        while names and not names[-1].strip():
            names.pop()
        self.names = [name.strip() for name in names]
        self.keys = [column_key(name) for name in names]
        self.separator = separator
        self.line = line
        self.first_row = first_row

    def find(self, keys: tuple[str, ...]) -> int:
        """Returns the column with the first of these names that is present, or -1."""
        for key in keys:
            if key in self.keys:
                return self.keys.index(key)
        return -1


class TableReader:
    """The base of every table's reader.

    A subclass supplies `read_row`, and gets each cell through `cell`, so that an error can name its
    column.
    """

    def __init__(self, source: Source, header: Header, options: ReadOptions, zone: tzinfo) -> None:
        self.source = source
        self.header = header
        self.options = options
        self.times = TimeParser(options.date, options.zone or zone, options.date_order)
        self.times.digits = options.time_digits
        self.sample = self._sample()
        marks = decimal_marks([cell for cells in self.sample for cell in cells])
        self.numbers = NumberParser(marks or ("." if header.separator == "," else ""))
        self._width = len(header.names)
        self.rows = 0  # read so far, whether kept or skipped, but only those that are data
        self.cells: list[str] = []
        self.row: Row | None = None  # the same line, if the reader takes plain rows
        self.skipped_for = ""  # the cause of the latest skip
        self._column = -1  # the one being read, for an error to name
        self._symbols: dict[str, str] = {}

    def read_row(self, batch: RecordWriter) -> None:
        """Appends the messages of the present row."""
        raise NotImplementedError

    def read_trailer(self) -> None:
        """Checks the present row, which is a trailer such as END."""

    def finish(self, batch: RecordWriter) -> None:
        """Appends any messages that were waiting for a later row."""

    def read_plain_row(self, row: Row, batch: RecordWriter) -> bool:
        """Does as `read_row` the quick way, or changes nothing and returns False."""
        return False

    def batches(self) -> Iterator[bytes]:
        """Yields the messages' records, a block of the file at a time."""
        before, batch = 0, RecordWriter()
        for block in self.source.blocks():
            try:
                self._read_block(block, before, batch)
            except InputError as error:
                yield batch.take()
                raise error
            before += block.count
            yield batch.take()
        self.finish(batch)
        yield batch.take()

    def _read_block(self, block: Block, number: int, batch: RecordWriter) -> None:
        row = self.row
        if row is not None:
            row.load(block)
        try:
            for index in range(block.count):
                number += 1
                is_plain = row is not None and row.next()
                if number < self.header.first_row:
                    if number != self.header.line:
                        self.skip("above the table")
                elif row is not None and is_plain and self.read_plain_row(row, batch):
                    self.rows += 1
                else:
                    self._read_line(block.lines()[index], batch)
        except NamedError:
            raise
        except InputError as error:
            raise self.source.line_error(number, error) from None

    def take_plain_rows(self) -> None:
        """Has each plain row offered to `read_plain_row`, unless a comma may mark decimals."""
        if "," not in self.numbers.marks:
            self.row = Row(self.header.separator, self.header.width)

    def sampled(self, column: int) -> list[str]:
        """Returns a column's cells in the first rows."""
        return [cells[column] for cells in self.sample if 0 <= column < len(cells)]

    def column(self, keys: tuple[str, ...]) -> int:
        """Finds a column as `Header.find` does. Raises InputError if its name stands twice."""
        index = self.header.find(keys)
        if index >= 0 and self.header.keys.count(self.header.keys[index]) > 1:
            cause = f"two columns are called `{self.header.names[index]}`: remove one"
            raise self.source.line_error(self.header.line, cause)
        return index

    def cell(self, column: int) -> str:
        self._column = column
        return self.cells[column]

    def skip(self, cause: str) -> None:
        self.source.skipped[cause] += 1
        self.skipped_for = cause

    def symbol(self, text: str) -> str:
        """Returns the symbol in a cell. If it is not wanted, skips the row and returns ""."""
        symbol = self._symbols.get(text)
        if symbol is None:
            symbol = tidy_symbol(text)
            if self.options.symbols and symbol not in self.options.symbols:
                symbol = ""
            if len(self._symbols) >= MAX_CACHED:
                self._symbols.clear()
            if len(text) <= MAX_CACHED_LENGTH:
                self._symbols[text] = symbol
        if not symbol:
            self.skip("of other symbols")
        return symbol

    def only_symbol(self) -> str:
        """Returns the one --symbol given, for a file whose rows name none."""
        if len(self.options.symbols) != 1:
            cause = "the file does not say its symbol: give one --symbol"
            raise self.source.line_error(self.header.line or self.header.first_row, cause)
        return self.options.symbols[0]

    def _read_line(self, line: str, batch: RecordWriter) -> None:
        self._column = -1
        self.cells = split_cells(line, self.header.separator)
        try:
            if len(self.cells) != self.header.width:
                self._fit_width()
            self.read_row(batch)
            self.rows += 1
        except NamedError:  # of another file, which is read in step with this one
            raise
        except InputError as error:
            if cause := self._not_data(line):
                self.skip(cause)
                if cause == "trailer":
                    self.read_trailer()
            elif self._column >= 0:
                raise InputError(f"`{self.header.names[self._column]}`: {error}") from None
            else:
                raise

    def _fit_width(self) -> None:
        """Pads a short row, or raises InputError if the row does not fit the header.

        A row may have extra empty cells at its end, and may lack those that are empty in the first
        row.
        """
        cells = self.cells
        first = self.sample[0] if self.sample else []
        if len(cells) > self._width:
            fits = not "".join(cells[self._width :]).strip()
        else:
            fits = len(first) >= self._width and not "".join(first[len(cells) :]).strip()
        if not fits:
            raise InputError(f"expected {self._width} cells, but found {len(cells)}")
        cells.extend([""] * (self._width - len(cells)))

    def _not_data(self, line: str) -> str:
        """Returns why an unreadable row can be skipped, such as "comment", or "" if it cannot."""
        keys = [column_key(cell) for cell in split_cells(line, self.header.separator)]
        if not "".join(self.cells).strip():
            return "empty"
        if is_comment(line):
            return "comment"
        if keys[: self._width] == self.header.keys:
            return "repeated header"
        for key, column in zip(keys, self.header.keys, strict=False):
            if key:  # END and SUM are symbols too
                return "trailer" if key in _TRAILERS and not column.startswith(_SYMBOL_KEYS) else ""
        return ""

    def _sample(self) -> list[list[str]]:
        first = self.header.first_row
        rows = []
        for line in islice(self.source.peek(), first - 1, first - 1 + SAMPLE_ROWS):
            try:
                cells = split_cells(line, self.header.separator)
            except InputError:
                break
            if "".join(cells).strip():
                rows.append(cells)
        return rows
