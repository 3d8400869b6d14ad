"""One supervised process: how it is started, watched and stopped."""

import os
import select
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import msgspec

from slackwater.ops.supervisor.deaths import DeathRecord
from slackwater.runtime.config import Config


class Child:
    """One supervised process, and its record of restarts.

    Its standard input is a pipe that the supervisor holds open, so it exits if the supervisor dies.
    Its standard output is a pipe that closes when it dies. If an error stopped it, it first
    writes that there, as one line. An empty line says that a stop is advancing, or that its
    announcement has changed.

    `first_flags` are passed until the process has once been ready.
    """

    def __init__(
        self, name: str, folder: Path, config: Config, quiet: bool, first_flags: list[str]
    ) -> None:
        self.name = name
        self.process: subprocess.Popen[bytes] | None = None
        self.is_ready = False  # whether the present process has announced itself
        self.restarts = 0
        self.deaths = DeathRecord()
        self.start_at = 0.0
        # -P keeps the working folder off the import path, where a user's signals.py may lie.
        self._command = [sys.executable, "-P", "-m", "slackwater", "run", name, f"--data={folder}"]
        self._command += ["--supervised", *(["--quiet"] if quiet else [])]
        self._config = config
        self._first_flags = first_flags
        self._started_at = 0.0
        self._ready_at: float | None = None
        self._output = b""

    def note_ready(self) -> None:
        """Records that the present process has announced itself."""
        self.is_ready, self._first_flags = True, []
        self.note_standing_by()

    def note_standing_by(self) -> None:
        """Counts the present life as steady from now on, as if the process were ready."""
        self._ready_at = self._ready_at or time.monotonic()

    @property
    def is_crash_looping(self) -> bool:
        """True if it keeps dying, quickly or slowly. It is still restarted."""
        return self.deaths.is_crash_loop(self._ready_s())

    def _ready_s(self) -> float:
        ready_at = self._ready_at  # read once: a scrape calls this from another thread
        return 0 if ready_at is None else time.monotonic() - ready_at

    def start(self) -> None:
        """Starts the process in a group of its own, so that Ctrl-C reaches only the supervisor.

        A session of its own would do too, but Linux would then ignore the console's low priority.
        """
        self.restarts += bool(self._started_at)
        self._started_at = time.monotonic()
        self.process = subprocess.Popen(
            [*self._command, *self._first_flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=0,
        )
        assert self.process.stdin
        with suppress(BrokenPipeError):
            self.process.stdin.write(msgspec.json.encode(self._config) + b"\n")
            self.process.stdin.flush()

    def fileno(self) -> int:
        """Returns the descriptor of the running process's output, for `select`."""
        assert self.process and self.process.stdout
        return self.process.stdout.fileno()

    def read_output(self) -> bool:
        """Takes what the process has written. False means that it has ended."""
        data = os.read(self.fileno(), 65536)
        self._output = (self._output + data).lstrip()
        return bool(data)

    def reap(self) -> tuple[int, str]:
        """Returns the exit code and error line of a process that ended, and plans its restart."""
        assert self.process and self.process.stdout and self.process.stdin
        while self.read_output():
            pass
        error_line, self._output = self._output.decode(errors="replace").strip(), b""
        code = self.process.wait()
        self.process.stdout.close()
        with suppress(BrokenPipeError):
            self.process.stdin.close()
        now = time.monotonic()
        self.start_at = now + self.deaths.note(now - self._started_at, self._ready_s())
        self.process = self._ready_at = None
        self.is_ready = False
        return code, error_line


def stop_all(children: list[Child], timeout_s: float) -> dict[str, tuple[int, str]]:
    """Sends SIGTERM to each running child, and kills those left after `timeout_s` of silence.

    Returns what `Child.reap` gives for each, by name.
    """
    running = {child: child.process for child in children if child.process}
    for process in running.values():
        process.terminate()
    endings = {}
    while running:
        readable, _, _ = select.select(list(running), [], [], timeout_s)
        for process in () if readable else running.values():
            process.kill()
        for child in readable:
            if not child.read_output():
                del running[child]
                endings[child.name] = child.reap()
    return endings
