"""Images: copies of a data folder in the log's chunk store, which let the log be purged.

An image has the newest base, the journal from there, recent reports and the FIX store. It is copied
while they grow, so it may hold more than its position says, or end in a torn record. A follower
skips what it has, and a start drops what is torn.
"""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Final
from zlib import crc32

import msgspec
from msgspec import Struct

from slackwater.errors import InputError
from slackwater.gateway import set_aside
from slackwater.gateway.bases import base_path
from slackwater.gateway.recovery import usable_bases
from slackwater.gateway.replication.log import Image, Log, encode, newest_image
from slackwater.gateway.replication.mirror import (
    BOOKMARK_PIECES,
    Bookmark,
    stored_next_reports,
    write_bookmark,
)
from slackwater.gateway.replication.writer import Job, Writer
from slackwater.gateway.reportlog import LogPosition, report_segments
from slackwater.runtime.durable import make_private_folder, open_private, sync_path
from slackwater.sequencer.compression import open_as_stored, stored_bytes
from slackwater.sequencer.guards import holding_history
from slackwater.sequencer.journal import scan
from slackwater.sequencer.segments import segment_path, segment_paths

REPORT_BYTES: Final = 16 << 20  # of the reports before an image's base, as they are stored

_PIECE_WEIGHT: Final = 1 << 10  # a piece counts as this many bytes, besides its own
_MAX_WEIGHT: Final = 256 << 20  # after which an image is made even with no new base
_FOLDERS: Final = ("reports", "fix", "journal")  # in the order in which they are put in place
_NAME: Final = re.compile(r"(reports|fix|journal)/[0-9]{16}\.(log|base)(\.gz)?")


class _Chunk(Struct, array_like=True):
    """The next bytes of a file, and their CRC-32."""

    name: str
    content: bytes
    checksum: int


def upload(log: Log, folder: Path, position: int) -> Image:
    """Stores the chunks of a folder that has every entry up to `position`."""
    with holding_history(folder):
        image = Image(0, 0, position, max(usable_bases(folder), default=0), 0, [])
        for path in _files(folder, image.base):
            file, found = open_as_stored(path)
            with file:
                name, left = f"{found.parent.name}/{found.name}", os.fstat(file.fileno()).st_size
                while content := file.read(min(left, log.piece_bytes)):
                    chunk = _Chunk(name, content, crc32(content))
                    image.chunks.append(log.put_chunk(encode(chunk)))
                    image.size_bytes += len(content)
                    left -= len(content)
    return image


def _files(folder: Path, base: int) -> list[Path]:
    reports = list(_reports(folder, base))
    bases = [base_path(folder, base)] if base else []
    return [*segment_paths(folder / "fix"), *bases, *scan(folder, base).paths, *reports]


def _reports(folder: Path, base: int) -> Iterator[Path]:
    """Yields the newest report segments before a base, and all that a FIX session still needs."""
    next_reports, size = stored_next_reports(folder), 0
    for number in reversed([number for number in report_segments(folder) if number < base]):
        path = segment_path(folder / "reports", number)
        yield path
        size += stored_bytes(path)
        if size >= REPORT_BYTES:
            with closing(LogPosition(path)) as start:
                counts = start.counts.by_user
            if all(counts.get(user, 0) < wanted for user, wanted in next_reports.items()):
                return


def install(log: Log, folder: Path, log_id: str, image: Image) -> Path | None:
    """Makes a folder that of an image. Returns where its earlier history went, if it had any."""
    draft, place = folder / "seeding", None
    shutil.rmtree(draft, ignore_errors=True)
    for path in (draft, *(draft / name for name in _FOLDERS)):
        make_private_folder(path)
    for number in image.chunks:
        chunk = _decode_chunk(log.get_chunk(number))
        with open(draft / chunk.name, "ab", opener=open_private) as file:
            file.write(chunk.content)
    for path in (*draft.glob("*/*"), *draft.iterdir()):
        sync_path(path)
    write_bookmark(draft, Bookmark(log_id, image.position))
    if any((folder / name).exists() for name in set_aside.HISTORY):
        set_aside.begin(folder)
        place = set_aside.complete(folder)
    for name in _FOLDERS:
        (draft / name).rename(folder / name)
        sync_path(folder)
    draft.rmdir()
    return place


def _decode_chunk(data: bytes) -> _Chunk:
    try:
        chunk = msgspec.msgpack.decode(data, type=_Chunk)
    except msgspec.DecodeError:
        chunk = None
    if not (chunk and _NAME.fullmatch(chunk.name) and chunk.checksum == crc32(chunk.content)):
        raise InputError("the replicated log's image is corrupt")
    return chunk


class Compactor:
    """Keeps the log short and the folder's bookmark recent, for the holder of the lease.

    It makes an image at each new base, unless the log has grown by less than the last image's size.
    It then purges up to the image before that one, so a standby may lag by a whole interval.
    """

    def __init__(self, log: Log, folder: Path, writer: Writer) -> None:
        self._log = log
        self._folder = folder
        self._writer = writer
        self._last: Image | None = None
        self._bytes_at_last = self._bookmarked = 0
        self._naming: tuple[Image, Job] | None = None

    def turn(self) -> bool:
        """Makes an image if one is due, and returns whether. After an OSError, call it again."""
        if self._writer.position >= self._bookmarked + BOOKMARK_PIECES:
            self._move_bookmark()
        last = self._last = self._last or newest_image(self._log)[1]
        if not self._naming:
            if not self._is_due(last):
                return False
            image = upload(self._log, self._folder, self._writer.position)
            self._naming = image, self._writer.image_job(image)
        image, name_it = self._naming
        name_it()  # which a deposed writer cannot do, so it never purges what another needs
        self._move_bookmark()
        self._log.purge(last.position + 1, last.chunks[0])
        self._last, self._naming, self._bytes_at_last = image, None, self._writer.staged_bytes
        return True

    def _move_bookmark(self) -> None:
        position = self._writer.position
        write_bookmark(self._folder, Bookmark(self._writer.log_id, position))
        self._bookmarked = position

    def _is_due(self, last: Image) -> bool:
        weight = self._writer.staged_bytes - self._bytes_at_last
        weight += _PIECE_WEIGHT * (self._writer.position - last.position)
        has_new_base = max(usable_bases(self._folder), default=0) > last.base
        return weight >= last.size_bytes and (has_new_base or weight >= _MAX_WEIGHT)
