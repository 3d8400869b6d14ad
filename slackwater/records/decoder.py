"""Makes structs from records, for people's programs and for the rarer types."""
# Compiled with mypyc.

from typing import Any, Final

from msgspec import Struct, ValidationError, convert, msgpack
from msgspec.structs import asdict

from slackwater import events, feed, messages, notices
from slackwater.records import layouts, names
from slackwater.records.layouts import (
    ACCEPTED,
    AWAY_QUOTE,
    CANCEL,
    CANCELED,
    CLOCK,
    FLUSH,
    GENERAL,
    LEVEL,
    ORDER,
    ORDER_ADDED,
    ORDER_DELETED,
    ORDER_EXECUTED,
    ORDER_MODIFIED,
    PRINT,
    QUOTE,
    REPLACE,
    REPLACED,
    SALE,
    SEQUENCED_QUOTE,
    SIGNAL,
    TOP,
    TRADE,
    UNCHANGED_QTY,
)
from slackwater.records.reader import RecordReader
from slackwater.releases.tolerance import decode_tolerantly

_SIDES: Final[list[str]] = list(layouts.SIDES)
_TIFS: Final[list[str]] = list(layouts.TIFS)
_QUOTE_SIDES: Final[list[str]] = list(layouts.QUOTE_SIDES)
_SIGNAL_KINDS: Final[list[str]] = list(layouts.SIGNAL_KINDS)
_CANCEL_REASONS: Final[list[str]] = list(layouts.CANCEL_REASONS)
_TAKERS: Final[list[Any]] = list(layouts.TAKERS)
_CONDITIONS: Final[list[Any]] = [
    layouts.Field("conditions", "u16", bits=layouts.CONDITIONS).value_of(bits)
    for bits in range(1 << len(layouts.CONDITIONS))
]

# Compiled code finds a Final name without a look-up.
_Order: Final[Any] = messages.Order
_Cancel: Final[Any] = messages.Cancel
_Replace: Final[Any] = messages.Replace
_Quote: Final[Any] = messages.Quote
_Sale: Final[Any] = messages.Sale
_Accepted: Final[Any] = events.Accepted
_Replaced: Final[Any] = events.Replaced
_Canceled: Final[Any] = events.Canceled
_Trade: Final[Any] = events.Trade
_Signal: Final[Any] = events.Signal
_Level: Final[Any] = feed.Level
_Top: Final[Any] = feed.Top
_Print: Final[Any] = feed.Print
_AwayQuote: Final[Any] = feed.AwayQuote
_OrderAdded: Final[Any] = feed.OrderAdded
_OrderModified: Final[Any] = feed.OrderModified
_OrderDeleted: Final[Any] = feed.OrderDeleted
_OrderExecuted: Final[Any] = feed.OrderExecuted
_decode_tail: Final[Any] = layouts.decode_tail

_Input: Final[Any] = messages.Message | notices.Notice | notices.Breach | notices.ScenarioNotice
_Output: Final[Any] = events.Event | feed.FeedItem
_decode_message: Final[Any] = msgpack.Decoder(_Input).decode
_decode_output: Final[Any] = msgpack.Decoder(_Output).decode


def message_of(record: RecordReader) -> Any:
    """Returns the message that a reader is at, which must be valid."""
    type = record.type
    if type == GENERAL:
        message = _decode_message(record.tail)
        message.time = record.time
        return message
    time = record.time
    if type == ORDER:
        message = _Order(
            record.symbol, record.id, _SIDES[record.side], record.qty, _limit(record),
            record.user, time, _TIFS[record.tif],
        )  # fmt: skip
    elif type == CANCEL:
        message = _Cancel(record.symbol, record.id, record.user, time)
    elif type == REPLACE:
        qty: Any = None if record.qty == UNCHANGED_QTY else record.qty
        message = _Replace(record.symbol, record.id, qty, _limit(record), record.user, time)
    elif type == SALE:
        message = _Sale(record.symbol, record.price, time, record.qty)
    elif type == CLOCK:
        message = messages.Clock(time)
    elif type == FLUSH:
        message = messages.Flush(time)
    else:
        assert type in (QUOTE, SEQUENCED_QUOTE), "a record is of no message's type"
        message = _Quote(
            record.symbol, record.id, record.bid, record.bid_size, record.ask, record.ask_size,
            time, record.seq if type == SEQUENCED_QUOTE else 0,
        )  # fmt: skip
    if record.has_tail:
        given: dict[str, Any] = _decode_tail(record.tail)
        for name, value in given.items():
            setattr(message, name, value)
    return message


