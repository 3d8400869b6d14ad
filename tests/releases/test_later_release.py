"""A later release, made by changing a copy of the source, opens our data and serves our clients."""

import json
import os
import subprocess
import sys

import pytest

from slackwater import CancelAll, Order, Subscriber
from slackwater.feedframes import Snapshot, Subscribe
from slackwater.testing import Cluster
from tests.releases.support import assert_begins_with, changed_source, copy_folder, strict_feed
from tests.support import run_cli

ORDINARY_CHANGES = [
    ("rejections.py", "the price is not a multiple of the tick", "that price is off the tick"),
    ("rejections.py", "has already used this id today", "used this id earlier today"),
    ("events.py", "class _Event(Struct, omit_defaults=True,", "class _Event(Struct,"),
    ("events.py", "    reason: CancelReason\n", "    reason: CancelReason\n    toll: int = 7\n"),
    ("fields.py", '"trade_id"', '"trade_id", "toll"'),
    (
        "signals/state.py",
        "    held_imbalanced: bool\n",
        "    held_imbalanced: bool\n    x: int = 0\n",
    ),
    ("shards/state.py", "    queued: bool\n", "    queued: bool\n    x: int = 0\n"),
    ("settings.py", "le=10_000_000)] = 350", "le=10_000_000)] = 900"),
    ("settings.py", "instability_us: _Window = 2_000", "instability_us: _Window = 5_000"),
]
# Every order ends at once with a new reason, and brings a new event and a new feed item.
NEW_VOCABULARY = [
    ("events.py", '"min_qty", "aiq"', '"min_qty", "aiq", "purged"'),
    (
        "events.py",
        "\nEvent = (\n",
        '\nclass Fee(_Event, tag="fee"):\n    user: str\n\nEvent = (Fee |',
    ),
    (
        "gateway/fix/executions.py",
        "REQUEST: Final[dict[str, bool]] = {",
        'REQUEST: Final[dict[str, bool]] = {"purged": False,',
    ),
    ("releases/digests.py", "**_FIELDS_1,", '**_FIELDS_1, events.Fee: "user",'),
    (
        "feed.py",
        "\nFeedItem = (\n",
        '\nclass Note(_Item, tag="note"):\n    pass\n\nFeedItem = (Note |',
    ),
    (
        "marketdata/iex/translator.py",
        "IGNORED_ITEMS: Final = (",
        "from slackwater.feed import Note\nIGNORED_ITEMS: Final = (Note, ",
    ),
    (
        "shards/book/order_book.py",
        "        context.events.canceled(",
        "        reason = 'purged'\n"
        "        context.events.append(events.Fee(self.symbol, context.time, order.user))\n"
        "        context.feed.append(feed.Note(self.symbol, context.time))\n"
        "        context.events.canceled(",
    ),
    (
        "shards/book/order_book.py",
        "from slackwater import events",
        "from slackwater import events, feed",
    ),
]


@pytest.fixture(scope="module")
def reworded(tmp_path_factory):
    return str(changed_source(tmp_path_factory.mktemp("later"), ORDINARY_CHANGES))


@pytest.mark.parametrize("without", [None, "snapshots"])
def test_new_texts_fields_and_defaults_leave_the_first_releases_folder_true(
    tmp_path, monkeypatch, reworded, without
):
    monkeypatch.setenv("PYTHONPATH", reworded)
    folder = copy_folder("02e9900/tape", tmp_path, without)
    printed = run_cli("journal", "events", "--data", folder).stdout
    assert assert_begins_with(printed, folder / "events.jsonl") == []
    assert "the price is not a multiple of the tick" in printed  # its digests cover the text
    with Cluster(shards=2, config=folder / "config.toml", folder=folder) as cluster:
        sent_ns = cluster.time + 1_000_000
        (rejected,) = cluster.send(Order("OLD", "new", "buy", 100, 10_000_001, "ann"))
        assert (rejected.text, rejected.time) == ("that price is off the tick", sent_ns + 350_000)
    run_cli("journal", "verify", "--data", folder)


def test_new_texts_fields_and_defaults_leave_our_own_folder_true(cluster, monkeypatch, reworded):
    ann = cluster.client("ann")
    ann.buy("ABC", 100, "10.001")
    ann.cancel("ABC", ann.buy("ABC", 100, "10.00"))
    cluster.stop()
    cluster.start()
    ann.buy("ABC", 100, "10.001")
    cluster.stop(kill=True)
    before = run_cli("journal", "events", "--data", cluster.folder).stdout.splitlines()

    monkeypatch.setenv("PYTHONPATH", reworded)
    run_cli("journal", "verify", "--data", cluster.folder)
    after = run_cli("journal", "events", "--data", cluster.folder).stdout.splitlines()
    assert before != after
    assert [json.loads(line)["time"] for line in after] == [
        json.loads(line)["time"] for line in before
    ]
    cluster.start()
    (accepted,) = cluster.send(Order("ABC", "later", "buy", 100, 10_000_000, "ann"))
    assert accepted.time - 350_000 == cluster.time


def test_our_clients_are_sent_nothing_that_they_cannot_decode(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(changed_source(tmp_path, NEW_VOCABULARY)))
    with Cluster() as cluster, Subscriber(cluster.folder) as subscriber:
        ann = cluster.client("ann")
        ann.buy("ABC", 100, "10.00")
        ann.send(CancelAll())
        ann.buy("ABC", 100, "9.00")
        live = ann.drain()
        assert [getattr(e, "reason", None) for e in live] == [None, "newer_event", "unfilled", None]
        assert "`fee`" in live[1].text
        assert cluster.client("ann", session="again", next_report=1).drain() == live
        with strict_feed(cluster, Subscribe()) as frames:
            assert isinstance(next(frames), Snapshot)
            ann.send(CancelAll())
            items = next(frame.items for frame in frames if frame.items)
        assert [type(item).__name__ for item in items] == ["Level", "Top"]
        subscriber.wait_until(lambda market: market.books and not market.book("ABC").bids)
        assert "died" not in cluster.log


def test_a_new_setting_must_say_what_it_is_in_old_history(tmp_path):
    change = (
        "settings.py",
        "    signals: bool = True\n",
        "    signals: bool = True\n    x: int = 1\n",
    )
    environment = {**os.environ, "PYTHONPATH": str(changed_source(tmp_path, [change]))}
    command = [sys.executable, "-P", "-c", "import slackwater.releases.settings"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert "['x']: a new setting needs its value" in result.stderr
