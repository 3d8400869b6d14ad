import os
import re
import resource
import shutil
import signal
import sys
from datetime import date, timedelta

import msgspec
import pytest

from slackwater.errors import InputError
from slackwater.events import Accepted, Canceled, Rejected, Trade
from slackwater.messages import Order, SetSettings
from slackwater.native import Submit
from slackwater.sequencer.journal import segments
from slackwater.sequencer.logfile import frame, records
from slackwater.testing import Cluster
from slackwater.times import MAX_TIME_NS
from tests.cluster import kills
from tests.cluster.support import Wire, events_of, health, lines_by_symbol
from tests.support import run_cli, wait_for


def bid(id, symbol="ABC"):
    return Order(symbol, str(id), "buy", 100, 10_000_000)


def resting(cluster, symbol="ABC"):
    return [entry.id for entry in cluster.book(symbol).bids]


def test_killing_each_process_and_then_all_changes_no_event(tmp_path):
    assert kills.run(40_000, kills.IN_TURN + kills.ALL_AT_ONCE, tmp_path) > 10_000


@pytest.mark.parametrize("kill", [False, True])
def test_restart_trade_restart_keeps_the_queue_and_the_used_ids(cluster, kill):
    ann = cluster.client("ann")
    for life, shards in enumerate((3, 2)):
        ann.send(bid(life), bid(f"x{life}", "XYZ"))
        cluster.stop(kill)
        cluster.shards = shards
        cluster.start()
    ann.send(bid(0, "XYZ"))
    cluster.client("bob").sell("ABC", 100, "10.00")
    events = ann.drain()
    assert [type(event) for event in events] == [*[Accepted] * 4, Rejected, Trade]
    assert (events[4].reason, events[5].buy) == ("duplicate_id", "0")
    assert (resting(cluster), resting(cluster, "XYZ")) == (["1"], ["x0", "x1"])


def test_messages_sent_again_are_taken_once(cluster):
    with Wire(cluster, "ann") as wire:
        wire.send(Submit(1, [bid(1), bid(2)]))
        wire.until_acked(2)
    cluster.kill("gateway")
    with Wire(cluster, "ann", next_report=2) as wire:
        assert wire.answer.next_message == 3
        wire.send(Submit(1, [bid(1), bid(2), bid(3)]))
        assert [(type(e), e.id) for e in events_of(wire.until_acked(3))] == [
            (Accepted, "2"),
            (Accepted, "3"),
        ]


@pytest.mark.parametrize("clock", ["wall", "tape"])
def test_cancel_on_disconnect_is_a_choice_and_survives_a_crash(clock):
    with Cluster(clock, shards=2) as cluster:
        for cause in ("hang up", "crash"):
            with (
                Wire(cluster, "ann", session=cause, cancel_on_disconnect=True) as ann,
                Wire(cluster, "bob", session=cause) as bob,
            ):
                for name, wire in (("ann", ann), ("bob", bob)):
                    wire.send(Submit(1, [bid(f"{name} {cause}")]))
                    wire.until_acked(1)
                if cause == "crash":
                    cluster.kill("gateway")
            wait_for(lambda: not any(id.startswith("ann") for id in resting(cluster)))
        assert resting(cluster) == ["bob hang up", "bob crash"]
        reasons = [event.reason for event in cluster.events() if isinstance(event, Canceled)]
        assert reasons == ["disconnect"] * 2


def test_a_torn_tail_is_dropped_and_other_corruption_stops_the_start(cluster):
    cluster.client("ann").send(*map(bid, range(50)))
    cluster.stop()
    (journal,) = segments(cluster.folder)
    journal.write_bytes(journal.read_bytes() + frame(b"x" * 100)[:60])
    cluster.start()
    assert "dropped a torn last record" in cluster.log and len(resting(cluster)) == 50
    cluster.stop()

    for path in (journal, cluster.folder / "snapshots/checkpoint.snap"):
        valid = path.read_bytes()
        path.write_bytes(valid[:500] + bytes([valid[500] ^ 1]) + valid[501:])
        for command in (("up", "--ports", "auto"), ("journal", "verify")):
            result = run_cli(*command, "--data", cluster.folder, check=False)
            assert result.returncode == 2 and "Traceback" not in result.stderr
            assert re.search(rf"{path.name}: damaged at offset \d+", result.stderr.splitlines()[-1])
        path.write_bytes(valid)

    reports = min(cluster.folder.glob("reports/*.log"))
    reports.write_bytes(reports.read_bytes()[:-1])
    result = run_cli("journal", "verify", "--data", cluster.folder, check=False)
    assert f"reports/{reports.name}: damaged" in result.stderr

    shutil.rmtree(cluster.folder / "snapshots")
    cluster.start()
    assert len(resting(cluster)) == 50


def test_a_replay_that_would_differ_stops_the_start(cluster):
    cluster.client("ann").send(bid("honest"))
    cluster.stop()
    shutil.rmtree(cluster.folder / "snapshots")
    (journal,) = segments(cluster.folder)
    data = journal.read_bytes()
    payloads = [payload for _, payload in records(journal, data, data[:8])]
    journal.write_bytes(
        data[:12] + b"".join(frame(p.replace(b"honest", b"forged")) for p in payloads)
    )
    with pytest.raises(InputError, match="gives different events"):
        cluster.start()
    assert (
        "gives different"
        in run_cli("journal", "verify", "--data", cluster.folder, check=False).stderr
    )


