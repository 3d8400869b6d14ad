"""The command line on a system that lacks the POSIX modules, as Windows does."""

import os
import subprocess
import sys

import pytest

from slackwater.ops.cli.main import CLUSTER_COMMANDS, COMMANDS
from tests.marketdata.readers.samples import WRDS
from tests.support import run_cli

WITHOUT_POSIX = """
import os, signal, sys
sys.modules.update(dict.fromkeys(["fcntl", "resource", "termios", "uvloop"]))
del os.pread, os.pwrite, signal.SIGPIPE, signal.SIGHUP
from slackwater.marketdata.readers import time_order
time_order.RUN_QUOTES = 2  # so that a small file is sorted on disk
from slackwater.ops.cli.main import main
main()
"""
COMMAND = [sys.executable, "-P", "-c", WITHOUT_POSIX]
PORTABLE = [
    "simulate tape.jsonl --trades-csv t.csv --depth-csv d.csv --tops t.pcap --deep d.pcap",
    "convert quotes.csv",
    "generate --messages 100 --mix full",
    "explain 1 tape.jsonl",
    "signals tape.jsonl --html s.html",
    "markouts tape.jsonl --html m.html",
    "keys bus --help",
    "fix dictionary",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    (folder / "tape.jsonl").write_text(run_cli("generate", "--messages=400", "--mix=full").stdout)
    (folder / "quotes.csv").write_text(WRDS)
    return folder


def without_posix(line, folder):
    return subprocess.run([*COMMAND, *line.split()], cwd=folder, capture_output=True, text=True)


def test_every_command_is_portable_or_needs_a_cluster():
    portable = {line.split()[0] for line in PORTABLE} | {"bench", "fit"}
    assert portable == set(COMMANDS) - CLUSTER_COMMANDS


@pytest.mark.parametrize("line", PORTABLE)
def test_a_command_that_needs_no_cluster_prints_the_same(folder, line):
    result = without_posix(line, folder)
    assert result.returncode == 0, result.stderr
    assert result.stdout == run_cli(*line.split(), cwd=folder).stdout != ""


def test_bench_runs(folder):
    result = without_posix("bench tape.jsonl --runs 1", folder)
    assert "400 messages a run" in result.stdout, result.stderr


@pytest.mark.parametrize(
    "line", [*sorted(CLUSTER_COMMANDS), "simulate tape.jsonl --cluster", "fix gap A --data ."]
)
def test_a_command_that_needs_a_cluster_says_so_in_one_line(folder, line):
    result = without_posix(line, folder)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert "needs Linux or macOS" in result.stderr


def test_a_closed_pipe_ends_a_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    buffered = {key: value for key, value in os.environ.items() if key != "PYTHONUNBUFFERED"}
    with open(writer, "wb") as pipe:
        command = [*COMMAND, "generate", "--messages=3"]
        result = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, env=buffered)
    assert (result.stderr, result.returncode) == (b"", 141)
