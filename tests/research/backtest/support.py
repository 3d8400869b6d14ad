"""Strategies and data for the tests of backtests."""

import random
from decimal import Decimal

import slackwater as sw
from slackwater.times import MICROSECOND, TAPE_START_NS
from tests.research.studies.tapes import when


def sale(us, price, qty):
    return sw.Sale("ABC", sw.millionths(price), when(us), qty)


def micros(time_ns):
    return (time_ns - TAPE_START_NS) / MICROSECOND


def column(frame, name):
    """A column as a list, with times in microseconds after ten."""
    values = frame[name]
    return [micros(ns) for ns in values.dt.epoch("ns")] if name == "time" else values.to_list()


def fills(run):
    return list(zip(*(column(run.fills, n) for n in ("time", "side", "price", "qty")), strict=True))


class Once(sw.Strategy):
    """Sends one order at the first quote."""

    def __init__(self, side="buy", qty=100, price="10.00", **fields):
        self.arguments, self.fields, self.id = (side, qty, price), fields, None
        self.reports = []

    def on_quote(self, quote):
        self.id = self.id or self.order(quote.symbol, *self.arguments, **self.fields)

    def on_report(self, event):
        self.reports.append(event)


class Wild(sw.Strategy):
    """Sends every kind of request at random, and logs all that it hears, sees and decides."""

    def __init__(self, seed, kinds=("limit", "d_limit", "midpoint_peg", "discretionary_peg")):
        self.rng, self.kinds, self.log, self.symbol = random.Random(seed), kinds, [], None

    def on_start(self):
        self.set_timer(0.013, repeat=True)

    def hear(self, thing):
        self.symbol = getattr(thing, "symbol", None) or self.symbol
        if self.symbol is None:
            return
        quote, orders = self.nbbo(self.symbol), self.open_orders()
        seen = (quote, self.depth(self.symbol, "bid", 2), len(self.book(self.symbol).flags))
        self.log.append((self.now(), thing, seen, self.position(), self.pnl(), len(orders)))
        rng, roll = self.rng, self.rng.random()
        if roll > 0.15 or not (quote.bid and quote.ask):
            return
        side = rng.choice(["buy", "sell"])
        price = (quote.bid if side == "buy" else quote.ask) + rng.randint(-2, 2) * Decimal("0.01")
        if roll < 0.07 and len(orders) < 6:
            fields = {"kind": rng.choice(self.kinds), "tif": rng.choice(["day", "day", "ioc"])}
            fields["routable"] = fields["kind"] == "limit" and rng.random() < 0.3
            self.order(self.symbol, side, rng.choice([30, 100, 500]), price, **fields)
        elif orders and roll < 0.11:
            self.cancel((order := rng.choice(orders)).symbol, order.id)
        elif orders and (order := rng.choice(orders)).symbol == self.symbol:
            self.replace(order.symbol, order.id, price=price, qty=rng.choice([None, 200]))

    on_quote = on_trade = on_fill = on_report = on_timer = on_signal = hear
