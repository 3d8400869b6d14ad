"""One symbol of the full mix, and the queue in which messages wait for their time.

Prices are in ticks. A sign is +1 for the bid or a buy, and -1 for the offer or a sell.
"""
# Compiled with mypyc.

from typing import Any, Final, final

from mypy_extensions import i64

from slackwater.messages import Message, Order
from slackwater.prices import CENT
from slackwater.research.synthetic.drafts import Draft, Quoter
from slackwater.research.synthetic.orders import symbol_name
from slackwater.settings import SIGNAL_EXCHANGES
from slackwater.shards.book.time_queue import TimeQueue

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
        self._queue: TimeQueue[Any] = TimeQueue()

    @property
    def added(self) -> i64:
        """How many have ever been queued."""
        return self._queue.added

    def add(self, message: Message) -> None:
        """Queues a message for now or later. Messages of the same time keep their order."""
        self._queue.add(message.time, message)

    def add_draft(self, draft: Draft) -> None:
        """Does as `add`, given a draft."""
        self._queue.add(draft.time_ns, draft)

    def is_due(self) -> bool:
        """Whether the time of the first message has come."""
        return self._queue.next_ns <= self.now_ns

    def take(self) -> Any:
        """Removes and returns the first message as it was queued: a struct or a draft."""
        return self._queue.take()

    def take_due(self) -> Message | None:
        """Removes and returns the first message, if its time has come."""
        if not self.is_due():
            return None
        first = self.take()
        message: Message = first.message() if isinstance(first, Draft) else first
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

    def __init__(self, symbol: str, mic: str) -> None:
        self.mic = mic
        self.quoter = Quoter(symbol, mic)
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
        self.venues = [Venue(self.name, mic) for mic in SIGNAL_EXCHANGES]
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
