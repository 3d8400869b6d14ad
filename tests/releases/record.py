"""Writes a release's sample data folders. Run it once for a release, with that release installed:

    RELEASE/.venv/bin/python -P tests/releases/record.py tests/releases/COMMIT

A release's folders are never written again: they are the proof that its data still opens.
Beside each is what the release sent: `events.jsonl` to an operator, `feed.jsonl` to a subscriber.
"""

import json
import shutil
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2]))  # last, so that the installed release comes first

from slackwater import Client, Flush, Order, Subscriber, Trade
from slackwater.tape import as_fields, format_events, parse_fields
from slackwater.testing import Cluster
from slackwater.times import parse_time
from tests.gateway.fix.wire import Peer
from tests.reference.tapes import Writer
from tests.support import wait_for

TAPE_CONFIG = 'shards = 2\nclock = "tape"\nseed = 11\ncheckpoint_messages = 700\n'
WALL_CONFIG = 'shards = 1\nclock = "wall"\nspeed_bump_us = 200\n'


def line(type, **fields):
    return {"type": type, **fields}


def order(symbol, id, side, qty, price=None, user="ann", **more):
    return line("order", symbol=symbol, id=id, side=side, qty=qty, price=price, user=user) | more


def quote(symbol, bid, ask, venue="XNGS"):
    return line("quote", symbol=symbol, venue=venue, bid=bid, bid_size=500, ask=ask, ask_size=500)


def first_morning():
    """An opening with no away quote, the collars, Recheck and a crossed market."""
    return [
        line("symbol", symbol="OPEN", prev_close="10.00", time="07:59:00"),
        order("OPEN", "early", "buy", 100, "10.00"),
        order("OPEN", "o1", "buy", 500, "10.20", time="09:00:00"),
        order("OPEN", "o2", "sell", 100, "10.00", "bob"),
        order("OPEN", "o3", "sell", 400, "10.05", "bob"),
        line("clock", time="09:30:00"),
        line("sale", symbol="COLR", price="10.00"),
        order("COLR", "c1", "buy", 300, "11.50"),
        line("sale", symbol="COLR", price="11.00"),
        line("sale", symbol="COLR", price="8.00"),
        order("COLR", "c2", "sell", 100, "9.00", "bob", tif="ioc"),
        quote("MINS", "10.00", "10.10"),
        order("MINS", "m1", "sell", 5000, "10.01", "bob", max_floor=0, min_qty=5000),
        order("MINS", "m2", "buy", 1000, "10.05", max_floor=0, min_qty=1000),
        order("MINS", "m3", "sell", 1000, "10.04", "cy", max_floor=0),
        order("CROS", "x1", "sell", 100, "10.04", "bob"),
        quote("CROS", "10.00", "10.01"),
        quote("CROS", "10.02", "10.20", "XASE"),
        order("CROS", "x2", "buy", 100, "10.05", max_floor=0),
    ]


def every_kind(day):
    """One resting order of each kind, and requests that are rejected before and at the book."""
    kinds = ("midpoint_peg", "primary_peg", "discretionary_peg", "corporate_peg")
    return [
        quote("KIND", "20.00", "20.10"),
        line("sale", symbol="KIND", price="20.05"),
        *(order("KIND", f"{day}{kind}", "buy", 200, kind=kind) for kind in kinds),
        order("KIND", f"{day}offset", "buy", 200, kind="offset_peg", offset="-0.02"),
        order("KIND", f"{day}d_limit", "buy", 200, "20.00", kind="d_limit"),
        order("KIND", f"{day}reserve", "buy", 900, "19.99", max_floor=300, display_range=100),
        order("KIND", f"{day}market", "sell", 100, None, "bob", kind="market"),
        order("KIND", f"{day}routed", "buy", 100, "20.10", "cy", routable=True),
        order("KIND", f"{day}market", "sell", 100, "21.00", "bob"),
        order("KIND", f"{day}tick", "sell", 100, "21.001", "bob"),
        order("KIND", f"{day}size", "sell", 0, "21.00", "bob"),
        order("KIND", f"{day}field", "sell", 100, "21.00", "bob", colour="red"),
        line("cancel", symbol="KIND", id="nobody", user="bob"),
        line("replace", symbol="KIND", id=f"{day}d_limit", user="ann", price="20.001"),
        line("book", symbol="KIND"),
    ]


