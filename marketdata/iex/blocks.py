"""The blocks of the rarer feed items: trading status, auctions and breaks.

`symbol` is always the wire's, padded to 8 bytes.
"""
# Compiled with mypyc.

from typing import Final

from slackwater.events import Auction, Official
from slackwater.feed import Listing, TradeBreak, TradingStatus
from slackwater.marketdata.iex import messages
from slackwater.times import SECOND

PRICE_UNIT: Final = 100
MAX_SIZE: Final = 0xFFFF_FFFF

_AUCTION_LETTERS: Final = {"opening": "O", "closing": "C", "halt": "H", "volatility": "V"}
_IMBALANCE_SIDES: Final = {"buy": b"B", "sell": b"S", None: b"N"}

_trading_status: Final = messages.writer(messages.TradingStatus)
_short_sale_test: Final = messages.writer(messages.ShortSaleTest)
_auction_information: Final = messages.writer(messages.AuctionInformation)
_official_price: Final = messages.writer(messages.OfficialPrice)
_trade_break: Final = messages.writer(messages.TradeBreak)


def halt(status: TradingStatus, listing: Listing | None, time_ns: int, symbol: bytes) -> bytes:
    """Returns the H message. Only a symbol's own exchange says why it has stopped."""
    letter, reason = "H", "NA"
    if not status.halted:
        letter, reason = "T", ""
    elif listing is not None and listing.listed:
        if status.paused:
            letter, reason = "P", ""
        else:
            letter, reason = ("O", "T2") if status.accepting else ("H", "T1")
            reason = f"MCB{status.breaker}" if status.breaker else reason
    return _trading_status(ord(letter), time_ns, symbol, reason.encode().ljust(4))


def price_test(
    in_effect: bool, is_change: bool, listing: Listing | None, time_ns: int, symbol: bytes
) -> bytes:
    """Returns the P message, for a change or else as a day begins."""
    if listing is None or not listing.listed:
        detail = b"N" if in_effect else b" "
    elif is_change:
        detail = b"A" if in_effect else b"D"
    else:
        detail = b"C" if in_effect else b" "
    return _short_sale_test(in_effect, time_ns, symbol, detail)


def auction(item: Auction, symbol: bytes) -> bytes:
    """Returns the A message."""
    return _auction_information(
        ord(_AUCTION_LETTERS[item.kind]),
        item.time,
        symbol,
        min(item.paired, MAX_SIZE),
        item.reference // PRICE_UNIT,
        item.indicative // PRICE_UNIT,
        min(item.imbalance, MAX_SIZE),
        _IMBALANCE_SIDES[item.side],
        min(item.extensions, 0xFF),
        min(item.scheduled // SECOND, MAX_SIZE),
        item.book_price // PRICE_UNIT,
        item.collar_reference // PRICE_UNIT,
        item.lower_collar // PRICE_UNIT,
        item.upper_collar // PRICE_UNIT,
    )


def official(item: Official, symbol: bytes) -> bytes:
    """Returns the X message."""
    letter = "Q" if item.kind == "open" else "M"
    return _official_price(ord(letter), item.time, symbol, item.price // PRICE_UNIT)


def trade_break(item: TradeBreak, wire_id: int, flags: int, symbol: bytes) -> bytes:
    """Returns the B message, given the id and flags that the trade had on the wire."""
    size, price = min(item.qty, MAX_SIZE), item.price // PRICE_UNIT
    return _trade_break(flags, item.time, symbol, size, price, wire_id)
