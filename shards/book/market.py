"""One symbol's market as the rules see it: quotes, NBBO, last sale, bands, flags and tick.

The NBBO, the last sale and the collars change only in the `refresh` methods, `form_nbbo` and
`recompute`, so they stay frozen while an order is active. `version` rises whenever something here
other than a flag may re-price an order.
"""
# Compiled with mypyc.

from __future__ import annotations

from mypy_extensions import i64

from slackwater.prices import DOLLAR
from slackwater.records.names import NameIndex
from slackwater.records.reader import RecordReader
from slackwater.releases.rules import Rules
from slackwater.shards.book.displayed import Ladder
from slackwater.shards.book.hidden import HiddenOrders
from slackwater.shards.book.order import ABSENT, BUY, NO_LIMIT, SELL, OpenOrder
from slackwater.shards.book.ticks import TickGrid
from slackwater.shards.book.tree import Node, Tree


class VenueSide:
    """One side of an away venue's quote, less what we have routed to it."""

    def __init__(self, venue: str) -> None:
        self.venue = venue
        self.price = ABSENT
        self.shares: i64 = 0


class BookSide:
    """The bids or the asks: our orders, the away quotes and the bounds. Prices are signed."""

    def __init__(self, sign: i64, publishing: bool) -> None:
        self.sign = sign
        self.displayed = Ladder(publishing)
        self.contra: BookSide = self
        self.hidden = HiddenOrders()
        self.away = ABSENT
        self.own = ABSENT
        self.best = ABSENT  # the NBB
        self.midpoint = ABSENT  # or the NBO while the market is crossed, 11.190(h)(3)(D)(i)
        self.band = NO_LIMIT
        self.collar = NO_LIMIT
        self.ceiling = NO_LIMIT  # nothing rests above it: the lower of the band and the collar
        self.unstable = False
        self.imbalanced = False
        self.unstable_level = ABSENT  # the NBB at the determination that is in force
        self.failed_trial: tuple[object, ...] | None = None  # see `matching.take`
        self.venues: list[VenueSide] = []
        self.d_limits = Tree()  # the resting D-Limit orders, by limit
        self.d_limit_top = ABSENT  # under `forgets_parked_d_limits`, none is sought above this
        self.stepped_back = Tree()  # those of them that await a follow-up, by limit
        self.follow_up_ns: i64 = 0  # when that is due, if a determination has set it

    def add_d_limit(self, order: OpenOrder) -> None:
        """Records a D-Limit order that has come to rest, for the next determination to find."""
        self.d_limits.add(Node(order, order.limit, 0))
        self.d_limit_top = max(self.d_limit_top, order.limit)
        if order.entered_limit:
            self.stepped_back.add(Node(order, order.limit, 0))

    def remove_d_limit(self, order: OpenOrder) -> None:
        """Forgets a D-Limit order, if it was resting. Call this before its limit changes."""
        self.d_limits.discard(order.limit, 0, order.entry_seq)
        if order.entered_limit:
            self.stepped_back.discard(order.limit, 0, order.entry_seq)


