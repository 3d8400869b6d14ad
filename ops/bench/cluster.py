"""The suite's benchmarks of the cluster.

Each starts a new cluster with the defaults of `slackwater up`: on the wall clock, with the journal
synced, and with market data and the console running.
"""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from statistics import median
from typing import Any, Final

from prometheus_client.parser import text_string_to_metric_families

from slackwater.errors import SlackwaterError
from slackwater.events import Trade
from slackwater.ops.bench.files import run_command
from slackwater.ops.bench.fix_rate import order_rate
from slackwater.ops.bench.floor import floor_us
from slackwater.ops.bench.report import Measurement, rate_text
from slackwater.ops.bench.timing import reset_collector
from slackwater.ops.load.driver import Driver, SyntheticMarket, load_test
from slackwater.ops.load.schedules import Flood
from slackwater.ops.load.stats import latency_text
from slackwater.ops.monitoring.scrape import read_page
from slackwater.research.synthetic import Mix
from slackwater.research.synthetic.orders import symbol_name
from slackwater.runtime.config import Config
from slackwater.sequencer.compression import plain_bytes
from slackwater.sequencer.segments import segment_paths
from slackwater.testing import Cluster

_PLAIN: Final = SyntheticMarket("plain", symbols=1)
_MEMBERS: Final = 8
_MIXES: Final[dict[Mix, str]] = {"plain": "plain", "full": "full mix"}
_RUNS: Final = 3
_SHARD_COUNTS: Final = (1, 4, 16)
_SHARDED: Final = SyntheticMarket("plain", symbols=64)  # enough to give each of 16 shards some
_CURVE_RATES: Final = (1, 2, 5, 10, 20, 50, 100, 200, 300, 500, 1000)  # thousands a second
_CPU: Final = "slackwater_process_cpu_seconds_total"
MEMORY: Final = "slackwater_process_resident_memory_bytes"
_MIB: Final = 1 << 20


def _cluster(shards: int | None = None) -> Cluster:
    reset_collector()
    return Cluster("wall", shards or Config().shards)


def read_metric(cluster: Cluster, metric: str) -> dict[str, float]:
    """Returns a metric's value in each process."""
    info = cluster.info
    values: dict[str, float] = {}
    for name, facts in {**info["processes"], "supervisor": info["supervisor"]}.items():
        for family in text_string_to_metric_families(read_page(facts["metrics"])):
            if family.samples and family.samples[0].name == metric:
                values[name] = family.samples[0].value
    return values


def _cpu_seconds(cluster: Cluster) -> dict[str, float]:
    return {**read_metric(cluster, _CPU), "load generator": time.process_time()}


def _load(
    cluster: Cluster,
    market: SyntheticMarket,
    rate: float | None,
    seconds: float,
    sessions: int | None = None,
) -> dict[str, Any]:
    """Runs a load test, and adds each process's CPU time per message to its figures.

    Raises SlackwaterError if a message is not answered, or if one of the plain mix is rejected.
    """
    before: dict[str, float] = {}
    figures = load_test(
        cluster.folder,
        market,
        rate,
        seconds,
        started=lambda: before.update(_cpu_seconds(cluster)),
        sessions=sessions,
    )
    if (figures["rejected"] and market.mix == "plain") or figures["answered"] != figures["sent"]:
        raise SlackwaterError(f"the cluster rejected or did not answer some messages: {figures}")
    spent = {name: after - before[name] for name, after in _cpu_seconds(cluster).items()}
    return {**figures, "cpu_us": {name: 1e6 * s / figures["sent"] for name, s in spent.items()}}


def _median_cpu_us(runs: list[dict[str, Any]]) -> dict[str, float]:
    return {name: median(run["cpu_us"][name] for run in runs) for name in runs[0]["cpu_us"]}


def _stored_bytes(folder: Path) -> int:
    """Returns the size of a folder's segments before any compression."""
    return sum(map(plain_bytes, segment_paths(folder)))


