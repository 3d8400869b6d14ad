"""The synthetic market, live: venues' quotes, market makers, pegged funds and fast takers."""

import math
import threading
from pathlib import Path
from typing import Final

from slackwater.ops.load.driver import Driver, Market
from slackwater.ops.load.schedules import AsTaped

MARKET: Final = Market("full", symbols=4, resting=200, rate=1500)


def run_bots(folder: Path, stop: threading.Event) -> None:
    """Trades on the cluster of this data folder, through any restart, until `stop` is set."""
    Driver(folder, MARKET, stop, patience_s=math.inf).run(AsTaped)
