"""The inputs of the exchange, as the tape, the native protocol and the journal carry them.

Prices are millionths of a dollar, sizes are shares and times are nanoseconds since the epoch.
`time` is when the message reached the door (0: stamp it there). The sequencer overwrites it with
the exchange time, which for a request is one speed bump later.

Types and ranges are checked when a message is decoded, not when it is built: pass one built from
outside input through `slackwater.decoding.checked`. Fields may be added, with defaults.
"""

from typing import Annotated, Final, Literal

from msgspec import Meta, Struct

MAX_QTY: Final = 10_000_000
MAX_NAME_LENGTH: Final = 64
MAX_SYMBOL_LENGTH: Final = 16

Name = Annotated[str, Meta(max_length=MAX_NAME_LENGTH)]
Id = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
Ticker = Annotated[str, Meta(min_length=1, max_length=MAX_SYMBOL_LENGTH)]
Venue = Annotated[str, Meta(min_length=1, max_length=8)]
# Years beyond 2099, which no door admits, leave room for the speed bump of the last that it does.
Time = Annotated[int, Meta(ge=0, lt=4_500_000_000_000_000_000)]
Price = Annotated[int, Meta(gt=0, le=1_000_000_000_000)]
PriceOrZero = Annotated[int, Meta(ge=0, le=1_000_000_000_000)]
Offset = Annotated[int, Meta(ge=-1_000_000_000_000, le=1_000_000_000_000)]
Qty = Annotated[int, Meta(ge=1, le=MAX_QTY)]
QtyOrZero = Annotated[int, Meta(ge=0, le=MAX_QTY)]
QuoteSize = Annotated[int, Meta(ge=0, le=1_000_000_000)]

Side = Literal["buy", "sell", "short", "short_exempt"]
QuoteSide = Literal["bid", "ask"]
Kind = Literal[
    "limit",
    "market",
    "d_limit",
    "midpoint_peg",
    "primary_peg",
    "discretionary_peg",
    "corporate_peg",
    "offset_peg",
]
Tif = Literal["day", "ioc", "fok", "gtx", "sys", "gtt"]
MinQtyMethod = Literal["composite", "cancel_remaining", "aon_remaining"]
SignalKind = Literal["instability", "imbalance"]
Aiq = Literal[
    "cancel_oldest", "cancel_newest", "cancel_both", "cancel_smallest", "decrement_larger"
]
RequestType = Literal["order", "cancel", "replace"]
SettingValue = bool | int | float | str | list[str]


class _Message(Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    pass


class Order(_Message, tag="order"):
    """A new order. `id` is unique for its user and day."""

    symbol: Ticker
    id: Id
    side: Side
    qty: Qty
    price: Price | None = None
    user: Name = ""
    time: Time = 0
    tif: Tif = "day"
    kind: Kind = "limit"
    expires: Time | None = None
    max_floor: QtyOrZero | None = None
    display_range: QtyOrZero | None = None
    min_qty: QtyOrZero | None = None
    min_qty_method: MinQtyMethod = "composite"
    offset: Offset | None = None
    guard: SignalKind = "instability"
    sweep: Literal["iso", "trade_at"] | None = None
    retail: Literal["retail", "provider"] | None = None
    routable: bool = False
    aiq_group: Name | None = None
    aiq: Aiq = "cancel_oldest"


class Cancel(_Message, tag="cancel"):
    """Takes an order off the book."""

    symbol: Ticker
    id: Id
    user: Name = ""
    time: Time = 0


class Replace(_Message, tag="replace"):
    """Changes the fields given. `qty` is the new total, fills included. The id stays."""

    symbol: Ticker
    id: Id
    qty: QtyOrZero | None = None
    price: Price | None = None
    user: Name = ""
    time: Time = 0
    min_qty: QtyOrZero | None = None
    offset: Offset | None = None


class CancelAll(_Message, tag="cancel_all"):
    """Cancels a user's open orders in every symbol, each symbol's oldest first."""

    user: Name = ""
    time: Time = 0
    reason: Literal["user", "disconnect"] = "user"


class GatewayReject(_Message, tag="refused"):
    """Stands in the stream for a request that failed a check before the book, to be answered."""

    request: RequestType
    symbol: Name
    id: Name
    reason: Name
    text: Annotated[str, Meta(max_length=300)]
    user: Name = ""
    time: Time = 0


class Quote(_Message, tag="quote"):
    """Replaces an away venue's quote. A side with no price or size is withdrawn."""

    symbol: Ticker
    venue: Venue
    bid: PriceOrZero = 0
    bid_size: QuoteSize = 0
    ask: PriceOrZero = 0
    ask_size: QuoteSize = 0
    time: Time = 0
    seq: int = 0  # set by the sequencer, so that a flag can name its cause


class Sale(_Message, tag="sale"):
    """A consolidated last sale."""

    symbol: Ticker
    price: Price
    time: Time = 0


class Status(_Message, tag="status"):
    """Changes the fields given. A band of 0 is lifted."""

    symbol: Ticker
    halted: bool | None = None
    short_restricted: bool | None = None
    lower_band: PriceOrZero | None = None
    upper_band: PriceOrZero | None = None
    time: Time = 0


class SetSignal(_Message, tag="signal"):
    """Holds a flag on by hand until it is switched off."""

    symbol: Ticker
    kind: SignalKind
    side: QuoteSide
    on: bool
    time: Time = 0
    seq: int = 0  # as in Quote


class SetSymbol(_Message, tag="symbol"):
    """Lists a symbol, or changes the fields given. A new one has lots of 100 and group 0."""

    symbol: Ticker
    round_lot: Annotated[int, Meta(ge=1, le=10_000)] | None = None
    prev_close: Price | None = None
    tick_pilot_group: Literal[0, 1, 2, 3] | None = None
    time: Time = 0


class SetUser(_Message, tag="user"):
    """Names a user's firm (by default the user) and its standing anti-internalization choice."""

    user: Id
    firm: Id | None = None
    dlo_override: bool = False
    time: Time = 0


class SetSettings(_Message, tag="settings"):
    """Changes some of `slackwater.settings.Settings`, before any quote or order.

    Only `rules_version` may change later, and only upward.
    """

    values: dict[str, SettingValue]
    time: Time = 0


class ShowBook(_Message, tag="book"):
    """Asks for a `book` event."""

    symbol: Ticker
    time: Time = 0


class Clock(_Message, tag="clock"):
    """Only advances time."""

    time: Time = 0


class Flush(_Message, tag="flush"):
    """Releases what waits in the speed bump, as the end of a tape does. No book sees it."""

    time: Time = 0


Request = Order | Cancel | Replace | CancelAll | GatewayReject
"""The messages that wait out the speed bump."""

Message = (
    Request
    | Quote
    | Sale
    | Status
    | SetSignal
    | SetSymbol
    | SetUser
    | SetSettings
    | ShowBook
    | Clock
    | Flush
)
