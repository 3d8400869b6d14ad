"""Reads the journal's batches as stored format 1 has them, with their messages in MessagePack.

An old segment is never rewritten: its messages become records as they are read.
"""

from typing import Final

import msgspec
from msgspec import Struct, field

from slackwater.messages import Message, SettingValue
from slackwater.records.writer import encode
from slackwater.sequencer.state import Batch, SessionCursor


class _Batch(Struct, gc=False):
    number: int
    time_ns: int
    messages: list[Message]
    cursors: list[SessionCursor] = field(default=[], name="marks")
    left_out: list[int] = []
    checkpoint: bool = False
    released: int = 0
    events_digest: int = 0
    configured: dict[str, SettingValue] | None = None
    state_hashes: dict[int, bytes] = {}


_decode: Final = msgspec.msgpack.Decoder(_Batch).decode


def decode_batch(payload: bytes) -> Batch:
    """Decodes a journal record of format 1, or raises ValueError."""
    fields = msgspec.structs.asdict(_decode(payload))
    return Batch(**{**fields, "messages": encode(fields["messages"])}, digest_version=1)
