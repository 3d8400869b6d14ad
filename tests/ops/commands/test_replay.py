import json
import subprocess
import time

import pytest

from tests.cluster.support import lines_by_symbol
from tests.support import COMMAND, run_cli


def order(id, **fields):
    terms = {"user": "u", "symbol": "A", "side": "buy", "qty": 100, "price": "10.00"}
    return json.dumps({"type": "order", "id": id, **terms, **fields}) + "\n"


def seen(result):
    return [(event["type"], event["id"]) for event in map(json.loads, result.stdout.splitlines())]


def test_each_event_is_printed_once_through_a_kill_and_a_restart(cluster, tmp_path):
    tape = tmp_path / "tape.jsonl"
    tape.write_text(run_cli("generate", "--messages=20000", "--symbols=3", "--mix=full").stdout)
    lines = tape.read_text().splitlines(keepends=True)
    command = [*COMMAND, "replay", "-", "--data", cluster.folder]
    with (
        (tmp_path / "events").open("w+") as events,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=events, text=True) as replay,
    ):
        replay.stdin.writelines(lines[:7000])
        cluster.kill("gateway", wait=False)
        replay.stdin.writelines(lines[7000:14_000])
        cluster.stop()
        cluster.start()
        replay.communicate("".join(lines[14_000:]))
    assert replay.returncode == 0
    printed = (tmp_path / "events").read_text()
    assert lines_by_symbol(printed) == lines_by_symbol(run_cli("simulate", tape).stdout)


def test_pace_pipes_bad_lines_and_an_early_start(cluster):
    command = [*COMMAND, "replay", "-", "--data", cluster.folder, "--speed", "20"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as replay:
        began = time.monotonic()
        replay.stdin.write(order("1", time="10:00:00") + order("2", time="10:00:20"))
        replay.stdin.flush()
        assert json.loads(replay.stdout.readline())["id"] == "1"  # with the pipe still open
        assert time.monotonic() - began >= 1
        assert json.loads(replay.communicate()[0])["id"] == "2"

    result = run_cli("replay", "-", "--data", cluster.folder, input=order("3") + "{\n", check=False)
    assert (result.returncode, seen(result)) == (2, [("accepted", "3")])
    warning, error = result.stderr.splitlines()
    assert "before the cluster's clock" in warning and "line 2" in error


@pytest.mark.slackwater(clock="wall")
def test_on_the_wall_clock_orders_keep_their_lives_and_settings_can_be_too_late(cluster):
    tape = order("1", time="10:00:00", tif="gtt", expires="10:00:00.2")
    result = run_cli("replay", "-", "--data", cluster.folder, input=tape)
    assert seen(result)[0] == ("accepted", "1") and "wall clock" in result.stderr

    tape = '{"type": "settings", "speed_bump_us": 0}\n' + order("2")
    result = run_cli("replay", "-", "--data", cluster.folder, input=tape, check=False)
    assert result.returncode == 2 and "`settings` differ" in result.stderr
    assert "2" not in [event.id for event in cluster.events()]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["replay", "-"], "no cluster is running"),
        (["load"], "no cluster is running"),
        (["replay", "-", "--speed", "0"], "--speed"),
        (["load", "--rate", "fast"], "--rate"),
        (["load", "--seconds", "nan"], "--seconds"),
    ],
)
def test_a_mistake_is_one_line(tmp_path, arguments, complaint):
    result = run_cli(*arguments, "--data", tmp_path, input=order("1"), check=False)
    [line] = result.stderr.splitlines()
    assert result.returncode == 2 and complaint in line
