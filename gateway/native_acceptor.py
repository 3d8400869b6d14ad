"""The native port, and each connection between its socket and its logon.

Whatever a connection does wrong ends that connection alone, with a `logout` that gives the reason.
"""

import asyncio
import logging
import socket
from typing import Final, cast

from msgspec import Raw

from slackwater import native
from slackwater.errors import InputError
from slackwater.events import Event
from slackwater.gateway.loop import Gateway
from slackwater.gateway.sessions import ActiveLogon, Disconnect
from slackwater.native import ClientFrame, FrameBuffer, Logon, MalformedFrame, encode_frame
from slackwater.releases.protocols import EVENT_DOWNGRADES

_MAX_LOGON_BYTES: Final = 4096
_CLOSE_GRACE_S: Final = 5  # how long a closing connection may take to read its logout
_DISK_RETRY_S: Final = 0.25

log = logging.getLogger(__name__)


class NativeConnection(asyncio.Protocol):
    """One client's connection. It submits the client's frames, and is its `ReportReceiver`."""

    def __init__(self, gateway: Gateway, connections: set["NativeConnection"]) -> None:
        self._gateway = gateway
        self._intake = gateway.core.intake
        self._connections = connections
        self._frames = FrameBuffer(_MAX_LOGON_BYTES)
        self._logon: ActiveLogon | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._closed_for = ""
        self._is_reading = self._is_writable = True
        self._is_catching_up = False
        self._has_sent = False
        self._missed_heartbeats = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._connections.add(self)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        seconds = self._gateway.config.limits.logon_seconds
        late = Disconnect("logon_timeout", f"no logon within {seconds:g} s", retry=True)
        self._timer = self._gateway.loop.call_later(seconds, self.disconnect, late)
        try:
            self._gateway.connected("native")
        except Disconnect as cause:
            self.disconnect(cause)

    def connection_lost(self, error: Exception | None) -> None:
        self._end("dropped")
        if self._timer:
            self._timer.cancel()
        self._connections.discard(self)
        self._gateway.disconnected("native", self._closed_for)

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
                    self._is_reading = False
                    self._transport.pause_reading()
                    gateway.after_backpressure(self._resume)
                    break
                body = self._frames.next_body()
                if body is None:
                    break
                self._handle(native.decode_client_frame(body))
        except MalformedFrame as error:
            self.disconnect(Disconnect("malformed_frame", str(error)))
        except Disconnect as cause:
            self.disconnect(cause)
        gateway.schedule_work()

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
        elif isinstance(frame, native.Submit):
            self._intake.submit(logon, frame.first, frame.messages, self._gateway.now_ns())
        elif isinstance(frame, native.Command):
            self._send(self._run_command(logon, frame))
        elif isinstance(frame, native.Logout):
            raise Disconnect("logout", "")
        elif isinstance(frame, Logon):
            raise Disconnect("already_logged_on", "this connection has logged on")

    def _log_on(self, frame: Logon) -> None:
        gateway = self._gateway
        if frame.version not in EVENT_DOWNGRADES:
            raise Disconnect("bad_version", f"this gateway speaks versions up to {native.VERSION}")
        self._downgrade = EVENT_DOWNGRADES[frame.version]
        most = gateway.role_of(frame.user, frame.token)
        if most is None:
            raise Disconnect("bad_credentials", "unknown user or wrong token")
        role = frame.role or (most if gateway.config.users else "member")
        if most not in (role, "operator"):
            raise Disconnect("forbidden", f"this user is a {most}")
        if not (frame.user + frame.session).isprintable():
            raise Disconnect("bad_name", "user and session names must be printable")
        logon = self._logon = self._intake.log_on(
            frame.user, frame.session, role, frame.next_report, self, gateway.now_ns()
        )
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

    def _run_command(self, logon: ActiveLogon, command: native.Command) -> native.Reply:
        run = self._gateway.commands.get(command.name)
        if logon.role != "operator":
            return native.Reply(False, "only an operator may give commands")
        if run is None:
            return native.Reply(False, f"there is no command {command.name!r}")
        try:
            return native.Reply(True, run(command.arguments))
        except InputError as error:
            return native.Reply(False, str(error))

    def _catch_up(self) -> None:
        """Sends missed reports a few at a time, while the client reads, so nobody else waits."""
        self._is_catching_up = False
        logon = self._logon
        if logon is None or logon.is_live or self._closed_for or not self._is_writable:
            return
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

    def deliver(self, first: int, events: list[Event], acked: int, encoded: Raw | None) -> None:
        if self._downgrade.is_needed:
            events, encoded = self._downgrade.events(events), None
        self._send(native.Reports(first, cast(list[Event], encoded or events), acked))

    def reject_message(self, number: int, reason: str, text: str) -> None:
        self._send(native.MessageReject(number, reason, text))

    def _send(self, frame: object) -> None:
        if self._closed_for or self._transport.is_closing():
            return
        limit = self._gateway.config.limits.unread_bytes
        if not self._is_writable and self._transport.get_write_buffer_size() > limit:
            self.disconnect(
                Disconnect("too_slow", f"over {limit} bytes were left unread", retry=True)
            )
        else:
            self._has_sent = True
            self._transport.write(encode_frame(frame))

    def disconnect(self, cause: Disconnect) -> None:
        """Sends a `logout` and closes. Input is read and dropped meanwhile, or TCP would reset."""
        if self._closed_for:
            return
        self._end(cause.reason)
        if cause.reason not in ("logout", "shutdown"):
            who = self._logon.session.user if self._logon else "a client"
            log.warning("closed the connection of %s: %s", who, cause)
        if self._timer:
            self._timer.cancel()
        transport = self._transport
        if transport.is_closing():
            return
        self._timer = self._gateway.loop.call_later(_CLOSE_GRACE_S, transport.abort)
        transport.write(encode_frame(native.Logout(cause.reason, str(cause), cause.retry)))
        if transport.can_write_eof() and cause.reason != "too_many_connections":
            transport.resume_reading()
            transport.write_eof()
        else:
            transport.close()

    def _end(self, reason: str) -> None:
        if not self._closed_for:
            self._closed_for = reason
            if self._logon:
                self._intake.log_off(self._logon, self._gateway.now_ns())
                self._gateway.schedule_work()


class NativeAcceptor:
    """The listener on the native port, and its open connections."""

    def __init__(self, gateway: Gateway, listener: socket.socket) -> None:
        self._gateway = gateway
        self._listener = listener
        self._connections: set[NativeConnection] = set()

    async def start(self) -> None:
        """Begins to accept connections. Call it once the gateway has recovered."""
        gateway = self._gateway
        self._server = await gateway.loop.create_server(
            lambda: NativeConnection(gateway, self._connections),
            sock=self._listener,
            backlog=1024,
            ssl=gateway.tls,
            ssl_handshake_timeout=gateway.config.limits.logon_seconds if gateway.tls else None,
        )

    def stop(self) -> None:
        """Logs every client out. A client gets the reports that it missed when it resumes."""
        self._server.close()
        for connection in list(self._connections):
            connection.disconnect(Disconnect("shutdown", "the gateway is stopping", retry=True))
