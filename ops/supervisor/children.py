"""One supervised process: how it is started, and how long to wait before starting it again."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Final

import msgspec

from slackwater.runtime.config import Config

CRASH_LOOP_DEATHS: Final = 5
_STEADY_S: Final = 10  # a process that lived this long starts again with a clean record
_FIRST_DELAY_S: Final = 0.1
_MAX_DELAY_S: Final = 5.0


class Child:
    """One supervised process, and its record of restarts.

    Its standard input is a pipe that the supervisor holds open, so it exits if the supervisor dies.
    Its standard output is a pipe that closes when it dies. If a user's mistake stopped it, it first
    writes that error there, as one line.
    """

    def __init__(self, name: str, folder: Path, config: Config, quiet: bool) -> None:
        self.name = name
        self.process: subprocess.Popen[bytes] | None = None
        self.is_ready = False
        self.restarts = 0
        self.quick_deaths = 0
        self.start_at = 0.0
        # -P keeps the working folder off the import path, where a user's signals.py may lie.
        self._command = [sys.executable, "-P", "-m", "slackwater", "run", name, f"--data={folder}"]
        self._command += ["--supervised", *(["--quiet"] if quiet else [])]
        self._config = config
        self._started_at = 0.0

    @property
    def is_crash_looping(self) -> bool:
        """True if it keeps dying soon after it starts. It is still restarted every few seconds."""
        is_steady = self.process is not None and time.monotonic() > self._started_at + _STEADY_S
        return self.quick_deaths >= CRASH_LOOP_DEATHS and not is_steady

    def start(self) -> None:
        """Starts the process in a group of its own, so that Ctrl-C reaches only the supervisor.

        A session of its own would do too, but Linux would then ignore the console's low priority.
        """
        self.restarts += bool(self._started_at)
        self._started_at = time.monotonic()
        self.process = subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0
        )
        assert self.process.stdin
        with suppress(BrokenPipeError):
            self.process.stdin.write(msgspec.json.encode(self._config) + b"\n")
            self.process.stdin.flush()

    def reap(self) -> tuple[int, str]:
        """Returns the exit code and error line of a process that ended, and plans its restart."""
        assert self.process and self.process.stdout and self.process.stdin
        with self.process.stdout as output:
            error_line = output.read().decode(errors="replace").strip()
        code = self.process.wait()
        with suppress(BrokenPipeError):
            self.process.stdin.close()
        now = time.monotonic()
        self.quick_deaths = 1 if now > self._started_at + _STEADY_S else self.quick_deaths + 1
        doublings = min(self.quick_deaths - 2, 10)
        delay_s = min(_FIRST_DELAY_S * 2**doublings, _MAX_DELAY_S) if doublings >= 0 else 0
        self.process, self.is_ready, self.start_at = None, False, now + delay_s
        return code, error_line


def stop_all(children: list[Child], timeout_s: float) -> None:
    """Sends SIGTERM to each running child, and kills any that has not ended within `timeout_s`."""
    running = [(child, child.process) for child in children if child.process]
    for _, process in running:
        process.terminate()
    deadline = time.monotonic() + timeout_s
    for child, process in running:
        try:
            process.wait(max(0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            process.kill()
        child.reap()
