"""A running feed's pcap file. The file's own last record says where to go on after a restart.

Trouble with the disk never stops the feed. The recording waits, and then catches up from the
messages held for gap fill; those that are gone by then leave a gap, which is logged and counted.
"""

import logging
import mmap
import os
import shutil
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Final

from slackwater.marketdata.iex.channel import Channel
from slackwater.marketdata.iex.pcap import FILE_HEADER, WRAPPING_BYTES, wrap
from slackwater.marketdata.iex.transport import (
    CHANNEL,
    HEADER,
    VERSION,
    MalformedSegment,
    Segment,
    decode_segment,
    payload_bytes,
)

RESERVE_BYTES: Final = 256 << 20  # left free, since the journal may share the disk
_WRITE_MESSAGES: Final = 4096  # fewer than any channel holds
_CATCH_UP_MESSAGES: Final = 100_000

log = logging.getLogger(__name__)


class Recording:
    """Appends each of a channel's messages to a pcap file, once."""

    def __init__(self, path: Path, channel: Channel, session: int) -> None:
        self.path = path
        self.failure = ""
        self.unrecorded = 0
        self._channel = channel
        self._session = session
        self._descriptor: int | None = None
        self._size_bytes = 0
        self._next = 0  # 0 while the file has no message

    def write_if_due(self) -> None:
        """Writes if enough messages have gathered. Call it after every flush."""
        if not self.failure and self._channel.next - self._next >= _WRITE_MESSAGES:
            self.write()

    def write(self) -> None:
        """Writes all that is new. Call it often, and before a checkpoint makes a replay shorter."""
        try:
            self._append(self._descriptor or self._open())
        except OSError as error:
            if not self.failure:
                log.warning("recording to %s waits: %s", self.path, error.strerror)
            self.failure = str(error.strerror)
            self.close()
        else:
            if self.failure:
                log.info("recording to %s goes on", self.path)
            self.failure = ""

    def caught_up(self) -> None:
        """Call when the replay is over.

        A file that goes further than the replay holds a history that was lost, and is set aside.
        """
        self.write()
        if self._next > self._channel.next:
            self.close()
            self._next = 0
            with suppress(OSError):
                self._set_aside()

    def _append(self, descriptor: int) -> None:
        channel = self._channel
        while (first := max(self._next, channel.oldest)) < channel.next:
            if shutil.disk_usage(self.path).free < RESERVE_BYTES:
                raise OSError(0, f"under {RESERVE_BYTES >> 20} MiB are free")
            last = min(first + _CATCH_UP_MESSAGES, channel.next - 1)
            data = b"".join(map(wrap, channel.timed_segments(first, last, self._session)))
            self._write_whole(descriptor, data)
            if 0 < self._next < first:
                self.unrecorded += first - self._next
                log.warning("%s lacks messages %d to %d", self.path, self._next, first - 1)
            self._next = last + 1

    def _write_whole(self, descriptor: int, data: bytes) -> None:
        """Appends the data. A failed write is taken back, so that the file stays readable."""
        written = 0
        try:
            while written < len(data):
                written += os.pwrite(descriptor, data[written:], self._size_bytes + written)
        except OSError:
            os.ftruncate(descriptor, self._size_bytes)
            raise
        self._size_bytes += written

    def _open(self) -> int:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        found = self._find_end()
        if found is None:
            self._set_aside()
        self._size_bytes, self._next = found or (0, 0)
        descriptor = self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT, 0o644)
        os.ftruncate(descriptor, self._size_bytes)
        if not self._size_bytes:
            self._write_whole(descriptor, FILE_HEADER)
        return descriptor

    def _find_end(self) -> tuple[int, int] | None:
        """Returns the size up to the last whole record, and the next sequence number.

        Returns None if the file is not a recording of this session.
        """
        if not self.path.exists() or not self.path.stat().st_size:
            return 0, 0
        with self.path.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
            if data[: len(FILE_HEADER)] != FILE_HEADER:
                return None
            opening = HEADER.pack(VERSION, self._channel.protocol, CHANNEL, 0, 0, 0, 0, 0, 0)[:8]
            at = len(data)
            while (at := data.rfind(opening, len(FILE_HEADER) + WRAPPING_BYTES, at)) >= 0:
                end = at + HEADER.size + payload_bytes(data[at : at + HEADER.size])
                if last := _whole_record(data[at - WRAPPING_BYTES : end]):
                    is_ours = last.session == self._session
                    return (end, last.first + len(last.messages)) if is_ours else None
            return (0, 0) if len(data) == len(FILE_HEADER) else None

    def _set_aside(self) -> None:
        names = (self.path.with_suffix(f".{number}.pcap") for number in count(1))
        aside = self.path.rename(next(name for name in names if not name.exists()))
        log.warning("%s held another history, and is now %s", self.path, aside.name)

    def close(self) -> None:
        """Closes the file. The next `write` opens it again."""
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with suppress(OSError):
                os.close(descriptor)


def _whole_record(record: bytes) -> Segment | None:
    segment = record[WRAPPING_BYTES:]
    with suppress(MalformedSegment):
        decoded = decode_segment(segment)
        if all(decoded.messages) and wrap(segment) == record:
            return decoded
    return None
