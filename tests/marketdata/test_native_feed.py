"""The native feed and its subscribers, on real clusters."""

import asyncio
import random
import socket
import subprocess
from copy import copy

import msgspec
import pytest

from slackwater.client.errors import Disconnected
from slackwater.client.subscriber import AsyncSubscriber, Subscriber
from slackwater.errors import InputError
from slackwater.feed import Level, Listing, Print, Top
from slackwater.feedframes import Items, Snapshot, Subscribe, decode_feed_frame
from slackwater.messages import Flush, Order, Quote
from slackwater.native import FrameBuffer, Logout, encode_frame
from slackwater.testing import Cluster
from tests.marketdata.support import dial, displayed, full_mix, metric, order, read_to_end, run
from tests.support import need, wait_for


@pytest.fixture(scope="module")
def market():
    """One cluster for the tests that can keep to symbols of their own."""
    with Cluster(config={"limits": {"logon_seconds": 0.5, "connections": 20}}) as cluster:
        yield cluster


def frames(connection):
    buffer = FrameBuffer()
    with connection:
        while data := connection.recv(1 << 16):
            buffer.feed(data)
            while (body := buffer.next_body()) is not None:
                yield decode_feed_frame(body)


def ask(cluster, request):
    connection = dial(cluster.info["feed"])
    connection.sendall(request if isinstance(request, bytes) else encode_frame(request))
    return frames(connection)


def take(subscriber, count):
    items = []
    wait_for(lambda: items.extend(subscriber.receive(0.1)) or len(items) >= count, "the items")
    return items


def symbol_snapshots(subscriber):
    return {symbol: book.picture() for symbol, book in subscriber.market.books.items()}


def by_symbol(items):
    return sorted(items, key=lambda item: item.symbol)


def test_a_late_subscriber_sees_what_an_early_one_does(market):
    with Subscriber(market.folder, "LATE") as early:
        market.quote("LATE", "9.98", "10.03")
        market.flag("LATE", "ask")
        market.status("LATE", short_restricted=True)
        market.send(
            order("LATE", "l1", "buy", 900, "10.00", max_floor=200),
            order("LATE", "l2", "buy", 500, "9.99", max_floor=0),
            order("LATE", "l3", "sell", 30, "10.00", "bob"),
            order("LATE", "l4", "sell", 100, "10.05"),
            Flush(),
        )
        early.wait_until(lambda now: now.book("LATE").top.ask)
        with Subscriber(market.info["feed"], ["LATE"]) as late:
            assert symbol_snapshots(late) == symbol_snapshots(early)
            book = late.market.book("LATE")
    assert (book.depth("bid"), book.depth("ask")) == ([(10_000_000, 170)], [(10_050_000, 100)])
    assert (book.bids, book.asks) == displayed(market.book("LATE"))
    assert (book.nbbo().bid, book.nbbo().ask) == (10_000_000, 10_030_000)
    assert book.venues["XNGS"].bid == 9_980_000
    assert list(book.flags) == [("instability", "ask")]
    assert (book.status.short_restricted, book.volume, book.last_trade.qty) == (True, 30, 30)
    assert late.market.phase.phase == "regular"


def test_a_subscriber_gets_only_its_symbols_and_if_it_asks_the_listings(market):
    market.quote("OLD", "1.00", "1.01")
    with Subscriber(market.folder, ["MINE"], listings=True) as feed:
        feed.wait_until(lambda now: now.book("OLD").listing)
        market.send(order("NEW", "c1", "buy", 100, "5"), order("MINE", "c2", "buy", 100, "5"))
        market.send(Flush())
        items = [(type(item), item.symbol) for item in take(feed, 4)]
        assert items == [(Listing, "NEW"), (Listing, "MINE"), (Level, "MINE"), (Top, "MINE")]
        assert not feed.market.book("OLD").venues
        assert feed.receive(0) == []
        with pytest.raises(TimeoutError):
            feed.wait_until(lambda now: now.book("NEW").bids, 0.05)
    with pytest.raises(Disconnected, match="closed"):
        feed.receive()


def test_iterating_keeps_the_book_at_the_item_in_hand(market):
    with Subscriber(market.folder, ["STEP"]) as feed:
        market.send(*(order("STEP", f"t{n}", "buy", 10, "5") for n in range(3)), Flush())
        sizes = []
        for item in feed:
            if type(item) is Level:
                sizes.append(feed.market.book("STEP").bids[item.price])
            if len(sizes) == 3:
                break
    assert sizes == [10, 20, 30]


