"""A replicated cluster, as a stand-in for the host that it would have to itself."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Final, Self

import msgspec

from slackwater.errors import SlackwaterError
from slackwater.ops.supervisor.ports import on_free_ports
from slackwater.ops.supervisor.supervisor import SUPERVISOR, process_names
from slackwater.runtime.config import Config
from slackwater.runtime.folder import Folder
from slackwater.runtime.process import address
from slackwater.testing.processes import as_toml

_TIMEOUT_S: Final = 180


class Host:
    """`slackwater up` on a data folder, with free ports that stay the same over its restarts.

    Its configuration and its log lie beside the folder. The command follows `prefix`. Leaving
    `with` kills it, and gives up its ports.
    """

    def __init__(
        self,
        data: Path,
        config: Mapping[str, object],
        prefix: Sequence[str] = (),
        console: bool = True,
    ) -> None:
        self.folder = Folder(data)
        self.log_file = data.with_suffix(".log")
        layout = Config(shards=1)
        names = process_names(layout, console)
        self._exits = ExitStack()
        self.ports = self._exits.enter_context(on_free_ports(layout, [*names, SUPERVISOR])).ports
        host = str(config.get("host", layout.host))
        self.native, self.fix = address(host, self.ports.native), address(host, self.ports.fix)
        self.feed = address(host, self.ports.feed)
        file = data.with_suffix(".toml")
        file.write_text(as_toml({**config, "shards": 1, "ports": msgspec.to_builtins(self.ports)}))
        self._command = [*prefix, sys.executable, "-P", "-m", "slackwater", "up", f"--data={data}"]
        self._command += [f"--config={file}", *(f"--only={name}" for name in names)]
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._exits:
            self.kill()

    def start(self) -> None:
        """Starts the cluster, and does not wait for it."""
        with self.log_file.open("ab") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log, process_group=0)

    @property
    def is_active(self) -> bool:
        """Whether the cluster has taken over and is ready, as far as it knows."""
        return self._process is not None and self.folder.cluster_file.exists()

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        """Polls a condition. Raises SlackwaterError if the cluster ends, or after a long time."""
        deadline = time.monotonic() + _TIMEOUT_S
        while not condition():
            if not self._process or self._process.poll() is not None or time.monotonic() > deadline:
                last = self.log_file.read_text(errors="replace").strip().rpartition("\n")[2]
                raise SlackwaterError(f"gave up waiting for {what}: {last}")
            time.sleep(0.02)

    def send_signal(self, number: int) -> None:
        """Signals the supervisor, and then every process that it has running."""
        if self._process and self._process.poll() is None:
            self._process.send_signal(number)
            self._signal_children(number)

    def _signal_children(self, number: int) -> None:
        for name in set(self.folder.running()) - {SUPERVISOR}:
            with suppress(OSError, ValueError):
                os.kill(int(self.folder.lock_file(name).read_text()), number)

    def kill(self) -> None:
        """Ends every process at once, as the host's death would."""
        if self._process:
            self.send_signal(signal.SIGSTOP)
            self._signal_children(signal.SIGKILL)
            self._process.kill()
            self._process.wait()
            self._process = None
            self.folder.cluster_file.unlink(missing_ok=True)

    def stop(self) -> int:
        """Stops the cluster cleanly, and returns its exit code."""
        assert self._process
        self._process.terminate()
        code, self._process = self._process.wait(_TIMEOUT_S), None
        return code
