"""Runs a process's coroutine on uvloop. Not part of the public library."""

import asyncio
import logging
import signal
from collections.abc import Callable, Coroutine
from typing import Any

import uvloop

log = logging.getLogger(__name__)


def run_until_stopped(main: Callable[[asyncio.Event], Coroutine[Any, Any, None]]) -> None:
    """Runs `main`, passing it an event that SIGINT and SIGTERM set.

    An exception in a callback ends the process too, where asyncio would log it and go on: after a
    broken invariant, a restart from the journal is the safe way forward.
    """

    async def guarded() -> None:
        loop = asyncio.get_running_loop()
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stop.set)
        failure: asyncio.Future[None] = loop.create_future()

        def on_error(_: object, context: dict[str, Any]) -> None:
            error = context.get("exception")
            if error is None or ("transport" in context and isinstance(error, OSError)):
                log.debug("%s", context["message"])
            elif not failure.done():
                failure.set_exception(error)

        loop.set_exception_handler(on_error)
        work = asyncio.ensure_future(main(stop))
        done, _ = await asyncio.wait((work, failure), return_when=asyncio.FIRST_COMPLETED)
        for finished in done:
            finished.result()

    uvloop.run(guarded())
