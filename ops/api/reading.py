"""The routes that only read: events, orders, positions, halts and explanations."""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Final

import msgspec
from aiohttp import web
from msgspec import Meta, Struct, field

from slackwater.client.asynchronous import AsyncClient
from slackwater.client.errors import Disconnected, SessionLost
from slackwater.client.subscriber import AsyncSubscriber
from slackwater.errors import InputError
from slackwater.events import Event
from slackwater.gateway.bases import base_batches, base_path, read_checkpoint
from slackwater.gateway.reportlog import report_segments
from slackwater.market import Market
from slackwater.messages import Id, Name, Ticker
from slackwater.ops.api.calls import RECONNECT_S, Call
from slackwater.ops.api.errors import ApiError, as_api_error, refusal
from slackwater.ops.api.ledgers import Ledger, OrderState, State
from slackwater.ops.monitoring.status import has_published
from slackwater.ops.positions import Valuation, mark_of
from slackwater.tape import as_fields

JSON_LINES: Final = "application/x-ndjson"
EVENT_STREAM: Final = "text/event-stream"
STREAM_HEADER: Final = "Slackwater-Stream"
NEXT_HEADER: Final = "Slackwater-Next"

_TIMEOUT_S: Final = 30
_POLL_S: Final = 0.5  # for a caller that has gone
_KEEP_ALIVE_S: Final = 15

_encode: Final = msgspec.json.Encoder().encode
_Limit = Annotated[int, Meta(ge=1, le=100_000)]


class StreamQuery(Struct, forbid_unknown_fields=True):
    """Which events.

    Attributes:
        first: The number of the first event, from 1. 0 means from now on.
        stream: The stream in which that number was read. Another is answered with 409.
        type: Only events of this type.
        symbol: Only events of this symbol.
        user: Only events that name this user.
    """

    first: Annotated[int, Meta(ge=0, le=2**62)] = field(default=1, name="from")
    stream: Name | None = None
    type: Name | None = None
    symbol: Ticker | None = None
    user: Id | None = None

    def __post_init__(self) -> None:
        if self.type is not None and self.type not in _EVENT_TYPES:
            raise ValueError("no event has this value at `type`")

    def numbered(self, event: Event, number: int) -> dict[str, Any] | None:
        """Returns an event's line with its number, or None if it is not wanted."""
        users = [getattr(event, name, None) for name in ("user", "buy_user", "sell_user")]
        is_wanted = (
            self.type in (None, event.__struct_config__.tag)
            and self.symbol in (None, event.symbol)
            and (self.user is None or self.user in users)
        )
        return {**as_fields(event), "number": number} if is_wanted else None


_EVENT_TYPES: Final = frozenset(kind.__struct_config__.tag for kind in Event.__args__)


class EventsQuery(StreamQuery):
    """Which events, and how many.

    Attributes:
        limit: The most events to return.
        wait: If there are none yet, the seconds to wait for one.
    """

    limit: _Limit = 10_000
    wait: Annotated[float, Meta(ge=0, le=300)] = 0


class OwnerQuery(Struct, forbid_unknown_fields=True):
    """Whose, and in what.

    Attributes:
        user: Only this user's. A member sees only its own.
        symbol: Only in this symbol.
    """

    user: Id | None = None
    symbol: Ticker | None = None


class OrdersQuery(OwnerQuery):
    """Which orders.

    Attributes:
        state: Only orders in this state.
        limit: The most orders to return: the newest.
    """

    state: State | None = None
    limit: _Limit = 10_000


class ExplanationQuery(OwnerQuery):
    """Which order, and how to tell it.

    Attributes:
        as_member: Tell only what the order's user may know, as a member is always told.
        all_steps: Leave no step out, however many or repeated.
        text: Answer with text for people, as `slackwater explain` prints it.
        rules: End that text with what each cited rule says.
    """

    as_member: bool = False
    all_steps: bool = False
    text: bool = False
    rules: bool = False


class Halt(Struct):
    """A symbol that is not trading.

    Attributes:
        state: `halted`, `paused` (an LULD pause) or `accepting` (orders for a halt auction).
    """

    symbol: str
    state: str


