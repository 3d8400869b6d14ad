"""QuickFIX, with validation on against the dictionary that we print."""

import os
import signal
import subprocess
import sys
import sysconfig
import textwrap
import threading
import time
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import pytest

from slackwater.events import Routed, Trade
from slackwater.prices import parse_price
from slackwater.testing import Cluster
from tests.gateway.fix.wire import fields_of, order, timestamp
from tests.support import ROOT, run_cli, wait_for

SETTINGS = """
[DEFAULT]
ConnectionType=initiator
ReconnectInterval=1
StartTime=00:00:00
EndTime=00:00:00
NonStopSession=Y
HeartBtInt=30
UseDataDictionary=Y
DataDictionary={dictionary}
ValidateUserDefinedFields=Y
ValidateFieldsOutOfOrder=Y
ValidateFieldsHaveValues=Y
[SESSION]
BeginString=FIX.4.2
SenderCompID=QUICK
TargetCompID=IEXG
SocketConnectHost=127.0.0.1
SocketConnectPort={port}
"""

STOCK_DICTIONARY = Path(sysconfig.get_path("data"), "share/quickfix/FIX42.xml")

RESTING = {
    "limit": "1=ACCT|47=P|115=CLIENT|50=DESK",
    "hidden": "111=0",
    "reserve": "38=500|111=200|8020=100",
    "composite": "111=0|110=100|9500=C",
    "aon": "111=0|110=100|9500=A",
    "remaining": "111=0|110=100|9500=M",
    "gtx": "59=5",
    "sys": "59=M",
    "gtt": f"59=6|126={timestamp(2_000_000_000)}",
    "dlimit": "18=j",
    "midpoint": "40=P|18=M|44=",
    "primary": "40=P|18=R|44=|9700=I",
    "discretionary": "40=P|18=d|44=",
    "corporate": "40=P|18=z|44=",
    "offset": "40=P|18=o|44=|211=0.01",
    "provider": "40=P|18=M|44=|9416=T",
    "aiq": "7928=G1D",
}
TAKING = {
    "market": "40=1|44=|59=3",
    "ioc": "59=3",
    "fok": "59=4",
    "iso": "18=f|59=3",
    "tradeat": "18=y|59=3",
    "retail": "40=P|18=M|44=|59=3|9416=R",
    "routed": "18=u|44=10.10",
}


@pytest.fixture(scope="module")
def dictionary(tmp_path_factory):
    path = tmp_path_factory.mktemp("fix") / "dictionary.xml"
    path.write_text(run_cli("fix", "dictionary").stdout)
    return path


class QuickFix:
    def __init__(self, settings):
        relay = Path(__file__).with_name("quickfix_relay.py")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([sys.executable, "-P", relay, settings], text=True, **pipes)
        self.seen = {"in": [], "out": [], "on": [], "off": []}
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stdout:
            direction, _, text = line.strip().partition(" ")
            self.seen[direction].append(fields_of(text))

    def send(self, msg_type, body):
        print(f"35={msg_type}|{body}", file=self.process.stdin, flush=True)

    def heard(self, expected):
        wanted = fields_of(expected).items()
        return [message for message in self.seen["in"] if wanted <= message.items()]

    def ask(self, msg_type, body, expected):
        self.send(msg_type, body)
        wait_for(lambda: self.heard(expected), expected)

    def await_logon(self):
        wait_for(lambda: self.seen["on"], "QuickFIX's logon")
        return self

    def stop(self):
        self.process.stdin.close()
        self._reader.join(30)
        assert self.process.wait(30) == 0


@pytest.fixture
def quick(cluster, dictionary, tmp_path):
    settings = tmp_path / "QUICK.cfg"
    port = cluster.info["fix"].rpartition(":")[2]
    settings.write_text(SETTINGS.format(dictionary=dictionary, port=port))
    client = QuickFix(settings)
    yield client
    client.process.kill()


