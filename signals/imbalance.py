"""Quote imbalance, 11.190(g)(2): book skew, order flow imbalance and minimum size.

One window serves both sides, for Offer Imbalance is Bid Imbalance negated. It keeps the longer
Lookback Window, so that Updates count again when the spread widens.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.signals.parameters import Parameters, Regime
from slackwater.signals.quotes import BestQuote
from slackwater.signals.window import Window
from slackwater.times import NEVER

NAMES: Final[tuple[str, ...]] = ("BS", "OFI", "MS")
_BS: Final = 1
_OFI: Final = 2
_MS: Final = 4
_UNBOUNDED: Final = 1 << 61


class Imbalance:
    """The imbalance signal on both sides of one symbol.

    A set of rules is a bit mask, with bit n for the n-th of `NAMES`.
    """

    def __init__(self, bid: BestQuote, ask: BestQuote, params: Parameters) -> None:
        self.bid = bid
        self.ask = ask
        self.params = params
        span_ns = max(params.narrow.lookback_ns, params.wide.lookback_ns)
        self.flow = Window(span_ns, params.lookback_updates)
        self.bid_rules: i64 = 0
        self.ask_rules: i64 = 0
        self.change_ns: i64 = NEVER  # when either set next changes, if no quote comes

    def note_update(self, now_ns: i64) -> None:
        """Measures Bid Imbalance, 11.190(g)(2)(A)(v): zero if a side is or was missing."""
        bid, ask = self.bid, self.ask
        whole = (
            bid.price > 0 and ask.price > 0 and bid.previous_price > 0 and ask.previous_price > 0
        )
        self.flow.add(now_ns, _delta(ask) - _delta(bid) if whole else i64(0))

    def evaluate(self, now_ns: i64, round_lot: i64) -> None:
        """Finds the rules that hold now, and when that will next change."""
        bid, ask = self.bid, self.ask
        if not (bid.price and ask.price):
            self.bid_rules = self.ask_rules = 0
            self.change_ns = NEVER
            return
        regime = self._regime()
        threshold = regime.flow_lots * round_lot
        pressed = _pressed_side(self.flow.sum(now_ns, regime.lookback_ns), threshold)
        self.bid_rules = self._rules(bid, ask, regime, pressed)
        self.ask_rules = self._rules(ask, bid, regime, pressed)
        self.change_ns = self._next_change_ns(regime, threshold, pressed)

    def evaluate_later(self, now_ns: i64) -> None:
        """Leaves the rules as they are until the next Update comes or ages out."""
        flow, lookback_ns = self.flow, self._regime().lookback_ns
        flow.sum(now_ns, lookback_ns)
        waiting = flow.first < flow.count
        self.change_ns = flow.times_ns[flow.first] + lookback_ns if waiting else i64(NEVER)

    def _regime(self) -> Regime:
        """Returns the thresholds for the present spread, 11.190(g)(2)(A)(iv), (ix) and (xii).

        A locked or crossed spread is narrow.
        """
        params = self.params
        wide = self.ask.price - self.bid.price > params.narrow_spread
        return params.wide if wide else params.narrow

    def _rules(self, own: BestQuote, contra: BestQuote, regime: Regime, pressed: i64) -> i64:
        rules: i64 = 0
        if float(contra.size) > float(own.size) * regime.size_ratio:  # 11.190(g)(2)(B)(i)
            rules += _BS
        if pressed == own.sign:  # 11.190(g)(2)(B)(ii)
            rules += _OFI
        if own.worth_less_than(self.params.min_value):  # 11.190(g)(2)(B)(iii)
            rules += _MS
        return rules

    def _next_change_ns(self, regime: Regime, threshold: i64, pressed: i64) -> i64:
        """Returns when OFI next changes as Updates age out.

        Those of one instant age out together.
        """
        flow = self.flow
        times_ns, totals_before = flow.times_ns, flow.totals_before
        if flow.first == flow.count:
            return NEVER
        # The same side is pressed while the total before the oldest Update lies between these.
        least, most = flow.total - threshold, flow.total + threshold
        if pressed > 0:
            least, most = -_UNBOUNDED, least - 1
        elif pressed < 0:
            least, most = most + 1, _UNBOUNDED
        for index in range(flow.first + 1, flow.count):
            if not least <= totals_before[index] <= most and times_ns[index] != times_ns[index - 1]:
                return times_ns[index - 1] + regime.lookback_ns
        return times_ns[flow.count - 1] + regime.lookback_ns if pressed else i64(NEVER)


def _delta(side: BestQuote) -> i64:
    """Signal Bid Delta and Signal Offer Delta, 11.190(g)(2)(A)(ii) and (iii)."""
    if side.move > 0:
        return side.size
    if side.move < 0:
        return -side.previous_size
    return side.size - side.previous_size


def _pressed_side(bid_imbalance: i64, threshold: i64) -> i64:
    """Returns the sign of the side whose Delta Imbalance is over the threshold, or 0."""
    return 1 if bid_imbalance > threshold else -1 if -bid_imbalance > threshold else 0
