"""Subscribers to the native feed, blocking and asyncio. docs/market-data.md is their manual.

Each keeps `market` up to the last item that it has handed on. After a break it reconnects and
resumes by itself, and hands on each item once; if the exchange no longer holds the items missed,
the market is replaced by a snapshot, and `snapshots` goes up. It reads only while it is asked to.
"""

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

_SILENCE_S: Final = 10  # a feed that misses this many heartbeats is given up
_READ_BYTES: Final = 256 << 10
_BREAKS: Final = (OSError, EOFError, Disconnected)


class Subscriber(Subscription):
    """`where` is HOST:PORT or a data folder; `symbols` None means all. Use it inside `with`."""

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
        """Returns when the first snapshot is in `market`."""
        while not self.snapshots:
            self._advance(math.inf)

    def receive(self, timeout: float | None = None) -> list[FeedItem]:
        """The next items, once `market` has them. None come with a timeout or a new snapshot."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        snapshots = self.snapshots
        while not self._pending and self.snapshots == snapshots:
            if not self._advance(deadline) and time.monotonic() >= deadline:
                break
        return self._take_all()

    def wait_until(self, condition: Callable[[Market], object], timeout: float = 10) -> None:
        """Takes items until `condition(market)` is true, or raises TimeoutError."""
        deadline = time.monotonic() + timeout
        while not condition(self.market):
            if time.monotonic() >= deadline:
                raise TimeoutError(f"the market did not meet the condition in {timeout:g} s")
            if self._pending:
                self._take_one()
            else:
                self._advance(deadline)

    def close(self) -> None:
        """Ends the subscription for good."""
        self._is_closed = True
        self._hang_up()

    def _hang_up(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def _advance(self, deadline: float) -> bool:
        """One step: connects, takes a frame, or reads. False if the step brought nothing."""
        try:
            if self._socket:
                return self._read_frame() or self._read(self._socket, deadline)
            time.sleep(max(0, min(self._retry_at, deadline) - time.monotonic()))
            if time.monotonic() >= self._retry_at:
                self._dial()
        except _BREAKS as error:
            self._hang_up()
            self._retry_at = time.monotonic() + self._pause_after(error, time.monotonic())
        return False

    def _dial(self) -> None:
        entrance = self._entrance()
        self._socket = socket.create_connection((entrance.host, entrance.port), _SILENCE_S)
        if entrance.tls:
            self._socket = entrance.tls.wrap_socket(self._socket, server_hostname=entrance.host)
        self._socket.sendall(self._greet(entrance))
        self._silent_s = 0

    def _read(self, connection: socket.socket, deadline: float) -> bool:
        patience_s = max(0, min(_SILENCE_S - self._silent_s, deadline - time.monotonic()))
        connection.settimeout(patience_s)
        try:
            data = connection.recv(_READ_BYTES)
        except (TimeoutError, BlockingIOError, ssl.SSLWantReadError):
            self._silent_s += patience_s
            if self._silent_s >= _SILENCE_S:
                raise
            return False
        if not data:
            raise EOFError
        self._silent_s = 0
        self._frames.feed(data)
        return True


class AsyncSubscriber(Subscription):
    """As `Subscriber`, inside `async with`. A wait may be cancelled, and loses nothing."""

    _streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
    _dialing: asyncio.Task[None] | None = None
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
        """Returns when the first snapshot is in `market`."""
        while not self.snapshots:
            await self._advance()

    async def receive(self, timeout: float | None = None) -> list[FeedItem]:
        """The next items, once `market` has them. None come with a timeout or a new snapshot."""
        snapshots = self.snapshots
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not self._pending and self.snapshots == snapshots:
                    await self._advance()
        return self._take_all()

    async def wait_until(self, condition: Callable[[Market], object], timeout: float = 10) -> None:
        """Takes items until `condition(market)` is true, or raises TimeoutError."""
        async with asyncio.timeout(timeout):
            while not condition(self.market):
                if self._pending:
                    self._take_one()
                else:
                    await self._advance()

    async def close(self) -> None:
        """Ends the subscription for good."""
        self._is_closed = True
        if dialing := self._dialing:
            dialing.cancel()
            await asyncio.gather(dialing, return_exceptions=True)
        self._hang_up()

    def _hang_up(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
            self._streams = None

    async def _advance(self) -> None:
        """One step: connects, takes a frame, or reads."""
        try:
            if self._dialing or self._streams is None:
                # A caller's short timeouts must not keep breaking off a slow handshake.
                self._dialing = self._dialing or asyncio.create_task(self._dial())
                await asyncio.wait([self._dialing])
                dialed, self._dialing = self._dialing, None
                if not dialed.cancelled():
                    dialed.result()
            elif not self._read_frame():
                await self._read(self._streams[0])
        except _BREAKS as error:
            self._hang_up()
            self._retry_at = time.monotonic() + self._pause_after(error, time.monotonic())

    async def _dial(self) -> None:
        await asyncio.sleep(max(0, self._retry_at - time.monotonic()))
        entrance = self._entrance()
        async with asyncio.timeout(_SILENCE_S):
            self._streams = await asyncio.open_connection(
                entrance.host, entrance.port, ssl=entrance.tls, limit=_READ_BYTES
            )
        self._streams[1].write(self._greet(entrance))
        self._silent_s = 0

    async def _read(self, reader: asyncio.StreamReader) -> None:
        began_s = time.monotonic()
        try:
            async with asyncio.timeout(_SILENCE_S - self._silent_s):
                data = await reader.read(_READ_BYTES)
        finally:
            self._silent_s += time.monotonic() - began_s
        if not data:
            raise EOFError
        self._silent_s = 0
        self._frames.feed(data)
