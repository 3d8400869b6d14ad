"""The suite's benchmarks of replication, with three NATS servers that sync every write.

The servers, the clusters and the load generator all share this machine's cores and its one disk.
"""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Final

from slackwater.client.blocking import Client
from slackwater.errors import SlackwaterError
from slackwater.events import Trade
from slackwater.ops.bench.report import Measurement
from slackwater.ops.bench.timing import reset_collector
from slackwater.ops.load.driver import SyntheticMarket, load_test
from slackwater.ops.monitoring.status import read_status
from slackwater.ops.standby.hosts import Host
from slackwater.ops.standby.servers import NatsServers
from slackwater.research.synthetic.orders import symbol_name

_MEMBERS: Final = 8
_RUNS: Final = 3


@contextmanager
def _temporary_folder() -> Iterator[Path]:
    reset_collector()
    with tempfile.TemporaryDirectory(prefix="slackwater-") as folder:
        yield Path(folder)


def _flood(host: Host, market: SyntheticMarket, seconds: float, sessions: int | None) -> float:
    host.wait_until(lambda: host.is_active, "the cluster")
    figures = load_test(host.folder.path, market, None, seconds, sessions=sessions)
    if figures["rejected"] or figures["answered"] != figures["sent"]:
        raise SlackwaterError(f"the cluster rejected or did not answer some messages: {figures}")
    return float(figures["per_second"])


def _await_warm(standby: Host, active: Host) -> None:
    """Waits until the standby's shard has had all that the active one has."""

    def is_warm() -> bool:
        time.sleep(0.2)
        ours, theirs = (read_status(h.folder).processes.get("shard-0") for h in (standby, active))
        return bool(ours and theirs and ours.state == "ok" and ours.messages == theirs.messages)

    standby.wait_until(is_warm, "the standby to catch up")
    if standby.is_active:
        raise SlackwaterError("the standby took over from a cluster that was running")


class StandbyBenchmarks:
    """The benchmarks of `[replication]`, one a method. `scale` shortens them, for a smoke run."""

    def __init__(self, scale: float = 1) -> None:
        self._scale = scale
        self._runs = range(max(1, round(_RUNS * scale)))

    def takeover(self) -> Iterator[Measurement]:
        """Times kill -9 of all the active cluster's processes to a member's next trade."""
        market = SyntheticMarket("plain", symbols=1, resting=round(100_000 * self._scale))
        waits_s = [self._time_takeover(market) for _ in self._runs]
        yield Measurement(
            f"Standby trading after the active cluster's death, {market.resting:,} resting",
            f"{median(waits_s):.2f} s; {max(waits_s):.2f} s at worst of {len(waits_s)}",
            {"seconds": waits_s},
        )

    def _time_takeover(self, market: SyntheticMarket) -> float:
        with _temporary_folder() as folder, NatsServers(folder / "nats") as servers:
            config = {"replication": servers.config("bench")}
            with Host(folder / "active", config) as active:
                active.wait_until(lambda: active.is_active, "the cluster")
                with Host(folder / "standby", config) as standby:
                    _await_warm(standby, active)
                    _flood(active, market, 0.5 * self._scale, None)
                    _await_warm(standby, active)
                    with Client([active.native, standby.native], "member") as member:
                        began_s = time.monotonic()
                        active.kill()
                        order = member.buy(symbol_name("PL", 0), 100, "100.50", tif="ioc")
                        member.wait_for(Trade, order)
                        return time.monotonic() - began_s

    def replicated(self) -> Iterator[Measurement]:
        """Measures the highest rate on a replicated log, and on the local journal beside it."""
        market, seconds = SyntheticMarket("plain", symbols=_MEMBERS), 4 * self._scale

        def rates(data: Path, config: dict[str, object]) -> list[float]:
            with Host(data, config) as host:
                return [_flood(host, market, seconds, _MEMBERS) for _ in self._runs]

        with _temporary_folder() as folder:
            local = rates(folder / "local", {})
            with NatsServers(folder / "nats") as servers:
                replicated = rates(folder / "active", {"replication": servers.config("bench")})
        share = median(replicated) / median(local)
        yield Measurement(
            f"Replicated cluster with no standby, {_MEMBERS} members, plain",
            f"{median(replicated):,.0f}/s: {share:.2f} of the local {median(local):,.0f}/s",
            {"replicated": replicated, "local": local, "share": share},
        )
