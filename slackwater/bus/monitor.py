"""What ZeroMQ's socket monitor tells of a socket's connections, which is otherwise kept silent.

ZeroMQ dials again after a lost connection, but not after a protocol error, such as an answer from
some other program on the port. Its only sign is a disconnection that no retry follows.
"""

import logging
import time
from collections import Counter
from typing import Final

import zmq
from zmq.utils.monitor import parse_monitor_message

_REDIAL_S: Final = 1
_REPEAT_S: Final = 60  # a warning is logged at most this often

_DIALLING: Final = zmq.EVENT_CONNECTED | zmq.EVENT_CONNECT_RETRIED
_FAILED: Final = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_PROTOCOL_ERRORS: Final[dict[int, str]] = {
    zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC: "the other end has another [bus] `key`",
    zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH: "only one end has a [bus] `key`",
}

log = logging.getLogger(__name__)


class BusErrors:
    """Counts what goes wrong on the bus, and logs it without letting a peer fill the log."""

    def __init__(self) -> None:
        self.counts = Counter(dict.fromkeys(("handshake", "protocol", "stray_packet"), 0))
        self._logged_at: dict[str, float] = {}

    def note(self, kind: str, text: str) -> None:
        """Counts an error of one of the kinds in `counts`. `text` must hold nothing of a peer's."""
        self.counts[kind] += 1
        now = time.monotonic()
        if text not in self._logged_at or now >= self._logged_at[text] + _REPEAT_S:
            self._logged_at[text] = now
            log.warning("%s", text)


class Monitor:
    """Watches one socket. Make it before the socket binds or dials, and close it first."""

    def __init__(
        self, socket: zmq.Socket[bytes], address: str, dials: bool, errors: BusErrors
    ) -> None:
        self._socket = socket
        self._address = address
        self._dials = dials
        self._errors = errors
        self._redial_at: float | None = None
        endpoint = f"inproc://monitor-{id(self)}"
        socket.monitor(endpoint, zmq.EVENT_DISCONNECTED | _DIALLING | _FAILED)
        self._events: zmq.Socket[bytes] = socket.context.socket(zmq.PAIR)
        self._events.setsockopt(zmq.RCVHWM, 0)  # a full queue would stop ZeroMQ's own thread
        self._events.connect(endpoint)

    def check(self) -> None:
        """Logs failed handshakes, and dials again if ZeroMQ has given up."""
        while self._events.poll(0):
            message = parse_monitor_message(self._events.recv_multipart())
            event = message["event"]
            if event & _FAILED:
                self._note_failure(event, int(message["value"]))
            elif event & _DIALLING:
                self._redial_at = None
            elif self._dials:
                self._redial_at = time.monotonic() + _REDIAL_S
        if self._redial_at is not None and time.monotonic() >= self._redial_at:
            self._redial_at = None
            self._errors.note("protocol", f"a protocol error on {self._address}: dialling again")
            self._socket.disconnect(self._address)  # or else ZeroMQ ignores the `connect`
            self._socket.connect(self._address)

    def _note_failure(self, event: int, detail: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            why = _PROTOCOL_ERRORS.get(detail, "the other end does not speak the bus's protocol")
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            why = "the [bus] `key` was refused"
        elif self._address.startswith("tcp://"):
            why = "the other end hung up; check that both have the same [bus] `key`"
        else:
            return  # a process ended just as it was dialled
        self._errors.note("handshake", f"a bus handshake on {self._address} failed: {why}")

    def close(self) -> None:
        """Stops the events, since one that nobody takes would block ZeroMQ's thread for good."""
        self._socket.monitor(None, 0)
