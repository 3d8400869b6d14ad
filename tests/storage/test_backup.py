import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from slackwater import Client, SessionLost
from slackwater.errors import InputError
from slackwater.gateway.fix.members import GATEWAY_SESSION_NAME, stored_sessions
from slackwater.gateway.fix.store import read_commits
from slackwater.ops.commands import backup as backup_command
from slackwater.ops.commands import restore as restore_command
from slackwater.ops.journal.audit import Audit
from slackwater.ops.journal.copying import copy_folder
from slackwater.ops.journal.history import History, reading
from slackwater.records.decoder import decode_events, decode_messages
from slackwater.sequencer.journal import scan, segments
from slackwater.sequencer.logfile import frame
from slackwater.testing import Cluster
from tests.cluster.support import fetch
from tests.gateway.fix.wire import Peer, check, timestamp
from tests.ops.api.support import Http
from tests.releases.support import copy_folder as copy_of_release
from tests.storage.support import Venue, assert_private, contents, crashed_copies, replayed_events
from tests.support import run_cli, wait_for


def test_each_restore_is_the_same_history_under_a_name_of_its_own(three_days, folder, tmp_path):
    with Venue(folder) as venue:
        venue.tidy()
    with segments(folder)[-1].open("ab") as file:
        file.write(frame(b"torn" * 20)[:50])
    before, streams = contents(folder), {venue.core.journal.stream}
    copy_folder(folder, tmp_path / "backup")
    for name in ("first", "second"):
        copy_folder(tmp_path / "backup", tmp_path / name)
    for name in ("backup", "first", "second"):
        assert_private(tmp_path / name)
        assert replayed_events(tmp_path / name) == three_days.events
        with Venue(tmp_path / name) as venue:
            assert venue.catch_up(venue.reader(None, 1)) == three_days.events
        streams.add(venue.core.journal.stream)
    assert len(streams) == 4 and contents(folder) == before


def test_the_first_releases_folder_can_be_restored(tmp_path):
    old = copy_of_release("02e9900/tape", tmp_path)
    copy_folder(old, tmp_path / "restored")
    assert replayed_events(tmp_path / "restored") == replayed_events(old)
    assert stored_sessions(read_commits(tmp_path / "restored"))["KEPT"].blotter.orders


def test_a_mistaken_argument_changes_nothing(folder, tmp_path):
    (tmp_path / "papers").mkdir()
    (tmp_path / "papers/thesis").write_text("mine")
    (folder / "reports").rename(tmp_path / "other-disk")
    (folder / "reports").symlink_to(tmp_path / "other-disk")
    before = contents(tmp_path), set(tmp_path.rglob("*"))
    for source, target, error in (
        (folder, folder, "not empty"),
        (folder, tmp_path / "papers", "not empty"),
        (folder, tmp_path / "papers/thesis", "not empty"),
        (folder, folder / "snapshots/backup", "lies among"),
        (folder, folder / "reports/backup", "lies among"),
        (folder, folder / "fix-log/backup", "lies among"),
        (tmp_path / "papers", folder, "has no journal"),
        (tmp_path / "mistyped", tmp_path / "new", "has no journal"),
    ):
        with pytest.raises(InputError, match=error):
            copy_folder(source, target)
    assert (contents(tmp_path), set(tmp_path.rglob("*"))) == before


@pytest.mark.parametrize("files", ["journal/*.log", "journal/*.base", "reports/*"])
def test_a_corrupt_source_is_named_and_leaves_no_copy(folder, tmp_path, files):
    path = min(folder.glob(files))
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match=f"{path}: damaged"):
        copy_folder(folder, tmp_path / "backup")
    assert not (tmp_path / "backup").exists()


