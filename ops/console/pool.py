"""Work that runs only while some browser looks at its result, once however many look."""

import asyncio
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Final, Generic, Protocol, TypeVar

_LINGER_S: Final = 5  # so that reloading the page loses nothing
_MAX_LINGERING: Final = 4  # when full, the longest unused stops at once


class Source(Protocol):
    """Keeps itself up to date."""

    async def run(self) -> None:
        """Until it is cancelled."""


K = TypeVar("K", bound=Hashable)
S = TypeVar("S", bound=Source)


class _Running(Generic[S]):
    def __init__(self, source: S) -> None:
        self.source = source
        self.users = 0
        self.task = asyncio.create_task(source.run())
        # A fault reaches the loop's handler, which ends the process rather than show stale data.
        self.task.add_done_callback(lambda task: task.cancelled() or task.result())


class Pool(Generic[K, S]):
    """One source for each key in use."""

    def __init__(self, make: Callable[[K], S]) -> None:
        self._make = make
        self._running: dict[K, _Running[S]] = {}
        self._lingering: dict[K, asyncio.TimerHandle] = {}

    def __len__(self) -> int:
        return len(self._running)

    @contextmanager
    def use(self, key: K) -> Iterator[S]:
        """The source of a key, started if need be."""
        if key in self._lingering:
            self._lingering.pop(key).cancel()
        if key not in self._running:
            self._running[key] = _Running(self._make(key))
        running = self._running[key]
        running.users += 1
        try:
            yield running.source
        finally:
            running.users -= 1
            if not running.users:
                loop = asyncio.get_running_loop()
                self._lingering[key] = loop.call_later(_LINGER_S, self._stop, key)
                if len(self._lingering) > _MAX_LINGERING:
                    self._stop(next(iter(self._lingering)))

    def _stop(self, key: K) -> None:
        self._lingering.pop(key).cancel()
        self._running.pop(key).task.cancel()
