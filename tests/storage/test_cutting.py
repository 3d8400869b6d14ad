import shutil
from unittest.mock import Mock

import pytest

from slackwater.errors import InputError
from slackwater.gateway.bases import base_batches, base_path, read_base
from slackwater.gateway.checkpoints import Checkpoints, Fresh
from slackwater.ops.journal.audit import Audit
from slackwater.ops.journal.copying import copy_folder
from slackwater.ops.journal.cutting import cut
from slackwater.ops.journal.history import exchange_at
from slackwater.records.decoder import decode_events
from slackwater.sequencer.journal import scan, segments
from slackwater.sequencer.logfile import frame, records
from tests.storage.support import (
    Venue,
    assert_private,
    contents,
    crashed_copies,
    day_of_traffic,
    replayed_events,
)


def events_up_to(folder, last):
    batches = Audit(folder).batches()
    return [e for batch, each in batches if batch.number <= last for e in decode_events(each)]


def stream_of(folder):
    journal = scan(folder)
    list(journal.payloads())
    return journal.stream


def assert_goes_on_after(folder, original, last):
    """The folder starts as a new stream with the original's events up to a batch, and trades."""
    expected = events_up_to(original, last)
    with Venue(folder) as venue:
        assert venue.core.journal.stream != stream_of(original)
        assert venue.catch_up(venue.reader(None, 1)) == expected
        venue.send(day_of_traffic(5, 5, "plain"))
    assert replayed_events(folder) == expected + venue.operator.events[len(expected) :]
    assert stream_of(folder) == venue.core.journal.stream


def test_a_journal_that_replays_is_left_alone(folder):
    before = contents(folder)
    assert cut(folder) is cut(folder, after=10_000) is None
    assert cut(folder, after=3, dry_run=True).after == 3
    shutil.rmtree(folder / "run")
    assert contents(folder) == before


@pytest.mark.parametrize("is_compressed", [False, True])
@pytest.mark.parametrize("past_a_base", [-1, 0, 1])
def test_a_cut_keeps_what_it_removes(three_days, folder, past_a_base, is_compressed):
    with Venue(folder, compress=is_compressed) as venue:
        venue.tidy()
    before, after = contents(folder), base_batches(folder)[0] + past_a_base
    kept = folder / cut(folder, after).kept_in
    everything = contents(folder) | contents(kept)
    assert [name for name in before if everything.get(name) != before[name]] == []
    assert_private(kept)
    assert_goes_on_after(folder, three_days.folder, after)
    assert cut(folder, after).kept_in == f"{kept.name}-2"


def rewrite(path, change):
    data = path.read_bytes()
    payloads = [payload for _, payload in records(path, data, data[:8])]
    path.write_bytes(data[:12] + b"".join(map(frame, change(payloads))))


def test_a_corrupt_record_is_cut_with_all_after_it(three_days, folder):
    path = segments(folder)[-1]
    data = bytearray(path.read_bytes())
    data[list(records(path, bytes(data), bytes(data[:8])))[3][0] + 20] ^= 1
    path.write_bytes(data)
    plan = cut(folder)
    assert plan.after == int(path.stem) + 1 and "fails its checksum" in plan.why
    assert_goes_on_after(folder, three_days.folder, plan.after)


def test_damage_before_a_base_costs_no_later_trading_unless_that_is_asked_for(three_days, folder):
    _, damaged, newest = segments(folder)
    damaged.write_bytes(damaged.read_bytes()[:-1])
    end = int(newest.stem) - 2
    with pytest.raises(InputError, match="damaged"):
        Venue(folder)
    with pytest.raises(InputError, match=f"the segments before {newest} .* --after {end}$"):
        cut(folder)
    assert cut(folder, end, dry_run=True).after == end
    for path in segments(folder)[:-1]:
        path.unlink()
    with Venue(folder) as venue:
        assert venue.catch_up(venue.reader(None, 1)) == three_days.events
    assert replayed_events(folder)[-20:] == three_days.events[-20:]


def test_another_folders_checkpoint_is_no_reason_to_cut(folder, tmp_path):
    with Venue(tmp_path / "other", checkpoint_messages=100) as other:
        other.send(day_of_traffic(0, 150, "plain"))
    shutil.rmtree(folder / "snapshots")
    shutil.copytree(other.folder / "snapshots", folder / "snapshots")
    with pytest.raises(InputError, match="snapshots belongs to another data folder"):
        cut(folder)
    assert not list(folder.glob("cut-*"))


