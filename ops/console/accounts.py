"""The Positions and Members panels, and the marks at which they value what is held."""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal
from itertools import groupby
from typing import Final

from slackwater import AsyncClient, Disconnected
from slackwater.client.subscriber import AsyncSubscriber
from slackwater.errors import InputError
from slackwater.feedframes import MAX_SYMBOLS
from slackwater.ops.console.reports import ReportSource, progress
from slackwater.ops.positions import Positions, Valuation, mark_of
from slackwater.runtime.folder import Folder

REFRESH_S: Final = 0.5
_SNAPSHOT_TIMEOUT_S: Final = 10
_SHOWN_ROWS: Final = 200


class Marks:
    """Marks from snapshots of the feed, which cost less than following every symbol that is held.

    All pages share one, so there are at most two snapshots a second.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._prices: dict[str, int] = {}
        self._wanted: set[str] = set()
        self._refreshing: asyncio.Task[None] | None = None

    def of(self, symbols: Collection[str]) -> dict[str, int]:
        """Returns the marks that are known now, and asks for fresh ones."""
        self._wanted.update(symbols)
        if self._wanted and (self._refreshing is None or self._refreshing.done()):
            self._refreshing = asyncio.create_task(self._refresh())
        return {symbol: self._prices[symbol] for symbol in symbols if symbol in self._prices}

    async def _refresh(self) -> None:
        wanted, self._wanted = self._wanted, set()
        with suppress(Disconnected, InputError, TimeoutError):
            chosen = wanted if len(wanted) <= MAX_SYMBOLS else None
            async with (
                asyncio.timeout(_SNAPSHOT_TIMEOUT_S),
                AsyncSubscriber(self._folder.path, chosen, reconnect_s=0) as feed,
            ):
                self._prices |= {symbol: mark_of(feed.market.book(symbol)) for symbol in wanted}
        await asyncio.sleep(REFRESH_S)


def positions_frame(positions: Positions, marks: Marks, behind: str) -> dict[str, object]:
    """Returns one user's Positions panel. Symbols in which it holds shares come first.

    While `behind` says that old reports are still being read, it shows that and no position.
    """
    valued = [] if behind else positions.value(marks.of(positions.symbols()))
    return {
        "type": "positions",
        "positions": sorted(valued, key=lambda one: not one.shares)[:_SHOWN_ROWS],
        "left_out": len(valued[_SHOWN_ROWS:]),
        "is_complete": positions.is_complete,
        "trouble": behind,
        **_totals(valued),
    }


def _totals(valued: list[Valuation]) -> dict[str, Decimal | int]:
    return {
        "traded": sum(one.bought + one.sold for one in valued),
        "fees": sum(one.fees for one in valued),
        "pnl": sum(one.pnl for one in valued),
    }


class MembersTable:
    """Every member's open orders, position and P&L, from an operator's reports."""

    def __init__(self, source: ReportSource, marks: Marks) -> None:
        self._source = source
        self._marks = marks
        self._trouble = "Reading the reports."
        self._is_complete = True
        self._open_orders: dict[str, int] = {}
        self._valued: dict[str, list[Valuation]] = {}
        self._frames: dict[str, dict[str, object]] = {}

    def frame(self, symbol: str) -> dict[str, object]:
        """Returns the table, best P&L first, with each member's shares in one symbol."""
        if symbol not in self._frames:
            users = [] if self._trouble else sorted({*self._open_orders, *self._valued})
            users.sort(key=lambda user: -sum(one.pnl for one in self._valued.get(user, ())))
            self._frames[symbol] = {
                "type": "members",
                "symbol": symbol,
                "members": [self._row(user, symbol) for user in users[:_SHOWN_ROWS]],
                "left_out": len(users[_SHOWN_ROWS:]),
                "is_complete": self._is_complete,
                "trouble": self._trouble,
            }
        return self._frames[symbol]

    def _row(self, user: str, symbol: str) -> dict[str, object]:
        valued = self._valued.get(user, [])
        shares = sum(one.shares for one in valued if one.symbol == symbol)
        open_orders = self._open_orders.get(user, 0)
        return {"user": user, "open": open_orders, "shares": shares, **_totals(valued)}

    async def run(self) -> None:
        """Follows every report of the exchange, until it is cancelled."""
        await self._source.follow("", self._read, self._set_trouble)

    async def _read(self, client: AsyncClient, present: int) -> None:
        positions, due_s = Positions(client.next_report), 0.0
        self._is_complete = positions.is_complete
        while True:
            for event in await client.receive_all(REFRESH_S):
                positions.apply(event)
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + REFRESH_S
                valued = positions.value(self._marks.of(positions.symbols()))
                by_user = groupby(valued, lambda one: one.user)
                self._valued = {user: list(own) for user, own in by_user}
                self._open_orders = positions.open_orders()
                self._set_trouble(progress(client, present))

    def _set_trouble(self, trouble: str) -> None:
        self._trouble, self._frames = trouble, {}
