"""Writes that survive a power cut. Every sync in the project goes through `sync_file`."""

import errno
import os
import sys
from pathlib import Path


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


def replace_file(path: Path, content: bytes, mode: int = 0o644, durable: bool = False) -> None:
    """Replaces a file in one step. With `durable`, the new content survives a power cut."""
    draft = path.with_name(path.name + ".new")
    try:
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            if durable:
                file.flush()
                sync_file(file.fileno())
    except OSError:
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
