"""The gateway's thread for retention, and its watch on free space. Trading never waits for it."""

import logging
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Final

from slackwater.errors import InputError
from slackwater.gateway.core import GatewayCore
from slackwater.gateway.retention import Position, Retainer
from slackwater.runtime.config import Retention
from slackwater.runtime.metrics import Metrics

_POLL_S: Final = 0.5
_RETRY_S: Final = 5
_AGEING_S: Final = 60  # history ages while no file closes
_FILES_A_TURN: Final = 16
_NICENESS: Final = 10

log = logging.getLogger(__name__)


class _Stopped(Exception):
    """Ends the thread's work in the middle of a file."""


class Housekeeping:
    """Compresses and trims a recovered gateway's folder, from each `start` until `stop`.

    While the work fails, `failure` says why.
    """

    def __init__(self, folder: Path, options: Retention) -> None:
        self.failure = ""
        self._folder = folder
        self._options = options
        self._retainer = Retainer(folder, options, self._pause)
        self._backlog = 0  # the files that the last turn left to compress
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, core: GatewayCore, next_reports: Callable[[], Mapping[str, int]]) -> None:
        """Starts the thread, which calls `next_reports` for that field of `Position`."""
        self._stopping.clear()
        self._thread = threading.Thread(
            target=self._run, args=(core, next_reports), name="housekeeping", daemon=True
        )
        self._thread.start()

    def stop(self) -> None:
        """Returns once the thread, if there is one, has let go of the folder."""
        self._stopping.set()
        if self._thread:
            self._thread.join()

    def turn(self, core: GatewayCore, next_reports: Mapping[str, int]) -> bool:
        """Compresses a few files, and then trims. Returns whether more is left to compress.

        Trimming waits while a backlog of compression shrinks, or `max_bytes` would remove history
        that is about to fit. It follows if compression fails, since it frees the space for that.
        """
        failures, earlier_backlog, self._backlog = [], self._backlog, 0
        stream, segment = core.journal.stream, int(core.journal.path.stem)
        position = Position(
            stream, core.workers.checkpoint, segment, core.sequencer.now_ns, next_reports
        )
        try:
            self._backlog = self._retainer.compress(position, _FILES_A_TURN)
        except OSError as error:
            failures.append(f"cannot compress history: {_cause(error)}")
        if self._backlog and (not earlier_backlog or self._backlog < earlier_backlog):
            return True
        try:
            if base := self._retainer.trim(position):
                core.reports.log.kept_from = base
                log.info("trimmed the history up to batch %d", base)
        except (OSError, InputError) as error:
            failures.append(f"cannot trim history: {_cause(error)}")
        failure = "; ".join(failures)
        if failure and failure != self.failure:
            log.warning("%s", failure)
        self.failure = failure
        return self._backlog > 0

    def _run(self, core: GatewayCore, next_reports: Callable[[], Mapping[str, int]]) -> None:
        if sys.platform == "linux":  # where a priority is one thread's
            with suppress(OSError):
                os.nice(_NICENESS)
        seen, due_at = None, 0.0
        while not self._stopping.wait(_POLL_S):
            now = (core.workers.checkpoint, core.journal.path)
            if now == seen and time.monotonic() < due_at:
                continue
            seen = now
            try:
                while self.turn(core, next_reports()):
                    pass
            except _Stopped:
                return
            except Exception:
                log.exception("housekeeping failed")
                self.failure = "housekeeping failed: see the log"
            due_at = time.monotonic() + (_RETRY_S if self.failure else _AGEING_S)

    def _pause(self) -> None:
        if self._stopping.is_set():
            raise _Stopped

    def export(self, metrics: Metrics) -> None:
        """Adds the metrics of free space and of this work."""
        metrics.gauge(
            "disk_free_bytes", "Room on the data folder's disk.", lambda: self._space()[0]
        )
        metrics.gauge("disk_low", "1 while that is under `warn_free_percent`.", self.is_disk_low)
        summary = "1 while history cannot be compressed or trimmed."
        metrics.gauge("retention_failing", summary, lambda: bool(self.failure))

    def is_disk_low(self) -> bool:
        """Whether less than `warn_free_percent` of that disk is free."""
        free, total = self._space()
        return 100 * free < self._options.warn_free_percent * total

    def warnings(self) -> list[str]:
        """Returns what an operator should act on, although trading goes on."""
        found = [self.failure] if self.failure else []
        if self.is_disk_low():
            free, total = self._space()
            found.append(
                f"the disk of {self._folder} has {free / 1e9:.1f} GB free ({free / total:.0%}), "
                "and trading stops when it is full: free some, or set limits under [retention]"
            )
        return found

    def _space(self) -> tuple[int, int]:
        try:
            usage = shutil.disk_usage(self._folder)
        except OSError:
            return 0, 0
        return usage.free, usage.used + usage.free  # as `df` counts, without reserved blocks


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return getattr(error, "strerror", None) or str(error)
