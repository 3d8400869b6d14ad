"""`slackwater signals`: how well the signals predict price moves in a file of quotes."""

from typing import Annotated

import typer

from slackwater.ops.cli.files import Files, takes_files
from slackwater.ops.cli.studies import AsJson, HtmlPath, check_output, deliver
from slackwater.research.studies import signal_report
from slackwater.research.studies.overrides import parse_changes


@takes_files
def command(
    files: Files,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting (repeatable)."),
    ] = None,
    as_json: AsJson = False,
    html: HtmlPath = None,
) -> None:
    """Score both signals, and each of their rules, on venue quotes."""
    changes = parse_changes(assignments or [])
    check_output(html, files.paths)
    result = signal_report.score(files.read(), changes)
    page = signal_report.as_page(result, files.paths)
    deliver(result, signal_report.as_text(result), page, as_json, html)
