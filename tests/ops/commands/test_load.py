import json
import os
import signal
import threading
from itertools import islice

import pytest
from msgspec.structs import replace

from slackwater import Accepted, Cancel, Clock, Order, Replace, SetUser, Trade
from slackwater.ops.load.driver import SyntheticMarket, load_test, run_bots
from slackwater.ops.load.members import Dealer
from slackwater.ops.load.schedules import Even, Supply
from slackwater.ops.load.stats import LoadStats
from slackwater.records.decoder import decode_messages
from slackwater.records.writer import encode
from slackwater.research.synthetic import endless, new_market
from slackwater.times import NEVER, TAPE_START_NS
from tests.support import run_cli, wait_for


def load(cluster, *options):
    return json.loads(run_cli("load", "--data", cluster.folder, "--json", *options).stdout)


def supply(mix, symbols=3):
    return Supply(new_market(symbols, 0, mix, 50, None, TAPE_START_NS, ""), on_wall=False)


@pytest.mark.parametrize("mix", ["plain", "full"])
def test_the_records_are_those_of_the_same_market_as_structs(mix):
    source = supply(mix)
    records = source.take(700) + encode(islice(source.messages, 100)) + source.take(1200)
    assert records == encode(islice(endless(3, 0, mix, 50), 2000))


def test_a_late_sender_keeps_to_the_plan():
    plan, same = Even(supply("plain"), rate=1000, count=5), supply("plain")
    due, planned_ns = plan.take(2_500_000, most=100)
    assert (due, list(planned_ns)) == (same.take(3), [0, 1_000_000, 2_000_000])
    due, planned_ns = plan.take(99_000_000, most=100)
    assert (due, list(planned_ns), plan.next_ns) == (same.take(2), [3_000_000, 4_000_000], NEVER)


@pytest.mark.parametrize("members", [2, 5])
def test_each_order_is_dealt_to_one_member_and_only_its_user_changes(members):
    records = supply("full").take(2000)
    messages = decode_messages(records)
    *dealt, feed = map(decode_messages, Dealer(members, symbols=3).deal(records))
    requests = [each for each in messages if type(each) in (Order, Cancel, Replace)]
    assert sum(map(len, dealt)) == len(requests)
    for number, own in enumerate(dealt, 1):
        key = "symbol" if members <= 3 else "id"
        keys = {getattr(each, key) for each in own}
        expected = [each for each in requests if getattr(each, key) in keys]
        assert own == [replace(each, user=f"load{number}") for each in expected] != []
    others = [each for each in messages if type(each) not in (Order, Cancel, Replace)]
    assert feed == [Clock(each.time) if type(each) is SetUser else each for each in others]


def test_latencies_are_never_understated_and_at_most_a_little_overstated():
    stats = LoadStats()
    stats.record(range(0, 100_000_000, 1000), now_ns=100_000_000)
    figures = stats.figures()
    assert figures["answered"] == 100_000
    for key, exact_us in (("p50_us", 50_000), ("p99_us", 99_000), ("max_us", 100_000)):
        assert exact_us <= figures[key] <= 1.012 * exact_us


@pytest.mark.slackwater(clock="wall")
def test_runs_follow_each_other_and_a_stall_counts_against_every_message(cluster):
    flood = load(cluster, "--seconds=0.2", "--mix=full")
    assert flood["answered"] == flood["sent"] > 0 and flood["rejected"] < flood["sent"] / 4
    members = load(cluster, "--seconds=0.2", "--mix=full", "--sessions=3")
    assert members["answered"] == members["sent"] > 4 * members["rejected"]
    members = load(cluster, "--seconds=0.2", "--sessions=8")
    assert members["answered"] == members["sent"] > members["rejected"] == 0
    steady = load(cluster, "--seconds=0.5", "--rate=1000")
    assert (steady["sent"], steady["answered"], steady["rejected"]) == (500, 500, 0)
    assert 350 < steady["p50_us"] <= steady["p99_us"] <= steady["p999_us"]
    assert 0 < steady["per_second"] <= 1000

    shard = cluster.pid("shard-0")

    def stall():
        os.kill(shard, signal.SIGSTOP)
        threading.Timer(1, os.kill, (shard, signal.SIGCONT)).start()

    stalled = load_test(cluster.folder, SyntheticMarket("plain", 8), 500, 1, started=stall)
    assert (stalled["answered"], stalled["rejected"]) == (500, 0)
    assert stalled["p50_us"] > 400_000 and stalled["p99_us"] > 800_000


def test_on_the_tape_clock_every_request_is_answered_and_bots_trade(cluster):
    figures = load(cluster, "--seconds=0.2", "--rate=1000", "--resting=10", "--symbols=1")
    assert (figures["answered"], figures["rejected"], figures["clock"]) == (200, 0, "tape")
    events = cluster.events()
    assert sum(isinstance(event, Trade) for event in events) == figures["trades"] > 0

    for symbols in (1, 3):
        options = "--seconds=0.2", "--rate=1000", "--resting=10", f"--symbols={symbols}"
        figures = load(cluster, *options, "--sessions=3")
        events = cluster.events()
        assert figures["answered"] == 200
        assert sum(isinstance(event, Trade) for event in events) == figures["trades"] > 0
        assert {e.user for e in events if isinstance(e, Accepted)} == {"load1", "load2", "load3"}
    refused = run_cli("load", "--data", cluster.folder, "--sessions=0", check=False)
    assert refused.returncode == 2 and "from 1 to 64" in refused.stderr

    stop = threading.Event()
    bots = threading.Thread(target=run_bots, args=(cluster.folder, stop))
    bots.start()
    try:
        for _ in range(2):
            wait_for(lambda: any(isinstance(e, Accepted) for e in cluster.events()), "the bots")
            cluster.kill("gateway")
        assert bots.is_alive()
    finally:
        stop.set()
        bots.join()
