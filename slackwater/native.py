"""The native protocol's frames, with no I/O. docs/native.md is its manual.

A frame is a big-endian u32 length and that many bytes of one MessagePack map. Messages are numbered
from 1 for each session. Reports are numbered from 1 for each user, and operators see all events in
one numbering. Version 2 carries messages and events as binary records, and version 1 as maps.
"""

from typing import Annotated, Final, Literal

import msgspec
from msgspec import Meta, Raw, Struct

from slackwater.decoding import Unreadable
from slackwater.errors import MalformedFrame as MalformedFrame
from slackwater.events import Event
from slackwater.framing import FrameBuffer as FrameBuffer
from slackwater.framing import encode_frame as encode_frame
from slackwater.messages import Id, Message, Name
from slackwater.records.checks import flat_fields, salvaged
from slackwater.records.decoder import decode_events
from slackwater.records.reader import count_records
from slackwater.records.writer import RecordWriter, encode
from slackwater.releases.tolerance import decode_tolerantly
from slackwater.settings import plain_words

VERSION: Final = 2  # the newest; `slackwater.releases.protocols` has each version's vocabulary
MAX_FRAME_BYTES: Final = 1 << 20  # to the gateway; its own frames may be larger
MAX_FRAME_MESSAGES: Final = 4096

Role = Literal["member", "feed", "operator"]
Count = Annotated[int, Meta(ge=0, le=2**62)]


class _Frame(Struct, omit_defaults=True):
    pass


class Logon(_Frame, tag="logon", forbid_unknown_fields=True):
    """A client's first frame. A second logon to one session takes it over."""

    user: Id
    token: Annotated[str, Meta(max_length=512)] = ""
    session: Name = ""
    role: Role | None = None  # by default the user's own; with no users configured, member
    next_report: Count = 0  # 0: only what happens from now on
    cancel_on_disconnect: bool = False
    heartbeat_s: Annotated[int, Meta(ge=0, le=3600)] = 0  # 0: none; three silent ones disconnect
    version: int = 1  # the first release's client does not send it


class Welcome(_Frame, tag="welcome"):
    """The answer to a logon. The client sends again every message from `next_message` on."""

    role: Role
    next_message: int
    next_report: int
    clock: Literal["wall", "tape"]
    time: int
    stream: str  # names the exchange's history: numbers mean nothing under another name


class Submit(_Frame, tag="submit", forbid_unknown_fields=True):
    """Messages numbered from `first`. The gateway skips any that it already has."""

    first: Annotated[int, Meta(ge=1, le=2**62)]
    messages: Annotated[list[Message], Meta(max_length=MAX_FRAME_MESSAGES)]


class Reports(_Frame, tag="reports"):
    """Events numbered from `first`. The session's messages up to `acked` are in the journal.

    Their answers have been sent too, but for requests that wait in the speed bump on tape time.
    """

    first: int
    events: list[Event]
    acked: int


class SubmitRecords(_Frame, tag="submit_records", forbid_unknown_fields=True):
    """A `Submit` whose messages are records."""

    first: Annotated[int, Meta(ge=1, le=2**62)]
    records: bytes


class ReportRecords(_Frame, tag="report_records"):
    """What a client of version 2 is sent in place of `Reports`: the events are records."""

    first: int
    records: bytes
    acked: int


class MessageReject(_Frame, tag="problem"):
    """The gateway rejected a market data or administrative message, which `number` names.

    The frame arrives before that message is acknowledged. Orders, cancels and replaces never get
    one: they are answered with events.
    """

    number: int
    reason: str
    text: str


class Command(_Frame, tag="command", forbid_unknown_fields=True):
    """An operator's instruction to the gateway itself, outside the stream."""

    name: Name
    arguments: Annotated[list[Name], Meta(max_length=8)] = []


class Reply(_Frame, tag="reply"):
    """The answer to a command. A refusal's `reason` is empty if the command itself was wrong."""

    ok: bool
    text: str
    reason: str = ""  # `forbidden` or `unavailable`


class Heartbeat(_Frame, tag="heartbeat"):
    """A sign of life, which either side sends when it has sent nothing else for an interval."""


class Logout(_Frame, tag="logout"):
    """Either side's last frame. `retry` says that a new logon may well succeed."""

    reason: Name = "logout"
    text: Annotated[str, Meta(max_length=1000)] = ""
    retry: bool = False


ClientFrame = Logon | SubmitRecords | Command | Heartbeat | Logout
GatewayFrame = Welcome | Reports | ReportRecords | MessageReject | Reply | Heartbeat | Logout


class _AnyFrame(Struct):
    type: str


class _LooseSubmit(_Frame, tag="submit", forbid_unknown_fields=True):
    first: Annotated[int, Meta(ge=1, le=2**62)]
    messages: Annotated[list[Raw], Meta(max_length=MAX_FRAME_MESSAGES)]


_decode_client: Final = msgspec.msgpack.Decoder(ClientFrame | Submit).decode
_decode_gateway: Final = msgspec.msgpack.Decoder(GatewayFrame).decode
_decode_type: Final = msgspec.msgpack.Decoder(_AnyFrame).decode
_decode_loose: Final = msgspec.msgpack.Decoder(_LooseSubmit).decode


def decode_gateway_frame(body: bytes) -> GatewayFrame | None:
    """Decodes a frame for a client. A frame or an event of a type from a later release is None."""
    try:
        try:
            frame: GatewayFrame | None = _decode_gateway(body)
        except msgspec.ValidationError:
            frame = decode_tolerantly(body, GatewayFrame)
    except (ValueError, RecursionError) as error:
        raise MalformedFrame(f"the gateway sent a frame that cannot be read: {error}") from None
    return frame


def events_of(frame: Reports | ReportRecords) -> list[Event]:
    """Returns a frame's events. One of a type from a later release is None."""
    if isinstance(frame, Reports):
        return frame.events
    try:
        if count_records(frame.records) < 0:
            raise ValueError("their sizes do not add up")
        return decode_events(frame.records)
    except (ValueError, IndexError, RecursionError) as error:
        raise MalformedFrame(f"the gateway sent records that cannot be read: {error}") from None


def decode_client_frame(body: bytes) -> ClientFrame:
    """Decodes a frame for the gateway. A `Submit` comes back as a `SubmitRecords`.

    One bad message does not spoil the rest: the ingress answers it.
    """
    try:
        try:
            frame: ClientFrame | Submit = _decode_client(body)
        except msgspec.ValidationError:
            if _decode_type(body).type != "submit":
                raise
            loose = _decode_loose(body)
            return SubmitRecords(loose.first, _salvage(loose.messages))
    except msgspec.ValidationError as error:
        raise MalformedFrame(plain_words(error)) from None
    except ValueError:
        raise MalformedFrame("not valid MessagePack") from None
    except RecursionError:
        raise MalformedFrame("nested too deeply") from None
    if isinstance(frame, Submit):
        return SubmitRecords(frame.first, encode(frame.messages))
    if isinstance(frame, SubmitRecords):
        if (count := count_records(frame.records)) < 0:
            raise MalformedFrame("the records' sizes do not add up")
        if count > MAX_FRAME_MESSAGES:
            raise MalformedFrame(f"a frame holds at most {MAX_FRAME_MESSAGES} records")
    return frame


def _salvage(messages: list[Raw]) -> bytes:
    """Makes a record of each message, or of its stand-in. An unreadable one goes as it came."""
    records = RecordWriter()
    for raw in messages:
        message = salvaged(flat_fields(raw))
        if isinstance(message, Unreadable):
            records.general(0, "", "", bytes(raw))
        else:
            records.append(message)
    return records.take()
