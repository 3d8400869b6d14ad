import json
import os
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from msgspec.structs import asdict

from slackwater import Client
from slackwater.errors import InputError
from slackwater.events import Accepted
from slackwater.gateway.checkpoints import Checkpoints
from slackwater.ops.supervisor import deaths, ports
from slackwater.ops.supervisor.children import Child, stop_all
from slackwater.ops.supervisor.supervisor import Supervisor, temporary_cluster
from slackwater.runtime.config import load_config
from slackwater.runtime.folder import Folder
from tests.cluster.support import fetch, is_alive
from tests.support import COMMAND, ROOT, run_cli, wait_for

NAMES = ["gateway", "shard-0", "shard-1", "signals", "marketdata", "console"]


@pytest.fixture
def config(tmp_path):
    """A configuration file with free ports."""
    with ports.on_free_ports(load_config(), [*NAMES, "supervisor"]) as moved:
        lines = [f"{key} = {port}" for key, port in asdict(moved.ports).items() if port]
        (tmp_path / "c.toml").write_text("\n".join(["[ports]", *lines]))
        yield tmp_path / "c.toml"


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_or_socket_is_left_behind(tmp_path, ending):
    (tmp_path / "signals.py").write_text("raise SystemExit('a file of the user was imported')")
    data = tmp_path / ("long " * 25 if ending == signal.SIGTERM else "data")
    command = [*COMMAND, "up", "--data", data, "--ports", "auto", "--shards", "2"]
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as up:
        try:
            wait_for((data / "cluster.json").exists, "cluster.json", 90)
            info = json.loads((data / "cluster.json").read_text())
            sockets = data / "run"
            assert list(info["processes"]) == NAMES and len(list(sockets.glob("*.sock"))) == 3
        finally:
            os.killpg(up.pid, ending)
    assert up.returncode == (-ending if ending == signal.SIGKILL else 0)
    wait_for(lambda: not any(is_alive(p["pid"]) for p in info["processes"].values()))
    assert not list(sockets.glob("*.sock"))
    assert run_cli("status", "--data", data, check=False).returncode == 2


@pytest.mark.slackwater(shards=2)
def test_status_metrics_and_pinning(cluster):
    cluster.kill("shard-1")
    status = json.loads(run_cli("status", "--data", cluster.folder, "--json").stdout)
    assert {name: (status[name]["state"], status[name]["restarts"]) for name in NAMES} == {
        name: ("ok", int(name == "shard-1")) for name in NAMES
    }
    for name in (*NAMES, "supervisor"):
        samples = [line for line in fetch(cluster, name).splitlines() if not line.startswith("#")]
        assert samples and all(line.startswith("slackwater_") for line in samples)
    if sys.platform == "linux":
        cores = [os.sched_getaffinity(cluster.pid(f"shard-{index}")) for index in (0, 1)]
        assert cores == [{status["shard-0"]["core"]}, {status["shard-1"]["core"]}]
        assert len(cores[0] | cores[1]) == min(2, len(os.sched_getaffinity(0)))

    second = run_cli("up", "--data", cluster.folder, "--ports", "auto", check=False)
    assert second.returncode == 2 and second.stderr.count("\n") == 1
    assert "another cluster is already running" in second.stderr
    assert cluster.book("ABC").bids == []


@pytest.mark.slackwater(config="cores = [4095]")
def test_a_core_that_is_not_there_is_a_warning(cluster):
    assert "running unpinned" in cluster.log


def test_a_port_in_use_is_one_clear_line(tmp_path, config):
    port = load_config(config).ports.fix
    with socket.create_server(("127.0.0.1", port)):
        result = run_cli("up", "--data", tmp_path / "d", "--config", config, check=False)
    assert result.returncode == 2 and result.stderr.count("\n") == 1
    assert f"port {port}, for FIX, is in use" in result.stderr


def test_picked_ports_go_to_no_other_cluster_while_nothing_listens_on_them(config, monkeypatch):
    monkeypatch.setattr(ports, "_AUTO_BLOCKS", [load_config(config).ports.native])
    for other in (ports.on_free_ports(load_config(), NAMES), ports.free_ports(1)):
        with pytest.raises(InputError, match="is taken"), other:
            pass


