"""Puts events or feed items in the one order that the number of shards cannot change.

The order is by time, then by symbol, and otherwise as given. This is why reports and feeds bear
the same numbers after any restart.
"""
# Compiled with mypyc.

from typing import final

from librt.strings import read_i64_be
from librt.vecs import append, vec
from mypy_extensions import i64

from slackwater.records.reader import RecordReader
from slackwater.records.writer import RecordWriter


def join(parts: list[bytes]) -> bytes:
    """Returns one batch's records, from one shard or several, in order."""
    data = parts[0] if len(parts) == 1 else b"".join(parts)
    return data if _is_ordered(data) else _Sort(data).result()


def _symbol_key(record: RecordReader) -> i64:
    """Returns an integer that sorts as the symbol does. Odd keys, of long symbols, can tie."""
    start = record.symbol_at
    size = record.user_at - start
    if size > 7:
        return (read_i64_be(record.data, start) >> 8 & 0xFF_FFFF_FFFF_FFFF) << 4 | 15
    word = read_i64_be(record.data, start + size - 8) & ((i64(1) << (size << 3)) - 1)
    return word << (60 - (size << 3)) | size << 1


def _is_ordered(data: bytes) -> bool:
    """Whether records are in order. They mostly are, and checking is cheaper than sorting."""
    record = RecordReader(data)
    previous_ns: i64 = -1
    previous_at: i64 = 0
    previous_key: i64 = 0
    while record.next():
        time_ns, key = record.time, _symbol_key(record)
        if time_ns < previous_ns:
            return False
        if time_ns == previous_ns:
            if key < previous_key:
                return False
            if key == previous_key and key & 1 and _sorts_before(data, record.at, previous_at):
                return False
        previous_ns, previous_at, previous_key = time_ns, record.at, key
    return True


def _sorts_before(data: bytes, at: i64, other_at: i64) -> bool:
    """Whether one record's symbol sorts before another's, given keys that tie."""
    record, other = RecordReader(data, at), RecordReader(data, other_at)
    record.next()
    other.next()
    return record.symbol < other.symbol


@final
class _Sort:
    """A stable merge sort of the records' numbers. It starts from the runs that are in order."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        offsets, times, keys = vec[i64](), vec[i64](), vec[i64]()
        record = RecordReader(data)
        while record.next():
            offsets = append(offsets, record.at)
            times = append(times, record.time)
            keys = append(keys, _symbol_key(record))
        self._offsets, self._times, self._keys = offsets, times, keys

    def result(self) -> bytes:
        count: i64 = len(self._offsets)
        order, run_ends = vec[i64](capacity=count), vec[i64]()
        for index in range(count):
            order = append(order, index)
            if index + 1 == count or self._is_before(index + 1, index):
                run_ends = append(run_ends, index + 1)
        spare = order[:]
        while len(run_ends) > 1:
            run_ends = self._merge_pairs(order, spare, run_ends)
            order, spare = spare, order
        record, out = RecordReader(self._data), RecordWriter()
        for index in order:
            record.seek(self._offsets[index])
            out.copy(record)
        return out.take()

    def _is_before(self, one: i64, other: i64) -> bool:
        if self._times[one] != self._times[other]:
            return self._times[one] < self._times[other]
        key = self._keys[one]
        if key != self._keys[other] or not key & 1:
            return key < self._keys[other]
        return _sorts_before(self._data, self._offsets[one], self._offsets[other])

    def _merge_pairs(self, source: vec[i64], target: vec[i64], run_ends: vec[i64]) -> vec[i64]:
        """Merges each two runs of `source` into `target`, and returns where the new runs end."""
        runs: i64 = len(run_ends)
        merged_ends = vec[i64]()
        at: i64 = 0
        run: i64 = 0
        while run < runs:
            middle, end = run_ends[run], run_ends[min(run + 1, runs - 1)]
            left, right = at, middle
            while at < end:
                if left < middle and (
                    right == end or not self._is_before(source[right], source[left])
                ):
                    target[at] = source[left]
                    left += 1
                else:
                    target[at] = source[right]
                    right += 1
                at += 1
            merged_ends = append(merged_ends, end)
            run += 2
        return merged_ends


def with_symbols(data: bytes) -> bytes:
    """Returns the records that name a symbol."""
    record = RecordReader(data)
    while record.next():
        if record.symbol_at == record.user_at:
            break
    else:
        return data
    record, out = RecordReader(data), RecordWriter()
    while record.next():
        if record.symbol_at != record.user_at:
            out.copy(record)
    return out.take()
