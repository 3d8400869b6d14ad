"""`slackwater up`: the cluster, until it is interrupted."""

import sys
import threading
from typing import Annotated, Literal

import typer

from slackwater.errors import SlackwaterError
from slackwater.ops.cli.options import (
    AllowTimeJump,
    ClockSource,
    ConfigFile,
    Data,
    LogFormat,
    Shards,
)
from slackwater.ops.load.realtime import stop_on_signals
from slackwater.ops.supervisor.supervisor import Supervisor
from slackwater.runtime import build
from slackwater.runtime.config import load_config


def command(
    data: Data,
    config: ConfigFile = None,
    shards: Shards = None,
    clock: ClockSource = None,
    allow_time_jump: AllowTimeJump = False,
    ports: Annotated[
        Literal["auto"] | None, typer.Option(help="Pick free ports; cluster.json lists them.")
    ] = None,
    bots: Annotated[bool, typer.Option("--bots", help="Trade a synthetic market on it.")] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="PROCESS", help="Run just this process here (repeatable)."),
    ] = None,
    log_format: LogFormat = None,
) -> None:
    """Run the cluster until SIGINT or SIGTERM, resuming from the data folder.

    Exits 1 if it has to stop without a checkpoint.
    """
    chosen = load_config(config, shards=shards, clock=clock, log_format=log_format)
    stop = stop_on_signals()
    with Supervisor(
        data, chosen, auto_ports=ports == "auto", only=only, allow_time_jump=allow_time_jump
    ) as supervisor:
        _run_until_stopped(supervisor, stop, bots)
    if supervisor.cluster and supervisor.stop_failure:  # one that was never up owes no checkpoint
        raise SlackwaterError(supervisor.stop_failure)


def _run_until_stopped(supervisor: Supervisor, stop: threading.Event, bots: bool) -> None:
    while not supervisor.wait_ready(0.05):
        if stop.is_set():
            return
    print(f"Slackwater is up on {supervisor.folder.path} ({build.describe()})")
    for name in ("console", "native", "fix", "feed"):
        if name in supervisor.cluster:
            print(f"  {name:8} {supervisor.cluster[name]}")
    sys.stdout.flush()
    if bots:
        from slackwater.ops.load.driver import run_bots

        run_bots(supervisor.folder.path, stop)
    while not stop.wait(1):
        supervisor.wait_ready()
