"""Puts events or feed items in the one order that the number of shards cannot change.

The order is by time, then by symbol, and otherwise as given. This is why reports and feeds bear
the same numbers after any restart.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.strings import BytesWriter, read_i64_be
from librt.vecs import append, vec
from mypy_extensions import i64

from slackwater.records.names import copy, hash_of_number
from slackwater.records.reader import RecordReader, count_records
from slackwater.records.writer import RecordWriter

_RECENT_GROUPS: Final = 512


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
    """A stable merge sort of groups of records. It starts from the runs that are in order.

    A frame's messages share one time, so a batch has far fewer times and symbols than records. A
    group is a chain of records with the same of both. Where a symbol has to begin a second group,
    the two tie, and so keep their order.
    """

    def __init__(self, data: bytes) -> None:
        count = count_records(data)
        offsets = vec[i64]([0] * (count + 1))  # of each record, and of the end
        nexts = vec[i64]([0] * count)  # each record's next in its group, or 0
        firsts, lasts, times, keys = nexts[:], nexts[:], nexts[:], nexts[:]  # of each group
        recent = vec[i64]([-1] * _RECENT_GROUPS)  # by the symbol's hash
        record, groups = RecordReader(data), i64(0)
        for index in range(count):
            record.next()
            offsets[index + 1] = record.end
            key = _symbol_key(record)
            slot = hash_of_number(key) & (_RECENT_GROUPS - 1)
            group = recent[slot]
            if group >= 0 and keys[group] == key and times[group] == record.time and not key & 1:
                nexts[lasts[group]] = index
            else:
                recent[slot] = group = groups
                firsts[group], times[group], keys[group] = index, record.time, key
                groups += 1
            lasts[group] = index
        self._data, self._offsets, self._nexts = data, offsets, nexts
        self._groups, self._firsts, self._times, self._keys = groups, firsts, times, keys

    def result(self) -> bytes:
        count, offsets = self._groups, self._offsets
        order, run_ends = vec[i64]([0] * count), vec[i64]()
        for group in range(count):
            order[group] = group
            if group + 1 == count or self._is_before(group + 1, group):
                run_ends = append(run_ends, group + 1)
        spare = order[:]
        while len(run_ends) > 1:
            run_ends = self._merge_pairs(order, spare, run_ends)
            order, spare = spare, order
        out = BytesWriter()
        for group in order:
            index = self._firsts[group]
            while True:
                copy(out, self._data, offsets[index], offsets[index + 1])
                if not (index := self._nexts[index]):
                    break
        return out.getvalue()

    def _is_before(self, one: i64, other: i64) -> bool:
        if self._times[one] != self._times[other]:
            return self._times[one] < self._times[other]
        key = self._keys[one]
        if key != self._keys[other] or not key & 1:
            return key < self._keys[other]
        offsets, firsts = self._offsets, self._firsts
        return _sorts_before(self._data, offsets[firsts[one]], offsets[firsts[other]])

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
