"""Both signals of one symbol, and the events that tell of them.

A flag is on while it is computed on or held on by hand. Every instability determination is an
event; otherwise only a change of a flag is. One cause gives instability's events before
imbalance's, and the bid's before the offer's, except that a model's endings come first.
"""
# Compiled with mypyc.

from typing import Final, assert_never, final

from mypy_extensions import i64, mypyc_attr

from slackwater.messages import QuoteSide, SignalKind
from slackwater.models import FEATURES
from slackwater.records.layouts import QUOTE_SIDES, SIGNAL_KINDS
from slackwater.records.names import pack_names
from slackwater.records.writer import RecordWriter
from slackwater.signals import imbalance, instability_rules
from slackwater.signals.evaluator import ASK, BID, NO_SCORE
from slackwater.signals.imbalance import Imbalance
from slackwater.signals.instability import Instability, SpreadBins, departures
from slackwater.signals.model import SymbolModel
from slackwater.signals.parameters import Parameters
from slackwater.signals.quotes import BestQuote
from slackwater.signals.state import SideSignalsState, SymbolSignalsState
from slackwater.times import NEVER

TIMER: Final = 0  # the `seq` of a flag that no input caused

_INSTABILITY: Final[i64] = SIGNAL_KINDS.index("instability")
_IMBALANCE: Final[i64] = SIGNAL_KINDS.index("imbalance")


@final
@mypyc_attr(acyclic=True)
class Reading:
    """The state of one side's rules after an Update or a timer, for the studies to score."""

    def __init__(self) -> None:
        self.symbol = ""
        self.side: QuoteSide = "bid"
        self.time_ns: i64 = 0
        self.imbalance_rules: i64 = 0
        self.is_update = False
        self.move: i64 = 0  # as in BestQuote
        self.active_rules: i64 = 0  # instability rules that hold, and are above their threshold
        self.determined = False
        self.ended = False  # whether the Update ended a determination before its time
        self.score: i64 = NO_SCORE  # by the instability model, if there is one
        self.repriced = False  # whether the price changed among the venues that the model watches
        self.features: list[int] | None = None  # in the order of FEATURES, if they are wanted

    def clear(self) -> None:
        """Forgets what only an Update gives."""
        self.is_update = self.determined = self.ended = self.repriced = False
        self.move = self.active_rules = 0
        self.score = NO_SCORE
        self.features = None


class SignalOutput:
    """Collects every symbol's flags, and their readings if those are wanted."""

    def __init__(self) -> None:
        self.flags = RecordWriter()
        self.wants_readings = False
        self.wants_features = False
        self._readings: list[Reading] = []
        self._count: i64 = 0  # the readings beyond so many are spare

    def add_reading(self) -> Reading:
        """Adds a clear reading, and returns it to be filled in."""
        if self._count == len(self._readings):
            self._readings.append(Reading())
        reading = self._readings[self._count]
        self._count += 1
        reading.clear()
        return reading

    def take_readings(self) -> list[Reading]:
        """Returns the readings since the last call. Later ones are written over them."""
        readings = self._readings[: self._count]
        self._count = 0
        return readings


class SideSignals:
    """Both signals on the bid or on the offer of one symbol."""

    def __init__(self, name: QuoteSide, params: Parameters) -> None:
        self.name: QuoteSide = name
        self.code: i64 = QUOTE_SIDES.index(name)
        self.best = BestQuote(1 if name == "bid" else -1, len(params.venue_index))
        self.instability = Instability(params)
        self.imbalance_rules: i64 = 0
        self.held_unstable = False
        self.held_imbalanced = False
        self.active_rules: i64 = 0  # at the last Update

    def is_unstable(self) -> bool:
        """True while the instability flag is on, computed or held by hand."""
        return self.held_unstable or self.instability.end_ns > 0

    def is_imbalanced(self) -> bool:
        """True while the imbalance flag is on, computed or held by hand."""
        return self.held_imbalanced or self.imbalance_rules != 0

    def snapshot(self) -> SideSignalsState:
        """Returns the side's state, without what the next Update overwrites."""
        signal = self.instability
        return SideSignalsState(
            self.best.snapshot(),
            [(rule.value, rule.predicted_ns) for rule in signal.rules],
            signal.pressure.snapshot(),
            signal.determined_ns,
            signal.end_ns,
            self.imbalance_rules,
            self.held_unstable,
            self.held_imbalanced,
        )

    def restore(self, state: SideSignalsState, round_lot: i64) -> None:
        """Loads a snapshot into a newly made side."""
        signal = self.instability
        self.best.restore(state.venues, round_lot)
        for rule, (value, predicted_ns) in zip(signal.rules, state.activations, strict=True):
            rule.value = value
            rule.predicted_ns = predicted_ns
        signal.pressure.restore(state.pressure)
        signal.determined_ns = state.determined_ns
        signal.end_ns = state.unstable_until_ns
        self.imbalance_rules = state.imbalance_rules
        self.held_unstable = state.held_unstable
        self.held_imbalanced = state.held_imbalanced


