"""A small IEX-TP receiver: every message once and in order, with gaps filled over TCP."""

import ipaddress
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Final, Literal, Self

from slackwater.client.errors import SessionLost
from slackwater.client.target import split_address
from slackwater.errors import InputError
from slackwater.marketdata.iex.messages import Message, decode
from slackwater.marketdata.iex.transport import (
    HEADER,
    PROTOCOLS,
    MalformedSegment,
    Segment,
    decode_segment,
    encode_request,
    payload_bytes,
)

_FILL_MESSAGES: Final = 50_000  # asked for at once
_FILL_TIMEOUT_S: Final = 5
_BUFFER_BYTES: Final = 8 << 20  # the system may grant less


class Receiver:
    """Receives TOPS, DEEP or DEEP+ over UDP, and gives each message once and in order.

    Use it in `with`. Iterate over it for one message at a time, without end, or call `receive`.
    Datagrams of another feed or session, and those that are not IEX-TP, are ignored. If gap
    fill has moved to that other session, as after a reset, the receiver says so.

    Args:
        feed: "tops", "deep" or "deep_plus".
        udp: The HOST:PORT to listen at: a local address, or a multicast group to join.
        gap_fill: The HOST:PORT of the exchange's gap fill server.
        session: The IEX-TP session to follow. 0 follows the first that is heard.
        first: The sequence number to start from. 0 starts from the first that is heard.
        interface: The address of the interface on which to join a multicast group.

    Attributes:
        next: The sequence number of the next message to be given.
        filled: How many messages gap fill has recovered.
        lost: How many messages were skipped because gap fill no longer held them.

    Raises:
        InputError: An address is not HOST:PORT, or `udp` cannot be listened at.
    """

    def __init__(
        self,
        feed: Literal["tops", "deep", "deep_plus"],
        udp: str,
        gap_fill: str,
        *,
        session: int = 0,
        first: int = 1,
        interface: str = "127.0.0.1",
    ) -> None:
        self.session = session
        self.next = first
        self.filled = 0
        self.lost = 0
        self._protocol = PROTOCOLS[feed]
        self._gap_fill = split_address(gap_fill)
        self._heard_to = 0  # the number after the last message known to exist
        self._stranger = 0  # the last other session that gap fill was found not to serve
        self._socket = _listen(*split_address(udp), interface)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Message]:
        while True:
            yield from self.receive()

    def close(self) -> None:
        """Stops listening."""
        self._socket.close()

    def receive(self, timeout: float | None = None) -> list[Message]:
        """Waits for the next messages, and fetches any that were missed from gap fill.

        Args:
            timeout: Seconds to wait for a datagram. None waits for ever. Filling a gap can take
                longer.

        Returns:
            The messages in order, of which the last is numbered `next - 1`. The list is empty on a
            timeout.

        Raises:
            MalformedSegment: A datagram holds a message that is too short for its type.
            SessionLost: The exchange has begun another session. A new receiver can follow it.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        while not (messages := self._fill()):
            self._socket.settimeout(deadline and max(0, deadline - time.monotonic()))
            try:
                segment = decode_segment(self._socket.recv(65_536))
            except MalformedSegment:
                continue
            except (TimeoutError, BlockingIOError):
                break
            if messages := self._hear(segment):
                break
        return messages

    def _hear(self, segment: Segment) -> list[Message]:
        if segment.protocol != self._protocol:
            return []
        if self.session not in (0, segment.session):
            self._check_stranger(segment.session)
            return []
        self.session, self.next = segment.session, self.next or segment.first
        self._heard_to = max(self._heard_to, segment.first)
        messages = self._fill()
        messages += self._take(segment)
        self._heard_to = max(self._heard_to, segment.first + len(segment.messages))
        return messages

    def _check_stranger(self, session: int) -> None:
        """Raises SessionLost if our exchange serves this session, and no other's strayed here."""
        if session != self._stranger:
            with suppress(OSError, MalformedSegment):
                if list(self._ask(session, 1, 1)):
                    raise SessionLost("new_stream", f"the exchange has begun session {session}")
                self._stranger = session

    def _take(self, segment: Segment) -> list[Message]:
        """Decodes those of a segment's messages that come next in sequence."""
        if segment.first > self.next:
            return []
        messages = [decode(content) for content in segment.messages[self.next - segment.first :]]
        self.next += len(messages)
        return messages

    def _fill(self) -> list[Message]:
        """Fetches the messages known to be missing.

        If gap fill does not answer, the next datagram or heartbeat brings another try.
        """
        last = min(self._heard_to - 1, self.next + _FILL_MESSAGES)
        messages: list[Message] = []
        if self.next > last:
            return messages
        with suppress(OSError, MalformedSegment):
            for segment in self._ask(self.session, self.next, last):
                if segment.first > self.next:
                    self.lost += segment.first - self.next
                    self.next = segment.first
                messages += self._take(segment)
                if self.next > last:
                    break
        self.filled += len(messages)
        if self.next <= last:
            self._heard_to = self.next
        return messages

    def _ask(self, session: int, first: int, last: int) -> Iterator[Segment]:
        with socket.create_connection(self._gap_fill, _FILL_TIMEOUT_S) as connection:
            connection.sendall(encode_request(self._protocol, session, [(first, last)]))
            connection.shutdown(socket.SHUT_WR)
            with connection.makefile("rb") as reply:
                while header := reply.read(HEADER.size):
                    yield decode_segment(header + reply.read(payload_bytes(header)))


def _listen(host: str, port: int, interface: str) -> socket.socket:
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        with suppress(OSError):
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        host = socket.gethostbyname(host)
        if ipaddress.ip_address(host).is_multicast:
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            membership = socket.inet_aton(host) + socket.inet_aton(interface)
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        udp.bind((host, port))
    except OSError as error:
        udp.close()
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror or error}") from None
    return udp
