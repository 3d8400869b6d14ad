"""A story is one input a line, each followed by `=>` and everything that it causes, in order.

    away 9.98 10.02 size=300 venue=XCIS     a venue's quote; `-` for a missing side
    a buys 100 at 10.00 hidden ioc          also sells, shorts, exempt; the user is the id
    cancel a | replace a qty=50 | sale 10.00 | flag instability bid on
    status KEY=VALUE | symbol KEY=VALUE | settings KEY=VALUE | user NAME KEY=VALUE
    clock 09:30:00                          and any line may end in @TIME; else it comes 1 ms later
    bids => a 100@10.00, h (50)@9.99        in priority, with (non-displayed) shares
    own bid => 100@10.00                    our protected quote
    identifier => bid                       the sides with the Retail Liquidity Identifier on
    info paired side => 100 buy             those fields of the latest `auction` event
    status? => limit 9.50 10.50 restricted  the latest `status` event

A line with no `=>` must cause nothing, but for acknowledgements, the signals' own events, auction
information and `status` events.
`tell` also plays the mirror image: sells for buys, and prices reflected about $10.
"""

from slackwater import events, feed
from slackwater.prices import DOLLAR, format_price, parse_price
from slackwater.research.simulator import Simulator
from slackwater.tape import parse_fields
from slackwater.times import MILLISECOND, TAPE_START_NS, format_time

VERBS = {"buys": "buy", "sells": "sell", "shorts": "short", "exempt": "short_exempt"}
PEGS = [
    f"{name}_peg"
    for name in ("midpoint", "primary", "discretionary", "corporate", "offset", "market")
]
WORDS = {
    **{kind: {"kind": kind} for kind in ("market", "d_limit", *PEGS)},
    **{tif: {"tif": tif} for tif in ("day", "ioc", "fok", "gtx", "sys", "gtt", "open", "close")},
    **{sweep: {"sweep": sweep} for sweep in ("iso", "trade_at")},
    **{mark: {"retail": mark} for mark in ("retail", "provider")},
    **{way: {"min_qty_method": way} for way in ("cancel_remaining", "aon_remaining")},
    "hidden": {"max_floor": 0},
    "post_only": {"post_only": "slide"},
    "trade_now": {"trade_now": True},
    "routable": {"routable": True},
    "mine": {"user": "me", "aiq_group": "G"},
}
PRICES = ("price", "bid", "ask", "prev_close", "lower_band", "upper_band")
PAIRS = [("buy", "sell"), ("bid", "ask"), ("bid_size", "ask_size"), ("lower_band", "upper_band")]
PAIRS += [("lower_collar", "upper_collar")]
COUNTS = ("paired", "imbalance", "extensions", "kind")
OPPOSITE = {one: other for pair in PAIRS for one, other in (pair, pair[::-1])}


def _value(text):
    return {"true": True, "false": False}.get(text, int(text) if text.isdigit() else text)


