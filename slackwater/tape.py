"""Messages and events as JSON lines, where prices are dollars and times are text."""
# Compiled with mypyc.

from decimal import Decimal
from typing import Any, Final, get_args

import msgspec

from slackwater.decoding import (
    MESSAGE_TYPES,
    field_reason,
    from_fields,
    gateway_reject,
    is_symbol,
)
from slackwater.errors import InputError
from slackwater.events import Event
from slackwater.feed import FeedItem
from slackwater.fields import FEE_FIELDS, NESTED_FIELDS, PRICE_FIELDS, TIME_FIELDS
from slackwater.messages import Message, Request, SetSettings
from slackwater.prices import format_price, parse_price
from slackwater.rejections import SYMBOL_SPELLING
from slackwater.settings import Settings, with_tables_as_text
from slackwater.times import MILLISECOND, TAPE_START_NS, format_time, parse_instant, parse_time

_PRICE: Final = 1
_TIME: Final = 2
_TEXT: Final = 3
_NESTED: Final = 4
_FEE: Final = 5
_PERCENT: Final = 6
_SYMBOLS: Final = 7
_FIELDS: Final[dict[str, int]] = {
    **dict.fromkeys(PRICE_FIELDS, _PRICE),
    **dict.fromkeys(TIME_FIELDS, _TIME),
    **dict.fromkeys(("id", "user", "firm", "aiq_group", "against"), _TEXT),
    **dict.fromkeys(NESTED_FIELDS, _NESTED),
    **dict.fromkeys(FEE_FIELDS, _FEE),
    "max_through": _PERCENT,
    "restricted": _SYMBOLS,
    "symbols": _SYMBOLS,
}
# The requests that a member sends, each of which must name its user.
_OWNED: Final = frozenset(
    [tag for tag, kind in MESSAGE_TYPES.items() if kind in get_args(Request) and tag != "refused"]
)

_decode: Final = msgspec.json.Decoder(float_hook=Decimal).decode
_encode: Final = msgspec.json.Encoder().encode
_encode_lines: Final = msgspec.json.Encoder().encode_lines
_to_fields: Final = msgspec.to_builtins


def parse_message(line: bytes | str, previous_ns: int = 0) -> Message:
    """Parses one line of a tape. The message's `time` is 0 if the line gives none.

    A time of day takes its date from `previous_ns`, the time of the line before. An order, cancel
    or replace with a bad field comes back as a `GatewayReject`.

    Raises:
        InputError: The line is wrong in any other way.
    """
    try:
        fields = _decode(line)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"not JSON: {str(error).removeprefix('JSON is malformed: ')}") from None
    except RecursionError:
        raise InputError("not a message: nested too deeply") from None
    if not isinstance(fields, dict):
        raise InputError("not a message: expected a JSON object")
    return parse_fields(fields, previous_ns)


def parse_fields(given: dict[str, Any], previous_ns: int = 0) -> Message:
    """Does as `parse_message`, for a line that is a dictionary. A null counts as absent."""
    kind = given.get("type")
    if not isinstance(kind, str) or kind not in MESSAGE_TYPES:
        return from_fields(given)
    written_time = given.get("time")
    time_ns = (
        0 if written_time is None else parse_time(str(written_time), previous_ns or TAPE_START_NS)
    )
    if kind == "settings":
        return _parse_settings(given, time_ns)

    today_ns = time_ns or (previous_ns + MILLISECOND if previous_ns else TAPE_START_NS)
    fields: dict[str, Any] = {"time": time_ns}
    for key, value in given.items():
        if value is None or key == "time":
            continue
        try:
            fields[key] = _parse_value(_FIELDS.get(key, 0), value, today_ns)
        except InputError as error:
            return gateway_reject(
                {**given, "time": time_ns}, field_reason(key), f"`{key}`: {error}"
            )
    if kind in _OWNED and not fields.get("user"):
        return gateway_reject(fields, "missing_field", "missing key `user`")
    symbol = fields.get("symbol")
    if (
        kind not in _OWNED
        and kind != "refused"
        and isinstance(symbol, str)
        and not is_symbol(symbol)
    ):
        raise InputError(f"{symbol[:40]!r}: {SYMBOL_SPELLING}")
    if kind == "quote":
        for side in ("bid", "ask"):
            if fields.get(side) and side + "_size" not in fields:
                raise InputError(f"bad `quote` message: `{side}` needs `{side}_size`")
    return from_fields(fields)


def _parse_value(unit: int, value: object, today_ns: int) -> object:
    if unit == _PRICE:
        return parse_price(str(value))
    if unit == _TIME:  # its field's type has the range, as it has for the native protocol
        return parse_instant(str(value), today_ns)
    if unit == _PERCENT:
        return _parse_percent(value)
    if isinstance(value, str):
        return [name.strip() for name in value.split(",") if name] if unit == _SYMBOLS else value
    if unit == _TEXT and type(value) is int:
        return str(value)
    if isinstance(value, Decimal) and value.adjusted() < 19 and value == value.to_integral_value():
        return int(value)
    return value


def _parse_percent(value: object) -> float:
    try:
        return float(str(value))
    except ValueError:
        raise InputError(f"{str(value)[:40]!r} is not a percentage") from None


def _parse_settings(given: dict[str, Any], time_ns: int) -> SetSettings:
    values: dict[str, Any] = {}
    for key, value in given.items():
        if value is not None and key not in ("type", "time"):
            value = _parse_value(0, value, 0)
            values[key] = float(value) if isinstance(value, Decimal) else value
    Settings().changed(values)
    return SetSettings(with_tables_as_text(values), time_ns)


def as_fields(record: Message | Event | FeedItem) -> dict[str, Any]:
    """Returns a message, event or feed item as the dictionary that its JSON line holds."""
    fields: dict[str, Any] = _to_fields(record)
    if isinstance(record, SetSettings):
        fields.update(fields.pop("values"))
    return _to_tape_units(fields)


def _to_tape_units(fields: dict[str, Any]) -> dict[str, Any]:
    for key, value in fields.items():
        unit = _FIELDS.get(key, 0)
        if value is None:
            continue
        if unit == _PRICE:
            fields[key] = format_price(value)
        elif unit == _TIME:
            fields[key] = format_time(value)
        elif unit == _FEE:
            fields[key] = f"{Decimal(value):f}"
        elif unit == _NESTED:
            for inner in value if isinstance(value, (list, tuple)) else [value]:
                _to_tape_units(inner)
    return fields


def format_message(message: Message) -> bytes:
    """Returns a message as one line of a tape, without the newline."""
    fields = as_fields(message)
    fields.pop("seq", None)
    for side in ("bid", "ask"):
        if side in fields:
            fields.setdefault(side + "_size", 0)
    return _encode(fields)


def format_events(events: list[Event]) -> bytes:
    """Returns one JSON line for each event, newlines included."""
    return _encode_lines([as_fields(event) for event in events])
