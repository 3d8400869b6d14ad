"""Reads a packet capture, pcap or pcapng, of IEX's feeds or of ITCH in MoldUDP64.

A capture may hold both copies of a feed, and may have lost packets. A message is read once, by its
sequence number, and the gaps are counted. A feed that sends number 1 anew, seconds later, has
restarted.
"""

import struct
from collections.abc import Iterator
from typing import Final

from slackwater.errors import InputError
from slackwater.marketdata.iex.transport import MalformedSegment, decode_segment
from slackwater.marketdata.readers import iex, itch
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.source import NamedError, Source
from slackwater.records.writer import RecordWriter
from slackwater.times import HOUR, MAX_TIME_NS, SECOND, at, day_of

_PCAP: Final = {
    b"\xd4\xc3\xb2\xa1": "<", b"\x4d\x3c\xb2\xa1": "<",
    b"\xa1\xb2\xc3\xd4": ">", b"\xa1\xb2\x3c\x4d": ">",
}  # fmt: skip
_PCAPNG: Final = b"\x0a\x0d\x0d\x0a"
MAGICS: Final = frozenset((*_PCAP, _PCAPNG))

_MAX_RECORD_BYTES: Final = 16 << 20
_MAX_GAPS: Final = 1_000  # that a late packet may still fill
_MAX_STREAMS: Final = 1_000
_BATCH_MESSAGES: Final = 256
# Where a frame's EtherType stands, and where its header ends: Ethernet, and Linux's two.
_LINKS: Final = {1: (12, 14), 113: (14, 16), 276: (0, 20)}
_RAW_LINKS: Final = {0: 4, 101: 0, 108: 4, 228: 0}  # loopback and raw IP: the bytes before IP
_VLANS: Final = (b"\x81\x00", b"\x88\xa8")
_UDP: Final = 17
_MOLD: Final = struct.Struct(">10sQH")  # session, first sequence number, count


class _Bytes:
    """A source's bytes, taken a few at a time."""

    def __init__(self, source: Source) -> None:
        self._chunks = source.chunks()
        self._data = b""
        self._at = 0

    def take(self, size: int, may_end: bool = False) -> bytes:
        """Returns so many bytes. Raises EOFError if there are fewer, unless none and `may_end`."""
        if not 0 <= size <= _MAX_RECORD_BYTES:
            raise InputError(f"a record of {size:,} bytes: the capture is damaged here")
        while self._at + size > len(self._data):
            chunk = next(self._chunks, b"")
            if not chunk:
                if may_end and self._at == len(self._data):
                    return b""
                raise EOFError
            self._data, self._at = self._data[self._at :] + chunk, 0
        self._at += size
        return self._data[self._at - size : self._at]


def _pcap_frames(file: _Bytes) -> Iterator[tuple[int, int, bytes]]:
    """Yields each frame's link type, its time in whole seconds, and its bytes."""
    header = file.take(24)
    order = _PCAP[header[:4]]
    link = struct.unpack(f"{order}20xI", header)[0] & 0xFFFF
    record = struct.Struct(f"{order}I4xI4x")
    while head := file.take(record.size, True):
        seconds, size = record.unpack(head)
        yield link, seconds, file.take(size)


def _pcapng_frames(file: _Bytes) -> Iterator[tuple[int, int, bytes]]:
    order = "<"
    interfaces: list[tuple[int, int]] = []  # link type, and ticks a second
    while head := file.take(12, True):
        if head[:4] == _PCAPNG:
            order = "<" if head[8:] == b"\x4d\x3c\x2b\x1a" else ">"
            interfaces = []
        kind, size = struct.unpack_from(f"{order}II", head)
        body = head[8:] + file.take(size - 12)
        if kind == 1:
            interfaces.append((struct.unpack_from(f"{order}H", body)[0], _ticks(body, order)))
        elif kind == 6:  # an enhanced packet
            interface, high, low, size = struct.unpack_from(f"{order}IIII", body)
            link, ticks = interfaces[interface]
            yield link, (high << 32 | low) // ticks, body[20 : 20 + size]
        elif kind == 3:  # a simple packet, which has no time
            yield interfaces[0][0], 0, body[4:-4]


def _ticks(interface: bytes, order: str) -> int:
    """Returns the ticks a second of an interface's clock, from its option `if_tsresol`."""
    start = 8
    while start + 8 < len(interface):
        code, size = struct.unpack_from(f"{order}HH", interface, start)
        if code == 9:
            exponent = interface[start + 4]
            ticks: int = (2 if exponent & 0x80 else 10) ** (exponent & 0x7F)
            return ticks
        start += 4 + size + -size % 4
    return 1_000_000


def _udp_payload(link: int, frame: bytes) -> bytes:
    """Returns the payload of a UDP datagram in IPv4, or nothing for other traffic."""
    if link in _LINKS:
        type_at, start = _LINKS[link]
        while frame[type_at : type_at + 2] in _VLANS:
            type_at, start = start + 2, start + 4
        if frame[type_at : type_at + 2] != b"\x08\x00":
            return b""
    elif link in _RAW_LINKS:
        start = _RAW_LINKS[link]
    else:
        raise InputError(f"the link type {link} is neither Ethernet, Linux's own nor raw IP")
    if len(frame) < start + 28 or frame[start] >> 4 != 4 or frame[start + 9] != _UDP:
        return b""
    start += 4 * (frame[start] & 0x0F)
    return frame[start + 8 : start + int.from_bytes(frame[start + 4 : start + 6])]