async def get_events(call: Call, query: EventsQuery) -> web.Response:
    """Returns the caller's events from a number on, each with its `number`."""
    stream, head = await call.head()
    number = _first_number(query.first, query.stream, stream, head)
    lines: list[bytes] = []
    deadline = time.monotonic() + query.wait
    async with call.logon(number) as client:
        _check_stream(stream, client.stream)
        while len(lines) < query.limit and not _has_gone(call):
            left_s = deadline - time.monotonic()
            if number < head:
                events = await _due_events(client)
            elif lines or left_s <= 0:
                break
            else:
                events = await client.receive_all(min(left_s, _POLL_S))
            for event in events:
                if len(lines) < query.limit:
                    if line := query.numbered(event, number):
                        lines.append(_encode(line) + b"\n")
                    number += 1
    headers = {STREAM_HEADER: stream, NEXT_HEADER: str(number)}
    return web.Response(body=b"".join(lines), content_type=JSON_LINES, headers=headers)


async def stream_events(call: Call, query: StreamQuery) -> web.StreamResponse:
    """Sends the caller's events as they happen, as server-sent events.

    An `end` event says why the stream stops. A `Last-Event-ID` header resumes it.
    """
    first, wanted_stream = query.first, query.stream
    if last_id := call.request.headers.get("Last-Event-ID"):
        wanted_stream, _, last = last_id.partition(":")
        if not (last.isascii() and last.isdigit() and len(last) < 19):
            raise ApiError(400, "bad_field", "it is no id of ours", field="Last-Event-ID")
        first = int(last) + 1
    stream, head = await call.head()
    number = _first_number(first, wanted_stream, stream, head)
    async with call.logon(number) as client:
        _check_stream(stream, client.stream)
        # The gateway's word on reports that are no longer kept comes after its welcome.
        events = await _due_events(client) if number < head else []
        response = web.StreamResponse(headers={"Content-Type": EVENT_STREAM, STREAM_HEADER: stream})
        with suppress(ConnectionError):
            await response.prepare(call.request)
            try:
                await _relay(call, client, query, response, events)
            except Disconnected as error:
                problem = _encode(as_api_error(error).problem)
                await response.write(b"event: end\ndata: %b\n\n" % problem)
    return response


async def _relay(
    call: Call,
    client: AsyncClient,
    query: StreamQuery,
    response: web.StreamResponse,
    events: list[Event],
) -> None:
    stream, quiet_until = client.stream.encode(), 0.0
    while not _has_gone(call):
        numbers = enumerate(events, client.next_report - len(events))
        lines = filter(None, (query.numbered(event, number) for number, event in numbers))
        data = b"".join(
            b"id: %b:%d\ndata: %b\n\n" % (stream, line["number"], _encode(line)) for line in lines
        )
        if data or time.monotonic() > quiet_until:
            await response.write(data or b":\n\n")
            quiet_until = time.monotonic() + _KEEP_ALIVE_S
        events = await client.receive_all(_POLL_S)


def _first_number(first: int, wanted_stream: str | None, stream: str, head: int) -> int:
    _check_stream(wanted_stream or stream, stream)
    if first > head:
        why = f"the next event is only number {head}: has the exchange been reset?"
        raise ApiError(409, "bad_report_number", why, field="from")
    return first or head


def _check_stream(wanted: str, stream: str) -> None:
    if wanted != stream:
        raise ApiError(409, "new_stream", f"the exchange has been reset: its stream is {stream}")


def _has_gone(call: Call) -> bool:
    transport = call.request.transport
    return transport is None or transport.is_closing()


async def _due_events(client: AsyncClient) -> list[Event]:
    """Returns the next few events, of which at least one is known to exist."""
    if not (events := await client.receive_all(_TIMEOUT_S)):
        raise TimeoutError(f"the gateway sent no reports for {_TIMEOUT_S} s")
    return events


async def get_orders(call: Call, query: OrdersQuery) -> list[OrderState]:
    """Returns the caller's orders, or for an operator everyone's, oldest first."""
    ledger = await _ledger_of_orders(call, query.user)
    return ledger.orders(query.user, query.symbol, None, query.state, query.limit)


async def get_order(call: Call, id: str, query: OwnerQuery) -> OrderState:
    """Returns one order. An operator gives `user` if several users have this id."""
    ledger = await _ledger_of_orders(call, query.user)
    orders = ledger.orders(query.user, query.symbol, id, None, 2)
    if not orders:
        raise ApiError(404, "unknown_order", f"there is no order {id!r}")
    if len(orders) > 1:
        raise ApiError(400, "missing_field", f"several users have an order {id!r}", field="user")
    return orders[0]


