"""Checks that a replay gives what happened, so that history is never rewritten in silence."""

import hashlib

from slackwater.cores import State
from slackwater.errors import InputError
from slackwater.messages import Clock, SetSettings
from slackwater.records.decoder import decode_messages
from slackwater.records.writer import encode
from slackwater.releases.digests import DIGEST_VERSION
from slackwater.sequencer.core import LeftOut
from slackwater.sequencer.errors import Divergence
from slackwater.sequencer.state import Batch


def messages_to_replay(batch: Batch) -> bytes:
    """Returns a batch's messages, less the `settings` that were rejected at the time.

    A later release may know a key that was unknown then, and must not apply it now.
    """
    if batch.digest_version > DIGEST_VERSION:
        raise InputError(f"the journal's batch {batch.number} is from a later release: upgrade")
    if not batch.left_out:
        return batch.messages
    messages = decode_messages(batch.messages)
    for index in batch.left_out:
        if isinstance(messages[index], SetSettings):
            messages[index] = Clock(messages[index].time)
    return encode(messages)


def check_left_out(batch: Batch, left_out: list[LeftOut]) -> None:
    """Raises InputError if a replay has left out a message that was applied at the time."""
    applied = [message for message in left_out if message.index not in batch.left_out]
    if applied:
        raise InputError(
            f"the journal's batch {batch.number} has an input that this release rejects "
            f"({applied[0].text}): if a later release wrote it, upgrade"
        )


def state_hash(books: State, signals: State) -> bytes:
    """Hashes every symbol's book and signals. The number of shards does not change the hash.

    A symbol's snapshot is a list of values with no names or texts. Fields that later releases
    append are left out while they are at their defaults, so an old state keeps its hash.
    """
    total = hashlib.blake2b(digest_size=16)
    for state in (books, signals):
        total.update(len(state.symbols).to_bytes(8))
        for symbol, content in sorted(state.symbols.items()):
            total.update(f"{symbol}\n{len(content)}\n".encode())
            total.update(content)
    return total.digest()


class ReplayVerifier:
    """Compares the digests in the journal with those that replay gives. Either may come first."""

    def __init__(self, what: str) -> None:
        self.agreed = 0
        self.last_agreed = 0  # a batch
        self._what = what
        self._expected: dict[int, object] = {}
        self._observed: dict[int, object] = {}

    def expect(self, batch: int, value: object) -> None:
        """Records the journal's digest for a batch. Batches come in order, and not all have one."""
        if self._expected.setdefault(batch, value) != value:
            raise Divergence(self._what, batch)
        for older in [number for number in self._observed if number < batch]:
            del self._observed[older]
        self._compare(batch)

    def observe(self, batch: int, value: object) -> None:
        """Records the digest that replay gave. Raises Divergence if it is not the expected one."""
        self._observed[batch] = value
        self._compare(batch)

    def confirm(self, batch: int, value: object) -> None:
        """Raises Divergence unless this is the digest just observed for a batch."""
        if self._observed.get(batch) != value:
            raise Divergence(self._what, batch)

    def _compare(self, batch: int) -> None:
        if batch in self._expected and batch in self._observed:
            if self._expected.pop(batch) != self._observed[batch]:
                raise Divergence(self._what, batch)
            self.agreed += 1
            self.last_agreed = batch
