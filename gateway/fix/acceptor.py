"""The FIX port, and each connection between its socket and its member.

Whatever a connection does wrong ends that connection alone. It is read only while the store and the
hub have room; otherwise the member waits in TCP, and is not taken to be silent.
"""

import asyncio
import logging
import socket
import time
from typing import Final, cast

from slackwater.errors import InputError
from slackwater.gateway.fix.codec import Framer, TooLong
from slackwater.gateway.fix.inbound import read_message
from slackwater.gateway.fix.member import Member
from slackwater.gateway.fix.members import Members, Unanswerable
from slackwater.gateway.fix.session import Replay, refusal
from slackwater.gateway.fix.writer import MAX_REPLAYS, Writer
from slackwater.gateway.service import Gateway
from slackwater.gateway.sessions import Disconnect

_TICK_S: Final = 0.1
_MESSAGES_PER_TURN: Final = 256
_LAST_WORDS_S: Final = 5  # how long a closing connection may take to read what is left
_STOP_PATIENCE_S: Final = 2.5
_QUIET_ENDINGS: Final = ("logout", "shutdown", "dropped")

log = logging.getLogger(__name__)


class FixConnection(asyncio.Protocol):
    """Also the `Line` of its member."""

    def __init__(self, gateway: Gateway, acceptor: "FixAcceptor") -> None:
        self._gateway = gateway
        self._acceptor = acceptor
        self._committer = acceptor.members.committer
        self._framer = Framer()
        self._member: Member | None = None
        self._writer: Writer | None = None
        self._closed_for = ""
        self._is_reading = self._is_writable = True
        self._is_heard = True  # its acknowledgements count for the member's session
        self._is_finished = self._is_draining = self._has_eof = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._acceptor.add(self)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        seconds = self._gateway.config.limits.logon_seconds
        late = Unanswerable("logon_timeout", f"no logon within {seconds:g} s")
        self._timer = self._gateway.loop.call_later(seconds, self._refuse, late)
        try:
            self._gateway.connected("fix")
        except Disconnect as why:
            self._refuse(why)
            self._transport.close()

    def data_received(self, data: bytes) -> None:
        self._check_delivery()
        if not self._closed_for:
            self._framer.feed(data)
            if self._is_reading:
                self._read()

    def eof_received(self) -> bool:
        """A member that has only stopped sending still gets the answers that were on their way."""
        self._check_delivery()
        self._is_heard, self._has_eof = False, True
        self._end("dropped", "")
        return bool(self._member and not self._is_finished and not self._gateway.tls)

    def connection_lost(self, error: Exception | None) -> None:
        if error is not None:
            self._doubt()
        self._is_heard = False
        self._end("dropped", "")
        self._timer.cancel()
        if self._writer:
            self._writer.clear()
        self._acceptor.everyone.discard(self)
        self._gateway.disconnected("fix", self._closed_for)

    def _read(self) -> None:
        try:
            if self._member is None:
                self._read_logon()
            if self._member and self._member.line is self:
                self._read_messages(self._member)
        except TooLong as error:
            if self._member is None:
                self._refuse(Unanswerable("malformed_frame", str(error)))
            else:
                self._member.session.log_out("malformed_frame", str(error), time.time_ns())
                self._member.changed()

    def _read_logon(self) -> None:
        text = self._framer.next_text()
        logon = None if text is None else read_message(text)
        if self._framer.garbled or (text and logon is None):
            self._refuse(Unanswerable("malformed_frame", "the first message is garbled"))
        elif logon is not None:
            try:
                member = self._member = self._acceptor.members.admit(self, logon)
            except Disconnect as why:
                self._refuse(why, logon.get(49)[:64])
                return
            self._timer.cancel()
            self._writer = Writer(self._transport, member, self._acceptor.members.store)
            member.changed()

    def _read_messages(self, member: Member) -> None:
        if self._must_wait(member):
            return
        framer, session, now_ns = self._framer, member.session, time.time_ns()
        member.prepare_to_read()
        count = 0
        while count < _MESSAGES_PER_TURN and session.is_connected:
            text = framer.next_text()
            if text is None:
                break
            count += 1
            if message := read_message(text):
                session.receive(message, now_ns)
        if count:
            self._committer.unstored += count
            member.changed()
        if count == _MESSAGES_PER_TURN and not self._closed_for:
            self._pause()
            self._gateway.loop.call_soon(self._resume)
        elif not self._is_reading:
            self._is_reading = True
            self._transport.resume_reading()

    def _must_wait(self, member: Member) -> bool:
        if self._gateway.is_stopping and not self._acceptor.is_stopped:
            pass  # `leave` resumes
        elif not self._committer.has_room:
            self._committer.when_room(self._resume)
        elif member.is_held:
            member.when_free(self._resume)
        else:
            return False
        self._pause()
        return True

    def _pause(self) -> None:
        if self._is_reading:
            self._is_reading = False
            self._transport.pause_reading()

    def _resume(self) -> None:
        if not self._closed_for and not self._transport.is_closing():
            self._read()

    def tick(self, now_ns: int) -> None:
        """Several times a second."""
        self._check_delivery()
        member = self._member
        if member and member.line is self:
            session, last = member.session, member.standing.numbers.last
            if not self._is_reading:
                session.excuse_silence(now_ns)
            session.tick(now_ns)
            if member.standing.numbers.last != last or not session.is_connected:
                member.changed()

    def _check_delivery(self) -> None:
        if self._is_heard and self._member and self._writer and self._writer.check_delivery():
            self._committer.note_at_leisure(self._member)

    def _doubt(self) -> None:
        if self._is_heard and self._member:
            self._is_heard = False
            self._member.session.doubt()
            self._committer.note(self._member)

    def release(self, output: list[bytes | Replay], reach: int) -> None:
        if self._writer and not self._transport.is_closing():
            limit = self._gateway.config.limits.unread_bytes
            is_slow = self._writer.unread_bytes > limit
            self._writer.add(output, reach)
            if is_slow or self._writer.replays > MAX_REPLAYS:
                self._cut("too_slow", "too much was left unread")
            elif not self._is_draining:
                self._drain()

    def _drain(self) -> None:
        self._is_draining = False
        writer = self._writer
        if writer is None or self._transport.is_closing():
            return
        try:
            writer.drain(self._is_writable)
        except (InputError, OSError) as error:
            log.error("%s", error)
            self._cut("reports_lost", "the FIX store cannot be read")
            return
        if not writer.is_empty and self._is_writable:
            self._is_draining = True
            self._gateway.loop.call_soon(self._drain)
        elif writer.is_empty and self._is_finished:
            self._close()

    def pause_writing(self) -> None:
        self._is_writable = False

    def resume_writing(self) -> None:
        self._is_writable = True
        if not self._is_draining:
            self._is_draining = True
            self._gateway.loop.call_soon(self._drain)

    @property
    def has_said_all(self) -> bool:
        """Whether the system has all of its output."""
        if self._member and not (self._is_finished and self._writer and self._writer.is_empty):
            return False
        return self._transport.is_closing() or not self._transport.get_write_buffer_size()

    def finish(self) -> None:
        self._is_finished = True
        if not self._is_draining:
            self._drain()

    def supersede(self) -> None:
        self._check_delivery()
        self._is_heard = False
        if not self.has_said_all:
            self._transport.abort()

    def leave(self) -> None:
        """The gateway is stopping."""
        member = self._member
        if member is None:
            self._refuse(Unanswerable("shutdown", ""))
        elif member.line is self:
            member.session.begin_logout("The gateway is stopping", time.time_ns())
            member.changed()
            self._resume()

    def _refuse(self, why: Disconnect, name: str = "") -> None:
        """Ends a connection that has no session."""
        if not self._closed_for and not self._transport.is_closing():
            self.ended(why.reason, str(why))
            if not isinstance(why, Unanswerable):
                ours = self._gateway.config.fix.comp_id
                self._transport.write(refusal(ours, name, str(why), time.time_ns()))
            self._close()

    def _cut(self, reason: str, text: str) -> None:
        self._doubt()
        self._end(reason, text)
        self._transport.abort()

    def _end(self, reason: str, text: str) -> None:
        """Ends the connection's part in its session, if it still has one."""
        if self._member and self._member.line is self:
            self._member.session.disconnect(reason, text)
            self._member.changed()
        self.ended(reason, text)

    def ended(self, reason: str, text: str) -> None:
        if self._closed_for:
            return
        self._closed_for = reason
        if reason not in _QUIET_ENDINGS:
            who = self._member.name if self._member else "a client"
            log.warning("closed the FIX connection of %s: %s", who, text)
        if reason == "silent":
            self._doubt()
        self._timer.cancel()
        self._timer = self._gateway.loop.call_later(_LAST_WORDS_S, self._transport.abort)

    def _close(self) -> None:
        """Input is read and dropped meanwhile, or TCP would reset."""
        transport = self._transport
        if transport.can_write_eof() and not self._has_eof:
            transport.resume_reading()
            transport.write_eof()
        else:
            transport.close()


