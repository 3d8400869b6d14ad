"""Finds a file's layout from its first bytes or lines, and starts the reader for it."""

import heapq
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from operator import attrgetter
from typing import Any, Final

from slackwater.errors import InputError
from slackwater.marketdata.readers import captures, databento, itch, lobster, orders, taq
from slackwater.marketdata.readers.cells import date_in_name
from slackwater.marketdata.readers.encodings import unreadable_kind
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.source import LongOpeningError, Source
from slackwater.marketdata.readers.tables import SEPARATORS, Header, is_comment, split_cells
from slackwater.marketdata.readers.tapes import TapeReader
from slackwater.marketdata.readers.time_order import with_settings_apart
from slackwater.messages import Message
from slackwater.records.runs import as_messages
from slackwater.textfile import check_decoded

MAX_TITLE_LINES: Final = 100

_LOBSTER: Final = "LOBSTER messages"
# A header is of the first layout whose columns it has.
_TABLES: Final = {
    "Databento MBP-1": databento.QUOTE_COLUMNS,
    "TAQ quotes": taq.QUOTE_COLUMNS,
    "Databento MBO": databento.MBO_COLUMNS,
    "Databento trades": databento.TRADE_COLUMNS,
    _LOBSTER: lobster.COLUMNS,
    "a table of orders": orders.COLUMNS,
    "TAQ trades": taq.TRADE_COLUMNS,
}
# A header with one of these columns is never of the layout, whose own few would also fit it.
_QUOTE_KEYS: Final = (*taq.QUOTE_COLUMNS["BID"], *taq.QUOTE_COLUMNS["ASK"], "bidpx00", "askpx00")
_BAR_KEYS: Final = ("open", "high", "low", "close")
_RULED_OUT_BY: Final = {
    "a table of orders": (*_QUOTE_KEYS, "tsevent", "tsrecv", "tradeid", "trscond", "salecondition"),
    "TAQ trades": (*_QUOTE_KEYS, *_BAR_KEYS, "orderid", "type", "eventtype", "event", "action"),
}
_NUMBER: Final = re.compile(r"[-+\u2212$]?\d[\d.,\sEe+]*")
_TYPE: Final = re.compile(r"[1-7]([.,]0+)?")
_DIRECTION: Final = re.compile(r"[-+\u2212]?1([.,]0+)?")
_SECONDS_FIRST: Final = re.compile(r"\d{5}[.,]\d")
_BOOK_NAME: Final = re.compile(r"order_?book", re.IGNORECASE)
_MESSAGE_NAME: Final = re.compile(r"message", re.IGNORECASE)
_CONTROLS: Final = re.compile(r"[\x00-\x08\x0e-\x19]")
_TEXTS: Final = {
    "version https://git-lfs": "a Git LFS pointer, not the data: run `git lfs pull`",
    "/annex/objects": "a git-annex pointer, not the data: run `git annex get`",
    "<": "a web page or XML, not data: a download may have failed",
    "8=FIX": "a log of FIX messages, which cannot be replayed: write the orders as CSV",
}


class UnknownLayoutError(InputError):
    """A file that is of no layout that can be read."""


def pair_order_books(sources: list[Source]) -> dict[Source, Source]:
    """Pairs LOBSTER's files by their names. Returns the order books by their message files.

    Two files pair if their names differ only in `message` and `orderbook`, or else if they are the
    only two with one symbol and date.
    """
    names = {source: os.path.basename(source.name) for source in sources}
    books = [source for source in sources if _BOOK_NAME.search(names[source])]
    unpaired = [each for each in sources if each not in books and _MESSAGE_NAME.search(names[each])]
    pairs: dict[Source, Source] = {}
    if not books:
        return pairs

    def stem(source: Source) -> object:
        return _BOOK_NAME.sub("message", names[source]).lower().partition(".csv")[0]

    def symbol_and_date(source: Source) -> object:
        return lobster.symbol_in_name(names[source]) or source, date_in_name(names[source])

    for key in (stem, symbol_and_date):
        by_key: dict[object, list[Source]] = {}
        for source in unpaired:
            by_key.setdefault(key(source), []).append(source)
        for book in books:
            found = [source for source in by_key.get(key(book), []) if source not in pairs]
            if (len(found) == 1 or (found and key is stem)) and book not in pairs.values():
                pairs[found[0]] = book
    return pairs


