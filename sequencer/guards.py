"""What keeps a data folder's history whole while several programs use it.

A reader shares a lock on `journal/`, and whoever removes history needs that lock alone. A command
that changes several files leaves a marker until it is done, and a marked folder does not open.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from slackwater.errors import InputError
from slackwater.runtime.durable import replace_file, sync_path


class HistoryInUse(InputError):
    """History cannot be removed now, because another program is reading it."""


@contextmanager
def holding_history(folder: Path) -> Iterator[None]:
    """Keeps every file of the history from being removed. Files may still be compressed.

    A reset does not wait. If one has moved the history meanwhile, the block ends in an InputError.
    """
    journal = folder / "journal"
    with _locked(folder, is_exclusive=False):
        held = journal.stat()
        try:
            yield
        finally:
            if not (journal.exists() and os.path.samestat(held, journal.stat())):
                raise InputError(f"{folder} was reset while it was being read")


@contextmanager
def excluding_readers(folder: Path) -> Iterator[None]:
    """Keeps new readers waiting. Raises HistoryInUse if there is one already."""
    with _locked(folder, is_exclusive=True):
        yield


@contextmanager
def _locked(folder: Path, is_exclusive: bool) -> Iterator[None]:
    try:
        descriptor = os.open(folder / "journal", os.O_RDONLY) if os.name == "posix" else None
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} has no journal") from None
    if descriptor is None:  # no cluster runs on such a system
        yield
        return
    import fcntl

    try:
        try:
            fcntl.flock(
                descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if is_exclusive else fcntl.LOCK_SH
            )
        except BlockingIOError:
            raise HistoryInUse(f"a command such as `backup` is reading {folder}") from None
        yield
    finally:
        os.close(descriptor)


def mark_unfinished(folder: Path, advice: str, **facts: object) -> None:
    """Durably marks a folder. `advice` is the error that it gives until `mark_finished`."""
    replace_file(_marker(folder), json.dumps({"advice": advice, **facts}).encode(), durable=True)


def mark_finished(folder: Path) -> None:
    """Durably removes the marker."""
    _marker(folder).unlink()
    sync_path(folder / "journal")


def read_marker(folder: Path) -> dict[str, Any] | None:
    """Returns what `mark_unfinished` was given, or None if the folder is not marked."""
    try:
        marker: dict[str, Any] = json.loads(_marker(folder).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError:
        raise InputError(f"{_marker(folder)} cannot be read") from None
    return marker


def check_finished(folder: Path) -> None:
    """Raises InputError if the folder is marked."""
    if marker := read_marker(folder):
        raise InputError(f"{folder}: {marker['advice']}")


def bookmark_path(folder: Path) -> Path:
    """Returns the file that ties a folder to a replicated log."""
    return folder / "journal" / "replicated.json"


def check_not_replicated(folder: Path) -> None:
    """Raises InputError if only a replicated log may change this folder's history."""
    if bookmark_path(folder).exists():
        raise InputError(
            f"{folder} follows a replicated log, and changes only under [replication]: "
            "`slackwater backup` makes a copy that stands alone"
        )


def _marker(folder: Path) -> Path:
    return folder / "journal" / "unfinished.json"
