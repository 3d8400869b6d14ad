"""Seeded tapes of whole days: auctions, halts, pauses, breakers and the newer kinds of order."""

import random
from datetime import date, timedelta

from slackwater.prices import CENT, DOLLAR, format_price
from slackwater.times import MILLISECOND, MINUTE, SECOND, at, format_time

SYMBOLS = ("ABC", "XYZ")
USERS = ("ann", "bob", "cy")
# A tape lingers around each of these times, and then jumps to the next.
SCENES = ((9, 18), (9, 27), (9, 29, 45), (15, 20), (15, 34), (15, 44), (15, 49), (15, 59, 40))
STEPS_NS = (0, MILLISECOND, 4 * MILLISECOND, 11 * MILLISECOND, SECOND, 4 * SECOND, 16 * SECOND)
KINDS = (
    *[{}] * 6,
    *[{"kind": "market"}] * 2,
    {"kind": "market", "tif": "open"},
    {"kind": "market", "tif": "close"},
    *[{"tif": "open"}, {"tif": "close"}] * 2,
    *[{"tif": tif} for tif in ("ioc", "fok", "gtx", "sys", "sys", "gtt")],
    *[{"max_floor": 0}, {"max_floor": 0, "min_qty": 200}, {"max_floor": 100}, {"routable": True}],
    *[{"post_only": "slide"}, {"post_only": "cancel"}, {"post_only": "slide", "max_floor": 100}],
    *[{"kind": "d_limit", "follow_up": way} for way in ("cancel", "reprice", "reprice")],
    {"kind": "d_limit", "post_only": "slide", "follow_up": "reprice", "max_floor": 100},
    {"kind": "d_limit", "max_floor": 0, "min_qty": 200},
    *[{"kind": kind} for kind in ("midpoint_peg", "primary_peg", "discretionary_peg")],
    {"kind": "midpoint_peg", "trade_now": True},
    {"kind": "offset_peg", "offset": "0.02", "trade_now": True},
    *[{"kind": "market_peg", "offset": offset} for offset in ("-0.02", "0", "0.01", "-0.03")],
    {"kind": "market_peg", "offset": "-0.01", "trade_now": True, "min_qty": 100},
)


class DayWriter:
    """Writes the lines of one tape. Prices stay near $10, but now and then leap to a band."""

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.now_ns = 0
        self.centre = 10 * DOLLAR
        self.orders = []

    def tape(self, per_scene, days=1):
        rng = self.rng
        self.now_ns = at(date(2026, 1, 5), 9, 0)
        lines = [
            {"type": "settings", "speed_bump_us": 0, "compute_limits": rng.random() < 0.8}
            | rng.choice(({}, {"deep_plus": True, "fees": "iex"})),
            {"type": "symbol", "symbol": "ABC", "listed": True, "luld_tier": 1},
            *[{"type": "symbol", "symbol": name, "prev_close": "10"} for name in SYMBOLS],
        ]
        lines = [self.timed(line) for line in lines]
        day = date(2026, 1, 5)
        for _ in range(days):
            for scene in SCENES:
                self.now_ns = max(self.now_ns, at(day, *scene))
                lines += [self.timed(self.line()) for _ in range(per_scene)]
            day += timedelta(days=rng.choice((1, 1, 20)))
        return [*lines, {"type": "clock", "time": format_time(self.now_ns + 6 * MINUTE)}]

    def timed(self, line):
        is_long = self.rng.random() < 0.015
        self.now_ns += 5 * MINUTE if is_long else self.rng.choice(STEPS_NS)
        return line | {"time": format_time(self.now_ns)}

    def price(self, cents=5):
        return self.centre + self.rng.randint(-cents, cents) * CENT

    def line(self):
        rng = self.rng
        if rng.random() < 0.03:
            self.centre = 10 * DOLLAR + rng.choice((-100, -50, 0, 0, 50, 100)) * CENT
        writers = (self.order, self.change, self.quote, self.flag, self.rare)
        (writer,) = rng.choices(writers, (55, 14, 14, 7, 10))
        return writer(rng.choice((*SYMBOLS, "ABC", "ABC")))

    def order(self, symbol):
        rng, names = self.rng, {"symbol": symbol, "id": f"o{len(self.orders)}"}
        names["user"] = rng.choice(USERS)
        self.orders.append(names)
        order = {"type": "order", **names, **rng.choice(KINDS)}
        order["side"] = rng.choice(("buy", "buy", "sell", "short"))
        order["qty"] = rng.choice((50, 100, 100, 200, 500))
        kind = order.get("kind", "limit")
        if kind != "market" and ("peg" not in kind or rng.random() < 0.5):
            order["price"] = format_price(self.price())
        if order.get("tif") == "gtt":
            order["expires"] = format_time(self.now_ns - self.now_ns % SECOND + 40 * SECOND)
        if rng.random() < 0.1:
            order["aiq_group"] = "G"
        return order

    def change(self, symbol):
        if not self.orders:
            return self.quote(symbol)
        names = self.rng.choice(self.orders[-12:])
        changes = ({"qty": self.rng.choice((60, 300))}, {"price": format_price(self.price())}, {})
        change = self.rng.choice(changes)
        return {"type": "replace" if change else "cancel", **names, **change}

    def quote(self, symbol):
        bid = self.price(3) - 2 * CENT
        prices = {"bid": bid, "ask": bid + self.rng.choice((-1, 0, 1, 3, 5, 5, 8)) * CENT}
        quote = {"type": "quote", "symbol": symbol, "venue": "XCIS"}
        for side, price in prices.items():
            if self.rng.random() < 0.9:
                quote |= {side: format_price(price), f"{side}_size": 300}
        return quote

    def flag(self, symbol):
        side, on = self.rng.choice(("bid", "ask")), self.rng.random() < 0.6
        return {"type": "signal", "symbol": symbol, "kind": "instability", "side": side, "on": on}

    def rare(self, symbol):
        rng, about = self.rng, {"symbol": symbol}
        weighted = (
            (8, {"type": "sale", **about, "price": format_price(self.price())}),
            (2, {"type": "status", **about, "halted": True}),
            (8, {"type": "status", **about, "halted": False}),
            (1, {"type": "status", **about, "short_restricted": rng.random() < 0.5}),
            (2, {"type": "symbol", **about, "half_penny": rng.random() < 0.5}),
            (1, {"type": "symbol", **about, "listed": rng.random() < 0.7}),
            (1, {"type": "symbol", **about, "average_close": rng.choice(("10", "300"))}),
            (1, {"type": "breaker", "level": rng.choice((1, 1, 2, 2, 3))}),
            (2, {"type": "cancel_all", "user": rng.choice(USERS)}),
            (1, {"type": "break", **about, "trade_id": rng.randrange(9)}),
            (2, {"type": "book", **about}),
        )
        return rng.choices([line for _, line in weighted], [weight for weight, _ in weighted])[0]
