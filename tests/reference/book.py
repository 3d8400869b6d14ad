"""All that is known of one symbol, in plain lists, and the market as worked out from them."""

from dataclasses import dataclass
from itertools import count
from operator import attrgetter

from slackwater.events import (
    Book,
    BookEntry,
    Canceled,
    ProtectedQuote,
    Restated,
    Routed,
    StatusChanged,
    Trade,
)
from slackwater.times import NEVER
from tests.reference import clearing, sessions
from tests.reference.ladder import BUY, SELL, SIDES, Ladder, best, halfway, past
from tests.reference.orders import Part


@dataclass
class VenueQuote:
    venue: str
    side: int
    price: int
    size: int


@dataclass
class Market:
    """The market at one moment. It stays frozen for an active order until that is done.

    Each dictionary is keyed by side.
    """

    away: dict
    own: dict
    ranked: dict  # the resting parts, in priority
    last_sale: int | None
    ladder: Ladder

    def __post_init__(self):
        bid = best(BUY, (self.away[BUY], self.own[BUY]))
        ask = best(SELL, (self.away[SELL], self.own[SELL]))
        self.nbbo = {BUY: bid, SELL: ask}
        self.crossed = past(BUY, bid, ask)
        self.locked = bid is not None and bid == ask
        self.displayed = {BUY: self.first_price(BUY, True), SELL: self.first_price(SELL, True)}

    def first_price(self, side, displayed):
        for part in self.ranked[side]:
            if part.displayed == displayed:
                return part.price
        return None

    def midpoint(self, side):
        """11.190(h)(3)(D)(i): a crossed market has none, and the crossing price stands in."""
        if self.crossed:
            return self.ladder.rounded(side, self.nbbo[-side])
        return halfway(side, self.nbbo[BUY], self.nbbo[SELL])

    def without(self, parts):
        """The same NBBO, with these parts lifted off the book to be active."""
        if not parts:
            return self
        ranked = {side: [p for p in self.ranked[side] if p not in parts] for side in SIDES}
        return Market(self.away, self.own, ranked, self.last_sale, self.ladder)


