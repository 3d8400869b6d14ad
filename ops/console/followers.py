"""The console's subscriptions to market data: one for each symbol shown, and one for listings.

A subscription that falls behind the wall clock starts again from a snapshot, so that the screen
skips ahead instead of showing the past.
"""

import asyncio
import math
import time
from contextlib import suppress
from typing import Final

from slackwater import Disconnected
from slackwater.client.subscriber import AsyncSubscriber
from slackwater.errors import InputError
from slackwater.ops.console.view import SymbolView
from slackwater.runtime.process import Process
from slackwater.times import SECOND

_RETRY_S: Final = 0.5
_MAX_BEHIND_NS: Final = SECOND
_MAX_LISTED: Final = 5000  # those beyond can still be typed


class ItemCounter:
    """The number of feed items that all followers have applied, for the metrics."""

    items = 0


class SymbolFollower:
    """Subscribes to one symbol, and keeps its `view` up to date. A reset replaces the view."""

    def __init__(self, process: Process, symbol: str, counter: ItemCounter) -> None:
        self.view = SymbolView(symbol)
        self._folder = process.folder.path
        self._on_wall = process.config.clock == "wall"
        self._counter = counter
        self._stream = ""

    def frame(self, charted_ms: float) -> dict[str, object]:
        """Returns the view's frame for the present time."""
        return self.view.frame(self._wall_ns(), charted_ms) | {"stream": self._stream}

    async def run(self) -> None:
        """Follows the feed, through any reconnection, until it is cancelled."""
        while True:
            try:
                symbols = [self.view.symbol]
                async with AsyncSubscriber(self._folder, symbols, reconnect_s=math.inf) as feed:
                    await self._follow(feed)
            except (Disconnected, InputError):
                await asyncio.sleep(_RETRY_S)

    async def _follow(self, feed: AsyncSubscriber) -> None:
        """Applies feed items, and returns once they lag the wall clock by over a second."""
        snapshots = loaded_ns = 0
        while True:
            if snapshots != feed.snapshots:
                snapshots, loaded_ns = feed.snapshots, self._wall_ns()
                if feed.stream != self._stream:  # after a reset, even the time may go back
                    self._stream, self.view = feed.stream, SymbolView(self.view.symbol)
                self.view.load(feed.market, loaded_ns)
            if items := await feed.receive():
                self.view.take(items)
                self._counter.items += len(items)
                if self._wall_ns() - max(items[-1].time, loaded_ns) > _MAX_BEHIND_NS:
                    return

    def _wall_ns(self) -> int:
        return time.time_ns() if self._on_wall else 0


class ListingsFollower:
    """Subscribes to the listings of all symbols.

    `frame` has the listed symbols and whether market data is up. It is replaced at a change.
    """

    def __init__(self, process: Process) -> None:
        self.frame: dict[str, object] | None = None
        self._folder = process.folder
        self._symbols: list[str] = []

    async def run(self) -> None:
        """Follows the listings, through any reconnection, until it is cancelled."""
        while True:
            with suppress(Disconnected, InputError):
                async with AsyncSubscriber(self._folder.path, [], listings=True) as feed:
                    await self._follow(feed)
            self._publish(is_up=False)
            await asyncio.sleep(_RETRY_S)

    async def _follow(self, feed: AsyncSubscriber) -> None:
        while True:
            if feed.market.books.keys() != set(self._symbols):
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
