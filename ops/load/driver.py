"""Sends a synthetic market to a running cluster on schedule, for the load test, demo and bots.

The driver shares the machine with what it measures, so it sleeps between sends and never polls. At
most `WINDOW_MESSAGES` are unanswered. Any more wait in the driver, and that wait counts in their
latency.
"""

import asyncio
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Final

from slackwater.client.connection import Connector
from slackwater.client.errors import Disconnected, SessionLost
from slackwater.client.session import ClientSession
from slackwater.client.target import Login, Target, Where
from slackwater.errors import InputError, SlackwaterError
from slackwater.events import Event
from slackwater.messages import CancelAll, Flush
from slackwater.native import Logon, Role
from slackwater.ops.load.members import MEMBERS, Dealer
from slackwater.ops.load.pace import read_pace, running_bots
from slackwater.ops.load.schedules import Bots, Even, Flood, Plan, Schedule, Supply
from slackwater.ops.load.stats import LoadStats
from slackwater.records.decoder import decode_events
from slackwater.records.writer import encode
from slackwater.research.synthetic import USERS, Mix, new_market
from slackwater.runtime.alarm import Alarm, punctual_loop
from slackwater.runtime.folder import Folder
from slackwater.times import NEVER, SECOND, TAPE_START_NS

WINDOW_MESSAGES: Final = 12_000
TIMEOUT_S: Final = 60  # for answers, and for a gateway to come back
_FRAME_MESSAGES: Final = 500  # for each member, in one send
_MAX_SEND_MESSAGES: Final = 4000
_FLUSH: Final = encode([Flush()])
_SHORTEST_SLEEP_NS: Final = 200_000  # closer messages share a frame
_LAST_ANSWERS_S: Final = 2
_POLL_S: Final = 0.05  # for `stop`, which another thread sets

_GRACE_S: Final = 1  # how far behind its plan a run may end and still send every message
_FLOOD_MARKET_RATE: Final = 100_000


@dataclass(frozen=True)
class SyntheticMarket:
    """Which market to send: the arguments of `slackwater.research.synthetic.endless`.

    Without `sets_status`, the market's `status` messages are left out. Halts, bands and the short
    sale test then belong to the operator alone, and no message that is on its way can undo one.
    """

    mix: Mix
    symbols: int
    seed: int = 0
    resting: int = 1000
    rate: float | None = None
    sets_status: bool = True


BOTS_MARKET: Final = SyntheticMarket("full", symbols=4, resting=200, rate=1500, sets_status=False)

_Awaited = list[tuple[ClientSession, int]]
"""The last message of one send on each session that had a part in it."""