def output_of(record: RecordReader) -> Any:
    """Returns the event or feed item that a reader is at, or None for a later release's type."""
    if record.type == GENERAL:
        try:
            return _decode_output(record.tail)
        except ValidationError:
            return decode_tolerantly(record.tail, _Output)
    output = _laid_out(record)
    if record.has_tail and output is not None:
        return _with_tail(output, record.tail)
    return output


def _with_tail(output: Struct, tail: bytes) -> Any:
    """Adds the tail's fields. Those of a later release are passed over."""
    return convert({**asdict(output), **_decode_tail(tail)}, type(output))


def _laid_out(record: RecordReader) -> Any:
    type, symbol, time = record.type, record.symbol, record.time
    if type == ACCEPTED:
        side = _SIDES[record.side]
        return _Accepted(symbol, time, record.id, record.user, side, record.qty, _limit(record))
    if type == CANCELED:
        reason = _CANCEL_REASONS[record.cancel_reason]
        return _Canceled(symbol, time, record.id, record.user, record.qty, reason)
    if type == LEVEL:
        side = _QUOTE_SIDES[record.level_side]
        return _Level(symbol, time, side, record.level_price, record.level_qty, record.level_last)
    if type == AWAY_QUOTE:
        return _AwayQuote(
            symbol, time, record.id, record.bid, record.bid_size, record.ask, record.ask_size
        )
    if type == TRADE:
        data, seller_at = record.data, record.names_end
        return _Trade(
            symbol, time, record.price, record.qty,
            record.id, names.id_of(data, seller_at, record.tail_at),
            record.user, names.user_of(data, seller_at),
            _TAKERS[record.taker], record.trade_id, _CONDITIONS[record.conditions],
            record.affiliated,
        )  # fmt: skip
    if type == REPLACED:
        return _Replaced(symbol, time, record.id, record.user, record.qty, _limit(record))
    if type == SIGNAL:
        kind, side = _SIGNAL_KINDS[record.signal_kind], _QUOTE_SIDES[record.signal_side]
        return _Signal(symbol, time, kind, side, record.signal_on, tuple(record.id.split()))
    if type == TOP:
        return _Top(
            symbol, time, record.top_bid, record.top_bid_size, record.top_ask, record.top_ask_size,
            record.top_bid_odd_shares, record.top_ask_odd_shares,
        )  # fmt: skip
    if type == PRINT:
        return _Print(
            symbol, time, record.price, record.qty, record.trade_id, record.iso,
            record.extended_hours, record.odd_lot, record.trade_through_exempt, record.opening,
        )  # fmt: skip
    if type == ORDER_ADDED:
        side = _QUOTE_SIDES[record.order_side]
        return _OrderAdded(
            symbol, time, record.order_id, side, record.order_price, record.order_qty
        )
    if type == ORDER_MODIFIED:
        return _OrderModified(
            symbol, time, record.order_id, record.order_price, record.order_qty,
            record.keeps_priority,
        )  # fmt: skip
    if type == ORDER_DELETED:
        return _OrderDeleted(symbol, time, record.order_id)
    if type == ORDER_EXECUTED:
        return _OrderExecuted(
            symbol, time, record.order_id, record.order_price, record.order_qty,
            record.order_trade_id,
        )  # fmt: skip
    return None


def _limit(record: RecordReader) -> Any:
    price = record.price
    return price if price else None


def decode_messages(data: bytes) -> list[messages.Message]:
    """Returns the messages of some records, which must be valid."""
    record, decoded = RecordReader(data), []
    while record.next():
        decoded.append(message_of(record))
    return decoded


def decode_events(data: bytes) -> list[events.Event]:
    """Returns the events of some records. One of a later release's type is None."""
    return _decode_outputs(data)


def decode_items(data: bytes) -> list[feed.FeedItem]:
    """Returns the feed items of some records. One of a later release's type is None."""
    return _decode_outputs(data)


def _decode_outputs(data: bytes) -> list[Any]:
    record, decoded = RecordReader(data), []
    while record.next():
        decoded.append(output_of(record))
    return decoded
