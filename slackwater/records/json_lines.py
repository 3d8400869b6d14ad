"""Writes event records as JSON Lines, byte for byte as `slackwater.tape.format_events` would.

The common events are written straight from their records. Any other, and one with a name that JSON
must escape, goes by way of its struct.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.strings import BytesWriter, read_i64_le, read_u32_le, write_u32_le
from mypy_extensions import i64, u8

from slackwater.records import layouts, names
from slackwater.records.decoder import output_of
from slackwater.records.layouts import ACCEPTED, CANCELED, REPLACED, SIGNAL, TRADE
from slackwater.records.reader import RecordReader
from slackwater.tape import format_events
from slackwater.times import SECOND, format_time

_DOLLAR: Final[i64] = 1_000_000
_ZERO: Final[i64] = ord("0")
_ONES: Final[i64] = 0x01_0101_0101_0101
_SEVEN_BYTES: Final[i64] = 0xFF * _ONES
_FOUR_DIGITS: Final = "".join([f"{number:04}" for number in range(10_000)]).encode()


def _quoted(codes: tuple[str | None, ...]) -> list[bytes]:
    return [b"null" if code is None else f'"{code}"'.encode() for code in codes]


_SIDES: Final = _quoted(layouts.SIDES)
_TAKERS: Final = _quoted(layouts.TAKERS)
_CANCEL_REASONS: Final = _quoted(layouts.CANCEL_REASONS)
_SIGNAL_KINDS: Final = _quoted(layouts.SIGNAL_KINDS)
_QUOTE_SIDES: Final = _quoted(layouts.QUOTE_SIDES)
_CONDITIONS: Final = _quoted(layouts.CONDITIONS)


def format_records(events: bytes) -> bytes:
    """Returns one JSON line for each event record, newlines included."""
    lines, event = _Lines(), RecordReader(events)
    while event.next():
        if ACCEPTED <= event.type <= SIGNAL and not event.has_tail and _is_plain(event):
            lines.write(event)
        else:
            lines.out.write(format_events([output_of(event)]))
    return lines.out.getvalue()


def _is_plain(event: RecordReader) -> bool:
    """Whether no name needs escaping."""
    data, seller_at = event.data, event.names_end
    if event.type == TRADE and _needs_escape(data, names.user_start(data, seller_at), event.end):
        return False
    return not _needs_escape(data, event.symbol_at, seller_at)


def _needs_escape(data: bytes, start: i64, end: i64) -> bool:
    """Whether some bytes within a record have a control character, a quotation mark or a backslash.

    It tests seven at a time: less `_ONES`, only a zero byte gains its high bit.
    """
    while start < end:
        size = min(end - start, i64(7))
        word = read_i64_le(data, start + size - 8) >> ((8 - size) << 3) & _SEVEN_BYTES
        low = (
            (word - 0x20 * _ONES)
            | ((word ^ 0x22 * _ONES) - _ONES)
            | ((word ^ 0x5C * _ONES) - _ONES)
        )
        if low & ~word & 0x80 * _ONES >> ((7 - size) << 3):
            return True
        start += size
    return False


@final
class _Lines:
    """The lines so far, with the text of the latest second."""

    def __init__(self) -> None:
        self.out = BytesWriter()
        self._second_ns: i64 = -SECOND
        self._clock = self._zone = b""

    def write(self, event: RecordReader) -> None:
        out = self.out
        if event.type == ACCEPTED:
            self._begin_own(b'{"type":"accepted","symbol":"', event)
            out.write(b'","side":')
            out.write(_SIDES[event.side])
            self._count(b',"qty":', event.qty)
            self._price(b',"price":', event.price)
        elif event.type == CANCELED:
            self._begin_own(b'{"type":"canceled","symbol":"', event)
            self._count(b'","qty":', event.qty)
            out.write(b',"reason":')
            out.write(_CANCEL_REASONS[event.cancel_reason])
        elif event.type == REPLACED:
            self._begin_own(b'{"type":"replaced","symbol":"', event)
            self._count(b'","qty":', event.qty)
            self._price(b',"price":', event.price)
        elif event.type == TRADE:
            self._trade(event)
        else:
            self._signal(event)
        out.write(b"}\n")

    def _trade(self, trade: RecordReader) -> None:
        out, data, seller_at = self.out, trade.data, trade.names_end
        seller_id_at = names.id_start(data, seller_at)
        self._begin(b'{"type":"trade","symbol":"', trade)
        self._price(b'","price":', trade.price)
        self._count(b',"qty":', trade.qty)
        self._text(b',"buy":"', data, trade.id_at, seller_at)
        self._text(b'","sell":"', data, seller_id_at, trade.tail_at)
        self._text(b'","buy_user":"', data, trade.user_at, trade.id_at)
        self._text(b'","sell_user":"', data, names.user_start(data, seller_at), seller_id_at)
        out.write(b'","taker":')
        out.write(_TAKERS[trade.taker])
        self._count(b',"trade_id":', trade.trade_id)
        out.write(b',"conditions":[')
        bits = trade.conditions
        for condition in _CONDITIONS:
            if bits & 1:
                out.write(condition)
                out.write(b"," if bits > 1 else b"")
            bits >>= 1
        out.write(b'],"affiliated":true' if trade.affiliated else b"]")

    def _signal(self, signal: RecordReader) -> None:
        out = self.out
        self._begin(b'{"type":"signal","symbol":"', signal)
        out.write(b'","kind":')
        out.write(_SIGNAL_KINDS[signal.signal_kind])
        out.write(b',"side":')
        out.write(_QUOTE_SIDES[signal.signal_side])
        out.write(b',"on":true,"rules":[' if signal.signal_on else b',"on":false,"rules":[')
        if signal.id_at < signal.tail_at:
            out.write(
                b'"' + signal.data[signal.id_at : signal.tail_at].replace(b" ", b'","') + b'"'
            )
        out.write(b"]")

    def _begin_own(self, opening: bytes, event: RecordReader) -> None:
        """Writes an order's event as far as its user's last character."""
        self._begin(opening, event)
        self._text(b'","id":"', event.data, event.id_at, event.tail_at)
        self._text(b'","user":"', event.data, event.user_at, event.id_at)

    def _begin(self, opening: bytes, event: RecordReader) -> None:
        """Writes an event as far as its time's last character."""
        self._text(opening, event.data, event.symbol_at, event.user_at)
        if not 0 <= event.time - self._second_ns < SECOND:
            self._second_ns = event.time - event.time % SECOND
            text = format_time(self._second_ns).encode()
            self._clock, self._zone = b'","time":"' + text[:20], text[29:]
        self.out.write(self._clock)
        self._digits(event.time - self._second_ns, 9)
        self.out.write(self._zone)

    def _text(self, before: bytes, data: bytes, start: i64, end: i64) -> None:
        self.out.write(before)
        names.copy(self.out, data, start, end)

    def _count(self, before: bytes, number: i64) -> None:
        self.out.write(before)
        self._digits(number, 1)

    def _price(self, before: bytes, price: i64) -> None:
        out = self.out
        out.write(before)
        if not price:
            out.write(b"null")
            return
        self._count(b'"', price // _DOLLAR)
        out.write(b".")
        fraction, decimals = price % _DOLLAR, i64(6)
        while decimals > 2 and not fraction % 10:
            fraction //= 10
            decimals -= 1
        self._digits(fraction, decimals)
        out.write(b'"')

    def _digits(self, number: i64, least: i64) -> None:
        """Writes a number, with zeros in front up to `least` digits."""
        if number >= 1000 or least >= 4:
            if number >= 10_000 or least > 4:
                self._digits(number // 10_000, least - 4)
            write_u32_le(self.out, read_u32_le(_FOUR_DIGITS, 4 * (number % 10_000)))
            return
        if number >= 10 or least > 1:
            self._digits(number // 10, least - 1)
        self.out.append(u8(_ZERO + number % 10))