def test_quickfix_trades_every_kind_and_sits_through_a_gateway_kill(cluster, quick):
    other = cluster.client("OTHER")
    wait_for(lambda: quick.seen["on"])
    for kind, tags in (RESTING | TAKING).items():
        symbol = kind.upper()
        cluster.quote(symbol, "10.00", "10.10")
        if kind == "corporate":
            other.buy(symbol, 100, "10.05")
            other.sell(symbol, 100, "10.05")
        if kind in TAKING and kind != "routed":
            other.sell(symbol, 200, "10.05", max_floor=0)
        quick.ask("D", order(kind, 1, 200, "10.05", tags, symbol), f"11={kind}|150=0")

    quick.ask("G", order("limit2", 1, 300, "10.04", "41=limit", "LIMIT"), "11=limit2|150=5")
    quick.ask("D", order("short", 5, 100, "11.00", "114=N|65=A"), "11=short|150=0")
    quick.ask("F", "11=gone|41=short|55=ZIEXT|54=5", "11=gone|150=4")
    quick.ask("F", "11=late|41=gone|55=ZIEXT|54=5", "35=9|102=0")
    quick.ask("D", order("gtc", 3, 0, "-1", "59=1|18=G 1|47=Z|111=.5"), "11=gtc|150=8")
    quick.ask("D", order("self", 2, 100, "10.05", "7928=G1D", "AIQ"), "11=aiq|150=D")
    quick.ask("H", "11=limit2|55=LIMIT|54=1", "20=3|39=0|38=300")
    quick.ask("H", "11=none|55=LIMIT|54=1", "20=3|103=5")
    quick.ask("V", "262=x", "35=j|380=3")
    quick.ask("D", order("bad", qty="x"), "35=3|373=6")
    operator = cluster.client("operator", role="operator")
    operator.command("fix.gap", "QUICK", "3", "outbound")
    quick.ask("D", order("mended", price="9.00"), "11=mended|150=0")
    operator.command("fix.gap", "QUICK", "1", "inbound")
    quick.send("D", order("lost", price="9.00"))
    quick.ask("D", order("found", price="9.00"), "11=found|150=0")

    for number in range(300):
        quick.send("D", order(f"burst{number}", 1 + number % 2, symbol="BURST"))
    wait_for(lambda: quick.heard("55=BURST"))
    os.kill(quick.process.pid, signal.SIGSTOP)
    cluster.kill("gateway")
    for kind in RESTING:
        arguments = {"kind": "midpoint_peg", "retail": "retail"} if kind == "provider" else {}
        other.sell(kind.upper(), 500, "9.99", tif="ioc", **arguments or {"sweep": "iso"})
    os.kill(quick.process.pid, signal.SIGCONT)
    wait_for(lambda: len(quick.seen["on"]) == 2)
    quick.ask("D", order("last", price="9.00"), "11=last|150=0")
    wait_for(lambda: len(quick.heard("55=BURST|150=2")) >= 300)
    quick.stop()

    made = []
    for event in cluster.events():
        if type(event) is Trade:
            sides = ((event.buy_user, event.buy), (event.sell_user, event.sell))
            made += [(id, event.qty, event.price) for user, id in sides if user == "QUICK"]
        elif type(event) is Routed:
            made.append((event.id, event.qty, event.price))
    reports = quick.heard("35=8|20=0")
    fills = [report for report in reports if report[32] != "0"]
    heard = [(f[11].replace("limit2", "limit"), int(f[32]), parse_price(f[31])) for f in fills]
    assert sorted(heard) == sorted(made)
    assert len({report[17] for report in reports}) == len(reports)
    assert {id for id, _, _ in heard} >= {*RESTING, *TAKING}
    assert len(quick.heard("150=0|55=BURST")) == 300
    assert [report[11] for report in quick.heard("150=8|20=0")] == ["gtc"]
    assert quick.heard("11=lost|150=0") and quick.heard("11=limit2|150=2|43=Y|128=CLIENT")
    assert [message for message in quick.seen["out"] if message[35] in ("3", "j")] == []


