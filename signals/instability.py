"""Quote instability (the crumbling quote), 11.190(g)(1): variables, scoring and determinations.

The 2 ms, the 250 microseconds and the starting value are the rule book's. The variables and the
scoring are our reconstruction, like the rules in `slackwater.signals.instability_rules`.
"""
# Compiled with mypyc.

from typing import Final

from librt.vecs import append, vec
from mypy_extensions import i64

from slackwater.prices import CENT
from slackwater.signals.instability_rules import thresholds
from slackwater.signals.parameters import Parameters
from slackwater.signals.quotes import LONG_AGO, BestQuote
from slackwater.signals.window import Window

MAX_PRESSURE: Final = 100_000  # Updates in one pressure window; the count stops there


class Activation:
    """One rule's Activation Value, threshold and open prediction, on one side."""

    def __init__(self, value: float, threshold: float) -> None:
        self.value = value
        self.threshold = threshold
        self.predicted_ns: i64 = LONG_AGO  # the time of its open prediction


class Instability:
    """The instability signal on one side of one symbol."""

    def __init__(self, params: Parameters) -> None:
        self.params = params
        start = params.settings.activation_start
        self.rules = [Activation(start, threshold) for threshold in thresholds(params.settings)]
        self.pressure = Window(params.pressure_window_ns, MAX_PRESSURE)
        self.determined_ns: i64 = LONG_AGO
        self.end_ns: i64 = 0  # of the determination in effect; 0 if there is none

    def note_pressure(self, own: BestQuote, contra: BestQuote, now_ns: i64) -> i64:
        """Takes an Update, and returns BidPressure or OfferPressure.

        While both prices stand, a venue leaves or shrinks exactly when the aggregate size falls.
        """
        if own.price != own.previous_price or contra.price != contra.previous_price:
            self.pressure.clear()
            return 0
        if own.size < own.previous_size or contra.size > contra.previous_size:
            self.pressure.add(now_ns, 1)
        return self.pressure.sum(now_ns, self.pressure.span_ns)

    def score(self, retreated: bool, now_ns: i64) -> None:
        """Closes every prediction at a change of the best price. Recent right ones gain value."""
        for rule in self.rules:
            if retreated and now_ns - rule.predicted_ns < self.params.scoring_window_ns:
                rule.value += self.params.activation_gain
            rule.predicted_ns = LONG_AGO

    def predict(self, holding: i64, now_ns: i64) -> i64:
        """Opens predictions for the rules that hold. Returns those that were above threshold."""
        active: i64 = 0
        bit: i64 = 1
        for rule in self.rules:
            if holding & bit:
                if rule.value > rule.threshold:
                    active |= bit
                if now_ns - rule.predicted_ns >= self.params.prediction_window_ns:
                    rule.value *= self.params.activation_decay
                    rule.predicted_ns = now_ns
            bit += bit
        return active

    def determine(self, now_ns: i64) -> bool:
        """Makes a determination, unless the last one is too recent."""
        if now_ns - self.determined_ns < self.params.determination_gap_ns:
            return False
        self.start(now_ns)
        return True

    def start(self, now_ns: i64) -> None:
        """Makes a determination."""
        self.determined_ns = now_ns
        self.end_ns = now_ns + self.params.instability_ns


def departures(own: BestQuote, params: Parameters, now_ns: i64) -> i64:
    """Returns DeltaBids or DeltaOffers: the delta venues that lately left the best price."""
    if now_ns - own.last_left_ns >= params.delta_window_ns:
        return 0
    count: i64 = 0
    for index in params.delta_indexes:
        if now_ns - own.quotes[index].left_ns < params.delta_window_ns:
            count += 1
    return count


class SpreadBins:
    """The spread in whole cents, clipped, over the last few two-sided Updates."""

    def __init__(self, params: Parameters) -> None:
        self.params = params
        self.bins = vec[i64]()  # a ring, once it is full
        self.oldest: i64 = 0
        self.total: i64 = 0

    def add(self, spread: i64) -> bool:
        """Adds an Update's spread, and returns whether its bin is under the average."""
        cents = min(max(spread, 0) // CENT, self.params.spread_bin_max)
        bins = self.bins
        if len(bins) < self.params.spread_average_updates:
            self.bins = bins = append(bins, cents)
        else:
            self.total -= bins[self.oldest]
            bins[self.oldest] = cents
            self.oldest = self.oldest + 1 if self.oldest + 1 < len(bins) else i64(0)
        self.total += cents
        return cents * len(bins) < self.total

    def snapshot(self) -> list[int]:
        """Returns the bins, oldest first."""
        return [*self.bins[self.oldest :], *self.bins[: self.oldest]]

    def restore(self, bins: list[int]) -> None:
        """Loads a snapshot into a newly made object."""
        self.bins = vec[i64](bins)
        self.total = sum(bins)
