"""An operator's commands from the console: breaks, breakers, risk limits, halts, flags, listings.

Each has a brief native session of its own, as an operator and with the user's own token, so the
gateway decides who may send it. Nothing is queued while the gateway is down.
"""

from typing import Any, Final

from slackwater import AsyncClient, Disconnected, MessageRefused
from slackwater.errors import InputError
from slackwater.events import Broken, Event, Rejected
from slackwater.messages import Breaker, BreakTrade, Message
from slackwater.ops.console.orders import Credentials
from slackwater.runtime.folder import Folder
from slackwater.tape import parse_fields

COMMANDS: Final = ("break", "breaker", "user", "status", "symbol", "signal")


async def send_command(folder: Folder, credentials: Credentials, fields: dict[str, Any]) -> str:
    """Sends one line of a tape, and returns the outcome in words. Raises InputError if it fails."""
    message = _parse(fields)
    user, token = credentials.user, credentials.own_token
    try:
        async with AsyncClient(
            folder.path, user, token=token, role="operator", reconnect_s=0
        ) as client:
            await client.send(message)
            await client.sync()
            events = await client.receive_all()
    except MessageRefused as error:
        raise InputError(f"Refused: {error}") from None
    except (Disconnected, TimeoutError) as error:
        raise InputError(f"No answer, so it may not have been applied: {error}") from None
    if isinstance(message, BreakTrade):
        return _outcome_of_break(message, events)
    return f"Level {message.level} sent." if isinstance(message, Breaker) else "Applied."


def _parse(fields: dict[str, Any]) -> Message:
    if fields.get("type") not in COMMANDS:
        raise InputError(f"The console sends only these: {', '.join(COMMANDS)}.")
    if fields["type"] == "user" and fields.keys() <= {"type", "user"}:
        raise InputError("Give a limit to set.")  # a bare `user` line would clear the user's firm
    return parse_fields({**fields, "time": None})


def _outcome_of_break(request: BreakTrade, events: list[Event]) -> str:
    events = [event for event in events if event.symbol == request.symbol]
    broken = [event for event in events if isinstance(event, Broken)]
    own = next((event for event in broken if event.trade_id == request.trade_id), None)
    if own is None:
        id = str(request.trade_id)
        why = (e.text for e in events if isinstance(e, Rejected) and (e.user, e.id) == ("", id))
        raise InputError(f"Not broken: {next(why, 'the exchange gave no answer')}.")
    shares = sum(event.qty for event in broken if event.time == own.time)
    return f"Broken: {shares:,} shares."
