"""One feed over UDP. A send never waits: what cannot leave is counted, and left to gap fill."""
# Compiled with mypyc.

import ipaddress
import logging
import socket

from slackwater.errors import InputError
from slackwater.marketdata.iex.channel import Channel
from slackwater.runtime.config import Feeds

log = logging.getLogger(__name__)


class Sender:
    """Sends each message from number `next` on, once, to every destination."""

    def __init__(self, channel: Channel, destinations: list[str], feeds: Feeds) -> None:
        self.channel = channel
        self.destinations = destinations
        self.next = 1
        self.sent = 0
        self.unsent = 0
        self.last_sent_s = 0.0
        self._addresses = [_resolve(destination) for destination in destinations]
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        if any(ipaddress.ip_address(host).is_multicast for host, _ in self._addresses):
            self._choose_interface(feeds.multicast_interface, feeds.multicast_ttl)

    def _choose_interface(self, interface: str, ttl: int) -> None:
        try:
            self._socket.bind((interface, 0))
            option = self._socket.setsockopt
            option(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(interface))
            option(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, bytes([ttl]))  # BSD's is one byte
        except OSError as error:
            raise InputError(
                f"[feeds]: cannot send multicast from {interface}: {error.strerror}"
            ) from None

    def flush(self, session: int, send_ns: int, now_s: float) -> None:
        """Sends the messages that have been added since the last flush."""
        channel = self.channel
        if self.next < channel.next:
            if self._addresses:
                self._send(channel.segments(self.next, channel.next - 1, session, send_ns), now_s)
            self.next = channel.next

    def heartbeat(self, session: int, send_ns: int, now_s: float) -> None:
        """Sends an empty segment that names the next sequence number."""
        self._send([self.channel.heartbeat(session, send_ns)], now_s)

    def _send(self, segments: list[bytes], now_s: float) -> None:
        self.last_sent_s = now_s
        for address in self._addresses:
            for segment in segments:
                try:
                    self._socket.sendto(segment, address)
                    self.sent += 1
                except OSError as error:
                    if not self.unsent:
                        log.warning("cannot send to %s:%d: %s", *address, error.strerror)
                    self.unsent += 1

    def close(self) -> None:
        """Closes the socket."""
        self._socket.close()


def _resolve(destination: str) -> tuple[str, int]:
    host, _, port = destination.rpartition(":")
    try:
        return socket.gethostbyname(host), int(port)
    except (OSError, UnicodeError):
        raise InputError(f"[feeds]: {host} has no IPv4 address") from None
