"""What the acceptor keeps on disk. These are stored as arrays: only append fields, with defaults.

A session's outbound messages have *serials*, which run on for ever. A MsgSeqNum is a serial less
the session's `base`, so a reset renumbers what is stored without rewriting it.
"""

from msgspec import Raw, Struct, field


class _Stored(Struct, array_like=True, gc=False):
    pass


class Numbers(_Stored):
    """Where a session's two sequences stand. All but `next_in` are serials."""

    next_in: int = 1
    last: int = 0
    last_report: int = 0  # the last application message
    base: int = 0
    floor: int = 0  # nothing up to here will be sent again
    delivered: int = 0  # the member's machine has taken every report up to here
    exposed: int = 0  # nothing after this can have been on the wire
    doubtful: int = 0  # up to here, reports may have been seen under an earlier numbering
    unsent: int = 0  # the last report made in the member's absence, until that has been asked for


class Sent(_Stored):
    """An application message: `body` is what follows the standard header."""

    serial: int
    msg_type: str
    time_ns: int
    body: str


class Amendment(_Stored):
    """A cancel or a replace that waits for its answer. None leaves a value as it is."""

    cl_ord_id: str
    is_replace: bool
    account: str | None = None
    min_qty: int | None = None
    offset: int | None = None


class Ticket(_Stored):
    """An order, from its entry until it has ended and all that was asked of it is answered."""

    id: str  # the exchange's: the first ClOrdID
    symbol: str
    order_id: str
    cl_ord_id: str  # empty for an order that came by another door, and is only copied
    terms: str  # the fields that a replace may not change, and reports echo
    own_terms: str  # the same, of tags that are not FIX 4.2, which reports leave out
    route: str
    account: str
    qty: int
    price: int | None
    min_qty: int | None = None
    offset: int | None = None
    status: str = "A"  # OrdStatus
    filled: int = 0
    value: int = 0  # of the fills, in millionths of a dollar
    pending: Amendment | None = None


class Ending(_Stored):
    """How an order ended, for a cancel that comes too late."""

    cl_ord_id: str
    order_id: str
    status: str


class Requests(_Stored):
    """Encoded messages for the hub, numbered from `first` to `last`."""

    first: int
    last: int
    messages: Raw


class Standing(_Stored):
    """A session's counters. Each change carries them all."""

    ordinal: int  # makes its OrderIDs and ExecIDs differ from other sessions'
    numbers: Numbers = field(default_factory=Numbers)
    next_report: int = 0  # the hub's; what follows from those before it is in the store
    requests: int = 0
    answered: int = 0  # of the requests
    orders: int = 0
    executions: int = 0
    is_armed: bool = False  # cancel on disconnect
    armed_through: int = 0  # the last request that was made while armed


class Change(_Stored):
    """What one session did since the last commit; in a `Head`, all that it has."""

    name: str
    standing: Standing
    sent: list[Sent] = []
    requests: list[Requests] = []
    tickets: list[Ticket] = []
    dropped: list[str] = []  # the ids of tickets
    endings: list[Ending] = []


class Commit(_Stored):
    """One record. `ids` are the fingerprints of ClOrdIDs used in the day that ends as given."""

    changes: list[Change]
    day_end_ns: int = 0
    ids: bytes = b""


class Span(_Stored):
    """A stretch of a segment that holds a session's messages from `serial` up to the next span."""

    serial: int
    segment: int
    start: int
    end: int


class Head(_Stored):
    """A segment's first record: everything that a start needs of the segments before it."""

    stream: str
    salt: int
    spans: dict[str, list[Span]]
    whole: Commit
