"""A message's cost does not follow the size of the book, nor a clock's the days that it skips."""

import json
import os
import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest

import slackwater
from slackwater import feed
from slackwater.bus.placement import Placement
from slackwater.gateway.routing import InputRouter
from slackwater.messages import Clock, Order, Sale, SetSettings, SetSymbol, Status
from slackwater.ops.bench.shapes import SHAPES
from slackwater.prices import CENT, DOLLAR
from slackwater.records.decoder import decode_messages
from slackwater.records.writer import encode
from slackwater.research.simulator import Simulator
from slackwater.shards.engine import MOST_IDLE_DAYS
from slackwater.times import HOUR, TAPE_START_NS, at
from tests.structs import Engine

DAY = 24 * HOUR


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    """Compiled code cannot be traced, so this runs a copy of the source."""
    source = tmp_path_factory.mktemp("source")
    left_out = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(slackwater.__file__).parent, source / "slackwater", ignore=left_out)
    command = [sys.executable, "-P", Path(__file__).with_name("steps.py")]
    environment = {**os.environ, "PYTHONPATH": str(source)}
    return json.loads(subprocess.check_output(command, env=environment))


@pytest.mark.parametrize("shape", SHAPES)
def test_ten_times_the_orders_run_about_ten_times_the_lines(steps, shape):
    """A logarithm makes that up to 17 at these sizes, and a square would make it 100."""
    small, large = steps[shape]
    assert large < 17 * small


@pytest.mark.parametrize("name", ["information", "post_only", "market_pegs"])
def test_orders_that_do_not_change_cost_nothing(steps, name):
    small, large = steps[name]
    assert large < 1.5 * small


def one_day(version, schedule):
    """A pilot symbol falls under a dollar after the close, one is halted, and one has an order."""
    evening_ns = TAPE_START_NS + 6 * HOUR + 1
    return [
        SetSettings({"rules_version": version, "schedule": schedule}, TAPE_START_NS),
        SetSymbol("PILOT", tick_pilot_group=1, time=TAPE_START_NS),
        Status("HALT", halted=True, time=TAPE_START_NS),
        Order("ABC", "a", "buy", 100, DOLLAR, time=TAPE_START_NS, tif="sys"),
        Sale("PILOT", 50 * CENT, evening_ns),
    ]


@pytest.mark.parametrize("schedule", ["us-equities", "always"])
@pytest.mark.parametrize("version", [1, 2])
def test_skipping_idle_days_gives_the_events_and_books_of_walking_them(version, schedule):
    clocks = [Clock(TAPE_START_NS + days * DAY) for days in range(1, 3 * MOST_IDLE_DAYS)]
    walked, skipped = Engine(), Engine()
    walked.process(one_day(version, schedule) + clocks, [], 0)
    skipped.process(one_day(version, schedule) + clocks[-1:], [], 0)
    assert skipped.events == walked.events
    assert skipped.snapshot() == walked.snapshot()
    assert skipped.books["PILOT"].pilot_group == 0


@pytest.mark.parametrize("version", [1, 2])
def test_seventy_idle_years_give_no_more_feed_than_a_month(version):
    def items(day):
        exchange = Simulator(publish=True)
        exchange.run([*one_day(version, "us-equities"), Clock(at(day, 10))])
        return [(type(item), item.symbol) for item in exchange.take_feed()]

    assert items(date(2096, 1, 5)) == items(date(2026, 2, 5))


def test_every_shard_announces_a_day_on_which_only_one_has_an_input():
    times = [TAPE_START_NS + days * DAY for days in (0, 20, 40)]
    inputs = [Clock(times[0]), Sale("ABC", DOLLAR, times[1])]
    phases = []
    parts = InputRouter(Placement(2, {})).by_shard(encode(inputs), times[2])
    for part in [inputs, *map(decode_messages, parts)]:
        engine = Engine(publish=True)
        engine.process(part, [], times[2])
        phases.append([item for item in engine.feed if isinstance(item, feed.Phase)])
    assert phases[0] == phases[1] == phases[2]
