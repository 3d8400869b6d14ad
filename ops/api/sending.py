"""The routes that send messages: tape lines, scenarios, halts, the clock, and asking for a book."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Annotated, Any, Final, Literal

from msgspec import Meta, Struct

from slackwater.client.asynchronous import AsyncClient
from slackwater.client.errors import Disconnected, MessageRefused
from slackwater.errors import InputError
from slackwater.events import Book, Event, Trade
from slackwater.gateway.ingress import DROP_COPY
from slackwater.messages import (
    Cancel,
    CancelAll,
    Clock,
    Flush,
    GatewayReject,
    Message,
    Order,
    Replace,
    ShowBook,
    Status,
)
from slackwater.ops.api.bodies import Line, TapeReader, in_turns, json_objects
from slackwater.ops.api.calls import Call
from slackwater.ops.api.errors import ApiError, refusal
from slackwater.ops.load.realtime import keep_lifetimes
from slackwater.tape import as_fields
from slackwater.times import TAPE_START_NS, duration_ns, format_time, parse_later_time

_MAX_EVENTS: Final = 1_000_000  # that one call may gather, others' included
_TURN_LINES: Final = 1000  # after this many, the process's other work gets a turn


class ClockState(Struct):
    """The exchange's clock.

    Attributes:
        time: On the tape clock, when the last message was received.
        started: False for a tape clock that has had no message, and so can be set to any time.
        stream: The name of the exchange's history, which a reset changes.
    """

    clock: Literal["wall", "tape"]
    time: str
    started: bool
    stream: str


class ClockChange(Struct, forbid_unknown_fields=True):
    """Where to move the clock. Give one of the two.

    Attributes:
        time: A New York time of day, or ISO 8601.
        advance: Seconds from now.
    """

    time: str | None = None
    advance: Annotated[float, Meta(ge=0, le=1e9)] | None = None


async def post_messages(call: Call, body: bytes) -> list[Event]:
    """Sends tape lines, and returns their events once the speed bump has released them all."""
    return await _send_objects(call, json_objects(body))


async def post_scenarios(call: Call, body: bytes) -> list[Event]:
    """Starts or ends scenarios. The lines need no `type`. Returns the events that follow."""

    def typed(number: int, fields: dict[str, Any]) -> tuple[int, dict[str, Any]]:
        if fields.get("type", "scenario") != "scenario":
            raise ApiError(400, "bad_field", "this route takes only scenarios", number, "type")
        return number, {**fields, "type": "scenario"}

    return await _send_objects(call, (typed(*each) for each in json_objects(body)))


async def delete_scenarios(call: Call) -> list[Event]:
    """Ends every scenario, and returns the events of the requests that were waiting."""
    return await _send_objects(call, [(0, {"type": "scenario", "kind": "clear"})])


async def halt(call: Call, symbol: str) -> list[Event]:
    """Halts trading in a symbol, and returns the events that follow."""
    return await _set_halted(call, symbol, True)


async def resume(call: Call, symbol: str) -> list[Event]:
    """Lifts a symbol's halt, and returns the events that follow."""
    return await _set_halted(call, symbol, False)


async def _set_halted(call: Call, symbol: str, halted: bool) -> list[Event]:
    return await _send_objects(call, [(0, as_fields(Status(symbol, halted)))])


async def get_book(call: Call, symbol: str) -> dict[str, Any]:
    """Returns a symbol's `book` event, non-displayed orders included. The clock does not move."""
    async with _sender(call) as client:
        if not client.logon_time:  # any message would start the clock
            return as_fields(Book(symbol, TAPE_START_NS, [], [], None))
        await client.send(ShowBook(symbol, client.logon_time))
        await client.sync()
        events = await client.receive_all()
    return as_fields([e for e in events if isinstance(e, Book) and e.symbol == symbol][-1])


async def get_clock(call: Call) -> ClockState:
    """Returns the exchange's time, and the name of its stream."""
    async with call.logon() as client:
        time = format_time(client.logon_time or TAPE_START_NS)
        return ClockState(client.clock, time, client.logon_time > 0, client.stream)


