"""What a strategy is told. Prices are dollars as Decimal; times are nanoseconds since the epoch."""

from decimal import Decimal
from typing import Literal

from msgspec import Struct

from slackwater.messages import Kind, QuoteSide, Side

Liquidity = Literal["added", "removed", "opening", "routed"]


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
            match, and `routed` at an away venue.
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
