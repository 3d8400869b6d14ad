"""`run_live`: a strategy on a running cluster, behind the same floor as in a backtest."""

import asyncio
import math
import os
import secrets
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Final, Unpack

from slackwater.client.asynchronous import AsyncClient, Options
from slackwater.client.subscriber import AsyncSubscriber
from slackwater.client.target import Target, Where
from slackwater.errors import InputError
from slackwater.records.writer import encode
from slackwater.research.backtest.fees import Fees, Rate, fees_of
from slackwater.research.backtest.floor import Floor
from slackwater.research.backtest.strategy import Strategy, attach, detach, instance_of
from slackwater.times import NEVER, SECOND, duration_ns

_LONGEST_WAIT_S: Final = 0.1  # between looks at whether the caller was interrupted


def run_live(
    strategy: Strategy | type[Strategy],
    where: Where,
    user: str,
    *,
    symbols: str | Iterable[str] | None = None,
    feed: Where | None = None,
    seconds: float | None = None,
    fees: Fees | Rate | None = None,
    **options: Unpack[Options],
) -> None:
    """Runs a strategy on a cluster, until it calls `stop`, its time is up, or Ctrl-C.

    The user's orders are canceled when the run ends, and if the connection breaks. The strategy
    starts with no position, and knows only the orders that it sends in this run. On a tape clock,
    its timers fire only as messages move the clock.

    Args:
        strategy: The strategy, as `backtest` takes it.
        where: The gateway's "HOST:PORT", or the data folder of a cluster on this machine.
        user: The name to log on with.
        symbols: The symbols to hear. None means all.
        feed: The market data feed's "HOST:PORT". A data folder needs none.
        seconds: How long to run. None means no limit.
        fees: The fees that `on_fill` and `pnl` show, as for `backtest`.
        options: Any options of `Client`, such as `token` and `tls`.

    Raises:
        InputError: An argument is not valid, or `where` is an address and `feed` is missing.
        Disconnected: The cluster cannot be reached, or refused the logon.
    """
    name = Target(where).name
    if feed is None and not os.path.isdir(name) and ":" in name:
        raise InputError('give the market data address too, as feed="HOST:PORT"')
    instance = instance_of(strategy)
    options.setdefault("cancel_on_disconnect", True)
    session = _Session(
        AsyncClient(where, user, **options),
        AsyncSubscriber(
            feed or where,
            [symbols] if isinstance(symbols, str) else symbols,
            user=user,
            token=options.get("token", ""),
            tls=options.get("tls", False),
        ),
        Floor(fees_of(fees), 0, True),
        user,
    )
    session.trader.pays_exchange_fees = fees is None
    limit_s = math.inf if seconds is None else duration_ns(seconds) / SECOND
    attach(instance, session.trader)
    # A thread has an event loop of its own even in a notebook, where one is already running.
    with ThreadPoolExecutor(1, "slackwater-strategy") as thread:
        done = thread.submit(asyncio.run, session.run(limit_s))
        done.add_done_callback(lambda _: detach(instance))
        try:
            done.result()
        finally:
            session.is_interrupted = True


class _Session:
    """Carries reports and feed items to one trader, and its requests back."""

    def __init__(self, client: AsyncClient, feed: AsyncSubscriber, floor: Floor, user: str) -> None:
        self.trader = floor.add_trader(user)
        self.trader.id_prefix = f"{secrets.token_hex(4)}-"  # ids last a day, and runs may not
        self.is_interrupted = False
        self._client = client
        self._feed = feed
        self._floor = floor

    async def run(self, limit_s: float) -> None:
        client, feed, floor = self._client, self._feed, self._floor
        async with client, feed:
            floor.load(list(feed.market.books.values()))
            self._start_at(self._now_ns())
            await self._trade(time.monotonic() + limit_s)
            if not self.trader.is_stopped:
                self.trader.stop()
            await self._send()
            floor.deliver(encode(await client.drain()), b"", [])
            floor.end(self._now_ns())

    def _start_at(self, time_ns: int) -> None:
        """Starts the strategy once the time is known. A tape clock has none before a message."""
        if time_ns and not self._floor.time_ns:
            self._floor.start(time_ns)
            self._floor.announce()

    async def _trade(self, deadline: float) -> None:
        client, feed, floor = self._client, self._feed, self._floor
        snapshots = feed.snapshots
        reports: asyncio.Task[Any] = asyncio.create_task(client.receive_all(math.inf))
        items: asyncio.Task[Any] = asyncio.create_task(feed.receive())
        try:
            while not (
                self.trader.is_stopped or self.is_interrupted or time.monotonic() > deadline
            ):
                await self._send()
                wait_s = min(_LONGEST_WAIT_S, deadline - time.monotonic(), self._until_timer_s())
                await asyncio.wait(
                    (reports, items), timeout=max(0, wait_s), return_when=asyncio.FIRST_COMPLETED
                )
                heard = reports.result() if reports.done() else []
                published = items.result() if items.done() else []
                self._start_at(published[0].time if published else 0)
                self.trader.heard_ns = self._now_ns()
                self.trader.awaits_reports = client.unacked > 0
                floor.deliver(encode(heard), encode(published), [])
                if items.done() and feed.snapshots != snapshots:
                    snapshots = feed.snapshots
                    floor.load(list(feed.market.books.values()))
                    floor.announce()
                if reports.done():
                    reports = asyncio.create_task(client.receive_all(math.inf))
                if items.done():
                    items = asyncio.create_task(feed.receive())
                now_ns = self._now_ns()
                while floor.next_timer_ns() <= now_ns:
                    floor.fire_timer()
        finally:
            reports.cancel()
            items.cancel()
            await asyncio.gather(reports, items, return_exceptions=True)
        if not reports.cancelled():
            floor.deliver(encode(reports.result()), b"", [])

    async def _send(self) -> None:
        outbox, requests = self._floor.outbox, []
        while outbox.next_ns != NEVER:
            requests.append(outbox.take())
        if requests:
            await self._client.send(*requests)

    def _now_ns(self) -> int:
        """Returns the exchange's time, as well as this side can tell."""
        known_ns = max(self._floor.time_ns, self.trader.heard_ns, self._client.logon_time)
        return max(known_ns, time.time_ns()) if self._client.clock == "wall" else known_ns

    def _until_timer_s(self) -> float:
        if self._client.clock != "wall":
            return math.inf
        return (self._floor.next_timer_ns() - self._now_ns()) / SECOND
