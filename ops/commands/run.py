"""`slackwater run`: one process of the cluster."""

import logging
import os
import re
from importlib import import_module
from typing import Annotated, Final

import msgspec
import typer

from slackwater.errors import InputError, SlackwaterError
from slackwater.ops.cli.options import (
    AllowTimeJump,
    ClockSource,
    ConfigFile,
    Data,
    LogFormat,
    Shards,
)
from slackwater.runtime.config import Config, load_config
from slackwater.runtime.process import Process

_MODULES: Final = {
    "gateway": "slackwater.gateway.process",
    "shard": "slackwater.shards.process",
    "signals": "slackwater.signals.process",
    "marketdata": "slackwater.marketdata.process",
    "console": "slackwater.ops.console.process",
}


def command(
    role: Annotated[str, typer.Argument(help="gateway, shard-N, signals, marketdata or console.")],
    data: Data,
    config: ConfigFile = None,
    shards: Shards = None,
    clock: ClockSource = None,
    allow_time_jump: AllowTimeJump = False,
    log_format: LogFormat = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Log only warnings and errors.")] = False,
    supervised: Annotated[bool, typer.Option("--supervised", hidden=True)] = False,
) -> None:
    """Run one process of the cluster, as the Procfile does. They may start in any order."""
    shard = re.fullmatch(r"shard-(0|[1-9][0-9]?)", role)
    if not shard and (role not in _MODULES or role == "shard"):
        raise InputError(f"no role {role!r}: use gateway, shard-N, signals, marketdata or console")
    if supervised:
        chosen = _from_supervisor()
    else:
        chosen = load_config(config, shards=shards, clock=clock, log_format=log_format)
    try:
        with Process(role, data, chosen, quiet) as process:
            process.allow_time_jump = allow_time_jump
            if supervised:
                process.exit_with_parent()
            import_module(_MODULES["shard" if shard else role]).serve(process)
    except SlackwaterError as error:
        if not supervised:
            raise
        print(error)  # for the supervisor, which says it once
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except Exception:
        logging.exception("stopped by a fault")
        raise typer.Exit(1) from None


def _from_supervisor() -> Config:
    """Reads the configuration as a line of JSON from standard input, to keep secrets off argv."""
    line = b""
    while not line.endswith(b"\n"):
        line += os.read(0, 65536) or b"\n"
    if not line.strip():
        raise typer.Exit(1)
    return msgspec.json.decode(line, type=Config)
