"""The options for reading files, and the progress and skipped rows that reading reports."""

import datetime
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

SizeUnit = Literal["lots", "shares"]
DateOrder = Literal["mdy", "dmy"]


@dataclass(frozen=True)
class ReadOptions:
    """How to read files: which symbols to keep, and what a file may leave unsaid."""

    symbols: tuple[str, ...] = ()
    """The symbols to keep. One alone also names the symbol of a file whose rows do not."""
    date: datetime.date | None = None
    """The date of times that have none."""
    zone: datetime.tzinfo | None = None
    """The zone of a table's times that name none. By default, that of its layout."""
    size_unit: SizeUnit | None = None
    """The unit of TAQ sizes. By default, that of their date."""
    date_order: DateOrder | None = None
    """How to read 01/02/2018."""


@dataclass
class ReadProgress:
    """The bytes read, the rows skipped and any notes, filled in as files are read."""

    skipped: dict[str, Counter[str]] = field(default_factory=dict)
    """The rows left out, by file and cause."""
    notes: list[str] = field(default_factory=list)
    done_bytes: int = 0
    total_bytes: int | None = 0
    """The work to do, in bytes on disk: a file to be sorted counts twice. None for a pipe."""
    before_read: Callable[[], object] | None = None
    """Called before each block is read, which from a pipe may mean a wait."""

    def expect(self, size_bytes: int | None) -> None:
        """Adds to the work to do."""
        known = size_bytes is not None and self.total_bytes is not None
        self.total_bytes = (self.total_bytes or 0) + (size_bytes or 0) if known else None

    def report(self) -> list[str]:
        """Returns one line for each file with skipped rows, then the notes."""
        lines = []
        for name, causes in self.skipped.items():
            if total := causes.total():
                counts = "; ".join(f"{cause}: {count:,}" for cause, count in causes.most_common())
                lines.append(f"{name}: skipped {total:,} row{'s' * (total > 1)} ({counts})")
        return lines + self.notes
