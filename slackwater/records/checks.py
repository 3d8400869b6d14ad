"""Checks records from outside. A bad one is answered exactly as its MessagePack or JSON would be.

`is_ordinary` passes nearly every valid record by comparing words. Any other goes through
`untrusted_message`, which makes its struct and finds what is wrong with it.
"""
# Compiled with mypyc.

from typing import Any, Final

from msgspec import Raw, defstruct, msgpack
from msgspec.structs import fields
from mypy_extensions import i64

from slackwater import messages
from slackwater.decoding import Unreadable, from_fields
from slackwater.errors import InputError
from slackwater.messages import SettingValue
from slackwater.records import layouts
from slackwater.records.decoder import message_of
from slackwater.records.layouts import CANCEL, GENERAL, ORDER, QUOTE, REPLACE, SALE, UNCHANGED_QTY
from slackwater.records.names import NameIndex, is_ascii
from slackwater.records.reader import RecordReader, count_records
from slackwater.times import MAX_TIME_NS

_MAX_QTY: Final[i64] = messages.MAX_QTY
_MAX_PRICE: Final[i64] = messages.MAX_PRICE
_MAX_QUOTE_SIZE: Final[i64] = messages.MAX_QUOTE_SIZE
_MAX_SYMBOL: Final[i64] = messages.MAX_SYMBOL_LENGTH
_MAX_NAME: Final[i64] = messages.MAX_NAME_LENGTH
_MAX_VENUE: Final[i64] = messages.MAX_VENUE_LENGTH
_MAX_TIME_NS: Final[i64] = MAX_TIME_NS
_SIDES: Final[i64] = len(layouts.SIDES)
_TIFS: Final[i64] = len(layouts.TIFS)
_MAX_TAIL_BYTES: Final = 512
_MAX_KNOWN_TAILS: Final = 4096  # when full, they are all forgotten

_decode_fields: Final[Any] = msgpack.Decoder(dict[str, Raw]).decode
_decode_value: Final[Any] = msgpack.Decoder(str | int | float | bool | None).decode
_decode_list: Final[Any] = msgpack.Decoder(
    list[str | int | float | bool | None] | str | int | float | bool | None
).decode
_decode_nested: Final[dict[str, Any]] = {
    "values": msgpack.Decoder(dict[str, SettingValue]).decode,
    "restricted": msgpack.Decoder(list[str] | None).decode,
    "symbols": _decode_list,
    "parts": _decode_list,
}


class _Tails:
    """The tails that a type of record may have. Few differ, so the valid ones are remembered."""

    def __init__(self, layout: layouts.Layout) -> None:
        extras = [
            (field.name, field.type, field.default)
            for field in fields(layout.struct)
            if field.name in layout.tail_fields
        ]
        self._decode = msgpack.Decoder(defstruct("Tail", extras, forbid_unknown_fields=True)).decode
        self._known: NameIndex[bool] = NameIndex()

    def is_valid(self, record: RecordReader) -> bool:
        if record.end - record.tail_at > _MAX_TAIL_BYTES:
            return False
        if self._known.get(record.data, record.tail_at, record.end) is None:
            try:
                self._decode(record.tail)
            except (ValueError, RecursionError):
                return False
            if len(self._known.values) >= _MAX_KNOWN_TAILS:
                self._known.clear()
            self._known.put(record.data, record.tail_at, record.end, True)
        return True


_ORDER_TAILS: Final = _Tails(layouts.LAYOUTS[ORDER])
_REPLACE_TAILS: Final = _Tails(layouts.LAYOUTS[REPLACE])


def is_ordinary(record: RecordReader) -> bool:
    """Whether a record is a request, a quote or a sale, with valid values and ASCII names."""
    type = record.type
    if not 0 <= record.time < _MAX_TIME_NS:
        return False
    if not ORDER <= type <= QUOTE:
        return type == SALE and _is_ordinary_sale(record)
    if not _has_ordinary_names(record):
        return False
    if type == CANCEL:
        return not record.has_tail
    if type == QUOTE:
        return (
            max(record.bid, record.ask) <= _MAX_PRICE
            and max(record.bid_size, record.ask_size) <= _MAX_QUOTE_SIZE
            and record.user_at == record.id_at
            and record.tail_at - record.id_at <= _MAX_VENUE
            and not record.has_tail
        )
    if record.price > _MAX_PRICE:
        return False
    if type == REPLACE:
        if _MAX_QTY < record.qty < UNCHANGED_QTY:
            return False
        return not record.has_tail or _REPLACE_TAILS.is_valid(record)
    if not (1 <= record.qty <= _MAX_QTY and record.side < _SIDES and record.tif < _TIFS):
        return False
    return not record.has_tail or _ORDER_TAILS.is_valid(record)


def _is_ordinary_sale(record: RecordReader) -> bool:
    return (
        1 <= record.price <= _MAX_PRICE
        and record.qty <= _MAX_QUOTE_SIZE
        and 1 <= record.user_at - record.symbol_at <= _MAX_SYMBOL
        and record.user_at == record.id_at == record.end
        and is_ascii(record.data, record.symbol_at, record.end)
    )


def _has_ordinary_names(record: RecordReader) -> bool:
    symbol_at, user_at, id_at, end = record.symbol_at, record.user_at, record.id_at, record.tail_at
    return (
        1 <= user_at - symbol_at <= _MAX_SYMBOL
        and id_at - user_at <= _MAX_NAME
        and 1 <= end - id_at <= _MAX_NAME
        and is_ascii(record.data, symbol_at, end)
    )


def untrusted_message(record: RecordReader) -> Any:
    """Returns a record's message, or if it is bad a `GatewayReject` or an `Unreadable`."""
    if record.type not in layouts.MESSAGE_LAYOUTS:
        return Unreadable(f"unknown record type {record.type}")
    try:
        given = flat_fields(record.tail) if record.has_tail else {}
        if record.type != GENERAL:
            given.update(layouts.fields_of(record.whole))
        elif record.time:
            given["time"] = record.time
    except (ValueError, RecursionError) as error:
        return Unreadable(f"a record cannot be read: {str(error)[:80]}")
    return salvaged(given)


def check_stored(data: bytes) -> None:
    """Raises ValueError unless these are messages that this release can apply."""
    if count_records(data) < 0:
        raise ValueError("its records' sizes do not add up")
    record = RecordReader(data)
    while record.next():
        if record.type == GENERAL:
            message_of(record)
        elif not is_ordinary(record):
            message = untrusted_message(record)
            if isinstance(message, (Unreadable, messages.GatewayReject)):
                raise ValueError(message.text)


def flat_fields(content: bytes | Raw) -> dict[str, Any]:
    """Decodes a message's MessagePack, or raises ValueError.

    A message is a flat map, apart from the `values` of settings and a few lists, so
    deeper nesting is never unpacked.
    """
    return {
        key: _decode_nested.get(key, _decode_value)(value)
        for key, value in _decode_fields(content).items()
    }


def salvaged(given: dict[str, Any]) -> Any:
    """Returns the message that these fields describe, or its stand-in if it is bad."""
    try:
        return from_fields(given)
    except InputError as error:
        return Unreadable(str(error))
