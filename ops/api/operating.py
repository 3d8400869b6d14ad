"""The routes that run the cluster itself: its health, reset, stop, and the FIX commands."""

import asyncio
from typing import Annotated, Any, Literal

from aiohttp import web
from msgspec import Meta, Struct

from slackwater.errors import InputError
from slackwater.gateway.fix.listing import list_sessions, session_log
from slackwater.gateway.fix.members import MAX_GAP
from slackwater.ops.api.calls import Call
from slackwater.ops.api.errors import ApiError, json_response
from slackwater.ops.monitoring.status import ProcessStatus
from slackwater.ops.supervisor.stopping import ask_to_stop


class Health(Struct):
    """Whether every process is ready."""

    ready: bool


class ClusterStatus(Struct):
    """The cluster, as `slackwater status` shows it.

    Attributes:
        addresses: Where it listens, as in cluster.json.
        user: The caller's name.
        warnings: What an operator should act on, such as a disk that is nearly full.
    """

    ready: bool
    processes: dict[str, ProcessStatus]
    addresses: dict[str, Any]
    user: str
    warnings: list[str]


class Reset(Struct):
    """A reset that has taken place.

    Attributes:
        stream: The name of the new history.
        set_aside: The folder, on the gateway's machine, that holds the old one.
    """

    stream: str
    set_aside: str


class Outcome(Struct):
    """What was done, in words."""

    text: str


class FixSessionState(Struct):
    """A FIX session, as `slackwater fix sessions` shows it."""

    session: str
    connected: bool
    peer: str | None
    next_in: int
    next_out: int
    open_orders: int
    reports_waiting: bool
    rejects_sent: int
    rejects_received: int


class LogQuery(Struct, forbid_unknown_fields=True):
    """Which lines, and in what form.

    Attributes:
        last: Only this many of the newest lines.
        raw: Leave out the names of tags.
    """

    last: Annotated[int, Meta(ge=1, le=10**9)] | None = None
    raw: bool = False


class Gap(Struct, forbid_unknown_fields=True):
    """A gap in a FIX session's numbers.

    Attributes:
        direction: `outbound` skips our numbers, and `inbound` loses the member's next messages.
    """

    count: Annotated[int, Meta(ge=1, le=MAX_GAP)] = 1
    direction: Literal["outbound", "inbound"] = "outbound"


async def get_health(call: Call) -> web.Response:
    """Answers 200 when every process is ready, and otherwise 503."""
    is_ready = (await call.services.status()).is_ready
    return json_response(Health(is_ready), 200 if is_ready else 503)


async def get_status(call: Call) -> ClusterStatus:
    """Returns the health of each process, and the cluster's addresses."""
    status, addresses = await call.services.status(), call.services.folder.addresses()
    user, warnings = call.caller.user, list(status.warnings)
    return ClusterStatus(status.is_ready, status.processes, addresses, user, warnings)


async def reset(call: Call) -> Reset:
    """Gives an empty exchange, as if new, and sets the old history aside."""
    async with call.services.turn_to_send, call.logon(max_unread=2**62) as client:
        place = await client.reset()
        return Reset(client.stream, place)


async def stop(call: Call) -> Outcome:
    """Begins a clean stop of the processes on this machine."""
    try:
        ask_to_stop(call.services.folder)
    except InputError as error:
        raise ApiError(503, "unavailable", str(error)) from None
    return Outcome("stopping")


async def get_fix_sessions(call: Call) -> list[FixSessionState]:
    """Returns every FIX session, with its peer and its next numbers."""
    try:
        rows = await asyncio.to_thread(list_sessions, call.services.folder.path)
    except (InputError, OSError) as error:  # as in the midst of a reset
        raise ApiError(503, "unavailable", str(error)) from None
    return [FixSessionState(**row) for row in rows]


async def get_fix_log(call: Call, session: str, query: LogQuery) -> web.Response:
    """Returns a FIX session's recent messages both ways, one a line, without secrets."""
    await _check_session(call, session)
    folder = call.services.folder.path
    lines = await asyncio.to_thread(session_log, folder, session, query.raw, query.last)
    return web.Response(text="".join(f"{line}\n" for line in lines))


async def reset_fix_session(call: Call, session: str) -> Outcome:
    """Logs a FIX session out, and starts both its sequences at 1. Its orders are kept."""
    return await _command(call, "fix.reset", session)


async def disconnect_fix_session(call: Call, session: str) -> Outcome:
    """Drops a FIX session's connection, with no Logout."""
    return await _command(call, "fix.disconnect", session)


async def make_fix_gap(call: Call, session: str, body: Gap) -> Outcome:
    """Makes a gap in a FIX session's numbers, so that one side has to ask for a resend."""
    return await _command(call, "fix.gap", session, str(body.count), body.direction)


async def _check_session(call: Call, session: str) -> None:
    if session not in (row.session for row in await get_fix_sessions(call)):
        raise ApiError(404, "unknown_session", f"there is no FIX session {session!r}")


async def _command(call: Call, name: str, session: str, *arguments: str) -> Outcome:
    await _check_session(call, session)
    async with call.logon(max_unread=2**62) as client:
        return Outcome(await client.command(name, session, *arguments))