async def get_positions(call: Call, query: OwnerQuery) -> list[Valuation]:
    """Returns the caller's positions, fees and P&L, or for an operator everyone's."""
    positions = (await _ledger(call, query.user)).positions
    if not positions.is_complete:
        raise refusal("reports_lost", "positions need the first events, which are no longer kept")
    marks = {}
    if held := [symbol for symbol in positions.symbols() if query.symbol in (None, symbol)]:
        market = await _market(call, held)
        marks = {symbol: mark_of(book) for symbol, book in market.books.items()}
    return [
        row
        for row in positions.value(marks)
        if query.user in (None, row.user) and query.symbol in (None, row.symbol)
    ]


async def _ledger_of_orders(call: Call, about: str | None) -> Ledger:
    """Does as `_ledger`, but refuses while an open order could be missing."""
    ledger = await _ledger(call, about)
    if ledger.whole_from_ns:
        async with call.logon() as client:
            if client.logon_time < ledger.whole_from_ns:
                raise refusal("reports_lost", "the day's first events are no longer kept")
    return ledger


async def _ledger(call: Call, about: str | None) -> Ledger:
    """Returns the caller's ledger, with every report applied that is kept."""
    _check_own(call, about)
    stream, head = await call.head()
    reader = None if call.caller.role == "operator" else call.caller.user
    ledger = call.services.ledgers.of(reader, stream)
    async with ledger.lock:
        while ledger.next_report < head:
            try:
                await _catch_up(call, ledger, head)
            except SessionLost as lost:
                if lost.reason != "reports_lost":
                    raise
                folder = call.services.folder.path
                report, time_ns = await asyncio.to_thread(_oldest_kept, folder, reader)
                if report <= ledger.next_report:
                    raise
                ledger.skip_to(report, time_ns)
    return ledger


async def _catch_up(call: Call, ledger: Ledger, head: int) -> None:
    async with call.logon(ledger.next_report) as client:
        _check_stream(ledger.stream, client.stream)
        while ledger.next_report < head:
            for event in await _due_events(client):
                ledger.apply(event)


def _oldest_kept(folder: Path, reader: str | None) -> tuple[int, int]:
    """Returns a reader's first report after the oldest base, and that base's time. Or zeros."""
    for batch in sorted({*base_batches(folder)} & {*report_segments(folder)}):
        with suppress(OSError, InputError):  # it has just been trimmed, or is corrupt
            stored = read_checkpoint(base_path(folder, batch))
            counts = stored.reports
            before = counts.total if reader is None else counts.by_user.get(reader, 0)
            return before + 1, stored.sequencer.now_ns
    return 0, 0


def _check_own(call: Call, about: str | None) -> None:
    if call.caller.role != "operator" and about not in (None, call.caller.user):
        raise ApiError(403, "forbidden", "only an operator sees other users", field="user")


async def get_halts(call: Call) -> list[Halt]:
    """Returns the symbols that are halted or paused."""
    books = (await _market(call, None)).books
    stopped = (books[symbol].status for symbol in sorted(books))
    return [Halt(status.symbol, status.state) for status in stopped if status.halted]


async def _market(call: Call, symbols: Collection[str] | None) -> Market:
    """Returns the public market, once that shows all that the gateway has answered."""
    folder, caller = call.services.folder, call.caller
    if not await asyncio.to_thread(has_published, folder, RECONNECT_S):
        raise ApiError(503, "unavailable", "market data is down, or far behind")
    async with AsyncSubscriber(
        folder.path, symbols, user=caller.user, token=caller.token, reconnect_s=RECONNECT_S
    ) as feed:
        return feed.market


async def get_explanation(call: Call, id: str, query: ExplanationQuery) -> object:
    """Tells one order's life, with the rule behind each step. This replays the journal."""
    _check_own(call, query.user)
    is_operator = call.caller.role == "operator"
    user = query.user or call.caller.user
    if is_operator and not query.user:
        user = (await get_order(call, id, query)).user
    else:
        await call.head()  # so that the gateway, too, has accepted the caller
    explainer = call.services.explainer
    order = (user, query.symbol or "", id, query.as_member or not is_operator)
    try:
        if query.text:
            flags = [*["--all-steps"] * query.all_steps, *["--rules"] * query.rules]
            return web.Response(text=(await explainer.output(*order, *flags)).decode())
        if query.all_steps:
            return msgspec.Raw((await explainer.output(*order, "--json")).strip())
        return await explainer.explain(*order)
    except InputError as error:
        if "there is no order" in str(error) or "NUL" in str(error):
            raise ApiError(404, "unknown_order", f"there is no order {id!r}") from None
        raise ApiError(503, "unavailable", str(error)) from None
