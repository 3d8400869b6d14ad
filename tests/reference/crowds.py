"""Random tapes crowded with the orders that the engine skips or counts in bulk."""

from slackwater.prices import format_price
from slackwater.times import TAPE_START_NS
from tests.reference.tapes import PEGS, Writer


class Crowd(Writer):
    """A tape of one symbol that stays in the regular session."""

    def __init__(self, seed):
        super().__init__(seed)
        self.now_ns = TAPE_START_NS
        self.listings = self.listings[:1]
        self.messages |= {"halt": 0, "bell": 0, "cancel_all": 0}
        self.odds |= {"nonsense": 0}

    def write(self, type_, /, **fields):
        fields.pop("max_open_orders", None)
        super().write(type_, **fields)


class Blocks(Crowd):
    """All-or-none orders of many sizes, with fill-or-kill orders among them."""

    def __init__(self, seed):
        super().__init__(seed)
        self.kinds |= {"midpoint_peg": 8}
        self.odds |= {"hidden": 0.7, "immediate": 0.15, "aiq": 0.2 if seed % 5 == 0 else 0}
        self.smallest = self.rng.choice((1, 10, 20))

    def size(self, listing):
        return self.rng.randint(self.smallest, 40) * listing.lot

    def add_modifiers(self, order, listing):
        super().add_modifiers(order, listing)
        is_hidden = order["kind"] in PEGS or order.get("max_floor") == 0
        if is_hidden and order.get("tif") != "fok" and self.rng.random() < 0.85:
            order["min_qty"] = order["qty"]


class Offsets(Crowd):
    """Offset pegs under locked and crossed quotes, the short sale test and Trade-at."""

    def __init__(self, seed):
        super().__init__(seed)
        self.kinds |= {"offset_peg": 14}
        self.messages |= {"quote": 40, "restrict": 3}
        self.odds |= {"tight_quote": 0.3, "short": 0.7}


class OwnGroup(Crowd):
    """Twenty sells of one AIQ group, and a fill-or-kill buy that fails on them, now and then."""

    def __init__(self, seed):
        super().__init__(seed)
        self.messages |= {"own_sells": 1.5, "own_buy": 15, "user": 2}
        self.odds |= {"aiq": 0.5}

    def own_order(self, listing, side, qty, ticks, **terms):
        price = format_price(self.price(listing, ticks))
        order = {"symbol": listing.name, "id": f"o{len(self.lines)}", "side": side, "qty": qty}
        order |= {"user": "ann", "price": price, "aiq_group": "G", **terms}
        listing.orders.append(order)
        self.write("order", **order)

    def own_sells(self, listing):
        for _ in range(20):
            floor = self.rng.choice(({}, {"max_floor": 0}, {"max_floor": listing.lot}))
            self.own_order(listing, "sell", 2 * listing.lot, self.rng.randint(0, 1), **floor)
        self.own_order(listing, "buy", 30 * listing.lot, 3, tif="fok", aiq="cancel_oldest")

    def own_buy(self, listing):
        terms = {"tif": "fok", "aiq": "cancel_oldest", "user": self.rng.choice(("ann", "bob"))}
        self.own_order(listing, "buy", self.size(listing), self.rng.randint(0, 2), **terms)


class OwnOffsets(OwnGroup):
    """The sells of one AIQ group are offset pegs, some of them another user's."""

    def __init__(self, seed):
        super().__init__(seed)
        self.kinds |= {"offset_peg": 8}
        self.messages |= {"own_sells": 3}

    def own_sells(self, listing):
        rng = self.rng
        for _ in range(24):
            terms = {"kind": "offset_peg", "offset": f"-0.{rng.randint(1, 12) * 5:02}"}
            terms |= rng.choice(({}, {}, {}, {"user": "bob"}, {"min_qty": 2 * listing.lot}))
            self.own_order(listing, "sell", 2 * listing.lot, rng.randint(-2, 1), **terms)
        self.own_order(listing, "buy", 30 * listing.lot, 3, tif="fok", aiq="cancel_oldest")

    def size(self, listing):
        return self.rng.randint(1, 8) * listing.lot


class MixedMinimums(Blocks):
    """Small minimums among large ones, and many orders that need all their shares at once."""

    def __init__(self, seed):
        super().__init__(seed)
        self.kinds |= {"discretionary_peg": 4}
        self.odds |= {"immediate": 0.35, "aiq": 0.3 if seed % 2 else 0}

    def size(self, listing):
        return self.rng.randint(1, self.rng.choice((3, 8, 40))) * listing.lot


class Retries(MixedMinimums):
    """The last order that needed its shares at once is sent again, between all other messages."""

    def __init__(self, seed):
        super().__init__(seed)
        self.messages |= {"retry": 70, "user": 3, "signal": 6}

    def retry(self, listing):
        for line in reversed(self.lines):
            if line.get("tif") == "fok" or (line.get("tif") == "ioc" and "min_qty" in line):
                order = {key: line[key] for key in line if key not in ("type", "time")}
                return self.write("order", **order | {"id": f"o{len(self.lines)}"})
        return self.order(listing)


CROWDS = (Blocks, Offsets, OwnGroup, OwnOffsets, MixedMinimums, Retries)
