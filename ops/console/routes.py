"""The console's HTTP routes: its static files, the page's WebSocket, and the HTTP API.

Other sites' pages cannot call the console, frame it or take over its name. Such a page can make a
browser send requests here, but cannot choose their Origin, Host or Sec-Fetch headers. A client that
is not a browser can choose them, and is held by the access rules alone.
"""

import asyncio
import ipaddress
import re
import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Final

from aiohttp import WSCloseCode, web
from aiohttp.typedefs import Handler

from slackwater.ops.api.calls import Services
from slackwater.ops.api.errors import ApiError
from slackwater.ops.api.server import Api, is_api_path
from slackwater.ops.console.websocket import PageServices, handle_websocket
from slackwater.runtime.config import Config, is_loopback
from slackwater.runtime.process import Process

_STATIC: Final = Path(__file__).with_name("static")
_TYPES: Final = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_MAX_FRAME_BYTES: Final = 8192
_HEARTBEAT_S: Final = 20

HEADERS: Final = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cache-Control": "no-cache",
}

_HOST: Final = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", re.ASCII)


class Routes:
    """The console's web application. The files are public, and all else needs a sign-in."""

    def __init__(self, process: Process) -> None:
        self._config = process.config
        self.services = PageServices(process)
        shared = Services(process.config, process.folder, self.services.explainer)
        self._api = Api(shared, self.services.connection_admission)
        self._files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
        self._sockets: set[web.WebSocketResponse] = set()

    def application(self) -> web.Application:
        """Builds the aiohttp application."""
        application = web.Application(middlewares=[self._reject_cross_site])
        self._api.add_routes(application.router)
        application.router.add_get("/live", self._live, allow_head=False)
        application.router.add_get("/{name:[^/]*}", self._file)
        application.on_response_prepare.append(_add_headers)
        application.on_shutdown.append(self._close_sockets)
        return application

    @web.middleware
    async def _reject_cross_site(
        self, request: web.Request, handler: Handler
    ) -> web.StreamResponse:
        if is_api_path(request.path):
            if why := api_cross_site_error(request.headers, self._config):
                return ApiError(403, "cross_site", why).response()
            return await self._api.answer(request, handler)
        if why := cross_site_error(request.headers, self._config):
            raise web.HTTPForbidden(text=why)
        return await handler(request)

    async def _file(self, request: web.Request) -> web.Response:
        path = self._files.get(request.match_info["name"] or "index.html")
        if path is None:
            raise web.HTTPNotFound
        return web.Response(text=path.read_text("utf-8"), content_type=_TYPES[path.suffix])

    async def _live(self, request: web.Request) -> web.WebSocketResponse:
        socket = web.WebSocketResponse(
            timeout=1, heartbeat=_HEARTBEAT_S, compress=False, max_msg_size=_MAX_FRAME_BYTES
        )
        await socket.prepare(request)
        self._sockets.add(socket)
        try:
            await handle_websocket(socket, request.transport, self.services)
        finally:
            self._sockets.remove(socket)
        return socket

    async def _close_sockets(self, _: web.Application) -> None:
        going = WSCloseCode.GOING_AWAY
        await asyncio.gather(*(one.close(code=going, drain=False) for one in self._sockets))


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def cross_site_error(headers: Mapping[str, str], config: Config) -> str:
    """Returns why a request must be rejected as another site's, or "". `headers` ignores case."""
    host = headers.get("Host", "").lower()
    match = _HOST.fullmatch(host)
    if not match or not _is_our_name(match[1] or match[2], config):
        return "The console does not answer to this name. Use the address that `up` printed."
    origin = f"{'https' if config.tls else 'http'}://{host}"
    is_foreign = headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    follows_link = headers.get("Sec-Fetch-Dest") == "document"
    if headers.get("Origin", origin).lower() != origin or (is_foreign and not follows_link):
        return "The console does not answer other sites' pages."
    return ""


def api_cross_site_error(headers: Mapping[str, str], config: Config) -> str:
    """Does the same for the API, to which another site may not even link.

    Beyond loopback a program may use any name, such as a container's. A page that took over a name
    sends its Origin with any request that is not a GET, and has no token for those that are.
    """
    if headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        return "The console does not answer other sites' pages."
    if not is_loopback(config.host) and "Origin" not in headers:
        return ""
    return cross_site_error(headers, config)


def _is_our_name(name: str, config: Config) -> bool:
    """True if the console answers to this host name.

    DNS rebinding points another site's name at us. Such a name cannot be an IP address, and cannot
    pass the browser's check of our certificate.
    """
    if is_loopback(name):
        return True
    if is_loopback(config.host):
        return False
    if config.tls or name in (config.host.lower(), socket.gethostname().lower()):
        return True
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
