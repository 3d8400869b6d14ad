"""The public names: what looking one up imports, and what works without Unix's modules."""

import subprocess
import sys

import slackwater

LIKE_WINDOWS = """
import signal, sys
sys.modules.update(dict.fromkeys(["fcntl", "resource", "termios", "uvloop"]))
del signal.SIGKILL, signal.SIGHUP, signal.SIGSTOP
"""

TRADING = """
import asyncio, slackwater as sw, slackwater.feed, slackwater.market
[getattr(sw, name) for name in sw.__all__]
native, feed, folder = sys.argv[1:]

async def sell():
    async with sw.AsyncSubscriber(feed) as items, sw.AsyncClient(native, "bob") as bob:
        await bob.sell("ABC", 40, "10.00")
        await items.wait_until(lambda market: market.book("ABC").volume)

with sw.Subscriber(feed) as items, sw.Client(native, "ann") as ann:
    ann.wait_for(sw.Accepted, ann.buy("ABC", 100, "10.00"))
    asyncio.run(sell())
    items.wait_until(lambda market: market.book("ABC").depth("bid") == [(10_000_000, 60)])
    print(ann.wait_for(sw.Trade).qty)
for connect in (lambda: sw.Client(folder, "ann"), sw.Subscriber(folder).connect):
    try:
        connect()
    except sw.InputError as error:
        print(error)
"""

USERS_TESTS = """
import slackwater as sw

def test_exchange():
    assert sw.Exchange().send(sw.Order("ABC", "1", "buy", 100, 10_000_000, "ann"))[0].qty == 100

def test_fixture(slackwater_exchange):
    slackwater_exchange.client("ann").buy("ABC", 100, "10.00")
    assert slackwater_exchange.wait_for_order().qty == 100

def test_cluster(slackwater_cluster):
    pass
"""


def python(code, *arguments, **options):
    command = [sys.executable, "-P", "-c", code, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_every_public_name_has_one_home():
    homes = " ".join(slackwater._NAMES_BY_MODULE.values()).split()
    assert sorted(homes) == sorted(slackwater.__all__)
    assert all(getattr(slackwater, name) for name in homes)
    assert not hasattr(slackwater, "Simulator")


def test_a_name_imports_only_what_it_needs():
    code = "import sys, slackwater; {}; print(*sys.modules)"
    bare = python(code.format("pass")).split()
    assert [name for name in bare if name.startswith("slackwater.")] == []
    exchange = python(code.format("slackwater.Exchange")).split()
    assert "slackwater.research.exchange" in exchange
    assert not {"slackwater.client", "zmq", "asyncio"} & set(exchange)


def test_clients_and_subscribers_work_without_unix(cluster):
    addresses = cluster.info["native"], cluster.info["feed"], cluster.folder
    refusal = "a data folder needs Linux or macOS: connect to HOST:PORT"
    assert python(LIKE_WINDOWS + TRADING, *addresses).splitlines() == ["40", refusal, refusal]


def test_the_plugin_and_exchange_work_without_unix_and_a_cluster_says_why_not(tmp_path):
    (tmp_path / "test_mine.py").write_text(USERS_TESTS)
    code = """
import os, pytest
os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
pytest.main(["-q", "--tb=short", "-p", "slackwater.testing.plugin"])
"""
    output = python(LIKE_WINDOWS + code, cwd=tmp_path)
    assert "2 passed, 1 error" in output
    assert "SlackwaterError: a cluster needs Linux or macOS" in output
