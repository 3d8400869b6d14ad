"""Joining, following, claiming and purging, one case at a time, on a log in memory."""

import subprocess
import sys

import msgspec
import pytest

from slackwater.client.target import addresses_in
from slackwater.errors import InputError
from slackwater.gateway.core import GatewayCore
from slackwater.gateway.fix.store import FixStore
from slackwater.gateway.fix.stored_state import Commit, SessionChange, SessionCounters
from slackwater.gateway.replication import images
from slackwater.gateway.replication.follower import Follower, LeftBehind
from slackwater.gateway.replication.joining import join
from slackwater.gateway.replication.log import Image, Unavailable
from slackwater.gateway.replication.mirror import Bookmark, Mirror, write_bookmark
from slackwater.gateway.replication.writer import Deposed
from slackwater.ops.journal.copying import copy_folder
from slackwater.ops.journal.cutting import cut
from slackwater.runtime.config import load_config
from slackwater.sequencer.journal import Journal, scan
from slackwater.sequencer.logfile import frame
from slackwater.sequencer.state import Batch
from tests.replication.fake_log import FakeLog, Link

LEASE_S = 9


class Node:
    """A folder that follows a log, and writes empty batches once it has the lease."""

    def __init__(self, log, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.now_s, self.taken = folder, 0, []
        bookmark = join(log, folder)
        self.journal = Journal(folder)
        mirror, take = Mirror(folder, self.journal), self.taken.append
        self.follower = Follower(log, mirror, bookmark, take, LEASE_S, lambda: self.now_s)

    def claim(self, after_s=LEASE_S, is_warm=True):
        while self.follower.read():
            pass
        self.now_s += after_s
        self.writer = self.follower.claim(is_warm)
        return self.writer

    def job(self, time_ns=0):
        record = frame(msgspec.msgpack.encode(Batch(self.writer.batch + 1, time_ns, b"")))
        return self.writer.journal_job(record, lambda: self.journal.append(record))


@pytest.fixture
def log():
    return FakeLog(piece_bytes=20)


@pytest.fixture
def active(log, tmp_path):
    node = Node(log, tmp_path / "active")
    assert node.claim(0), "a new log is free"
    node.job()()
    return node


def test_a_standby_waits_out_the_lease_and_then_fences_the_holder(log, active, tmp_path):
    standby = Node(log, tmp_path / "standby")
    assert not standby.claim(LEASE_S - 1) and not standby.claim(1, is_warm=False)
    assert standby.claim(0) and [batch.number for batch in standby.taken] == [1]
    with pytest.raises(Deposed):
        active.job()()
    assert active.journal.last_batch == 1


def test_a_released_lease_is_taken_at_once_by_only_one(log, active, tmp_path):
    first, second = Node(log, tmp_path / "first"), Node(log, tmp_path / "second")
    active.writer.lease_job(is_released=True)()
    for late in (
        active.writer.lease_job,
        lambda: active.writer.image_job(Image(0, 0, 0, 0, 0, [])),
    ):
        with pytest.raises(Deposed):
            late()
    assert not second.claim(0, is_warm=False)
    assert first.claim(0) and not second.claim(0)


def test_time_without_a_leader_does_not_count_against_the_holder(log, active, tmp_path):
    link = Link(log, lambda what: False, [])
    standby = Node(link, tmp_path / "standby")
    standby.claim(0)
    link.is_cut, standby.now_s = True, 100
    with pytest.raises(Unavailable):
        standby.follower.claim(True)
    link.is_cut = False
    assert not standby.claim(100) and standby.claim()


@pytest.mark.parametrize("fault", ["lost call", "lost answer", "late append"])
def test_an_append_that_timed_out_is_made_exactly_once(log, tmp_path, fault):
    faults = []
    link = Link(log, lambda what: what in faults and not faults.remove(what), [])
    active = Node(link, tmp_path / "active")
    active.claim()
    job = active.job()
    faults.append(fault)
    with pytest.raises(Unavailable):
        job()
    assert active.journal.last_batch == 0
    for late in link.late:
        log.append(*late)
    job()
    standby = Node(log, tmp_path / "standby")
    assert standby.claim() and len(standby.taken) == active.journal.last_batch == 1


def test_half_an_entry_counts_for_nothing(log, active, tmp_path):
    active.job()()
    log.pieces.pop()
    second = Node(log, tmp_path / "second")
    assert second.claim().batch == 1
    second.job()()
    assert Node(log, tmp_path / "third").claim().batch == 2


def test_the_log_is_purged_and_a_folder_left_behind_is_renewed(log, active, tmp_path, monkeypatch):
    monkeypatch.setattr(images, "_MAX_WEIGHT", 0)
    late = Node(log, tmp_path / "late")
    compactor = images.Compactor(log, active.folder, active.writer)
    for _ in range(3):
        active.job()()
        assert compactor.turn()
    assert log.first_piece > 5 and log.first_chunk > 5
    with pytest.raises(LeftBehind):
        late.claim()
    assert Node(log, late.folder).claim().batch == 4
    assert (late.folder / "set-aside/000001/journal").is_dir()


def test_a_log_that_has_lost_batches_is_not_written_to(log, active):
    del log.pieces[2:]
    with pytest.raises(InputError, match=r"ends at batch 0, but .* at batch 1"):
        Node(log, active.folder).claim()


@pytest.mark.parametrize("rereads", [True, False])
@pytest.mark.parametrize("batches", [1, 2])
def test_a_folder_is_not_joined_to_a_log_that_went_on_without_its_end(tmp_path, batches, rereads):
    log = FakeLog()
    first = Node(log, tmp_path / "first")
    first.claim()
    first.job()()
    first.job(time_ns=1)()
    log.pieces.pop()
    second = Node(log, tmp_path / "second")
    second.claim()
    for number in range(batches):
        second.job(time_ns=2)()
        if not (number or rereads):
            write_bookmark(first.folder, Bookmark(second.writer.log_id, len(log.pieces)))
    second.writer.lease_job()()
    with pytest.raises(InputError, match="has gone on without them"):
        Node(log, first.folder).claim()
    assert [batch.time_ns for batch in scan(first.folder).batches()] == [0, 1]


def test_a_fix_store_is_not_joined_to_a_log_that_went_on_without_its_end(tmp_path):
    def commit(node, *executions):
        store = FixStore(node.folder, node.journal.origin, True, node.writer.fix_job)
        list(store.load())
        for count in executions:
            change = Commit([SessionChange("FIX", SessionCounters(1, executions=count))])
            store.prepare(change, lambda: Commit([]))()
            store.committed()
        store.close()

    log = FakeLog()
    first = Node(log, tmp_path / "first")
    first.claim()
    commit(first, 1, 2)
    assert Node(log, first.folder).claim(is_warm=False) is None, "the same records may come again"
    log.pieces.pop()
    second = Node(log, tmp_path / "second")
    second.claim()
    commit(second, 3)
    with pytest.raises(InputError, match=r"the FIX store .* has gone on without them"):
        Node(log, first.folder).claim()


def test_a_folder_that_kept_up_keeps_its_history_through_purges(log, active, tmp_path, monkeypatch):
    monkeypatch.setattr(images, "_MAX_WEIGHT", 0)
    standby = Node(log, tmp_path / "standby")
    compactor = images.Compactor(log, active.folder, active.writer)
    for _ in range(3):
        active.job()()
        assert compactor.turn() and not standby.claim(0)
    for node in (active, standby):
        assert Node(log, node.folder).journal.last_batch == 4
        assert not (node.folder / "set-aside").exists()


def test_a_folder_never_changes_logs_or_leaves_its_own(active, tmp_path):
    other = FakeLog()
    with pytest.raises(InputError, match="is empty"):
        join(other, active.folder)
    Node(other, tmp_path / "other")
    with pytest.raises(InputError, match="another history"):
        join(other, active.folder)
    with pytest.raises(InputError, match="follows a replicated log"):
        GatewayCore(active.folder, load_config(), lambda peer, data: None, 1)
    with pytest.raises(InputError, match="follows a replicated log"):
        cut(active.folder)


def test_a_backup_stands_alone_or_begins_a_new_log(log, active, tmp_path):
    copy_folder(active.folder, copy := tmp_path / "copy")
    GatewayCore(copy, load_config(), lambda peer, data: None, 1).journal.close()
    with pytest.raises(InputError, match="another history"):
        join(log, copy)
    Node(new := FakeLog(), copy)
    standby = Node(new, tmp_path / "standby")
    assert standby.claim().batch == 1
    assert standby.journal.stream == Journal(copy).stream != active.journal.stream


@pytest.mark.parametrize(
    ("table", "error"),
    [
        ({"servers": ["nats://ann:secret@127.0.0.1:4222"]}, "server 1 is not an address"),
        ({"servers": ["10.0.0.1:4222"]}, "beyond loopback"),
        ({"servers": []}, "servers"),
        ({"name": "a.b"}, "name"),
        ({"user": "ann"}, "go together"),
        ({"monitors": ["file:///x"]}, "monitors"),
    ],
)
def test_a_bad_configuration_is_refused_without_its_secrets(table, error):
    with pytest.raises(InputError, match=error) as caught:
        load_config(replication={"name": "x", "servers": ["127.0.0.1:4222"], **table})
    assert "secret" not in str(caught.value)


def test_several_addresses_are_told_from_a_folder():
    assert addresses_in("a:1, [::1]:2") == addresses_in(["a:1", "[::1]:2"]) == ["a:1", "[::1]:2"]
    assert addresses_in("data,old") == addresses_in("./a,b:1") == []
    for bad in ("a:1,b", [], ["data"]):
        with pytest.raises(InputError):
            addresses_in(bad)


def test_a_gateway_without_replication_never_imports_nats():
    code = "import sys, slackwater.gateway.process; sys.exit('nats' in sys.modules)"
    assert subprocess.run([sys.executable, "-P", "-c", code]).returncode == 0