def random_lines(seed, length):
    """A random tape in symbols and ids of its own. Its times are left to the exchange."""
    for drawn in Writer(seed).tape(length):
        if drawn["type"] not in ("settings", "clock") and "expires" not in drawn:
            own = {key: f"{drawn[key]}{seed}" for key in ("symbol",) if key in drawn}
            own |= {key: f"{seed}-{drawn[key]}" for key in ("id",) if key in drawn}
            yield {**drawn, **own, "time": None}


def send(cluster, lines):
    today_ns = max(cluster.time, parse_time("2026-01-05T00:00:00-05:00", 0))
    cluster.send(*(parse_fields(fields, today_ns) for fields in lines), Flush())


def tape_folder(folder):
    with Cluster(shards=2, config=TAPE_CONFIG, folder=folder) as cluster:
        subscriber = Subscriber(folder)
        subscriber.connect()
        send(cluster, [*first_morning(), *every_kind("a-")])
        for seed in range(8):
            send(cluster, random_lines(seed, 130))
        cluster.set_time("2026-01-06T09:45:00-05:00")
        expiring = order("KIND", "gtt", "buy", 100, "19.00", tif="gtt", expires="09:45:00.5")
        send(cluster, [*every_kind("b-"), expiring])
        send(cluster, [line("sale", symbol="HELD", price="10.00")])
        send(cluster, [order("HELD", "held", "buy", 300, "11.50")])
        member = Peer(cluster, "KEPT")
        member.log_on()
        member.enter("first", qty=300, symbol="OLD")
        member.log_out()
        cluster.stop()
        cluster.start()
        for seed in range(8, 11):
            send(cluster, random_lines(seed, 130))
        send(cluster, every_kind("c-"))
        send(cluster, [line("sale", symbol="HELD", price="8.00")])
        send(cluster, [order("HELD", "through", "sell", 100, "9.00", "bob", tif="ioc")])
        cluster.send(Order("OLD", "second", "sell", 100, 10_000_000, "seller"))
        keep(cluster, subscriber, "OLD", TAPE_CONFIG)


def wall_folder(folder):
    """Killed while a session that cancels on disconnect has an order open."""
    with Cluster("wall", 1, WALL_CONFIG, folder) as cluster:
        subscriber = Subscriber(folder)
        subscriber.connect()
        ann, bob = cluster.client("ann"), cluster.client("bob")
        ann.sell("WALL", 300, "10.01", id="resting")
        ann.sell("WALL", 100, "10.011", id="off-tick")
        cluster.stop()
        cluster.start()
        armed = Client(folder, "cy", cancel_on_disconnect=True, reconnect_s=0)
        armed.buy("WALL", 100, "9.99", id="armed")
        armed.sync()
        bob.wait_for(Trade, bob.buy("WALL", 100, "10.01", id="taker"))
        keep(cluster, subscriber, "WALL", WALL_CONFIG)
        armed.close(wait=False)


def keep(cluster, subscriber, last_traded, config):
    """Notes what was sent, and kills the cluster."""
    folder, items = cluster.folder, []

    def has_the_last_trade():
        items.extend(subscriber.receive(0.2))
        return subscriber.market.book(last_traded).last_trade

    wait_for(has_the_last_trade)
    items.extend(subscriber.receive(1))
    assert subscriber.snapshots == 1
    subscriber.close()
    (folder / "feed.jsonl").write_text("".join(json.dumps(as_fields(i)) + "\n" for i in items))
    (folder / "events.jsonl").write_bytes(format_events(cluster.events()))
    cluster.stop(kill=True)
    (folder / "config.toml").write_text(config)
    (folder / "cluster.json").unlink()
    for name in ("run", "prometheus"):
        shutil.rmtree(folder / name)


if __name__ == "__main__":
    tape_folder(Path(sys.argv[1], "tape").resolve())
    wall_folder(Path(sys.argv[1], "wall").resolve())
