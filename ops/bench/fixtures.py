"""The suite's benchmarks of the pytest fixtures, and the small tests that they time."""

import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any, Final

from slackwater.errors import SlackwaterError
from slackwater.events import Event
from slackwater.ops.bench.report import Measurement
from slackwater.testing import Cluster, LocalExchange
from slackwater.testing.controls import Controls

TESTS: Final = 100

_USERS: Final = ("ann", "bob")
_SYMBOLS: Final = ("AAPL", "ZIEXT")
_ORDERS: Final[tuple[dict[str, Any], ...]] = (
    *({"price": price} for price in ("10.00", "10.02", "10.02", "10.04", "10.005")),
    {"price": "10.02", "tif": "ioc"},
    {"price": "10.02", "max_floor": 100},
    {"price": "10.01", "kind": "d_limit"},
    {"kind": "market", "routable": True},
    {"kind": "midpoint_peg"},
    {"kind": "discretionary_peg"},
)
_SCENARIOS: Final[tuple[dict[str, Any], ...]] = (
    {"kind": "fill"},
    {"kind": "fill", "parts": [100, 50], "delay_us": 1500},
    {"kind": "reject", "count": 2, "reason": "halted"},
    {"kind": "only_symbols", "symbols": _SYMBOLS[:1]},
    {"kind": "delay", "what": "requests", "delay_us": 1000, "jitter_us": 3000},
    {"kind": "delay", "what": "reports", "spike_us": 5000, "spike_every": 2},
    {"kind": "hold", "what": "requests"},
    {"kind": "hold", "what": "reports"},
)
_TEST_FILE: Final = """\
import pytest
from slackwater.ops.bench.fixtures import small_test

@pytest.mark.parametrize("seed", range({count}))
def test_small(slackwater_exchange, seed):
    assert small_test(slackwater_exchange, seed)[-1]
"""


def small_test(exchange: Controls, seed: int) -> list[list[Event]]:
    """Makes about twenty calls, as a user's test might. Returns what they read, step by step."""
    rng = random.Random(seed)
    clients = [exchange.client(user) for user in _USERS]
    seen = [exchange.quote(_SYMBOLS[0], "10.00", "10.04")]
    seen.append(exchange.scenario(user=_USERS[0], **_SCENARIOS[seed % len(_SCENARIOS)]))
    for number in range(6):
        client, symbol = rng.choice(clients), rng.choice(_SYMBOLS * 2 + _SYMBOLS[:1])
        place = rng.choice((client.buy, client.sell))
        place(symbol, rng.choice((100, 300)), id=str(number), **rng.choice(_ORDERS))
        action = rng.randrange(8)
        if action == 0:
            client.cancel(symbol, str(number))
        elif action == 1:
            client.replace(symbol, str(number), qty=200)
        elif action == 2:
            seen.append(exchange.flag(symbol, "bid", rng.random() < 0.7))
        elif action == 3:
            seen.append(exchange.status(symbol, halted=rng.random() < 0.3))
        elif action == 4:
            seen.append(exchange.advance(0.002))
        seen.append(client.receive_all())
    seen.append([exchange.book(_SYMBOLS[0])])
    seen.append(exchange.scenario("clear"))
    seen.append(exchange.set_time("16:00"))
    return [*seen, *(client.drain() for client in clients), exchange.events()]


def _milliseconds(call: Callable[[], object]) -> float:
    began_s = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - began_s)


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


class FixtureBenchmarks:
    """The benchmarks of the fixtures. `scale` shortens them, for a smoke run."""

    def __init__(self, scale: float = 1) -> None:
        self._tests = max(1, round(TESTS * scale))
        self._runs = max(1, round(21 * scale))

    def fixtures(self) -> Iterator[Measurement]:
        """Times the start of `slackwater_exchange`, a pytest run on it, and a cluster's reset."""
        starts = [_milliseconds(lambda: LocalExchange().close()) for _ in range(self._runs)]
        measure = "`slackwater_exchange` starts, once imported"
        yield Measurement(measure, f"{median(starts):.1f} ms", {"readings_ms": starts})

        with tempfile.TemporaryDirectory(prefix="slackwater-") as folder:
            Path(folder, "test_small.py").write_text(_TEST_FILE.format(count=self._tests))
            cpu_s = -_children_cpu_s()
            seconds = _milliseconds(lambda: _run_pytest(folder)) / 1000
            cpu_s += _children_cpu_s()
        measure = f"{self._tests} tests on it, with pytest's start-up"
        figures = {"seconds": seconds, "cpu_seconds": cpu_s}
        yield Measurement(measure, f"{seconds:.1f} s: {cpu_s:.1f} s of CPU", figures)

        resets = []
        with Cluster() as cluster:
            for seed in range(self._runs):
                small_test(cluster, seed)
                resets.append(_milliseconds(cluster.reset))
        measure = "`Cluster.reset()` after such a test"
        yield Measurement(measure, f"{median(resets):.0f} ms", {"readings_ms": resets})


def _run_pytest(folder: str) -> None:
    """Runs a folder's tests with no plugin but ours, so that other plugins are not timed."""
    command = [sys.executable, "-P", "-m", "pytest", "-q", "-p", "slackwater.testing.plugin"]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    ended = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    if ended.returncode:
        raise SlackwaterError(f"the small tests failed: {ended.stdout.strip()[-300:]}")
