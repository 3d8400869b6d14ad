"""The TOPS, DEEP and DEEP+ messages, with their layouts.

Every message but `Other` has `flags`, the one byte after its type, and `time`, in nanoseconds since
the epoch. Where that byte is a letter, `flags` is its code, so compare it with `ord("T")`. All but
`SystemEvent` also have `symbol`. Prices are the wire's, in $0.0001, and sizes are shares.

In a segment each message follows its length, a u16. The length and the message together are called
a block.
"""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any, Final

from msgspec import Struct
from msgspec.structs import astuple

from slackwater.marketdata.iex.transport import MalformedSegment


class _Message(Struct, frozen=True, gc=False):
    flags: int
    time: int


class _SymbolMessage(_Message, frozen=True):
    symbol: str


class SystemEvent(_Message, frozen=True):
    """A step of the trading day.

    Attributes:
        flags: O for the start of messages, S for the start of system hours, R for the start of
            regular hours, M for their end, E for the end of system hours, and C for the end of
            messages.
    """


class Directory(_SymbolMessage, frozen=True):
    """A symbol's listing, sent when it is listed or changed and as each day begins.

    Attributes:
        flags: 0x80 for a test symbol.
        round_lot: The shares in a round lot.
        prev_close: The previous closing price, or 0 if it is not known.
        luld_tier: 1 or 2 for a symbol listed here or whose bands we compute, and otherwise 0.
    """

    round_lot: int
    prev_close: int
    luld_tier: int


class TradingStatus(_SymbolMessage, frozen=True):
    """Whether a symbol is trading.

    Attributes:
        flags: T for trading, or H for halted. A symbol listed here also has O while it takes orders
            for a reopening, and P in a LULD pause.
        reason: "NA" in a halt. A symbol listed here has "T1" or "MCB3" instead, and "T2", "MCB1" or
            "MCB2" while it takes orders. Otherwise empty.
    """

    reason: str


class RetailLiquidity(_SymbolMessage, frozen=True):
    """A change of a symbol's Retail Liquidity Identifier.

    Attributes:
        flags: A space for no interest, A for buying, B for selling, or C for both.
    """


class OperationalHalt(_SymbolMessage, frozen=True):
    """Whether this exchange alone has halted a symbol. A symbol without one counts as halted.

    Attributes:
        flags: N for not halted, or O for halted. Slackwater always sends N.
    """


class ShortSaleTest(_SymbolMessage, frozen=True):
    """Whether the short sale price test applies to a symbol.

    Attributes:
        flags: 1 while the test is in effect, and otherwise 0.
        detail: "N" while the test is in effect, and otherwise empty. A symbol listed here has "A"
            when it is triggered, "C" when it continues from the day before, and "D" when it ends.
    """

    detail: str


class SecurityEvent(_SymbolMessage, frozen=True):
    """A step in one symbol's day. DEEP and DEEP+ only.

    Attributes:
        flags: O when the opening process is complete, or C when the closing auction is.
    """


class Quote(_SymbolMessage, frozen=True):
    """The exchange's best prices at which a round lot is displayed. TOPS only.

    Attributes:
        flags: 0x80 while the symbol is halted, and 0x40 outside regular hours.
        bid_size, bid, ask, ask_size: Each side's price, and all the displayed shares at or better
            than it. A missing side has 0 for both, as each side has in a halt.
    """

    bid_size: int
    bid: int
    ask: int
    ask_size: int


class BuyLevel(_SymbolMessage, frozen=True):
    """The displayed shares now bid at one price. DEEP only.

    Attributes:
        flags: 1 on the last update of an event, and 0 while more follow.
        size: The new total at this price. 0 removes the level.
        price: The level's price.
    """

    size: int
    price: int


class SellLevel(_SymbolMessage, frozen=True):
    """The displayed shares now offered at one price, with the fields of `BuyLevel`. DEEP only."""

    size: int
    price: int


class Trade(_SymbolMessage, frozen=True):
    """A fill on the order book.

    Attributes:
        flags: 0x80 for an intermarket sweep, 0x40 for extended hours, 0x20 for an odd lot, 0x10 for
            a trade-through exemption, and 0x08 for the opening match or an auction.
        size, price: The shares traded, and their price.
        trade_id: Counts from 1 over all symbols, alike on every feed.
    """

    size: int
    price: int
    trade_id: int


class TradeBreak(_SymbolMessage, frozen=True):
    """A trade of the same day has been broken. The fields are those of its `Trade`."""

    size: int
    price: int
    trade_id: int


class OfficialPrice(_SymbolMessage, frozen=True):
    """The official opening or closing price of a symbol listed here. TOPS and DEEP only.

    Attributes:
        flags: Q for the open, or M for the close.
        price: The price.
    """

    price: int


class AuctionInformation(_SymbolMessage, frozen=True):
    """The state of a coming auction, sent each second. TOPS and DEEP only.

    Attributes:
        flags: O for the opening, C the closing, H a halt and V a volatility auction. IEX also has I
            for an IPO.
        paired, imbalance: The shares that would trade at `reference`, and those left over there.
        reference: The auction book's own price, held inside the NBBO or the collar.
        indicative: The price with the continuous book included.
        side: "B" or "S" for the side of the imbalance, or "N" for none.
        extensions: How often the auction has been extended.
        scheduled: When the auction is due, in seconds since the epoch.
        book_price: The auction book's own price, unbounded.
        collar_reference, lower_collar, upper_collar: The collar, and the price that it is based on.
    """

    paired: int
    reference: int
    indicative: int
    imbalance: int
    side: str
    extensions: int
    scheduled: int
    book_price: int
    collar_reference: int
    lower_collar: int
    upper_collar: int


