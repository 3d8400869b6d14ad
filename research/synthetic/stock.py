"""One symbol of the full mix, and the queue in which messages wait for their time.

Prices are in ticks. A sign is +1 for the bid or a buy, and -1 for the offer or a sell.
"""
# Compiled with mypyc.

from heapq import heappop, heappush
from typing import Final, final

from mypy_extensions import i64

from slackwater.messages import Message, Order
from slackwater.prices import CENT
from slackwater.research.synthetic.orders import symbol_name
from slackwater.settings import SIGNAL_EXCHANGES
from slackwater.times import NEVER

# Price in ticks, tick, widest usual spread in ticks, Tick Pilot group. Symbols take these in turn.
_PROFILES: Final[tuple[tuple[int, int, int, int], ...]] = (
    (4_200, CENT, 2, 0),
    (1_850, CENT, 1, 0),
    (17_300, CENT, 4, 0),
    (260, 5 * CENT, 2, 3),
    (420, CENT, 1, 0),
    (8_800, CENT, 3, 0),
    (2_700, CENT, 1, 0),
    (480, 5 * CENT, 1, 2),
    (6_100, CENT, 2, 0),
    (31_000, CENT, 5, 0),
    (8_200, CENT // 100, 4, 0),
    (700, 5 * CENT, 2, 1),
)


@final
class PendingMessages:
    """Messages not yet sent, in order of time. All are due within seconds, so they are few."""

    def __init__(self, start_ns: i64) -> None:
        self.now_ns = start_ns
        self.added: i64 = 0
        self._next_ns: i64 = NEVER
        self._heap: list[tuple[int, int, Message]] = []

    def add(self, message: Message) -> None:
        """Queues a message for now or later. Messages of the same time keep their order."""
        self.added += 1
        time_ns: i64 = message.time
        self._next_ns = min(self._next_ns, time_ns)
        heappush(self._heap, (time_ns, self.added, message))

    def take_due(self) -> Message | None:
        """Removes and returns the first message, if its time has come."""
        if self._next_ns > self.now_ns:
            return None
        message = heappop(self._heap)[2]
        self._next_ns = self._heap[0][0] if self._heap else NEVER
        return message


@final
class QuotedSide:
    """A venue's bid or offer."""

    def __init__(self) -> None:
        self.ticks: i64 = 0
        self.lots: i64 = 0


@final
class Venue:
    """A Signal Exchange's quote in one symbol."""

    def __init__(self, mic: str) -> None:
        self.mic = mic
        self.bid = QuotedSide()
        self.ask = QuotedSide()

    def side(self, sign: i64) -> QuotedSide:
        """Returns the bid for +1, and the offer for -1."""
        return self.bid if sign > 0 else self.ask


@final
class Stock:
    """One symbol's state, as it will be once its pending messages have been sent."""

    def __init__(self, index: i64) -> None:
        base_ticks, tick, widest, group = _PROFILES[index % len(_PROFILES)]
        self.index = index
        self.name = symbol_name("SW", index)
        self.base_ticks: i64 = base_ticks
        self.tick: i64 = tick
        self.widest_ticks: i64 = widest
        self.tick_pilot_group = group
        self.bid_ticks: i64 = base_ticks
        self.ask_ticks: i64 = base_ticks + 1
        self.venues = [Venue(mic) for mic in SIGNAL_EXCHANGES]
        self.listed = False
        self.busy_until_ns: i64 = 0  # quotes are pending until then
        self.halted_until_ns: i64 = 0
        self.status_until_ns: i64 = 0
        self.fund_sign: i64 = 1  # the side that the funds are working
        self.working: list[Order] = []  # their large orders, oldest first

    def touch(self, sign: i64) -> i64:
        """Returns the best bid or offer of the venues, in ticks."""
        return self.bid_ticks if sign > 0 else self.ask_ticks

    def price(self, sign: i64, behind_ticks: i64 = 0) -> i64:
        """Returns a price some ticks behind the touch, in millionths of a dollar."""
        return (self.touch(sign) - sign * behind_ticks) * self.tick

    def at_touch(self, sign: i64) -> list[Venue]:
        """Returns the venues that quote the best price."""
        touch = self.touch(sign)
        return [venue for venue in self.venues if venue.side(sign).ticks == touch]
