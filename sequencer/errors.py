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


class Divergence(InputError):
    """The journal's records are valid, but replaying them does not give what happened."""

    def __init__(self, what: str, batch: int) -> None:
        super().__init__(
            f"replaying the journal gives different {what} by batch {batch} than at the time: "
            "remove its snapshots, open it with the release that wrote it, and stop that cleanly"
        )
