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
from slackwater.testing.processes import Up, as_toml
from slackwater.times import TAPE_START_NS, duration_ns, parse_later_time

_OPERATOR: Final = "slackwater-testing"


class _AnsweredAsync(AsyncClient):
    async def send(self, *messages: Message) -> int:
        number = await super().send(*messages)
        await self.sync()
        return number


class _AnsweredClient(Client):
    _asynchronous = _AnsweredAsync


class Cluster:
    """Runs from `start` to `close`, or inside `with`, on free ports and with no bots.

    `config` is the text of a configuration, a dictionary of it, or the Path of its file. `folder`
    is the data folder, which is kept; by default it is temporary. `clock`, `shards` and `config`
    may be changed between `stop` and `start`.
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
        self._up: Up | None = None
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

    def start(self) -> None:
        """Returns when every process is ready. Each start picks new ports."""
        if self._up:
            raise InputError("the cluster is already running")
        if not self._own.exists():
            raise InputError("the cluster is closed: to start one again, end it with `stop`")
        file = self._config_file()
        options = {"config": file, "clock": self.clock, "shards": self.shards, "ports": "auto"}
        arguments = [f"--{key}={value}" for key, value in options.items()]
        self._up = Up(Folder(self.folder), arguments, self._log_file)
        try:
            self._up.ready()
        except BaseException:
            self.stop()
            raise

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
        """Stops every process: with `kill`, by SIGKILL. Clients resume after the next `start`."""
        up, self._up = self._up, None
        if up:
            up.stop(kill)

    def close(self) -> None:
        """Closes its clients, stops it, and removes a temporary folder."""
        self._exits.close()

    def kill(self, name: str, wait: bool = True) -> None:
        """SIGKILL for a process, such as `gateway` or `shard-0`. Waits until it is back."""
        pid = self.pid(name)
        os.kill(pid, signal.SIGKILL)
        if name == "supervisor":
            self.stop()
        elif wait:
            self._running.ready(without_pid=pid)

    def pid(self, name: str) -> int:
        """The id of a process, or of `supervisor`."""
        return self._running.pid(name)

    @property
    def info(self) -> dict[str, Any]:
        """The content of cluster.json: the addresses `native`, `fix` and so on, and `processes`."""
        return self._running.ready()

    @property
    def log(self) -> str:
        """All that its processes have logged."""
        if self._final_log is not None:
            return self._final_log
        return self._log_file.read_text(errors="replace")

    def _keep_log(self) -> None:
        self._final_log = self.log

    @property
    def _running(self) -> Up:
        if self._up is None:
            raise InputError("the cluster is not running: use `with`, or `start`")
        return self._up

    def client(self, user: str, pipelined: bool = False, **options: Unpack[Options]) -> Client:
        """A client that is closed with the cluster: a member, unless `role` or `token` says not.

        Unless it is `pipelined`, each send returns when it has been answered, which fixes the order
        of two clients' messages.
        """
        client = (Client if pipelined else _AnsweredClient)(self.folder, user, **options)
        self._exits.callback(client.close, wait=False)
        return client

    def send(self, *messages: Message) -> list[Event]:
        """Sends any messages as an operator. Returns everyone's events of the time that it took."""
        with self._operator() as operator:
            operator.send(*messages)
            return operator.drain()

    def events(self) -> list[Event]:
        """Everyone's events since the last call, as an operator sees them."""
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
        """Every resting order in priority, non-displayed ones too."""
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
        """Replaces an away venue's quote. None withdraws a side."""
        sides = ((bid, bid_size), (ask, ask_size))
        bids, asks = ((0, 0) if price is None else (millionths(price), n) for price, n in sides)
        return self.send(Quote(symbol, venue, *bids, *asks))

    def flag(
        self, symbol: str, side: QuoteSide, on: bool = True, kind: SignalKind = "instability"
    ) -> list[Event]:
        """Holds a signal on by hand, until it is switched off."""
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
        """Changes what is given. A band of "0" is lifted."""
        lower, upper = (
            None if band is None else millionths(band) for band in (lower_band, upper_band)
        )
        return self.send(Status(symbol, halted, short_restricted, lower, upper))

    @property
    def time(self) -> int:
        """The exchange's clock, in nanoseconds since the epoch."""
        with self._operator() as operator:
            return operator.logon_time or TAPE_START_NS

    def set_time(self, time: str | int) -> list[Event]:
        """Moves the tape clock on to a New York time, an ISO 8601 time, or nanoseconds."""
        if self.clock != "tape":
            raise InputError("only the tape clock can be set")
        with self._operator() as operator:
            now_ns = operator.logon_time
        return self.send(Clock(parse_later_time(time, now_ns)))

    def advance(self, seconds: float) -> list[Event]:
        """Moves the tape clock on."""
        return self.set_time(self.time + duration_ns(seconds))