class SymbolBook:
    """`exchange` has what all symbols share: settings, users and the list of events."""

    def __init__(self, exchange, symbol, now_ns):
        self.exchange = exchange
        self.symbol = symbol
        self.now_ns = now_ns
        self.round_lot = 100
        self.ladder = Ladder(pilot_group=0)
        self.leaves_pilot = False
        self.prev_close = None
        self.last_sale = None
        self.sold_today = False
        self.regular_sale = None  # today's last
        self.listed = False
        self.official_close = None
        self.closing_due = False
        self.halted = False  # nothing trades. With no suspension, that is an operator's halt
        self.suspension = None
        self.announced = ("trading", None, None, False)
        self.announced_breaker = False
        self.luld_tier = 2
        self.sales = []  # the regular session's times and prices, for the LULD mean
        self.reference, self.reference_ns = None, now_ns
        self.is_doubled = False
        self.has_new_sales = False
        self.limit_side, self.pause_ns = None, NEVER  # in a limit state
        self.triggered = False  # a sale has met Rule 201, and has yet to be acted on
        self.restricted_days = None
        self.follow_up_ns = {BUY: NEVER, SELL: NEVER}
        self.recent_orders = {}  # by user, side, size and limit
        self.wake_ns = NEVER  # the next time at which a timer changes anything
        self.memory = {}  # see `remembered`
        self.surroundings, self.prices = None, {}  # see `pricing.known_prices`
        self.short_restricted = False
        self.band = {BUY: None, SELL: None}  # the upper band binds buys
        self.venue_quotes = []
        self.flags = set()  # of (kind, side)
        self.unstable_level = {BUY: None, SELL: None}
        self.opening_due = False
        self.orders = []  # in order of acceptance
        self.stamps = count(1)
        self.trade_ids = count(1)
        self.draws = count(1)
        self.find_session()

    @property
    def settings(self):
        return self.exchange.settings

    def find_session(self):
        self.session, self.session_ends_ns = sessions.session_at(
            self.settings.schedule, self.now_ns
        )

    @property
    def reopening(self):
        """The suspension, if it takes orders for an auction."""
        it = self.suspension
        return it if it and self.listed and it.breaker != 3 else None

    @property
    def is_watched(self):
        """Whether the exchange follows the symbol's regular sales, and reports its status."""
        return self.listed or self.settings.compute_limits

    def state(self):
        if self.suspension and self.suspension.band:
            return "paused"
        if self.halted:
            return "accepting" if self.reopening else "halted"
        return "limit" if self.limit_side else "trading"

    def announce(self):
        """Sends a `status` event, if anything in it has changed and it is more than an echo."""
        status = (self.state(), self.band[SELL], self.band[BUY], self.short_restricted)
        breaker = bool(self.suspension and self.suspension.breaker)
        if status != self.announced and (self.is_watched or breaker or self.announced_breaker):
            self.emit(StatusChanged, *status)
        self.announced, self.announced_breaker = status, breaker

    def leave_limit_state(self):
        self.limit_side, self.pause_ns = None, NEVER

    def remembered(self, function, *arguments):
        """An auction's figures are asked for each second, and worked out once for each change."""
        if (function, arguments) not in self.memory:
            self.memory[function, arguments] = function(self, *arguments)
        return self.memory[function, arguments]

    def emit(self, kind, *fields):
        self.exchange.events.append(kind(self.symbol, self.now_ns, *fields))

    def find(self, user, order_id):
        found = [
            o for o in self.orders if (o.instructions.user, o.instructions.id) == (user, order_id)
        ]
        return found[0] if found else None

    def by_arrival(self):
        return sorted(self.orders, key=attrgetter("arrival"))

    def ranked(self, side):
        parts = [
            part
            for order in self.orders
            if order.side == side
            for part in (order.shown, order.hidden)
            if part and part.qty and part.price is not None
        ]
        return sorted(parts, key=Part.priority)

    def protected_away(self):
        """A venue's side under a round lot is no quote."""
        return [quote for quote in self.venue_quotes if quote.size >= self.round_lot]

    def away(self):
        found = {BUY: None, SELL: None}
        for quote in self.protected_away():
            found[quote.side] = best(quote.side, (quote.price, found[quote.side]))
        return found

    def own_quote(self, ranked):
        """11.240(c)(2): the price at which the displayed shares reach a round lot, and the size."""
        price, shares = None, 0
        for part in ranked:
            if part.price != price and shares >= self.round_lot:
                break
            if part.displayed:
                price, shares = part.price, shares + part.qty
        return (
            (price, shares - shares % self.round_lot) if shares >= self.round_lot else (None, None)
        )

    def refresh_nbbo(self):
        bids, asks = self.ranked(BUY), self.ranked(SELL)
        own = {BUY: self.own_quote(bids)[0], SELL: self.own_quote(asks)[0]}
        return Market(self.away(), own, {BUY: bids, SELL: asks}, self.last_sale, self.ladder)

    def refresh_nbbo_again(self, market):
        """For a remainder: the NBBO that it met, less the quotes that it routed to."""
        ranked = {side: self.ranked(side) for side in SIDES}
        return Market(self.away(), market.own, ranked, market.last_sale, market.ladder)

    def is_restricted(self, order):
        return self.short_restricted and order.instructions.side == "short"

    def is_guarded(self, order):
        return (order.guard, order.side) in self.flags

    def place(self, part, price):
        part.price = price
        part.priority_seq = next(self.stamps)
        if part.displayed and price is None:  # 11.230(a): it cannot be posted
            self.cancel(part.order, "unfilled")

    def cancel(self, order, reason):
        self.emit(
            Canceled, order.instructions.id, order.instructions.user, order.leaves_qty, reason
        )
        order.order_qty = order.filled
        self.shrink(order)

    def expire(self):
        """Day orders outlive the bell while a volatility auction stands in for the close."""
        is_closing = self.suspension and self.suspension.closes and self.session != "closed"
        for order in self.by_arrival():
            ends_ns = (order.instructions.expires or NEVER) if is_closing else order.ends_ns
            if ends_ns <= self.now_ns:
                self.cancel(order, "expired")

    def restate(self, order, reason):
        self.emit(
            Restated,
            order.instructions.id,
            order.instructions.user,
            order.leaves_qty,
            order.limit,
            reason,
        )

    def shrink(self, order):
        """Follows any fall in an order's open shares."""
        order.trim()
        if not order.leaves_qty:
            self.orders.remove(order)

    def heed_minimum(self, order):
        """11.190 .03: a remainder under the minimum is canceled, or is the new minimum."""
        if 0 < order.leaves_qty < order.minimum:
            if order.instructions.min_qty_method == "cancel_remaining":
                self.cancel(order, "min_qty")
            else:
                order.minimum = order.leaves_qty

    def note_sale(self, price, is_close=False):
        self.last_sale, self.sold_today = price, True
        if self.is_watched and (is_close or self.session == "regular"):
            self.regular_sale = price
            if self.settings.compute_limits:
                self.has_new_sales = True
                self.sales.append((self.now_ns, price))
                self.triggered |= bool(self.prev_close) and 10 * price <= 9 * self.prev_close

    def route(self, order, venue, price, qty):
        user = order.instructions.user
        fee = clearing.fee(None, "routed", price, qty) if self.settings.fees else None
        self.emit(Routed, order.instructions.id, user, venue, price, qty, fee)
        self.exchange.ledger.note(self.exchange.events[-1], user, order.side)

    def trade(self, first, second, price, qty, taker, conditions, marks=None):
        """`marks` has, by order, what only the caller knows of its fee code."""
        pair = (first, second) if first.side == BUY else (second, first)
        ids, users = ([getattr(o.instructions, name) for o in pair] for name in ("id", "user"))
        one_firm = len({self.exchange.firm(user) for user in users}) == 1
        affiliated = one_firm and users[0] != users[1]
        number = next(self.trade_ids)
        self.emit(Trade, price, qty, *ids, *users, taker, number, conditions, affiliated)
        event = self.exchange.events[-1]
        is_new = (taker and marks) or "trade_now" in conditions or "auction" in conditions
        for order, side, user in zip(pair, ("buy", "sell"), users, strict=True):
            self.exchange.ledger.note(event, user, order.side)
            if self.settings.fees or is_new:
                code = clearing.code(event, side, (marks or {}).get(order, ""), one_firm)
                setattr(event, f"{side}_code", code)
            if self.settings.fees:
                fee = clearing.fee(self.exchange.accounts[user], code, price, qty)
                setattr(event, f"{side}_fee", fee)
        if qty >= self.round_lot and "auction" not in conditions:
            self.note_sale(price)
        for order in (first, second):
            order.filled += qty
            self.shrink(order)

    def show(self):
        ranked = [self.ranked(side) for side in SIDES]
        bids, asks = (
            [
                BookEntry(
                    p.order.instructions.id, p.price, p.qty, p.displayed, p.order.instructions.user
                )
                for p in s
            ]
            for s in ranked
        )
        quote = [field for parts in ranked for field in self.own_quote(parts)]
        is_quoted = any(quote) and not self.reopening
        self.emit(Book, bids, asks, ProtectedQuote(*quote) if is_quoted else None)
