"""The console's server, spoken to directly: access rules, bad requests and limits."""

import asyncio
import json
import os
import signal
import socket
import time
from contextlib import ExitStack, asynccontextmanager
from urllib.parse import urlsplit

import aiohttp
import pytest

from slackwater.messages import Order
from slackwater.ops.console.websocket import MAX_PAGES
from slackwater.testing import Cluster
from tests.support import run_cli, wait_for


class Peer:
    def __init__(self, socket):
        self.socket = socket
        self.seen = []

    async def send(self, type, **fields):
        await self.socket.send_json({"type": type, **fields})

    async def next(self, type, condition=lambda frame: True):
        async with asyncio.timeout(60):
            while True:
                self.seen.append(frame := await self.socket.receive_json())
                if frame["type"] == "market":
                    await self.send("more")
                if frame["type"] == type and condition(frame):
                    return frame

    async def order(self, **fields):
        await self.send("order", fields={"side": "buy", "qty": 100, "price": "2.00", **fields})
        return await self.next("notice")


@asynccontextmanager
async def connect(cluster, user=None, trades=False):
    async with (
        aiohttp.ClientSession() as http,
        http.ws_connect(cluster.info["console"] + "/live", ssl=False) as socket,
    ):
        peer = Peer(socket)
        if user:
            await peer.send("hello", user=user, token=f"{user}-secret")
        if trades:
            await peer.next("orders", lambda frame: not frame["trouble"])
        yield peer


def run(test):
    asyncio.run(test())


def get(cluster, path, **headers):
    async def ask():
        url = cluster.info["console"] + path
        async with aiohttp.request("GET", url, headers=headers) as response:
            return response.status, response.headers

    return asyncio.run(ask())


def test_only_the_pages_files_are_served_and_always_with_the_policy(open_cluster):
    expected = {"/": 200, "/main.js": 200, "/..%2Fsite.py": 404, "/a/b": 404, "/live": 400}
    for path, status in expected.items():
        found, headers = get(open_cluster, path)
        assert found == status, path
        assert "default-src 'none'" in headers["Content-Security-Policy"]
    for path in ("/", "/live"):
        assert get(open_cluster, path, Origin="http://other.test")[0] == 403
        assert get(open_cluster, path, Host="other.test")[0] == 403


def test_a_malformed_request_gets_400_and_no_traceback(open_cluster):
    address = urlsplit(open_cluster.info["console"])
    with socket.create_connection((address.hostname, address.port), 10) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\nbad header\r\n\r\n")
        assert b" 400 " in connection.recv(1000)
    assert "Traceback" not in open_cluster.log


def test_the_console_yields_the_processor(open_cluster):
    def priority(name):
        return os.getpriority(os.PRIO_PROCESS, open_cluster.pid(name))

    wait_for(lambda: priority("console") == min(19, priority("gateway") + 10))


@pytest.mark.parametrize(
    "first",
    [
        '{"type": "hello"}',
        '{"type": "hello", "user": "ann", "token": "olga-secret"}',
        '{"type": "hello", "user": "nobody", "token": ""}',
        '{"type": "hello", "user": 5}',
        '{"type": "watch", "symbol": "A"}',
        '{"type": "explain", "symbol": "A", "id": "1"}',
        '{"x":' + "[" * 5000,
        "\\",
    ],
    ids=lambda text: text[:50],
)
def test_nothing_is_told_without_a_sign_in(guarded_cluster, first):
    @run
    async def _():
        async with connect(guarded_cluster) as peer:
            await peer.socket.send_str(first)
            assert [json.loads(frame.data)["type"] async for frame in peer.socket] == ["refused"]


def test_a_member_sees_and_touches_only_its_own_orders(guarded_cluster):
    @run
    async def _():
        async with (
            connect(guarded_cluster, "ann", trades=True) as ann,
            connect(guarded_cluster, "bob", trades=True) as bob,
        ):
            hidden = await ann.order(symbol="OWN", id="--help", max_floor=0, qty=777)
            assert hidden["text"] == "--help accepted"
            await bob.send("watch", symbol="OWN")
            await bob.send("cancel", symbol="OWN", id="--help")
            assert (await bob.next("notice"))["is_bad"]
            await bob.order(symbol="OWN", id="posing", user="ann", type="cancel_all")
            market = await bob.next("market", lambda frame: frame["bids"])
            assert market["bids"] == [[2_000_000, 100]]
            for peer in (ann, bob):
                await peer.send("explain", symbol="OWN", id="--help")
            assert "no order '--help'" in (await bob.next("explanation"))["error"]
            assert "777" in (await ann.next("explanation"))["steps"][0]["text"]
            assert "posing" not in json.dumps(ann.seen)
            assert "cluster" not in {frame["type"] for frame in bob.seen}
            orders = [frame for frame in bob.seen if frame["type"] == "orders"][-1]["orders"]
            assert [order["id"] for order in orders] == ["posing"]


