"""Finds a file's layout from its first lines, and starts the reader for it."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Final

from slackwater.errors import InputError
from slackwater.marketdata.readers import databento, lobster, taq
from slackwater.marketdata.readers.cells import date_in_name
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.source import LongOpeningError, Source
from slackwater.marketdata.readers.tables import SEPARATORS, Header, is_comment, split_cells
from slackwater.marketdata.readers.tapes import TapeReader
from slackwater.messages import Message
from slackwater.textfile import check_decoded

MAX_TITLE_LINES: Final = 100

_TABLES: Final = {
    "TAQ quotes": taq.QUOTE_COLUMNS,
    "Databento MBO": databento.COLUMNS,
    "LOBSTER messages": lobster.COLUMNS,
    "TAQ trades": taq.TRADE_COLUMNS,
}
_NUMBER: Final = re.compile(r"[-+\u2212]?\d[\d.,\sEe+]*")
_SECONDS_FIRST: Final = re.compile(r"\d{5}[.,]\d")


class UnknownLayoutError(InputError):
    """A file that is neither a tape nor a known table."""


def read_source(source: Source, options: ReadOptions, alone: bool) -> Iterator[Message]:
    """Returns a file's messages in time order. Flags override its name only if it is `alone`."""
    try:
        found = _find_table(source)
    except LongOpeningError as error:
        raise UnknownLayoutError(str(error)) from None
    if found is None:
        return chain.from_iterable(TapeReader(source, options).batches())
    layout, header = found
    name = os.path.basename(source.name)
    if not (alone and options.date):
        options = replace(options, date=date_in_name(name) or options.date)
    if layout == "TAQ quotes":
        return taq.QuoteReader(source, header, options).messages()
    if layout == "TAQ trades":
        return taq.TradeReader(source, header, options).messages()
    if layout == "Databento MBO":
        return chain.from_iterable(databento.DatabentoReader(source, header, options).batches())
    named = "" if alone and len(options.symbols) == 1 else lobster.symbol_in_name(name)
    return chain.from_iterable(lobster.LobsterReader(source, header, options, named).batches())


def _find_table(source: Source) -> tuple[str, Header] | None:
    """Returns a table's layout and header, or None for a tape.

    A tape is known by its first message alone, so that a pipe need not wait for more lines.
    """
    first_error = near_miss = None
    first_numeric = 0
    for number, line in enumerate(islice(source.peek(), MAX_TITLE_LINES), 1):
        text = line.strip()
        if not text:
            continue
        if text.startswith(("{", "[{")) or text == "[":
            if source.in_bundle and '"type"' not in text:
                raise _unknown(source, number, "not a tape")
            return None
        for separator in SEPARATORS:
            header = _header(line.lstrip("# "), separator, number)
            if "bidpx00" in header.keys:
                raise _unknown(source, number, "a Databento price-level file: give the MBO file")
            for layout, columns in _TABLES.items():
                missing = [name for name, keys in columns.items() if header.find(keys) < 0]
                if layout == "TAQ trades" and (missing or near_miss):
                    continue
                if not missing:
                    return layout, header
                if len(missing) <= 2 and near_miss is None:
                    names = " or ".join(f"`{name}`" for name in missing)
                    near_miss = _unknown(source, number, f"like {layout}, but no column {names}")
        if is_comment(text):
            continue
        if not first_numeric and _SECONDS_FIRST.match(text):
            first_numeric = number
        if near_miss is None and (unnamed := _unnamed_columns(source, line, number)):
            unnamed.first_row = first_numeric or number  # a corrupt first row is not a title
            return "LOBSTER messages", unnamed
        first_error = first_error or _unknown(source, number, _why_unknown(line))
    if error := near_miss or first_error:
        raise error
    return None


def _header(line: str, separator: str, number: int) -> Header:
    try:
        names = split_cells(line, separator) if separator in line else []
    except InputError:
        names = []
    return Header(names, separator, number, number + 1)


def _unnamed_columns(source: Source, line: str, number: int) -> Header | None:
    """Returns a header if the line is a LOBSTER message, even one with a bad cell.

    Such a line has six columns, and in some files a seventh for attribution.
    """
    for separator in reversed(SEPARATORS):
        cells = _header(line, separator, number).names
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        if len(cells) in (6, 7) and numbers >= 5:
            return Header([*lobster.COLUMNS, "attribution"][: len(cells)], separator, 0, number)
        if numbers == len(cells) >= 4:
            cause = f"{numbers} numbers, where a LOBSTER message has 6"
            advice = ": give the message file, not the order book" if numbers % 4 == 0 else ""
            raise _unknown(source, number, cause + advice)
    return None


def _why_unknown(line: str) -> str:
    try:
        check_decoded(line)
    except InputError as error:
        return str(error)
    return "not a JSON message, nor the start of TAQ quotes, LOBSTER messages or Databento MBO"


def _unknown(source: Source, number: int, cause: str) -> UnknownLayoutError:
    return UnknownLayoutError(str(source.line_error(number, cause)))
