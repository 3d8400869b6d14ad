"""The items of the public market data feed.

No item may reveal a non-displayed order, an order id or a user. Prices are millionths of a dollar,
and a price or size of 0 means none. Like events, a symbol's items are a pure function of the
sequenced stream.
"""

from typing import Literal

from msgspec import Struct

from slackwater.events import Signal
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
        trade_id: The trade's number, from 1 in each symbol.
        iso: Whether the taker was an intermarket sweep order.
        extended_hours: Whether the trade was outside the regular session.
        odd_lot: Whether the trade was for less than a round lot.
        trade_through_exempt: Whether the trade was in the opening match, in a crossed market, or
            by an intermarket sweep order through an away quote.
        opening: Whether the trade was part of the opening match.
    """

    price: int
    qty: int
    trade_id: int
    iso: bool = False
    extended_hours: bool = False
    odd_lot: bool = False
    trade_through_exempt: bool = False
    opening: bool = False


class Listing(_Item, tag="listing"):
    """A symbol's reference data. It is the symbol's first item, and comes again on a change.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        round_lot: The shares in a round lot.
        prev_close: The previous closing price, or 0.
    """

    round_lot: int
    prev_close: int


class TradingStatus(_Item, tag="trading_status"):
    """A symbol's whole trading status, after any change to it.

    Attributes:
        symbol: The symbol.
        time: Exchange time, in nanoseconds since the epoch.
        halted: Whether trading is halted.
        short_restricted: Whether the short sale price test is in force.
        lower_band: The lower LULD band, or 0.
        upper_band: The upper LULD band, or 0.
    """

    halted: bool
    short_restricted: bool
    lower_band: int
    upper_band: int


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
    """

    phase: Literal["closed", "pre_market", "regular", "post_market"]
    new_day: bool = False
    older_rules: int = 0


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
)
"""Any item of the feed. `Signal` is the same class as the event."""
