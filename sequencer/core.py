"""The speed bump and the numbering: messages go in as received, and come out in sequence.

The sequenced stream is a pure function of the messages and their receive times, however they are
cut into calls. So the journal keeps them in the order received, and is itself a tape. Exchange time
never goes back. The checks that span symbols are made here, where the number of shards cannot
change them.
"""
# Compiled with mypyc.

from typing import Any, Final

from mypy_extensions import i64

from slackwater.decoding import is_symbol
from slackwater.errors import InputError
from slackwater.messages import (
    Cancel,
    CancelAll,
    Clock,
    Execution,
    Flush,
    GatewayReject,
    Message,
    Order,
    Quote,
    Reduce,
    Replace,
    Sale,
    SetSettings,
    SetSignal,
    SetSymbol,
    SetUser,
    ShowBook,
    Status,
)
from slackwater.releases.rules import Rules
from slackwater.releases.settings import stored_settings
from slackwater.sequencer.ids import UsedIds
from slackwater.sequencer.state import SequencerState
from slackwater.settings import Settings
from slackwater.times import MICROSECOND, NEVER, next_midnight

MAX_WAITING: Final = 1_000_000  # when full, all are released and the clock moves on with them
_TOO_LATE: Final = "settings cannot change after the first quote or order"

# Compiled code finds a Final name without a look-up.
_Order: Final[Any] = Order
_Quote: Final[Any] = Quote
_Cancel: Final[Any] = Cancel
_OTHER_REQUESTS: Final = frozenset((Replace, GatewayReject, CancelAll))
_HISTORY: Final = frozenset((Execution, Reduce))  # these wait too, and list their symbol
# These pass the speed bump, as those named in `_pass` do. An unlisted type is an error.
_PASS_WITH_SYMBOL: Final = frozenset((Sale, Status, SetSignal, SetSymbol, ShowBook))
_PASS_WITHOUT_SYMBOL: Final = frozenset((Clock,))


class LeftOut:
    """Why a market data or administrative message was rejected, and its index in the call."""

    def __init__(self, index: int, reason: str, text: str) -> None:
        self.index = index
        self.reason = reason
        self.text = text


