"""The thin loops that drive a node from its sockets: a blocking one, and one for asyncio."""
# Compiled with mypyc.

import gc
import select
import signal
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Final, Protocol

from slackwater.bus.sockets import Sockets
from slackwater.bus.worker import Worker
from slackwater.runtime.collector import quiet_garbage_collector
from slackwater.runtime.process import Process

if TYPE_CHECKING:
    import asyncio

HEARTBEAT_S: Final = 0.25
_JOINING_HEARTBEAT_S: Final = 0.02


class Node(Protocol):
    """What a loop drives: the part of a process that takes packets and acts on them."""

    def receive(self, peer: str, data: bytes) -> None:
        """Takes a packet."""

    def work(self) -> bool:
        """Acts on the packets taken. True if there is more to do at once."""


def heartbeat_interval_s(worker: Worker) -> float:
    """Returns the interval: short while joining, as a `Hello` is lost until the socket connects."""
    return _JOINING_HEARTBEAT_S if worker.asking else HEARTBEAT_S


def watch_worker(process: Process, worker: Worker, sockets: Sockets) -> None:
    """Registers the metrics and health that every worker has."""
    process.metrics.histogram("worker_turn", "Applying the batches of one wake-up.", worker.turns)
    counter, gauge = process.metrics.counter, process.metrics.gauge
    counter("worker_messages", "Inputs or feed items applied.", lambda: worker.messages)
    gauge("worker_queue_batches", "Batches received and not yet applied.", worker.backlog)
    watch_sockets(process, sockets)
    process.health = lambda: {
        "batch": worker.batch,
        "messages": worker.messages,
        "queue": worker.backlog(),
    }


def watch_sockets(process: Process, sockets: Sockets) -> None:
    """Registers the metrics of the bus itself."""
    summary = "Packets that could not leave, and wait to be asked for again."
    process.metrics.counter("bus_unsent_packets", summary, lambda: sockets.unsent)
    summary = "Failed handshakes, protocol errors and stray packets."
    process.metrics.counter("bus_errors", summary, lambda: sockets.errors.counts, "kind")


def run_blocking(process: Process, worker: Worker, sockets: Sockets) -> None:
    """Drives a worker until SIGINT or SIGTERM, and through a stop of the gateway that comes too.

    It sleeps when idle, since spinning would starve a small machine.
    """
    watch_worker(process, worker, sockets)
    signalled_at: float | None = None

    def on_signal(*_: object) -> None:
        nonlocal signalled_at
        signalled_at = signalled_at or time.monotonic()
        if not process.must_outlast_gateway(signalled_at):
            sys.exit()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    descriptors = select.poll()
    for descriptor in sockets.descriptors:
        descriptors.register(descriptor, select.POLLIN)
    quiet_garbage_collector()
    heartbeat_at = 0.0
    busy, epoch = False, 0
    try:
        while True:
            now = time.monotonic()
            if now >= heartbeat_at:
                if signalled_at and not process.must_outlast_gateway(signalled_at):
                    return
                if epoch != worker.links.epoch:
                    if epoch:
                        gc.collect()  # the books of the last epoch, which are held in cycles
                    epoch = worker.links.epoch
                sockets.heartbeat()
                worker.heartbeat()
                heartbeat_at = now + heartbeat_interval_s(worker)
            if sockets.drain(worker.receive) or busy:
                busy = worker.work()
                if not process.is_ready and worker.caught_up:
                    process.ready()
                busy |= sockets.drain(worker.receive)
            for descriptor, _ in descriptors.poll(0 if busy else (heartbeat_at - now) * 1000):
                sockets.stir(descriptor)
    finally:
        sockets.close()


class Pump:
    """Drives a node from an asyncio loop.

    Call `schedule_work` after anything else that may have sent a packet. ZeroMQ's descriptors are
    edge-triggered, and a send can swallow the edge of a receive.

    With `awaits_router`, a packet at the ROUTER wakes the node only while that is true. Otherwise
    the packet waits for the next turn, which saves a wake-up that could do nothing.
    """

    def __init__(
        self,
        loop: "asyncio.AbstractEventLoop",
        sockets: Sockets,
        node: Node,
        after_work: Callable[[], None] = lambda: None,
        awaits_router: Callable[[], object] | None = None,
    ) -> None:
        self._loop = loop
        self._sockets = sockets
        self._node = node
        self._receive = node.receive
        self._after_work = after_work
        self._awaits_router = awaits_router
        self._router = sockets.descriptors[-1]
        self._watches_router = True
        self._due = False
        self._closed = False
        for descriptor in sockets.descriptors:
            loop.add_reader(descriptor, self._on_readable, descriptor)
        self._timer = loop.call_later(HEARTBEAT_S, self._heartbeat)

    def _on_readable(self, descriptor: int) -> None:
        self._sockets.stir(descriptor)
        self.turn()

    def _heartbeat(self) -> None:
        self._timer = self._loop.call_later(HEARTBEAT_S, self._heartbeat)
        self._sockets.heartbeat()
        self.schedule_work()

    def schedule_work(self) -> None:
        """Schedules one `turn` on the loop."""
        if not self._due:
            self._due = True
            self._loop.call_soon(self._take_due_turn)

    def _take_due_turn(self) -> None:
        self._due = False
        self.turn()

    def turn(self) -> None:
        """Passes the waiting packets to the node, and lets it work."""
        if self._closed:
            return
        if not self._watches_router:
            self._sockets.stir(self._router)
        self._sockets.drain(self._receive)
        busy = self._node.work()
        self._after_work()
        if self._sockets.drain(self._receive) or busy:
            self.schedule_work()
        if self._awaits_router and bool(self._awaits_router()) != self._watches_router:
            self._watches_router = not self._watches_router
            if self._watches_router:
                self._loop.add_reader(self._router, self._on_readable, self._router)
            else:
                self._loop.remove_reader(self._router)

    def close(self) -> None:
        """Stops, and closes the sockets."""
        self._closed = True
        self._timer.cancel()
        for descriptor in self._sockets.descriptors:
            self._loop.remove_reader(descriptor)
        self._sockets.close()
