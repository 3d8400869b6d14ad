"""The shard process: one engine, pinned to one core."""

import logging
import os
import secrets

from slackwater.bus.loops import run_blocking
from slackwater.bus.sockets import Sockets
from slackwater.runtime.process import Process
from slackwater.shards.node import ShardNode

log = logging.getLogger(__name__)


def serve(process: Process) -> None:
    """Runs the shard that `process.name` names, until it is told to stop."""
    index = int(process.name.removeprefix("shard-"))
    # Sockets come first, so that ZeroMQ's thread is not pinned with us.
    sockets = Sockets(process.name, process.config.bus, process.folder)
    process.facts["core"] = pin(index, process.config.cores)
    node = ShardNode(sockets.send, secrets.randbits(62), index)
    process.metrics.gauge("open_orders", "Orders now open.", lambda: node.open_orders)
    run_blocking(process, node, sockets)


def pin(index: int, cores: list[int] | None) -> int | None:
    """Shards take `cores` in turn: by default those we may use, from the highest down."""
    if cores == []:
        return None
    if not hasattr(os, "sched_setaffinity"):
        log.warning("this system cannot pin a process to a core; running unpinned")
        return None
    cores = cores or sorted(os.sched_getaffinity(0), reverse=True)
    core = cores[index % len(cores)]
    try:
        os.sched_setaffinity(0, {core})
    except OSError as error:
        log.warning("cannot pin to core %d (%s); running unpinned", core, error.strerror)
        return None
    return core