class ClusterBenchmarks:
    """The cluster's benchmarks, one a method. `scale` shortens them, for a smoke run."""

    def __init__(self, peer_rate: Callable[[], float], scale: float = 1) -> None:
        self.curve_points: list[dict[str, Any]] = []
        self._peer_rate = peer_rate
        self._scale = scale
        self._runs = range(max(1, round(_RUNS * scale)))

    @cached_property
    def floor(self) -> dict[str, float]:
        """The parts of the least possible latency, in microseconds."""
        return floor_us()

    def throughput(self) -> Iterator[Measurement]:
        """Measures the cluster's highest rate, and what each process spends on a message."""
        cpu_us = {}
        for mix, name in _MIXES.items():
            runs = self._floods(SyntheticMarket(mix, symbols=_MEMBERS), 4)
            cpu_us[mix] = _median_cpu_us(runs)
            measure = f"Cluster with its load generator, {_MEMBERS} members, {name}"
            rates = [run["per_second"] for run in runs]
            yield self._rate(measure, rates, cpu_us=cpu_us[mix], runs=runs)
        for name, cost_us in cpu_us["plain"].items():
            measured = f"{cost_us:.2f} µs plain, {cpu_us['full'][name]:.2f} µs full mix"
            yield Measurement(f"CPU per message: {name}", measured)

    def shards(self) -> Iterator[Measurement]:
        """Measures the CPU time of a message in the processes that more shards do not relieve."""
        for shards in _SHARD_COUNTS:
            cpu_us = _median_cpu_us(runs := self._floods(_SHARDED, 2, shards))
            peer_us = 1e6 / self._peer_rate()
            in_shards_us = sum(us for name, us in cpu_us.items() if name.startswith("shard-"))
            costs = ", ".join(
                f"{name} {cpu_us[name]:.2f} µs ({cpu_us[name] / peer_us:.2f}x)"
                for name in ("gateway", "marketdata")
            )
            yield Measurement(
                f"CPU per message with {shards} shard{'s' * (shards > 1)}, and against 1 / L",
                f"{costs}, all shards {in_shards_us:.2f} µs",
                {"cpu_us": cpu_us, "liquibook_us": peer_us, "runs": runs},
            )

    def _floods(
        self, market: SyntheticMarket, seconds: float, shards: int | None = None
    ) -> list[dict[str, Any]]:
        with _cluster(shards) as cluster:
            seconds *= self._scale
            return [_load(cluster, market, None, seconds, _MEMBERS) for _ in self._runs]

    def _rate(self, measure: str, rates: list[float], **figures: Any) -> Measurement:
        rate, peer = median(rates), self._peer_rate()
        figures |= {"per_second": rate, "liquibook_per_second": peer, "readings": rates}
        return Measurement(measure, rate_text(rate, peer), figures)

    def latency(self) -> Iterator[Measurement]:
        """Measures the time from the planned send to the answer, and compares it with the floor."""
        floor = sum(self.floor.values())
        parts = " + ".join(f"{us:.0f} {name}" for name, us in self.floor.items())
        yield Measurement("The floor", f"{floor:.0f} µs = {parts}", figures=self.floor)
        for rate, name, key in ((1000, "median", "p50_us"), (20_000, "p99", "p99_us")):
            with _cluster() as cluster:
                runs = [_load(cluster, _PLAIN, rate, 5 * self._scale) for _ in self._runs]
            row = self._latency(f"Order to acknowledgement at {rate:,}/s, {name}", runs, key)
            if unsent := sum(run["planned"] - run["sent"] for run in runs):
                row.measured += f"; {unsent:,} messages could not be sent in time"
            yield row

    def demo(self) -> Iterator[Measurement]:
        """Measures the median latency that `slackwater demo` shows."""
        runs = []
        with tempfile.TemporaryDirectory(prefix="slackwater-") as folder:
            totals = Path(folder, "totals.json")
            for _ in self._runs:
                run_command(totals, "demo", "--json", f"--seconds={5 * self._scale}")
                runs.append(json.loads(totals.read_text()))
        yield self._latency("The demo's median", runs, "p50_us")

    def _latency(self, measure: str, runs: list[dict[str, Any]], key: str) -> Measurement:
        latency_us, floor_us = median(run[key] for run in runs), sum(self.floor.values())
        measured = f"{latency_text(latency_us)}: {latency_us / floor_us:.2f}x the floor"
        return Measurement(measure, measured, {key: latency_us, "floor_us": floor_us, "runs": runs})

    def stored(self) -> Iterator[Measurement]:
        """Measures what a message of the plain mix adds to the journal and to the report log."""
        count = round(200_000 * self._scale)
        with _cluster() as cluster:
            driver = Driver(cluster.folder, replace(_PLAIN, symbols=_MEMBERS), sessions=_MEMBERS)
            sent = driver.run(partial(Flood, count=count)).sent + _PLAIN.resting
            cluster.stop()
            each = {
                name: _stored_bytes(cluster.folder / name) / sent for name in ("journal", "reports")
            }
        measured = "{journal:.0f} in the journal, {reports:.0f} in the report log".format(**each)
        yield Measurement("Stored bytes per message", measured, each)

    def curve(self) -> Iterator[Measurement]:
        """Measures latency at rising rates, until the cluster falls behind."""
        with _cluster() as cluster:
            for rate in (1000 * thousands for thousands in _CURVE_RATES):
                run = {"rate": rate, **_load(cluster, _PLAIN, rate, 4 * self._scale)}
                if run["sent"] < run["planned"] or run["per_second"] < 0.97 * rate:
                    measured = f"fell behind, at {run['per_second']:,.0f}/s"
                    yield Measurement(f"Latency at {rate:,}/s", measured, figures=run)
                    return
                self.curve_points.append(run)
                p50, p99, p999 = (latency_text(run[key]) for key in ("p50_us", "p99_us", "p999_us"))
                measured = f"p50 {p50}, p99 {p99}, p99.9 {p999}"
                yield Measurement(f"Latency at {rate:,}/s", measured, figures=run)

    def idle(self) -> Iterator[Measurement]:
        """Measures the CPU use of all processes, with a book resting and a member logged on."""
        with _cluster() as cluster:
            _load(cluster, _PLAIN, 1000, 0.2)
            cluster.client("member")
            before, began_s = read_metric(cluster, _CPU), time.monotonic()
            time.sleep(10 * self._scale)
            spent = {
                name: after - before[name] for name, after in read_metric(cluster, _CPU).items()
            }
            percent = 100 * sum(spent.values()) / (time.monotonic() - began_s)
        figures = {"percent": percent}
        yield Measurement("Idle cluster", f"{percent:.1f}% of a core", figures)

    def fix(self) -> Iterator[Measurement]:
        """Measures the rate of one FIX session through the whole cluster."""
        with _cluster() as cluster:
            count = round(200_000 * self._scale)
            rates = [order_rate(cluster.info["fix"], count) for _ in self._runs]
        yield self._rate("FIX through the cluster, one session, orders and cancels", rates)

    def recovery(self) -> Iterator[Measurement]:
        """Times kill -9 of a shard to its next trade, at several points after a checkpoint."""
        market = SyntheticMarket("plain", symbols=1, resting=round(100_000 * self._scale))
        waits_s = []
        for trial in range(max(1, round(4 * self._scale))):
            with Cluster("wall", 1) as cluster:
                _load(cluster, market, None, 0.5 + 0.5 * trial)
                member = cluster.client("member", pipelined=True)
                began_s = time.monotonic()
                cluster.kill("shard-0", wait=False)
                member.wait_for(Trade, member.buy(symbol_name("PL", 0), 100, "100.50", tif="ioc"))
                waits_s.append(time.monotonic() - began_s)
        yield Measurement(
            f"Killed shard trading again, {market.resting:,} resting",
            f"{median(waits_s):.2f} s; {max(waits_s):.2f} s at worst of {len(waits_s)}",
            {"seconds": waits_s},
        )

    def soak(self) -> Iterator[Measurement]:
        """Measures each process's memory over ten million messages, with 1,000 orders resting."""
        count = round(10_000_000 * self._scale)
        samples: list[tuple[int, int, dict[str, float]]] = []
        with _cluster() as cluster, ThreadPoolExecutor(1) as thread:
            driver = Driver(cluster.folder, _PLAIN)
            run, stats = thread.submit(driver.run, partial(Flood, count=count)), driver.stats
            while not wait([run], 0.05).done:
                if stats.answered >= (len(samples) + 1) * count / 10 and len(samples) < 9:
                    samples.append((stats.answered, stats.accepted, read_metric(cluster, MEMORY)))
            samples.append((run.result().answered, stats.accepted, read_metric(cluster, MEMORY)))
        (first, first_orders, early), (last, last_orders, late) = samples[0], samples[-1]
        each = (sum(late.values()) - sum(early.values())) / max(1, last_orders - first_orders)
        yield Measurement(
            f"Memory from message {first:,} to {last:,}",
            f"grows {each:.1f} bytes for each order entered",
            figures={"bytes_per_order": each, "samples": samples},
        )
        for name in late:
            yield Measurement(
                f"Memory: {name}", f"{early[name] / _MIB:.0f} to {late[name] / _MIB:.0f} MiB"
            )
