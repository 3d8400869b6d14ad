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
_TIMEOUT_S: Final = 3
_KEPT_SCRAPES: Final = 11
_ORDER: Final = ("gateway", "shard", "signals", "marketdata", "console", "supervisor")
_LATENCIES: Final = {
    "answer_latency": "From receipt to the answer, speed bump included",
    "worker_turn": "Applying the batches of one wake-up",
    "console_frame": "Building one frame for a page",
}


class ProcessRow(Struct):
    """One process's row in the cluster panel."""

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


class Scrape(NamedTuple):
    """One process's `/health` and `/metrics` at one moment.

    `samples` maps a metric's name, without `slackwater_`, to its value at each bucket bound `le`. A
    metric with no buckets has its value at infinity.
    """

    taken_s: float
    health: dict[str, Any]
    samples: dict[str, dict[float, float]]

    def value(self, name: str) -> float:
        """Returns a metric's value, summed over its labels."""
        return self.samples.get(name, {}).get(math.inf, 0)


class HealthPoller:
    """Scrapes every process and builds the cluster panel. `frame` is replaced, never changed."""

    def __init__(self, folder: Folder) -> None:
        self.frame: dict[str, object] | None = None
        self._folder = folder
        self._scrapes: dict[str, deque[Scrape]] = {}

    async def run(self) -> None:
        """Polls until it is cancelled."""
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_TIMEOUT_S)) as http:
            while True:
                announced = self._folder.announced()
                urls = [facts["metrics"] for facts in announced.values()]
                scrapes = await asyncio.gather(*(_scrape(http, url) for url in urls))
                self.take(dict(zip(announced, scrapes, strict=True)))
                await asyncio.sleep(_INTERVAL_S)

    def take(self, latest: dict[str, Scrape | None]) -> None:
        """Builds `frame` from a round of scrapes. A process seen before and missing now is down."""
        for name in {*latest, *self._scrapes}:
            kept = self._scrapes.setdefault(name, deque(maxlen=_KEPT_SCRAPES))
            scrape = latest.get(name)
            if kept and (not scrape or scrape.health["pid"] != kept[-1].health["pid"]):
                kept.clear()
            if scrape:
                kept.append(scrape)
        gateway, supervisor = latest.get("gateway"), latest.get("supervisor")
        lag = gateway.health.get("lag", {}) if gateway else {}
        restarts = supervisor.health.get("restarts", {}) if supervisor else {}
        looping = supervisor.health.get("crash_looping", {}) if supervisor else {}
        rows = [self._row(name) for name in sorted({*self._scrapes, *lag, *restarts}, key=_rank)]
        for row in rows:
            row.lag, row.restarts = lag.get(row.name), restarts.get(row.name)
            if row.name == "marketdata" and gateway and (own := latest.get(row.name)):
                # It tells the gateway how far it has got only a few times a second.
                row.lag = max(0, gateway.health.get("batch", 0) - own.health.get("batch", 0))
            if looping.get(row.name):
                row.state, row.trouble = "failing", "crash loop"
            elif row.name not in self._scrapes and row.name not in restarts:
                row.state = "elsewhere"
            elif row.name not in latest and self._folder.is_running(row.name):
                row.state = "starting"
        self.frame = {
            "type": "cluster",
            "processes": rows,
            "trades_per_second": _rate(self._scrapes.get("gateway", deque()), "trades_total"),
            "connections": gateway.value("connections") if gateway else None,
        }

    def _row(self, name: str) -> ProcessRow:
        scrapes = self._scrapes.get(name)
        if not scrapes:
            return ProcessRow(name)
        oldest, last = scrapes[0], scrapes[-1]
        trouble = last.health.get("trouble", "")
        row = ProcessRow(name, "failing" if trouble else "up", trouble, last.health["pid"])
        row.core = last.health.get("core")
        row.cpu = _rate(scrapes, "process_cpu_seconds_total")
        row.memory_bytes = last.value("process_resident_memory_bytes")
        for counter in ("messages_total", "worker_messages_total", "console_items_total"):
            if counter in last.samples:
                row.per_second = _rate(scrapes, counter)
        for histogram, meaning in _LATENCIES.items():
            if now := last.samples.get(f"{histogram}_seconds_bucket"):
                then = oldest.samples.get(f"{histogram}_seconds_bucket", {})
                buckets = {bound: count - then.get(bound, 0) for bound, count in now.items()}
                row.p50_s, row.p99_s = quantile(buckets, 0.5), quantile(buckets, 0.99)
                row.latency_of = meaning
        return row


async def _scrape(http: aiohttp.ClientSession, metrics_url: str) -> Scrape | None:
    try:
        async with http.get(metrics_url.removesuffix("metrics") + "health") as response:
            health = await response.json()
        async with http.get(metrics_url) as response:
            return Scrape(time.monotonic(), health, parse_samples(await response.text()))
    except (aiohttp.ClientError, OSError, ValueError):
        return None


def parse_samples(text: str) -> dict[str, dict[float, float]]:
    """Parses Prometheus's text format into the shape of `Scrape.samples`."""
    samples: dict[str, dict[float, float]] = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            values = samples.setdefault(sample.name.removeprefix("slackwater_"), defaultdict(float))
            values[float(sample.labels.get("le", "inf"))] += sample.value
    return samples


def quantile(buckets: dict[float, float], fraction: float) -> float | None:
    """Estimates a quantile from the count at or below each bound, as `histogram_quantile` does."""
    rank = fraction * buckets[math.inf]
    lower = below = 0.0
    for bound, count in sorted(buckets.items()):
        if count and count >= rank:
            if bound == math.inf:
                return lower
            return lower + (bound - lower) * (rank - below) / (count - below)
        lower, below = bound, count
    return None


def _rate(scrapes: deque[Scrape], counter: str) -> float | None:
    if len(scrapes) < 2:
        return None
    before, last = scrapes[-2], scrapes[-1]
    gained = last.value(counter) - before.value(counter)  # less than 0 over a reset
    return max(0, gained) / (last.taken_s - before.taken_s)


def _rank(name: str) -> tuple[int, int, str]:
    role = name.partition("-")[0]
    return _ORDER.index(role) if role in _ORDER else len(_ORDER), len(name), name
