"""Private files, and writes that survive a power cut. Every sync goes through `sync_file`.

A sync that fails cannot be tried again by itself. Linux marks the pages clean although the medium
lacks them, so the next sync succeeds with nothing to do. What it covered must be written again.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Final

PRIVATE_FILE: Final = 0o600
PRIVATE_FOLDER: Final = 0o700
PUBLIC_FILE: Final = 0o644
PUBLIC_FOLDER: Final = 0o755


def sync_file(descriptor: int, data_only: bool = False) -> None:
    """Returns when what was written is on the medium. `data_only` leaves out the file's times.

    On macOS `fsync` stops at the drive's cache, so this uses F_FULLFSYNC where the file system
    has it.
    """
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.ENOTTY, errno.EINVAL):
                raise
            os.fsync(descriptor)
    elif data_only and hasattr(os, "fdatasync"):
        os.fdatasync(descriptor)
    else:
        os.fsync(descriptor)


def write_at(descriptor: int, data: bytes, offset: int) -> None:
    """Writes all of `data` at `offset`. After an OSError the same call can be made again."""
    written = 0
    while written < len(data):
        written += os.pwrite(descriptor, data[written:], offset + written)


def open_private(path: str | Path, flags: int) -> int:
    """An `opener` for `open`: a file that it creates is for the owner alone."""
    return os.open(path, flags, PRIVATE_FILE)


def make_private_folder(path: Path) -> None:
    """Makes a folder for the owner alone, if it is missing, and makes its name durable."""
    path.parent.mkdir(PUBLIC_FOLDER, parents=True, exist_ok=True)
    path.mkdir(PRIVATE_FOLDER, exist_ok=True)
    sync_path(path.parent)


def tighten(folder: Path) -> None:
    """Takes every right of other accounts from a folder, if it exists, and from what it holds."""
    if folder.is_dir():
        for path in (folder, *(inner for inner in folder.rglob("*") if not inner.is_symlink())):
            with suppress(FileNotFoundError):
                if (mode := path.stat().st_mode) & 0o077:
                    path.chmod(mode & 0o700)


def replace_file(
    path: Path, content: bytes, mode: int = PRIVATE_FILE, durable: bool = False
) -> None:
    """Replaces a file in one step. With `durable`, the new content survives a power cut.

    Each call writes a new file under a new directory entry, so it can follow a failed sync.
    """
    with replacing(path, mode, durable) as file:
        file.write(content)


def draft_of(path: Path) -> Path:
    """Returns the name that a file has while `replacing` writes it."""
    return path.with_name(path.name + ".new")


@contextmanager
def replacing(path: Path, mode: int = PRIVATE_FILE, durable: bool = False) -> Iterator[BinaryIO]:
    """Does as `replace_file`, with the content that the block writes."""
    draft = draft_of(path)
    draft.unlink(missing_ok=True)  # one that a crash left would keep its mode
    try:
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            if durable:
                file.flush()
                sync_file(file.fileno())
    except Exception:
        draft.unlink(missing_ok=True)
        raise
    draft.replace(path)
    if durable:
        sync_path(path.parent)


def sync_path(path: Path) -> None:
    """Makes a file's content, or a folder's list of names, durable."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync_file(descriptor)
    finally:
        os.close(descriptor)
