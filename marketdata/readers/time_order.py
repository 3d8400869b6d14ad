"""Puts messages in time order: merges several files, and sorts a file's quotes or sales on disk.

In a merge, on a tie the file named first goes first. The sort is stable, so quotes of one instant
keep the order of the file, and a file sorted by symbol needs no more memory than any other. Sorted
runs are appended to one nameless temporary file, and merged at most `FAN_IN` at a time.
"""

import heapq
import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from operator import attrgetter
from typing import IO, Final

import msgspec

from slackwater.errors import InputError
from slackwater.marketdata.readers.options import ReadProgress
from slackwater.marketdata.readers.source import Source
from slackwater.marketdata.readers.spool import Spool
from slackwater.messages import Message, Quote, Request, Sale, SetSettings
from slackwater.times import MILLISECOND, TAPE_START_NS, day_of

MAX_OPENING_MESSAGES: Final = 100_000

RUN_QUOTES: Final = 50_000
BLOCK_QUOTES: Final = 200
FAN_IN: Final = 128

_LENGTH_BYTES: Final = 4
_time: Final = attrgetter("time")
_decode: Final = msgspec.msgpack.Decoder(list[Quote | Sale]).decode
_encode: Final = msgspec.msgpack.Encoder().encode


def merged(
    files: list[Iterator[Message]], start_ns: int, progress: ReadProgress, spool: Spool
) -> Iterator[Message]:
    """Merges files by time. Every file's `settings` come before any file's quotes and orders."""
    if len(files) == 1:
        return _timed(files[0], start_ns)
    settings: list[Message] = []
    start_times: list[int] = []
    rest = [chain(spool.keep(_opening(file, settings, start_times)), file) for file in files]
    _note_default_date(start_times, progress)
    for message in settings:
        message.time = 0
    return _timed(chain(settings, heapq.merge(*rest, key=attrgetter("time"))), start_ns)


def _opening(
    file: Iterator[Message], settings: list[Message], start_times: list[int]
) -> Iterator[Message]:
    """Yields a file up to its first quote or order, after which it has no `settings`.

    Those go to `settings` instead, and the last message's time to `start_times`.
    """
    time_ns = 0
    for message in islice(file, MAX_OPENING_MESSAGES):
        time_ns = message.time
        if not isinstance(message, SetSettings):
            yield message
        elif len(settings) < MAX_OPENING_MESSAGES:
            settings.append(message)
        else:
            raise InputError(f"the files have over {MAX_OPENING_MESSAGES:,} `settings` lines")
        if isinstance(message, Request | Quote):
            break
    start_times.append(time_ns)


def _note_default_date(start_times: list[int], progress: ReadProgress) -> None:
    """Adds a note if a tape without dates would run on another day than the other files."""
    days = {day_of(time_ns) for time_ns in start_times if time_ns}
    default = day_of(TAPE_START_NS)
    if default in days and len(days) > 1:
        other = min(days - {default})
        progress.notes.append(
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


@dataclass
class _SortedRun:
    start: int
    end: int


def by_time(quotes: Iterator[Message], source: Source) -> Iterator[Message]:
    """Sorts quotes or sales by time. It reads them all before it gives the first."""
    return chain.from_iterable(_sorted_blocks(quotes, source))


def _sorted_blocks(quotes: Iterator[Message], source: Source) -> Iterator[list[Message]]:
    chunk = sorted(islice(quotes, RUN_QUOTES), key=_time)
    if len(chunk) < RUN_QUOTES:
        yield from _counted(iter(chunk), len(chunk), source)
        return
    try:
        with tempfile.TemporaryFile() as spool:
            runs: list[_SortedRun] = []
            count = latest_ns = 0
            while chunk:
                run = _write(spool, chunk)
                if runs and chunk[0].time >= latest_ns:
                    runs[-1].end = run.end
                else:
                    runs.append(run)
                count += len(chunk)
                latest_ns = chunk[-1].time
                chunk.clear()
                chunk = sorted(islice(quotes, RUN_QUOTES), key=_time)
            while len(runs) > FAN_IN:
                groups = [runs[first : first + FAN_IN] for first in range(0, len(runs), FAN_IN)]
                runs = [_write(spool, _merge(spool, group)) for group in groups]
            yield from _counted(_merge(spool, runs), count, source)
    except OSError as error:
        raise InputError(
            f"{source.name}: cannot sort it in {tempfile.gettempdir()}: {error.strerror}."
            " Set TMPDIR to a folder with room, or keep fewer rows with --symbol"
        ) from None


def _write(spool: IO[bytes], quotes: Iterable[Message]) -> _SortedRun:
    """Appends a run. Reading `quotes` may move the file's position, so each write seeks first."""
    start = spool.seek(0, os.SEEK_END)
    for block in _blocks(iter(quotes)):
        encoded = _encode(block)
        spool.seek(0, os.SEEK_END)
        spool.write(len(encoded).to_bytes(_LENGTH_BYTES) + encoded)
    spool.flush()
    return _SortedRun(start, spool.seek(0, os.SEEK_END))


def _read(spool: IO[bytes], run: _SortedRun) -> Iterator[list[Quote | Sale]]:
    offset = run.start
    while offset < run.end:
        spool.seek(offset)
        length = int.from_bytes(spool.read(_LENGTH_BYTES))
        yield _decode(spool.read(length))
        offset += _LENGTH_BYTES + length


def _merge(spool: IO[bytes], runs: list[_SortedRun]) -> Iterator[Message]:
    return heapq.merge(*(chain.from_iterable(_read(spool, run)) for run in runs), key=_time)


def _blocks(quotes: Iterator[Message]) -> Iterator[list[Message]]:
    return iter(lambda: list(islice(quotes, BLOCK_QUOTES)), [])


def _counted(quotes: Iterator[Message], count: int, source: Source) -> Iterator[list[Message]]:
    """Yields the quotes in blocks, and counts that as the second half of the file's progress."""
    given = credited_bytes = 0
    for block in _blocks(quotes):
        given += len(block)
        due_bytes = source.size_bytes * given // count
        source.progress.done_bytes += due_bytes - credited_bytes
        credited_bytes = due_bytes
        yield block
