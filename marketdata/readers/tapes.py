"""Reads a tape: JSON Lines, one message a line.

Every message gets its receive time, which never goes back. The exception is the untimed `settings`,
`symbol` and `user` lines that open a tape: they keep time 0 until `time_order` sees what follows.
"""
# Compiled with mypyc.

import re
from collections.abc import Iterator
from typing import Any, Final

from msgspec.structs import astuple
from mypy_extensions import i64

from slackwater.decoding import is_symbol
from slackwater.errors import InputError
from slackwater.marketdata.readers import spelled
from slackwater.marketdata.readers.cells import MAX_CACHED, MAX_CACHED_LENGTH, SameSecond
from slackwater.marketdata.readers.options import ReadOptions
from slackwater.marketdata.readers.rows import PADDING, Block
from slackwater.marketdata.readers.source import Source
from slackwater.marketdata.readers.tables import is_comment
from slackwater.marketdata.readers.tape_lines import OrdinaryLines
from slackwater.messages import Cancel, Message, Quote, Request, SetSettings, SetSymbol, SetUser
from slackwater.prices import MAX_PRICE, parse_price
from slackwater.tape import parse_message
from slackwater.textfile import check_decoded
from slackwater.times import (
    MAX_TIME_NS,
    MILLISECOND,
    SECOND,
    TAPE_START_NS,
    at,
    format_time,
    parse_time,
)

MAX_NESTING: Final = 8

_STRING: Final = re.compile(r'"(?:[^"\\]|\\.)*+"?')
_decode: Final[Any] = spelled.decode
_astuple: Final[Any] = astuple


def start_ns(options: ReadOptions) -> int:
    """Returns the time of a tape's first line, if that line gives none."""
    return at(options.date, 10) if options.date else TAPE_START_NS


