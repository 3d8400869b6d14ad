"""The TOPS and DEEP messages that we publish, with their layouts.

Prices here are the wire's, in $0.0001. In a segment each message follows its u16 length, and a
layout writes both: this pair is called a block.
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
    """`flags` is one of the letters O, S, R, M, E and C."""


class Directory(_SymbolMessage, frozen=True):
    """A listing."""

    round_lot: int
    prev_close: int
    luld_tier: int


class TradingStatus(_SymbolMessage, frozen=True):
    """`flags` is T for trading or H for halted."""

    reason: str


class RetailLiquidity(_SymbolMessage, frozen=True):
    """`flags` is a space, or A for buying, B for selling and C for both."""


class ShortSaleTest(_SymbolMessage, frozen=True):
    """`flags` is 1 while the price test is in effect."""

    detail: str


class SecurityEvent(_SymbolMessage, frozen=True):
    """`flags` is O when the opening process is complete. DEEP only."""


class Quote(_SymbolMessage, frozen=True):
    """The protected quote. TOPS only."""

    bid_size: int
    bid: int
    ask: int
    ask_size: int


class BuyLevel(_SymbolMessage, frozen=True):
    """The displayed shares at a price. `flags` is 1 on an event's last update. DEEP only."""

    size: int
    price: int


class SellLevel(_SymbolMessage, frozen=True):
    """As `BuyLevel`."""

    size: int
    price: int


class Trade(_SymbolMessage, frozen=True):
    """A fill on the book."""

    size: int
    price: int
    trade_id: int


class Other(Struct, frozen=True):
    """A message of a type that we do not publish, as it came."""

    content: bytes


Known = (
    SystemEvent
    | Directory
    | TradingStatus
    | RetailLiquidity
    | ShortSaleTest
    | SecurityEvent
    | Quote
    | BuyLevel
    | SellLevel
    | Trade
)
Message = Known | Other

_LAYOUTS: Final[dict[type[Known], tuple[bytes, str]]] = {
    SystemEvent: (b"S", ""),
    Directory: (b"D", "8sIqB"),
    TradingStatus: (b"H", "8s4s"),
    RetailLiquidity: (b"I", "8s"),
    ShortSaleTest: (b"P", "8s1s"),
    SecurityEvent: (b"E", "8s"),
    Quote: (b"Q", "8sIqqI"),
    BuyLevel: (b"8", "8sIq"),
    SellLevel: (b"5", "8sIq"),
    Trade: (b"T", "8sIqq"),
}
_READERS: Final = {
    letter: (kind, struct.Struct("<xBq" + fields)) for kind, (letter, fields) in _LAYOUTS.items()
}


def writer(kind: type[Known]) -> Callable[..., bytes]:
    """Makes a block from a message's fields in order, its text given as padded bytes."""
    letter, fields = _LAYOUTS[kind]
    layout = struct.Struct("<3sBq" + fields)
    return partial(layout.pack, (layout.size - 2).to_bytes(2, "little") + letter)


_WRITERS: Final = {kind: writer(kind) for kind in _LAYOUTS}


def encode(message: Message) -> bytes:
    """A message's block."""
    if isinstance(message, Other):
        return len(message.content).to_bytes(2, "little") + message.content
    fields = [
        value.encode("latin-1").ljust(8) if isinstance(value, str) else value
        for value in astuple(message)
    ]
    return _WRITERS[type(message)](*fields)


def decode(content: bytes) -> Message:
    """One message, without its length. Bytes that a later version adds at its end are ignored."""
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
