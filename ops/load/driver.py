"""Sends a synthetic market to a running cluster on schedule, for the load test, demo and bots.

The driver shares the machine with what it measures, so it sleeps between sends and never polls. At
most `WINDOW_MESSAGES` are unanswered. Any more wait in the driver, and that wait counts in their
latency.
"""

import asyncio
import math
import secrets
import selectors
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Final

from slackwater.client.connection import Connector
from slackwater.client.errors import Disconnected
from slackwater.client.session import ClientSession
from slackwater.client.target import Target
from slackwater.errors import InputError, SlackwaterError
from slackwater.events import Event
from slackwater.messages import CancelAll, Flush, Message
from slackwater.native import Logon
from slackwater.ops.load.realtime import keep_lifetimes
from slackwater.ops.load.schedules import AsTaped, Even, Flood, Plan, Schedule
from slackwater.ops.load.stats import LoadStats
from slackwater.research.synthetic import USERS, Mix, endless
from slackwater.times import NEVER, SECOND, TAPE_START_NS

WINDOW_MESSAGES: Final = 12_000
TIMEOUT_S: Final = 60  # for answers, and for a gateway to come back
_FRAME_MESSAGES: Final = 500
_SHORTEST_SLEEP_NS: Final = 200_000  # closer messages share a frame
_LAST_ANSWERS_S: Final = 2
_POLL_S: Final = 0.05  # for `stop`, which another thread sets

_GRACE_S: Final = 1  # how far behind its plan a run may end and still send every message
_FLOOD_MARKET_RATE: Final = 100_000


@dataclass(frozen=True)
class SyntheticMarket:
    """Which market to send: the arguments of `slackwater.research.synthetic.endless`."""

    mix: Mix
    symbols: int
    seed: int = 0
    resting: int = 1000
    rate: float | None = None


BOTS_MARKET: Final = SyntheticMarket("full", symbols=4, resting=200, rate=1500)