class TapeReader:
    """Reads one tape into batches of messages, each with its receive time."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source = source
        self._symbols = frozenset(options.symbols)
        self._start_ns = start_ns(options)
        self._previous_ns = 0
        self._in_preamble = True
        self._trading = False
        self._latest = SameSecond()
        self._prices: dict[bytes, int] = {}

    def batches(self) -> Iterator[list[Message]]:
        number = 0
        for block in self._source.blocks():
            batch: list[Message] = []
            try:
                for line in block.lines():
                    number += 1
                    self._read_line(line, batch)
            except InputError as error:
                yield batch
                raise self._source.line_error(number, error) from None
            yield batch

    def runs(self) -> Iterator[list[Message | bytes]]:
        """Does as `batches`, but gives each run of ordinary lines as its records."""
        number, ordinary = 0, OrdinaryLines(self._symbols)
        for block in self._source.blocks():
            batch: list[Any] = []
            try:
                self._read_block(block, number, ordinary, batch)
            except InputError as error:
                yield batch
                raise error
            number += block.count
            yield batch

    def _read_block(
        self, block: Block, before: int, ordinary: OrdinaryLines, batch: list[Any]
    ) -> None:
        data = block.padded()
        at: i64 = len(PADDING)
        for index in range(block.count):
            end = i64(0) if self._in_preamble else ordinary.read(data, at)
            if end:
                at, self._trading = end, True
                continue
            self._end_run(ordinary, batch)
            try:
                self._read_line(block.lines()[index], batch)
            except InputError as error:
                raise self._source.line_error(before + index + 1, error) from None
            ordinary.time_ns = self._previous_ns
            at = data.index(b"\n", at) + 1
        self._end_run(ordinary, batch)

    def _end_run(self, ordinary: OrdinaryLines, batch: list[Any]) -> None:
        self._previous_ns = ordinary.time_ns
        if ordinary.records.count:
            batch.append(ordinary.records.take())
        if ordinary.skipped:
            self._source.skipped["of other symbols"] += ordinary.skipped
            ordinary.skipped = 0

    def _read_line(self, line: str, batch: list[Message]) -> None:
        message: Any = self._read_common(line)
        if message is not None:
            self._trading = True
        else:
            text = line.strip()
            if not text or is_comment(text):
                self._source.skipped["comment" if text else "empty"] += 1
                return
            message = self._read_any(text)
        self._set_time(message)
        symbol = getattr(message, "symbol", None) if self._symbols else None
        if symbol is not None and symbol not in self._symbols:
            self._source.skipped["of other symbols"] += 1
        else:
            batch.append(message)

    def _read_common(self, line: str) -> Any:
        """Parses a valid order, cancel, replace or quote as `_read_any` would, or returns None."""
        try:
            fields = _decode(line)
            kind = spelled.MESSAGE_OF[type(fields)]
            message = kind(*_astuple(fields))
            if kind is Quote:
                bid = message.bid = self._price(fields.bid)
                ask = message.ask = self._price(fields.ask)
                if (bid and not fields.bid_size) or (ask and not fields.ask_size):
                    return None
                if not is_symbol(fields.symbol):
                    return None
            elif not fields.user:
                return None
            elif kind is not Cancel:
                message.price = self._price(fields.price) or None
                message.offset = self._price(fields.offset) or None
            written_time = fields.time
            message.time = 0 if written_time is None else self._time(written_time)
        except (ValueError, RecursionError):
            return None
        return message

    def _price(self, raw: Any) -> int:
        """Parses a price above 0, or returns 0 if the field is absent."""
        if not raw:
            return 0
        spelling = bytes(raw)
        price = self._prices.get(spelling)
        if price is None:
            text = spelling.decode().strip('"')
            if not text.replace(".", "").isdigit() or not 0 < parse_price(text) <= MAX_PRICE:
                raise ValueError
            if len(self._prices) >= MAX_CACHED:
                self._prices.clear()
            price = parse_price(text)
            if len(spelling) <= MAX_CACHED_LENGTH:
                self._prices[spelling] = price
        return price

    def _time(self, text: str) -> int:
        latest = self._latest
        time_ns = latest.read(text) if self._previous_ns < latest.second_ns + SECOND else 0
        if not time_ns:
            time_ns = parse_time(text, self._previous_ns or self._start_ns)
            latest.remember(text, time_ns)
        return time_ns

    def _read_any(self, line: str) -> Message:
        check_decoded(line)
        _check_nesting(line)
        if line == "{" or line.startswith("["):
            raise InputError("a tape has one whole JSON object a line, with no array or indenting")
        message = parse_message(line, self._previous_ns or self._start_ns)
        if isinstance(message, SetSettings):
            if self._trading and list(message.values) != ["rules_version"]:
                raise InputError("`settings` must come before any quote or order")
        elif isinstance(message, SetUser) and message.historical:
            self._source.progress.historical_users.add(message.user)
        elif isinstance(message, Request):
            self._trading = True
        else:
            self._trading = self._trading or isinstance(message, Quote)
        return message

    def _set_time(self, message: Any) -> None:
        previous_ns = self._previous_ns
        time_ns: int = message.time
        if not time_ns:
            time_ns = previous_ns + MILLISECOND if previous_ns else self._start_ns
            if self._in_preamble and isinstance(message, (SetSettings, SetSymbol, SetUser)):
                self._previous_ns = time_ns
                return
            if time_ns >= MAX_TIME_NS:
                raise InputError("time runs past the year 2099")
            message.time = time_ns
        elif time_ns < previous_ns and not self._in_preamble:
            before = format_time(previous_ns)
            raise InputError(f"time goes back, from {before} to {format_time(time_ns)}")
        self._previous_ns = time_ns
        self._in_preamble = False


def _check_nesting(line: str) -> None:
    if line.count("{") + line.count("[") <= MAX_NESTING:
        return
    depth = 0
    for character in _STRING.sub("", line):
        depth += (character in "[{") - (character in "]}")
        if depth > MAX_NESTING:
            raise InputError(f"nested deeper than the limit of {MAX_NESTING} levels")
