"""Which orders each trading session takes, and when they end, 11.190(c)."""
# Compiled with mypyc.

from heapq import heapify, heappop, heappush
from typing import Final

from mypy_extensions import i64

from slackwater.shards.order import Order
from slackwater.shards.terms import MARKET, Terms
from slackwater.times import NEVER

CLOSED: Final = 0
PRE_MARKET: Final = 1
REGULAR: Final = 2
POST_MARKET: Final = 3
PHASE_NAMES: Final = ("closed", "pre_market", "regular", "post_market")

_SMALLEST_PURGE: Final = 64


def is_allowed(terms: Terms, phase: i64) -> bool:
    """Whether such an order may be entered in this phase, 11.190(a)(3)(E) and 11.190(c)."""
    if phase == PRE_MARKET:
        return not terms.regular_only or (terms.tif == "day" and terms.kind != MARKET)
    return phase == REGULAR or outlasts_the_close(terms, phase)


def waits_for_the_open(terms: Terms) -> bool:
    """Whether an order entered in the pre-market joins the Cross Book, 11.231(a)."""
    return terms.tif == "day" or terms.tif == "gtx"


def outlasts_the_close(terms: Terms, phase: i64) -> bool:
    """Whether such an order lives in this phase, which follows the regular session."""
    return phase == POST_MARKET and not terms.regular_only and terms.tif != "day"


class Expiries:
    """The good-till-time orders of every symbol, soonest first.

    One that ends early stays until its time comes, or until the heap has doubled and is purged.
    """

    def __init__(self) -> None:
        self.next_ns: i64 = NEVER
        self._heap: list[tuple[int, str, int, Order]] = []
        self._added: i64 = 0
        self._purge_at = _SMALLEST_PURGE

    def add(self, symbol: str, order: Order) -> None:
        if len(self._heap) >= self._purge_at:
            self._heap = [entry for entry in self._heap if entry[3].open]
            heapify(self._heap)
            self._purge_at = 2 * len(self._heap) + _SMALLEST_PURGE
        self._added += 1
        heappush(self._heap, (order.expires_ns, symbol, self._added, order))
        self.next_ns = self._heap[0][0]

    def take(self, time_ns: i64) -> dict[str, list[Order]]:
        """The open orders that expire by this time, in each symbol."""
        due: dict[str, list[Order]] = {}
        while self.next_ns <= time_ns:
            _, symbol, _, order = heappop(self._heap)
            self.next_ns = self._heap[0][0] if self._heap else NEVER
            if order.open:
                due.setdefault(symbol, []).append(order)
        return due
