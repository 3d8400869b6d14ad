"""`slackwater signals`: how well the signals predict price moves in a file of quotes."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from slackwater.ops.cli.files import Files, takes_files
from slackwater.ops.cli.studies import AsJson, HtmlPath, check_output, deliver
from slackwater.research.studies import signal_report
from slackwater.research.studies.overrides import parse_changes
from slackwater.research.studies.signal_jobs import tally_files


@takes_files
def command(
    files: Files,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting (repeatable)."),
    ] = None,
    jobs: Annotated[
        int, typer.Option(min=1, max=256, help="Processes, which share out files or symbols.")
    ] = 1,
    as_json: AsJson = False,
    html: HtmlPath = None,
) -> None:
    """Score both signals, and each of their rules, on venue quotes."""
    changes = parse_changes(assignments or [])
    check_output(html, files.paths)
    if jobs > 1 and all(path != "-" and Path(path).is_file() for path in files.paths):
        tally, remarks = tally_files(files.paths, files.options, changes | {"signals": True}, jobs)
        for remark in remarks:
            print("slackwater:", remark, file=sys.stderr)
        result = signal_report.as_result(tally, changes)
    else:
        result = signal_report.score(files.read_runs(), changes)
    page = signal_report.as_page(result, files.paths)
    deliver(result, signal_report.as_text(result), page, as_json, html)
