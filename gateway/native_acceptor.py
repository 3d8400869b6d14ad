"""The native port, and each connection between its socket and its logon.

Whatever a connection does wrong ends that connection alone, with a `logout` that gives the reason.
"""
# Compiled with mypyc.

import asyncio
import json
import logging
import socket
from typing import Final, cast

from slackwater import native
from slackwater.errors import InputError, MalformedFrame
from slackwater.framing import FrameBuffer, encode_frame
from slackwater.gateway.buffers import BufferBudget
from slackwater.gateway.ingress import DROP_COPY, RATE_RETRY_S
from slackwater.gateway.loop import Gateway
from slackwater.gateway.sessions import RESET_TEXT, ActiveLogon, Disconnect
from slackwater.native import ClientFrame, Logon
from slackwater.records.decoder import decode_events
from slackwater.records.reader import count_records, split
from slackwater.records.writer import encode
from slackwater.releases.protocols import EVENT_DOWNGRADES
from slackwater.runtime.serving import accept_on

_MAX_LOGON_BYTES: Final = 4096
_MAX_UNFINISHED_BYTES: Final = 64 << 20  # of one user's frames that have arrived in part
_CLOSE_GRACE_S: Final = 5  # how long a closing connection may take to read its logout
_DISK_RETRY_S: Final = 0.25

log = logging.getLogger(__name__)


