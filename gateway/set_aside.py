"""Moves a data folder's history into `set-aside/N/`, which is then a data folder of its own.

The history is several folders, and they cannot move in one step. So they gather in `resetting/`,
whose creation decides the reset: a start that finds it completes the move. The new journal is begun
only after that, so a crash leaves the old exchange whole, or else the new one.
"""

import os
from pathlib import Path
from typing import Final

from slackwater.errors import InputError
from slackwater.runtime.durable import make_private_folder, sync_path

# The journal goes first, so that no tool finds it without the rest.
HISTORY: Final = ("journal", "snapshots", "reports", "fix", "fix-log")

_GATHERING: Final = "resetting"
_SET_ASIDE: Final = "set-aside"


def begin(folder: Path) -> None:
    """Decides the reset. Raises InputError, with nothing changed, if the history cannot move."""
    try:
        for path in (folder / name for name in (*HISTORY, _SET_ASIDE)):
            if path.is_symlink() or os.path.ismount(path):
                raise InputError(f"{path} is a link or a mount point, so the history cannot move")
        make_private_folder(folder / _SET_ASIDE)
        (folder / _GATHERING).mkdir(0o700)
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None


def complete(folder: Path) -> Path | None:
    """Completes a reset that was begun, and returns where the history went. None if none was."""
    gathering, set_aside = folder / _GATHERING, folder / _SET_ASIDE
    if not gathering.is_dir():
        return None
    sync_path(folder)
    for name in HISTORY:
        if (folder / name).exists():
            (folder / name).rename(gathering / name)
    sync_path(gathering)
    sync_path(folder)
    set_aside.mkdir(0o700, exist_ok=True)
    taken = [int(name) for name in os.listdir(set_aside) if name.isascii() and name.isdigit()]
    place = gathering.rename(set_aside / f"{max(taken, default=0) + 1:06d}")
    sync_path(set_aside)
    sync_path(folder)
    return place
