"""Reads and writes IEX-TP segments in pcap files, as Ethernet frames with nanosecond times.

A file that we write does not depend on where the feed was sent: its frames bear addresses that are
reserved for examples.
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
"""The size of the headers before each segment in a file that we write."""

_network_headers: Final[dict[int, bytes]] = {}  # by the segment's size, which is under 1,500


def wrap(segment: bytes) -> bytes:
    """Returns a segment as a pcap record, which follows `FILE_HEADER` or another record.

    Args:
        segment: A whole encoded IEX-TP segment. Its send time becomes the record's time.
    """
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
    """Reads the IEX-TP segments of a capture. Other traffic is skipped.

    Args:
        path: A pcap file of Ethernet frames, gzipped or not. pcapng is not read.

    Yields:
        Each `Segment` in the order of the file. `messages.decode` decodes its `messages`.

    Raises:
        InputError: The file cannot be read, is not such a pcap file, or ends inside a record.
    """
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
