"""The native acceptor: one connection's frames, between its socket and its seat.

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
from slackwater.gateway.service import Gateway
from slackwater.gateway.sessions import ActiveLogon, Disconnect
from slackwater.native import ClientFrame, FrameBuffer, Logon, MalformedFrame, encode_frame
from slackwater.releases.protocols import EVENT_DOWNGRADES

_MAX_LOGON_BYTES: Final = 4096
_LAST_WORDS_S: Final = 5  # how long a closing connection may take to read its logout
_DISK_RETRY_S: Final = 0.25

log = logging.getLogger(__name__)


class NativeConnection(asyncio.Protocol):
    """Also the `Sink` of its seat."""

    def __init__(self, gateway: Gateway, everyone: set["NativeConnection"]) -> None:
        self._gateway = gateway
        self._intake = gateway.core.intake
        self._everyone = everyone
        self._frames = FrameBuffer(_MAX_LOGON_BYTES)
        self._seat: ActiveLogon | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._closed_for = ""
        self._is_reading = self._is_writable = True
        self._is_catching_up = False
        self._has_spoken = False
        self._silent_beats = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._everyone.add(self)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        seconds = self._gateway.config.limits.logon_seconds
        late = Disconnect("logon_timeout", f"no logon within {seconds:g} s", retry=True)
        self._timer = self._gateway.loop.call_later(seconds, self.evict, late)
        try:
            self._gateway.connected("native")
        except Disconnect as refusal:
            self.evict(refusal)

    def connection_lost(self, error: Exception | None) -> None:
        self._end("dropped")
        if self._timer:
            self._timer.cancel()
        self._everyone.discard(self)
        self._gateway.disconnected("native", self._closed_for)

    def data_received(self, data: bytes) -> None:
        self._silent_beats = 0
        if not self._closed_for:
            self._frames.feed(data)
            if self._is_reading:
                self._read()

    def _read(self) -> None:
        gateway = self._gateway
        try:
            while not self._closed_for:
                if self._seat and not gateway.has_room:
                    self._is_reading = False
                    self._transport.pause_reading()
                    gateway.when_room(self._resume)
                    break
                body = self._frames.next_body()
                if body is None:
                    break
                self._handle(native.decode_client_frame(body))
        except MalformedFrame as error:
            self.evict(Disconnect("malformed_frame", str(error)))
        except Disconnect as refusal:
            self.evict(refusal)
        gateway.poke()

    def _resume(self) -> None:
        if not self._closed_for:
            self._is_reading = True
            self._transport.resume_reading()
            self._read()

    def _handle(self, frame: ClientFrame) -> None:
        seat = self._seat
        if seat is None:
            if not isinstance(frame, Logon):
                raise Disconnect("not_logged_on", "the first frame must be a logon")
            self._log_on(frame)
        elif isinstance(frame, native.Submit):
            self._intake.submit(seat, frame.first, frame.messages, self._gateway.now_ns())
        elif isinstance(frame, native.Command):
            self._send(self._obey(seat, frame))
        elif isinstance(frame, native.Logout):
            raise Disconnect("logout", "")
        elif isinstance(frame, Logon):
            raise Disconnect("already_logged_on", "this connection has logged on")

    def _log_on(self, logon: Logon) -> None:
        gateway = self._gateway
        if logon.version not in EVENT_DOWNGRADES:
            raise Disconnect("bad_version", f"this gateway speaks versions up to {native.VERSION}")
        self._downgrade = EVENT_DOWNGRADES[logon.version]
        most = gateway.role_of(logon.user, logon.token)
        if most is None:
            raise Disconnect("bad_credentials", "unknown user or wrong token")
        role = logon.role or (most if gateway.config.users else "member")
        if most not in (role, "operator"):
            raise Disconnect("forbidden", f"this user is a {most}")
        if not (logon.user + logon.session).isprintable():
            raise Disconnect("bad_name", "user and session names must be printable")
        seat = self._seat = self._intake.sit(
            logon.user, logon.session, role, logon.next_report, self, gateway.now_ns()
        )
        if logon.cancel_on_disconnect:
            self._intake.arm(seat.session)
        self._frames.max_bytes = native.MAX_FRAME_BYTES
        if self._timer:
            self._timer.cancel()
        if logon.heartbeat_s:
            self._timer = gateway.loop.call_later(logon.heartbeat_s, self._beat, logon.heartbeat_s)
        time_ns = gateway.now_ns() if self._intake.ingress.on_wall else self._intake.ingress.time_ns
        next_message, stream = seat.session.number + 1, gateway.core.journal.stream
        self._send(
            native.Welcome(
                role, next_message, seat.next_report, gateway.config.clock, time_ns, stream
            )
        )
        for problem in seat.session.problems:
            self.problem(*problem)
        log.info("%s logged on as %s", logon.user, role)
        self._catch_up()

    def _obey(self, seat: ActiveLogon, command: native.Command) -> native.Reply:
        obey = self._gateway.commands.get(command.name)
        if seat.role != "operator":
            return native.Reply(False, "only an operator may give commands")
        if obey is None:
            return native.Reply(False, f"there is no command {command.name!r}")
        try:
            return native.Reply(True, obey(command.arguments))
        except InputError as error:
            return native.Reply(False, str(error))

    def _catch_up(self) -> None:
        """A little at a time, and only while the client reads, so that nobody else waits."""
        self._is_catching_up = False
        seat = self._seat
        if seat is None or seat.is_live or self._closed_for or not self._is_writable:
            return
        try:
            moved = self._gateway.core.reports.catch_up(seat)
        except Disconnect as refusal:
            self.evict(refusal)
            return
        if not seat.is_live:
            self._is_catching_up = True
            self._gateway.loop.call_later(0 if moved else _DISK_RETRY_S, self._catch_up)

    def pause_writing(self) -> None:
        self._is_writable = False

    def resume_writing(self) -> None:
        self._is_writable = True
        if not self._is_catching_up:
            self._catch_up()

    def _beat(self, interval_s: int) -> None:
        self._timer = self._gateway.loop.call_later(interval_s, self._beat, interval_s)
        self._silent_beats += self._is_reading  # it is not silent if we are not listening
        if self._silent_beats > 3:
            self.evict(Disconnect("silent", "three heartbeats were missed", retry=True))
        elif not self._has_spoken:
            self._send(native.Heartbeat())
        self._has_spoken = False

    def deliver(self, first: int, events: list[Event], acked: int, encoded: Raw | None) -> None:
        if self._downgrade.is_needed:
            events, encoded = self._downgrade.events(events), None
        self._send(native.Reports(first, cast(list[Event], encoded or events), acked))

    def problem(self, number: int, reason: str, text: str) -> None:
        self._send(native.MessageReject(number, reason, text))

    def _send(self, frame: object) -> None:
        if self._closed_for or self._transport.is_closing():
            return
        limit = self._gateway.config.limits.unread_bytes
        if not self._is_writable and self._transport.get_write_buffer_size() > limit:
            self.evict(Disconnect("too_slow", f"over {limit} bytes were left unread", retry=True))
        else:
            self._has_spoken = True
            self._transport.write(encode_frame(frame))

    def evict(self, refusal: Disconnect) -> None:
        """Says why, and closes. Input is read and dropped meanwhile, or TCP would reset."""
        if self._closed_for:
            return
        self._end(refusal.reason)
        if refusal.reason not in ("logout", "shutdown"):
            who = self._seat.session.user if self._seat else "a client"
            log.warning("closed the connection of %s: %s", who, refusal)
        if self._timer:
            self._timer.cancel()
        transport = self._transport
        if transport.is_closing():
            return
        self._timer = self._gateway.loop.call_later(_LAST_WORDS_S, transport.abort)
        transport.write(encode_frame(native.Logout(refusal.reason, str(refusal), refusal.retry)))
        if transport.can_write_eof() and refusal.reason != "too_many_connections":
            transport.resume_reading()
            transport.write_eof()
        else:
            transport.close()

    def _end(self, reason: str) -> None:
        if not self._closed_for:
            self._closed_for = reason
            if self._seat:
                self._intake.leave(self._seat, self._gateway.now_ns())
                self._gateway.poke()


class NativeAcceptor:
    """The native port."""

    def __init__(self, gateway: Gateway, listener: socket.socket) -> None:
        self._gateway = gateway
        self._listener = listener
        self._everyone: set[NativeConnection] = set()

    async def start(self) -> None:
        """Begins to accept, once the gateway has recovered."""
        gateway = self._gateway
        self._server = await gateway.loop.create_server(
            lambda: NativeConnection(gateway, self._everyone),
            sock=self._listener,
            backlog=1024,
            ssl=gateway.tls,
            ssl_handshake_timeout=gateway.config.limits.logon_seconds if gateway.tls else None,
        )

    def stop(self) -> None:
        """Logs everyone out. What they missed is there when they resume."""
        self._server.close()
        for connection in list(self._everyone):
            connection.evict(Disconnect("shutdown", "the gateway is stopping", retry=True))
