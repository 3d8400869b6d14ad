"""Reads Nasdaq TotalView-ITCH 5.0, from a file or from MoldUDP64 packets, as history.

In both, each message follows its length, a big-endian u16. A message starts with its type, its
symbol's number (the locate code), a tracking number and 48 bits of nanoseconds since midnight.
"""
# Compiled with mypyc.

import os
import re
from collections.abc import Iterator
from datetime import date
from typing import Final

from slackwater.errors import InputError
from slackwater.marketdata.readers.cells import date_in_name, tidy_symbol
from slackwater.marketdata.readers.lobster import UNKNOWN_CANCEL
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.order_flow import BUY, SELL, UNKNOWN_SIDE, OrderFlow, order_price
from slackwater.marketdata.readers.source import Source
from slackwater.messages import MAX_QTY, SetSettings, SetSymbol, Status
from slackwater.records.writer import RecordWriter
from slackwater.times import HOUR, TAPE_START_NS, at, day_of

MAX_ROUND_LOT: Final = 10_000

_LENGTHS: Final = {
    "S": 12, "R": 39, "H": 25, "Y": 20, "L": 26, "V": 35, "W": 12, "K": 28, "J": 35, "h": 21,
    "A": 36, "F": 40, "E": 31, "C": 36, "X": 23, "D": 19, "U": 35, "P": 44, "Q": 40, "B": 19,
    "I": 50, "N": 20, "O": 48,
}  # fmt: skip
_SYMBOL_AT: Final = {"R": 11, "H": 11, "Y": 11, "A": 24, "F": 24, "P": 24, "Q": 19}
_BY_ORDER: Final = "ECXDU"
_PRICE_UNIT: Final = 100  # a ten-thousandth of a dollar
# Nasdaq's own names: 01302020.NASDAQ_ITCH50 and S013020-v50.txt.
_MONTH_FIRST: Final = re.compile(r"(?<!\d)(\d\d)(\d\d)(20\d\d)(?!\d)|S(\d\d)(\d\d)(\d\d)-v")


def is_message(block: bytes) -> bool:
    """True if the bytes start with a length and a type of ITCH 5.0 that agree."""
    return len(block) > 2 and not block[0] and _LENGTHS.get(chr(block[2])) == block[1]


def _date_in_itch_name(name: str) -> date | None:
    match = _MONTH_FIRST.search(name)
    if match is None:
        return date_in_name(name)
    month, day, year = [int(part) for part in match.groups() if part is not None]
    try:
        return date(2000 + year % 100, month, day)
    except ValueError:
        return date_in_name(name)


def _number(data: bytes, start: int, length: int) -> int:
    value = 0
    for index in range(start, start + length):
        value = value << 8 | data[index]
    return value


