"""Accepts a port's connections, with a bound on unfinished TLS handshakes.

The event loop's own TLS server shows a connection to nobody until its handshake ends, so clients
that stall could use up the process's open files. Not part of the public library.
"""

import asyncio
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Final

from slackwater.runtime.admission import Admission
from slackwater.runtime.config import Limits

_BACKLOG: Final = 1024
_RETRY_S: Final = 0.1  # after a failure to accept, as when no file can be opened


class TlsServer:
    """Gives each connection to a new protocol once its handshake is done.

    Handshakes have `limits.connections` places of their own. When those are full, a new one ends
    the oldest of the host that has most.
    """

    def __init__(
        self,
        new_protocol: Callable[[], asyncio.Protocol],
        listener: socket.socket,
        tls: ssl.SSLContext,
        limits: Limits,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._new_protocol = new_protocol
        self._listener = listener
        self._tls = tls
        self._timeout_s = limits.logon_seconds
        self._admission = Admission(limits.connections)
        self._handshakes: dict[socket.socket, asyncio.Task[None]] = {}
        listener.setblocking(False)
        listener.listen(_BACKLOG)
        self._watch()

    def _watch(self) -> None:
        if self._listener.fileno() >= 0:
            self._loop.add_reader(self._listener.fileno(), self._accept)

    def _accept(self) -> None:
        try:
            connection, peer = self._listener.accept()
        except (BlockingIOError, ConnectionAbortedError):
            return
        except OSError:
            self._loop.remove_reader(self._listener.fileno())
            self._loop.call_later(_RETRY_S, self._watch)
            return
        self._admission.connect(connection, peer[0], partial(_hang_up, connection))
        self._handshakes[connection] = self._loop.create_task(self._shake_hands(connection))

    async def _shake_hands(self, connection: socket.socket) -> None:
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await self._loop.connect_accepted_socket(
                self._new_protocol, connection, ssl=self._tls, ssl_handshake_timeout=self._timeout_s
            )
        except OSError:
            pass  # the client's fault, and the event loop closes the connection
        finally:
            self._admission.disconnect(connection)
            del self._handshakes[connection]

    def close(self) -> None:
        """Stops listening, and ends the unfinished handshakes. It is safe to call again."""
        if self._listener.fileno() >= 0:
            self._loop.remove_reader(self._listener.fileno())
            self._listener.close()
        for connection in self._handshakes:
            _hang_up(connection)


def _hang_up(connection: socket.socket) -> None:
    """Makes a handshake fail. The socket is the event loop's to close."""
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


async def accept_on(
    new_protocol: Callable[[], asyncio.Protocol],
    listener: socket.socket,
    tls: ssl.SSLContext | None,
    limits: Limits,
) -> asyncio.Server | TlsServer:
    """Begins to accept connections on a bound socket. Call the result's `close` to stop."""
    if tls:
        return TlsServer(new_protocol, listener, tls, limits)
    loop = asyncio.get_running_loop()
    return await loop.create_server(new_protocol, sock=listener, backlog=_BACKLOG)
