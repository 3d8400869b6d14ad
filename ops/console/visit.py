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
from slackwater.ops.console.desk import Credentials, Desk
from slackwater.ops.console.explainer import Explainer
from slackwater.ops.console.pool import Pool
from slackwater.ops.console.survey import Survey
from slackwater.ops.console.watch import Listings, Tally, Watch
from slackwater.runtime.metrics import Histogram
from slackwater.runtime.process import Process
from slackwater.settings import plain_words

MAX_PAGES: Final = 64  # one more is refused, and keeps trying
_GUEST: Final = "trader"
_FRAME_S: Final = 0.1

log = logging.getLogger(__name__)


class _Hello(Struct, tag="hello"):
    user: Name = ""
    token: Annotated[str, Meta(max_length=512)] = ""


class _Watch(Struct, tag="watch"):
    symbol: Annotated[str, Meta(max_length=MAX_SYMBOL_LENGTH)]


class _More(Struct, tag="more"):
    pass


class _Order(Struct, tag="order"):
    fields: dict[Name, str | int | bool]


class _Cancel(Struct, tag="cancel"):
    symbol: Ticker
    id: Id


class _Explain(Struct, tag="explain"):
    symbol: Name
    id: Id


_Request = _Hello | _Watch | _More | _Order | _Cancel | _Explain
_decode: Final = msgspec.json.Decoder(_Request).decode
_encode: Final = msgspec.json.Encoder().encode


class _Refusal(Exception):
    def __init__(self, text: str, retry: bool = False) -> None:
        super().__init__(text)
        self.retry = retry


class Sources:
    """What all pages share."""

    def __init__(self, process: Process) -> None:
        folder, tally = process.folder, Tally()
        self.config = process.config
        self.pages = 0
        self.frame_times = Histogram()
        self.watches: Pool[str, Watch] = Pool(lambda symbol: Watch(process, symbol, tally))
        self.listings: Pool[None, Listings] = Pool(lambda _: Listings(process))
        self.desks: Pool[Credentials, Desk] = Pool(lambda credentials: Desk(folder, credentials))
        self.surveys: Pool[None, Survey] = Pool(lambda _: Survey(folder))
        self.explainer = Explainer(folder)
        process.health = lambda: {"messages": tally.items}
        metrics = process.metrics
        metrics.gauge("console_pages", "Pages now signed in.", lambda: self.pages)
        metrics.gauge("console_symbols", "Symbols now watched.", lambda: len(self.watches))
        metrics.counter("console_items", "Feed items applied.", lambda: tally.items)
        metrics.histogram("console_frame", "Building one frame for a page.", self.frame_times)


async def visit(socket: web.WebSocketResponse, sources: Sources) -> None:
    """Serves a page until either side closes."""
    needs_token = bool(sources.config.users)
    with suppress(ConnectionError):
        try:
            credentials, role = await _sign_in(socket, sources)
            with ExitStack() as uses:
                await _Page(socket, sources, credentials, role, uses).serve()
        except _Refusal as refusal:
            frame = {"text": str(refusal), "retry": refusal.retry, "needs_token": needs_token}
            await _send(socket, {"type": "refused", **frame})
    await socket.close()


async def _sign_in(socket: web.WebSocketResponse, sources: Sources) -> tuple[Credentials, Role]:
    config = sources.config
    try:
        async with asyncio.timeout(config.limits.logon_seconds):
            hello = await _receive(socket)
    except TimeoutError:
        raise _Refusal("No sign-in came in time.", retry=True) from None
    if not isinstance(hello, _Hello):
        raise _Refusal("Sign in first.")
    role = config.role_of(hello.user, hello.token)
    if role is None:
        if hello.user:
            log.warning("refused a sign-in: unknown user or wrong token")
        raise _Refusal("Unknown user or wrong token.")
    if not hello.user.isprintable():
        raise _Refusal("A user's name must be printable.")
    if sources.pages >= MAX_PAGES:
        raise _Refusal(f"The console is full: its limit is {MAX_PAGES} pages.", retry=True)
    return Credentials(hello.user or _GUEST, hello.token if config.users else ""), role