def _mold_messages(payload: bytes) -> list[bytes] | None:
    """Returns the messages of a MoldUDP64 packet of ITCH 5.0, or None if it is not one."""
    if len(payload) < _MOLD.size:
        return None
    count = _MOLD.unpack_from(payload)[2] % 0xFFFF  # the largest marks the end of a session
    messages = []
    start = _MOLD.size
    is_itch = not count
    while start < len(payload):
        end = start + 2 + int.from_bytes(payload[start : start + 2])
        is_itch = is_itch or itch.is_message(payload[start : start + 3])
        messages.append(payload[start + 2 : end])
        start = end
    return messages if is_itch and start == len(payload) and len(messages) == count else None


class _Stream:
    """The sequence numbers seen of one feed's session."""

    def __init__(self, first: int) -> None:
        self.next = first
        self.gaps = [(1, first)]  # each from its first number up to the next that was seen
        self.lost = 0
        self.latest_s = 0  # when its latest packet was sent

    def is_new(self, number: int) -> bool:
        if number >= self.next:
            if number > self.next:
                self.lost += number - self.next
                self.gaps = [*self.gaps[-_MAX_GAPS:], (self.next, number)]
            self.next = number + 1
            return True
        for index in reversed(range(len(self.gaps))):
            start, end = self.gaps[index]
            if start <= number < end:
                parts = [gap for gap in ((start, number), (number + 1, end)) if gap[0] < gap[1]]
                self.gaps[index : index + 1] = parts
                self.lost = max(0, self.lost - 1)
                return True
        return False


class _Capture:
    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source = source
        self._date = options.date
        self._iex = iex.IexMessages(source, options)
        self._itch = itch.ItchMessages(source, options)
        self.feed = ""  # the first that the capture holds, which alone is read
        self.streams: dict[object, _Stream] = {}

    def read(self, payload: bytes, seconds: int, batch: RecordWriter) -> None:
        try:
            segment = decode_segment(payload)
        except MalformedSegment:
            segment = None
        if segment is not None and segment.protocol in iex.PROTOCOLS:
            feed, stream = iex.PROTOCOLS[segment.protocol], (segment.channel, segment.session)
            seconds = segment.send_ns // SECOND
            for content in self._unseen(feed, stream, segment.first, seconds, segment.messages):
                self._iex.read(segment.protocol, content, batch)
        elif (messages := _mold_messages(payload)) is not None:
            session, first, _ = _MOLD.unpack_from(payload)
            for content in self._unseen("ITCH", session, first, seconds, messages):
                self._itch.midnight_ns = self._itch.midnight_ns or self._midnight_ns(seconds)
                if content:
                    self._itch.read(content, 0, len(content), batch)
        else:
            self._source.skipped["packets of other traffic"] += 1

    def _midnight_ns(self, seconds: int) -> int:
        if self._date is None and not SECOND <= seconds < MAX_TIME_NS // SECOND:
            raise InputError("neither ITCH nor this capture has a date: give --date")
        return at(self._date or day_of(seconds * SECOND), 12) - 12 * HOUR

    def _unseen(
        self, feed: str, session: object, first: int, seconds: int, messages: list[bytes]
    ) -> list[bytes]:
        if not messages:
            return messages
        self.feed = self.feed or feed
        if feed != self.feed:
            self._source.skipped[f"of {feed}, in a capture of {self.feed}"] += len(messages)
            return []
        if first < 1:  # the numbers were blanked out
            return messages
        if session not in self.streams and len(self.streams) >= _MAX_STREAMS:
            raise InputError(f"the capture has over {_MAX_STREAMS:,} sessions")
        stream = self.streams.get(session) or self.streams.setdefault(session, _Stream(first))
        if first == 1 < stream.next and 0 < stream.latest_s < seconds - 1:
            self._source.adjusted["restarts of the feed"] += 1
            stream.next, stream.gaps = 1, []
            self._iex.restart()
        stream.latest_s = max(stream.latest_s, seconds)
        unseen = [each for number, each in enumerate(messages, first) if stream.is_new(number)]
        if len(unseen) < len(messages):
            self._source.skipped["repeated"] += len(messages) - len(unseen)
        return unseen


def read_capture(source: Source, options: ReadOptions) -> Iterator[bytes]:
    """Yields the messages of the first feed in a capture.

    Raises:
        InputError: The capture is damaged, or holds no feed that can be read.
    """
    capture = _Capture(source, options)
    frames = _pcapng_frames if source.head() == _PCAPNG else _pcap_frames
    batch = RecordWriter()
    number = 1
    try:
        for link, seconds, frame in frames(_Bytes(source)):
            capture.read(_udp_payload(link, frame), seconds, batch)
            number += 1
            if batch.count >= _BATCH_MESSAGES:
                yield batch.take()
    except EOFError:
        source.note(f"cut short in packet {number:,}, which is left out")
    except NamedError:
        yield batch.take()
        raise
    except (InputError, struct.error, IndexError) as error:
        yield batch.take()
        cause = error if isinstance(error, InputError) else "the capture is damaged here"
        raise source.error(f"packet {number}: {cause}") from None
    yield batch.take()
    if not capture.feed:
        raise source.error(
            "this is a packet capture with no messages of IEX's TOPS, DEEP or DEEP+,"
            " nor of ITCH 5.0 in MoldUDP64"
        )
    if lost := sum(stream.lost for stream in capture.streams.values()):
        source.note(f"{lost:,} messages are missing by their sequence numbers")
