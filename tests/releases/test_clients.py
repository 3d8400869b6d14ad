"""A client outlives the release that it was written for, and copes with a later one."""

import io
import os
import subprocess
import sys
import tarfile

import msgspec
import pytest

from slackwater import (
    Accepted,
    Auction,
    Broken,
    Canceled,
    Disconnected,
    Event,
    Official,
    Risk,
    Routed,
    Signal,
    StatusChanged,
    Trade,
    feedframes,
    native,
)
from slackwater.client.session import ClientSession
from slackwater.feed import FeedItem, Level, Opened
from slackwater.releases import protocols
from slackwater.releases.protocols import Downgrade
from tests.gateway.support import sample
from tests.support import ROOT, need

OLD_PROGRAM = """
import sys
import slackwater
from slackwater import Canceled, Client, RequestRejected, Subscriber, Trade, dollars

assert not hasattr(slackwater, "Exchange") and slackwater.__file__.startswith(sys.argv[3])
with Subscriber(sys.argv[2]) as feed, Client(sys.argv[1], "a") as a, Client(sys.argv[1], "b") as b:
    resting = a.sell("ABC", 300, "10.01")
    a.sync()
    fill = b.wait_for(Trade, b.buy("ABC", 100, "10.01"))
    a.cancel("ABC", resting)
    print(fill.qty, dollars(fill.price), a.wait_for(Canceled, resting).qty)
    try:
        a.wait_for(Trade, a.sell("ABC", 100, "10.011"))
    except RequestRejected as error:
        print(error.event.reason)
    feed.wait_until(lambda market: market.book("ABC").volume == 100)
"""


def test_the_first_releases_own_client_trades(cluster, tmp_path):
    command = [need("git"), "-C", ROOT, "archive", "02e9900", "slackwater"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        pytest.skip("needs a git clone with the history of commit 02e9900")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path)
    arguments = [cluster.info["native"], cluster.info["feed"], tmp_path]
    printed = subprocess.check_output(
        [sys.executable, "-P", "-c", OLD_PROGRAM, *arguments],
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        text=True,
    )
    assert printed == "100 10.01 200\nbad_price\n"


def test_version_1_gets_a_stand_in_for_all_that_it_lacks():
    downgrade = protocols.EVENT_DOWNGRADES[1]
    trade = sample(Trade, conditions=("displayed", "trade_now", "auction"))
    known, canceled = downgrade.events([trade, sample(Canceled, reason="risk")])
    assert (known.conditions, canceled.reason) == (("displayed",), "unfilled")
    newer = [sample(kind) for kind in (Auction, Official, StatusChanged, Broken, Risk)]
    assert [event.reason for event in downgrade.events(newer)] == ["newer_event"] * len(newer)


def test_the_newest_protocols_have_every_type_and_code():
    """If this fails, add a version to `releases/protocols.py`, and raise the module's VERSION."""
    assert max(protocols.EVENTS) == native.VERSION
    assert max(protocols.FEED_ITEMS) == feedframes.VERSION
    assert not protocols.EVENT_DOWNGRADES[native.VERSION].is_needed
    assert not protocols.FEED_DOWNGRADES[feedframes.VERSION].is_needed


def test_an_older_vocabulary_gets_one_event_that_it_knows_for_each():
    older = protocols.EVENTS[1] | {
        "canceled": {"reason": "user unfilled"},
        "trade": {"conditions": "displayed"},
        "signal": {"kind": "instability"},
    }
    del older["routed"]
    trade = Trade("A", 1, 5, 9, "b", "s", "u", "v", None, 1, ("displayed", "retail"))
    events = [
        Canceled("A", 1, "x", "u", 9, "user"),
        Canceled("A", 1, "x", "u", 9, "aiq"),
        trade,
        Routed("A", 2, "x", "u", "XNYS", 5, 9),
        Signal("A", 3, "imbalance", "bid", True, ()),
    ]
    known, stand_in, fill, *notices = Downgrade(older, Event).events(events)
    assert (known, stand_in.reason, fill.conditions) == (events[0], "unfilled", ("displayed",))
    assert [(n.reason, n.id, n.time) for n in notices] == [("newer_event", "", t) for t in (2, 3)]
    assert trade.conditions == ("displayed", "retail"), "other readers share these objects"


def test_an_older_vocabulary_is_spared_feed_items_that_it_does_not_know():
    older = {tag: codes for tag, codes in protocols.FEED_ITEMS[1].items() if tag != "opened"}
    level = Level("A", 1, "bid", 5, 9, True)
    assert Downgrade(older, FeedItem).items([Opened("A", 1), level]) == [level]


def logged_on_session():
    session = ClientSession()
    session.connected(native.Logon("u"))
    session.receive(native.encode_frame(native.Welcome("member", 1, 1, "wall", 0, "stream")))
    return session


def test_a_client_passes_over_frames_events_and_fields_of_a_later_release():
    session, accepted = logged_on_session(), Accepted("A", 2, "x", "u", "buy", 9, 5)
    canceled = msgspec.to_builtins(Canceled("A", 1, "x", "u", 9, "purged")) | {"fee": 7}
    events = [{"type": "fee", "amount": 7}, canceled]
    session.receive(native.encode_frame({"type": "notice", "text": "closing early"}))
    session.receive(
        native.encode_frame({"type": "reports", "first": 1, "events": events, "acked": 0})
    )
    session.receive(native.encode_frame(native.Reports(3, [accepted], 0)))
    assert list(session.events) == [Canceled("A", 1, "x", "u", 9, "purged"), accepted]
    assert session.next_report == 4


@pytest.mark.parametrize(
    "event", [{"type": "canceled"}, {"symbol": "A"}, 7, {"type": "routed", "symbol": 7}]
)
def test_a_client_does_not_pass_over_a_malformed_event(event):
    frame = {"type": "reports", "first": 1, "events": [event], "acked": 0}
    with pytest.raises(Disconnected, match="cannot be read"):
        logged_on_session().receive(native.encode_frame(frame))


def test_a_subscriber_passes_over_frames_and_items_of_a_later_release():
    def decode(frame):
        return feedframes.decode_feed_frame(msgspec.msgpack.encode(frame))

    items = [{"type": "later_item", "symbol": "A"}, Opened("A", 1)]
    assert decode({"type": "notice"}) is None
    assert decode(feedframes.Items(1, 2, items)) == feedframes.Items(1, 2, [Opened("A", 1)])
    snapshot = feedframes.Snapshot("s", 2, None, [feedframes.SymbolSnapshot("A", items, [(5, 9)])])
    assert decode(snapshot).pictures == [feedframes.SymbolSnapshot("A", [Opened("A", 1)], [(5, 9)])]
