"""The FIX port, and each connection between its socket and its member.

Whatever a connection does wrong ends that connection alone. It is not read while the FIX store or
the gateway core applies back-pressure, or while its member is over a rate. The member then waits in
TCP, and does not count as silent.
"""

import asyncio
import fcntl
import logging
import socket
import sys
import termios
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Final, cast

from msgspec import Raw

from slackwater.errors import InputError
from slackwater.gateway.disk_thread import DiskThread
from slackwater.gateway.fix.allowance import LEAST_PER_REPEAT
from slackwater.gateway.fix.codec import MessageTooLong
from slackwater.gateway.fix.inbound import Inbound
from slackwater.gateway.fix.incidents import Incidents
from slackwater.gateway.fix.members import Member, MemberRegistry, SilentDisconnect
from slackwater.gateway.fix.message_log import Entry, MessageLog, PackedEntry
from slackwater.gateway.fix.numbering import Retransmission
from slackwater.gateway.fix.reading import MessageReader
from slackwater.gateway.fix.session import logout_without_session
from slackwater.gateway.fix.store import FixStore
from slackwater.gateway.ingress import RATE_RETRY_S
from slackwater.gateway.loop import Gateway
from slackwater.gateway.sessions import RESET_TEXT, Disconnect
from slackwater.runtime.process import address
from slackwater.runtime.serving import accept_on

MAX_RETRANSMISSIONS: Final = 1_000  # a member that has more waiting is cut off

_MAX_UNCONFIRMED: Final = 64  # when full, a new entry replaces the newest


class OutputQueue:
    """One connection's output, in order: released messages, and retransmissions from the store.

    A retransmission goes a little at a time, and only while the member reads. The queue also
    follows how far the member's TCP has acknowledged, which decides what must be sent again after a
    Logon with a reset.
    """

    def __init__(
        self,
        transport: asyncio.Transport,
        member: Member,
        store: FixStore,
        message_log: MessageLog,
        clock: Callable[[], int],
    ) -> None:
        self.retransmissions = 0
        self._transport = transport
        self._socket = transport.get_extra_info("socket")
        self._member = member
        self._store = store
        self._message_log = message_log
        self._clock = clock
        self._queue: deque[bytes | Retransmission | int] = deque()  # int: `complete_through`
        self._queued_bytes = 0
        self._written_bytes = 0
        self._unconfirmed: deque[tuple[int, int]] = deque()  # bytes written; last serial in them

    @property
    def is_empty(self) -> bool:
        """Whether everything queued has gone to the transport."""
        return not self._queue

    @property
    def unread_bytes(self) -> int:
        """The bytes held in memory for the member."""
        return self._queued_bytes + self._transport.get_write_buffer_size()

    def add(self, output: list[bytes | Retransmission], complete_through: int) -> None:
        """Queues output, with the session's `complete_through` after it. Call `drain` next."""
        for item in output:
            if isinstance(item, bytes):
                self._queued_bytes += len(item)
            else:
                self.retransmissions += 1
        self._queue += output
        self._queue.append(complete_through)

    def drain(self, may_retransmit: bool) -> None:
        """Writes up to the next retransmission, and one part of that if `may_retransmit`.

        Raises Corruption or OSError if the store cannot be read.
        """
        queue = self._queue
        while queue:
            item = queue[0]
            if isinstance(item, bytes):
                self._queued_bytes -= len(item)
                self._write(item)
            elif isinstance(item, int):
                if len(self._unconfirmed) == _MAX_UNCONFIRMED:
                    self._unconfirmed.pop()
                self._unconfirmed.append((self._written_bytes, item))
            elif may_retransmit and self._retransmit(item):
                may_retransmit = False
                self.retransmissions -= 1
            else:
                return
            queue.popleft()

    def _retransmit(self, retransmission: Retransmission) -> bool:
        """Writes the next part of a retransmission. Returns whether it is complete."""
        member = self._member
        stored, through = self._store.read(member.name, retransmission.read_through + 1)
        if stored and stored[0].serial <= member.resent_through:
            member.allowance.charge(max(len(stored), LEAST_PER_REPEAT), time.monotonic_ns())
        self._write(member.session.retransmit(retransmission, stored, through, self._clock()))
        member.resent_through = max(member.resent_through, retransmission.next - 1)
        return retransmission.next > retransmission.last

    def _write(self, data: bytes) -> None:
        self._written_bytes += len(data)
        self._transport.write(data)
        self._message_log.add(self._member.name, Entry(self._clock(), "out", data))

    def clear(self) -> None:
        """Drops the queue, so that nothing more is written or counted as delivered."""
        self._queue.clear()
        self._unconfirmed.clear()
        self._queued_bytes = self.retransmissions = 0

    def check_delivery(self) -> bool:
        """Tells the session what the member's TCP has acknowledged. True if that has moved on."""
        if not self._unconfirmed or self._transport.is_closing():
            return False
        session, numbers = self._member.session, self._member.session.numbers
        before = numbers.delivered
        waiting = self._transport.get_write_buffer_size() + _unacknowledged(self._socket)
        while self._unconfirmed and self._unconfirmed[0][0] <= self._written_bytes - waiting:
            session.confirm(self._unconfirmed.popleft()[1])
        return before < min(numbers.delivered, numbers.last_report)


