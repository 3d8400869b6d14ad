"""The layout of a data folder, and the lock on it. Not part of the public library."""

import hashlib
import json
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Final

from slackwater.errors import InputError
from slackwater.runtime.durable import replace_file

_BINDERS: Final = frozenset(("gateway", "signals", "marketdata"))
_MAX_SOCKET_PATH: Final = 100  # the system allows 104 or 107 bytes


class Folder:
    """A data folder's paths.

    `run/` has what only live processes need: locks, addresses, sockets.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.run = self.path / "run"
        self.cluster_file = self.path / "cluster.json"
        self.operator_token_file = self.run / "operator.token"
        self._sockets = self.run
        if len(os.fsencode(self.run / "marketdata.sock")) > _MAX_SOCKET_PATH:
            digest = hashlib.sha256(os.fsencode(self.path)).hexdigest()[:16]
            base = tempfile.gettempdir()
            self._sockets = Path(base if len(base) < 50 else "/tmp") / f"slackwater-{digest}"

    def lock(self, name: str, timeout_s: float = 0) -> IO[str]:
        """Takes a process's lock, which is held until the file is closed or the process dies."""
        try:
            self.run.mkdir(mode=0o700, parents=True, exist_ok=True)
            file = (self.run / f"{name}.lock").open("a+")
        except OSError as error:
            raise InputError(f"cannot use {self.path} for data: {error.strerror}") from None
        deadline = time.monotonic() + timeout_s
        while not _try_lock(file, exclusive=True):
            if time.monotonic() >= deadline:
                file.close()
                what = "cluster" if name == "supervisor" else name
                raise InputError(f"another {what} is already running on {self.path}")
            time.sleep(0.02)
        return file

    def is_running(self, name: str) -> bool:
        """Whether a process holds this lock."""
        try:
            with (self.run / f"{name}.lock").open() as file:
                return not _try_lock(file, exclusive=False)
        except OSError:
            return False

    def announce(self, name: str, facts: dict[str, Any]) -> None:
        """Says that a process is ready, and where it listens."""
        replace_file(self.run / f"{name}.json", json.dumps(facts).encode())

    def withdraw(self, name: str) -> None:
        """Removes what a process left in `run/`: its announcement and its socket."""
        (self.run / f"{name}.json").unlink(missing_ok=True)
        (self._sockets / f"{name}.sock").unlink(missing_ok=True)
        if name == "gateway":
            self.operator_token_file.unlink(missing_ok=True)
        if self._sockets != self.run and not any(map(self.is_running, _BINDERS - {name})):
            with suppress(OSError):
                self._sockets.rmdir()

    def announced(self) -> dict[str, dict[str, Any]]:
        """Returns the last announcement of each process, alive or killed, however it started."""
        found = {}
        for path in sorted(self.run.glob("*.json")):
            with suppress(OSError, ValueError):
                found[path.stem] = json.loads(path.read_bytes())
        return found

    def socket_address(self, name: str, to_bind: bool = False) -> str:
        """Returns the ipc address of a process, in a folder that only this user can enter."""
        if to_bind:
            self._sockets.mkdir(mode=0o700, exist_ok=True)
        with suppress(FileNotFoundError):
            if self._sockets != self.run and self._sockets.lstat().st_uid != os.getuid():
                raise InputError(f"{self._sockets} belongs to another user")
        return f"ipc://{self._sockets / name}.sock"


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
