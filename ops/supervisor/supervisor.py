"""Starts the processes of a cluster, restarts any that dies, and keeps cluster.json true."""

import json
import logging
import os
import select
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Final, Self
from urllib.parse import urlsplit

from slackwater.bus.frames import GATEWAY, MARKETDATA, SIGNALS, shard_name
from slackwater.errors import InputError, SlackwaterError
from slackwater.ops.monitoring import write_files
from slackwater.ops.supervisor.children import Child, stop_all
from slackwater.ops.supervisor.ports import check_ports, on_free_ports
from slackwater.runtime.config import Config
from slackwater.runtime.durable import PUBLIC_FILE, replace_file
from slackwater.runtime.folder import Folder
from slackwater.runtime.process import Process

SUPERVISOR: Final = "supervisor"
_POLL_S: Final = 0.01  # only while a process is starting
_STANDBY_POLL_S: Final = 0.1  # a standby may be starting for months
_STOP_TIMEOUT_S: Final = 10  # for a worker; the gateway gets this beyond its own timeout

log = logging.getLogger(__name__)


def process_names(config: Config, console: bool = True) -> list[str]:
    """Returns the name of every process of a cluster."""
    shards = [shard_name(index) for index in range(config.shards)]
    return [GATEWAY, *shards, SIGNALS, MARKETDATA, *(["console"] if console else [])]


