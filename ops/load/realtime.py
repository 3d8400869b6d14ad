"""Flags, stop signals and expiry times for the commands that send messages in real time."""

import math
import signal
import threading
import time
from collections.abc import Iterable

from slackwater.errors import InputError
from slackwater.messages import Message, Order


def number_or_max(flag: str, text: str) -> float | None:
    """Parses a speed or a rate above zero. `max` gives None."""
    if text.lower() == "max":
        return None
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{flag} is a number above 0, or max, not {text[:40]!r}")
    return number


def check_seconds(seconds: float) -> None:
    """Raises InputError unless a run can last this long."""
    if not 0 < seconds <= 1e9:
        raise InputError(f"--seconds is a number above 0, not {seconds:g}")


def keep_lifetimes(messages: Iterable[Message], speed: float = 1) -> None:
    """Moves each GTT expiry so that the order lives as long on the wall clock as on its tape.

    At another `speed` than 1, its life shrinks or stretches with the rest of the tape.
    """
    now_ns = time.time_ns()
    for message in messages:
        if type(message) is Order and message.expires and message.time:
            message.expires = now_ns + round((message.expires - message.time) / speed)


def stop_on_signals() -> threading.Event:
    """Returns an event that SIGINT, SIGTERM and SIGHUP set, in place of ending the process."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:
            signal.signal(number, lambda *_: stop.set())
    return stop
