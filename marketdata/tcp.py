"""What the feed's two TCP ports share: limits, and writing at the pace of the reader.

Connections take turns of up to `TURN_BYTES`, and none has more than one turn's bytes buffered
beyond its socket. A misbehaving client ends its own connection and no other.
"""

import asyncio
import socket
import ssl
from collections import Counter
from collections.abc import Callable
from typing import Final, cast

from slackwater.runtime.admission import DISCONNECT_REASONS, Admission, peer_host
from slackwater.runtime.config import Limits

TURN_BYTES: Final = 256 << 10  # after this much for one connection, the others get a turn
_CLOSE_GRACE_S: Final = 5  # how long a closing connection may take to read what it was sent


class TcpServer:
    """A listening port and its connections. `closings` counts the ended ones by reason."""

    def __init__(self, port: socket.socket, limits: Limits) -> None:
        self.limits = limits
        self.connections: set[PacedConnection] = set()
        self.admission = Admission(limits.connections)
        self.closings = Counter(dict.fromkeys(DISCONNECT_REASONS, 0))
        self._port = port
        self._server: asyncio.Server | None = None

    async def start(
        self, connect: Callable[[], "PacedConnection"], tls: ssl.SSLContext | None = None
    ) -> None:
        """Begins to accept connections. Until then, clients wait in the system's queue."""
        self._server = await asyncio.get_running_loop().create_server(
            connect,
            sock=self._port,
            backlog=1024,
            ssl=tls,
            ssl_handshake_timeout=self.limits.logon_seconds if tls else None,
        )

    def serve_all(self) -> None:
        """Gives every connection a turn."""
        for connection in list(self.connections):
            connection.serve()

    def disconnect_all(self, reason: str, text: str) -> None:
        """Closes every connection, and tells each client that it may connect again."""
        for connection in list(self.connections):
            connection.disconnect(reason, text, retry=True)

    def close(self) -> None:
        """Stops listening, and ends every connection."""
        (self._server or self._port).close()
        self.disconnect_all("stopping", "market data is stopping")


class PacedConnection(asyncio.Protocol):
    """A connection that is written to in turns, as fast as its client reads.

    It is closed unless `cancel_deadline` is called within the time allowed to log on.
    """

    def __init__(self, server: TcpServer) -> None:
        self.is_writable = True
        self.closed_for = ""
        self._owner = server
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._has_turn_due = False

    def take_turn(self) -> bool:
        """Writes up to `TURN_BYTES`, and returns whether there is more to write."""
        raise NotImplementedError

    def closing_frame(self, reason: str, text: str, retry: bool) -> bytes:
        """Returns the bytes to send before closing."""
        return b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.set_write_buffer_limits(TURN_BYTES)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if self._owner.admission.connect(self, peer_host(transport), self._evict):
            self._owner.connections.add(self)
            self.set_deadline(self._owner.limits.logon_seconds, "logon_timeout")
        else:
            self._evict()

    def _evict(self) -> None:
        self.disconnect("too_many_connections", self._owner.admission.full_text, retry=True)

    def connection_lost(self, error: Exception | None) -> None:
        self.closed_for = self.closed_for or "dropped"
        self.cancel_deadline()
        self._owner.connections.discard(self)
        self._owner.admission.disconnect(self)
        self._owner.closings[self.closed_for] += 1

    def pause_writing(self) -> None:
        self.is_writable = False

    def resume_writing(self) -> None:
        self.is_writable = True
        self._serve_soon()

    def serve(self) -> None:
        """Takes a turn, and asks for another if it is needed."""
        if not self.closed_for and not self.transport.is_closing() and self.take_turn():
            self._serve_soon()

    def _serve_soon(self) -> None:
        if not self._has_turn_due:
            self._has_turn_due = True
            self._loop.call_soon(self._take_due_turn)

    def _take_due_turn(self) -> None:
        self._has_turn_due = False
        self.serve()

    def write(self, data: bytes) -> None:
        """Writes unless the connection is closing.

        uvloop raises on a write to a connection whose end it has seen and not yet reported.
        """
        if not self.transport.is_closing():
            self.transport.write(data)

    def set_deadline(self, seconds: float, reason: str) -> None:
        """Closes the connection after this many seconds, unless the deadline is cancelled."""
        self.cancel_deadline()
        text = f"nothing valid within {seconds:g} s"
        self._timer = self._loop.call_later(seconds, self.disconnect, reason, text, True)

    def cancel_deadline(self) -> None:
        """Lets the connection stay open."""
        if self._timer:
            self._timer.cancel()

    def disconnect(self, reason: str, text: str, retry: bool = False) -> None:
        """Closes the connection. `reason` is one of a few codes, and labels a metric."""
        if self.closed_for:
            return
        self.closed_for = reason
        self.cancel_deadline()
        self.write(self.closing_frame(reason, text, retry))
        self.transport.close()
        self._timer = self._loop.call_later(_CLOSE_GRACE_S, self.transport.abort)
