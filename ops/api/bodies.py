"""Reads what a request says: tape lines, one JSON object, or a query. No I/O.

Each is read whole before any of it is acted on, so a malformed one changes nothing.
"""

import json
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any, Final, NamedTuple, TypeVar

import msgspec

from slackwater.decoding import MESSAGE_TYPES
from slackwater.errors import InputError, plain_words
from slackwater.gateway.ingress import may_send, releases_requests
from slackwater.messages import (
    Cancel,
    Flush,
    GatewayReject,
    Message,
    Order,
    Quote,
    Replace,
    Request,
    Scenario,
    SetSettings,
    SetSymbol,
    SetUser,
)
from slackwater.ops.api.errors import ApiError
from slackwater.rejections import SYMBOL_SPELLING
from slackwater.settings import Settings
from slackwater.tape import parse_fields
from slackwater.times import (
    MAX_TIME_NS,
    MILLISECOND,
    NEVER,
    TAPE_START_NS,
    day_of,
    format_time,
    parse_time,
)

T = TypeVar("T")

_OWNED: Final = ("order", "cancel", "replace", "cancel_all")
_OPENING: Final = (SetSettings, SetSymbol, SetUser, Scenario)
# The complaints about a request that is well formed, which the exchange answers with an event.
_OUT_OF_RANGE: Final = re.compile(r"^expected `\w+` (of length )?[<>]|finer than a millionth")
_SPACE: Final = re.compile(r"[ \t\r\n]*")
_find_end: Final = json.JSONDecoder().raw_decode
_decode: Final = msgspec.json.Decoder(float_hook=Decimal).decode


class Line(NamedTuple):
    """A message, the line of the body on which it begins, and its time on a tape."""

    number: int
    message: Message
    time_ns: int


