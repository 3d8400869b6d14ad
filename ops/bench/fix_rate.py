"""Measures the FIX order rate of a running cluster, over a real socket."""

import secrets
import socket
import threading
import time
from contextlib import suppress
from typing import Final

from slackwater.errors import SlackwaterError
from slackwater.gateway.fix.codec import TimestampFormatter, frame

_RESTING: Final = 1_000
_TIMEOUT_S: Final = 30
_REPORT: Final = b"\x0135=8\x01"
_FAILURES: Final = (b"\x01150=8\x01", b"\x0135=9\x01", b"\x0135=3\x01", b"\x0135=5\x01")


def order_rate(address: str, messages: int = 100_000, symbol: str = "FIXRATE") -> float:
    """Returns the requests answered a second for a new session at HOST:PORT that sends flat out.

    Half are limit orders and half their cancels, with up to 1,000 resting. They are encoded
    beforehand, and a request counts when its execution report has come. The cluster must be open to
    anyone, and in a session that takes day orders.
    """
    sent = TimestampFormatter().format(time.time_ns())
    header = f"49=RATE-{secrets.token_hex(4)}\x0156=IEXG\x0152={sent}\x01"
    bodies = [("A", "98=0\x01108=0\x01"), *_requests(max(1, messages // 2), symbol)]
    logon, *requests = (
        frame(f"35={msg_type}\x0134={number}\x01{header}{body}")
        for number, (msg_type, body) in enumerate(bodies, 1)
    )
    host, _, port = address.rpartition(":")
    with socket.create_connection((host.strip("[]"), int(port)), _TIMEOUT_S) as connection:
        connection.sendall(logon)
        _await(connection, b"\x0135=A\x01", 1)
        sender = threading.Thread(target=_send, args=(connection, b"".join(requests)), daemon=True)
        began_s = time.perf_counter()
        sender.start()
        _await(connection, _REPORT, len(requests))
        return len(requests) / (time.perf_counter() - began_s)


def _requests(orders: int, symbol: str) -> list[tuple[str, str]]:
    def fields(order: int) -> str:
        return f"55={symbol}\x0154={1 + order % 2}\x0160=20260105-15:00:00.000\x0138=100\x01"

    requests = []
    for order in range(orders + _RESTING):
        if order < orders:
            price = f"{9 + order % 2}.{order % 50 + 10}"
            requests.append(("D", f"11=N{order}\x0121=1\x01{fields(order)}40=2\x0144={price}\x01"))
        if (old := order - _RESTING) >= 0:
            requests.append(("F", f"11=C{old}\x0141=N{old}\x01{fields(old)}"))
    return requests


def _send(connection: socket.socket, data: bytes) -> None:
    with suppress(OSError):  # the reader will say what went wrong
        for start in range(0, len(data), 1 << 16):
            connection.sendall(data[start : start + (1 << 16)])


def _await(connection: socket.socket, pattern: bytes, count: int) -> None:
    tail = b""
    while count > 0:
        data = connection.recv(1 << 18)
        text = tail + data
        if not data or any(failure in text for failure in _FAILURES):
            why = text.partition(b"\x0158=")[2].partition(b"\x01")[0].decode("latin-1")
            raise SlackwaterError(f"the FIX session was refused: {why or 'it was disconnected'}")
        count -= text.count(pattern)
        tail = text[1 - len(pattern) :]
