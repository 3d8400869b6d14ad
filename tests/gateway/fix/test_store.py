import random

import pytest

from slackwater.errors import InputError
from slackwater.gateway.fix.blotter import MAX_CLOSED_ORDERS, FixBlotter
from slackwater.gateway.fix.members import StoredSession
from slackwater.gateway.fix.store import FixStore
from slackwater.gateway.fix.stored_state import (
    ClosedOrder,
    Commit,
    SentMessage,
    SessionChange,
    SessionCounters,
    StoredRequests,
)
from slackwater.sequencer.errors import Corruption


class CountingStore:
    """A store whose state is each session's count of messages."""

    def __init__(self, folder, stream="stream"):
        self.folder = folder
        self.store = FixStore(folder, stream, sync=False)
        self.store.segment_bytes = 2_000
        self.counts = {}
        for commit in self.store.load():
            self.counts |= {change.name: change.counters.executions for change in commit.changes}

    def send(self, *names):
        changes = []
        for name in names:
            count = self.counts[name] = self.counts.get(name, 0) + 1
            sent = [SentMessage(2 * count, "8", 0, f"{name}{count}")]
            changes.append(SessionChange(name, SessionCounters(1, executions=count), sent))
        self.store.prepare(Commit(changes), self._whole)()
        self.store.committed()

    def _whole(self):
        return Commit(
            [
                SessionChange(name, SessionCounters(1, executions=n))
                for name, n in self.counts.items()
            ]
        )

    def bodies(self, name, serial=1):
        found = []
        while True:
            stored, through = self.store.read(name, serial)
            if not stored:
                return found
            found += [sent.body for sent in stored]
            serial = through + 1

    def reopened(self):
        self.store.close()
        return CountingStore(self.folder)

    @property
    def paths(self):
        return sorted((self.folder / "fix").iterdir())


def filled(folder, commits):
    counting = CountingStore(folder)
    for _ in range(commits):
        counting.send("A")
    return counting


def test_messages_are_found_across_segments_and_restarts(tmp_path):
    counting, rng = CountingStore(tmp_path), random.Random(1)
    for step in range(300):
        counting.send(*rng.sample("ABC", rng.randint(1, 2)))
        if step % 37 == 0:
            counts, counting = counting.counts, counting.reopened()
            assert counting.counts == counts
    assert len(counting.paths) > 5
    for name, count in counting.counts.items():
        for first in (1, count // 2, count, count + 1):
            expected = [f"{name}{number}" for number in range(first, count + 1)]
            assert counting.bodies(name, 2 * first) == expected
    assert counting.bodies("nobody") == []


def test_segments_go_once_nothing_in_them_can_be_asked_for(tmp_path):
    counting = filled(tmp_path, 300)
    before = counting.paths
    counting.store.forget("A", 500, 600)
    for _ in range(100):
        counting.send("A")
    assert counting.paths[0] in before[3:]
    assert counting.reopened().bodies("A", 501) == [f"A{number}" for number in range(251, 401)]


def test_a_last_record_torn_at_any_byte_is_dropped(tmp_path, caplog):
    counting = filled(tmp_path, 2)
    [path] = counting.paths
    valid = path.stat().st_size
    counting.send("A")
    whole = path.read_bytes()
    for size in range(valid + 1, len(whole)):
        path.write_bytes(whole[:size])
        counting = counting.reopened()
        assert counting.counts == {"A": 2}
        counting.send("A")
        assert path.read_bytes() == whole
    assert f"dropped a torn last record at offset {valid}" in caplog.text


def test_any_other_corruption_stops_the_start_and_names_the_place(tmp_path):
    counting = filled(tmp_path, 2)
    [path] = counting.paths
    valid = path.stat().st_size
    counting.send("A")
    whole = path.read_bytes()
    for at in range(valid):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x40]) + whole[at + 1 :])
        with pytest.raises(InputError, match=f"{path}: .*offset"):
            CountingStore(tmp_path)


def test_corruption_in_an_older_segment_is_never_passed_over(tmp_path):
    counting = filled(tmp_path, 100)
    path = counting.paths[-2]
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(Corruption, match=path.name):
        counting.bodies("A")
    with pytest.raises(Corruption, match=path.name):
        CountingStore(tmp_path)
    path.unlink()
    with pytest.raises(Corruption, match="missing"):
        CountingStore(tmp_path)


def test_a_store_belongs_to_one_journal(tmp_path):
    filled(tmp_path, 1)
    with pytest.raises(Corruption, match="another data folder"):
        CountingStore(tmp_path, "other")


def test_only_the_latest_closed_orders_are_kept():
    blotter = FixBlotter()
    closed = [ClosedOrder(str(number), "1-1", "2") for number in range(MAX_CLOSED_ORDERS + 1)]
    blotter.restore(SessionChange("A", SessionCounters(1), closed_orders=closed))
    assert (blotter.find_closed(b"0"), blotter.find_closed(b"1").status) == (None, ord("2"))


def test_requests_are_kept_until_answered_or_numbered_anew():
    stored = StoredSession(SessionCounters(1))

    def restore(made, answered, *runs):
        requests = [StoredRequests(first, last, b"") for first, last in runs]
        stored.restore(
            SessionChange("A", SessionCounters(1, requests=made, answered=answered), [], requests)
        )
        return [(each.first, each.last) for each in stored.unanswered]

    assert restore(5, 0, (1, 2), (3, 5)) == [(1, 2), (3, 5)]
    assert restore(6, 2, (6, 6)) == [(3, 5), (6, 6)]
    assert restore(6, 2, (3, 6)) == [(3, 6)]
    assert restore(0, 0) == []
