"""Kills, a full disk and clean stops, against a real cluster."""

import os
import random
import resource
import threading
from collections import Counter
from contextlib import suppress

import pytest

from slackwater.errors import SlackwaterError
from slackwater.events import Accepted, Trade
from slackwater.messages import Cancel
from tests.gateway.fix.wire import check, order, timestamp
from tests.support import wait_for


class Trader:
    """Recovers as a FIX engine does, and keeps every report that it is given in sequence."""

    def __init__(self, peer):
        self.peer = peer
        self.reports = []
        self.sent = {}

    def send(self, requests):
        first = self.peer.next_out
        self.sent |= dict(enumerate(requests, first))
        with suppress(OSError):
            self.peer.socket.sendall(b"".join(self.peer.encode(*each) for each in requests))

    def log_on(self, more=""):
        self._has_asked = False
        self._ask_if_ahead(self.peer.log_on(more))

    def _ask_if_ahead(self, message):
        if int(message[34]) >= self.peer.next_in and not self._has_asked:
            self._has_asked = True
            self.peer.send("2", f"7={self.peer.next_in}|16=0|")

    def read_until(self, is_done):
        peer = self.peer
        while not is_done() and (message := peer.read()):
            assert message[35] not in ("3", "5"), message
            if message[35] == "2":
                self._resend(int(message[7]))
            if int(message[34]) == peer.next_in:
                peer.next_in = int(message.get(36, peer.next_in + 1))
                self.reports += [message] * (message[35] in "89")
            elif int(message[34]) > peer.next_in:
                self._ask_if_ahead(message)
            else:
                check(message, "43=Y")

    def _resend(self, first):
        again = f"43=Y|122={timestamp(0)}|"
        for number in range(first, self.peer.next_out):
            msg_type, body = self.sent.get(number, ("4", f"123=Y|36={number + 1}|"))
            self.peer.send(msg_type, again + body, number=number)


def requests(rng, tag, count):
    made = []
    for number in range(count):
        side, price = rng.choice([1, 2]), f"10.0{rng.randrange(4)}"
        symbol = rng.choice(["AA", "BB", "CC"])
        made.append(
            ("D", order(f"{tag}-{number}", side, rng.choice([100, 300]), price, "", symbol))
        )
        if number % 3 == 2:
            ids = f"11={tag}+{number}|41={tag}-{rng.randrange(number)}|"
            made.append(rng.choice([("F", ids), ("G", ids + "38=400|44=10.02|")]))
    return made


@pytest.mark.slackwater(clock="wall", shards=2, config={"checkpoint_messages": 1_000})
def test_kills_in_mid_flow_enter_no_order_twice_and_lose_no_fill(cluster, peers):
    rng = random.Random(int(os.environ.get("FIX_SEED", "1")))
    traders = [Trader(peers(cluster)) for _ in range(2)]
    for life in range(int(os.environ.get("FIX_KILLS", "3"))):
        for trader in traders:
            trader.log_on()
            trader.send(requests(rng, f"L{life}", 400))
        first = traders[0]
        goal = len(first.reports) + rng.randrange(1, 300)
        first.read_until(lambda: len(first.reports) >= goal)  # noqa: B023
        cluster.kill("gateway")

    def answers(trader):
        reports = trader.reports
        return Counter(r[11] for r in reports if r[35] == "9" or r[150] in "0458")

    for trader in traders:
        trader.log_on()
        trader.send([("D", order("last", price="1.00"))])
        trader.read_until(lambda: any(r[11] == "last" for r in trader.reports[-1:]))  # noqa: B023
    events = cluster.events()
    for trader in traders:
        name = trader.peer.name
        trader.send([("F", "11=end|41=last|")])
        trader.read_until(lambda: trader.reports[-1][11] == "end")  # noqa: B023
        asked = [body.split("|")[0].removeprefix("11=") for _, body in trader.sent.values()]
        assert answers(trader) == Counter(asked)
        assert not [report for report in trader.reports if report.get(150) == "8"]
        entered = [event.id for event in events if type(event) is Accepted and event.user == name]
        assert entered and len(entered) == len(set(entered))

        first_ids = {report[37]: report[11] for report in trader.reports if report.get(150) == "0"}
        fills = [report for report in trader.reports if report.get(32, "0") != "0"]
        made = [
            (id, trade.qty)
            for trade in events
            if type(trade) is Trade
            for user, id in ((trade.buy_user, trade.buy), (trade.sell_user, trade.sell))
            if user == name
        ]
        assert [(first_ids[fill[37]], int(fill[32])) for fill in fills] == made
        filled = Counter()
        for fill in fills:
            filled[fill[37]] += int(fill[32])
            assert (int(fill[14]), int(fill[38])) == (
                filled[fill[37]],
                int(fill[14]) + int(fill[151]),
            )


