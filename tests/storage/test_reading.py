"""`verify`, `events`, `export` and `explain` on a history with bases."""

import asyncio
import io
import json
import random
import shutil
from statistics import median

import pytest

from slackwater.errors import InputError
from slackwater.gateway.bases import base_batches
from slackwater.messages import BreakTrade, Order, Quote, Scenario, SetSettings, SetSignal
from slackwater.ops.console.explainer import Explainer
from slackwater.ops.journal import explaining, progress
from slackwater.ops.journal.audit import Audit
from slackwater.ops.journal.explaining import JournalExplainer
from slackwater.ops.journal.history import History
from slackwater.records.decoder import decode_events
from slackwater.research.explain import explain
from slackwater.runtime.folder import Folder
from slackwater.sequencer.journal import read_messages
from slackwater.tape import format_events
from slackwater.times import at
from tests.sequencer.support import with_limits_and_breaks
from tests.storage.support import Venue, date_of, day_of_traffic, replayed_events
from tests.support import run_cli


@pytest.fixture(scope="module", params=["plain rules", "limits and breaks"])
def busy(request, tmp_path_factory):
    """Two days of the full mix, with several bases in each."""
    with Venue(tmp_path_factory.mktemp("busy"), base_bytes=4096) as venue:
        for day in range(2):
            traffic = day_of_traffic(day, 300)
            if request.param == "limits and breaks":
                traffic = with_limits_and_breaks(traffic, random.Random(day))[day:]
            venue.send(traffic)
        venue.tidy()
    assert len(base_batches(venue.folder)) > 5
    return venue


def test_a_replay_from_any_base_gives_the_events_of_the_time(busy):
    history = History(busy.folder)
    for start in history.starts[1:]:
        base = history.base(start)
        replay = Audit(busy.folder, base).replay()
        events = [event for records in replay for event in decode_events(records)]
        assert events == busy.operator.events[base.checkpoint.reports.total :]


