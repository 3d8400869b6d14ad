"""The asyncio client. A `send` that is cancelled or times out has sent nothing."""

import asyncio
import itertools
import math
import secrets
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Final, Literal, Self, TypedDict, TypeVar, Unpack, get_args

import msgspec

from slackwater import native
from slackwater.client.errors import Disconnected, MessageRefused, RequestRejected
from slackwater.client.link import Link
from slackwater.client.requests import Dollars, OrderFields, ReplaceFields, in_wire_units
from slackwater.client.session import ClientSession
from slackwater.client.target import Target, Tls, Where
from slackwater.errors import InputError
from slackwater.events import CancelRejected, Event, Rejected, Trade
from slackwater.messages import Cancel, CancelAll, Flush, Message, Order, Replace, Side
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
    cancel_on_disconnect: bool
    heartbeat_s: int
    reconnect_s: float
    timeout_s: float
    max_unacked: int
    max_unread: int


@dataclass(frozen=True)
class _Choices:
    token: str = ""
    role: Role | None = None
    tls: Tls = False
    session: str = ""
    next_report: int = 0
    cancel_on_disconnect: bool = False
    heartbeat_s: int = 5
    reconnect_s: float = 60
    timeout_s: float = 30
    max_unacked: int = 20_000
    max_unread: int = 250_000


