"""The gateway and the shards on two hosts: network namespaces that the test makes itself."""

import json
import os
import subprocess
import threading
from contextlib import ExitStack
from subprocess import PIPE

import pytest

from tests.cluster.support import lines_by_symbol
from tests.support import COMMAND, need, run_cli, unavailable, wait_for

ADDRESSES = ("10.77.0.1", "10.77.0.2")


@pytest.fixture
def hosts():
    """Two namespaces with one link between them, and none to anywhere else."""
    if os.geteuid():
        unavailable("needs root, to make network namespaces")
    ip, names = need("ip"), [f"slackwater-{os.getpid()}-{side}" for side in "ab"]

    def call(*arguments):
        subprocess.run([ip, *arguments], check=True)

    with ExitStack() as undo:
        for name in names:
            call("netns", "add", name)
            undo.callback(call, "netns", "delete", name)
        call(
            "-n", names[0], "link", "add", "wire", "type", "veth", "peer", "wire", "netns", names[1]
        )
        for name, address in zip(names, ADDRESSES, strict=True):
            call("-n", name, "address", "add", f"{address}/30", "dev", "wire")
            for link in ("lo", "wire"):
                call("-n", name, "link", "set", link, "up")
        yield [[ip, "netns", "exec", name] for name in names]


def test_a_cut_link_heals_and_nothing_is_lost(hosts, tmp_path):
    near, far = hosts
    tape, config, data = tmp_path / "tape.jsonl", tmp_path / "c.toml", tmp_path / "near"
    tape.write_text(run_cli("generate", "--messages=60000", "--symbols=6", "--mix=full").stdout)
    expected = run_cli("simulate", tape).stdout
    roles = ("gateway", "signals", "marketdata")
    config.write_text(
        'shards = 2\nclock = "tape"\ncheckpoint_messages = 9000\n[bus]\n'
        + "".join(f'{role} = "tcp://{ADDRESSES[0]}:{7000 + n}"\n' for n, role in enumerate(roles))
        + run_cli("keys", "bus").stdout
    )

    def start(host, *arguments, **options):
        process = running.enter_context(subprocess.Popen([*host, *COMMAND, *arguments], **options))
        running.callback(process.terminate)
        return process

    def up(host, folder, names):
        start(host, "up", "--data", folder, "--config", config, *(f"--only={n}" for n in names))

    def set_link(state):
        subprocess.run([*far, "ip", "link", "set", "wire", state], check=True)

    def lag():
        status = [*near, *COMMAND, "status", "--data", data, "--json"]
        return json.loads(subprocess.run(status, capture_output=True).stdout)["shard-0"]["lag"]

    def bus_connections():
        sockets = [*near, "ss", "-Htn", "state", "established", "dst", ADDRESSES[1]]
        return subprocess.run(sockets, capture_output=True, check=True).stdout.count(b"\n")

    def feed(pipe):
        """Half of the tape waits for the cut, so that the shards are sure to fall behind."""
        text = tape.read_bytes()
        middle = text.index(b"\n", len(text) // 2) + 1
        with pipe:
            pipe.write(text[:middle])
            pipe.flush()
            is_down.wait()
            pipe.write(text[middle:])

    is_down = threading.Event()
    with ExitStack() as running:
        up(far, tmp_path / "far", ["shard-0", "shard-1"])
        up(near, data, roles)
        wait_for((data / "cluster.json").exists, "the gateway", 90)
        replay = start(near, "replay", "-", "--data", data, "--speed=max", stdin=PIPE, stdout=PIPE)
        running.callback(is_down.set)
        threading.Thread(target=feed, args=(replay.stdin,), daemon=True).start()
        printed = replay.stdout.read(len(expected) // 4)
        assert bus_connections() == 6
        set_link("down")
        is_down.set()
        os.set_blocking(replay.stdout.fileno(), False)

        def is_cut_off():
            nonlocal printed
            printed += replay.stdout.read() or b""
            return bus_connections() == 0 and lag() > 0

        wait_for(is_cut_off, "the bus to give its connections up", 60)
        assert replay.poll() is None and len(printed) < len(expected)
        set_link("up")
        os.set_blocking(replay.stdout.fileno(), True)
        printed += replay.stdout.read()
        assert replay.wait() == 0
    assert lines_by_symbol(printed.decode()) == lines_by_symbol(expected)
    assert not (tmp_path / "far/journal").exists()
