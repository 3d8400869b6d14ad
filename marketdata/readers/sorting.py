"""Puts quotes in time order on disk, so that a file sorted by symbol needs no more memory.

The sort is stable: quotes of one instant keep the order of the file. Sorted runs are appended to
one nameless temporary file, and merged at most `FAN_IN` at a time.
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
from slackwater.marketdata.readers.source import Source
from slackwater.messages import Message, Quote

RUN_QUOTES: Final = 50_000
BLOCK_QUOTES: Final = 200
FAN_IN: Final = 128

_LENGTH_BYTES: Final = 4
_time: Final = attrgetter("time")
_decode: Final = msgspec.msgpack.Decoder(list[Quote]).decode
_encode: Final = msgspec.msgpack.Encoder().encode


@dataclass
class _Run:
    start: int
    end: int


def by_time(quotes: Iterator[Message], source: Source) -> Iterator[Message]:
    """Reads all the quotes before it gives the first."""
    return chain.from_iterable(_sorted_blocks(quotes, source))


def _sorted_blocks(quotes: Iterator[Message], source: Source) -> Iterator[list[Message]]:
    chunk = sorted(islice(quotes, RUN_QUOTES), key=_time)
    if len(chunk) < RUN_QUOTES:
        yield from _counted(iter(chunk), len(chunk), source)
        return
    try:
        with tempfile.TemporaryFile() as spool:
            runs: list[_Run] = []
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


def _write(spool: IO[bytes], quotes: Iterable[Message]) -> _Run:
    start = spool.tell()
    for block in _blocks(iter(quotes)):
        encoded = _encode(block)
        spool.write(len(encoded).to_bytes(_LENGTH_BYTES) + encoded)
    spool.flush()
    return _Run(start, spool.tell())


def _read(spool: IO[bytes], run: _Run) -> Iterator[list[Quote]]:
    offset = run.start
    while offset < run.end:
        length = int.from_bytes(os.pread(spool.fileno(), _LENGTH_BYTES, offset))
        yield _decode(os.pread(spool.fileno(), length, offset + _LENGTH_BYTES))
        offset += _LENGTH_BYTES + length


def _merge(spool: IO[bytes], runs: list[_Run]) -> Iterator[Message]:
    return heapq.merge(*(chain.from_iterable(_read(spool, run)) for run in runs), key=_time)


def _blocks(quotes: Iterator[Message]) -> Iterator[list[Message]]:
    return iter(lambda: list(islice(quotes, BLOCK_QUOTES)), [])


def _counted(quotes: Iterator[Message], count: int, source: Source) -> Iterator[list[Message]]:
    """Giving the quotes out is the second half of the file's progress."""
    given = credited_bytes = 0
    for block in _blocks(quotes):
        given += len(block)
        due_bytes = source.size_bytes * given // count
        source.tally.done_bytes += due_bytes - credited_bytes
        credited_bytes = due_bytes
        yield block
