"""Group commit: what all sessions have done goes into one record, written off the event loop.

Nothing that a session did reaches the hub or the wire until the store has it. While a record is
being written, or the disk refuses it, the next one grows; when that is full, reading stops.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Final, Protocol

from slackwater.gateway.disk import DiskThread
from slackwater.gateway.fix.blotter import ClOrdIds
from slackwater.gateway.fix.state import Change, Commit
from slackwater.gateway.fix.store import Store

MAX_UNSTORED: Final = 4_000  # messages read and reports made

_LEISURE_S: Final = 0.1


class Party(Protocol):
    """One whose state is stored."""

    def take_change(self) -> Change:
        """What it has done since it was last asked."""

    def stored(self) -> None:
        """The store has that change."""


class Committer:
    """`unstored` is for the parties to add to. `everyone` gives the whole state of each."""

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        store: Store,
        ids: ClOrdIds,
        everyone: Callable[[], list[Change]],
    ) -> None:
        self.disk = DiskThread(loop, "FIX store")
        self.unstored = 0
        self._loop = loop
        self._store = store
        self._ids = ids
        self._everyone = everyone
        self._changed: dict[Party, None] = {}
        self._is_due = self._is_writing = False
        self._leisure: asyncio.TimerHandle | None = None
        self._waiting_for_room: deque[Callable[[], None]] = deque()

    @property
    def has_room(self) -> bool:
        """Whether more may be read."""
        return self.unstored < MAX_UNSTORED and not self.disk.failure

    @property
    def is_idle(self) -> bool:
        """Whether the store has everything."""
        return not (self._changed or self._is_writing)

    def when_room(self, resume: Callable[[], None]) -> None:
        """Calls back once, when there is room. Readers take turns."""
        self._waiting_for_room.append(resume)

    def note(self, party: Party) -> None:
        """Something waits for this party's change to be stored."""
        self._changed[party] = None
        if not self._is_due:
            self._is_due = True
            if not self._is_writing:
                self._loop.call_soon(self._commit)

    def note_at_leisure(self, party: Party) -> None:
        """Nothing waits for the change, so it need not cost a sync of its own."""
        self._changed[party] = None
        if self._leisure is None:
            self._leisure = self._loop.call_later(_LEISURE_S, self._end_leisure)

    def _end_leisure(self) -> None:
        self._leisure = None
        if self._changed:
            self.note(next(iter(self._changed)))

    def _commit(self) -> None:
        if self._is_writing or not self._is_due:
            return
        parties, self._changed = list(self._changed), {}
        self._is_due, self._is_writing, self.unstored = False, True, 0
        changes = [party.take_change() for party in parties]
        commit = Commit(changes, self._ids.day_end_ns, self._ids.take_fresh())
        self.disk.start(self._store.prepare(commit, self._whole), partial(self._written, parties))

    def _whole(self) -> Commit:
        return Commit(self._everyone(), self._ids.day_end_ns, self._ids.all_stored())

    def _written(self, parties: list[Party], _: None) -> None:
        self._store.committed()
        for party in parties:
            party.stored()
        self._is_writing = False
        self._commit()
        for _turn in range(len(self._waiting_for_room)):
            if not self.has_room:
                break
            self._waiting_for_room.popleft()()
