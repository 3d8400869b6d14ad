import gzip
import shutil

import msgspec
import pytest

from slackwater.errors import InputError
from slackwater.events import Rejected
from slackwater.gateway import housekeeping
from slackwater.gateway.bases import BaseHead, BaseSchedule, base_batches, base_path, read_base
from slackwater.gateway.checkpoints import Checkpoints
from slackwater.gateway.retention import Position, Retainer
from slackwater.gateway.sessions import Disconnect
from slackwater.messages import Order
from slackwater.ops.journal.explaining import JournalExplainer
from slackwater.ops.journal.history import History, reading
from slackwater.runtime.config import Retention, load_config
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.journal import segments
from slackwater.sequencer.logfile import frame, opening, records
from slackwater.times import at, day_of
from tests.releases.support import copy_folder
from tests.storage.support import (
    Venue,
    assert_private,
    contents,
    crashed_copies,
    date_of,
    day_of_traffic,
    replayed_events,
)


def position(folder, day=2, **next_reports):
    checkpoint, newest = Checkpoints(folder).load().batch, int(segments(folder)[-1].stem)
    return Position("stream", checkpoint, newest, at(date_of(day), 11), next_reports)


def stored_bytes(folder):
    return sum(map(len, contents(folder).values()))


def flip(path, offset):
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


def test_thirty_days_with_retention_stay_flat(tmp_path):
    figures = []
    for day in range(30):
        traffic = day_of_traffic(day, 150)
        with Venue(tmp_path, max_age_days=2) as venue:
            venue.send(traffic)
            venue.tidy()
        order = [message for message in traffic if isinstance(message, Order)][-1]
        with reading(tmp_path) as history:
            explainer = JournalExplainer(history, order.id)
            assert explainer.story().user == order.user
        figures.append({
            "disk": stored_bytes(tmp_path),
            "files": len(contents(tmp_path)),
            "state": stored_bytes(tmp_path / "snapshots"),
            "restart": venue.replayed,
            "explain": explainer.replayed,
        })  # fmt: skip
    for name in figures[0]:
        early, late = (max(each[name] for each in days) for days in (figures[4:10], figures[10:]))
        assert 0 < late <= 1.1 * early, (name, [each[name] for each in figures])
    assert day_of(History(tmp_path).time_of(History(tmp_path).starts[0])) == date_of(27)
    assert replayed_events(tmp_path)[-50:] == venue.operator.events[-50:]


def test_by_default_history_is_compressed_and_none_is_removed(three_days, folder):
    before = contents(folder)
    assert [day_of(History(folder).time_of(batch)) for batch in base_batches(folder)] == [
        date_of(1),
        date_of(2),
    ]
    with Venue(folder) as venue:
        venue.tidy()
        assert venue.catch_up(venue.reader(None, 1)) == three_days.events
    after = contents(folder)
    compressed = {name[:-3]: data for name, data in after.items() if name.endswith(".gz")}
    assert len(compressed) > 6 and len(after) == len(before)
    assert len(list(folder.glob("journal/*.log"))) == len(list(folder.glob("reports/*.log"))) == 1
    assert all(gzip.decompress(data) == before[name] for name, data in compressed.items())
    assert replayed_events(folder) == three_days.events
    assert_private(folder)


def test_a_reader_resumes_from_any_report_while_files_are_compressed(three_days, folder):
    with Venue(folder) as venue:
        early = venue.reader(None, 1, "early")
        venue.core.reports.catch_up(early.logon)
        venue.tidy()
        assert venue.catch_up(early) == three_days.events
        for number in range(1, len(three_days.events), 7):
            assert venue.catch_up(venue.reader(None, number)) == three_days.events[number - 1 :]


def test_a_reader_from_before_what_is_kept_is_told(three_days, folder):
    with Venue(folder, max_age_days=1) as venue:
        overtaken = venue.reader(None, 1, "overtaken")
        venue.core.reports.catch_up(overtaken.logon)
        venue.send(day_of_traffic(3, 20, "plain"))
        venue.tidy()
        counts = read_base(base_path(folder, History(folder).starts[0])).checkpoint.reports
        user, reports = next(iter(counts.by_user.items()))
        for reader in (overtaken, venue.reader(None, counts.total), venue.reader(user, reports)):
            with pytest.raises(Disconnect, match="is no longer kept") as caught:
                venue.catch_up(reader)
            assert caught.value.reason == "reports_lost"
        first = venue.catch_up(venue.reader(None, counts.total + 1))[0]
        assert first == three_days.events[counts.total]