@pytest.fixture
def by_the_manual(dictionary, tmp_path):
    """Starts QuickFIX with the settings in docs/fix.md, and any changes to them."""
    manual = (ROOT / "docs/fix.md").read_text("utf-8")
    text = textwrap.dedent(manual[manual.index("    [DEFAULT]") :].split("\n\n**")[0])
    started = []

    def start(cluster, name="QUICK", **changes):
        changes = {
            "SenderCompID": name,
            "SocketConnectPort": cluster.info["fix"].rpartition(":")[2],
            "FileStorePath": tmp_path / "store",
            "DataDictionary": dictionary,
        } | changes
        kept = [line for line in text.splitlines() if line.partition("=")[0] not in changes]
        added = [f"{key}={value}" for key, value in changes.items()]
        general = [kept[0], "ReconnectInterval=1", *added]
        (tmp_path / f"{name}.cfg").write_text("\n".join([*general, *kept[1:], ""]))
        started.append(QuickFix(tmp_path / f"{name}.cfg"))
        return started[-1]

    yield start
    for client in started:
        client.process.kill()


def clock(seconds):
    return time.strftime("%H:%M:%S", time.gmtime(seconds))


OFFSETS_S = {"SAME": 0, "EARLY": -2, "LATE": 2, "AWAY": 0}
"""When each engine's day ends, after ours. AWAY is stopped overnight."""


@pytest.mark.parametrize("is_killed", [False, True])
def test_quickfix_trades_across_the_end_of_the_day(by_the_manual, tmp_path, is_killed):
    def start(name):
        its_end_s = end_s + OFFSETS_S[name]
        hours = {"StartTime": clock(its_end_s + 1), "EndTime": clock(its_end_s)}
        return by_the_manual(cluster, name, FileStorePath=tmp_path / str(end_s), **hours)

    def fill_each():
        for name in OFFSETS_S:
            other.buy(name, 1, "10.00")
        return 1

    def is_in_time(condition):
        wait_for(lambda: condition() or time.time() > end_s - 2.5, timeout=lead_s)
        return time.time() <= end_s - 2.5

    for lead_s in (9, 27, 81):  # a busy machine needs longer to get ready before the day ends
        end_s = int(time.time()) + lead_s
        with Cluster(config={"fix": {"start_time": clock(end_s)}}) as cluster:
            engines, other = {name: start(name) for name in OFFSETS_S}, cluster.client("OTHER")
            for name, quick in engines.items():
                if is_in_time(partial(quick.seen.get, "on")):
                    quick.send("D", order("rests", 2, 10**6, symbol=name))
                    is_in_time(partial(quick.heard, "150=0"))
            bought = fill_each()
            if not is_in_time(partial(engines["AWAY"].heard, "14=1")):
                for quick in engines.values():
                    quick.process.kill()
                continue
            away = engines["AWAY"]
            away.process.stdin.close()
            while time.time() < end_s + 3.2:
                if is_killed and time.time() > end_s - 0.3:
                    cluster.kill("gateway")
                    is_killed = False
                bought += fill_each()
                time.sleep(0.03)  # paces the fills
            away.stop()
            engines["AWAY"] = start("AWAY")
            bought += fill_each()
            for name, quick in engines.items():
                wait_for(partial(quick.heard, f"14={bought}"), f"the last fill of {name}")
                quick.ask("F", f"11=done|41=rests|55={name}|54=2", "11=done|150=4")
                quick.process.kill()
                lives = [away, quick] if name == "AWAY" else [quick]
                logons = [m[34] for life in lives for m in life.seen["out"] if m[35] == "A"]
                assert logons.count("1") >= 2, f"{name} did not start again"
                assert_each_fill_once([m for life in lives for m in life.seen["in"]], bought)
            return
    pytest.fail("the day always ended before the engines were ready")


