"""A gateway's part in replication: it joins the log, stands by, and then holds the lease.

Every start is as a standby. A gateway that loses the lease ends, and is started again.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Final, TypeVar

from slackwater.errors import InputError, SlackwaterError
from slackwater.gateway.core import GatewayCore
from slackwater.gateway.housekeeping import Housekeeping
from slackwater.gateway.loop import Gateway, steady_s
from slackwater.gateway.replication.follower import Follower
from slackwater.gateway.replication.images import Compactor
from slackwater.gateway.replication.joining import join
from slackwater.gateway.replication.log import Unavailable
from slackwater.gateway.replication.mirror import Bookmark, Mirror, stored_next_reports
from slackwater.gateway.replication.writer import Job, Writer
from slackwater.runtime.config import Replication
from slackwater.runtime.process import Process
from slackwater.sequencer.state import Batch

_POLL_S: Final = 0.025
_RETRY_S: Final = 0.1
_COMPACT_S: Final = 1
_MONITOR_S: Final = 60
_RENEWALS: Final = 5  # in each lease
_MAX_UNREPLAYED: Final = 256  # batches that a standby holds in memory

T = TypeVar("T")
log = logging.getLogger(__name__)


class Replica:
    """Await `join`, then `stand_by`. Call `release` at a clean stop, and `close` at any end."""

    def __init__(self, process: Process, options: Replication) -> None:
        try:
            from slackwater.gateway.replication import jetstream
        except ModuleNotFoundError:
            raise InputError("[replication] needs: pip install 'slackwater[replication]'") from None
        self._process = process
        self._folder = process.folder.path
        self._options = options
        self._loop = asyncio.get_running_loop()
        self._log = jetstream.JetStreamLog(options)
        self._image_log = jetstream.JetStreamLog(options)  # so that no batch waits for a chunk
        self._sync_warnings = partial(jetstream.sync_warnings, options)
        self._warnings: list[str] = []
        self._failures: dict[str, str] = {}  # by task
        self._follower: Follower | None = None
        self._writer: Writer | None = None
        self._closing = threading.Event()
        self._export()

    @property
    def trouble(self) -> str:
        """Why the log cannot be used now, or "" if it can."""
        return next(filter(None, map(self._failures.get, ("join", "follow", "renew"))), "")

    def warnings(self) -> list[str]:
        """Returns what an operator should act on, although trading goes on."""
        failure = self._failures.get("compact")
        return [*self._warnings, *([failure] if failure else [])]

    async def join(self, stop: asyncio.Event) -> bool:
        """Makes the folder ready to follow the log. Returns False at a stop."""

        def attempt() -> Bookmark:
            self._log.open()
            self._image_log.piece_bytes = self._log.piece_bytes
            return join(self._log, self._folder)

        self._process.health = lambda: {"trouble": self.trouble}
        self._process.announce_standby()
        self._start("monitor", self._monitor)
        bookmark = await _unless_stopped(self._start("join", attempt), stop)
        if bookmark:
            self._bookmark = bookmark
        return bookmark is not None

    async def stand_by(
        self, gateway: Gateway, housekeeping: Housekeeping, stop: asyncio.Event
    ) -> bool:
        """Follows the log until the lease is ours. Returns False at a stop."""
        core, lease_s = gateway.core, self._options.lease_seconds

        def take(batch: Batch) -> None:
            self._loop.call_soon_threadsafe(gateway.follow, batch)

        def follow() -> Writer | None:
            is_full = core.journal.last_batch - core.workers.released > _MAX_UNREPLAYED
            if not is_full and follower.read():
                return None
            is_warm = core.workers.released == core.journal.last_batch and not (
                core.workers.unheard or gateway.sockets.absent
            )
            if not (writer := follower.claim(is_warm and not stop.is_set())):
                time.sleep(_POLL_S)
            return writer

        mirror = Mirror(self._folder, core.journal)
        follower = Follower(self._log, mirror, self._bookmark, take, lease_s, steady_s)
        self._follower = follower
        log.info("standing by, as one of the clusters named %s", self._options.name)
        housekeeping.start(core, partial(stored_next_reports, self._folder))
        writer = self._writer = await _unless_stopped(self._start("follow", follow), stop)
        if writer:
            log.info("took the lease, after batch %d", writer.batch)
            self._hold(writer)
            self._watch(core, writer, writer.position, 0)
            housekeeping.stop()
            gateway.take_over(writer)
        return writer is not None

    def _hold(self, writer: Writer) -> None:
        compactor = Compactor(self._image_log, self._folder, writer)
        renewal: Job | None = None

        def renew() -> None:
            nonlocal renewal
            due_in_s = writer.renewed_s + self._options.lease_seconds / _RENEWALS - steady_s()
            if due_in_s > 0 and not renewal:
                self._closing.wait(due_in_s)
            else:
                renewal = renewal or writer.lease_job()
                renewal()
                renewal = None

        def compact() -> None:
            try:
                if compactor.turn():
                    log.info("stored an image in the replicated log")
            except InputError as error:
                raise Unavailable(str(error)) from None  # which is no reason to stop trading
            finally:
                self._image_log.close()  # a server ends a connection that nobody reads
                self._closing.wait(_COMPACT_S)

        for name, task in (("renew", renew), ("compact", compact)):
            self._start(name, task).add_done_callback(asyncio.Future.result)

    def _watch(self, core: GatewayCore, writer: Writer, position: int, stalled_s: float) -> None:
        """Ends a gateway that can store nothing, so that its members look for another.

        Time is counted in looks, so a pause of this whole process is not taken for a stall.
        """
        is_stalled = position == writer.position < writer.staged
        stalled_s = stalled_s + _RETRY_S if is_stalled or core.write_failure else 0
        if stalled_s >= self._options.step_down_seconds:
            raise SlackwaterError(
                f"the gateway steps down: it could store nothing for {stalled_s:.0f} s"
            )
        self._loop.call_later(_RETRY_S, self._watch, core, writer, writer.position, stalled_s)

    def _monitor(self) -> None:
        warnings = self._sync_warnings()
        for warning in warnings:
            if warning not in self._warnings:
                log.warning("%s", warning)
        self._warnings = warnings
        self._closing.wait(_MONITOR_S)

    def release(self) -> None:
        """Lets a standby take over at once. If this fails, one does when the lease lapses.

        This blocks the event loop, so that no batch is sealed after it.
        """
        assert self._writer
        self._closing.set()
        with suppress(OSError, SlackwaterError), ThreadPoolExecutor(1) as thread:
            thread.submit(self._writer.lease_job(is_released=True)).result()  # on the log's loop

    def close(self) -> None:
        """Ends every task after its present step."""
        self._closing.set()

    def _start(self, name: str, step: Callable[[], T | None]) -> "asyncio.Future[T]":
        """Repeats a step on a thread until it returns something, or raises other than OSError."""
        future: asyncio.Future[T] = self._loop.create_future()

        def run() -> None:
            settle: Job
            try:
                while (result := self._attempt(name, step)) is None:
                    if self._closing.is_set():
                        return
                settle = partial(future.set_result, result)
            except Exception as error:
                settle = partial(future.set_exception, error)
            if not self._closing.is_set():
                with suppress(RuntimeError):  # the loop has closed
                    self._loop.call_soon_threadsafe(settle)

        threading.Thread(target=run, name=name, daemon=True).start()
        return future

    def _attempt(self, name: str, step: Callable[[], T | None]) -> T | None:
        try:
            result = step()
        except OSError as error:
            failure = f"cannot {name} the {'lease' if name == 'renew' else 'replicated log'}"
            failure += f": {error.strerror}"
            if name not in self._failures:
                log.warning("%s; trying again", failure)
            self._failures[name] = failure
            time.sleep(_RETRY_S)
            return None
        if self._failures.pop(name, ""):
            log.info("the replicated log answers again")
        return result

    def _export(self) -> None:
        def position() -> int:
            place = self._writer or self._follower
            return place.position if place else 0

        gauge = self._process.metrics.gauge
        gauge("replication_active", "1 while it holds the lease.", lambda: bool(self._writer))
        gauge("replication_position", "The log's last message that is on this disk.", position)
        summary = "1 while the replicated log cannot be read, written or purged."
        gauge("replication_failing", summary, lambda: bool(self._failures))


async def _unless_stopped(task: "asyncio.Future[T]", stop: asyncio.Event) -> T | None:
    stopping = asyncio.ensure_future(stop.wait())
    await asyncio.wait((task, stopping), return_when=asyncio.FIRST_COMPLETED)
    stopping.cancel()
    return task.result() if task.done() else None