class AsyncClient:
    """A session with the gateway at HOST:PORT, or with the one that runs on a data folder.

    Open it with `async with`, or with `connect`. It reconnects and resumes by itself.
    """

    def __init__(self, where: Where, user: str, **options: Unpack[Options]) -> None:
        self._choices = choices = _Choices(**options)
        if min(choices.max_unacked, choices.max_unread) < 1:
            raise InputError("`max_unacked` and `max_unread` are at least 1")
        self.user = user
        self._id_prefix = secrets.token_hex(5)
        self._ids = itertools.count(1)
        logon = Logon(
            user,
            choices.token,
            choices.session or self._id_prefix,
            choices.role,
            choices.next_report,
            choices.cancel_on_disconnect,
            choices.heartbeat_s,
        )
        self._session = ClientSession(choices.next_report)
        self._news = asyncio.Event()
        self._commanding = asyncio.Lock()
        self._replies_due = (0, 0)  # on which connection, and how many
        self._link = Link(
            Target(where, choices.tls),
            _checked(logon),
            self._session,
            choices.reconnect_s,
            choices.max_unread,
            self._news.set,
        )

    async def connect(self) -> Self:
        """Logs on. Raises Disconnected if nothing listens there or the logon is refused."""
        self._link.start()
        try:
            await self._until(lambda: self._session.welcome, "a logon", math.inf)
        except BaseException:
            await self._link.stop()
            raise
        return self

    async def close(self, wait: bool = True) -> None:
        """Logs out. With `wait`, first waits until all that was sent is acknowledged."""
        try:
            if wait and not self._link.failure:
                await self.sync()
        finally:
            await self._link.stop()

    async def __aenter__(self) -> Self:
        return await self.connect()

    async def __aexit__(self, kind: object, error: object, traceback: object) -> None:
        await self.close(wait=error is None)

    @property
    def role(self) -> Role:
        """What the gateway lets this logon do."""
        return self._welcome.role

    @property
    def clock(self) -> Literal["wall", "tape"]:
        """Where the exchange takes its time from."""
        return self._welcome.clock

    @property
    def logon_time(self) -> int:
        """Exchange time at the latest logon. It is 0 on a tape clock that has not started."""
        return self._welcome.time

    @property
    def next_report(self) -> int:
        """The number of the next unread event: a later client can start from it."""
        return self._session.next_report - len(self._session.events)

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
        """Sends messages together, and returns the number of the last. Waits only for room."""
        if not _MESSAGE_TYPES.issuperset(map(type, messages)):
            raise InputError("`send` takes messages, such as Order or Quote, one an argument")
        session, most = self._session, self._choices.max_unacked
        _ = self._welcome
        await self._until(lambda: session.unacked < most, "room to send")
        if self._link.failure:
            raise self._link.failure
        session.submit(messages)
        self._link.flush()
        return session.sent

    async def order(
        self,
        symbol: str,
        side: Side,
        qty: int,
        price: Dollars | None = None,
        **fields: Unpack[OrderFields],
    ) -> str:
        """Sends an order, and returns its id: a new one, unless `id` is given."""
        id = fields.setdefault("id", f"{self._id_prefix}-{next(self._ids)}")
        await self.send(Order(symbol, side=side, qty=qty, **in_wire_units(price=price, **fields)))
        return id

    async def buy(
        self, symbol: str, qty: int, price: Dollars | None = None, **fields: Unpack[OrderFields]
    ) -> str:
        """As `order`."""
        return await self.order(symbol, "buy", qty, price, **fields)

    async def sell(
        self, symbol: str, qty: int, price: Dollars | None = None, **fields: Unpack[OrderFields]
    ) -> str:
        """As `order`."""
        return await self.order(symbol, "sell", qty, price, **fields)

    async def cancel(self, symbol: str, id: str) -> None:
        """Asks to take an order off the book."""
        await self.send(Cancel(symbol, id))

    async def replace(self, symbol: str, id: str, **fields: Unpack[ReplaceFields]) -> None:
        """Asks to change an order. `qty` is the new total, fills included."""
        await self.send(Replace(symbol, id, **in_wire_units(**fields)))

    async def cancel_all(self) -> None:
        """Asks to cancel all of this user's open orders."""
        await self.send(CancelAll())

    async def receive(self, timeout_s: float | None = None) -> Event:
        """The next event. Raises TimeoutError if none comes in time."""
        await self._until(self._has_unread, "an event", timeout_s)
        self._raise_problem()
        event = self._session.events.popleft()
        self._link.flush()
        return event

    async def receive_all(self, timeout_s: float = 0) -> list[Event]:
        """Every unread event. If there is none, waits this long for some."""
        await asyncio.sleep(0)  # a loop that polls must not starve the connection
        await self._wait(self._has_unread, timeout_s)
        self._raise_problem()
        events = list(self._session.events)
        self._session.events.clear()
        self._link.flush()
        return events

    async def wait_for(
        self, kind: type[E], id: str | None = None, timeout_s: float | None = None
    ) -> E:
        """Reads on to the next event of this kind, for this order if an id is given.

        The events before it are passed over, but a rejection of that order is RequestRejected.
        """
        unread = self._session.events
        found: list[Event] = []

        def look() -> bool:
            self._raise_problem()
            while unread and not found:
                event = unread.popleft()
                is_wanted = id is None or id in _ids_in(event)
                is_rejection = id is not None and isinstance(event, Rejected | CancelRejected)
                if is_wanted and (isinstance(event, kind) or is_rejection):
                    found.append(event)
            self._link.flush()
            return bool(found)

        await self._until(look, f"{kind.__name__}{f' of {id}' if id else ''}", timeout_s)
        if isinstance(found[0], kind):
            return found[0]
        assert isinstance(found[0], Rejected | CancelRejected)
        raise RequestRejected(found[0])

    async def __aiter__(self) -> AsyncIterator[Event]:
        """Every event, with no timeout, until the client is closed."""
        try:
            while True:
                yield await self.receive(math.inf)
        except Disconnected as error:
            if error.reason != "closed":
                raise

    async def sync(self) -> None:
        """Waits until all that was sent is in the journal. Its answers have then come too."""
        session, last = self._session, self._session.sent
        await self._until(lambda: session.acked >= last, "an acknowledgement")
        self._raise_problem()

    async def drain(self) -> list[Event]:
        """Every unread event of all that the exchange has taken so far, from anyone."""
        await self.send(Flush())
        await self.sync()
        return await self.receive_all()

    async def command(self, name: str, *arguments: str) -> str:
        """An operator's instruction to the gateway. Raises InputError if it is refused."""
        command = _checked(native.Command(name, list(arguments)))
        session, link = self._session, self._link
        async with self._commanding:
            await self._until(lambda: session.is_logged_on, "a logon")
            connection, due = self._replies_due  # a call that gave up leaves its reply to come
            if connection != link.breaks:
                connection, due = link.breaks, 0
                session.replies.clear()
            self._replies_due = (connection, due + 1)
            session.say(command)
            link.flush()
            await self._until(
                lambda: len(session.replies) > due or link.breaks > connection, "a reply"
            )
            if len(session.replies) <= due:
                raise Disconnected("no_reply", f"`{name}` was cut off, and may have been obeyed")
            reply = session.replies.pop()
            session.replies.clear()
            self._replies_due = (connection, 0)
        if not reply.ok:
            raise InputError(reply.text)
        return reply.text

    def _has_unread(self) -> bool:
        return bool(self._session.events or self._session.problems)

    def _raise_problem(self) -> None:
        if self._session.problems:
            problem = self._session.problems.popleft()
            self._link.flush()
            raise MessageRefused(problem.number, problem.reason, problem.text)

    async def _until(
        self, condition: Callable[[], object], what: str, timeout_s: float | None = None
    ) -> None:
        timeout_s = self._choices.timeout_s if timeout_s is None else timeout_s
        if await self._wait(condition, timeout_s):
            return
        why = ""
        if not self._session.is_logged_on:
            why = ": the client is not connected"
        elif not self._link.is_reading:
            why = f": {len(self._session.events)} events must be read first (see `max_unread`)"
        raise TimeoutError(f"waited {timeout_s:g} s for {what}{why}")

    async def _wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Whether it came true in time. What arrived before a failure can still be read."""
        if condition():
            return True
        try:
            async with asyncio.timeout(None if timeout_s == math.inf else timeout_s):
                while not self._link.failure:
                    self._news.clear()
                    await self._news.wait()
                    if condition():
                        return True
        except TimeoutError:
            return False
        raise self._link.failure


def _ids_in(event: Event) -> tuple[str, ...]:
    return (event.buy, event.sell) if isinstance(event, Trade) else (getattr(event, "id", ""),)


def _checked(frame: _Frame) -> _Frame:
    """The gateway would close the connection on a frame with a bad field."""
    try:
        return msgspec.convert(msgspec.to_builtins(frame), type(frame))
    except msgspec.ValidationError as error:
        raise InputError(f"bad {frame.__struct_config__.tag}: {plain_words(error)}") from None
