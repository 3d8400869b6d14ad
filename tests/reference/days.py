"""Random tapes that mix all that `tapes` writes with auctions, limits, fees, risk and breaks.

Auction information goes out every second, so a tape visits only a few neighbouring scenes.
"""

from datetime import timedelta

from slackwater.prices import CENT, DOLLAR, format_price
from slackwater.times import MILLISECOND, MINUTE, SECOND, TAPE_START_NS, at, day_of
from tests.reference.tapes import USERS, Writer

FEATURES = {"post_only": 0.2, "trade_now": 0.3, "follow_up": 0.5, "for_auction": 0.15}
MESSAGES = {
    "wait": 5, "leap": 0.8, "press": 0.7, "breaker": 0.15, "control": 1, "break_trade": 0.7,
    "relist": 0.15, "lock_hidden": 1.5, "step_back": 1, "repeat": 0.7,
}  # fmt: skip
MORNING = ((9, 21), (9, 27, 50), (9, 29, 45), (9, 29, 59), (9, 31))
EVENING = ((15, 49, 55), (15, 59, 45), (15, 59, 59), (16, 4, 58))
# The times that a tape jumps to, spending as many lines at each. Hours past 24 are the next day's.
ITINERARIES = (
    *[MORNING] * 3,
    *[MORNING[1:4]] * 2,
    *[((10, 0),)] * 5,
    *[EVENING] * 2,
    ((15, 24, 30), (15, 34, 50)),
    ((15, 39, 30), (15, 44, 30), *EVENING),
    (*EVENING[1:], (16, 59, 50), (33, 29, 45), (33, 31)),
)
WAITS_NS = (10 * MILLISECOND, 10 * MILLISECOND, SECOND, 5 * SECOND, 15 * SECOND, 30 * SECOND)


