"""One operator session that sends a synthetic market on schedule, whatever the answers do.

It shares the machine with what it measures, so it sleeps between sends and never polls. At most
`WINDOW_MESSAGES` are unanswered; any more wait here, and that wait counts in their latency.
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
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Final

from slackwater.client.connection import Connector
from slackwater.client.errors import Disconnected
from slackwater.client.session import ClientSession
from slackwater.client.target import Target
from slackwater.errors import InputError, SlackwaterError
from slackwater.events import Event
from slackwater.messages import CancelAll, Flush, Message
from slackwater.native import Logon
from slackwater.ops.load.pace import keep_lifetimes
from slackwater.ops.load.schedules import Plan, Schedule
from slackwater.ops.load.tally import Tally
from slackwater.research.synthetic import USERS, Mix, endless
from slackwater.times import NEVER, SECOND, TAPE_START_NS

WINDOW_MESSAGES: Final = 12_000
PATIENCE_S: Final = 60  # for answers, and for a gateway to come back
_FRAME_MESSAGES: Final = 500
_SHORTEST_SLEEP_NS: Final = 200_000  # closer messages share a frame
_LAST_ANSWERS_S: Final = 2
_POLL_S: Final = 0.05  # for `stop`, which another thread sets


@dataclass(frozen=True)
class Market:
    """The arguments of `slackwater.research.synthetic.endless`."""

    mix: Mix
    symbols: int
    seed: int = 0
    resting: int = 1000
    rate: float | None = None


class Driver:
    """`watch` is given the events of the timed part, on the thread that calls `run`."""

    def __init__(
        self,
        folder: Path,
        market: Market,
        stop: threading.Event | None = None,
        watch: Callable[[Sequence[Event]], None] | None = None,
        patience_s: float = PATIENCE_S,
    ) -> None:
        self.tally = Tally()
        self.on_wall = True
        self.started: Callable[[], object] = tuple  # called as the timed part begins
        self._market = market
        self._stop = stop or threading.Event()
        self._watch = watch
        self._session = ClientSession()
        self._run_id = secrets.token_hex(3)
        logon = Logon("synthetic", session=self._run_id, role="operator", heartbeat_s=5)
        self._connector = Connector(
            Target(folder), logon, self._session, patience_s, 2**62, self._changed
        )
        self._schedule: Schedule | None = None
        self._in_flight: deque[tuple[int, Sequence[int]]] = deque()
        self._timer: asyncio.Handle | None = None
        self._started_ns = 0
        self._end_ns = NEVER

    def run(self, plan: Plan, seconds: float = math.inf) -> Tally:
        """Clears the synthetic users' orders and builds a book, untimed. Then sends until the plan
        ends, `seconds` pass or `stop` is set, and waits for the answers."""
        # select() sleeps to the microsecond, where epoll and uvloop round to milliseconds.
        loop = asyncio.SelectorEventLoop(selectors.SelectSelector())
        with _punctual(), asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(self._run(plan, seconds))
        return self.tally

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
            await self._until(lambda: not session.unacked, PATIENCE_S, _LAST_ANSWERS_S)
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
            if not await self._until(lambda: not session.unacked, PATIENCE_S):
                if self._stop.is_set():
                    return None
                raise SlackwaterError(f"the cluster has answered nothing for {PATIENCE_S} s")
        return plan(messages)

    async def _until(
        self, condition: Callable[[], object], patience_s: float = math.inf, after_stop_s: float = 0
    ) -> bool:
        """False if it runs out of patience, of which it has less once it is told to stop."""
        deadline = time.monotonic() + patience_s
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
        """One frame a call, so that answers are read, and timed, between frames."""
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
            self.tally.sent += len(planned_ns)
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
        session, tally, in_flight = self._session, self.tally, self._in_flight
        if self._schedule:
            now_ns = self._now_ns()
            while in_flight and in_flight[0][0] <= session.acked:
                tally.record(in_flight.popleft()[1], now_ns)
            tally.kinds.update(map(type, session.events))
            tally.refused += len(session.message_rejects)
            if self._watch and session.events:
                self._watch(session.events)
            if self._timer is None:
                self._timer = asyncio.get_running_loop().call_soon(self._send_due)
        session.events.clear()
        session.message_rejects.clear()


@contextmanager
def _punctual() -> Iterator[None]:
    """Linux lets a thread's sleep run 50 µs over, unless it is told not to."""
    slack_ns = Path(f"/proc/{threading.get_native_id()}/timerslack_ns")
    with suppress(OSError):
        slack_ns.write_text("1000")
    try:
        yield
    finally:
        with suppress(OSError):
            slack_ns.write_text("0")  # the default
