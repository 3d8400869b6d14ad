"""What must see every symbol's trades: exposure limits, 11.380, and trade breaks, 11.270.

Clearing stands between the sequencer and the shards. It reads their events, and answers with inputs
of its own. Those must not depend on how the stream was cut into batches, or on which shard was
quickest. So exposure is reviewed only at places that the stream itself fixes:

- the first multiple of `REVIEW_NS` after a trade, and
- a *stop*: a `flush`, a `break`, or a `user` message that changes an exposure limit.

A batch goes to the shards in *steps*, none of which passes such a place, and each step waits for
the events of the one before. While no user has a limit, a batch with no break is not cut at all.
"""
# Compiled with mypyc.

from collections import deque
from typing import Final, final

from mypy_extensions import i64

from slackwater.events import Broken, ExposureLimit, Rejected, Risk
from slackwater.fees import refund
from slackwater.messages import BreakTrade, Flush, SetUser
from slackwater.notices import Breach, Notice
from slackwater.records.reader import end_of, time_of
from slackwater.records.writer import RecordWriter
from slackwater.rejections import REJECTIONS
from slackwater.sequencer.core import Stop
from slackwater.sequencer.state import ClearingState, LimitState
from slackwater.sequencer.trades import TradeLog
from slackwater.times import NEVER, next_midnight

REVIEW_NS: Final = 500_000
WARNING_PERCENT: Final = 70

_CLEAR: Final = 0
_WARNED: Final = 1
_BREACHED: Final = 2
_MAX_EXPOSURE: Final = 2**63 - 1  # what an event can hold, which is far beyond any limit


@final
class Step:
    """Part of a batch: the shards' inputs, the signals' inputs, and how far timers fire."""

    def __init__(self, inputs: bytes, signal_inputs: bytes, until_ns: int) -> None:
        self.inputs = inputs
        self.signal_inputs = signal_inputs
        self.until_ns = until_ns