class Sequencer:
    """Numbers the inputs. Requests wait in the speed bump, 11.510, and all other messages pass."""

    def __init__(self, ids: UsedIds | None = None, settings: Settings | None = None) -> None:
        self.ids = ids or UsedIds()
        self.settings = settings or Settings()
        self._rules = Rules(self.settings.rules_version)
        self.bump_ns: i64 = self.settings.speed_bump_us * MICROSECOND
        self.now_ns: i64 = 0
        self.sequenced = 0  # the number of the last input
        self.waiting: list[Message] = []  # each already bears its exchange time
        self.next_release_ns: i64 = NEVER
        self.symbols: set[str] = set()  # those seen today
        self.listed_by_user: dict[str, int] = {}  # how many of them each user's orders listed
        self.historical: set[str] = set()  # the users whose ids are not checked
        self._last_listed: str | None = None  # a new string is quicker compared than hashed
        self.trading = False  # a quote or request has come, so the settings are final
        self.day_end_ns: i64 = 0
        self.left_out: list[LeftOut] = []
        self._signal_inputs: list[Message] = []
        self._stream: list[Message] = []

    def admit(self, messages: list[Message], until_ns: int = 0) -> list[Message]:
        """Returns the inputs that these messages release, and that time does up to `until_ns`."""
        for index, message in enumerate(messages):
            kind = type(message)
            receive_ns: i64 = message.time
            if receive_ns > self.now_ns:
                self.now_ns = receive_ns
            if kind is _Order:
                self._hold_order(message)
            elif kind is _Cancel or kind in _OTHER_REQUESTS:
                self._hold(message)
            elif kind in _HISTORY:
                self._hold_history(message, index)
            else:
                self._release(self.now_ns)
                self._pass(message, index)
        self.now_ns = max(self.now_ns, until_ns)
        self._release(self.now_ns)
        stream = self._stream
        self._stream = []
        return stream

    def take_signal_inputs(self) -> list[Message]:
        """Returns the inputs since the last call that the signals process needs."""
        inputs = self._signal_inputs
        self._signal_inputs = []
        return inputs

    def take_left_out(self) -> list[LeftOut]:
        """Returns the messages left out of the stream since the last call."""
        left_out = self.left_out
        self.left_out = []
        return left_out

    def _hold_order(self, order: Any) -> None:
        self._roll_day()
        symbol: str = order.symbol
        user: str = order.user
        rejection = self._list(symbol, user)
        is_historical = bool(self.historical) and user in self.historical
        if rejection is None and not is_historical and not self.ids.add(user, order.id):
            rejection = "duplicate_id"
        if rejection is None:
            self._hold(order)
        else:
            reason, text = self._rules.rejections[rejection][0], self._text(rejection)
            self._hold(GatewayReject("order", symbol, order.id, reason, text, user))

    def _hold_history(self, message: Any, index: int) -> None:
        if self._is_listed(message.symbol, index):
            self._hold(message)

    def _roll_day(self) -> None:
        if self.now_ns + self.bump_ns >= self.day_end_ns:
            self.day_end_ns = next_midnight(self.now_ns + self.bump_ns)
            self.ids.clear()
            self.symbols.clear()
            self.listed_by_user.clear()
            self._last_listed = None

    def _hold(self, request: Message) -> None:
        if len(self.waiting) >= MAX_WAITING:
            self._release(self.now_ns)
            if len(self.waiting) >= MAX_WAITING:
                self._flush()
        release_ns = self.now_ns + self.bump_ns
        request.time = release_ns
        if not self.waiting:
            self.next_release_ns = release_ns
            self.trading = True
        self.waiting.append(request)

    def _release(self, before_ns: int) -> None:
        """Releases requests due strictly before a time. On a tie, a passing message goes first."""
        if self.next_release_ns >= before_ns:
            return
        waiting = self.waiting
        low, high = 1, len(waiting)
        while low < high:
            middle = (low + high) // 2
            if waiting[middle].time < before_ns:
                low = middle + 1
            else:
                high = middle
        self._stream.extend(waiting[:low])
        self.sequenced += low
        del waiting[:low]
        self.next_release_ns = waiting[0].time if waiting else NEVER

    def _flush(self) -> None:
        if self.waiting:
            self.now_ns = self.waiting[-1].time
            self._release(NEVER)

    def _pass(self, message: Any, index: int) -> None:
        message.time = self.now_ns
        if type(message) is _Quote:
            if not self._is_listed(message.symbol, index):
                return
            self.trading = True
            message.seq = self.sequenced + 1
            self._signal_inputs.append(message)
        elif isinstance(message, Flush):
            self._flush()
            return
        elif isinstance(message, SetSettings):
            if not self._change_settings(message, index):
                return
            self._signal_inputs.append(message)
        elif type(message) in _PASS_WITH_SYMBOL:
            if not self._is_listed(message.symbol, index):
                return
            if isinstance(message, SetSignal):
                message.seq = self.sequenced + 1
            if isinstance(message, SetSignal | SetSymbol):
                self._signal_inputs.append(message)
        elif isinstance(message, SetUser):
            if message.historical:
                self.historical.add(message.user)
        elif type(message) not in _PASS_WITHOUT_SYMBOL:
            raise AssertionError(
                f"does {type(message).__name__} wait in the speed bump? "
                "Add it to _OTHER_REQUESTS or to a _PASS set in sequencer/core.py"
            )
        self.sequenced += 1
        self._stream.append(message)

    def _change_settings(self, message: SetSettings, index: int) -> bool:
        try:
            settings = self.settings.changed(message.values)
        except InputError as error:
            self.left_out.append(LeftOut(index, "bad_setting", str(error)))
            return False
        if settings == self.settings:
            return False
        is_older = settings.rules_version < self.settings.rules_version
        if self.trading and (is_older or settings.differs_beyond_rules(self.settings)):
            self.left_out.append(LeftOut(index, "too_late", _TOO_LATE))
            return False
        self._configure(settings)
        return True

    def _configure(self, settings: Settings) -> None:
        self.settings = settings
        self._rules = Rules(settings.rules_version)
        self.bump_ns = settings.speed_bump_us * MICROSECOND

    def _is_listed(self, symbol: str, index: int) -> bool:
        self._roll_day()
        reason = self._list(symbol, None)
        if reason is not None:
            self.left_out.append(LeftOut(index, reason, f"{symbol!r}: {self._text(reason)}"))
        return reason is None

    def _list(self, symbol: str, user: str | None) -> str | None:
        """Lists a symbol if it is new, or returns the key in `slackwater.rejections` of why not.

        `user` is the owner of the order that names it, or None for any other message.
        """
        if symbol == self._last_listed:
            return None
        if symbol not in self.symbols:
            if not is_symbol(symbol):
                return "bad_symbol"
            if len(self.symbols) >= self.settings.max_symbols:
                return "too_many_symbols"
            if user is not None:
                self.listed_by_user[user] = self.listed_by_user.get(user, 0) + 1
            self.symbols.add(symbol)
        self._last_listed = symbol
        return None

    def _text(self, rejection: str) -> str:
        return self._rules.rejections[rejection][1].format(max_symbols=self.settings.max_symbols)

    def snapshot(self) -> SequencerState:
        """Returns the state between two calls of `admit`. The used ids are stored separately."""
        return SequencerState(
            self.settings.values(),
            self.now_ns,
            self.sequenced,
            list(self.waiting),
            sorted(self.symbols),
            self.trading,
            self.day_end_ns,
            dict(self.listed_by_user),
            sorted(self.historical),
        )

    def restore(self, state: SequencerState) -> None:
        """Loads a snapshot into a new sequencer."""
        self._configure(stored_settings(state.settings))
        self.now_ns = state.now_ns
        self.sequenced = state.sequenced
        self.waiting = list(state.waiting)
        self.next_release_ns = state.waiting[0].time if state.waiting else NEVER
        self.symbols = set(state.symbols)
        self.trading = state.trading
        self.day_end_ns = state.day_end_ns
        self.listed_by_user = dict(state.listed_by_user)
        self.historical = set(state.historical)
