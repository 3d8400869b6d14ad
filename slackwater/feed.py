"""The items of the public market data feed.

No item may reveal a non-displayed order, a member's order id or a user. Prices are millionths of a
dollar, and a price or size of 0 means none. Like events, a symbol's items are a pure function of
the sequenced stream.
"""

from typing import Literal

from msgspec import Struct

from slackwater.events import Auction, Official, Signal
from slackwater.messages import QuoteSide


class _Item(Struct, omit_defaults=True, gc=False):
    symbol: str
    time: int


class Level(_Item, tag="level"):
    """The displayed shares at one price have changed.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        side: "bid" or "ask".
        price: The level's price.
        qty: The displayed shares now there. 0 removes the level.
        last: Whether this ends the changes of one input or timer, so that the book is whole.
    """

    side: QuoteSide
    price: int
    qty: int
    last: bool


class Top(_Item, tag="top"):
    """This exchange's protected quote, 11.240(c)(2), has changed, or the odd shares beside it.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        bid: The bid price, or 0.
        bid_size: The shares bid in whole round lots, or 0.
        ask: The offer price, or 0.
        ask_size: The shares offered in whole round lots, or 0.
        bid_odd_shares: The displayed shares at or above the bid that `bid_size` leaves out.
        ask_odd_shares: The same for the offer.
    """

    bid: int
    bid_size: int
    ask: int
    ask_size: int
    bid_odd_shares: int = 0
    ask_odd_shares: int = 0


class Print(_Item, tag="print"):
    """A trade on this exchange's book, without its parties.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        price: The trade's price.
        qty: The shares traded.
        trade_id: The trade's number, from 1 in each symbol. An auction has its first fill's.
        iso: Whether the taker was an intermarket sweep order.
        extended_hours: Whether the trade was outside the regular session.
        odd_lot: Whether the trade was for less than a round lot.
        trade_through_exempt: Whether the trade was in the opening match or an auction, in a crossed
            market, or by an intermarket sweep order through an away quote.
        opening: Whether the trade was part of the opening match, or is the opening auction.
        auction: Whether this is a whole auction, which prints once for all its fills.
    """

    price: int
    qty: int
    trade_id: int
    iso: bool = False
    extended_hours: bool = False
    odd_lot: bool = False
    trade_through_exempt: bool = False
    opening: bool = False
    auction: bool = False


class TradeBreak(_Item, tag="trade_break"):
    """A `Print` of the same day has been broken, 11.270. It leaves the day's volume.

    Attributes:
        symbol: The symbol.
        time: Exchange time of the break, in nanoseconds since the epoch.
        price: The print's price.
        qty: The print's shares.
        trade_id: The print's `trade_id`.
    """

    price: int
    qty: int
    trade_id: int


class Listing(_Item, tag="listing"):
    """A symbol's reference data. It is the symbol's first item, and comes again on a change.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        round_lot: The shares in a round lot.
        prev_close: The previous closing price, or 0.
        listed: Whether the symbol is listed here, and so has auctions.
        luld_tier: 1 or 2 if the symbol is listed here or we compute its bands, and otherwise 0.
        half_penny: Whether the tick is $0.005 from $1.00 up.
    """

    round_lot: int
    prev_close: int
    listed: bool = False
    luld_tier: Literal[0, 1, 2] = 0
    half_penny: bool = False


class TradingStatus(_Item, tag="trading_status"):
    """A symbol's whole trading status, after any change to it.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        halted: Whether trading has stopped, for any reason: `state` says which.
        short_restricted: Whether the short sale price test is in force.
        lower_band: The lower LULD band, or 0.
        upper_band: The upper LULD band, or 0.
        limit_state: Whether the NBBO is in a LULD limit state. Trading goes on.
        paused: Whether trading has stopped for a LULD pause.
        accepting: Whether a halt has been lifted, and orders are taken for the reopening auction.
        breaker: The level of the market-wide circuit breaker that stopped trading, or 0.
    """

    halted: bool
    short_restricted: bool
    lower_band: int
    upper_band: int
    limit_state: bool = False
    paused: bool = False
    accepting: bool = False
    breaker: int = 0

    @property
    def state(self) -> Literal["trading", "limit", "paused", "halted", "accepting"]:
        """The status in one word, as the `status` event has it."""
        if not self.halted:
            return "limit" if self.limit_state else "trading"
        return "paused" if self.paused else "accepting" if self.accepting else "halted"


