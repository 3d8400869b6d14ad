"""IEX-TP 1: segments and gap fill requests, with no I/O.

A message's sequence number counts from 1. Its stream offset is the bytes of all blocks before it.
"""

import struct
from typing import Final, NamedTuple
from zlib import crc32

from slackwater.errors import SlackwaterError

VERSION: Final = 1
CHANNEL: Final = 1
TOPS: Final = 0x8003
DEEP: Final = 0x8004
PROTOCOLS: Final = {"tops": TOPS, "deep": DEEP}
HEARTBEAT_S: Final = 1

HEADER: Final = struct.Struct("<BxHIIHHqqq")
MAX_PAYLOAD_BYTES: Final = 1470 - HEADER.size

GAP_FILL: Final = 1
REQUEST: Final = struct.Struct("<BBHIII")
RANGE: Final = struct.Struct("<qq")


class MalformedSegment(SlackwaterError):
    """The bytes are not IEX-TP."""


class Segment(NamedTuple):
    """With no messages it is a heartbeat, whose `offset` and `first` are those to come next."""

    protocol: int
    channel: int
    session: int
    offset: int
    first: int
    send_ns: int
    messages: list[bytes]


def session_of(name: str) -> int:
    """A session id that is never 0, and positive even to a reader that takes it as signed."""
    return crc32(name.encode()) % (2**31 - 1) + 1


def payload_bytes(header: bytes) -> int:
    """How much follows a segment's header."""
    return int.from_bytes(header[12:14], "little")


def decode_segment(data: bytes) -> Segment:
    """One whole segment."""
    if len(data) < HEADER.size or data[0] != VERSION:
        raise MalformedSegment("not a segment of IEX-TP 1")
    _, protocol, channel, session, size, count, offset, first, send_ns = HEADER.unpack_from(data)
    messages = []
    at = HEADER.size
    while at < len(data):
        end = at + 2 + int.from_bytes(data[at : at + 2], "little")
        messages.append(data[at + 2 : end])
        at = end
    if not at == len(data) == HEADER.size + size or len(messages) != count:
        raise MalformedSegment("a segment's messages do not match its header")
    return Segment(protocol, channel, session, offset, first, send_ns, messages)


def encode_request(protocol: int, session: int, ranges: list[tuple[int, int]]) -> bytes:
    """Asks again for each range of sequence numbers, both ends included."""
    head = REQUEST.pack(VERSION, GAP_FILL, protocol, CHANNEL, session, len(ranges))
    return head + b"".join(RANGE.pack(first, last) for first, last in ranges)