def test_a_crash_loop_is_reported_and_backs_off(cluster):
    port = int(cluster.info["processes"]["signals"]["metrics"].split(":")[2].split("/")[0])
    supervisor, signals = cluster.pid("supervisor"), cluster.pid("signals")
    os.kill(supervisor, signal.SIGSTOP)
    try:
        os.kill(signals, signal.SIGKILL)
        wait_for(lambda: not Folder(cluster.folder).is_running("signals"))
        squatter = wait_for(lambda: try_listen(port))
    finally:
        os.kill(supervisor, signal.SIGCONT)
    with squatter:
        wait_for(lambda: "signals is in a crash loop" in cluster.log, timeout=90)
        status = run_cli("status", "--data", cluster.folder, check=False)
    assert status.returncode == 1 and "crash loop" in status.stdout
    assert all(f"restarting it in {delay} s" in cluster.log for delay in (0.0, 0.1, 0.2, 0.4))
    cluster.quote("ABC", "10.00", "10.01")


def test_status_reports_a_process_that_keeps_dying_slowly(monkeypatch):
    monkeypatch.setattr(deaths, "_QUICK_S", 0)  # so that every death is a slow one
    monkeypatch.setattr(deaths.DeathRecord, "is_crash_loop", just_restarted)
    with temporary_cluster(load_config(shards=1)) as supervisor:

        def pid():
            return supervisor.cluster["processes"]["signals"]["pid"]

        for _ in range(3):
            run_cli("status", "--data", supervisor.folder.path)
            os.kill(killed := pid(), signal.SIGKILL)
            wait_for(lambda: pid() != killed, "the restart")
        status = run_cli("status", "--data", supervisor.folder.path, "--json", check=False)
    assert (status.returncode, json.loads(status.stdout)["signals"]["state"]) == (1, "crash loop")


def just_restarted(record, ready_s, is_crash_loop=deaths.DeathRecord.is_crash_loop):
    """Holds time still in the present life, however long `status` takes to start."""
    return is_crash_loop(record, 0)


@pytest.mark.parametrize(
    ("fate", "timeout_s", "cause"),
    [
        ("slow", 60, ""),
        ("stuck", 1, "waited 1 s (`stop_timeout_seconds`) for shard-0"),
        ("killed", 60, "cannot reach shard-0"),
    ],
)
def test_a_stop_waits_for_its_checkpoint_or_says_that_it_has_none(tmp_path, fate, timeout_s, cause):
    data, config, log = tmp_path / "data", tmp_path / "c.toml", tmp_path / "log"
    config.write_text(f"shards = 1\nstop_timeout_seconds = {timeout_s}")
    command = [*COMMAND, "up", "--data", data, "--config", config, "--ports", "auto"]
    with log.open("w") as file, subprocess.Popen(command, stderr=file) as up:
        try:
            wait_for((data / "cluster.json").exists, "cluster.json", 90)
            shard = Folder(data).announced()["shard-0"]["pid"]
            os.kill(shard, signal.SIGSTOP)
        finally:
            up.terminate()
        try:
            if fate == "killed":
                wait_for(lambda: not (data / "cluster.json").exists(), "the stop to begin")
            elif fate == "slow":
                wait_for(lambda: "stopping: waiting for shard-0" in log.read_text())
            else:
                wait_for(lambda: not Folder(data).is_running("gateway"))
        finally:
            os.kill(shard, signal.SIGKILL if fate == "killed" else signal.SIGCONT)
    assert (up.returncode, Checkpoints(data).load() is None) == ((1, True) if cause else (0, False))
    last_line = log.read_text().splitlines()[-1]
    assert cause in last_line and ("without a checkpoint" in last_line) == bool(cause)