def _unacknowledged(connection: socket.socket) -> int:
    """Returns the bytes that the peer's TCP has not acknowledged, or 0 if the system won't say."""
    try:
        answer = fcntl.ioctl(connection.fileno(), termios.TIOCOUTQ, bytes(4))
    except (OSError, ValueError):
        return 0
    return int.from_bytes(answer, sys.byteorder)


_TICK_S: Final = 0.1
_MESSAGES_PER_TURN: Final = 256
_CLOSE_GRACE_S: Final = 5  # how long a closing connection may take to read what is left
_STOP_TIMEOUT_S: Final = 2.5
_MAX_REFUSED_LENGTH: Final = 1_000  # in the message log, which a stranger could otherwise turn over
_UNLOGGED_REASONS: Final = ("logout", "shutdown", "dropped", "end_of_day", "new_stream")
_GARBLED_FIELD: Final = "a field is not TAG=VALUE, a data length is wrong, or 35 is not third"

log = logging.getLogger(__name__)


class FixConnection(asyncio.Protocol):
    """One TCP connection.

    It feeds its member's session, and is that member's `MemberConnection`.
    """

    def __init__(self, gateway: Gateway, acceptor: "FixAcceptor") -> None:
        self._gateway = gateway
        self._acceptor = acceptor
        self._committer = acceptor.members.committer
        self._incidents = acceptor.incidents
        self.peer = self._host = "an unknown address"
        self._logon: Inbound | None = None  # its first message, whether or not that was taken
        self._has_logged_on = False
        self._reader = MessageReader()
        self._framer = self._reader.framer
        self._member: Member | None = None
        self._output: OutputQueue | None = None
        self._closed_for = ""
        self._is_reading = self._is_writable = True
        self._counts_delivery = True  # whether this connection's TCP acks confirm reports
        self._is_finished = self._is_draining = self._has_eof = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if peer := transport.get_extra_info("peername"):
            self._host, self.peer = peer[0], address(peer[0], peer[1])
        self._acceptor.add(self)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        seconds = self._gateway.config.limits.logon_seconds
        late = SilentDisconnect("logon_timeout", f"no logon within {seconds:g} s")
        self._timer = self._gateway.loop.call_later(seconds, self._reject_connection, late)
        self._gateway.connected("fix", self._transport, self._reject_connection)

    def data_received(self, data: bytes) -> None:
        self._check_delivery()
        if not self._closed_for:
            self._framer.feed(data)
            if self._is_reading:
                self._read()

    def eof_received(self) -> bool:
        """Ends the logon. A member that only stopped sending still gets the answers under way."""
        self._check_delivery()
        self._counts_delivery, self._has_eof = False, True
        self._end("dropped", "")
        return bool(self._member and not self._is_finished and not self._gateway.tls)

    def connection_lost(self, error: Exception | None) -> None:
        if error is not None:
            self._mark_possibly_resent()
        self._counts_delivery = False
        self._end("dropped", "")
        self._timer.cancel()
        if self._output:
            self._output.clear()
        self._acceptor.connections.discard(self)
        self._gateway.disconnected("fix", self._transport, self._closed_for)

    def _read(self) -> None:
        try:
            if self._member is None:
                self._read_logon()
            if self._member and self._member.connection is self:
                self._read_messages(self._member)
        except MessageTooLong as error:
            if self._member is None:
                self._reject_connection(SilentDisconnect("malformed_frame", str(error)))
            else:
                self._member.session.log_out("malformed_frame", str(error), self._gateway.real_ns())
                self._member.changed()

    def _read_logon(self) -> None:
        framer, first = self._framer, Inbound()
        has_come = framer.next()
        is_read = has_come and first.read(framer.data, framer.start, framer.end)
        logon = self._logon = first.copy() if is_read else None
        if framer.garbled or has_come != is_read:
            self._incidents.garbled += 1
            why = f"the first message is garbled: {self._framer.garbled_for or _GARBLED_FIELD}"
            self._reject_connection(SilentDisconnect("malformed_frame", why))
        elif logon is not None:
            try:
                member = self._member = self._acceptor.members.admit(self, logon)
            except Disconnect as cause:
                self._reject_connection(cause, logon.get(49)[:64])
                return
            self._gateway.admission.log_on(self._transport, member.name)
            self._timer.cancel()
            store, message_log = self._acceptor.members.store, self._acceptor.message_log
            self._output = OutputQueue(
                self._transport, member, store, message_log, self._gateway.real_ns
            )
            if member.session.is_connected:
                self._has_logged_on = True
                text = f"{member.name} logged on by FIX from {self.peer}"
                self._incidents.log("logon", member.name, text, logging.INFO)
                self._note(member.name, f"connected from {self.peer}")
                message_log.add(member.name, Entry(self._gateway.real_ns(), "in", [logon.text]))
            member.changed()

    def _read_messages(self, member: Member) -> None:
        if self._must_wait(member):
            return
        framer, session, now_ns = self._framer, member.session, self._gateway.real_ns()
        member.prepare_to_read()
        count = charged = 0
        reader = self._reader
        while True:
            try:
                reader.read(session, member.entry.requests, _MESSAGES_PER_TURN - count, now_ns)
            finally:
                if reader.texts.count:
                    entry = PackedEntry(now_ns, "in", Raw(reader.texts.take()))
                    self._acceptor.message_log.add(member.name, entry)
            count, charged = count + reader.count, charged + reader.charged
            if not reader.stopped_at_garbled:
                break
            self._record_garbled(member, 1, _GARBLED_FIELD)
        if charged or framer.garbled:
            member.allowance.charge(charged + framer.garbled, time.monotonic_ns())
        if framer.garbled:
            self._record_garbled(member, framer.garbled, framer.garbled_for)
            framer.garbled = 0
        if session.complaints or session.rejects_sent:
            self._record_rejects(member)
        if count:
            self._committer.unstored += count
            member.changed()
        if count == _MESSAGES_PER_TURN and not self._closed_for:
            self._pause()
            self._gateway.loop.call_soon(self._resume)
        elif not self._is_reading:
            self._is_reading = True
            self._transport.resume_reading()

    def _note(self, name: str, text: str) -> None:
        self._acceptor.message_log.add(name, Entry(self._gateway.real_ns(), "note", [text]))

    def _record_garbled(self, member: Member, count: int, why: str) -> None:
        self._incidents.garbled += count
        text = f"ignored a garbled FIX message from {member.name} at {self.peer}: {why}"
        self._incidents.log("garbled", member.name, text)
        self._note(member.name, f"ignored a garbled message: {why}")

    def _record_rejects(self, member: Member) -> None:
        session, name, incidents = member.session, member.name, self._incidents
        for msg_type, body in session.rejects_sent:
            member.counters.rejects_sent += 1
            incidents.reject_sent(name, self.peer, msg_type, body)
        for message in session.complaints:
            if message.msg_type == "5":
                text = f"{name} at {self.peer} logged out of FIX, saying {message.get(58)[:200]!r}"
                incidents.log("logout", name, text, logging.INFO)
            else:
                member.counters.rejects_received += 1
                incidents.reject_received(name, self.peer, message.msg_type, message.fields)
        session.complaints, session.rejects_sent = [], []

    def _record_refusal(self, reason: str, text: str) -> None:
        self._incidents.refused_logons[reason] += 1
        name = self._logon.get(49) if self._logon else ""
        who = f"{name[:64]!r} at {self.peer}" if name else self.peer
        is_known = name in self._acceptor.members.by_name
        party = f"{name} at {self._host}" if is_known else self._host
        line = f"refused a FIX logon from {who}: {text} ({reason})"
        if self._incidents.log("refused_logon", party, line) and self._logon and is_known:
            shown = self._logon.text[:_MAX_REFUSED_LENGTH]
            self._acceptor.message_log.add(name, Entry(self._gateway.real_ns(), "in", [shown]))
            self._note(name, line)

    def _must_wait(self, member: Member) -> bool:
        if self._gateway.is_stopping and not self._acceptor.is_stopped:
            pass  # `begin_shutdown` resumes
        elif self._committer.is_backpressured:
            self._committer.after_backpressure(self._resume)
        elif member.is_backpressured:
            member.after_backpressure(self._resume)
        elif self._is_over_rate(member):
            self._gateway.loop.call_later(RATE_RETRY_S, self._resume)
        else:
            return False
        self._pause()
        return True

    def _is_over_rate(self, member: Member) -> bool:
        room = self._gateway.core.intake.ingress.room(member.name, 1, self._gateway.now_ns())
        return not room or member.allowance.is_spent(time.monotonic_ns())

    def _pause(self) -> None:
        if self._is_reading:
            self._is_reading = False
            self._transport.pause_reading()

    def _resume(self) -> None:
        if not self._closed_for and not self._transport.is_closing():
            self._read()

    def tick(self, now_ns: int) -> None:
        """Checks delivery and runs the session's timers. Call it several times a second."""
        self._check_delivery()
        member = self._member
        if member and member.connection is self:
            session, last = member.session, member.session.numbers.last
            if not self._is_reading:
                session.reset_silence_timer(now_ns)
            session.tick(now_ns)
            if session.numbers.last != last or not session.is_connected:
                member.changed()

    def _check_delivery(self) -> None:
        if (
            self._counts_delivery
            and self._member
            and self._output
            and self._output.check_delivery()
        ):
            self._committer.request_lazy_commit(self._member)

    def _mark_possibly_resent(self) -> None:
        if self._counts_delivery and self._member:
            self._counts_delivery = False
            self._member.session.mark_possibly_resent()
            self._committer.request_commit(self._member)

    def release(self, output: list[bytes | Retransmission], complete_through: int) -> None:
        if self._output and not self._transport.is_closing():
            limit = self._gateway.config.limits.unread_bytes
            is_slow = self._output.unread_bytes > limit
            self._output.add(output, complete_through)
            if is_slow or self._output.retransmissions > MAX_RETRANSMISSIONS:
                self._abort("too_slow", "too much was left unread")
            elif not self._is_draining:
                self._drain()

    def _drain(self) -> None:
        self._is_draining = False
        output, member = self._output, self._member
        if output is None or member is None or self._transport.is_closing():
            return
        must_wait = output.retransmissions and member.allowance.is_spent(time.monotonic_ns())
        try:
            output.drain(self._is_writable and not must_wait)
        except (InputError, OSError) as error:
            log.error("%s", error)
            self._abort("reports_lost", "the FIX store cannot be read")
            return
        if not output.is_empty and self._is_writable:
            self._is_draining = True
            self._gateway.loop.call_later(RATE_RETRY_S if must_wait else 0, self._drain)
        elif output.is_empty and self._is_finished:
            self._close()

    def pause_writing(self) -> None:
        self._is_writable = False

    def resume_writing(self) -> None:
        self._is_writable = True
        if not self._is_draining:
            self._is_draining = True
            self._gateway.loop.call_soon(self._drain)

    @property
    def is_flushed(self) -> bool:
        """Whether all of this connection's output has been handed to the operating system."""
        if self._member and not (self._is_finished and self._output and self._output.is_empty):
            return False
        return self._transport.is_closing() or not self._transport.get_write_buffer_size()

    def finish(self) -> None:
        self._is_finished = True
        if not self._is_draining:
            self._drain()

    def supersede(self) -> None:
        self._check_delivery()
        self._counts_delivery = False
        if not self.is_flushed:
            self._transport.abort()

    def begin_shutdown(self) -> None:
        """Starts the Logout, because the gateway is stopping."""
        member = self._member
        if member is None:
            self._reject_connection(SilentDisconnect("shutdown", ""))
        elif member.connection is self:
            member.session.begin_logout("The gateway is stopping", self._gateway.real_ns())
            member.changed()
            self._resume()

    def end_stream(self) -> None:
        """Sends a Logout that needs no answer, because of a reset."""
        member = self._member
        if member is None:
            self._reject_connection(SilentDisconnect("new_stream", ""))
        elif member.connection is self:
            member.session.log_out("new_stream", RESET_TEXT.capitalize(), self._gateway.real_ns())
            member.changed()

    def abandon_retransmissions(self) -> None:
        """Closes the connection if it still needs the store, which a reset is about to move."""
        if self._output and self._output.retransmissions:
            self._output.clear()
            self._transport.close()

    def _reject_connection(self, cause: Disconnect, name: str = "") -> None:
        """Ends a connection that has no session."""
        if not self._closed_for and not self._transport.is_closing():
            self.ended(cause.reason, str(cause))
            if not isinstance(cause, SilentDisconnect):
                ours = self._gateway.config.fix.comp_id
                self._transport.write(
                    logout_without_session(ours, name, str(cause), self._gateway.real_ns())
                )
            self._close()

    def _abort(self, reason: str, text: str) -> None:
        self._mark_possibly_resent()
        self._end(reason, text)
        self._transport.abort()

    def _end(self, reason: str, text: str) -> None:
        """Ends the connection's part in its session, if it still has one."""
        if self._member and self._member.connection is self:
            self._member.session.disconnect(reason, text)
            self._member.changed()
        self.ended(reason, text)

    def ended(self, reason: str, text: str) -> None:
        if self._closed_for:
            return
        self._closed_for = reason
        if self._member and self._has_logged_on:
            name = self._member.name
            self._note(name, f"disconnected: {text or reason}")
            if reason not in _UNLOGGED_REASONS:
                line = f"closed the FIX connection of {name} at {self.peer}: {text or reason}"
                self._incidents.log("disconnect", name, line)
        elif reason not in _UNLOGGED_REASONS:
            self._record_refusal(reason, text)
        if reason == "silent":
            self._mark_possibly_resent()
        self._timer.cancel()
        self._timer = self._gateway.loop.call_later(_CLOSE_GRACE_S, self._transport.abort)

    def _close(self) -> None:
        """Closes our side. Input is read and dropped meanwhile, or TCP would reset."""
        transport = self._transport
        if transport.can_write_eof() and not self._has_eof:
            transport.resume_reading()
            transport.write_eof()
        else:
            transport.close()


