"""One SenderCompID: its session and orders, between the store, the hub and its connection.

It keeps its seat in the hub while it is away. A request is stored before the hub sees it, under the
number that the hub will journal; a report is stored with the hub's number of the event behind it.
So after a crash it knows which requests to hand in again, and which events it has yet to report.
"""

import logging
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Final, Protocol

import msgspec

from slackwater.errors import InputError
from slackwater.events import Event
from slackwater.gateway.fix.blotter import Blotter, ClOrdIds
from slackwater.gateway.fix.committer import MAX_UNSTORED, Committer
from slackwater.gateway.fix.entry import OrderEntry
from slackwater.gateway.fix.inbound import Inbound
from slackwater.gateway.fix.session import FixSession, Replay
from slackwater.gateway.fix.state import Change, Requests, Standing
from slackwater.gateway.service import Gateway
from slackwater.gateway.sessions import Disconnect
from slackwater.messages import Message

SEAT_NAME: Final = "\x01fix"  # no native logon can take it

_MAX_BACKLOG: Final = 10 * MAX_UNSTORED  # when full, events wait in the hub's report log
_RETRY_S: Final = 0.05

_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(list[Message]).decode

log = logging.getLogger(__name__)


class Line(Protocol):
    """A member's connection."""

    def release(self, output: list[bytes | Replay], reach: int) -> None:
        """The store has all that is behind this output."""

    def ended(self, reason: str, text: str) -> None:
        """The session has let it go."""

    def finish(self) -> None:
        """No more output follows."""

    def supersede(self) -> None:
        """The member has logged on again."""


class Papers:
    """What the store keeps of a member, built up from its changes."""

    def __init__(self, standing: Standing) -> None:
        self.standing = standing
        self.blotter = Blotter()
        self.unanswered: deque[Requests] = deque()

    def restore(self, change: Change) -> None:
        """Takes the next."""
        self.standing = change.standing
        self.blotter.restore(change)
        kept = change.requests[0].first - 1 if change.requests else self.standing.requests
        while self.unanswered and self.unanswered[-1].last > kept:
            self.unanswered.pop()  # a start has numbered them anew
        self.unanswered += change.requests
        self.drop_answered()

    def drop_answered(self) -> None:
        """Those requests are never handed in again, whatever the journal says."""
        while self.unanswered and self.unanswered[0].last <= self.standing.answered:
            self.unanswered.popleft()


class Listener:
    """The application of a session that takes no requests."""

    def receive(self, message: Inbound, now_ns: int) -> bool:
        """No type is supported."""
        return False


