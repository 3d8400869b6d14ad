"""`slackwater load`: a load test."""

import json
import sys
from typing import Annotated, Any, Final

import typer

from slackwater.ops.cli.options import Address, RunningData
from slackwater.ops.cli.remote import native_port
from slackwater.ops.load.driver import SyntheticMarket, load_test
from slackwater.ops.load.realtime import check_seconds, number_or_max, stop_on_signals
from slackwater.ops.load.stats import latency_text
from slackwater.research.synthetic import Mix
from slackwater.runtime import build
from slackwater.runtime.collector import quiet_garbage_collector

_LATENCIES: Final = {"p50": "p50_us", "p99": "p99_us", "p99.9": "p999_us", "max": "max_us"}


def command(
    data: RunningData = None,
    address: Address = None,
    rate: Annotated[
        str, typer.Option(metavar="N|max", help="Messages a second, evenly spaced.")
    ] = "max",
    seconds: Annotated[float, typer.Option(metavar="N", help="How long to send.")] = 10,
    mix: Annotated[Mix, typer.Option(help="As for `slackwater generate`.")] = "plain",
    symbols: Annotated[int, typer.Option(metavar="N", help="The number of symbols.")] = 8,
    resting: Annotated[
        int, typer.Option(metavar="N", help="Displayed orders to keep on the book, in all.")
    ] = 1000,
    seed: Annotated[int, typer.Option(metavar="N", help="One seed, one market.")] = 0,
    sessions: Annotated[
        int | None,
        typer.Option(metavar="N", help="Send as N members, each on its own connection."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Load-test the running cluster through its native port.

    Latency runs from a message's planned send time to its answer, so a stall counts against every
    message that it holds up. It first cancels the orders that the synthetic users have open.
    """
    per_second = number_or_max("--rate", rate)
    check_seconds(seconds)
    where, login = native_port(data, address)
    quiet_garbage_collector()
    market = SyntheticMarket(mix, symbols, seed, resting)
    figures = load_test(
        where, market, per_second, seconds, stop_on_signals(), sessions=sessions, login=login
    )
    figures["compiled"] = build.is_compiled()
    for warning in _warnings(figures):
        print("slackwater: warning:", warning, file=sys.stderr)
    if as_json:
        print(json.dumps(figures))
    else:
        print("{answered:,} of {sent:,} messages answered in {seconds:.1f} s".format(**figures))
        print(
            "{per_second:,.0f} a second, {trades:,} trades, {rejected:,} rejected".format(**figures)
        )
        print(", ".join(f"{name} {latency_text(figures[key])}" for name, key in _LATENCIES.items()))
    raise typer.Exit(figures["answered"] < figures["sent"])


def _warnings(figures: dict[str, Any]) -> list[str]:
    sent, planned = figures["sent"], figures["planned"]
    warnings = {
        f"running {build.describe()}": not figures["compiled"],
        "on the tape clock the speed bump takes no real time": figures["clock"] == "tape",
        f"only {sent:,} of {planned:,} planned messages could be sent in time": sent < planned,
        f"{sent - figures['answered']:,} messages were never answered": figures["answered"] < sent,
        "most were rejected: is the market closed, or a limit low?": figures["rejected"] > sent / 2,
    }
    return [text for text, applies in warnings.items() if applies]
