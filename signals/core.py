"""The signals of every symbol: quotes go in, flags come out, all in exchange time.

A symbol's flags depend neither on how the stream is cut into calls nor on other symbols. Flags come
in time order. At one instant a session change goes first, then timers in order of symbol, then
inputs.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.cores import State
from slackwater.lots import round_lot_of
from slackwater.messages import Message, SetSettings, SetSignal, SetSymbol
from slackwater.records.decoder import message_of
from slackwater.records.layouts import QUOTE, SEQUENCED_QUOTE
from slackwater.records.names import NameIndex
from slackwater.records.reader import RecordReader
from slackwater.releases.settings import stored_settings
from slackwater.schedule import TradingSession, session_at
from slackwater.settings import Settings
from slackwater.signals.parameters import Parameters, signal_exchanges
from slackwater.signals.state import (
    VERSION,
    SharedSignalsState,
    decode_common,
    decode_symbol,
    encode,
)
from slackwater.signals.symbol import Reading, SignalOutput, SymbolSignals
from slackwater.signals.timers import SymbolTimers
from slackwater.times import NEVER

DEFAULT_ROUND_LOT: Final = 100
_NO_SIGNAL_EXCHANGE: Final = -1


class Signals:
    """Computes quote instability and quote imbalance, 11.190(g), for every symbol."""

    def __init__(self, settings: Settings | None = None) -> None:
        self.now_ns: i64 = 0
        self._params = Parameters(settings or Settings())
        self._output = SignalOutput()
        self._symbols: dict[str, SymbolSignals] = {}
        self._by_name: NameIndex[SymbolSignals] = NameIndex()
        self._exchanges = signal_exchanges(self._params.settings)
        self._venues: NameIndex[int] = NameIndex()
        self._session = TradingSession("closed", 0, 0)
        self._session_end_ns: i64 = 0
        self._regular = False
        self._timers = SymbolTimers()
        self._wake_ns: i64 = 0  # nothing is due before this

    @property
    def settings(self) -> Settings:
        """The settings in force."""
        return self._params.settings

    def process(self, inputs: bytes, until_ns: i64) -> bytes:
        """Returns the flags of these inputs, and of every timer up to and including `until_ns`."""
        record = RecordReader(inputs)
        while record.next():
            if record.type in (SEQUENCED_QUOTE, QUOTE):
                self._take_quote(record)
            else:
                self._apply(message_of(record))
        self._advance(until_ns)
        return self._output.flags.take()

    def next_timer_ns(self) -> i64:
        """Returns the watermark: the earliest time at which a flag can change with no new input."""
        return min(self._timers.next_ns(), self._session_end_ns) if self._symbols else NEVER

    def take_readings(self, with_features: bool = False) -> list[Reading]:
        """Returns a reading for each Update and timer since the last call, for the studies.

        Readings are recorded only after the first call. With `with_features`, those that follow
        carry the features that the instability model was given. The next `process` writes over the
        readings that were returned.
        """
        self._output.wants_readings = True
        self._output.wants_features = with_features
        return self._output.take_readings()

    def _apply(self, message: Message) -> None:
        if isinstance(message, SetSignal):
            self._advance(message.time)
            symbol = self._symbol(message.symbol)
            symbol.hold(message.kind, message.side, message.on, message.seq, self.now_ns)
        elif isinstance(message, SetSymbol):
            round_lot, median_spread = round_lot_of(message), message.median_spread or 0
            self._describe(message.symbol, round_lot, median_spread, message.time)
        elif isinstance(message, SetSettings):
            self._advance(message.time)
            self._configure(self.settings.changed(message.values))

    def _take_quote(self, quote: RecordReader) -> None:
        data = quote.data
        venue = self._venues.get(data, quote.id_at, quote.tail_at)
        if venue is None:
            exchange = self._exchanges.get(quote.id, "")
            venue = self._params.venue_index.get(exchange, _NO_SIGNAL_EXCHANGE)
            self._venues.put(data, quote.id_at, quote.tail_at, venue)
        if venue == _NO_SIGNAL_EXCHANGE or not self._params.enabled:
            return
        self._advance(quote.time)
        symbol = self._by_name.get(data, quote.symbol_at, quote.user_at)
        if symbol is None:
            symbol = self._symbol(quote.symbol)
            self._by_name.put(data, quote.symbol_at, quote.user_at, symbol)
        seq = quote.seq if quote.type == SEQUENCED_QUOTE else i64(0)
        symbol.take_quote(
            venue, quote.bid, quote.bid_size, quote.ask, quote.ask_size,
            seq, self.now_ns, self._regular,
        )  # fmt: skip
        self._schedule(symbol)

    def _describe(self, name: str, round_lot: i64, median_spread: i64, time_ns: i64) -> None:
        """Applies a `symbol` message. A value of 0 changes nothing."""
        if round_lot or median_spread:
            self._advance(time_ns)
            symbol = self._symbol(name)
            symbol.median_spread = median_spread or symbol.median_spread
            symbol.change_round_lot(round_lot or symbol.round_lot, self.now_ns)
            self._schedule(symbol)

    def _symbol(self, name: str) -> SymbolSignals:
        return self._symbols.get(name) or self._list(name, DEFAULT_ROUND_LOT)

    def _list(self, name: str, round_lot: i64) -> SymbolSignals:
        symbol = SymbolSignals(name, round_lot, self._params, self._output)
        if name in self._symbols:
            self._timers.replace(self._symbols[name], symbol)
        else:
            self._timers.add(symbol)
        self._symbols[name] = symbol
        return symbol

    def _start_afresh(self, old: SymbolSignals) -> SymbolSignals:
        self._by_name.clear()
        new = self._list(old.symbol, old.round_lot)
        new.median_spread = old.median_spread
        return new

    def _configure(self, settings: Settings) -> None:
        """Applies new settings.

        Apart from `rules_version`, they come before any quote, so a symbol has only its listing
        and held flags to carry over.
        """
        self._exchanges = signal_exchanges(settings)
        self._venues.clear()
        if not settings.differs_beyond_rules(self.settings):
            self._params.settings = settings
            return
        self._params = Parameters(settings)
        self._enter_session(self.now_ns)
        for old in list(self._symbols.values()):
            new = self._start_afresh(old)
            for side, old_side in ((new.bid, old.bid), (new.ask, old.ask)):
                side.held_unstable = old_side.held_unstable
                side.held_imbalanced = old_side.held_imbalanced
                side.instability.determined_ns = old_side.instability.determined_ns

    def _advance(self, until_ns: i64) -> None:
        while self._wake_ns <= until_ns:
            timer_ns = self._timers.next_ns()
            self._wake_ns = min(timer_ns, self._session_end_ns)
            if self._wake_ns > until_ns:
                break
            if self._session_end_ns <= timer_ns:
                self._end_session(until_ns)
            else:
                self._timers.first.fire(timer_ns)
        if until_ns > self.now_ns:
            self.now_ns = until_ns

    def _schedule(self, symbol: SymbolSignals) -> None:
        self._timers.follow(symbol)
        self._wake_ns = min(self._wake_ns, symbol.queued_ns)

    def _end_session(self, until_ns: i64) -> None:
        end_ns = self._session_end_ns
        new_day = end_ns == self._session.day_end_ns
        if new_day or self._regular:
            for name in sorted(self._symbols):
                symbol = self._symbols[name]
                symbol.close(end_ns)
                if new_day:
                    self._start_afresh(symbol)
        # A new day has nothing on, so any number of empty days can be passed at once.
        self._enter_session(until_ns if new_day else end_ns)

    def _enter_session(self, time_ns: i64) -> None:
        self._session = session_at(time_ns, self.settings.schedule)
        self._session_end_ns = self._session.end_ns
        self._regular = self._session.phase == "regular"
        self._wake_ns = min(self._wake_ns, self._session_end_ns)

    def snapshot(self) -> State:
        """Returns the whole state after `process`, Activation Values included."""
        return State(
            encode(SharedSignalsState(VERSION, self.settings.values(), self.now_ns)),
            {name: encode(self._symbols[name].snapshot()) for name in sorted(self._symbols)},
        )

    @staticmethod
    def restore(state: State) -> "Signals":
        """Builds signals that behave from here on exactly as those that gave the snapshot."""
        common = decode_common(state.common)
        signals = Signals(stored_settings(common.settings))
        signals.now_ns = common.now_ns
        signals._enter_session(common.now_ns)
        for name, data in state.symbols.items():
            stored = decode_symbol(data)
            symbol = signals._list(name, stored.round_lot)
            symbol.restore(stored)
            signals._schedule(symbol)
        return signals
