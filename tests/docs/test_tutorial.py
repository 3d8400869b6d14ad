"""Follows the tutorial as a reader would, and compares what it prints with what the page shows."""

import contextlib
import io
import re
import shlex
import subprocess
import sys

from slackwater.testing import Cluster
from tests.support import ROOT, run_cli

# A block, the words before it, and the `text` block that follows it with its output, if one does.
STEP = re.compile(r"([^\n]*)\n\n```(\w+)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
PAGE = (ROOT / "docs/tutorial.md").read_text("utf-8")


def run_command(line, folder, exits):
    """Runs one line of shell, and returns its output."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "pytest":
        plugin = ["-p", "slackwater.testing.plugin"]
        command = [sys.executable, "-m", "pytest", "--disable-plugin-autoload", *plugin, *arguments]
        result = subprocess.run(command, capture_output=True, text=True)
        assert "1 passed" in result.stdout, result.stdout
        return ""
    assert program == "slackwater"
    if arguments == ["up", "--data", "data"]:  # on free ports, since the default ones may be taken
        exits.enter_context(Cluster("wall", folder=folder / "data"))
        return ""
    return run_cli(*arguments).stdout


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    installing, *steps = STEP.findall(PAGE)
    assert "pip install" in installing[2]  # the tests of the package cover installing
    namespace, compared = {}, 0
    with contextlib.ExitStack() as exits:
        for words, language, code, shown in steps:
            printed = io.StringIO()
            if file := re.search(r"as `(.+)`:$", words):
                (tmp_path / file[1]).write_text(code)
            elif language == "python":
                with contextlib.redirect_stdout(printed):
                    exec(code, namespace)
            else:
                assert language == "sh"
                printed.writelines(run_command(line, tmp_path, exits) for line in code.splitlines())
            assert printed.getvalue() == shown, code
            compared += bool(shown)
    assert compared == PAGE.count("```text") > 5
