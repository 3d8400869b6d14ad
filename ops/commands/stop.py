"""`slackwater stop`: a clean stop of the running cluster."""

import time
from pathlib import Path
from typing import Annotated, Final

import typer

from slackwater.errors import SlackwaterError
from slackwater.ops.cli.options import Address, RunningData
from slackwater.ops.cli.remote import Remote, Unreachable, cluster_at
from slackwater.ops.supervisor.stopping import ask_to_stop
from slackwater.runtime.folder import Folder

_POLL_S: Final = 0.05


def command(
    data: RunningData = None,
    address: Address = None,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for the end.")
    ] = 120,
) -> None:
    """Stop the cluster as SIGTERM does, and wait until it has gone. Exits 1 on a timeout."""
    cluster = cluster_at(data, address)
    if isinstance(cluster, Remote):
        cluster.call("POST", "/api/stop")
    else:
        ask_to_stop(Folder(cluster))
    deadline = time.monotonic() + timeout
    while _is_running(cluster):
        if not time.monotonic() < deadline:
            raise SlackwaterError(f"the cluster is still stopping after {timeout:g} s")
        time.sleep(_POLL_S)
    print("stopped")


def _is_running(cluster: Path | Remote) -> bool:
    if isinstance(cluster, Path):
        return bool(Folder(cluster).running())
    try:
        cluster.call("GET", "/api/status")
    except Unreachable:
        return False
    return True
