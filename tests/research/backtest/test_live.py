"""One strategy class, in a backtest and on a real cluster."""

from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

import slackwater as sw
from tests.research.studies.tapes import clock, order, quote
from tests.support import wait_for


class BuysThenOffers(sw.Strategy):
    """Joins the bid. A moment after it is filled it offers the shares, and then stops."""

    def __init__(self):
        self.log = []

    def on_quote(self, quote):
        if not self.position():
            self.keep(quote.symbol, "buy", 100, quote.away_bid)

    def on_fill(self, fill):
        self.log.append((fill.side, fill.price, fill.qty, fill.fee, self.position("ABC")))
        self.set_timer(0.01)

    def on_timer(self, name):
        self.sell("ABC", self.position(), self.nbbo("ABC").away_ask)

    def on_report(self, event):
        self.log.append((type(event).__name__, event.side))
        if event.side == "sell":
            self.stop()

    def on_end(self):
        self.log.append(self.pnl())


@pytest.mark.slackwater(clock="wall")
def test_the_same_class_does_the_same_live(cluster):
    data = [
        quote(0, "XNYS", "10.00", "10.02"),
        order(5000, "s", "sell", 100, "10.00"),
        clock(10**6),
    ]
    sw.backtest(simulated := BuysThenOffers(), data)
    fill = ("buy", Decimal("10.00"), 100, Decimal("-0.14"), 100)
    assert simulated.log == [("Accepted", "buy"), fill, ("Accepted", "sell"), Decimal("1.14")]

    cluster.quote("ABC", "10.00", "10.02")
    live = BuysThenOffers()
    with ThreadPoolExecutor() as thread:
        running = thread.submit(sw.run_live, live, cluster.folder, "me", seconds=60)
        wait_for(lambda: live.log or running.done(), "the bid")
        cluster.client("seller").sell("ABC", 100, "10.00")
        running.result()
    assert live.log == simulated.log
    assert cluster.book("ABC").asks == []

    # A second run has ids of its own, and leaves nothing behind when its time is up.
    sw.run_live(again := BuysThenOffers(), cluster.folder, "me", symbols="ABC", seconds=0)
    assert cluster.book("ABC").bids == [] and again.log == [0]
    assert not any(isinstance(event, sw.Rejected) for event in cluster.events())


def test_an_address_needs_the_feeds_too():
    with pytest.raises(sw.InputError, match="market data address"):
        sw.run_live(BuysThenOffers, "127.0.0.1:1", "me")
