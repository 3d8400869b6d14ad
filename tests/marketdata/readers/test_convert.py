"""`slackwater convert`, and the flags that every command with FILE... shares."""

import inspect
import json
import os
import pty
import select
import subprocess
import threading

import pytest

from slackwater.errors import InputError
from slackwater.marketdata.readers import ReadOptions
from slackwater.ops.cli.files import Files, takes_files
from tests.marketdata.readers.samples import (
    DAILY,
    LOBSTER,
    LOBSTER_NAME,
    SAMPLES,
    TAPE,
    WRDS,
    brief,
    save,
)
from tests.marketdata.readers.test_saving import zipped
from tests.support import COMMAND, run_cli

CLOCK = b'{"type":"clock"}\n'


def test_converting_its_own_output_changes_nothing(tmp_path):
    odd = '{"type":"order","id":"a","user":"u","symbol":"A","side":"up","qty":1}\n'
    paths = [save(tmp_path, text, name) for name, text in {**SAMPLES, "odd": odd}.items()]
    first = run_cli("convert", *paths).stdout
    assert first.count("\n") == 36 and '"refused"' in first
    again = run_cli("convert", "-", input=first)
    assert (again.stdout, again.stderr) == (first, "")


def test_flags_and_the_report_of_skipped_rows():
    flags = "--symbol abc.b --date 2020-02-03 --time-zone America/Chicago --size-unit shares"
    result = run_cli("convert", "-", *flags.split(), input=DAILY)
    assert brief(map(json.loads, result.stdout.splitlines()), "time", "bid_size") == [
        "2020-02-03T10:30:00.000123456-05:00 12",
        "2020-02-03T10:30:01.500000000-05:00 1",
    ]
    assert result.stderr == (
        "slackwater: standard input: skipped 4 rows"
        " (of other symbols: 2; from FINRA: 1; trailer: 1)\n"
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-"], "standard input, line 5: not JSON"),
        (["-", "-"], "standard input (`-`) can be read only once"),
        (["-", "--date", "soon"], "--date: 'soon' is not a date"),
        (["-", "--time-zone", "Mars"], "--time-zone: 'Mars' is not a zone"),
    ],
)
def test_a_mistake_is_one_line_and_exit_code_2(arguments, cause):
    result = run_cli("convert", *arguments, input=TAPE + "oops\n", check=False)
    assert result.returncode == 2
    assert result.stderr.startswith(f"slackwater: {cause}") and result.stderr.count("\n") == 1


def test_a_zip_on_standard_input():
    content = zipped({LOBSTER_NAME: LOBSTER})
    result = subprocess.run([*COMMAND, "convert", "-"], input=content, capture_output=True)
    assert result.stdout.count(b"\n") == 12


def test_a_piped_tape_is_converted_as_it_comes():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([*COMMAND, "convert", "-"], **pipes) as process:
        for millisecond in range(2):
            process.stdin.write(CLOCK)
            assert select.select([process.stdout], [], [], 30)[0]
            assert f"10:00:00.00{millisecond}".encode() in process.stdout.readline()


def test_long_work_shows_a_progress_bar_on_a_terminal():
    screen, terminal = pty.openpty()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": terminal}
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen([*COMMAND, "convert", "-"], env=environment, **pipes) as process:
        shown = b""
        while b"Reading" not in shown:
            assert select.select([screen], [], [], 30)[0]
            shown += os.read(screen, 4096)
        assert process.communicate(CLOCK)[0].startswith(b'{"type":"clock"')
    os.close(screen)
    os.close(terminal)


def test_a_command_that_fails_leaves_no_progress_bar_running(tmp_path, monkeypatch):
    @takes_files
    def command(files: Files):
        stream = files.read()
        next(stream)
        assert threading.active_count() == threads + 1
        raise InputError("stop")

    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    threads = threading.active_count()
    flags = dict.fromkeys(inspect.signature(command).parameters)
    with pytest.raises(InputError) as caught:
        command(**{**flags, "files": [str(save(tmp_path, TAPE))]})
    assert caught.traceback and threading.active_count() == threads


def test_a_pipe_can_be_made_rereadable(tmp_path, capsys):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_text, args=[WRDS], daemon=True).start()
    with Files([str(pipe)], ReadOptions()).rereadable() as files:
        first = list(files.read())
        assert len(first) == 4 and list(files.read()) == first
    assert capsys.readouterr().err == f"slackwater: {pipe}: skipped 1 row (from IEX: 1)\n"

    threading.Thread(target=pipe.write_text, args=["oops"], daemon=True).start()
    with (
        pytest.raises(InputError) as caught,
        Files([str(pipe)], ReadOptions()).rereadable() as files,
    ):
        list(files.read())
    assert str(caught.value).startswith(f"{pipe}, line 1: ")