def test_an_explanation_tells_a_member_nothing_of_hidden_orders(guarded_cluster):
    hidden = Order("NEAR", "h", "sell", 900, 2_000_000, "ann", max_floor=0, min_qty=900)
    small = Order("NEAR", "s", "sell", 50, 2_000_000, "ann", max_floor=0)
    probe = Order("NEAR", "near", "buy", 100, 2_000_000, "bob", tif="ioc", min_qty=100)
    probe.min_qty_method = "aon_remaining"
    guarded_cluster.send(hidden, small, probe)
    whole = run_cli("explain", "near", "--data", guarded_cluster.folder, "--json").stdout
    assert any(step["near_miss"] for step in json.loads(whole)["steps"])

    @run
    async def _():
        async with connect(guarded_cluster, "bob", trades=True) as bob:
            await bob.send("explain", symbol="NEAR", id="near")
            steps = (await bob.next("explanation"))["steps"]
            assert [step["what"] for step in steps] == ["accepted", "active", "canceled"]
            assert steps[1]["text"].endswith("Nothing there trades with it.")


@pytest.mark.parametrize("user", ["fred", "copy"])
def test_a_feed_or_a_drop_copy_sees_the_market_and_cannot_trade(guarded_cluster, user):
    @run
    async def _():
        async with connect(guarded_cluster, user) as fred:
            await fred.send("watch", symbol="OWN")
            await fred.next("market")
            assert "cannot trade" in (await fred.order(symbol="OWN", id="1"))["text"]
            await fred.send("explain", symbol="OWN", id="1")
            assert "no orders" in (await fred.next("explanation"))["error"]


def test_expiry_is_read_on_the_exchanges_date(guarded_cluster):
    guarded_cluster.set_time("2026-02-03T11:00:00")

    @run
    async def _():
        async with connect(guarded_cluster, "olga", trades=True) as olga:
            answer = await olga.order(symbol="GTT", id="g", tif="gtt", expires="15:00:00")
            assert answer["text"] == "g accepted"


def test_every_bad_order_is_answered_and_the_page_goes_on(open_cluster):
    @run
    async def _():
        async with connect(open_cluster, "clumsy", trades=True) as peer:
            faults = [{"qty": "x"}, {"qty": 2**63}, {"kind": "?"}, {"colour": 1}, {"id": "i" * 99}]
            faults += [{"symbol": ""}, {"price": "1e999"}, {"expires": "soon"}, {"id": ""}]
            for fault in faults:
                assert (await peer.order(**{"symbol": "BAD", "id": "1", **fault}))["is_bad"], fault
            await peer.send("explain", symbol="BAD", id="a\0b")
            assert "NUL" in (await peer.next("explanation"))["error"]
            assert not (await peer.order(symbol="BAD", id="good"))["is_bad"]


def test_a_page_that_does_not_ask_for_more_is_sent_one_frame_of_the_market(open_cluster):
    @run
    async def _():
        async with connect(open_cluster, "slow") as peer:
            await peer.send("watch", symbol="SLOW")
            types = []
            while "market" not in types or types[types.index("market") :].count("cluster") < 2:
                types.append((await peer.socket.receive_json())["type"])
            assert types.count("market") == 1


