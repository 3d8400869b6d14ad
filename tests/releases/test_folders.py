"""Data stored by any release opens whole. If this fails, mend the code, never the folder."""

import json
import re
from hashlib import sha256
from itertools import islice

import pytest
from msgspec import msgpack

from slackwater import Client, InputError, Order, SetSettings
from slackwater.feedframes import Subscribe
from slackwater.records.decoder import decode_messages
from slackwater.releases.rules import RULES_VERSION
from slackwater.sequencer.journal import scan, segments
from slackwater.sequencer.logfile import frame, records
from slackwater.sequencer.state import Batch
from slackwater.settings import Settings
from slackwater.tape import as_fields, format_events
from slackwater.testing import Cluster
from tests.cluster.support import lines_by_symbol
from tests.gateway.fix.wire import Peer, check
from tests.releases.support import FOLDERS, assert_begins_with, copy_folder, strict_feed
from tests.support import run_cli


def reopen(folder, more_config=""):
    config = (folder / "config.toml").read_text()
    return Cluster("wall" if "wall" in config else "tape", 3, more_config + config, folder)


def journaled_settings(folder):
    messages = (
        message for batch in scan(folder).batches() for message in decode_messages(batch.messages)
    )
    return [message.values for message in messages if isinstance(message, SetSettings)]


def assert_replays_as(folder, printed):
    """`journal verify`, `journal events` and the exported tape all agree with these events."""
    run_cli("journal", "verify", "--data", folder)
    assert run_cli("journal", "events", "--data", folder).stdout == printed
    tape = run_cli("journal", "export", "--data", folder).stdout
    assert lines_by_symbol(run_cli("simulate", "-", input=tape).stdout) == lines_by_symbol(printed)


@pytest.mark.parametrize("name", FOLDERS)
def test_an_old_journal_verifies_and_gives_its_events(tmp_path, name):
    folder = copy_folder(name, tmp_path)
    printed = run_cli("journal", "events", "--data", folder).stdout
    assert assert_begins_with(printed, folder / "events.jsonl") == []
    assert_replays_as(folder, printed)


@pytest.mark.parametrize("without", [None, "snapshots"])
@pytest.mark.parametrize("name", ["7880f67", "02e9900/tape"])
def test_an_old_folder_opens_whole_and_trades_on_under_the_new_rules(tmp_path, name, without):
    folder = copy_folder(name, tmp_path, without)
    with reopen(folder) as cluster:
        printed = format_events(cluster.events()).decode()
        assert assert_begins_with(printed, folder / "events.jsonl") == []
        assert [(bid.id, bid.qty) for bid in cluster.book("OLD").bids] == [("first", 200)]
        (again,) = cluster.send(Order("NEW", "first", "buy", 1, 10_000, "KEPT"))
        assert again.reason == "duplicate_id"

        member = Peer(cluster, "KEPT")
        member.next_out = member.next_in = 4
        (fill,) = member.recover(member.log_on())
        check(fill, "11=first|150=1|32=100|14=100|151=200")
        member.log_out()

        cluster.kill("gateway")
        cluster.send(Order("OLD", "third", "sell", 100, 10_000_000, "seller"))
        printed += format_events(cluster.events()).decode()
    upgrades = [values for values in journaled_settings(folder) if "rules_version" in values]
    assert [values["rules_version"] for values in upgrades] == [RULES_VERSION]
    assert list(upgrades[0]) == list(Settings.__struct_fields__)
    assert_replays_as(folder, printed)


@pytest.mark.parametrize("without", [None, "snapshots"])
def test_an_old_folder_on_the_wall_clock_ends_the_orders_of_its_last_life(tmp_path, without):
    folder = copy_folder("02e9900/wall", tmp_path, without)
    with reopen(folder) as cluster:
        assert cluster.book("WALL").bids == []
        printed = format_events(cluster.events()).decode()
    later = assert_begins_with(printed, folder / "events.jsonl")
    assert ("canceled", "armed") in [(event["type"], event.get("id")) for event in later]
    assert journaled_settings(folder)[-1]["speed_bump_us"] == 200
    run_cli("journal", "verify", "--data", folder)


def test_an_old_folder_gives_its_feed_items_their_old_numbers(tmp_path):
    folder = copy_folder("02e9900/tape", tmp_path, "snapshots")
    recorded = (folder / "feed.jsonl").read_text().splitlines()
    journal = scan(folder)
    next(journal.payloads())
    request = Subscribe(stream=journal.stream, next_item=1)
    with reopen(folder) as cluster, strict_feed(cluster, request) as frames:
        items = list(islice((item for frame in frames for item in frame.items), len(recorded)))
    printed = "\n".join(json.dumps(as_fields(item)) for item in items)
    assert assert_begins_with(printed, folder / "feed.jsonl") == []


def test_an_old_folder_gives_the_captures_that_its_release_made_of_it(tmp_path):
    """The hashes are of the files from 02e9900's own `journal export` and `simulate`."""
    tape = run_cli("journal", "export", "--data", copy_folder("02e9900/tape", tmp_path)).stdout
    run_cli("simulate", "-", "--tops=tops", "--deep=deep", input=tape, cwd=tmp_path)
    hashes = [sha256((tmp_path / name).read_bytes()).hexdigest()[:16] for name in ("tops", "deep")]
    assert hashes == ["9502e8d52fb71bd7", "6522b91d75146240"]


def test_the_configuration_can_keep_the_old_rules_but_not_go_back_to_them(tmp_path):
    folder = copy_folder("7880f67", tmp_path)
    for pin, versions in (("rules_version = 1\n", []), ("", [RULES_VERSION])):
        with reopen(folder, pin) as cluster:
            cluster.book("OLD")
        stated = [values.get("rules_version") for values in journaled_settings(folder)]
        assert list(filter(None, stated)) == versions
    refusal = f"`rules_version` to 1, but this folder has traded with {RULES_VERSION}"
    with pytest.raises(InputError, match=refusal), reopen(folder, "rules_version = 1\n"):
        pass


def test_a_new_journal_opens_with_every_setting_and_a_tapes_own_choice_lasts(cluster):
    cluster.send(SetSettings({"rules_version": 1, "seed": 5}))
    cluster.send(Order("ABC", "1", "buy", 100, 10_000_000, "ann"))
    cluster.kill("gateway")
    cluster.book("ABC")
    first, *others = journaled_settings(cluster.folder)
    assert first == Settings(rules_version=1, seed=5).values()
    assert others == [{"rules_version": 1, "seed": 5}]


@pytest.mark.parametrize("key", [b"rules_version", b"digest_version"])
def test_a_journal_of_a_later_release_is_refused_as_such(cluster, key):
    with Client(cluster.folder, "ann") as ann:
        ann.buy("ABC", 100, "10.00")
    cluster.stop(kill=True)
    (journal,) = segments(cluster.folder)
    data = journal.read_bytes()
    head, *bodies = [body for _, body in records(journal, data, data[:8])]
    batches = [msgpack.decode(body, type=Batch) for body in bodies]
    for batch in batches:
        batch.messages = re.sub(key + b".", key + b"\x63", batch.messages)
        batch.digest_version = 99 if key == b"digest_version" else batch.digest_version
    later = [head, *map(msgpack.encode, batches)]
    journal.write_bytes(data[:12] + b"".join(map(frame, later)))
    assert (
        "later release"
        in run_cli("journal", "verify", "--data", cluster.folder, check=False).stderr
    )
    with pytest.raises(InputError, match="later release"):
        cluster.start()
