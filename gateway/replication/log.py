"""The replicated log: what is asked of it, and what it holds.

The log is one numbered sequence of pieces. An entry takes one piece, or several if it is large, and
counts only once its last piece is there. The structs are stored: only append fields, with defaults.
"""

import errno
from typing import Final, Protocol

import msgspec
from msgspec import Struct

from slackwater.errors import InputError


class Unavailable(OSError):
    """The log gave no answer, or none yet. What was asked may still have been done."""

    def __init__(self, why: str) -> None:
        super().__init__(errno.EAGAIN, why)


class Log(Protocol):
    """A log that a quorum keeps, and beside it a store of chunks. Any call may raise Unavailable.

    A read may be stale: what it finds is committed, but what it misses may exist.
    """

    piece_bytes: int  # the most data in one piece or chunk

    def append(self, sequence: int, piece: bytes, is_image: bool) -> bool:
        """Commits a piece as number `sequence`, or returns False if that is not the next."""

    def read(self, first: int, count: int) -> list[bytes]:
        """Returns up to `count` pieces in a row, from number `first`."""

    def bounds(self) -> tuple[int, int]:
        """Returns the first number that is kept and the last, as the log's leader has them."""

    def last_image(self) -> bytes | None:
        """Returns the last piece that was appended with `is_image`."""

    def put_chunk(self, chunk: bytes) -> int:
        """Commits a chunk, and returns its number. Numbers only grow."""

    def get_chunk(self, number: int) -> bytes:
        """Returns a chunk."""

    def purge(self, first_piece: int, first_chunk: int) -> None:
        """Removes the pieces and the chunks before these."""


class _Entry(Struct, array_like=True):
    batch: int  # the journal's last, with this entry
    follows: int  # the CRC-32 of the last batch before this entry, or 0 if the writer lacks that


class Lease(_Entry, tag=0):
    """Takes the lease or renews it, as every entry does, or else gives it up."""

    is_released: bool = False


class JournalWrite(_Entry, tag=1):
    """The journal's next record."""

    record: bytes


class FixWrite(_Entry, tag=2):
    """A write to the FIX store. At offset 0 it begins a segment, and only those `kept` stay."""

    segment: int
    offset: int
    content: bytes
    kept: list[int]


class Image(_Entry, tag=3):
    """Names the chunks of a copy of a data folder, which has every entry up to `position`."""

    position: int
    base: int
    size_bytes: int
    chunks: list[int]


Entry = Lease | JournalWrite | FixWrite | Image


class Piece(Struct, array_like=True):
    """Part `index` of an entry's `count`.

    `log_id` tells this log from any other that has had its name. `author` is one attempt to hold
    the lease, so no two authors' pieces are equal.
    """

    log_id: str
    author: int
    sequence: int
    index: int
    count: int
    content: bytes


encode: Final = msgspec.msgpack.encode
_decode_piece: Final = msgspec.msgpack.Decoder(Piece).decode
_decode_entry: Final = msgspec.msgpack.Decoder(Entry).decode
_UNREADABLE: Final = "the replicated log holds a message that this release cannot read"


def decode_piece(data: bytes) -> Piece:
    """Raises InputError for anything but a piece."""
    try:
        return _decode_piece(data)
    except msgspec.DecodeError as error:
        raise InputError(f"{_UNREADABLE} ({error})") from None


def decode_entry(data: bytes) -> Entry:
    """Raises InputError for anything but an entry."""
    try:
        entry: Entry = _decode_entry(data)
    except msgspec.DecodeError as error:
        raise InputError(f"{_UNREADABLE} ({error})") from None
    return entry


def newest_image(log: Log) -> tuple[str, Image]:
    """Returns the id of a log that is not empty, and its last image."""
    data = log.last_image()
    if data is None:
        raise Unavailable("the replicated log shows no image")
    piece = decode_piece(data)
    image = decode_entry(piece.content)
    if not isinstance(image, Image):
        raise InputError(_UNREADABLE)
    return piece.log_id, image
