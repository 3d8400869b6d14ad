"""A real cluster that belongs to one test, and the controls of its market.

Every call returns when the exchange has acted on it, so on the tape clock a test that makes the
same calls gets the same events.
"""

import os
import signal
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Final, Literal, Self, Unpack

from slackwater.client.asynchronous import AsyncClient, Options
from slackwater.client.blocking import Client
from slackwater.client.requests import Dollars, millionths
from slackwater.errors import InputError
from slackwater.events import Book, Event
from slackwater.messages import (
    Clock,
    Message,
    Quote,
    QuoteSide,
    SetSignal,
    ShowBook,
    SignalKind,
    Status,
)
from slackwater.runtime.folder import Folder
from slackwater.testing.processes import ClusterProcess, as_toml
from slackwater.times import TAPE_START_NS, duration_ns, parse_later_time

_OPERATOR: Final = "slackwater-testing"


class _AnsweredAsync(AsyncClient):
    """A client whose `send` returns only when the exchange has answered."""

    async def send(self, *messages: Message) -> int:
        number = await super().send(*messages)
        await self.sync()
        return number


class _AnsweredClient(Client):
    _asynchronous = _AnsweredAsync


class Cluster:
    """A real cluster for one test, on free ports and with no bots.

    The cluster runs inside `with`, or from `start` to `close`. Its processes end with yours, even
    if that is killed. Each argument is kept as an attribute, and `clock`, `shards` and `config` may
    be changed between `stop` and `start`.

    Args:
        clock: "tape", which only messages and `set_time` move, or "wall".
        shards: How many shard processes to run.
        config: A configuration as TOML text, as a dictionary, or as the Path of its file. None
            means the defaults. Its ports, clock and shards are replaced.
        folder: A data folder to use and keep. None means a temporary one.
    """

    def __init__(
        self,
        clock: Literal["wall", "tape"] = "tape",
        shards: int = 1,
        config: str | Mapping[str, object] | os.PathLike[str] | None = None,
        folder: str | os.PathLike[str] | None = None,
    ) -> None:
        self.clock = clock
        self.shards = shards
        self.config = config
        self._exits = ExitStack()
        self._own = Path(
            self._exits.enter_context(tempfile.TemporaryDirectory(prefix="slackwater-"))
        )
        self.folder = Path(folder or self._own / "data").resolve()
        self._log_file = self._own / "log"
        self._log_file.touch()
        self._up: ClusterProcess | None = None
        self._last_clock = clock
        self._next_event = 1
        self._final_log: str | None = None
        self._exits.callback(self._keep_log)
        self._exits.callback(self.stop)

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def start(self, allow_time_jump: bool = False) -> None:
        """Starts every process on new ports, and returns when all are ready.

        Args:
            allow_time_jump: Whether to take the wall clock even on a folder of the tape clock, or
                on one last used over 30 days ago. Changing `clock` implies it.

        Raises:
            InputError: An option or the configuration is bad, or the cluster is running or closed.
            SlackwaterError: A process failed, or this system cannot run a cluster.
            TimeoutError: The cluster was not ready in two minutes.
        """
        if self._up:
            raise InputError("the cluster is already running")
        if not self._own.exists():
            raise InputError("the cluster is closed: to start one again, end it with `stop`")
        file = self._config_file()
        options = {"config": file, "clock": self.clock, "shards": self.shards, "ports": "auto"}
        arguments = [f"--{key}={value}" for key, value in options.items()]
        if allow_time_jump or self.clock != self._last_clock:
            arguments.append("--allow-time-jump")
        self._up = ClusterProcess(Folder(self.folder), arguments, self._log_file)
        try:
            self._up.ready()
        except BaseException:
            self.stop()
            raise
        self._last_clock = self.clock

    def _config_file(self) -> str:
        config = "" if self.config is None else self.config
        if isinstance(config, os.PathLike):
            return os.fspath(config)
        if not isinstance(config, str | Mapping):
            raise InputError(f"`config` is text, a dictionary, a Path or None, not {config!r}")
        file = self._own / "config.toml"
        file.write_text(config if isinstance(config, str) else as_toml(config), encoding="utf-8")
        return str(file)

    def stop(self, kill: bool = False) -> None:
        """Stops every process and keeps the data. Clients resume after the next `start`.

        Args:
            kill: Whether to end the processes with SIGKILL, as a crash would.
        """
        up, self._up = self._up, None
        if up:
            up.stop(kill)

    def close(self) -> None:
        """Closes the cluster's clients, stops it for good, and removes a temporary folder."""
        self._exits.close()

    def kill(self, name: str, wait: bool = True) -> None:
        """Ends one process with SIGKILL. The supervisor then restarts it.

        Args:
            name: "gateway", "shard-0", "signals", "marketdata" or "console". Killing "supervisor"
                stops the cluster.
            wait: Whether to wait until the new process is ready.

        Raises:
            InputError: There is no such process, or the cluster is not running.
        """
        pid = self.pid(name)
        os.kill(pid, signal.SIGKILL)
        if name == "supervisor":
            self.stop()
        elif wait:
            self._running.ready(without_pid=pid)

    def pid(self, name: str) -> int:
        """Looks up a process, waiting for it if it is being restarted.

        Args:
            name: A name that `kill` takes.

        Returns:
            The process id.

        Raises:
            InputError: There is no such process, or the cluster is not running.
        """
        return self._running.pid(name)

    @property
    def info(self) -> dict[str, Any]:
        """The content of cluster.json: the addresses `native`, `fix` and so on, and `processes`."""
        return self._running.ready()

    @property
    def log(self) -> str:
        """Everything that the cluster's processes have logged. It can be read after `close` too."""
        if self._final_log is not None:
            return self._final_log
        return self._log_file.read_text(errors="replace")

    def _keep_log(self) -> None:
        self._final_log = self.log

    @property
    def _running(self) -> ClusterProcess:
        if self._up is None:
            raise InputError("the cluster is not running: use `with`, or `start`")
        return self._up

    def client(self, user: str, pipelined: bool = False, **options: Unpack[Options]) -> Client:
        """Logs a client on. The client follows restarts, and is closed with the cluster.

        Args:
            user: The name to log on with.
            pipelined: Whether sending returns at once, as on a plain `Client`. By default each send
                waits for its answer, which fixes the order of two clients' messages.
            options: Any options of `Client`. It is a member, unless `role` or `token` says not.

        Returns:
            A connected `Client`.

        Raises:
            Disconnected: The cluster is not running, or the logon was refused.
        """
        client = (Client if pipelined else _AnsweredClient)(self.folder, user, **options)
        self._exits.callback(client.close, wait=False)
        return client

    def send(self, *messages: Message) -> list[Event]:
        """Sends messages as an operator, then releases the speed bump and waits for the answers.

        Args:
            messages: Any messages, such as `Order` or `Quote`, one an argument.

        Returns:
            Everyone's events from the start of the call to its end.

        Raises:
            MessageRefused: A message that is not a request was rejected. The others took effect,
                and `events` has their events.
            InputError: An argument is not a message, or the cluster is not running.
        """
        with self._operator() as operator:
            operator.send(*messages)
            return operator.drain()

    def events(self) -> list[Event]:
        """Reads the events that an operator sees.

        Returns:
            Everyone's events since the last call, those that other calls returned included.

        Raises:
            InputError: The cluster is not running.
        """
        with self._operator(self._next_event) as operator:
            events = operator.drain()
        self._next_event += len(events)
        return events

    def _operator(self, next_report: int = 0) -> Client:
        _ = self._running
        return Client(
            self.folder, _OPERATOR, role="operator", next_report=next_report, max_unread=sys.maxsize
        )

    def book(self, symbol: str) -> Book:
        """Lists every resting order of a symbol in priority, non-displayed ones too.

        The call sends a `ShowBook` message, so it moves the tape clock by 1 ms.

        Args:
            symbol: The symbol.

        Returns:
            A `Book` event.

        Raises:
            MessageRefused: The symbol is not well formed.
        """
        events = self.send(ShowBook(symbol))
        return [event for event in events if type(event) is Book and event.symbol == symbol][-1]

    def quote(
        self,
        symbol: str,
        bid: Dollars | None,
        ask: Dollars | None,
        bid_size: int = 1000,
        ask_size: int = 1000,
        venue: str = "XNGS",
    ) -> list[Event]:
        """Replaces an away venue's quote.

        Args:
            symbol: The symbol.
            bid: The bid in dollars, as text or Decimal. None withdraws it.
            ask: The offer, likewise.
            bid_size: The shares bid.
            ask_size: The shares offered.
            venue: The venue's MIC.

        Returns:
            The events that followed, as `send` returns them.

        Raises:
            InputError: A price is an int, or is not a price.
            MessageRefused: Another argument is not valid.
        """
        sides = ((bid, bid_size), (ask, ask_size))
        bids, asks = ((0, 0) if price is None else (millionths(price), n) for price, n in sides)
        return self.send(Quote(symbol, venue, *bids, *asks))

    def flag(
        self, symbol: str, side: QuoteSide, on: bool = True, kind: SignalKind = "instability"
    ) -> list[Event]:
        """Holds a signal's flag on by hand, or lets it go.

        Args:
            symbol: The symbol.
            side: "bid" or "ask".
            on: True to hold the flag on until a call with False.
            kind: "instability" or "imbalance".

        Returns:
            The events that followed, as `send` returns them.

        Raises:
            MessageRefused: An argument is not valid.
        """
        return self.send(SetSignal(symbol, kind, side, on))

    def status(
        self,
        symbol: str,
        *,
        halted: bool | None = None,
        short_restricted: bool | None = None,
        lower_band: Dollars | None = None,
        upper_band: Dollars | None = None,
    ) -> list[Event]:
        """Changes a symbol's trading status. An argument left as None changes nothing.

        Args:
            symbol: The symbol.
            halted: Whether trading is halted.
            short_restricted: Whether the short sale price test is in force.
            lower_band: The lower LULD band in dollars, as text or Decimal. "0" removes it.
            upper_band: The upper band, likewise.

        Returns:
            The events that followed, as `send` returns them.

        Raises:
            InputError: A band is an int, or is not a price.
            MessageRefused: Another argument is not valid.
        """
        lower, upper = (
            None if band is None else millionths(band) for band in (lower_band, upper_band)
        )
        return self.send(Status(symbol, halted, short_restricted, lower, upper))

    @property
    def time(self) -> int:
        """The clock, in nanoseconds since the epoch: on tape, the latest message's receive time."""
        with self._operator() as operator:
            return operator.logon_time or TAPE_START_NS

    def set_time(self, time: str | int) -> list[Event]:
        """Moves the tape clock forward to a time. Before the first message, any time will do.

        Args:
            time: A New York time on the clock's date, such as "15:59:59", an ISO 8601 time, or
                nanoseconds since the epoch.

        Returns:
            The events on the way, such as expiries.

        Raises:
            InputError: The time is not a time or has passed, or the clock is the wall clock.
        """
        if self.clock != "tape":
            raise InputError("only the tape clock can be set")
        with self._operator() as operator:
            now_ns = operator.logon_time
        return self.send(Clock(parse_later_time(time, now_ns)))

    def advance(self, seconds: float) -> list[Event]:
        """Moves the tape clock forward by a duration.

        Args:
            seconds: The duration, which is rounded to a nanosecond.

        Returns:
            The events on the way, such as expiries.

        Raises:
            InputError: The duration is negative or not a number, or the clock is the wall clock.
        """
        return self.set_time(self.time + duration_ns(seconds))