def test_a_limit_on_size_keeps_as_much_as_fits(folder):
    def size():
        return stored_bytes(folder / "journal") + stored_bytes(folder / "reports")

    first, second = base_batches(folder)
    assert Retainer(folder, Retention(max_bytes=size())).trim(position(folder)) == 0
    assert Retainer(folder, Retention(max_bytes=size() - 1)).trim(position(folder)) == first
    assert Retainer(folder, Retention(max_bytes=1)).trim(position(folder)) == second
    assert Retainer(folder, Retention(max_bytes=1)).trim(position(folder)) == 0
    assert replayed_events(folder)


@pytest.mark.parametrize("does_backlog_grow", [False, True])
def test_a_limit_on_size_waits_for_compression_only_while_that_gains(
    folder, monkeypatch, does_backlog_grow
):
    monkeypatch.setattr(housekeeping, "_FILES_A_TURN", 0 if does_backlog_grow else 1)
    plain = stored_bytes(folder / "journal") + stored_bytes(folder / "reports")
    tidier = housekeeping.Housekeeping(folder, Retention(max_bytes=plain * 2 // 3))
    with Venue(folder) as venue:
        for _ in range(30):
            tidier.turn(venue.core, {})
    assert bool(History(folder).what_is_gone) == does_backlog_grow and not tidier.failure


@pytest.mark.parametrize("place", ["snapshots", "link", "parent"])
def test_an_archive_among_the_data_folders_files_is_refused(folder, tmp_path, place):
    folder = folder.rename(tmp_path / "stream")
    (tmp_path / "link").symlink_to(folder / "reports")
    archive = {"snapshots": folder / "snapshots", "link": "../link", "parent": ".."}[place]
    before = contents(folder)
    with pytest.raises(InputError, match="lies among the files"):
        Retainer(folder, Retention(max_bytes=1, archive=str(archive))).trim(position(folder))
    assert contents(folder) == before


@pytest.mark.parametrize("is_restarted", [False, True])
def test_bases_keep_coming_when_trades_grow_as_quickly_as_the_journal(tmp_path, is_restarted):
    def orders(first):
        sides, ten = ("buy", "sell"), at(date_of(0), 10)
        return [
            Order("ABC", str(n), sides[n % 2], 100, 10_000_000, sides[n % 2], time=ten + n * 10**6)
            for n in range(first, first + 300)
        ]

    for starts in ([0], [300], [600], [900]) if is_restarted else ([0, 300, 600, 900],):
        with Venue(tmp_path, checkpoint_messages=100, base_bytes=4096) as venue:
            for first in starts:
                venue.send(orders(first))
    assert 2 <= len(base_batches(tmp_path)) <= 3


def test_a_limit_on_size_brings_bases_closer_but_not_closer_than_their_size(tmp_path):
    def interval_mib(day_mib, **options):
        base_path(tmp_path, 1).parent.mkdir(exist_ok=True)
        head = msgspec.msgpack.encode(BaseHead("stream", 1, 1, day_mib << 20))
        base_path(tmp_path, 1).write_bytes(opening(b"SLKWBASE") + frame(head))
        schedule = BaseSchedule(tmp_path, Retention(**options), None)
        while not schedule.is_due(1):
            schedule.journaled_bytes += 1 << 20
        return schedule.journaled_bytes >> 20

    assert [interval_mib(day) for day in (1, 50, 500)] == [64, 200, 2000]
    assert [interval_mib(day, max_bytes=800 << 20) for day in (1, 50, 500)] == [64, 100, 500]


def test_nothing_is_trimmed_that_a_command_or_a_fix_session_needs(folder):
    retainer, before = Retainer(folder, Retention(max_bytes=1, archive="old")), contents(folder)
    with reading(folder), pytest.raises(InputError, match="is reading"):
        retainer.trim(position(folder))
    first = base_batches(folder)[0]
    user, reports = next(
        iter(read_base(base_path(folder, first)).checkpoint.reports.by_user.items())
    )
    with pytest.raises(InputError, match=f"FIX session {user} has yet to store"):
        retainer.trim(position(folder, **{user: reports}))
    assert contents(folder) == before
    assert retainer.trim(position(folder, **{user: reports + 1})) == first


def test_history_is_never_trimmed_back_to_a_corrupt_base(three_days, folder):
    first, second = base_batches(folder)
    flip(base_path(folder, second), -30)
    with pytest.raises(Corruption, match=rf"{second}\.base"):
        replayed_events(folder)
    assert Retainer(folder, Retention(max_bytes=1)).trim(position(folder)) == first
    with pytest.raises(InputError, match=rf"{second}\.base: damaged"):
        Retainer(folder, Retention(max_bytes=1)).trim(position(folder))
    shutil.rmtree(folder / "snapshots")
    Venue(folder).core.journal.close()  # which starts from the first, and writes the second again
    assert replayed_events(folder)[-20:] == three_days.events[-20:]


@pytest.mark.parametrize("is_trimmed", [False, True])
@pytest.mark.parametrize("removed", [["snapshots"], ["snapshots", "reports"]])
def test_snapshots_and_reports_can_be_rebuilt(three_days, folder, removed, is_trimmed):
    with Venue(folder, max_age_days=1 if is_trimmed else None) as venue:
        venue.tidy()
    kept = replayed_events(folder)
    assert (len(kept) < len(three_days.events)) == is_trimmed
    for name in removed:
        shutil.rmtree(folder / name)
    with Venue(folder) as venue:
        assert (venue.replayed < 60) == (removed == ["snapshots"])
        assert venue.catch_up(venue.reader(None, len(three_days.events) - len(kept) + 1)) == kept
        venue.send(day_of_traffic(2, 1, "plain"))
    again = venue.operator.events[-1]
    assert isinstance(again, Rejected) and again.reason == "duplicate_id"


@pytest.mark.parametrize("lost_bytes", [1, None])
def test_a_start_passes_over_a_base_whose_reports_are_cut_short(three_days, folder, lost_bytes):
    path = max(p for p in folder.glob("reports/*") if int(p.stem) < base_batches(folder)[-1])
    data = path.read_bytes()
    last_record, _ = list(records(path, data, data[:8]))[-1]
    path.write_bytes(data[: -lost_bytes if lost_bytes else last_record])
    shutil.rmtree(folder / "snapshots")
    with Venue(folder) as venue:
        assert venue.catch_up(venue.reader(None, 1)) == three_days.events


def test_a_corrupt_compressed_file_is_named(folder):
    Retainer(folder, Retention()).compress(position(folder), 100)
    path = min(folder.glob("journal/*.log.gz"))
    for content in (path.read_bytes()[:-9], b"not gzip"):
        path.write_bytes(content)
        with pytest.raises(Corruption, match=f"{path.name}: .* cannot be decompressed"):
            replayed_events(folder)


def test_the_first_releases_segments_can_be_compressed(tmp_path):
    folder = copy_folder("02e9900/tape", tmp_path)
    events = replayed_events(folder)
    with Venue(folder) as venue:
        venue.send(day_of_traffic(9, 10, "plain"))
        venue.tidy()
        assert (folder / "journal/0000000000000001.log.gz").exists()
        assert venue.catch_up(venue.reader(None, 1))[: len(events)] == events
    assert replayed_events(folder)[: len(events)] == events


def test_a_crash_at_any_step_of_compressing_loses_nothing(three_days, tmp_path):
    def compress(folder):
        Retainer(folder, Retention()).compress(where, 4)

    where, crashes = position(three_days.folder), 0
    for folder in crashed_copies(three_days.folder, tmp_path / "root", compress):
        crashes += 1
        assert replayed_events(folder) == three_days.events
        with Venue(folder) as venue:
            venue.tidy()
            assert venue.catch_up(venue.reader(None, 1)) == three_days.events
        assert len(contents(folder)) == len(contents(three_days.folder))
    assert crashes == 16


def test_a_crash_at_any_step_of_archiving_loses_nothing(three_days, tmp_path):
    def trim(folder):
        Retainer(folder, Retention(max_bytes=1, archive="../archive")).trim(where)

    where, crashes = position(three_days.folder), 0
    for folder in crashed_copies(three_days.folder, tmp_path / "root", trim):
        crashes += 1
        kept = replayed_events(folder)
        assert kept == three_days.events[-len(kept) :]
        trim(folder)
        archive = folder.parent / "archive/stream"
        assert replayed_events(archive) + replayed_events(folder) == three_days.events
        assert set(contents(archive)) == {
            f"{name}.gz" for name in contents(three_days.folder).keys() - contents(folder).keys()
        }
        assert_private(archive)
    assert crashes > 20


def test_the_archive_is_never_overwritten_and_a_failure_is_shown(folder):
    with Venue(folder, max_age_days=1, archive="old") as venue:
        taken = folder / "old" / venue.core.journal.stream / "journal/0000000000000001.log"
        taken.parent.mkdir(parents=True)
        taken.write_bytes(b"another's")
        venue.housekeeping.turn(venue.core, {})
        assert "already in the archive" in venue.housekeeping.warnings()[0]
        assert History(folder).starts[0] == 0 and taken.read_bytes() == b"another's"
        taken.unlink()
        venue.tidy()
    assert History(folder).starts[0] > 0


@pytest.mark.parametrize(
    ("table", "error"),
    [
        ({"max_bytes": 50}, "max_bytes"),
        ({"max_age_days": 0}, "max_age_days"),
        ({"max_days": 3}, "max_days"),
        ({"archive": "old"}, "needs `max_age_days` or `max_bytes`"),
        ({"archive": "./snapshots/old", "max_age_days": 1}, "cannot lie in"),
    ],
)
def test_limits_that_cannot_be_meant_are_refused(table, error):
    with pytest.raises(InputError, match=error):
        load_config(retention=table)
