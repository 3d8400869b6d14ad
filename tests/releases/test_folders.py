"""Data stored by any release opens whole. If this fails, mend the code, never the folder."""

import json
import shutil
from pathlib import Path

import pytest

from slackwater import Client
from slackwater.messages import Order
from slackwater.tape import format_events
from slackwater.testing import Cluster
from tests.gateway.fix.wire import Peer, check
from tests.support import run_cli


def assert_same(printed, folder):
    """A later release may add fields."""
    old = [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
    new = [json.loads(line) for line in printed.splitlines()]
    assert len(old) > 100
    assert [{key: now.get(key) for key in then} for then, now in zip(old, new, strict=True)] == old


@pytest.mark.parametrize("without", [None, "snapshots"])
def test_a_folder_of_format_1_opens_whole(tmp_path, without):
    folder = shutil.copytree(Path(__file__).parent / "7880f67", tmp_path / "data")
    if without:
        shutil.rmtree(folder / without)
    run_cli("journal", "verify", "--data", folder)
    assert_same(run_cli("journal", "events", "--data", folder).stdout, folder)

    with Cluster(shards=3, config=folder / "config.toml", folder=folder) as cluster:
        with Client(folder, "auditor", role="operator", next_report=1) as auditor:
            assert_same(format_events(auditor.drain()), folder)
        assert [(bid.id, bid.qty) for bid in cluster.book("OLD").bids] == [("first", 200)]
        (again,) = cluster.send(Order("NEW", "first", "buy", 1, 10_000, "KEPT"))
        assert again.reason == "duplicate_id"

        member = Peer(cluster, "KEPT")
        member.next_out = member.next_in = 4
        (fill,) = member.recover(member.log_on())
        check(fill, "11=first|150=1|32=100|14=100|151=200")
        member.log_out()