def json_objects(body: bytes) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yields each JSON object with its line's number.

    An object may span lines, or share one, since `curl -d @FILE` takes the newlines out.
    """
    try:
        text = body.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise ApiError(
            400, "bad_json", "not UTF-8", body.count(b"\n", 0, error.start) + 1
        ) from None
    line, start, end = 1, 0, 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        line, start = line + text.count("\n", start, space.end()), space.end()
        try:
            end = _find_end(text, start)[1]
            value = _decode(text[start:end])
        except (ValueError, ArithmeticError, RecursionError) as error:
            why = getattr(error, "msg", "") or str(error).removeprefix("JSON is malformed: ")
            raise ApiError(400, "bad_json", f"not JSON: {why[:100]}", line) from None
        if not isinstance(value, dict):
            raise ApiError(400, "bad_json", "expected a JSON object, with no array around it", line)
        yield line, value


def read_object(body: bytes, kind: type[T]) -> T:
    """Reads a body that is one JSON object. An empty body counts as an empty object."""
    (line, fields), *others = list(json_objects(body)) or [(1, {})]
    if others:
        raise ApiError(400, "bad_json", "expected only one JSON object", others[0][0])
    plain = {
        key: float(value) if type(value) is Decimal else value for key, value in fields.items()
    }
    return _convert(plain, kind, line)


def read_texts(texts: Mapping[str, str], kind: type[T]) -> T:
    """Reads the parameters of a query or a path."""
    seen: dict[str, str] = {}
    for key, text in texts.items():  # in a query, a key may repeat
        if key in seen:
            raise ApiError(400, "bad_field", "it is given twice", field=key[:64])
        seen[key] = text
    return _convert(seen, kind, None)


def _convert(fields: dict[str, Any], kind: type[T], line: int | None) -> T:
    try:
        return msgspec.convert(fields, kind, strict=line is not None)
    except (msgspec.ValidationError, UnicodeError) as error:
        text = plain_words(error)
        names = re.findall(r"(?:key|at) `([^`\[]+)", text)
        raise ApiError(400, _reason_of(text), text, line, names[-1] if names else None) from None


def _reason_of(text: str) -> str:
    if "unknown key" in text:
        return "unknown_field"
    return "missing_field" if "missing key" in text else "bad_field"


class TapeReader:
    """Turns a body's objects into messages that a sender may send, timed as a tape's are.

    Args:
        user: Who sends them.
        role: What the ingress takes the sender for.
        is_named: Whether a request with no `user` is the sender's.
        now_ns: The exchange's clock, which is 0 if that has not started.
    """

    def __init__(self, user: str, role: str, is_named: bool, now_ns: int) -> None:
        self.lines: list[Line] = []
        self._user, self._role, self._is_named = user, role, is_named
        self._now_ns = self._previous_ns = now_ns
        self._is_opening = True  # every line so far is an untimed one that sets things up
        self._is_timed = self._is_trading = False

    def add(self, number: int, fields: dict[str, Any]) -> None:
        """Reads the next object into `lines`. Raises ApiError if it is malformed or forbidden."""
        if self._is_named and fields.get("type") in _OWNED and fields.get("user") is None:
            fields = {**fields, "user": self._user}
        message = self._parse(number, fields)
        self._check_role(number, message)
        if isinstance(message, SetSettings) and self._is_trading and len(message.values) > 1:
            why = "`settings` must come before any quote or order"
            raise ApiError(400, "bad_field", why, number, "type")
        self._is_trading |= isinstance(message, Quote | Request)
        self._follow_time(number, message)
        self.lines.append(Line(number, message, self._previous_ns))

    def _parse(self, number: int, fields: dict[str, Any]) -> Message:
        try:
            if (time := fields.get("time")) is not None:
                time_ns = parse_time(str(time), self._previous_ns or TAPE_START_NS)
                if time_ns >= MAX_TIME_NS:
                    raise InputError("it is after the year 2099")
        except InputError as error:
            raise ApiError(400, "bad_field", str(error), number, "time") from None
        try:
            message = parse_fields(fields, self._previous_ns)
            is_stand_in = isinstance(message, GatewayReject) and fields["type"] != "refused"
            if isinstance(message, GatewayReject) and is_stand_in:
                if not _OUT_OF_RANGE.search(message.text):
                    raise InputError(f"bad `{message.request}` message: {message.text}")
                if not message.user:
                    raise InputError(f"bad `{message.request}` message: missing key `user`")
        except InputError as error:
            text = str(error)
            raise ApiError(400, _reason_of(text), text, number, _field_in(text, fields)) from None
        return message

    def _check_role(self, number: int, message: Message) -> None:
        if self._role == "operator":
            return
        if self._role == "member" and isinstance(message, Order | Cancel | Replace | GatewayReject):
            if message.user not in ("", self._user):
                raise ApiError(403, "forbidden", "a member may act only as itself", number, "user")
        elif not may_send(message, self._user, self._role):
            why = f"a {self._role} cannot send this `{message.__struct_config__.tag}` message"
            raise ApiError(403, "forbidden", why, number, "type")

    def _follow_time(self, number: int, message: Message) -> None:
        previous_ns = self._previous_ns
        if not message.time:
            self._is_opening &= isinstance(message, _OPENING)
            step_ns = 0 if isinstance(message, Flush) else MILLISECOND
            self._previous_ns = previous_ns + step_ns if previous_ns else TAPE_START_NS
            return
        if self._is_opening:
            self._time_opening(message.time)
        elif self._is_timed and message.time < previous_ns:
            why = f"time goes back, from {format_time(previous_ns)} to {format_time(message.time)}"
            raise ApiError(400, "bad_field", why, number, "time")
        self._previous_ns, self._is_opening, self._is_timed = message.time, False, True

    def _time_opening(self, first_ns: int) -> None:
        """Keeps the opening lines from holding back the first timed one, as in a file."""
        time_ns = self._now_ns + MILLISECOND if self._now_ns else TAPE_START_NS
        is_other_day = not self._now_ns and day_of(first_ns) != day_of(time_ns)
        for index, line in enumerate(self.lines):
            if is_other_day or first_ns < time_ns + index * MILLISECOND:
                line.message.time = first_ns


def in_turns(lines: list[Line], on_wall_clock: bool) -> list[list[Line]]:
    """Divides lines into turns, each of which must be answered before the next is sent.

    A turn ends with settings, since nothing may follow those that are refused. On the wall clock
    a turn's lines all come at one instant, so any other line would overtake the requests in the
    speed bump. It begins a new turn, unless its `time` is within a millisecond of the last request.
    """
    turns: list[list[Line]] = []
    is_over, request_ns = True, NEVER
    for line in lines:
        waits = isinstance(line.message, Request)
        if is_over or (on_wall_clock and not waits and line.time_ns - MILLISECOND >= request_ns):
            turns.append([])
            request_ns = NEVER
        turns[-1].append(line)
        is_over = isinstance(line.message, SetSettings)
        if waits or releases_requests(line.message):
            request_ns = line.time_ns
    return turns


def _field_in(text: str, fields: dict[str, Any]) -> str | None:
    """Returns the field that a complaint about a line is about, if it is about one."""
    name = fields.get("type")
    if not isinstance(name, str) or name not in MESSAGE_TYPES:
        return "type"
    if text.endswith(SYMBOL_SPELLING):
        return "symbols" if "`symbols`" in text else "symbol"
    known = {*fields, *(Settings if name == "settings" else MESSAGE_TYPES[name]).__struct_fields__}
    quoted = re.findall(r"`([^`]+)`", text.removeprefix(f"bad `{name}` message"))
    named = [field for each in quoted if (field := each.partition("[")[0]) in known]
    return named[-1] if named else None
