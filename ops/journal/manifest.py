"""A backup's list of its files, which shows whether all of them have come through a transfer.

Checksums cannot show that: without its last segments, a journal is a valid but shorter history.
"""

from pathlib import Path
from typing import Final

import msgspec

from slackwater.errors import InputError
from slackwater.runtime.durable import replace_file

_NAME: Final = "backup.json"
_REMEDY: Final = f"copy the backup again, or remove its {_NAME} to restore what it has now"


def write_manifest(backup: Path) -> None:
    """Durably lists a finished backup's files, with their sizes."""
    content = msgspec.json.format(msgspec.json.encode(_sizes(backup), order="sorted"))
    replace_file(backup / _NAME, content + b"\n", durable=True)


def check_manifest(backup: Path) -> bool:
    """Returns whether a folder has a manifest. Raises InputError if a listed file differs."""
    try:
        listed = msgspec.json.decode((backup / _NAME).read_bytes(), type=dict[str, int])
    except (FileNotFoundError, NotADirectoryError):
        return False
    except ValueError:
        raise InputError(f"{backup / _NAME} cannot be read: {_REMEDY}") from None
    found = _sizes(backup)
    for name, size in listed.items():
        if found.get(name) != size:
            what = "is not the size that `backup` left it" if name in found else "is missing"
            raise InputError(f"{backup / name} {what}: {_REMEDY}")
    return True


def _sizes(folder: Path) -> dict[str, int]:
    files = filter(Path.is_file, folder.glob("*/*"))
    return {f"{path.parent.name}/{path.name}": path.stat().st_size for path in files}
