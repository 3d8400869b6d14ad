"""The suite's benchmark of a long life: thirty days on the tape clock, with retention on."""

import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Final

from slackwater.errors import SlackwaterError
from slackwater.messages import Flush, Order
from slackwater.ops.bench.cluster import MEMORY, read_metric
from slackwater.ops.bench.files import run_command
from slackwater.ops.bench.report import Measurement
from slackwater.research.synthetic import endless
from slackwater.testing import Cluster
from slackwater.times import at

_DAYS: Final = 30
_EARLY_DAY: Final = 5  # by when retention has begun to trim
_KEPT_DAYS: Final = 3
_CONFIG: Final = {
    "retention": {"max_age_days": _KEPT_DAYS},
    "feeds": {"gap_fill_messages": 10_000, "resume_bytes": 1 << 20},  # so full by the early day
}
_MESSAGES: Final = 100_000  # a day
_FRAME: Final = 2000
_RUNS: Final = 3
_TIDY_S: Final = 120
_MIB: Final = 1 << 20
_FIGURES: Final = {
    "disk_mib": "Data folder: {:.1f} MiB",
    "memory_mib": "Memory of all processes: {:.0f} MiB",
    "restart_s": "Killed gateway ready again: {:.2f} s",
    "explain_s": "`explain` of the day's last order: {:.2f} s",
}


class DayBenchmarks:
    """The benchmark `days`. `scale` shortens each day, for a smoke run."""

    def __init__(self, scale: float = 1) -> None:
        self._messages = round(_MESSAGES * scale)
        self._runs = range(max(1, round(_RUNS * scale)))

    def days(self) -> Iterator[Measurement]:
        """Measures disk, memory, restart time and `explain` time on an early day and the last.

        A restart would hide a leak, so each of the two days ends a cluster's life of its own.
        """
        early, late = self._live(_EARLY_DAY), self._live(_DAYS)
        for key, text in _FIGURES.items():
            name, form = text.split(": ")
            yield Measurement(
                f"{name}, day {_EARLY_DAY} and day {_DAYS}",
                f"{form.format(early[key])} and {form.format(late[key])}",
                {"early": early[key], "late": late[key], "messages_a_day": self._messages},
            )

    def _live(self, days: int) -> dict[str, float]:
        with Cluster("tape", 1, _CONFIG) as cluster:
            for day in range(days):
                last = self._trade(cluster, date(2026, 1, 5) + timedelta(days=day))
            _await_tidy(cluster.folder)
            files = [path for path in cluster.folder.rglob("*") if path.is_file()]
            return {
                "disk_mib": sum(path.stat().st_size for path in files) / _MIB,
                "memory_mib": sum(read_metric(cluster, MEMORY).values()) / _MIB,
                "explain_s": median(_explain_s(cluster.folder, last) for _ in self._runs),
                "restart_s": median(_restart_s(cluster) for _ in self._runs),
            }

    def _trade(self, cluster: Cluster, day: date) -> Order:
        """Sends one day of the full mix, and returns its last order."""
        market = endless(8, mix="full", start_ns=at(day, 10), id_prefix=f"{day}-")
        messages = list(islice(market, self._messages))
        for first in range(0, len(messages), _FRAME):
            cluster.send(*messages[first : first + _FRAME])
        cluster.send(Flush())
        return next(message for message in reversed(messages) if isinstance(message, Order))


def _await_tidy(folder: Path) -> None:
    """Waits until only the open segments are plain, and no base is left from before the limit."""
    deadline = time.monotonic() + _TIDY_S
    while len([*folder.glob("*/*.log"), *folder.glob("*/*.base")]) > 2 or (
        len(list(folder.glob("journal/*.base.gz"))) > _KEPT_DAYS + 1
    ):
        if time.monotonic() > deadline:
            raise SlackwaterError("the history was not compressed and trimmed")
        time.sleep(0.1)


def _explain_s(folder: Path, order: Order) -> float:
    with tempfile.TemporaryDirectory(prefix="slackwater-") as scratch:
        return run_command(Path(scratch, "story"), "explain", order.id, "--data", folder)


def _restart_s(cluster: Cluster) -> float:
    began_s = time.monotonic()
    cluster.kill("gateway")
    return time.monotonic() - began_s
