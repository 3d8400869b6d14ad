"""The frames of the native protocol and the native feed: a big-endian u32 length, and a body."""
# Compiled with mypyc.

from typing import Final

import msgspec
from librt.strings import read_u32_be
from mypy_extensions import i64

from slackwater.errors import MalformedFrame

_LENGTH_BYTES: Final = 4
_encode: Final = msgspec.msgpack.Encoder().encode


def encode_frame(frame: object) -> bytes:
    """Returns a frame's bytes, with its length in front."""
    body = _encode(frame)
    return len(body).to_bytes(_LENGTH_BYTES, "big") + body


class FrameBuffer:
    """Cuts a byte stream into frame bodies, however it arrives."""

    def __init__(self, max_bytes: int = 2**32) -> None:
        self.max_bytes = max_bytes
        self.held_bytes: i64 = 0  # received, and in no frame returned so far
        self._data = b""
        self._at: i64 = 0
        self._later = bytearray()  # joined to `_data` only once it completes something

    def feed(self, data: bytes) -> None:
        """Adds bytes that were received."""
        if self.held_bytes:
            self._later += data
        else:
            self._data, self._at = data, 0
        self.held_bytes += len(data)

    def next_body(self) -> bytes | None:
        """Returns the next whole frame, or None. One too long is refused as its length arrives."""
        if not self._has(_LENGTH_BYTES):
            return None
        size = i64(read_u32_be(self._data, self._at))
        if size > self.max_bytes:
            raise MalformedFrame(f"a frame of {size} bytes is over the limit of {self.max_bytes}")
        if not self._has(_LENGTH_BYTES + size):
            return None
        start = self._at + _LENGTH_BYTES
        self._at = start + size
        self.held_bytes -= _LENGTH_BYTES + size
        return self._data[start : self._at]

    def _has(self, size: i64) -> bool:
        """Whether so many bytes have come. If so, they are now in `_data`."""
        if self.held_bytes < size:
            if self._at:
                self._data, self._at = self._data[self._at :], 0
            return False
        if self._at + size > len(self._data):
            self._data, self._at = self._data[self._at :] + bytes(self._later), 0
            self._later.clear()
        return True
