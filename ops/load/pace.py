"""The bots' pace: a file in the data folder's `run/`, which the console writes and the bots read.

The bots hold a lock while they run, and each run starts at the normal pace.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Final

import msgspec
from msgspec import Meta, Struct

from slackwater.errors import InputError
from slackwater.runtime.durable import replace_file
from slackwater.runtime.folder import Folder

Speed = Annotated[float, Meta(ge=0.01, le=10)]

_LOCK: Final = "bots"
_FILE: Final = "bots.pace"
_LOCK_TIMEOUT_S: Final = 2  # whoever asks whether the bots run holds their lock for an instant


class Pace(Struct, frozen=True):
    """How fast the bots' market runs, as a multiple of its normal speed."""

    speed: Speed = 1
    paused: bool = False


@contextmanager
def running_bots(folder: Folder) -> Iterator[None]:
    """Makes it known that bots run on this folder. Raises InputError if some already do."""
    with folder.lock(_LOCK, _LOCK_TIMEOUT_S):
        (folder.run / _FILE).unlink(missing_ok=True)
        yield


def read_pace(folder: Folder) -> Pace:
    """Returns the pace that was last set."""
    try:
        return msgspec.json.decode((folder.run / _FILE).read_bytes(), type=Pace)
    except (OSError, msgspec.DecodeError):
        return Pace()


def pace_of_bots(folder: Folder) -> Pace | None:
    """Returns the pace, or None if no bots run."""
    return read_pace(folder) if folder.is_running(_LOCK) else None


def set_pace(folder: Folder, speed: float | None, paused: bool | None) -> Pace:
    """Changes what is given, and returns the new pace. Raises InputError if it cannot."""
    pace = pace_of_bots(folder)
    if pace is None:
        raise InputError("No bots are running: start the cluster with `slackwater up --bots`.")
    pace = Pace(speed or pace.speed, pace.paused if paused is None else paused)
    try:
        replace_file(folder.run / _FILE, msgspec.json.encode(pace))
    except OSError as error:
        raise InputError(f"Cannot set the bots' pace: {error.strerror}.") from None
    return pace
