"""Shows how far a long pass over a data folder has got."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Final, TextIO, TypeVar

from slackwater.sequencer.journal import JournalScan
from slackwater.sequencer.state import Batch
from slackwater.times import format_time

TERMINAL_S: Final = 0.3
LOG_S: Final = 10

_ERASE: Final = "\r\x1b[K"

T = TypeVar("T")


class Progress:
    """Writes a line to `out` now and then, or with `in_place` keeps rewriting one.

    Work that ends within the first interval shows nothing, and so does any with no `out`.
    """

    def __init__(self, out: TextIO | None = None, in_place: bool = False) -> None:
        self._out = out
        self._in_place = in_place
        self._interval_s = TERMINAL_S if in_place else LOG_S
        self._due_at = time.monotonic() + self._interval_s
        self._is_shown = False

    def through(self, what: str, journal: JournalScan, after: int = 0) -> Iterator[Batch]:
        """Yields a scan's batches above `after`."""
        for batch in journal.batches(after):
            if self._is_due():
                when = format_time(batch.time_ns)[:19]
                self._show(f"{what}: {journal.fraction:.0%}, at batch {batch.number}, {when}")
            yield batch

    def over(self, what: str, files: Sequence[T]) -> Iterator[T]:
        """Yields each of some files."""
        for index, file in enumerate(files):
            if self._is_due():
                self._show(f"{what}: {index} of {len(files)} files")
            yield file

    def _is_due(self) -> bool:
        return self._out is not None and time.monotonic() >= self._due_at

    def _show(self, text: str) -> None:
        self._due_at, self._is_shown = time.monotonic() + self._interval_s, self._in_place
        line = f"{_ERASE}{text}" if self._in_place else f"slackwater: {text}\n"
        print(line, end="", file=self._out, flush=True)

    def erase(self) -> None:
        """Takes the line off the terminal."""
        if self._is_shown:
            print(_ERASE, end="", file=self._out, flush=True)


@contextmanager
def showing_progress(printing: bool = False) -> Iterator[Progress]:
    """Yields progress on standard error. There is none while a terminal shows what is printed."""
    if printing and sys.stdout.isatty():
        yield Progress()
        return
    progress = Progress(sys.stderr, sys.stderr.isatty())
    try:
        yield progress
    finally:
        progress.erase()


def notify(text: str) -> None:
    """Writes a notice, if there is any text, on standard error."""
    if text:
        print("slackwater:", text, file=sys.stderr)
