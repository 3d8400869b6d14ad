"""Seats and what they send, up to the moment that it is sealed into a batch.

A session's message is taken once, in order: one that is sent again is passed over. How far each
session has got goes into the same journal record as its messages.
"""

from bisect import bisect_right
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from slackwater.errors import InputError
from slackwater.gateway.ingress import Ingress
from slackwater.gateway.reports import Reports
from slackwater.gateway.sessions import (
    ActiveLogon,
    Disconnect,
    GatewaySession,
    GatewaySessions,
    Sink,
)
from slackwater.messages import CancelAll, Clock, Flush, Message, SetSettings, SettingValue
from slackwater.native import Role
from slackwater.sequencer.core import LeftOut, Sequencer
from slackwater.sequencer.state import SessionCursor
from slackwater.settings import Settings
from slackwater.times import NEVER


class Receipt(NamedTuple):
    """A frame's messages, to be acknowledged with the first batch that passes `answered_ns`."""

    session: GatewaySession
    number: int
    size: int
    door_ns: int
    answered_ns: int


class Intake:
    """`messages` wait for the next batch, which is wanted at `due_ns`."""

    def __init__(self, ingress: Ingress, sequencer: Sequencer, reports: Reports) -> None:
        self.ingress = ingress
        self.sessions = GatewaySessions()
        self.messages: list[Message] = []
        self.due_ns = NEVER
        self.taken = 0
        self._sequencer = sequencer
        self._reports = reports
        self.opening: dict[str, SettingValue] | None = None
        self._changed: dict[GatewaySession, None] = {}
        self._spans: list[
            tuple[int, GatewaySession, int]
        ] = []  # place in `messages`, sender, number
        self._receipts: deque[Receipt] = deque()

    def open_with(self, settings: dict[str, SettingValue], now_ns: int) -> None:
        """The configuration's settings go first. On tape time they wait for the first time."""
        self.opening = settings
        if self.ingress.on_wall:
            self._add_own(Clock(), now_ns)

    def sit(
        self, user: str, name: str, role: Role, next_report: int, sink: Sink, now_ns: int
    ) -> ActiveLogon:
        """Logs on, taking the session from any seat that has it. Call `Reports.catch_up` next."""
        upcoming = self._reports.next_number(None if role == "operator" else user)
        if next_report > upcoming:
            raise Disconnect("bad_report_number", f"the next report is only number {upcoming}")
        old = self.sessions.use(user, name).seat
        if old:
            self.leave(old, now_ns)
            old.sink.evict(
                Disconnect("replaced", "another connection has logged on to this session")
            )
        session = self.sessions.use(user, name)
        session.seat = ActiveLogon(session, role, sink, next_report or upcoming)
        return session.seat

    def leave(self, seat: ActiveLogon, now_ns: int) -> None:
        """Ends a logon. It is safe to call again."""
        self._reports.unseat(seat)
        if seat.session.seat is seat:
            seat.session.seat = None
            self.disconnected(seat.session, now_ns)
            self.sessions.drop_if_unused(seat.session)

    def arm(self, session: GatewaySession) -> None:
        """From now on a disconnect, or a crash of the gateway, cancels the user's orders."""
        session.armed = True
        self._changed[session] = None
        self.due_ns = 0

    def disconnected(self, session: GatewaySession, now_ns: int) -> None:
        """Cancels the user's orders if the session is armed, and disarms it."""
        if session.armed:
            session.armed = False
            self._changed[session] = None
            self.due_ns = 0
            if self._sequencer.trading or self.messages:
                self._add_own(CancelAll(session.user, reason="disconnect"), now_ns)

    def submit(self, seat: ActiveLogon, first: int, messages: list[Message], now_ns: int) -> None:
        """Takes messages numbered from `first`, which it may change. They must have been decoded
        from the wire, or passed through `slackwater.decoding.checked`."""
        session = seat.session
        known = session.number + 1 - first
        if known < 0:
            raise Disconnect("sequence_gap", f"message {session.number + 1} is due, not {first}")
        messages = messages[known:] if known else messages
        if not messages:
            return
        first += known
        arrival = self.ingress.admit(messages, session.user, seat.role, now_ns)
        self._put_opening_before(messages[0])
        self._spans.append((len(self.messages), session, first))
        self.messages += messages
        self.taken += len(messages)
        session.number += len(messages)
        self._changed[session] = None
        if arrival.needs_flush:
            self.messages.append(Flush(self.ingress.time_ns))
        waits = self.ingress.on_wall and arrival.has_request
        answered_ns = now_ns + self._sequencer.bump_ns + 1 if waits else 0
        self.due_ns = min(self.due_ns, 0 if arrival.has_other else answered_ns)
        self._receipts.append(Receipt(session, session.number, len(messages), now_ns, answered_ns))
        for problem in arrival.problems:
            session.refuse(first + problem.index, problem.reason, problem.text)

    def _add_own(self, message: Message, now_ns: int) -> None:
        self.ingress.stamp(message, now_ns)
        self._put_opening_before(message)
        self.messages.append(message)
        if isinstance(message, CancelAll) and not self.ingress.on_wall:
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

    def take(self) -> tuple[list[Message], list[SessionCursor]]:
        """The content of the next batch. Call `settle` once the sequencer has seen it."""
        messages, marks = self.messages, [session.mark() for session in self._changed]
        self.messages, self._changed, self.due_ns = [], {}, NEVER
        return messages, marks

    def settle(self, problems: list[LeftOut], time_ns: int) -> list[Receipt]:
        """Tells senders what the sequencer left out. Returns what this batch will have answered."""
        for problem in problems:
            place = bisect_right(self._spans, problem.index, key=lambda span: span[0]) - 1
            if place >= 0:
                start, session, first = self._spans[place]
                session.refuse(first + problem.index - start, problem.reason, problem.text)
        self._spans = []
        answered = []
        while self._receipts and self._receipts[0].answered_ns <= time_ns:
            answered.append(self._receipts.popleft())
        if self._receipts:
            self.due_ns = min(self.due_ns, self._receipts[0].answered_ns)
        return answered