class NativeConnection(asyncio.Protocol):
    """One client's connection. It submits the client's frames, and is its `ReportReceiver`."""

    def __init__(self, gateway: Gateway, acceptor: "NativeAcceptor") -> None:
        self._gateway = gateway
        self._acceptor = acceptor
        self._frames = FrameBuffer(_MAX_LOGON_BYTES)
        self._logon: ActiveLogon | None = None
        self._user = ""
        self._over_rate: native.SubmitRecords | None = None  # part of a frame, waiting for room
        self._has_unfinished = False
        self._timer: asyncio.TimerHandle | None = None
        self._closed_for = ""
        self._is_reading = self._is_writable = True
        self._is_catching_up = False
        self._has_sent = False
        self._missed_heartbeats = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._acceptor.connections.add(self)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        seconds = self._gateway.config.limits.logon_seconds
        late = Disconnect("logon_timeout", f"no logon within {seconds:g} s", retry=True)
        self._timer = self._gateway.loop.call_later(seconds, self.disconnect, late)
        self._gateway.connected("native", self._transport, self.disconnect)

    def connection_lost(self, error: Exception | None) -> None:
        self._end("dropped")
        if self._timer:
            self._timer.cancel()
        self._acceptor.connections.discard(self)
        self._acceptor.closing_output.release(self._user, self)
        self._gateway.disconnected("native", self._transport, self._closed_for)

    def data_received(self, data: bytes) -> None:
        self._missed_heartbeats = 0
        if not self._closed_for:
            self._frames.feed(data)
            if self._is_reading:
                self._read()

    def _read(self) -> None:
        gateway = self._gateway
        try:
            while not self._closed_for:
                if self._logon and gateway.is_backpressured:
                    self._pause()
                    gateway.after_backpressure(self._resume)
                    break
                if self._over_rate:
                    self._handle(self._over_rate)
                elif (body := self._frames.next_body()) is not None:
                    self._handle(native.decode_client_frame(body))
                else:
                    if self._has_unfinished or self._frames.held_bytes:
                        self._count_unfinished()
                    break
                if self._over_rate:
                    self._pause()
                    gateway.loop.call_later(RATE_RETRY_S, self._resume)
                    break
        except MalformedFrame as error:
            self.disconnect(Disconnect("malformed_frame", str(error)))
        except Disconnect as cause:
            self.disconnect(cause)
        gateway.schedule_work()

    def _count_unfinished(self) -> None:
        budget, size = self._acceptor.unfinished_input, self._frames.held_bytes
        self._has_unfinished = size > _MAX_LOGON_BYTES
        if not self._has_unfinished:
            budget.release(self._user, self)
        elif not budget.hold(self._user, self, size):
            text = f"this user has over {budget.limit_bytes} bytes of unfinished frames"
            raise Disconnect("too_slow", text, retry=True)

    def _pause(self) -> None:
        self._is_reading = False
        self._transport.pause_reading()

    def _resume(self) -> None:
        if not self._closed_for:
            self._is_reading = True
            self._transport.resume_reading()
            self._read()

    def _handle(self, frame: ClientFrame) -> None:
        logon = self._logon
        if logon is None:
            if not isinstance(frame, Logon):
                raise Disconnect("not_logged_on", "the first frame must be a logon")
            self._log_on(frame)
        elif isinstance(frame, native.SubmitRecords):
            messages, now_ns = frame.records, self._gateway.now_ns()
            count = count_records(messages)
            room = self._intake.ingress.room(self._user, count, now_ns)
            self._over_rate = None
            if room < count:
                messages, rest = split(messages, room)
                self._over_rate = native.SubmitRecords(frame.first + room, rest)
            self._intake.submit(logon, frame.first, messages, now_ns)
        elif isinstance(frame, native.Command):
            if reply := self._run_command(logon, frame):
                self.reply(reply)
        elif isinstance(frame, native.Logout):
            raise Disconnect("logout", "")
        elif isinstance(frame, Logon):
            raise Disconnect("already_logged_on", "this connection has logged on")

    def _log_on(self, frame: Logon) -> None:
        gateway = self._gateway
        self._intake = gateway.core.intake
        if frame.version not in EVENT_DOWNGRADES:
            raise Disconnect("bad_version", f"this gateway speaks versions up to {native.VERSION}")
        self._version = frame.version
        self._downgrade = EVENT_DOWNGRADES[frame.version]
        most = gateway.role_of(frame.user, frame.token)
        if most is None:
            raise Disconnect("bad_credentials", "unknown user or wrong token")
        role = frame.role or (most if gateway.config.users else "member")
        if most not in (role, "operator"):
            raise Disconnect("forbidden", f"this user is a {most}")
        if not (frame.user + frame.session).isprintable():
            raise Disconnect("bad_name", "user and session names must be printable")
        if gateway.may_be_deposed:
            raise Disconnect("lease_lapsed", "another cluster may have taken over", retry=True)
        if why := gateway.admission.refusal(frame.user, role):
            raise Disconnect("too_many_connections", why, retry=True)
        is_drop_copy = frame.user in gateway.config.fix.drop_copies
        if frame.cancel_on_disconnect:
            if is_drop_copy:
                raise Disconnect("forbidden", "a drop copy cannot cancel on disconnect")
            if not self._intake.ingress.charge(frame.user, gateway.now_ns()):
                raise Disconnect("rate_limit", "this user is over its rate limit", retry=True)
        logon = self._logon = self._intake.log_on(
            frame.user, frame.session, role, frame.next_report, self, gateway.now_ns()
        )
        self._user = frame.user
        gateway.admission.log_on(self._transport, frame.user)
        if is_drop_copy:
            logon.role = DROP_COPY
        if frame.cancel_on_disconnect:
            self._intake.arm(logon.session)
        self._frames.max_bytes = native.MAX_FRAME_BYTES
        if self._timer:
            self._timer.cancel()
        if frame.heartbeat_s:
            self._timer = gateway.loop.call_later(
                frame.heartbeat_s, self._heartbeat, frame.heartbeat_s
            )
        time_ns = (
            gateway.now_ns() if self._intake.ingress.on_wall_clock else self._intake.ingress.time_ns
        )
        next_message, stream = logon.session.number + 1, gateway.core.journal.stream
        self._send(
            native.Welcome(
                role, next_message, logon.next_report, gateway.config.clock, time_ns, stream
            )
        )
        for reject in logon.session.rejects:
            self.reject_message(*reject)
        log.info("%s logged on as %s", frame.user, role)
        self._catch_up()

    def _run_command(self, logon: ActiveLogon, command: native.Command) -> native.Reply | None:
        """Returns the reply, or None if that comes later."""
        run = self._gateway.commands.get(command.name)
        if logon.role != "operator":
            return native.Reply(False, "only an operator may give commands", "forbidden")
        if command.name in ("reset", "addresses") and command.arguments:
            return native.Reply(False, f"{command.name} takes no arguments")
        if command.name == "reset":
            return self._ask_for_reset()
        if command.name == "addresses":
            return native.Reply(True, json.dumps(self._gateway.process.folder.addresses()))
        if run is None:
            return native.Reply(False, f"there is no command {command.name!r}")
        if self._gateway.may_be_deposed:
            return native.Reply(False, "another cluster may have taken over", "forbidden")
        try:
            return native.Reply(True, run(command.arguments))
        except InputError as error:
            return native.Reply(False, str(error))

    def _ask_for_reset(self) -> native.Reply | None:
        gateway = self._gateway
        if gateway.config.replication:
            text = "a replicated cluster is never reset: start on empty folders, with a new `name`"
            return native.Reply(False, text, "forbidden")
        if gateway.config.users and not gateway.config.allow_reset:
            text = "a cluster with users is reset only if its configuration has allow_reset = true"
            return native.Reply(False, text, "forbidden")
        gateway.reset_for = self  # which holds back every connection's next frame
        gateway.reset_asked.set()
        return None

    def reply(self, reply: native.Reply) -> None:
        """Answers this connection's command."""
        self._send(reply)

    def end_stream(self) -> None:
        """Ends the logon, if there is one, since its numbers mean nothing after a reset."""
        if self._logon:
            self.disconnect(Disconnect("new_stream", RESET_TEXT))

    def _catch_up(self) -> None:
        """Sends missed reports a few at a time, while the client reads, so nobody else waits."""
        self._is_catching_up = False
        logon = self._logon
        if logon is None or logon.is_live or self._closed_for or not self._is_writable:
            return
        if self._intake is not self._gateway.core.intake:
            return  # it has asked for a reset, and only the reply is still to come
        try:
            moved = self._gateway.core.reports.catch_up(logon)
        except Disconnect as cause:
            self.disconnect(cause)
            return
        if not logon.is_live:
            self._is_catching_up = True
            self._gateway.loop.call_later(0 if moved else _DISK_RETRY_S, self._catch_up)

    def pause_writing(self) -> None:
        self._is_writable = False

    def resume_writing(self) -> None:
        self._is_writable = True
        self._acceptor.unread_output.release(self._user, self)
        if not self._is_catching_up:
            self._catch_up()

    def _heartbeat(self, interval_s: int) -> None:
        self._timer = self._gateway.loop.call_later(interval_s, self._heartbeat, interval_s)
        self._missed_heartbeats += self._is_reading  # it is not silent if we are not listening
        if self._missed_heartbeats > 3:
            self.disconnect(Disconnect("silent", "three heartbeats were missed", retry=True))
        elif not self._has_sent:
            self._send(native.Heartbeat())
        self._has_sent = False

    def deliver(self, first: int, events: bytes, count: int, acked: int) -> None:
        if self._version == 1 or self._downgrade.is_needed:
            decoded = decode_events(events)
            if self._downgrade.is_needed:
                decoded = self._downgrade.events(decoded)
            if self._version == 1:
                self._send(native.Reports(first, decoded, acked))
                return
            events = encode(decoded)
        self._send(native.ReportRecords(first, events, acked))

    def reject_message(self, number: int, reason: str, text: str) -> None:
        self._send(native.MessageReject(number, reason, text))

    def _send(self, frame: object) -> None:
        if self._closed_for or self._transport.is_closing():
            return
        if not self._is_writable:
            self._count_unread(self._transport.get_write_buffer_size())
            if self._closed_for:
                return
        self._has_sent = True
        self._transport.write(encode_frame(frame))
        if not self._is_writable:
            # One frame may be larger than the limit, and that alone is no fault of its reader's.
            limit = self._acceptor.unread_output.limit_bytes
            self._count_unread(min(limit, self._transport.get_write_buffer_size()))

    def _count_unread(self, size: int) -> None:
        budget = self._acceptor.unread_output
        if not budget.hold(self._user, self, size):
            text = f"over {budget.limit_bytes} bytes were left unread"
            self.disconnect(Disconnect("too_slow", text, retry=True))

    def disconnect(self, cause: Disconnect) -> None:
        """Sends a `logout` and closes. Input is read and dropped meanwhile, or TCP would reset."""
        if self._closed_for:
            return
        self._end(cause.reason)
        if cause.reason not in ("logout", "shutdown", "new_stream"):
            who = self._logon.session.user if self._logon else "a client"
            log.warning("closed the connection of %s: %s", who, cause)
        if self._timer:
            self._timer.cancel()
        transport = self._transport
        if transport.is_closing():
            return
        closing, unread = self._acceptor.closing_output, transport.get_write_buffer_size()
        if unread and not closing.hold(self._user, self, min(unread, closing.limit_bytes)):
            transport.abort()  # the logout would wait behind output that there is no room to keep
            return
        self._timer = self._gateway.loop.call_later(_CLOSE_GRACE_S, transport.abort)
        transport.write(encode_frame(native.Logout(cause.reason, str(cause), cause.retry)))
        if transport.can_write_eof():
            transport.resume_reading()
            transport.write_eof()
        else:
            transport.close()

    def _end(self, reason: str) -> None:
        if not self._closed_for:
            self._closed_for = reason
            self._frames, self._over_rate = FrameBuffer(), None
            self._acceptor.unfinished_input.release(self._user, self)
            self._acceptor.unread_output.release(self._user, self)
            if self._logon:
                self._intake.log_off(self._logon, self._gateway.now_ns())
                self._gateway.schedule_work()


class NativeAcceptor:
    """The listener on the native port, and its open connections."""

    def __init__(self, gateway: Gateway, listener: socket.socket) -> None:
        self._gateway = gateway
        self._listener = listener
        self.connections: set[NativeConnection] = set()
        self.unfinished_input = BufferBudget(_MAX_UNFINISHED_BYTES)
        self.unread_output = BufferBudget(gateway.config.limits.unread_bytes)
        self.closing_output = BufferBudget(gateway.config.limits.unread_bytes)

    async def start(self) -> None:
        """Begins to accept connections. Call it once the gateway has recovered."""
        gateway = self._gateway
        self._server = await accept_on(
            lambda: NativeConnection(gateway, self),
            self._listener,
            gateway.tls,
            gateway.config.limits,
        )

    def end_stream(self, keep: object) -> None:
        """Logs out every client but one, because of a reset."""
        for connection in list(self.connections):
            if connection is not keep:
                connection.end_stream()

    def stop(self) -> None:
        """Logs every client out. A client gets the reports that it missed when it resumes."""
        self._server.close()
        for connection in list(self.connections):
            connection.disconnect(Disconnect("shutdown", "the gateway is stopping", retry=True))