def test_a_copy_checks_the_fix_segments_that_a_start_does_not(tmp_path):
    old = copy_of_release("02e9900/tape", tmp_path)
    damaged = max(old.glob("fix/*.log")).read_bytes()[:-1]
    (old / "fix/0000000000000000.log").write_bytes(damaged)
    with pytest.raises(InputError, match=f"{old}/fix/0+.log: damaged"):
        copy_folder(old, tmp_path / "backup")


def test_an_interrupted_copy_never_opens_with_part_of_the_history(three_days, tmp_path):
    refusals = 0
    root = tmp_path / "root"
    for _ in crashed_copies(three_days.folder, root, lambda f: copy_folder(f, root / "backup")):
        try:
            assert replayed_events(root / "backup") == three_days.events
        except InputError as error:
            assert "never finished" in str(error) or "has no journal" in str(error)
            refusals += 1
    assert refusals > 20


def test_a_failed_copy_keeps_its_marker_while_it_has_any_segment(folder, tmp_path, monkeypatch):
    def unlink(path, **options):
        if os.path.basename(path) == "unfinished.json":
            left.append(segments(tmp_path / "backup"))
        real_unlink(path, **options)

    min(folder.glob("reports/*")).write_bytes(b"")
    left, real_unlink = [], os.unlink
    monkeypatch.setattr(os, "unlink", unlink)
    with pytest.raises(InputError, match="damaged"):
        copy_folder(folder, tmp_path / "backup")
    assert left == [[]]


def test_a_backup_that_has_lost_files_is_not_restored_in_silence(folder, tmp_path, capsys):
    backup, restored = tmp_path / "backup", tmp_path / "restored"
    backup_command.command(backup, folder)
    assert_private(backup)
    *_, last_batches, head = segments(backup)
    head.unlink()
    with pytest.raises(InputError, match=f"{head} is missing"):
        restore_command.command(backup, restored)
    last_batches.write_bytes(last_batches.read_bytes()[:-1])
    with pytest.raises(InputError, match=f"{last_batches} is not the size"):
        restore_command.command(backup, restored)
    assert not restored.exists()
    (backup / "backup.json").unlink()
    restore_command.command(backup, restored)
    assert "has no backup.json" in capsys.readouterr().err


CONFIG = """
checkpoint_messages = 300
[retention]
base_bytes = 8192
max_age_days = 1
warn_free_percent = 100
"""


@contextmanager
def trading(cluster):
    """Keeps a native and a FIX member trading with each other. Yields the FIX one."""
    stop, member = threading.Event(), Peer(cluster, "FIXER")
    member.log_on()
    member.enter("rests", price="1.00")

    def trade():
        with Client(cluster.folder, "ann") as ann:
            while not stop.is_set():
                member.enter(f"b{member.next_out}")
                ann.sell("ZIEXT", 100, "10.00")
                member.expect("35=8|150=2")
                ann.receive_all()

    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(trade)
        try:
            yield member
        finally:
            stop.set()
            done.result()


def assert_fix_store_matches_the_journal(folder):
    """It has every request that the journal has, and no report that the journal lacks."""
    counters = stored_sessions(read_commits(folder))["FIXER"].counters
    journaled = [
        cursor.number
        for batch in scan(folder).batches()
        for cursor in batch.cursors
        if cursor.session == GATEWAY_SESSION_NAME
    ]
    events = [event for records in Audit(folder).replay() for event in decode_events(records)]
    reports = sum("FIXER" in (getattr(e, "user", 0), getattr(e, "buy_user", 0)) for e in events)
    assert counters.answered <= journaled[-1] <= counters.requests
    assert counters.next_report <= reports + 1


def assert_fix_member_must_start_again(member):
    member.connect().send("A", "98=0|108=0|")
    check(member.read(), "35=A|34=1")
    member.send("5", "58=MsgSeqNum too low|")
    while member.read():
        pass
    member.log_on(reset=True)
    member.send("F", f"11=c{member.next_out}|41=rests|55=ZIEXT|54=1|38=100|60={timestamp()}|")
    while (answer := member.read()).get(41) != "rests" or answer.get(150) == "6":
        pass
    check(answer, "35=8|150=4")
    member.close()


