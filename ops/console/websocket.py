"""One page's WebSocket: its sign-in, its requests, and the frames that it is sent.

Frames hold state, not changes, and the next of the market is built only when the page asks for
`more`. So a slow page gets fewer, and nothing queues for it. The protocol is private to the page.
"""

import asyncio
import logging
import time
from contextlib import ExitStack, suppress
from typing import Annotated, Final

import msgspec
from aiohttp import WSMsgType, web
from msgspec import Meta, Struct

from slackwater.errors import InputError
from slackwater.messages import MAX_SYMBOL_LENGTH, Id, Name, Ticker
from slackwater.native import Role
from slackwater.ops.console.accounts import Marks, MembersTable
from slackwater.ops.console.commands import send_command
from slackwater.ops.console.explainer import Explainer
from slackwater.ops.console.followers import ItemCounter, ListingsFollower, SymbolFollower
from slackwater.ops.console.health import HealthPoller
from slackwater.ops.console.liveness import Liveness
from slackwater.ops.console.orders import Credentials, OrderSession, SentTerms
from slackwater.ops.console.reports import ReportSource
from slackwater.ops.console.shared_tasks import SharedTasks
from slackwater.ops.console.view import SymbolView
from slackwater.ops.load.pace import Speed, set_pace
from slackwater.runtime.admission import Admission
from slackwater.runtime.histogram import Histogram
from slackwater.runtime.process import Process
from slackwater.settings import plain_words

MAX_PAGES: Final = 96  # a member's share is just over 64; one more is refused, and keeps trying
_MAX_CONNECTIONS: Final = 512  # of any kind: a browser opens several for a page's files
_GUEST: Final = "trader"
_FRAME_S: Final = 0.1
_MEMBERS_LINGER_S: Final = 60  # starting again means reading every report again

log = logging.getLogger(__name__)


class _Hello(Struct, tag="hello"):
    user: Name = ""
    token: Annotated[str, Meta(max_length=512)] = ""


class _ShowSymbol(Struct, tag="watch"):
    symbol: Annotated[str, Meta(max_length=MAX_SYMBOL_LENGTH)]


class _More(Struct, tag="more"):
    pass


class _Order(Struct, tag="order"):
    fields: dict[Name, str | int | bool]


class _Command(Struct, tag="command"):
    fields: dict[Name, str | int | bool]


class _Replace(Struct, tag="replace"):
    fields: dict[Name, str | int | bool]


class _SetPace(Struct, tag="pace"):
    speed: Speed | None = None
    paused: bool | None = None


class _ShowMembers(Struct, tag="members"):
    on: bool


class _Cancel(Struct, tag="cancel"):
    symbol: Ticker
    id: Id


class _Explain(Struct, tag="explain"):
    symbol: Name
    id: Id


_Request = (
    _Hello
    | _ShowSymbol
    | _ShowMembers
    | _More
    | _Order
    | _Replace
    | _Cancel
    | _Explain
    | _Command
    | _SetPace
)
_decode: Final = msgspec.json.Decoder(_Request).decode
_encode: Final = msgspec.json.Encoder().encode


class _Disconnect(Exception):
    """Ends a page's connection with this text. With `retry`, the page connects again."""

    def __init__(self, text: str, retry: bool = False) -> None:
        super().__init__(text)
        self.retry = retry


class PageServices:
    """The background tasks, the explainer and the metrics that all pages share."""

    def __init__(self, process: Process) -> None:
        folder, counter = process.folder, ItemCounter()
        marks, sent_terms = Marks(folder), SentTerms()
        self.config = process.config
        self.folder = folder
        self.pages = 0
        self.connection_admission = Admission(_MAX_CONNECTIONS)
        self.page_admission = Admission(MAX_PAGES, "pages")
        self.frame_times = Histogram()
        self.followers: SharedTasks[str, SymbolFollower] = SharedTasks(
            lambda symbol: SymbolFollower(process, symbol, counter)
        )
        self.listings: SharedTasks[None, ListingsFollower] = SharedTasks(
            lambda _: ListingsFollower(process)
        )
        self.order_sessions: SharedTasks[Credentials, OrderSession] = SharedTasks(
            lambda credentials: OrderSession(folder, credentials, marks, sent_terms)
        )
        self.members_tables: SharedTasks[Credentials, MembersTable] = SharedTasks(
            lambda who: MembersTable(
                ReportSource(folder, who.user, who.own_token, "operator"), marks
            ),
            _MEMBERS_LINGER_S,
        )
        self.liveness: SharedTasks[None, Liveness] = SharedTasks(lambda _: Liveness(folder))
        self.health_pollers: SharedTasks[None, HealthPoller] = SharedTasks(
            lambda _: HealthPoller(folder)
        )
        self.explainer = Explainer(folder)
        process.health = lambda: {"messages": counter.items}
        metrics = process.metrics
        metrics.gauge("console_pages", "Pages now signed in.", lambda: self.pages)
        metrics.gauge("console_symbols", "Symbols now watched.", lambda: len(self.followers))
        metrics.counter("console_items", "Feed items applied.", lambda: counter.items)
        metrics.histogram("console_frame", "Building one frame for a page.", self.frame_times)