class Driver:
    """Sends on schedule, however late the answers are, and times them.

    It sends as one operator, or as `sessions` members and a feed, each on its own connection.
    `on_events` is given the events of the timed part, on the thread that calls `run`.
    """

    def __init__(
        self,
        where: Where,
        market: SyntheticMarket,
        stop: threading.Event | None = None,
        on_events: Callable[[Sequence[Event]], None] | None = None,
        timeout_s: float = TIMEOUT_S,
        sessions: int | None = None,
        login: Login | None = None,
    ) -> None:
        if sessions is not None and not 1 <= sessions <= len(MEMBERS):
            raise InputError(f"the number of sessions is from 1 to {len(MEMBERS)}")
        self.stats = LoadStats()
        self.on_wall = True
        self.started: Callable[[], object] = tuple  # called as the timed part begins
        self._market = market
        self._stop = stop or threading.Event()
        self._on_events = on_events
        self._where, self._login = where, login or Login()
        self._target = Target(where, self._login.tls)
        self._timeout_s = timeout_s
        self._members = MEMBERS[: sessions or 0]
        self._dealer = Dealer(sessions, market.symbols) if sessions else None
        self._send_messages = min(_FRAME_MESSAGES * (sessions or 1), _MAX_SEND_MESSAGES)
        self._connectors: list[Connector] = []
        self._begin()

    def _begin(self) -> None:
        """Sets up a run, under a session name and order ids of its own."""
        self._run_id = secrets.token_hex(3)
        self.stats.sent = self.stats.answered  # the rest were lost with an earlier run's session
        self._schedule: Schedule | None = None
        self._in_flight: deque[tuple[_Awaited, Sequence[int]]] = deque()
        self._will_send = False  # a call of `_send_due` is on its way
        self._started_ns = 0
        self._end_ns = NEVER

    def run(self, plan: Plan, seconds: float = math.inf) -> LoadStats:
        """Sends until the plan ends, `seconds` pass or `stop` is set, and waits for the answers.

        Before the timing starts, it cancels the synthetic users' open orders and builds a book.
        """
        with asyncio.Runner(loop_factory=punctual_loop) as runner:
            runner.run(self._run(plan, seconds))
        return self.stats

    def run_as_bots(self, seconds: float = math.inf) -> LoadStats:
        """Does as `run`, at the pace that the console sets. After a reset it starts again."""
        folder, end_s = Folder(Path(self._target.name)), time.monotonic() + seconds
        with running_bots(folder):
            while True:
                try:
                    return self.run(partial(Bots, read_pace=partial(read_pace, folder)), seconds)
                except SessionLost:
                    seconds = end_s - time.monotonic()
                    self._begin()

    async def _run(self, plan: Plan, seconds: float) -> None:
        self._alarm = Alarm(asyncio.get_running_loop(), self._send_due)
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
            await self._until(lambda: not self._in_flight, TIMEOUT_S, _LAST_ANSWERS_S)
        finally:
            self._end_ns = 0
            self._alarm.close()
            await self._log_out()

    async def _prepare(self, plan: Plan) -> Schedule | None:
        if not await self._log_on([(self._login.user or "synthetic", "operator")]):
            return None
        market, welcome = self._market, self._connectors[0].session.welcome
        assert welcome
        self.on_wall = welcome.clock == "wall"
        start_ns, id_prefix = welcome.time or TAPE_START_NS, self._run_id + "-"
        supply = Supply(
            new_market(
                market.symbols,
                market.seed,
                market.mix,
                market.resting,
                market.rate,
                start_ns,
                id_prefix,
            ),
            self.on_wall,
            market.sets_status,
        )
        cancels = encode([CancelAll(user, welcome.time) for user in (*USERS, *MEMBERS)])
        if not await self._send_untimed([cancels]):
            return None
        if self._members:
            await self._log_out()  # an operator would be sent every member's events again
            members: list[tuple[str, Role]] = [(user, "member") for user in self._members]
            if not await self._log_on([*members, ("synthetic-feed", "feed")]):
                return None
        for built in range(0, market.resting, WINDOW_MESSAGES):
            records = supply.take(min(market.resting - built, WINDOW_MESSAGES))
            if not await self._send_untimed(self._deal(records)):
                return None
        return plan(supply)

    async def _log_on(self, users: list[tuple[str, Role]]) -> bool:
        """Connects as each user. False if `stop` was set first."""
        for user, role in users:
            session = ClientSession(decodes=False)
            logon = Logon(user, self._login.token, session=self._run_id, role=role, heartbeat_s=5)
            changed = partial(self._changed, session)
            connector = Connector(self._target, logon, session, self._timeout_s, 2**62, changed)
            self._connectors.append(connector)
            connector.start()
        try:
            return await self._until(lambda: all(each.session.welcome for each in self._connectors))
        except SessionLost:
            raise
        except Disconnected as error:
            raise InputError(str(error)) from None

    async def _log_out(self) -> None:
        connectors, self._connectors = self._connectors, []
        await asyncio.gather(*(connector.stop() for connector in connectors))

    async def _send_untimed(self, parts: list[bytes]) -> bool:
        """Sends records and waits for their answers. False if `stop` was set first."""
        awaited = self._submit(parts)
        is_answered = await self._until(partial(_is_answered, awaited), TIMEOUT_S)
        if not is_answered and not self._stop.is_set():
            raise SlackwaterError(f"the cluster has answered nothing for {TIMEOUT_S} s")
        return is_answered

    async def _until(
        self, condition: Callable[[], object], timeout_s: float = math.inf, after_stop_s: float = 0
    ) -> bool:
        """Waits for a condition, and returns False on a timeout.

        Once `stop` is set, it waits at most `after_stop_s` more.
        """
        deadline = time.monotonic() + timeout_s
        while not condition():
            for connector in self._connectors:
                if connector.failure:
                    raise connector.failure
            if self._stop.is_set():
                deadline = min(deadline, time.monotonic() + after_stop_s)
            if time.monotonic() >= deadline:
                return False
            await asyncio.sleep(_POLL_S)
        return True

    def _now_ns(self) -> int:
        return time.monotonic_ns() - self._started_ns

    def _send_due(self) -> None:
        """Sends some of the due messages, so that answers are read and timed between sends."""
        schedule, now_ns = self._schedule, self._now_ns()
        self._will_send = False
        assert schedule
        unanswered = self.stats.sent - self.stats.answered
        if now_ns >= self._end_ns or unanswered + self._send_messages > WINDOW_MESSAGES:
            return
        wake_ns = schedule.next_ns
        if wake_ns <= now_ns:
            records, planned_ns = schedule.take(now_ns, self._send_messages)
            if records:
                self._in_flight.append((self._submit(self._deal(records)), planned_ns))
            self.stats.sent += len(planned_ns)
            wake_ns = schedule.next_ns
            if wake_ns > now_ns:
                wake_ns = max(wake_ns, now_ns + _SHORTEST_SLEEP_NS)
        if wake_ns < self._end_ns:
            self._will_send = True
            self._alarm.set(wake_ns - self._now_ns())

    def _deal(self, records: bytes) -> list[bytes]:
        return self._dealer.deal(records) if self._dealer else [records]

    def _submit(self, parts: list[bytes]) -> _Awaited:
        """Sends each connection's records."""
        awaited = []
        for connector, records in zip(self._connectors, parts, strict=True):
            if records:
                session = connector.session
                # On tape time, no clock will let the last of them out of the speed bump.
                session.submit_records(records if self.on_wall else records + _FLUSH)
                connector.flush()
                awaited.append((session, session.sent))
        return awaited

    def _changed(self, session: ClientSession) -> None:
        stats, in_flight, records = self.stats, self._in_flight, session.take_records()
        if self._schedule:
            now_ns = self._now_ns()
            while in_flight and _is_answered(in_flight[0][0]):
                stats.record(in_flight.popleft()[1], now_ns)
            if records:
                stats.count(records)
                if self._on_events:
                    self._on_events(decode_events(records))
            stats.rejected += len(session.message_rejects)
            if not self._will_send:
                self._will_send = True
                asyncio.get_running_loop().call_soon(self._send_due)
        session.message_rejects.clear()


def _is_answered(awaited: _Awaited) -> bool:
    return all(session.acked >= last for session, last in awaited)


def load_test(
    where: Where,
    market: SyntheticMarket,
    rate: float | None,
    seconds: float,
    stop: threading.Event | None = None,
    started: Callable[[], object] = tuple,
    sessions: int | None = None,
    login: Login | None = None,
) -> dict[str, Any]:
    """Returns the figures of `slackwater load --json`. With no `rate`, it sends flat out."""
    driver = Driver(
        where,
        replace(market, rate=rate or _FLOOD_MARKET_RATE),
        stop,
        sessions=sessions,
        login=login,
    )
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
    Driver(folder, BOTS_MARKET, stop, timeout_s=math.inf).run_as_bots()
