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
DEEP_PLUS: Final = 0x8005
PROTOCOLS: Final = {"tops": TOPS, "deep": DEEP, "deep_plus": DEEP_PLUS}
HEARTBEAT_S: Final = 1

HEADER: Final = struct.Struct("<BxHIIHHqqq")
MAX_PAYLOAD_BYTES: Final = 1470 - HEADER.size

GAP_FILL: Final = 1
REQUEST: Final = struct.Struct("<BBHIII")
RANGE: Final = struct.Struct("<qq")


class MalformedSegment(SlackwaterError):
    """The bytes are not IEX-TP."""


class Segment(NamedTuple):
    """One decoded IEX-TP segment.

    `first` and `offset` are the sequence number and stream offset of its first message. A segment
    with no messages is a heartbeat, in which they are those of the next message to come.
    """

    protocol: int
    channel: int
    session: int
    offset: int
    first: int
    send_ns: int
    messages: list[bytes]


def session_of(name: str) -> int:
    """Derives a session id from a name. It is never 0, and is positive even if read as signed."""
    return crc32(name.encode()) % (2**31 - 1) + 1


def payload_bytes(header: bytes) -> int:
    """Returns how many bytes follow a segment's header."""
    return int.from_bytes(header[12:14], "little")


def decode_segment(data: bytes) -> Segment:
    """Decodes one whole segment. Raises MalformedSegment if it is not one."""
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
    """Encodes a gap fill request for ranges of sequence numbers, both ends included."""
    head = REQUEST.pack(VERSION, GAP_FILL, protocol, CHANNEL, session, len(ranges))
    return head + b"".join(RANGE.pack(first, last) for first, last in ranges)
