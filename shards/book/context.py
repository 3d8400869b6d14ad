"""What all the books of one engine share: the time, the session, settings, users and output."""
# Compiled with mypyc.

from __future__ import annotations

from heapq import heappop, heappush
from typing import TYPE_CHECKING, Final, final

from mypy_extensions import i64

from slackwater.messages import Scenario
from slackwater.records.names import NameIndex, NameSet, id_start, symbol_of, user_start
from slackwater.records.writer import RecordWriter
from slackwater.releases.rules import Rules
from slackwater.settings import Settings
from slackwater.shards.book.accounts import Accounts
from slackwater.shards.book.instructions import InstructionsReader
from slackwater.shards.book.open_orders import Owners
from slackwater.shards.book.order import OpenOrder
from slackwater.shards.book.time_queue import TimeQueue
from slackwater.times import NEVER

if TYPE_CHECKING:
    from slackwater.shards.tracing import Tracer


CLOSED: Final = 0
PRE_MARKET: Final = 1
REGULAR: Final = 2
POST_MARKET: Final = 3
PHASE_NAMES: Final = ("closed", "pre_market", "regular", "post_market")

_SMALLEST_PURGE: Final = 64


class Expiries:
    """A heap of the good-till-time orders of every symbol, soonest first.

    An order that ends early stays until its time comes, or until the heap doubles and is purged.
    """

    def __init__(self) -> None:
        self.next_ns: i64 = NEVER
        self._queue: TimeQueue[OpenOrder] = TimeQueue()
        self._purge_at: i64 = _SMALLEST_PURGE

    def add(self, order: OpenOrder) -> None:
        if self._queue.count >= self._purge_at:
            self._purge()
        self._queue.add(order.expires_ns, order)
        self.next_ns = self._queue.next_ns

    def _purge(self) -> None:
        old, self._queue = self._queue, TimeQueue()
        while old.count:
            order = old.take()
            if order.leaves_qty:
                self._queue.add(order.expires_ns, order)
        self._purge_at = 2 * self._queue.count + _SMALLEST_PURGE

    def take(self, time_ns: i64) -> dict[str, list[OpenOrder]]:
        """Removes and returns the open orders that expire by this time, by symbol."""
        due: dict[str, list[OpenOrder]] = {}
        while self.next_ns <= time_ns:
            order = self._queue.take()
            self.next_ns = self._queue.next_ns
            if order.leaves_qty:
                due.setdefault(symbol_of(order.names, 0), []).append(order)
        return due


class Timers:
    """A heap of the times at which symbols have something to do, soonest first.

    An entry that a sooner one has replaced stays until its time comes. `OrderBook.timer_ns` says
    which one counts.
    """

    def __init__(self) -> None:
        self.next_ns: i64 = NEVER
        self._heap: list[tuple[int, str]] = []

    def add(self, time_ns: i64, symbol: str) -> None:
        heappush(self._heap, (time_ns, symbol))
        self.next_ns = self._heap[0][0]

    def take(self) -> str:
        """Removes the soonest entry, and returns its symbol."""
        _, symbol = heappop(self._heap)
        self.next_ns = self._heap[0][0] if self._heap else NEVER
        return symbol


@final
class _Member:
    def __init__(self, user: str, firm: str) -> None:
        self.user = user
        self.firm = firm


class Context:
    """The state that an engine shares among its books.

    No book reads anything here that another has written, so no symbol depends on another.
    """

    def __init__(self, publishing: bool, tracer: Tracer | None, settings: Settings) -> None:
        self.publishing = publishing
        self.tracer = tracer
        self.events = RecordWriter()
        self.feed = RecordWriter()
        self.time: i64 = 0
        self.phase: i64 = CLOSED
        self.open_ns: i64 = NEVER  # these two are NEVER on a day with no open and no close
        self.close_ns: i64 = NEVER
        self.breaker_level: i64 = 0  # the highest that has acted today
        self.breaker_end_ns: i64 = 0
        self.instructions = InstructionsReader()
        self.expiries = Expiries()
        self.timers = Timers()
        self.owners = Owners()
        self.firms: dict[str, str] = {}
        self._members: NameIndex[_Member] = NameIndex()  # a cache of `firms`
        self.accounts = Accounts(self.firms, settings.fees)
        self.overriders: set[str] = set()  # the users who gave 11.190(e)(2)(E)'s instruction
        self.historical = NameSet()  # the users who stand for market data files
        self.user_changes: i64 = 0  # counts the changes to any user
        self.fill_scenarios: dict[tuple[str | None, str | None], Scenario] = {}  # by user, symbol
        self.has_counterparty = False  # there is such a scenario
        self.settings = settings
        self.rules = Rules(settings.rules_version)
        self.max_open_orders: i64 = settings.max_open_orders

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        self.rules = Rules(settings.rules_version)
        self.max_open_orders = settings.max_open_orders
        self.accounts.set_fees(settings.fees)

    def firm_of(self, user: str) -> str:
        return self.firms.get(user, user)

    def are_affiliated(self, order: OpenOrder, other: OpenOrder) -> bool:
        """Whether these orders' trade is marked as one between two users of one firm."""
        if not self.firms or not self.rules.marks_affiliated_trades:
            return False
        member, other_member = self._member_of(order), self._member_of(other)
        return member.firm == other_member.firm and member.user != other_member.user

    def are_of_one_firm(self, order: OpenOrder, other: OpenOrder) -> bool:
        return self._member_of(order).firm == self._member_of(other).firm

    def _member_of(self, order: OpenOrder) -> _Member:
        names = order.names
        start, end = user_start(names, 0), id_start(names, 0)
        member = self._members.get(names, start, end)
        if member is None:
            member = _Member(order.user, self.firm_of(order.user))
            self._members.put(names, start, end, member)
        return member

    def set_user(self, user: str, firm: str | None, dlo_override: bool) -> None:
        self.user_changes += 1
        self.firms[user] = firm or user
        self._members.clear()
        if dlo_override:
            self.overriders.add(user)
        else:
            self.overriders.discard(user)
