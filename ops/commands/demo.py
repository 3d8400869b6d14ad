"""`slackwater demo`: a temporary cluster, a synthetic market, and a view of both."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Annotated, Any, Final

import typer
from rich.console import Console
from rich.live import Live

from slackwater.ops.cli.options import Shards
from slackwater.ops.demo import views
from slackwater.ops.demo.activity import MarketActivity
from slackwater.ops.load.driver import BOTS_MARKET, Driver
from slackwater.ops.load.realtime import check_seconds, stop_on_signals
from slackwater.ops.load.stats import LoadStats
from slackwater.ops.supervisor.supervisor import temporary_cluster
from slackwater.runtime import build
from slackwater.runtime.collector import quiet_garbage_collector
from slackwater.runtime.config import load_config

_FRAME_S: Final = 0.25
_LINE_S: Final = 1
_GIL_TURN_S: Final = 0.00005  # drawing must not hold up the thread that sends and times
_WIDTH_BESIDE_CHART: Final = 70

Figures = Callable[[], dict[str, Any]]


def command(
    seconds: Annotated[float, typer.Option(metavar="N", help="How long to trade.")] = 10,
    stay: Annotated[
        bool, typer.Option("--stay", help="Trade until Ctrl-C, to browse the console.")
    ] = False,
    shards: Shards = 2,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="One seed, one market.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print only the totals.")] = False,
) -> None:
    """Start a cluster in a temporary folder, trade a synthetic market on it, and stop."""
    check_seconds(seconds)
    stop, activity = stop_on_signals(), MarketActivity()
    print(f"Starting a cluster ({build.describe()})", file=sys.stderr)
    with temporary_cluster(load_config(shards=shards), console=True) as supervisor:
        addresses = {name: supervisor.cluster[name] for name in ("console", "native", "fix")}
        print(
            "Console {console}   native {native}   FIX {fix}".format(**addresses),
            *([] if stay else ["\nPass --stay to keep it up for browsing."]),
            file=sys.stderr if as_json else sys.stdout,
            sep="",
            flush=True,
        )
        market = replace(BOTS_MARKET, seed=seed)
        driver = Driver(supervisor.folder.path, market, stop, activity.add)

        def figures() -> dict[str, Any]:
            return {**driver.stats.figures(), **activity.figures()}

        quiet_garbage_collector()
        sys.setswitchinterval(_GIL_TURN_S)
        with ThreadPoolExecutor(1) as thread:
            run = thread.submit(driver.run_as_bots, math.inf if stay else seconds)
            try:
                if not as_json:
                    (_draw if sys.stdout.isatty() else _narrate)(run, activity, figures)
                run.result()
            finally:
                stop.set()
    if as_json:
        print(json.dumps({**figures(), **addresses, "compiled": build.is_compiled()}))
    else:
        print("Stopped.", views.summary(figures()).strip())


def _ticks(run: Future[LoadStats], interval_s: float) -> Iterator[None]:
    due_s = time.monotonic() + interval_s
    while not wait([run], max(0, due_s - time.monotonic())).done:
        yield
        due_s = max(due_s + interval_s, time.monotonic())


def _narrate(run: Future[LoadStats], activity: MarketActivity, figures: Figures) -> None:
    for _ in _ticks(run, _LINE_S):
        print(views.summary(figures()), *views.latest(activity), sep="\n", flush=True)


def _draw(run: Future[LoadStats], activity: MarketActivity, figures: Figures) -> None:
    console = Console()
    prices: dict[str, list[int]] = {}
    with Live(console=console, auto_refresh=False) as live:
        for _ in _ticks(run, _FRAME_S):
            points = max(2, console.width - _WIDTH_BESIDE_CHART)
            for symbol, row in activity.rows.copy().items():
                if row.last_price:
                    prices[symbol] = [*prices.get(symbol, []), row.last_price][-points:]
            live.update(views.screen(activity, figures(), prices, console.height), refresh=True)
