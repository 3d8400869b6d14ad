"""The calls that a test makes on its exchange, whether that is a cluster or in the test's process.

Each is made through a client, and returns when the exchange has acted on it. So on the tape clock a
test that makes the same calls gets the same events, from either.
"""

import sys
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from time import monotonic
from typing import Final, Literal, TypedDict, Unpack

from slackwater.client.asynchronous import AsyncClient, Options
from slackwater.client.blocking import Client
from slackwater.client.requests import Dollars, in_wire_units, millionths
from slackwater.errors import InputError
from slackwater.events import Accepted, Book, Event, Rejected
from slackwater.messages import (
    Clock,
    Delayed,
    Message,
    Quote,
    QuoteSide,
    RequestType,
    Scenario,
    ScenarioKind,
    SetSignal,
    ShowBook,
    SignalKind,
    Status,
)
from slackwater.notices import COUNTERPARTY
from slackwater.times import TAPE_START_NS, duration_ns, parse_later_time

MAX_PASSED_ORDERS: Final = 100_000  # that `wait_for_order` keeps; when full, the oldest go

_OPERATOR: Final = "slackwater-testing"


class ScenarioFields(TypedDict, total=False):
    """The keywords of `scenario`. `slackwater.Scenario` explains each. `price` is in dollars."""

    user: str
    symbol: str
    parts: Sequence[int]
    price: Dollars
    count: int
    request: RequestType
    reason: str
    text: str
    what: Delayed
    delay_us: int
    jitter_us: int
    seed: int
    spike_us: int
    spike_every: int
    symbols: Sequence[str]


class AnsweredAsyncClient(AsyncClient):
    """A client whose `send` returns only when the exchange has answered."""

    async def send(self, *messages: Message) -> int:
        number = await super().send(*messages)
        await self.sync()
        return number


