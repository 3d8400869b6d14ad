"""A session's outbound messages since the last commit, for the wire and for the FIX store.

Bodies are written one after another into a single buffer. They are framed and packed together, when
the output or the sent messages are taken.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.strings import BytesWriter
from librt.vecs import append, vec
from mypy_extensions import i64, u8

from slackwater.gateway.fix.codec import (
    OPENING,
    SEPARATOR,
    TRAILER_BYTES,
    FieldWriter,
    TimestampFormatter,
    checksum,
    write_digits,
)
from slackwater.gateway.fix.numbering import Retransmission
from slackwater.gateway.fix.packing import PackedArray
from slackwater.records.names import copy

_BLANK_TRAILER: Final = b"10=000\x01"
_FIELD_BYTES: Final = 4  # of a field with a tag of two digits, less its value
_ZERO: Final = 48

# What is noted of each body.
_END: Final = 0
_SERIAL: Final = 1
_NUMBER: Final = 2
_TIME: Final = 3
_NOTE_WORDS: Final = 4


@final
class FixOutbox:
    """Outbound messages in order. Write a message's fields to `body`, and then call `add`."""

    def __init__(self, ours: bytes, theirs: bytes, timestamps: TimestampFormatter) -> None:
        self.body = FieldWriter()
        self.body.add(49, ours)
        self.body.add(56, theirs)
        self._comp_ids = self.body.take()
        self.has_output = False
        self.has_sent = False
        self._timestamps = timestamps
        self._types: list[bytes] = []
        self._notes = vec[i64]()
        self._output: list[bytes | Retransmission] = []
        self._sent = PackedArray()

    def add(self, msg_type: bytes, serial: i64, number: i64, now_ns: i64) -> None:
        """Ends a message. It is stored if it has a serial, and goes out if it has a MsgSeqNum."""
        self._types.append(msg_type)
        notes = append(self._notes, len(self.body.out))
        self._notes = append(append(append(notes, serial), number), now_ns)
        self.has_sent = self.has_sent or serial != 0
        self.has_output = self.has_output or number != 0

    def add_unstored(self, msg_type: str, number: int, body: str, now_ns: int) -> None:
        """Adds a whole message that only goes out: a session message, or one that is resent."""
        self.body.add_fields(body.encode("latin-1"))
        self.add(msg_type.encode(), 0, number, now_ns)

    def add_retransmission(self, retransmission: Retransmission) -> None:
        """Puts a retransmission after the output so far."""
        self._finish()
        self._output.append(retransmission)
        self.has_output = True

    def take_output(self) -> list[bytes | Retransmission]:
        """Returns what is to go out, as runs of whole messages and retransmissions."""
        self._finish()
        output, self._output, self.has_output = self._output, [], False
        return output

    def take_messages(self) -> bytes:
        """Does as `take_output`, for an outbox that has no retransmission."""
        return b"".join([run for run in self.take_output() if isinstance(run, bytes)])

    def take_sent(self) -> bytes:
        """Returns what is to be stored: the MessagePack of a list of `SentMessage`."""
        self._finish()
        self.has_sent = False
        return self._sent.take()

    def _finish(self) -> None:
        """Frames and packs the bodies that have been written."""
        if not self._types:
            return
        bodies, notes, wire = self.body.out.getvalue(), self._notes, FieldWriter()
        ends, is_ascii = vec[i64](), bodies.isascii()
        start: i64 = 0
        at: i64 = 0
        for msg_type in self._types:
            end, serial, time_ns = notes[at + _END], notes[at + _SERIAL], notes[at + _TIME]
            if serial:
                self._pack(serial, msg_type, time_ns)
                self._sent.latin1_part(bodies, start, end, is_ascii)
            if notes[at + _NUMBER]:
                self._add_header(wire, msg_type, notes[at + _NUMBER], time_ns, end - start)
                if end >= 8:
                    copy(wire.out, bodies, start, end)
                else:
                    wire.out.write(bodies[start:end])
                wire.out.write(_BLANK_TRAILER)
                ends = append(ends, len(wire.out))
            start = end
            at += _NOTE_WORDS
        if len(ends):
            self._output.append(_with_checksums(wire.out, ends))
        self.body.out, self._types, self._notes = BytesWriter(), [], vec[i64]()

    def _pack(self, serial: i64, msg_type: bytes, time_ns: i64) -> None:
        """Packs a `SentMessage` up to its body."""
        sent = self._sent
        sent.next()
        sent.array(4)
        sent.number(serial)
        sent.utf8(msg_type)
        sent.number(time_ns)

    def _add_header(
        self, wire: FieldWriter, msg_type: bytes, number: i64, time_ns: i64, body_bytes: i64
    ) -> None:
        values_bytes = _count_digits(number) + self._timestamps.size + len(msg_type)
        wire.out.write(OPENING)
        write_digits(
            wire.out, values_bytes + 3 * _FIELD_BYTES + len(self._comp_ids) + body_bytes, 1
        )
        wire.out.append(SEPARATOR)
        wire.add(35, msg_type)
        wire.add_number(34, number)
        wire.add_fields(self._comp_ids)
        self._timestamps.add(wire, 52, time_ns)


def _count_digits(number: i64) -> i64:
    count: i64 = 1
    while number >= 10:
        number //= 10
        count += 1
    return count


def _with_checksums(wire: BytesWriter, ends: vec[i64]) -> bytes:
    """Fills in the blank CheckSum of each message, given where each ends."""
    blank = wire.getvalue()
    start: i64 = 0
    for end in ends:
        total = checksum(blank, start, end - TRAILER_BYTES)
        wire[end - 4] = u8(_ZERO + total // 100)
        wire[end - 3] = u8(_ZERO + total // 10 % 10)
        wire[end - 2] = u8(_ZERO + total % 10)
        start = end
    return wire.getvalue()
