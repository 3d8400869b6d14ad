"""The symbols, in the order of their next timers."""
# Compiled with mypyc.

from typing import final

from mypy_extensions import i64

from slackwater.signals.symbol import SymbolSignals
from slackwater.times import NEVER


@final
class SymbolTimers:
    """A heap of every symbol, by `queued_ns` and then by name.

    Most quotes put a symbol's timer off. The symbol then keeps its place until it comes first, so
    its `queued_ns` may be earlier than its `due_ns`, but never later.
    """

    def __init__(self) -> None:
        self._heap: list[SymbolSignals] = []

    @property
    def first(self) -> SymbolSignals:
        """The symbol whose timer `next_ns` has just returned."""
        return self._heap[0]

    def add(self, symbol: SymbolSignals) -> None:
        """Adds a new symbol, which has no timer yet."""
        symbol.heap_place = len(self._heap)
        self._heap.append(symbol)

    def replace(self, old: SymbolSignals, new: SymbolSignals) -> None:
        """Puts a new symbol, which has no timer yet, in another's place."""
        new.queued_ns = old.queued_ns
        self._put(new, old.heap_place)

    def follow(self, symbol: SymbolSignals) -> None:
        """Moves a symbol up if its timer has come sooner."""
        due_ns = symbol.due_ns()
        if due_ns < symbol.queued_ns:
            symbol.queued_ns = due_ns
            place = symbol.heap_place
            while place and _is_before(symbol, self._heap[(place - 1) >> 1]):
                self._put(self._heap[(place - 1) >> 1], place)
                place = (place - 1) >> 1
            self._put(symbol, place)

    def next_ns(self) -> i64:
        """Returns the time of the first timer, or NEVER."""
        while len(self._heap):
            symbol = self._heap[0]
            due_ns = symbol.due_ns()
            if due_ns <= symbol.queued_ns:
                return symbol.queued_ns
            symbol.queued_ns = due_ns
            self._sink(symbol)
        return NEVER

    def _sink(self, symbol: SymbolSignals) -> None:
        heap = self._heap
        size: i64 = len(heap)
        place: i64 = 0
        while (child := 2 * place + 1) < size:
            if child + 1 < size and _is_before(heap[child + 1], heap[child]):
                child += 1
            if not _is_before(heap[child], symbol):
                break
            self._put(heap[child], place)
            place = child
        self._put(symbol, place)

    def _put(self, symbol: SymbolSignals, place: i64) -> None:
        self._heap[place] = symbol
        symbol.heap_place = place


def _is_before(symbol: SymbolSignals, other: SymbolSignals) -> bool:
    if symbol.queued_ns != other.queued_ns:
        return symbol.queued_ns < other.queued_ns
    return symbol.queued_ns != NEVER and symbol.symbol < other.symbol
