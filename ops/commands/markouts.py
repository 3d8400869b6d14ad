"""`slackwater markouts`: the fills of one tape under two sets of settings."""

import sys
from typing import Annotated

import typer

from slackwater.messages import GatewayReject, Order
from slackwater.ops.cli.files import Files, takes_files
from slackwater.ops.cli.studies import AsJson, HtmlPath, check_output, deliver
from slackwater.research.studies import markout_report
from slackwater.research.studies.markout_jobs import Study, run_both, run_files
from slackwater.research.studies.overrides import parse_changes


@takes_files
def command(
    files: Files,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A setting of the second run (repeatable), such as speed_bump_us=0 or "
            "non_displayed_sliding=midpoint. With none: signals=false.",
        ),
    ] = None,
    seed: Annotated[
        int,
        typer.Option(min=0, metavar="N", help="Seeds the orders that are added to bare quotes."),
    ] = 0,
    users: Annotated[
        list[str] | None,
        typer.Option("--user", metavar="U", help="Count only this user's fills (repeatable)."),
    ] = None,
    jobs: Annotated[
        int, typer.Option(min=1, max=256, help="Processes, which share out the runs and symbols.")
    ] = 1,
    as_json: AsJson = False,
    html: HtmlPath = None,
) -> None:
    """Run a tape as it is and with changed settings, and compare the fills by order kind.

    Given quotes alone, it adds synthetic resting orders and takers.
    """
    changes = parse_changes(assignments or ["signals=false"])
    check_output(html, files.paths)
    with files.rereadable() as tape:
        has_orders = any(isinstance(message, Order | GatewayReject) for message in tape.read())
        study = Study(changes, None if has_orders else seed, tuple(users or ()))
        if jobs == 1 or tape.paths != files.paths:  # a pipe is read in one process
            comparison = run_both(tape.read(), study)
        else:
            comparison = run_files(tape.paths, tape.options, study, jobs)
            for remark in comparison.facts.remarks if has_orders else ():  # else, already told
                print("slackwater:", remark, file=sys.stderr)
    result = markout_report.as_result(comparison, study)
    page = markout_report.as_page(result, files.paths)
    deliver(result, markout_report.as_text(result), page, as_json, html)
