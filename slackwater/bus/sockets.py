"""The bus over ZeroMQ. The gateway, the signals and market data each bind a ROUTER; shards dial.

A send never blocks: a packet that cannot leave is counted and dropped, and its link sends it again.
"""

import errno
import logging
import socket
from collections.abc import Callable
from typing import Any, Final

import zmq
from zmq.utils import z85

from slackwater.bus.frames import GATEWAY, MARKETDATA, SIGNALS
from slackwater.errors import InputError
from slackwater.runtime.config import Bus
from slackwater.runtime.folder import Folder

Receive = Callable[[str, bytes], None]

_DIALS: Final = {GATEWAY: [], SIGNALS: [GATEWAY], MARKETDATA: [GATEWAY]}
_SHARD_DIALS: Final = [GATEWAY, SIGNALS, MARKETDATA]
_DRAIN_PACKETS: Final = 64  # from one socket in one turn, so that it cannot starve the rest
_QUEUE_PACKETS: Final = 10_000

# Plain integers: the enums cost more than the calls that take them.
_NOWAIT: Final = int(zmq.DONTWAIT)
_MORE: Final = int(zmq.DONTWAIT | zmq.SNDMORE)
_EVENTS: Final = int(zmq.EVENTS)
_READABLE: Final = int(zmq.POLLIN)
_send: Final[Any] = zmq.backend.Socket.send
_receive: Final[Any] = zmq.backend.Socket.recv
_get: Final[Any] = zmq.backend.Socket.get

log = logging.getLogger(__name__)


class Sockets:
    """One process's ZeroMQ sockets. `unsent` counts the packets that were dropped."""

    def __init__(self, name: str, bus: Bus, folder: Folder) -> None:
        self.unsent = 0
        self._name = name
        self._bus = bus
        self._folder = folder
        self._context = zmq.Context()
        self._authenticator: Any = None
        self._router = self._bind() if name in _DIALS else None
        self._dealers = {peer: self._dial(peer) for peer in _DIALS.get(name, _SHARD_DIALS)}
        self.all = [*self._dealers.values(), *([self._router] if self._router else [])]

    def send(self, peer: str, packet: bytes) -> None:
        """Sends a packet to a process, or drops it. This is the `Send` of this process's links."""
        dealer = self._dealers.get(peer)
        try:
            if dealer is None:
                _send(self._router, peer.encode(), _MORE)
            _send(dealer or self._router, packet, _NOWAIT)
        except zmq.ZMQError as error:
            if error.errno not in (errno.EAGAIN, errno.EHOSTUNREACH):
                raise
            self.unsent += 1

    def drain(self, receive: Receive) -> bool:
        """Passes waiting packets to `receive`.

        True if there were any, so that there may be more.
        """
        count = 0
        for peer, dealer in self._dealers.items():
            for _ in range(_DRAIN_PACKETS):
                if not _get(dealer, _EVENTS) & _READABLE:
                    break
                receive(peer, _receive(dealer))
                count += 1
        router = self._router
        for _ in range(_DRAIN_PACKETS if router else 0):
            if not _get(router, _EVENTS) & _READABLE:
                break
            receive(_receive(router).decode(errors="replace"), _receive(router))
            count += 1
        return count > 0

    def close(self) -> None:
        """Closes every socket, and drops whatever is still queued."""
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy(linger=0)

    def _new(self, kind: int, address: str) -> zmq.Socket[bytes]:
        new: zmq.Socket[bytes] = self._context.socket(kind)
        new.setsockopt(zmq.LINGER, 0)
        new.setsockopt(zmq.SNDHWM, _QUEUE_PACKETS)
        new.setsockopt(zmq.RCVHWM, _QUEUE_PACKETS)
        if address.startswith("tcp://"):
            # A cut link says nothing: give it up, rather than wait out TCP's growing back-off.
            new.setsockopt(zmq.IPV6, "[" in address)
            new.setsockopt(zmq.HEARTBEAT_IVL, 1000)
            new.setsockopt(zmq.HEARTBEAT_TIMEOUT, 5000)
            new.setsockopt(zmq.TCP_MAXRT, 5000)  # a heartbeat cannot leave behind a full buffer
            new.setsockopt(zmq.CONNECT_TIMEOUT, 1000)
            if self._bus.key:
                new.setsockopt(zmq.CURVE_SECRETKEY, self._secret_key())
                new.setsockopt(zmq.CURVE_PUBLICKEY, zmq.curve_public(self._secret_key()))
        return new

    def _secret_key(self) -> bytes:
        key: bytes = z85.encode(bytes.fromhex(self._bus.key))
        return key

    def _bind(self) -> zmq.Socket[bytes]:
        address = getattr(self._bus, self._name) or self._folder.socket_address(self._name, True)
        router = self._new(zmq.ROUTER, address)
        router.setsockopt(zmq.ROUTER_MANDATORY, 1)
        router.setsockopt(zmq.ROUTER_HANDOVER, 1)
        if self._bus.key and address.startswith("tcp://"):
            self._admit_only_our_key()
            router.setsockopt(zmq.CURVE_SERVER, 1)
        try:
            router.bind(_numeric(address))
        except (zmq.ZMQError, OSError) as error:
            self.close()
            raise InputError(f"cannot listen on {address} for the bus: {error.strerror}") from None
        return router

    def _admit_only_our_key(self) -> None:
        """Starts an authenticator. Without one, CurveZMQ encrypts but lets any client key in."""
        from zmq.auth.thread import ThreadAuthenticator

        quiet = logging.getLogger("zmq.auth")
        quiet.setLevel(logging.WARNING)
        self._authenticator = ThreadAuthenticator(self._context, log=quiet)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(
            "*", _OneKey(zmq.curve_public(self._secret_key()))
        )

    def _dial(self, peer: str) -> zmq.Socket[bytes]:
        address = getattr(self._bus, peer) or self._folder.socket_address(peer)
        dealer = self._new(zmq.DEALER, address)
        dealer.setsockopt(zmq.ROUTING_ID, self._name.encode())
        dealer.setsockopt(zmq.IMMEDIATE, 1)
        dealer.setsockopt(zmq.RECONNECT_IVL, 20)
        dealer.setsockopt(zmq.RECONNECT_IVL_MAX, 200)
        if self._bus.key and address.startswith("tcp://"):
            dealer.setsockopt(zmq.CURVE_SERVERKEY, zmq.curve_public(self._secret_key()))
        dealer.connect(address)
        return dealer


class _OneKey:
    def __init__(self, public_key: bytes) -> None:
        self._public_key = public_key

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._public_key


def _numeric(address: str) -> str:
    """Resolves an address's host name, since ZeroMQ can dial a name but not bind one."""
    if not address.startswith("tcp://") or "[" in address:
        return address
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    return f"tcp://{socket.gethostbyname(host)}:{port}"
