"""The options for reading files, and the progress and counts that reading reports."""

import datetime
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar, get_args
from zoneinfo import ZoneInfo

from slackwater.errors import InputError
from slackwater.marketdata.readers.cells import DateParser, tidy_symbol

_T = TypeVar("_T")

SizeUnit = Literal["lots", "shares"]
DateOrder = Literal["mdy", "dmy"]
PriceUnit = Literal["dollars", "ten-thousandths"]
TimeDigits = Literal["hhmmss", "since-midnight"]


@dataclass(frozen=True)
class ReadOptions:
    """How to read files: which symbols to keep, and what a file may leave unsaid."""

    symbols: tuple[str, ...] = ()
    """The symbols to keep. One alone also names the symbol of a file whose rows do not."""
    date: datetime.date | None = None
    """The date of times that have none."""
    zone: datetime.tzinfo | None = None
    """The zone of a table's times that name none. By default, that of its layout."""
    size_unit: SizeUnit | None = None
    """The unit of quote sizes. By default, that of their date."""
    date_order: DateOrder | None = None
    """How to read 01/02/2018."""
    time_digits: TimeDigits | None = None
    """How to read a time of day that is all digits, such as 34200011."""
    price_unit: PriceUnit | None = None
    """The unit of a LOBSTER file's prices."""
    publisher: int | None = None
    """The `publisher_id` to keep of a Databento file."""


def parse_options(
    symbols: str | Iterable[str] | None = None,
    date: str | datetime.date | None = None,
    time_zone: str | datetime.tzinfo | None = None,
    size_unit: SizeUnit | None = None,
    date_order: DateOrder | None = None,
    time_digits: TimeDigits | None = None,
    price_unit: PriceUnit | None = None,
    publisher: int | None = None,
) -> ReadOptions:
    """Returns the options as a person gives them. An InputError names the flag at fault."""
    _check_choice("--size-unit", size_unit, SizeUnit)
    _check_choice("--date-order", date_order, DateOrder)
    _check_choice("--time-digits", time_digits, TimeDigits)
    _check_choice("--price-unit", price_unit, PriceUnit)
    lists = [symbols] if isinstance(symbols, str) else symbols or []
    names = [_flag("--symbol", tidy_symbol, name) for text in lists for name in text.split(",")]
    if isinstance(date, datetime.datetime):
        date = date.date()
    if isinstance(date, str):
        date = _flag("--date", DateParser(date_order).parse, date) if date else None
    if isinstance(time_zone, str):
        time_zone = _flag("--time-zone", _zone, time_zone) if time_zone else None
    return ReadOptions(
        tuple(dict.fromkeys(names)), date, time_zone, size_unit, date_order, time_digits,
        price_unit, publisher,
    )  # fmt: skip


def _check_choice(name: str, value: object, choices: Any) -> None:
    if value is not None and value not in get_args(choices):
        raise InputError(f"{name}: {value!r} is neither {' nor '.join(get_args(choices))}")


def _flag(name: str, parse: Callable[[str], _T], text: str) -> _T:
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _zone(name: str) -> datetime.tzinfo:
    try:
        if name.startswith(("+", "-")):
            return datetime.datetime.strptime(name, "%z").tzinfo or datetime.UTC
        return datetime.UTC if name.upper() in ("UTC", "Z") else ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        raise InputError(f"{name!r} is not a zone such as UTC, America/Chicago or -05:00") from None


@dataclass
class ReadProgress:
    """The bytes read, the rows skipped, what was inferred and any notes, filled in when read."""

    skipped: dict[str, Counter[str]] = field(default_factory=dict)
    """The rows left out, by file and cause."""
    notes: list[str] = field(default_factory=list)
    done_bytes: int = 0
    total_bytes: int | None = 0
    """The work to do, in bytes on disk: a file to be sorted counts twice. None for a pipe."""
    before_read: Callable[[], object] | None = None
    """Called before each block is read, which from a pipe may mean a wait."""
    adjusted: dict[str, Counter[str]] = field(default_factory=dict)
    """What a reader inferred, removed or changed, by file and kind."""
    historical_users: set[str] = field(default_factory=set)
    """The users, so far, who stand for files of orders."""
    takes_records: bool = False
    """Whether a reader may give a run of messages as their records. `read_runs` sets it."""

    def expect(self, size_bytes: int | None) -> None:
        """Adds to the work to do."""
        known = size_bytes is not None and self.total_bytes is not None
        self.total_bytes = (self.total_bytes or 0) + (size_bytes or 0) if known else None

    def report(self) -> list[str]:
        """Returns a line for each file with skipped rows or with adjustments, then the notes."""
        lines = []
        for name, causes in self.skipped.items():
            if total := causes.total():
                lines.append(f"{name}: skipped {total:,} row{'s' * (total > 1)} ({_list(causes)})")
        lines += [f"{name}: {_list(kinds)}" for name, kinds in self.adjusted.items() if kinds]
        return lines + self.notes


def _list(counts: Counter[str]) -> str:
    return "; ".join(f"{cause}: {count:,}" for cause, count in counts.most_common())
