"""`slackwater restore`: a data folder from a backup, as a new stream."""

from pathlib import Path
from typing import Annotated

import typer

from slackwater.ops.cli.options import Data
from slackwater.ops.journal.copying import copy_folder
from slackwater.ops.journal.manifest import check_manifest
from slackwater.ops.journal.progress import notify, showing_progress


def command(
    backup: Annotated[Path, typer.Argument(metavar="BACKUP", help="What `backup` has made.")],
    data: Data,
) -> None:
    """Make a data folder, which must be new or empty, from a backup.

    It begins a new stream, so that a reader who has seen more than the backup holds is told.
    """
    is_listed = check_manifest(backup)
    with showing_progress() as progress:
        copy = copy_folder(backup, data, progress)
    if not is_listed:
        notify(f"{backup} has no backup.json, so a missing file may go unnoticed: check the time")
    print(f"restored {backup} to {data}, as a new stream: {copy.describe()}")
