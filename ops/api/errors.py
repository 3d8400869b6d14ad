"""The API's refusals, and the status that each of the client's errors becomes."""

from typing import Any, Final

import msgspec
from aiohttp import web
from msgspec import Struct

from slackwater.client.errors import CommandRefused, Disconnected, MessageRefused, SessionLost
from slackwater.errors import InputError, SlackwaterError

_STATUS_OF_REASON: Final = {
    "bad_credentials": 401,
    "forbidden": 403,
    "reports_lost": 410,
    "rate_limit": 429,
    "too_many_connections": 429,
    "unavailable": 503,
}


class Problem(Struct, omit_defaults=True):
    """Why a request failed.

    Attributes:
        reason: A stable code.
        error: The cause in words, with the line and the field if there are any.
        line: The line of the body at fault, from 1.
        field: The field or query parameter at fault.
        events: If the exchange itself refused a line, the events of those that it took.
    """

    reason: str
    error: str
    line: int | None = None
    field: str | None = None
    events: list[dict[str, Any]] | None = None


class ApiError(SlackwaterError):
    """Ends a request with this status and a `Problem`."""

    def __init__(
        self, status: int, reason: str, text: str, line: int | None = None, field: str | None = None
    ) -> None:
        if field and f"`{field}" not in text:
            text = f"`{field}`: {text}"
        text = text.encode(errors="replace").decode()
        super().__init__(f"line {line}: {text}" if line else text)
        self.status = status
        field = field and field.encode(errors="replace").decode()
        self.problem = Problem(reason, str(self), line, field)

    def response(self) -> web.Response:
        """Returns the answer to the request."""
        response = json_response(self.problem, self.status)
        if self.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response


def json_response(content: object, status: int = 200) -> web.Response:
    """Returns one JSON value, with a newline for the shell's sake."""
    body = msgspec.json.encode(content) + b"\n"
    return web.Response(status=status, body=body, content_type="application/json")


def refusal(reason: str, text: str, line: int | None = None) -> ApiError:
    """Returns the error for something well formed that the gateway refused with this code."""
    return ApiError(_STATUS_OF_REASON.get(reason, 409), reason, text, line)


def as_api_error(error: SlackwaterError | TimeoutError) -> ApiError:
    """Returns the answer for an error that a handler let through."""
    if isinstance(error, ApiError):
        return error
    if isinstance(error, SessionLost | MessageRefused | CommandRefused):
        return refusal(error.reason or "refused", str(error))
    if isinstance(error, Disconnected) and error.reason in _STATUS_OF_REASON:
        return refusal(error.reason, str(error))
    if isinstance(error, InputError):
        return ApiError(400, "bad_request", str(error))
    return ApiError(503, "unavailable", str(error) or "the exchange did not answer in time")
