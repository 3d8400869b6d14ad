"""The backtest's loop: merges the data, the strategies' requests and the takers into one stream.

Nothing can come out of the exchange before its next message or timer, and no answer to that can
come back before a feed latency and an order latency have passed. So the loop runs all the messages
of that span as one batch, and only then tells the strategies. None of them can tell. While the
books are empty, that span starts only at the first quote that changes the NBBO.
"""
# Compiled with mypyc.

from collections.abc import Iterator
from typing import Any, Final

import msgspec

from slackwater import messages
from slackwater.records.decoder import decode_events, message_of
from slackwater.records.layouts import CANCEL, GENERAL, ORDER, QUOTE, SALE, SEQUENCED_QUOTE
from slackwater.records.reader import RecordReader
from slackwater.records.runs import RunCursor, as_runs
from slackwater.records.writer import RecordWriter, encode
from slackwater.research.backtest.floor import Floor
from slackwater.research.backtest.recorded import RecordedBooks
from slackwater.research.backtest.takers import Takers
from slackwater.research.simulator import Simulator
from slackwater.settings import Settings
from slackwater.times import MICROSECOND, NEVER, next_midnight

_MAX_QUIET_MESSAGES: Final = 256  # in one batch

_encode: Final[Any] = msgspec.msgpack.Encoder().encode


class Loop:
    """One backtest. `added` has every message that is not the data's, for `explain` to replay.

    Each is encoded, and paired with the number of the data's messages that came before it.
    """

    def __init__(
        self, data: Iterator[Any], settings: Settings, floor: Floor, takers: Takers | None
    ) -> None:
        self.added: list[tuple[int, bytes]] = []
        self.messages = 0
        self.start_ns = 0
        self.end_ns = 0  # the time of the data's last message
        self._data = RunCursor(as_runs(data))
        self._batch = RecordWriter()
        self._sales: list[Any] = []  # the batch's
        self._floor = floor
        self._takers = takers
        self._exchange = Simulator(publish=True, settings=settings)
        self._bump_ns = settings.speed_bump_us * MICROSECOND
        self.recorded = RecordedBooks(floor.recorded_marks, self._bump_ns)
        self._next_ns: int = NEVER
        self.now_ns = 0
        self._day_end_ns = 0
        self._answered_ns = 0  # by when all that has arrived has left the speed bump
        self._deadline_ns: int = NEVER  # no request that arrives later is taken
        latencies = [each.feed_latency_ns + each.order_latency_ns for each in floor.traders]
        self._span_ns = max(0, min(latencies) - 1)
        self._slowest_ns = max(latencies)

    def run(self) -> None:
        """Runs the data, which must not be empty, and the answers to its last message."""
        floor, exchange, outbox = self._floor, self._exchange, self._floor.outbox
        self._read()
        self.start_ns = self._next_ns
        floor.start(self.start_ns)
        exchange_ns: int = NEVER
        while True:
            first_ns = min(self._next_ns, min(outbox.next_ns, exchange_ns))
            if floor.next_timer_ns() < first_ns:
                floor.fire_timer()
                continue
            if first_ns > self._deadline_ns:
                break
            until_ns = first_ns + self._span_ns
            if exchange_ns <= self.now_ns:  # a request leaves the speed bump once its time is past
                until_ns = max(until_ns, self.now_ns + 1)
            self._step(until_ns)
            exchange_ns = exchange.next_timer_ns()
        floor.deliver(
            exchange.run_records(encode([messages.Flush()])), exchange.engine.feed.take(), []
        )
        floor.take_marks(NEVER)
        last_ns = max(self.end_ns, floor.time_ns)
        floor.ledger.close(self.end_ns, last_ns)
        floor.end(last_ns)
        if self._takers is not None:
            self._takers.end_day()

    def _read(self) -> None:
        if self._data.next():
            self._next_ns = self._data.record.time
        else:
            self._next_ns = NEVER
            self._floor.timers_end_ns = self.end_ns
            self._deadline_ns = self.end_ns + self._bump_ns + self._slowest_ns

    def _quiet_end_ns(self) -> int:
        """Returns until when a change of the NBBO is all that a strategy can hear, or 0."""
        if self._takers is None or self._takers.has_orders() or self.now_ns <= self._answered_ns:
            return 0
        for trader in self._floor.traders:
            if trader.on_signal is not None or trader.on_status is not None:
                return 0
            if trader.on_auction is not None or trader.on_official is not None:
                return 0
        return min(self._floor.next_timer_ns(), min(self._floor.outbox.next_ns, self._day_end_ns))

    def _step(self, until_ns: int) -> None:
        """Runs the messages that arrive by this time, and tells the strategies the outcome."""
        outbox, takers = self._floor.outbox, self._takers
        quiet_end_ns = self._quiet_end_ns()
        while True:
            time_ns = min(self._next_ns, outbox.next_ns)
            if time_ns < quiet_end_ns and self._batch.count < _MAX_QUIET_MESSAGES:
                until_ns = max(until_ns, time_ns + self._span_ns)
            if time_ns > until_ns or time_ns > self._deadline_ns:
                break
            if time_ns >= self._day_end_ns:
                self._begin_day(time_ns)
            if time_ns == self._next_ns:
                self._take_data(self._data.record)
                self.end_ns = time_ns
                self._read()
            else:
                self._take_request(outbox.take(), time_ns)
            if takers is not None and not takers.was_quiet:
                quiet_end_ns = 0
        self.now_ns = max(self.now_ns, min(until_ns, self._deadline_ns + 1))
        exchange, batch, sales = self._exchange, self._batch.take(), self._sales
        events = exchange.step_records(batch, self.now_ns)
        exchange.check_none_left_out(batch)
        if takers is not None and takers.has_orders() and events:
            takers.hear(decode_events(events))
        self._floor.deliver(events, exchange.engine.feed.take(), sales)
        if sales:
            sales.clear()

    def _take_data(self, record: RecordReader) -> None:
        self._batch.copy(record)
        self.messages += 1
        if record.type in (QUOTE, SEQUENCED_QUOTE):
            if self._takers is not None:
                for taker in self._takers.follow_quote(record):
                    self._add(taker)
        elif record.type == SALE:
            self._sales.append(message_of(record))
            self._add_takers(self._sales[-1])
        elif record.type == GENERAL:
            message = message_of(record)
            self.recorded.follow(message)
            self._add_takers(message)
        else:
            if record.type in (ORDER, CANCEL):
                self.recorded.follow_request(record)
            if self._takers is not None:
                self._add_takers(message_of(record))

    def _take_request(self, request: Any, time_ns: int) -> None:
        request.time = max(time_ns, self.now_ns)
        self._add(request)
        if not self.recorded.is_marking:
            self.recorded.start_marking(time_ns)
        self._add_takers(request)

    def _add_takers(self, message: Any) -> None:
        """Follows a message that is no quote, and may wait in the speed bump or send a taker."""
        if self._takers is not None:
            self._answered_ns = max(message.time, self.now_ns) + self._bump_ns
            for taker in self._takers.follow(message):
                self._add(taker)

    def _begin_day(self, time_ns: int) -> None:
        self._day_end_ns = next_midnight(time_ns)
        self.recorded.begin_day()
        if self._takers is not None:
            self._takers.begin_day(time_ns)

    def _add(self, message: Any) -> None:
        self.added.append((self.messages, _encode(message)))
        self._batch.append(message)
