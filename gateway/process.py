"""The gateway process: it recovers, opens its ports, resets when it is asked to, and on a signal
stops with a checkpoint."""

import asyncio
import gc
import logging
import sys
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, Final

from slackwater.bus.frames import MARKETDATA
from slackwater.bus.loops import watch_sockets
from slackwater.errors import InputError, SlackwaterError
from slackwater.gateway import set_aside
from slackwater.gateway.fix.acceptor import FixAcceptor
from slackwater.gateway.housekeeping import Housekeeping
from slackwater.gateway.loop import Gateway
from slackwater.gateway.native_acceptor import NativeAcceptor
from slackwater.gateway.replication.replica import Replica
from slackwater.gateway.routing import EventTotals
from slackwater.native import Reply
from slackwater.runtime.collector import quiet_garbage_collector
from slackwater.runtime.durable import replace_file
from slackwater.runtime.eventloop import run_until_stopped
from slackwater.runtime.process import Process, address, listen
from slackwater.times import SECOND

_ABSENT_S: Final = 3  # how long a stop waits for a worker that is not connected
_NOTICE_S: Final = 10  # how often a long stop says what it waits for
_POLL_S: Final = 0.002
_GIL_TURN_S: Final = 0.0005  # the journal's thread must not wait 5 ms for a busy loop

log = logging.getLogger(__name__)


def serve(process: Process) -> None:
    """Runs the gateway until SIGINT or SIGTERM.

    Raises SlackwaterError if it has to stop without a checkpoint.
    """
    sys.setswitchinterval(_GIL_TURN_S)
    run_until_stopped(partial(_serve, process))


async def _serve(process: Process, stop: asyncio.Event) -> None:
    if not process.config.replication:
        await _run(process, stop, None)
        return
    with closing(Replica(process, process.config.replication)) as replica:
        if await replica.join(stop):
            await _run(process, stop, replica)


async def _run(process: Process, stop: asyncio.Event, replica: Replica | None) -> None:
    host, ports = process.config.host, process.config.ports
    native_port = listen(host, ports.native, "the native protocol", at_once=not replica)
    fix_port = listen(host, ports.fix, "FIX", at_once=not replica)
    gateway = Gateway(process, asyncio.get_running_loop())
    housekeeping = Housekeeping(process.folder.path, process.config.retention)
    try:
        fix, native = FixAcceptor(gateway, fix_port), NativeAcceptor(gateway, native_port)
        acceptors = (fix, native)
        _export_metrics(process, gateway, fix, housekeeping, replica)
        if replica and not await replica.stand_by(gateway, housekeeping, stop):
            return
        await _until(lambda: gateway.core.recovered or stop.is_set())
        if not gateway.core.recovered:
            raise _no_checkpoint("it was still recovering")
        quiet_garbage_collector()
        for acceptor in acceptors:
            await acceptor.start()
        housekeeping.start(gateway.core, fix.members.next_reports)
        replace_file(process.folder.operator_token_file, gateway.operator_token.encode())
        tls = {"tls": process.config.tls.certificate} if process.config.tls else {}
        process.ready(native=address(host, ports.native), fix=address(host, ports.fix), **tls)
        while await _is_reset_asked(gateway, stop):
            housekeeping.stop()
            await _reset(gateway, fix, native)
            housekeeping.start(gateway.core, fix.members.next_reports)
        process.announce_stop()
        gateway.is_stopping = True
        obstacle = await _drain(gateway)
        for acceptor in acceptors:
            acceptor.stop()
        await fix.stopped()
        gateway.core.ask_for_checkpoint()
        if obstacle := obstacle or await _drain(gateway):
            raise _no_checkpoint(obstacle)
        if replica:
            replica.release()
    finally:
        housekeeping.stop()
        gateway.close()


async def _is_reset_asked(gateway: Gateway, stop: asyncio.Event) -> bool:
    """Waits for a reset to be asked for, or returns False at a stop."""
    waits = [asyncio.ensure_future(event.wait()) for event in (stop, gateway.reset_asked)]
    await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    for wait in waits:
        wait.cancel()
    gateway.reset_asked.clear()
    return not stop.is_set()


async def _reset(gateway: Gateway, fix: FixAcceptor, native: NativeAcceptor) -> None:
    """Answers all that was taken, sets the history aside, and begins an empty one.

    Nothing is awaited from the drain to the new core, so nobody sees the folder between the two.
    An error there ends the process, and the next start completes the reset.
    """
    commander, folder = gateway.reset_for, gateway.process.folder.path
    assert commander is not None
    try:
        if obstacle := await _drain(gateway, lambda: fix.is_idle):
            raise InputError(obstacle)
        _store_the_rest(gateway)
        set_aside.begin(folder)
    except InputError as error:
        commander.reply(Reply(False, f"the exchange was not reset: {error}", "unavailable"))
    else:
        fix.end_stream()
        native.end_stream(keep=commander)
        place = set_aside.complete(folder)
        gateway.renew_core()
        fix.open_store()
        log.info("reset: the history so far is in %s", place)
        await _await_workers(gateway)
        commander.reply(Reply(True, str(place)))
        commander.end_stream()
        gateway.loop.call_soon(gc.collect)  # the old core, which is held in cycles
    gateway.end_reset()


def _store_the_rest(gateway: Gateway) -> None:
    """Writes what a drained core still holds in memory, or has not synced."""
    reports = gateway.core.reports.log
    try:
        gateway.core.journal.sync()
    except OSError as error:
        raise InputError(f"cannot write the journal: {error.strerror}") from None
    if not reports.flush():
        raise InputError(reports.failure)


