"""The table of routes, from which both the server and its OpenAPI document are made."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Final, Literal

from slackwater.events import Book, Event
from slackwater.messages import Message, Scenario
from slackwater.ops.api import operating, reading, sending
from slackwater.ops.api.ledgers import OrderState
from slackwater.ops.positions import Valuation

Access = Literal["anyone", "user", "operator"]


@dataclass(frozen=True)
class Lines:
    """Any number of JSON objects of a type, one a line."""

    of: Any


@dataclass(frozen=True)
class Route:
    """One operation. Its handler's docstring describes it.

    The handler takes a `Call`, each parameter of the path, and `query` and `body` if the route has
    them. A body of `Lines` is passed as bytes. It returns a response, or else a value of `answer`.

    Attributes:
        answer: The type of a success's body. Text is given as its media type.
        errors: The statuses that it can fail with, besides those that any route can.
    """

    method: str
    path: str
    access: Access
    handler: Callable[..., Awaitable[object]]
    answer: Any
    query: Any = None
    body: Any = None
    errors: tuple[int, ...] = ()
    status: int = 200


EVENTS: Final = Lines(Event)
_SESSION: Final = "/api/fix/sessions/{session}"
_OUTCOME: Final = operating.Outcome

ROUTES: Final = (
    Route("GET", "/healthz", "anyone", operating.get_health, operating.Health),
    Route("GET", "/api/status", "operator", operating.get_status, operating.ClusterStatus),
    Route("POST", "/api/reset", "operator", operating.reset, operating.Reset),
    Route("POST", "/api/stop", "operator", operating.stop, _OUTCOME, status=202),
    Route("POST", "/api/messages", "user", sending.post_messages, EVENTS, body=Lines(Message)),
    Route("GET", "/api/book/{symbol}", "operator", sending.get_book, Book),
    Route(
        "GET", "/api/events", "user", reading.get_events, EVENTS, reading.EventsQuery, errors=(410,)
    ),
    Route(
        "GET",
        "/api/events/stream",
        "user",
        reading.stream_events,
        reading.EVENT_STREAM,
        reading.StreamQuery,
        errors=(410,),
    ),
    Route(
        "GET",
        "/api/orders",
        "user",
        reading.get_orders,
        list[OrderState],
        reading.OrdersQuery,
        errors=(410,),
    ),
    Route(
        "GET",
        "/api/orders/{id}",
        "user",
        reading.get_order,
        OrderState,
        reading.OwnerQuery,
        errors=(404, 410),
    ),
    Route(
        "GET",
        "/api/orders/{id}/explanation",
        "user",
        reading.get_explanation,
        dict[str, Any],
        reading.ExplanationQuery,
        errors=(404, 410),
    ),
    Route(
        "GET",
        "/api/positions",
        "user",
        reading.get_positions,
        list[Valuation],
        reading.OwnerQuery,
        errors=(410,),
    ),
    Route("GET", "/api/halts", "user", reading.get_halts, list[reading.Halt]),
    Route("POST", "/api/halts/{symbol}", "user", sending.halt, EVENTS),
    Route("DELETE", "/api/halts/{symbol}", "user", sending.resume, EVENTS),
    Route("GET", "/api/clock", "user", sending.get_clock, sending.ClockState),
    Route("POST", "/api/clock", "user", sending.post_clock, EVENTS, body=sending.ClockChange),
    Route(
        "POST", "/api/scenarios", "operator", sending.post_scenarios, EVENTS, body=Lines(Scenario)
    ),
    Route("DELETE", "/api/scenarios", "operator", sending.delete_scenarios, EVENTS),
    Route(
        "GET",
        "/api/fix/sessions",
        "operator",
        operating.get_fix_sessions,
        list[operating.FixSessionState],
    ),
    Route(
        "GET",
        f"{_SESSION}/log",
        "operator",
        operating.get_fix_log,
        "text/plain",
        operating.LogQuery,
        errors=(404,),
    ),
    Route(
        "POST",
        f"{_SESSION}/reset",
        "operator",
        operating.reset_fix_session,
        _OUTCOME,
        errors=(404,),
    ),
    Route(
        "POST",
        f"{_SESSION}/disconnect",
        "operator",
        operating.disconnect_fix_session,
        _OUTCOME,
        errors=(404,),
    ),
    Route(
        "POST",
        f"{_SESSION}/gap",
        "operator",
        operating.make_fix_gap,
        _OUTCOME,
        body=operating.Gap,
        errors=(404,),
    ),
)
