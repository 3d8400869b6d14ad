"""The rule cases that lie beside the checkout, through `slackwater simulate`."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.support import COMMAND, shared


@pytest.mark.timeout(600)
def test_every_shared_case_passes():
    folder = shared("conformance")
    later = [folder / "next" / name for name in ("corrections.cases", "rules-2.cases")]
    files = [*sorted(folder.glob("*.cases")), *later]
    cases = sum(len(re.findall("^== ", path.read_text(), re.M)) for path in files)
    simulate = shlex.join([*COMMAND, "simulate", "-"])
    command = [sys.executable, folder / "check", "--run", simulate, *files]
    result = subprocess.run(command, capture_output=True, text=True, timeout=590)
    assert result.stdout == f"{cases} passed, 0 failed\n", result.stdout + result.stderr
    assert result.returncode == 0
