"""`slackwater status`: the health of each process."""

import json
import sys
import time
from pathlib import Path
from typing import Annotated, Final

import msgspec
import typer

from slackwater.errors import SlackwaterError
from slackwater.ops.cli.options import Address, RunningData
from slackwater.ops.cli.remote import Remote, Unreachable, cluster_at
from slackwater.ops.monitoring.status import ProcessStatus, Status, read_status
from slackwater.runtime.folder import Folder

_POLL_S: Final = 0.1


def command(
    data: RunningData = None,
    address: Address = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait until the cluster is up, and every process ready.")
    ] = False,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long --wait waits.")
    ] = 60,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show the health of each process. Exits 1 if any is not well."""
    cluster = cluster_at(data, address)
    status = _wait_until_ready(cluster, timeout) if wait else _status(cluster)
    if as_json:
        print(json.dumps(msgspec.to_builtins(status.processes)))
    else:
        table = [["process", *ProcessStatus.__struct_fields__]]
        for name, process in status.processes.items():
            table.append([name, *map(_cell, msgspec.structs.astuple(process))])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for line in table:
            print("  ".join(map(str.ljust, line, widths)).rstrip())
    for warning in status.warnings:
        print("slackwater: warning:", warning, file=sys.stderr)
    raise typer.Exit(not (status.is_ready if wait else status.is_well))


def _cell(value: object) -> str:
    return "-" if value is None else str(value)


def _status(cluster: Path | Remote) -> Status:
    if isinstance(cluster, Remote):
        answer = json.loads(cluster.call("GET", "/api/status"))
        processes = msgspec.convert(answer["processes"], dict[str, ProcessStatus])
        return Status(processes, tuple(answer.get("warnings", ())))
    folder = Folder(cluster)
    status = read_status(folder)
    if not status.processes:
        raise Unreachable(f"no cluster is running on {folder.path}")
    return status


def _wait_until_ready(cluster: Path | Remote, timeout_s: float) -> Status:
    """Returns the first status that is ready, or else the last."""
    deadline = time.monotonic() + timeout_s
    while True:
        is_last = not time.monotonic() < deadline
        try:
            status = _status(cluster)
            if is_last or (status.is_ready and _has_cluster_file(cluster, status)):
                return status
        except Unreachable as error:
            if is_last:
                raise SlackwaterError(f"waited {timeout_s:g} s, and {error}") from None
        time.sleep(_POLL_S)


def _has_cluster_file(cluster: Path | Remote, status: Status) -> bool:
    """Whether a script can go on to read cluster.json, if the cluster writes one."""
    if isinstance(cluster, Remote) or "supervisor" not in status.processes:
        return True
    return Folder(cluster).cluster_file.exists()
