"""Seeded random tapes that crowd every feature into a few ticks, so that rare meetings are common.

Each seed draws its own taste: how often each feature appears, from never to very often.
"""

import random

from slackwater.prices import CENT, DOLLAR, format_price, parse_price
from slackwater.times import (
    HOUR,
    MICROSECOND,
    MILLISECOND,
    MINUTE,
    SECOND,
    TAPE_START_NS,
    at,
    day_of,
    format_time,
    next_midnight,
)

USERS = ("ann", "bob", "cy", "di")
VENUES = ("BATS", "EDGX", "XNGS", "XNYS", "XCIS", "XASE")
PEGS = ("midpoint_peg", "primary_peg", "discretionary_peg", "corporate_peg", "offset_peg")
AIQ = ("cancel_oldest", "cancel_newest", "cancel_both", "cancel_smallest", "decrement_larger")
BELLS = ((8, 0), (9, 30), (16, 0), (17, 0))

# How often each feature appears in a tape that has a usual taste for it.
FEATURES = {
    "hidden": 0.25, "reserve": 0.2, "minimum": 0.25, "odd_lot": 0.25, "block": 0.04,
    "immediate": 0.15, "long_lived": 0.2, "short": 0.3, "aiq": 0.25, "retail": 0.25,
    "sweep": 0.05, "routable": 0.12, "imbalance": 0.3, "nonsense": 0.02, "far_price": 0.03,
    "tight_quote": 0.12, "one_sided": 0.06, "off_tick": 0.01,
}  # fmt: skip
MESSAGES = {
    "cancel": 3, "replace": 7, "quote": 12, "cascade": 1, "sale": 2, "signal": 3, "band": 1,
    "halt": 0.4, "restrict": 1, "bell": 0.3, "user": 0.5, "listing": 0.15, "cancel_all": 0.4,
}  # fmt: skip
KINDS = {"market": 0.4, "d_limit": 1} | dict.fromkeys(PEGS, 1)
HISTORICAL_USER = "file"


def _ticks(first, step, count=40):
    return [first + step * index for index in range(count)]


# A Tick Pilot group, and the prices that a symbol in it moves over.
GROUNDS = [
    *[(0, _ticks(9_800_000, CENT))] * 4,
    (0, _ticks(24_800_000, CENT)),
    (0, _ticks(49_800_000, CENT)),
    (0, _ticks(998_000, 100, 20) + _ticks(DOLLAR, CENT, 20)),
    (0, _ticks(500_000, 100)),
    (0, _ticks(100, 100)),
    (1, _ticks(9 * DOLLAR, 5 * CENT)),
    (2, _ticks(5 * CENT, 5 * CENT)),
    (3, _ticks(5 * CENT, 5 * CENT)),
    *[(3, _ticks(24 * DOLLAR, 5 * CENT))] * 2,
]


class Listing:
    """What the writer remembers of a symbol."""

    def __init__(self, name, rng):
        self.name = name
        self.group, self.prices = rng.choice(GROUNDS)
        self.middle = rng.choice((20, 20, 20, 4))
        self.lot = rng.choice((100, 100, 100, 100, 40, 10, 1))
        self.orders = []
        self.halted = False


