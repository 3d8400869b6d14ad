"""`slackwater backup`: a consistent copy of a data folder, even while its cluster runs."""

from pathlib import Path
from typing import Annotated

import typer

from slackwater.ops.cli.options import Data
from slackwater.ops.journal.copying import copy_folder
from slackwater.ops.journal.manifest import write_manifest
from slackwater.ops.journal.progress import showing_progress


def command(
    backup: Annotated[Path, typer.Argument(metavar="BACKUP", help="A new or empty folder.")],
    data: Data,
) -> None:
    """Copy a data folder as it stands at one instant, and check the copy. Trading goes on."""
    with showing_progress() as progress:
        copy = copy_folder(data, backup, progress)
    write_manifest(backup)
    print(f"backed up {data} to {backup}: {copy.describe()}")
