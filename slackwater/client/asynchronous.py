"""The asyncio client. A `send` that is canceled or times out has sent nothing."""

import asyncio
import itertools
import math
import secrets
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Final, Literal, Self, TypedDict, TypeVar, Unpack, get_args

import msgspec

from slackwater import native
from slackwater.client.connection import Connector
from slackwater.client.errors import (
    CommandRefused,
    Disconnected,
    MessageRefused,
    RequestRejected,
    SessionLost,
)
from slackwater.client.requests import (
    Dollars,
    LimitFields,
    OrderFields,
    ReplaceFields,
    in_wire_units,
)
from slackwater.client.session import ClientSession
from slackwater.client.target import Target, Tls, Where
from slackwater.errors import InputError
from slackwater.events import Broken, CancelRejected, Event, Rejected, Trade
from slackwater.messages import (
    BreakTrade,
    Cancel,
    CancelAll,
    Flush,
    Message,
    Order,
    Replace,
    SetUser,
    Side,
)
from slackwater.native import Logon, Role, Welcome
from slackwater.settings import plain_words

E = TypeVar("E", bound=Event)
_Frame = TypeVar("_Frame", Logon, native.Command)

_MESSAGE_TYPES: Final = frozenset(get_args(Message))


class Options(TypedDict, total=False):
    """The keywords that both clients take. docs/client.md explains each."""

    token: str
    role: Role
    tls: Tls
    session: str
    next_report: int
    stream: str
    cancel_on_disconnect: bool
    heartbeat_s: int
    reconnect_s: float
    timeout_s: float
    max_unacked: int
    max_unread: int


@dataclass(frozen=True)
class _OptionValues:
    token: str = ""
    role: Role | None = None
    tls: Tls = False
    session: str = ""
    next_report: int = 0
    stream: str = ""
    cancel_on_disconnect: bool = False
    heartbeat_s: int = 5
    reconnect_s: float = 60
    timeout_s: float = 30
    max_unacked: int = 20_000
    max_unread: int = 250_000


