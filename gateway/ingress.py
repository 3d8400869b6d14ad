"""The ingress decides who may send what and how fast, and gives each message its receive time.

A rejected message still takes its place, so that message numbers stay in step. A request is
replaced by a `GatewayReject`, which its shard answers, and anything else by a `Clock`. That place
is in the journal, so a user has only so many rejections for its rate: an acceptor asks for `room`,
and reads no further while there is none.
"""
# Compiled with mypyc.

from contextlib import suppress
from typing import Any, Final, Literal, final

from mypy_extensions import i64

from slackwater.decoding import Unreadable
from slackwater.errors import InputError
from slackwater.messages import (
    Breaker,
    Cancel,
    CancelAll,
    Clock,
    Execution,
    Flush,
    GatewayReject,
    Order,
    Quote,
    Reduce,
    Replace,
    Sale,
    Scenario,
    SetSettings,
    SetSymbol,
    Status,
)
from slackwater.native import MAX_FRAME_MESSAGES
from slackwater.records.checks import is_ordinary, untrusted_message
from slackwater.records.layouts import REPLACE
from slackwater.records.names import is_equal
from slackwater.records.reader import RecordReader, count_records
from slackwater.records.writer import RecordWriter
from slackwater.sequencer.core import LeftOut
from slackwater.settings import spelled_out
from slackwater.times import MAX_TIME_NS, MILLISECOND, SECOND, TAPE_START_NS

# A type in none of these three sets is for operators only.
_REQUESTS: Final = frozenset((Order, Cancel, Replace, GatewayReject))
_FEED_MAY_SEND: Final = frozenset((Quote, Sale, Status, Breaker, SetSymbol, Clock, Flush))
_MEMBER_MAY_SEND: Final = frozenset((CancelAll, Flush))  # and its own requests
_ALSO_WAIT: Final = frozenset((CancelAll, Execution, Reduce))  # in the speed bump, as requests do
DECODING_REASONS: Final = frozenset(
    ("bad_field", "bad_id", "bad_price", "bad_qty", "bad_symbol", "missing_field", "unknown_field")
)
"""The reason codes of `slackwater.decoding`: the only ones that a member's stand-in may carry."""

IngressReason = Literal["bad_field", "forbidden", "rate_limit"]
"""The reason codes with which the ingress itself rejects a request."""

DROP_COPY: Final = "drop copy"
"""The role at the ingress of a user under `[fix.drop_copies]`, whatever role its logon has."""

RATE_RETRY_S: Final = 0.1  # how long a sender with no room waits before it asks again

_FULL_OVERDRAFT: Final = MAX_FRAME_MESSAGES * SECOND
_TOO_FAR: Final = "`time` is after the year 2099"
_MAX_BUCKETS: Final = 100_000  # when full, every user starts afresh


@final
class AdmittedFrame:
    """One frame's messages as they will be journaled, and what it held.

    `rejects` are its rejected messages other than requests.
    """

    def __init__(self) -> None:
        self.records = b""
        self.count: i64 = 0
        self.has_request = False
        self.has_other = False
        self.needs_flush = False  # on tape time, it ended with a request that gave no time
        self.rejects: list[LeftOut] = []


class _Bucket:
    """One user's token bucket, and the rejections that it may still cause by exceeding that.

    The overdraft refills only from credit that the user leaves unused.
    """

    def __init__(self, credit: int, filled_ns: int) -> None:
        self.credit = credit  # in billionths of a message
        self.overdraft = _FULL_OVERDRAFT  # likewise; below 0 if more was read than had room
        self.filled_ns = filled_ns


