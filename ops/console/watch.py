"""Subscriptions to market data: one for a symbol that is being looked at, one for the symbols.

A subscription that falls behind the wall clock starts again from a snapshot: the screen would
rather skip than show the past.
"""

import asyncio
import math
import time
from contextlib import suppress
from typing import Final

from slackwater import Disconnected
from slackwater.client.subscriber import AsyncSubscriber
from slackwater.errors import InputError
from slackwater.ops.console.view import View
from slackwater.runtime.process import Process
from slackwater.times import SECOND

_RETRY_S: Final = 0.5
_MAX_BEHIND_NS: Final = SECOND
_MAX_LISTED: Final = 5000  # those beyond can still be typed


class Tally:
    """What all watches add up to, for the metrics."""

    items = 0


class Watch:
    """Keeps `view` up to date."""

    def __init__(self, process: Process, symbol: str, tally: Tally) -> None:
        self.view = View(symbol)
        self._folder = process.folder.path
        self._on_wall = process.config.clock == "wall"
        self._tally = tally

    def frame(self, charted_ms: float) -> dict[str, object]:
        """As `View.frame`."""
        return self.view.frame(self._wall_ns(), charted_ms)

    async def run(self) -> None:
        """Until it is cancelled."""
        while True:
            try:
                symbols = [self.view.symbol]
                async with AsyncSubscriber(self._folder, symbols, reconnect_s=math.inf) as feed:
                    await self._follow(feed)
            except (Disconnected, InputError):
                await asyncio.sleep(_RETRY_S)

    async def _follow(self, feed: AsyncSubscriber) -> None:
        """Returns when it has fallen behind."""
        snapshots = loaded_ns = 0
        while True:
            if snapshots != feed.snapshots:
                snapshots, loaded_ns = feed.snapshots, self._wall_ns()
                self.view.load(feed.market, loaded_ns)
            if items := await feed.receive():
                self.view.take(items)
                self._tally.items += len(items)
                if self._wall_ns() - max(items[-1].time, loaded_ns) > _MAX_BEHIND_NS:
                    return

    def _wall_ns(self) -> int:
        return time.time_ns() if self._on_wall else 0


class Listings:
    """`frame` has the listed symbols and whether market data is up. It is replaced at a change."""

    def __init__(self, process: Process) -> None:
        self.frame: dict[str, object] | None = None
        self._folder = process.folder
        self._symbols: list[str] = []

    async def run(self) -> None:
        """Until it is cancelled."""
        while True:
            with suppress(Disconnected, InputError):
                async with AsyncSubscriber(self._folder.path, [], listings=True) as feed:
                    await self._follow(feed)
            self._publish(is_up=False)
            await asyncio.sleep(_RETRY_S)

    async def _follow(self, feed: AsyncSubscriber) -> None:
        while True:
            if len(feed.market.books) != len(self._symbols):
                self._symbols = sorted(feed.market.books)
            is_announced = "marketdata" in self._folder.announced()
            self._publish(is_announced and self._folder.is_running("marketdata"))
            with suppress(TimeoutError):
                await feed.wait_until(lambda _: False, _RETRY_S)

    def _publish(self, is_up: bool) -> None:
        frame: dict[str, object] = {
            "type": "symbols",
            "symbols": self._symbols[:_MAX_LISTED],
            "is_up": is_up,
        }
        if frame != self.frame:
            self.frame = frame
