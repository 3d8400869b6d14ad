"""The errors that a client raises, besides InputError and TimeoutError."""

from slackwater.errors import InputError, SlackwaterError
from slackwater.events import CancelRejected, Rejected


class Disconnected(SlackwaterError):
    """A client or subscriber has no connection, and has stopped trying to get one.

    Args:
        reason: A stable code, such as `unreachable` or `bad_credentials`: the gateway's own, if it
            gave one. It is kept as the attribute `reason`.
        text: The message for people.
    """

    def __init__(self, reason: str, text: str) -> None:
        super().__init__(text)
        self.reason = reason


class SessionLost(Disconnected):
    """The exchange no longer knows what a client sent or read, so going on could repeat orders.

    Args:
        reason: A stable code, such as `new_stream` or `reports_lost`, kept as `reason`.
        text: The message for people.
    """


class CommandRefused(InputError):
    """The gateway refused a command. `reason` is that of its reply. Not part of the library."""

    def __init__(self, reason: str, text: str) -> None:
        super().__init__(text)
        self.reason = reason


class MessageRefused(SlackwaterError):
    """The gateway rejected a market data or administrative message, such as a member's quote.

    The client goes on working. Orders, cancels and replaces are answered with events instead.

    Args:
        number: The message's sequence number, as `send` returns it, kept as `number`.
        reason: A stable code, such as `forbidden`, kept as `reason`.
        text: The message for people.
    """

    def __init__(self, number: int, reason: str, text: str) -> None:
        super().__init__(text)
        self.number = number
        self.reason = reason


class RequestRejected(SlackwaterError):
    """`wait_for` met a rejection of the order that it was waiting on.

    Args:
        event: The `Rejected` or `CancelRejected` event, kept as `event`.

    Attributes:
        reason: The event's reason code.
    """

    def __init__(self, event: Rejected | CancelRejected) -> None:
        super().__init__(f"{event.id}: {event.text} ({event.reason})")
        self.event = event
        self.reason = event.reason


class Interrupted(Disconnected):
    """The connection has ended, and a new logon may well succeed."""