def assert_http_has_the_orders_that_are_kept(cluster, order_id):
    http = Http(cluster.info["console"])
    assert [order["id"] for order in http.get("/api/orders?state=open")] == [order_id]
    assert http.problem("GET", "/api/positions")[:2] == (410, "reports_lost")
    assert "no longer kept" in http.get(f"/api/orders/{order_id}/explanation")["notice"]


def first_fix_order_after(folder, number):
    """Returns its batch and its id."""
    return next(
        (batch.number, message.id)
        for batch in scan(folder).batches(number)
        for message in decode_messages(batch.messages)
        if getattr(message, "user", "") == "FIXER"
    )


def test_a_real_cluster_is_backed_up_under_load_trimmed_restored_cut_and_reset(tmp_path):
    data, backups = tmp_path / "data", [tmp_path / f"backup-{n}" for n in range(4)]
    with Cluster("tape", config=CONFIG, folder=data) as cluster:
        with trading(cluster) as member:
            wait_for(lambda: list(data.glob("journal/*.log.gz")), "a compressed segment", 120)
            for backup in backups[:-1]:
                copy_folder(data, backup)
            assert "up to batch" in run_cli("backup", backups[-1], "--data", data).stdout
            assert replayed_events(data)
        status = run_cli("status", "--data", data)
        assert "warning: the disk of" in status.stderr
        assert "\nslackwater_disk_low 1" in fetch(cluster, "gateway")
        assert "stop it first" in run_cli("journal", "cut", "--data", data, check=False).stderr
        ahead = cluster.client("bob", reconnect_s=400)
        ahead.buy("ABC", 100, "5.00")
        original, stream = cluster.events(), ahead.stream
        for day in (6, 7, 8):
            cluster.set_time(f"2026-01-0{day}T10:00:00")
        first = "reports/0000000000000000.*"
        wait_for(lambda: not list(data.glob(first)), "the history to be trimmed", 120)
        with pytest.raises(SessionLost, match="no longer kept"):
            Client(data, "ann", next_report=1).receive()
        today = ahead.buy("ABC", 100, "5.00")
        assert_http_has_the_orders_that_are_kept(cluster, today)
        cluster.stop()
        for backup in backups:
            events = replayed_events(backup)
            assert events == original[: len(events)] and 20 < len(events) < len(original)
            assert_fix_store_matches_the_journal(backup)

        data.rename(tmp_path / "lost")
        run_cli("restore", backups[-1], "--data", data)
        assert run_cli("journal", "verify", "--data", data).stdout.startswith("ok")
        cluster.start()
        with pytest.raises(SessionLost) as caught:
            ahead.buy("ABC", 100, "5.00")
        assert caught.value.reason in ("new_stream", "bad_report_number")
        with pytest.raises(SessionLost, match="reset or replaced"):
            Client(data, "ann", next_report=1, stream=stream)
        assert_fix_member_must_start_again(member)
        cluster.stop()

        batch, dropped = first_fix_order_after(data, 30)
        said = run_cli("journal", "cut", f"--after={batch - 1}", "--data", data).stdout
        assert f"cut the journal after batch {batch - 1}" in said and "FIX" not in said
        assert_fix_store_matches_the_journal(data)
        cluster.start()
        assert_fix_member_must_start_again(member)
        answers = [event for event in replayed_events(data) if getattr(event, "id", "") == dropped]
        assert len(answers) == 1 and "has gone back" in answers[0].text

        with pytest.raises(InputError, match="reset while it was being read"), reading(data):
            cluster.reset()
        for day in (5, 6, 7, 8):
            cluster.set_time(f"2026-01-0{day}T11:00:00")
        wait_for(lambda: History(data).starts[0], "the new history to be trimmed", 120)
        assert replayed_events(data / "set-aside/000001")
