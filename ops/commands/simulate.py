"""`slackwater simulate`: the events of a tape."""

import sys
from collections.abc import Iterable, Iterator
from typing import Annotated

import typer

from ops.exchange import Exchange
from ops.files import Files, takes_files
from ops.options import Shards
from slackwater.events import Event
from slackwater.messages import Message
from slackwater.tape import format_events


@takes_files
def command(
    files: Files,
    cluster: Annotated[
        bool, typer.Option("--cluster", help="Run through a temporary real cluster.")
    ] = False,
    shards: Shards = None,
) -> None:
    """Print the events of a tape. A symbol's are the same in one process or on any cluster."""
    messages = files.read(printing=True)
    for events in _on_cluster(messages, shards) if cluster else Exchange().play(messages):
        sys.stdout.buffer.write(format_events(events))


def _on_cluster(messages: Iterable[Message], shards: int | None) -> Iterator[list[Event]]:
    from ops.replay import replay
    from ops.supervisor import temporary_cluster
    from slackwater.config import load_config

    with temporary_cluster(load_config(shards=shards, clock="tape")) as supervisor:
        yield from replay(supervisor.folder.path, messages, None)
