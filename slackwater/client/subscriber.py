"""Subscribers to the native feed, blocking and asyncio. docs/market-data.md is their manual."""

import asyncio
import math
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Final, Self

from slackwater.client.errors import Disconnected
from slackwater.client.subscription import Subscription
from slackwater.feed import FeedItem
from slackwater.market import Market

_SILENCE_TIMEOUT_S: Final = 10  # a feed that misses this many heartbeats is given up
_READ_BYTES: Final = 256 << 10
_CONNECTION_ERRORS: Final = (OSError, EOFError, Disconnected)


class Subscriber(Subscription):
    """A blocking subscriber to a cluster's market data. Open it with `with`, and iterate over it.

    The subscriber reads only while you call it, and keeps `market` up to the last item that it has
    returned. After a break it reconnects and resumes, so each item comes once. If the exchange no
    longer holds the items missed, a new snapshot replaces the content of `market`.

    Args:
        where: The feed's "HOST:PORT"; several of those, to be tried in turn; or the data folder
            of a cluster on this machine.
        symbols: The symbols to follow. None means all.
        listings: Whether to get the `Listing` of every other symbol too.
        user: The name to log on with, where the cluster has users.
        token: That user's token. The default is the data folder's, or else SLACKWATER_TOKEN.
        tls: True to trust the system's authorities, the path of a certificate to trust, or an
            `ssl.SSLContext`.
        reconnect_s: How many seconds to keep trying after a break.

    Attributes:
        market: The `Market` that the items so far have built.
        snapshots: How many snapshots have come. Each after the first means that items were missed.
        reconnects: How many times a working connection has broken.

    Raises:
        InputError: A symbol, the user or the token is not valid.
    """

    _socket: socket.socket | None = None
    _retry_at = 0.0
    _silent_s = 0.0

    def __enter__(self) -> Self:
        self.connect()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> FeedItem:
        while not self._pending:
            self._advance(math.inf)
        return self._take_one()

    def connect(self) -> None:
        """Connects, and returns when the first snapshot is in `market`. `with` calls this.

        Raises:
            Disconnected: Nothing listens there, or the subscription was refused.
            InputError: The certificate cannot be loaded.
        """
        while not self.snapshots:
            self._advance(math.inf)

    def receive(self, timeout: float | None = None) -> list[FeedItem]:
        """Waits for the next feed items, and applies them to `market`.

        Args:
            timeout: The most seconds to wait. None means no limit.

        Returns:
            The items in order. The list is empty after a timeout or a new snapshot.

        Raises:
            Disconnected: The subscriber is closed or was refused, or `reconnect_s` ran out.
        """
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        snapshots = self.snapshots
        while not self._pending and self.snapshots == snapshots:
            if not self._advance(deadline) and time.monotonic() >= deadline:
                break
        return self._take_all()

    def wait_until(self, condition: Callable[[Market], object], timeout: float = 10) -> None:
        """Applies feed items to `market`, one at a time, until a condition holds.

        Args:
            condition: A function that takes the `Market`, and returns something true to stop.
            timeout: The most seconds to wait.

        Raises:
            TimeoutError: The condition did not hold in time.
            Disconnected: The subscriber is closed or was refused, or `reconnect_s` ran out.
        """
        deadline = time.monotonic() + timeout
        while not condition(self.market):
            if time.monotonic() >= deadline:
                raise TimeoutError(f"the market did not meet the condition in {timeout:g} s")
            if self._pending:
                self._take_one()
            else:
                self._advance(deadline)

    def close(self) -> None:
        """Disconnects for good. `market` stays as it is."""
        self._is_closed = True
        self._disconnect()

    def _disconnect(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def _advance(self, deadline: float) -> bool:
        """Makes one step: connects, takes a frame, or reads. False if it brought nothing."""
        try:
            if self._socket:
                return self._read_frame() or self._read(self._socket, deadline)
            time.sleep(max(0, min(self._retry_at, deadline) - time.monotonic()))
            if time.monotonic() >= self._retry_at:
                self._open_connection()
        except _CONNECTION_ERRORS as error:
            self._disconnect()
            self._retry_at = time.monotonic() + self._retry_delay_after(error, time.monotonic())
        return False

    def _open_connection(self) -> None:
        endpoint = self._endpoint()
        self._socket = socket.create_connection((endpoint.host, endpoint.port), _SILENCE_TIMEOUT_S)
        if endpoint.tls:
            self._socket = endpoint.tls.wrap_socket(self._socket, server_hostname=endpoint.host)
        self._socket.sendall(self._subscribe_frame(endpoint))
        self._silent_s = 0

    def _read(self, connection: socket.socket, deadline: float) -> bool:
        timeout_s = max(0, min(_SILENCE_TIMEOUT_S - self._silent_s, deadline - time.monotonic()))
        connection.settimeout(timeout_s)
        try:
            data = connection.recv(_READ_BYTES)
        except (TimeoutError, BlockingIOError, ssl.SSLWantReadError):
            self._silent_s += timeout_s
            if self._silent_s >= _SILENCE_TIMEOUT_S:
                raise
            return False
        if not data:
            raise EOFError
        self._silent_s = 0
        self._frames.feed(data)
        return True


class AsyncSubscriber(Subscription):
    """A subscriber for asyncio, with the calls of `Subscriber`. A canceled wait loses nothing.

    Open it with `async with`, and read it with `async for`.

    The subscriber reads only while you call it, and keeps `market` up to the last item that it has
    returned. After a break it reconnects and resumes, so each item comes once. If the exchange no
    longer holds the items missed, a new snapshot replaces the content of `market`.

    Args:
        where: The feed's "HOST:PORT"; several of those, to be tried in turn; or the data folder
            of a cluster on this machine.
        symbols: The symbols to follow. None means all.
        listings: Whether to get the `Listing` of every other symbol too.
        user: The name to log on with, where the cluster has users.
        token: That user's token. The default is the data folder's, or else SLACKWATER_TOKEN.
        tls: True to trust the system's authorities, the path of a certificate to trust, or an
            `ssl.SSLContext`.
        reconnect_s: How many seconds to keep trying after a break.

    Attributes:
        market: The `Market` that the items so far have built.
        snapshots: How many snapshots have come. Each after the first means that items were missed.
        reconnects: How many times a working connection has broken.

    Raises:
        InputError: A symbol, the user or the token is not valid.
    """

    _streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
    _connecting: asyncio.Task[None] | None = None
    _retry_at = 0.0
    _silent_s = 0.0

    async def __aenter__(self) -> Self:
        try:
            await self.connect()
        except BaseException:
            await self.close()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> FeedItem:
        while not self._pending:
            await self._advance()
        return self._take_one()

    async def connect(self) -> None:
        """Connects, and returns when the first snapshot is in `market`. `with` calls this.

        Raises:
            Disconnected: Nothing listens there, or the subscription was refused.
            InputError: The certificate cannot be loaded.
        """
        while not self.snapshots:
            await self._advance()

    async def receive(self, timeout: float | None = None) -> list[FeedItem]:
        """Waits for the next feed items, and applies them to `market`.

        Args:
            timeout: The most seconds to wait. None means no limit.

        Returns:
            The items in order. The list is empty after a timeout or a new snapshot.

        Raises:
            Disconnected: The subscriber is closed or was refused, or `reconnect_s` ran out.
        """
        snapshots = self.snapshots
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not self._pending and self.snapshots == snapshots:
                    await self._advance()
        return self._take_all()

    async def wait_until(self, condition: Callable[[Market], object], timeout: float = 10) -> None:
        """Applies feed items to `market`, one at a time, until a condition holds.

        Args:
            condition: A function that takes the `Market`, and returns something true to stop.
            timeout: The most seconds to wait.

        Raises:
            TimeoutError: The condition did not hold in time.
            Disconnected: The subscriber is closed or was refused, or `reconnect_s` ran out.
        """
        async with asyncio.timeout(timeout):
            while not condition(self.market):
                if self._pending:
                    self._take_one()
                else:
                    await self._advance()

    async def close(self) -> None:
        """Disconnects for good. `market` stays as it is."""
        self._is_closed = True
        if connecting := self._connecting:
            connecting.cancel()
            await asyncio.gather(connecting, return_exceptions=True)
        self._disconnect()

    def _disconnect(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
            self._streams = None

    async def _advance(self) -> None:
        """Makes one step: connects, takes a frame, or reads."""
        try:
            if self._connecting or self._streams is None:
                # A caller's short timeouts must not keep breaking off a slow handshake.
                self._connecting = self._connecting or asyncio.create_task(self._open_connection())
                await asyncio.wait([self._connecting])
                attempt, self._connecting = self._connecting, None
                if not attempt.cancelled():
                    attempt.result()
            elif not self._read_frame():
                await self._read(self._streams[0])
        except _CONNECTION_ERRORS as error:
            self._disconnect()
            self._retry_at = time.monotonic() + self._retry_delay_after(error, time.monotonic())

    async def _open_connection(self) -> None:
        await asyncio.sleep(max(0, self._retry_at - time.monotonic()))
        endpoint = self._endpoint()
        async with asyncio.timeout(_SILENCE_TIMEOUT_S):
            self._streams = await asyncio.open_connection(
                endpoint.host, endpoint.port, ssl=endpoint.tls, limit=_READ_BYTES
            )
        self._streams[1].write(self._subscribe_frame(endpoint))
        self._silent_s = 0

    async def _read(self, reader: asyncio.StreamReader) -> None:
        began_s = time.monotonic()
        try:
            async with asyncio.timeout(_SILENCE_TIMEOUT_S - self._silent_s):
                data = await reader.read(_READ_BYTES)
        finally:
            self._silent_s += time.monotonic() - began_s
        if not data:
            raise EOFError
        self._silent_s = 0
        self._frames.feed(data)
