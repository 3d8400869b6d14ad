"""The console process. It is ready at once, and runs at a lower priority than the others."""

import asyncio
import logging
import os
from functools import partial
from typing import Final, cast

from aiohttp import web
from aiohttp.http import HttpProcessingError

from slackwater.ops.console.routes import Routes
from slackwater.runtime.admission import Admission, peer_host
from slackwater.runtime.eventloop import run_until_stopped
from slackwater.runtime.process import Process, address, listen
from slackwater.runtime.serving import accept_on

_NICENESS: Final = 10
_STOP_TIMEOUT_S: Final = 1


def serve(process: Process) -> None:
    """Serves the console until SIGINT or SIGTERM."""
    run_until_stopped(partial(_serve, process))


async def _serve(process: Process, stop: asyncio.Event) -> None:
    config = process.config
    tls = config.tls.server_context() if config.tls else None
    listener = listen(config.host, config.ports.console, "the console")
    routes = Routes(process)
    runner = web.AppRunner(
        routes.application(),
        access_log=None,
        logger=_http_log(),
        shutdown_timeout=_STOP_TIMEOUT_S,
    )
    await runner.setup()
    new_handler, admission = runner.server, routes.services.connection_admission
    assert new_handler is not None
    server = await accept_on(
        lambda: _AdmittedConnection(new_handler(), admission), listener, tls, config.limits
    )
    try:
        scheme = "https" if tls else "http"
        process.ready(console=f"{scheme}://{address(config.host, config.ports.console)}")
        os.nice(_NICENESS)  # only now, or a busy machine would hold up the cluster's start
        await stop.wait()
    finally:
        server.close()
        await runner.cleanup()


class _AdmittedConnection(asyncio.Protocol):
    """Passes a connection on to aiohttp's handler, which by itself would keep any number open."""

    def __init__(self, handler: asyncio.Protocol, admission: Admission) -> None:
        self._handler = handler
        self._admission = admission

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._handler.connection_made(transport)
        if not self._admission.connect(transport, peer_host(transport), self._transport.abort):
            self._transport.abort()

    def connection_lost(self, error: Exception | None) -> None:
        self._admission.disconnect(self._transport)
        self._handler.connection_lost(error)

    def data_received(self, data: bytes) -> None:
        self._handler.data_received(data)

    def eof_received(self) -> bool | None:
        return self._handler.eof_received()

    def pause_writing(self) -> None:
        self._handler.pause_writing()

    def resume_writing(self) -> None:
        self._handler.resume_writing()


def _http_log() -> logging.Logger:
    """Returns aiohttp's logger, without its tracebacks that quote a malformed request's bytes."""
    log = logging.getLogger("aiohttp.server")
    malformed = HttpProcessingError | web.RequestPayloadError
    log.addFilter(
        lambda record: not (record.exc_info and isinstance(record.exc_info[1], malformed))
    )
    return log