class Controls(ABC):
    """The calls that `Cluster` and `LocalExchange` share."""

    clock: Literal["wall", "tape"]

    def __init__(self) -> None:
        self._clients: list[Client] = []
        self._next_event = self._next_order_event = 1
        self._orders: deque[Accepted | Rejected] = deque(maxlen=MAX_PASSED_ORDERS)

    @abstractmethod
    def _connect(self, user: str, pipelined: bool, options: Options) -> Client:
        """Logs a client on. The caller closes it."""

    @abstractmethod
    def _check_running(self) -> None:
        """Raises InputError unless the exchange is running."""

    @abstractmethod
    def _start_afresh(self) -> None:
        """Replaces the exchange's stream with an empty one."""

    def _close_clients(self) -> None:
        while self._clients:
            self._clients.pop().close(wait=False)

    def reset(self) -> None:
        """Makes the exchange as new: no orders, quotes or scenarios, and the tape clock unset.

        The clients from `client` are closed, and FIX sessions start again at 1.

        Raises:
            InputError: The exchange is not running, or is a cluster that does not allow a reset.
        """
        self._start_afresh()
        self._close_clients()
        self._next_event = self._next_order_event = 1
        self._orders.clear()

    def client(self, user: str, pipelined: bool = False, **options: Unpack[Options]) -> Client:
        """Logs a client on. The client follows restarts, and is closed with the exchange.

        Args:
            user: The name to log on with.
            pipelined: Whether sending returns at once, as on a plain `Client`. By default each send
                waits for its answer, which fixes the order of two clients' messages.
            options: Any options of `Client`. It is a member, unless `role` or `token` says not.

        Returns:
            A connected `Client`.

        Raises:
            Disconnected: The exchange is not running, or the logon was refused.
        """
        self._clients.append(self._connect(user, pipelined, options))
        return self._clients[-1]

    def send(self, *messages: Message) -> list[Event]:
        """Sends messages as an operator, then releases the speed bump and waits for the answers.

        Args:
            messages: Any messages, such as `Order` or `Quote`, one an argument.

        Returns:
            Everyone's events from the start of the call to its end.

        Raises:
            MessageRefused: A message that is not a request was rejected. The others took effect,
                and `events` has their events.
            InputError: An argument is not a message, or the exchange is not running.
        """
        with self._operator() as operator:
            operator.send(*messages)
            return operator.drain()

    def events(self) -> list[Event]:
        """Reads the events that an operator sees.

        Returns:
            Everyone's events since the last call, those that other calls returned included.

        Raises:
            InputError: The exchange is not running.
        """
        with self._operator(self._next_event) as operator:
            events = operator.drain()
        self._next_event += len(events)
        return events

    def _operator(self, next_report: int = 0) -> Client:
        self._check_running()
        options = Options(role="operator", next_report=next_report, max_unread=sys.maxsize)
        return self._connect(_OPERATOR, True, options)

    def wait_for_order(
        self, user: str | None = None, symbol: str | None = None, timeout_s: float = 30
    ) -> Accepted | Rejected:
        """Waits until an order, such as one from the system under test, has reached the exchange.

        Each order is returned once, oldest first, even if it came before the call. One that a
        scenario delays or holds comes when its wait ends.

        Args:
            user: If given, only this user's orders count.
            symbol: If given, only the orders in this symbol count.
            timeout_s: The most seconds to wait.

        Returns:
            The exchange's answer to the order. A FIX order's `id` is its first ClOrdID.

        Raises:
            TimeoutError: No such order came in time.
        """
        deadline, is_late = monotonic() + timeout_s, False
        orders, seen = self._orders, list(self._orders)
        with self._operator(self._next_order_event) as operator:
            while True:
                for order in seen:
                    if user in (None, order.user) and symbol in (None, order.symbol):
                        orders.remove(order)
                        return order
                if is_late:
                    of = f"{f' from {user}' if user else ''}{f' in {symbol}' if symbol else ''}"
                    raise TimeoutError(f"no order{of} came within {timeout_s:g} s")
                events = operator.receive_all(max(0, deadline - monotonic()))
                self._next_order_event += len(events)
                answers = (event for event in events if isinstance(event, Accepted | Rejected))
                seen = [answer for answer in answers if answer.user not in ("", COUNTERPARTY)]
                orders += seen
                del seen[:-MAX_PASSED_ORDERS]
                is_late = not events or monotonic() > deadline

    def scenario(self, kind: ScenarioKind, **fields: Unpack[ScenarioFields]) -> list[Event]:
        """Scripts fills, rejections or delays. The manual's page on scenarios has each kind.

        Args:
            kind: "fill", "reject", "delay", "hold", "release", "only_symbols" or "clear".
            fields: Other fields of `Scenario`, such as `user="ann"` or `parts=[100, 200]`. `price`
                is in dollars, as text or Decimal.

        Returns:
            The events that followed, such as the answers to released requests.

        Raises:
            InputError: A field is missing or does not belong to the kind, or the price is not one.
            MessageRefused: Another field is not valid.
        """
        return self.send(Scenario(kind, **in_wire_units(**fields)))

    def book(self, symbol: str) -> Book:
        """Lists every resting order of a symbol in priority, non-displayed ones too.

        The call sends a `ShowBook` message, so it moves the tape clock by 1 ms.

        Args:
            symbol: The symbol.

        Returns:
            A `Book` event.

        Raises:
            MessageRefused: The symbol is not well formed.
        """
        events = self.send(ShowBook(symbol))
        return [event for event in events if type(event) is Book and event.symbol == symbol][-1]

    def quote(
        self,
        symbol: str,
        bid: Dollars | None,
        ask: Dollars | None,
        bid_size: int = 1000,
        ask_size: int = 1000,
        venue: str = "XNGS",
    ) -> list[Event]:
        """Replaces an away venue's quote.

        Args:
            symbol: The symbol.
            bid: The bid in dollars, as text or Decimal. None withdraws it.
            ask: The offer, likewise.
            bid_size: The shares bid.
            ask_size: The shares offered.
            venue: The venue's MIC.

        Returns:
            The events that followed, as `send` returns them.

        Raises:
            InputError: A price is an int, or is not a price.
            MessageRefused: Another argument is not valid.
        """
        sides = ((bid, bid_size), (ask, ask_size))
        bids, asks = ((0, 0) if price is None else (millionths(price), n) for price, n in sides)
        return self.send(Quote(symbol, venue, *bids, *asks))

    def flag(
        self, symbol: str, side: QuoteSide, on: bool = True, kind: SignalKind = "instability"
    ) -> list[Event]:
        """Holds a signal's flag on by hand, or lets it go.

        Args:
            symbol: The symbol.
            side: "bid" or "ask".
            on: True to hold the flag on until a call with False.
            kind: "instability" or "imbalance".

        Returns:
            The events that followed, as `send` returns them.

        Raises:
            MessageRefused: An argument is not valid.
        """
        return self.send(SetSignal(symbol, kind, side, on))

    def status(
        self,
        symbol: str,
        *,
        halted: bool | None = None,
        short_restricted: bool | None = None,
        lower_band: Dollars | None = None,
        upper_band: Dollars | None = None,
    ) -> list[Event]:
        """Changes a symbol's trading status. An argument left as None changes nothing.

        Args:
            symbol: The symbol.
            halted: Whether trading is halted.
            short_restricted: Whether the short sale price test is in force.
            lower_band: The lower LULD band in dollars, as text or Decimal. "0" removes it.
            upper_band: The upper band, likewise.

        Returns:
            The events that followed, as `send` returns them.

        Raises:
            InputError: A band is an int, or is not a price.
            MessageRefused: Another argument is not valid.
        """
        lower, upper = (
            None if band is None else millionths(band) for band in (lower_band, upper_band)
        )
        return self.send(Status(symbol, halted, short_restricted, lower, upper))

    @property
    def time(self) -> int:
        """The clock, in nanoseconds since the epoch: on tape, the latest message's receive time."""
        with self._operator() as operator:
            return operator.logon_time or TAPE_START_NS

    def set_time(self, time: str | int) -> list[Event]:
        """Moves the tape clock forward to a time. Before the first message, any time will do.

        Args:
            time: A New York time on the clock's date, such as "15:59:59", an ISO 8601 time, or
                nanoseconds since the epoch.

        Returns:
            The events on the way, such as expiries.

        Raises:
            InputError: The time is not a time or has passed, or the clock is the wall clock.
        """
        if self.clock != "tape":
            raise InputError("only the tape clock can be set")
        with self._operator() as operator:
            now_ns = operator.logon_time
        return self.send(Clock(parse_later_time(time, now_ns)))

    def advance(self, seconds: float) -> list[Event]:
        """Moves the tape clock forward by a duration.

        Args:
            seconds: The duration, which is rounded to a nanosecond.

        Returns:
            The events on the way, such as expiries.

        Raises:
            InputError: The duration is negative or not a number, or the clock is the wall clock.
        """
        return self.set_time(self.time + duration_ns(seconds))
