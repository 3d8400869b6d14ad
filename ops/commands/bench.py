"""`slackwater bench`: the speed of the matching core alone."""

import json
from typing import Annotated, Final

import typer

from slackwater.ops.bench.timing import RUNS, time_tape
from slackwater.ops.cli.files import Files, takes_files
from slackwater.research.synthetic import generate
from slackwater.runtime import build

_PLAIN_MESSAGES: Final = 300_000


@takes_files
def command(
    files: Files | None,
    runs: Annotated[int, typer.Option(metavar="N", min=1, help="How many times.")] = RUNS,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Time the sequencer, the signals and the book in one process, in CPU time.

    Reading and printing are left out. With no FILE it runs the plain mix in one symbol, with 1,000
    orders resting.
    """
    figures = time_tape(files.read_runs() if files else generate(_PLAIN_MESSAGES), runs)
    if as_json:
        print(json.dumps(figures))
    else:
        rates = figures["runs"]
        print(f"{figures['per_second']:,} messages a CPU second ({build.describe()})")
        print(
            f"{figures['messages']:,} messages a run; "
            f"the median of {runs}, which ranged from {min(rates):,} to {max(rates):,}"
        )
