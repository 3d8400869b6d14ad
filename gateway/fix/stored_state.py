"""What the FIX store holds. These are stored as arrays: only append fields, with defaults.

A session's outbound messages have *serials*, which are never reset. A MsgSeqNum is a serial less
the session's `base`, so a reset renumbers what is stored without rewriting it.

These structs are what is read. What a session stores of each message is written with no struct, by
`outbox`, `orders` and `requests`: a new field goes there too.
"""

from typing import Final

from msgspec import Raw, Struct, field


class _Stored(Struct, array_like=True, gc=False):
    pass


class SequenceNumbers(_Stored):
    """A session's inbound and outbound sequence state. Its counts, but `next_in`, are serials."""

    next_in: int = 1
    last: int = 0
    last_report: int = 0  # the last application message
    base: int = 0
    floor: int = 0  # nothing up to here will be sent again
    delivered: int = 0  # the member's TCP has acknowledged every report up to here
    maybe_on_wire: int = 0  # nothing after this can have been on the wire
    possibly_resent: int = 0  # up to here, reports may have been seen under an earlier numbering
    unsent: int = 0  # the last report made while disconnected, until a resend has covered it
    carried: int = 0  # up to here, messages were made under an earlier numbering
    used_ns: int = 0  # a time, by the member's clock, in the last day that used this numbering
    starts_again: bool = False  # the next Logon begins a new numbering


class SentMessage(_Stored):
    """An outbound application message or Reject. `body` is what follows the standard header."""

    serial: int
    msg_type: str
    time_ns: int
    body: str


class PendingRequest(_Stored):
    """A cancel or a replace that waits for its answer. None leaves a value as it is."""

    cl_ord_id: str
    is_replace: bool
    account: str | None = None
    min_qty: int | None = None
    offset: int | None = None
    qty: int | None = None


class FixOrderState(_Stored):
    """An order, from its entry until it has ended and every request about it is answered."""

    id: str  # the exchange's: the first ClOrdID
    symbol: str
    order_id: str
    cl_ord_id: str  # empty for an order that was entered outside FIX, kept for drop copies
    echoed_fields: str  # the fields that a replace may not change, and reports echo
    unechoed_fields: str  # the same, of tags that reports leave out
    route: str
    account: str
    qty: int
    price: int | None
    min_qty: int | None = None
    offset: int | None = None
    status: str = "A"  # OrdStatus
    filled: int = 0
    value: int = 0  # of the fills, in millionths of a dollar
    pending: PendingRequest | None = None
    duplicates: tuple[str, ...] = ()  # ClOrdIDs used again, to be rejected after its first answer


class ClosedOrder(_Stored):
    """How an order ended, for a status request or a cancel that comes too late."""

    cl_ord_id: str
    order_id: str
    status: str
    order: FixOrderState | None = None  # release 02e9900 did not store it


class StoredFill(_Stored):
    """What the report of a break needs of a fill. Kept only for sessions that take breaks."""

    symbol: str
    trade_id: int
    side: str  # `buy` or `sell`
    time_ns: int
    exec_id: str
    fields: str
    route: str | None  # None for an order that was entered outside FIX


class StoredRequests(_Stored):
    """Encoded requests for the gateway core, numbered from `first` to `last`."""

    first: int
    last: int
    messages: Raw


class SessionCounters(_Stored):
    """A session's counters. Each `SessionChange` carries them all."""

    ordinal: int  # makes its OrderIDs and ExecIDs differ from other sessions'
    numbers: SequenceNumbers = field(default_factory=SequenceNumbers)
    next_report: int = 0  # the gateway core's number of the first event not yet reported
    requests: int = 0
    answered: int = 0  # how many of the requests the gateway core has acknowledged
    orders: int = 0
    executions: int = 0
    is_armed: bool = False  # cancel on disconnect
    armed_through: int = 0  # the last request that was made while armed
    is_daily: bool = False  # whether the default schedule applies; not to sessions of 02e9900
    peer: str = ""  # the address of its connection, while it has one
    rejects_sent: int = 0
    rejects_received: int = 0


class SessionChange(_Stored):
    """What one session did since the last commit or, in a `StoreHead`, its whole state."""

    name: str
    counters: SessionCounters
    sent: list[SentMessage] = []
    requests: list[StoredRequests] = []
    orders: list[FixOrderState] = []
    dropped: list[str] = []  # the ids of orders that have closed
    closed_orders: list[ClosedOrder] = []
    fills: list[StoredFill] = []


class Commit(_Stored):
    """One record. `ids` are the fingerprints of ClOrdIDs used in the day up to `day_end_ns`."""

    changes: list[SessionChange]
    day_end_ns: int = 0
    ids: bytes = b""


_EMPTY: Final = Raw(b"\x90")


class PackedChange(_Stored):
    """A `SessionChange` to be written, whose longer lists are MessagePack already."""

    name: str
    counters: SessionCounters
    sent: Raw = _EMPTY
    requests: list[StoredRequests] = []
    orders: Raw = _EMPTY
    dropped: Raw = _EMPTY
    closed_orders: Raw = _EMPTY
    fills: list[StoredFill] = []


class PackedCommit(_Stored):
    """A `Commit` to be written."""

    changes: list[PackedChange]
    day_end_ns: int = 0
    ids: bytes = b""


class Span(_Stored):
    """A byte range of a segment, with a session's messages from `serial` up to the next span's."""

    serial: int
    segment: int
    start: int
    end: int


class StoreHead(_Stored):
    """A segment's first record: everything that a start needs of the segments before it."""

    stream: str
    salt: int
    spans: dict[str, list[Span]]
    whole: Commit
