import random

import pytest

from slackwater.errors import InputError
from slackwater.gateway.fix.blotter import MAX_ENDINGS, Blotter
from slackwater.gateway.fix.member import Papers
from slackwater.gateway.fix.state import Change, Commit, Ending, Requests, Sent, Standing
from slackwater.gateway.fix.store import Store
from slackwater.sequencer.errors import Corruption


class Filing:
    """A store whose state is each session's count of messages."""

    def __init__(self, folder, stream="stream"):
        self.folder = folder
        self.store = Store(folder, stream, sync=False)
        self.store.segment_bytes = 2_000
        self.counts = {}
        for commit in self.store.load():
            self.counts |= {change.name: change.standing.executions for change in commit.changes}

    def send(self, *names):
        changes = []
        for name in names:
            count = self.counts[name] = self.counts.get(name, 0) + 1
            sent = [Sent(2 * count, "8", 0, f"{name}{count}")]
            changes.append(Change(name, Standing(1, executions=count), sent))
        self.store.prepare(Commit(changes), self._whole)()
        self.store.committed()

    def _whole(self):
        return Commit([Change(name, Standing(1, executions=n)) for name, n in self.counts.items()])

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
        return Filing(self.folder)

    @property
    def paths(self):
        return sorted((self.folder / "fix").iterdir())


def filled(folder, commits):
    filing = Filing(folder)
    for _ in range(commits):
        filing.send("A")
    return filing


def test_messages_are_found_across_segments_and_restarts(tmp_path):
    filing, dice = Filing(tmp_path), random.Random(1)
    for step in range(300):
        filing.send(*dice.sample("ABC", dice.randint(1, 2)))
        if step % 37 == 0:
            counts, filing = filing.counts, filing.reopened()
            assert filing.counts == counts
    assert len(filing.paths) > 5
    for name, count in filing.counts.items():
        for first in (1, count // 2, count, count + 1):
            expected = [f"{name}{number}" for number in range(first, count + 1)]
            assert filing.bodies(name, 2 * first) == expected
    assert filing.bodies("nobody") == []


def test_segments_go_once_nothing_in_them_can_be_asked_for(tmp_path):
    filing = filled(tmp_path, 300)
    before = filing.paths
    filing.store.forget("A", 500, 600)
    for _ in range(100):
        filing.send("A")
    assert filing.paths[0] in before[3:]
    assert filing.reopened().bodies("A", 501) == [f"A{number}" for number in range(251, 401)]


def test_a_last_record_torn_at_any_byte_is_dropped(tmp_path, caplog):
    filing = filled(tmp_path, 2)
    [path] = filing.paths
    sound = path.stat().st_size
    filing.send("A")
    whole = path.read_bytes()
    for size in range(sound + 1, len(whole)):
        path.write_bytes(whole[:size])
        filing = filing.reopened()
        assert filing.counts == {"A": 2}
        filing.send("A")
        assert path.read_bytes() == whole
    assert f"dropped a torn last record at offset {sound}" in caplog.text


def test_any_other_damage_stops_the_start_and_names_the_place(tmp_path):
    filing = filled(tmp_path, 2)
    [path] = filing.paths
    sound = path.stat().st_size
    filing.send("A")
    whole = path.read_bytes()
    for at in range(sound):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x40]) + whole[at + 1 :])
        with pytest.raises(InputError, match=f"{path}: .*offset"):
            Filing(tmp_path)


def test_damage_in_an_older_segment_is_never_passed_over(tmp_path):
    filing = filled(tmp_path, 100)
    path = filing.paths[-2]
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(Corruption, match=path.name):
        filing.bodies("A")
    with pytest.raises(Corruption, match=path.name):
        Filing(tmp_path)
    path.unlink()
    with pytest.raises(Corruption, match="missing"):
        Filing(tmp_path)


def test_a_store_belongs_to_one_journal(tmp_path):
    filled(tmp_path, 1)
    with pytest.raises(Corruption, match="another data folder"):
        Filing(tmp_path, "other")


def test_only_the_latest_endings_are_kept():
    blotter = Blotter()
    for number in range(MAX_ENDINGS + 1):
        blotter.remember(Ending(str(number), "1-1", "2"))
    assert (blotter.ending_of("0"), blotter.ending_of("1").status) == (None, "2")


def test_requests_are_kept_until_answered_or_numbered_anew():
    papers = Papers(Standing(1))

    def restore(made, answered, *runs):
        requests = [Requests(first, last, b"") for first, last in runs]
        papers.restore(Change("A", Standing(1, requests=made, answered=answered), [], requests))
        return [(each.first, each.last) for each in papers.unanswered]

    assert restore(5, 0, (1, 2), (3, 5)) == [(1, 2), (3, 5)]
    assert restore(6, 2, (6, 6)) == [(3, 5), (6, 6)]
    assert restore(6, 2, (3, 6)) == [(3, 6)]
    assert restore(0, 0) == []
