"""One user's orders, worked out from that user's reports. No I/O.

A report about an order whose `accepted` was never seen is passed over.
"""

from collections import deque
from itertools import islice
from typing import Final, Literal

from msgspec import Struct

from slackwater.events import Accepted, Canceled, Event, Rejected, Replaced, Restated, Routed, Trade
from slackwater.times import format_time

_MAX_OPEN: Final = 20_000  # when full, the oldest is forgotten
_SHOWN: Final = 100  # of the open orders, and again of the finished ones


class Row(Struct, gc=False):
    """`key` tells rows apart where ids do not: a rejected duplicate, or another day's order."""

    key: int
    time: str
    symbol: str
    id: str
    side: str = ""
    qty: int = 0  # fills included
    price: int | None = None
    filled: int = 0
    average: float = 0
    state: Literal["open", "filled", "canceled", "rejected"] = "open"
    reason: str = ""
    text: str = ""


class Blotter:
    """Give it the reports in order, with the number of the first."""

    def __init__(self, user: str, next_report: int = 1) -> None:
        self.open: dict[str, Row] = {}
        self._user = user
        self._next_report = next_report
        self._finished: deque[Row] = deque(maxlen=_SHOWN)

    def rows(self) -> list[Row]:
        """The newest open orders, then those that finished last."""
        return [*islice(reversed(self.open.values()), _SHOWN), *reversed(self._finished)]

    def apply(self, event: Event) -> None:
        """Takes the next report."""
        self._next_report += 1
        match event:
            case Accepted():
                row = self.open[event.id] = self._new_row(event)
                row.side, row.qty, row.price = event.side, event.qty, event.price
                if len(self.open) > _MAX_OPEN:
                    del self.open[next(iter(self.open))]
            case Rejected():
                row = self._new_row(event)
                row.state, row.reason, row.text = "rejected", event.reason, event.text
                self._finished.append(row)
            case Trade():
                for user, id in ((event.buy_user, event.buy), (event.sell_user, event.sell)):
                    if user == self._user:
                        self._fill(id, event.price, event.qty)
            case Routed():
                self._fill(event.id, event.price, event.qty)
            case Replaced() | Restated() if event.id in self.open:
                row = self.open[event.id]
                row.qty = event.qty + (row.filled if isinstance(event, Restated) else 0)
                row.price = event.price
            case Canceled() if event.id in self.open:
                self._finish(event.id, "canceled").reason = event.reason

    def _new_row(self, event: Accepted | Rejected) -> Row:
        return Row(self._next_report, format_time(event.time), event.symbol, event.id)

    def _fill(self, id: str, price: int, qty: int) -> None:
        if row := self.open.get(id):
            row.average = (row.average * row.filled + price * qty) / (row.filled + qty)
            row.filled += qty
            if row.filled >= row.qty:
                self._finish(id, "filled")

    def _finish(self, id: str, state: Literal["filled", "canceled"]) -> Row:
        row = self.open.pop(id)
        row.state = state
        self._finished.append(row)
        return row
