"""Joins several files into one stream, by time. On a tie, the file named first goes first."""

import heapq
from collections.abc import Iterator
from itertools import chain
from operator import attrgetter
from typing import Final

from slackwater.errors import InputError
from slackwater.marketdata.readers.options import Tally
from slackwater.messages import Message, Quote, Request, SetSettings
from slackwater.times import MILLISECOND, TAPE_START_NS, day_of

MAX_OPENING_MESSAGES: Final = 100_000


def merged(files: list[Iterator[Message]], start_ns: int, tally: Tally) -> Iterator[Message]:
    """Every file's `settings` come before any file's quotes and orders."""
    if len(files) == 1:
        return _timed(files[0], start_ns)
    openings = [_opening(file) for file in files]
    _note_default_date(openings, tally)
    settings = [m for opening in openings for m in opening if isinstance(m, SetSettings)]
    for message in settings:
        message.time = 0
    rest = [
        chain([m for m in opening if not isinstance(m, SetSettings)], file)
        for opening, file in zip(openings, files, strict=True)
    ]
    return _timed(chain(settings, heapq.merge(*rest, key=attrgetter("time"))), start_ns)


def _opening(file: Iterator[Message]) -> list[Message]:
    """The messages up to the first quote or order, after which a file has no `settings`."""
    messages = []
    for message in file:
        messages.append(message)
        if isinstance(message, Request | Quote) or len(messages) == MAX_OPENING_MESSAGES:
            break
    return messages


def _note_default_date(openings: list[list[Message]], tally: Tally) -> None:
    """A tape without dates, beside market data, is seldom meant to run years apart from it."""
    days = {day_of(opening[-1].time) for opening in openings if opening and opening[-1].time}
    default = day_of(TAPE_START_NS)
    if default in days and len(days) > 1:
        other = min(days - {default})
        tally.notes.append(
            f"the files start on different days: a tape without dates is on {default},"
            f" and --date {other} would move it"
        )


def _timed(stream: Iterator[Message], start_ns: int) -> Iterator[Message]:
    return chain(_timed_opening(stream, start_ns), stream)


def _timed_opening(stream: Iterator[Message], start_ns: int) -> Iterator[Message]:
    """Gives the untimed opening lines their default times, or that of the first timed line.

    They take the latter if it is earlier or on another day, so that they never hold a tape back.
    """
    untimed: list[Message] = []
    first: Message | None = None
    for message in stream:
        if message.time:
            first = message
            break
        if len(untimed) == MAX_OPENING_MESSAGES:
            raise InputError(f"over {MAX_OPENING_MESSAGES:,} opening lines: give the first a time")
        untimed.append(message)
    other_day = first is not None and day_of(first.time) != day_of(start_ns)
    for index, message in enumerate(untimed):
        message.time = start_ns + index * MILLISECOND
        if first is not None and (other_day or first.time < message.time):
            message.time = first.time
    yield from untimed
    if first is not None:
        yield first
