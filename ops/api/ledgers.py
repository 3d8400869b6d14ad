"""Orders and positions, worked out from the reports that one reader may see. No I/O."""

import asyncio
from collections import OrderedDict
from typing import Final, Literal

from msgspec import Struct

from slackwater.events import Accepted, Canceled, Event, Rejected, Replaced, Restated, Routed, Trade
from slackwater.messages import Side
from slackwater.notices import COUNTERPARTY
from slackwater.ops.positions import Positions
from slackwater.prices import format_price
from slackwater.times import day_of, format_time, next_midnight

KEPT_FINISHED: Final = 100_000  # orders of one reader; when full, the first to finish is forgotten
_KEPT_LEDGERS: Final = 16  # when full, the longest unused is dropped, and read again if wanted

State = Literal["open", "filled", "canceled", "rejected"]


class OrderState(Struct):
    """An order, as its reports leave it. A rejected one has no terms.

    Attributes:
        time: When it was accepted or rejected.
        qty: The order quantity, fills included.
        price: The limit, if it has one.
        filled: The shares filled, those of broken trades included.
        leaves: The shares still open.
        average_price: That of the fills, rounded to a millionth of a dollar.
        reason: Why it was canceled or rejected.
    """

    user: str
    id: str
    symbol: str
    time: str
    state: State
    side: Side | None
    qty: int
    price: str | None
    filled: int
    leaves: int
    average_price: str | None
    reason: str | None


class _Order(Struct, gc=False):
    first: Accepted | Rejected
    state: State = "open"
    qty: int = 0
    price: int | None = None
    filled: int = 0
    value: int = 0
    reason: str | None = None

    def shown(self) -> OrderState:
        first, filled = self.first, self.filled
        return OrderState(
            first.user,
            first.id,
            first.symbol,
            format_time(first.time),
            self.state,
            first.side if isinstance(first, Accepted) else None,
            self.qty,
            None if self.price is None else format_price(self.price),
            filled,
            self.qty - filled if self.state == "open" else 0,
            format_price((2 * self.value + filled) // (2 * filled)) if filled else None,
            self.reason,
        )


class Ledger:
    """One reader's orders and positions. Apply its reports in order, holding `lock`.

    Attributes:
        whole_from_ns: Until this time, an order from before the first report read may be open.
    """

    def __init__(self, stream: str) -> None:
        self.stream = stream
        self.next_report = 1
        self.whole_from_ns = 0
        self.positions = Positions()
        self.lock = asyncio.Lock()
        self._orders: dict[tuple[str, str], _Order] = {}  # by user and id, oldest first
        self._finished: OrderedDict[tuple[str, str], None] = OrderedDict()

    def skip_to(self, report: int, time_ns: int) -> None:
        """Starts afresh at a later report, since those up to this time are no longer kept."""
        self.next_report, self.positions = report, Positions(report)
        self.whole_from_ns = next_midnight(time_ns)  # no order outlives its day
        self._orders.clear()
        self._finished.clear()

    def orders(
        self, user: str | None, symbol: str | None, id: str | None, state: State | None, most: int
    ) -> list[OrderState]:
        """Returns the newest `most` of the orders that match, oldest first. None matches any."""
        found: list[OrderState] = []
        for order in reversed(self._orders.values()):
            first = order.first
            is_named = user in (None, first.user) and id in (None, first.id)
            if is_named and symbol in (None, first.symbol) and state in (None, order.state):
                found.append(order.shown())
                if len(found) == most:
                    break
        return found[::-1]

    def apply(self, event: Event) -> None:
        """Takes the next report."""
        self.next_report += 1
        self.positions.apply(event)
        if isinstance(event, Accepted):
            if event.user != COUNTERPARTY:  # whose ids repeat from symbol to symbol
                self._add(_Order(event, qty=event.qty, price=event.price))
        elif isinstance(event, Rejected):
            if event.user and not self._repeats_an_id(event):
                self._finish(self._add(_Order(event)), "rejected", event.reason)
        elif isinstance(event, Trade):
            self._fill(event.buy_user, event.buy, event)
            self._fill(event.sell_user, event.sell, event)
        elif isinstance(event, Routed):
            self._fill(event.user, event.id, event)
        elif isinstance(event, Replaced | Restated):
            if order := self._open(event.user, event.id):
                order.qty = event.qty + (order.filled if isinstance(event, Restated) else 0)
                order.price = event.price
        elif isinstance(event, Canceled) and (order := self._open(event.user, event.id)):
            self._finish(order, "canceled", event.reason)

    def _repeats_an_id(self, rejected: Rejected) -> bool:
        """Whether another order has this one's id, so that the rejection says nothing of it."""
        known = self._orders.get((rejected.user, rejected.id))
        if known is None:
            return False
        if known.state == "rejected":
            return rejected.reason == "duplicate_id"
        return known.state == "open" or day_of(known.first.time) == day_of(rejected.time)

    def _open(self, user: str, id: str) -> _Order | None:
        order = self._orders.get((user, id))
        return order if order and order.state == "open" else None

    def _add(self, order: _Order) -> _Order:
        key = order.first.user, order.first.id
        self._orders.pop(key, None)
        self._finished.pop(key, None)
        self._orders[key] = order
        return order

    def _fill(self, user: str, id: str, fill: Trade | Routed) -> None:
        if order := self._open(user, id):
            order.filled += fill.qty
            order.value += fill.qty * fill.price
            if order.filled >= order.qty:
                self._finish(order, "filled", None)

    def _finish(self, order: _Order, state: State, reason: str | None) -> None:
        order.state, order.reason = state, reason
        self._finished[order.first.user, order.first.id] = None
        if len(self._finished) > KEPT_FINISHED:
            del self._orders[self._finished.popitem(last=False)[0]]


class Ledgers:
    """The ledgers in use, so that a call reads only the reports since the last."""

    def __init__(self) -> None:
        self._by_reader: dict[str | None, Ledger] = {}

    def of(self, reader: str | None, stream: str) -> Ledger:
        """Returns a user's ledger of this stream, or with None the one that operators share."""
        ledger = self._by_reader.pop(reader, None)
        if ledger is None or ledger.stream != stream:
            ledger = Ledger(stream)
        self._by_reader[reader] = ledger
        if len(self._by_reader) > _KEPT_LEDGERS:
            del self._by_reader[next(iter(self._by_reader))]
        return ledger
