"""The speed bump, 11.510: the requests that wait in it, in the order of their release."""
# Compiled with mypyc.

from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i64

from slackwater.records.reader import RecordReader
from slackwater.records.writer import RecordWriter
from slackwater.times import NEVER

_NEVER: Final[i64] = NEVER


@final
class SpeedBump:
    """A queue of requests. Each stays in the buffer that it came in, and is copied as it leaves."""

    def __init__(self) -> None:
        self.next_release_ns = _NEVER
        self._buffers: list[bytes] = []
        self._offsets = vec[i64]()
        self._release_ns = vec[i64]()
        self._first: i64 = 0  # those before it have left
        self._reader = RecordReader(b"")

    @property
    def count(self) -> i64:
        return len(self._offsets) - self._first

    @property
    def last_release_ns(self) -> i64:
        return self._release_ns[-1]

    def hold(self, data: bytes, at: i64, release_ns: i64) -> None:
        """Queues the record at an offset. No request may be due before an earlier one."""
        self._buffers.append(data)
        self._offsets = append(self._offsets, at)
        self._release_ns = append(self._release_ns, release_ns)
        self.next_release_ns = min(self.next_release_ns, release_ns)

    def release(self, before_ns: i64, out: RecordWriter) -> None:
        """Moves the requests due strictly before a time to `out`, each with its release time."""
        first = self._first = self._write(before_ns, out)
        size: i64 = len(self._offsets)
        self.next_release_ns = self._release_ns[first] if first < size else _NEVER
        if first == size:
            self._reader.data = b""
        if 2 * first >= size:
            del self._buffers[:first]
            self._offsets = self._offsets[first:]
            self._release_ns = self._release_ns[first:]
            self._first = 0

    def waiting(self) -> bytes:
        """Returns the requests as they will leave, and keeps them."""
        out = RecordWriter()
        self._write(_NEVER, out)
        return out.take()

    def _write(self, before_ns: i64, out: RecordWriter) -> i64:
        index, record = self._first, self._reader
        size: i64 = len(self._offsets)
        while index < size and self._release_ns[index] < before_ns:
            record.data = self._buffers[index]
            record.seek(self._offsets[index])
            out.copy_at(record, self._release_ns[index])
            index += 1
        return index
