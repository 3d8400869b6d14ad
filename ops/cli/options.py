"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from slackwater.runtime.config import MAX_SHARDS

Data = Annotated[Path, typer.Option("--data", metavar="DIR", help="The data folder.")]
RunningData = Annotated[
    Path | None, typer.Option("--data", metavar="DIR", help="The cluster's data folder.")
]
Address = Annotated[
    str | None,
    typer.Option(
        "--address",
        metavar="URL|HOST:PORT",
        help="In place of --data: the console's URL, or the native port. "
        "The default is SLACKWATER_ADDRESS, and the token is SLACKWATER_TOKEN.",
    ),
]
ConfigFile = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="The TOML configuration.")
]
Shards = Annotated[
    int | None, typer.Option("--shards", min=1, max=MAX_SHARDS, help="How many shards.")
]
ClockSource = Annotated[
    Literal["wall", "tape"] | None,
    typer.Option("--clock", help="Take exchange time from the wall clock, or from the messages."),
]
LogFormat = Annotated[
    Literal["text", "json"] | None,
    typer.Option("--log-format", help="How each line of the log is written."),
]
AllowTimeJump = Annotated[
    bool,
    typer.Option(
        "--allow-time-jump",
        help="Let this start move exchange time to the host's clock, however far, for good.",
    ),
]
