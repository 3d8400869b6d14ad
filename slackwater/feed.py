"""Public market data, as the shards hand it to the market data process.

Nothing here may reveal a non-displayed order, an order id or a user. A price or size of 0 means
none. Like events, a symbol's items are a pure function of the sequenced stream.
"""

from typing import Literal

from msgspec import Struct

from slackwater.events import Signal
from slackwater.messages import QuoteSide


class _Item(Struct, omit_defaults=True, gc=False):
    symbol: str
    time: int


class Level(_Item, tag="level"):
    """The displayed shares now at a price. `last` ends the changes of one input or timer."""

    side: QuoteSide
    price: int
    qty: int
    last: bool


class Top(_Item, tag="top"):
    """Our protected quote, 11.240(c)(2), each time that it changes."""

    bid: int
    bid_size: int
    ask: int
    ask_size: int


class Print(_Item, tag="print"):
    """A fill on our book."""

    price: int
    qty: int
    trade_id: int
    iso: bool = False
    extended_hours: bool = False
    odd_lot: bool = False
    trade_through_exempt: bool = False
    opening: bool = False


class Listing(_Item, tag="listing"):
    """A symbol's first item, sent again when it changes."""

    round_lot: int
    prev_close: int


class TradingStatus(_Item, tag="trading_status"):
    """The whole status, after any change to it."""

    halted: bool
    short_restricted: bool
    lower_band: int
    upper_band: int


class RetailInterest(_Item, tag="retail_interest"):
    """The Retail Liquidity Identifier, each time that it changes."""

    buy: bool
    sell: bool


class Opened(_Item, tag="opened"):
    """The symbol's opening process is complete."""


class AwayQuote(_Item, tag="away_quote"):
    """An away venue's quote as it was received. All of them lapse when the day changes."""

    venue: str
    bid: int
    bid_size: int
    ask: int
    ask_size: int


class Phase(_Item, tag="phase"):
    """The trading session of the whole market, whose `symbol` is empty.

    It comes before the first item of any symbol, at each change, and when a new day begins.
    """

    phase: Literal["closed", "pre_market", "regular", "post_market"]
    new_day: bool = False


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