class Writer:
    def __init__(self, seed):
        self.seed = seed
        self.rng = rng = random.Random(seed)
        self.odds = {name: usual * self.taste() for name, usual in FEATURES.items()}
        self.messages = {"order": 55} | {name: n * self.taste() for name, n in MESSAGES.items()}
        self.kinds = {"limit": 6} | {name: n * self.taste() for name, n in KINDS.items()}
        self.venues = rng.sample(VENUES, rng.choice((1, 1, 2, 2, 3, 6)))
        self.width = rng.choice((1, 2, 2, 3, 5))
        self.listings = [Listing(name, rng) for name in ("ABC", "XYZ")[: rng.choice((1, 1, 1, 2))]]
        self.now_ns = TAPE_START_NS - rng.choice((0, 0, 0, 31 * MINUTE, 31 * MINUTE, 121 * MINUTE))
        self.lines = []

    def taste(self):
        return self.rng.choice((0, 0.3, 1, 1, 2, 4))

    def likes(self, feature):
        return self.rng.random() < self.odds[feature]

    def pick(self, weights):
        return self.rng.choices(list(weights), list(weights.values()))[0]

    def write(self, type_, /, **fields):
        self.lines.append({"type": type_, **fields, "time": format_time(self.now_ns)})

    def tape(self, length):
        rng = self.rng
        self.write(
            "settings",
            speed_bump_us=rng.choice((350, 350, 0)),
            non_displayed_sliding=rng.choice(("contra_quote", "contra_quote", "midpoint")),
            schedule=rng.choice(("us-equities", "us-equities", "us-equities", "always")),
            signals=rng.random() < 0.6,
            seed=rng.randrange(1000),
            collars=self.seed % 8 != 7,
            max_open_orders=rng.choice((5, *[1000] * 15)),
        )
        for listing in self.listings:
            close = {"prev_close": self.reference_price(listing)} if rng.random() < 0.6 else {}
            attributes = {"round_lot": listing.lot, "tick_pilot_group": listing.group, **close}
            self.write("symbol", symbol=listing.name, **attributes)
        self.prepare()
        while len(self.lines) < length:
            self.now_ns += rng.choice((0, 50, 350, 400, 400, 1000, 2000, 30_000)) * MICROSECOND
            listing = rng.choice(self.listings)
            getattr(self, self.next_message(listing))(listing)
            if rng.random() < 0.3:
                self.write("book", symbol=listing.name)
        self.now_ns += SECOND
        for listing in self.listings:
            self.write("book", symbol=listing.name)
        return self.lines

    def prepare(self):
        """A subclass may add to the settings and the listings here."""

    def hours(self):
        return (self.now_ns - at(day_of(self.now_ns))) / HOUR

    def is_late(self):
        """Mostly true after 16:00, when only some limit orders are taken."""
        return self.hours() >= 16 and self.rng.random() < 0.8

    def next_message(self, listing):
        """Halts and the hours with little or no trading are kept short."""
        hours = self.hours()
        odds_until = {8: 0.4, 9.5: 0.025, 16: 0, 17: 0.06, 26: 0.4}
        ring = next(odds for end, odds in odds_until.items() if hours < end)
        if self.rng.random() < ring:
            return "bell"
        if listing.halted and self.rng.random() < 0.15:
            return "halt"
        return self.pick(self.messages)

    def price(self, listing, ticks):
        index = min(max(listing.middle + ticks, 0), len(listing.prices) - 1)
        price = listing.prices[index]
        return price + self.rng.choice((50, 5_000, 20_000)) if self.likes("off_tick") else price

    def limit(self, listing, sign):
        ticks = sign * self.rng.randint(-self.width - 1, self.width + 2)
        return format_price(self.price(listing, sign * 19 if self.likes("far_price") else ticks))

    def reference_price(self, listing):
        """Mostly near the market; sometimes where a collar falls among the orders."""
        price = self.price(listing, self.rng.randint(-self.width, self.width))
        if self.rng.random() < 0.2:
            price = price * 100 // self.rng.choice((110, 90, 105, 95, 103, 97, 120, 80))
        return format_price(max(100, price - price % 50))

    def size(self, listing):
        if self.likes("block"):
            return self.rng.choice((3_900, 4_100, 5_000, 9_000))
        if self.likes("odd_lot"):
            return max(1, listing.lot * self.rng.choice((2, 3, 5, 5, 7, 12, 15)) // 10)
        return listing.lot * self.rng.choice((1, 1, 2, 2, 3, 5))

    def offset(self, listing):
        tick = listing.prices[listing.middle] - listing.prices[listing.middle - 1]
        return format_price(tick * self.rng.randint(-4, 8) // 2)

    def order(self, listing):
        rng = self.rng
        sign, kind = rng.choice((1, -1)), self.pick(self.kinds)
        if self.is_late():
            kind = "limit"
        if kind == "corporate_peg":
            sign = 1
        side = "buy" if sign == 1 else "sell"
        if sign == -1 and self.likes("short"):
            side = rng.choice(("short", "short", "short", "short_exempt"))
        order = {"symbol": listing.name, "id": f"o{len(self.lines)}", "user": rng.choice(USERS)}
        order |= {"side": side, "qty": self.size(listing), "kind": kind}
        if kind in ("limit", "d_limit") or (kind in PEGS and rng.random() < 0.5):
            order["price"] = self.limit(listing, sign)
        self.add_duration(order)
        self.add_display(order, listing)
        self.add_modifiers(order, listing)
        if self.likes("nonsense"):
            order |= self.nonsense(listing)
        if order.get("tif") not in ("ioc", "fok") or rng.random() < 0.1:
            listing.orders.append(order)
        self.write("order", **order)

    def add_duration(self, order):
        if self.likes("immediate") and order["kind"] not in ("d_limit", "offset_peg"):
            order["tif"] = self.rng.choice(("ioc", "ioc", "fok"))
        elif order["kind"] != "market" and (self.likes("long_lived") or self.is_late()):
            order["tif"] = self.rng.choice(("gtx", "sys", "sys", "gtt"))
        if order.get("tif") == "gtt":
            life_ns = self.rng.choice((2 * MILLISECOND, 60 * MILLISECOND, HOUR, 9 * HOUR))
            order["expires"] = format_time(self.now_ns + life_ns)

    def add_display(self, order, listing):
        rng, immediate = self.rng, order.get("tif") in ("ioc", "fok")
        if order["kind"] not in ("limit", "d_limit"):
            return
        if self.likes("hidden"):
            order["max_floor"] = 0
        elif self.likes("reserve") and not immediate:
            order["max_floor"] = floor = max(1, listing.lot * rng.choice((3, 10, 10, 15, 30)) // 10)
            order["qty"] += rng.choice((0, floor, 3 * floor))
            if floor > 1 and rng.random() < 0.4:
                order["display_range"] = rng.choice((floor // 3 or 1, floor * 2 // 3, floor - 1))

    def add_modifiers(self, order, listing):
        rng, kind = self.rng, order["kind"]
        if kind == "offset_peg" and rng.random() < 0.9:
            order["offset"] = self.offset(listing)
        if kind in ("primary_peg", "discretionary_peg") and self.likes("imbalance"):
            order["guard"] = "imbalance"
        if self.likes("aiq"):
            order["aiq_group"] = rng.choice("GGGH")
            order["aiq"] = rng.choice((*AIQ, "decrement_larger", "decrement_larger"))
            order["user"] = rng.choice(USERS[:2])
        may_have_minimum = kind in PEGS or order.get("max_floor") == 0 or order.get("tif") == "ioc"
        if kind in ("midpoint_peg", "discretionary_peg") and self.likes("retail"):
            order.pop("expires", None)
            if kind == "midpoint_peg" and rng.random() < 0.5:
                order |= {"retail": "provider", "tif": "day"}
            else:
                order |= {"retail": "retail", "tif": rng.choice(("ioc", "ioc", "fok"))}
        elif kind == "limit" and "max_floor" not in order and self.likes("sweep"):
            order.pop("expires", None)
            order |= {"sweep": rng.choice(("iso", "iso", "trade_at")), "tif": "ioc"}
        elif kind in ("limit", "market") and self.likes("routable"):
            order["routable"] = True
        elif may_have_minimum and kind != "d_limit" and self.likes("minimum"):
            order["min_qty"] = self.size(listing)
            order["min_qty_method"] = rng.choice(("composite", "cancel_remaining", "aon_remaining"))

    def nonsense(self, listing):
        """A field set with no regard for the others."""
        choices = {
            "id": (f"o{self.rng.randrange(len(self.lines))}",),
            "side": ("sell", "short", "sideways"),
            "qty": (0, 1, 10_000_001),
            "price": (None, "0", self.limit(listing, 1)),
            "kind": ("limit", *KINDS),
            "tif": ("day", "ioc", "fok", "gtx", "sys", "gtt"),
            "expires": (format_time(self.now_ns), format_time(self.now_ns + HOUR)),
            "max_floor": (0, listing.lot, 100_000),
            "display_range": (0, 1, listing.lot),
            "min_qty": (0, listing.lot),
            "min_qty_method": ("cancel_remaining",),
            "offset": ("0", "0.01"),
            "guard": ("imbalance",),
            "sweep": ("iso", "trade_at"),
            "retail": ("retail", "provider"),
            "routable": (True,),
            "aiq": AIQ,
        }
        field = self.rng.choice(list(choices))
        return {field: self.rng.choice(choices[field])}

    def recent_order(self, listing):
        if not listing.orders:
            return {"symbol": listing.name, "id": "none", "user": "ann"}, {}
        order = self.rng.choice(listing.orders[-self.rng.choice((3, 8, 25)) :])
        return {key: order[key] for key in ("symbol", "id", "user")}, order

    def cancel(self, listing):
        self.write("cancel", **self.recent_order(listing)[0])

    def cancel_all(self, listing):
        self.write("cancel_all", user=self.rng.choice(USERS))

    def replace(self, listing):
        rng, (change, order) = self.rng, self.recent_order(listing)
        if rng.random() < 0.6:
            change["qty"] = rng.choice(
                (self.size(listing), self.size(listing), order.get("qty"), 0)
            )
        if rng.random() < 0.5:
            sign = 1 if order.get("side") == "buy" else -1
            change["price"] = rng.choice((*[self.limit(listing, sign)] * 5, order.get("price")))
        if rng.random() < (0.4 if "min_qty" in order else 0.03):
            change["min_qty"] = rng.choice((0, self.size(listing), self.size(listing)))
        if rng.random() < (0.5 if "offset" in order else 0.01):
            change["offset"] = self.offset(listing)
        self.write("replace", **change)

    def quote(self, listing, venue=None):
        rng = self.rng
        if venue is None and rng.random() < 0.2:
            listing.middle = min(max(listing.middle + rng.choice((-1, 1)), 1), 38)
        below, above = rng.randint(0, self.width), rng.randint(1, self.width)
        if self.likes("tight_quote"):
            shift = rng.randint(-self.width - 1, self.width + 1)
            below, above = below - shift, rng.choice((above + shift, shift - below))
        sides = {}
        for side, ticks in (("bid", -below), ("ask", above)):
            if not self.likes("one_sided"):
                sides[side] = format_price(self.price(listing, ticks))
                sides[side + "_size"] = listing.lot * rng.choice((1, 2, 2, 2, 3, 4, 4, 10, 10)) // 2
        self.write("quote", symbol=listing.name, venue=venue or rng.choice(self.venues), **sides)

    def cascade(self, listing):
        """The market moves, one venue after another."""
        listing.middle = min(max(listing.middle + self.rng.choice((-2, -1, 1, 2)), 1), 38)
        for venue in self.venues:
            self.now_ns += self.rng.choice((0, 100, 300)) * MICROSECOND
            self.quote(listing, venue)

    def sale(self, listing):
        self.write("sale", symbol=listing.name, price=self.reference_price(listing))

    def signal(self, listing):
        rng = self.rng
        kind, side = (
            rng.choice(("instability", "instability", "imbalance")),
            rng.choice(("bid", "ask")),
        )
        self.write("signal", symbol=listing.name, kind=kind, side=side, on=rng.random() < 0.45)

    def band(self, listing):
        rng, bands = self.rng, {}
        for name, sign in (("lower_band", -1), ("upper_band", 1)):
            price = self.price(listing, sign * rng.randint(-1, self.width + 3))
            bands[name] = format_price(rng.choice((price, price, 0)))
        self.write("status", symbol=listing.name, **bands)

    def halt(self, listing):
        listing.halted = not listing.halted
        self.write("status", symbol=listing.name, halted=listing.halted)

    def restrict(self, listing):
        self.write("status", symbol=listing.name, short_restricted=self.rng.random() < 0.75)

    def bell(self, listing):
        """Jumps to the next change of session, or just short of it."""
        today, soon_ns = day_of(self.now_ns), self.now_ns + 5 * MILLISECOND
        bells = [at(today, *bell) for bell in BELLS] + [next_midnight(soon_ns)]
        bell_ns = next(bell_ns for bell_ns in bells if bell_ns > soon_ns)
        self.now_ns = bell_ns - self.rng.choice((0, 0, 350, 3000)) * MICROSECOND
        self.write("clock")

    def user(self, listing):
        rng = self.rng
        firm = rng.choice(("firm", "firm", "ann", None))
        self.write("user", user=rng.choice(USERS[:2]), firm=firm, dlo_override=rng.random() < 0.6)

    def listing(self, listing):
        change = self.rng.choice(
            (
                {"prev_close": self.reference_price(listing)},
                {"round_lot": listing.lot * self.rng.choice((1, 2))},
                {"tick_pilot_group": self.rng.choice((0, 1, 3, listing.group))},
            )
        )
        self.write("symbol", symbol=listing.name, **change)


class HistoryWriter(Writer):
    """Mixes in a historical user's messages, with no care for whether a file could hold them."""

    def __init__(self, seed):
        super().__init__(seed)
        self.messages |= {"add": 30, "execution": 20, "reduce": 5}
        self.added = []

    def tape(self, length):
        self.write("user", user=HISTORICAL_USER, historical=True)
        user, settings, *rest = super().tape(length)
        return [settings, user, *rest]

    def add(self, listing):
        side, sign = self.rng.choice((("buy", 1), ("sell", -1)))
        id, price = f"h{self.rng.randrange(40)}", self.limit(listing, sign)
        if parse_price(price) not in listing.prices:  # the reference rests nothing off the tick
            return
        self.added.append((listing.name, id, side, price))
        if 8 <= self.hours() < 16.9:  # the reference has no end for an order of a closed market
            terms = {"id": id, "side": side, "price": price, "qty": self.size(listing)}
            terms |= {"max_floor": 0} if self.rng.random() < 0.05 else {}
            self.write("order", symbol=listing.name, user=HISTORICAL_USER, **terms)

    def execution(self, listing):
        if self.added:
            symbol, id, side, price = self.rng.choice(self.added[-6:])
            taker = {"side": "sell" if side == "buy" else "buy"}
            named = taker | {"against": id, "leaves": self.rng.choice((0, 50, 1000))}
            terms = self.rng.choice(({}, taker, named, named, named, named | {"inferred": True}))
            terms = terms | {"id": f"x{len(self.lines)}", "price": price, "qty": self.size(listing)}
            self.write("execution", symbol=symbol, user=HISTORICAL_USER, **terms)

    def reduce(self, listing):
        if self.added:
            symbol, id, _, _ = self.rng.choice(self.added[-6:])
            leaves = self.rng.choice((0, 50, 1000))
            self.write("reduce", symbol=symbol, user=HISTORICAL_USER, id=id, leaves=leaves)


def random_tape(seed, length=300):
    """About `length` lines, as dictionaries."""
    return Writer(seed).tape(length)