async def post_clock(call: Call, body: ClockChange) -> list[Event]:
    """Moves the tape clock forward, and returns the events on the way."""
    if (body.time is None) == (body.advance is None):
        raise ApiError(400, "missing_field", "give one of `time` and `advance`", 1, "time")
    async with _sender(call) as client:
        if client.clock != "tape":
            raise ApiError(409, "wall_clock", "only the tape clock can be set")
        now_ns = client.logon_time
        later = (now_ns or TAPE_START_NS) + duration_ns(body.advance or 0)
        try:
            time_ns = parse_later_time(later if body.time is None else body.time, now_ns)
        except InputError as error:
            field = "advance" if body.time is None else "time"
            raise ApiError(400, "bad_field", str(error), 1, field) from None
        return await _send(client, _reader(call, client), [(1, as_fields(Clock(time_ns)))])


@asynccontextmanager
async def _sender(call: Call) -> AsyncIterator[AsyncClient]:
    """Logs on to send. On the tape clock calls take turns, so each gets only its own events."""
    async with AsyncExitStack() as exits:
        if call.services.config.clock == "tape":
            await exits.enter_async_context(call.services.turn_to_send)
        yield await exits.enter_async_context(call.logon(max_unread=_MAX_EVENTS))


def _reader(call: Call, client: AsyncClient) -> TapeReader:
    caller = call.caller
    role = DROP_COPY if caller.user in call.services.config.fix.drop_copies else caller.role
    return TapeReader(caller.user, role, caller.is_named, client.logon_time)


async def _send_objects(call: Call, objects: Iterable[tuple[int, dict[str, Any]]]) -> list[Event]:
    async with _sender(call) as client:
        return await _send(client, _reader(call, client), objects)


async def _send(
    client: AsyncClient, reader: TapeReader, objects: Iterable[tuple[int, dict[str, Any]]]
) -> list[Event]:
    """Reads every object, then sends the messages, and returns their events."""
    for count, (number, fields) in enumerate(objects, 1):
        reader.add(number, fields)
        if count % _TURN_LINES == 0:
            await asyncio.sleep(0)
    messages = [line.message for line in reader.lines]
    if client.clock == "wall":
        keep_lifetimes(messages)
    try:
        error = await _send_lines(client, reader.lines)
        events = await client.receive_all()
    except (Disconnected, TimeoutError) as failure:
        text = f"no answer came, so any of the messages may have been taken: {failure}"
        if isinstance(failure, Disconnected) and failure.reason == "new_stream":
            raise refusal(failure.reason, str(failure)) from None
        raise ApiError(503, "no_answer", text) from None
    if client.clock == "wall":
        events = _events_of(messages, events, client.user)
    if error:
        error.problem.events = list(map(as_fields, events))
        raise error
    return events


async def _send_lines(client: AsyncClient, lines: list[Line]) -> ApiError | None:
    """Sends lines and waits for their answers. Stops at a refusal, and returns that."""
    turns = in_turns(lines, client.clock == "wall")
    for turn in turns:
        messages = [line.message for line in turn]
        if turn is turns[-1]:
            messages.append(Flush())
        first = await client.send(*messages) - len(messages) + 1
        refusals = []
        while True:
            try:
                await client.sync()
                break
            except MessageRefused as refused:
                refusals.append(refused)
        # A refused `Flush` is no line of the caller's, and the next message does its work.
        if own := [refused for refused in refusals if refused.number - first < len(turn)]:
            earliest = min(own, key=lambda refused: refused.number)
            return refusal(
                earliest.reason, str(earliest), turn[earliest.number - first].number or None
            )
    return None


def _events_of(messages: list[Message], events: list[Event], sender: str) -> list[Event]:
    """Leaves out the events that others caused meanwhile, as far as they can be told apart.

    An order's are those of its symbol at each instant that names it. Market data takes the events
    of its symbol, a mass cancel those of its user, and a message for the whole market all.
    """
    orders: set[tuple[str, str]] = set()
    users: set[str] = set()
    symbols: set[str] = set()
    for message in messages:
        if isinstance(message, Order | Cancel | Replace | GatewayReject):
            orders.add((message.user or sender, message.id))
        elif isinstance(message, CancelAll):
            users.add(message.user or sender)
        elif symbol := getattr(message, "symbol", None):
            symbols.add(symbol)
        elif user := getattr(message, "user", None):
            users.add(user)
        elif not isinstance(message, Flush):
            return events

    def is_named(event: Event) -> bool:
        if isinstance(event, Trade):
            return (event.buy_user, event.buy) in orders or (event.sell_user, event.sell) in orders
        user = getattr(event, "user", None)
        return user in users or (user, getattr(event, "id", None)) in orders

    instants = {(event.symbol, event.time) for event in events if is_named(event)}
    return [e for e in events if e.symbol in symbols or (e.symbol, e.time) in instants]
