"""When each message is planned to be sent. A plan never moves because an answer is late."""

import sys
import time
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Final, Protocol

from slackwater.messages import Message, Status
from slackwater.ops.load.pace import Pace
from slackwater.ops.load.realtime import keep_lifetimes
from slackwater.records.writer import encode
from slackwater.research.synthetic.full import FullMarket
from slackwater.research.synthetic.plain import PlainMarket
from slackwater.times import MILLISECOND, NEVER, SECOND

_READ_PACE_NS: Final = 100 * MILLISECOND

Due = tuple[bytes, Sequence[int]]


class Supply:
    """A synthetic market's messages, which are made when they are taken."""

    def __init__(
        self, market: PlainMarket | FullMarket, on_wall: bool, sets_status: bool = True
    ) -> None:
        self.messages = iter(market.next_message, None)
        if not sets_status:
            self.messages = (message for message in self.messages if type(message) is not Status)
        self._market = market
        self._on_wall = on_wall
        self._sets_status = sets_status

    def take(self, count: int) -> bytes:
        """Returns the next `count` messages, as records."""
        if isinstance(self._market, PlainMarket):
            return self._market.next_records(count)
        if self._sets_status:
            return self._market.next_records(count, time.time_ns() if self._on_wall else 0)
        return self.encode(list(islice(self.messages, count)))

    def encode(self, messages: list[Message], speed: float = 1) -> bytes:
        """Returns the records of some of `messages`, to be sent now."""
        if self._on_wall:
            keep_lifetimes(messages, speed)
        return encode(messages)


class Schedule(Protocol):
    """A source of messages with planned send times, which count from the start of the run."""

    next_ns: int  # NEVER when all have been taken

    def take(self, now_ns: int, most: int) -> Due:
        """Returns up to `most` records that are due, and their planned times."""


Plan = Callable[[Supply], Schedule]


class Even:
    """A schedule of `count` messages, evenly spaced at `rate` a second."""

    def __init__(self, supply: Supply, rate: float, count: int) -> None:
        self._supply = supply
        self._gap_ns = max(1, round(SECOND / rate))
        self._left = count
        self.next_ns = 0

    def take(self, now_ns: int, most: int) -> Due:
        planned = range(self.next_ns, now_ns + 1, self._gap_ns)[: min(most, self._left)]
        self._left -= len(planned)
        self.next_ns = planned[-1] + self._gap_ns if self._left else NEVER
        return self._supply.take(len(planned)), planned


class Flood:
    """A schedule limited only by back-pressure: a message is planned for when it can be sent."""

    def __init__(self, supply: Supply, count: int = sys.maxsize) -> None:
        self._supply = supply
        self._left = count
        self.next_ns = 0

    def take(self, now_ns: int, most: int) -> Due:
        count = min(most, self._left)
        self._left -= count
        self.next_ns = 0 if self._left else NEVER
        return self._supply.take(count), [now_ns] * count


class Bots:
    """The bots' schedule. It follows the messages' own times, and so keeps a market's bursts."""

    def __init__(self, supply: Supply, read_pace: Callable[[], Pace]) -> None:
        self._supply = supply
        self._next = next(supply.messages)
        self._read_pace = read_pace
        self._pace = Pace()
        self._read_due_ns = 0
        self._origin = (0, self._next.time)  # when this pace began: in the run, and in the market
        self.next_ns = 0

    def take(self, now_ns: int, most: int) -> Due:
        if now_ns >= self._read_due_ns:
            self._read_due_ns = now_ns + _READ_PACE_NS
            if (pace := self._read_pace()) != self._pace:
                self._pace, self._origin = pace, (now_ns, self._next.time)
        due: list[Message] = []
        planned: list[int] = []
        while (planned_ns := self._planned_ns()) <= now_ns and len(due) < most:
            due.append(self._next)
            planned.append(planned_ns)
            self._next = next(self._supply.messages)
        self.next_ns = min(planned_ns, self._read_due_ns)
        return self._supply.encode(due, self._pace.speed), planned

    def _planned_ns(self) -> int:
        run_ns, market_ns = self._origin
        if self._pace.paused:
            return NEVER
        return run_ns + round((self._next.time - market_ns) / self._pace.speed)