class SymbolSignals:
    """Both signals on both sides of one symbol, for one day."""

    def __init__(
        self, symbol: str, round_lot: i64, params: Parameters, output: SignalOutput
    ) -> None:
        self.symbol = symbol
        self._names = pack_names(symbol)
        self.round_lot = round_lot
        self.median_spread: i64 = 0  # 0 if it is not known
        self.params = params
        self.output = output
        self.bid = SideSignals("bid", params)
        self.ask = SideSignals("ask", params)
        self.spreads = SpreadBins(params)
        self.imbalance = Imbalance(self.bid.best, self.ask.best, params)
        self.model: SymbolModel | None = None
        if params.evaluator is not None:
            self.model = SymbolModel(params.evaluator, self.bid.best, self.ask.best, params)
        self.queued_ns: i64 = NEVER  # these two are for `SymbolTimers`
        self.heap_place: i64 = 0

    def due_ns(self) -> i64:
        """Returns the time of the symbol's next timer."""
        due_ns = self.imbalance.change_ns
        bid_ns, ask_ns = self.bid.instability.end_ns, self.ask.instability.end_ns
        if 0 < bid_ns < due_ns:
            due_ns = bid_ns
        return ask_ns if 0 < ask_ns < due_ns else due_ns

    def take_quote(
        self,
        venue: i64,
        bid_price: i64,
        bid_size: i64,
        ask_price: i64,
        ask_size: i64,
        seq: i64,
        now_ns: i64,
        regular: bool,
    ) -> None:
        """Remembers a Signal Exchange's quote. In the regular session a change is an Update."""
        bid, ask = self.bid.best, self.ask.best
        bid_changed = bid.apply(venue, bid_price, bid_size, self.round_lot, now_ns)
        ask_changed = ask.apply(venue, ask_price, ask_size, self.round_lot, now_ns)
        if not regular:
            bid.forget_departures()
            ask.forget_departures()
        if not (bid_changed or ask_changed):
            return
        model = self.model
        if model is not None:
            watched = model.take_quote(venue, bid, ask, self.round_lot, now_ns, regular)
            if regular:
                self._update_by_model(model, watched, seq, now_ns)
        elif regular:
            self._update(seq, now_ns)

    def _update(self, seq: i64, now_ns: i64) -> None:
        bid, ask = self.bid, self.ask
        bid_pressure = bid.instability.note_pressure(bid.best, ask.best, now_ns)
        ask_pressure = ask.instability.note_pressure(ask.best, bid.best, now_ns)
        two_sided = bid.best.price > 0 and ask.best.price > 0
        narrowed = two_sided and self.spreads.add(ask.best.price - bid.best.price)
        bid_determined = self._judge(bid, ask, bid_pressure, ask_pressure, narrowed, seq, now_ns)
        ask_determined = self._judge(ask, bid, ask_pressure, bid_pressure, narrowed, seq, now_ns)
        self.imbalance.note_update(now_ns)
        self._evaluate_imbalance(seq, now_ns)
        if self.output.wants_readings:
            self._read_update(bid, bid_determined, now_ns)
            self._read_update(ask, ask_determined, now_ns)

    def _judge(
        self,
        side: SideSignals,
        contra: SideSignals,
        pressure: i64,
        contra_pressure: i64,
        narrowed: bool,
        seq: i64,
        now_ns: i64,
    ) -> bool:
        """Runs one side's instability rules, and tells whether they made a determination."""
        signal, best = side.instability, side.best
        if best.price != best.previous_price:
            signal.score(best.move < 0, now_ns)
        side.active_rules = 0
        if not (best.price and contra.best.price):
            return False
        left = departures(best, self.params, now_ns)
        holding = instability_rules.holding(
            best, contra.best, left, pressure, contra_pressure, narrowed, self.params
        )
        if holding:
            side.active_rules = signal.predict(holding, now_ns)
        if not (side.active_rules and signal.determine(now_ns)):
            return False
        rules = _INSTABILITY_RULES[side.code][holding]
        self._emit(seq, now_ns, _INSTABILITY, side, True, rules)
        return True

    def _update_by_model(self, model: SymbolModel, watched: bool, seq: i64, now_ns: i64) -> None:
        bid, ask = self.bid, self.ask
        bid_end_ns, ask_end_ns = bid.instability.end_ns, ask.instability.end_ns
        sides = self._judge_by_model(model, seq, now_ns) if watched else i64(0)
        self.imbalance.note_update(now_ns)
        self._evaluate_imbalance(seq, now_ns)
        if not self.output.wants_readings:
            return
        for side, bit, end_ns in ((bid, BID, bid_end_ns), (ask, ASK, ask_end_ns)):
            reading = self._read_update(side, sides & bit != 0, now_ns)
            if not watched:
                continue
            best = model.bid if bit == BID else model.ask
            reading.repriced = best.price != best.previous_price
            cut_short = reading.repriced and model.evaluator.ends_at_move
            reading.ended = end_ns > 0 and (cut_short or not side.instability.end_ns)
            reading.score = model.score(bit == BID, self.round_lot, self.median_spread, NO_SCORE)
            if self.output.wants_features and reading.score != NO_SCORE:
                reading.features = [model.values[place] for place in range(len(FEATURES))]

    def _judge_by_model(self, model: SymbolModel, seq: i64, now_ns: i64) -> i64:
        """Runs the instability model, and returns the sides on which it made a determination."""
        bid, ask, evaluator = self.bid, self.ask, model.evaluator
        if evaluator.ends_at_move:
            if model.bid.price != model.bid.previous_price:
                self._end_determination(bid, seq, now_ns)
            if model.ask.price != model.ask.previous_price:
                self._end_determination(ask, seq, now_ns)
        bid_ns, ask_ns = bid.instability.determined_ns, ask.instability.determined_ns
        bid_score = ask_score = NO_SCORE
        if evaluator.may_determine(bid_ns, ask_ns, now_ns):
            bid_score = model.score(True, self.round_lot, self.median_spread, evaluator.threshold)
        if evaluator.may_determine(ask_ns, bid_ns, now_ns):
            ask_score = model.score(False, self.round_lot, self.median_spread, evaluator.threshold)
        sides = evaluator.unstable_sides(bid_score, ask_score, evaluator.threshold)
        if sides & BID:
            self._determine(model, bid, ask, seq, now_ns)
        if sides & ASK:
            self._determine(model, ask, bid, seq, now_ns)
        return sides

    def _determine(
        self, model: SymbolModel, side: SideSignals, contra: SideSignals, seq: i64, now_ns: i64
    ) -> None:
        if model.evaluator.one_side:
            self._end_determination(contra, seq, now_ns)
        side.instability.start(now_ns)
        self._emit(seq, now_ns, _INSTABILITY, side, True, model.evaluator.rules)

    def _end_determination(self, side: SideSignals, seq: i64, now_ns: i64) -> None:
        if side.instability.end_ns:
            side.instability.end_ns = 0
            if not side.held_unstable:
                self._emit(seq, now_ns, _INSTABILITY, side, False, b"")

    def _read(self, side: SideSignals, now_ns: i64) -> Reading:
        reading = self.output.add_reading()
        reading.symbol = self.symbol
        reading.side = side.name
        reading.time_ns = now_ns
        reading.imbalance_rules = side.imbalance_rules
        return reading

    def _read_update(self, side: SideSignals, determined: bool, now_ns: i64) -> Reading:
        reading = self._read(side, now_ns)
        reading.is_update = True
        reading.move = side.best.move
        reading.active_rules = side.active_rules
        reading.determined = determined
        return reading

    def _evaluate_imbalance(self, seq: i64, now_ns: i64) -> None:
        self.imbalance.evaluate(now_ns, self.round_lot)
        self._set_imbalance(self.bid, self.imbalance.bid_rules, seq, now_ns)
        self._set_imbalance(self.ask, self.imbalance.ask_rules, seq, now_ns)

    def _set_imbalance(self, side: SideSignals, rules: i64, seq: i64, now_ns: i64) -> None:
        was_on = side.is_imbalanced()
        side.imbalance_rules = rules
        if side.is_imbalanced() != was_on:
            self._emit(seq, now_ns, _IMBALANCE, side, not was_on, _IMBALANCE_RULES[rules])

    def fire(self, now_ns: i64) -> None:
        """Runs the timers of this instant."""
        bid, ask = self.bid, self.ask
        if bid.instability.end_ns == now_ns:
            self._end_determination(bid, TIMER, now_ns)
        if ask.instability.end_ns == now_ns:
            self._end_determination(ask, TIMER, now_ns)
        if self.imbalance.change_ns == now_ns:
            self._evaluate_imbalance(TIMER, now_ns)
            if self.output.wants_readings:
                self._read(bid, now_ns)
                self._read(ask, now_ns)

    def hold(self, kind: SignalKind, name: QuoteSide, on: bool, seq: i64, now_ns: i64) -> None:
        """Sets a flag by hand. Each instability `on` is a determination, lasting until `off`."""
        side = self.bid if name == "bid" else self.ask
        if kind == "instability":
            was_on = side.is_unstable()
            side.held_unstable = on
            tell = on or was_on != side.is_unstable()
            if on:
                side.instability.determined_ns = now_ns
        elif kind == "imbalance":
            was_on = side.is_imbalanced()
            side.held_imbalanced = on
            tell = was_on != side.is_imbalanced()
        else:
            assert_never(kind)
        if tell:
            self._emit(seq, now_ns, SIGNAL_KINDS.index(kind), side, on, b"")

    def change_round_lot(self, round_lot: i64, now_ns: i64) -> None:
        """Changes the round lot.

        This is no Update: flags follow when one next comes or ages out.
        """
        if round_lot == self.round_lot:
            return
        self.round_lot = round_lot
        for side in (self.bid, self.ask):
            side.best.change_round_lot(round_lot)
            if side.best.price != side.best.previous_price:
                side.instability.score(False, now_ns)
                self.bid.instability.pressure.clear()
                self.ask.instability.pressure.clear()
        if self.model is not None:
            self.model.change_round_lot(self.bid.best, self.ask.best, round_lot)
        self.imbalance.evaluate_later(now_ns)

    def close(self, now_ns: i64) -> None:
        """Switches every flag off, held ones too, at the end of the regular session or the day."""
        for side in (self.bid, self.ask):
            if side.is_unstable():
                self._emit(TIMER, now_ns, _INSTABILITY, side, False, b"")
            side.held_unstable = False
            side.instability.end_ns = 0
        for side in (self.bid, self.ask):
            if side.is_imbalanced():
                self._emit(TIMER, now_ns, _IMBALANCE, side, False, b"")
            side.held_imbalanced = False
            side.imbalance_rules = 0
        self.imbalance.flow.clear()
        self.imbalance.change_ns = NEVER

    def _emit(
        self, seq: i64, now_ns: i64, kind: i64, side: SideSignals, on: bool, rules: bytes
    ) -> None:
        self.output.flags.flag(now_ns, self._names, kind, side.code, on, seq, rules)

    def snapshot(self) -> SymbolSignalsState:
        """Returns the symbol's state between two inputs."""
        return SymbolSignalsState(
            self.round_lot,
            self.bid.snapshot(),
            self.ask.snapshot(),
            self.spreads.snapshot(),
            self.imbalance.flow.snapshot(),
            self.imbalance.change_ns,
            self.median_spread,
            None if self.model is None else self.model.snapshot(),
        )

    def restore(self, state: SymbolSignalsState) -> None:
        """Loads a snapshot into a newly made symbol with the same round lot."""
        self.bid.restore(state.bid, self.round_lot)
        self.ask.restore(state.ask, self.round_lot)
        self.spreads.restore(state.spread_bins)
        self.imbalance.flow.restore(state.flow)
        self.imbalance.change_ns = state.imbalance_change_ns
        self.median_spread = state.median_spread
        if self.model is not None and state.model is not None:
            self.model.restore(state.model, self.round_lot)


def _by_mask(names: tuple[str, ...]) -> list[bytes]:
    """Returns each set of rules as a record names it, at the index of its bit mask."""
    return [
        " ".join([name for place, name in enumerate(names) if mask >> place & 1]).encode()
        for mask in range(1 << len(names))
    ]


_INSTABILITY_RULES: Final = [_by_mask(instability_rules.NAMES[side]) for side in QUOTE_SIDES]
_IMBALANCE_RULES: Final = _by_mask(imbalance.NAMES)
