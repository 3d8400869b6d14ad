"""The table of record layouts, from which the manual's field tables are made.

A record is a head, the numbers that its layout lists, its names, and perhaps a tail:

    head    u8 type, u16 size of all but the tail, i64 time
    names   u8 size of the symbol, u16 size of the user; the symbol, the user and the id, in UTF-8
    tail    u32 size, and a MessagePack map of the other fields that are not at their defaults

All is little-endian and unpadded. `HAS_TAIL` in the type says that there is a tail. A struct with
no layout, or with a value that its layout cannot hold, is a `GENERAL` record, whose tail is the
whole struct. So a new type or field needs no entry here unless it must be quick.

Layouts are stored and sent, so a released one never changes, and a code is only ever appended to
its `Literal`. `reader` and `writer` have the quick accessors, which a test checks against this.
"""

from typing import Any, Final, Literal, NamedTuple, get_args

from msgspec import msgpack

from slackwater import events, feed, messages

GENERAL: Final = 0
ORDER: Final = 1
CANCEL: Final = 2
REPLACE: Final = 3
QUOTE: Final = 4
SEQUENCED_QUOTE: Final = 5
CLOCK: Final = 6
FLUSH: Final = 7
SALE: Final = 8
ACCEPTED: Final = 32
REPLACED: Final = 33
CANCELED: Final = 34
TRADE: Final = 35
SIGNAL: Final = 36
FLAG: Final = 37
LEVEL: Final = 64
TOP: Final = 65
PRINT: Final = 66
AWAY_QUOTE: Final = 67
ORDER_ADDED: Final = 68
ORDER_MODIFIED: Final = 69
ORDER_DELETED: Final = 70
ORDER_EXECUTED: Final = 71

HAS_TAIL: Final = 0x80
HEAD_BYTES: Final = 11
NAME_SIZES_BYTES: Final = 3
UNCHANGED_QTY: Final = 0xFFFF_FFFF

SIDES: Final[tuple[str, ...]] = get_args(messages.Side)
TIFS: Final[tuple[str, ...]] = get_args(messages.Tif)
QUOTE_SIDES: Final[tuple[str, ...]] = get_args(messages.QuoteSide)
SIGNAL_KINDS: Final[tuple[str, ...]] = get_args(messages.SignalKind)
CANCEL_REASONS: Final[tuple[str, ...]] = get_args(events.CancelReason)
CONDITIONS: Final[tuple[str, ...]] = get_args(events.Condition)
TAKERS: Final[tuple[str | None, ...]] = (None, "buy", "sell")
_BOOLEAN: Final = (False, True)

Width = Literal["u8", "u16", "u32", "u48", "i64"]


class Field(NamedTuple):
    """One number of a layout.

    Attributes:
        codes: If given, the number is an index into these.
        bits: If given, the field is the tuple of those of these whose bit is set.
        absent: The number that stands for None.
    """

    name: str
    width: Width
    codes: tuple[Any, ...] = ()
    bits: tuple[str, ...] = ()
    absent: int | None = None

    @property
    def size(self) -> int:
        return int(self.width[1:]) // 8

    def value_of(self, number: int) -> Any:
        """Returns what a number stands for. An unknown code stays a number, to be refused."""
        if self.bits:
            return tuple(name for bit, name in enumerate(self.bits) if number >> bit & 1)
        if number < len(self.codes) and self.codes:
            return self.codes[number]
        return None if number == self.absent else number


class Layout(NamedTuple):
    """One type of record. `names` are the fields that stand as the symbol, the user and the id."""

    struct: Any
    numbers: tuple[Field, ...] = ()
    names: tuple[str, ...] = ("symbol", "user", "id")

    @property
    def names_offset(self) -> int:
        return HEAD_BYTES + sum(field.size for field in self.numbers)

    @property
    def tail_fields(self) -> list[str]:
        """The fields of the struct that only a tail can hold."""
        held = {"time", "seq", "sell", "sell_user", *self.names, *[f.name for f in self.numbers]}
        return [name for name in self.struct.__struct_fields__ if name not in held]


_QTY: Final = Field("qty", "u32")
_PRICE: Final = Field("price", "u48")
_LIMIT: Final = Field("price", "u48", absent=0)
_SIDE: Final = Field("side", "u8", SIDES)
_QUOTE_SIDE: Final = Field("side", "u8", QUOTE_SIDES)
_TRADE_ID: Final = Field("trade_id", "i64")
_ORDER_ID: Final = Field("order_id", "i64")
_BOTH_SIDES: Final = (
    *(Field("bid_size", "u32"), Field("bid", "u48")),
    *(Field("ask_size", "u32"), Field("ask", "u48")),
)
_CHANGE_OF_FLAG: Final = (
    Field("kind", "u8", SIGNAL_KINDS),
    _QUOTE_SIDE,
    Field("on", "u8", _BOOLEAN),
)
_OF_VENUE: Final = ("symbol", "", "venue")
_PRINT_FLAGS: Final = ("iso", "extended_hours", "odd_lot", "trade_through_exempt", "opening")

