"""An exchange in the test's own process, with the calls of a `Cluster`."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Final, Literal, Self

from slackwater.client.asynchronous import Options
from slackwater.client.blocking import Client
from slackwater.errors import InputError
from slackwater.runtime.config import Config, load_config
from slackwater.testing.controls import Controls
from slackwater.testing.local_gateway import LocalClient, LocalGateway
from slackwater.testing.processes import config_file

_ONLY_OF_A_CLUSTER: Final = (
    *("start", "stop", "kill", "pid", "info", "folder", "log"),
    *("fix_sessions", "fix_log", "fix_reset", "fix_disconnect", "fix_gap"),
)


class LocalExchange(Controls):
    """An exchange for one test, in this process, that gives the events of a `Cluster`.

    It runs from when it is made until `close`, or the end of `with`. It has no process, port or
    data folder, so the calls of `Cluster` that need one raise InputError.

    Args:
        clock: Only "tape" is possible.
        shards: Has no effect, since events are the same for any number.
        config: A configuration, as `Cluster` takes it. Its settings and users apply.
        folder: Only None is possible.

    Raises:
        InputError: The configuration is bad, or an argument needs a cluster.
    """

    def __init__(
        self,
        clock: Literal["wall", "tape"] = "tape",
        shards: int = 1,
        config: str | Mapping[str, object] | os.PathLike[str] | None = None,
        folder: str | os.PathLike[str] | None = None,
    ) -> None:
        if clock != "tape":
            raise _needs_cluster(f"clock={clock!r}")
        if folder is not None:
            raise _needs_cluster("folder")
        super().__init__()
        self.clock = clock
        self._config = _load(config, shards)
        self._gateway: LocalGateway | None = LocalGateway(self._config)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the exchange's clients, and ends it for good."""
        self._close_clients()
        self._gateway = None

    def _check_running(self) -> None:
        if self._gateway is None:
            raise InputError("the exchange is closed")

    def _connect(self, user: str, pipelined: bool, options: Options) -> Client:
        self._check_running()
        assert self._gateway is not None
        return LocalClient(self._gateway, user, pipelined, options)

    def _start_afresh(self) -> None:
        self._check_running()
        self._gateway = LocalGateway(self._config)

    if not TYPE_CHECKING:  # so that a type checker still refuses these names

        def __getattr__(self, name: str) -> object:
            if name in _ONLY_OF_A_CLUSTER:
                raise _needs_cluster(name)
            raise AttributeError(f"'LocalExchange' object has no attribute {name!r}")


def _needs_cluster(what: str) -> InputError:
    return InputError(f"`{what}` needs real processes: use `slackwater_cluster`, or `Cluster`")


def _load(config: object, shards: int) -> Config:
    if config is None:
        return load_config(clock="tape", shards=shards)
    with tempfile.TemporaryDirectory(prefix="slackwater-") as folder:
        return load_config(config_file(config, Path(folder)), clock="tape", shards=shards)
