"""The benchmark suite, which `make bench` runs. It wants the machine to itself."""

import argparse
import json
import os
import platform
import sys
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Final

from slackwater.errors import SlackwaterError
from slackwater.ops.bench.backtest import BacktestBenchmarks
from slackwater.ops.bench.cluster import ClusterBenchmarks
from slackwater.ops.bench.core import CoreBenchmarks
from slackwater.ops.bench.days import DayBenchmarks
from slackwater.ops.bench.files import FileBenchmarks
from slackwater.ops.bench.fixtures import FixtureBenchmarks
from slackwater.ops.bench.peer import PEER
from slackwater.ops.bench.report import Deferred, Measurement, latency_plot, markdown
from slackwater.ops.bench.standby import StandbyBenchmarks
from slackwater.runtime import build

_CORE: Final = "plain deep full pegs hard symbols million memory signals interpreted"
_BACKTEST: Final = "backtest hftbacktest"
_FILES: Final = "simulate taq"
_FIXTURES: Final = "fixtures"
_CLUSTER: Final = "throughput shards fix latency demo stored idle recovery curve soak"
_STANDBY: Final = "takeover replicated"


def main() -> None:
    """Exits 1 if a measurement could not be made."""
    parser = argparse.ArgumentParser(prog="python -m slackwater.ops.bench", description=__doc__)
    parser.add_argument(
        "rows",
        nargs="*",
        help=f"by default all of: {_CORE} {_FILES} {_BACKTEST} {_FIXTURES} {_CLUSTER} days "
        + _STANDBY,
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="write every figure here")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="write `curve` here, as SVG")
    parser.add_argument("--smoke", action="store_true", help="only check that the rows run")
    parser.add_argument("--day", type=Path, action="append", metavar="FILE", help="for `backtest`")
    parser.add_argument("--lobster", type=Path, metavar="FILE", help="for `hftbacktest`")
    chosen = parser.parse_args()
    scale = 0.02 if chosen.smoke else 1
    core = CoreBenchmarks(scale)
    cluster = ClusterBenchmarks(core.peer_rate, scale)
    files = FileBenchmarks(core.peer_rate, scale)
    backtests = BacktestBenchmarks(core.peer_rate, scale, chosen.day or [], chosen.lobster)
    measures: dict[str, Callable[[], Iterator[Measurement | Deferred]]] = {
        name: getattr(rows, name)
        for rows, names in (
            (core, _CORE),
            (files, _FILES),
            (backtests, _BACKTEST),
            (FixtureBenchmarks(scale), _FIXTURES),
            (cluster, _CLUSTER),
            (DayBenchmarks(scale), "days"),
            (StandbyBenchmarks(scale), _STANDBY),
        )
        for name in names.split()
    }
    for name in set(chosen.rows) - set(measures):
        parser.error(f"no row {name!r}: there are {' '.join(measures)}")

    results: list[Measurement | Deferred] = []
    failed, before = False, _cpu_ticks()
    for name in chosen.rows or measures:
        print(f"measuring: {name}", file=sys.stderr)
        try:
            for result in measures[name]():
                results.append(result)
        except (SlackwaterError, OSError) as error:
            print(f"{name}: FAILED: {error}", file=sys.stderr)
            results.append(Measurement(name, "FAILED: not measured"))
            failed = True
    rows = [result() if callable(result) else result for result in results]

    machine = f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    smoke = "\nA smoke run: these figures mean nothing." if chosen.smoke else ""
    print(f"\n{machine}, {build.describe()}. Core rates are per CPU second.{smoke}\n")
    print(markdown(rows))
    print(f"\nL is the rate of {PEER}, with 1,000 resting, as measured beside each row.")
    stolen, used = (now - then for now, then in zip(_cpu_ticks(), before, strict=True))
    stolen_share = stolen / max(1, stolen + used)
    if stolen_share >= 0.01:
        print(f"\nThe hypervisor gave {stolen_share:.0%} of our CPU time to other machines.")
    if chosen.json:
        report = {"machine": machine, "compiled": build.is_compiled(), "smoke": chosen.smoke}
        report |= {"stolen_share": stolen_share, "rows": list(map(asdict, rows))}
        chosen.json.write_text(json.dumps(report, indent=1))
    if chosen.plot and cluster.curve_points:
        chosen.plot.write_text(latency_plot(cluster.curve_points, sum(cluster.floor.values())))
    sys.exit(failed)


def _cpu_ticks() -> tuple[int, int]:
    """Returns the CPU ticks stolen from this virtual machine, and those used. Only Linux says."""
    stat = Path("/proc/stat")
    if not stat.exists():
        return 0, 0
    user, nice, system, _, _, irq, soft_irq, stolen = map(int, stat.read_text().split()[1:9])
    return stolen, user + nice + system + irq + soft_irq


def _processor() -> str:
    facts = Path("/proc/cpuinfo")
    for line in facts.read_text().splitlines() if facts.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()


if __name__ == "__main__":
    main()