def test_verify_notices_a_checkpoint_that_is_not_the_journals(cluster):
    cluster.client("ann").send(bid("honest"))
    cluster.stop()
    path = cluster.folder / "snapshots/checkpoint.snap"
    data = path.read_bytes()
    assert b"honest" in data
    path.write_bytes(data[:12] + frame(data[28:].replace(b"honest", b"forged")))
    result = run_cli("journal", "verify", "--data", cluster.folder, check=False)
    assert result.returncode == 2 and "different state" in result.stderr


def test_settings_cannot_change_under_a_folder_that_has_traded(cluster):
    cluster.client("ann").send(bid(1))
    cluster.stop()
    cluster.config = "speed_bump_us = 0"
    with pytest.raises(
        InputError, match="`speed_bump_us` to 0, but this folder has traded with 350"
    ):
        cluster.start()


@pytest.mark.slackwater(config="speed_bump_us = 350")
def test_a_tape_that_overrode_the_configuration_still_does_after_restarts(cluster):
    cluster.send(SetSettings({"speed_bump_us": 7}))
    for id in ("before", "after"):
        cluster.kill("gateway")
        (accepted,) = cluster.send(bid(id))
        assert accepted.time % 1_000_000 == 7_000


def test_the_wall_clocks_schedule_does_not_outlast_it_in_an_unused_folder():
    with Cluster("wall") as cluster:
        cluster.stop()
        cluster.clock = "tape"
        cluster.start()
        cluster.set_time(f"{date.today() + timedelta(days=3)}T03:00:00")
        assert [event.reason for event in cluster.send(bid(1))] == ["market_closed"]


def test_the_end_of_time_stops_no_process(cluster):
    with Wire(cluster, "ann") as wire:
        times = (MAX_TIME_NS - 1, MAX_TIME_NS, 2**63, 0)
        orders = [msgspec.structs.replace(bid(n), time=time) for n, time in enumerate(times)]
        wire.send(Submit(1, orders))
        reasons = [event.reason for event in events_of(wire.until_acked(4))]
    assert reasons == ["market_closed", "bad_field", "bad_field", "market_closed"]
    cluster.kill("gateway")
    assert resting(cluster) == [] and cluster.log.count("died") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_disk_that_refuses_writes_stops_intake_and_acknowledges_nothing(cluster):
    with Wire(cluster, "ann") as wire:
        wire.send(Submit(1, [bid(0)]))
        wire.until_acked(1)
        (journal,) = segments(cluster.folder)
        pid, unlimited = cluster.pid("gateway"), resource.RLIM_INFINITY
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (journal.stat().st_size + 300, unlimited))
        wire.send(Submit(2, [bid(number) for number in range(1, 101)]))
        wait_for(lambda: "cannot write the journal" in health(cluster)["trouble"])
        assert run_cli("status", "--data", cluster.folder, check=False).returncode == 1
        wire.socket.setblocking(False)
        with pytest.raises(BlockingIOError):
            wire.read()
        wire.socket.settimeout(30)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        assert len(events_of(wire.until_acked(101))) == 100
    cluster.kill("gateway")
    assert len(resting(cluster)) == 101


def test_a_stalled_shard_holds_senders_back_and_drops_nothing(cluster):
    pid, total = cluster.pid("shard-0"), 40_000
    ann = cluster.client("ann", pipelined=True, max_unacked=total, max_unread=2 * total)
    os.kill(pid, signal.SIGSTOP)
    try:
        ann.send(*map(bid, range(total)))
        wait_for(lambda: health(cluster)["queue"] >= 16_000, "the queue to fill")
        assert health(cluster)["messages"] < 25_000 and not ann.receive_all()
    finally:
        os.kill(pid, signal.SIGCONT)
    assert [event.id for event in ann.drain()] == [str(number) for number in range(total)]


def test_the_journal_is_a_tape_that_gives_the_same_events():
    with Cluster("wall", shards=2) as cluster:
        cluster.quote("ABC", "10.00", "10.02")
        ann = cluster.client("ann")
        ann.buy("ABC", 100, kind="midpoint_peg")
        ann.sell("ABC", 300, "10.00", tif="ioc")
        ann.send(bid("twice"), bid("twice"), msgspec.structs.replace(bid("bad"), qty=0))
        cluster.stop()
        tape = run_cli("journal", "export", "--data", cluster.folder).stdout
        events = run_cli("journal", "events", "--data", cluster.folder).stdout
    assert lines_by_symbol(run_cli("simulate", "-", input=tape).stdout) == lines_by_symbol(events)
    assert (events.count('"trade"'), events.count('"rejected"')) == (1, 2)


@pytest.mark.slackwater(clock="wall")
def test_the_wall_clock_fires_timers_with_no_new_input(cluster):
    ann = cluster.client("ann")
    expires = cluster.time + 2_000_000_000
    id = ann.buy("ABC", 100, "10.00", tif="gtt", expires=expires)
    canceled = ann.wait_for(Canceled, id)
    assert (canceled.reason, canceled.time) == ("expired", expires)
