"""Disk work, off the event loop. A write that the disk refuses is retried, never dropped."""
# Compiled with mypyc.

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, Final, TypeVar

from slackwater.runtime.histogram import Histogram

_RETRY_S: Final = 0.25

T = TypeVar("T")
log = logging.getLogger(__name__)


class DiskThread:
    """A thread that runs one disk job at a time.

    A job that meets an OSError, such as a full disk, is tried again until it succeeds. Meanwhile
    `failure` says what is wrong.
    """

    def __init__(self, loop: asyncio.AbstractEventLoop, what: str) -> None:
        self.failure = ""
        self.durations = Histogram()
        self._loop = loop
        self._what = what
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Callable[[Any], None]]] = SimpleQueue()
        threading.Thread(target=self._run, name=what, daemon=True).start()

    def start(self, job: Callable[[], T], done: Callable[[T], None]) -> None:
        """Runs a job, and calls `done` with its result on the loop. Start no other before then."""
        self._jobs.put((job, done))

    def _run(self) -> None:
        while True:
            job, done = self._jobs.get()
            try:
                result = self._run_with_retries(job)
            except Exception as error:
                done, result = _raise, error
            try:
                self._loop.call_soon_threadsafe(done, result)
            except RuntimeError:
                return  # the loop has closed

    def _run_with_retries(self, job: Callable[[], T]) -> T:
        while True:
            began_ns = time.perf_counter_ns()
            try:
                result = job()
            except OSError as error:
                if not self.failure:
                    self.failure = f"cannot write the {self._what}: {error.strerror}"
                    log.error("%s; intake is stopped until it can be written", self.failure)
                time.sleep(_RETRY_S)
                continue
            self.durations.record(time.perf_counter_ns() - began_ns)
            if self.failure:
                self.failure = ""
                log.warning("the %s can be written again", self._what)
            return result


def _raise(error: Exception) -> None:
    raise error