async def handle_websocket(
    socket: web.WebSocketResponse, transport: asyncio.Transport | None, services: PageServices
) -> None:
    """Signs a page in, and serves it until either side closes."""
    needs_token = bool(services.config.users)
    with suppress(ConnectionError):
        try:
            credentials, role = await _sign_in(socket, services)
            with ExitStack() as uses:
                if transport is None or transport.is_closing():
                    raise ConnectionResetError
                services.connection_admission.log_on(transport, credentials.user)
                services.page_admission.log_on(socket, credentials.user)
                uses.callback(services.page_admission.disconnect, socket)
                await _WebSocketHandler(socket, services, credentials, role, uses).serve()
        except _Disconnect as disconnect:
            frame = {"text": str(disconnect), "retry": disconnect.retry, "needs_token": needs_token}
            await _send(socket, {"type": "refused", **frame})
    await socket.close()


async def _sign_in(
    socket: web.WebSocketResponse, services: PageServices
) -> tuple[Credentials, Role]:
    config = services.config
    try:
        async with asyncio.timeout(config.limits.logon_seconds):
            hello = await _receive(socket)
    except TimeoutError:
        raise _Disconnect("No sign-in came in time.", retry=True) from None
    if not isinstance(hello, _Hello):
        raise _Disconnect("Sign in first.")
    role = config.role_of(hello.user, hello.token)
    if role is None:
        if hello.user:
            log.warning("refused a sign-in: unknown user or wrong token")
        raise _Disconnect("Unknown user or wrong token.")
    if not hello.user.isprintable():
        raise _Disconnect("A user's name must be printable.")
    if why := services.page_admission.refusal(hello.user, role):
        raise _Disconnect(f"The console is full: {why}.", retry=True)
    return Credentials(hello.user or _GUEST, hello.token if config.users else ""), role


async def _receive(socket: web.WebSocketResponse) -> _Request:
    message = await socket.receive()
    if message.type not in (WSMsgType.TEXT, WSMsgType.BINARY):
        raise ConnectionResetError
    try:
        request: _Request = _decode(message.data)
    except msgspec.ValidationError as error:
        raise _Disconnect(f"A bad request: {plain_words(error)}", retry=True) from None
    except (ValueError, RecursionError):
        raise _Disconnect("A bad request: not JSON.", retry=True) from None
    return request


async def _send(socket: web.WebSocketResponse, frame: object) -> None:
    await socket.send_str(_encode(frame).decode())


