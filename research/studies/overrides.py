"""Settings that override a tape's own, as `--set KEY=VALUE` gives them."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from slackwater import models
from slackwater.errors import InputError
from slackwater.messages import Message, SetSettings, SettingValue
from slackwater.records.runs import time_of_first
from slackwater.settings import Settings

_T = TypeVar("_T", bound=Message | bytes)


def parse_changes(assignments: Iterable[str]) -> dict[str, SettingValue]:
    """Parses KEY=VALUE pairs as settings. A list is written with commas, a model as its path."""
    defaults = Settings()
    changes: dict[str, SettingValue] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {assignment[:60]!r}")
        if key == models.SETTING and text.startswith("{"):
            changes[key] = text
            continue
        try:
            changes[key] = json.loads(text.lower() if text.isalpha() else text)
        except (ValueError, RecursionError):
            is_list = isinstance(getattr(defaults, key, None), tuple)
            changes[key] = text.replace(",", " ").split() if is_list else text
    changes = models.with_file_read(changes, Path())
    checked = defaults.changed(changes).values()
    return {key: changes[key] if key == models.SETTING else checked[key] for key in changes}


def overriding(
    messages: Iterable[_T], changes: dict[str, SettingValue]
) -> Iterator[_T | SetSettings]:
    """Yields the same tape with these settings in force, whatever its own `settings` say."""
    started = False
    for message in messages:
        if not started:
            started = True
            yield SetSettings(changes, time_of_first(message))
        if isinstance(message, SetSettings):
            yield SetSettings(message.values | changes, message.time)
        else:
            yield message


def format_settings(values: dict[str, Any]) -> str:
    """Formats settings as --set takes them."""
    return " ".join(f"{key}={_format_value(value)}" for key, value in abridged(values).items())


def abridged(values: dict[str, Any]) -> dict[str, Any]:
    """Returns settings with a model's name, or one word, in place of a long value's JSON."""
    words = {"fees": "table", "schedule": "calendar"}
    return {
        key: words.get(key) or models.name_of(value) if str(value).lstrip()[:1] == "{" else value
        for key, value in values.items()
    }


def _format_value(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(value)
    return str(value).lower() if isinstance(value, bool) else str(value)
