"""What the exchange says happened. Units are those of `slackwater.messages`.

A symbol's events are a pure function of the sequenced stream, and their times never go back.
Fields may be added, with defaults.
"""

from decimal import Decimal
from typing import Literal

from msgspec import Struct

from slackwater.messages import QuoteSide, Side, SignalKind

Condition = Literal[
    "displayed",
    "discretion",
    "recheck",
    "unstable",
    "retail",
    "provider",
    "iso",
    "trade_now",
    "auction",
]
"""A fact about a trade. `Trade` explains each code."""

CancelReason = Literal[
    "user", "disconnect", "unfilled", "expired", "min_qty", "aiq", "post_only", "follow_up", "risk"
]
"""Why an order ended. `Canceled` explains each code."""

RestateReason = Literal["aiq", "d_limit"]
"""Why the exchange changed an order. `Restated` explains each code."""

AuctionKind = Literal["opening", "closing", "halt", "volatility"]
"""Which auction. `Auction` explains each code."""

TradingState = Literal["trading", "limit", "paused", "halted", "accepting"]
"""Whether a symbol trades. `StatusChanged` explains each code."""

ExposureLimit = Literal["gross", "net"]
"""Which of a user's two limits. `Risk` explains each code."""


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
            `post_only` for a Post Only order that would lock or cross a quote. `follow_up` for a
            D-Limit order left behind the quote. `risk` when the user is blocked.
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
            back from an unstable quote, or followed it up again.
    """

    id: str
    user: str
    qty: int
    price: int | None
    reason: RestateReason


class Trade(_Event, tag="trade"):
    """A fill on our book. A member's copy leaves out the other party's id, user, code and fee.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        price: The price, in millionths of a dollar.
        qty: The shares traded.
        buy: The buy order's id.
        sell: The sell order's id.
        buy_user: The buy order's owner.
        sell_user: The sell order's owner.
        taker: The side of the active order, `buy` or `sell`. None in an auction or the opening
            match.
        trade_id: The trade's number, which counts from 1 in each symbol.
        conditions: Those that hold, in this order. `displayed`: the resting shares were displayed.
            `discretion`: the resting peg used its discretion. `recheck`: the taker was a resting
            order on Book Recheck. `unstable`: the instability flag was on for the resting order's
            side. `retail`: the taker was a Retail order. `provider`: the resting order was a Retail
            Liquidity Provider. `iso`: the taker was a sweep. `trade_now`: the taker was a resting
            order that a Post Only order locked. `auction`: the trade is part of an auction.
        affiliated: Whether the two orders belong to different users of one firm.
        buy_code: The buyer's fee code, such as `TL`. Without the setting `fees`, only an auction's
            or a Post Only order's trade has codes, and otherwise this is empty.
        sell_code: The seller's fee code, likewise.
        buy_fee: The buyer's exact fee, in dollars. A rebate is negative. None without `fees`.
        sell_fee: The seller's fee, likewise.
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
    buy_code: str = ""
    sell_code: str = ""
    buy_fee: Decimal | None = None
    sell_fee: Decimal | None = None


class Broken(_Event, tag="broken"):
    """An operator broke a trade. No order changes. A member's copy leaves out the other party.

    Attributes:
        symbol: The ticker.
        time: The exchange time of the break, in nanoseconds since the epoch.
        trade_id: The trade's number.
        price: The trade's price, in millionths of a dollar.
        qty: The shares that it traded.
        buy: The buy order's id.
        sell: The sell order's id.
        buy_user: The buy order's owner.
        sell_user: The sell order's owner.
        buy_fee: The trade's `buy_fee` with the opposite sign, so that the two add up to nothing.
        sell_fee: The same for its `sell_fee`.
    """

    trade_id: int
    price: int
    qty: int
    buy: str
    sell: str
    buy_user: str
    sell_user: str
    buy_fee: Decimal | None = None
    sell_fee: Decimal | None = None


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
        fee: The exact fee, in dollars. None without the setting `fees`.
    """

    id: str
    user: str
    venue: str
    price: int
    qty: int
    fee: Decimal | None = None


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


class Auction(_Event, tag="auction"):
    """What an auction would do now, each second until it matches. This is public.

    Prices are in millionths of a dollar. If market orders would be left, `indicative` or
    `book_price` is 0, and `reference` stands at the end of its range, or is 0 in a halt auction.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        kind: `opening`, `closing`, `halt` (after a halt) or `volatility` (after an LULD pause).
        paired: The shares of the auction book that would trade at `reference`.
        imbalance: The shares of the auction book that would be left at `reference`.
        side: The side of those shares, `buy` or `sell`. None if there are none.
        reference: The auction book's own price, held inside the NBBO or a volatility collar.
        indicative: The price with the continuous book included.
        book_price: The auction book's own price, unbounded.
        collar_reference: The price from which the collar is measured. 0 in a halt auction.
        lower_collar: The lowest price at which the auction may match. 0 in a halt auction.
        upper_collar: The highest such price, likewise.
        extensions: How many times the auction has been extended.
        scheduled: When it is due to match, in nanoseconds since the epoch.
    """

    kind: AuctionKind
    paired: int
    imbalance: int
    side: Literal["buy", "sell"] | None
    reference: int
    indicative: int
    book_price: int
    collar_reference: int
    lower_collar: int
    upper_collar: int
    extensions: int
    scheduled: int


class Official(_Event, tag="official"):
    """A listed symbol's official opening or closing price. This is public.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        kind: `open` or `close`.
        price: The price, in millionths of a dollar.
    """

    kind: Literal["open", "close"]
    price: int


class StatusChanged(_Event, tag="status"):
    """A symbol's trading state, its bands or its short sale restriction changed. This is public.

    Attributes:
        symbol: The ticker.
        time: The exchange time, in nanoseconds since the epoch.
        state: `trading`, `limit` (an LULD limit state, in which it still trades), `paused` (an LULD
            pause), `halted`, or `accepting` (it takes orders for a halt auction).
        lower_band: The lower LULD band, in millionths of a dollar, or None if there is none.
        upper_band: The upper LULD band, likewise.
        short_restricted: Whether the short sale price test is in force.
    """

    state: TradingState
    lower_band: int | None
    upper_band: int | None
    short_restricted: bool


class Risk(_Event, tag="risk"):
    """A user's exposure reached 70% of a limit, or exceeded the limit.

    Attributes:
        symbol: Empty, since exposure is over all symbols.
        time: The exchange time, in nanoseconds since the epoch.
        user: The user, who alone among the members is told.
        limit: `gross` for buys plus sells, or `net` for their difference.
        exposure: The day's executed value by that measure, in millionths of a dollar.
        breached: False for the warning. If True, the user's open orders are canceled and its new
            ones rejected.
    """

    user: str
    limit: ExposureLimit
    exposure: int
    breached: bool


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
    | Auction
    | Official
    | StatusChanged
    | Broken
    | Risk
)
