"""Logons and their messages, up to the moment that those are sealed into a batch.

A session's message is taken once, in order: one that is sent again is skipped. The session's cursor
goes into the same journal record as its messages.
"""
# Compiled with mypyc.

from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from slackwater.errors import InputError
from slackwater.gateway.ingress import Ingress
from slackwater.gateway.reports import ReportPublisher
from slackwater.gateway.sessions import (
    ActiveLogon,
    Disconnect,
    GatewaySession,
    GatewaySessions,
    ReportReceiver,
)
from slackwater.gateway.symbol_shares import reject_beyond_share
from slackwater.messages import CancelAll, Clock, Flush, Message, SetSettings, SettingValue
from slackwater.native import Role
from slackwater.records.decoder import message_of
from slackwater.records.reader import RecordReader, split
from slackwater.records.writer import RecordWriter
from slackwater.sequencer.core import LeftOut, Sequencer
from slackwater.sequencer.state import SessionCursor
from slackwater.settings import Settings
from slackwater.times import NEVER


class PendingAck:
    """One frame's messages, to be acknowledged with the first batch that reaches `answered_ns`."""

    def __init__(
        self, session: GatewaySession, size: int, receive_ns: int, answered_ns: int
    ) -> None:
        self.session = session
        self.number = session.number
        self.size = size
        self.receive_ns = receive_ns
        self.answered_ns = answered_ns


