"""The whole exchange in one process, for notebooks, tests and backtests.

`Exchange` joins the gateway's ingress, which gives each message its receive time, to the
`Simulator`. Both are the cluster's own code, so the same messages give the same events.
"""

from collections import deque
from typing import Final

from slackwater.decoding import MESSAGE_TYPES, checked, is_symbol
from slackwater.errors import InputError
from slackwater.events import Book, Event
from slackwater.feed import FeedItem
from slackwater.gateway.ingress import Ingress, releases_requests
from slackwater.market import Market
from slackwater.messages import Clock, Flush, Message, Request, SetSettings, ShowBook
from slackwater.records.decoder import decode_events
from slackwater.records.writer import encode
from slackwater.rejections import SYMBOL_SPELLING
from slackwater.research.simulator import Simulator
from slackwater.settings import Settings
from slackwater.times import MAX_TIME_NS, NEVER, TAPE_START_NS, duration_ns, parse_later_time

MAX_UNREAD_ITEMS: Final = 100_000  # when full, the oldest go and `dropped_items` counts them

_OPERATOR: Final = "slackwater-testing"  # owns a request that names no user, as in `Cluster.send`
_NO_RATE_LIMIT: Final = 2**62
_MESSAGE_TYPES: Final = frozenset(MESSAGE_TYPES.values())


class Exchange:
    """The whole exchange in this process, with no sockets, files or threads.

    Exchange time starts at 10:00 New York time on 2026-01-05, unless the first message or
    `set_time` says otherwise, and only calls move it. Each symbol's events are those that a cluster
    on the tape clock gives for the same messages. Use an exchange from one thread at a time.

    Args:
        settings: Any keys of the tape's `settings` message, such as `speed_bump_us=0`,
            `schedule="nyse"` or `fees="iex"`.

    Attributes:
        market: The public `Market` that all the feed items so far have built, read or not.
        dropped_items: How many feed items were discarded because `feed` was not called in time.

    Raises:
        InputError: A setting is unknown, or its value is not allowed.
    """

    def __init__(self, **settings: object) -> None:
        self.market = Market()
        self.dropped_items = 0
        self._ingress = Ingress(False, _NO_RATE_LIMIT)
        self._simulator = Simulator(publish=True, settings=Settings().changed(settings))
        self._unread_events: list[Event] = []
        self._unread_items: deque[FeedItem] = deque(maxlen=MAX_UNREAD_ITEMS)

    def send(self, *messages: Message) -> list[Event]:
        """Sends messages as an operator, and returns everyone's events.

        A message with no `time` arrives 1 ms after the one before. If an order, cancel or replace
        has no `time`, the call ends with `flush`, so the request is answered at once.

        A request with a `time` waits in the speed bump, as on a tape. Its answer comes from the
        call that moves the clock past the end of its wait, or from `flush`. The clock never goes
        back: a `time` that has already passed counts as now.

        Args:
            messages: Any messages, such as `Order` or `Quote`, one an argument. They are copied,
                and never changed.

        Returns:
            The events up to the new exchange time, in order. A request with a bad field is
            answered here, with `Rejected` or `CancelRejected`.

        Raises:
            InputError: An argument is not a message, or a message that is not a request has a bad
                field; none of the messages was sent. Or a valid message could not be applied, such
                as settings after the first order; the others took effect, and their events come
                first in the result of the next call that returns events.
        """
        copies = [_checked_copy(message) for message in messages]
        untimed = [copy for copy in copies if not copy.time]
        if any(isinstance(copy, Request) or releases_requests(copy) for copy in untimed):
            copies.append(Flush())
        frame = self._ingress.admit(encode(copies), _OPERATOR, "operator", 0)
        self._unread_events += decode_events(self._simulator.step_records(frame.records, 0))
        self._publish(self._simulator.take_feed())
        if left_out := self._simulator.sequencer.take_left_out():
            raise InputError("; ".join(dict.fromkeys(message.text for message in left_out)))
        events, self._unread_events = self._unread_events, []
        return events

    def flush(self) -> list[Event]:
        """Releases every request that waits in the speed bump, as the end of a tape does.

        A risk warning or breach that awaits its review is acted on too.

        Returns:
            The events up to the end of the last request's wait. No later event is timed before it.
        """
        simulator = self._simulator
        is_due = simulator.sequencer.speed_bump.count or simulator.clearing.review_ns != NEVER
        return self.send(Flush()) if is_due else self.send()

    def book(self, symbol: str) -> Book:
        """Lists every resting order of a symbol in priority, non-displayed ones too.

        Looking changes nothing: the clock stays, and requests in the speed bump keep waiting.

        Args:
            symbol: The symbol. One that the exchange has not seen has an empty book.

        Returns:
            A `Book` event. For the public depth by price, use `market.book(symbol)`.

        Raises:
            InputError: The symbol is not well formed.
        """
        _checked_copy(ShowBook(symbol))
        return self._simulator.show_book(symbol) or Book(symbol, self.time, [], [], None)

    def feed(self) -> list[FeedItem]:
        """Takes the public feed items published since the last call.

        Returns:
            The items that a `Subscriber` would get, in order. Only the newest 100,000 unread
            items are kept, and `dropped_items` counts the rest.
        """
        items = list(self._unread_items)
        self._unread_items.clear()
        return items

    @property
    def time(self) -> int:
        """The clock, in nanoseconds since the epoch: the receive time of the latest message.

        A request that was flushed out of the speed bump has events up to one speed bump later.
        """
        return self._ingress.time_ns or TAPE_START_NS

    def set_time(self, time: str | int) -> list[Event]:
        """Moves the clock forward to a time. Before the first message, any time will do.

        Args:
            time: A New York time on the clock's date, such as "15:59:59", an ISO 8601 time, or
                nanoseconds since the epoch.

        Returns:
            The events on the way, such as expiries and the answers to requests whose wait in the
            speed bump ended before that time.

        Raises:
            InputError: The time is not a time, or has already passed.
        """
        return self.send(Clock(parse_later_time(time, self._ingress.time_ns)))

    def advance(self, seconds: float) -> list[Event]:
        """Moves the clock forward by a duration.

        Args:
            seconds: The duration, which is rounded to a nanosecond.

        Returns:
            The events on the way, as `set_time` returns them.

        Raises:
            InputError: The duration is negative, or is not a number.
        """
        return self.set_time(self.time + duration_ns(seconds))

    def _publish(self, items: list[FeedItem]) -> None:
        for item in items:
            self.market.apply(item)
        self.dropped_items += max(0, len(self._unread_items) + len(items) - MAX_UNREAD_ITEMS)
        self._unread_items.extend(items)


def _checked_copy(message: Message) -> Message:
    """Copies a message as the wire would. Only a request may be bad, since it gets an answer."""
    if type(message) not in _MESSAGE_TYPES:
        raise InputError("`send` takes messages, such as Order or Quote, one an argument")
    copy = checked(message)
    symbol = getattr(copy, "symbol", None)
    if isinstance(copy, Request) and symbol is not None:
        return copy
    if copy.time >= MAX_TIME_NS:
        raise InputError("`time` is after the year 2099")
    if symbol is not None and not is_symbol(symbol):
        raise InputError(f"{symbol!r}: {SYMBOL_SPELLING}")
    if isinstance(copy, SetSettings):
        Settings().changed(copy.values)
    return copy
