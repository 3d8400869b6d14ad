"""An order as its FIX session keeps it, and its conversions to and from the stored form.

`stored_state` explains the fields. Texts are bytes here: the id and the symbol in UTF-8, as records
have them, and the others in Latin-1, as FIX has them. A ClOrdID that is stored is ASCII. A status
is its character's code.
"""
# Compiled with mypyc.

from typing import Final, final

from mypy_extensions import i64, mypyc_attr

from slackwater.gateway.fix.packing import PackedArray
from slackwater.gateway.fix.stored_state import ClosedOrder, FixOrderState, PendingRequest
from slackwater.records.names import pack_encoded_names

# OrdStatus, and the ExecType of the report that brings it.
PENDING_NEW: Final[i64] = ord("A")
NEW: Final[i64] = ord("0")
PARTLY_FILLED: Final[i64] = ord("1")
FILLED: Final[i64] = ord("2")
CANCELED: Final[i64] = ord("4")
REPLACED: Final[i64] = ord("5")
REJECTED: Final[i64] = ord("8")
RESTATED: Final[i64] = ord("D")
PENDING_CANCEL: Final[i64] = ord("6")
PENDING_REPLACE: Final[i64] = ord("E")

UNCHANGED: Final = -1  # the `qty` of an amendment that gives none


@final
@mypyc_attr(acyclic=True)
class Amendment:
    """A cancel or a replace that waits for its answer. It is stored as a `PendingRequest`."""

    def __init__(self, cl_ord_id: bytes, is_replace: bool) -> None:
        self.cl_ord_id = cl_ord_id
        self.is_replace = is_replace
        self.account = b""
        self.min_qty: int | None = None
        self.offset: int | None = None
        self.qty: i64 = UNCHANGED

    def pack(self, out: PackedArray) -> None:
        """Writes its `PendingRequest`."""
        out.array(6)
        out.utf8(self.cl_ord_id)
        out.flag(self.is_replace)
        if len(self.account):
            out.latin1(self.account)
        else:
            out.value(None)
        out.value(self.min_qty)
        out.value(self.offset)
        if self.qty == UNCHANGED:
            out.value(None)
        else:
            out.number(self.qty)


@final
@mypyc_attr(acyclic=True)
class FixOrder:
    """An order, from its entry until it is forgotten. It is stored as a `FixOrderState`.

    Attributes:
        names: The symbol and the id, as the records of its requests have them.
        price: The limit, or 0 for none.
        is_open: Whether it is among the blotter's `orders`.
        is_changed: Whether the next commit is to store it.
        is_summary: Whether only its OrderID and status are known, as of an order that ended under
            release 02e9900.
    """

    def __init__(self, id: bytes, symbol: bytes, order_id: bytes, cl_ord_id: bytes) -> None:
        self.id = id
        self.symbol = symbol
        self.names = pack_encoded_names(symbol, id)
        self.order_id = order_id
        self.cl_ord_id = cl_ord_id
        self.echoed_fields = b""
        self.unechoed_fields = b""
        self.route = b""
        self.account = b""
        self.qty: i64 = 0
        self.price: i64 = 0
        self.min_qty: int | None = None
        self.offset: int | None = None
        self.status = PENDING_NEW
        self.filled: i64 = 0
        self.value = 0
        self.pending: Amendment | None = None
        self.duplicates: tuple[str, ...] = ()
        self.is_open = False
        self.is_changed = False
        self.is_summary = False

    @property
    def has_ended(self) -> bool:
        """Whether the order has left the book, or never reached it."""
        return self.status in (FILLED, CANCELED, REJECTED)

    def pack(self, out: PackedArray) -> None:
        """Writes its `FixOrderState`."""
        out.array(17)
        out.utf8(self.id)
        out.utf8(self.symbol)
        out.utf8(self.order_id)
        out.utf8(self.cl_ord_id)
        out.latin1(self.echoed_fields)
        out.latin1(self.unechoed_fields)
        out.latin1(self.route)
        out.latin1(self.account)
        out.number(self.qty)
        if self.price:
            out.number(self.price)
        else:
            out.value(None)
        out.value(self.min_qty)
        out.value(self.offset)
        out.character(self.status)
        out.number(self.filled)
        out.amount(self.value)
        if self.pending is None:
            out.value(None)
        else:
            self.pending.pack(out)
        if self.duplicates:
            out.value(self.duplicates)
        else:
            out.array(0)

    def pack_closed(self, cl_ord_id: bytes, out: PackedArray) -> None:
        """Writes its `ClosedOrder` under one of its ClOrdIDs."""
        out.array(4)
        out.utf8(cl_ord_id)
        out.utf8(self.order_id)
        out.character(self.status)
        if self.is_summary:
            out.value(None)
        else:
            self.pack(out)


def restored_order(stored: FixOrderState) -> FixOrder:
    """Returns the order that was stored."""
    id, symbol, order_id = stored.id.encode(), stored.symbol.encode(), stored.order_id.encode()
    order = FixOrder(id, symbol, order_id, stored.cl_ord_id.encode("latin-1"))
    order.echoed_fields = stored.echoed_fields.encode("latin-1")
    order.unechoed_fields = stored.unechoed_fields.encode("latin-1")
    order.route, order.account = stored.route.encode("latin-1"), stored.account.encode("latin-1")
    order.qty, order.price = stored.qty, stored.price or 0
    order.min_qty, order.offset = stored.min_qty, stored.offset
    order.status, order.filled, order.value = ord(stored.status), stored.filled, stored.value
    order.pending = None if stored.pending is None else amendment_of(stored.pending)
    order.duplicates = stored.duplicates
    return order


def restored_closed_order(stored: ClosedOrder) -> FixOrder:
    """Returns the order that was stored once it had closed."""
    if stored.order is not None:
        return restored_order(stored.order)
    order = FixOrder(b"", b"", stored.order_id.encode(), stored.cl_ord_id.encode("latin-1"))
    order.status, order.is_summary = ord(stored.status), True
    return order


def amendment_of(request: PendingRequest) -> Amendment:
    """Returns a pending request as its order keeps it."""
    amendment = Amendment(request.cl_ord_id.encode("latin-1"), request.is_replace)
    amendment.account = (request.account or "").encode("latin-1")
    amendment.min_qty, amendment.offset = request.min_qty, request.offset
    if request.qty is not None:
        amendment.qty = request.qty
    return amendment
