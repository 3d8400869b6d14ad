"""What the studies' commands share: --set, and where the results go."""

import json
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from slackwater.errors import InputError
from slackwater.messages import Message, SetSettings, SettingValue
from slackwater.settings import Settings

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
HtmlPath = Annotated[
    Path | None,
    typer.Option("--html", metavar="FILE", help="Also write a self-contained report with charts."),
]


def parse_changes(assignments: Iterable[str]) -> dict[str, SettingValue]:
    """KEY=VALUE pairs as settings. A list is written with commas."""
    defaults = Settings()
    changes: dict[str, SettingValue] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {assignment[:60]!r}")
        try:
            changes[key] = json.loads(text.lower() if text.isalpha() else text)
        except (ValueError, RecursionError):
            is_list = isinstance(getattr(defaults, key, None), tuple)
            changes[key] = text.replace(",", " ").split() if is_list else text
    checked = defaults.changed(changes)
    return {key: _as_sent(getattr(checked, key)) for key in changes}


def _as_sent(value: Any) -> SettingValue:
    return list(value) if isinstance(value, tuple) else value


def overriding(messages: Iterable[Message], changes: dict[str, SettingValue]) -> Iterator[Message]:
    """The same tape, with these settings whatever it says."""
    started = False
    for message in messages:
        if not started:
            started = True
            yield SetSettings(changes, message.time)
        if isinstance(message, SetSettings):
            yield SetSettings(message.values | changes, message.time)
        else:
            yield message


def spell_settings(values: dict[str, Any]) -> str:
    """As --set takes them."""
    return " ".join(f"{key}={_spell(value)}" for key, value in values.items())


def _spell(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def check_output(path: Path | None, inputs: Iterable[str]) -> None:
    """Refuses, before any long work, a file that cannot be written or that is being read."""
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
    """Warnings go to standard error, the result to standard output, the page to its file."""
    for warning in result["warnings"]:
        print("slackwater: warning:", warning, file=sys.stderr)
    if html:
        html.write_text(page, encoding="utf-8", errors="replace")
        print(f"slackwater: wrote {html}", file=sys.stderr)
    print(json.dumps(result, indent=2) if as_json else table)
