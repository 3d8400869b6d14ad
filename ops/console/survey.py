"""The cluster panel's figures, from every process's `/health` and `/metrics`, once a second.

Rates cover the last second and latencies the last ten. What cannot be known is None.
"""

import asyncio
import math
import time
from collections import defaultdict, deque
from typing import Any, Final, Literal, NamedTuple

import aiohttp
from msgspec import Struct
from prometheus_client.parser import text_string_to_metric_families

from slackwater.runtime.folder import Folder

_INTERVAL_S: Final = 1
_PATIENCE_S: Final = 3
_KEPT_READINGS: Final = 11
_ORDER: Final = ("gateway", "shard", "signals", "marketdata", "console", "supervisor")
_LATENCIES: Final = {
    "answer_latency": "From the door to the answer, speed bump included",
    "worker_turn": "Applying the batches of one wake-up",
    "console_frame": "Building one frame for a page",
}


class Row(Struct):
    """One process."""

    name: str
    state: Literal["up", "starting", "failing", "down", "elsewhere"] = "down"
    trouble: str = ""
    pid: int | None = None
    core: int | None = None
    cpu: float | None = None
    memory_bytes: float | None = None
    per_second: float | None = None
    lag: int | None = None
    restarts: int | None = None
    p50_s: float | None = None
    p99_s: float | None = None
    latency_of: str = ""


class Reading(NamedTuple):
    """`samples` maps a name, less its prefix, to the value at each `le`; without one, at inf."""

    taken_s: float
    health: dict[str, Any]
    samples: dict[str, dict[float, float]]

    def value(self, name: str) -> float:
        """Summed over its labels."""
        return self.samples.get(name, {}).get(math.inf, 0)


class Survey:
    """`frame` is replaced, never changed."""

    def __init__(self, folder: Folder) -> None:
        self.frame: dict[str, object] | None = None
        self._folder = folder
        self._readings: dict[str, deque[Reading]] = {}

    async def run(self) -> None:
        """Until it is cancelled."""
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_PATIENCE_S)) as http:
            while True:
                announced = self._folder.announced()
                urls = [facts["metrics"] for facts in announced.values()]
                readings = await asyncio.gather(*(_read(http, url) for url in urls))
                self.take(dict(zip(announced, readings, strict=True)))
                await asyncio.sleep(_INTERVAL_S)

    def take(self, latest: dict[str, Reading | None]) -> None:
        """One round of readings. A process that was seen before and is missing now is down."""
        for name in {*latest, *self._readings}:
            kept = self._readings.setdefault(name, deque(maxlen=_KEPT_READINGS))
            reading = latest.get(name)
            if kept and (not reading or reading.health["pid"] != kept[-1].health["pid"]):
                kept.clear()
            if reading:
                kept.append(reading)
        gateway, supervisor = latest.get("gateway"), latest.get("supervisor")
        lag = gateway.health.get("lag", {}) if gateway else {}
        restarts = supervisor.health.get("restarts", {}) if supervisor else {}
        rows = [self._row(name) for name in sorted({*self._readings, *lag, *restarts}, key=_rank)]
        for row in rows:
            row.lag, row.restarts = lag.get(row.name), restarts.get(row.name)
            if row.name == "marketdata" and gateway and (own := latest.get(row.name)):
                # It tells the gateway how far it has got only a few times a second.
                row.lag = max(0, gateway.health.get("batch", 0) - own.health.get("batch", 0))
            if row.name not in self._readings and row.name not in restarts:
                row.state = "elsewhere"
            elif row.name not in latest and self._folder.is_running(row.name):
                row.state = "starting"
        self.frame = {
            "type": "cluster",
            "processes": rows,
            "trades_per_second": _rate(self._readings.get("gateway", deque()), "trades_total"),
            "connections": gateway.value("connections") if gateway else None,
        }

    def _row(self, name: str) -> Row:
        readings = self._readings.get(name)
        if not readings:
            return Row(name)
        oldest, last = readings[0], readings[-1]
        trouble = last.health.get("trouble", "")
        row = Row(name, "failing" if trouble else "up", trouble, last.health["pid"])
        row.core = last.health.get("core")
        row.cpu = _rate(readings, "process_cpu_seconds_total")
        row.memory_bytes = last.value("process_resident_memory_bytes")
        for counter in ("messages_total", "worker_messages_total", "console_items_total"):
            if counter in last.samples:
                row.per_second = _rate(readings, counter)
        for histogram, meaning in _LATENCIES.items():
            if now := last.samples.get(f"{histogram}_seconds_bucket"):
                then = oldest.samples.get(f"{histogram}_seconds_bucket", {})
                buckets = {bound: count - then.get(bound, 0) for bound, count in now.items()}
                row.p50_s, row.p99_s = quantile(buckets, 0.5), quantile(buckets, 0.99)
                row.latency_of = meaning
        return row


async def _read(http: aiohttp.ClientSession, metrics_url: str) -> Reading | None:
    try:
        async with http.get(metrics_url.removesuffix("metrics") + "health") as response:
            health = await response.json()
        async with http.get(metrics_url) as response:
            return Reading(time.monotonic(), health, parse_samples(await response.text()))
    except (aiohttp.ClientError, OSError, ValueError):
        return None


def parse_samples(text: str) -> dict[str, dict[float, float]]:
    """As `Reading.samples`."""
    samples: dict[str, dict[float, float]] = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            values = samples.setdefault(sample.name.removeprefix("slackwater_"), defaultdict(float))
            values[float(sample.labels.get("le", "inf"))] += sample.value
    return samples


def quantile(buckets: dict[float, float], fraction: float) -> float | None:
    """As Prometheus's `histogram_quantile`, from the count at or below each bound."""
    rank = fraction * buckets[math.inf]
    lower = below = 0.0
    for bound, count in sorted(buckets.items()):
        if count and count >= rank:
            if bound == math.inf:
                return lower
            return lower + (bound - lower) * (rank - below) / (count - below)
        lower, below = bound, count
    return None


def _rate(readings: deque[Reading], counter: str) -> float | None:
    if len(readings) < 2:
        return None
    before, last = readings[-2], readings[-1]
    return (last.value(counter) - before.value(counter)) / (last.taken_s - before.taken_s)


def _rank(name: str) -> tuple[int, int, str]:
    role = name.partition("-")[0]
    return _ORDER.index(role) if role in _ORDER else len(_ORDER), len(name), name
