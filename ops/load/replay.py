"""Plays messages into a running cluster, as an operator, and hands back each event exactly once.

Messages are read on the caller's thread. Up to a window of them are in flight, and events are
taken while the window is full, so neither direction can block the other.
"""

import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from typing import Final

from slackwater.client.errors import Disconnected, MessageRefused
from slackwater.client.target import Login, Where
from slackwater.errors import InputError, SlackwaterError
from slackwater.messages import Flush, Message, SetSettings
from slackwater.ops.load.realtime import keep_lifetimes
from slackwater.ops.load.record_client import RecordClient
from slackwater.records.decoder import decode_events, decode_messages
from slackwater.records.reader import count_records
from slackwater.records.runs import time_of_first
from slackwater.records.writer import RecordWriter, encode
from slackwater.times import SECOND, format_time

TIMEOUT_S: Final = 300  # for a cluster that is down, or that answers nothing
_BATCH_MESSAGES: Final = 1000
_WINDOW_MESSAGES: Final = 16_000
_POLL_S: Final = 0.005
_TICK_S: Final = 0.05
_SETTINGS_TAG: Final = b"settings"  # a run that lacks these bytes has no such message
_TOO_LATE: Final = (
    "the tape's `settings` differ from those that this cluster has already traded with: "
    "take them out, or replay into a new data folder"
)

Show = Callable[[bytes], object]


def replay(
    where: Where,
    messages: Iterable[Message | bytes],
    speed: float | None,
    while_blocked: Show | None = None,
    login: Login | None = None,
) -> Generator[bytes, None, None]:
    """Sends messages to a cluster, and yields their events as records.

    Args:
        messages: A run of them may be given as records.
        speed: Multiplies the tape's own pace. None is as fast as the cluster takes them.
        while_blocked: Gets the events, on another thread and still in order, while reading
            `messages` blocks the caller, as a pipe can.

    Raises:
        InputError: No cluster is running, or a message is bad or rejected. That message ends the
            tape, and the error comes after the events before it.
    """
    user, token, tls = login or Login()
    try:
        client = RecordClient(
            where, user or "replay", role="operator", token=token, tls=tls, reconnect_s=TIMEOUT_S
        )
    except Disconnected as error:
        raise InputError(str(error)) from None
    try:
        yield from _Replay(client, speed).play(iter(messages), while_blocked)
    finally:
        client.close(wait=False)


class _Replay:
    """One replay in progress: its client, its unsent batch and the first error in its input."""

    def __init__(self, client: RecordClient, speed: float | None) -> None:
        self._client = client
        self._speed = speed
        self._on_wall = client.clock == "wall"
        self._batch = RecordWriter()
        self._input_error: InputError | None = None
        self._first_ns = 0
        self._started_s = 0.0
        self._symbols: set[str | None] = set()
        self._users: set[str | None] = set()
        self._lock = threading.Lock()  # the caller's thread lets go of it only to read a message

    def play(
        self, messages: Iterator[Message | bytes], while_blocked: Show | None
    ) -> Iterator[bytes]:
        finished = threading.Event()
        with self._lock:
            if while_blocked:
                threading.Thread(
                    target=self._tick, args=(while_blocked, finished), daemon=True
                ).start()
            try:
                yield from self._send_all(messages)
            finally:
                finished.set()
        if self._started_s:
            self._batch.append(Flush())
            yield from self._exchange(in_flight=0)
        if self._input_error:
            raise self._input_error

    def _send_all(self, messages: Iterator[Message | bytes]) -> Iterator[bytes]:
        while (given := self._next(messages)) is not None and not self._input_error:
            if not self._started_s:
                self._begin(time_of_first(given))
            if not isinstance(given, bytes):
                yield from self._send(given)
            elif self._speed or self._on_wall or _SETTINGS_TAG in given:
                for message in decode_messages(given):
                    if not self._input_error:
                        yield from self._send(message)
            else:
                self._batch.extend(given, count_records(given))
            if self._batch.count >= _BATCH_MESSAGES:
                yield from self._exchange()

    def _send(self, message: Message) -> Iterator[bytes]:
        if self._speed:
            yield from self._wait_until_due(message, self._speed)
        if self._on_wall:
            self._symbols.add(getattr(message, "symbol", None))
            self._users.add(getattr(message, "user", ""))
            keep_lifetimes([message])
        self._batch.append(message)
        if type(message) is SetSettings:  # nothing must trade under the wrong ones
            yield from self._exchange(in_flight=0)

    def _next(self, messages: Iterator[Message | bytes]) -> Message | bytes | None:
        self._lock.release()
        try:
            return next(messages, None)
        except InputError as error:
            self._input_error = self._input_error or error
            return None
        finally:
            self._lock.acquire()

    def _tick(self, show: Show, finished: threading.Event) -> None:
        with suppress(SlackwaterError, OSError):  # the caller's thread will meet it too
            while not finished.wait(_TICK_S):
                with self._lock:
                    if not finished.is_set():
                        for events in self._exchange():
                            show(events)

    def _begin(self, first_ns: int) -> None:
        self._first_ns, self._started_s = first_ns, time.monotonic()
        if self._on_wall:
            _warn("this cluster is on the wall clock, so its times replace the tape's")
        elif 0 < first_ns < (now_ns := self._client.logon_time):
            _warn(
                f"the tape starts at {format_time(first_ns)}, before the cluster's clock: "
                f"messages up to {format_time(now_ns)} arrive at that time"
            )

    def _wait_until_due(self, message: Message, speed: float) -> Iterator[bytes]:
        due_s = self._started_s + (message.time - self._first_ns) / SECOND / speed
        if due_s > time.monotonic():
            yield from self._exchange()
            while (early_s := due_s - time.monotonic()) > 0 and not self._input_error:
                yield from self._receive(min(early_s, 1))

    def _exchange(self, in_flight: int = _WINDOW_MESSAGES) -> Iterator[bytes]:
        """Sends the batch, and yields events until at most `in_flight` messages are unanswered."""
        client = self._client
        if self._batch.count:
            client.send_records(self._batch.take())
        unacked, deadline = client.unacked, time.monotonic() + TIMEOUT_S
        while unacked > in_flight:
            yield from self._receive(_POLL_S)
            if client.unacked < unacked:
                unacked, deadline = client.unacked, time.monotonic() + TIMEOUT_S
            elif time.monotonic() > deadline:
                raise SlackwaterError(f"the cluster has answered nothing for {TIMEOUT_S} s")
        yield from self._receive(0)

    def _receive(self, timeout_s: float) -> Iterator[bytes]:
        while True:
            try:
                events = self._client.receive_records(timeout_s)
                break
            except MessageRefused as error:
                text = f"message {error.number} of the tape was refused: {error}"
                input_error = InputError(_TOO_LATE if error.reason == "too_late" else text)
                self._input_error, timeout_s = self._input_error or input_error, 0
        if self._on_wall:  # others may be trading too
            events = encode(
                event
                for event in decode_events(events)
                if event.symbol in self._symbols or getattr(event, "user", None) in self._users
            )
        if events:
            yield events


def _warn(text: str) -> None:
    print("slackwater: warning:", text, file=sys.stderr)