class Member:
    """Also the `Sink` of its seat. After any use of `session`, call `changed`."""

    def __init__(
        self, name: str, papers: Papers, gateway: Gateway, committer: Committer, ids: ClOrdIds
    ) -> None:
        options = gateway.config.fix
        self.name = name
        self.standing = papers.standing
        self.entry = OrderEntry(name, self.standing, papers.blotter, ids)
        application = Listener() if name in options.drop_copies else self.entry
        numbers = self.standing.numbers
        self.session = FixSession(options.comp_id, name, numbers, application, options.tolerance_ns)
        self.entry.outlet = self.session
        self.copies: list[Member] = []
        self.line: Line | None = None
        self._last_line: Line | None = None
        self._gateway = gateway
        self._intake = gateway.core.intake
        self._committer = committer
        self._papers = papers
        self._blotter = papers.blotter
        self._unanswered = papers.unanswered
        self._fresh_requests: list[Requests] = []
        self._after_next: list[Callable[[], None]] = []
        self._after_this: list[Callable[[], None]] = []
        self._for_hub: deque[Callable[[], None]] = deque()  # stored, and waiting for room
        self._resume: Callable[[], None] | None = None
        self._is_catching_up = False

    def sit(self) -> None:
        """Takes its seat, hands in what the journal lacks, and begins to catch up."""
        standing = self.standing
        upcoming = self._gateway.core.reports.next_number(self.name)
        if standing.next_report > upcoming:
            log.warning("the journal has lost events that FIX session %s was told of", self.name)
        standing.next_report = min(standing.next_report or upcoming, upcoming)
        self._seat = self._intake.sit(
            self.name, SEAT_NAME, "member", standing.next_report, self, self._gateway.now_ns()
        )
        self._resubmit()
        self._catch_up()

    def _resubmit(self) -> None:
        """The hub has cancelled for an armed session, but not what is only now handed in."""
        standing, journaled = self.standing, self._seat.session.number
        missing: list[Message] = []
        for requests in self._unanswered:
            if requests.last > journaled:
                missing += _decode(requests.messages)[max(0, journaled + 1 - requests.first) :]
        self._unanswered.clear()
        if standing.requests and standing.requests != journaled + len(missing):
            log.warning("the journal and the FIX store differ on the requests of %s", self.name)
        standing.is_armed |= bool(missing) and standing.armed_through > journaled
        standing.requests = standing.answered = journaled
        standing.armed_through = 0
        self.entry.requests = missing
        if standing.is_armed:
            self._tell_hub(self._arm)
        self._gather()
        self._cancel_if_armed()
        if self._after_next:
            self._committer.note(self)

    def connect(self, line: Line, logon: Inbound, cancel_on_disconnect: bool) -> None:
        """An authenticated logon, while it has no other connection. Call `changed` next."""
        if self._last_line:
            self._last_line.supersede()
        self.line = self._last_line = line
        self.session.log_on(logon, time.time_ns())
        if self.session.is_connected:
            log.info("%s logged on by FIX", self.name)
            if cancel_on_disconnect:
                self.standing.is_armed = True
                self._tell_hub(self._arm)

    def prepare_to_read(self) -> None:
        """Call before the session is given messages."""
        ingress = self._intake.ingress
        self.entry.exchange_ns = self._gateway.now_ns() if ingress.on_wall else ingress.time_ns

    def changed(self) -> None:
        """Asks for a commit. Lets the connection go if the session has ended it."""
        if self.line and not self.session.is_connected:
            self._gather()
            self._after_next.append(self.line.finish)
            self.line.ended(self.session.ended_for, self.session.ended_text)
            self.line = self._resume = None
            self._cancel_if_armed()
        self._committer.note(self)
        for copy in self.copies:
            if copy.session.sent:
                self._committer.note(copy)

    def _cancel_if_armed(self) -> None:
        if self.standing.is_armed:
            self.standing.is_armed = False
            self._tell_hub(self._disarm)

    def _gather(self) -> None:
        """Sets aside what the session has made, to follow the next commit in this order."""
        messages, session = self.entry.requests, self.session
        if messages:
            self.entry.requests = []
            requests = self._number(messages)
            self._fresh_requests.append(requests)
            self._tell_hub(partial(self._submit, requests.first, messages))
        if session.output and self.line:
            self._after_next.append(partial(self.line.release, session.output, session.reach()))
            session.output = []

    def _number(self, messages: list[Message]) -> Requests:
        standing = self.standing
        first = standing.requests + 1
        standing.requests += len(messages)
        if standing.is_armed:
            standing.armed_through = standing.requests
        return Requests(first, standing.requests, msgspec.Raw(_encode(messages)))

    def take_change(self) -> Change:
        """For the committer."""
        self._gather()
        change = Change(self.name, self.standing, self.session.sent, self._fresh_requests)
        self._blotter.put_changes(change)
        self.standing.answered = self._seat.session.acked
        self._papers.drop_answered()
        self._unanswered += self._fresh_requests
        self.session.sent, self._fresh_requests = [], []
        self._after_this, self._after_next = self._after_next, []
        return change

    def whole(self) -> Change:
        """All its state. No change may be waiting to be taken."""
        change = Change(self.name, self.standing, [], list(self._unanswered))
        self._blotter.put_all(change)
        return change

    def stored(self) -> None:
        """For the committer."""
        steps, self._after_this = self._after_this, []
        was_held = self.is_held
        for step in steps:
            step()
        if not was_held:
            self.feed_hub()

    def _tell_hub(self, step: Callable[[], None]) -> None:
        self._after_next.append(partial(self._for_hub.append, step))

    @property
    def is_held(self) -> bool:
        """Whether stored requests wait for room in the hub, so that no more should be read."""
        return bool(self._for_hub)

    def when_free(self, resume: Callable[[], None]) -> None:
        """Calls its connection back once it is not held."""
        self._resume = resume

    def feed_hub(self) -> None:
        """A gateway that is stopping takes what is stored, lest it come in at the next start."""
        gateway = self._gateway
        if not self._for_hub:
            return
        while self._for_hub and (gateway.has_room or gateway.is_stopping):
            self._for_hub.popleft()()
        gateway.poke()
        if self._for_hub:
            gateway.when_room(self.feed_hub)
        elif self._resume:
            gateway.loop.call_soon(self._resume)
            self._resume = None

    def _submit(self, first: int, messages: list[Message]) -> None:
        self._intake.submit(self._seat, first, messages, self._gateway.now_ns())

    def _arm(self) -> None:
        self._intake.arm(self._seat.session)

    def _disarm(self) -> None:
        self._intake.disconnected(self._seat.session, self._gateway.now_ns())

    def deliver(self, first: int, events: list[Event], acked: int, encoded: object) -> None:
        """For the hub."""
        if not events:
            return
        standing = self.standing
        before = standing.executions + standing.numbers.last
        self.entry.publish(events, time.time_ns())
        standing.next_report = first + len(events)
        if standing.executions + standing.numbers.last == before:
            self._committer.note_at_leisure(self)
            return
        self._committer.unstored += len(events)
        self.changed()
        if self._committer.unstored > _MAX_BACKLOG and not self._is_catching_up:
            self._gateway.core.reports.unseat(self._seat)
            self._seat.cursor = None
            self._catch_up_later(_RETRY_S)

    def _catch_up(self) -> None:
        self._is_catching_up = True
        try:
            moved = self._committer.has_room and self._gateway.core.reports.catch_up(self._seat)
        except Disconnect as refusal:
            raise InputError(f"FIX session {self.name} cannot resume: {refusal}") from None
        self._is_catching_up = False
        if not self._seat.is_live:
            self._catch_up_later(0 if moved else _RETRY_S)

    def _catch_up_later(self, delay_s: float) -> None:
        self._is_catching_up = True
        self._gateway.loop.call_later(delay_s, self._catch_up)

    def problem(self, number: int, reason: str, text: str) -> None:
        """The hub answers requests with events, and nothing else is sent from here."""
        raise AssertionError(f"request {number} of {self.name} was left out: {text}")

    def evict(self, refusal: Disconnect) -> None:
        """No other logon can name this seat."""
        raise AssertionError(f"{self.name} lost its seat: {refusal}")
