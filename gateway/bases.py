"""Base checkpoints: those that are kept, in `journal/`, for history to be read from or cut back to.

A base is one file, named by its batch, and needs no other. Its records are a head, the checkpoint,
and then those of the day's ids and trades. It is durable before its checkpoint replaces the last.
"""

from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Final, NamedTuple

import msgspec
from msgspec import Struct

from slackwater.gateway.checkpoints import Checkpoint, Checkpoints
from slackwater.runtime.config import Retention
from slackwater.runtime.durable import replacing
from slackwater.sequencer.compression import file_numbers, plain_bytes
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.journal import segments
from slackwater.sequencer.logfile import frame, opening
from slackwater.sequencer.segments import RecordFile, decode_record
from slackwater.sequencer.state import Batch
from slackwater.times import next_midnight

SUFFIX: Final = ".base"

_KIND: Final = b"SLKWBASE"
_BASES_IN_LIMIT: Final = 8  # `max_bytes` is met by trimming about this fraction of it at a time
_JOURNAL_PER_DAY_BYTE: Final = 4


class BaseHead(Struct):
    """A base's first record, which is quick to read. It is stored: only add fields."""

    stream: str
    batch: int
    time_ns: int
    day_bytes: int = 0  # of the ids and trades that the base repeats


class _Entry(Struct, array_like=True):
    """One record after the checkpoint: some ids or some trades. An empty one ends the file."""

    ids: bytes = b""
    trades: bytes = b""


class Base(NamedTuple):
    """A checkpoint, with the day's id fingerprints and trade records."""

    checkpoint: Checkpoint
    ids: bytes
    trades: bytes


_encode: Final = msgspec.msgpack.Encoder().encode
_decode_head: Final = msgspec.msgpack.Decoder(BaseHead).decode
_decode_checkpoint: Final = msgspec.msgpack.Decoder(Checkpoint).decode
_decode_entry: Final = msgspec.msgpack.Decoder(_Entry).decode


def base_path(folder: Path, batch: int) -> Path:
    """Returns where a data folder keeps the base that follows a batch."""
    return folder / "journal" / f"{batch:016d}{SUFFIX}"


def base_batches(folder: Path) -> list[int]:
    """Returns the batches that a data folder has bases for, oldest first."""
    return file_numbers(folder / "journal", SUFFIX)


class BaseSchedule:
    """Says which batches end with a base: a day's first, and one every `base_bytes` of journal.

    Each base repeats the day's ids and trades, so the interval grows with those in the last base.
    Otherwise a day's bases would take the square of its traffic. Their present size would not do:
    it can grow so quickly that the journal never catches up. The gateway adds to `journaled_bytes`.
    """

    def __init__(self, folder: Path, options: Retention, stored: Checkpoint | None) -> None:
        last = max(base_batches(folder), default=0)
        self.journaled_bytes = sum(plain_bytes(p) for p in segments(folder) if int(p.stem) > last)
        self._options = options
        self._unstored: set[int] = set()  # the batches of bases
        self._day_end_ns = next_midnight(stored.sequencer.now_ns) if stored else 0
        self._interval_bytes = self._interval_after(0)
        with suppress(FileNotFoundError, Corruption):
            self._interval_bytes = self._interval_after(
                read_head(base_path(folder, last)).day_bytes
            )

    def _interval_after(self, day_bytes: int) -> int:
        interval = max(self._options.base_bytes, _JOURNAL_PER_DAY_BYTE * day_bytes)
        if self._options.max_bytes is None:
            return interval
        return min(interval, max(day_bytes, self._options.max_bytes // _BASES_IN_LIMIT))

    def is_due(self, time_ns: int) -> bool:
        """Whether the batch that ends at this time should have a base."""
        return 0 < self._day_end_ns <= time_ns or self.journaled_bytes >= self._interval_bytes

    def follow(self, batch: Batch) -> None:
        """Takes each batch in turn, new or replayed."""
        if batch.time_ns >= self._day_end_ns and batch.time_ns:
            self._day_end_ns = next_midnight(batch.time_ns)
        if batch.base:
            self.journaled_bytes = 0
            self._unstored.add(batch.number)

    def stored(self, checkpoint: Checkpoint) -> None:
        """Takes each checkpoint once it is stored. A base sets the next interval."""
        if checkpoint.batch in self._unstored:
            self._unstored.remove(checkpoint.batch)
            self._interval_bytes = self._interval_after(sum(_day_bytes(checkpoint)))


def _day_bytes(checkpoint: Checkpoint) -> tuple[int, int]:
    """Returns the sizes of a base's ids and of its trades. Those of a day that has ended are 0."""
    time_ns = checkpoint.sequencer.now_ns
    return (
        checkpoint.ids_bytes if time_ns < checkpoint.sequencer.day_end_ns else 0,
        checkpoint.trades_bytes if time_ns < checkpoint.trades_day_end_ns else 0,
    )


def write_base(folder: Path, checkpoint: Checkpoint, checkpoints: Checkpoints) -> None:
    """Durably stores a base, after `Checkpoints.append`. After an OSError, call both again.

    The ids and trades of a day that has ended are left out, since nothing reads them again.
    """
    ids_bytes, trades_bytes = _day_bytes(checkpoint)
    time_ns = checkpoint.sequencer.now_ns
    head = BaseHead(checkpoint.stream, checkpoint.batch, time_ns, ids_bytes + trades_bytes)
    with replacing(base_path(folder, checkpoint.batch), durable=True) as file:
        file.write(opening(_KIND))
        file.write(frame(_encode(head)))
        file.write(frame(_encode(checkpoint)))
        if ids_bytes:
            for ids in checkpoints.read_ids(checkpoint):
                file.write(frame(_encode(_Entry(ids=ids))))
        if trades_bytes:
            for trades in checkpoints.read_trades(checkpoint):
                file.write(frame(_encode(_Entry(trades=trades))))
        file.write(frame(_encode(_Entry())))


def read_head(path: Path) -> BaseHead:
    """Returns a base's head, and reads no further."""
    with closing(RecordFile(path, _KIND)) as file:
        return decode_record(path, file.offset, file.read_required(), _decode_head)


def read_base(path: Path) -> Base:
    """Returns a whole base."""
    with closing(RecordFile(path, _KIND)) as file:
        checkpoint, entries = _read_checkpoint(file), list(_read_entries(file))
    ids, trades = [entry.ids for entry in entries], [entry.trades for entry in entries]
    return Base(checkpoint, b"".join(ids), b"".join(trades))


def read_checkpoint(path: Path) -> Checkpoint:
    """Returns a base's checkpoint, and reads no further."""
    with closing(RecordFile(path, _KIND)) as file:
        return _read_checkpoint(file)


def check_base(path: Path) -> Checkpoint:
    """Returns a base's checkpoint, once every record is checked. It holds one at a time."""
    with closing(RecordFile(path, _KIND)) as file:
        checkpoint = _read_checkpoint(file)
        for _ in _read_entries(file):
            pass
    return checkpoint


def _read_checkpoint(file: RecordFile) -> Checkpoint:
    file.read_required()
    checkpoint = decode_record(file.path, file.offset, file.read_required(), _decode_checkpoint)
    if checkpoint.batch != int(file.path.stem):
        raise Corruption(file.path, 0, f"it is the base of batch {checkpoint.batch}")
    return checkpoint


def _read_entries(file: RecordFile) -> Iterator[_Entry]:
    while True:
        entry = decode_record(file.path, file.offset, file.read_required(), _decode_entry)
        if not (entry.ids or entry.trades):
            return
        yield entry
