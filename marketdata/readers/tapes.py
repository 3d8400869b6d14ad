"""Reads a tape: JSON Lines, one message a line.

Every message gets its door time, which never goes back. The exception is the untimed `settings`,
`symbol` and `user` lines that open a tape: they keep time 0 until `merging` sees what follows.
"""
# Compiled with mypyc.

import re
from collections.abc import Iterator
from typing import Final

from marketdata.readers.options import ReadOptions
from marketdata.readers.source import Source
from slackwater.errors import InputError
from slackwater.messages import Message, Order, Quote, SetSettings, SetSymbol, SetUser
from slackwater.tape import parse_message
from slackwater.textfile import check_decoded
from slackwater.times import MILLISECOND, TAPE_START_NS, at, format_time

MAX_NESTING: Final = 8

_STRING: Final = re.compile(r'"(?:[^"\\]|\\.)*+"?')


def start_ns(options: ReadOptions) -> int:
    """When a tape's first line comes if it does not say."""
    return at(options.date, 10) if options.date else TAPE_START_NS


class TapeReader:
    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source = source
        self._start_ns = start_ns(options)
        self._previous_ns = 0
        self._opening = True
        self._trading = False

    def batches(self) -> Iterator[list[Message]]:
        number = 0
        for lines in self._source.blocks():
            batch: list[Message] = []
            try:
                for line in lines:
                    number += 1
                    if line.strip():
                        batch.append(self._message(line))
            except InputError as error:
                yield batch
                raise self._source.fault(number, error) from None
            yield batch

    def _message(self, line: str) -> Message:
        if not line.isascii():
            check_decoded(line)
        _check_nesting(line)
        message = parse_message(line, self._previous_ns or self._start_ns)
        if isinstance(message, SetSettings) and self._trading:
            raise InputError("`settings` must come before any quote or order")
        if isinstance(message, (Order, Quote)):
            self._trading = True
        if not message.time:
            previous_ns = self._previous_ns
            self._previous_ns = previous_ns + MILLISECOND if previous_ns else self._start_ns
            if self._opening and isinstance(message, (SetSettings, SetSymbol, SetUser)):
                return message
            message.time = self._previous_ns
        elif message.time < self._previous_ns and not self._opening:
            raise InputError(
                f"time goes back, from {format_time(self._previous_ns)}"
                f" to {format_time(message.time)}"
            )
        self._previous_ns = message.time
        self._opening = False
        return message


def _check_nesting(line: str) -> None:
    if line.count("{") + line.count("[") <= MAX_NESTING:
        return
    depth = 0
    for character in _STRING.sub("", line):
        depth += (character in "[{") - (character in "]}")
        if depth > MAX_NESTING:
            raise InputError(f"nested deeper than the limit of {MAX_NESTING} levels")
