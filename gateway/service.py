"""The hub on an event loop, as the native and FIX acceptors use it.

An acceptor counts each connection with `connected` and `disconnected`, asks `role_of` about a
logon, and takes a seat with `core.intake.sit`. While the seat is not live it calls
`core.reports.catch_up`. It hands on messages with `core.intake.submit` only while `has_room`, and
otherwise stops reading and calls `when_room`. After any use of the intake it calls `poke`.
"""

import asyncio
import hmac
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Final

from slackwater.bus.loops import HEARTBEAT_S, Pump
from slackwater.bus.sockets import Sockets
from slackwater.gateway.alarm import Alarm
from slackwater.gateway.core import GatewayCore
from slackwater.gateway.disk import DiskThread
from slackwater.gateway.sessions import Disconnect
from slackwater.native import Role
from slackwater.runtime.process import Process
from slackwater.times import NEVER, SECOND

_MAX_ALARM_NS: Final = SECOND  # so that a step of the wall clock is soon noticed


class Gateway:
    """`commands` maps an operator's command to a function of its arguments, which returns a line
    of text or raises InputError."""

    def __init__(self, process: Process, loop: asyncio.AbstractEventLoop) -> None:
        self.process = process
        self.config = process.config
        self.loop = loop
        self.tls = self.config.tls.server_context() if self.config.tls else None
        self.sockets = Sockets(process.name, self.config.bus, process.folder)
        try:
            self.core = GatewayCore(
                process.folder.path, self.config, self.sockets.send, _new_epoch()
            )
        except BaseException:
            self.sockets.close()
            raise
        self.operator_token = secrets.token_urlsafe(32)  # for tools that can read the data folder
        self.is_stopping = False
        self.commands: dict[str, Callable[[list[str]], str]] = {}
        self.connections = Counter({"native": 0, "fix": 0})
        self.closings = Counter(dict.fromkeys(("dropped", "logout", "too_slow"), 0))
        self.journal_disk = DiskThread(loop, "journal")
        self.checkpoint_disk = DiskThread(loop, "checkpoint")
        self._pump = Pump(loop, self.sockets, self)
        self._alarm = Alarm(loop, self._ring)
        self._alarm_ns = NEVER
        self._waiting_for_room: deque[Callable[[], None]] = deque()
        self._beat()

    def now_ns(self) -> int:
        """The time to give the intake."""
        return self.core.now(time.time_ns())

    def role_of(self, user: str, token: str) -> Role | None:
        """The most that this user may be, or None for a wrong name or token."""
        if hmac.compare_digest(token.encode(errors="replace"), self.operator_token.encode()):
            return "operator"
        return self.config.role_of(user, token)

    def connected(self, protocol: str) -> None:
        """Raises Refusal at the limit. Either way, `disconnected` must follow."""
        self.connections[protocol] += 1
        limit = self.config.limits.connections
        if self.connections.total() > limit:
            raise Disconnect(
                "too_many_connections", f"the limit is {limit} connections", retry=True
            )

    def disconnected(self, protocol: str, reason: str) -> None:
        """`reason` is one of the acceptor's own few codes."""
        self.connections[protocol] -= 1
        self.closings[reason] += 1

    @property
    def has_room(self) -> bool:
        """Whether messages may be submitted."""
        return self.core.has_room and not self.is_stopping

    def when_room(self, resume: Callable[[], None]) -> None:
        """Calls back once, when there is room. Senders take turns."""
        self._waiting_for_room.append(resume)

    def poke(self) -> None:
        """The intake has changed."""
        due_ns = self.core.due_ns()
        if due_ns < self._alarm_ns:
            now_ns = self.now_ns()
            if due_ns <= now_ns:
                self._pump.poke()
            else:
                self._set_alarm(due_ns, now_ns)

    def receive(self, peer: str, data: bytes) -> None:
        """For the pump."""
        self.core.workers.receive(peer, data)

    def work(self) -> bool:
        """For the pump: all that the last packets, sync or alarm have made possible."""
        core = self.core
        core.work(self.now_ns())
        self._seal_if_due()
        if job := core.checkpoint_job():
            self.checkpoint_disk.start(job, self._checkpoint_stored)
        for _ in range(len(self._waiting_for_room)):
            if not self.has_room:
                break
            self._waiting_for_room.popleft()()
        return False

    def _seal_if_due(self) -> None:
        due_ns, now_ns = self.core.due_ns(), self.now_ns()
        if due_ns <= now_ns:
            record = self.core.seal(now_ns)
            self.journal_disk.start(partial(self.core.journal.append, record), self._synced)
        elif due_ns < self._alarm_ns:
            self._set_alarm(due_ns, now_ns)

    def _set_alarm(self, due_ns: int, now_ns: int) -> None:
        self._alarm_ns = min(due_ns, now_ns + _MAX_ALARM_NS)
        self._alarm.set(self._alarm_ns - now_ns)

    def _ring(self) -> None:
        self._alarm_ns = NEVER
        self._pump.turn()

    def _synced(self, _: None) -> None:
        self.core.synced()
        self._pump.turn()

    def _checkpoint_stored(self, digest: bytes) -> None:
        self.core.checkpoint_stored(digest)
        self._pump.turn()

    def _beat(self) -> None:
        self._beating = self.loop.call_later(HEARTBEAT_S, self._beat)
        self.core.disk_failure = self.journal_disk.failure or self.checkpoint_disk.failure
        self.core.heartbeat()
        self._pump.poke()

    def close(self) -> None:
        """Leaves the bus."""
        self._beating.cancel()
        self._pump.close()


def _new_epoch() -> int:
    return 1 + secrets.randbits(62)
