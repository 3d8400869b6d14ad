"""The console process. It is ready at once, and runs at a lower priority than the others."""

import asyncio
import logging
import os
from functools import partial
from typing import Final

from aiohttp import web
from aiohttp.http import HttpProcessingError

from slackwater.ops.console.routes import Routes
from slackwater.runtime.eventloop import run_until_stopped
from slackwater.runtime.process import Process, address, listen

_NICENESS: Final = 10
_STOP_TIMEOUT_S: Final = 1


def serve(process: Process) -> None:
    """Serves the console until SIGINT or SIGTERM."""
    run_until_stopped(partial(_serve, process))


async def _serve(process: Process, stop: asyncio.Event) -> None:
    config = process.config
    tls = config.tls.server_context() if config.tls else None
    listener = listen(config.host, config.ports.console, "the console")
    runner = web.AppRunner(
        Routes(process).application(),
        access_log=None,
        logger=_http_log(),
        shutdown_timeout=_STOP_TIMEOUT_S,
    )
    await runner.setup()
    try:
        await web.SockSite(runner, listener, ssl_context=tls).start()
        scheme = "https" if tls else "http"
        process.ready(console=f"{scheme}://{address(config.host, config.ports.console)}")
        os.nice(_NICENESS)  # only now, or a busy machine would hold up the cluster's start
        await stop.wait()
    finally:
        await runner.cleanup()


def _http_log() -> logging.Logger:
    """Returns aiohttp's logger, without its tracebacks that quote a malformed request's bytes."""
    log = logging.getLogger("aiohttp.server")
    log.addFilter(
        lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
    )
    return log
