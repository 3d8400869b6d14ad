"""The sequencer: messages go in as received, and come out in sequence.

The sequenced stream is a pure function of the messages and their receive times, however they are
cut into calls. So the journal keeps them in the order received, and is itself a tape. Exchange time
never goes back. The checks that span symbols are made here, where the number of shards cannot
change them.
"""
# Compiled with mypyc.

from typing import Any, Final, final

from mypy_extensions import i64

from slackwater.calendars import calendar_of
from slackwater.decoding import is_symbol
from slackwater.errors import InputError
from slackwater.messages import (
    Breaker,
    BreakTrade,
    CancelAll,
    Clock,
    Execution,
    Flush,
    GatewayReject,
    Reduce,
    Scenario,
    SetSettings,
    SetSignal,
    SetSymbol,
    SetUser,
    ShowBook,
    Status,
)
from slackwater.notices import ScenarioNotice, changes_exposure_limits
from slackwater.records.decoder import decode_messages, message_of
from slackwater.records.layouts import CANCEL, GENERAL, ORDER, QUOTE, REPLACE, SALE, SEQUENCED_QUOTE
from slackwater.records.names import NameIndex, NameSet
from slackwater.records.reader import RecordReader
from slackwater.records.writer import RecordWriter, encode
from slackwater.releases.rules import Rules
from slackwater.releases.settings import stored_settings
from slackwater.schedule import session_at
from slackwater.sequencer.ids import UsedIds
from slackwater.sequencer.scenarios import MAX_SCENARIOS, Scenarios
from slackwater.sequencer.speed_bump import SpeedBump
from slackwater.sequencer.state import SequencerState
from slackwater.settings import Settings
from slackwater.times import MICROSECOND, NEVER, day_of, next_midnight

MAX_WAITING: Final = 1_000_000  # when full, all are released and the clock moves on with them
_TOO_LATE: Final = "settings cannot change after the first quote or order"

# These wait in the speed bump, as orders, cancels and replaces do.
_OTHER_REQUESTS: Final = frozenset((GatewayReject, CancelAll))
_HISTORY: Final = frozenset((Execution, Reduce))  # these wait too, and list their symbol
# These pass the speed bump, as do Quote, Sale and those that `_take_other` names. No other may.
_PASS_WITH_SYMBOL: Final = frozenset((Status, SetSignal, SetSymbol, ShowBook))
_PASS_WITHOUT_SYMBOL: Final = frozenset((Clock, SetUser, Breaker))


class LeftOut:
    """Why a market data or administrative message was rejected, and its index in the call."""

    def __init__(self, index: int, reason: str, text: str) -> None:
        self.index = index
        self.reason = reason
        self.text = text


@final
class Stop:
    """A message that `slackwater.sequencer.clearing` acts on, and its place in a call's inputs."""

    def __init__(self, message: Any, time_ns: i64, inputs_end: i64, signals_end: i64) -> None:
        self.message = message
        self.time_ns = time_ns
        self.inputs_end = inputs_end
        self.signals_end = signals_end


