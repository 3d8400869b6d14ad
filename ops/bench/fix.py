"""The plain mix over one FIX session, as fast as the gateway reads it.

Replaces are left out, since a FIX order can have only one request pending and this sender does not
wait. Requests are encoded before the clock starts.
"""

import socket
import threading
import time
from contextlib import suppress
from itertools import islice
from typing import Final

from gateway.fix.codec import SOH, Stamps, field, frame
from ops.synthetic import endless
from slackwater.client.target import split_address
from slackwater.errors import SlackwaterError
from slackwater.messages import Cancel, Order
from slackwater.prices import format_price

_PATIENCE_S: Final = 60
_TAKEN: Final = (b"\x01150=0\x01", b"\x0158=user\x01")  # a new order, and a cancel
_REFUSED: Final = (b"\x01150=8\x01", b"\x0135=9\x01")
_SESSION_FAULTS: Final = (b"\x0135=3\x01", b"\x0135=j\x01", b"\x0135=5\x01")


def fix_rate(address: str, count: int) -> tuple[float, int]:
    """Requests answered in a second, and how many of all were refused."""
    logon, *requests = _messages(count)
    with socket.create_connection(split_address(address), _PATIENCE_S) as connection:

        def send() -> None:
            with suppress(OSError):  # the reader reports it
                connection.sendall(b"".join(requests))

        connection.sendall(logon)
        connection.recv(4096)
        began_s = time.perf_counter()
        threading.Thread(target=send, daemon=True).start()
        taken = refused = 0
        rest = b""
        while taken + refused < count:
            data = connection.recv(1 << 20)
            whole, _, rest = (rest + data).rpartition(b"\x0110=")
            whole += b"\x01"
            if not data or any(fault in whole for fault in _SESSION_FAULTS):
                raise SlackwaterError(f"the FIX session failed: {whole[-300:]!r}")
            taken += sum(map(whole.count, _TAKEN))
            refused += sum(map(whole.count, _REFUSED))
        return count / (time.perf_counter() - began_s), refused


def _messages(count: int) -> list[bytes]:
    stamp = Stamps().format(time.time_ns())
    bodies = [("A", {98: "0", 108: "60"})]
    requests = (message for message in endless() if isinstance(message, Order | Cancel))
    for request in islice(requests, count):
        if isinstance(request, Cancel):
            bodies.append(("F", {11: f"c{request.id}", 41: request.id, 55: request.symbol}))
        else:
            side, tif = "1" if request.side == "buy" else "2", "3" if request.tif == "ioc" else "0"
            terms = {38: str(request.qty), 40: "2", 44: format_price(request.price or 0), 59: tif}
            bodies.append(("D", {11: request.id, 55: request.symbol, 54: side, **terms}))
    return [
        frame(
            f"35={kind}{SOH}49=BENCH{SOH}56=IEXG{SOH}34={number}{SOH}52={stamp}{SOH}"
            + "".join(field(tag, text) for tag, text in fields.items())
        )
        for number, (kind, fields) in enumerate(bodies, 1)
    ]
