"""Checks that a replay gives what happened, so that history is never rewritten in silence."""

import hashlib
from zlib import crc32

from msgspec import Raw

from slackwater.cores import State
from slackwater.sequencer.errors import Divergence


def extend_digest(digest: int, encoded_events: bytes | Raw) -> int:
    """The running CRC-32 of every batch's events, each batch's as one MessagePack array."""
    return crc32(encoded_events, digest)


def state_hash(books: State, signals: State) -> bytes:
    """Of every symbol's book and signals. The number of shards does not change it."""
    total = hashlib.blake2b(digest_size=16)
    for state in (books, signals):
        total.update(len(state.symbols).to_bytes(8))
        for symbol, content in sorted(state.symbols.items()):
            total.update(f"{symbol}\n{len(content)}\n".encode())
            total.update(content)
    return total.digest()


class Witness:
    """Compares what the journal noted with what the replay gives. Either may come first."""

    def __init__(self, what: str) -> None:
        self.agreed = 0
        self._what = what
        self._noted: dict[int, object] = {}
        self._replayed: dict[int, object] = {}

    def noted(self, batch: int, value: object) -> None:
        """The journal's word. It speaks of batches in order, and may pass some over."""
        if self._noted.setdefault(batch, value) != value:
            raise Divergence(self._what, batch)
        for older in [number for number in self._replayed if number < batch]:
            del self._replayed[older]
        self._compare(batch)

    def replayed(self, batch: int, value: object) -> None:
        """The replay's word."""
        self._replayed[batch] = value
        self._compare(batch)

    def _compare(self, batch: int) -> None:
        if batch in self._noted and batch in self._replayed:
            if self._noted.pop(batch) != self._replayed[batch]:
                raise Divergence(self._what, batch)
            self.agreed += 1