def test_explain_tells_from_a_base_what_it_does_from_the_start(busy):
    tape, history = list(read_messages(busy.folder)), History(busy.folder)
    orders = [message for message in tape if isinstance(message, Order)]
    replayed = []
    for index, order in enumerate(orders[:: len(orders) // 8]):
        arguments = (order.id, None, index % 3 == 1, [order.symbol] if index % 2 else [])
        explainer = JournalExplainer(history, *arguments)
        assert explainer.story().as_json() == explain(tape, *arguments).as_json()
        replayed.append(explainer.replayed)
    assert median(replayed) < busy.core.journal.last_batch / 2


@pytest.fixture(scope="module")
def reused(tmp_path_factory):
    """Each day, ann's order `1` trades under a flag of an hour before, and the trade is broken."""
    with Venue(tmp_path_factory.mktemp("reused"), base_bytes=4096) as venue:
        venue.send([SetSettings({"schedule": "always"}, at(date_of(0), 8))])
        for day in range(3):
            nine, ten, noon = (at(date_of(day), hour) for hour in (9, 10, 12))
            quote = Quote("ABC", "BATS", 9_990_000, 100, 10_010_000, 100, time=nine)
            venue.send([quote, SetSignal("ABC", "instability", "bid", True, time=nine)])
            traffic = day_of_traffic(day, 600, "plain")
            venue.send(traffic[:300])
            venue.send([
                Order("ABC", "1", "buy", 100, 10_000_000, "ann", time=ten),
                Order("ABC", "2", "sell", 100, 10_000_000, "bob", time=ten),
            ])  # fmt: skip
            trade = venue.operator.events[-1]
            lowered = SetSignal("ABC", "instability", "bid", False, time=noon)
            venue.send([*traffic[300:], BreakTrade("ABC", trade.trade_id, noon), lowered])
    return venue.folder


def days_told(explainer):
    steps = explainer.story().as_json()["steps"]
    return [step["time"][:10] for step in steps if step["what"] == "broken"]


def test_explain_finds_every_day_of_an_id_and_its_flags_and_later_breaks(reused):
    explainer = JournalExplainer(History(reused), "1")
    assert explainer.story().as_json() == explain(list(read_messages(reused)), "1").as_json()
    assert days_told(explainer) == [str(date_of(day)) for day in range(3)]
    assert not explainer.notice


def test_in_a_long_history_explain_says_that_it_stopped_and_takes_a_date(reused, monkeypatch):
    monkeypatch.setattr(explaining, "SEARCH_BYTES", 0)
    latest = JournalExplainer(History(reused), "1")
    assert days_told(latest) == [str(date_of(2))] and "--date" in latest.notice
    assert days_told(JournalExplainer(History(reused), "1", day=date_of(1))) == [str(date_of(1))]
    with pytest.raises(InputError, match="no order"):
        JournalExplainer(History(reused), "1", day=date_of(7)).story()


def test_the_commands_say_when_history_is_gone(three_days, folder):
    with Venue(folder, max_age_days=1) as venue:
        venue.tidy()
    gone = f"(batch {base_batches(folder)[0]}) is no longer kept"
    printed = {
        name: run_cli("journal", name, "--data", folder) for name in ("verify", "events", "export")
    }
    assert all(gone in result.stderr for result in printed.values())
    assert printed["events"].stdout == format_events(replayed_events(folder)).decode()
    assert json.loads(printed["export"].stdout.splitlines()[0])["speed_bump_us"] == 350
    assert "may give other events" in printed["export"].stderr
    refused = run_cli("explain", day_of_traffic(0, 1, "plain")[0].id, "--data", folder, check=False)
    assert refused.returncode == 2 and "no order" in refused.stderr and gone in refused.stderr

    since = run_cli("journal", "events", "--data", folder, "--since", date_of(2))
    last_day = [event for event in three_days.events if event.time >= at(date_of(2))]
    assert (since.stdout, since.stderr) == (format_events(last_day).decode(), "")


def test_a_story_that_may_lack_older_orders_says_so_over_http_too(reused, tmp_path):
    folder = shutil.copytree(reused, tmp_path / "data")
    with Venue(folder, max_age_days=1) as venue:
        venue.tidy()
    explainer, order = Explainer(Folder(folder)), ("ann", "", "1", True)
    gone = History(folder).what_is_gone
    assert gone and str(folder) not in gone
    assert asyncio.run(explainer.explain(*order))["notice"] == gone
    assert asyncio.run(explainer.output(*order)).decode().endswith(f"Note: {gone}.\n")


def test_history_that_is_missing_with_no_base_is_an_error(folder):
    for path in (*folder.glob("journal/*.base"), min(folder.glob("journal/*.log"))):
        path.unlink()
    shutil.rmtree(folder / "snapshots")
    for attempt in (replayed_events, Venue):
        with pytest.raises(InputError, match="from batch 1, are missing"):
            attempt(folder)


def test_progress_rises_to_the_end(three_days, monkeypatch):
    monkeypatch.setattr(progress, "LOG_S", 0)
    out = io.StringIO()
    Audit(three_days.folder, None, progress.Progress(out)).verify()
    lines = [line.split() for line in out.getvalue().splitlines() if "replaying" in line]
    percents = [int(words[2].rstrip("%,")) for words in lines]
    assert percents == sorted(percents) and percents[0] < 30 and percents[-1] == 100


def test_explain_follows_an_order_that_a_scenario_holds_past_a_base(tmp_path):
    ten, eleven = (at(date_of(0), hour) for hour in (10, 11))
    order = Order("ABC", "held", "buy", 100, 10_000_000, "ann", tif="ioc", time=ten)
    with Venue(tmp_path, base_bytes=4096) as venue:
        venue.send([Scenario("hold", user="ann", what="requests", time=ten), order])
        venue.send(day_of_traffic(0, 200, "plain"))
        with pytest.raises(InputError, match="a scenario makes it wait"):
            JournalExplainer(History(tmp_path), "held").story()
        venue.send([Scenario("release", user="ann", time=eleven)])
    story = JournalExplainer(History(tmp_path), "held").story()
    assert story.as_json() == explain(list(read_messages(tmp_path)), "held").as_json()
    assert "scenario" in [step.remark.what for step in story.steps] and base_batches(tmp_path)
