"""What the exchange says happened. Units are those of `slackwater.messages`.

A symbol's events are a pure function of the sequenced stream, and their times never go back.
Fields may be added, with defaults.
"""

from typing import Literal

from msgspec import Struct

from slackwater.messages import QuoteSide, Side, SignalKind

Condition = Literal["displayed", "discretion", "recheck", "unstable", "retail", "provider", "iso"]
"""A fact about a trade. `Trade` explains each code."""

CancelReason = Literal["user", "disconnect", "unfilled", "expired", "min_qty", "aiq"]
"""Why an order ended. `Canceled` explains each code."""

RestateReason = Literal["aiq", "d_limit"]
"""Why the exchange changed an order. `Restated` explains each code."""


class _Event(Struct, omit_defaults=True, gc=False):
    symbol: str
    time: int


class Accepted(_Event, tag="accepted"):
    """An order passed every check. This comes before the order's other events.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        id: The order's id.
        user: The order's owner.
        side: The order's side, as it was sent.
        qty: The order quantity, in shares.
        price: The limit, in millionths of a dollar, or None if the order has none.
    """

    id: str
    user: str
    side: Side
    qty: int
    price: int | None


class Replaced(_Event, tag="replaced"):
    """A replace took effect. Any fills that it causes follow.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        id: The order's id.
        user: The order's owner.
        qty: The new order quantity, fills included.
        price: The limit, in millionths of a dollar, or None if the order has none.
    """

    id: str
    user: str
    qty: int
    price: int | None


class Rejected(_Event, tag="rejected"):
    """An order was rejected, and never entered the book.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        id: The order's id.
        user: The order's owner.
        reason: A stable code, such as `bad_price`.
        text: The reason in words. A later release may reword it.
    """

    id: str
    user: str
    reason: str
    text: str


class CancelRejected(_Event, tag="cancel_rejected"):
    """A cancel or a replace was rejected, and the order stands as it was.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        id: The id that the request named.
        user: The user that the request named.
        reason: A stable code, such as `unknown_order`.
        text: The reason in words. A later release may reword it.
        request: `cancel` or `replace`.
    """

    id: str
    user: str
    reason: str
    text: str
    request: Literal["cancel", "replace"]


class Canceled(_Event, tag="canceled"):
    """An order ended with shares still open.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        id: The order's id.
        user: The order's owner.
        qty: The open shares that were canceled.
        reason: `user` for a cancel, a mass cancel or a replace down to the filled shares.
            `disconnect` for cancel on disconnect. `unfilled` for shares that could neither trade
            nor rest, as of an IOC, FOK or market order. `expired` at the end of the time in force.
            `min_qty` for a remainder below the minimum. `aiq` for self-trade prevention.
    """

    id: str
    user: str
    qty: int
    reason: CancelReason


class Restated(_Event, tag="restated"):
    """The exchange changed an open order. Pegs and sliding orders move with no such event.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        id: The order's id.
        user: The order's owner.
        qty: The shares now open (the leaves quantity).
        price: The limit, in millionths of a dollar, or None if the order has none.
        reason: `aiq` if self-trade prevention took shares off, or `d_limit` if the limit stepped
            back from an unstable quote.
    """

    id: str
    user: str
    qty: int
    price: int | None
    reason: RestateReason


class Trade(_Event, tag="trade"):
    """A fill on our book. A member's copy has the other party's id and user left empty.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        price: The price, in millionths of a dollar.
        qty: The shares traded.
        buy: The buy order's id.
        sell: The sell order's id.
        buy_user: The buy order's owner.
        sell_user: The sell order's owner.
        taker: The side of the active order, `buy` or `sell`. None in the opening match.
        trade_id: The trade's number, which counts from 1 in each symbol.
        conditions: Those that hold, in this order. `displayed`: the resting shares were displayed.
            `discretion`: the resting peg used its discretion. `recheck`: the taker was a resting
            order on Book Recheck. `unstable`: the instability flag was on for the resting order's
            side. `retail`: the taker was a Retail order. `provider`: the resting order was a Retail
            Liquidity Provider. `iso`: the taker was a sweep.
        affiliated: Whether the two orders belong to different users of one firm.
    """

    price: int
    qty: int
    buy: str
    sell: str
    buy_user: str
    sell_user: str
    taker: Literal["buy", "sell"] | None
    trade_id: int
    conditions: tuple[Condition, ...]
    affiliated: bool = False


class Routed(_Event, tag="routed"):
    """A simulated fill of a routable order at an away venue.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        id: The order's id.
        user: The order's owner.
        venue: The venue's MIC.
        price: The venue's quoted price, in millionths of a dollar.
        qty: The shares filled.
    """

    id: str
    user: str
    venue: str
    price: int
    qty: int


class Signal(_Event, tag="signal"):
    """A flag came on or went off, or an instability determination extended it.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        kind: `instability` (the crumbling quote) or `imbalance`.
        side: `bid` or `ask`.
        on: Whether the flag is now on.
        rules: The names of the signal's rules that hold, such as `DB1`. A flag that is on by hand
            alone has none.
    """

    kind: SignalKind
    side: QuoteSide
    on: bool
    rules: tuple[str, ...]


class BookEntry(Struct, gc=False):
    """A resting order in a `Book` event, or one of the two parts of a reserve order.

    Attributes:
        id: The order's id.
        price: The price at which it rests, in millionths of a dollar. This may be short of its
            limit.
        qty: The open shares of this part.
        displayed: Whether these shares are displayed.
        user: The order's owner.
    """

    id: str
    price: int
    qty: int
    displayed: bool
    user: str


class ProtectedQuote(Struct, gc=False):
    """Our best round-lot quote, 11.240(c)(2). Both fields of a missing side are None.

    Attributes:
        bid: The best price at or above which a round lot is displayed, in millionths of a dollar.
        bid_size: The shares displayed at or above that price, in whole round lots.
        ask: The same price for the sell side.
        ask_size: The shares displayed at or below that price, in whole round lots.
    """

    bid: int | None
    bid_size: int | None
    ask: int | None
    ask_size: int | None


class Book(_Event, tag="book"):
    """A symbol's whole order book, non-displayed orders included. It answers `ShowBook`.

    Only operators get it. Parked pegs and orders queued for the open are left out.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        bids: The resting buy orders, in priority.
        asks: The resting sell orders, in priority.
        quote: Our protected quote, or None if neither side has one.
    """

    bids: list[BookEntry]
    asks: list[BookEntry]
    quote: ProtectedQuote | None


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
