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
from typing import IO, Any, Final

import msgspec

from slackwater.errors import InputError
from slackwater.marketdata.readers.options import ReadProgress
from slackwater.marketdata.readers.source import Source
from slackwater.marketdata.readers.spool import Spool
from slackwater.messages import Message, Quote, Request, SetSettings
from slackwater.records.decoder import decode_messages
from slackwater.records.reader import count_records, last_time, time_of
from slackwater.records.runs import as_runs, merge_runs, sort_run, time_of_first
from slackwater.times import MILLISECOND, TAPE_START_NS, day_of

MAX_OPENING_MESSAGES: Final = 100_000

RUN_QUOTES: Final = 50_000
BLOCK_QUOTES: Final = 200
FAN_IN: Final = 128

_LENGTH_BYTES: Final = 4
_SETTINGS_TAG: Final = msgspec.msgpack.encode("settings")


def merged(
    files: list[Iterator[Any]], start_ns: int, progress: ReadProgress, spool: Spool
) -> Iterator[Any]:
    """Merges files by time. Every file's `settings` come before any file's quotes and orders.

    The files give messages, and if `progress.takes_records` runs of records too.
    """
    if len(files) == 1:
        return _timed(files[0], start_ns)
    settings: list[Message] = []
    start_times: list[int] = []
    rest = [chain(spool.keep(_opening(file, settings, start_times)), file) for file in files]
    _note_default_date(start_times, progress)
    for message in settings:
        message.time = 0
    if progress.takes_records:
        stream = with_settings_apart(merge_runs([as_runs(file) for file in rest]))
    else:
        stream = heapq.merge(*rest, key=attrgetter("time"))
    return _timed(chain(settings, stream), start_ns)


def with_settings_apart(runs: Iterator[bytes]) -> Iterator[Message | bytes]:
    """Yields the runs, but as structs any that may hold settings or begins with no time."""
    for run in runs:
        if run and time_of(run, 0) and _SETTINGS_TAG not in run:
            yield run
        else:
            yield from decode_messages(run)


def _opening(file: Iterator[Any], settings: list[Message], start_times: list[int]) -> Iterator[Any]:
    """Yields a file up to its first quote or order, after which it has no `settings`.

    Those go to `settings` instead, and the last message's time to `start_times`.
    """
    time_ns = 0
    for message in islice(file, MAX_OPENING_MESSAGES):
        time_ns = time_of_first(message)
        if not isinstance(message, SetSettings):
            yield message
        elif len(settings) < MAX_OPENING_MESSAGES:
            settings.append(message)
        else:
            raise InputError(f"the files have over {MAX_OPENING_MESSAGES:,} `settings` lines")
        if isinstance(message, Request | Quote | bytes):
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


def _timed(stream: Iterator[Any], start_ns: int) -> Iterator[Any]:
    return chain(_timed_opening(stream, start_ns), stream)


def _timed_opening(stream: Iterator[Any], start_ns: int) -> Iterator[Any]:
    """Gives the untimed opening lines their default times, or that of the first timed line.

    They take the latter if it is earlier or on another day, so that they never hold a tape back.
    """
    untimed: list[Message] = []
    first, first_ns = None, 0
    for message in stream:
        if first_ns := time_of_first(message):
            first = message
            break
        if len(untimed) == MAX_OPENING_MESSAGES:
            raise InputError(f"over {MAX_OPENING_MESSAGES:,} opening lines: give the first a time")
        untimed.append(message)
    other_day = first is not None and day_of(first_ns) != day_of(start_ns)
    for index, message in enumerate(untimed):
        message.time = start_ns + index * MILLISECOND
        if first is not None and (other_day or first_ns < message.time):
            message.time = first_ns
    yield from untimed
    if first is not None:
        yield first


@dataclass
class _SortedRun:
    start: int
    end: int


def by_time(batches: Iterator[bytes], source: Source) -> Iterator[bytes]:
    """Sorts the records of quotes or sales by time. It reads them all before it gives the first."""
    chunk, count = _take_chunk(batches)
    if count < RUN_QUOTES:
        yield from _counted(sort_run(chunk, BLOCK_QUOTES), count, source)
        return
    try:
        with tempfile.TemporaryFile() as spool:
            runs: list[_SortedRun] = []
            latest_ns = 0
            while chunk:
                blocks = list(sort_run(chunk, BLOCK_QUOTES))
                run = _write(spool, blocks)
                if runs and time_of(blocks[0], 0) >= latest_ns:
                    runs[-1].end = run.end
                else:
                    runs.append(run)
                latest_ns = last_time(blocks[-1])
                chunk, more = _take_chunk(batches)
                count += more
            while len(runs) > FAN_IN:
                groups = [runs[first : first + FAN_IN] for first in range(0, len(runs), FAN_IN)]
                runs = [_write(spool, _merge(spool, group)) for group in groups]
            yield from _counted(_merge(spool, runs), count, source)
    except OSError as error:
        raise InputError(
            f"{source.name}: cannot sort it in {tempfile.gettempdir()}: {error.strerror}."
            " Set TMPDIR to a folder with room, or keep fewer rows with --symbol"
        ) from None


def _take_chunk(batches: Iterator[bytes]) -> tuple[bytes, int]:
    """Takes batches up to `RUN_QUOTES` records or just over, and returns them with their count."""
    parts, count = [], 0
    for batch in batches:
        parts.append(batch)
        count += count_records(batch)
        if count >= RUN_QUOTES:
            break
    return b"".join(parts), count


def _write(spool: IO[bytes], blocks: Iterable[bytes]) -> _SortedRun:
    """Appends a run. Reading `blocks` may move the file's position, so each write seeks first."""
    start = spool.seek(0, os.SEEK_END)
    for block in blocks:
        spool.seek(0, os.SEEK_END)
        spool.write(len(block).to_bytes(_LENGTH_BYTES) + block)
    spool.flush()
    return _SortedRun(start, spool.seek(0, os.SEEK_END))


def _read(spool: IO[bytes], run: _SortedRun) -> Iterator[bytes]:
    offset = run.start
    while offset < run.end:
        spool.seek(offset)
        length = int.from_bytes(spool.read(_LENGTH_BYTES))
        yield spool.read(length)
        offset += _LENGTH_BYTES + length


def _merge(spool: IO[bytes], runs: list[_SortedRun]) -> Iterator[bytes]:
    streams = [_read(spool, run) for run in runs]
    return merge_runs(streams, BLOCK_QUOTES) if len(streams) > 1 else streams[0]


def _counted(blocks: Iterator[bytes], count: int, source: Source) -> Iterator[bytes]:
    """Yields the blocks, and counts that as the second half of the file's progress."""
    given = credited_bytes = 0
    for block in blocks:
        given += count_records(block)
        due_bytes = source.size_bytes * given // count
        source.progress.done_bytes += due_bytes - credited_bytes
        credited_bytes = due_bytes
        yield block
