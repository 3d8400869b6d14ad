"""The FIX members: each SenderCompID's session and orders, and who may log on.

A member stays logged on to the gateway core while it is disconnected. A request is stored before
the core sees it, under the number that the core will journal. A report is stored with the core's
number for the event behind it. So after a crash a member knows which requests to submit again, and
which events it has yet to report.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Final, Protocol

import msgspec

from slackwater.errors import InputError
from slackwater.gateway.disk_thread import DiskThread
from slackwater.gateway.fix.allowance import Allowance
from slackwater.gateway.fix.blotter import ClOrdIds, FixBlotter
from slackwater.gateway.fix.codec import BEGIN_STRING, is_digits
from slackwater.gateway.fix.inbound import Inbound
from slackwater.gateway.fix.numbering import Retransmission
from slackwater.gateway.fix.order_entry import OrderEntry
from slackwater.gateway.fix.schedule import schedule_of
from slackwater.gateway.fix.session import Application, FixSession, member_time
from slackwater.gateway.fix.store import MAX_UNSTORED, Committer, FixStore
from slackwater.gateway.fix.stored_state import (
    Commit,
    PackedChange,
    SequenceNumbers,
    SessionChange,
    SessionCounters,
    StoredRequests,
)
from slackwater.gateway.loop import Gateway
from slackwater.gateway.sessions import Disconnect
from slackwater.messages import MAX_NAME_LENGTH, GatewayReject, Message, Order
from slackwater.records.decoder import decode_messages

GATEWAY_SESSION_NAME: Final = "\x01fix"  # no native logon can take it

_MAX_BACKLOG: Final = 10 * MAX_UNSTORED  # when full, events wait in the report log
_RETRY_S: Final = 0.05

_decode: Final = msgspec.msgpack.Decoder(list[Message]).decode

log = logging.getLogger(__name__)


class MemberConnection(Protocol):
    """What a member needs of its TCP connection. `peer` is the member's address."""

    peer: str

    def release(self, output: list[bytes | Retransmission], complete_through: int) -> None:
        """Sends output, now that the store has everything behind it."""

    def ended(self, reason: str, text: str) -> None:
        """Records that the session has ended this connection, and why."""

    def finish(self) -> None:
        """Closes the connection once its output is sent. No more output follows."""

    def supersede(self) -> None:
        """Gives up this old connection, because the member has logged on again."""


class StoredSession:
    """One member's counters, orders and unanswered requests, rebuilt from the store."""

    def __init__(self, counters: SessionCounters) -> None:
        self.counters = counters
        self.blotter = FixBlotter()
        self.unanswered: deque[StoredRequests] = deque()

    def restore(self, change: SessionChange) -> None:
        """Applies the member's next stored change."""
        self.counters = change.counters
        self.blotter.restore(change)
        kept = change.requests[0].first - 1 if change.requests else self.counters.requests
        while self.unanswered and self.unanswered[-1].last > kept:
            self.unanswered.pop()  # a restart has renumbered these
        self.unanswered += change.requests
        self.drop_answered()

    def drop_answered(self) -> None:
        """Drops answered requests. They are never submitted again, whatever the journal says."""
        while self.unanswered and self.unanswered[0].last <= self.counters.answered:
            self.unanswered.popleft()