def test_numbers_run_on_through_heartbeats_and_resume_from_any_item(market):
    market.quote("FIRST", "1.00", "1.01")
    with Subscriber(market.folder) as feed:
        feed.wait_until(lambda now: now.book("FIRST").venues)
    live, quiet = ask(market, Subscribe()), ask(market, Subscribe(symbols=["NONE"]))
    start = next(live)
    assert next(quiet).last == start.last
    market.send(*(Quote("NUM", "XNGS", 1_000_000, size) for size in (100, 200, 300)))
    items = []
    while len(items) < 4:
        frame = next(live)
        assert frame.first == start.last + 1 + len(items) == frame.last + 1 - len(frame.items)
        items += frame.items
    heartbeat = next(frame for frame in quiet if frame.last > start.last)
    assert (heartbeat.first, heartbeat.items) == (start.last + 1, [])

    resumed = ask(market, Subscribe(stream=start.stream, next_item=start.last + 3))
    assert next(resumed) == Items(start.last + 3, start.last + 2, [])
    assert next(resumed).items[0] == items[2]
    for stream, number in ((start.stream, start.last + 1000), ("another", start.last)):
        assert type(next(ask(market, Subscribe(stream=stream, next_item=number)))) is Snapshot


def framed(value):
    body = value if isinstance(value, bytes) else msgspec.msgpack.encode(value)
    return len(body).to_bytes(4) + body


@pytest.mark.parametrize(
    ("request_bytes", "reason"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "malformed_frame"),
        ((300_000).to_bytes(4), "malformed_frame"),
        (framed(b""), "malformed_frame"),
        (framed(b"\x81\xa1x" + b"\x91" * 50_000), "malformed_frame"),
        (framed({"type": "logon", "user": "ann"}), "malformed_frame"),
        (framed({"type": "subscribe", "symbol": "A"}), "malformed_frame"),
        (framed({"type": "subscribe", "symbols": ["A"] * 10_001}), "malformed_frame"),
        (framed({"type": "subscribe", "next_item": -1}), "malformed_frame"),
        (framed({"type": "subscribe", "version": 99}), "bad_version"),
        (encode_frame(Subscribe(symbols=[])) * 2, "already_logged_on"),
        (b"\0\0", "logon_timeout"),
    ],
    ids=range(11),
)
def test_a_bad_request_ends_that_connection_with_a_reason(market, request_bytes, reason):
    pid = market.pid("marketdata")
    last = list(ask(market, request_bytes))[-1]
    assert (type(last), last.reason) == (Logout, reason)
    assert type(next(ask(market, Subscribe()))) is Snapshot
    assert market.pid("marketdata") == pid


def test_mangled_requests_leave_the_process_standing(market):
    pid, rng, address = market.pid("marketdata"), random.Random(1), market.info["feed"]
    good = encode_frame(Subscribe("ann", "secret", ["A", "B"], True, "stream", 5))
    for _ in range(300):
        data = bytearray(good)
        data[rng.randrange(4, len(data))] = rng.randrange(256)
        connection = dial(address)
        connection.sendall(data)
        connection.shutdown(socket.SHUT_WR)
        assert read_to_end(connection)
    assert market.pid("marketdata") == pid


def test_connections_are_limited(market):
    streams = [ask(market, Subscribe(symbols=[])) for _ in range(25)]
    refusals = [frame for frame in map(next, streams) if type(frame) is Logout]
    assert len(refusals) >= 5
    assert {(frame.reason, frame.retry) for frame in refusals} == {("too_many_connections", True)}
    for stream in streams:
        stream.close()
    wait_for(lambda: metric(market, 'connections{protocol="feed"}') < 10)


def test_a_subscribers_own_mistakes_are_named(market, tmp_path):
    with pytest.raises(InputError, match="symbols"):
        Subscriber(market.folder, ["X" * 17])
    with pytest.raises(Disconnected, match="no market data is running"):
        Subscriber(tmp_path).connect()


