"""The last checkpoint: the cluster's state after one batch, and the day's used ids and trades.

A checkpoint only saves time: with `snapshots/` removed, the journal and its bases give the same
state. The checkpoint file is replaced whole. The files of ids and of trades are appended to, and
each is valid only up to the length that the checkpoint gives.
"""

from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Final

import msgspec
from msgspec import Struct

from slackwater.cores import State
from slackwater.messages import SettingValue
from slackwater.runtime.durable import make_private_folder, replace_file
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.logfile import OPENING_BYTES, frame, opening, records
from slackwater.sequencer.segments import RecordFile, decode_record, write_record
from slackwater.sequencer.state import (
    ClearingState,
    DelayLineState,
    SequencerState,
    SessionCursor,
)

_KIND: Final = b"SLKWSNAP"
_REMEDY: Final = "remove the snapshots folder to rebuild it from the journal"


class ReportCounts(Struct):
    """How many events there have been, how many for each user, and their digest."""

    total: int = 0
    by_user: dict[str, int] = {}
    digest: int = 0


class Checkpoint(Struct):
    """The state of every process after one batch. It is stored: only add fields, with defaults."""

    stream: str
    batch: int
    receive_ns: int = msgspec.field(name="door_ns")
    sequencer: SequencerState
    cursors: list[SessionCursor] = msgspec.field(name="marks")
    ids_salt: int
    configured: dict[str, SettingValue]
    ids_bytes: int = 0
    reports: ReportCounts = msgspec.field(default_factory=ReportCounts)
    states: dict[str, State] = {}  # `books`, `signals` and `marketdata`
    clock: str = ""  # as the journal last recorded it
    clearing: ClearingState = msgspec.field(default_factory=ClearingState)
    trades_day_end_ns: int = 0
    trades_bytes: int = 0
    delayed_reports: list[DelayLineState] = []


_decode: Final = msgspec.msgpack.Decoder(Checkpoint).decode


class Fresh(Struct):
    """What a checkpoint adds to the day's files: id fingerprints, and records of trades."""

    ids: bytes
    trades: bytes = b""


class _DayFile:
    """A file for each day, which checkpoints append to."""

    def __init__(self, folder: Path, name: str, kind: bytes) -> None:
        self._folder = folder
        self._name = name
        self._kind = kind
        self._path: Path | None = None
        self._size = 0

    def load(self, day_end_ns: int, size: int) -> Iterator[bytes]:
        """Yields the payloads within a size. `append` will write after them."""
        if size:
            self._path, self._size = self._path_of(day_end_ns), size
        return self.read(day_end_ns, size)

    def read(self, day_end_ns: int, size: int) -> Iterator[bytes]:
        """Yields the payloads within a size, and changes nothing."""
        if not size:
            return
        path = self._path_of(day_end_ns)
        try:
            with closing(RecordFile(path, self._kind)) as file:
                while file.offset < size:
                    yield file.read_required()
        except FileNotFoundError:
            raise Corruption(path, 0, f"it is missing; {_REMEDY}") from None
        except Corruption as corruption:
            raise Corruption(path, corruption.offset, _REMEDY) from None

    def append(self, day_end_ns: int, payload: bytes) -> int:
        """Durably writes after the last `commit`, and returns the size of the day's file."""
        path, record = self._path_of(day_end_ns), frame(payload)
        if not payload:
            return self._size if path == self._path else 0
        if path != self._path:
            replace_file(path, opening(self._kind) + record, durable=True)
            return OPENING_BYTES + len(record)
        with path.open("r+b") as file:
            write_record(file.fileno(), record, self._size, sync=True)
        return self._size + len(record)

    def commit(self, day_end_ns: int, size: int) -> None:
        """Takes a stored checkpoint's size as the file's, and removes the files of other days."""
        self._path, self._size = self._path_of(day_end_ns) if size else None, size
        for old in self._folder.glob(f"{self._name}-*.bin"):
            if old != self._path:
                with suppress(OSError):  # the next checkpoint tries again
                    old.unlink()

    def _path_of(self, day_end_ns: int) -> Path:
        return self._folder / f"{self._name}-{day_end_ns}.bin"


class Checkpoints:
    """The `snapshots/` folder. One thread may call `store` while another calls `load`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "snapshots"
        self.path = self._folder / "checkpoint.snap"
        self._has_folder = False
        self._ids = _DayFile(self._folder, "ids", b"SLKWUIDS")
        self._trades = _DayFile(self._folder, "trades", b"SLKWTRDS")

    def load(self) -> Checkpoint | None:
        """Returns the last checkpoint, or None if none has been stored."""
        if not self.path.exists():
            return None
        for offset, payload in _records(self.path, self.path.read_bytes(), _KIND):
            return decode_record(self.path, offset, payload, _decode)
        raise Corruption(self.path, self.path.stat().st_size, f"it is cut short; {_REMEDY}")

    def load_ids(self, checkpoint: Checkpoint) -> Iterator[bytes]:
        """Yields the id fingerprints of a checkpoint. `store` will append later ones after them."""
        return self._ids.load(checkpoint.sequencer.day_end_ns, checkpoint.ids_bytes)

    def load_trades(self, checkpoint: Checkpoint) -> Iterator[bytes]:
        """Does the same for the records of the day's trades."""
        return self._trades.load(checkpoint.trades_day_end_ns, checkpoint.trades_bytes)

    def read_ids(self, checkpoint: Checkpoint) -> Iterator[bytes]:
        """Does as `load_ids`, but has no effect on `store`."""
        return self._ids.read(checkpoint.sequencer.day_end_ns, checkpoint.ids_bytes)

    def read_trades(self, checkpoint: Checkpoint) -> Iterator[bytes]:
        """Does as `load_trades`, but has no effect on `store`."""
        return self._trades.read(checkpoint.trades_day_end_ns, checkpoint.trades_bytes)

    def store(self, checkpoint: Checkpoint, fresh: Fresh) -> None:
        """Does `append` and then `replace`. After an OSError it can be called again."""
        self.append(checkpoint, fresh)
        self.replace(checkpoint)

    def append(self, checkpoint: Checkpoint, fresh: Fresh) -> None:
        """Durably adds to the day's files, and notes their sizes in the checkpoint."""
        if not self._has_folder:
            make_private_folder(self._folder)
            self._has_folder = True
        ids_day_ns, trades_day_ns = checkpoint.sequencer.day_end_ns, checkpoint.trades_day_end_ns
        checkpoint.ids_bytes = self._ids.append(ids_day_ns, fresh.ids)
        checkpoint.trades_bytes = self._trades.append(trades_day_ns, fresh.trades)

    def replace(self, checkpoint: Checkpoint) -> None:
        """Durably replaces the last checkpoint, with one that `append` has had."""
        ids_day_ns, trades_day_ns = checkpoint.sequencer.day_end_ns, checkpoint.trades_day_end_ns
        content = opening(_KIND) + frame(msgspec.msgpack.encode(checkpoint))
        replace_file(self.path, content, durable=True)
        self._ids.commit(ids_day_ns, checkpoint.ids_bytes)
        self._trades.commit(trades_day_ns, checkpoint.trades_bytes)


def _records(path: Path, data: bytes, kind: bytes) -> Iterator[tuple[int, bytes]]:
    try:
        yield from records(path, data, kind)
    except Corruption as corruption:
        raise Corruption(path, corruption.offset, _REMEDY) from None