class Stage:
    """An exchange with one symbol, which takes a story's lines and answers in its words."""

    def __init__(self, mirrored=False, signals=False):
        self.exchange = Simulator(publish=True)
        self.mirrored = mirrored
        self.signals = signals
        self.now_ns = 0
        self.users = {}
        self.feed = []
        self.events = []

    def side(self, name):
        return OPPOSITE.get(name, name) if self.mirrored else name

    def price(self, price):
        return format_price(20 * DOLLAR - price if self.mirrored and price else price)

    def send(self, fields):
        fields = {self.side(key): value for key, value in fields.items()}
        for key, value in fields.items():
            if key in PRICES:
                fields[key] = self.price(parse_price(value))
            elif key == "offset" and self.mirrored:
                fields[key] = format_price(-parse_price(value))
            elif key == "side":
                fields[key] = self.side(value)
        if fields["type"] not in ("settings", "user", "clock", "cancel_all", "breaker"):
            fields["symbol"] = "ABC"
        message = parse_fields(fields, self.now_ns)
        message.time = message.time or (self.now_ns + MILLISECOND if self.now_ns else TAPE_START_NS)
        self.now_ns = message.time
        caused = self.exchange.run([message]) + self.exchange.finish()
        self.events += caused
        return caused

    def play(self, line):
        """What the line causes."""
        words = line.split()
        time = {"time": words.pop()[1:]} if words[-1].startswith("@") else {}
        keys = {key: _value(text) for key, text in (w.split("=") for w in words if "=" in w)}
        match [word for word in words if "=" not in word]:
            case ["bids" | "asks" as name]:
                return self.entries(self.side(name[:-1]) + "s")
            case ["own", side]:
                return self.own(self.side(side))
            case ["identifier"]:
                return self.identifier()
            case ["info", *names]:
                return " ".join(self.information(name) for name in names)
            case ["status?"]:
                return self.status()
            case words:
                caused = self.send(self.fields(words, keys) | time)
                return ", ".join(filter(None, map(self.spell, caused)))

    def fields(self, words, keys):
        match words:
            case [name, verb, qty, *rest] if verb in VERBS:
                order = {"type": "order", "id": name, "user": name, "side": VERBS[verb]}
                if rest[:1] == ["at"]:
                    order["price"], rest = rest[1], rest[2:]
                for word in rest:
                    order |= WORDS[word]
                order |= {"qty": int(qty), **keys}
                self.users[name] = order["user"]
                return order
            case ["away", bid, ask]:
                quote, size = {"type": "quote", "venue": "XCIS"}, keys.pop("size", 300)
                for side, price in (("bid", bid), ("ask", ask)):
                    quote |= {} if price == "-" else {side: price, f"{side}_size": size}
                return quote | keys
            case ["cancel" | "replace" as request, name]:
                return {"type": request, "id": name, "user": self.users.get(name, name), **keys}
            case ["flag", kind, side, state]:
                return {"type": "signal", "kind": kind, "side": side, "on": state == "on"}
            case ["sale", price]:
                return {"type": "sale", "price": price}
            case ["user", name]:
                return {"type": "user", "user": name, **keys}
            case ["clock", time]:
                return {"type": "clock", "time": time}
            case [kind]:
                return {"type": kind, **keys}
        raise ValueError(f"no such line: {words}")

    def entries(self, side):
        (book,) = self.send({"type": "book", "time": format_time(self.now_ns)})
        return ", ".join(
            f"{entry.id} {entry.qty if entry.displayed else f'({entry.qty})'}"
            f"@{self.price(entry.price)}"
            for entry in getattr(book, side)
        )

    def own(self, side):
        (book,) = self.send({"type": "book", "time": format_time(self.now_ns)})
        price = book.quote and getattr(book.quote, side)
        return f"{getattr(book.quote, side + '_size')}@{self.price(price)}" if price else ""

    def identifier(self):
        self.feed += self.exchange.take_feed()
        items = [item for item in self.feed if type(item) is feed.RetailInterest]
        sides = {"bid": items[-1].buy, "ask": items[-1].sell} if items else {}
        return ", ".join(side for side in sides if sides[self.side(side)])

    def all(self, kind):
        return [event for event in self.events if type(event) is kind]

    def information(self, name):
        value = getattr(self.all(events.Auction)[-1], self.side(name))
        if name in ("time", "scheduled"):
            return format_time(value)[11:19]
        if name == "side":
            return self.side(value) or "none"
        return str(value) if name in COUNTS or not value else self.price(value)

    def status(self):
        if not self.all(events.StatusChanged):
            return ""
        status = self.all(events.StatusChanged)[-1]
        bands = [getattr(status, self.side(name)) for name in ("lower_band", "upper_band")]
        words = [status.state, *[self.price(band) for band in bands if band]]
        return " ".join(words + ["restricted"] * status.short_restricted)

    def spell(self, event):
        match event:
            case events.Trade(taker=None):
                names = " meets ".join(sorted((event.buy, event.sell)))
                return f"{names} {event.qty}@{self.price(event.price)}"
            case events.Trade():
                names = (event.buy, event.sell)[:: 1 if event.taker == "buy" else -1]
                how = [
                    mark
                    for mark in event.conditions
                    if mark in ("discretion", "recheck", "trade_now")
                ]
                fill = f"{event.qty}@{self.price(event.price)}"
                return " ".join([" takes ".join(names), fill, *how])
            case events.Official():
                return f"official {event.kind} {self.price(event.price)}"
            case events.Routed():
                return f"{event.id} routed {event.venue} {event.qty}@{self.price(event.price)}"
            case events.Canceled():
                return f"{event.id} canceled {event.qty} {event.reason}"
            case events.Restated():
                limit = f"@{self.price(event.price)}" if event.price else ""
                return f"{event.id} restated {event.qty}{limit}"
            case events.Rejected():
                return f"{event.id} rejected {event.reason}"
            case events.CancelRejected():
                return f"{event.id} refused {event.reason}"
            case events.Signal() if event.kind == self.signals:
                rules = [self.rule(name) for name in event.rules]
                return " ".join([self.side(event.side), "on" if event.on else "off", *rules])
        return None

    def rule(self, name):
        """An offer rule's name is its bid rule's with an O for the B, bar the imbalance rules."""
        bid_name = name[0] + {"B": "O", "O": "B"}.get(name[1], "") + name[2:]
        return bid_name if self.mirrored and self.signals == "instability" else name


def _check(story, stage):
    """An outcome too long for its line goes on after a comma."""
    lines = [" ".join(line.split()) for line in story.replace(",\n", ", ").strip().splitlines()]
    for line in lines:
        cause, _, expected = (text.strip() for text in line.partition("=>"))
        got = stage.play(cause)
        where = "in the mirror image of" if stage.mirrored else "at"
        assert got == expected, f"{where} `{cause}`\nexpected: {expected}\n     got: {got}"
    return stage


def tell_one_way(story, signals=False):
    """For a rule, or a range of prices, that has no mirror image. Returns the stage."""
    return _check(story, Stage(signals=signals))


def tell(story, signals=False):
    """`signals` names the kind of flag whose events belong to the outcome."""
    _check(story, Stage(signals=signals))
    _check(story, Stage(mirrored=True, signals=signals))
