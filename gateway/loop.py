"""The gateway core on an event loop, as the native and FIX acceptors use it.

An acceptor counts each connection with `connected` and `disconnected`, authenticates it with
`role_of`, asks `admission` for a place, and attaches it with `core.intake.log_on`.

Until the logon is live, the acceptor calls `core.reports.catch_up`. It passes messages to
`core.intake.submit`, but while `is_backpressured` it stops reading and calls `after_backpressure`.
After any use of the intake it calls `schedule_work`.

A reset replaces `core`. Every logon ends with the core that it was made on.
"""
# Compiled with mypyc.

import asyncio
import hmac
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Final, Protocol

from slackwater.bus.loops import HEARTBEAT_S, Pump
from slackwater.bus.sockets import Sockets
from slackwater.gateway import set_aside
from slackwater.gateway.clock import RealClock
from slackwater.gateway.core import GatewayCore
from slackwater.gateway.disk_thread import DiskThread
from slackwater.gateway.replication.writer import Job, Writer
from slackwater.gateway.sessions import Disconnect
from slackwater.native import Reply, Role
from slackwater.runtime.admission import DISCONNECT_REASONS, Admission, peer_host
from slackwater.runtime.alarm import Alarm
from slackwater.runtime.process import Process
from slackwater.sequencer.state import Batch
from slackwater.times import NEVER, SECOND

COMMANDS: Final = {
    "fix.disconnect": "SESSION",
    "fix.gap": "SESSION COUNT DIRECTION",
    "fix.reset": "SESSION",
}
"""The FIX acceptor's commands, each with its arguments."""

_MAX_ALARM_NS: Final = SECOND  # so that a step of the wall clock is soon noticed
# Linux's CLOCK_BOOTTIME and macOS's CLOCK_MONOTONIC go on while the machine is suspended.
_STEADY_CLOCK: Final = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


class Commander(Protocol):
    """The connection that has asked for a reset."""

    def reply(self, reply: Reply) -> None:
        """Answers its command."""

    def end_stream(self) -> None:
        """Logs it out, once the reset has taken place."""