class FixAcceptor:
    """The listener on the FIX port, and its open connections. After `stop`, await `stopped`."""

    def __init__(self, gateway: Gateway, listener: socket.socket) -> None:
        self.connections: set[FixConnection] = set()
        self.is_stopped = False
        self.incidents = Incidents(gateway.loop)
        complain = partial(self.incidents.log, "message_log", "the gateway")
        self.message_log = MessageLog(gateway.process.folder.path, gateway.loop, complain)
        self._gateway = gateway
        self._listener = listener
        self._is_ticking = False
        self._disk = DiskThread(gateway.loop, "FIX store")

    async def start(self) -> None:
        """Opens the store and begins to accept, once the gateway has recovered."""
        gateway = self._gateway
        self.open_store()
        metrics = gateway.process.metrics
        self.incidents.export(metrics)
        summary = "FIX sessions, here or away."
        metrics.gauge("fix_sessions", summary, lambda: len(self.members.by_name))
        summary = "Writing and syncing a FIX commit."
        metrics.histogram("fix_store_sync", summary, self._disk.durations)
        self._server = await accept_on(
            lambda: FixConnection(gateway, self), self._listener, gateway.tls, gateway.config.limits
        )

    def open_store(self) -> None:
        """Loads the members of the gateway core's stream: at the start, and after a reset."""
        gateway = self._gateway
        members = self.members = MemberRegistry(gateway, self._disk)
        gateway.add_command("fix.disconnect", members.disconnect)
        gateway.add_command("fix.gap", members.gap)
        gateway.add_command("fix.reset", members.reset)

    def end_stream(self) -> None:
        """Logs every member out and closes the store, because of a reset. It must be `is_idle`."""
        for connection in list(self.connections):
            connection.end_stream()
        self.members.committer.close()
        for connection in list(self.connections):
            connection.abandon_retransmissions()
        self.message_log.flush()

    @property
    def is_idle(self) -> bool:
        """Whether the store has everything."""
        return self.members.committer.is_idle

    @property
    def disk_failure(self) -> str:
        """Why the store cannot be written, or an empty string if it can."""
        return self._disk.failure

    def add(self, connection: FixConnection) -> None:
        """Registers a new connection, so that it is ticked."""
        self.connections.add(connection)
        if not self._is_ticking:
            self._is_ticking = True
            self._gateway.loop.call_later(_TICK_S, self._tick)

    def _tick(self) -> None:
        now_ns = self._gateway.real_ns()
        for connection in list(self.connections):
            connection.tick(now_ns)
        self._is_ticking = bool(self.connections)
        if self._is_ticking:
            self._gateway.loop.call_later(_TICK_S, self._tick)

    def stop(self) -> None:
        """Logs every member out. A member gets the reports that it misses at its next logon."""
        self.is_stopped = True
        self._server.close()
        for member in self.members.by_name.values():
            member.flush_to_core()
        for connection in list(self.connections):
            connection.begin_shutdown()

    async def stopped(self) -> None:
        """Waits a moment for members to answer their Logout, and for the store to have it all."""
        deadline = time.monotonic() + _STOP_TIMEOUT_S
        while time.monotonic() < deadline:
            for connection in list(self.connections):
                connection.tick(self._gateway.real_ns())
            if self.is_idle and all(c.is_flushed for c in self.connections):
                break
            await asyncio.sleep(0.005)
        self.message_log.flush()
