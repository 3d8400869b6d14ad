"""What tests of every area share."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-P", "-m", "slackwater"]


def run_cli(*arguments, input=None, check=True, timeout=120, **options):
    """Runs `slackwater`, with text in and out. With `check`, a failure shows its standard error."""
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        input=input,
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert not check or result.returncode == 0, f"exit {result.returncode}: {result.stderr}"
    return result


def wait_for(condition, what="the condition", timeout=30):
    """Polls until `condition()` gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def unavailable(why):
    """Skips the test; in CI, where nothing may be missing, fails it."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(why)


def shared(relative):
    """A path in the folder of rule cases and real market data that may lie beside the checkout.

    Where there is no such folder the test is skipped, in CI too.
    """
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        give_up = unavailable if (ROOT.parent / "shared").exists() else pytest.skip
        give_up(f"needs ../shared/{relative}, which may not be redistributed")
    return path


def need(program):
    """The path of a program from a system package."""
    return shutil.which(program) or unavailable(f"needs `{program}` from a system package")
