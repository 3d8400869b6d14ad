"""Stored files that may have been compressed since they were closed.

A file is always named by its plain path, such as `0000000000000001.log`. On disk it is that file,
or the same bytes in gzip with `.gz` added. The gzip file is durable before the plain one is
removed. If a crash leaves both, the plain one counts.
"""

import gzip
import io
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Final, cast

from isal import isal_zlib

from slackwater.runtime.durable import draft_of, replacing
from slackwater.sequencer.errors import Corruption

CHUNK_BYTES: Final = 1 << 20

_SUFFIX: Final = ".gz"
_LEVEL: Final = 1  # the quickest that fits its codes to the data


def compressed_path(path: Path) -> Path:
    """Returns where a file lies once it is compressed."""
    return path.with_name(path.name + _SUFFIX)


def file_numbers(folder: Path, suffix: str, plain_only: bool = False) -> list[int]:
    """Returns the 16-digit names of a folder's files with this suffix, in order."""
    pattern = re.compile(rf"[0-9]{{16}}{re.escape(suffix)}" + ("" if plain_only else r"(\.gz)?"))
    try:
        # One listing can miss both names of a file that is compressed meanwhile.
        names = {*os.listdir(folder), *os.listdir(folder)}
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted({int(name[:16]) for name in names if pattern.fullmatch(name)})


def open_as_stored(path: Path) -> tuple[BinaryIO, Path]:
    """Opens a file without decompressing it, and returns its path on disk too."""
    try:
        return path.open("rb"), path
    except FileNotFoundError:
        with suppress(FileNotFoundError):
            return compressed_path(path).open("rb"), compressed_path(path)
        raise


def open_stored(path: Path) -> BinaryIO:
    """Opens a file to read its plain bytes. Read it within `gzip_errors`."""
    try:
        return path.open("rb")
    except FileNotFoundError:
        with suppress(FileNotFoundError):
            return cast(BinaryIO, io.BufferedReader(gzip.GzipFile(compressed_path(path))))
        raise


@contextmanager
def gzip_errors(path: Path) -> Iterator[None]:
    """Turns a failure to decompress into Corruption."""
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise Corruption(compressed_path(path), 0, f"it cannot be decompressed ({error})") from None


def read_stored(path: Path) -> bytes:
    """Returns a file's plain bytes."""
    file, found = open_as_stored(path)
    with file, gzip_errors(path):
        return file.read() if found == path else gzip.decompress(file.read())


def stored_bytes(path: Path) -> int:
    """Returns a file's size on disk, or 0 if there is none."""
    for found in (path, compressed_path(path)):
        with suppress(FileNotFoundError):
            return found.stat().st_size
    return 0


def plain_bytes(path: Path) -> int:
    """Returns the plain size of a file under 4 GiB. A gzip file's last four bytes give it."""
    file, found = open_as_stored(path)
    with file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(0, size - 4))
        return size if found == path else int.from_bytes(file.read(), "little")


def write_compressed(path: Path, target: Path, pause: Callable[[], None] = lambda: None) -> None:
    """Durably stores a file, compressed, as `target`. `pause` is called between its chunks."""
    file, found = open_as_stored(path)
    with file, replacing(compressed_path(target), durable=True) as out:
        gzipper = isal_zlib.compressobj(_LEVEL, wbits=31) if found == path else None
        while chunk := file.read(CHUNK_BYTES):
            out.write(gzipper.compress(chunk) if gzipper else chunk)
            pause()
        if gzipper:
            out.write(gzipper.flush())


def compress(path: Path, pause: Callable[[], None] = lambda: None) -> None:
    """Replaces a closed file with its compressed form. After any failure, call it again."""
    write_compressed(path, path, pause)
    path.unlink()


def remove_stored(path: Path) -> None:
    """Removes a file in either form, and any draft of it that a crash has left."""
    for found in (compressed_path(path), path):
        draft_of(found).unlink(missing_ok=True)
        found.unlink(missing_ok=True)
