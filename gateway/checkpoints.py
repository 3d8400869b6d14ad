"""The last checkpoint: the cluster's state after one batch, by symbol, and the day's used ids.

A checkpoint only saves time: with `snapshots/` removed, the journal gives the same state. The
checkpoint file is replaced whole. The ids file is appended to, and is valid only up to the length
that the checkpoint gives.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Final

import msgspec
from msgspec import Struct

from slackwater.cores import State
from slackwater.messages import SettingValue
from slackwater.runtime.durable import make_private_folder, replace_file
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.logfile import OPENING_BYTES, frame, opening, records
from slackwater.sequencer.segments import decode_record, write_record
from slackwater.sequencer.state import SequencerState, SessionCursor

_KIND: Final = b"SLKWSNAP"
_IDS_KIND: Final = b"SLKWUIDS"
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


_decode: Final = msgspec.msgpack.Decoder(Checkpoint).decode


class Checkpoints:
    """The `snapshots/` folder. One thread may call `store` while another calls `load`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "snapshots"
        self.path = self._folder / "checkpoint.snap"
        self._ids_path: Path | None = None
        self._ids_bytes = 0

    def load(self) -> Checkpoint | None:
        """Returns the last checkpoint, or None if none has been stored."""
        if not self.path.exists():
            return None
        for offset, payload in self._records(self.path, self.path.read_bytes(), _KIND):
            return decode_record(self.path, offset, payload, _decode)
        raise Corruption(self.path, self.path.stat().st_size, f"it is cut short; {_REMEDY}")

    def load_ids(self, checkpoint: Checkpoint) -> Iterator[bytes]:
        """Yields the id fingerprints of a checkpoint. `store` will append later ones after them."""
        path = self._ids_path = self._ids_path_of(checkpoint)
        self._ids_bytes = checkpoint.ids_bytes
        data = path.read_bytes()[: checkpoint.ids_bytes] if path.exists() else b""
        if len(data) < checkpoint.ids_bytes:
            raise Corruption(path, len(data), f"it is cut short; {_REMEDY}")
        for _, payload in self._records(path, data, _IDS_KIND):
            yield payload

    def store(self, checkpoint: Checkpoint, fresh_ids: bytes) -> None:
        """Durably replaces the last checkpoint. After an OSError it can be called again."""
        ids_path, record = self._ids_path_of(checkpoint), frame(fresh_ids)
        if ids_path == self._ids_path:
            with ids_path.open("r+b") as file:
                write_record(file.fileno(), record, self._ids_bytes, sync=True)
            checkpoint.ids_bytes = self._ids_bytes + len(record)
        else:
            make_private_folder(self._folder)
            replace_file(ids_path, opening(_IDS_KIND) + record, durable=True)
            checkpoint.ids_bytes = OPENING_BYTES + len(record)
        content = opening(_KIND) + frame(msgspec.msgpack.encode(checkpoint))
        replace_file(self.path, content, durable=True)
        self._ids_path, self._ids_bytes = ids_path, checkpoint.ids_bytes
        for old in self._folder.glob("ids-*.bin"):
            if old != ids_path:
                old.unlink(missing_ok=True)

    def _ids_path_of(self, checkpoint: Checkpoint) -> Path:
        return self._folder / f"ids-{checkpoint.sequencer.day_end_ns}.bin"

    @staticmethod
    def _records(path: Path, data: bytes, kind: bytes) -> Iterator[tuple[int, bytes]]:
        try:
            yield from records(path, data, kind)
        except Corruption as corruption:
            raise Corruption(path, corruption.offset, _REMEDY) from None