def test_the_manuals_settings_and_ours_survive_a_night(by_the_manual, tmp_path, monkeypatch):
    """The first day is yesterday: by the cluster's clock, and by the date in QuickFIX's store."""
    shift = tmp_path / "sitecustomize.py"
    shift.write_text("import time\nnow = time.time_ns\ntime.time_ns = lambda: now() - 864 * 10**11")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with Cluster(config={"fix": {"sending_time_tolerance_seconds": 0}}) as cluster:
        first = by_the_manual(cluster, CheckLatency="N").await_logon()
        first.ask("D", order("rests", 2, 300), "150=0")
        cluster.client("OTHER").buy("ZIEXT", 1, "10.00")
        wait_for(lambda: first.heard("14=1"))
        first.stop()
        cluster.client("OTHER2").buy("ZIEXT", 1, "10.00")
        cluster.stop()
        shift.unlink()
        [created] = (tmp_path / "store").glob("*.session")
        created.write_text(timestamp(time.time() - 86_400)[:17])

        cluster.start()
        second = by_the_manual(cluster).await_logon()
        second.ask("F", "11=done|41=rests|55=ZIEXT|54=2", "11=done|150=4")
        assert second.heard("35=A|34=1")
        assert [fill[14] for life in (first, second) for fill in life.heard("150=1")] == ["1", "2"]


def assert_each_fill_once(heard, count):
    """Fills of one share came in order, and any that came again was marked."""
    fills = {}
    for fill in (message for message in heard if message.get(150) == "1"):
        assert fill[17] not in fills or fill.get(97) == "Y"
        fills[fill[17]] = int(fill[14])
    assert list(fills.values()) == list(range(1, count + 1))


def test_the_log_says_why_a_stock_quickfix_rejects_a_fill(market, by_the_manual, symbol):
    quick = by_the_manual(market, DataDictionary=STOCK_DICTIONARY).await_logon()
    quick.ask("D", order("stock", symbol=symbol), "150=0")
    market.client("seller").sell(symbol, 100, "10.00")
    wait_for(lambda: "Reject from QUICK at 127.0.0.1:" in market.log)
    [line] = [line for line in market.log.splitlines() if "Reject from QUICK" in line]
    assert "LastLiquidityInd (851)" in line and "`slackwater fix dictionary`" in line
    quick.stop()
    quick = by_the_manual(
        market, DataDictionary=STOCK_DICTIONARY, UseDataDictionary="N"
    ).await_logon()
    quick.ask("D", order("unchecked", more="18=i", symbol=symbol), "150=0")
    market.client("seller").sell(symbol, 100, "10.00")
    wait_for(lambda: quick.heard("11=unchecked|150=2"))


def test_the_example(market, dictionary):
    example = ROOT / "examples" / "quickfix_client.py"
    command = [sys.executable, example, market.info["fix"], dictionary]
    lines = subprocess.check_output(command, text=True, timeout=60).splitlines()
    assert [line.partition("-")[2] for line in lines] == [
        "sell: new, 300 left",
        "lower: replaced, 300 left",
        "buy: new, 100 left",
        "buy: fill 100 at 10.01, 0 left",
        "lower: partial fill 100 at 10.01, 200 left",
        "cancel: canceled, 0 left",
    ]


def test_the_dictionary_allows_all_that_quickfixs_own_does_in_the_same_messages(dictionary):
    ours = ElementTree.parse(dictionary)
    theirs = ElementTree.parse(STOCK_DICTIONARY)

    def names(element):
        return {each.get("name") for each in element.iter() if each.tag in ("field", "group")}

    for field in theirs.find("fields"):
        own = ours.find(f"fields/field[@number='{field.get('number')}']")
        assert own.attrib == field.attrib
        values = [{value.get("enum") for value in each} for each in (own, field)]
        assert not values[0] or values[0] >= values[1]
    types = {message.get("msgtype") for message in ours.find("messages")}
    assert types == {*"012345ADFGH89j", "UCC"}
    for path in ("header", "trailer", *(f"messages/*[@msgtype='{t}']" for t in "012345ADFGH89j")):
        assert names(ours.find(path)) >= names(theirs.find(path)), path
