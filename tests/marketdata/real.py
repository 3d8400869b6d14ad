"""IEX's own sample captures in ../shared/data, as segments and decoded messages."""

import gzip
import struct
from functools import cache

from slackwater.marketdata.iex.messages import decode
from slackwater.marketdata.iex.pcap import read_segments
from slackwater.marketdata.iex.transport import decode_segment
from tests.support import shared

TOPS_2017 = "iex_tops16_20170710.pcap.gz"
TOPS_2018 = "iex_tops16_20180127.pcap.gz"
DEEP_PLUS_2024 = "iex_deepplus_20241001_packets.pcap"
_ENHANCED_PACKET = 6
_NETWORK_HEADERS_BYTES = 42


def _pcapng_segments(data):
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from("<II", data, at)
        if kind == _ENHANCED_PACKET:
            (captured,) = struct.unpack_from("<I", data, at + 20)
            yield decode_segment(data[at + 28 + _NETWORK_HEADERS_BYTES : at + 28 + captured])
        at += size


@cache
def segments(name):
    path = shared(f"data/{name}")
    if name == TOPS_2018:
        return list(_pcapng_segments(gzip.decompress(path.read_bytes())))
    return list(read_segments(path))


@cache
def messages(name):
    return [decode(content) for segment in segments(name) for content in segment.messages]