class Intake:
    """The queue in front of the sequencer.

    `messages` is the next batch, to be sealed at `due_ns`. `on_submit`, if set, is shown each
    session's messages as they are queued.
    """

    def __init__(self, ingress: Ingress, sequencer: Sequencer, reports: ReportPublisher) -> None:
        self.ingress = ingress
        self.sessions = GatewaySessions()
        self.messages = RecordWriter()
        self.due_ns = NEVER
        self.taken = 0
        self.on_submit: Callable[[bytes], None] | None = None
        self._sequencer = sequencer
        self._reports = reports
        self.opening: dict[str, SettingValue] | None = None
        self._changed: dict[GatewaySession, None] = {}
        self._spans: list[tuple[int, GatewaySession, int]] = []  # index, sender, first number
        self._pending_acks: deque[PendingAck] = deque()

    def open_with(self, settings: dict[str, SettingValue], now_ns: int) -> None:
        """Queues the start-up settings ahead of any message.

        On tape time they wait for the first message, whose time they take.
        """
        self.opening = settings
        if self.ingress.on_wall_clock:
            self._add_own(Clock(), now_ns)

    def log_on(
        self,
        user: str,
        name: str,
        role: Role,
        next_report: int,
        receiver: ReportReceiver,
        now_ns: int,
    ) -> ActiveLogon:
        """Attaches a connection to a session, and disconnects any that was attached before.

        The new logon gets no live reports until `ReportPublisher.catch_up` has sent those it
        missed.
        """
        upcoming = self._reports.next_number(None if role == "operator" else user)
        if next_report > upcoming:
            raise Disconnect("bad_report_number", f"the next report is only number {upcoming}")
        old = self.sessions.use(user, name).logon
        if old:
            self.log_off(old, now_ns)
            old.receiver.disconnect(
                Disconnect("replaced", "another connection has logged on to this session")
            )
        session = self.sessions.use(user, name)
        session.logon = ActiveLogon(session, role, receiver, next_report or upcoming)
        return session.logon

    def log_off(self, logon: ActiveLogon, now_ns: int) -> None:
        """Detaches a logon from its session. It is safe to call again."""
        self._reports.detach(logon)
        if logon.session.logon is logon:
            logon.session.logon = None
            self.disconnected(logon.session, now_ns)
            self.sessions.drop_if_unused(logon.session)

    def arm(self, session: GatewaySession) -> None:
        """Arms cancel on disconnect, which a crash of the gateway also triggers."""
        session.armed = True
        self._changed[session] = None
        self.due_ns = 0

    def disconnected(self, session: GatewaySession, now_ns: int) -> None:
        """Cancels the user's orders if the session is armed, and disarms it."""
        if session.armed:
            session.armed = False
            self._changed[session] = None
            self.due_ns = 0
            if self._sequencer.trading or self.messages.count:
                self._add_own(CancelAll(session.user, reason="disconnect"), now_ns)

    def submit(self, logon: ActiveLogon, first: int, messages: bytes, now_ns: int) -> None:
        """Queues a session's messages, numbered from `first`: records whose sizes add up."""
        session = logon.session
        known = session.number + 1 - first
        if known < 0:
            raise Disconnect("sequence_gap", f"message {session.number + 1} is due, not {first}")
        messages = split(messages, known)[1] if known else messages
        if not messages:
            return
        first += known
        frame = self.ingress.admit(messages, session.user, logon.role, now_ns)
        messages, count = frame.records, frame.count
        if self.opening is not None:
            record = RecordReader(messages)
            record.next()
            self._put_opening_before(message_of(record))
        if logon.role == "member":
            messages = reject_beyond_share(frame, session.user, self.messages, self._sequencer)
        if self.on_submit:
            self.on_submit(messages)
        self._spans.append((self.messages.count, session, first))
        self.messages.extend(messages, count)
        self.taken += count
        session.number += count
        self._changed[session] = None
        if frame.needs_flush:
            self.messages.append(Flush(self.ingress.time_ns))
        waits = self.ingress.on_wall_clock and frame.has_request
        answered_ns = now_ns + self._sequencer.bump_ns + 1 if waits else 0
        self.due_ns = min(self.due_ns, 0 if frame.has_other else answered_ns)
        self._pending_acks.append(PendingAck(session, count, now_ns, answered_ns))
        for reject in frame.rejects:
            session.reject_message(first + reject.index, reject.reason, reject.text)

    def _add_own(self, message: Message, now_ns: int) -> None:
        self.ingress.set_receive_time(message, now_ns)
        self._put_opening_before(message)
        self.messages.append(message)
        if isinstance(message, CancelAll) and not self.ingress.on_wall_clock:
            self.messages.append(Flush(self.ingress.time_ns))
        self.due_ns = 0

    def _put_opening_before(self, message: Message) -> None:
        """Puts the opening settings, if they still wait, in front of this message.

        A tape's own first settings go in with them, so that the feed announces one session. The
        clock tick lets every shard hear the stream's first instant, whatever its symbols.
        """
        opening, self.opening = self.opening, None
        if not opening:
            return
        if isinstance(message, SetSettings) and not self._sequencer.now_ns:
            with suppress(InputError):
                opening = Settings().changed(opening | message.values).values()
        self.messages.append(SetSettings(opening, message.time))
        if not isinstance(message, Clock):
            self.messages.append(Clock(message.time))

    def take(self) -> tuple[bytes, list[SessionCursor]]:
        """Returns the next batch's content. Call `finish_batch` once the sequencer has seen it."""
        messages, cursors = self.messages.take(), [session.cursor() for session in self._changed]
        self._changed, self.due_ns = {}, NEVER
        return messages, cursors

    def finish_batch(self, rejects: list[LeftOut], time_ns: int) -> list[PendingAck]:
        """Tells senders what the sequencer left out. Returns the acks to send with this batch."""
        for reject in rejects:
            place = bisect_right(self._spans, reject.index, key=lambda span: span[0]) - 1
            if place >= 0:
                start, session, first = self._spans[place]
                session.reject_message(first + reject.index - start, reject.reason, reject.text)
        self._spans = []
        answered = []
        while self._pending_acks and self._pending_acks[0].answered_ns <= time_ns:
            answered.append(self._pending_acks.popleft())
        if self._pending_acks:
            self.due_ns = min(self.due_ns, self._pending_acks[0].answered_ns)
        return answered
