"""The errors of stored history."""

from pathlib import Path

from slackwater.errors import InputError


class Corruption(InputError):
    """A stored file is not as it was written. `is_last` means that no valid record follows."""

    def __init__(self, path: Path, offset: int, why: str, is_last: bool = False) -> None:
        super().__init__(f"{path}: damaged at offset {offset}: {why}")
        self.path = path
        self.offset = offset
        self.is_last = is_last


class CheckpointAhead(Corruption):
    """The journal ends before a checkpoint or a base, although each is valid."""

    def __init__(self, path: Path, offset: int, last_batch: int, checkpoint: int) -> None:
        super().__init__(path, offset, "")
        self.args = (
            f"{path.parent.parent}: the journal ends at batch {last_batch}, but a checkpoint is "
            f"of batch {checkpoint}. Either the folder was copied while its cluster ran, which "
            "needs `slackwater backup`, or the journal's end is lost. To go on from what is here, "
            "run `slackwater journal cut`",
        )


class Divergence(InputError):
    """The journal's records are valid, but replaying them does not give what happened."""

    def __init__(self, what: str, batch: int) -> None:
        self.batch = batch
        self.what_differs = (
            f"replaying the journal gives different {what} by batch {batch} than at the time"
        )
        super().__init__(
            f"{self.what_differs}: "
            "remove its snapshots, open it with the release that wrote it, and stop that cleanly"
        )
