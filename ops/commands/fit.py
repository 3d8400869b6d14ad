"""`slackwater fit`: trains an instability model on a user's own quotes."""

import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from slackwater import models
from slackwater.errors import InputError
from slackwater.ops.cli.files import Files, takes_files
from slackwater.ops.cli.studies import AsJson, HtmlPath, check_output, deliver
from slackwater.research.studies.overrides import parse_changes


@takes_files
def command(
    files: Files,
    output: Annotated[
        Path, typer.Option("--output", metavar="FILE", help="Write the model here.")
    ] = Path("model.json"),
    precision: Annotated[
        float, typer.Option(min=0, max=1, help="The precision that the threshold must give.")
    ] = 0.7,
    trees: Annotated[int, typer.Option(min=1, max=300, help="How many trees to grow.")] = 60,
    name: Annotated[str, typer.Option(help="The model's name in signal events.")] = "custom",
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Seeds the sampling.")] = 0,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting (repeatable)."),
    ] = None,
    as_json: AsJson = False,
    html: HtmlPath = None,
) -> None:
    """Train an instability model on venue quotes, and score it on those that it did not see."""
    if find_spec("sklearn") is None:
        raise InputError("`fit` needs scikit-learn: install the extra slackwater[research]")
    changes = parse_changes(assignments or [])
    models.parse(models.Model(1, name, 0).text())  # checks the name before the long work
    check_output(output, files.paths)
    check_output(html, files.paths)
    if html and html.resolve() == output.resolve():
        raise InputError("each output needs a file of its own")

    from slackwater.research.fit import report, validation

    model, result = validation.fit(files.read(), changes, precision, trees, seed, _tell)
    output.write_text(models.parse(replace(model, name=name).text()).text() + "\n")
    _tell(f"wrote {output}")
    deliver(result, report.as_text(result), report.as_page(result, files.paths), as_json, html)


def _tell(text: str) -> None:
    print("slackwater:", text, file=sys.stderr)
