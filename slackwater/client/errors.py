"""What a client raises, besides InputError for a bad argument and TimeoutError."""

from slackwater.errors import SlackwaterError
from slackwater.events import CancelRejected, Rejected


class Disconnected(SlackwaterError):
    """There is no connection. `reason` is a stable code: the gateway's own, if it gave one."""

    def __init__(self, reason: str, text: str) -> None:
        super().__init__(text)
        self.reason = reason


class SessionLost(Disconnected):
    """The exchange no longer knows what this client sent or read: going on could repeat orders."""


class MessageRefused(SlackwaterError):
    """The gateway refused the message of this `number`, such as a quote from a member.

    The client goes on working. Orders, cancels and replaces are answered with events instead.
    """

    def __init__(self, number: int, reason: str, text: str) -> None:
        super().__init__(text)
        self.number = number
        self.reason = reason


class RequestRejected(SlackwaterError):
    """`wait_for` met a rejection of the order that it was waiting on."""

    def __init__(self, event: Rejected | CancelRejected) -> None:
        super().__init__(f"{event.id}: {event.text} ({event.reason})")
        self.event = event
        self.reason = event.reason
