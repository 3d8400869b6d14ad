"""Reads records where they lie: a cursor with one property for each field of the layouts.

A property is valid only on the types that have its field. The records must be well formed, so
those from outside pass `count_records` and the gateway's checks first.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.strings import read_i64_le, read_u16_le, read_u32_le
from librt.vecs import vec
from mypy_extensions import i64, mypyc_attr

from slackwater.records.layouts import (
    HAS_TAIL,
    HEAD_BYTES,
    NAME_SIZES_BYTES,
    NAMES_OFFSETS,
    TRADE,
)

_NAMES_OFFSETS: Final = vec[i64](list(NAMES_OFFSETS))
_LEAST_BYTES: Final = HEAD_BYTES + NAME_SIZES_BYTES


@final
@mypyc_attr(acyclic=True)
class RecordReader:
    """A position in a buffer of records. It starts before the first: call `next`.

    The current record has the `type` of `layouts`, and its `time`. It lies in `data` from `at` to
    `end`, and its parts begin at `names_at`, `symbol_at`, `user_at`, `id_at` and `tail_at`.
    """

    def __init__(self, data: bytes, at: i64 = 0) -> None:
        self.data = data
        self.type: i64 = 0
        self.time: i64 = 0
        self.at = at
        self.names_at = at
        self.symbol_at = at
        self.user_at = at
        self.id_at = at
        self.tail_at = at
        self.end = at

    def restart(self, data: bytes) -> None:
        """Moves to before the first record of another buffer."""
        self.data = data
        self.end = 0

    def next(self) -> bool:
        """Moves to the next record. False if there is none."""
        size: i64 = len(self.data)
        if self.end >= size:
            return False
        self.seek(self.end)
        return True

    def seek(self, at: i64) -> None:
        """Moves to the record that begins at this offset."""
        data = self.data
        head = read_i64_le(data, at)
        self.time = read_i64_le(data, at + 3)
        self.at = at
        self.type = type = head & (HAS_TAIL - 1)
        self.names_at = names_at = at + _NAMES_OFFSETS[type]
        sizes = read_i64_le(data, names_at + NAME_SIZES_BYTES - 8)
        self.symbol_at = symbol_at = names_at + NAME_SIZES_BYTES
        self.user_at = user_at = symbol_at + (sizes >> 40 & 0xFF)
        self.id_at = user_at + (sizes >> 48 & 0xFFFF)
        self.tail_at = self.end = at + (head >> 8 & 0xFFFF)
        if head & HAS_TAIL:
            self.end += 4 + i64(read_u32_le(data, self.tail_at))

    def _u8(self, offset: i64) -> i64:
        byte: i64 = self.data[self.at + offset]
        return byte

    def _u16(self, offset: i64) -> i64:
        return i64(read_u16_le(self.data, self.at + offset))

    def _u32(self, offset: i64) -> i64:
        return i64(read_u32_le(self.data, self.at + offset))

    def _u48(self, offset: i64) -> i64:
        return read_i64_le(self.data, self.at + offset - 2) >> 16 & 0xFFFF_FFFF_FFFF

    def _i64(self, offset: i64) -> i64:
        return read_i64_le(self.data, self.at + offset)

    # Every record.

    @property
    def has_tail(self) -> bool:
        return self.end != self.tail_at

    @property
    def tail(self) -> bytes:
        """The tail's MessagePack, or nothing."""
        return self.data[self.tail_at + 4 : self.end] if self.has_tail else b""

    @property
    def whole(self) -> bytes:
        return self.data[self.at : self.end]

    @property
    def names_end(self) -> i64:
        """Where the names end. A trade's are the buyer's, and the seller's begin here."""
        return self.names_at + self._u16(33) if self.type == TRADE else self.tail_at

    @property
    def names(self) -> bytes:
        return self.data[self.names_at : self.names_end]

    @property
    def symbol(self) -> str:
        return self.data[self.symbol_at : self.user_at].decode()

    @property
    def user(self) -> str:
        return self.data[self.user_at : self.id_at].decode()

    @property
    def id(self) -> str:
        """The id, or what stands in its place: a quote's venue, or a signal's rules."""
        return self.data[self.id_at : self.names_end].decode()

    # Orders, replaces, their answers, sales, trades and prints.

    @property
    def qty(self) -> i64:
        return self._u32(11)

    @property
    def price(self) -> i64:
        return self._u48(15)

    @property
    def side(self) -> i64:
        return self._u8(21)

    @property
    def tif(self) -> i64:
        return self._u8(22)

    @property
    def cancel_reason(self) -> i64:
        return self._u8(15)

    @property
    def taker(self) -> i64:
        return self._u8(21)

    @property
    def trade_id(self) -> i64:
        return self._i64(22 if self.type == TRADE else 21)

    @property
    def conditions(self) -> i64:
        return self._u16(30)

    @property
    def affiliated(self) -> bool:
        return self._u8(32) != 0

    @property
    def iso(self) -> bool:
        return self._u8(29) != 0

    @property
    def extended_hours(self) -> bool:
        return self._u8(30) != 0

    @property
    def odd_lot(self) -> bool:
        return self._u8(31) != 0

    @property
    def trade_through_exempt(self) -> bool:
        return self._u8(32) != 0

    @property
    def opening(self) -> bool:
        return self._u8(33) != 0

    # Quotes and away quotes.

    @property
    def bid_size(self) -> i64:
        return self._u32(11)

    @property
    def bid(self) -> i64:
        return self._u48(15)

    @property
    def ask_size(self) -> i64:
        return self._u32(21)

    @property
    def ask(self) -> i64:
        return self._u48(25)

    @property
    def seq(self) -> i64:
        return self._i64(31)

    # Signals and flags.

    @property
    def signal_kind(self) -> i64:
        return self._u8(11)

    @property
    def signal_side(self) -> i64:
        return self._u8(12)

    @property
    def signal_on(self) -> bool:
        return self._u8(13) != 0

    @property
    def flag_seq(self) -> i64:
        return self._i64(14)

    # Levels.

    @property
    def level_qty(self) -> i64:
        return self._i64(11)

    @property
    def level_price(self) -> i64:
        return self._u48(19)

    @property
    def level_side(self) -> i64:
        return self._u8(25)

    @property
    def level_last(self) -> bool:
        return self._u8(26) != 0

    # Tops.

    @property
    def top_bid_size(self) -> i64:
        return self._i64(11)

    @property
    def top_bid(self) -> i64:
        return self._u48(19)

    @property
    def top_bid_odd_shares(self) -> i64:
        return self._u16(25)

    @property
    def top_ask_size(self) -> i64:
        return self._i64(27)

    @property
    def top_ask(self) -> i64:
        return self._u48(35)

    @property
    def top_ask_odd_shares(self) -> i64:
        return self._u16(41)

    # The order-by-order feed.

    @property
    def order_id(self) -> i64:
        return self._i64(11)

    @property
    def order_qty(self) -> i64:
        return self._u32(19)

    @property
    def order_price(self) -> i64:
        return self._u48(23)

    @property
    def order_side(self) -> i64:
        return self._u8(29)

    @property
    def keeps_priority(self) -> bool:
        return self._u8(29) != 0

    @property
    def order_trade_id(self) -> i64:
        return self._i64(29)


