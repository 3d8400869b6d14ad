"""Keeps a session connected on an asyncio loop: logs on, sends heartbeats, and reconnects.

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

from slackwater.client.errors import Disconnected, Interrupted
from slackwater.client.session import ClientSession
from slackwater.client.target import NEXT_ADDRESS_S, Target
from slackwater.native import Heartbeat, Logon, Logout

_LOGON_TIMEOUT_S: Final = 10
_LOGOUT_TIMEOUT_S: Final = 1
_FIRST_RETRY_DELAY_S: Final = 0.02
_MAX_RETRY_DELAY_S: Final = 0.5
_MAX_MISSED_HEARTBEATS: Final = 3

log = logging.getLogger("slackwater.client")


class Connector:
    """Carries one `ClientSession` over as many TCP connections as it takes.

    The connector calls `changed` whenever a waiting caller should look again. Once `failure` is
    set, it has stopped for good.
    """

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
        self.disconnects = 0  # how many logons have ended
        self.is_reading = True
        self._target = target
        self._logon = logon
        self._reconnect_s = reconnect_s
        self._max_unread = max_unread
        self._connection: _Connection | None = None
        self._task: asyncio.Task[None] | None = None

    def start(self) -> None:
        """Starts connecting. A second call does nothing."""
        self._task = self._task or asyncio.create_task(self._run())

    def flush(self) -> None:
        """Writes the session's outgoing bytes, and pauses reading at `max_unread` events."""
        session, connection = self.session, self._connection
        if connection is None or connection.ended.done():
            return
        if data := session.take_outgoing():
            connection.transport.write(data)
        is_below_limit = session.unread + len(session.message_rejects) < self._max_unread
        if self.is_reading != (is_below_limit or not session.is_logged_on):
            self.is_reading = not self.is_reading
            transport = connection.transport
            (transport.resume_reading if self.is_reading else transport.pause_reading)()

    async def stop(self) -> None:
        """Logs out if logged on, and stops for good."""
        self.failure = self.failure or Disconnected("closed", "this client is closed")
        try:
            if self._connection and self.session.is_logged_on:
                self.session.send_control(Logout())
                self.flush()
                await asyncio.wait([self._connection.ended], timeout=_LOGOUT_TIMEOUT_S)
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
        deadline, delay_s = clock() + self._reconnect_s, _FIRST_RETRY_DELAY_S
        untried = len(self._target.addresses)
        while True:
            disconnects = self.disconnects
            why = await self._run_connection()
            if self.failure or not isinstance(why, Interrupted):
                raise why
            if self.disconnects > disconnects:
                log.info("reconnecting to %s: %s", self._target.name, why)
                deadline, delay_s = clock() + self._reconnect_s, _FIRST_RETRY_DELAY_S
            self._target.try_next()
            if (untried := untried - 1) > 0:
                continue
            untried = len(self._target.addresses)
            if not self.disconnects and not self._target.is_starting():
                raise Disconnected(why.reason, str(why))
            if clock() >= deadline:
                raise Disconnected(why.reason, f"{why} (gave up after {self._reconnect_s:g} s)")
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, _MAX_RETRY_DELAY_S)

    async def _run_connection(self) -> Disconnected:
        """Connects, logs on and serves one connection until it ends. Returns why it ended."""
        loop, name = asyncio.get_running_loop(), self._target.name
        try:
            host, port, tls, operator_token = self._target.endpoint()
            has_others = len(self._target.addresses) > 1
            async with asyncio.timeout(NEXT_ADDRESS_S if has_others else _LOGON_TIMEOUT_S):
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
        if uses_folder_token := bool(operator_token and not logon.token):
            role = logon.role or "member"
            logon = msgspec.structs.replace(logon, token=operator_token, role=role)
        self._connection, self.is_reading = connection, True
        try:
            self.session.connected(logon)
            self.flush()
            why_ended = await self._monitor(connection)
        finally:
            connection.transport.abort()
            self.disconnects += self.session.is_logged_on
            self._connection, self.is_reading = None, True
            self.session.disconnected()
            self.changed()
        if (
            uses_folder_token and why_ended.reason == "bad_credentials"
        ):  # a restart changes the token
            return Interrupted(why_ended.reason, str(why_ended))
        return why_ended

    async def _monitor(self, connection: "_Connection") -> Disconnected:
        """Sends heartbeats until the connection ends or falls silent, and returns why.

        Silence is counted in heartbeats, not seconds, so a stall of our own event loop is not taken
        for the gateway's silence.
        """
        heartbeat_s = self._logon.heartbeat_s
        while True:
            await asyncio.wait([connection.ended], timeout=heartbeat_s or _LOGON_TIMEOUT_S)
            if connection.ended.done():
                return connection.ended.result()
            connection.missed_heartbeats += self.is_reading
            if not self.session.is_logged_on:
                if (
                    connection.missed_heartbeats * (heartbeat_s or _LOGON_TIMEOUT_S)
                    >= _LOGON_TIMEOUT_S
                ):
                    return Interrupted("silent", f"{self._target.name} does not answer the logon")
            elif heartbeat_s:
                if connection.missed_heartbeats > _MAX_MISSED_HEARTBEATS:
                    return Interrupted("silent", "the gateway has missed three heartbeats")
                if not connection.transport.get_write_buffer_size():
                    self.session.send_control(Heartbeat())
                    self.flush()


class _Connection(asyncio.Protocol):
    def __init__(self, connector: Connector) -> None:
        self._connector = connector
        self.ended: asyncio.Future[Disconnected] = asyncio.get_running_loop().create_future()
        self.missed_heartbeats = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self.ended.done():
            return
        self.missed_heartbeats = 0
        try:
            self._connector.session.receive(data)
        except Disconnected as why:
            self.ended.set_result(why)
        self._connector.flush()
        self._connector.changed()

    def connection_lost(self, error: Exception | None) -> None:
        if not self.ended.done():
            hint = "" if self._connector.session.welcome else " before the logon: does it use TLS?"
            self.ended.set_result(Interrupted("dropped", f"the connection was closed{hint}"))
