"""A client's side of a native session, with no I/O: bytes go in, and bytes and events come out.

A session outlives its connections. A frame is kept until it is acknowledged and is sent again after
each logon, so no message is lost; the gateway skips those that it has, so none is entered twice.
Each report is put in `events` exactly once. Where either cannot be promised, SessionLost is raised.
"""
# Compiled with mypyc.

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Final

from slackwater import native
from slackwater.client.errors import Disconnected, Interrupted, SessionLost
from slackwater.errors import InputError, MalformedFrame
from slackwater.events import Event
from slackwater.framing import FrameBuffer, encode_frame
from slackwater.messages import Message
from slackwater.native import Logon, Welcome
from slackwater.records.reader import count_records, split
from slackwater.records.writer import RecordWriter, encode

_FRAME_MESSAGES: Final = 1000
_MAX_WELCOME_BYTES: Final = 4096  # so that another service's greeting is refused at once
_LOST_REASONS: Final = ("bad_report_number", "new_stream", "reports_lost", "sequence_gap")


class _UnackedFrame:
    def __init__(self, last: int, frame: bytes) -> None:
        self.last = last
        self.frame = frame


class ClientSession:
    """The sequence numbers, unacknowledged frames and unread events of one client.

    The caller takes from `events`, `message_rejects` and `replies`, and must itself limit their
    length and `unacked`. Unless it `decodes`, it takes the events with `take_records` instead.
    """

    def __init__(self, next_report: int = 0, decodes: bool = True, stream: str = "") -> None:
        self.events: deque[Event] = deque()
        self._records = RecordWriter()
        self.message_rejects: deque[native.MessageReject] = deque()
        self.replies: deque[native.Reply] = deque()
        self.welcome: Welcome | None = None  # the latest
        self.is_logged_on = False
        self.sent = 0  # the number of the last message
        self.acked = 0
        self.next_report = next_report
        self._decodes = decodes
        self._stream = stream  # the one that `next_report` counts in, once that is known
        self._unacked_frames: deque[_UnackedFrame] = deque()
        self._rejected_numbers: set[int] = set()  # a reject may come again after a logon
        self._outgoing: list[bytes] = []
        self._frames = FrameBuffer()

    @property
    def unacked(self) -> int:
        """How many messages have been sent and not acknowledged."""
        return self.sent - self.acked

    @property
    def unread(self) -> int:
        """How many events wait to be taken."""
        return len(self.events) + self._records.count

    def take_records(self) -> bytes:
        """Takes the unread events of a session that does not decode them."""
        return self._records.take()

    def connected(self, logon: Logon) -> None:
        """Queues the logon of a new connection, filling in its `next_report` and `version`."""
        self.disconnected()
        logon.next_report, logon.version = self.next_report, native.VERSION
        self._outgoing.append(encode_frame(logon))

    def disconnected(self) -> None:
        """Forgets a connection, with whatever was half read or not yet written."""
        self.is_logged_on = False
        self._outgoing.clear()
        self._frames = FrameBuffer(_MAX_WELCOME_BYTES)

    def submit(self, messages: Sequence[Message]) -> None:
        """Numbers and queues all the messages, or raises InputError and queues none.

        Call this only after the first welcome, which says where the numbers start.
        """
        if messages:
            self._queue(list(_split_into_frames(self.sent + 1, list(messages))))

    def submit_records(self, records: bytes) -> None:
        """Does as `submit`, for messages that are already records."""
        if (count := count_records(records)) < 0:
            raise InputError("the records' sizes do not add up")
        if count:
            self._queue(list(_frames_of_records(self.sent + 1, records, count)))

    def _queue(self, frames: list[_UnackedFrame]) -> None:
        self.sent = frames[-1].last
        self._unacked_frames += frames
        if self.is_logged_on:
            self._outgoing += [kept.frame for kept in frames]

    def send_control(self, frame: native.Command | native.Heartbeat | native.Logout) -> None:
        """Queues an unnumbered frame, which is not sent again after a reconnect."""
        self._outgoing.append(encode_frame(frame))

    def take_outgoing(self) -> bytes:
        """Takes the bytes that are to be written now."""
        data = b"".join(self._outgoing)
        self._outgoing.clear()
        return data

    def receive(self, data: bytes) -> None:
        """Takes bytes, however they are cut. Raises Disconnected if they end the connection."""
        self._frames.feed(data)
        try:
            while (body := self._frames.next_body()) is not None:
                self._handle(native.decode_gateway_frame(body))
        except MalformedFrame as error:
            raise Disconnected("not_a_gateway", f"this is not the native port: {error}") from None

    def _handle(self, frame: object) -> None:
        if frame is None and not self.is_logged_on:
            raise MalformedFrame("it did not answer the logon")
        if isinstance(frame, (native.ReportRecords, native.Reports)):
            self._take_reports(frame)
        elif isinstance(frame, Welcome):
            self._resume(frame)
        elif isinstance(frame, native.MessageReject):
            if frame.number > self.acked and frame.number not in self._rejected_numbers:
                self._rejected_numbers.add(frame.number)
                self.message_rejects.append(frame)
        elif isinstance(frame, native.Reply):
            self.replies.append(frame)
        elif isinstance(frame, native.Logout):
            lost = frame.reason in _LOST_REASONS
            kind = SessionLost if lost else Interrupted if frame.retry else Disconnected
            raise kind(frame.reason, frame.text or frame.reason)

    def _resume(self, welcome: Welcome) -> None:
        taken = welcome.next_message - 1
        self._stream = self._stream or welcome.stream
        if welcome.stream != self._stream:
            raise SessionLost("new_stream", "the exchange has been reset or replaced")
        if self.welcome is None:
            self.sent = self.acked = taken
        elif taken < self.acked:
            raise SessionLost("session_forgotten", "the exchange has forgotten this session")
        elif taken > self.sent:
            raise SessionLost("session_shared", "another client has sent on this session")
        self.welcome = welcome
        self.is_logged_on = True
        self.next_report = self.next_report or welcome.next_report
        self._frames.max_bytes = 2**32
        # What the gateway has taken is kept too: until it is acknowledged, a crash can lose it.
        self._outgoing += [kept.frame for kept in self._unacked_frames if kept.last > taken]

    def _take_reports(self, reports: native.ReportRecords | native.Reports) -> None:
        known = self.next_report - reports.first
        if known < 0:
            raise SessionLost("report_gap", f"report {self.next_report} was passed over")
        if self._decodes:
            fresh = native.events_of(reports)[known:]
            self.events.extend(filter(None, fresh))  # None is an event of a later release
            self.next_report += len(fresh)
        else:
            self._keep_records(reports, known)
        if reports.acked > self.acked:
            self.acked = reports.acked
            while self._unacked_frames and self._unacked_frames[0].last <= self.acked:
                self._unacked_frames.popleft()
            if self._rejected_numbers:
                self._rejected_numbers = {
                    number for number in self._rejected_numbers if number > self.acked
                }

    def _keep_records(self, reports: native.ReportRecords | native.Reports, known: int) -> None:
        if isinstance(reports, native.Reports) or (count := count_records(reports.records)) < 0:
            raise MalformedFrame("it sent reports that are not whole records")
        if count > known:
            fresh = split(reports.records, known)[1] if known else reports.records
            self._records.extend(fresh, count - known)
            self.next_report += count - known


def _split_into_frames(first: int, messages: list[Message]) -> Iterator[_UnackedFrame]:
    """Encodes messages, numbered from `first`, as frames within the gateway's limits."""
    for start in range(0, len(messages), _FRAME_MESSAGES):
        part = messages[start : start + _FRAME_MESSAGES]
        try:
            records = encode(part)
        except (TypeError, OverflowError, UnicodeError) as error:
            raise InputError(f"a message cannot be sent: {error}") from None
        yield from _frames_of_records(first + start, records, len(part))


def _frames_of_records(first: int, records: bytes, count: int) -> Iterator[_UnackedFrame]:
    if count <= _FRAME_MESSAGES:
        frame = encode_frame(native.SubmitRecords(first, records))
        if len(frame) <= native.MAX_FRAME_BYTES:
            yield _UnackedFrame(first + count - 1, frame)
            return
        if count == 1:
            raise InputError(f"a message of {len(frame)} bytes is too long to send")
    half = count // 2
    early, late = split(records, half)
    yield from _frames_of_records(first, early, half)
    yield from _frames_of_records(first + half, late, count - half)