def test_a_replay_that_differs_is_cut_where_it_last_agreed(three_days, folder):
    shutil.rmtree(folder / "snapshots")
    path = segments(folder)[-1]
    rewrite(path, lambda all: [*all[:3], *(each.replace(b"d2-", b"xx-") for each in all[3:])])
    plan = cut(folder)
    assert int(path.stem) < plan.after <= int(path.stem) + 2 and "gives different" in plan.why
    assert_goes_on_after(folder, three_days.folder, plan.after)


def test_a_batch_that_stops_the_engine_is_cut(three_days, folder, monkeypatch):
    class Failing:
        def __init__(self, base):
            self._exchange = exchange_at(base)

        def __getattr__(self, name):
            return getattr(self._exchange, name)

        def step_records(self, messages, until_ns):
            assert messages != poison.messages
            return self._exchange.step_records(messages, until_ns)

    shutil.rmtree(folder / "snapshots")
    poison = list(scan(folder).batches(base_batches(folder)[-1]))[2]
    with monkeypatch.context() as patch:
        patch.setattr("slackwater.ops.journal.audit.exchange_at", Failing)
        plan = cut(folder)
    assert plan.after == poison.number - 1 and "AssertionError" in plan.why
    assert_goes_on_after(folder, three_days.folder, plan.after)


def test_a_plain_copy_with_a_later_checkpoint_is_explained_and_can_be_cut(three_days, folder):
    path = segments(folder)[-1]
    rewrite(path, lambda all: all[:2])
    assert int(path.stem) < Checkpoints(folder).load().batch
    for attempt in (Venue, replayed_events):
        with pytest.raises(InputError, match=r"copied while .* `slackwater backup`") as caught:
            attempt(folder)
        assert "damaged" not in str(caught.value)
    assert_goes_on_after(folder, three_days.folder, cut(folder).after)


@pytest.mark.parametrize("has_older_checkpoint", [False, True])
def test_a_base_beyond_the_journals_end_is_refused_until_it_is_cut(
    three_days, folder, tmp_path, has_older_checkpoint
):
    first, second = base_batches(folder)
    for path in segments(folder):
        if int(path.stem) > second:
            path.unlink()
    rewrite(segments(folder)[-1], lambda all: all[:-1])
    for name in ("snapshots", "reports"):
        shutil.rmtree(folder / name)
    if has_older_checkpoint:
        base = read_base(base_path(folder, first))
        Checkpoints(folder).store(base.checkpoint, Fresh(base.ids, base.trades))
    for attempt in (replayed_events, lambda f: copy_folder(f, tmp_path / "backup"), Venue):
        with pytest.raises(InputError, match=f"a checkpoint is of batch {second}"):
            attempt(folder)
    assert cut(folder).after == second - 1 and base_batches(folder) == [first]
    assert replayed_events(folder) == events_up_to(three_days.folder, second - 1)


def test_running_out_of_memory_is_no_reason_to_cut(folder, monkeypatch):
    shutil.rmtree(folder / "snapshots")
    monkeypatch.setattr("slackwater.ops.journal.audit.join", Mock(side_effect=MemoryError))
    with pytest.raises(MemoryError):
        cut(folder)
    assert not list(folder.glob("cut-*"))


def test_a_cut_that_would_leave_nothing_is_refused(folder, tmp_path):
    with Venue(folder, max_age_days=1) as venue:
        venue.tidy()
    with pytest.raises(InputError, match=r"no history would be left.* is no longer kept"):
        cut(folder, after=1)
    with pytest.raises(InputError, match="has no journal"):
        cut(tmp_path / "mistyped")
    assert not (tmp_path / "mistyped").exists() and not list(folder.glob("cut-*"))


def test_a_crash_at_any_step_of_a_cut_loses_nothing(three_days, tmp_path):
    before, after = contents(three_days.folder), base_batches(three_days.folder)[-1] - 1
    outcomes = set()
    for folder in crashed_copies(three_days.folder, tmp_path / "root", lambda f: cut(f, after)):
        everywhere = {*contents(folder).values()}
        assert [name for name, data in before.items() if data not in everywhere] == []
        if (folder / "journal/unfinished.json").exists():
            outcomes.add("refused")
            with pytest.raises(InputError, match="a cut was interrupted"):
                Venue(folder)
            assert cut(folder).after == after
        elif before.items() <= contents(folder).items():
            outcomes.add("untouched")
            continue
        assert_goes_on_after(folder, three_days.folder, after)
    assert outcomes == {"untouched", "refused"}
