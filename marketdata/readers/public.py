"""`slackwater.read`: the readers, with the command line's flags as keywords."""

import datetime
import os
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from typing import TypeVar

from slackwater.errors import InputError
from slackwater.marketdata.readers import read_files
from slackwater.marketdata.readers.options import (
    DateOrder,
    PriceUnit,
    ReadProgress,
    SizeUnit,
    TimeDigits,
    parse_options,
)
from slackwater.messages import Message

_T = TypeVar("_T")


def read(
    *files: str | os.PathLike[str],
    symbols: str | Iterable[str] | None = None,
    date: str | datetime.date | None = None,
    time_zone: str | datetime.tzinfo | None = None,
    size_unit: SizeUnit | None = None,
    date_order: DateOrder | None = None,
    time_digits: TimeDigits | None = None,
    price_unit: PriceUnit | None = None,
    publisher: int | None = None,
    notes: list[str] | None = None,
) -> Iterator[Message]:
    """Reads tapes and market data files as one stream of messages, as the commands do.

    Args:
        files: Paths, in any known layout. `-` is standard input.
        symbols: The symbols to keep. One alone also names the symbol of a file that does not.
        date: The date of times that have none.
        time_zone: The zone of a table's times that name none, such as "UTC".
        size_unit: `lots` or `shares`, for quote sizes. By default, the unit of their date.
        date_order: `mdy` or `dmy`, for a date such as 01/02/2018.
        time_digits: `hhmmss` or `since-midnight`, for a time of day such as 34200011.
        price_unit: `dollars` or `ten-thousandths`, for a LOBSTER file's prices.
        publisher: The `publisher_id` to keep of a Databento file.
        notes: A list that gets a line, when reading ends, for all that was skipped, inferred or
            assumed. Without one, each line is a `UserWarning`.

    Returns:
        The messages, merged by time, each with its receive time. The files are read as the
        messages are taken. `Exchange.send` takes them as they are.

    Raises:
        InputError: An option is wrong. Or, when its turn comes, a file or a line cannot be read.
    """
    if not files:
        raise InputError("`read` needs at least one file")
    options = parse_options(
        symbols, date, time_zone, size_unit, date_order, time_digits, price_unit, publisher
    )
    return noting(partial(read_files, files, options), notes)


def noting(
    read: Callable[[ReadProgress], Iterator[_T]], notes: list[str] | None
) -> Generator[_T, None, None]:
    """Yields what a reader does, and then gives its report to `notes`, or else as warnings."""
    progress = ReadProgress()
    try:
        yield from read(progress)
    except GeneratorExit:  # closed early: how the files were read still holds
        if notes is None:
            raise
    for line in progress.report():
        if notes is None:
            warnings.warn(line, stacklevel=2)
        else:
            notes.append(line)
