"""IEX-TP's gap fill port, for both feeds. It has no logon.

Every range is answered: with the messages held, and with a heartbeat for a part that is not held. A
heartbeat before the messages names the oldest held, and one after them names the next to come.
IEX-TP has no way to give a reason, so any other request closes the connection.
"""

import logging
import socket
from collections import deque
from collections.abc import Callable
from typing import Final

from slackwater.marketdata.iex.channel import Channel
from slackwater.marketdata.iex.transport import CHANNEL, GAP_FILL, RANGE, REQUEST, VERSION
from slackwater.marketdata.tcp import TURN_BYTES, PacedConnection, TcpServer
from slackwater.runtime.config import Limits

MAX_RANGES: Final = 1024
_IDLE_S: Final = 300  # between requests, or while a reply is not being read
_TURN_MESSAGES: Final = TURN_BYTES // 44

log = logging.getLogger(__name__)


class GapFill(TcpServer):
    """The gap fill server. Requests wait until a replay ends and it `is_current`."""

    def __init__(
        self, port: socket.socket, limits: Limits, channels: list[Channel], clock: Callable[[], int]
    ) -> None:
        super().__init__(port, limits)
        self.channels = {channel.protocol: channel for channel in channels}
        self.clock = clock
        self.session = 0
        self.is_current = False
        self.ranges = 0

    async def open(self) -> None:
        """Begins to accept requests."""
        await self.start(lambda: _Asker(self))


class _Asker(PacedConnection):
    """One client's connection. One request is answered at a time, and the next wait in TCP."""

    def __init__(self, port: GapFill) -> None:
        super().__init__(port)
        self._port = port
        self._data = bytearray()
        self._ranges: deque[tuple[Channel, int, int]] = deque()
        self._has_ended = False

    def data_received(self, data: bytes) -> None:
        if not self.closed_for:
            self._data += data
            self.serve()

    def eof_received(self) -> bool:
        """Keeps the connection open, since a client may close its half once it has asked."""
        self._has_ended = True
        self.serve()
        return True

    def take_turn(self) -> bool:
        if not self._ranges:
            self._read_request()
        if self.closed_for:
            return False
        if not self._ranges:
            if self._has_ended:
                self.disconnect("logout", "")
            else:
                self.transport.resume_reading()
            return False
        self.transport.pause_reading()
        if not (self.is_writable and self._port.is_current):
            return False
        self.set_deadline(_IDLE_S, "idle")
        self.write(b"".join(self._answer()))
        return True

    def _read_request(self) -> None:
        data, port = self._data, self._port
        if len(data) < REQUEST.size:
            return
        version, kind, protocol, channel, session, count = REQUEST.unpack_from(data)
        size = REQUEST.size + count * RANGE.size
        if (version, kind, channel) != (VERSION, GAP_FILL, CHANNEL):
            self._refuse("malformed_request", "it is not a gap fill request for channel 1")
        elif protocol not in port.channels:
            self._refuse("malformed_request", f"protocol {protocol:#x} is neither TOPS nor DEEP")
        elif session != port.session:
            self._refuse("wrong_session", f"it names session {session}, not {port.session}")
        elif not 0 < count <= MAX_RANGES:
            self._refuse("malformed_request", f"it has {count} ranges, not 1 to {MAX_RANGES}")
        elif len(data) >= size:
            ranges = list(RANGE.iter_unpack(data[REQUEST.size : size]))
            del data[:size]
            if all(0 < first <= last for first, last in ranges):
                self._ranges.extend(
                    (port.channels[protocol], first, last) for first, last in ranges
                )
                port.ranges += count
            else:
                self._refuse("malformed_request", "a range starts before 1, or runs backward")

    def _refuse(self, reason: str, text: str) -> None:
        log.info("refused a gap fill request: %s", text)
        self.disconnect(reason, text)

    def _answer(self) -> list[bytes]:
        """Returns the segments that answer the next part of the first range."""
        session, now_ns = self._port.session, self._port.clock()
        channel, first, last = self._ranges.popleft()
        segments = []
        if first < channel.oldest:
            segments.append(channel.heartbeat(session, now_ns, at_oldest=True))
            first = channel.oldest
        end = min(last, first + _TURN_MESSAGES, channel.next - 1)
        segments += channel.segments(first, end, session, now_ns)
        if end < min(last, channel.next - 1):
            self._ranges.appendleft((channel, end + 1, last))
        elif last >= channel.next:
            segments.append(channel.heartbeat(session, now_ns))
        return segments