class AsyncClient:
    """An order entry session with a cluster, for asyncio. Its calls are those of `Client`.

    Open the client with `async with`, or with `connect`, and read it with `async for`. After a
    break it reconnects and resumes by itself, as long as its event loop keeps running.

    Args:
        where: The gateway's "HOST:PORT"; several of those, to be tried in turn; or the data folder
            of a cluster on this machine.
        user: The name to log on with, which is also the attribute `user`.
        options: Any of `token`, `role`, `tls`, `session`, `next_report`, `cancel_on_disconnect`,
            `heartbeat_s`, `reconnect_s`, `timeout_s`, `max_unacked`, `max_unread` and `stream`. The
            manual's page on the Python client gives their meanings and defaults.

    Raises:
        InputError: An argument is not valid, or the certificate cannot be loaded.
    """

    _decodes = True

    def __init__(self, where: Where, user: str, **options: Unpack[Options]) -> None:
        self._options = values = _OptionValues(**options)
        if min(values.max_unacked, values.max_unread) < 1:
            raise InputError("`max_unacked` and `max_unread` are at least 1")
        stream: object = values.stream or ""
        if not isinstance(stream, str):
            raise InputError("`stream` is the text that an earlier client's `stream` gave")
        self.user = user
        self._id_prefix = secrets.token_hex(5)
        self._ids = itertools.count(1)
        self._target = Target(where, values.tls)
        logon = Logon(
            user,
            values.token or self._target.default_token(),
            values.session or self._id_prefix,
            values.role,
            values.next_report,
            values.cancel_on_disconnect,
            values.heartbeat_s,
        )
        self._logon = _checked(logon)
        self._wakeup = asyncio.Event()
        self._command_lock = asyncio.Lock()
        self._begin_session(values.next_report, stream)

    def _begin_session(self, next_report: int, stream: str = "") -> None:
        self._session = ClientSession(next_report, self._decodes, stream)
        self._replies_due = (0, 0)  # on which connection, and how many
        self._connector = Connector(
            self._target,
            self._logon,
            self._session,
            self._options.reconnect_s,
            self._options.max_unread,
            self._wakeup.set,
        )

    async def connect(self) -> Self:
        """Connects and logs on. `async with` calls this.

        Returns:
            This client.

        Raises:
            Disconnected: Nothing listens there, or the logon was refused.
        """
        self._connector.start()
        try:
            await self._until(lambda: self._session.welcome, "a logon", math.inf)
        except BaseException:
            await self._connector.stop()
            raise
        return self

    async def close(self, wait: bool = True) -> None:
        """Logs out and ends the client. Closing it again does nothing.

        Args:
            wait: Whether to wait first, as `sync` does, until every message is acknowledged.

        Raises:
            TimeoutError: The wait ran out. The client is closed all the same.
            MessageRefused: The gateway rejected an earlier message that is not a request.
            Disconnected: The client ended during the wait.
        """
        try:
            if wait and not self._connector.failure:
                await self.sync()
        finally:
            await self._connector.stop()

    async def __aenter__(self) -> Self:
        return await self.connect()

    async def __aexit__(self, kind: object, error: object, traceback: object) -> None:
        await self.close(wait=error is None)

    @property
    def role(self) -> Role:
        """The role that the gateway gave this logon: "member", "feed" or "operator"."""
        return self._welcome.role

    @property
    def clock(self) -> Literal["wall", "tape"]:
        """The source of exchange time: "wall", or "tape" if messages move the clock."""
        return self._welcome.clock

    @property
    def logon_time(self) -> int:
        """Exchange time at the latest logon, in nanoseconds; 0 if a tape clock has not started."""
        return self._welcome.time

    @property
    def stream(self) -> str:
        """The name of the exchange's history. Report numbers mean nothing under another name."""
        return self._welcome.stream

    @property
    def next_report(self) -> int:
        """The number of the next unread event. A later client can take it as an option."""
        return self._session.next_report - self._session.unread

    @property
    def unacked(self) -> int:
        """How many of the messages sent are not yet known to be in the journal."""
        return self._session.unacked

    @property
    def _welcome(self) -> Welcome:
        if self._session.welcome is None:
            raise InputError("this client has not connected: use `async with`, or `connect`")
        return self._session.welcome

    async def send(self, *messages: Message) -> int:
        """Sends messages together, without waiting for their answers.

        The call waits only for back-pressure. If it times out or is canceled, nothing was sent.

        Args:
            messages: Messages, such as `Order` or `Quote`, one an argument. Their prices are
                millionths of a dollar.

        Returns:
            The sequence number of the last message, as `MessageRefused.number` counts them.

        Raises:
            InputError: An argument is not a message, or cannot be encoded. Nothing was sent.
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        if not _MESSAGE_TYPES.issuperset(map(type, messages)):
            raise InputError("`send` takes messages, such as Order or Quote, one an argument")
        await self._await_room()
        self._session.submit(messages)
        self._connector.flush()
        return self._session.sent

    async def _await_room(self) -> None:
        session, most = self._session, self._options.max_unacked
        _ = self._welcome
        await self._until(lambda: session.unacked < most, "acknowledgements, at `max_unacked`")
        if self._connector.failure:
            raise self._connector.failure

    async def order(
        self,
        symbol: str,
        side: Side,
        qty: int,
        price: Dollars | None = None,
        **fields: Unpack[OrderFields],
    ) -> str:
        """Sends an order and returns its id, without waiting for the answer.

        A rejection arrives later, as a `Rejected` event.

        Args:
            symbol: The symbol.
            side: "buy", "sell", "short" or "short_exempt".
            qty: Shares.
            price: The limit in dollars, as text or Decimal. Omit it for a market order, or for a
                peg with no limit.
            fields: Other fields of `Order`, such as `kind="midpoint_peg"` or `tif="ioc"`.
                `offset` is in dollars.

        Returns:
            The order's id: a new one, unless `id` is among the fields.

        Raises:
            InputError: The price is an int, or is not a price.
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        id = fields.setdefault("id", f"{self._id_prefix}-{next(self._ids)}")
        await self.send(Order(symbol, side=side, qty=qty, **in_wire_units(price=price, **fields)))
        return id

    async def buy(
        self, symbol: str, qty: int, price: Dollars | None = None, **fields: Unpack[OrderFields]
    ) -> str:
        """Sends a buy order and returns its id, without waiting for the answer.

        A rejection arrives later, as a `Rejected` event.

        Args:
            symbol: The symbol.
            qty: Shares.
            price: The limit in dollars, as text or Decimal. Omit it for a market order, or for a
                peg with no limit.
            fields: Other fields of `Order`, such as `kind="midpoint_peg"` or `tif="ioc"`.
                `offset` is in dollars.

        Returns:
            The order's id: a new one, unless `id` is among the fields.

        Raises:
            InputError: The price is an int, or is not a price.
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        return await self.order(symbol, "buy", qty, price, **fields)

    async def sell(
        self, symbol: str, qty: int, price: Dollars | None = None, **fields: Unpack[OrderFields]
    ) -> str:
        """Sends a sell order and returns its id, without waiting for the answer.

        A rejection arrives later, as a `Rejected` event.

        Args:
            symbol: The symbol.
            qty: Shares.
            price: The limit in dollars, as text or Decimal. Omit it for a market order, or for a
                peg with no limit.
            fields: Other fields of `Order`, such as `kind="midpoint_peg"` or `tif="ioc"`.
                `offset` is in dollars.

        Returns:
            The order's id: a new one, unless `id` is among the fields.

        Raises:
            InputError: The price is an int, or is not a price.
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        return await self.order(symbol, "sell", qty, price, **fields)

    async def cancel(self, symbol: str, id: str) -> None:
        """Asks to take an order off the book. `Canceled` or `CancelRejected` answers later.

        Args:
            symbol: The order's symbol.
            id: The order's id.

        Raises:
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        await self.send(Cancel(symbol, id))

    async def replace(self, symbol: str, id: str, **fields: Unpack[ReplaceFields]) -> None:
        """Asks to change an order. `Replaced` or `CancelRejected` answers later.

        Args:
            symbol: The order's symbol.
            id: The order's id, which stays the same.
            fields: The fields of `Replace` to change. `qty` is the new total, fills included.
                `price` and `offset` are in dollars.

        Raises:
            InputError: A price is an int, or is not a price.
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        await self.send(Replace(symbol, id, **in_wire_units(**fields)))

    async def cancel_all(self) -> None:
        """Asks to cancel all of this user's open orders (mass cancel). Each gets a `Canceled`.

        Raises:
            TimeoutError: `max_unacked` messages stayed unacknowledged for `timeout_s`.
            Disconnected: The client has ended.
        """
        await self.send(CancelAll())

    async def receive(self, timeout_s: float | None = None) -> Event:
        """Waits for the next event.

        Args:
            timeout_s: The most seconds to wait. None means the client's `timeout_s`.

        Returns:
            The oldest unread event.

        Raises:
            TimeoutError: No event came in time.
            MessageRefused: The gateway rejected an earlier message that is not a request.
            Disconnected: The client has ended, and every event has been read.
        """
        await self._until(self._has_unread, "an event", timeout_s)
        self._raise_message_reject()
        event = self._session.events.popleft()
        self._connector.flush()
        return event

    async def receive_all(self, timeout_s: float = 0) -> list[Event]:
        """Takes every unread event.

        Args:
            timeout_s: The most seconds to wait if there is no unread event.

        Returns:
            The events in order, or an empty list if none came in time.

        Raises:
            MessageRefused: The gateway rejected an earlier message that is not a request.
            Disconnected: The client has ended, and every event has been read.
        """
        await asyncio.sleep(0)  # a loop that polls must not starve the connection
        await self._wait(self._has_unread, timeout_s)
        self._raise_message_reject()
        events = list(self._session.events)
        self._session.events.clear()
        self._connector.flush()
        return events

    async def wait_for(
        self, kind: type[E], id: str | None = None, timeout_s: float | None = None
    ) -> E:
        """Reads up to the next event of a class, and discards the events before it.

        Args:
            kind: The event class, such as `Trade`.
            id: If given, only an event of this order counts.
            timeout_s: The most seconds to wait. None means the client's `timeout_s`.

        Returns:
            The event.

        Raises:
            RequestRejected: The order with this id, or a cancel or replace of it, was rejected.
            TimeoutError: No such event came in time.
            MessageRefused: The gateway rejected an earlier message that is not a request.
            Disconnected: The client has ended.
        """
        unread = self._session.events
        found: list[Event] = []

        def find() -> bool:
            self._raise_message_reject()
            while unread and not found:
                event = unread.popleft()
                is_wanted = id is None or id in _ids_in(event)
                is_rejection = id is not None and isinstance(event, Rejected | CancelRejected)
                if is_wanted and (isinstance(event, kind) or is_rejection):
                    found.append(event)
            self._connector.flush()
            return bool(found)

        await self._until(find, f"{kind.__name__}{f' of {id}' if id else ''}", timeout_s)
        if isinstance(found[0], kind):
            return found[0]
        assert isinstance(found[0], Rejected | CancelRejected)
        raise RequestRejected(found[0])

    async def __aiter__(self) -> AsyncIterator[Event]:
        """Yields every event, with no timeout, until the client is closed."""
        try:
            while True:
                yield await self.receive(math.inf)
        except Disconnected as error:
            if error.reason != "closed":
                raise

    async def sync(self) -> None:
        """Waits until every message sent is in the journal, and its answer has arrived.

        On the tape clock, a request with a `time` of its own may still be in the speed bump.

        Raises:
            TimeoutError: The acknowledgements did not come within `timeout_s`.
            MessageRefused: The gateway rejected an earlier message that is not a request.
            Disconnected: The client has ended.
        """
        session, last = self._session, self._session.sent
        await self._until(lambda: session.acked >= last, "an acknowledgement")
        self._raise_message_reject()

    async def drain(self) -> list[Event]:
        """Waits until the exchange has acted on all that anyone has sent so far.

        On the tape clock this releases the requests that wait in the speed bump.

        Returns:
            Every unread event, in order.

        Raises:
            TimeoutError: The exchange did not answer within `timeout_s`.
            MessageRefused: The gateway rejected an earlier message that is not a request.
            Disconnected: The client has ended.
        """
        await self.send(Flush())
        await self.sync()
        return await self.receive_all()

    async def set_limits(self, user: str, **limits: Unpack[LimitFields]) -> None:
        """Sets a user's risk controls or fee tier, and waits until they are in force.

        Args:
            user: The user to control. This client must be an operator.
            limits: The fields of `SetUser` to change, such as `max_gross="1000000"` or
                `blocked=True`. Amounts are in dollars.

        Raises:
            InputError: No limit is given, a key is unknown, or an amount is an int or no number.
            MessageRefused: This client is not an operator, or a value is not allowed.
            TimeoutError: The exchange did not answer within `timeout_s`.
            Disconnected: The client has ended.
        """
        if not limits or not limits.keys() <= LimitFields.__annotations__.keys():
            raise InputError(f"`set_limits` takes any of {', '.join(LimitFields.__annotations__)}")
        await self.send(SetUser(user, **in_wire_units(**limits)))
        await self.sync()

    async def break_trade(self, symbol: str, trade_id: int) -> None:
        """Breaks a trade of today, or its whole auction, and waits until the answer has arrived.

        The answer is a `Broken` for each trade, or `Rejected` with the reason `unknown_trade`.

        Args:
            symbol: The trade's symbol.
            trade_id: The trade's number in that symbol.

        Raises:
            MessageRefused: This client is not an operator, or a value is not allowed.
            TimeoutError: The exchange did not answer within `timeout_s`.
            Disconnected: The client has ended.
        """
        await self.send(BreakTrade(symbol, trade_id))
        await self.sync()

    async def command(self, name: str, *arguments: str) -> str:
        """Gives the gateway an operator's command, and waits for the reply.

        Args:
            name: "fix.disconnect", "fix.reset" or "fix.gap".
            arguments: A SenderCompID. For "fix.gap", also a count as text, and "outbound" or
                "inbound".

        Returns:
            The gateway's reply, one line of text.

        Raises:
            InputError: The gateway refused the command, or this client is not an operator.
            TimeoutError: No reply came within `timeout_s`.
            Disconnected: The client has ended. Or, with the reason `no_reply`, the connection
                broke first: the command may have been obeyed, and the client goes on.
        """
        command = _checked(native.Command(name, list(arguments)))
        session, connector = self._session, self._connector
        async with self._command_lock:
            await self._until(lambda: session.is_logged_on, "a logon")
            connection, due = self._replies_due  # a call that gave up leaves its reply to come
            if connection != connector.disconnects:
                connection, due = connector.disconnects, 0
                session.replies.clear()
            self._replies_due = (connection, due + 1)
            session.send_control(command)
            connector.flush()
            await self._until(
                lambda: len(session.replies) > due or connector.disconnects > connection, "a reply"
            )
            if len(session.replies) <= due:
                raise Disconnected("no_reply", f"`{name}` was cut off, and may have been obeyed")
            reply = session.replies.pop()
            session.replies.clear()
            self._replies_due = (connection, 0)
        if not reply.ok:
            raise CommandRefused(reply.reason, reply.text)
        return reply.text

    async def reset(self) -> str:
        """Empties the exchange, as if it were new, and goes on as a client of the new one.

        This client's messages are answered first, and its unread events are then dropped. Every
        other client ends with `SessionLost`.

        Returns:
            The folder on the gateway's machine in which the old history was set aside.

        Raises:
            InputError: This client is not an operator, the configuration does not allow a reset, or
                a worker or the disk is failing. Nothing has changed.
            MessageRefused: The gateway rejected an earlier message that is not a request.
            TimeoutError: No reply came within `timeout_s`.
            Disconnected: The client has ended. Or, with the reason `no_reply`, the connection
                broke first, and the exchange may have been reset.
        """
        await self.sync()
        place = await self.command("reset")
        self._connector.failure = SessionLost("new_stream", "the exchange has been reset")
        await self._connector.stop()
        self._begin_session(next_report=1)
        await self.connect()
        return place

    def _has_unread(self) -> bool:
        return bool(self._session.unread or self._session.message_rejects)

    def _raise_message_reject(self) -> None:
        if self._session.message_rejects:
            reject = self._session.message_rejects.popleft()
            self._connector.flush()
            raise MessageRefused(reject.number, reject.reason, reject.text)

    async def _until(
        self, condition: Callable[[], object], what: str, timeout_s: float | None = None
    ) -> None:
        timeout_s = self._options.timeout_s if timeout_s is None else timeout_s
        if await self._wait(condition, timeout_s):
            return
        why = ""
        if not self._session.is_logged_on:
            why = ": the client is not connected"
        elif not self._connector.is_reading:
            why = f": {self._session.unread} events must be read first (see `max_unread`)"
        raise TimeoutError(f"waited {timeout_s:g} s for {what}{why}")

    async def _wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Returns whether the condition came true in time.

        The condition is tried before a failure is raised, so events that arrived can still be read.
        """
        if condition():
            return True
        try:
            async with asyncio.timeout(None if timeout_s == math.inf else timeout_s):
                while not self._connector.failure:
                    self._wakeup.clear()
                    await self._wakeup.wait()
                    if condition():
                        return True
        except TimeoutError:
            return False
        raise self._connector.failure


def _ids_in(event: Event) -> tuple[str, ...]:
    if isinstance(event, Trade | Broken):
        return event.buy, event.sell
    return (getattr(event, "id", ""),)


def _checked(frame: _Frame) -> _Frame:
    """Validates a frame here, since the gateway would close the connection on a bad field."""
    try:
        return msgspec.convert(msgspec.to_builtins(frame), type(frame))
    except msgspec.ValidationError as error:
        raise InputError(f"bad {frame.__struct_config__.tag}: {plain_words(error)}") from None