LAYOUTS: Final[dict[int, Layout]] = {
    # A routed fill has `buy` or `sell` in place of an id, for `slackwater.sequencer.trades`.
    GENERAL: Layout(None, names=("symbol", "user")),
    ORDER: Layout(messages.Order, (_QTY, _LIMIT, _SIDE, Field("tif", "u8", TIFS))),
    CANCEL: Layout(messages.Cancel),
    REPLACE: Layout(messages.Replace, (Field("qty", "u32", absent=UNCHANGED_QTY), _LIMIT)),
    QUOTE: Layout(messages.Quote, _BOTH_SIDES, _OF_VENUE),
    SEQUENCED_QUOTE: Layout(messages.Quote, (*_BOTH_SIDES, Field("seq", "i64")), _OF_VENUE),
    CLOCK: Layout(messages.Clock, names=()),
    FLUSH: Layout(messages.Flush, names=()),
    SALE: Layout(messages.Sale, (_QTY, _PRICE), ("symbol",)),
    ACCEPTED: Layout(events.Accepted, (_QTY, _LIMIT, _SIDE)),
    REPLACED: Layout(events.Replaced, (_QTY, _LIMIT)),
    CANCELED: Layout(events.Canceled, (_QTY, Field("reason", "u8", CANCEL_REASONS))),
    # The buyer's names take `buyer_size` bytes, and the seller's follow.
    TRADE: Layout(
        events.Trade,
        (
            *(_QTY, _PRICE, Field("taker", "u8", TAKERS), _TRADE_ID),
            *(Field("conditions", "u16", bits=CONDITIONS), Field("affiliated", "u8", _BOOLEAN)),
            Field("buyer_size", "u16"),
        ),
        ("symbol", "buy_user", "buy"),
    ),
    # The rules stand with a space between each two.
    SIGNAL: Layout(events.Signal, _CHANGE_OF_FLAG, ("symbol", "", "rules")),
    # A signal on its way to a shard, with the sequence number of the quote or `signal` that caused
    # it. It takes effect with that input, before the book settles. With `seq` 0 it came from a
    # timer, and takes effect after the book's own timers of its instant and before any input.
    FLAG: Layout(events.Signal, (*_CHANGE_OF_FLAG, Field("seq", "i64")), ("symbol", "", "rules")),
    LEVEL: Layout(
        feed.Level,
        (Field("qty", "i64"), _PRICE, _QUOTE_SIDE, Field("last", "u8", _BOOLEAN)),
        ("symbol",),
    ),
    TOP: Layout(
        feed.Top,
        (
            *(Field("bid_size", "i64"), Field("bid", "u48"), Field("bid_odd_shares", "u16")),
            *(Field("ask_size", "i64"), Field("ask", "u48"), Field("ask_odd_shares", "u16")),
        ),
        ("symbol",),
    ),
    PRINT: Layout(
        feed.Print,
        (_QTY, _PRICE, _TRADE_ID, *[Field(name, "u8", _BOOLEAN) for name in _PRINT_FLAGS]),
        ("symbol",),
    ),
    AWAY_QUOTE: Layout(feed.AwayQuote, _BOTH_SIDES, _OF_VENUE),
    ORDER_ADDED: Layout(feed.OrderAdded, (_ORDER_ID, _QTY, _PRICE, _QUOTE_SIDE), ("symbol",)),
    ORDER_MODIFIED: Layout(
        feed.OrderModified,
        (_ORDER_ID, _QTY, _PRICE, Field("keeps_priority", "u8", _BOOLEAN)),
        ("symbol",),
    ),
    ORDER_DELETED: Layout(feed.OrderDeleted, (_ORDER_ID,), ("symbol",)),
    ORDER_EXECUTED: Layout(feed.OrderExecuted, (_ORDER_ID, _QTY, _PRICE, _TRADE_ID), ("symbol",)),
}

MESSAGE_LAYOUTS: Final = frozenset(number for number in LAYOUTS if number < ACCEPTED)

NAMES_OFFSETS: Final = bytes(
    LAYOUTS[number].names_offset if number in LAYOUTS else HEAD_BYTES for number in range(HAS_TAIL)
)
"""Where the names begin, by type."""


def fields_of(record: bytes) -> dict[str, Any]:
    """Returns what the head, numbers and names of one record say, by the table alone.

    This is slow, and checks no range. The result has the `type`, unless the record is `GENERAL`.

    Raises:
        KeyError: The type is unknown.
        ValueError: The sizes do not add up, or a name is not UTF-8.
    """
    layout = LAYOUTS[record[0] & ~HAS_TAIL]
    fields: dict[str, Any] = {"time": int.from_bytes(record[3:HEAD_BYTES], "little", signed=True)}
    at = HEAD_BYTES
    for field in layout.numbers:
        number = int.from_bytes(record[at : at + field.size], "little", signed=field.width == "i64")
        fields[field.name] = field.value_of(number)
        at += field.size
    names = record[at : int.from_bytes(record[1:3], "little")]
    if layout.struct is events.Trade:
        size = fields.pop("buyer_size")
        names, (_, fields["sell_user"], fields["sell"]) = names[:size], _texts(names[size:])
    fields.update(pair for pair in zip(layout.names, _texts(names), strict=False) if pair[0])
    if layout.struct is events.Signal:
        fields["rules"] = tuple(fields["rules"].split())
    if layout.struct:
        fields["type"] = layout.struct.__struct_config__.tag
    return fields


def _texts(names: bytes) -> tuple[str, str, str]:
    if len(names) >= NAME_SIZES_BYTES:
        user_at = NAME_SIZES_BYTES + names[0]
        id_at = user_at + int.from_bytes(names[1:NAME_SIZES_BYTES], "little")
        if id_at <= len(names):
            symbol, user, id = names[NAME_SIZES_BYTES:user_at], names[user_at:id_at], names[id_at:]
            return symbol.decode(), user.decode(), id.decode()
    raise ValueError("a record is shorter than its names")


encode_tail: Final = msgpack.Encoder().encode
decode_tail: Final = msgpack.Decoder(dict[str, Any]).decode
