"""Stops the cluster of a data folder from outside, however it was started."""

import os
import signal
from contextlib import suppress
from pathlib import Path

from slackwater.errors import InputError
from slackwater.runtime.folder import Folder


def ask_to_stop(folder: Folder) -> None:
    """Sends SIGTERM to the supervisor or, if there is none, to every process.

    Raises:
        InputError: No cluster is running, or its processes are not ours to signal.
    """
    running = folder.running()
    if not running:
        raise InputError(f"no cluster is running on {folder.path}")
    pids = [
        _holder(folder, name) for name in (["supervisor"] if "supervisor" in running else running)
    ]
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGTERM)


def _holder(folder: Folder, name: str) -> int:
    """Returns the id of the process that holds a lock.

    A folder may be shared with a container, whose process ids mean other processes here. So where
    the system can tell, the process must be seen to have the lock's file open.
    """
    lock = folder.lock_file(name)
    with suppress(OSError, ValueError):
        pid = int(lock.read_text())
        if pid > 0 and (not Path("/proc/self/fd").is_dir() or _has_open(pid, lock)):
            return pid
    raise InputError(f"cannot find the {name} among this account's processes: try its address")


def _has_open(pid: int, file: Path) -> bool:
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(OSError):
            if descriptor.samefile(file):
                return True
    return False
