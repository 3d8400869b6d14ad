import json
import os
import signal
import threading

import pytest

from slackwater import Accepted, Trade
from slackwater.ops.load.driver import SyntheticMarket, load_test, run_bots
from slackwater.ops.load.schedules import Even
from slackwater.ops.load.stats import LoadStats
from slackwater.times import NEVER
from tests.support import run_cli, wait_for


def load(cluster, *options):
    return json.loads(run_cli("load", "--data", cluster.folder, "--json", *options).stdout)


def test_a_late_sender_keeps_to_the_plan():
    plan = Even(iter("abcdefgh"), rate=1000, count=5)
    due, planned_ns = plan.take(2_500_000, most=100)
    assert (due, list(planned_ns)) == (["a", "b", "c"], [0, 1_000_000, 2_000_000])
    due, planned_ns = plan.take(99_000_000, most=100)
    assert (due, list(planned_ns), plan.next_ns) == (["d", "e"], [3_000_000, 4_000_000], NEVER)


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
