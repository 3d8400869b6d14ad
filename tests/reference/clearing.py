"""Fees, risk controls and trade breaks. Exposure is added up afresh from the day's fills."""

from collections import defaultdict
from decimal import Decimal

from slackwater.events import Broken, Rejected, Risk, Routed
from slackwater.prices import DOLLAR
from slackwater.times import MILLISECOND, NEVER
from tests.reference.ladder import BUY, SELL

REVIEW_NS = MILLISECOND // 2
CONTROLS = (
    *("max_gross", "max_net", "blocked", "max_qty", "max_notional", "max_through"),
    *("restricted", "duplicate_ms"),
)
# IEX's rates: dollars a share, and the percentage of the value under $1.00.
RATES = {
    "ML": ("-0.0014", "-0.15"),
    "TL": ("0.0030", "0.15"),
    "MI": ("0.0010", "0.10"),
    "TI": ("0.0010", "0.10"),
    "X": ("0.0009", "0.30"),
    **dict.fromkeys("OCH", ("0.0003", "0.30")),
    "routed": ("0.0031", "0.30"),
}
TIERS = {"ML": (10_000_000, "-0.0020"), "TL": (25_000, "0.0022")}


def code(trade, side, mark, one_firm):
    """Tag 9730, for the `buy` or the `sell`."""
    letters = ""
    if trade.taker:
        takes = trade.taker == side
        letters = ("T" if takes else "M") + ("L" if "displayed" in trade.conditions else "I")
        suffixes = (
            {"unstable": "Q", "retail": "R", "trade_now": "W"} if takes else {"provider": "A"}
        )
        letters += "".join(suffixes.get(condition, "") for condition in trade.conditions)
    return letters + mark + "S" * one_firm


def fee(account, code, price, qty):
    base = next(base for base in RATES if code.startswith(base))
    if set(code[len(base) :]) & set("RAD"):
        return Decimal(0)
    per_share, percent = RATES[base]
    if price < DOLLAR:
        return Decimal(price * qty) / DOLLAR * Decimal(percent) / 100
    if base in TIERS and account.displayed_adv >= TIERS[base][0]:
        per_share = TIERS[base][1]
    return qty * Decimal(per_share)


class Account:
    """A user's firm, fee tier and controls."""

    def __init__(self):
        self.firm, self.dlo_override, self.displayed_adv = None, False, 0
        self.controls = {}
        self.warned, self.breached = set(), set()  # of `gross` and `net`

    @property
    def is_blocked(self):
        return bool(self.controls.get("blocked") or self.breached)

    def change(self, message):
        given = {name: value for name in CONTROLS if (value := getattr(message, name)) is not None}
        is_about_more = given or message.clear_limits or message.displayed_adv is not None
        if message.firm or message.dlo_override or not is_about_more:
            self.firm, self.dlo_override = message.firm, message.dlo_override
        if message.displayed_adv is not None:
            self.displayed_adv = message.displayed_adv
        self.controls = given if message.clear_limits else self.controls | given


def is_too_risky(book, instructions, qty, limit):
    """The checks of one order or replace."""
    account = book.exchange.accounts[instructions.user]
    controls = account.controls
    if not controls:
        return False
    side = BUY if instructions.side == "buy" else SELL
    contra = book.refresh_nbbo().nbbo[-side]
    price = limit or contra or book.last_sale or book.prev_close or 0
    through = Decimal(100 * side * (limit - contra)) / contra if limit and contra else 0
    until_ns, twin = book.recent_orders.get((instructions.user, side, qty, limit), (0, None))
    return (
        account.is_blocked
        or book.symbol in controls.get("restricted", ())
        or qty > controls.get("max_qty", qty)
        or qty * price > controls.get("max_notional", qty * price)
        or through > Decimal(str(controls.get("max_through", through)))
        or (controls.get("duplicate_ms") and book.now_ns < until_ns and twin != instructions.id)
    )


def remember(book, order):
    """An order bars its duplicates for as long as its user's control then says."""
    sent = order.instructions
    if window := book.exchange.accounts[sent.user].controls.get("duplicate_ms"):
        terms = (sent.user, order.side, order.order_qty, order.limit)
        book.recent_orders[terms] = (book.now_ns + window * MILLISECOND, sent.id)


class Ledger:
    """The day's fills, and what follows from them."""

    def __init__(self, exchange):
        self.exchange = exchange
        self.accounts = defaultdict(Account)
        self.fills = []  # each is an event, a user and a signed value
        self.auctions = []  # the trades of each
        self.review_ns = NEVER

    def start_day(self):
        self.fills, self.auctions = [], []
        for account in self.accounts.values():
            account.warned, account.breached = set(), set()

    def note(self, event, user, side):
        self.fills.append((event, user, side * event.price * event.qty))
        self.review_ns = min(self.review_ns, (event.time // REVIEW_NS + 1) * REVIEW_NS)

    def join(self, trades):
        self.auctions.append(trades)

    def exposure(self, user):
        values = [value for _, owner, value in self.fills if owner == user]
        return {"gross": sum(map(abs, values)), "net": abs(sum(values))}

    def lift(self, message):
        """A limit that is removed, or set again no lower than the exposure, ends its breach."""
        account = self.accounts[message.user]
        for name, exposure in self.exposure(message.user).items():
            limit = getattr(message, f"max_{name}")
            if f"max_{name}" not in account.controls or (limit is not None and limit >= exposure):
                if name in account.breached:
                    account.warned.discard(name)
                account.breached.discard(name)

    def review(self, now_ns):
        """Sends the warnings and breaches that are due, and returns the users in a new breach."""
        self.review_ns, breaching = NEVER, []
        for user, account in sorted(self.accounts.items()):
            for name in ("gross", "net"):
                limit = account.controls.get(f"max_{name}")
                if limit is None:
                    account.warned.discard(name)
                    continue
                exposure = self.exposure(user)[name]
                is_near = exposure > 0 and 10 * exposure >= 7 * limit
                if name in account.breached:
                    pass
                elif exposure > limit:
                    account.breached.add(name)
                    breaching.append(user)
                    self.exchange.events.append(Risk("", now_ns, user, name, exposure, True))
                elif is_near and name not in account.warned:
                    self.exchange.events.append(Risk("", now_ns, user, name, exposure, False))
                (account.warned.add if is_near else account.warned.discard)(name)
        return breaching

    def break_trade(self, message):
        events, name = self.exchange.events, (message.symbol, message.trade_id)
        trades = (fill[0] for fill in self.fills if not isinstance(fill[0], Routed))
        found = next((t for t in trades if (t.symbol, t.trade_id) == name), None)
        if found is None:
            answer = (str(message.trade_id), "", "unknown_trade", "")
            events.append(Rejected(message.symbol, message.time, *answer))
            return
        broken = next((each for each in self.auctions if found in each), [found])
        self.fills = [fill for fill in self.fills if fill[0] not in broken]
        for it in broken:
            parties = (it.buy, it.sell, it.buy_user, it.sell_user)
            refunds = (None if fee is None else -fee for fee in (it.buy_fee, it.sell_fee))
            events.append(
                Broken(it.symbol, message.time, it.trade_id, it.price, it.qty, *parties, *refunds)
            )
