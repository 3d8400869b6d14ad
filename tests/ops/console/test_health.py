"""The cluster panel's figures."""

import math

import pytest

from slackwater.ops.console.health import HealthPoller, Scrape, parse_samples, quantile
from slackwater.runtime.folder import Folder


def test_quantiles_are_interpolated_within_a_bucket():
    buckets = {0.001: 0, 0.002: 80, 0.004: 90, math.inf: 100}
    assert quantile(buckets, 0.4) == pytest.approx(0.0015)
    assert quantile(buckets, 0.99) == 0.004
    assert quantile(dict.fromkeys(buckets, 0), 0.5) is None


def test_rates_start_afresh_after_a_restart_and_a_missing_process_is_down(tmp_path):
    poller = HealthPoller(Folder(tmp_path))

    def rows(second, pid, messages, **others):
        samples = parse_samples(f"slackwater_messages_total {messages}\n")
        health = {"pid": pid, "lag": {"shard-0": 7}}
        poller.take({"gateway": Scrape(second, health, samples), **others})
        return [(r.name, r.state, r.per_second, r.lag) for r in poller.frame["processes"]]

    rows(0, 1, 100, signals=Scrape(0, {"pid": 2}, {}))
    assert rows(2, 1, 700) == [
        ("gateway", "up", 300, None),
        ("shard-0", "elsewhere", None, 7),
        ("signals", "down", None, None),
    ]
    assert rows(3, 9, 5)[0] == ("gateway", "up", None, None)


def test_a_process_that_keeps_dying_is_failing_even_while_it_answers(tmp_path):
    poller, looping = HealthPoller(Folder(tmp_path)), {"gateway": False, "signals": True}
    supervisor = Scrape(0, {"pid": 1, "crash_looping": looping}, {})
    poller.take({"supervisor": supervisor, **dict.fromkeys(looping, Scrape(0, {"pid": 2}, {}))})
    states = [(row.state, row.trouble) for row in poller.frame["processes"]]
    assert states == [("up", ""), ("failing", "crash loop"), ("up", "")]
