"""A slow, obvious model of one symbol's signals, sharing no code with the real ones.

It keeps every Update of the day and works each variable out from its definition.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

from slackwater.messages import Quote, SetSignal
from slackwater.times import at, day_of, next_midnight

SIDES = ("bid", "ask")
OTHER = {"bid": "ask", "ask": "bid"}
RULES = ("DB1", "DB2", "DB3", "DB4", "SB1", "SB2", "LB", "FB1", "FB2")


@dataclass
class Market:
    quotes: dict  # side -> venue -> (price, size)

    def price(self, side):
        prices = [price for price, _ in self.quotes[side].values()]
        return (max if side == "bid" else min)(prices, default=None)

    def at_best(self, side):
        best = self.price(side)
        return {venue: size for venue, (price, size) in self.quotes[side].items() if price == best}

    def size(self, side):
        return sum(self.at_best(side).values())

    def two_sided(self):
        return bool(self.quotes["bid"] and self.quotes["ask"])

    def spread(self):
        return self.price("ask") - self.price("bid")


class Update:
    def __init__(self, time, venue, before, after):
        self.time, self.venue, self.before, self.after = time, venue, before, after
        self.bid_imbalance = 0
        if before.two_sided() and after.two_sided():
            self.bid_imbalance = self.delta("ask") - self.delta("bid")

    def changed(self, side):
        return self.before.price(side) != self.after.price(side)

    def improved(self, side):
        old, new = self.before.price(side), self.after.price(side)
        return None not in (old, new) and (new > old if side == "bid" else new < old)

    def retreated(self, side):
        old, new = self.before.price(side), self.after.price(side)
        return None not in (old, new) and (new < old if side == "bid" else new > old)

    def delta(self, side):
        if self.improved(side):
            return self.after.size(side)
        if self.retreated(side):
            return -self.before.size(side)
        return self.after.size(side) - self.before.size(side)

    def venue_growth(self, side):
        old, new = (m.at_best(side).get(self.venue, 0) for m in (self.before, self.after))
        return new - old


class Model:
    def __init__(self, settings, round_lot=100):
        self.s = settings
        self.lot = round_lot
        self.events = []
        self.now = None
        self.start_day()

    def start_day(self):
        self.market = Market({"bid": {}, "ask": {}})
        self.updates = []
        self.values = {(side, rule): self.s.activation_start for side in SIDES for rule in RULES}
        self.predictions = {}
        self.determined = {}
        self.until = {}
        self.imbalanced = dict.fromkeys(SIDES, False)
        self.held = set()

    def regular(self, time):
        day = day_of(time)
        return self.s.schedule == "always" or at(day, 9, 30) <= time < at(day, 16)

    def flag(self, kind, side):
        computed = side in self.until if kind == "instability" else self.imbalanced[side]
        return computed or (kind, side) in self.held

    def emit(self, kind, side, on, rules=()):
        self.events.append((self.now, kind, side, on, tuple(rules)))

    def advance(self, until):
        while self.now is not None:
            midnight = next_midnight(self.now)
            close = at(day_of(self.now), 16) if self.s.schedule != "always" else midnight
            times = [midnight, close, *self.until.values()]
            for update in self.updates[-self.s.lookback_updates :]:
                for lookback_us in (self.s.narrow_lookback_us, self.s.wide_lookback_us):
                    times.append(update.time + lookback_us * 1000)
            time = min(time for time in times if time > self.now)
            if time > until:
                break
            self.now = time
            if time in (midnight, close):
                self.switch_off()
                if time == midnight:
                    self.start_day()
                continue
            for side in SIDES:
                if self.until.get(side) == time:
                    del self.until[side]
                    if not self.flag("instability", side):
                        self.emit("instability", side, False)
            self.evaluate_imbalance()
        self.now = until

    def switch_off(self):
        for kind in ("instability", "imbalance"):
            for side in SIDES:
                if self.flag(kind, side):
                    self.emit(kind, side, False)
        self.until, self.held, self.updates = {}, set(), []
        self.imbalanced = dict.fromkeys(SIDES, False)

    def take(self, message):
        self.advance(message.time)
        if isinstance(message, SetSignal):
            self.hold(message.kind, message.side, message.on)
        elif isinstance(message, Quote) and message.venue in self.s.signal_venues:
            self.quote(message)

    def hold(self, kind, side, on):
        was = self.flag(kind, side)
        (self.held.add if on else self.held.discard)((kind, side))
        if on and kind == "instability":
            self.determined[side] = self.now
            self.emit(kind, side, True)
        elif was != self.flag(kind, side):
            self.emit(kind, side, on)

    def quote(self, quote):
        before = self.market
        self.market = Market({side: dict(before.quotes[side]) for side in SIDES})
        for side in SIDES:
            price, size = getattr(quote, side), getattr(quote, side + "_size")
            self.market.quotes[side].pop(quote.venue, None)
            if price and size >= self.lot:
                self.market.quotes[side][quote.venue] = (price, size)
        if self.market == before or not self.regular(self.now) or not self.s.signals:
            return
        self.updates.append(Update(self.now, quote.venue, before, self.market))
        for side in SIDES:
            self.evaluate_instability(side)
        self.evaluate_imbalance()

    def young(self, time, window_us):
        return self.now - time < window_us * 1000

    def departures(self, side):
        gone = set()
        for update in reversed(self.updates):
            if update.changed(side) or not self.young(update.time, self.s.delta_window_us):
                break
            venue = update.venue
            if venue in update.before.at_best(side) and venue not in update.after.at_best(side):
                gone.add(venue)
        return len((gone & set(self.s.delta_venues)) - set(self.market.at_best(side)))

    def pressure(self, side):
        count = 0
        for update in reversed(self.updates):
            if update.changed("bid") or update.changed("ask"):
                break
            if not self.young(update.time, self.s.pressure_window_us):
                break
            count += update.venue_growth(side) < 0 or update.venue_growth(OTHER[side]) > 0
        return count

    def spread_under_average(self):
        bins = []
        for update in reversed(self.updates):
            if len(bins) == self.s.spread_average_updates:
                break
            if update.after.two_sided():
                cents = update.after.spread() // 10_000
                bins.append(min(max(cents, 0), self.s.spread_bin_max_cents))
        return bins[0] < Fraction(sum(bins), len(bins))

    def holding(self, side):
        s, market, update, other = self.s, self.market, self.updates[-1], OTHER[side]
        if not market.two_sided():
            return []
        departures, pressure = self.departures(side), self.pressure(side)
        lone = len(market.at_best(side)) <= s.lone_venues
        thin = market.price(side) * market.size(side) < s.thin_quote_dollars * 10**6
        outweighed = market.size(other) > market.size(side)
        leaning = lone and outweighed and pressure >= self.pressure(other)
        grew = update.before.price(other) and market.size(other) > update.before.size(other)
        holds = {
            "DB1": departures >= s.db1_departures,
            "DB2": departures >= s.db1_departures and thin,
            "DB3": departures >= s.db3_departures and lone,
            "DB4": departures >= s.db3_departures and lone and thin,
            "SB1": leaning and pressure > s.sb1_pressure,
            "SB2": leaning and pressure > s.sb2_pressure and self.spread_under_average(),
            "LB": market.spread() <= 0 and (update.improved(other) or (grew and outweighed)),
            "FB1": update.improved(side),
            "FB2": update.retreated(side),
        }
        return [rule for rule in RULES if holds[rule]]

    def evaluate_instability(self, side):
        s, update = self.s, self.updates[-1]
        if update.changed(side):
            for rule in RULES:
                made = self.predictions.pop((side, rule), None)
                if made and update.retreated(side) and self.young(made, s.scoring_window_us):
                    self.values[side, rule] += s.activation_gain
        holding = self.holding(side)
        active = any(self.values[side, r] > getattr(s, f"{r.lower()}_threshold") for r in holding)
        if active and not self.young(self.determined.get(side, 0), s.determination_gap_us):
            self.determined[side] = self.now
            self.until[side] = self.now + s.instability_us * 1000
            names = [rule if side == "bid" else rule.replace("B", "O") for rule in holding]
            self.emit("instability", side, True, names)
        for rule in holding:
            if not self.young(self.predictions.get((side, rule), 0), s.prediction_window_us):
                self.values[side, rule] *= s.activation_decay
                self.predictions[side, rule] = self.now

    def imbalance_rules(self, side):
        s, market = self.s, self.market
        if not market.two_sided():
            return []
        narrow = market.spread() <= s.narrow_spread_cents * 10_000
        lookback_us = s.narrow_lookback_us if narrow else s.wide_lookback_us
        recent = self.updates[-s.lookback_updates :]
        flow = sum(u.bid_imbalance for u in recent if self.young(u.time, lookback_us))
        flow_lots = s.narrow_flow_lots if narrow else s.wide_flow_lots
        own, contra = (math.log(market.size(x), s.skew_log_base) for x in (side, OTHER[side]))
        holds = {
            "BS": contra - own > (s.narrow_skew if narrow else s.wide_skew),
            "OFI": (flow if side == "bid" else -flow) > flow_lots * self.lot,
            "MS": market.price(side) * market.size(side) < s.min_quote_dollars * 10**6,
        }
        return [rule for rule in holds if holds[rule]]

    def evaluate_imbalance(self):
        for side in SIDES:
            was, rules = self.flag("imbalance", side), self.imbalance_rules(side)
            self.imbalanced[side] = bool(rules)
            if was != self.flag("imbalance", side):
                self.emit("imbalance", side, not was, rules)
