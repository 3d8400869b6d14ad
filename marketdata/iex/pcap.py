"""Segments in pcap files, as Ethernet frames with nanosecond times.

What we write does not depend on where a feed was sent: it bears addresses reserved for examples.
"""

import gzip
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Final, cast

from slackwater.errors import InputError
from slackwater.marketdata.iex.transport import HEADER, MalformedSegment, Segment, decode_segment
from slackwater.times import SECOND

_MICROSECONDS: Final = 0xA1B2C3D4
_NANOSECONDS: Final = 0xA1B23C4D
_ETHERNET: Final = 1
_MAX_FRAME_BYTES: Final = 262_144
FILE_HEADER: Final = struct.pack("<IHHiIII", _NANOSECONDS, 2, 4, 0, 0, _MAX_FRAME_BYTES, _ETHERNET)

_SOURCE: Final = bytes([192, 0, 2, 1])
_GROUP: Final = bytes([233, 252, 0, 1])
_PORT: Final = 10378
_IPV4: Final = b"\x08\x00"
_VLAN: Final = b"\x81\x00"
_UDP: Final = 17
_ETHERNET_HEADER: Final = bytes.fromhex("01005e7c0001 020000000001") + _IPV4
_RECORD: Final = struct.Struct("<IIII")
_SEND_TIME: Final = slice(HEADER.size - 8, HEADER.size)

WRAPPING_BYTES: Final = _RECORD.size + len(_ETHERNET_HEADER) + 20 + 8
"""What stands before a segment in a file of ours."""

_network_headers: Final[dict[int, bytes]] = {}  # by the segment's size, which is under 1,500


def wrap(segment: bytes) -> bytes:
    """A segment's record, stamped with its send time."""
    size = len(segment)
    headers = _network_headers.get(size) or _network_headers.setdefault(size, _headers_for(size))
    seconds, nanoseconds = divmod(int.from_bytes(segment[_SEND_TIME], "little"), SECOND)
    size += len(headers)
    return _RECORD.pack(seconds % 2**32, nanoseconds, size, size) + headers + segment


def _headers_for(size: int) -> bytes:
    def ip_header(checksum: int) -> bytes:
        fields = struct.pack(">BxH2xHBBH", 0x45, 28 + size, 0x4000, 64, _UDP, checksum)
        return fields + _SOURCE + _GROUP

    checksum = -int.from_bytes(ip_header(0)) % 0xFFFF  # the ones' complement of the words' sum
    return _ETHERNET_HEADER + ip_header(checksum) + struct.pack(">HHH2x", _PORT, _PORT, 8 + size)


def read_segments(path: Path) -> Iterator[Segment]:
    """The IEX-TP segments of a pcap file, gzipped or not. Other traffic is passed over."""
    try:
        with path.open("rb") as raw:
            file = cast(IO[bytes], gzip.open(raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw)  # noqa: SIM115
            for frame in _frames(file):
                try:
                    yield decode_segment(_udp_payload(frame))
                except MalformedSegment:
                    continue
    except (OSError, EOFError, InputError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _frames(file: IO[bytes]) -> Iterator[bytes]:
    header = file.read(len(FILE_HEADER)).ljust(len(FILE_HEADER), b"\0")
    for order in "<>":
        magic, link = struct.unpack(f"{order}I16xI", header)
        if magic in (_MICROSECONDS, _NANOSECONDS) and link == _ETHERNET:
            break
    else:
        raise InputError("not a pcap file of Ethernet frames; `editcap -F pcap` converts pcapng")
    while record := file.read(_RECORD.size):
        (size,) = struct.unpack(f"{order}8xI4x", record.ljust(_RECORD.size, b"\xff"))
        frame = file.read(min(size, _MAX_FRAME_BYTES))
        if len(frame) < size:
            raise InputError("a record is cut short")
        yield frame


def _udp_payload(frame: bytes) -> bytes:
    ip = frame[18:] if frame[12:14] == _VLAN else frame[14:]
    if frame[-len(ip) - 2 : -len(ip)] != _IPV4 or len(ip) < 28 or ip[9] != _UDP:
        return b""
    udp = ip[4 * (ip[0] & 0x0F) :]
    return udp[8 : int.from_bytes(udp[4:6])]