class FixAcceptor:
    """The FIX port. After `stop`, await `stopped`."""

    def __init__(self, gateway: Gateway, listener: socket.socket) -> None:
        self.everyone: set[FixConnection] = set()
        self.is_stopped = False
        self._gateway = gateway
        self._listener = listener
        self._is_ticking = False

    async def start(self) -> None:
        """Opens the store and begins to accept, once the gateway has recovered."""
        gateway = self._gateway
        members = self.members = Members(gateway)
        gateway.commands["fix.disconnect"] = members.disconnect
        gateway.commands["fix.gap"] = members.gap
        metrics = gateway.process.metrics
        metrics.gauge("fix_sessions", "FIX sessions, here or away.", lambda: len(members.by_name))
        durations = members.committer.disk.durations
        metrics.histogram("fix_store_sync", "Writing and syncing a FIX commit.", durations)
        self._server = await gateway.loop.create_server(
            lambda: FixConnection(gateway, self),
            sock=self._listener,
            backlog=1024,
            ssl=gateway.tls,
            ssl_handshake_timeout=gateway.config.limits.logon_seconds if gateway.tls else None,
        )

    @property
    def trouble(self) -> str:
        """Why the store cannot be written, while it cannot."""
        return self.members.committer.disk.failure if hasattr(self, "members") else ""

    def add(self, connection: FixConnection) -> None:
        """A new connection."""
        self.everyone.add(connection)
        if not self._is_ticking:
            self._is_ticking = True
            self._gateway.loop.call_later(_TICK_S, self._tick)

    def _tick(self) -> None:
        now_ns = time.time_ns()
        for connection in list(self.everyone):
            connection.tick(now_ns)
        self._is_ticking = bool(self.everyone)
        if self._is_ticking:
            self._gateway.loop.call_later(_TICK_S, self._tick)

    def stop(self) -> None:
        """Logs everyone out. What they miss is there at their next logon."""
        self.is_stopped = True
        self._server.close()
        for member in self.members.by_name.values():
            member.feed_hub()
        for connection in list(self.everyone):
            connection.leave()

    async def stopped(self) -> None:
        """Waits a moment for members to answer their Logout, and for the store to have it all."""
        deadline = time.monotonic() + _STOP_PATIENCE_S
        while time.monotonic() < deadline:
            for connection in list(self.everyone):
                connection.tick(time.time_ns())
            if self.members.committer.is_idle and all(c.has_said_all for c in self.everyone):
                return
            await asyncio.sleep(0.005)
