"""A reset gives an empty exchange, keeps the old one, and tells everyone."""

import json
import time
from pathlib import Path

import pytest

from slackwater import Accepted, Client, InputError, SessionLost, SetSettings, Subscriber, Trade
from slackwater.gateway import set_aside
from slackwater.marketdata.iex.receiver import Receiver
from slackwater.ops.journal.audit import Audit
from slackwater.records.decoder import decode_events
from slackwater.testing import Cluster
from slackwater.times import TAPE_START_NS
from tests.cluster.support import Wire, fetch
from tests.gateway.fix.wire import Peer, order, timestamp
from tests.support import wait_for


@pytest.fixture(scope="module")
def running():
    with Cluster(shards=2, config={"checkpoint_messages": 100}) as cluster:
        yield cluster
        assert "Traceback" not in cluster.log


@pytest.fixture
def operator(running):
    with Client(running.folder, "ops", role="operator") as client:
        client.reset()
        yield client


def trade(client, count=1):
    for index in range(count):
        client.sell("ABC", 200, "10.00", id=f"s{index}")
        client.buy("ABC", 100, "10.00", id=f"b{index}")
        client.sync()
    return client.drain()


def test_the_same_messages_give_the_same_events_again_and_the_old_ones_are_kept(running, operator):
    pids, stream = running.info["processes"], operator.stream
    first = trade(operator, 20)
    place = Path(operator.reset())
    assert (operator.logon_time, operator.next_report) == (0, 1) and operator.stream != stream
    assert trade(operator, 20) == first
    assert running.info["processes"] == pids
    assert (place / "snapshots" / "checkpoint.snap").exists()
    for folder in (place, running.folder):
        Audit(folder).verify()
        assert decode_events(b"".join(Audit(folder).replay())) == first


def test_settings_can_be_sent_again(operator):
    trade(operator)
    operator.reset()
    operator.send(SetSettings({"speed_bump_us": 7}))
    assert operator.wait_for(Accepted, operator.buy("ABC", 1, "1.00")).time == (
        TAPE_START_NS + 1_007_000
    )


def test_native_clients_get_their_last_events_and_then_the_news(running, operator):
    member = running.client("ann", cancel_on_disconnect=True)
    member.buy("ABC", 100, "10.00", id="1")
    with Wire(running, "old", version=1) as wire:
        operator.reset()
        logout = wire.read_logout()
    assert (logout.reason, logout.retry) == ("new_stream", False)
    assert member.receive().id == "1"
    with pytest.raises(SessionLost, match="has been reset"):
        member.receive()
    assert (operator.drain(), running.book("ABC").bids) == ([], [])


def test_a_fix_member_is_logged_out_and_starts_from_one(running, operator):
    peer = Peer(running, "FIRM")
    peer.log_on("8013=Y|")
    peer.send("D", order("a"))
    peer.expect("35=8|150=0")
    sent = timestamp(time.time() - 1)
    place = Path(operator.reset())
    peer.expect("35=5|58=The exchange has been reset")
    assert peer.read() is None
    assert list((place / "fix").iterdir()) and not (running.folder / "fix-log").exists()
    peer.next_out = peer.next_in = 1
    assert peer.log_on()[34] == "1"
    peer.send("D", f"43=Y|122={sent}|{order('old')}")
    peer.expect("35=3|371=122")
    peer.send("D", order("a"))
    peer.expect("35=8|150=0|11=a")
    peer.log_out()
    assert b"slackwater_fix_sessions 1.0" in fetch(running, "gateway").encode()


def test_the_feeds_begin_again(running, operator):
    wait_for(lambda: running.info["feed_session"] == session_now(running))
    info = running.info
    with (
        Subscriber(running.folder) as feed,
        Receiver("deep", info["deep"], info["gap_fill"], session=info["feed_session"]) as receiver,
    ):
        trade(operator)
        feed.wait_until(lambda market: market.book("ABC").volume == 100)
        operator.reset()
        with Subscriber(running.folder) as fresh:
            assert not fresh.market.books
        feed.wait_until(lambda market: not market.books)
        assert feed.snapshots == 2
        trade(operator)
        with pytest.raises(SessionLost):
            wait_for(lambda: receiver.receive(0.1) is None, "the new session")
    wait_for(lambda: running.info["feed_session"] != info["feed_session"])


def session_now(cluster):
    announcement = json.loads((cluster.folder / "run" / "marketdata.json").read_text())
    return announcement["addresses"]["feed_session"]


def test_only_an_operator_may_reset_and_a_refusal_changes_nothing(running, operator):
    trade(operator)
    with pytest.raises(InputError, match="only an operator"):
        running.client("ann").reset()
    (running.folder / "resetting").touch()
    with pytest.raises(InputError, match="was not reset: cannot write"):
        operator.reset()
    (running.folder / "resetting").unlink()
    assert operator.wait_for(Trade, operator.buy("ABC", 100, "10.00")).sell == "s0"


def test_a_start_completes_a_reset_that_a_crash_cut_short(running, operator):
    trade(operator)
    operator.reset()
    trade(operator)
    running.kill("gateway")
    assert len(running.book("ABC").asks) == 1
    set_aside.begin(running.folder)
    running.kill("gateway")
    with pytest.raises(SessionLost):
        operator.receive_all(30) and operator.receive(30)
    assert running.book("ABC").asks == []