async def _await_workers(gateway: Gateway) -> None:
    """Waits until the workers have dropped the old market. One that is away does so later."""
    core, began = gateway.core, time.monotonic()
    while (core.workers.unheard or not core.recovered) and not gateway.sockets.absent:
        if time.monotonic() > began + gateway.config.stop_timeout_seconds:
            return
        await asyncio.sleep(_POLL_S)


def _no_checkpoint(why: str) -> SlackwaterError:
    return SlackwaterError(
        f"the gateway stopped without a checkpoint, as {why}: "
        "nothing acknowledged is lost, and the next start replays the journal"
    )


async def _drain(gateway: Gateway, is_idle: Callable[[], bool] = lambda: True) -> str:
    """Waits until all is answered and stored, and `is_idle`, for as long as that advances.

    Stop the intake first. Returns "", or else why it gave up.
    """
    core, timeout_s = gateway.core, gateway.config.stop_timeout_seconds
    progress: tuple[int, ...] = ()
    advanced_at = noticed_at = time.monotonic()
    while True:
        core.journal_pending_digests()
        gateway.schedule_work()
        if core.is_drained and is_idle():
            return ""
        now = time.monotonic()
        if progress != (progress := core.progress()):
            advanced_at = now
            gateway.process.report_progress()
        absent = gateway.sockets.absent & core.workers.lag().keys()
        if absent and now > advanced_at + _ABSENT_S:
            return f"it cannot reach {', '.join(sorted(absent))}"
        if now > advanced_at + timeout_s:
            return f"it waited {timeout_s:g} s (`stop_timeout_seconds`) for {_awaited(gateway)}"
        if now > noticed_at + _NOTICE_S:
            noticed_at = now
            doing = "stopping" if gateway.is_stopping else "resetting"
            log.info("%s: waiting for %s", doing, _awaited(gateway))
        await asyncio.sleep(_POLL_S)


def _awaited(gateway: Gateway) -> str:
    core = gateway.core
    if failure := core.write_failure:
        return f"the disk ({failure})"
    behind = [name for name, batches in core.workers.lag().items() if batches]
    first = [name for name in behind if name != MARKETDATA]  # market data waits for the others
    return ", ".join(first or behind) or "the disk"


async def _until(condition: Callable[[], bool]) -> None:
    while not condition():
        await asyncio.sleep(0.005)


def _export_metrics(
    process: Process,
    gateway: Gateway,
    fix: FixAcceptor,
    housekeeping: Housekeeping,
    replica: Replica | None,
) -> None:
    """Every reading goes through `gateway.core`, which a reset replaces."""
    metrics = process.metrics
    counter, gauge, histogram = metrics.counter, metrics.gauge, metrics.histogram

    def totals() -> EventTotals:
        return gateway.core.reports.router.totals

    def lag() -> dict[str, int]:
        return gateway.core.workers.lag()

    def queues() -> dict[str, int]:
        core = gateway.core
        return {
            "door": core.intake.messages.count,  # the intake; the label value is released
            "speed_bump": core.sequencer.speed_bump.count,
            "unreleased": core.unreleased,
        }

    def disk_failure() -> str:
        return gateway.core.write_failure or fix.disk_failure

    def health() -> dict[str, Any]:
        core = gateway.core
        return {
            "batch": core.workers.released,
            "frame": core.workers.frames_taken,
            "messages": core.intake.taken,
            "queue": sum(queues().values()),
            "lag": lag(),
            "awaited": sorted(core.workers.unheard | gateway.sockets.absent),
            "checkpoint": core.workers.checkpoint,
            "connections": gateway.connections.total(),
            "clock": process.config.clock,
            "shards": process.config.shards,
            "trouble": disk_failure() or core.clock.trouble or (replica.trouble if replica else ""),
            "warnings": housekeeping.warnings() + (replica.warnings() if replica else []),
        }

    process.health = health
    watch_sockets(process, gateway.sockets)
    housekeeping.export(metrics)
    counter("messages", "Messages received.", lambda: gateway.core.intake.taken)
    counter("trades", "Trades on our book.", lambda: int(totals().trades))
    counter("traded_shares", "Shares traded on our book.", lambda: int(totals().shares))
    counter("rejects", "Requests refused.", lambda: totals().rejects, "reason")
    counter("disconnects", "Connections ended.", lambda: gateway.closings, "reason")
    gauge("connections", "Connections now open.", lambda: gateway.connections, "protocol")
    gauge("queue_depth_messages", "Messages in each queue of the gateway.", queues, "queue")
    gauge("consumer_lag_batches", "Batches not yet answered.", lag, "consumer")
    gauge("intake_stopped", "1 while senders are held back.", lambda: gateway.core.is_backpressured)
    gauge("disk_failing", "1 while the disk refuses writes.", lambda: bool(disk_failure()))
    summary = "How far the host's clock is ahead of exchange time."
    gauge("clock_lead_seconds", summary, lambda: gateway.core.clock.lead_ns / SECOND)
    summary = "Jumps of the host's clock that exchange time did not follow."
    counter("clock_jumps_refused", summary, lambda: gateway.core.clock.refusals)
    histogram("journal_sync", "Writing and syncing a batch.", gateway.journal_disk.durations)
    histogram("checkpoint_store", "Storing a checkpoint.", gateway.checkpoint_disk.durations)
    summary = "From receipt to the answer, speed bump included."
    histogram("answer_latency", summary, gateway.core.latency)