class AddOrder(_SymbolMessage, frozen=True):
    """An order is displayed, last in time at its price. DEEP+ only.

    Attributes:
        flags: The code of "8" for a buy, or of "5" for a sell.
        order_id: The feed's own number for the order, unique over all symbols.
        size, price: The displayed shares, and their price.
    """

    order_id: int
    size: int
    price: int


class ModifyOrder(_SymbolMessage, frozen=True):
    """A displayed order has a new size, price or place. DEEP+ only.

    Attributes:
        flags: 1 if the order keeps its place, or 0 if it is now last at its price.
        order_id: As in `AddOrder`.
        size, price: The shares now displayed, and their price.
    """

    order_id: int
    size: int
    price: int


class DeleteOrder(_SymbolMessage, frozen=True):
    """An order is no longer displayed. `flags` is reserved. DEEP+ only."""

    order_id: int


class OrderExecuted(_SymbolMessage, frozen=True):
    """A fill of displayed shares, in place of a `Trade`. It removes an emptied order. DEEP+ only.

    Attributes:
        flags, size, price, trade_id: As in `Trade`.
        order_id: As in `AddOrder`.
    """

    order_id: int
    size: int
    price: int
    trade_id: int


class ClearBook(_SymbolMessage, frozen=True):
    """Every order of a symbol is to be forgotten. `flags` is reserved. DEEP+ only."""


class Other(Struct, frozen=True):
    """A message of a type that Slackwater does not publish. `content` is its bytes, as received."""

    content: bytes


Known = (
    SystemEvent
    | Directory
    | TradingStatus
    | RetailLiquidity
    | OperationalHalt
    | ShortSaleTest
    | SecurityEvent
    | Quote
    | BuyLevel
    | SellLevel
    | Trade
    | TradeBreak
    | OfficialPrice
    | AuctionInformation
    | AddOrder
    | ModifyOrder
    | DeleteOrder
    | OrderExecuted
    | ClearBook
)
Message = Known | Other

_LAYOUTS: Final[dict[type[Known], tuple[bytes, str]]] = {
    SystemEvent: (b"S", ""),
    Directory: (b"D", "8sIqB"),
    TradingStatus: (b"H", "8s4s"),
    RetailLiquidity: (b"I", "8s"),
    OperationalHalt: (b"O", "8s"),
    ShortSaleTest: (b"P", "8s1s"),
    SecurityEvent: (b"E", "8s"),
    Quote: (b"Q", "8sIqqI"),
    BuyLevel: (b"8", "8sIq"),
    SellLevel: (b"5", "8sIq"),
    Trade: (b"T", "8sIqq"),
    TradeBreak: (b"B", "8sIqq"),
    OfficialPrice: (b"X", "8sq"),
    AuctionInformation: (b"A", "8sIqqI1sBIqqqq"),
    AddOrder: (b"a", "8sqIq"),
    ModifyOrder: (b"M", "8sqIq"),
    DeleteOrder: (b"R", "8sq"),
    OrderExecuted: (b"L", "8sqIqq"),
    ClearBook: (b"C", "8s"),
}
_READERS: Final = {
    letter: (kind, struct.Struct("<xBq" + fields)) for kind, (letter, fields) in _LAYOUTS.items()
}


def writer(kind: type[Known]) -> Callable[..., bytes]:
    """Returns a fast encoder for one type of message.

    Args:
        kind: A message class, such as `Trade`.

    Returns:
        A function from the message's fields, in order and with text as space-padded bytes, to its
        block.
    """
    letter, fields = _LAYOUTS[kind]
    layout = struct.Struct("<3sBq" + fields)
    return partial(layout.pack, (layout.size - 2).to_bytes(2, "little") + letter)


_WRITERS: Final = {kind: writer(kind) for kind in _LAYOUTS}


def encode(message: Message) -> bytes:
    """Returns a message's block: its length, then its bytes.

    Raises:
        struct.error: A number does not fit its field.
    """
    if isinstance(message, Other):
        return len(message.content).to_bytes(2, "little") + message.content
    fields = [
        value.encode("latin-1").ljust(8) if isinstance(value, str) else value
        for value in astuple(message)
    ]
    return _WRITERS[type(message)](*fields)


def decode(content: bytes) -> Message:
    """Decodes one message. Bytes that a later version adds at its end are ignored.

    Args:
        content: The message without its length, as in `Segment.messages`.

    Returns:
        The message, with its text stripped of padding, or `Other` for an unknown type.

    Raises:
        MalformedSegment: The message is too short for its type.
    """
    if content[:1] not in _READERS:
        return Other(content)
    kind, layout = _READERS[content[:1]]
    if len(content) < layout.size:
        raise MalformedSegment(f"a {kind.__name__} of {len(content)} bytes is too short")
    fields: list[Any] = [
        value.decode("latin-1").rstrip(" ") if isinstance(value, bytes) else value
        for value in layout.unpack_from(content)
    ]
    return kind(*fields)
