"""IEX-TP's gap fill, over TCP and UDP, for every feed. It has no logon.

Every range is answered: with the messages held, and with a heartbeat for a part that is not held. A
heartbeat before the messages names the oldest held, and one after them names the next to come.
IEX-TP has no way to give a reason, so a bad request ends its connection, or over UDP is dropped.
"""

import asyncio
import logging
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from slackwater.errors import SlackwaterError
from slackwater.marketdata.iex.channel import Channel
from slackwater.marketdata.iex.transport import CHANNEL, GAP_FILL, RANGE, REQUEST, VERSION
from slackwater.marketdata.tcp import TURN_BYTES, PacedConnection, TcpServer
from slackwater.runtime.config import Limits

MAX_RANGES: Final = 1024
MAX_UDP_MESSAGES: Final = 1000  # in the reply to one request, as at IEX
# A UDP request can name another sender and draw a thousand times its size, so this bounds them all.
MAX_UDP_REQUESTS_PER_SECOND: Final = 200
_IDLE_S: Final = 300  # while a reply is not being read
_TURN_MESSAGES: Final = TURN_BYTES // 44

Range = tuple[Channel, int, int]

log = logging.getLogger(__name__)


class _BadRequest(SlackwaterError):
    def __init__(self, text: str, reason: str = "malformed_request") -> None:
        super().__init__(text)
        self.reason = reason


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
        await self.start(lambda: _TcpRequests(self))

    def take_request(
        self, data: bytearray, least_ranges: int
    ) -> tuple[Channel, list[Range]] | None:
        """Takes a whole request off the front of `data`, or returns None if more is to come."""
        if len(data) < REQUEST.size:
            return None
        version, kind, protocol, channel_id, session, count = REQUEST.unpack_from(data)
        if (version, kind, channel_id) != (VERSION, GAP_FILL, CHANNEL):
            raise _BadRequest("it is not a gap fill request for channel 1")
        if protocol not in self.channels:
            raise _BadRequest(f"protocol {protocol:#x} is not TOPS, DEEP or DEEP+")
        if session != self.session:
            raise _BadRequest(f"it names session {session}, not {self.session}", "wrong_session")
        if not least_ranges <= count <= MAX_RANGES:
            raise _BadRequest(f"it has {count} ranges, not {least_ranges} to {MAX_RANGES}")
        size = REQUEST.size + count * RANGE.size
        if len(data) < size:
            return None
        channel, previous = self.channels[protocol], 0
        ends = RANGE.iter_unpack(data[REQUEST.size : size])
        ranges: list[Range] = [(channel, first, last) for first, last in ends]
        for _, first, last in ranges:
            if not previous < first <= last:
                raise _BadRequest("its ranges must start from 1, ascend and not overlap")
            previous = last
        del data[:size]
        self.ranges += count
        return channel, ranges

    def answer(self, ranges: deque[Range], most: int) -> tuple[list[bytes], int]:
        """Takes up to `most` messages off the first range. Returns their segments and number."""
        session, now_ns = self.session, self.clock()
        channel, first, last = ranges.popleft()
        segments = []
        if first < channel.oldest:
            segments.append(channel.heartbeat(session, now_ns, at_oldest=True))
            first = channel.oldest
        end = min(last, first + most - 1, channel.next - 1)
        segments += channel.segments(first, end, session, now_ns)
        if end < min(last, channel.next - 1):
            ranges.appendleft((channel, end + 1, last))
        elif last >= channel.next:
            segments.append(channel.heartbeat(session, now_ns))
        return segments, max(0, end + 1 - first)


class _TcpRequests(PacedConnection):
    """One client's connection, which is closed once every request that has come is answered."""

    def __init__(self, port: GapFill) -> None:
        super().__init__(port)
        self._port = port
        self._data = bytearray()
        self._ranges: deque[Range] = deque()
        self._has_asked = self._has_ended = False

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
            try:
                request = self._port.take_request(self._data, 1)
            except _BadRequest as error:
                log.info("refused a gap fill request: %s", error)
                self.disconnect(error.reason, str(error))
                return False
            if request is None:
                if self._has_ended or (self._has_asked and not self._data):
                    self.disconnect("logout", "")
                else:
                    self.transport.resume_reading()
                return False
            self._has_asked = True
            self._ranges.extend(request[1])
        self.transport.pause_reading()
        if not (self.is_writable and self._port.is_current):
            return False
        self.set_deadline(_IDLE_S, "idle")
        self.write(b"".join(self._port.answer(self._ranges, _TURN_MESSAGES)[0]))
        return True


class UdpGapFill:
    """Answers a request in one datagram with segments to its sender. A send never waits.

    Raises:
        OSError: The address cannot be bound.
    """

    def __init__(self, server: GapFill, host: str, port: int) -> None:
        self.dropped = 0  # requests that were bad, over the rate, or made during a replay
        self._server = server
        self._loop = asyncio.get_running_loop()
        self._second = self._requests = 0
        self._socket = socket.socket(
            socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
        )
        try:
            self._socket.bind((host, port))
        except OSError:
            self._socket.close()
            raise
        self._socket.setblocking(False)
        self._loop.add_reader(self._socket, self._read)

    def _read(self) -> None:
        with suppress(OSError):  # the sender asks again for what does not arrive
            data, sender = self._socket.recvfrom(REQUEST.size + MAX_RANGES * RANGE.size + 1)
            segments = self._reply(bytearray(data)) if self._is_within_rate() else []
            self.dropped += not segments
            for segment in segments:
                self._socket.sendto(segment, sender)

    def _is_within_rate(self) -> bool:
        second = int(self._loop.time())
        if second != self._second:
            self._second, self._requests = second, 0
        self._requests += 1
        return self._requests <= MAX_UDP_REQUESTS_PER_SECOND

    def _reply(self, data: bytearray) -> list[bytes]:
        server = self._server
        try:
            request = server.take_request(data, 0)
            if request is None or data:
                raise _BadRequest("its length is not that of its ranges")
        except _BadRequest as error:
            if self._requests == 1:
                log.info("dropped a gap fill request over UDP: %s", error)
            return []
        channel, ranges = request[0], deque(request[1])
        if not server.is_current:
            return []
        if not ranges:  # a test of the path
            return [channel.heartbeat(server.session, server.clock())]
        segments: list[bytes] = []
        room = MAX_UDP_MESSAGES
        while ranges and room:
            part, count = server.answer(ranges, room)
            segments += part
            room -= count
        return list(dict.fromkeys(segments))  # many ranges that are not held get one heartbeat

    def close(self) -> None:
        """Stops listening."""
        self._loop.remove_reader(self._socket)
        self._socket.close()
