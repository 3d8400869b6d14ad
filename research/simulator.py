"""The sequencer, the signals and the engine in one process: the cluster's own cores, no sockets."""
# Compiled with mypyc.

from collections.abc import Generator, Iterable, Iterator
from itertools import islice
from typing import Any, Final

from slackwater.errors import InputError
from slackwater.events import Book, Event
from slackwater.feed import FeedItem
from slackwater.messages import Flush, Message, ShowBook
from slackwater.records.decoder import decode_events, decode_items, decode_messages
from slackwater.records.runs import as_runs
from slackwater.records.writer import encode
from slackwater.sequencer.clearing import Clearing, Step
from slackwater.sequencer.core import Sequencer
from slackwater.settings import Settings
from slackwater.shards.engine import Engine
from slackwater.signals.core import Signals
from slackwater.times import format_time

BATCH_MESSAGES: Final = 256


class Simulator:
    """Runs messages that bear their receive times, and returns their events.

    The messages must already be valid. `slackwater.Exchange` is the public form, which checks them.
    `run_records` and `step_records` take and return records, and the other methods structs.
    """

    def __init__(
        self, publish: bool = False, tracer: Any = None, settings: Settings | None = None
    ) -> None:
        self.sequencer = Sequencer(settings=settings)
        self.clearing = Clearing()
        self.signals = Signals(settings)
        self.engine = Engine(publish, tracer, settings)
        self._events: list[bytes] = []  # not yet returned
        self._is_traced = tracer is not None

    def run_records(self, messages: bytes) -> bytes:
        """Returns the events up to the last message's time. Later requests stay in the speed bump.

        Raises InputError if the sequencer left a message out. `finish` then returns the events.
        """
        self._apply(messages, 0)
        self.check_none_left_out(messages)
        return self._take_events()

    def check_none_left_out(self, messages: bytes) -> None:
        """Raises InputError if the sequencer left out one of these, which it has just taken."""
        if self.sequencer.left_out:
            left_out = self.sequencer.take_left_out()[0]
            when = format_time(decode_messages(messages)[left_out.index].time)
            raise InputError(f"the message of {when}: {left_out.text}")

    def step_records(self, messages: bytes, until_ns: int) -> bytes:
        """Runs messages, then the clock on to `until_ns`, and returns the events.

        Unlike `run_records`, this never raises: the caller must take the sequencer's `left_out`.
        """
        self._apply(messages, until_ns)
        return self._take_events()

    def _take_events(self) -> bytes:
        if self._is_traced:
            self._events.append(self.engine.events.take())
        events = b"".join(self._events)
        self._events.clear()
        return events

    def _apply(self, messages: bytes, until_ns: int) -> None:
        sequencer, clearing = self.sequencer, self.clearing
        after_ns = sequencer.now_ns
        inputs = sequencer.admit(messages, until_ns)
        now_ns = sequencer.now_ns
        if not now_ns:
            return
        if not clearing.needs_steps(sequencer.stops):
            self._process(inputs, sequencer.take_signal_inputs(), now_ns)
            return
        batch = Step(inputs, sequencer.take_signal_inputs(), now_ns)
        clearing.begin(batch, sequencer.stops, after_ns)
        while clearing.is_stepping:
            step = clearing.next_step(self._workers_timer_ns())
            self._process(step.inputs, step.signal_inputs, step.until_ns)

    def _process(self, inputs: bytes, signal_inputs: bytes, until_ns: int) -> None:
        written = self.engine.events
        known = written.size
        self.engine.process(inputs, self.signals.process(signal_inputs, until_ns), until_ns)
        if self._is_traced:  # a tracer reads a whole call's events where they lie
            self.clearing.observe(written.peek()[known:])
        else:
            self._events.append(written.take())
            self.clearing.observe(self._events[-1])

    def _workers_timer_ns(self) -> int:
        return min(self.signals.next_timer_ns(), self.engine.next_timer_ns())

    def run(self, messages: list[Message]) -> list[Event]:
        """Does as `run_records`."""
        return decode_events(self.run_records(encode(messages)))

    def step(self, messages: list[Message], until_ns: int) -> list[Event]:
        """Does as `step_records`."""
        return decode_events(self.step_records(encode(messages), until_ns))

    def next_timer_ns(self) -> int:
        """Returns the earliest time at which anything can happen with no new message, or NEVER.

        A request leaves the speed bump only once the clock has passed that time.
        """
        timer_ns = min(self._workers_timer_ns(), self.clearing.review_ns)
        timer_ns = min(timer_ns, self.sequencer.scenarios.delays.next_ns)
        return min(self.sequencer.speed_bump.next_release_ns, timer_ns)

    def take_feed(self) -> list[FeedItem]:
        """Takes the feed items published since the last call. There are none without `publish`."""
        return decode_items(self.engine.feed.take())

    def show_book(self, symbol: str) -> Book | None:
        """Returns a symbol's `book` event, or None if it has no book. No input is sequenced."""
        if symbol not in self.engine.books:
            return None
        now_ns = self.sequencer.now_ns
        self.engine.process(encode([ShowBook(symbol, now_ns)]), b"", now_ns)
        *others, book = decode_events(self.engine.events.take())
        assert isinstance(book, Book), "looking at a settled book changed it"
        self._events.append(encode(others))
        return book

    def finish(self) -> list[Event]:
        """Ends a tape: releases the speed bump, and advances the clock no further."""
        return self.run([Flush()])

    def play(self, messages: Iterable[Message]) -> Generator[list[Event], None, None]:
        """Runs a whole tape, a batch at a time. A bad line ends the tape, and is then raised."""
        try:
            for batch in batches(messages):
                yield self.run(batch)
        except InputError as error:
            yield self.finish()
            raise error
        yield self.finish()

    def play_records(self, messages: Iterable[Message | bytes]) -> Generator[bytes, None, None]:
        """Does as `play`, and yields records. Runs of messages may be given as records too."""
        try:
            for batch in as_runs(messages):
                yield self.run_records(batch)
        except InputError as error:
            yield self.run_records(encode([Flush()]))
            raise error
        yield self.run_records(encode([Flush()]))


def batches(messages: Iterable[Message], size: int = BATCH_MESSAGES) -> Iterator[list[Message]]:
    """Cuts a stream into lists. What was read before a bad line is handed on before its error."""
    stream = iter(messages)
    while True:
        batch: list[Message] = []
        try:
            for message in islice(stream, size):
                batch.append(message)
        except InputError as error:
            yield batch
            raise error
        if not batch:
            return
        yield batch