@pytest.mark.parametrize(("sign_of_life", "code"), [("echo", 0), ("true", -signal.SIGKILL)])
def test_the_supervisor_waits_for_as_long_as_a_stop_advances(tmp_path, sign_of_life, code):
    child = Child("gateway", tmp_path, load_config(), False, [])
    steps = f"{sign_of_life}; sleep 0.1; " * 15
    child._command = ["sh", "-c", f"trap '' TERM; echo; {steps}"]
    child.start()
    assert child.read_output()
    assert stop_all([child], timeout_s=1) == {"gateway": (code, "")}


def try_listen(port):
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError:
        return None


def test_the_procfile_starts_in_any_order_and_stops_all_at_once_with_a_checkpoint(tmp_path, config):
    data = Folder(tmp_path / "data")
    environment = os.environ | {
        "SLACKWATER_DATA": str(data.path),
        "SLACKWATER_CONFIG": str(config),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    honcho = [sys.executable, "-m", "honcho", "-f", ROOT / "Procfile", "start"]
    workers = ["console", "marketdata", "signals", "shard1", "shard0"]
    started = [subprocess.Popen([*honcho, *workers], cwd=tmp_path, env=environment)]
    try:
        wait_for(lambda: all(map(data.is_running, NAMES[1:])), "the workers", 90)
        started.append(subprocess.Popen([*honcho, "gateway"], cwd=tmp_path, env=environment))
        wait_for(lambda: set(data.announced()) == set(NAMES), "every process", 90)
        with Client(data.path, "ann") as ann:
            assert ann.wait_for(Accepted, ann.buy("ABC", 100, "10.00")).user == "ann"
        assert run_cli("status", "--data", data.path).stdout.count(" ok ") == len(NAMES)
    finally:
        for process in started:
            process.terminate()
        for process in started:
            process.wait()
    wait_for(lambda: not any(map(data.is_running, NAMES)))
    assert Checkpoints(data.path).load()
    assert not list(data.run.glob("*.sock"))


@pytest.mark.parametrize(
    "arguments",
    [
        ["tea"],
        ["up"],
        ["up", "--data", "d", "--shards", "0"],
        ["up", "--data", "d", "--config", "missing.toml"],
        ["up", "--data", "d", "--only", "shard-9"],
        ["up", "--data", os.devnull, "--ports", "auto"],
        ["run", "tea", "--data", "d"],
        ["journal", "verify", "--data", "d"],
        ["journal"],
        ["simulate", "missing.jsonl"],
    ],
    ids=" ".join,
)
def test_a_mistake_is_one_line_and_exit_2(tmp_path, arguments):
    result = run_cli(*arguments, check=False, cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)


@pytest.mark.parametrize("command", [["run", "console"], ["up", "--only", "console"]])
def test_the_log_can_be_json(tmp_path, config, command):
    flags = ["--data", tmp_path / "data", "--config", config, "--log-format", "json"]
    with subprocess.Popen([*COMMAND, *command, *flags], stderr=subprocess.PIPE) as child:
        try:
            line = json.loads(child.stderr.readline())
        finally:
            child.terminate()
    assert (set(line), line["message"]) == ({"time", "level", "process", "message"}, "ready")


def test_a_start_waits_for_a_cluster_that_is_at_the_end_of_its_stop(tmp_path):
    ending = Folder(tmp_path).lock("supervisor")
    threading.Timer(1, ending.close).start()
    with Supervisor(tmp_path, load_config(), auto_ports=True, only=["console"]):
        assert ending.closed


@pytest.mark.parametrize("is_standby", [True, False])
def test_standing_by_clears_a_record_of_deaths_as_being_ready_does(
    tmp_path, monkeypatch, is_standby
):
    monkeypatch.setattr(deaths, "_STEADY_S", 1e-9)
    supervisor = Supervisor(tmp_path, load_config(), only=["gateway"])
    supervisor.folder.run.mkdir()
    child = Child("gateway", tmp_path, supervisor.config, True, [])
    supervisor._children, child._command = [child], [sys.executable, "-S", "-c", ""]
    for _ in range(3):
        child.start()
        if is_standby:
            supervisor.folder.announce("gateway", {"pid": child.process.pid, "standby": True})
        assert not supervisor._note_ready()
        child.reap()
    assert child.deaths.count == (1 if is_standby else 3)
