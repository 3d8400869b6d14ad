"""The message log, DIR/fix-log/: each session's recent messages both ways, for people to read.

Recovery never reads it. It is written a moment late and not synced, and a failed write loses only
its own entries. Secrets are taken out before a message gets here. A session has two files: when the
newer is full, it replaces the older. When the folder is full, the largest files go, so a busy
session cannot push out a quiet one's.
"""

import asyncio
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Final, Literal

import msgspec
from msgspec import Raw, Struct

from slackwater.gateway.fix.codec import SOH, is_digits
from slackwater.gateway.fix.dictionary import ANSWERS, REQUESTS, SESSION, TAGS
from slackwater.sequencer.logfile import HEADER_BYTES, frame, payload_at
from slackwater.times import MICROSECOND, SECOND

FILE_BYTES: Final = 4 << 20
FOLDER_BYTES: Final = 256 << 20

_FLUSH_S: Final = 0.1
_RECORD_MARKER: Final = frame(b"")[:4]
_OUR_TRAILER: Final = re.compile(r"\x0110=\d{3}\x01")  # no value of ours holds a separator
_LAYOUTS: Final = SESSION | REQUESTS | ANSWERS


class Entry(Struct, array_like=True, gc=False):
    """What happened at one time: messages read, bytes written, or a note about the connection."""

    time_ns: int
    kind: Literal["in", "out", "note"]
    content: list[str] | bytes


class PackedEntry(Struct, array_like=True, gc=False):
    """An `Entry` to be written, whose list of texts is MessagePack already."""

    time_ns: int
    kind: Literal["in"]
    content: Raw


_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(list[Entry]).decode


def _paths(folder: Path, name: str) -> tuple[Path, Path]:
    """Returns a session's older and newer file. In hex, any SenderCompID is a safe file name."""
    stem = folder / "fix-log" / name.encode().hex()
    return stem.with_suffix(".old"), stem.with_suffix(".log")


class MessageLog:
    """Writes the message log. `complain` is told why a write failed."""

    def __init__(
        self, folder: Path, loop: asyncio.AbstractEventLoop, complain: Callable[[str], object]
    ) -> None:
        self._folder = folder
        self._loop = loop
        self._complain = complain
        self._waiting: dict[str, list[Entry | PackedEntry]] = {}
        self._room_bytes = 0  # the folder has at least this much

    def add(self, name: str, entry: Entry | PackedEntry) -> None:
        """Queues an entry for a session that exists."""
        if not self._waiting:
            self._loop.call_later(_FLUSH_S, self.flush)
        self._waiting.setdefault(name, []).append(entry)

    def flush(self) -> None:
        """Writes what is queued."""
        waiting, self._waiting = self._waiting, {}
        for name, entries in waiting.items():
            try:
                self._append(name, frame(_encode(entries)))
            except OSError as error:
                self._complain(f"cannot write the FIX message log of {name}: {error.strerror}")

    def _append(self, name: str, record: bytes) -> None:
        older, newer = _paths(self._folder, name)
        newer.parent.mkdir(mode=0o700, exist_ok=True)
        if len(record) > self._room_bytes:
            self._room_bytes = FOLDER_BYTES - _trim(newer.parent, FOLDER_BYTES * 3 // 4)
        self._room_bytes -= len(record)
        with open(newer, "ab", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(record)
            is_full = file.tell() >= FILE_BYTES
        if is_full:
            newer.replace(older)


def _trim(folder: Path, most_bytes: int) -> int:
    """Deletes the largest log files until the rest fit. Returns the size of the rest."""
    files = []
    for entry in os.scandir(folder):
        if entry.name.endswith((".old", ".log")):
            with suppress(FileNotFoundError):
                files.append((entry.stat().st_size, entry.path))
    files.sort()
    total = sum(size for size, _ in files)
    while total > most_bytes:
        size, path = files.pop()
        Path(path).unlink(missing_ok=True)
        total -= size
    return total


def read_log(folder: Path, name: str, raw: bool = False) -> Iterator[str]:
    """Yields a session's log, oldest first, as lines of printable ASCII. It changes no file.

    With `raw`, tags have no names.
    """
    for entry in _entries(folder, name):
        seconds, rest_ns = divmod(entry.time_ns, SECOND)
        when = f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}"
        start = f"{when}.{rest_ns // MICROSECOND:06}Z {entry.kind:4}"
        texts = entry.content
        if isinstance(texts, bytes):
            texts = _OUR_TRAILER.split(texts.decode("latin-1"))[:-1]
        for text in texts:
            yield f"{start} {_escape(text) if entry.kind == 'note' else _show(text, raw)}"


def _entries(folder: Path, name: str) -> Iterator[Entry]:
    contents: list[bytes] = []
    for path in reversed(_paths(folder, name)):
        with suppress(FileNotFoundError):
            contents.insert(0, path.read_bytes())
    if len(contents) == 2 and contents[1] and contents[0].startswith(contents[1]):
        del contents[1]  # the newer became the older between the two reads
    for data in contents:
        offset = 0
        while 0 <= offset < len(data):
            payload = payload_at(data, offset)
            if payload is None:  # torn by a crash or a full disk, or still being written
                offset = data.find(_RECORD_MARKER, offset + 1)
            else:
                yield from _decode(payload)
                offset += HEADER_BYTES + len(payload)


def _show(message: str, raw: bool) -> str:
    parts = message.split(SOH)
    if raw:
        return "|".join(map(_escape, parts))
    layout = _LAYOUTS.get(parts[2].removeprefix("35="))
    fields = "|".join(_escape(_name_tag(part)) for part in parts[2:])
    return f"{layout.name if layout else 'Unsupported'} {fields}"


def _name_tag(field: str) -> str:
    tag, equals, value = field.partition("=")
    known = TAGS.get(int(tag)) if equals and is_digits(tag) and len(tag) < 10 else None
    return f"{known[0]}({tag})={value}" if known else field


def _escape(text: str) -> str:
    return text.encode("unicode_escape").decode().replace("|", r"\x7c")
