"""What must hold of any engine's events, judged from its inputs and its `book` events alone.

`transcript` runs a tape one input at a time, and asks for the books after each. `audit` reads it.
"""

from collections import defaultdict
from dataclasses import dataclass

from slackwater import events, messages
from slackwater.prices import CENT, DOLLAR
from slackwater.settings import Settings
from slackwater.times import at, day_of
from tests.reference.ladder import BUY, SELL, SIDES, at_or_past, best, past
from tests.reference.running import sequence
from tests.reference.sessions import session_at


class Broken(AssertionError):
    """The message starts with the name of the invariant."""


@dataclass
class Step:
    """An input, or the time passing before one, with its events and then the books."""

    cause: object
    events: list
    idle: bool = False  # the cause changes nothing, so a settled book must stay as it is


def transcript(engine, tape):
    inputs, flags, _ = sequence(tape)
    symbols = sorted({line["symbol"] for line in tape if "symbol" in line})
    steps = []

    def run(cause, due, idle=False):
        books = [messages.ShowBook(symbol, cause.time) for symbol in symbols]
        engine.process([cause, *books], due, cause.time)
        steps.append(Step(cause, engine.events, idle))
        engine.events = []

    def take_flags(is_due):
        due = []
        while flags and is_due(flags[0]):
            due.append(flags.pop(0))
        return due

    for message in inputs:
        if isinstance(message, messages.ShowBook):
            run(messages.Clock(message.time), take_flags(_timed_by(message)))
            run(messages.Status(message.symbol, time=message.time), [], idle=True)
        elif isinstance(message, messages.SetSettings):
            engine.process([message], [], message.time)
            steps.append(Step(message, []))
        else:
            run(messages.Clock(message.time), take_flags(_timed_by(message)))
            run(message, take_flags(_caused_by(message)))
    return steps


def _timed_by(message):
    return lambda flag: flag.seq == 0 and flag.signal.time <= message.time


def _caused_by(message):
    return lambda flag: flag.seq == getattr(message, "seq", None)


def require(holds, invariant, event):
    if not holds:
        raise Broken(f"{invariant}: {event}")


@dataclass
class Account:
    instructions: messages.Order
    order_qty: int
    limit: int | None
    done: int = 0  # filled or canceled
    queued: bool = False
    entered_limit: int | None = None  # if its user has changed it

    @property
    def side(self):
        return BUY if self.instructions.side == "buy" else SELL

    @property
    def leaves_qty(self):
        return self.order_qty - self.done


