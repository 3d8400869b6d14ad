"""The cluster that tests are given."""

import math
import os
import subprocess
import sys
import tomllib
from importlib.metadata import entry_points
from pathlib import PurePath

import pytest

from slackwater import Accepted, Canceled, InputError, Rejected, Signal
from slackwater.runtime.folder import Folder
from slackwater.testing import Cluster
from slackwater.testing.processes import as_toml
from slackwater.times import TAPE_START_NS, format_time
from tests.support import ROOT, wait_for


def test_the_example_passes_in_a_users_own_folder(tmp_path):
    for example in ("test_strategy.py", "test_scenarios.py"):
        (tmp_path / example).write_text((ROOT / "examples" / example).read_text())
    (tmp_path / "signals.py").write_text("raise SystemExit('a module of the user was imported')")
    is_installed = entry_points(group="pytest11", name="slackwater")
    assert is_installed or os.environ.get("SLACKWATER_BUILD") is None
    plugin = [] if is_installed else ["-p", "slackwater.testing.plugin"]
    command = [sys.executable, "-m", "pytest", "--strict-markers", *plugin]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "4 passed" in result.stdout, result.stdout


def test_its_controls_and_its_clients_work_across_kills(cluster):
    assert cluster.time == TAPE_START_NS
    client = cluster.client("u")
    [signal] = cluster.flag("A", "ask", kind="imbalance")
    assert signal == Signal("A", TAPE_START_NS, "imbalance", "ask", True, ())
    cluster.status("A", halted=True)
    assert client.wait_for(Rejected, client.buy("A", 100, "9.00")).reason == "halted"
    cluster.status("A", halted=False)
    cluster.events()

    first = client.buy("A", 100, "9.00")
    old_pid = cluster.pid("gateway")
    cluster.kill("gateway")
    assert cluster.pid("gateway") != old_pid
    second = client.buy("B", 100, "9.00")
    cluster.stop(kill=True)
    cluster.shards = 2
    cluster.start()
    assert "shard-1" in cluster.info["processes"]
    expired = [event for event in cluster.set_time("16:00") if isinstance(event, Canceled)]
    assert {format_time(event.time) for event in expired} == {"2026-01-05T16:00:00.000000000-05:00"}
    story = [(Accepted, first), (Accepted, second), (Canceled, first), (Canceled, second)]
    assert [(type(event), event.id) for event in client.drain()] == story
    assert [(type(e), e.id) for e in cluster.events() if not isinstance(e, Signal)] == story
    with pytest.raises(InputError, match="cannot go back"):
        cluster.set_time("15:00")
    with pytest.raises(InputError, match="no process 'shard-7'"):
        cluster.kill("shard-7")


def test_a_bad_configuration_is_named():
    cluster = Cluster(config="speed_bump = 1")
    with pytest.raises(InputError, match="unknown key `speed_bump`"), cluster:
        pass
    assert not cluster.folder.parent.exists()


def test_no_process_outlives_a_test_that_is_killed(tmp_path):
    code = (
        "import os, sys; from slackwater.testing import Cluster; "
        "cluster = Cluster(folder=sys.argv[1]); cluster.start(); os.kill(os.getpid(), 9)"
    )
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    died = subprocess.run([sys.executable, "-P", "-c", code, tmp_path / "data"], env=environment)
    folder = Folder(tmp_path / "data")
    names = [path.stem for path in folder.run.glob("*.lock")]
    assert died.returncode == -9 and {"supervisor", "gateway", "shard-0"} <= set(names)
    wait_for(lambda: not any(map(folder.is_running, names)), "the cluster to stop")


@pytest.mark.slackwater("wall", 2, config=None, folder=None)
def test_the_mark_takes_the_arguments_of_a_cluster_and_their_documented_defaults(cluster):
    client = cluster.client("u", role=None, tls=None, heartbeat_s=0, timeout_s=math.inf)
    assert (client.clock, client.role) == ("wall", "member")
    assert "shard-1" in cluster.info["processes"]
    with pytest.raises(InputError, match="only the tape clock"):
        cluster.advance(1)
    cluster.close()
    assert "u logged on" in cluster.log
    with pytest.raises(InputError, match="is closed"):
        cluster.start()


def test_a_configuration_is_any_path_or_a_dictionary_with_none_for_a_default(tmp_path):
    (tmp_path / "mine.toml").write_text("mine = 1")
    refusals = {"unknown key `mine`": PurePath(tmp_path, "mine.toml"), "text, a dictionary": 5}
    for text, config in refusals.items():
        with pytest.raises(InputError, match=text), Cluster(config=config):
            pass
    table = {"tls": None, "users": {"a b": {"token": "t", "role": None}}, "cores": []}
    assert tomllib.loads(as_toml(table)) == {"users": {"a b": {"token": "t"}}, "cores": []}
