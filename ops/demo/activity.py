"""The trades and signals that the demo has seen."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Final, get_args

from slackwater.events import Event, Signal, Trade
from slackwater.messages import SignalKind

SIGNAL_KINDS: Final[tuple[str, ...]] = get_args(SignalKind)
_RECENT: Final = 40


@dataclass
class SymbolActivity:
    """One symbol's prices and counts since the demo began."""

    first_price: int = 0
    last_price: int = 0
    trades: int = 0
    shares: int = 0
    flags: Counter[str] = field(default_factory=Counter)  # times that each kind came on
    on: frozenset[tuple[str, str]] = frozenset()


class MarketActivity:
    """Totals by symbol, and the latest trades and signals.

    One thread writes it while another reads it, so copy a collection before iterating over it.
    """

    def __init__(self) -> None:
        self.rows: dict[str, SymbolActivity] = {}
        self.trades: deque[Trade] = deque(maxlen=_RECENT)
        self.signals: deque[Signal] = deque(maxlen=_RECENT)

    def add(self, events: Sequence[Event]) -> None:
        """Counts the trades and signals among these events."""
        for event in events:
            if type(event) is Trade:
                row = self._row(event.symbol)
                row.first_price, row.last_price = row.first_price or event.price, event.price
                row.trades += 1
                row.shares += event.qty
                self.trades.append(event)
            elif type(event) is Signal:
                row, flag = self._row(event.symbol), (event.kind, event.side)
                if event.on and flag not in row.on:
                    row.flags[event.kind] += 1
                    self.signals.append(event)
                row.on = row.on | {flag} if event.on else row.on - {flag}

    def _row(self, symbol: str) -> SymbolActivity:
        if symbol not in self.rows:
            self.rows[symbol] = SymbolActivity()
        return self.rows[symbol]

    def figures(self) -> dict[str, Any]:
        """Returns the shares traded and the flags raised, over all symbols."""
        rows = list(self.rows.values())
        flags = {kind: sum(r.flags[kind] for r in rows) for kind in SIGNAL_KINDS}
        return {"shares": sum(row.shares for row in rows), "flags": sum(flags.values()), **flags}