class Supervisor:
    """Runs a cluster's processes from a background thread, for the length of a `with` block.

    `only` names the processes to run here, when the rest are on other hosts. `allow_time_jump`
    holds for the gateway's first start, and not for a restart. After the block, `stop_failure`
    says why the stop made no checkpoint, or is empty.
    """

    def __init__(
        self,
        data: Path,
        config: Config,
        *,
        auto_ports: bool = False,
        only: list[str] | None = None,
        quiet: bool = False,
        allow_time_jump: bool = False,
    ) -> None:
        self.stop_failure = ""
        self._first_flags = ["--allow-time-jump"] if allow_time_jump else []
        self.folder = Folder(data)
        self.config = config
        self.cluster: dict[str, Any] = {}  # the content of cluster.json
        self._names = list(dict.fromkeys(only or process_names(config)))
        for name in set(self._names) - set(process_names(config)):
            known = ", ".join(process_names(config))
            raise InputError(f"there is no process {name!r}: this cluster has {known}")
        self._auto_ports = auto_ports
        self._quiet = quiet
        self._started = threading.Event()
        self._failure: BaseException | None = None
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        if any(self.folder.is_running(name) for name in (SUPERVISOR, *self._names)):
            self._await_last_cluster()
        names = [*self._names, SUPERVISOR]
        with ExitStack() as exits:
            if self._auto_ports:
                self.config = exits.enter_context(on_free_ports(self.config, names))
            check_ports(self.config, names)
            process = Process(SUPERVISOR, self.folder.path, self.config, self._quiet)
            self._process = exits.enter_context(process)
            self._exits = exits.pop_all()
        self.folder.cluster_file.unlink(missing_ok=True)
        for name in self.folder.announced():
            if not self.folder.is_running(name):
                self.folder.withdraw(name)
        self._children = [
            Child(name, self.folder.path, self.config, self._quiet, self._first_flags)
            for name in self._names
        ]
        self._export()
        self._stop_read, self._stop_write = os.pipe()
        self._exits.callback(os.close, self._stop_read)
        self._thread = threading.Thread(target=self._run, name=SUPERVISOR)
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._exits:
            os.close(self._stop_write)
            self._thread.join()

    def wait_ready(self, timeout_s: float | None = None) -> bool:
        """Waits, and returns whether every process is up.

        Raises what stopped the cluster, if any.
        """
        is_ready = self._started.wait(timeout_s)
        if self._failure:
            raise self._failure
        return is_ready

    def _await_last_cluster(self) -> None:
        """Gives a cluster that is ending, or a killed supervisor's children, a moment to exit.

        `stop --address` returns when the console has closed, a little before the rest have gone.
        """
        is_ending = not (self.folder.cluster_file.exists() or self.folder.is_running(GATEWAY))
        self.folder.lock(SUPERVISOR, _STOP_TIMEOUT_S if is_ending else 0.1).close()
        for name in self._names:
            self.folder.lock(name, 2).close()

    def _run(self) -> None:
        try:
            while self._turn():
                pass
        except BaseException as error:
            self._failure = error
        finally:
            self.folder.cluster_file.unlink(missing_ok=True)
            self._stop_gateway()
            stop_all(self._children, _STOP_TIMEOUT_S)
            for name in self._names:
                self.folder.withdraw(name)
            self._started.set()

    def _stop_gateway(self) -> None:
        """Stops the gateway, which goes first since its last checkpoint needs the others."""
        gateways = [child for child in self._children if child.name == GATEWAY]
        endings = stop_all(gateways, self.config.stop_timeout_seconds + _STOP_TIMEOUT_S)
        if gateways and (not endings or endings[GATEWAY][0]):
            code, error_line = endings.get(GATEWAY, (0, ""))
            how = _describe_exit(code) if endings else "it was down"
            self.stop_failure = error_line or (
                f"the gateway stopped without a checkpoint ({how}): "
                "the next start replays the journal"
            )

    def _turn(self) -> bool:
        """Starts the children that are due, and waits for one to die. False means stop."""
        for child in self._children:
            if child.process is None and time.monotonic() >= child.start_at:
                child.start()
        is_whole = self._note_ready()
        waited: list[Child | int] = [child for child in self._children if child.process]
        poll_s = _STANDBY_POLL_S if self.config.replication else _POLL_S
        readable, _, _ = select.select(
            [self._stop_read, *waited], [], [], None if is_whole else poll_s
        )
        if self._stop_read in readable:
            return False
        for child in self._children:
            if child in readable and not child.read_output():
                self._handle_death(child)
            elif child in readable and child.name == MARKETDATA and is_whole:
                self._republish()
        return True

    def _republish(self) -> None:
        """Rewrites cluster.json for a new feed session, unless a restart is about to."""
        announced = self.folder.announced()
        if all(child.is_ready and child.name in announced for child in self._children):
            self._publish(announced)

    def _note_ready(self) -> bool:
        starting = [child for child in self._children if not child.is_ready]
        if starting:
            announced = self.folder.announced()
            for child in starting:
                facts = announced.get(child.name, {})
                pid = None if "standby" in facts else facts.get("pid")
                if child.process and child.process.pid == pid:
                    child.note_ready()
                elif child.process and "standby" in announced.get(GATEWAY, {}):
                    child.note_standing_by()
            if not all(child.is_ready for child in starting):
                return False
            self._publish(announced)
        return True

    def _handle_death(self, child: Child) -> None:
        was_looping = child.is_crash_looping
        code, error_line = child.reap()
        self.folder.withdraw(child.name)
        if child.name == GATEWAY and self.config.replication:  # it comes back as a standby
            self.folder.cluster_file.unlink(missing_ok=True)
        how = error_line or _describe_exit(code)
        if not self._started.is_set():
            if code == 2 and error_line:
                raise InputError(error_line)
            if child.is_crash_looping:
                raise SlackwaterError(f"{child.name} is in a crash loop and cannot start ({how})")
        delay_s = max(0, child.start_at - time.monotonic())
        log.warning("%s died (%s); restarting it in %.1f s", child.name, how, delay_s)
        if child.is_crash_looping and not was_looping:
            log.error("%s is in a crash loop: %d deaths", child.name, child.deaths.count)

    def _publish(self, announced: dict[str, dict[str, Any]]) -> None:
        cluster: dict[str, Any] = {"processes": {}}
        for name in self._names:
            facts = cluster["processes"][name] = dict(announced.get(name, {}))
            cluster.update(facts.pop("addresses", {}))
        cluster[SUPERVISOR] = {key: self._process.facts[key] for key in ("pid", "metrics")}
        everyone = {**cluster["processes"], SUPERVISOR: cluster[SUPERVISOR]}
        targets = {
            name: urlsplit(facts["metrics"]).netloc for name, facts in everyone.items() if facts
        }
        self.cluster = cluster
        try:
            if not self._process.is_ready:
                self._process.ready()
            write_files(self.folder, targets)
            content = json.dumps(cluster, indent=2).encode() + b"\n"
            replace_file(self.folder.cluster_file, content, PUBLIC_FILE)
        except OSError as error:
            log.error("cannot write %s: %s", self.folder.cluster_file, error.strerror)
        self._started.set()

    def _export(self) -> None:
        def restarts() -> dict[str, int]:
            return {child.name: child.restarts for child in self._children}

        def looping() -> dict[str, bool]:
            return {child.name: child.is_crash_looping for child in self._children}

        metrics = self._process.metrics
        metrics.counter("restarts", "Times that a process was restarted.", restarts, "process")
        metrics.gauge("crash_looping", "1 while a process keeps dying.", looping, "process")
        self._process.health = lambda: {"restarts": restarts(), "crash_looping": looping()}


def _describe_exit(code: int) -> str:
    return f"signal {-code}" if code < 0 else f"exit code {code}"


@contextmanager
def temporary_cluster(config: Config, console: bool = False) -> Iterator[Supervisor]:
    """Yields a ready, quiet cluster on free ports, in a folder that is removed afterwards."""
    only = process_names(config, console)
    with (
        tempfile.TemporaryDirectory(prefix="slackwater-") as data,
        Supervisor(Path(data), config, auto_ports=True, only=only, quiet=True) as supervisor,
    ):
        supervisor.wait_ready()
        yield supervisor
