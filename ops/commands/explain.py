"""`slackwater explain`: one order's life, with the rule behind each step."""

import json
import os
from pathlib import Path
from typing import Annotated, Final
from urllib.parse import quote

import typer

from slackwater.errors import InputError
from slackwater.marketdata.readers.options import parse_options
from slackwater.ops.cli.files import Files, takes_files
from slackwater.ops.cli.options import Address
from slackwater.ops.cli.remote import ADDRESS_VARIABLE, Remote, cluster_at
from slackwater.ops.journal.explaining import JournalExplainer
from slackwater.ops.journal.history import reading
from slackwater.ops.journal.progress import showing_progress
from slackwater.research.explain import explain

_REPLAY_TIMEOUT_S: Final = 660  # the console gives up first


@takes_files
def command(
    context: typer.Context,
    id: Annotated[str, typer.Argument(metavar="ID", help="The order's id.")],
    files: Files | None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Read this data folder's journal.")
    ] = None,
    address: Address = None,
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
    symbols, date = frozenset(context.params["file_symbols"] or ()), context.params["file_date"]
    has_cluster = data is not None or address is not None
    if (files is not None) == has_cluster and (has_cluster or ADDRESS_VARIABLE not in os.environ):
        raise InputError("give either FILE... or --data DIR, or --address")
    notice = ""
    if files is not None:
        story = explain(files.read(), id, user, as_member)
    elif isinstance(cluster := cluster_at(data, address), Remote):
        if len(symbols) > 1:
            raise InputError("with --address, give at most one symbol")
        if date:
            raise InputError("--date needs FILE... or --data DIR")
        text = cluster.call(
            "GET",
            f"/api/orders/{quote(os.fsencode(id), safe='')}/explanation",
            _REPLAY_TIMEOUT_S,
            user=user,
            symbol=min(symbols, default=None),
            as_member=as_member,
            all_steps=all_steps or as_json,
            text=not as_json,
            rules=with_rules,
        )
        print(text, end="")
        return
    else:
        day = parse_options(date=date, date_order=context.params["date_order"]).date
        with reading(cluster) as history, showing_progress() as progress:
            explainer = JournalExplainer(history, id, user, as_member, symbols, day, progress)
            story = explainer.story()
        notice = explainer.notice  # printed with the story, which the HTTP API passes on
    if as_json:
        print(json.dumps(story.as_json() | ({"notice": notice} if notice else {})))
    else:
        print("\n".join(story.lines(all_steps, with_rules)))
        if notice:
            print(f"\nNote: {notice}.")
