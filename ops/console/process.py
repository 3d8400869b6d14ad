"""The console process. It is ready at once, and waits for no other process."""

import asyncio
from functools import partial

from aiohttp import web

from slackwater.eventloop import run_until_stopped
from slackwater.process import Process, address, listen


def serve(process: Process) -> None:
    """Runs until it is told to stop."""
    run_until_stopped(partial(_serve, process))


async def _serve(process: Process, stop: asyncio.Event) -> None:
    host, port = process.config.host, process.config.ports.console
    listener = listen(host, port, "the console")
    runner = web.AppRunner(web.Application(), access_log=None, handle_signals=False)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    process.ready(console=f"http://{address(host, port)}")
    await stop.wait()
    await runner.cleanup()
