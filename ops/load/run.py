"""A load test of a running cluster."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Final

from slackwater.ops.load.driver import Driver, Market
from slackwater.ops.load.schedules import Even, Flood
from slackwater.times import SECOND

_GRACE_S: Final = 1  # how far behind its plan a run may end and still send every message
_FLOOD_MARKET_RATE: Final = 100_000


def load_test(
    folder: Path,
    market: Market,
    rate: float | None,
    seconds: float,
    stop: threading.Event | None = None,
    started: Callable[[], object] = tuple,
) -> dict[str, Any]:
    """The figures of `slackwater load --json`. With no `rate`, as fast as the cluster answers."""
    driver = Driver(folder, replace(market, rate=rate or _FLOOD_MARKET_RATE), stop)
    driver.started = started
    if rate is None:
        tally = driver.run(Flood, seconds)
        planned = tally.sent
    else:
        planned = max(1, round(rate * seconds))
        tally = driver.run(partial(Even, rate=rate, count=planned), seconds + _GRACE_S)
        # The last message's share of the time has not passed when it is answered.
        tally.elapsed_ns = max(tally.elapsed_ns, round(tally.sent / rate * SECOND))
    return {"planned": planned, **tally.figures(), "clock": "wall" if driver.on_wall else "tape"}
