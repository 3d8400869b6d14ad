"""`slackwater explain`: one order's life, with the rule behind each step."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from slackwater.errors import InputError
from slackwater.messages import Clock, Message
from slackwater.ops.cli.files import Files, takes_files
from slackwater.research.explain import explain
from slackwater.sequencer.journal import read_messages


@takes_files
def command(
    context: typer.Context,
    id: Annotated[str, typer.Argument(metavar="ID", help="The order's id.")],
    files: Files | None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Read this data folder's journal.")
    ] = None,
    user: Annotated[
        str | None, typer.Option(metavar="U", help="Its user, if several have used the id.")
    ] = None,
    as_member: Annotated[
        bool, typer.Option("--as-member", help="Tell only what the order's own user may know.")
    ] = False,
    all_steps: Annotated[
        bool, typer.Option("--all-steps", help="Print repeated steps too.")
    ] = False,
    with_rules: Annotated[
        bool, typer.Option("--rules", help="End with what each cited rule says.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Tell one order's life: each thing that happened and each near miss, with its rule."""
    if files is not None and data is None:
        story = explain(files.read(), id, user, as_member)
    elif files is None and data is not None:
        symbols = frozenset(context.params["file_symbols"] or ())
        story = explain(_Journal(data), id, user, as_member, symbols)
    else:
        raise InputError("give either FILE... or --data DIR")
    print(json.dumps(story.as_json()) if as_json else "\n".join(story.lines(all_steps, with_rules)))


class _Journal:
    """A journal's messages, and then a clock tick at the time of its last. It may be read again."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def __iter__(self) -> Iterator[Message]:
        time_ns = 0
        for message in read_messages(self._folder):
            time_ns = message.time
            yield message
        if time_ns:
            yield Clock(time_ns)
