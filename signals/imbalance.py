"""Quote imbalance, 11.190(g)(2): book skew, order flow imbalance and minimum size.

One window serves both sides, for Offer Imbalance is Bid Imbalance negated. It keeps the longer
Lookback Window, so that Updates count again when the spread widens.
"""
# Compiled with mypyc.

from typing import Final

from signals.parameters import Parameters, Regime
from signals.quotes import BestQuote
from signals.window import Window
from slackwater.times import NEVER

NAMES: Final[tuple[str, ...]] = ("BS", "OFI", "MS")
_BS: Final = 1
_OFI: Final = 2
_MS: Final = 4


class Imbalance:
    """The signal on both sides of one symbol. A set of rules has bit n for the n-th name."""

    def __init__(self, bid: BestQuote, ask: BestQuote, limits: Parameters) -> None:
        self.bid = bid
        self.ask = ask
        self.limits = limits
        span_ns = max(limits.narrow.lookback_ns, limits.wide.lookback_ns)
        self.flow = Window(span_ns, limits.lookback_updates)
        self.bid_rules = 0
        self.ask_rules = 0
        self.change_ns: int = NEVER  # when either set next changes, if no quote comes

    def note_update(self, now_ns: int) -> None:
        """Measures Bid Imbalance, 11.190(g)(2)(A)(v): zero if a side is or was missing."""
        bid, ask = self.bid, self.ask
        whole = (
            bid.price > 0 and ask.price > 0 and bid.previous_price > 0 and ask.previous_price > 0
        )
        self.flow.add(now_ns, _delta(ask) - _delta(bid) if whole else 0)

    def evaluate(self, now_ns: int, round_lot: int) -> None:
        """Finds the rules that hold now, and when that will next change."""
        if self.bid.price and self.ask.price:
            regime = self._regime()
            flow = self.flow.sum_from(self.flow.first(now_ns, regime.lookback_ns))
            threshold = regime.flow_lots * round_lot
            self.bid_rules = self._standing(self.bid, self.ask) | _flow_rule(flow, threshold)
            self.ask_rules = self._standing(self.ask, self.bid) | _flow_rule(-flow, threshold)
        else:
            self.bid_rules = self.ask_rules = 0
        self.change_ns = self._next_flow_change(now_ns, round_lot)

    def evaluate_later(self, now_ns: int) -> None:
        """Leaves the rules as they are until the next Update comes or ages out."""
        lookback_ns = self._regime().lookback_ns
        first = self.flow.first(now_ns, lookback_ns)
        entries = self.flow.entries
        self.change_ns = entries[first].time_ns + lookback_ns if first < len(entries) else NEVER

    def _regime(self) -> Regime:
        """11.190(g)(2)(A)(iv), (ix), (xii). A locked or crossed spread is narrow."""
        limits = self.limits
        wide = self.ask.price - self.bid.price > limits.narrow_spread
        return limits.wide if wide else limits.narrow

    def _standing(self, own: BestQuote, contra: BestQuote) -> int:
        """The rules that time alone cannot change: 11.190(g)(2)(B)(i) and 11.190(g)(2)(B)(iii)."""
        skewed = float(contra.size) > float(own.size) * self._regime().size_ratio
        return (_BS if skewed else 0) | (_MS if own.worth_less_than(self.limits.min_value) else 0)

    def _next_flow_change(self, now_ns: int, round_lot: int) -> int:
        """The first ageing out that changes OFI. Updates of one instant age out together."""
        if not (self.bid.price and self.ask.price):
            return NEVER
        regime = self._regime()
        threshold = regime.flow_lots * round_lot
        bid_rule, ask_rule = self.bid_rules & _OFI, self.ask_rules & _OFI
        entries = self.flow.entries
        for index in range(self.flow.first(now_ns, regime.lookback_ns), len(entries)):
            time_ns = entries[index].time_ns
            if index + 1 < len(entries) and entries[index + 1].time_ns == time_ns:
                continue
            flow = self.flow.sum_from(index + 1)
            if _flow_rule(flow, threshold) != bid_rule or _flow_rule(-flow, threshold) != ask_rule:
                return time_ns + regime.lookback_ns
        return NEVER


def _delta(side: BestQuote) -> int:
    """Signal Bid Delta and Signal Offer Delta, 11.190(g)(2)(A)(ii) and (iii)."""
    if side.move > 0:
        return side.size
    if side.move < 0:
        return -side.previous_size
    return side.size - side.previous_size


def _flow_rule(flow: int, threshold: int) -> int:
    """11.190(g)(2)(B)(ii)."""
    return _OFI if flow > threshold else 0
