"""`slackwater replay`: files into the running cluster."""

import sys
from contextlib import closing
from typing import Annotated

import typer

from slackwater.ops.cli.files import Files, takes_files
from slackwater.ops.cli.options import Address, RunningData
from slackwater.ops.cli.remote import native_port
from slackwater.ops.load.realtime import number_or_max
from slackwater.ops.load.replay import replay
from slackwater.records.json_lines import format_records


@takes_files
def command(
    files: Files,
    data: RunningData = None,
    address: Address = None,
    speed: Annotated[
        str, typer.Option(metavar="X|max", help="1 is the tape's own pace, and 10 is ten times it.")
    ] = "max",
) -> None:
    """Send files to the running cluster and print their events, each once.

    It resumes after a crash or a restart, and waits up to five minutes for the cluster to return.
    """
    pace = number_or_max("--speed", speed)
    where, login = native_port(data, address)
    with files.impact() as impact:

        def show(events: bytes) -> None:
            sys.stdout.buffer.write(format_records(events))
            sys.stdout.buffer.flush()
            impact.take_records(events)

        messages = impact.watch(files.read_runs(printing=True))
        with closing(replay(where, messages, pace, show, login)) as batches:
            for events in batches:
                show(events)