@pytest.mark.slackwater(shards=2, config={"checkpoint_messages": 700})
def test_each_item_comes_once_through_kills_and_restarts(cluster):
    tape = full_mix(3000)
    parts = [tape[at : at + 600] for at in range(0, len(tape), 600)]
    as_sent = [copy(message) for part in parts for message in (*part, Flush(part[-1].time))]
    expected = [item for items in run(as_sent)[0] for item in items]

    def restart_everything():
        cluster.stop(kill=True)
        cluster.shards = 1
        cluster.start()

    def trade():
        cluster.send(*parts[0])
        cluster.kill("marketdata", wait=False)
        cluster.send(*parts[1])
        cluster.kill("gateway")
        cluster.send(*parts[2])
        cluster.kill("marketdata")
        cluster.send(*parts[3])
        restart_everything()
        cluster.send(*parts[4], Flush())

    async def watch():
        async with AsyncSubscriber(cluster.folder) as feed:
            trading, items = asyncio.create_task(asyncio.to_thread(trade)), []
            async with asyncio.timeout(90):
                while not trading.done() or len(items) < len(expected):
                    items += await feed.receive(0.01)
                    if trading.done():
                        trading.result()
            return feed, items

    feed, items = asyncio.run(watch())
    assert feed.snapshots == 1
    assert feed.reconnects >= 1
    assert by_symbol(items) == by_symbol(expected)
    with Subscriber(cluster.folder) as late:
        assert symbol_snapshots(late) == symbol_snapshots(feed)
    for symbol in {message.symbol for message in tape if type(message) is Order}:
        book = feed.market.book(symbol)
        assert (book.bids, book.asks) == displayed(cluster.book(symbol))


@pytest.mark.slackwater(
    config={"signals": False, "limits": {"unread_bytes": 100_000}, "feeds": {"resume_bytes": 2**24}}
)
def test_a_subscriber_who_stops_reading_is_cut_off_and_resumes(cluster):
    with Subscriber(cluster.folder) as slow, Subscriber(cluster.folder) as quick:
        sent = 0
        while "not keeping up" not in cluster.log:
            assert sent < 150_000
            sizes = range(sent + 1, sent + 5001)
            cluster.send(*(Quote("A" * 16, "VENUE678", 10**9, n, 10**10, 10**6) for n in sizes))
            sent += 5000
            quick.wait_until(lambda now, n=sent: now.book("A" * 16).nbbo().bid_size == n)
        assert quick.reconnects == 0
        items = take(slow, sent + 2)
        assert [item.bid_size for item in items[2:]] == list(range(1, sent + 1))
        assert (slow.reconnects, slow.snapshots) == (1, 1)
        assert metric(cluster, 'disconnects_total{reason="too_slow"}') == 1


@pytest.mark.slackwater(config={"feeds": {"resume_bytes": 1 << 16}})
def test_one_who_has_missed_too_much_gets_a_snapshot(cluster):
    with Subscriber(cluster.folder) as feed:
        cluster.kill("marketdata")
        cluster.send(*(order("A", str(n), "buy", 1, "5") for n in range(12_000)), Flush())
        with Subscriber(cluster.folder) as other:
            for subscriber in (other, feed):
                subscriber.wait_until(lambda now: now.book("A").bids == {5_000_000: 12_000})
        assert feed.snapshots == 2


def test_tokens_and_tls(tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -days 2"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([need("openssl"), *request.split(), *names], check=True, capture_output=True)
    config = {
        "users": {"ann": {"token": "ann-secret"}},
        "tls": {"certificate": certificate, "key": key},
    }
    with Cluster(config=config) as cluster:
        address = cluster.info["feed"]
        for options, reason in (
            ({"tls": certificate}, "bad_credentials"),
            ({"tls": certificate, "user": "ann", "token": "wrong"}, "bad_credentials"),
            ({"tls": True, "user": "ann", "token": "ann-secret"}, "tls"),
            ({"user": "ann", "token": "ann-secret"}, "dropped"),
        ):
            with pytest.raises(Disconnected) as refusal:
                Subscriber(address, **options).connect()
            assert refusal.value.reason == reason

        async def first_trade():
            async with AsyncSubscriber(cluster.folder) as local:
                await local.wait_until(lambda now: now.book("A").bids)
                cluster.send(order("A", "s", "sell", 100, "5", "bob"), Flush())
                async for item in local:
                    if type(item) is Print:
                        return item

        with Subscriber(address, user="ann", token="ann-secret", tls=certificate) as member:
            assert member.receive(0) == []
            cluster.send(order("A", "b", "buy", 100, "5"), Flush())
            trade = asyncio.run(first_trade())
            member.wait_until(lambda now: now.book("A").last_trade == trade)
        assert "secret" not in cluster.log