async def _receive(socket: web.WebSocketResponse) -> _Request:
    message = await socket.receive()
    if message.type not in (WSMsgType.TEXT, WSMsgType.BINARY):
        raise ConnectionResetError
    try:
        request: _Request = _decode(message.data)
    except msgspec.ValidationError as error:
        raise _Refusal(f"A bad request: {plain_words(error)}", retry=True) from None
    except (ValueError, RecursionError):
        raise _Refusal("A bad request: not JSON.", retry=True) from None
    return request


async def _send(socket: web.WebSocketResponse, frame: object) -> None:
    await socket.send_str(_encode(frame).decode())


class _Page:
    """Every role sees the market. A feed has no desk, and only an operator has the survey."""

    def __init__(
        self,
        socket: web.WebSocketResponse,
        sources: Sources,
        credentials: Credentials,
        role: Role,
        uses: ExitStack,
    ) -> None:
        self._socket = socket
        self._sources = sources
        self._user = credentials.user
        self._role = role
        self._listings = uses.enter_context(sources.listings.use(None))
        self._desk = None if role == "feed" else uses.enter_context(sources.desks.use(credentials))
        self._survey = uses.enter_context(sources.surveys.use(None)) if role == "operator" else None
        self._watching = uses.enter_context(ExitStack())
        self._watch: Watch | None = None
        self._charted_ms = 0.0
        self._wants_more = False
        self._explaining: asyncio.Task[None] | None = None

    async def serve(self) -> None:
        sources = self._sources
        welcome = {
            "user": self._user,
            "role": self._role,
            "needs_token": bool(sources.config.users),
        }
        sources.pages += 1
        tasks = []
        try:
            await _send(self._socket, {"type": "welcome", **welcome})
            tasks = [asyncio.create_task(work) for work in (self._listen(), self._tell())]
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            await asyncio.gather(*done)
        finally:
            sources.pages -= 1
            for task in filter(None, (*tasks, self._explaining)):
                task.cancel()

    async def _listen(self) -> None:
        while True:
            try:
                await self._handle(await _receive(self._socket))
            except InputError as error:
                await _send(self._socket, {"type": "notice", "text": str(error), "is_bad": True})

    async def _handle(self, request: _Request) -> None:
        match request:
            case _Watch(symbol):
                self._watching.close()
                watches = self._sources.watches
                self._watch = self._watching.enter_context(watches.use(symbol)) if symbol else None
                self._charted_ms, self._wants_more = 0, True
            case _More():
                self._wants_more = True
            case _Order(fields):
                await self._own_desk().order(fields)
            case _Cancel(symbol, id):
                await self._own_desk().cancel(symbol, id)
            case _Explain(symbol, id):
                if self._explaining:
                    self._explaining.cancel()
                self._explaining = asyncio.create_task(self._explain(symbol, id))
            case _Hello():
                raise InputError("This page has signed in.")

    def _own_desk(self) -> Desk:
        if self._desk is None:
            raise InputError("A feed cannot trade, and has no orders.")
        return self._desk

    async def _explain(self, symbol: str, id: str) -> None:
        try:
            await self._own_desk().admission()
            # A near miss tells of other people's orders, non-displayed ones too.
            sees_all = self._role == "operator" or not self._sources.config.users
            answer = await self._sources.explainer.explain(self._user, symbol, id, sees_all)
        except InputError as error:
            answer = {"error": str(error)}
        with suppress(ConnectionError):
            await _send(self._socket, {**answer, "type": "explanation", "id": id})

    async def _tell(self) -> None:
        desk = self._desk
        sent: dict[str, object] = {"notice": desk.notice if desk else None}
        while True:
            shared = {
                "symbols": self._listings.frame,
                "cluster": self._survey and self._survey.frame,
                "orders": desk and desk.frame,
                "notice": desk and desk.notice,
            }
            for name, frame in shared.items():
                if frame is not sent.get(name):
                    sent[name] = frame
                    await _send(self._socket, frame)
            if self._watch and self._wants_more:
                self._wants_more = False
                await self._socket.send_str(self._market_frame(self._watch))
            await asyncio.sleep(_FRAME_S)

    def _market_frame(self, watch: Watch) -> str:
        started_ns = time.perf_counter_ns()
        text = _encode(watch.frame(self._charted_ms)).decode()
        self._charted_ms = watch.view.time_ms
        self._sources.frame_times.record(time.perf_counter_ns() - started_ns)
        return text
