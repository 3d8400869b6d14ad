"""Serves the table of routes: who calls, what they said, and how a failure is answered."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Final

from aiohttp import web
from aiohttp.typedefs import Handler
from msgspec import Struct

from slackwater.decoding import is_symbol
from slackwater.errors import SlackwaterError
from slackwater.messages import Id, Ticker
from slackwater.ops.api.bodies import read_object, read_texts
from slackwater.ops.api.calls import GUEST, Call, Caller, Services, identify
from slackwater.ops.api.errors import ApiError, as_api_error, json_response
from slackwater.ops.api.openapi import DOCUMENT_ROUTE
from slackwater.ops.api.reading import JSON_LINES
from slackwater.ops.api.routes import ROUTES, Lines, Route
from slackwater.rejections import SYMBOL_SPELLING
from slackwater.runtime.admission import Admission, peer_host
from slackwater.tape import format_events

MAX_BODY_BYTES: Final = 16 << 20
_BODY_TIMEOUT_S: Final = 60


class _NoQuery(Struct, forbid_unknown_fields=True):
    pass


class _Path(Struct):
    symbol: Ticker | None = None
    id: Id | None = None
    session: Id | None = None


def is_api_path(path: str) -> bool:
    """Whether a path is the API's, and so is answered in JSON even if it fails."""
    return path == "/healthz" or path.startswith("/api/")


class Api:
    """The API's part of an aiohttp application. `admission` holds that server's connections."""

    def __init__(self, services: Services, admission: Admission) -> None:
        self._services = services
        self._admission = admission

    def add_routes(self, router: web.UrlDispatcher) -> None:
        """Adds every route."""
        for route in (*ROUTES, DOCUMENT_ROUTE):
            path = route.path.replace("{symbol}", "{symbol:.+}").replace("{id}", "{id:[^/]+}")
            path = path.replace("{session}", "{session:[^/]+}")
            router.add_route(route.method, path, partial(self._handle, route))
        router.add_route("HEAD", ROUTES[0].path, partial(self._handle, ROUTES[0]))

    async def answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Runs a request's handler, and turns any failure into a `Problem`."""
        try:
            return await handler(request)
        except web.HTTPMethodNotAllowed as error:
            allowed = ", ".join(sorted(error.allowed_methods))
            response = ApiError(405, "bad_method", f"this route takes {allowed}").response()
            response.headers["Allow"] = allowed
            return response
        except web.HTTPNotFound:
            return ApiError(404, "unknown_route", f"see {DOCUMENT_ROUTE.path}").response()
        except (SlackwaterError, TimeoutError) as error:
            return as_api_error(error).response()

    async def _handle(self, route: Route, request: web.Request) -> web.StreamResponse:
        services = self._services
        if route.access == "anyone":
            return _response(route, await route.handler(Call(request, _STRANGER, services)))
        caller = identify(request.headers, services.config)
        is_drop_copy = caller.user in services.config.fix.drop_copies
        if route.access == "operator" and (
            caller.role != "operator" or (is_drop_copy and route.method != "GET")
        ):
            raise ApiError(403, "forbidden", "only an operator may do this")
        with self._place(request, caller):
            arguments = await _arguments(route, request)
            result = await route.handler(Call(request, caller, services), **arguments)
        return _response(route, result)

    @contextmanager
    def _place(self, request: web.Request, caller: Caller) -> Iterator[None]:
        """Counts the connection as the caller's, so that a new one cannot take its place."""
        transport, admission = request.transport, self._admission
        if why := admission.refusal(caller.user, caller.role):
            raise ApiError(429, "too_many_connections", why)
        if transport is None or transport.is_closing():
            raise ApiError(400, "bad_request", "the connection has closed")
        admission.log_on(transport, caller.user)
        try:
            yield
        finally:
            admission.disconnect(transport)
            if not transport.is_closing():
                admission.connect(transport, peer_host(transport), transport.abort)


_STRANGER: Final = Caller(GUEST, "", "member", is_named=False)


async def _arguments(route: Route, request: web.Request) -> dict[str, Any]:
    arguments: dict[str, Any] = dict(request.match_info)
    path = read_texts(arguments, _Path)
    if path.symbol is not None and not is_symbol(path.symbol):
        raise ApiError(400, "bad_field", SYMBOL_SPELLING, field="symbol")
    query = read_texts(request.query, route.query or _NoQuery)
    if route.query:
        arguments["query"] = query
    if route.body:
        body = await _read_body(request)
        arguments["body"] = body if isinstance(route.body, Lines) else read_object(body, route.body)
    return arguments


async def _read_body(request: web.Request) -> bytes:
    """Returns the body, whatever its Content-Type says."""
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_TIMEOUT_S):
            while len(body) <= MAX_BODY_BYTES and (data := await request.content.readany()):
                body += data
    except TimeoutError:
        raise ApiError(408, "too_slow", f"the body took over {_BODY_TIMEOUT_S} s") from None
    except (web.RequestPayloadError, ConnectionError):
        raise ApiError(400, "bad_request", "the body is cut short or wrongly encoded") from None
    if len(body) > MAX_BODY_BYTES:
        raise ApiError(413, "too_large", f"a body is at most {MAX_BODY_BYTES >> 20} MiB")
    return bytes(body)


def _response(route: Route, result: Any) -> web.StreamResponse:
    if isinstance(result, web.StreamResponse):
        return result
    if isinstance(route.answer, Lines):
        return web.Response(body=format_events(result), content_type=JSON_LINES)
    return json_response(result, route.status)
