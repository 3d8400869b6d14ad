"""What the chart draws, conflated so that its size follows time and not the message rate.

Times are milliseconds since the epoch, and never go back. Each series keeps its latest points.
Conflation may join two periods of a flag, but never drops one, however short.
"""

from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import Any, Final

SLOT_MS: Final = 50
JOIN_MS: Final = 20  # periods closer than this become one
_MAX_PRICES_A_SLOT: Final = 4  # further trades add their shares to the nearest of these
_MAX_POINTS: Final = 300_000 // SLOT_MS

_Point = list[Any]


class History:
    """Points are `[time, bid, ask]`, `[time, price, qty]` and `[start, end or None]`."""

    def __init__(self, flags: int) -> None:
        self._quotes: deque[_Point] = deque(maxlen=_MAX_POINTS)
        self._trades: deque[_Point] = deque(maxlen=_MAX_POINTS * _MAX_PRICES_A_SLOT)
        self._periods = [deque[_Point](maxlen=300_000 // JOIN_MS) for _ in range(flags)]

    def quote(self, time_ms: float, bid: int, ask: int) -> None:
        """The NBBO. A slot keeps its first change's time and its last change's prices."""
        quotes = self._quotes
        if quotes and quotes[-1][0] // SLOT_MS == time_ms // SLOT_MS:
            quotes[-1][1:] = bid, ask
        elif not quotes or quotes[-1][1:] != [bid, ask]:
            quotes.append([time_ms, bid, ask])

    def trade(self, time_ms: float, price: int, qty: int) -> None:
        """A slot's trades at one price become one."""
        slot_ms = time_ms // SLOT_MS * SLOT_MS
        slot = _tail(self._trades, lambda point: point[0] >= slot_ms)
        nearest = min(slot, key=lambda point: abs(point[1] - price), default=None)
        if nearest and (nearest[1] == price or len(slot) == _MAX_PRICES_A_SLOT):
            nearest[2] += qty
        else:
            self._trades.append([time_ms, price, qty])

    def flag(self, time_ms: float, index: int, on: bool) -> None:
        """A flag's state, which need not have changed."""
        periods = self._periods[index]
        last = periods[-1] if periods else None
        if last and last[1] is None:
            last[1] = None if on else time_ms
        elif on and last and time_ms - last[1] < JOIN_MS:
            last[1] = None
        elif on:
            periods.append([time_ms, None])

    def since(self, time_ms: float) -> dict[str, object]:
        """The end of each series: at least what has changed at or after this time."""
        slot_ms = time_ms // SLOT_MS * SLOT_MS
        return {
            "quotes": _tail(self._quotes, lambda point: point[0] >= slot_ms),
            "trades": _tail(self._trades, lambda point: point[0] >= slot_ms),
            "periods": [
                _tail(periods, lambda period: period[1] is None or period[1] >= time_ms)
                for periods in self._periods
            ],
        }


def _tail(points: deque[_Point], is_wanted: Callable[[_Point], bool]) -> list[_Point]:
    return list(takewhile(is_wanted, reversed(points)))[::-1]