class Gateway:
    """The driver of a `GatewayCore`: it supplies the clock, the bus and the disk threads."""

    def __init__(self, process: Process, loop: asyncio.AbstractEventLoop) -> None:
        self.process = process
        self.config = process.config
        self._real_clock = RealClock(time.time_ns(), time.clock_gettime_ns(_STEADY_CLOCK))
        self.loop = loop
        self.tls = self.config.tls.server_context() if self.config.tls else None
        self.sockets = Sockets(process.name, self.config.bus, process.folder)
        try:
            set_aside.complete(process.folder.path)
            self.core = self._open_core()
        except BaseException:
            self.sockets.close()
            raise
        self.operator_token = secrets.token_urlsafe(32)  # for tools that can read the data folder
        self.writer: Writer | None = None  # of the replicated log, once the lease is ours
        self.is_stopping = False
        self.reset_for: Commander | None = None  # while a reset is under way
        self.reset_asked = asyncio.Event()
        self.reset_real_ns = 0  # when the last one was
        self.commands: dict[str, Callable[[list[str]], str]] = {}
        self.connections = Counter({"native": 0, "fix": 0})
        self.closings = Counter(dict.fromkeys(DISCONNECT_REASONS, 0))
        self.admission = Admission(self.config.limits.connections)
        self.journal_disk = DiskThread(loop, "journal")
        self.checkpoint_disk = DiskThread(loop, "checkpoint")
        self._pump = Pump(loop, self.sockets, self)
        self._alarm = Alarm(loop, self._on_alarm)
        self._alarm_ns = NEVER
        self._paused_senders: deque[Callable[[], None]] = deque()
        self._heartbeat()

    def _open_core(self) -> GatewayCore:
        folder, may_jump = self.process.folder.path, self.process.allow_time_jump
        return GatewayCore(folder, self.config, self.sockets.send, _new_epoch(), may_jump)

    def renew_core(self) -> None:
        """Opens the folder anew, once its history is set aside. The workers then join it."""
        old, self.core = self.core, self._open_core()
        old.journal.close()
        self.core.latency = old.latency
        self.reset_real_ns, self._alarm_ns = self.real_ns(), NEVER
        self.core.workers.heartbeat()
        self._pump.turn()

    def follow(self, batch: Batch) -> None:
        """Gives a standby the next batch of the replicated log."""
        self.core.follow(batch)
        self._pump.schedule_work()

    def take_over(self, writer: Writer) -> None:
        """Ends standing by. From now on, nothing is durable until the replicated log has it."""
        self.writer = writer
        self.core.take_over()
        self._pump.schedule_work()

    @property
    def may_be_deposed(self) -> bool:
        """Whether the lease may have lapsed, so that a client could know more than this gateway."""
        writer, options = self.writer, self.config.replication
        return bool(writer and options and steady_s() >= writer.renewed_s + options.lease_seconds)

    def end_reset(self) -> None:
        """Lets the senders go on, whether or not the reset took place."""
        self.reset_for = None
        self._pump.schedule_work()

    def add_command(self, name: str, run: Callable[[list[str]], str]) -> None:
        """Serves one of `COMMANDS`. `run` returns a line of text, or raises InputError."""
        assert name in COMMANDS, f"add {name} to COMMANDS in gateway/loop.py and to docs/native.md"
        self.commands[name] = run

    def now_ns(self) -> int:
        """Returns the time to give the intake."""
        return self.core.clock.read(time.time_ns(), time.clock_gettime_ns(_STEADY_CLOCK))

    def real_ns(self) -> int:
        """Returns the real time, on tape time too, for FIX sessions."""
        return self._real_clock.read(time.time_ns(), time.clock_gettime_ns(_STEADY_CLOCK))

    def role_of(self, user: str, token: str) -> Role | None:
        """Returns the highest role that this user may take, or None for a wrong name or token."""
        if hmac.compare_digest(token.encode(errors="replace"), self.operator_token.encode()):
            return "operator"
        return self.config.role_of(user, token)

    def connected(
        self, protocol: str, transport: asyncio.Transport, refuse: Callable[[Disconnect], None]
    ) -> None:
        """Counts a connection. `disconnected` must follow, whatever happens.

        If there is no place for it, now or at any time before its logon, this calls `refuse` and
        then closes it.
        """

        def evict() -> None:
            refuse(Disconnect("too_many_connections", self.admission.full_text, retry=True))
            transport.close()

        self.connections[protocol] += 1
        if not self.admission.connect(transport, peer_host(transport), evict):
            evict()

    def disconnected(self, protocol: str, transport: asyncio.Transport, reason: str) -> None:
        """Counts a connection's end. `reason` is one of `DISCONNECT_REASONS`."""
        self.admission.disconnect(transport)
        self.connections[protocol] -= 1
        self.closings[reason] += 1

    @property
    def is_backpressured(self) -> bool:
        """Whether senders must wait, because a queue is full, or for a stop or a reset."""
        return self.core.is_backpressured or self.is_stopping or self.reset_for is not None

    def after_backpressure(self, resume: Callable[[], None]) -> None:
        """Calls `resume` once, when the back-pressure ends. Senders take turns."""
        self._paused_senders.append(resume)

    def schedule_work(self) -> None:
        """Arranges for `work` to run when the next batch is due. Call after using the intake."""
        due_ns = self.core.due_ns()
        if due_ns < self._alarm_ns:
            now_ns = self.now_ns()
            if due_ns <= now_ns:
                self._pump.schedule_work()
            else:
                self._set_alarm(due_ns, now_ns)

    def receive(self, peer: str, data: bytes) -> None:
        """Takes a packet from the bus. The pump calls this."""
        self.core.workers.receive(peer, data)

    def work(self) -> bool:
        """Does all that the last packets, sync or alarm have made possible. The pump calls this."""
        core = self.core
        core.work(self.now_ns())
        self._seal_if_due()
        if job := core.checkpoint_job():
            self.checkpoint_disk.start(job, self._checkpoint_stored)
        for _ in range(len(self._paused_senders)):
            if self.is_backpressured:
                break
            self._paused_senders.popleft()()
        return False

    def _seal_if_due(self) -> None:
        due_ns, now_ns = self.core.due_ns(), self.now_ns()
        if due_ns <= now_ns:
            record = self.core.seal(now_ns)
            job: Job = partial(self.core.journal.append, record)
            if self.writer:
                job = self.writer.journal_job(record, job)
            self.journal_disk.start(job, self._synced)
        elif due_ns < self._alarm_ns:
            self._set_alarm(due_ns, now_ns)

    def _set_alarm(self, due_ns: int, now_ns: int) -> None:
        self._alarm_ns = min(due_ns, now_ns + _MAX_ALARM_NS)
        self._alarm.set(self._alarm_ns - now_ns)

    def _on_alarm(self) -> None:
        self._alarm_ns = NEVER
        self._pump.turn()

    def _synced(self, _: None) -> None:
        self.core.synced()
        self._pump.turn()

    def _checkpoint_stored(self, digest: bytes) -> None:
        self.core.checkpoint_stored(digest)
        self._pump.turn()

    def _heartbeat(self) -> None:
        self._heartbeat_timer = self.loop.call_later(HEARTBEAT_S, self._heartbeat)
        self.core.disk_failure = self.journal_disk.failure or self.checkpoint_disk.failure
        self.core.heartbeat()
        self.real_ns()  # so that a jump is timed while no FIX session is connected
        self._pump.schedule_work()

    def close(self) -> None:
        """Stops the heartbeat and closes the bus sockets."""
        self._heartbeat_timer.cancel()
        self._pump.close()


def steady_s() -> float:
    """Returns seconds by a clock that nobody can set, and that counts a suspension."""
    return time.clock_gettime(_STEADY_CLOCK)


def _new_epoch() -> int:
    return 1 + secrets.randbits(62)
