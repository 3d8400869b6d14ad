"""What a strategy is told. Prices are dollars as Decimal; times are nanoseconds since the epoch."""

from decimal import Decimal
from typing import Literal

from msgspec import Struct

from slackwater.events import AuctionKind
from slackwater.messages import Kind, QuoteSide, Side

Liquidity = Literal["added", "removed", "opening", "auction", "routed"]


class Nbbo(Struct, frozen=True, gc=False):
    """A symbol's national best bid and offer, as `Strategy.on_quote` gets it.

    Only round lots count. The NBBO includes this exchange's quote, and so the strategy's own
    displayed orders.

    Attributes:
        symbol: The ticker.
        time: The exchange time of the change. The strategy hears of it one feed latency later.
        bid: The best bid, or None if there is none.
        ask: The best offer, or None if there is none.
        bid_size: The shares bid at that price on all venues.
        ask_size: The shares offered at that price on all venues.
        away_bid: The best bid of the other venues alone, or None. It never is the strategy's own.
        away_ask: The best offer of the other venues alone, or None.
    """

    symbol: str
    time: int
    bid: Decimal | None
    ask: Decimal | None
    bid_size: int
    ask_size: int
    away_bid: Decimal | None
    away_ask: Decimal | None

    @property
    def midpoint(self) -> Decimal | None:
        """Halfway between the bid and the offer, or None if either is missing."""
        return None if self.bid is None or self.ask is None else (self.bid + self.ask) / 2


class Depth(Struct, frozen=True, gc=False):
    """A change of the displayed shares at one price of this exchange's order book.

    Attributes:
        symbol: The ticker.
        time: The exchange time of the change.
        side: `bid` or `ask`.
        price: The level's price.
        qty: The displayed shares now there. 0 means that the level is gone.
        last: Whether this ends the changes of one message, so that the book is whole.
    """

    symbol: str
    time: int
    side: QuoteSide
    price: Decimal
    qty: int
    last: bool


class PublicTrade(Struct, frozen=True, gc=False):
    """Anyone's trade, without its parties.

    Attributes:
        symbol: The ticker.
        time: The exchange time of the trade.
        price: The price.
        qty: The shares traded, or 0 if the file does not say.
        away: True for a file's last sale, and False for a trade on this exchange's book. A live
            cluster's feed has only the second kind.
    """

    symbol: str
    time: int
    price: Decimal
    qty: int
    away: bool


class AuctionInformation(Struct, frozen=True, gc=False):
    """What a listed symbol's auction would do now, as `Strategy.on_auction` gets it each second.

    A price is None if there is none, as when market orders would be left unfilled.

    Attributes:
        symbol: The ticker.
        time: The exchange time. The strategy hears of it one feed latency later.
        kind: `opening`, `closing`, `halt` or `volatility`.
        paired: The shares of the auction book that would trade at `reference`.
        imbalance: The shares of the auction book that would be left at `reference`.
        side: The side of those shares, `buy` or `sell`. None if there are none.
        reference: The auction book's own price, held inside the NBBO or a volatility collar.
        indicative: The price with the continuous book included.
        book_price: The auction book's own price, unbounded.
        lower_collar: The lowest price at which the auction may match.
        upper_collar: The highest such price.
        extensions: How many times the auction has been extended.
        scheduled: When it is due to match.
    """

    symbol: str
    time: int
    kind: AuctionKind
    paired: int
    imbalance: int
    side: Literal["buy", "sell"] | None
    reference: Decimal | None
    indicative: Decimal | None
    book_price: Decimal | None
    lower_collar: Decimal | None
    upper_collar: Decimal | None
    extensions: int
    scheduled: int


class OfficialPrice(Struct, frozen=True, gc=False):
    """A listed symbol's official opening or closing price.

    Attributes:
        symbol: The ticker.
        time: The exchange time at which it was set.
        kind: `open` or `close`.
        price: The price.
    """

    symbol: str
    time: int
    kind: Literal["open", "close"]
    price: Decimal


class Fill(Struct, frozen=True, gc=False):
    """A fill of one of the strategy's own orders.

    Attributes:
        id: The order's id.
        symbol: The ticker.
        side: The order's side, as it was sent.
        price: The price.
        qty: The shares filled, always positive.
        time: The exchange time of the fill.
        fee: The fee in dollars. A rebate is negative.
        liquidity: `added` if the order rested and `removed` if it took. `opening` in the opening
            match, `auction` in any auction, and `routed` at an away venue.
        leaves: The order's shares that are still open.
    """

    id: str
    symbol: str
    side: Side
    price: Decimal
    qty: int
    time: int
    fee: Decimal
    liquidity: Liquidity
    leaves: int


class WorkingOrder(Struct, frozen=True, gc=False):
    """An order that is open or on its way, as far as the strategy has heard.

    Attributes:
        id: The order's id.
        symbol: The ticker.
        side: The order's side, as it was sent.
        kind: The order's kind, such as `limit` or `d_limit`.
        price: The limit that the exchange last reported, or None if there is none.
        qty: The order quantity, fills included.
        leaves: The shares still open.
        status: `pending` until the order is accepted, then `open`. `canceling` once a cancel has
            been sent.
    """

    id: str
    symbol: str
    side: Side
    kind: Kind
    price: Decimal | None
    qty: int
    leaves: int
    status: Literal["pending", "open", "canceling"]
