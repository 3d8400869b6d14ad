"""Orders that were entered outside FIX, as a drop copy reports them.

An `Accepted` event does not say an order's kind or time in force. So a copied user's new orders are
noted as the gateway core takes them, and paired with their answers, which come in the same order.
The notes are not stored: after a restart, an order that was on its way has none.
"""

from typing import Final

from slackwater.events import Accepted, Rejected
from slackwater.gateway.fix.codec import TimestampFormatter, field
from slackwater.gateway.fix.instructions import KINDS, SIDES, TIMES_IN_FORCE
from slackwater.messages import GatewayReject, Order

MAX_UNANSWERED: Final = 100_000  # ids; when full, every note is dropped

_SIDE_CODES: Final = {side: code for code, side in SIDES.items()}
_KIND_CODES: Final = {kind: code for code, kind in KINDS.items()}
_TIF_CODES: Final = {tif: code for code, tif in TIMES_IN_FORCE.items()}


class UnansweredOrders:
    """One user's new orders, from the gateway core's taking them until their first event."""

    def __init__(self) -> None:
        self._by_id: dict[tuple[str, str], list[Order | GatewayReject]] = {}

    def add(self, order: Order | GatewayReject) -> None:
        """Notes an order, or what stands in for one that the gateway rejected."""
        if len(self._by_id) >= MAX_UNANSWERED:
            self._by_id.clear()
        self._by_id.setdefault((order.symbol, order.id), []).append(order)

    def take(self, answer: Accepted | Rejected) -> Order | None:
        """Drops the note that an event answers. Returns the order, if it is known."""
        key = answer.symbol, answer.id
        orders = self._by_id.get(key)
        if not orders:
            return None
        order = orders.pop(0)
        if not orders:
            del self._by_id[key]
        return order if isinstance(order, Order) else None


def echoed_fields(event: Accepted, order: Order | None, timestamps: TimestampFormatter) -> str:
    """Returns the tags that every report of an outside order has: only those known to be true."""
    echoed = field(55, event.symbol) + field(54, _SIDE_CODES[event.side])
    if not order or (order.side, order.qty, order.price) != (event.side, event.qty, event.price):
        return echoed
    code = _KIND_CODES[order.kind]
    echoed += field(40, code[0]) + field(18, code[1:]) + field(59, _TIF_CODES[order.tif])
    return echoed + (field(126, timestamps.format(order.expires)) if order.expires else "")