class Auditor:
    """Follows one symbol."""

    def __init__(self, firms, settings):
        self.firms = firms
        self.settings = settings
        self.prev_close = self.last_sale = None
        self.sold_today = False
        self.references = set()  # the collar's, since the input: an active order keeps the first
        self.accounts = {}
        self.quotes = {}  # (venue, side): [price, size]
        self.round_lot = 100
        self.band = {BUY: None, SELL: None}
        self.restricted = False
        self.halted = False
        self.day = None
        self.book = None
        self.crossed = False
        self.cause = None

    def away(self, side):
        quotes = [quote for (_, its_side), quote in self.quotes.items() if its_side == side]
        return best(side, [price for price, size in quotes if price and size >= self.round_lot])

    def own(self, side):
        quote = self.book and self.book.quote
        return (quote.bid if side == BUY else quote.ask) if quote else None

    def national(self, side):
        return best(side, (self.away(side), self.own(side)))

    def hear(self, cause):
        if self.day != day_of(cause.time):
            self.day, self.quotes, self.sold_today = day_of(cause.time), {}, False
        self.cause = cause
        if isinstance(cause, messages.Quote):
            self.quotes[cause.venue, BUY] = [cause.bid, cause.bid_size]
            self.quotes[cause.venue, SELL] = [cause.ask, cause.ask_size]
        elif isinstance(cause, messages.SetSymbol):
            self.round_lot = cause.round_lot or self.round_lot
            self.prev_close = cause.prev_close or self.prev_close
            if cause.prev_close and not self.sold_today:
                self.last_sale = None
        elif isinstance(cause, messages.Sale):
            self.last_sale, self.sold_today = cause.price, True
        elif isinstance(cause, messages.Status):
            for side, band in ((BUY, cause.upper_band), (SELL, cause.lower_band)):
                self.band[side] = self.band[side] if band is None else band or None
            if cause.short_restricted is not None:
                self.restricted = cause.short_restricted
            if cause.halted is not None:
                self.halted = cause.halted
        self.crossed = self.could_be_crossed()
        self.references = {self.last_sale or self.prev_close}

    def could_be_crossed(self):
        """Our quote is worked out afresh, for the round lot may just have changed."""
        tops = {}
        for side, entries in self.sides():
            shown = [entry for entry in entries if entry.displayed]
            shares = [sum(entry.qty for entry in shown[: n + 1]) for n in range(len(shown))]
            lots = [e.price for e, qty in zip(shown, shares, strict=True) if qty >= self.round_lot]
            tops[side] = best(side, (self.away(side), *lots))
        return past(BUY, tops[BUY], tops[SELL])

    def sides(self):
        return zip(SIDES, (self.book.bids, self.book.asks) if self.book else ([], []), strict=True)

    def take(self, user, order_id, qty, event):
        account = self.accounts.get((user, order_id))
        require(account is not None and 0 < qty <= account.leaves_qty, "shares", event)
        account.done += qty
        return account

    def read(self, event):
        match event:
            case events.Accepted():
                account = Account(self.cause, event.qty, event.price)
                account.queued = self.cause.tif in ("day", "gtx") and _before_open(event.time)
                self.accounts[event.user, event.id] = account
            case events.Replaced():
                account = self.accounts[event.user, event.id]
                account.order_qty = self.cause.qty or account.order_qty
                account.limit = self.cause.price or account.limit
                require(account.order_qty == event.qty and account.leaves_qty > 0, "shares", event)
            case events.Restated():
                account = self.accounts[event.user, event.id]
                require(0 < event.qty <= account.leaves_qty, "shares", event)
                require(not past(account.side, event.price, account.limit), "limit", event)
                account.order_qty, account.limit = account.done + event.qty, event.price
            case events.Canceled():
                require(
                    not self.take(event.user, event.id, event.qty, event).leaves_qty,
                    "shares",
                    event,
                )
            case events.Routed():
                self.read_routed(event)
            case events.Trade():
                self.read_trade(event)
            case events.Book():
                self.read_book(event)

    def read_fill(self, account, event):
        require(not past(account.side, event.price, account.limit), "limit", event)
        require(not past(account.side, event.price, self.band[account.side]), "band", event)
        require(not self.halted, "halt", event)

    def read_routed(self, event):
        account = self.take(event.user, event.id, event.qty, event)
        self.read_fill(account, event)
        require(event.price == self.away(-account.side), "away quote", event)
        quote = self.quotes[event.venue, -account.side]
        require(quote[0] == event.price and event.qty <= quote[1], "shares", event)
        quote[1] -= event.qty

    def read_trade(self, event):
        buy = self.take(event.buy_user, event.buy, event.qty, event)
        sell = self.take(event.sell_user, event.sell, event.qty, event)
        require((buy.side, sell.side) == (BUY, SELL), "shares", event)
        for account in (buy, sell):
            self.read_fill(account, event)
            excused = account.instructions.sweep or (self.crossed and event.taker)
            through = past(account.side, event.price, self.away(-account.side))
            require(excused or not through, "away quote", event)
        if event.taker and self.settings.collars:
            require(any(self.in_collar(event, each) for each in self.references), "collar", event)
        if event.qty >= self.round_lot:
            self.last_sale, self.sold_today = event.price, True
            self.references.add(event.price)
        if self.restricted and sell.instructions.side == "short":
            self.read_short_sale(sell, event)
        group = buy.instructions.aiq_group
        if event.taker and group and group == sell.instructions.aiq_group:
            firms = [self.firms.get(user) or user for user in (event.buy_user, event.sell_user)]
            require(firms[0] != firms[1], "AIQ", event)

    def in_collar(self, trade, reference):
        """The pilot's lowest price is allowed, since a collar is never rounded down to zero."""
        if reference is None:
            return True
        percent = 10 if reference <= 25 * DOLLAR else 5 if reference <= 50 * DOLLAR else 3
        if session_at(self.settings.schedule, trade.time)[0] != "regular":
            percent *= 2
        inside = 100 * abs(trade.price - reference) <= percent * reference
        return inside or reference < trade.price <= 5 * CENT

    def read_short_sale(self, sell, event):
        """Only shares that were already displayed may sell at the bid."""
        if event.taker == "buy" and "displayed" in event.conditions:
            return
        shown = [entry.id for entry in self.book.asks if entry.displayed] if self.book else []
        if event.taker is None and event.sell in shown:
            return
        just_entered = self.cause is sell.instructions and "recheck" not in event.conditions
        bid = self.national(BUY) if just_entered and event.taker == "sell" else self.away(BUY)
        require(not at_or_past(SELL, event.price, bid), "short sale", event)

    def read_book(self, book):
        self.book = book
        shown = [
            [entry.price for entry in side if entry.displayed] for side in (book.bids, book.asks)
        ]
        require(not at_or_past(BUY, best(BUY, shown[0]), best(SELL, shown[1])), "lock", book)
        resting = defaultdict(int)
        for entry in book.bids + book.asks:
            resting[entry.user, entry.id] += entry.qty
        require(all(key in self.accounts for key in resting), "shares", book)
        for key, account in list(self.accounts.items()):
            require(
                resting[key] == account.leaves_qty or self.may_be_off(account, resting[key]),
                "shares",
                book,
            )
            if not account.leaves_qty:
                del self.accounts[key]

    def may_be_off(self, account, resting):
        """Queued and parked shares are open, but not on the book."""
        instructions = account.instructions
        if (
            instructions.tif in ("ioc", "fok")
            or instructions.kind == "market"
            or resting > account.leaves_qty
        ):
            return False
        if account.queued and not resting and (self.halted or _before_open(self.book.time)):
            return True
        if instructions.kind in ("corporate_peg", "offset_peg"):
            return not resting
        if instructions.kind.endswith("_peg") and None in (self.national(BUY), self.national(SELL)):
            return not resting
        return _may_have_no_price(account.side, self)


def _may_have_no_price(side, auditor):
    """Within a tick of zero there may be no price left for a buy to rest at."""
    shown = [entry.price for entry in auditor.book.asks if entry.displayed]
    prices = (auditor.national(BUY), auditor.national(SELL), auditor.band[BUY], *shown)
    return side == BUY and at_or_past(SELL, best(SELL, prices), 50_000)


def _before_open(time_ns):
    return time_ns < at(day_of(time_ns), 9, 30)


def audit(steps):
    """Raises Broken at the first event that breaks an invariant."""
    firms, settings = {}, Settings()
    auditors = defaultdict(lambda: Auditor(firms, settings))
    for step in steps:
        cause = step.cause
        if isinstance(cause, messages.SetUser):
            firms[cause.user] = cause.firm
        elif isinstance(cause, messages.SetSettings):
            settings = settings.changed(cause.values)
        symbols = {event.symbol for event in step.events}
        for symbol in symbols:
            mine = getattr(cause, "symbol", symbol) == symbol
            auditors[symbol].hear(cause if mine else messages.Clock(cause.time))
        for event in step.events:
            require(not step.idle or event == auditors[event.symbol].book, "settling", event)
            auditors[event.symbol].read(event)