@final
class _Records:
    """Records in time order, which are handed out from the front."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self._at: i64 = 0

    def next_ns(self, end: i64) -> i64:
        return time_of(self.data, self._at) if self._at < end else NEVER

    def take(self, until_ns: i64, end: i64) -> bytes:
        start = self._at
        while self._at < end and time_of(self.data, self._at) <= until_ns:
            self._at = end_of(self.data, self._at)
        return self.data[start : self._at]


@final
class Clearing:
    """The users' exposure limits, the day's trades, and the batch that is being stepped through.

    Give `observe` all the shards' events. If a batch `needs_steps`, `begin` it, and take each
    `next_step` while `is_stepping`, having observed every earlier step and batch.
    """

    def __init__(self, trades: TradeLog | None = None) -> None:
        self.trades = trades or TradeLog()
        self.is_stepping = False
        self.review_ns: i64 = NEVER
        self._limits: dict[str, dict[ExposureLimit, LimitState]] = {}
        self._limits_day_end_ns: i64 = 0  # the day that the limits' levels belong to
        self._to_review: set[str] = set()
        self._made = RecordWriter()
        self._inputs = self._signal_inputs = _Records(b"")
        self._stops: deque[Stop] = deque()
        self._reached: Stop | None = None
        self._now_ns: i64 = 0
        self._until_ns: i64 = 0
        self._busy_until_ns: i64 = 0  # no order outlives the day of the last input

    def needs_steps(self, stops: list[Stop]) -> bool:
        """Whether the next batch, with these stops of the sequencer's, must go in steps."""
        if self._limits:
            return True
        return bool(stops) and any(not isinstance(stop.message, Flush) for stop in stops)

    def begin(self, batch: Step, stops: list[Stop], after_ns: int) -> None:
        """Takes a batch to step through. `after_ns` is where the batch before it ended."""
        self._inputs, self._signal_inputs = _Records(batch.inputs), _Records(batch.signal_inputs)
        self._stops.extend(stops)
        self._now_ns, self._until_ns = after_ns, batch.until_ns
        self.is_stepping = True

    def next_step(self, timer_ns: i64) -> Step:
        """Returns the next step, given the workers' earliest timer, or 0 if that is not known."""
        if self._reached is not None:
            self._act_on(self._reached)
            self._reached = None
        stop = self._stops[0] if self._stops else None
        horizon_ns = self._until_ns if stop is None else stop.time_ns
        inputs_end: i64 = len(self._inputs.data) if stop is None else stop.inputs_end
        signals_end: i64 = len(self._signal_inputs.data) if stop is None else stop.signals_end
        until_ns = horizon_ns
        if self._limits:
            first_ns = self._first_ns(timer_ns, min(self._inputs.next_ns(inputs_end), horizon_ns))
            if self.review_ns <= first_ns:
                self._review(first_ns)
            until_ns = min(horizon_ns, _next_review_ns(first_ns) - 1)
        self._now_ns = until_ns
        if until_ns == horizon_ns:
            self.is_stepping = stop is not None
            self._reached = None if stop is None else self._stops.popleft()
        inputs = self._made.take() + self._inputs.take(until_ns, inputs_end)
        return Step(inputs, self._signal_inputs.take(until_ns, signals_end), until_ns)

    def _first_ns(self, timer_ns: i64, input_ns: i64) -> i64:
        """Returns the earliest time at which a trade or a review could come next."""
        if self._made.count:
            return self._now_ns
        if self._now_ns >= self._busy_until_ns:
            self._busy_until_ns = next_midnight(self._now_ns)
        if timer_ns >= self._busy_until_ns:
            timer_ns = NEVER
        return max(self._now_ns, min(min(timer_ns, input_ns), self.review_ns))

    def observe(self, events: bytes) -> None:
        """Takes the events of a step or a batch, and plans a review if a limit needs one."""
        self.trades.note(events)
        if self._limits and events:
            self._begin_day(self._now_ns)
            for user in self.trades.take_changed():
                for kind, limit in self._limits.get(user, {}).items():
                    if _level(limit, self._exposure(user, kind)) != limit.level:
                        self._to_review.add(user)
                        self.review_ns = _next_review_ns(self._now_ns)

    def _act_on(self, stop: Stop) -> None:
        self._begin_day(stop.time_ns)
        message = stop.message
        if isinstance(message, BreakTrade):
            self._break(message)
        elif isinstance(message, SetUser):
            self._set_limits(message)
        self._review(stop.time_ns)

    def _begin_day(self, time_ns: i64) -> None:
        """Starts every exposure afresh, if this time is on a later day."""
        if time_ns >= self._limits_day_end_ns:
            self._limits_day_end_ns = next_midnight(time_ns)
            self.trades.advance(time_ns)
            for limits in self._limits.values():
                for limit in limits.values():
                    limit.level = _CLEAR

    def _break(self, request: BreakTrade) -> None:
        symbol, time_ns = request.symbol, request.time
        notice = Notice(symbol, [], time_ns)
        for trade in self.trades.unbroken(symbol, request.trade_id):
            broken = Broken(
                symbol, time_ns, trade.trade_id, trade.price, trade.qty, trade.buy, trade.sell,
                trade.buy_user, trade.sell_user, refund(trade.buy_fee), refund(trade.sell_fee),
            )  # fmt: skip
            notice.events.append(broken)
            self.trades.note_break(broken)
            self._to_review.update((trade.buy_user, trade.sell_user))
        if not notice.events:
            reason, text = REJECTIONS["unknown_trade"]
            notice.events.append(Rejected(symbol, time_ns, str(request.trade_id), "", reason, text))
        self._made.append(notice)

    def _set_limits(self, message: SetUser) -> None:
        """Sets a user's limits. One that is no longer exceeded no longer blocks the user."""
        user = message.user
        before = self._limits.pop(user, {})
        limits = {} if message.clear_limits else dict(before)
        given: dict[ExposureLimit, int | None] = {
            "gross": message.max_gross,
            "net": message.max_net,
        }
        for kind, most in given.items():
            if most is not None:
                level = before[kind].level if kind in before else _CLEAR
                is_lifted = level == _BREACHED and self._exposure(user, kind) <= most
                limits[kind] = LimitState(most, _CLEAR if is_lifted else level)
        if limits:
            self._limits[user] = {kind: limits[kind] for kind in given if kind in limits}
            self._to_review.add(user)
        if _is_breached(before) and not _is_breached(limits):
            self._made.append(Breach(user, 0, message.time))

    def _review(self, time_ns: i64) -> None:
        """Reports each limit that has reached a higher level, and blocks the users in breach."""
        self._begin_day(time_ns)
        for user in sorted(self._to_review):
            limits = self._limits.get(user, {})
            was_breached = _is_breached(limits)
            for kind, limit in limits.items():
                exposure = self._exposure(user, kind)
                level = _level(limit, exposure)
                if level > limit.level:
                    shown = min(exposure, _MAX_EXPOSURE)
                    risk = Risk("", time_ns, user, kind, shown, level == _BREACHED)
                    self._made.append(Notice("", [risk], time_ns))
                limit.level = level
            if _is_breached(limits) and not was_breached:
                self._made.append(Breach(user, self._limits_day_end_ns, time_ns))
        self._to_review.clear()
        self.review_ns = NEVER

    def _exposure(self, user: str, kind: ExposureLimit) -> int:
        total = self.trades.executed_by(user)
        return total.bought + total.sold if kind == "gross" else abs(total.bought - total.sold)

    def snapshot(self) -> ClearingState:
        """Returns the state between two batches. The trades are stored separately."""
        limits = {
            user: {kind: LimitState(limit.most, limit.level) for kind, limit in own.items()}
            for user, own in self._limits.items()
        }
        review_ns = 0 if self.review_ns == NEVER else self.review_ns
        return ClearingState(limits, self._limits_day_end_ns, sorted(self._to_review), review_ns)

    def restore(self, state: ClearingState) -> None:
        """Loads a snapshot into a new clearing, which then owns it."""
        self._limits = state.limits
        self._limits_day_end_ns = state.day_end_ns
        self._to_review = set(state.to_review)
        self.review_ns = state.review_ns or NEVER


def _next_review_ns(time_ns: i64) -> i64:
    return time_ns - time_ns % REVIEW_NS + REVIEW_NS


def _level(limit: LimitState, exposure: int) -> int:
    """Returns the level that an exposure calls for. A breach lasts until the limit is set again."""
    if limit.level == _BREACHED or exposure > limit.most:
        return _BREACHED
    return _WARNED if exposure and 100 * exposure >= WARNING_PERCENT * limit.most else _CLEAR


def _is_breached(limits: dict[ExposureLimit, LimitState]) -> bool:
    return any(limit.level == _BREACHED for limit in limits.values())
