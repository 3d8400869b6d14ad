"""Writes records: field by field for the commonest types, and from a struct for any type."""
# Compiled with mypyc.

from collections.abc import Iterable
from typing import Any, Final, final

from librt.strings import (
    BytesWriter,
    read_i64_le,
    read_u32_le,
    write_i64_le,
    write_u16_le,
    write_u32_le,
)
from librt.vecs import vec
from msgspec.structs import astuple
from mypy_extensions import i64, u8, u16, u32

from slackwater import events, feed, messages
from slackwater.records import layouts
from slackwater.records.layouts import (
    ACCEPTED,
    AWAY_QUOTE,
    CANCEL,
    CANCELED,
    CLOCK,
    FLAG,
    FLUSH,
    GENERAL,
    HAS_TAIL,
    HEAD_BYTES,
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
from slackwater.records.names import copy, pack_names
from slackwater.records.reader import RecordReader

_NAMES_OFFSETS: Final = vec[i64](list(layouts.NAMES_OFFSETS))
_NO_NAMES: Final = pack_names("")
_MAX_U32: Final = 0xFFFF_FFFE
_MAX_U48: Final = 0x7FFF_FFFF_FFFF  # the top bit stays clear, so that a price fits a signed word
_MAX_TIME: Final = 0x3FFF_FFFF_FFFF_FFFF
_MAX_NAME_LENGTH: Final[int] = messages.MAX_NAME_LENGTH
_MAX_SYMBOL_LENGTH: Final = 63  # so that any text fits the byte that gives its size


def _numbered(codes: tuple[Any, ...]) -> dict[Any, int]:
    return {code: number for number, code in enumerate(codes)}


_SIDES: Final = _numbered(layouts.SIDES)
_TIFS: Final = _numbered(layouts.TIFS)
_QUOTE_SIDES: Final = _numbered(layouts.QUOTE_SIDES)
_SIGNAL_KINDS: Final = _numbered(layouts.SIGNAL_KINDS)
_CANCEL_REASONS: Final = _numbered(layouts.CANCEL_REASONS)
_CONDITIONS: Final = _numbered(layouts.CONDITIONS)
_TAKERS: Final = _numbered(layouts.TAKERS)

# Compiled code finds a Final name without a look-up.
_astuple: Final[Any] = astuple
_encode_tail: Final[Any] = layouts.encode_tail
_decode_tail: Final[Any] = layouts.decode_tail
_Order: Final[Any] = messages.Order
_Cancel: Final[Any] = messages.Cancel
_Replace: Final[Any] = messages.Replace
_Quote: Final[Any] = messages.Quote
_Sale: Final[Any] = messages.Sale


@final
class _Extras:
    """The last fields of a struct, which its layout lacks, with their defaults."""

    def __init__(self, layout: layouts.Layout) -> None:
        declared: tuple[str, ...] = layout.struct.__struct_fields__
        self.names = layout.tail_fields
        self.first: i64 = len(declared) - len(self.names)
        defaults: tuple[Any, ...] = layout.struct.__struct_defaults__
        self.defaults = list(defaults[len(defaults) - len(self.names) :])
        assert list(declared[self.first :]) == self.names and len(defaults) >= len(self.names), (
            f"a new field of `{layout.struct.__name__}` goes last, with a default"
        )

    def tail(self, values: tuple[Any, ...]) -> bytes:
        """Returns the tail for a struct's values, which is empty if it needs none."""
        given: dict[str, Any] | None = None
        count: i64 = len(self.names)
        for index in range(count):
            value, default = values[self.first + index], self.defaults[index]
            if value is not default and (type(value) is not type(default) or value != default):
                if given is None:
                    given = {}
                given[self.names[index]] = value
        if given is None:
            return b""
        tail: bytes = _encode_tail(given)
        return tail


_EXTRAS: Final[dict[Any, _Extras]] = {
    layout.struct: _Extras(layout)
    for number, layout in layouts.LAYOUTS.items()
    if number != GENERAL
}


@final
class RecordWriter:
    """A buffer of records, and their `count`.

    `names` are an order's or a symbol's, as `pack_names` makes them. A price of 0 is none, and a
    code is its index in `layouts`.
    """

    def __init__(self) -> None:
        self._out = BytesWriter()
        self.count: i64 = 0

    @property
    def size(self) -> i64:
        """The bytes written."""
        size: i64 = len(self._out)
        return size

    def peek(self) -> bytes:
        """Returns the records, and keeps them."""
        return self._out.getvalue()

    def take(self) -> bytes:
        """Returns the records, and starts afresh."""
        if not self.count:
            return b""
        data = self._out.getvalue()
        self._out.truncate(0)
        self.count = 0
        return data

    def extend(self, data: bytes, count: i64) -> None:
        """Appends so many whole records."""
        self._out.write(data)
        self.count += count

    def copy(self, record: RecordReader) -> None:
        """Appends a reader's current record."""
        copy(self._out, record.data, record.at, record.end)
        self.count += 1

    def copy_at(self, data: bytes, at: i64, end: i64, time: i64) -> None:
        """Appends the record in `data[at:end]`, with another time, which is not negative."""
        out = self._out
        write_u32_le(out, u32(read_i64_le(data, at) & 0xFF_FFFF | (time & 0xFF) << 24))
        write_i64_le(out, time >> 8 | read_i64_le(data, at + 4) >> 56 << 56)
        copy(out, data, at + HEAD_BYTES + 1, end)
        self.count += 1

    def copy_as(self, request: RecordReader, user: bytes, time: i64) -> None:
        """Appends a request with another user and time."""
        out, data = self._out, request.data
        user_size: i64 = len(user)
        names_size = request.tail_at - request.names_at - (request.id_at - request.user_at)
        self._head(data[request.at], time, names_size + user_size)
        copy(out, data, request.at + HEAD_BYTES, request.names_at + 1)
        self._u16(user_size)
        copy(out, data, request.symbol_at, request.user_at)
        out.write(user)
        copy(out, data, request.id_at, request.end)

    def copy_quote(self, type: i64, quote: RecordReader, time: i64, seq: i64 = 0) -> None:
        """Appends a quote as a `QUOTE`, `SEQUENCED_QUOTE` or `AWAY_QUOTE`. A tail is left out."""
        out, data, sides_at = self._out, quote.data, quote.at + HEAD_BYTES
        self._head(type, time, quote.tail_at - quote.names_at)
        write_i64_le(out, read_i64_le(data, sides_at))  # the two sides take 20 bytes
        write_i64_le(out, read_i64_le(data, sides_at + 8))
        write_u32_le(out, read_u32_le(data, sides_at + 16))
        if type == SEQUENCED_QUOTE:
            write_i64_le(out, seq)
        copy(out, data, quote.names_at, quote.tail_at)

    def copy_flag_as_signal(self, flag: RecordReader, time: i64) -> None:
        """Appends a flag as a `SIGNAL`."""
        self._head(SIGNAL, time, flag.tail_at - flag.names_at)
        self._u8(flag.signal_kind)
        self._u8(flag.signal_side)
        self._bool(flag.signal_on)
        copy(self._out, flag.data, flag.names_at, flag.tail_at)

    def copy_one_side(self, trade: RecordReader, is_buyer: bool) -> None:
        """Appends a trade with the other party's user, id, code and fee left out."""
        out, data = self._out, trade.data
        start, end = trade.names_at, trade.names_end
        if not is_buyer:
            start, end = end, trade.tail_at
        bare_size = trade.user_at - trade.names_at
        at = self.size
        self._head(TRADE, trade.time, end - start + bare_size)
        copy(out, data, trade.at + HEAD_BYTES, trade.names_at - 2)
        self._u16(end - start if is_buyer else bare_size)
        if is_buyer:
            copy(out, data, start, end)
        self._u8(trade.user_at - trade.symbol_at)
        self._u16(0)
        copy(out, data, trade.symbol_at, trade.user_at)
        if not is_buyer:
            copy(out, data, start, end)
        if trade.has_tail:
            given: dict[str, Any] = _decode_tail(trade.tail)
            hidden = "sell_" if is_buyer else "buy_"
            own = {name: value for name, value in given.items() if not name.startswith(hidden)}
            self.add_tail(at, _encode_tail(own))

    def _head(self, type: i64, time: i64, names_size: i64) -> None:
        out = self._out
        out.append(u8(type))
        write_u16_le(out, u16(_NAMES_OFFSETS[type & (HAS_TAIL - 1)] + names_size))
        write_i64_le(out, time)
        self.count += 1

    def _u8(self, number: i64) -> None:
        self._out.append(u8(number))

    def _u16(self, number: i64) -> None:
        write_u16_le(self._out, u16(number))

    def _bool(self, is_set: bool) -> None:
        self._u8(1 if is_set else 0)

    def _u48(self, number: i64) -> None:
        write_u32_le(self._out, u32(number & 0xFFFF_FFFF))
        self._u16(number >> 32)

    def _qty_and_price(self, qty: i64, price: i64) -> None:
        write_u16_le(self._out, u16(qty & 0xFFFF))
        write_i64_le(self._out, qty >> 16 | price << 16)

    def add_tail(self, at: i64, tail: bytes) -> None:
        """Gives a tail, unless it is empty, to the last record, which began at `size` `at`."""
        if len(tail):
            self._out[at] |= HAS_TAIL
            write_u32_le(self._out, u32(len(tail)))
            self._out.write(tail)

    # Messages.

    def order(self, time: i64, names: bytes, side: i64, qty: i64, price: i64, tif: i64) -> None:
        self._head(ORDER, time, len(names))
        self._qty_and_price(qty, price)
        self._u8(side)
        self._u8(tif)
        self._out.write(names)

    def cancel(self, time: i64, names: bytes) -> None:
        self._head(CANCEL, time, len(names))
        self._out.write(names)

    def replace(self, time: i64, names: bytes, qty: i64, price: i64) -> None:
        self._head(REPLACE, time, len(names))
        self._qty_and_price(qty, price)
        self._out.write(names)

    def quote(
        self, time: i64, names: bytes, bid: i64, bid_size: i64, ask: i64, ask_size: i64
    ) -> None:
        """Appends a quote, whose venue stands in `names` as the id."""
        self._head(QUOTE, time, len(names))
        self._qty_and_price(bid_size, bid)
        self._qty_and_price(ask_size, ask)
        self._out.write(names)

    def sale(self, time: i64, names: bytes, price: i64, qty: i64) -> None:
        self._head(SALE, time, len(names))
        self._qty_and_price(qty, price)
        self._out.write(names)

    def clock(self, time: i64) -> None:
        self._head(CLOCK, time, len(_NO_NAMES))
        self._out.write(_NO_NAMES)

    def flush(self, time: i64) -> None:
        self._head(FLUSH, time, len(_NO_NAMES))
        self._out.write(_NO_NAMES)

    def general(self, time: i64, symbol: str, user: str, content: bytes, side: str = "") -> None:
        """Appends a `GENERAL` record, given its struct's MessagePack. A routed fill has a side."""
        at = self.size
        names = pack_names(symbol, user, side)
        self._head(GENERAL, time, len(names))
        self._out.write(names)
        self.add_tail(at, content)

    # Events.

    def accepted(self, time: i64, names: bytes, side: i64, qty: i64, price: i64) -> None:
        self._head(ACCEPTED, time, len(names))
        self._qty_and_price(qty, price)
        self._u8(side)
        self._out.write(names)

    def replaced(self, time: i64, names: bytes, qty: i64, price: i64) -> None:
        self._head(REPLACED, time, len(names))
        self._qty_and_price(qty, price)
        self._out.write(names)

    def canceled(self, time: i64, names: bytes, qty: i64, reason: str) -> None:
        self._head(CANCELED, time, len(names))
        write_u32_le(self._out, u32(qty))
        self._u8(0 if reason == "user" else _CANCEL_REASONS[reason])
        self._out.write(names)

    def trade(
        self,
        time: i64,
        buy: bytes,
        sell: bytes,
        price: i64,
        qty: i64,
        taker: i64,
        trade_id: i64,
        conditions: i64,
        affiliated: bool,
    ) -> None:
        """Appends a trade, given the names of both orders."""
        out = self._out
        self._head(TRADE, time, len(buy) + len(sell))
        self._qty_and_price(qty, price)
        self._u8(taker)
        write_i64_le(out, trade_id)
        self._u16(conditions)
        self._bool(affiliated)
        self._u16(len(buy))
        out.write(buy)
        out.write(sell)

    def signal(self, time: i64, names: bytes, kind: i64, side: i64, on: bool) -> None:
        """Appends a signal, whose rules stand in `names` as the id."""
        self._head(SIGNAL, time, len(names))
        self._u8(kind)
        self._u8(side)
        self._bool(on)
        self._out.write(names)

    def flag(
        self, time: i64, names: bytes, kind: i64, side: i64, on: bool, seq: i64, rules: bytes = b""
    ) -> None:
        """Appends a signal for a shard, with the sequence number of its cause.

        Any `rules` follow `names`, and so stand as the id.
        """
        self._head(FLAG, time, len(names) + len(rules))
        self._u8(kind)
        self._u8(side)
        self._bool(on)
        write_i64_le(self._out, seq)
        self._out.write(names)
        self._out.write(rules)

    # Feed items.

    def level(self, time: i64, names: bytes, side: i64, price: i64, qty: i64, last: bool) -> None:
        self._head(LEVEL, time, len(names))
        write_i64_le(self._out, qty)
        self._u48(price)
        self._u8(side)
        self._bool(last)
        self._out.write(names)

    def top(
        self,
        time: i64,
        names: bytes,
        bid: i64,
        bid_size: i64,
        ask: i64,
        ask_size: i64,
        bid_odd_shares: i64,
        ask_odd_shares: i64,
    ) -> None:
        self._head(TOP, time, len(names))
        self._top_side(bid_size, bid, bid_odd_shares)
        self._top_side(ask_size, ask, ask_odd_shares)
        self._out.write(names)

    def _top_side(self, size: i64, price: i64, odd_shares: i64) -> None:
        write_i64_le(self._out, size)
        self._u48(price)
        self._u16(odd_shares)

    def print(
        self,
        time: i64,
        names: bytes,
        price: i64,
        qty: i64,
        trade_id: i64,
        iso: bool,
        extended_hours: bool,
        odd_lot: bool,
        trade_through_exempt: bool,
        opening: bool,
    ) -> None:
        self._head(PRINT, time, len(names))
        self._qty_and_price(qty, price)
        write_i64_le(self._out, trade_id)
        self._bool(iso)
        self._bool(extended_hours)
        self._bool(odd_lot)
        self._bool(trade_through_exempt)
        self._bool(opening)
        self._out.write(names)

    def order_added(
        self, time: i64, names: bytes, id: i64, side: i64, price: i64, qty: i64
    ) -> None:
        self._head(ORDER_ADDED, time, len(names))
        write_i64_le(self._out, id)
        self._qty_and_price(qty, price)
        self._u8(side)
        self._out.write(names)

    def order_modified(
        self, time: i64, names: bytes, id: i64, price: i64, qty: i64, keeps_priority: bool
    ) -> None:
        self._head(ORDER_MODIFIED, time, len(names))
        write_i64_le(self._out, id)
        self._qty_and_price(qty, price)
        self._bool(keeps_priority)
        self._out.write(names)

    def order_deleted(self, time: i64, names: bytes, id: i64) -> None:
        self._head(ORDER_DELETED, time, len(names))
        write_i64_le(self._out, id)
        self._out.write(names)

    def order_executed(
        self, time: i64, names: bytes, id: i64, price: i64, qty: i64, trade_id: i64
    ) -> None:
        self._head(ORDER_EXECUTED, time, len(names))
        write_i64_le(self._out, id)
        self._qty_and_price(qty, price)
        write_i64_le(self._out, trade_id)
        self._out.write(names)

    # Structs.

    def append(self, struct: Any) -> None:
        """Appends any message, event or feed item.

        A message may have any values, since a client leaves it to the gateway to refuse them.

        Raises:
            TypeError, OverflowError, UnicodeError: MessagePack cannot hold a value. Nothing was
                appended.
        """
        extras = _EXTRAS.get(type(struct))
        if extras is not None:
            at = self.size
            values: tuple[Any, ...] = _astuple(struct)
            tail = extras.tail(values)
            if self._lay_out(struct, values):
                self.add_tail(at, tail)
                return
        time = struct.time
        symbol, user = getattr(struct, "symbol", ""), getattr(struct, "user", "")
        self.general(
            time if _is_within(time, _MAX_TIME) else 0,
            symbol[:_MAX_SYMBOL_LENGTH] if type(symbol) is str else "",
            user[:_MAX_NAME_LENGTH] if type(user) is str else "",
            _encode_tail(struct),
        )

    def _lay_out(self, struct: Any, values: tuple[Any, ...]) -> bool:
        """Writes a struct in its layout, bar the tail, or returns False if a value does not fit."""
        kind = type(struct)
        if kind is _Order:
            symbol, id, side, qty = values[0], values[1], values[2], values[3]
            price, user, time, tif = values[4], values[5], values[6], values[7]
            if not (_is_request(time, symbol, user, id, price) and _is_within(qty, _MAX_U32)):
                return False
            if type(side) is not str or type(tif) is not str:
                return False
            if side not in _SIDES or tif not in _TIFS:
                return False
            names = pack_names(symbol, user, id)
            self.order(time, names, _SIDES[side], qty, price or 0, _TIFS[tif])
        elif kind is _Cancel:
            symbol, id, user, time = values[0], values[1], values[2], values[3]
            if not _is_request(time, symbol, user, id, None):
                return False
            self.cancel(time, pack_names(symbol, user, id))
        elif kind is _Quote:
            return self._lay_out_quote(values)
        elif kind is _Replace:
            symbol, id, qty, price = values[0], values[1], values[2], values[3]
            user, time = values[4], values[5]
            if not _is_request(time, symbol, user, id, price):
                return False
            if qty is not None and not _is_within(qty, _MAX_U32):
                return False
            qty = UNCHANGED_QTY if qty is None else qty
            self.replace(time, pack_names(symbol, user, id), qty, price or 0)
        elif kind is _Sale:
            symbol, price, time, qty = values[0], values[1], values[2], values[3]
            if price is None or not _is_request(time, symbol, "", "", price):
                return False
            if not _is_within(qty, _MAX_U32):
                return False
            self.sale(time, pack_names(symbol), price, qty)
        elif not _is_within(struct.time, _MAX_TIME):
            return False
        elif kind is messages.Clock:
            self.clock(struct.time)
        elif kind is messages.Flush:
            self.flush(struct.time)
        else:
            self._lay_out_output(struct)
        return True

    def _lay_out_quote(self, values: tuple[Any, ...]) -> bool:
        symbol, venue, bid, bid_size = values[0], values[1], values[2], values[3]
        ask, ask_size, time, seq = values[4], values[5], values[6], values[7]
        if not (
            _is_request(time, symbol, "", venue, None)
            and _is_within(bid, _MAX_U48) and _is_within(bid_size, _MAX_U32)
            and _is_within(ask, _MAX_U48) and _is_within(ask_size, _MAX_U32)
            and type(seq) is int
        ):  # fmt: skip
            return False
        seq = seq if _is_within(seq, _MAX_TIME) else 0  # the sequencer sets it anyway
        names = pack_names(symbol, "", venue)
        self._head(SEQUENCED_QUOTE if seq else QUOTE, time, len(names))
        self._qty_and_price(bid_size, bid)
        self._qty_and_price(ask_size, ask)
        if seq:
            write_i64_le(self._out, seq)
        self._out.write(names)
        return True

    def _lay_out_output(self, it: Any) -> None:
        """Writes an event or a feed item, whose values the exchange made and so always fit."""
        kind, symbol, time = type(it), it.symbol, it.time
        if kind is events.Signal:
            names = pack_names(symbol, "", " ".join(it.rules))
            self.signal(time, names, _SIGNAL_KINDS[it.kind], _QUOTE_SIDES[it.side], it.on)
        elif kind is events.Accepted:
            names = pack_names(symbol, it.user, it.id)
            self.accepted(time, names, _SIDES[it.side], it.qty, it.price or 0)
        elif kind is events.Replaced:
            self.replaced(time, pack_names(symbol, it.user, it.id), it.qty, it.price or 0)
        elif kind is events.Canceled:
            self.canceled(time, pack_names(symbol, it.user, it.id), it.qty, it.reason)
        elif kind is events.Trade:
            self.trade(
                time,
                pack_names(symbol, it.buy_user, it.buy),
                pack_names(symbol, it.sell_user, it.sell),
                it.price,
                it.qty,
                _TAKERS[it.taker],
                it.trade_id,
                sum([1 << _CONDITIONS[name] for name in it.conditions]),
                it.affiliated,
            )
        elif kind is feed.Level:
            self.level(time, pack_names(symbol), _QUOTE_SIDES[it.side], it.price, it.qty, it.last)
        elif kind is feed.Top:
            self.top(
                time, pack_names(symbol), it.bid, it.bid_size, it.ask, it.ask_size,
                it.bid_odd_shares, it.ask_odd_shares,
            )  # fmt: skip
        elif kind is feed.Print:
            self.print(
                time, pack_names(symbol), it.price, it.qty, it.trade_id,
                it.iso, it.extended_hours, it.odd_lot, it.trade_through_exempt, it.opening,
            )  # fmt: skip
        elif kind is feed.OrderAdded:
            names = pack_names(symbol)
            self.order_added(time, names, it.order_id, _QUOTE_SIDES[it.side], it.price, it.qty)
        elif kind is feed.OrderModified:
            names = pack_names(symbol)
            self.order_modified(time, names, it.order_id, it.price, it.qty, it.keeps_priority)
        elif kind is feed.OrderDeleted:
            self.order_deleted(time, pack_names(symbol), it.order_id)
        elif kind is feed.OrderExecuted:
            names = pack_names(symbol)
            self.order_executed(time, names, it.order_id, it.price, it.qty, it.trade_id)
        else:
            assert kind is feed.AwayQuote, f"write `{kind.__name__}` in records/writer.py"
            names = pack_names(symbol, "", it.venue)
            self._head(AWAY_QUOTE, time, len(names))
            self._qty_and_price(it.bid_size, it.bid)
            self._qty_and_price(it.ask_size, it.ask)
            self._out.write(names)


def _is_within(value: Any, most: int) -> bool:
    if type(value) is not int:
        return False
    number: int = value
    return 0 <= number <= most


def _is_text(value: Any, longest: int) -> bool:
    return type(value) is str and len(value) <= longest


def _is_request(time: Any, symbol: Any, user: Any, id: Any, price: Any) -> bool:
    """Whether a layout can hold the values that requests have in common."""
    return (
        _is_within(time, _MAX_TIME)
        and _is_text(symbol, _MAX_SYMBOL_LENGTH)
        and _is_text(user, _MAX_NAME_LENGTH)
        and _is_text(id, _MAX_NAME_LENGTH)
        and (price is None or (_is_within(price, _MAX_U48) and price != 0))
    )


def encode(structs: Iterable[Any]) -> bytes:
    """Returns messages, events or feed items as records."""
    writer = RecordWriter()
    for struct in structs:
        writer.append(struct)
    return writer.take()
