"""What the studies' commands share: their output flags, and where the results go."""

import json
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from slackwater.errors import InputError

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
HtmlPath = Annotated[
    Path | None,
    typer.Option("--html", metavar="FILE", help="Also write a self-contained report with charts."),
]


def check_output(path: Path | None, inputs: Iterable[str]) -> None:
    """Raises InputError for an output file that cannot be written, or that is also an input.

    Call it before any long work.
    """
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"{path}: is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: permission denied")
    if path.exists() and any(os.path.exists(name) and path.samefile(name) for name in inputs):
        raise InputError(f"{path}: is also an input, and would be overwritten")


def deliver(
    result: dict[str, Any], table: str, page: str, as_json: bool, html: Path | None
) -> None:
    """Prints warnings to standard error and the result to standard output, and writes the page."""
    for warning in result["warnings"]:
        print("slackwater: warning:", warning, file=sys.stderr)
    if html:
        html.write_text(page, encoding="utf-8", errors="replace")
        print(f"slackwater: wrote {html}", file=sys.stderr)
    print(json.dumps(result, indent=2) if as_json else table)