class DayWriter(Writer):
    def __init__(self, seed):
        super().__init__(seed)
        rng = self.rng
        self.odds |= {name: usual * self.taste() for name, usual in FEATURES.items()}
        self.messages |= {name: n * self.taste() for name, n in MESSAGES.items()} | {"bell": 0}
        self.kinds["market_peg"] = self.taste()
        self.scenes_ns = [self.scene_ns(*scene) for scene in rng.choice(ITINERARIES)]
        self.now_ns = self.scenes_ns[0]
        self.length = 0
        self.listed = {}
        self.blocked = set()

    def scene_ns(self, hour, *rest):
        return at(day_of(TAPE_START_NS) + timedelta(hour // 24), hour % 24, *rest)

    def tape(self, length):
        self.length = length
        return super().tape(length)

    def prepare(self):
        rng = self.rng
        self.lines[0]["compute_limits"] = rng.random() < 0.6
        if rng.random() < 0.5:
            self.lines[0]["fees"] = "iex"
        if rng.random() < 0.7:
            self.lines[0]["schedule"] = "us-equities"
        for listing in self.listings:
            self.listed[listing.name] = rng.random() < 0.65
            traits = {"listed": self.listed[listing.name], "luld_tier": rng.choice((1, 2))}
            if rng.random() < 0.7:
                traits["prev_close"] = format_price(listing.prices[listing.middle])
            if not listing.group and listing.prices[0] > DOLLAR and rng.random() < 0.25:
                traits["half_penny"] = True
                listing.prices = [listing.prices[10] + n * CENT // 2 for n in range(40)]
            self.write("symbol", symbol=listing.name, **traits)

    def next_message(self, listing):
        scene_ns = self.scenes_ns[len(self.lines) * len(self.scenes_ns) // self.length]
        self.now_ns = max(self.now_ns, scene_ns)
        if listing.halted and self.rng.random() < 0.15:
            return "halt"
        if self.blocked and self.rng.random() < 0.03:
            return "unblock"
        return self.pick(self.messages)

    def add_duration(self, order):
        is_near_a_bell = self.hours() < 9.5 or 15.6 < self.hours() < 16
        rounds = 3 if is_near_a_bell and self.listed[order["symbol"]] else self.rng.random() < 0.2
        if order["kind"] in ("limit", "market") and any(map(self.likes, ["for_auction"] * rounds)):
            order["tif"] = "open" if self.hours() < 9.5 and self.rng.random() < 0.9 else "close"
        else:
            super().add_duration(order)

    def add_modifiers(self, order, listing):
        rng, kind = self.rng, order["kind"]
        is_hidden = order.get("max_floor") == 0
        if kind == "d_limit" and self.likes("follow_up"):
            order["follow_up"] = rng.choice(("cancel", "reprice", "reprice"))
        if kind in ("midpoint_peg", "offset_peg", "market_peg") and self.likes("trade_now"):
            order["trade_now"] = True
        if kind == "market_peg":
            order["offset"] = self.offset(listing) if order["side"] != "buy" else self.back(listing)
            if rng.random() < 0.5:
                order["price"] = self.limit(listing, 1 if order["side"] == "buy" else -1)
        if (kind == "market_peg" or (kind == "d_limit" and is_hidden)) and self.likes("minimum"):
            order["min_qty"] = self.size(listing)
        super().add_modifiers(order, listing)
        rests = order.get("tif") not in ("ioc", "fok", "open", "close") and "routable" not in order
        if kind in ("limit", "d_limit") and rests and not is_hidden and self.likes("post_only"):
            order["post_only"] = rng.choice(("slide", "slide", "cancel"))

    def back(self, listing):
        offset = self.offset(listing)
        return offset[1:] if offset.startswith("-") else "-" + offset

    def nonsense(self, listing):
        choices = (
            *({"post_only": "slide"}, {"trade_now": True}, {"follow_up": "cancel"}),
            *({"tif": "open"}, {"tif": "close"}, {"kind": "market_peg"}, {"offset": "-100.01"}),
        )
        return self.rng.choice(choices) if self.rng.random() < 0.5 else super().nonsense(listing)

    def halt(self, listing):
        super().halt(listing)
        if not listing.halted and self.listed[listing.name]:
            self.gather(listing)

    def gather(self, listing):
        """A reopening gets some orders, and mostly the time that it needs."""
        for _ in range(self.rng.randrange(12)):
            self.now_ns += self.rng.choice((MILLISECOND, SECOND))
            self.rng.choice((self.order, self.order, self.order, self.replace))(listing)
        self.now_ns += self.rng.choice((0, 280, 295, 300, 360, 600)) * SECOND

    def wait(self, listing):
        self.now_ns += self.rng.choice(WAITS_NS[: self.rng.choice((2, 3, 6))])
        if self.rng.random() < 0.03:
            self.now_ns += 5 * MINUTE - self.now_ns % SECOND

    def next_order(self, listing, **terms):
        """A random order, with some of its terms set."""
        self.now_ns += MILLISECOND
        self.order(listing)
        line = self.lines[-1]
        for name in set(line) - {"type", "time", "symbol", "id", "user", "aiq_group", "aiq"}:
            del line[name]
        line |= {"qty": self.size(listing), **terms}

    def lock_hidden(self, listing):
        """A Post Only order arrives at about the price of a non-displayed one."""
        rng, price = self.rng, format_price(self.price(listing, 0))
        one, other = rng.sample(("buy", "sell"), 2)
        hidden = rng.choice(({"max_floor": 0}, {"kind": "midpoint_peg", "trade_now": True}))
        self.next_order(listing, side=one, price=price, tif="sys", **hidden)
        price = format_price(self.price(listing, rng.randint(-1, 1)))
        terms = {"post_only": "slide", "max_floor": rng.choice((None, None, listing.lot))}
        self.next_order(listing, side=other, price=price, tif="sys", **terms)

    def step_back(self, listing):
        """A D-Limit order meets a determination, and its follow-up is about to come due."""
        rng = self.rng
        side, quote_side, sign = rng.choice((("buy", "bid", 1), ("sell", "ask", -1)))
        terms = {"kind": "d_limit", "follow_up": rng.choice(("cancel", "reprice"))}
        self.next_order(listing, side=side, price=self.limit(listing, sign), **terms)
        for on in (True, False):
            self.now_ns += MILLISECOND
            self.write("signal", symbol=listing.name, kind="instability", side=quote_side, on=on)

    def repeat(self, listing):
        if order := self.recent_order(listing)[1]:
            self.write("order", **order | {"id": f"o{len(self.lines)}"})

    def leap(self, listing):
        """A sale far from the market, which moves the bands onto it or trips Rule 201."""
        price = (
            listing.prices[listing.middle] * 100 // self.rng.choice((95, 105, 90, 110, 112, 120))
        )
        self.write("sale", symbol=listing.name, price=format_price(max(100, price - price % 100)))

    def press(self, listing):
        """A band is put where an away quote stands, for about as long as a pause needs."""
        side, band = self.rng.choice((("bid", "upper_band"), ("ask", "lower_band")))
        price = format_price(listing.prices[listing.middle])
        self.write("status", symbol=listing.name, **{band: price})
        for venue in self.venues:
            quote = {side: price, f"{side}_size": 10 * listing.lot}
            self.write("quote", symbol=listing.name, venue=venue, **quote)
        self.now_ns += self.rng.choice((1, 14, 15, 16)) * SECOND
        self.gather(listing)

    def breaker(self, listing):
        self.write("breaker", level=self.rng.choice((1, 1, 1, 2, 2, 2, 3)))
        self.gather(listing)
        self.now_ns += self.rng.choice((0, 10, 15)) * MINUTE

    def control(self, listing):
        rng, user = self.rng, self.rng.choice(USERS)
        lot_value = listing.prices[listing.middle] * listing.lot
        controls = (
            *(
                {name: format_price(lot_value * rng.choice((3, 8, 20)))}
                for name in ("max_gross", "max_net")
            ),
            {"max_notional": format_price(3 * lot_value)},
            {"max_qty": 3 * listing.lot},
            {"max_through": rng.choice((0, 0.1, 5))},
            {"duplicate_ms": rng.choice((5, 60_000))},
            {"restricted": [listing.name]},
            {"blocked": True},
            {"displayed_adv": rng.choice((25_000, 10_000_000))},
        )
        self.blocked.add(user)
        self.write("user", user=user, **rng.choice(controls))

    def unblock(self, listing):
        user = min(self.blocked)
        self.blocked.remove(user)
        lifts = ({"clear_limits": True}, {"blocked": False, "max_gross": "90000", "restricted": []})
        self.write("user", user=user, **self.rng.choice(lifts))

    def break_trade(self, listing):
        trade_id = self.rng.randrange(2 + len(self.lines) // 10)
        self.write("break", symbol=listing.name, trade_id=trade_id)

    def relist(self, listing):
        rng = self.rng
        changes = (
            {"half_penny": rng.random() < 0.5},
            {"listed": rng.random() < 0.6},
            {"luld_tier": rng.choice((1, 2))},
            {"average_close": rng.choice(("250", "250.01", "1000", "1000.01", "10000.01"))},
        )
        self.write("symbol", symbol=listing.name, **rng.choice(changes))


def mixed_tape(seed, length=200):
    """About `length` lines. One seed in four uses none of what `DayWriter` adds."""
    return (DayWriter if seed % 4 else Writer)(seed).tape(length)
