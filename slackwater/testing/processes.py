"""`slackwater up` as a subprocess that cannot outlive this process, however that ends."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

from slackwater.errors import InputError, SlackwaterError
from slackwater.runtime.folder import Folder

_TIMEOUT_S: Final = 120

# `python -m slackwater`, told to stop when its standard input, a pipe from this process, closes.
_STOP_WITH_PARENT: Final = """
import os, runpy, signal, threading
def watch():
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)
threading.Thread(target=watch, daemon=True).start()
runpy.run_module("slackwater", run_name="__main__")
"""


class ClusterProcess:
    """One run of `slackwater up`, from its start to its stop."""

    def __init__(self, folder: Folder, arguments: list[str], log_file: Path) -> None:
        if not hasattr(signal, "SIGKILL"):
            raise SlackwaterError("a cluster needs Linux or macOS: here, use `slackwater.Exchange`")
        self._folder = folder
        self._log_file = log_file
        with log_file.open("ab") as log:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-c",
                    _STOP_WITH_PARENT,
                    "up",
                    f"--data={folder.path}",
                    *arguments,
                ],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=log,
                start_new_session=True,
            )

    def ready(self, without_pid: int = 0) -> dict[str, Any]:
        """Waits until this run has written cluster.json, and returns the file's content.

        With `without_pid`, it also waits until the file no longer names that process.
        """
        cluster: dict[str, Any] = {}

        def is_ready() -> bool:
            if (code := self._process.poll()) is not None:
                last_line = self._log_file.read_text(errors="replace").strip().rpartition("\n")[2]
                kind = InputError if code == 2 else SlackwaterError
                raise kind(f"the cluster has ended with exit code {code}: {last_line}")
            with suppress(FileNotFoundError):
                cluster.update(json.loads(self._folder.cluster_file.read_bytes()))
            pids = [facts.get("pid") for facts in cluster.get("processes", {}).values()]
            is_ours = bool(cluster) and cluster["supervisor"]["pid"] == self._process.pid
            return is_ours and without_pid not in pids

        _wait(is_ready, "the cluster to be ready")
        return cluster

    def pid(self, name: str) -> int:
        """Returns the id of a live process. One that has just been killed is waited for."""
        if name == "supervisor":
            return self._process.pid
        names = self.ready()["processes"]
        if name not in names:
            raise InputError(f"there is no process {name!r}: this cluster has {', '.join(names)}")
        found: list[int] = []

        def is_alive() -> bool:
            found[:] = [self.ready()["processes"][name]["pid"]]
            announced = self._folder.announced().get(name, {}).get("pid")
            return announced == found[0] and self._folder.is_running(name)

        _wait(is_alive, f"{name} to be running")
        return found[0]

    def stop(self, kill: bool = False) -> None:
        """Stops every process, with SIGKILL if `kill`, and returns when all have gone."""
        process, folder = self._process, self._folder
        is_ours = folder.announced().get("supervisor", {}).get("pid") == process.pid
        pids = {name: facts["pid"] for name, facts in folder.announced().items() if is_ours}
        if kill and process.poll() is None:
            process.send_signal(signal.SIGSTOP)
            for name, pid in pids.items():
                if folder.is_running(name):
                    with suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)
            process.kill()
        process.terminate()
        try:
            self._await_exit()
        finally:
            process.kill()
            process.communicate()
        _wait(lambda: not any(map(folder.is_running, pids)), "the cluster to stop")

    def _await_exit(self) -> None:
        """Waits for as long as the log grows, which it does throughout a long stop."""
        while self._process.returncode is None:
            logged = self._log_file.stat().st_size
            try:
                self._process.wait(_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                if self._log_file.stat().st_size == logged:
                    raise


def _wait(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + _TIMEOUT_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {_TIMEOUT_S} s for {what}")
        time.sleep(0.01)


def config_file(config: object, folder: Path) -> Path:
    """Returns the file of a test's `config`. Unless that is a path, it is written in `folder`."""
    config = "" if config is None else config
    if isinstance(config, os.PathLike):
        return Path(config)
    if not isinstance(config, str | Mapping):
        raise InputError(f"`config` is text, a dictionary, a Path or None, not {config!r}")
    file = folder / "config.toml"
    file.write_text(config if isinstance(config, str) else as_toml(config), encoding="utf-8")
    return file


def as_toml(table: Mapping[str, object]) -> str:
    """Writes a configuration as TOML, with its tables inline. A value of None is left out."""
    return "".join(f"{_toml(key)} = {_toml(value)}\n" for key, value in _given(table))


def _given(table: Mapping[str, object]) -> list[tuple[str, object]]:
    return [(key, value) for key, value in table.items() if value is not None]


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in _given(value)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=os.fspath).replace("\x7f", r"\u007f")
