"""The door: who may send what, how fast, and the time at which each message arrives.

A message that may not pass still takes its place, so that numbers stay in step: a request as a
`GatewayReject`, which its shard answers, and anything else as a `Clock`.
"""
# Compiled with mypyc.

from typing import Any, Final

from slackwater.messages import (
    Cancel,
    CancelAll,
    Clock,
    Flush,
    GatewayReject,
    Order,
    Quote,
    Replace,
    Sale,
    SetSymbol,
    Status,
)
from slackwater.native import Unreadable
from slackwater.sequencer.core import LeftOut
from slackwater.times import MAX_TIME_NS, MILLISECOND, SECOND, TAPE_START_NS

_REQUESTS: Final = frozenset((Order, Cancel, Replace, GatewayReject))
_FEED_MAY_SEND: Final = frozenset((Quote, Sale, Status, SetSymbol, Clock, Flush))
_MEMBER_MAY_SEND: Final = frozenset((CancelAll, Flush))  # and its own requests
_OUR_REASONS: Final = frozenset(
    ("bad_field", "bad_id", "bad_price", "bad_qty", "bad_symbol", "missing_field", "unknown_field")
)
_TOO_FAR: Final = "`time` is after the year 2099"
_MAX_BUCKETS: Final = 100_000  # when full, every user starts afresh


class Arrival:
    """What the door made of one frame's messages."""

    def __init__(self) -> None:
        self.has_request = False
        self.has_other = False
        self.needs_flush = False  # on tape time, it ended with a request that gave no time
        self.problems: list[LeftOut] = []


class _Bucket:
    def __init__(self, credit: int, filled_ns: int) -> None:
        self.credit = credit  # in billionths of a message
        self.filled_ns = filled_ns


class Ingress:
    """On the wall clock it stamps every message; on tape time only those that give no time."""

    def __init__(self, on_wall: bool, messages_per_second: int) -> None:
        self.on_wall = on_wall
        self.time_ns = 0
        self._rate = messages_per_second
        self._buckets: dict[str, _Bucket] = {}

    def admit(self, messages: list[Any], user: str, role: str, now_ns: int) -> Arrival:
        """Checks and stamps messages in place."""
        arrival = Arrival()
        allowed = self._allowance(user, len(messages), now_ns)
        if self.on_wall:
            self.time_ns = now_ns
        stamp: object = self.time_ns  # boxed once
        for index in range(len(messages)):
            message = messages[index]
            is_request = type(message) in _REQUESTS
            if is_request:
                arrival.has_request = True
                message = self._check_request(message, user, role, index < allowed)
            else:
                message = self._check_other(message, user, role, index, allowed, arrival)
                is_request = type(message) is CancelAll
                arrival.has_request |= is_request
                arrival.has_other |= not is_request
            if self.on_wall:
                message.time = stamp
            else:
                arrival.needs_flush = is_request and not message.time
                self._stamp_tape_time(message)
            messages[index] = message
        return arrival

    def stamp(self, message: Any, now_ns: int) -> None:
        """For the gateway's own messages, which nothing limits."""
        if self.on_wall:
            message.time = self.time_ns = now_ns
        else:
            self._stamp_tape_time(message)

    def _check_request(self, request: Any, user: str, role: str, within_rate: bool) -> Any:
        named: str = request.user
        if role == "operator":
            if not named and type(request) is not GatewayReject:
                request.user = user
        elif role == "feed":
            return _refuse(request, user, "forbidden", "a feed cannot trade")
        elif named and named != user:
            return _refuse(request, user, "forbidden", "a member may act only as itself")
        else:
            request.user = user
            if type(request) is GatewayReject and request.reason not in _OUR_REASONS:
                request.reason = "bad_field"
        if not self.on_wall and request.time >= MAX_TIME_NS:
            return _refuse(request, request.user, "bad_field", _TOO_FAR)
        if within_rate:
            return request
        return _refuse(request, request.user, "rate_limit", self._too_fast())

    def _check_other(
        self, message: Any, user: str, role: str, index: int, allowed: int, arrival: Arrival
    ) -> Any:
        kind = type(message)
        if kind is Unreadable:
            problem = LeftOut(index, "bad_message", message.text)
        elif role != "operator" and not _may_send(message, user, role):
            name = message.__struct_config__.tag
            problem = LeftOut(index, "forbidden", f"a {role} cannot send this `{name}` message")
        elif not self.on_wall and message.time >= MAX_TIME_NS:
            problem = LeftOut(index, "bad_message", _TOO_FAR)
        elif index >= allowed:
            problem = LeftOut(index, "rate_limit", self._too_fast())
        else:
            if kind is CancelAll and not message.user:
                message.user = user
            # On the wall clock nothing may cut the speed bump short.
            return Clock() if kind is Flush and self.on_wall else message
        arrival.problems.append(problem)
        return Clock(self.time_ns)

    def _stamp_tape_time(self, message: Any) -> None:
        given_ns: int = message.time
        if given_ns:
            self.time_ns = max(self.time_ns, given_ns)
        elif not self.time_ns:
            self.time_ns = TAPE_START_NS
        elif type(message) is not Flush:
            self.time_ns += MILLISECOND
        if given_ns != self.time_ns:
            message.time = self.time_ns

    def _allowance(self, user: str, wanted: int, now_ns: int) -> int:
        bucket = self._buckets.get(user)
        if bucket is None:
            if len(self._buckets) >= _MAX_BUCKETS:
                self._buckets.clear()
            bucket = self._buckets[user] = _Bucket(self._rate * SECOND, now_ns)
        earned = (now_ns - bucket.filled_ns) * self._rate
        bucket.credit, bucket.filled_ns = min(self._rate * SECOND, bucket.credit + earned), now_ns
        allowed = min(wanted, bucket.credit // SECOND)
        bucket.credit -= allowed * SECOND
        return allowed

    def _too_fast(self) -> str:
        return f"over the limit of {self._rate} messages a second"


def _may_send(message: Any, user: str, role: str) -> bool:
    if type(message) is CancelAll and message.user not in ("", user):
        return False
    return type(message) in (_FEED_MAY_SEND if role == "feed" else _MEMBER_MAY_SEND)


def _refuse(request: Any, user: str, reason: str, text: str) -> GatewayReject:
    kind = request.request if type(request) is GatewayReject else request.__struct_config__.tag
    time_ns = request.time if request.time < MAX_TIME_NS else 0
    return GatewayReject(kind, request.symbol, request.id, reason, text, user, time_ns)