class MarketState(TickGrid):
    """Both sides of one symbol, and the state that they share.

    The last sale and the previous close are unsigned, and 0 while unknown.
    """

    def __init__(self, publishing: bool, rules: Rules) -> None:
        super().__init__()
        self.rules = rules
        bids = BookSide(BUY, publishing)
        asks = BookSide(SELL, publishing)
        bids.contra = asks
        asks.contra = bids
        self.bids = bids
        self.asks = asks
        self.round_lot: i64 = 100
        self.had_half_penny = False  # earlier today, so that limits may be off the tick
        self.prev_close: i64 = 0
        self.latest_sale: i64 = 0
        self.last_sale: i64 = 0  # `latest_sale` as of the last refresh
        self.sale_is_old = False  # it is from an earlier day
        self.halted = False
        self.short_restricted = False
        self.extended_hours = False
        self.midpoint_constraint = False
        self.has_collars = True
        self.tick_changed = False  # since the non-displayed orders were last re-priced
        self.locked = False
        self.crossed = False
        self.version: i64 = 0
        self._venue_places: dict[str, int] = {}  # in `venues` of either side
        self._venues_by_name: NameIndex[int] | None = None  # a cache of that, once a quote comes

    def side_of(self, order: OpenOrder) -> BookSide:
        return self.bids if order.sign == BUY else self.asks

    def working_limit(self, limit: i64) -> i64:
        """Rounds down a limit that dates from a finer tick. ABSENT if no price is left."""
        if not (self.pilot_group or self.had_half_penny) or self.rules.keeps_off_tick_limits:
            return limit
        return self.on_tick(limit) or ABSENT

    def bounded(self, price: i64, bound: i64) -> i64:
        """Returns the price or, if that is beyond the bound, the bound rounded to the tick."""
        return price if price <= bound else self.on_tick(bound)

    def quote(self, venue: str, bid: i64, bid_size: i64, ask: i64, ask_size: i64) -> None:
        """Replaces a venue's quote."""
        place = self._place_of(venue)
        self._quote_side(self.bids, place, bid, bid_size)
        self._quote_side(self.asks, place, ask, ask_size)

    def take_quote(self, quote: RecordReader) -> None:
        """Does as `quote`, given its record."""
        venues = self._venues_by_name
        if venues is None:
            venues = self._venues_by_name = NameIndex()
        place = venues.get(quote.data, quote.id_at, quote.tail_at)
        if place is None:
            place = self._place_of(quote.id)
            venues.put(quote.data, quote.id_at, quote.tail_at, place)
        self._quote_side(self.bids, place, quote.bid, quote.bid_size)
        self._quote_side(self.asks, place, quote.ask, quote.ask_size)

    def _place_of(self, venue: str) -> int:
        if venue not in self._venue_places:
            self._venue_places[venue] = len(self._venue_places)
            self.bids.venues.append(VenueSide(venue))
            self.asks.venues.append(VenueSide(venue))
        return self._venue_places[venue]

    def _quote_side(self, side: BookSide, index: i64, price: i64, shares: i64) -> None:
        quoted = side.venues[index]
        was_best = quoted.price == side.away
        quoted.price = price * side.sign if price and shares else ABSENT
        quoted.shares = shares if price else i64(0)
        is_best = quoted.price == side.away and quoted.shares >= self.round_lot
        if quoted.price > side.away or (was_best and not is_best):
            self.find_away(side)

    def find_away(self, side: BookSide) -> None:
        """Sets the away quote to the best price among the venues that quote a round lot."""
        away = ABSENT
        for quoted in side.venues:
            if quoted.price > away and quoted.shares >= self.round_lot:
                away = quoted.price
        if away != side.away:
            side.away = away
            self.version += 1

    def venues_at(self, side: BookSide, price: i64) -> list[VenueSide]:
        """Returns the away venues that have a protected quote at a price."""
        lot = self.round_lot
        return [quoted for quoted in side.venues if quoted.price == price and quoted.shares >= lot]

    def has_venue_at(self, side: BookSide, price: i64) -> bool:
        """Whether `venues_at` would return any."""
        if price >= side.away:
            return price == side.away != ABSENT
        for quoted in side.venues:
            if quoted.price == price and quoted.shares >= self.round_lot:
                return True
        return False

    def note_sale(self, price: i64) -> None:
        self.latest_sale = price
        self.sale_is_old = False

    def start_day(self) -> None:
        """Clears the away quotes. The last sale stays until a new one, or a new previous close."""
        self.sale_is_old = True
        self.had_half_penny = False
        self._venue_places.clear()
        self._venues_by_name = None
        self.bids.venues.clear()
        self.asks.venues.clear()
        self.recompute()

    def present_best(self, side: BookSide) -> i64:
        """Returns the NBB as a refresh would find it."""
        return max(side.away, side.displayed.protected_price(self.round_lot))

    def refresh_nbbo(self) -> None:
        """Brings the NBBO and the last sale up to date with our own book."""
        self.bids.own = self.bids.displayed.protected_price(self.round_lot)
        self.asks.own = self.asks.displayed.protected_price(self.round_lot)
        self.form_nbbo()
        self.refresh_collars()

    def refresh_collars(self) -> None:
        """Brings the last sale and the collars up to date."""
        if self.last_sale != self.latest_sale:
            self._set_collars()

    def form_nbbo(self) -> None:
        """Forms the NBBO from the away quote, and our own quote as of the last refresh."""
        bid = max(self.bids.away, self.bids.own)
        ask = max(self.asks.away, self.asks.own)
        if bid != self.bids.best or ask != self.asks.best:
            self.bids.best = bid
            self.asks.best = ask
            self._set_midpoint()

    def recompute(self) -> None:
        """Works out the NBBO, midpoint and collars anew, after a listing, status or session."""
        self.find_away(self.bids)
        self.find_away(self.asks)
        self.refresh_nbbo()
        self._set_midpoint()
        self._set_collars()

    def reference_price(self) -> i64:
        """Returns the price that the collars are measured from, or 0 if there is none."""
        return self.last_sale or self.prev_close

    def _set_midpoint(self) -> None:
        bids, asks = self.bids, self.asks
        self.version += 1
        self.locked = bids.best == -asks.best
        self.crossed = bids.best > -asks.best
        if bids.best == ABSENT or asks.best == ABSENT:
            bids.midpoint = asks.midpoint = ABSENT
        elif self.crossed:
            bids.midpoint = self.on_tick(-asks.best)
            asks.midpoint = self.on_tick(-bids.best)
        else:
            bids.midpoint = (bids.best - asks.best) >> 1
            asks.midpoint = -bids.midpoint

    def _set_collars(self) -> None:
        """Takes up the latest sale, and sets the collars around it, 11.190(f)."""
        self.last_sale = self.latest_sale
        self.version += 1
        reference = self.reference_price()
        bids, asks = self.bids, self.asks
        if reference and self.has_collars:
            percent = 10 if reference <= 25 * DOLLAR else 5 if reference <= 50 * DOLLAR else 3
            width = reference * (2 * percent if self.extended_hours else percent) // 100
            lowest_tick = -self.on_tick(-1)
            bids.collar = max(lowest_tick, self.on_tick(width + reference))
            asks.collar = self.on_tick(width - reference)
        else:
            bids.collar = asks.collar = NO_LIMIT
        if self.rules.collar_cuts_limit:
            bids.ceiling = bids.band
            asks.ceiling = asks.band
        else:
            bids.ceiling = min(bids.band, bids.collar)
            asks.ceiling = min(asks.band, asks.collar)