def read_source(
    source: Source, options: ReadOptions, alone: bool, book: Source | None = None
) -> Iterator[Message | bytes]:
    """Returns a file's messages in time order. Flags override its name only if it is `alone`.

    `book` is the order book file that goes with it, if it is LOBSTER's message file. Runs of
    records are given only if the source's progress `takes_records`.
    """
    takes_records = source.progress.takes_records
    head = source.head()
    is_binary = head in captures.MAGICS or itch.is_message(head)
    found = None if is_binary else _layout_of(source, head)
    if book is not None and (found is None or found[0] != _LOBSTER):  # only their names pair
        both = [as_messages(read_source(each, options, False)) for each in (source, book)]
        return heapq.merge(*both, key=attrgetter("time"))
    if head in captures.MAGICS:
        runs = captures.read_capture(source, options)
    elif is_binary:
        runs = itch.read_file(source, options, alone)
    elif found is not None:
        runs = _read_table(source, *found, options, alone, book)
    else:
        tape = TapeReader(source, options)
        batches: Any = tape.runs() if takes_records else tape.batches()
        return chain.from_iterable(batches)
    return with_settings_apart(runs) if takes_records else as_messages(runs)


def _read_table(
    source: Source,
    layout: str,
    header: Header,
    options: ReadOptions,
    alone: bool,
    book: Source | None,
) -> Iterator[bytes]:
    name = os.path.basename(source.name)
    if not (alone and options.date):
        options = replace(options, date=date_in_name(name) or options.date)
    if layout == "TAQ quotes":
        return taq.QuoteReader(source, header, options).runs()
    if layout == "TAQ trades":
        return taq.TradeReader(source, header, options).runs()
    if layout == "Databento MBO":
        return databento.MboReader(source, header, options, alone).batches()
    if layout.startswith("Databento"):
        return databento.QuoteReader(source, header, options).batches()
    if layout != _LOBSTER:
        return orders.OrderReader(source, header, options).batches()
    named = "" if alone and len(options.symbols) == 1 else lobster.symbol_in_name(name)
    return lobster.LobsterReader(source, header, options, named, book).batches()


def _layout_of(source: Source, head: bytes) -> tuple[str, Header] | None:
    kind = unreadable_kind(head, False)
    if head[:1] == b"\0" and head[2:3] == b"T" and head[1] == 5:
        kind = "Nasdaq ITCH 4: only ITCH 5.0 can be read"
    if not kind:
        try:
            return _find_table(source)
        except (LongOpeningError, UnknownLayoutError) as error:
            cause = str(error)
            error.__traceback__ = None  # a cycle, which would keep the lines that it has seen
        kind = unreadable_kind(head, True)
        if not kind:
            raise UnknownLayoutError(cause)
    raise UnknownLayoutError(f"{source.name}: this is {kind}")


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
        if first_error is None and (kind := _other_kind(line)):
            raise UnknownLayoutError(f"{source.name}: this is {kind}")
        if text.startswith(("{", "[{")) or text == "[":
            if '"ts_event"' in text:
                raise _unknown(source, number, "this is Databento's JSON: ask for DBN or CSV")
            if source.in_bundle and '"type"' not in text:
                raise _unknown(source, number, "not a tape")
            return None
        for separator in SEPARATORS:
            header = _header(line.lstrip("# "), separator, number)
            layout, missing = _nearest_layout(source, header)
            if layout and not missing:
                return layout, header
            if layout and near_miss is None:
                names = " or ".join(f"`{name}`" for name in missing)
                near_miss = _unknown(source, number, f"like {layout}, but no column {names}")
        if is_comment(text):
            continue
        if not first_numeric and _SECONDS_FIRST.match(text):
            first_numeric = number
        is_prose = first_error is not None and text.lstrip("% \t")[:1].isalpha()  # as in a ReadMe
        if near_miss is None and not is_prose and (unnamed := _unnamed_columns(line, number)):
            unnamed.first_row = first_numeric or number  # a corrupt first row is not a title
            return _LOBSTER, unnamed
        first_error = first_error or _unknown(source, number, _why_unknown(line))
    if error := near_miss or first_error:
        raise error
    return None


def _nearest_layout(source: Source, header: Header) -> tuple[str, list[str]]:
    """Returns the layout that a header has or nearly has, if any, and the columns that it lacks."""
    nearest: tuple[str, list[str]] = ("", [])
    for layout, columns in _TABLES.items():
        missing = [name for name, keys in columns.items() if header.find(keys) < 0]
        if len(missing) > min(2, len(columns) - 3) and missing:
            continue
        if header.find(_RULED_OUT_BY.get(layout, ())) >= 0:
            continue
        if layout == _LOBSTER and not _has_type_numbers(source, header):
            continue
        if not missing:
            is_cut_lobster = nearest[0] == _LOBSTER
            return nearest if is_cut_lobster else (layout, [])
        if not nearest[0] or len(missing) < len(nearest[1]):
            nearest = (layout, missing)
    return nearest


