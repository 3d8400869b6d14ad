"""After a failed sync, nothing counts as stored until it is written again."""

import msgspec
import pytest

from slackwater.gateway.checkpoints import Checkpoint, Checkpoints, Fresh, ReportCounts
from slackwater.gateway.fix.store import FixStore
from slackwater.gateway.fix.stored_state import Commit
from slackwater.gateway.reportlog import ReportLog
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.journal import Journal, scan, segments
from slackwater.sequencer.logfile import frame, records
from tests.cluster.disk import Disk
from tests.structs import Sequencer

LONG = b"x" * 3000


@pytest.fixture
def disk(tmp_path):
    with Disk(tmp_path) as disk:
        yield disk


def failing(disk, part, job, *arguments):
    disk.fail_once(part)
    with pytest.raises(OSError, match="Input/output"):
        job(*arguments)


def on_the_medium(disk, pattern):
    """How many records each file has after a power cut. A bad one raises Corruption."""
    disk.drop_cache()
    contents = {path: path.read_bytes() for path in sorted(disk.folder.glob(pattern))}
    return [len(list(records(path, data, data[:8]))) for path, data in contents.items()]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_batch_whose_sync_failed(disk, restarts):
    journal = Journal(disk.folder)
    failing(disk, ".log", journal.append, frame(LONG))
    if restarts:
        journal.close()
        journal = Journal(disk.folder)
    else:
        journal.append(frame(LONG))
    journal.append(frame(b"next"))
    journal.close()
    disk.drop_cache()
    assert [payload for *_, payload in scan(disk.folder).payloads()] == [LONG, b"next"]


def test_a_journal_that_syncs_late_mends_a_segment_before_it_leaves_it(disk):
    journal = Journal(disk.folder, sync=False)
    journal.segment_bytes = 1000
    journal.append(frame(LONG))
    failing(disk, ".log", journal.sync)
    journal.append(frame(b"next"))
    journal.sync()
    journal.close()
    assert on_the_medium(disk, "journal/*") == [2, 2] and len(segments(disk.folder)) == 2


def fix_store(disk, sync):
    store = FixStore(disk.folder, "stream", sync)
    list(store.load())
    return store


def commit(store, disk=None):
    job = store.prepare(Commit([], 1, LONG), lambda: Commit([], 1))
    if disk:
        failing(disk, ".log", job)
    job()
    store.committed()


def test_a_fix_commit_whose_sync_failed_before_a_restart(disk):
    store = fix_store(disk, sync=True)
    commit(store)
    failing(disk, ".log", store.prepare(Commit([], 1, LONG), None))
    store.close()
    store = fix_store(disk, sync=True)
    commit(store)
    store.close()
    assert on_the_medium(disk, "fix/*.log") == [4]


def test_a_fix_store_that_syncs_late_mends_a_segment_before_it_leaves_it(disk, monkeypatch):
    store = fix_store(disk, sync=False)
    monkeypatch.setattr(store, "_wanted", lambda: {1})
    commit(store)
    commit(store)
    store.segment_bytes = 0
    commit(store, disk)
    store.close()
    assert on_the_medium(disk, "fix/*.log") == [3, 2]


@pytest.mark.parametrize("is_evicted", [False, True])
def test_the_report_log_writes_again_or_says_that_it_cannot(disk, is_evicted):
    log = ReportLog(disk.folder, 0, ReportCounts())
    log.append(1, {}, msgspec.Raw(msgspec.msgpack.encode(LONG)))
    log.flush()
    failing(disk, ".log", log.sync, 0, 5)
    if is_evicted:
        disk.drop_cache()
        with pytest.raises(Corruption):
            log.sync(0, 5)
    else:
        log.sync(0, 5)
        assert on_the_medium(disk, "reports/*") == [2]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("part", ["ids-", "trades-", "checkpoint.snap"])
def test_a_checkpoint_and_its_ids_and_trades(disk, part, restarts):
    checkpoints = Checkpoints(disk.folder)
    for batch in (1, 2):
        checkpoint = Checkpoint("stream", batch, 0, Sequencer().snapshot(), [], 0, {})
        failing(disk, part, checkpoints.store, checkpoint, Fresh(LONG, LONG))
        if restarts:
            checkpoints = Checkpoints(disk.folder)
            if stored := checkpoints.load():
                list(checkpoints.load_ids(stored)), list(checkpoints.load_trades(stored))
        checkpoints.store(checkpoint, Fresh(LONG, LONG))
    disk.drop_cache()
    assert list(checkpoints.load_ids(checkpoints.load())) == [LONG, LONG]
    assert list(checkpoints.load_trades(checkpoints.load())) == [LONG, LONG]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_new_segment_whose_name_failed_to_sync(disk, restarts):
    journal = Journal(disk.folder)
    journal.segment_bytes = 1000
    journal.append(frame(LONG))
    disk.fails = lambda path: path.is_dir()
    with pytest.raises(OSError, match="Input/output"):
        journal.append(frame(b"next"))
    disk.fails = lambda path: False
    if restarts:
        journal.close()
        journal = Journal(disk.folder)
    journal.append(frame(b"next"))
    journal.close()
    assert on_the_medium(disk, "journal/*.log") == [2, 2]