def test_pages_are_limited_and_share_one_subscription(guarded_cluster):
    metrics = guarded_cluster.info["processes"]["console"]["metrics"]

    @run
    async def _():
        async with aiohttp.ClientSession() as http:
            answers, peers = [], []
            while "refused" not in answers and len(answers) <= MAX_PAGES:
                socket = await http.ws_connect(guarded_cluster.info["console"] + "/live", ssl=False)
                peers.append(peer := Peer(socket))
                await peer.send("hello", user="fred", token="fred-secret")
                answers.append((await socket.receive_json())["type"])
            assert answers[-1] == "refused"
            for peer in peers[:-1]:
                await peer.send("watch", symbol="MANY")
            await peers[-2].next("market")
            text = await (await http.get(metrics)).text()
            figures = dict(line.split() for line in text.splitlines() if line[0] != "#")
            assert 64 <= float(figures["slackwater_console_pages"]) == len(peers) - 1 < MAX_PAGES
            assert 1 <= float(figures["slackwater_console_symbols"]) <= 3
            async with connect(guarded_cluster, "ann") as ann:
                assert (await ann.socket.receive_json())["type"] == "welcome"


def test_connections_that_never_sign_in_make_way_for_one_that_does(open_cluster):
    address = urlsplit(open_cluster.info["console"])

    @run
    async def _():
        async with connect(open_cluster, "early", trades=True) as early:
            with ExitStack() as stack:
                idle = [
                    stack.enter_context(
                        socket.create_connection((address.hostname, address.port), 30)
                    )
                    for _ in range(520)
                ]
                assert idle[0].recv(1) == b""
                async with connect(open_cluster, "late") as late:
                    await late.next("welcome")
            assert not (await early.order(symbol="IDLE", id="1"))["is_bad"]


def test_a_console_that_stands_still_holds_nobody_up_and_then_skips_to_the_present(open_cluster):
    maker, console = open_cluster.client("maker"), open_cluster.pid("console")

    @run
    async def _():
        async with connect(open_cluster, "watcher") as peer:
            maker.buy("SKIP", 100, "1.00")
            await peer.send("watch", symbol="SKIP")
            await peer.next("market", lambda frame: frame["bids"])
            os.kill(console, signal.SIGSTOP)
            try:
                for _ in range(10):
                    maker.sell("SKIP", 1, "1.00")
                time.sleep(1.1)
            finally:
                os.kill(console, signal.SIGCONT)
            frame = await peer.next("market", lambda frame: frame["volume"] == 10)
            assert frame["bids"] == [[1_000_000, 90]]
            assert len(frame["prints"]) < 10


def test_only_an_operator_may_send_a_command_and_only_of_the_consoles_types(guarded_cluster):
    async def outcome(user, **fields):
        async with connect(guarded_cluster, user) as peer:
            await peer.send("command", fields=fields)
            frame = await peer.next("outcome")
        return frame["is_bad"], frame["text"]

    @run
    async def _():
        halt = {"type": "status", "symbol": "CMD", "halted": True}
        for user in ("ann", "fred"):
            assert await outcome(user, **halt) == (True, "Only an operator may do this.")
        async with connect(guarded_cluster, "ann") as ann:
            await ann.send("pace", paused=True)
            assert (await ann.next("outcome"))["text"] == "Only an operator may do this."
            await ann.send("members", on=True)
            assert (await ann.next("notice"))["text"] == "Only an operator may do this."
        is_bad, text = await outcome("olga", type="settings", seed=1)
        assert (is_bad, "only these" in text) == (True, True)
        assert (await outcome("olga", type="breaker", level=4))[0]
        assert await outcome("olga", **halt) == (False, "Applied.")
        async with connect(guarded_cluster, "ann", trades=True) as peer:
            assert "halted" in (await peer.order(symbol="CMD", id="in-halt"))["text"]


def test_a_position_that_lacks_the_oldest_reports_says_so():
    def trade(qty):
        cluster.send(
            Order("OLD", f"s{qty}", "sell", qty, 2_000_000, "bob"),
            Order("OLD", f"b{qty}", "buy", qty, 2_000_000, "ann"),
        )

    with Cluster() as cluster:
        trade(100)
        cluster.stop()  # which ends a segment of the report log
        min((cluster.folder / "reports").iterdir()).unlink()
        cluster.start()
        trade(30)

        @run
        async def _():
            async with connect(cluster, "ann") as ann:
                own = await ann.next("positions", lambda frame: frame["positions"])
                assert (own["is_complete"], own["positions"][0]["shares"]) == (False, 30)
                await ann.send("members", on=True)
                everyone = await ann.next("members", lambda frame: frame["members"])
                assert (everyone["is_complete"], everyone["members"][0]["traded"]) == (False, 30)