@final
class Sequencer:
    """Numbers the inputs. Requests wait in the speed bump, 11.510, and all other messages pass."""

    def __init__(self, ids: UsedIds | None = None, settings: Settings | None = None) -> None:
        self.ids = ids or UsedIds()
        self.settings = settings or Settings()
        self._rules = Rules(self.settings.rules_version)
        self.bump_ns: i64 = self.settings.speed_bump_us * MICROSECOND
        self.now_ns: i64 = 0
        self.sequenced: i64 = 0  # the number of the last input
        self.speed_bump = SpeedBump()
        self.max_waiting: i64 = MAX_WAITING
        self.symbols: set[str] = set()  # those seen today
        self.listed_by_user: dict[str, int] = {}  # how many of them each user's orders listed
        self.historical = NameSet()  # the users whose ids are not checked
        self._listed: NameIndex[bool] = NameIndex()
        self.trading = False  # a quote or request has come, so the settings are final
        self.day_end_ns: i64 = 0
        self.left_out: list[LeftOut] = []
        self.stops: list[Stop] = []  # those of the last call of `admit`
        self.scenarios = Scenarios()
        self.new_scenarios: list[Scenario] = []  # those that the last call of `admit` applied
        self._is_scripted = False  # a scenario may reject or delay a request
        self._shut: str | None = None  # the rejection of every order, on a day with no session
        self._signal_inputs = RecordWriter()
        self._stream = RecordWriter()

    def admit(self, messages: bytes, until_ns: int = 0) -> bytes:
        """Returns the inputs that these messages release, and that time does up to `until_ns`.

        Both are records. The messages must be valid.
        """
        if self.stops:
            self.stops = []
        if self.new_scenarios:
            self.new_scenarios = []
        record = RecordReader(messages)
        index: i64 = 0
        while record.next():
            if self._is_scripted and self._script(record):
                index += 1
                continue
            self.now_ns = max(self.now_ns, record.time)
            type = record.type
            if type == ORDER:
                self._hold_order(record)
            elif type in (CANCEL, REPLACE):
                self._hold(messages, record.at, record.end)
            elif type in (QUOTE, SEQUENCED_QUOTE):
                self._pass_quote(record, index)
            elif type == SALE:
                self._pass_sale(record, index)
            else:
                self._take_other(record, index)
            index += 1
        if self._is_scripted:
            self._end_delays(until_ns)
        self.now_ns = max(self.now_ns, until_ns)
        self._release(self.now_ns)
        self.sequenced += self._stream.count
        return self._stream.take()

    def take_signal_inputs(self) -> bytes:
        """Returns the inputs since the last call that the signals process needs."""
        return self._signal_inputs.take()

    def take_left_out(self) -> list[LeftOut]:
        """Returns the messages left out of the stream since the last call."""
        left_out = self.left_out
        self.left_out = []
        return left_out

    def _script(self, record: RecordReader) -> bool:
        """Lets time pass up to a message. True if a scenario then delayed or rejected it."""
        self._end_delays(record.time)
        self.now_ns = max(self.now_ns, record.time)
        if record.type == GENERAL:
            if type(message_of(record)) not in _OTHER_REQUESTS:
                return False
        elif record.type not in (ORDER, CANCEL, REPLACE):
            return False
        user, delays = record.user, self.scenarios.delays
        if user in self.historical.names:
            return False
        if user not in delays.by_user:
            return self._reject_by_scenario(record)
        self.trading = True
        delays.add(user, record.whole, self.now_ns)
        return True

    def _end_delays(self, until_ns: int) -> None:
        """Takes the delayed requests that are due by a time, as if each were received only then."""
        scenarios = self.scenarios
        for _, waiting in scenarios.delays.take_due(max(self.now_ns, until_ns)):
            self.now_ns = max(self.now_ns, waiting.due_ns)
            if scenarios.watcher is not None:
                scenarios.watcher(waiting.record, waiting.came_ns, self.now_ns)
            request = RecordReader(waiting.record)
            request.next()
            if self._reject_by_scenario(request):
                continue
            if request.type == ORDER:
                self._hold_order(request)
            else:
                self._hold(request.data, request.at, request.end)
        self._is_scripted = scenarios.touch_requests

    def _reject_by_scenario(self, request: RecordReader) -> bool:
        if request.type == GENERAL:
            return False
        kind: Any = (
            "order" if request.type == ORDER else "cancel" if request.type == CANCEL else "replace"
        )
        reject = self.scenarios.reject(kind, request.symbol, request.id, request.user, self.now_ns)
        if reject is None:
            return False
        data = encode([reject])
        self._hold(data, 0, len(data))
        return True

    def _take_scenario(self, scenario: Scenario, record: RecordReader, index: i64) -> None:
        if scenario.symbol is not None and not is_symbol(scenario.symbol):
            self._leave_out(record, index, "bad_symbol")
        elif self.scenarios.apply(scenario):
            self.new_scenarios.append(scenario)
            if scenario.kind in ("fill", "clear"):
                self._stream.append(ScenarioNotice(scenario, self.now_ns))
            self._is_scripted = self.scenarios.touch_requests
        else:
            text = f"{MAX_SCENARIOS} scenarios are in force: clear some"
            self.left_out.append(LeftOut(index, "too_many_scenarios", text))

    def _hold_order(self, order: RecordReader) -> None:
        rejection = self._list(order)
        is_checked = not self.historical.holds(order.data, order.user_at, order.id_at)
        if rejection is None and is_checked:
            rejection = self._shut if self.ids.add(order) else "duplicate_id"
        if rejection is None:
            self._hold(order.data, order.at, order.end)
        else:
            reason, text = self._rules.rejections[rejection][0], self._text(rejection)
            reject = GatewayReject("order", order.symbol, order.id, reason, text, order.user)
            data = encode([reject])
            self._hold(data, 0, len(data))

    def _hold(self, data: bytes, at: i64, end: i64) -> None:
        bump = self.speed_bump
        if bump.count >= self.max_waiting:
            self._release(self.now_ns)
            if bump.count >= self.max_waiting:
                self._flush()
        self.trading = True
        bump.hold(data, at, end, self.now_ns, self.bump_ns)

    def _release(self, before_ns: i64) -> None:
        """Releases requests due strictly before a time. On a tie, a passing message goes first."""
        if self.speed_bump.next_release_ns < before_ns:
            self.speed_bump.release(before_ns, self._stream)

    def _flush(self) -> None:
        if self.speed_bump.count:
            self.now_ns = self.speed_bump.last_release_ns
            self._release(NEVER)

    def _next_seq(self) -> i64:
        return self.sequenced + self._stream.count + 1

    def _pass_quote(self, quote: RecordReader, index: i64) -> None:
        self._release(self.now_ns)
        if self._is_listed(quote, index):
            self.trading = True
            seq = self._next_seq()
            self._signal_inputs.copy_quote(SEQUENCED_QUOTE, quote, self.now_ns, seq)
            self._stream.copy_quote(SEQUENCED_QUOTE, quote, self.now_ns, seq)

    def _pass_sale(self, sale: RecordReader, index: i64) -> None:
        self._release(self.now_ns)
        if self._is_listed(sale, index):
            self._stream.copy_at(sale.data, sale.at, sale.end, self.now_ns)

    def _take_other(self, record: RecordReader, index: i64) -> None:
        """Holds or passes one of the rarer messages."""
        message: Any = message_of(record)
        if type(message) in _OTHER_REQUESTS:
            self._hold(record.data, record.at, record.end)
            return
        if type(message) in _HISTORY:
            if self._is_listed(record, index):
                self._hold(record.data, record.at, record.end)
            return
        self._release(self.now_ns)
        message.time = self.now_ns
        if isinstance(message, Flush):
            self._flush()
            self._stop_at(message)
            return
        if isinstance(message, Scenario):
            self._take_scenario(message, record, index)
            return
        if isinstance(message, BreakTrade):  # which lists no symbol
            if is_symbol(message.symbol):
                self._stop_at(message)
            else:
                self._leave_out(record, index, "bad_symbol")
            return
        if isinstance(message, SetSettings):
            if not self._change_settings(message, index):
                return
        elif type(message) in _PASS_WITH_SYMBOL:
            if not self._is_listed(record, index):
                return
        elif type(message) not in _PASS_WITHOUT_SYMBOL:
            raise AssertionError(
                f"does {type(message).__name__} wait in the speed bump? "
                "Add it to _OTHER_REQUESTS or to a _PASS set in sequencer/core.py"
            )
        if isinstance(message, SetUser) and message.historical:
            self.historical.add(message.user)
        if isinstance(message, SetSignal):
            message.seq = self._next_seq()
        if isinstance(message, (SetSettings, SetSignal, SetSymbol)):
            self._signal_inputs.append(message)
        self._stream.append(message)
        if isinstance(message, SetUser) and changes_exposure_limits(message):
            self._stop_at(message)

    def _stop_at(self, message: Any) -> None:
        self.stops.append(Stop(message, self.now_ns, self._stream.size, self._signal_inputs.size))

    def _change_settings(self, message: SetSettings, index: int) -> bool:
        try:
            settings = self.settings.changed(message.values)
        except InputError as error:
            self.left_out.append(LeftOut(index, "bad_setting", str(error)))
            return False
        if settings == self.settings:
            return False
        if self.trading and not self.may_trade_on_with(settings, self.now_ns):
            self.left_out.append(LeftOut(index, "too_late", _TOO_LATE))
            return False
        self._configure(settings)
        return True

    def may_trade_on_with(self, settings: Settings, now_ns: int) -> bool:
        """Whether these settings can follow ours. A new calendar must leave today as it is."""
        before = self.settings
        if settings.rules_version < before.rules_version or settings.differs_beyond_rules(before):
            return False
        return all(
            session_at(time_ns, settings.schedule).close_ns
            == session_at(time_ns, before.schedule).close_ns
            for time_ns in (now_ns, now_ns + int(self.bump_ns))
        )

    def _configure(self, settings: Settings) -> None:
        self.settings = settings
        self._rules = Rules(settings.rules_version)
        self.bump_ns = settings.speed_bump_us * MICROSECOND
        self._read_calendar()

    def _read_calendar(self) -> None:
        calendar, day = calendar_of(self.settings.schedule), day_of(max(0, self.day_end_ns - 1))
        self._shut = None
        if calendar is not None and calendar.close_on(day) is None:
            self._shut = "holiday" if calendar.covers(day) else "beyond_calendar"

    def _is_listed(self, record: RecordReader, index: i64) -> bool:
        reason = self._list(record)
        if reason is not None:
            self._leave_out(record, index, reason)
        return reason is None

    def _leave_out(self, record: RecordReader, index: i64, reason: str) -> None:
        self.left_out.append(LeftOut(index, reason, f"{record.symbol!r}: {self._text(reason)}"))

    def _list(self, record: RecordReader) -> str | None:
        """Lists a symbol if it is new, or returns the key in `slackwater.rejections` of why not."""
        if self.now_ns + self.bump_ns >= self.day_end_ns:
            self._begin_day()
        if self._listed.place_of(record.data, record.symbol_at, record.user_at) >= 0:
            return None
        symbol = record.symbol
        if symbol not in self.symbols:
            if not is_symbol(symbol):
                return "bad_symbol"
            if len(self.symbols) >= self.settings.max_symbols:
                return "too_many_symbols"
            if record.type == ORDER:
                self.listed_by_user[record.user] = self.listed_by_user.get(record.user, 0) + 1
            self.symbols.add(symbol)
        self._listed.put(record.data, record.symbol_at, record.user_at, True)
        return None

    def _begin_day(self) -> None:
        self.day_end_ns = next_midnight(self.now_ns + self.bump_ns)
        self._read_calendar()
        self.ids.clear()
        self.symbols.clear()
        self.listed_by_user.clear()
        self._listed.clear()

    def _text(self, rejection: str) -> str:
        return self._rules.rejections[rejection][1].format(max_symbols=self.settings.max_symbols)

    def snapshot(self) -> SequencerState:
        """Returns the state between two calls of `admit`. The used ids are stored separately."""
        return SequencerState(
            self.settings.values(),
            self.now_ns,
            self.sequenced,
            decode_messages(self.speed_bump.waiting()),
            sorted(self.symbols),
            self.trading,
            self.day_end_ns,
            dict(self.listed_by_user),
            sorted(self.historical.names),
            self.scenarios.snapshot(),
        )

    def restore(self, state: SequencerState) -> None:
        """Loads a snapshot into a new sequencer."""
        self.day_end_ns = state.day_end_ns
        self._configure(stored_settings(state.settings))
        self.now_ns = state.now_ns
        self.sequenced = state.sequenced
        waiting = RecordReader(encode(state.waiting))
        while waiting.next():
            self.speed_bump.hold(waiting.data, waiting.at, waiting.end, waiting.time, 0)
        self.symbols = set(state.symbols)
        self.trading = state.trading
        self.listed_by_user = dict(state.listed_by_user)
        for user in state.historical:
            self.historical.add(user)
        self.scenarios.restore(state.scenarios)
        self._is_scripted = self.scenarios.touch_requests
