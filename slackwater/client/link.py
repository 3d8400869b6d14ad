"""Keeps a session connected, on an asyncio loop: it logs on, beats, and after a break tries again.

Writing never waits for reading, nor reading for writing. Reading stops while `max_unread` events
wait; the gateway then holds the rest, or cuts the connection and replays them after the next logon.
"""

import asyncio
import logging
import os
import ssl
from collections.abc import Callable
from typing import Final, cast

import msgspec

from slackwater.client.errors import Disconnected
from slackwater.client.session import ClientSession, Interrupted
from slackwater.client.target import Target
from slackwater.native import Heartbeat, Logon, Logout

_LOGON_PATIENCE_S: Final = 10
_LOGOUT_PATIENCE_S: Final = 1
_FIRST_PAUSE_S: Final = 0.02
_LONGEST_PAUSE_S: Final = 0.5
_SILENT_BEATS: Final = 3

log = logging.getLogger("slackwater.client")


class Link:
    """Calls `changed` after all that a waiter could care about. A `failure` is final."""

    def __init__(
        self,
        target: Target,
        logon: Logon,
        session: ClientSession,
        reconnect_s: float,
        max_unread: int,
        changed: Callable[[], None],
    ) -> None:
        self.session = session
        self.changed = changed
        self.failure: Exception | None = None
        self.breaks = 0  # how many logons have ended
        self.is_reading = True
        self._target = target
        self._logon = logon
        self._reconnect_s = reconnect_s
        self._max_unread = max_unread
        self._connection: _Connection | None = None
        self._task: asyncio.Task[None] | None = None

    def start(self) -> None:
        """Begins to connect, unless it has."""
        self._task = self._task or asyncio.create_task(self._run())

    def flush(self) -> None:
        """Writes what the session has to say, and reads only if it has room for more events."""
        session, connection = self.session, self._connection
        if connection is None or connection.ended.done():
            return
        if data := session.take_outgoing():
            connection.transport.write(data)
        has_room = len(session.events) + len(session.problems) < self._max_unread
        if self.is_reading != (has_room or not session.is_logged_on):
            self.is_reading = not self.is_reading
            transport = connection.transport
            (transport.resume_reading if self.is_reading else transport.pause_reading)()

    async def stop(self) -> None:
        """Logs out, if it can, and ends for good."""
        self.failure = self.failure or Disconnected("closed", "this client is closed")
        try:
            if self._connection and self.session.is_logged_on:
                self.session.say(Logout())
                self.flush()
                await asyncio.wait([self._connection.ended], timeout=_LOGOUT_PATIENCE_S)
        finally:
            self.changed()
            if self._task:
                self._task.cancel()
                await asyncio.wait([self._task])

    async def _run(self) -> None:
        try:
            await self._keep_connected()
        except Exception as error:
            self.failure = self.failure or error
            self.changed()

    async def _keep_connected(self) -> None:
        clock = asyncio.get_running_loop().time
        deadline, pause_s = clock() + self._reconnect_s, _FIRST_PAUSE_S
        while True:
            breaks = self.breaks
            why = await self._try()
            if self.failure or not isinstance(why, Interrupted):
                raise why
            if self.breaks > breaks:
                log.info("reconnecting to %s: %s", self._target.name, why)
                deadline, pause_s = clock() + self._reconnect_s, _FIRST_PAUSE_S
            if not self.breaks and not self._target.is_starting():
                raise Disconnected(why.reason, str(why))
            if clock() >= deadline:
                raise Disconnected(why.reason, f"{why} (gave up after {self._reconnect_s:g} s)")
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _try(self) -> Disconnected:
        """One connection's life. Returns why it ended."""
        loop, name = asyncio.get_running_loop(), self._target.name
        try:
            host, port, tls, operator_token = self._target.entrance()
            async with asyncio.timeout(_LOGON_PATIENCE_S):
                _, connection = await loop.create_connection(
                    lambda: _Connection(self), host, port, ssl=tls
                )
        except Interrupted as why:
            return why
        except ssl.SSLError as error:
            return Disconnected("tls", f"no TLS connection to {name}: {error}")
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
            return Interrupted("unreachable", f"cannot connect to {name}: {cause or 'no answer'}")

        logon = self._logon
        if borrows := bool(operator_token and not logon.token):
            role = logon.role or "member"
            logon = msgspec.structs.replace(logon, token=operator_token, role=role)
        self._connection, self.is_reading = connection, True
        try:
            self.session.connected(logon)
            self.flush()
            ending = await self._watch(connection)
        finally:
            connection.transport.abort()
            self.breaks += self.session.is_logged_on
            self._connection, self.is_reading = None, True
            self.session.disconnected()
            self.changed()
        if borrows and ending.reason == "bad_credentials":  # the token of the gateway's last life
            return Interrupted(ending.reason, str(ending))
        return ending

    async def _watch(self, connection: "_Connection") -> Disconnected:
        """Silence is counted in beats, so that time in which our own loop stood still is not."""
        beat_s = self._logon.heartbeat_s
        while True:
            await asyncio.wait([connection.ended], timeout=beat_s or _LOGON_PATIENCE_S)
            if connection.ended.done():
                return connection.ended.result()
            connection.silent_beats += self.is_reading
            if not self.session.is_logged_on:
                if connection.silent_beats * (beat_s or _LOGON_PATIENCE_S) >= _LOGON_PATIENCE_S:
                    return Interrupted("silent", f"{self._target.name} does not answer the logon")
            elif beat_s:
                if connection.silent_beats > _SILENT_BEATS:
                    return Interrupted("silent", "the gateway has missed three heartbeats")
                if not connection.transport.get_write_buffer_size():
                    self.session.say(Heartbeat())
                    self.flush()


class _Connection(asyncio.Protocol):
    def __init__(self, link: Link) -> None:
        self._link = link
        self.ended: asyncio.Future[Disconnected] = asyncio.get_running_loop().create_future()
        self.silent_beats = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self.ended.done():
            return
        self.silent_beats = 0
        try:
            self._link.session.receive(data)
        except Disconnected as why:
            self.ended.set_result(why)
        self._link.flush()
        self._link.changed()

    def connection_lost(self, error: Exception | None) -> None:
        if not self.ended.done():
            hint = "" if self._link.session.welcome else " before the logon: does it use TLS?"
            self.ended.set_result(Interrupted("dropped", f"the connection was closed{hint}"))
