"""A real cluster that belongs to one test: its processes, and its FIX sessions."""

import os
import signal
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal, Self

from slackwater.client.asynchronous import Options
from slackwater.client.blocking import Client
from slackwater.errors import InputError
from slackwater.runtime.folder import Folder
from slackwater.testing.controls import AnsweredAsyncClient, Controls
from slackwater.testing.processes import ClusterProcess, config_file


class _AnsweredClient(Client):
    _asynchronous = AnsweredAsyncClient


class Cluster(Controls):
    """A real cluster for one test, on free ports and with no bots.

    The cluster runs inside `with`, or from `start` to `close`. Its processes end with yours, even
    if that is killed. Each argument is kept as an attribute, and `clock`, `shards` and `config` may
    be changed between `stop` and `start`.

    Args:
        clock: "tape", which only messages and `set_time` move, or "wall".
        shards: How many shard processes to run.
        config: A configuration as TOML text, as a dictionary, or as the Path of its file. None
            means the defaults. Its ports, clock and shards are replaced.
        folder: A data folder to use and keep. None means a temporary one.
    """

    def __init__(
        self,
        clock: Literal["wall", "tape"] = "tape",
        shards: int = 1,
        config: str | Mapping[str, object] | os.PathLike[str] | None = None,
        folder: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__()
        self.clock = clock
        self.shards = shards
        self.config = config
        self._exits = ExitStack()
        self._own = Path(
            self._exits.enter_context(tempfile.TemporaryDirectory(prefix="slackwater-"))
        )
        self.folder = Path(folder or self._own / "data").resolve()
        self._log_file = self._own / "log"
        self._log_file.touch()
        self._up: ClusterProcess | None = None
        self._last_clock = clock
        self._final_log: str | None = None
        self._exits.callback(self._keep_log)
        self._exits.callback(self.stop)
        self._exits.callback(self._close_clients)

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def start(self, allow_time_jump: bool = False) -> None:
        """Starts every process on new ports, and returns when all are ready.

        Args:
            allow_time_jump: Whether to take the wall clock even on a folder of the tape clock, or
                on one last used over 30 days ago. Changing `clock` implies it.

        Raises:
            InputError: An option or the configuration is bad, or the cluster is running or closed.
            SlackwaterError: A process failed, or this system cannot run a cluster.
            TimeoutError: The cluster was not ready in two minutes.
        """
        if self._up:
            raise InputError("the cluster is already running")
        if not self._own.exists():
            raise InputError("the cluster is closed: to start one again, end it with `stop`")
        file = config_file(self.config, self._own)
        options = {"config": file, "clock": self.clock, "shards": self.shards, "ports": "auto"}
        arguments = [f"--{key}={value}" for key, value in options.items()]
        if allow_time_jump or self.clock != self._last_clock:
            arguments.append("--allow-time-jump")
        self._up = ClusterProcess(Folder(self.folder), arguments, self._log_file)
        try:
            self._up.ready()
        except BaseException:
            self.stop()
            raise
        self._last_clock = self.clock

    def stop(self, kill: bool = False) -> None:
        """Stops every process and keeps the data. Clients resume after the next `start`.

        Args:
            kill: Whether to end the processes with SIGKILL, as a crash would.
        """
        up, self._up = self._up, None
        if up:
            up.stop(kill)

    def close(self) -> None:
        """Closes the cluster's clients, stops it for good, and removes a temporary folder."""
        self._exits.close()

    def kill(self, name: str, wait: bool = True) -> None:
        """Ends one process with SIGKILL. The supervisor then restarts it.

        Args:
            name: "gateway", "shard-0", "signals", "marketdata" or "console". Killing "supervisor"
                stops the cluster.
            wait: Whether to wait until the new process is ready.

        Raises:
            InputError: There is no such process, or the cluster is not running.
        """
        pid = self.pid(name)
        os.kill(pid, signal.SIGKILL)
        if name == "supervisor":
            self.stop()
        elif wait:
            self._running.ready(without_pid=pid)

    def pid(self, name: str) -> int:
        """Looks up a process, waiting for it if it is being restarted.

        Args:
            name: A name that `kill` takes.

        Returns:
            The process id.

        Raises:
            InputError: There is no such process, or the cluster is not running.
        """
        return self._running.pid(name)

    @property
    def info(self) -> dict[str, Any]:
        """The content of cluster.json: the addresses `native`, `fix` and so on, and `processes`."""
        return self._running.ready()

    @property
    def log(self) -> str:
        """Everything that the cluster's processes have logged. It can be read after `close` too."""
        if self._final_log is not None:
            return self._final_log
        return self._log_file.read_text(errors="replace")

    def _keep_log(self) -> None:
        self._final_log = self.log

    @property
    def _running(self) -> ClusterProcess:
        if self._up is None:
            raise InputError("the cluster is not running: use `with`, or `start`")
        return self._up

    def _check_running(self) -> None:
        _ = self._running

    def _connect(self, user: str, pipelined: bool, options: Options) -> Client:
        return (Client if pipelined else _AnsweredClient)(self.folder, user, **options)

    def _start_afresh(self) -> None:
        with self._operator() as operator:
            operator.reset()

    def fix_sessions(self) -> list[dict[str, Any]]:
        """Lists the FIX sessions, as `slackwater fix sessions --json` does.

        Returns:
            For each session its name in `session`, `connected`, `next_in`, `next_out` and more.
        """
        from slackwater.gateway.fix.listing import list_sessions  # which needs Unix

        return list_sessions(self.folder)

    def fix_log(self, session: str, raw: bool = False) -> list[str]:
        """Reads a FIX session's recent messages both ways, as `slackwater fix log` prints them.

        Args:
            session: The member's SenderCompID.
            raw: Whether to leave out the names of tags.

        Returns:
            The lines, oldest first.

        Raises:
            InputError: There is no such session.
        """
        from slackwater.gateway.fix.listing import session_log

        return session_log(self.folder, session, raw)

    def fix_reset(self, session: str) -> None:
        """Logs a FIX session out, and starts both its sequences at 1. Its orders are kept.

        Args:
            session: The member's SenderCompID.

        Raises:
            InputError: There is no such session.
        """
        self._command("fix.reset", session)

    def fix_disconnect(self, session: str) -> None:
        """Drops a FIX session's connection, with no Logout.

        Args:
            session: The member's SenderCompID.

        Raises:
            InputError: There is no such session, or it is not logged on.
        """
        self._command("fix.disconnect", session)

    def fix_gap(self, session: str, count: int = 1, inbound: bool = False) -> None:
        """Skips sequence numbers to a FIX session, so that it has to send a ResendRequest.

        Args:
            session: The member's SenderCompID.
            count: How many messages.
            inbound: Whether to lose the member's next messages instead, and ask for them again.

        Raises:
            InputError: There is no such session, or `count` is not from 1 to 1,000,000.
        """
        self._command("fix.gap", session, str(count), "inbound" if inbound else "outbound")

    def _command(self, name: str, *arguments: str) -> None:
        with self._operator() as operator:
            operator.command(name, *arguments)
