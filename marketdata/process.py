"""The market data process: it catches up, opens its ports, and publishes until it is stopped."""

import asyncio
import gc
import secrets
import time
from functools import partial
from typing import Final

from slackwater.bus.frames import MARKETDATA
from slackwater.bus.loops import HEARTBEAT_S, Pump, heartbeat_interval_s, watch_worker
from slackwater.bus.sockets import Sockets
from slackwater.errors import SlackwaterError
from slackwater.marketdata.node import MarketDataNode
from slackwater.marketdata.publisher import LivePublisher
from slackwater.runtime.collector import quiet_garbage_collector
from slackwater.runtime.eventloop import run_until_stopped
from slackwater.runtime.process import Process, address

_MIN_SILENCE_S: Final = 5  # of a replicated gateway, before another is assumed to have taken over


def serve(process: Process) -> None:
    """Publishes market data until SIGINT or SIGTERM."""
    run_until_stopped(partial(_serve, process))


async def _serve(process: Process, stop: asyncio.Event) -> None:
    loop = asyncio.get_running_loop()
    publisher = LivePublisher(process)
    sockets = Sockets(MARKETDATA, process.config.bus, process.folder)

    def follow(stream: str) -> None:
        publisher.follow(stream)
        if process.is_ready:
            process.amend(feed_session=publisher.session)
            loop.call_soon(gc.collect)  # the old market, which is held in cycles

    node = MarketDataNode(sockets.send, secrets.randbits(62), publisher, follow)
    watch_worker(process, node, sockets)
    _export_metrics(process, publisher)
    opening: asyncio.Task[None] | None = None
    timer: asyncio.TimerHandle

    async def open_ports() -> None:
        try:
            await publisher.native.open()
            await publisher.gap_fill.open()
            _announce(process, publisher)
        except Exception:
            stop.set()
            raise

    def after_work() -> None:
        nonlocal opening
        if opening and node.is_standby:  # a restart closes the ports, so subscribers move on
            raise SlackwaterError("its gateway is standing by")
        if node.caught_up and not publisher.is_current:
            publisher.become_current()
        if publisher.is_current and not opening:
            opening = loop.create_task(open_ports())

    def watch_gateway(limit_s: float, pulses: int = 0, silent_s: float = 0) -> None:
        silent_s = silent_s + HEARTBEAT_S if opening and pulses == node.pulses else 0
        if silent_s >= limit_s:
            raise SlackwaterError("its gateway is silent, and another may have taken over")
        loop.call_later(HEARTBEAT_S, watch_gateway, limit_s, node.pulses, silent_s)

    def heartbeat() -> None:
        nonlocal timer
        node.heartbeat()
        publisher.heartbeat()
        pump.schedule_work()
        timer = loop.call_later(heartbeat_interval_s(node), heartbeat)

    quiet_garbage_collector()
    pump = Pump(loop, sockets, node, after_work, awaits_router=node.backlog)
    timer = loop.call_later(0, heartbeat)
    if replication := process.config.replication:
        watch_gateway(max(_MIN_SILENCE_S, 2 * replication.lease_seconds))
    try:
        await stop.wait()
        if opening:
            await opening
        signalled_at = time.monotonic()
        while process.must_outlast_gateway(signalled_at):
            await asyncio.sleep(HEARTBEAT_S)
    finally:
        timer.cancel()
        pump.close()
        publisher.close()


def _announce(process: Process, publisher: LivePublisher) -> None:
    config = process.config
    udp = {
        name: each.destinations[0] for name, each in publisher.senders.items() if each.destinations
    }
    process.ready(
        feed=address(config.host, config.ports.feed),
        gap_fill=address(config.feeds.gap_fill_host, config.ports.gap_fill),
        feed_session=publisher.session,
        **udp,
        **({"gap_fill_udp": publisher.udp_address} if publisher.udp_gap_fill else {}),
        **({"tls": config.tls.certificate} if config.tls else {}),
    )


def _export_metrics(process: Process, publisher: LivePublisher) -> None:
    counter, gauge = process.metrics.counter, process.metrics.gauge
    core, native, gap_fill = publisher.core, publisher.native, publisher.gap_fill
    senders = publisher.senders.items()

    def published() -> dict[str, int]:
        return {"native": core.backlog.last, **{name: each.next - 1 for name, each in senders}}

    def connections() -> dict[str, int]:
        return {"feed": len(native.connections), "gap_fill": len(gap_fill.connections)}

    def closings() -> dict[str, int]:
        total = native.closings.copy()
        total.update(gap_fill.closings.copy())  # `+` would drop the reasons that are at 0
        return total

    def sent() -> dict[str, int]:
        return {name: each.sent for name, each in senders}

    def unsent() -> dict[str, int]:
        return {name: each.unsent for name, each in senders}

    def left_off() -> int:
        return len(core.translator.left_off)

    def dropped() -> int:
        return publisher.udp_gap_fill.dropped if publisher.udp_gap_fill else 0

    def is_failing() -> bool:
        return any(recording.failure for recording in publisher.recordings)

    def unrecorded() -> int:
        return sum(recording.unrecorded for recording in publisher.recordings)

    gauge("feed_sequence_number", "The number of each feed's last message.", published, "feed")
    counter("feed_datagrams", "UDP datagrams sent.", sent, "feed")
    counter("feed_unsent_datagrams", "UDP datagrams that the system refused.", unsent, "feed")
    counter("feed_snapshots", "Snapshots sent to subscribers.", lambda: native.snapshots)
    counter("feed_gap_fills", "Ranges of messages asked for again.", lambda: gap_fill.ranges)
    counter("feed_dropped_gap_fills", "UDP gap fill requests that got no reply.", dropped)
    gauge("feed_symbols_left_off", "Symbols too long for TOPS and DEEP.", left_off)
    gauge("feed_recording_failing", "1 while a recording waits for the disk.", is_failing)
    counter("feed_unrecorded_messages", "Messages that a recording lacks.", unrecorded)
    counter("disconnects", "Connections ended.", closings, "reason")
    gauge("connections", "Connections now open.", connections, "protocol")
