"""QuickFIX, with validation on against the dictionary that we print."""

import os
import signal
import subprocess
import sys
import sysconfig
import threading
from pathlib import Path
from xml.etree import ElementTree

import pytest

from slackwater.events import Routed, Trade
from slackwater.prices import parse_price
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

    def stop(self):
        self.process.stdin.close()
        self._reader.join(30)
        assert self.process.wait(30) == 0


@pytest.fixture
def quick(cluster, dictionary, tmp_path):
    settings = tmp_path / "quickfix.cfg"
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
    quick.ask("H", "11=limit2|55=LIMIT|54=1", "35=j|380=3")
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
    reports = quick.heard("35=8")
    fills = [report for report in reports if 32 in report]
    heard = [(f[11].replace("limit2", "limit"), int(f[32]), parse_price(f[31])) for f in fills]
    assert sorted(heard) == sorted(made)
    assert len({report[17] for report in reports}) == len(reports)
    assert {id for id, _, _ in heard} >= {*RESTING, *TAKING}
    assert len(quick.heard("150=0|55=BURST")) == 300
    assert [report[11] for report in quick.heard("150=8")] == ["gtc"]
    assert quick.heard("11=lost|150=0") and quick.heard("11=limit2|150=2|43=Y|128=CLIENT")
    assert [message for message in quick.seen["out"] if message[35] in ("3", "j")] == []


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
    theirs = ElementTree.parse(Path(sysconfig.get_path("data"), "share/quickfix/FIX42.xml"))

    def names(element):
        return {each.get("name") for each in element.iter() if each.tag in ("field", "group")}

    for field in theirs.find("fields"):
        own = ours.find(f"fields/field[@number='{field.get('number')}']")
        assert own.attrib == field.attrib
        values = [{value.get("enum") for value in each} for each in (own, field)]
        assert not values[0] or values[0] >= values[1]
    assert {message.get("msgtype") for message in ours.find("messages")} == set("012345ADFG89j")
    for path in ("header", "trailer", *(f"messages/*[@msgtype='{t}']" for t in "012345ADFG89j")):
        assert names(ours.find(path)) >= names(theirs.find(path)), path
