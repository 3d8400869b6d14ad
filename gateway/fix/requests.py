"""The requests that a member has made since the last commit, in the two forms that they go on in.

The gateway core takes records. The FIX store keeps messages, from which a restart makes the records
again. So both forms of a request must say the same.
"""
# Compiled with mypyc.

from typing import Any, Final, final

from mypy_extensions import i64

from slackwater.decoding import checked
from slackwater.gateway.fix.orders import UNCHANGED, FixOrder
from slackwater.gateway.fix.packing import PackedArray
from slackwater.messages import MAX_NAME_LENGTH, MAX_SYMBOL_LENGTH, Cancel, Message, Order, Replace
from slackwater.records import layouts
from slackwater.records.writer import RecordWriter


def _packed(*texts: str) -> bytes:
    return b"".join([layouts.encode_tail(text) for text in texts])


@final
class _MessageType:
    """How the map of a type of message begins, up to the value of its symbol."""

    def __init__(self, struct: Any) -> None:
        self.field_count: i64 = 1 + len(struct.__struct_fields__)
        self.opening = _packed("type", struct.__struct_config__.tag, "symbol")


_ORDER: Final = _MessageType(Order)
_CANCEL: Final = _MessageType(Cancel)
_REPLACE: Final = _MessageType(Replace)
_ID: Final = _packed("id")
_QTY: Final = _packed("qty")
_PRICE: Final = _packed("price")
_SIDES: Final = [_packed("side", side) for side in layouts.SIDES]
_TIFS: Final = [_packed("tif", tif) for tif in layouts.TIFS]
_DAY: Final = layouts.TIFS.index("day")  # a message leaves a default out
_UNCHANGED_QTY: Final[i64] = layouts.UNCHANGED_QTY


@final
class RequestQueue:
    """Requests in order.

    `add` takes any request. The other methods make no struct, and take only sizes and prices that
    are within their limits. A side or a time in force is its index in `layouts`.
    """

    def __init__(self) -> None:
        self._messages = PackedArray()
        self._records = RecordWriter()

    @property
    def count(self) -> i64:
        """How many requests are queued."""
        return self._messages.count

    def add(self, request: Message) -> Message:
        """Checks and queues a request. Returns it, or the `GatewayReject` that took its place."""
        request = checked(request)
        self._messages.next()
        self._messages.value(request)
        self._records.append(request)
        return request

    def add_order(self, order: FixOrder, side: i64, tif: i64) -> None:
        """Queues a limit order that `has_valid_names`, and no instruction but its time in force."""
        self._records.order(0, order.names, side, order.qty, order.price, tif)
        self._begin(_ORDER, order, 3 if tif == _DAY else 4)
        self._messages.packed(_SIDES[side])
        self._add_number(_QTY, order.qty)
        self._add_number(_PRICE, order.price)
        if tif != _DAY:
            self._messages.packed(_TIFS[tif])

    def add_cancel(self, order: FixOrder) -> None:
        """Queues a cancel."""
        if has_valid_names(order):
            self._records.cancel(0, order.names)
            self._begin(_CANCEL, order, 0)
        else:
            self.add(Cancel(order.symbol.decode(), order.id.decode()))

    def add_replace(self, order: FixOrder, qty: i64, price: i64) -> None:
        """Queues a replace of an order that `has_valid_names`. `UNCHANGED` and 0 change nothing."""
        has_qty = qty != UNCHANGED
        self._records.replace(0, order.names, qty if has_qty else _UNCHANGED_QTY, price)
        self._begin(_REPLACE, order, int(has_qty) + int(price != 0))
        if has_qty:
            self._add_number(_QTY, qty)
        if price:
            self._add_number(_PRICE, price)

    def _begin(self, kind: _MessageType, order: FixOrder, more_fields: i64) -> None:
        """Packs a message's type, symbol and id."""
        messages = self._messages
        messages.next()
        messages.map(3 + more_fields, kind.field_count)
        messages.packed(kind.opening)
        messages.utf8(order.symbol)
        messages.packed(_ID)
        messages.utf8(order.id)

    def _add_number(self, name: bytes, number: i64) -> None:
        self._messages.packed(name)
        self._messages.number(number)

    def take(self) -> tuple[bytes, bytes]:
        """Returns the MessagePack of the list of messages, and their records. Starts afresh."""
        return self._messages.take(), self._records.take()


def has_valid_names(order: FixOrder) -> bool:
    """Whether an order's symbol and id are surely of lengths that a message may have."""
    return 0 < len(order.symbol) <= MAX_SYMBOL_LENGTH and 0 < len(order.id) <= MAX_NAME_LENGTH
