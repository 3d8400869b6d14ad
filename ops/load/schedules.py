"""When each message is planned to be sent. A plan never moves because an answer is late."""

import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Protocol

from slackwater.messages import Message
from slackwater.times import NEVER, SECOND

Due = tuple[list[Message], Sequence[int]]


class Schedule(Protocol):
    """A source of messages with planned send times, which count from the start of the run."""

    next_ns: int  # NEVER when all have been taken

    def take(self, now_ns: int, most: int) -> Due:
        """Returns from one to `most` messages that are due, and their planned times."""


Plan = Callable[[Iterator[Message]], Schedule]


class Even:
    """A schedule of `count` messages, evenly spaced at `rate` a second."""

    def __init__(self, messages: Iterator[Message], rate: float, count: int) -> None:
        self._messages = messages
        self._gap_ns = max(1, round(SECOND / rate))
        self._left = count
        self.next_ns = 0

    def take(self, now_ns: int, most: int) -> Due:
        planned = range(self.next_ns, now_ns + 1, self._gap_ns)[: min(most, self._left)]
        self._left -= len(planned)
        self.next_ns = planned[-1] + self._gap_ns if self._left else NEVER
        return list(islice(self._messages, len(planned))), planned


class Flood:
    """A schedule limited only by back-pressure: a message is planned for when it can be sent."""

    def __init__(self, messages: Iterator[Message], count: int = sys.maxsize) -> None:
        self._messages = messages
        self._left = count
        self.next_ns = 0

    def take(self, now_ns: int, most: int) -> Due:
        due = list(islice(self._messages, min(most, self._left)))
        self._left -= len(due)
        self.next_ns = 0 if self._left else NEVER
        return due, [now_ns] * len(due)


class AsTaped:
    """A schedule that follows the messages' own times, and so keeps a market's bursts."""

    def __init__(self, messages: Iterator[Message]) -> None:
        self._messages = messages
        self._next = next(messages)
        self._first_ns = self._next.time
        self.next_ns = 0

    def take(self, now_ns: int, most: int) -> Due:
        due: list[Message] = []
        planned: list[int] = []
        while self.next_ns <= now_ns and len(due) < most:
            due.append(self._next)
            planned.append(self.next_ns)
            self._next = next(self._messages)
            self.next_ns = self._next.time - self._first_ns
        return due, planned
