"""Streams in which a message comes as its struct, or within a run of records, which is quicker.

Every function here hands on what was read before a bad line, and then raises that line's error.
"""
# Compiled with mypyc.

from collections.abc import Iterable, Iterator
from typing import Any, Final, final

from mypy_extensions import i64

from slackwater.errors import InputError
from slackwater.records.decoder import decode_messages
from slackwater.records.reader import RecordReader, count_records, end_of, time_of
from slackwater.records.writer import RecordWriter

RUN_MESSAGES: Final = 256


def time_of_first(given: Any) -> int:
    """Returns the time of a message, or of the first in a run."""
    time_ns: int = time_of(given, 0) if isinstance(given, bytes) else given.time
    return time_ns


def as_messages(stream: Iterable[Any]) -> Iterator[Any]:
    """Yields every message as its struct."""
    for given in stream:
        if isinstance(given, bytes):
            yield from decode_messages(given)
        else:
            yield given


def as_runs(stream: Iterable[Any]) -> Iterator[bytes]:
    """Yields the messages in runs of `RUN_MESSAGES` or more. A run that is given is not cut."""
    run = RecordWriter()
    try:
        for given in stream:
            if isinstance(given, bytes):
                run.extend(given, count_records(given))
            else:
                run.append(given)
            if run.count >= RUN_MESSAGES:
                yield run.take()
    except InputError as error:
        if run.count:
            yield run.take()
        raise error
    if run.count:
        yield run.take()


@final
class RunCursor:
    """A position in a stream of runs. `record` is the current record, once `next` has been true."""

    def __init__(self, runs: Iterator[bytes], rank: i64 = 0) -> None:
        self.record = RecordReader(b"")
        self.rank = rank
        self._runs = runs

    def next(self) -> bool:
        """Moves to the next record. False if there is none."""
        while not self.record.next():
            run = next(self._runs, None)
            if run is None:
                return False
            self.record = RecordReader(run)
        return True

    def is_before(self, other: "RunCursor") -> bool:
        time, other_time = self.record.time, other.record.time
        return time < other_time or (time == other_time and self.rank < other.rank)


def merge_runs(streams: list[Iterator[bytes]], size: i64 = RUN_MESSAGES) -> Iterator[bytes]:
    """Merges streams by time, into runs of `size` records. On a tie the first stream goes first."""
    cursors = [RunCursor(stream, rank) for rank, stream in enumerate(streams)]
    heap = [cursor for cursor in cursors if cursor.next()]
    for place in range(len(heap) // 2 - 1, -1, -1):
        _sink(heap, place)
    run = RecordWriter()
    while heap:
        try:
            _fill(run, size, heap)
        except InputError as error:
            yield run.take()
            raise error
        yield run.take()


def _fill(run: RecordWriter, size: i64, heap: list[RunCursor]) -> None:
    while run.count < size and len(heap):
        first = heap[0]
        run.copy(first.record)
        if not first.next():
            heap[0] = heap[-1]
            heap.pop()
        _sink(heap, 0)


def _sink(heap: list[RunCursor], place: i64) -> None:
    size: i64 = len(heap)
    while (child := 2 * place + 1) < size:
        if child + 1 < size and heap[child + 1].is_before(heap[child]):
            child += 1
        cursor = heap[place]
        if not heap[child].is_before(cursor):
            return
        heap[place] = heap[child]
        heap[child] = cursor
        place = child


def sort_run(records: bytes, size: i64) -> Iterator[bytes]:
    """Sorts records by time, into runs of `size`. Those of one instant keep their order."""
    stretches: list[Iterator[bytes]] = []
    record = RecordReader(records)
    start: i64 = 0
    previous_ns: i64 = 0
    while record.next():
        if record.time < previous_ns:
            stretches.append(iter([records[start : record.at]]))
            start = record.at
        previous_ns = record.time
    if not stretches:
        return _cut(records, size)
    return merge_runs([*stretches, iter([records[start:]])], size)


def _cut(records: bytes, size: i64) -> Iterator[bytes]:
    at: i64 = 0
    while at < len(records):
        start, at = at, _skip(records, at, size)
        yield records[start:at]


def _skip(records: bytes, at: i64, count: i64) -> i64:
    while count and at < len(records):
        at = end_of(records, at)
        count -= 1
    return at
