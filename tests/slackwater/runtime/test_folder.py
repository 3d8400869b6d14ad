import os
import stat

import pytest

from slackwater.testing import Cluster
from tests.gateway.fix.wire import Peer
from tests.releases.support import copy_folder


def open_to_others(folder):
    modes = {path: path.stat().st_mode for path in folder.rglob("*")}
    assert not any(mode & 0o022 for mode in modes.values() if not stat.S_ISSOCK(mode))
    return {
        str(path.relative_to(folder))
        for path, mode in modes.items()
        if mode & 0o077 and not stat.S_ISSOCK(mode)  # sockets lie in run/
    }


@pytest.mark.parametrize("is_old", [False, True])
def test_only_the_addresses_and_prometheus_files_are_open_to_other_accounts(tmp_path, is_old):
    folder = tmp_path / "data"
    if is_old:
        copy_folder("02e9900/tape", tmp_path)
        for path in list(folder.rglob("*")):
            if path.suffix in (".toml", ".jsonl"):
                path.unlink()
            else:
                path.chmod(0o755 if path.is_dir() else 0o644)
    umask = os.umask(0)
    try:
        with Cluster(folder=folder, config="checkpoint_messages = 100") as cluster:
            member = Peer(cluster, "ANN")
            member.log_on()
            member.log_out()
            cluster.client("bob").buy("ABC", 100, "10.00", max_floor=0)
            while_running = open_to_others(folder)
    finally:
        os.umask(umask)
    files = ("alerts.yml", "grafana.json", "prometheus.yml", "targets.json")
    public = {"prometheus", *(f"prometheus/{name}" for name in files)}
    assert (while_running, open_to_others(folder)) == (public | {"cluster.json"}, public)
    assert all(
        any((folder / name).iterdir()) for name in ("journal", "reports", "snapshots", "fix")
    )