class Member:
    """One SenderCompID's FIX session and open orders, kept whether it is connected or not.

    Receives the user's events from the gateway core and turns them into ExecutionReports. Call
    `changed` after any use of `session`, so that the change is stored before it is sent.
    """

    def __init__(
        self,
        name: str,
        stored: StoredSession,
        gateway: Gateway,
        committer: Committer,
        ids: ClOrdIds,
    ) -> None:
        options = gateway.config.fix
        self.name = name
        self.counters = stored.counters
        self.entry = OrderEntry(name, self.counters, stored.blotter, ids, options)
        application = Application() if name in options.drop_copies else self.entry
        numbers = self.counters.numbers
        schedule = schedule_of(options, self.counters.is_daily)
        self.session = FixSession(
            options.comp_id,
            name,
            numbers,
            application,
            options.tolerance_ns,
            schedule,
            options.decimals_of(name),
        )
        self.session.refuse_resends_from_before(gateway.reset_real_ns)
        self.entry.session = self.session
        self.allowance = Allowance(options.session_messages_per_second)
        self.resent_through = 0  # a serial: to resend it or an earlier one uses the allowance
        self.copies: list[Member] = []
        self.connection: MemberConnection | None = None
        self._last_connection: MemberConnection | None = None
        self._gateway = gateway
        self._intake = gateway.core.intake
        self._committer = committer
        self._stored = stored
        self._blotter = stored.blotter
        self._unanswered = stored.unanswered
        self._fresh_requests: list[StoredRequests] = []
        self._after_next: list[Callable[[], None]] = []
        self._after_this: list[Callable[[], None]] = []
        self._for_core: deque[Callable[[], None]] = deque()  # stored, and held by back-pressure
        self._resume: Callable[[], None] | None = None
        self._is_catching_up = False
        self.stored_next_report = self._storing_next_report = self.counters.next_report

    def attach_to_core(self) -> None:
        """Logs on to the gateway core, submits what the journal lacks, and begins to catch up."""
        counters = self.counters
        upcoming = self._gateway.core.reports.next_number(self.name)
        if counters.next_report > upcoming:
            log.warning("the journal has lost events that FIX session %s was told of", self.name)
        counters.next_report = min(counters.next_report or upcoming, upcoming)
        self._logon = self._intake.log_on(
            self.name,
            GATEWAY_SESSION_NAME,
            "member",
            counters.next_report,
            self,
            self._gateway.now_ns(),
        )
        self._resubmit()
        if counters.peer:
            counters.peer = ""
            self._committer.request_commit(self)
        self._catch_up()

    def _resubmit(self) -> None:
        """Submits again the stored requests that the journal lacks.

        At start the gateway core cancelled the orders of every armed session. That missed these
        requests, so cancel on disconnect runs again after them.
        """
        counters, journaled = self.counters, self._logon.session.number
        missing: list[Message] = []
        for requests in self._unanswered:
            if requests.last > journaled:
                missing += _decode(requests.messages)[max(0, journaled + 1 - requests.first) :]
        self._unanswered.clear()
        if counters.requests and counters.requests != journaled + len(missing):
            log.warning("the journal and the FIX store differ on the requests of %s", self.name)
        counters.is_armed |= bool(missing) and counters.armed_through > journaled
        counters.requests = counters.answered = journaled
        counters.armed_through = 0
        for request in missing:
            self.entry.requests.add(request)
        if counters.is_armed:
            self._queue_for_core(self._arm)
        self._gather()
        self._cancel_if_armed()
        if self._after_next:
            self._committer.request_commit(self)

    def connect(
        self, connection: MemberConnection, logon: Inbound, cancel_on_disconnect: bool
    ) -> None:
        """Takes an authenticated Logon while the member has no connection. Call `changed` next."""
        if self._last_connection:
            self._last_connection.supersede()
        self.connection = self._last_connection = connection
        self.session.log_on(logon, self._gateway.real_ns())
        if self.session.is_connected:
            self.counters.peer = connection.peer
            if cancel_on_disconnect:
                self.counters.is_armed = True
                self._queue_for_core(self._arm)

    def prepare_to_read(self) -> None:
        """Gives order entry the exchange time. Call it before the session is given messages."""
        ingress = self._intake.ingress
        self.entry.exchange_ns = (
            self._gateway.now_ns() if ingress.on_wall_clock else ingress.time_ns
        )

    def changed(self) -> None:
        """Asks for a commit, and drops the connection if the session has ended it."""
        if self.connection and not self.session.is_connected:
            self._gather()
            self._after_next.append(self.connection.finish)
            self.connection.ended(self.session.ended_for, self.session.ended_text)
            self.connection = self._resume = None
            self.counters.peer = ""
            self._cancel_if_armed()
        self._committer.request_commit(self)
        for copy in self.copies:
            if copy.session.outbox.has_sent:
                self._committer.request_commit(copy)

    def _cancel_if_armed(self) -> None:
        if self.counters.is_armed:
            self.counters.is_armed = False
            self._queue_for_core(self._disarm)

    def _gather(self) -> None:
        """Queues new requests and output, to go out in this order after the next commit."""
        session = self.session
        if count := self.entry.requests.count:
            messages, records = self.entry.requests.take()
            requests = self._number(count, messages)
            self._fresh_requests.append(requests)
            self._queue_for_core(partial(self._submit, requests.first, records))
        if session.outbox.has_output and self.connection:
            output = session.outbox.take_output()
            self._after_next.append(
                partial(self.connection.release, output, session.complete_through())
            )

    def _number(self, count: int, messages: bytes) -> StoredRequests:
        counters = self.counters
        first = counters.requests + 1
        counters.requests += count
        if counters.is_armed:
            counters.armed_through = counters.requests
        return StoredRequests(first, counters.requests, msgspec.Raw(messages))

    def take_change(self) -> PackedChange:
        """Returns what has changed since the last call. The committer calls this."""
        self._gather()
        self._update_counters()
        sent = msgspec.Raw(self.session.outbox.take_sent())
        change = PackedChange(self.name, self.counters, sent, self._fresh_requests)
        self._blotter.put_changes(change)
        self.counters.answered = self._logon.session.acked
        self._storing_next_report = self.counters.next_report
        self._stored.drop_answered()
        self._unanswered += self._fresh_requests
        self._fresh_requests = []
        self._after_this, self._after_next = self._after_next, []
        return change

    def whole(self) -> PackedChange:
        """Returns the member's whole state. No change may be waiting for `take_change`."""
        self._update_counters()
        change = PackedChange(self.name, self.counters, requests=list(self._unanswered))
        self._blotter.put_all(change)
        return change

    def _update_counters(self) -> None:
        """Copies into `counters` those that the session and order entry keep for themselves."""
        self.counters.numbers = self.session.numbers.stored()
        self.entry.put_counts(self.counters)

    def stored(self) -> None:
        """Sends the requests and output that waited for the commit. The committer calls this."""
        steps, self._after_this = self._after_this, []
        self.stored_next_report = self._storing_next_report
        was_backpressured = self.is_backpressured
        for step in steps:
            step()
        if not was_backpressured:
            self.flush_to_core()

    def _queue_for_core(self, step: Callable[[], None]) -> None:
        self._after_next.append(partial(self._for_core.append, step))

    @property
    def is_backpressured(self) -> bool:
        """Whether stored requests are waiting for the gateway core, so no more should be read."""
        return bool(self._for_core)

    def after_backpressure(self, resume: Callable[[], None]) -> None:
        """Calls `resume` once, when the gateway core has taken the waiting requests."""
        self._resume = resume

    def flush_to_core(self) -> None:
        """Submits stored requests to the gateway core until it applies back-pressure.

        A gateway that is stopping takes them all. Otherwise they would be entered at the next
        start.
        """
        gateway = self._gateway
        if not self._for_core:
            return
        while self._for_core and (not gateway.is_backpressured or gateway.is_stopping):
            self._for_core.popleft()()
        gateway.schedule_work()
        if self._for_core:
            gateway.after_backpressure(self.flush_to_core)
        elif self._resume:
            gateway.loop.call_soon(self._resume)
            self._resume = None

    def _submit(self, first: int, records: bytes) -> None:
        self._intake.submit(self._logon, first, records, self._gateway.now_ns())

    def _arm(self) -> None:
        self._intake.arm(self._logon.session)

    def _disarm(self) -> None:
        self._intake.disconnected(self._logon.session, self._gateway.now_ns())

    def deliver(self, first: int, events: bytes, count: int, acked: int) -> None:
        """Turns the user's next events into reports. The gateway core calls this."""
        if not events:
            return
        execution, numbers = self.entry.execution, self.session.numbers
        before = execution.number + numbers.last
        self.entry.publish(events, self._gateway.real_ns())
        self.counters.next_report = first + count
        if execution.number + numbers.last == before:
            self._committer.request_lazy_commit(self)
            return
        self._committer.unstored += count
        self.changed()
        if self._committer.unstored > _MAX_BACKLOG and not self._is_catching_up:
            self._gateway.core.reports.detach(self._logon)
            self._catch_up_later(_RETRY_S)

    def _catch_up(self) -> None:
        if self._committer.is_closed:
            return
        self._is_catching_up = True
        try:
            moved = not self._committer.is_backpressured and self._gateway.core.reports.catch_up(
                self._logon
            )
        except Disconnect as cause:
            raise InputError(f"FIX session {self.name} cannot resume: {cause}") from None
        self._is_catching_up = False
        if not self._logon.is_live:
            self._catch_up_later(0 if moved else _RETRY_S)

    def _catch_up_later(self, delay_s: float) -> None:
        self._is_catching_up = True
        self._gateway.loop.call_later(delay_s, self._catch_up)

    def reject_message(self, number: int, reason: str, text: str) -> None:
        """Never happens: a member submits only requests, and those are answered with events."""
        raise AssertionError(f"request {number} of {self.name} was left out: {text}")

    def disconnect(self, cause: Disconnect) -> None:
        """Never happens: no other logon can name this member's gateway session."""
        raise AssertionError(f"{self.name} lost its gateway session: {cause}")