class RetailInterest(_Item, tag="retail_interest"):
    """The Retail Liquidity Identifier, 11.232, has changed.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        buy: Whether Retail Liquidity Providers bid a round lot or more at the midpoint.
        sell: Whether they offer a round lot or more there.
    """

    buy: bool
    sell: bool


class Opened(_Item, tag="opened"):
    """A symbol's opening process is complete.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
    """


class AwayQuote(_Item, tag="away_quote"):
    """An away venue's quote, as it was received. Every such quote lapses when the day changes.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        venue: The venue's MIC.
        bid: The bid price, or 0.
        bid_size: The shares bid in whole round lots, or 0.
        ask: The offer price, or 0.
        ask_size: The shares offered, or 0.
    """

    venue: str
    bid: int
    bid_size: int
    ask: int
    ask_size: int


class Phase(_Item, tag="phase"):
    """The trading session of the whole market.

    This item comes before the first item of any symbol, at each change, and when a new day begins.

    Attributes:
        symbol: Always empty.
        time: Exchange time, in nanoseconds since the epoch.
        phase: "closed", "pre_market", "regular" or "post_market".
        new_day: Whether a new day begins, so that away quotes, flags and volumes lapse.
        older_rules: The rules version in force, or 0 if that is the newest. A change of version
            brings this item too.
        deep_plus: Whether the order-by-order items are on. A change brings this item too.
    """

    phase: Literal["closed", "pre_market", "regular", "post_market"]
    new_day: bool = False
    older_rules: int = 0
    deep_plus: bool = False


class OrderAdded(_Item, tag="order_added"):
    """An order is displayed, last in time at its price. Only with the setting `deep_plus`.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        order_id: The feed's own number for the order, which counts the symbol's displayed orders
            from 1. An order that is displayed again, as a reserve order is, keeps its number.
        side: "bid" or "ask".
        price: The displayed price.
        qty: The displayed shares.
    """

    order_id: int
    side: QuoteSide
    price: int
    qty: int


class OrderModified(_Item, tag="order_modified"):
    """A displayed order has a new size, price or place.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        order_id: As in `OrderAdded`.
        price: The price at which it is now displayed.
        qty: The shares now displayed.
        keeps_priority: Whether it keeps its place. If not, it is last in time at its price.
    """

    order_id: int
    price: int
    qty: int
    keeps_priority: bool


class OrderDeleted(_Item, tag="order_deleted"):
    """An order is no longer displayed.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        order_id: As in `OrderAdded`.
    """

    order_id: int


class OrderExecuted(_Item, tag="order_executed"):
    """Displayed shares have traded, and an order with none left is gone. Their `Print` is next.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        order_id: As in `OrderAdded`.
        price: The trade's price.
        qty: The shares traded.
        trade_id: The `trade_id` of the `Print`.
    """

    order_id: int
    price: int
    qty: int
    trade_id: int


class OrdersCleared(_Item, tag="orders_cleared"):
    """`deep_plus` has been turned off: a symbol's orders and their numbers are to be forgotten.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
    """


OrderItem = OrderAdded | OrderModified | OrderDeleted | OrderExecuted | OrdersCleared
"""Any of the order-by-order items."""

FeedItem = (
    Level
    | Top
    | Print
    | Listing
    | TradingStatus
    | RetailInterest
    | Opened
    | AwayQuote
    | Phase
    | Signal
    | Auction
    | Official
    | TradeBreak
    | OrderItem
)
"""Any item of the feed. `Signal`, `Auction` and `Official` are the same classes as the events."""
