"""Background tasks that run only while some page needs them, and once however many pages do."""

import asyncio
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Final, Generic, Protocol, TypeVar

_LINGER_S: Final = 5  # so that reloading the page loses nothing
_MAX_LINGERING: Final = 4  # when full, the longest unused stops at once


class BackgroundTask(Protocol):
    """An object that keeps its own state up to date while `run` is running."""

    async def run(self) -> None:
        """Runs until it is cancelled."""


K = TypeVar("K", bound=Hashable)
S = TypeVar("S", bound=BackgroundTask)


class _Running(Generic[S]):
    def __init__(self, work: S) -> None:
        self.work = work
        self.users = 0
        self.task = asyncio.create_task(work.run())
        # A fault reaches the loop's handler, which ends the process rather than show stale data.
        self.task.add_done_callback(lambda task: task.cancelled() or task.result())


class SharedTasks(Generic[K, S]):
    """One running task for each key in use, such as a symbol, stopped soon after its last use."""

    def __init__(self, make: Callable[[K], S], linger_s: float | None = None) -> None:
        self._linger_s = linger_s
        self._make = make
        self._running: dict[K, _Running[S]] = {}
        self._lingering: dict[K, asyncio.TimerHandle] = {}

    def __len__(self) -> int:
        return len(self._running)

    @contextmanager
    def use(self, key: K) -> Iterator[S]:
        """Yields the task of a key, and starts it if it is not running."""
        if key in self._lingering:
            self._lingering.pop(key).cancel()
        if key not in self._running:
            self._running[key] = _Running(self._make(key))
        running = self._running[key]
        running.users += 1
        try:
            yield running.work
        finally:
            running.users -= 1
            if not running.users:
                loop = asyncio.get_running_loop()
                self._lingering[key] = loop.call_later(self._linger_s or _LINGER_S, self._stop, key)
                if len(self._lingering) > _MAX_LINGERING:
                    self._stop(next(iter(self._lingering)))

    def _stop(self, key: K) -> None:
        self._lingering.pop(key).cancel()
        self._running.pop(key).task.cancel()