def time_of(data: bytes, at: i64) -> i64:
    """Returns the time of the record that begins at an offset."""
    return read_i64_le(data, at + 3)


def end_of(data: bytes, at: i64) -> i64:
    """Returns where the record that begins at an offset ends."""
    head = read_i64_le(data, at)
    end = at + (head >> 8 & 0xFFFF)
    return end + 4 + i64(read_u32_le(data, end)) if head & HAS_TAIL else end


def next_trade_or_tail(data: bytes, at: i64) -> i64:
    """Returns where the first trade or record with a tail begins, from an offset on, or the end."""
    size: i64 = len(data)
    while at < size:
        head = read_i64_le(data, at)
        if head & HAS_TAIL or head & 0xFF == TRADE:
            break
        at += head >> 8 & 0xFFFF
    return at


def count_records(data: bytes) -> i64:
    """Returns how many records there are, or -1 unless their sizes add up to the buffer's."""
    size: i64 = len(data)
    count: i64 = 0
    at: i64 = 0
    while at + _LEAST_BYTES <= size:
        head = read_i64_le(data, at)
        if head >> 8 & 0xFFFF < _NAMES_OFFSETS[head & (HAS_TAIL - 1)] + NAME_SIZES_BYTES:
            return -1
        at += head >> 8 & 0xFFFF
        if head & HAS_TAIL:
            if at + 4 > size:
                return -1
            at += 4 + i64(read_u32_le(data, at))
        count += 1
    return count if at == size else -1


def last_time(data: bytes) -> i64:
    """Returns the time of the last record, of which there must be one."""
    record = RecordReader(data)
    while record.next():
        pass
    return record.time


def split(data: bytes, count: i64) -> tuple[bytes, bytes]:
    """Returns the first `count` records, or all if there are fewer, and the rest."""
    record = RecordReader(data)
    while count > 0 and record.next():
        count -= 1
    return data[: record.end], data[record.end :]
