"""Scenarios and the fixtures' calls on one real cluster, which is reset for each test."""

import pytest

from slackwater import InputError
from slackwater.ops.bench.fixtures import TESTS, small_test
from slackwater.testing import Cluster, LocalExchange
from tests.gateway.fix.wire import Peer, order, timestamp
from tests.support import run_cli, wait_for


@pytest.fixture(scope="module")
def shared():
    config = {"checkpoint_messages": 100, "placement": {"AAPL": 0, "ZIEXT": 1}}
    with Cluster(shards=2, config=config) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared):
    shared.reset()
    return shared


@pytest.fixture
def peer(cluster):
    peer = Peer(cluster, "FIX")
    peer.log_on()
    yield peer
    peer.close()


def ids(events):
    return "".join(event.id for event in events)


def test_a_hundred_small_tests_give_the_same_events_in_one_process_and_on_a_cluster(shared):
    for seed in range(TESTS):
        shared.reset()
        with LocalExchange() as local:
            assert small_test(local, seed) == small_test(shared, seed), f"seed {seed}"


def test_a_fix_member_gets_scripted_fills_and_rejections_as_ordinary_reports(cluster, peer):
    cluster.scenario("only_symbols", symbols=["ZIEXT"])
    peer.ask("D", order("a", symbol="NOPE"), "35=8|150=8|103=1")
    cluster.scenario("reject", user="FIX", reason="risk", text="over\x0158=limit")
    rejected = peer.ask("D", order("b"), "35=8|150=8|103=3")
    assert rejected[58].startswith("risk: over")

    cluster.scenario("fill", user="FIX", parts=[30, 20], delay_us=1_000_000)
    peer.enter("c")
    assert [cluster.wait_for_order("FIX").id for _ in range(3)] == ["a", "b", "c"]
    cluster.advance(3)
    peer.expect("35=8|150=1|32=30|31=10.00|14=30|151=70")
    peer.expect("35=8|150=1|32=20|14=50|151=50")

    cluster.scenario("reject", request="cancel")
    cancel = f"41=c|55=ZIEXT|54=1|38=100|60={timestamp()}|"
    peer.ask("F", f"11=d|{cancel}", "35=9|39=1|58=scenario: rejected by a scenario")
    peer.ask("F", f"11=e|{cancel}", "35=8|150=4|14=50")


def test_the_fix_commands(cluster, peer):
    peer.enter("a")
    (session,) = cluster.fix_sessions()
    assert (session["session"], session["connected"], session["open_orders"]) == ("FIX", True, 1)
    wait_for(lambda: any("11=a" in line for line in cluster.fix_log("FIX", raw=True)), "the log")
    cluster.fix_gap("FIX", 2)
    peer.next_in += 2
    peer.expect("35=0")
    cluster.fix_disconnect("FIX")
    assert peer.read() is None
    cluster.fix_reset("FIX")
    peer.next_in = peer.next_out = 1
    assert peer.log_on()[34] == "1"
    for call in (cluster.fix_log, cluster.fix_reset, cluster.fix_disconnect):
        with pytest.raises(InputError, match="no FIX session 'NOBODY'"):
            call("NOBODY")


def test_what_waits_outlasts_a_crash_and_comes_exactly_once(cluster, peer):
    ann, bob = cluster.client("ann"), cluster.client("bob")
    for user, what in (("ann", "reports"), ("FIX", "reports"), ("bob", "requests")):
        cluster.scenario("hold", user=user, what=what)
    cluster.scenario("fill", symbol="ZIEXT", delay_us=60_000_000)
    peer.send("D", order("f"))
    assert cluster.wait_for_order("FIX").id == "f"
    peer.expect_silence()
    for id in "abcdefghijklmnop":  # enough for a checkpoint, and for more after it
        ann.buy("AAPL", 1, "9.00", id=id)
    bob.buy("AAPL", 1, "9.00", id="x")
    wait_for((cluster.folder / "snapshots/checkpoint.snap").exists, "a checkpoint")
    cluster.scenario("release", user="ann", count=2)
    assert ids(ann.drain()) == "ab"

    cluster.kill("gateway")
    assert peer.recover(peer.log_on()) == []
    assert (ann.drain(), bob.drain()) == ([], [])
    cluster.advance(61)
    cluster.scenario("clear")
    assert (ids(ann.drain()), ids(bob.drain())) == ("cdefghijklmnop", "x")
    peer.expect("35=8|150=0|11=f")
    peer.expect("35=8|150=2|11=f|32=100")
    peer.expect_silence()
    run_cli("journal", "verify", f"--data={cluster.folder}")
