"""How a speed or a rate is written on the command line."""

import math

from slackwater.errors import InputError


def number_or_max(flag: str, text: str) -> float | None:
    """A number above zero, or None for `max`."""
    if text.lower() == "max":
        return None
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{flag} is a number above 0, or max, not {text[:40]!r}")
    return number
