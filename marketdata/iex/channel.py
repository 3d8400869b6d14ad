"""One feed's recent messages, from which UDP, gap fill and the recording each read in their turn.

Where a page ends depends on the messages alone, so a replay makes the same pages. The oldest pages
are dropped beyond the depth; the newest go into checkpoints, and so outlive the process.
"""
# Compiled with mypyc.

import struct
from bisect import bisect_right
from operator import attrgetter
from typing import Final

from librt.strings import BytesWriter
from mypy_extensions import i64

from slackwater.marketdata.iex.pages import Page
from slackwater.marketdata.iex.transport import CHANNEL, HEADER, MAX_PAYLOAD_BYTES, VERSION
from slackwater.times import MILLISECOND

STORED_PAGES: Final = 320  # a page holds 32 messages or more, so these hold over 10,000
_TRIM_PAGES: Final = 64
_ROOM_BYTES: Final[i64] = MAX_PAYLOAD_BYTES
_FIRST: Final = attrgetter("first")
_pack_header: Final = HEADER.pack
_unpack_time: Final = struct.Struct("<4xq").unpack_from


class Channel:
    """One feed's messages from `oldest` up to, and not including, `next`: at least `depth`."""

    def __init__(self, protocol: int, depth: int) -> None:
        self.protocol = protocol
        self.next: i64 = 1
        self._depth = depth
        self._pages: list[Page] = []
        self._open = BytesWriter()  # the page being filled
        self._open_first: i64 = 1
        self._open_offset = 0

    @property
    def oldest(self) -> int:
        """The first sequence number still held."""
        return self._pages[0].first if self._pages else self._open_first

    def add(self, block: bytes) -> None:
        """Numbers the next message."""
        self.begin(len(block)).write(block)

    def begin(self, size: i64) -> BytesWriter:
        """Numbers the next message, and returns where the caller must write its `size` bytes."""
        if len(self._open) + size > _ROOM_BYTES:
            self._pages.append(self._open_page())
            self._open_offset += len(self._open)
            self._open_first = self.next
            self._open.truncate(0)
        self.next += 1
        return self._open

    def _open_page(self) -> Page:
        first = self._open_first
        return Page(first, self._open_offset, self.next - first, self._open.getvalue())

    def trim(self) -> None:
        """Drops what is beyond the depth. Call it once the readers have had their turn."""
        pages = self._pages
        while (
            len(pages) >= STORED_PAGES + _TRIM_PAGES
            and self.next - pages[_TRIM_PAGES].first >= self._depth
        ):
            del pages[:_TRIM_PAGES]

    def segments(self, first: int, last: int, session: int, send_ns: int) -> list[bytes]:
        """Returns the messages from `first` to `last` that are held, as IEX-TP segments."""
        return [self._segment(page, session, send_ns) for page in self._between(first, last)]

    def timed_segments(self, first: int, last: int, session: int) -> list[bytes]:
        """Returns the same messages as `segments`, cut and timed for a capture.

        Each segment spans under a millisecond, and its send time is that of its last message.
        """
        segments = []
        for page in self._between(first, last):
            blocks, number = page.blocks, page.first
            start = 0
            while start < len(blocks):
                send_ns = began_ns = _time_at(blocks, start)
                end, count = start, 0
                while end < len(blocks):
                    time_ns = _time_at(blocks, end)
                    if time_ns - began_ns >= MILLISECOND:
                        break
                    send_ns, end, count = time_ns, end + _size_at(blocks, end), count + 1
                part = Page(number, page.offset + start, count, blocks[start:end])
                segments.append(self._segment(part, session, send_ns))
                start, number = end, number + count
        return segments

    def _between(self, first: int, last: int) -> list[Page]:
        first, last = max(first, self.oldest), min(last, self.next - 1)
        if first > last:
            return []
        open_first = self._open_first
        pages = []
        if first < open_first:
            start: int = bisect_right(self._pages, first, key=_FIRST)
            end: int = bisect_right(self._pages, last, key=_FIRST)
            pages = self._pages[start - 1 : end]
        if last >= open_first:
            pages.append(self._open_page())
        pages[0] = _cut(pages[0], first, last)
        pages[-1] = _cut(pages[-1], first, last)
        return pages

    def heartbeat(self, session: int, send_ns: int, at_oldest: bool = False) -> bytes:
        """Returns an empty segment that names the next message, or with `at_oldest` the oldest."""
        page = Page(self.next, self._open_offset + len(self._open), 0, b"")
        if at_oldest:
            oldest = self._pages[0] if self._pages else self._open_page()
            page.first, page.offset = oldest.first, oldest.offset
        return self._segment(page, session, send_ns)

    def _segment(self, page: Page, session: int, send_ns: int) -> bytes:
        blocks = page.blocks
        header: bytes = _pack_header(
            VERSION,
            self.protocol,
            CHANNEL,
            session,
            len(blocks),
            page.count,
            page.offset,
            page.first,
            send_ns,
        )
        return header + blocks

    def snapshot(self) -> list[Page]:
        """Returns the newest pages, with the one still being filled last."""
        return [*self._pages[-STORED_PAGES:], self._open_page()]

    def restore(self, stored: list[Page]) -> None:
        """Goes back to a snapshot of this same stream. Older pages that lead up to it are kept."""
        first = stored[0].first
        older = [page for page in self._pages if page.first < first]
        if older and older[-1].first + older[-1].count != first:
            older = []
        self._pages = older + stored[:-1]
        page = stored[-1]
        self.next = page.first + page.count
        self._open_first, self._open_offset = page.first, page.offset
        self._open.truncate(0)
        self._open.write(page.blocks)


def _cut(page: Page, first: int, last: int) -> Page:
    """Returns the part of a page that lies within a range of sequence numbers."""
    page_first, count, blocks = page.first, page.count, page.blocks
    skipped, end = max(0, first - page_first), min(count, last + 1 - page_first)
    if skipped == 0 and end == count:
        return page
    start_bytes = _after(blocks, skipped)
    end_bytes = len(blocks) if end == count else _after(blocks, end)
    return Page(
        page_first + skipped,
        page.offset + start_bytes,
        end - skipped,
        blocks[start_bytes:end_bytes],
    )


def _after(blocks: bytes, count: int) -> int:
    at = 0
    for _ in range(count):
        at += _size_at(blocks, at)
    return at


def _size_at(blocks: bytes, at: int) -> int:
    return 2 + blocks[at] + 256 * blocks[at + 1]


def _time_at(blocks: bytes, at: int) -> int:
    time_ns: int = _unpack_time(blocks, at)[0]
    return time_ns
