"""Turns untrusted fields into messages. Not part of the public library.

Every request gets an answer: an order, cancel or replace with a bad field becomes a
`GatewayReject`, which takes its place in the stream. Any other bad message is an InputError.
"""

import re
from collections.abc import Mapping
from typing import Any, Final, get_args

import msgspec

from slackwater.errors import InputError
from slackwater.messages import MAX_NAME_LENGTH, GatewayReject, Message, RequestType
from slackwater.settings import plain_words
from slackwater.times import MAX_TIME_NS

MESSAGE_TYPES: Final[dict[str, type[Message]]] = {
    kind.__struct_config__.tag: kind for kind in get_args(Message)
}
_REQUEST_TYPES: Final = get_args(RequestType)
_FIELD: Final = re.compile(r"at `\$\.(\w+)")
_decode_message: Final = msgspec.msgpack.Decoder(Message).decode


class Unreadable(msgspec.Struct):
    """The stand-in for a bad market data or administrative message from a client."""

    text: str


def is_symbol(text: str) -> bool:
    """Whether the text is printable ASCII, with no space at either end."""
    return text.isascii() and text.isprintable() and text == text.strip() != ""


def from_fields(fields: Mapping[str, Any]) -> Message:
    """Builds the message that these fields describe. They are already in wire units."""
    name = fields.get("type")
    kind = MESSAGE_TYPES.get(name) if isinstance(name, str) else None
    if kind is None:
        raise InputError("no `type`" if name is None else f"unknown type {str(name)[:40]!r}")
    try:
        message: Message = msgspec.convert(fields, kind)
    except msgspec.ValidationError as error:
        return gateway_reject(fields, _reason(str(error)), plain_words(error))
    return message


def gateway_reject(fields: Mapping[str, Any], reason: str, text: str) -> GatewayReject:
    """Builds the `GatewayReject` that takes a bad request's place in the stream.

    Raises:
        InputError: The message is not an order, a cancel or a replace.
    """
    if fields["type"] not in _REQUEST_TYPES:
        raise InputError(f"bad `{fields['type']}` message: {text}")
    time = fields.get("time")
    return GatewayReject(
        request=fields["type"],
        symbol=_name(fields.get("symbol")),
        id=_name(fields.get("id")),
        reason=reason,
        text=_encodable(text[:300]),
        user=_name(fields.get("user")),
        time=time if type(time) is int and 0 <= time < MAX_TIME_NS else 0,
    )


def checked(message: Message) -> Message:
    """Checks a message built by hand, and returns it as the far side of a wire would decode it."""
    try:
        copy: Message = _decode_message(msgspec.msgpack.encode(message))
    except (msgspec.ValidationError, OverflowError, TypeError, UnicodeError):
        fields = msgspec.structs.asdict(message)
        fields["type"] = message.__struct_config__.tag
        if any(isinstance(text, str) and text != _encodable(text) for text in fields.values()):
            return gateway_reject(fields, "bad_field", "a field is not valid Unicode")
        return from_fields(fields)
    return copy


def _reason(complaint: str) -> str:
    if complaint.startswith("Object contains unknown field"):
        return "unknown_field"
    if complaint.startswith("Object missing required field"):
        return "missing_field"
    field = _FIELD.findall(complaint)
    return field_reason(field[-1] if field else "")


def field_reason(field: str) -> str:
    """The reason code for a bad value in this field."""
    return f"bad_{field}" if field in ("qty", "price", "id", "symbol") else "bad_field"


def _name(value: object) -> str:
    return _encodable(str(value)[:MAX_NAME_LENGTH]) if isinstance(value, str | int) else ""


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()
