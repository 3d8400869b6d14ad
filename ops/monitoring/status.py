"""The health of a data folder's processes, from their locks, announcements and `/health` pages."""

import json
import time
from typing import Any, Final, NamedTuple

from msgspec import Struct

from slackwater.ops.monitoring.scrape import read_page
from slackwater.runtime.folder import Folder

_WELL: Final = ("ok", "elsewhere", "standby")


class ProcessStatus(Struct):
    """One process's health. What cannot be known is null.

    Attributes:
        state: `ok`, or `elsewhere` for one that runs on another host, or `standby` for one that
            waits for its cluster to take over. Otherwise what is wrong.
        core: The CPU core that it is pinned to.
        queue: What it has received and not yet dealt with.
        lag: The batches that it has yet to answer.
    """

    state: str
    pid: int | None
    core: int | None
    messages: int | None
    queue: int | None
    lag: int | None
    restarts: int | None


class Status(NamedTuple):
    """Each process of a cluster by its name. There are none if no cluster is running."""

    processes: dict[str, ProcessStatus]
    warnings: tuple[str, ...] = ()  # what an operator should act on, although trading goes on

    @property
    def is_well(self) -> bool:
        """Whether nothing is wrong with any process that is known."""
        return all(process.state in _WELL for process in self.processes.values())

    @property
    def is_ready(self) -> bool:
        """Whether all are well, and someone vouches that they are all that there should be."""
        if any(process.state == "standby" for process in self.processes.values()):
            return False
        return self.is_well and not self.processes.keys().isdisjoint(("gateway", "supervisor"))


def read_status(folder: Folder) -> Status:
    """Asks each process that is running on a folder. One that hangs costs three seconds."""
    running = folder.running()
    if not running:
        return Status({})
    announced = folder.announced()
    health = {name: _fetch_health(announced.get(name)) for name in running}
    gateway, supervisor = health.get("gateway", {}), health.get("supervisor", {})
    lag, restarts = gateway.get("lag", {}), supervisor.get("restarts", {})
    awaited, processes = gateway.get("awaited", ()), {}
    is_standby = "standby" in announced.get("gateway", {})
    for name in dict.fromkeys([*restarts, *sorted({*running, *announced, *lag})]):
        own = health.get(name, {})
        if is_standby and name in running and name in ("gateway", "marketdata"):
            is_silent = name == "gateway" and not own
            state = "not answering" if is_silent else own.get("trouble") or "standby"
        elif supervisor.get("crash_looping", {}).get(name):
            state = "crash loop"
        elif name not in running:
            is_missed = name in announced or name in restarts or name in awaited
            state = "down" if is_missed else "elsewhere"
        elif name not in announced:
            state = "starting"
        elif "stopping" in announced[name]:
            state = "stopping"
        else:
            state = own.get("trouble") or ("ok" if own else "not answering")
        pid, core, messages, queue = map(own.get, ("pid", "core", "messages", "queue"))
        processes[name] = ProcessStatus(
            state, pid, core, messages, queue, lag.get(name), restarts.get(name)
        )
    return Status(processes, tuple(gateway.get("warnings", ())))


def has_published(folder: Folder, timeout_s: float) -> bool:
    """Waits until market data has published all that the gateway has answered by now."""
    deadline, wanted = time.monotonic() + timeout_s, None
    while time.monotonic() < deadline:
        announced = folder.announced()
        if wanted is None:
            wanted = _fetch_health(announced.get("gateway")).get("frame")
        published = _fetch_health(announced.get("marketdata")).get("batch")
        if wanted is not None and published is not None and published >= wanted:
            return True
        time.sleep(0.01)
    return False


def _fetch_health(announcement: dict[str, Any] | None) -> dict[str, Any]:
    if announcement is None:
        return {}
    try:
        url = announcement["metrics"].removesuffix("metrics") + "health"
        health: dict[str, Any] = json.loads(read_page(url, timeout_s=3))
    except (OSError, ValueError):
        return {}
    return health
