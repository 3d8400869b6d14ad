"""A real cluster under a host clock that is wrong, for its own processes only."""

import os
import shutil
import time

import pytest

from slackwater.errors import InputError
from slackwater.testing import Cluster
from slackwater.times import HOUR, SECOND
from tests.cluster.support import fetch, health
from tests.releases.support import copy_folder
from tests.support import run_cli, wait_for

DAY = 24 * HOUR
WRONG_CLOCK = """
import pathlib, time
error, real = pathlib.Path(__file__).with_name("error"), time.time_ns
time.time_ns = lambda: real() + int(error.read_text())
"""


@pytest.fixture
def set_error(tmp_path, monkeypatch):
    """Sets how far off the host's clock is in every process that starts from now on."""
    (tmp_path / "sitecustomize.py").write_text(WRONG_CLOCK)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    def set_error(error_ns):
        (tmp_path / "draft").write_text(str(error_ns))
        (tmp_path / "draft").replace(tmp_path / "error")

    set_error(0)
    return set_error


def error_of(cluster):
    """How many days exchange time is ahead."""
    return round((cluster.time - time.time_ns()) / DAY)


def test_a_jump_is_refused_while_running_and_at_a_start_unless_asked_for(set_error):
    with Cluster("wall") as cluster:
        ann = cluster.client("ann")
        ann.buy("ABC", 100, "10.00")
        set_error(400 * DAY)
        assert abs(cluster.book("ABC").time - time.time_ns()) < 60 * SECOND
        status = run_cli("status", "--data", cluster.folder, check=False)
        assert status.returncode == 1 and "--allow-time-jump" in status.stdout
        assert "400 days" in cluster.log
        set_error(0)
        wait_for(lambda: not health(cluster)["trouble"])
        assert "slackwater_clock_jumps_refused_total 1.0" in fetch(cluster, "gateway")
        cluster.stop()

        set_error(400 * DAY)
        with pytest.raises(InputError, match=r"400 days.* after this folder.*--allow-time-jump"):
            cluster.start()
        set_error(4 * DAY)  # a weekend and a holiday
        cluster.start()
        assert (error_of(cluster), health(cluster)["trouble"]) == (4, "")
        cluster.stop()

        set_error(400 * DAY)
        cluster.start(allow_time_jump=True)
        assert error_of(cluster) == 400
        set_error(800 * DAY)
        cluster.kill("gateway", wait=False)
        wait_for(lambda: "gateway died (the host's clock" in cluster.log, "a refusal", 60)


@pytest.mark.parametrize("is_old", [False, True])
def test_a_tape_folder_is_not_put_on_the_wall_clock_by_mistake(tmp_path, is_old):
    folder = tmp_path / "data"
    if is_old:
        copy_folder("02e9900/tape", tmp_path)
    else:
        with Cluster(folder=folder) as cluster:
            cluster.client("ann").buy("ABC", 100, "10.00")
        shutil.rmtree(folder / "snapshots")
    journal = [path.read_bytes() for path in folder.glob("journal/*")]
    result = run_cli("up", "--data", folder, "--ports", "auto", check=False, timeout=60)
    assert result.returncode == 2
    assert "pass --clock tape, or --allow-time-jump" in result.stderr.splitlines()[-1]
    assert [path.read_bytes() for path in folder.glob("journal/*")] == journal


def test_a_test_that_changes_its_clusters_clock_has_asked_for_the_jump(cluster):
    cluster.quote("ABC", "10.00", "10.01")
    cluster.stop()
    cluster.clock = "wall"
    cluster.start()
    cluster.kill("gateway")
    assert error_of(cluster) == 0


def test_an_old_folder_of_the_wall_clock_opens_on_any_later_date(tmp_path, set_error):
    set_error(1000 * DAY)
    with Cluster("wall", folder=copy_folder("02e9900/wall", tmp_path)) as cluster:
        assert error_of(cluster) == 1000
        assert "exchange time moves from 2026-12-20" in cluster.log
