"""The console's routes: its own static files, and one WebSocket that carries everything else."""

import asyncio
from pathlib import Path
from typing import Final

from aiohttp import WSCloseCode, web
from aiohttp.typedefs import Handler

from slackwater.ops.console.guard import HEADERS, objection
from slackwater.ops.console.visit import Sources, visit
from slackwater.runtime.process import Process

_STATIC: Final = Path(__file__).with_name("static")
_TYPES: Final = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_MAX_FRAME_BYTES: Final = 8192
_MAX_SOCKETS: Final = 256  # signed in or not; one more gets 503
_HEARTBEAT_S: Final = 20


class Site:
    """The files are public. Nothing about the exchange is told before a sign-in."""

    def __init__(self, process: Process) -> None:
        self._config = process.config
        self._sources = Sources(process)
        self._files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
        self._sockets: set[web.WebSocketResponse] = set()

    def application(self) -> web.Application:
        """For a runner."""
        application = web.Application(middlewares=[self._guard])
        application.router.add_get("/live", self._live, allow_head=False)
        application.router.add_get("/{name:[^/]*}", self._file)
        application.on_response_prepare.append(_add_headers)
        application.on_shutdown.append(self._close_sockets)
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if why := objection(request.headers, self._config):
            raise web.HTTPForbidden(text=why)
        return await handler(request)

    async def _file(self, request: web.Request) -> web.Response:
        path = self._files.get(request.match_info["name"] or "index.html")
        if path is None:
            raise web.HTTPNotFound
        return web.Response(text=path.read_text("utf-8"), content_type=_TYPES[path.suffix])

    async def _live(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._sockets) >= _MAX_SOCKETS:
            raise web.HTTPServiceUnavailable(text=f"The limit is {_MAX_SOCKETS} connections.")
        socket = web.WebSocketResponse(
            timeout=1, heartbeat=_HEARTBEAT_S, compress=False, max_msg_size=_MAX_FRAME_BYTES
        )
        await socket.prepare(request)
        self._sockets.add(socket)
        try:
            await visit(socket, self._sources)
        finally:
            self._sockets.remove(socket)
        return socket

    async def _close_sockets(self, _: web.Application) -> None:
        going = WSCloseCode.GOING_AWAY
        await asyncio.gather(*(one.close(code=going, drain=False) for one in self._sockets))


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