MAX_GAP: Final = 1_000_000


class SilentDisconnect(Disconnect):
    """Closes a connection with no Logout, which would use up a sequence number of some session."""


class MemberRegistry:
    """Every FIX member, by SenderCompID, and the operator's commands on them.

    The constructor opens the FIX store, so the gateway core must have recovered.
    """

    def __init__(self, gateway: Gateway, disk: DiskThread) -> None:
        config = gateway.config
        self.by_name: dict[str, Member] = {}
        self._gateway = gateway
        self._options = config.fix
        stream = gateway.core.journal.origin
        sync = config.durability == "sync"
        replicate = gateway.writer.fix_job if gateway.writer else None
        self.store = FixStore(gateway.process.folder.path, stream, sync, replicate)
        self._ids, stored = _load(self.store)
        self.committer = Committer(gateway.loop, disk, self.store, self._ids, self._all_states)
        for name, own in stored.items():
            self._add(name, own)
        for name, users in self._options.drop_copies.items():
            copy = self.by_name.get(name) or self._add_new(name)
            for user in dict.fromkeys(users):
                member = self.by_name.get(user) or self._add_new(user)
                member.copies.append(copy)
                member.entry.copies.append(copy.session)
                if name in self._options.trade_breaks:
                    member.entry.break_copies.append(copy.session)
        if self._options.drop_copies:
            gateway.core.intake.on_submit = self._note_orders
        for member in self.by_name.values():
            member.attach_to_core()

    def next_reports(self) -> dict[str, int]:
        """Returns the report that each member would resume from after a crash. Thread-safe."""
        members = list(self.by_name.values())
        return {each.name: each.stored_next_report for each in members if each.stored_next_report}

    def _note_orders(self, messages: bytes) -> None:
        """Keeps the new orders of copied users, whoever sent them, until they are answered."""
        for message in decode_messages(messages):
            if isinstance(message, Order) or (
                isinstance(message, GatewayReject) and message.request == "order"
            ):
                member = self.by_name.get(message.user)
                if member and member.copies:
                    member.entry.unanswered.add(message)

    def _add(self, name: str, stored: StoredSession) -> Member:
        member = self.by_name[name] = Member(name, stored, self._gateway, self.committer, self._ids)
        return member

    def _add_new(self, name: str) -> Member:
        counters = SessionCounters(len(self.by_name) + 1, is_daily=True)
        member = self._add(name, StoredSession(counters))
        self.committer.request_commit(member)
        return member

    def _all_states(self) -> list[PackedChange]:
        for member in self.by_name.values():
            numbers = member.session.numbers
            self.store.forget(member.name, numbers.floor, numbers.last_report)
        return [member.whole() for member in self.by_name.values()]

    def admit(self, connection: MemberConnection, logon: Inbound) -> Member:
        """Takes a connection's first message. Raises Disconnect if no session should see it."""
        name = self._identify(logon)
        member = self.by_name.get(name)
        if self.committer.disk.failure:
            raise SilentDisconnect("disk_failing", self.committer.disk.failure)
        if self._gateway.may_be_deposed:
            raise SilentDisconnect("lease_lapsed", "another cluster may have taken over")
        self._check_hours(logon)
        if member is None:
            self._check_new_session(name, logon)
            member = self._add_new(name)
            member.attach_to_core()
        elif member.connection:
            raise SilentDisconnect("duplicate_logon", f"{name} is already logged on")
        elif member.session.is_too_early(logon, self._gateway.real_ns()):
            raise SilentDisconnect("outside_schedule", "the next FIX day has not quite begun")
        always = "Y" if name in self._options.cancel_on_disconnect else "N"
        is_trader = name not in self._options.drop_copies
        member.connect(connection, logon, is_trader and (logon.get(8013) or always) == "Y")
        return member

    def _identify(self, logon: Inbound) -> str:
        name, ours = logon.get(49), self._options.comp_id
        if logon.get(8) != BEGIN_STRING:
            raise SilentDisconnect("bad_version", f"BeginString is not {BEGIN_STRING}")
        if logon.msg_type != "A":
            raise SilentDisconnect("not_logged_on", "the first message must be a Logon")
        if logon.get(56) != ours:
            raise SilentDisconnect("bad_name", f"TargetCompID is not {ours}")
        if not (0 < len(name) <= MAX_NAME_LENGTH and name.isascii() and name.isprintable()):
            why = f"SenderCompID is not 1 to {MAX_NAME_LENGTH} printable ASCII characters"
            raise SilentDisconnect("bad_name", why)
        tokens = [logon.get(tag).encode("latin-1").decode(errors="replace") for tag in (554, 96)]
        role = self._gateway.role_of(name, tokens[0] or tokens[1])
        if role is None:
            raise Disconnect("bad_credentials", "Unknown user or wrong token")
        if role == "feed":
            raise Disconnect("forbidden", "A feed cannot trade")
        if why := self._gateway.admission.refusal(name, "member"):
            raise SilentDisconnect("too_many_connections", why)
        return name

    def _check_hours(self, logon: Inbound) -> None:
        schedule, now_ns = schedule_of(self._options, is_daily=False), self._gateway.real_ns()
        member_ns = member_time(logon, now_ns, self._options.tolerance_ns)
        if schedule and not schedule.admits(member_ns, now_ns):
            raise SilentDisconnect("outside_schedule", "the FIX day has ended, or not yet begun")

    def _check_new_session(self, name: str, logon: Inbound) -> None:
        """Raises Disconnect unless the Logon is valid and another session may be created."""
        options = self._options
        trial = FixSession(
            options.comp_id, name, SequenceNumbers(), Application(), options.tolerance_ns
        )
        if error := trial.logon_error(logon, self._gateway.real_ns()):
            raise Disconnect("bad_logon", error)
        if len(self.by_name) >= options.max_sessions:
            raise Disconnect(
                "too_many_sessions", f"The limit is {options.max_sessions} FIX sessions"
            )

    def disconnect(self, arguments: list[str]) -> str:
        """Runs the command `fix.disconnect SESSION`: drops the connection with no Logout."""
        if len(arguments) != 1:
            raise InputError("fix.disconnect takes a session")
        member = self._named(arguments[0])
        if not member.connection:
            raise InputError(f"FIX session {member.name} is not logged on")
        member.session.disconnect("operator", "an operator asked for it")
        member.changed()
        return f"disconnected {member.name}"

    def reset(self, arguments: list[str]) -> str:
        """Runs the command `fix.reset SESSION`: both sequences start again at its next Logon."""
        if len(arguments) != 1:
            raise InputError("fix.reset takes a session")
        member = self._named(arguments[0])
        member.session.start_again(self._gateway.real_ns())
        member.changed()
        return f"reset {member.name}: both sequences start at 1 with its next Logon"

    def gap(self, arguments: list[str]) -> str:
        """Runs the command `fix.gap SESSION COUNT outbound|inbound`."""
        if len(arguments) != 3 or arguments[2] not in ("outbound", "inbound"):
            raise InputError("fix.gap takes a session, a count, and outbound or inbound")
        member = self._named(arguments[0])
        count = int(arguments[1]) if is_digits(arguments[1]) else 0
        if not 0 < count <= MAX_GAP:
            raise InputError(f"a gap is 1 to {MAX_GAP} messages")
        if arguments[2] == "inbound":
            member.session.to_lose = count
            return f"messages from {member.name} that will be lost: the next {count}"
        numbers = member.session.numbers
        first = numbers.last - numbers.base + 1
        member.session.skip(count, self._gateway.real_ns())
        member.changed()
        return f"skipped MsgSeqNum {first} to {first + count - 1} of messages to {member.name}"

    def _named(self, name: str) -> Member:
        if name not in self.by_name:
            raise InputError(f"there is no FIX session {name!r}: give the member's SenderCompID")
        return self.by_name[name]


def _load(store: FixStore) -> tuple[ClOrdIds, dict[str, StoredSession]]:
    ids = None
    stored: dict[str, StoredSession] = {}
    for commit in store.load():
        ids = ids or ClOrdIds(store.salt)
        ids.restore(commit)
        _restore(stored, commit)
    return ids or ClOrdIds(store.salt), stored


def stored_sessions(commits: Iterable[Commit]) -> dict[str, StoredSession]:
    """Returns the sessions that a store's commits lead to, by name."""
    stored: dict[str, StoredSession] = {}
    for commit in commits:
        _restore(stored, commit)
    return stored


def _restore(stored: dict[str, StoredSession], commit: Commit) -> None:
    for change in commit.changes:
        if change.name not in stored:
            stored[change.name] = StoredSession(change.counters)
        stored[change.name].restore(change)