class Driver:
    """One operator session that sends on schedule, however late the answers are, and times them.

    `on_events` is given the events of the timed part, on the thread that calls `run`.
    """

    def __init__(
        self,
        folder: Path,
        market: SyntheticMarket,
        stop: threading.Event | None = None,
        on_events: Callable[[Sequence[Event]], None] | None = None,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        self.stats = LoadStats()
        self.on_wall = True
        self.started: Callable[[], object] = tuple  # called as the timed part begins
        self._market = market
        self._stop = stop or threading.Event()
        self._on_events = on_events
        self._session = ClientSession()
        self._run_id = secrets.token_hex(3)
        logon = Logon("synthetic", session=self._run_id, role="operator", heartbeat_s=5)
        self._connector = Connector(
            Target(folder), logon, self._session, timeout_s, 2**62, self._changed
        )
        self._schedule: Schedule | None = None
        self._in_flight: deque[tuple[int, Sequence[int]]] = deque()
        self._timer: asyncio.Handle | None = None
        self._started_ns = 0
        self._end_ns = NEVER

    def run(self, plan: Plan, seconds: float = math.inf) -> LoadStats:
        """Sends until the plan ends, `seconds` pass or `stop` is set, and waits for the answers.

        Before the timing starts, it cancels the synthetic users' open orders and builds a book.
        """
        # select() sleeps to the microsecond, where epoll and uvloop round to milliseconds.
        loop = asyncio.SelectorEventLoop(selectors.SelectSelector())
        with _low_timer_slack(), asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(self._run(plan, seconds))
        return self.stats

    async def _run(self, plan: Plan, seconds: float) -> None:
        session, connector = self._session, self._connector
        connector.start()
        try:
            schedule = await self._prepare(plan)
            if schedule is None:
                return
            self.started()
            self._end_ns = round(min(seconds * SECOND, NEVER))
            self._schedule, self._started_ns = schedule, time.monotonic_ns()
            self._send_due()
            await self._until(lambda: schedule.next_ns == NEVER or self._now_ns() >= self._end_ns)
            self._end_ns = 0
            await self._until(lambda: not session.unacked, TIMEOUT_S, _LAST_ANSWERS_S)
        finally:
            self._end_ns = 0
            await connector.stop()

    async def _prepare(self, plan: Plan) -> Schedule | None:
        session, market = self._session, self._market
        try:
            await self._until(lambda: session.welcome)
        except Disconnected as error:
            raise InputError(str(error)) from None
        if session.welcome is None:
            return None
        self.on_wall = session.welcome.clock == "wall"
        messages = endless(
            market.symbols,
            market.seed,
            market.mix,
            market.resting,
            rate=market.rate,
            start_ns=session.welcome.time or TAPE_START_NS,
            id_prefix=self._run_id + "-",
        )
        frame: list[Message] = [CancelAll(user, session.welcome.time) for user in USERS]
        building = islice(messages, market.resting)
        while frame:
            self._submit(frame)
            frame = list(islice(building, WINDOW_MESSAGES))
            if not await self._until(lambda: not session.unacked, TIMEOUT_S):
                if self._stop.is_set():
                    return None
                raise SlackwaterError(f"the cluster has answered nothing for {TIMEOUT_S} s")
        return plan(messages)

    async def _until(
        self, condition: Callable[[], object], timeout_s: float = math.inf, after_stop_s: float = 0
    ) -> bool:
        """Waits for a condition, and returns False on a timeout.

        Once `stop` is set, it waits at most `after_stop_s` more.
        """
        deadline = time.monotonic() + timeout_s
        while not condition():
            if self._connector.failure:
                raise self._connector.failure
            if self._stop.is_set():
                deadline = min(deadline, time.monotonic() + after_stop_s)
            if time.monotonic() >= deadline:
                return False
            await asyncio.sleep(_POLL_S)
        return True

    def _now_ns(self) -> int:
        return time.monotonic_ns() - self._started_ns

    def _send_due(self) -> None:
        """Sends one frame of due messages, so that answers are read and timed between frames."""
        schedule, now_ns = self._schedule, self._now_ns()
        self._timer = None
        assert schedule
        if now_ns >= self._end_ns or self._session.unacked + _FRAME_MESSAGES > WINDOW_MESSAGES:
            return
        wake_ns = schedule.next_ns
        if wake_ns <= now_ns:
            messages, planned_ns = schedule.take(now_ns, _FRAME_MESSAGES)
            self._submit(messages)
            self._in_flight.append((self._session.sent, planned_ns))
            self.stats.sent += len(planned_ns)
            wake_ns = schedule.next_ns
            if wake_ns > now_ns:
                wake_ns = max(wake_ns, now_ns + _SHORTEST_SLEEP_NS)
        if wake_ns < self._end_ns:
            when_s = (self._started_ns + wake_ns) / SECOND
            self._timer = asyncio.get_running_loop().call_at(when_s, self._send_due)

    def _submit(self, messages: list[Message]) -> None:
        if not self.on_wall:
            messages.append(Flush())  # no clock will let the last of them out of the speed bump
        elif self._market.mix == "full":
            keep_lifetimes(messages)
        self._session.submit(messages)
        self._connector.flush()

    def _changed(self) -> None:
        session, stats, in_flight = self._session, self.stats, self._in_flight
        if self._schedule:
            now_ns = self._now_ns()
            while in_flight and in_flight[0][0] <= session.acked:
                stats.record(in_flight.popleft()[1], now_ns)
            stats.kinds.update(map(type, session.events))
            stats.refused += len(session.message_rejects)
            if self._on_events and session.events:
                self._on_events(session.events)
            if self._timer is None:
                self._timer = asyncio.get_running_loop().call_soon(self._send_due)
        session.events.clear()
        session.message_rejects.clear()


@contextmanager
def _low_timer_slack() -> Iterator[None]:
    """Asks Linux to end this thread's sleeps within 1 µs, not 50. Elsewhere it does nothing."""
    slack_ns = Path(f"/proc/{threading.get_native_id()}/timerslack_ns")
    with suppress(OSError):
        slack_ns.write_text("1000")
    try:
        yield
    finally:
        with suppress(OSError):
            slack_ns.write_text("0")  # the default


def load_test(
    folder: Path,
    market: SyntheticMarket,
    rate: float | None,
    seconds: float,
    stop: threading.Event | None = None,
    started: Callable[[], object] = tuple,
) -> dict[str, Any]:
    """Returns the figures of `slackwater load --json`. With no `rate`, it sends flat out."""
    driver = Driver(folder, replace(market, rate=rate or _FLOOD_MARKET_RATE), stop)
    driver.started = started
    if rate is None:
        stats = driver.run(Flood, seconds)
        planned = stats.sent
    else:
        planned = max(1, round(rate * seconds))
        stats = driver.run(partial(Even, rate=rate, count=planned), seconds + _GRACE_S)
        # The last message's share of the time has not passed when it is answered.
        stats.elapsed_ns = max(stats.elapsed_ns, round(stats.sent / rate * SECOND))
    return {"planned": planned, **stats.figures(), "clock": "wall" if driver.on_wall else "tape"}


def run_bots(folder: Path, stop: threading.Event) -> None:
    """Trades on the cluster of this data folder, through any restart, until `stop` is set."""
    Driver(folder, BOTS_MARKET, stop, timeout_s=math.inf).run(AsTaped)