@final
class Ingress:
    """The role checks, rate limits and receive clock that every message passes.

    On the wall clock it sets the time of every message. On tape time it sets only those that are
    missing or would go back.
    """

    def __init__(self, on_wall_clock: bool, messages_per_second: int) -> None:
        self.on_wall_clock = on_wall_clock
        self.time_ns: i64 = 0
        self._out = RecordWriter()
        self._rate = messages_per_second
        self._buckets: dict[str, _Bucket] = {}

    def admit(self, records: bytes, user: str, role: str, now_ns: int) -> AdmittedFrame:
        """Checks one frame's messages, whose sizes add up, and sets their receive times."""
        frame = AdmittedFrame()
        allowed: i64 = self._allowance(user, count_records(records), now_ns)
        if self.on_wall_clock:
            self.time_ns = now_ns
        is_operator, may_quote = role == "operator", role in ("operator", "feed")
        may_trade, own_name = role in ("operator", "member"), user.encode()
        record = RecordReader(records)
        index: i64 = 0
        while record.next():
            is_request = record.type <= REPLACE  # if it is ordinary
            lacks_user = is_request and record.user_at == record.id_at
            if not (index < allowed and is_ordinary(record)):
                may_pass = False
            elif not is_request:
                may_pass = may_quote
            elif is_operator or lacks_user:
                may_pass = may_trade
            else:
                may_pass = may_trade and is_equal(records, record.user_at, record.id_at, own_name)
            if may_pass:
                self._note(frame, is_request, record.time, False)
                if lacks_user:
                    self._out.copy_as(record, own_name, self.time_ns)
                else:
                    self._out.copy_at(records, record.at, record.end, self.time_ns)
            else:
                self._admit_struct(untrusted_message(record), user, role, index, allowed, frame)
            index += 1
        frame.records, frame.count = self._out.take(), index
        return frame

    def _admit_struct(
        self, message: Any, user: str, role: str, index: int, allowed: int, frame: AdmittedFrame
    ) -> None:
        """Checks a message that is of a rarer type, or may have to be rejected."""
        if type(message) in _REQUESTS:
            message = self._check_request(message, user, role, index < allowed)
        else:
            message = self._check_other(message, user, role, index, allowed, frame)
        is_request = type(message) in _REQUESTS or type(message) in _ALSO_WAIT
        self._note(frame, is_request, message.time, type(message) is Flush)
        if releases_requests(message):
            frame.has_request = True
            frame.needs_flush = not self.on_wall_clock and not message.time
        message.time = self.time_ns
        self._out.append(message)

    def _note(self, frame: AdmittedFrame, is_request: bool, given_ns: i64, is_flush: bool) -> None:
        """Notes the frame's next message, and moves `time_ns` to its receive time."""
        if is_request:
            frame.has_request = True
        else:
            frame.has_other = True
        if not self.on_wall_clock:
            frame.needs_flush = is_request and not given_ns
            self._advance_tape(given_ns, is_flush)

    def room(self, user: str, wanted: int, now_ns: int) -> int:
        """Returns how many of `wanted` messages a user may submit now, accepted or rejected."""
        bucket = self._refill(user, now_ns)
        return max(0, min(wanted, bucket.credit // SECOND + bucket.overdraft // SECOND))

    def charge(self, user: str, now_ns: int) -> bool:
        """Counts a journal record that a user causes with no message. False if it has no room."""
        if not self.room(user, 1, now_ns):
            return False
        self._buckets[user].overdraft -= SECOND
        return True

    def set_receive_time(self, message: Any, now_ns: int) -> None:
        """Sets the time of one of the gateway's own messages, which are not checked or limited."""
        if self.on_wall_clock:
            self.time_ns = now_ns
        else:
            self._advance_tape(message.time, False)
        message.time = self.time_ns

    def _check_request(self, request: Any, user: str, role: str, within_rate: bool) -> Any:
        named: str = request.user
        if role == "operator":
            if not named and type(request) is not GatewayReject:
                request.user = user
        elif role != "member":
            return _gateway_reject(request, user, "forbidden", f"a {role} cannot trade")
        elif named and named != user:
            return _gateway_reject(request, user, "forbidden", "a member may act only as itself")
        else:
            request.user = user
            if type(request) is GatewayReject and request.reason not in DECODING_REASONS:
                request.reason = "bad_field"
        if not self.on_wall_clock and request.time >= MAX_TIME_NS:
            return _gateway_reject(request, request.user, "bad_field", _TOO_FAR)
        if within_rate:
            return request
        return _gateway_reject(request, request.user, "rate_limit", self._too_fast())

    def _check_other(
        self, message: Any, user: str, role: str, index: int, allowed: int, frame: AdmittedFrame
    ) -> Any:
        kind = type(message)
        if kind is Unreadable:
            reject = LeftOut(index, "bad_message", message.text)
        elif role != "operator" and not may_send(message, user, role):
            name = message.__struct_config__.tag
            reject = LeftOut(index, "forbidden", f"a {role} cannot send this `{name}` message")
        elif not self.on_wall_clock and message.time >= MAX_TIME_NS:
            reject = LeftOut(index, "bad_message", _TOO_FAR)
        elif index >= allowed:
            reject = LeftOut(index, "rate_limit", self._too_fast())
        else:
            if kind is CancelAll and not message.user:
                message.user = user
            elif kind is SetSettings:
                with suppress(InputError):  # which the sequencer reports
                    message.values = spelled_out(message.values)
            # On the wall clock nothing may cut the speed bump short.
            return Clock() if kind is Flush and self.on_wall_clock else message
        frame.rejects.append(reject)
        return Clock(self.time_ns)

    def _advance_tape(self, given_ns: i64, is_flush: bool) -> None:
        if given_ns:
            self.time_ns = max(self.time_ns, given_ns)
        elif not self.time_ns:
            self.time_ns = TAPE_START_NS
        elif not is_flush:
            self.time_ns += MILLISECOND

    def _refill(self, user: str, now_ns: int) -> _Bucket:
        bucket = self._buckets.get(user)
        if bucket is None:
            if len(self._buckets) >= _MAX_BUCKETS:
                self._buckets.clear()
            bucket = self._buckets[user] = _Bucket(self._rate * SECOND, now_ns)
        credit = bucket.credit + (now_ns - bucket.filled_ns) * self._rate
        bucket.credit, bucket.filled_ns = min(self._rate * SECOND, credit), now_ns
        bucket.overdraft = min(_FULL_OVERDRAFT, bucket.overdraft + credit - bucket.credit)
        return bucket

    def _allowance(self, user: str, wanted: int, now_ns: int) -> int:
        bucket = self._refill(user, now_ns)
        allowed = min(wanted, bucket.credit // SECOND)
        bucket.credit -= allowed * SECOND
        bucket.overdraft -= (wanted - allowed) * SECOND
        return allowed

    def _too_fast(self) -> str:
        return f"over the limit of {self._rate} messages a second"


def releases_requests(message: object) -> bool:
    """Whether a message is a scenario that may send waiting requests on into the speed bump."""
    return isinstance(message, Scenario) and message.kind in ("release", "clear")


def may_send(message: Any, user: str, role: str) -> bool:
    """Whether a sender who is no operator may send this. A member's orders are judged apart."""
    if role == DROP_COPY:
        return type(message) is Flush  # which a client sends to read all that is due
    if type(message) is CancelAll and message.user not in ("", user):
        return False
    return type(message) in (_FEED_MAY_SEND if role == "feed" else _MEMBER_MAY_SEND)


def _gateway_reject(request: Any, user: str, reason: IngressReason, text: str) -> GatewayReject:
    kind = request.request if type(request) is GatewayReject else request.__struct_config__.tag
    time_ns = request.time if request.time < MAX_TIME_NS else 0
    return GatewayReject(kind, request.symbol, request.id, reason, text, user, time_ns)