def test_a_full_disk_stops_intake_and_a_kill_then_loses_nothing(cluster, peers):
    """The store and the journal each fill up in turn."""
    plain, armed = peers(cluster), peers(cluster)
    plain.log_on()
    armed.log_on("8013=Y|")
    plain.enter("first")
    plain.ask("F", f"11=padding|41={'x' * 30_000}|", "35=9")
    pid, unlimited = cluster.pid("gateway"), resource.RLIM_INFINITY

    def limit(folder):
        [path] = (cluster.folder / folder).iterdir()
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (path.stat().st_size + 20, unlimited))

    limit("fix")
    plain.send("D", order("waits"))
    wait_for(lambda: "cannot write the FIX store" in cluster.log)
    assert [entry.id for entry in cluster.book("ZIEXT").bids] == ["first"]
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    plain.expect("11=waits|150=0")

    padding = cluster.client("padding")
    padding.send(*(Cancel("PAD", f"{number:060}") for number in range(2_000)))
    limit("journal")
    padding.close()
    cluster.client("padding", pipelined=True).cancel("PAD", "x" * 60)
    wait_for(lambda: "cannot write the journal" in cluster.log)
    for peer in (plain, armed):
        request = peer.encode("D", order("stored")) + peer.encode("1", "112=stored|")
        peer.socket.sendall(request)
        peer.expect("35=0|112=stored")
    cluster.kill("gateway")

    wait_for(lambda: len(cluster.book("ZIEXT").bids) == 3)
    assert {entry.user for entry in cluster.book("ZIEXT").bids} == {plain.name}
    [accepted] = plain.recover(plain.log_on())
    check(accepted, "11=stored|150=0")
    assert [report[150] for report in armed.recover(armed.log_on())] == ["0", "4"]


def test_a_clean_stop_logs_out_and_the_session_goes_on_from_a_new_segment(cluster, peers):
    peer = peers(cluster)
    peer.log_on()
    first = peer.enter("a", 2, 300, more="1=ACCT")
    peer.ask("G", "11=b|41=a|44=10.01|", "150=5")
    peer.enter("done", 1, 100, "10.01")
    peer.expect("11=done|150=2")
    peer.expect("11=b|150=1")
    for number in range(300):
        peer.ask("F", f"11=fat{number}|41={'x' * 60_000}|", "35=9")
    assert len(list((cluster.folder / "fix").iterdir())) == 2

    stopping = threading.Thread(target=cluster.stop)
    stopping.start()
    peer.expect("35=5|58=The gateway is stopping")
    peer.send("5")
    assert peer.read() is None
    stopping.join()

    cluster.start()
    assert peer.recover(peer.log_on()) == []
    peer.ask("D", order("b"), "150=8|103=6")
    peer.ask("F", "11=late|41=done|", "35=9|102=0|39=2")
    peer.ask("F", "11=c|41=b|", f"150=4|37={first[37]}|14=100|6=10.01|1=ACCT")
    peer.send("2", "7=2|16=2|")
    check(peer.read(), f"34=2|43=Y|122={first[52]}|17={first[17]}")
    peer.close()

    cluster.stop(kill=True)
    path = max((cluster.folder / "fix").iterdir())
    with path.open("r+b") as file:
        os.pwrite(file.fileno(), b"damage", 40)
    with pytest.raises(SlackwaterError, match=f"{path}: damaged at offset 12"):
        cluster.start()