class ItchMessages:
    """Turns ITCH messages into ours. Set `midnight_ns` before the first."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.midnight_ns = 0
        self._source = source
        self._wanted = frozenset(options.symbols)
        self._flows: dict[bytes, OrderFlow | None] = {}  # by symbol; None if it is not wanted
        self._located: dict[int, OrderFlow | None] = {}
        self._time_ns = 0

    def read(self, data: bytes, start: int, length: int, batch: RecordWriter) -> None:
        """Reads the message that has so many bytes from `start`."""
        kind = chr(data[start])
        if length < _LENGTHS.get(kind, 1):
            raise InputError(f"a message of type {kind} has {length} bytes: this is not ITCH 5.0")
        if kind not in _SYMBOL_AT and kind not in _BY_ORDER:
            self._skip("of types that change no book" if kind in _LENGTHS else "of unknown types")
            return
        since_midnight_ns = _number(data, start + 5, 6)
        if since_midnight_ns >= 24 * HOUR:
            raise InputError("its time is not a time of day")
        is_first = not self._time_ns
        time_ns = self._time_ns = max(self._time_ns, self.midnight_ns + since_midnight_ns)
        if is_first:
            batch.append(SetSettings({"schedule": "always"}, time_ns))
        locate = _number(data, start + 1, 2)
        if kind in _SYMBOL_AT:
            symbol_at = start + _SYMBOL_AT[kind]
            flow = self._located[locate] = self._flow(data[symbol_at : symbol_at + 8])
        elif locate in self._located:
            flow = self._located[locate]
        else:
            self._skip("about an order not in the file")
            return
        if flow is None:
            self._skip("of other symbols")
        elif kind in _BY_ORDER:
            self._read_change(flow, kind, data, start + 11, time_ns, batch)
        else:
            self._read_named(flow, kind, data, start + 11, time_ns, batch)

    def _flow(self, name: bytes) -> OrderFlow | None:
        if name not in self._flows:
            symbol = tidy_symbol(name.decode("latin-1"))
            flow = OrderFlow(f"itch-{symbol}", symbol, True, self._source)
            self._flows[name] = flow if not self._wanted or symbol in self._wanted else None
        return self._flows[name]

    def _read_named(
        self, flow: OrderFlow, kind: str, data: bytes, at: int, time_ns: int, batch: RecordWriter
    ) -> None:
        """Reads a message that has its symbol, from the first field after the time."""
        if kind == "A" or kind == "F":
            side = chr(data[at + 8])
            if side != "B" and side != "S":
                raise InputError(f"{side!r} is neither B (buy) nor S (sell)")
            id, sign = str(_number(data, at, 8)), BUY if side == "B" else SELL
            flow.add(id, sign, _price(data, at + 21), _number(data, at + 9, 4), time_ns, batch)
        elif kind == "P":  # Nasdaq has marked every hidden order B since 2014
            qty = _number(data, at + 9, 4)
            flow.execute_hidden(UNKNOWN_SIDE, _price(data, at + 21), qty, time_ns, batch)
        elif kind == "Q":
            if _number(data, at, 8):
                flow.sale(_price(data, at + 16), time_ns, batch)
            else:
                self._skip("cross with no shares")
        elif kind == "H":
            flow.halt(chr(data[at + 8]) != "T", time_ns, batch)
        elif kind == "Y":
            is_restricted = chr(data[at + 8]) != "0"
            batch.append(Status(flow.symbol, short_restricted=is_restricted, time=time_ns))
        else:
            lot = _number(data, at + 10, 4)
            batch.append(SetSymbol(flow.symbol, min(lot, MAX_ROUND_LOT) or None, time=time_ns))

    def _read_change(
        self, flow: OrderFlow, kind: str, data: bytes, at: int, time_ns: int, batch: RecordWriter
    ) -> None:
        """Reads a message that names an order, from that order's number."""
        order = flow.orders.get(str(_number(data, at, 8)))
        if order is None:
            self._read_unknown(flow, kind, data, at, time_ns, batch)
        elif kind == "D":
            flow.cut(order, MAX_QTY, time_ns, batch)
        elif kind == "U":
            id, qty = str(_number(data, at + 8, 8)), _number(data, at + 16, 4)
            price = _price(data, at + 20)
            flow.cut(order, MAX_QTY, time_ns, batch)
            flow.add(id, order.sign, price, qty, time_ns, batch)
        elif kind == "X" or (kind == "C" and chr(data[at + 20]) == "N"):  # a cross prints those
            flow.cut(order, _number(data, at + 8, 4), time_ns, batch)
        else:
            price = _price(data, at + 21) if kind == "C" else order.price * order.sign
            flow.execute(order.id, order.sign, price, _number(data, at + 8, 4), time_ns, batch)

    def _read_unknown(
        self, flow: OrderFlow, kind: str, data: bytes, at: int, time_ns: int, batch: RecordWriter
    ) -> None:
        """Reads a change of an order from before the file. None has a side, and an E no price."""
        if kind == "U":
            price = _price(data, at + 20)
            sign = flow.side_at(price)
            if sign != UNKNOWN_SIDE:
                self._source.adjusted["sides inferred from the price"] += 1
                id, qty = str(_number(data, at + 8, 8)), _number(data, at + 16, 4)
                flow.add(id, sign, price, qty, time_ns, batch)
                return
        elif kind == "C" and chr(data[at + 20]) != "N":
            price, qty = _price(data, at + 21), _number(data, at + 8, 4)
            sign = flow.side_at(price)
            if sign == UNKNOWN_SIDE:
                flow.execute_hidden(sign, price, qty, time_ns, batch)
            else:
                flow.execute(str(_number(data, at, 8)), sign, price, qty, time_ns, batch)
            return
        elif kind == "E":
            self._skip("execution, with no price, of an order not in the file")
            return
        self._skip(UNKNOWN_CANCEL)

    def _skip(self, cause: str) -> None:
        self._source.skipped[cause] += 1


def _price(data: bytes, start: int) -> int:
    return order_price(_number(data, start, 4) * _PRICE_UNIT)


def read_file(source: Source, options: ReadOptions, alone: bool) -> Iterator[bytes]:
    """Yields the messages of an ITCH file. --date overrides its name only if it is `alone`."""
    named = _date_in_itch_name(os.path.basename(source.name))
    day = (options.date or named) if alone else (named or options.date)
    if day is None:
        day = day_of(TAPE_START_NS)
        source.note(f"neither ITCH nor this name has a date: read as {day} (see --date)")
    messages = ItchMessages(source, options)
    messages.midnight_ns = at(day, 12) - 12 * HOUR
    number = 0
    data = b""
    for chunk in source.chunks():
        data += chunk
        start = 0
        batch = RecordWriter()
        while start + 2 <= len(data):
            length = data[start] << 8 | data[start + 1]
            if start + 2 + length > len(data):
                break
            number += 1
            try:
                if length > 255:
                    raise InputError(f"a length of {length} bytes: the ITCH file is damaged here")
                if length:  # 0 ends a session
                    messages.read(data, start + 2, length, batch)
            except InputError as error:
                yield batch.take()
                raise source.error(f"message {number}: {error}") from None
            start += 2 + length
        data = data[start:]
        yield batch.take()
    if data:
        source.note(f"cut short in message {number + 1:,}, which is left out")
