"""What the exchange says happened. Units are those of `slackwater.messages`.

A symbol's events are a pure function of the sequenced stream, and their times never go back.
Fields may be added, with defaults.
"""

from typing import Literal

from msgspec import Struct

from slackwater.messages import QuoteSide, Side, SignalKind

Condition = Literal["displayed", "discretion", "recheck", "unstable", "retail", "provider", "iso"]
"""Facts about a trade, listed in this order.

displayed: the resting shares were displayed. discretion: the resting peg used its discretion.
recheck: the taker was a resting order on Book Recheck. unstable: the instability flag was on for
the resting order's side. retail: the taker was a Retail order. provider: the resting order was a
Retail Liquidity Provider. iso: the taker was a sweep.
"""

CancelReason = Literal["user", "disconnect", "unfilled", "expired", "min_qty", "aiq"]
"""user: a cancel, or a replace down to the filled shares. unfilled: an IOC, FOK or market rest."""


class _Event(Struct, omit_defaults=True, gc=False):
    symbol: str
    time: int


class Accepted(_Event, tag="accepted"):
    """An order passed every check. It comes before the order's other events."""

    id: str
    user: str
    side: Side
    qty: int
    price: int | None


class Replaced(_Event, tag="replaced"):
    """A replace took effect: `qty` is the new total and `price` the limit."""

    id: str
    user: str
    qty: int
    price: int | None


class Rejected(_Event, tag="rejected"):
    """An order was refused. `reason` is a stable code and `text` is for people."""

    id: str
    user: str
    reason: str
    text: str


class CancelRejected(_Event, tag="cancel_rejected"):
    """A cancel or a replace was refused, and the order stands as it was."""

    id: str
    user: str
    reason: str
    text: str
    request: Literal["cancel", "replace"]


class Canceled(_Event, tag="canceled"):
    """An order ended with `qty` shares open."""

    id: str
    user: str
    qty: int
    reason: CancelReason


class Restated(_Event, tag="restated"):
    """The exchange changed an order: `qty` is what is now open and `price` the limit."""

    id: str
    user: str
    qty: int
    price: int | None
    reason: Literal["aiq", "d_limit"]


class Trade(_Event, tag="trade"):
    """A fill on our book. A member's copy has the other party's id and user left empty."""

    price: int
    qty: int
    buy: str
    sell: str
    buy_user: str
    sell_user: str
    taker: Literal["buy", "sell"] | None  # None in the opening match
    trade_id: int  # counts from 1 in each symbol
    conditions: tuple[Condition, ...]


class Routed(_Event, tag="routed"):
    """A simulated fill at an away venue."""

    id: str
    user: str
    venue: str
    price: int
    qty: int


class Signal(_Event, tag="signal"):
    """A flag changed, or an instability determination extended it."""

    kind: SignalKind
    side: QuoteSide
    on: bool
    rules: tuple[str, ...]


class BookEntry(Struct, gc=False):
    """A resting order, or one part of a reserve order."""

    id: str
    price: int
    qty: int
    displayed: bool
    user: str


class ProtectedQuote(Struct, gc=False):
    """Our round-lot quote. Both fields of a missing side are None."""

    bid: int | None
    bid_size: int | None
    ask: int | None
    ask_size: int | None


class Book(_Event, tag="book"):
    """Every resting order in priority, non-displayed ones too. For operators only."""

    bids: list[BookEntry]
    asks: list[BookEntry]
    quote: ProtectedQuote | None  # None when neither side has one


Event = (
    Accepted
    | Replaced
    | Rejected
    | CancelRejected
    | Canceled
    | Restated
    | Trade
    | Routed
    | Signal
    | Book
)
