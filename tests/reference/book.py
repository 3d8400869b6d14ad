"""All that is known of one symbol, in plain lists, and the market as worked out from them."""

from dataclasses import dataclass, replace
from itertools import count

from slackwater.events import Book, BookEntry, Canceled, ProtectedQuote, Restated, Trade
from tests.reference import sessions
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
        self.nbbo = {side: best(side, (self.away[side], self.own[side])) for side in SIDES}
        self.crossed = past(BUY, self.nbbo[BUY], self.nbbo[SELL])
        self.locked = self.nbbo[BUY] is not None and self.nbbo[BUY] == self.nbbo[SELL]
        self.displayed = {side: self.first_price(side, displayed=True) for side in SIDES}

    def first_price(self, side, displayed):
        return next((p.price for p in self.ranked[side] if p.displayed == displayed), None)

    def midpoint(self, side):
        """11.190(h)(3)(D)(i): a crossed market has none, and the crossing price stands in."""
        if self.crossed:
            return self.ladder.rounded(side, self.nbbo[-side])
        return halfway(side, self.nbbo[BUY], self.nbbo[SELL])

    def without(self, parts):
        """The same NBBO, with these parts lifted off the book to be active."""
        ranked = {side: [p for p in self.ranked[side] if p not in parts] for side in SIDES}
        return replace(self, ranked=ranked)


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
        self.halted = False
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

    @property
    def settings(self):
        return self.exchange.settings

    @property
    def session(self):
        return sessions.session_at(self.settings.schedule, self.now_ns)[0]

    def emit(self, kind, *fields):
        self.exchange.events.append(kind(self.symbol, self.now_ns, *fields))

    def find(self, user, order_id):
        found = [
            o for o in self.orders if (o.instructions.user, o.instructions.id) == (user, order_id)
        ]
        return found[0] if found else None

    def by_arrival(self):
        return sorted(self.orders, key=lambda order: order.arrival)

    def ranked(self, side):
        parts = [part for order in self.orders if order.side == side for part in order.parts]
        return sorted((part for part in parts if part.price is not None), key=Part.priority)

    def protected_away(self):
        """A venue's side under a round lot is no quote."""
        return [quote for quote in self.venue_quotes if quote.size >= self.round_lot]

    def away(self):
        quotes = self.protected_away()
        return {side: best(side, [q.price for q in quotes if q.side == side]) for side in SIDES}

    def own_quote(self, ranked):
        """11.240(c)(2): the price at which the displayed shares reach a round lot, and the size."""
        displayed = [part for part in ranked if part.displayed]
        for level in displayed:
            side = level.order.side
            shares = sum(p.qty for p in displayed if not past(side, level.price, p.price))
            if shares >= self.round_lot:
                return level.price, shares - shares % self.round_lot
        return None, None

    def refresh_nbbo(self):
        ranked = {side: self.ranked(side) for side in SIDES}
        own = {side: self.own_quote(ranked[side])[0] for side in SIDES}
        return Market(self.away(), own, ranked, self.last_sale, self.ladder)

    def refresh_nbbo_again(self, market):
        """For a remainder: the NBBO that it met, less the quotes that it routed to."""
        ranked = {side: self.ranked(side) for side in SIDES}
        return replace(market, away=self.away(), ranked=ranked)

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

    def trade(self, first, second, price, qty, taker, conditions):
        buy, sell = (first, second) if first.side == BUY else (second, first)
        names = (
            buy.instructions.id,
            sell.instructions.id,
            buy.instructions.user,
            sell.instructions.user,
        )
        users = set(names[2:])
        affiliated = len(users) == 2 and len({self.exchange.firm(user) for user in users}) == 1
        self.emit(Trade, price, qty, *names, taker, next(self.trade_ids), conditions, affiliated)
        if qty >= self.round_lot:
            self.last_sale, self.sold_today = price, True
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
        self.emit(Book, bids, asks, ProtectedQuote(*quote) if any(quote) else None)
