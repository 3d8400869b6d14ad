"""The native feed's recent items, which every subscriber reads from a position of its own.

A slow subscriber therefore costs no memory. When the backlog is full its oldest chunk is dropped,
and a subscriber that still needed that chunk gets a snapshot instead.
"""
# Compiled with mypyc.

from bisect import bisect_right
from typing import Final

from slackwater.feed import Listing
from slackwater.records.decoder import output_of
from slackwater.records.layouts import GENERAL
from slackwater.records.names import NameSet
from slackwater.records.reader import RecordReader, count_records, split
from slackwater.records.writer import RecordWriter

STORED_ITEMS: Final = 5_000  # the newest go into checkpoints, and are held whatever their size
_CHUNK_OVERHEAD_BYTES: Final = 200  # what keeping a chunk costs beyond its content


class Chunk:
    """The items numbered `first` to `last`, as records.

    `start_bytes` is the size of all chunks before it, dropped ones included.
    """

    def __init__(self, first: int, last: int, records: bytes, start_bytes: int) -> None:
        self.first = first
        self.last = last
        self.records = records
        self.start_bytes = start_bytes


class Backlog:
    """The feed's recent items, numbered `first` to `last` with no gap, in about `max_bytes`."""

    def __init__(self, max_bytes: int) -> None:
        self.first = 1
        self.last = 0
        self._max_bytes = max_bytes
        self._chunks: list[Chunk] = []
        self._firsts: list[int] = []
        self._end_bytes = 0

    def add(self, items: bytes, count: int) -> None:
        """Numbers the next items, and keeps them as one chunk."""
        first = self.last + 1
        self.last += count
        self._chunks.append(Chunk(first, self.last, items, self._end_bytes))
        self._firsts.append(first)
        self._end_bytes += len(items) + _CHUNK_OVERHEAD_BYTES
        if self._end_bytes - self._chunks[0].start_bytes > self._max_bytes + self._max_bytes // 16:
            self._trim()

    def _trim(self) -> None:
        chunks, count = self._chunks, 0
        kept_from_bytes = self._end_bytes - self._max_bytes
        while (
            chunks[count].last <= self.last - STORED_ITEMS
            and chunks[count + 1].start_bytes <= kept_from_bytes
        ):
            count += 1
        del chunks[:count]
        del self._firsts[:count]
        self.first = chunks[0].first

    def newest(self) -> bytes:
        """Returns the newest items, which a checkpoint stores."""
        first = max(self.first, self.last + 1 - STORED_ITEMS)
        if first > self.last:
            return b""
        later: int = bisect_right(self._firsts, first)
        return b"".join([self.items_from(first), *[each.records for each in self._chunks[later:]]])

    def restore(self, last: int, newest: bytes) -> None:
        """Goes back to a checkpoint of this same stream. Chunks that lead up to it are kept."""
        count = int(count_records(newest))
        kept: int = bisect_right(self._firsts, last)
        if kept and (self._chunks[kept - 1].last != last or self.first > last + 1 - count):
            kept = 0
        if kept < len(self._chunks):
            self._end_bytes = self._chunks[kept].start_bytes
        del self._chunks[kept:]
        del self._firsts[kept:]
        self.last = last
        if not kept:
            self.last -= count
            self.first = self.last + 1
            if newest:
                self.add(newest, count)

    def chunk_of(self, number: int) -> Chunk:
        """Returns the chunk that holds an item."""
        if number >= self._chunks[-1].first:
            return self._chunks[-1]
        index: int = bisect_right(self._firsts, number)
        return self._chunks[index - 1]

    def bytes_from(self, number: int) -> int:
        """Returns how many bytes a subscriber is behind if this is its next item."""
        return self._end_bytes - self.chunk_of(number).start_bytes if number <= self.last else 0

    def items_from(self, number: int) -> bytes:
        """Returns an item and the rest of its chunk."""
        chunk = self.chunk_of(number)
        return split(chunk.records, number - chunk.first)[1]


def items_of(items: bytes, symbols: NameSet, listings: bool) -> bytes:
    """Returns the items of these symbols, and with `listings` every symbol's listing too."""
    item, chosen = RecordReader(items), RecordWriter()
    while item.next():
        if symbols.holds(items, item.symbol_at, item.user_at) or (
            listings and item.type == GENERAL and type(output_of(item)) is Listing
        ):
            chosen.copy(item)
    return chosen.take()