def _has_type_numbers(source: Source, header: Header) -> bool:
    """Whether the first row has a number for its type and its side, where a person writes words."""
    columns = [header.find(lobster.COLUMNS[name]) for name in ("type", "direction")]
    for line in islice(source.peek(), header.line, header.line + MAX_TITLE_LINES):
        cells = _header(line, header.separator, 0).names
        if any(cells) and not is_comment(line):
            given = [cells[column] for column in columns if 0 <= column < len(cells)]
            return columns[0] >= 0 and any(_NUMBER.fullmatch(cell) for cell in given)
    return True


def _header(line: str, separator: str, number: int) -> Header:
    try:
        names = split_cells(line, separator) if separator in line else []
    except InputError:
        names = []
    return Header(names, separator, number, number + 1)


def _unnamed_columns(line: str, number: int) -> Header | None:
    """Returns a header if the line is a LOBSTER message, even one with a bad cell.

    Such a line has six columns, and in some files a seventh for attribution. pandas and R put an
    index before them.
    """
    for separator in reversed(SEPARATORS):
        cells = _header(line, separator, number).names
        if not 6 <= len(cells) <= 8 or lobster.is_column_numbers(cells):
            continue
        has_index = len(cells) > 6 and cells[0].isdigit() and _count_marks(cells[1:]) == 2
        has_index = has_index and _count_marks(cells) < 2
        own = cells[has_index:]
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in own[:6])
        is_seconds = re.fullmatch(r"\d{4,5}([.,]\d+)?", own[0]) is not None
        if len(own) < 8 and numbers >= 5 and _count_marks(own) + is_seconds >= 2:
            names = ["index"] * has_index + [*lobster.COLUMNS, "attribution"]
            return Header(names[: len(cells)], separator, 0, number)
    return None


def _count_marks(cells: list[str]) -> int:
    """Counts which of a LOBSTER message's type and direction stand in their places."""
    return bool(_TYPE.fullmatch(cells[1])) + bool(_DIRECTION.fullmatch(cells[5]))


def _other_kind(line: str) -> str:
    """Returns what a file is whose first line shows it to be no table and no tape, or ""."""
    if "ustar" in line[200:300]:
        return "a tar archive: unpack it"
    if len(_CONTROLS.findall(line[:200])) > 1 and not line.startswith("8=FIX"):
        return "a binary file of no known kind"
    return ""


def _why_unknown(line: str) -> str:
    for start, kind in _TEXTS.items():
        if line.lstrip().startswith(start) or (start == "8=FIX" and start in line):
            return f"this is {kind}"
    if _CONTROLS.search(line):
        return "this is a binary file of no known kind"
    header = max((_header(line, each, 0) for each in SEPARATORS), key=lambda h: len(h.names))
    cells = header.names
    if all(key in header.keys for key in _BAR_KEYS):
        return "these are bars (open, high, low, close): give quotes, trades or orders"
    if len(cells) > 1 and (_is_order_book(cells) or "askprice1" in header.keys):
        return "an order book by level, as LOBSTER's: give it with its message file, named alike"
    if len(cells) > 1 and 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= len(cells):
        return f"a row of {len(cells)} cells with no header: add one that names the columns"
    if len(cells) > 2:
        names = ", ".join(cells).encode("ascii", "replace").decode()[:120]
        return f"a table of no known layout, with the columns {names}"
    try:
        check_decoded(line)
    except InputError:
        return "neither text nor a binary file of a known kind"
    return "neither a JSON message nor the header of a table of quotes, trades or orders"


def _is_order_book(cells: list[str]) -> bool:
    """True if the cells could be LOBSTER's ask price, ask size, bid price and bid size by level."""
    if len(cells) % 4 or not all(cell.lstrip("-").isdecimal() and len(cell) < 12 for cell in cells):
        return False
    return int(cells[0]) > int(cells[2]) and int(cells[0]) > int(cells[1])


def _unknown(source: Source, number: int, cause: str) -> UnknownLayoutError:
    return UnknownLayoutError(str(source.line_error(number, cause)))
