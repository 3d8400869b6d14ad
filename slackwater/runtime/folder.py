"""The layout of a data folder, and the lock on it. Not part of the public library."""

import json
import logging
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Final

from slackwater.errors import InputError
from slackwater.runtime.durable import (
    PRIVATE_FOLDER,
    PUBLIC_FOLDER,
    open_private,
    replace_file,
    tighten,
)

PRIVATE_FOLDERS: Final = ("journal", "reports", "snapshots", "fix", "run")
# What the exchange, or an operator who follows the manual, may remove or move whole.
MANAGED_FOLDERS: Final = (*PRIVATE_FOLDERS, "fix-log", "resetting")
_PROCESS: Final = re.compile(r"gateway|shard-\d+|signals|marketdata|console|supervisor")
_OPEN_FILES: Final = Path("/proc/self/fd")
_MAX_SOCKET_PATH: Final = 100  # the system allows 104 or 107 bytes

log = logging.getLogger(__name__)


class Folder:
    """A data folder's paths.

    `run/` has what only live processes need: locks, addresses, sockets.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.run = self.path / "run"
        self.cluster_file = self.path / "cluster.json"
        self.operator_token_file = self.run / "operator.token"
        self._run_descriptor = -1

    def make_private(self) -> None:
        """Closes to other accounts whatever holds orders or secrets, however it was made."""
        for name in PRIVATE_FOLDERS:
            try:
                tighten(self.path / name)
            except OSError as error:
                log.warning("other accounts may read %s: %s", error.filename, error.strerror)

    def manages(self, path: Path) -> bool:
        """Whether a path, by whatever links, lies in one of `MANAGED_FOLDERS`."""
        real = Path(os.path.realpath(path))
        return any(real.is_relative_to(os.path.realpath(self.path / n)) for n in MANAGED_FOLDERS)

    def lock(self, name: str, timeout_s: float = 0) -> IO[str]:
        """Takes a process's lock, which is held until the file is closed or the process dies."""
        try:
            self.path.mkdir(PUBLIC_FOLDER, parents=True, exist_ok=True)
            self.run.mkdir(PRIVATE_FOLDER, exist_ok=True)
            file = open(self.lock_file(name), "a+", opener=open_private)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot use {self.path} for data: {error.strerror}") from None
        deadline = time.monotonic() + timeout_s
        while not _try_lock(file, exclusive=True):
            if time.monotonic() >= deadline:
                file.close()
                what = "cluster" if name == "supervisor" else name
                raise InputError(f"another {what} is already running on {self.path}")
            time.sleep(0.02)
        with suppress(OSError):  # a full disk must not stop a start
            os.ftruncate(file.fileno(), 0)
            os.write(file.fileno(), b"%d\n" % os.getpid())
        return file

    def lock_file(self, name: str) -> Path:
        """Returns a process's lock file, which holds the id of its last holder."""
        return self.run / f"{name}.lock"

    def running(self) -> list[str]:
        """Returns the names of the processes that are running on this folder.

        Other holders of a lock, such as the bots, are no processes of the cluster.
        """
        names = filter(_PROCESS.fullmatch, (path.stem for path in self.run.glob("*.lock")))
        return sorted(filter(self.is_running, names))

    def is_running(self, name: str) -> bool:
        """Whether a process holds this lock."""
        try:
            with self.lock_file(name).open() as file:
                return not _try_lock(file, exclusive=False)
        except OSError:
            return False

    def announce(self, name: str, facts: dict[str, Any]) -> None:
        """Says that a process is ready, and where it listens."""
        replace_file(self.run / f"{name}.json", json.dumps(facts).encode())

    def withdraw(self, name: str) -> None:
        """Removes what a process left in `run/`: its announcement and its socket."""
        (self.run / f"{name}.json").unlink(missing_ok=True)
        self.socket_file(name).unlink(missing_ok=True)
        if name == "gateway":
            self.operator_token_file.unlink(missing_ok=True)

    def announced(self) -> dict[str, dict[str, Any]]:
        """Returns the last announcement of each process, alive or killed, however it started."""
        found = {}
        for path in sorted(self.run.glob("*.json")):
            with suppress(OSError, ValueError):
                found[path.stem] = json.loads(path.read_bytes())
        return found

    def addresses(self) -> dict[str, Any]:
        """Returns where the announced processes listen, under the keys of cluster.json."""
        each = (facts.get("addresses", {}) for facts in self.announced().values())
        return {key: value for own in each for key, value in own.items()}

    def socket_file(self, name: str) -> Path:
        """Returns where a process's ipc socket lies."""
        return self.run / f"{name}.sock"

    def socket_address(self, name: str) -> str:
        """Returns the address at which this process reaches `socket_file`.

        A path too long for a socket goes through a descriptor of `run/`. On a system with no
        /proc, `run/` becomes the working directory instead.
        """
        path = self.socket_file(name)
        if len(os.fsencode(path)) <= _MAX_SOCKET_PATH:
            return f"ipc://{path}"
        if not _OPEN_FILES.is_dir():
            os.chdir(self.run)
            return f"ipc://{path.name}"
        if self._run_descriptor < 0:
            self._run_descriptor = os.open(self.run, os.O_RDONLY)
        return f"ipc://{_OPEN_FILES}/{self._run_descriptor}/{path.name}"


def _try_lock(file: IO[str], exclusive: bool) -> bool:
    try:
        import fcntl  # here, so that a client on Windows can import this module
    except ImportError:
        raise InputError("a data folder needs Linux or macOS: connect to HOST:PORT") from None
    try:
        fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
