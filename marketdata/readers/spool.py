"""Keeps messages on disk until a merge needs them, so that memory does not follow their number."""

import os
import pickle
import tempfile
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any, Final

from slackwater.errors import InputError
from slackwater.messages import Message

BLOCK_MESSAGES: Final = 32


class Spool:
    """One nameless temporary file, made when first needed. No other process can write to it."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None

    def keep(self, messages: Iterator[Any]) -> Iterator[Any]:
        """Reads all of `messages` now, and returns them again with one block at most in memory.

        Reading them may use this spool to read, but not to keep.
        """
        first = _take_block(messages)
        offsets: list[int] = []  # of the start and the end
        while block := _take_block(messages):
            start, end = self._append(block)
            offsets = [offsets[0] if offsets else start, end]
        return chain(first, self._read(*offsets)) if offsets else iter(first)

    def _append(self, block: list[Message]) -> tuple[int, int]:
        try:
            file = self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            start = file.seek(0, os.SEEK_END)
            pickle.dump(block, file)
            file.flush()
            return start, file.tell()
        except OSError as error:
            raise InputError(
                f"cannot merge the files in {tempfile.gettempdir()}: {error.strerror}."
                " Set TMPDIR to a folder with room"
            ) from None

    def _read(self, offset: int, end: int) -> Iterator[Message]:
        assert self._file
        while offset < end:
            self._file.seek(offset)
            block: list[Message] = pickle.load(self._file)
            offset = self._file.tell()
            yield from block

    def close(self) -> None:
        """Frees the disk space."""
        if self._file:
            self._file.close()


def _take_block(messages: Iterator[Any]) -> list[Any]:
    """Takes some messages. A run of records, which is many, ends the block."""
    block = []
    for message in islice(messages, BLOCK_MESSAGES):
        block.append(message)
        if isinstance(message, bytes):
            break
    return block