class _WebSocketHandler:
    """One signed-in page.

    Every role sees the market. A feed or a drop copy has no order session, and only an operator
    gets the cluster's health and the table of members, and may send commands.
    """

    def __init__(
        self,
        socket: web.WebSocketResponse,
        services: PageServices,
        credentials: Credentials,
        role: Role,
        uses: ExitStack,
    ) -> None:
        self._socket = socket
        self._services = services
        self._credentials = credentials
        self._user = credentials.user
        self._role = role
        self._listings = uses.enter_context(services.listings.use(None))
        self._liveness = uses.enter_context(services.liveness.use(None))
        is_drop_copy = self._user in services.config.fix.drop_copies
        self._non_trader = "A drop copy" if is_drop_copy else "A feed" if role == "feed" else ""
        self._orders = (
            None
            if self._non_trader
            else uses.enter_context(services.order_sessions.use(credentials))
        )
        self._poller = (
            uses.enter_context(services.health_pollers.use(None)) if role == "operator" else None
        )
        self._following = uses.enter_context(ExitStack())
        self._follower: SymbolFollower | None = None
        self._showing_members = uses.enter_context(ExitStack())
        self._members: MembersTable | None = None
        self._charted: tuple[SymbolView | None, float] = (None, 0)  # which view, and how far
        self._wants_more = False
        self._explaining: asyncio.Task[None] | None = None

    async def serve(self) -> None:
        services = self._services
        welcome = {
            "user": self._user,
            "role": self._role,
            "notice": self._non_trader and f"{self._non_trader} cannot trade.",
            "needs_token": bool(services.config.users),
        }
        services.pages += 1
        tasks = []
        try:
            await _send(self._socket, {"type": "welcome", **welcome})
            tasks = [
                asyncio.create_task(work) for work in (self._handle_requests(), self._send_frames())
            ]
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            await asyncio.gather(*done)
        finally:
            services.pages -= 1
            for task in filter(None, (*tasks, self._explaining)):
                task.cancel()

    async def _handle_requests(self) -> None:
        while True:
            try:
                await self._handle(await _receive(self._socket))
            except InputError as error:
                await _send(self._socket, {"type": "notice", "text": str(error), "is_bad": True})

    async def _handle(self, request: _Request) -> None:
        match request:
            case _ShowSymbol(symbol):
                self._following.close()
                followers = self._services.followers
                self._follower = (
                    self._following.enter_context(followers.use(symbol)) if symbol else None
                )
                self._charted, self._wants_more = (None, 0), True
            case _More():
                self._wants_more = True
            case _Order(fields):
                await self._order_session().order(fields)
            case _Replace(fields):
                await self._order_session().replace(fields)
            case _Command() | _SetPace():
                await self._command(request)
            case _ShowMembers(on):
                self._check_operator()
                self._showing_members.close()
                table = self._services.members_tables.use(self._credentials)
                self._members = self._showing_members.enter_context(table) if on else None
            case _Cancel(symbol, id):
                await self._order_session().cancel(symbol, id)
            case _Explain(symbol, id):
                if self._explaining:
                    self._explaining.cancel()
                self._explaining = asyncio.create_task(self._explain(symbol, id))
            case _Hello():
                raise InputError("This page has signed in.")

    def _order_session(self) -> OrderSession:
        if self._orders is None:
            raise InputError(f"{self._non_trader} cannot trade, and has no orders.")
        return self._orders

    def _check_operator(self) -> None:
        if self._role != "operator":
            raise InputError("Only an operator may do this.")

    async def _command(self, request: _Command | _SetPace) -> None:
        folder = self._services.folder
        try:
            self._check_operator()
            if isinstance(request, _SetPace):
                set_pace(folder, request.speed, request.paused)
                text = "Applied."
            else:
                text = await send_command(folder, self._credentials, request.fields)
            is_bad = False
        except InputError as error:
            text, is_bad = str(error), True
        await _send(self._socket, {"type": "outcome", "text": text, "is_bad": is_bad})

    async def _explain(self, symbol: str, id: str) -> None:
        try:
            await self._order_session().wait_admitted()
            as_member = self._role != "operator"  # with no users, everyone is an operator
            answer = await self._services.explainer.explain(self._user, symbol, id, as_member)
        except InputError as error:
            answer = {"error": str(error)}
        with suppress(ConnectionError):
            await _send(self._socket, {**answer, "type": "explanation", "id": id})

    async def _send_frames(self) -> None:
        orders = self._orders
        sent: dict[str, object] = {"notice": orders.notice if orders else None}
        while True:
            symbol = self._follower.view.symbol if self._follower else ""
            shared = {
                "liveness": self._liveness.frame,
                "symbols": self._listings.frame,
                "cluster": self._poller and self._poller.frame,
                "orders": orders and orders.frame,
                "positions": orders and orders.positions,
                "members": self._members and self._members.frame(symbol),
                "notice": orders and orders.notice,
            }
            for name, frame in shared.items():
                if frame and frame is not sent.get(name):
                    sent[name] = frame
                    await _send(self._socket, frame)
            if self._follower and self._wants_more:
                self._wants_more = False
                await self._socket.send_str(self._market_frame(self._follower))
            await asyncio.sleep(_FRAME_S)

    def _market_frame(self, follower: SymbolFollower) -> str:
        started_ns = time.perf_counter_ns()
        view, charted_ms = self._charted
        text = _encode(follower.frame(charted_ms if view is follower.view else 0)).decode()
        self._charted = (follower.view, follower.view.time_ms)
        self._services.frame_times.record(time.perf_counter_ns() - started_ns)
        return text
