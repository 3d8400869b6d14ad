"""The bus over ZeroMQ. The gateway, the signals and market data each bind a ROUTER; shards dial.

A send never blocks: a packet that cannot leave is counted and dropped, and its link sends it again.
A stray packet is counted and dropped too.

A socket's descriptor is edge-triggered, and any call on the socket can swallow an edge. So a socket
is *stirred* when its descriptor is readable and whenever it is used, and stays so until `drain`
finds it empty. Only stirred sockets are asked, since asking takes system calls.
"""
# Compiled with mypyc.

import errno
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Final

import zmq
from zmq.utils import z85

from slackwater.bus.frames import GATEWAY, MARKETDATA, SIGNALS, StrayPacket, shard_name
from slackwater.bus.monitor import BusErrors, Monitor
from slackwater.errors import InputError
from slackwater.runtime.config import Bus
from slackwater.runtime.folder import Folder

Receive = Callable[[str, bytes], None]

_DIALS: Final = {GATEWAY: [], SIGNALS: [GATEWAY], MARKETDATA: [GATEWAY]}
_SHARD_DIALS: Final = [GATEWAY, SIGNALS, MARKETDATA]
_WORKERS: Final = {
    name.encode(): name for name in (SIGNALS, MARKETDATA, *map(shard_name, range(100)))
}
_DRAIN_PACKETS: Final = 64  # from one socket in one turn, so that it cannot starve the rest
_QUEUE_PACKETS: Final = 10_000

# Plain integers: the enums cost more than the calls that take them.
_NOWAIT: Final = int(zmq.DONTWAIT)
_MORE: Final = int(zmq.DONTWAIT | zmq.SNDMORE)
_EVENTS: Final = int(zmq.EVENTS)
_HAS_MORE: Final = int(zmq.RCVMORE)
_READABLE: Final = int(zmq.POLLIN)
_send: Final[Any] = zmq.backend.Socket.send
_receive: Final[Any] = zmq.backend.Socket.recv
_get: Final[Any] = zmq.backend.Socket.get

log = logging.getLogger(__name__)


class _Port:
    """A socket, and the process that it dials, which is "" for a ROUTER."""

    def __init__(self, socket: Any, peer: str) -> None:
        self.socket = socket
        self.peer = peer
        self.is_stirred = True


class Sockets:
    """One process's ZeroMQ sockets. Call `heartbeat` a few times a second.

    Attributes:
        descriptors: What to sleep on, with any ROUTER's last. Pass one that is readable to `stir`.
        unsent: How many packets were dropped because they could not leave.
        absent: The processes that dial this one, and were not connected at the last send to them.
    """

    def __init__(self, name: str, bus: Bus, folder: Folder) -> None:
        self.unsent = 0
        self.absent: set[str] = set()
        self.errors = BusErrors()
        self._monitors: list[Monitor] = []
        self._name = name
        self._bus = bus
        self._folder = folder
        self._context = zmq.Context()
        self._authenticator: Any = None
        self._router = _Port(self._bind(), "") if name in _DIALS else None
        self._dealers = {
            peer: _Port(self._dial(peer), peer) for peer in _DIALS.get(name, _SHARD_DIALS)
        }
        self._ports = [*self._dealers.values(), *([self._router] if self._router else [])]
        self.descriptors = [int(port.socket.getsockopt(zmq.FD)) for port in self._ports]

    def send(self, peer: str, packet: bytes) -> None:
        """Sends a packet to a process, or drops it. This is the `Send` of this process's links."""
        port = self._dealers.get(peer) or self._router
        assert port is not None
        port.is_stirred = True
        try:
            if port is self._router:
                _send(port.socket, peer.encode(), _MORE)
            _send(port.socket, packet, _NOWAIT)
        except zmq.ZMQError as error:
            if error.errno not in (errno.EAGAIN, errno.EHOSTUNREACH):
                raise
            self.unsent += 1
            if error.errno == errno.EHOSTUNREACH:
                self.absent.add(peer)
        else:
            if self.absent:
                self.absent.discard(peer)

    def stir(self, descriptor: int) -> None:
        """Notes that one of `descriptors` is readable."""
        self._ports[self.descriptors.index(descriptor)].is_stirred = True

    def drain(self, receive: Receive) -> bool:
        """Passes the packets that wait at stirred sockets to `receive`.

        True if there were any. It is safe to sleep on `descriptors` only straight after False.
        """
        found = False
        for port in self._ports:
            for _ in range(_DRAIN_PACKETS if port.is_stirred else 0):
                if not _get(port.socket, _EVENTS) & _READABLE:
                    port.is_stirred = False
                    break
                peer = port.peer or _WORKERS.get(_receive(port.socket), "")
                self._take(port.socket, peer, receive)
                found = True
        return found

    def _take(self, source: Any, peer: str, receive: Receive) -> None:
        """Reads one whole message, and passes it on unless it is stray. "" is an unknown peer."""
        data = _receive(source)
        try:
            if _get(source, _HAS_MORE):
                source.recv_multipart()
                raise StrayPacket("it has several parts")
            if not peer:
                raise StrayPacket("its sender is no process of a cluster")
            receive(peer, data)
        except StrayPacket as stray:
            self.errors.note("stray_packet", f"dropped a stray packet on the bus: {stray}")

    def heartbeat(self) -> None:
        """Mends what ZeroMQ does not: a link that it gave up, and a socket file that was removed.

        This stirs every socket, so `drain` must follow.
        """
        for port in self._ports:
            port.is_stirred = True
        for monitor in self._monitors:
            monitor.check()
        is_ipc = self._name in _DIALS and not getattr(self._bus, self._name)
        if self._router and is_ipc and not self._folder.socket_file(self._name).exists():
            with suppress(zmq.ZMQError):  # its folder has gone too
                self._router.socket.bind(self._folder.socket_address(self._name))
                log.warning(
                    "%s was removed, and is made anew", self._folder.socket_file(self._name)
                )

    def close(self) -> None:
        """Closes every socket, and drops whatever is still queued."""
        while self._monitors:
            self._monitors.pop().close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy(linger=0)

    def _new(self, kind: int, address: str) -> zmq.Socket[bytes]:
        new: zmq.Socket[bytes] = self._context.socket(kind)
        self._monitors.append(Monitor(new, address, kind == zmq.DEALER, self.errors))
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
        address = getattr(self._bus, self._name) or self._folder.socket_address(self._name)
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
