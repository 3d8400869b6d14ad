"""QuickFIX trades a whole day in a listed symbol, and keeps its own books from what it is told."""

import itertools
import random
from decimal import Decimal

from slackwater import (
    Broken,
    CancelAll,
    Official,
    Order,
    SetSymbol,
    StatusChanged,
    Trade,
    dollars,
)
from slackwater.ops.journal.audit import Audit
from slackwater.prices import CENT, DOLLAR
from slackwater.testing import Cluster
from slackwater.times import parse_time
from tests.gateway.fix.test_quickfix import SETTINGS, QuickFix, dictionary  # noqa: F401
from tests.gateway.fix.wire import order
from tests.support import wait_for

CONFIG = {"compute_limits": True, "fees": "iex", "fix": {"trade_breaks": ["QUICK"]}}
PER_SHARE = {"ML": "-0.0014", "TL": "0.003", "MI": "0.001", "TI": "0.001"}
STYLES = ("", "59=3", "18=6", "9701=C", "111=0", "40=P|18=P", "40=P|18=M|9702=Y")


class Day:
    """A seeded crowd, which the operator plays, and QuickFIX among it."""

    def __init__(self, cluster, quick):
        self.cluster, self.quick = cluster, quick
        self.rng, self.ids, self.events = random.Random(14), itertools.count(1), []

    def crowd(self, count, middle=10 * DOLLAR, tif="day"):
        rng = self.rng
        self.cluster.send(*(
            Order("ZIEXT", f"c{next(self.ids)}", ("buy", "sell")[n % 2], 100 * rng.randint(1, 5),
                  middle + CENT * rng.randint(-3, 3), f"crowd{rng.randrange(3)}", tif=tif)
            for n in range(count)
        ))  # fmt: skip

    def enter(self, side, qty, price, tags, expected="150=0"):
        id = f"q{next(self.ids)}"
        self.quick.ask("D", order(id, side, qty, price, tags), f"11={id}|{expected}")
        return id

    def trade_continuously(self, count):
        for style in itertools.islice(itertools.cycle(STYLES), count):
            self.crowd(3)
            price = dollars(10 * DOLLAR + CENT * self.rng.randint(-3, 3))
            self.enter(self.rng.choice((1, 2)), 100 * self.rng.randint(1, 4), price, style)

    def seen(self, kind):
        self.events += self.cluster.events()
        return [event for event in self.events if isinstance(event, kind)]

    def kill_the_gateway(self):
        logons = len(self.quick.seen["on"])
        self.cluster.kill("gateway")
        wait_for(lambda: len(self.quick.seen["on"]) > logons, "QuickFIX's next logon")


def play(day):
    cluster, quick = day.cluster, day.quick
    cluster.send(
        SetSymbol("ZIEXT", None, 10 * DOLLAR, time=parse_time("09:00"), listed=True, luld_tier=1)
    )
    cluster.quote("ZIEXT", "9.95", "10.05")
    day.crowd(12, tif="open")
    day.enter(1, 700, "", "40=1|18=i|59=2")
    cluster.set_time("09:29:55")
    day.enter(1, 100, "10.00", "18=i|59=2", "150=8|103=4")
    cluster.set_time("09:31")
    day.trade_continuously(21)

    cluster.send(*(CancelAll(user) for user in ("QUICK", "crowd0", "crowd1", "crowd2")))
    cluster.set_time("11:00")
    band = day.seen(StatusChanged)[-1].lower_band
    cluster.quote("ZIEXT", dollars(band - 5 * CENT), dollars(band))
    cluster.set_time("11:01")
    assert day.seen(StatusChanged)[-1].state == "paused"
    day.crowd(12, band + 10 * CENT)
    quick.send("D", order("paused", 2, 300, dollars(band)))
    day.kill_the_gateway()
    wait_for(lambda: quick.heard("11=paused|150=0"), "the order that met the kill")
    cluster.quote("ZIEXT", "9.55", "10.05")
    cluster.set_time("11:30")

    own = [trade for trade in day.seen(Trade) if "QUICK" in (trade.buy_user, trade.sell_user)]
    operator = cluster.client("operator", role="operator")
    for trade in (own[0], next(trade for trade in own if trade.taker)):
        operator.break_trade("ZIEXT", trade.trade_id)

    cluster.quote("ZIEXT", "9.95", "10.05")
    cluster.set_time("15:45")
    day.crowd(12, tif="close")
    on_close = day.enter(2, 400, "", "40=1|18=i|59=7")
    cluster.set_time("15:55")
    quick.ask("F", f"11=late|41={on_close}|55=ZIEXT|54=2", "35=9|102=0|39=0")
    cluster.set_time("16:01")
    day.enter(1, 100, "10.00", "18=i|59=7", "150=8")  # whose answer follows every other


def test_through_the_open_a_pause_a_kill_a_break_and_the_close(dictionary, tmp_path):  # noqa: F811
    with Cluster(config=CONFIG) as cluster:
        settings = tmp_path / "QUICK.cfg"
        port = cluster.info["fix"].rpartition(":")[2]
        settings.write_text(SETTINGS.format(dictionary=dictionary, port=port))
        quick = QuickFix(settings)
        try:
            day = Day(cluster, quick.await_logon())
            play(day)
            quick.stop()
        finally:
            quick.process.kill()
        assert [official.kind for official in day.seen(Official)] == ["open", "close"]
        Audit(cluster.folder).verify()

    fills = {report[17]: report for report in quick.heard("35=8") if report[32] != "0"}
    assert len(fills) == len(quick.heard("35=8|382=1")), "a fill came twice"
    assert {fill[9730][0] for fill in fills.values() if fill[851] == "4"} == {"O", "H", "C"}
    for fill in fills.values():
        rate = "0" if "D" in fill[9730] else PER_SHARE.get(fill[9730][:2], "0.0003")
        assert Decimal(fill[12]) == Decimal(rate) * int(fill[32])
    breaks = quick.heard("35=UCC")
    assert sum(int(each[32]) for each in breaks if each[9730] == "O") == 700
    assert any(each[9730] != "O" for each in breaks)
    for each in breaks:
        del fills[each[19]]
    position = sum(int(fill[32]) * (1 if fill[54] == "1" else -1) for fill in fills.values())
    fees = sum(Decimal(fill[12]) for fill in fills.values())

    true_position = true_fees = 0
    for event in day.events:
        if isinstance(event, Trade | Broken):
            qty = event.qty if isinstance(event, Trade) else -event.qty
            bought, sold = event.buy_user == "QUICK", event.sell_user == "QUICK"
            true_position += qty * (bought - sold)
            true_fees += event.buy_fee * bought + event.sell_fee * sold
    assert (position, fees) == (true_position, true_fees) and position and fees
    assert [message for message in quick.seen["out"] if message[35] in ("3", "j")] == []
