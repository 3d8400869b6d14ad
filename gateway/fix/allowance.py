"""The bound on the work that a FIX session can cause without sending the exchange a request.

Requests count against the user's rate at the ingress. This covers the rest: session messages,
status requests, whatever the FIX layer rejects by itself, and reports that are resent yet again.
"""

from typing import Final

from slackwater.times import SECOND

BYTES_PER_MESSAGE: Final = 1024  # a longer message counts as several
LEAST_PER_REPEAT: Final = 100  # for reading the store, however little of it is resent


class Allowance:
    """A rate of messages, with bursts of a second's worth. Work is charged after it is done."""

    def __init__(self, per_second: int) -> None:
        self._per_second = per_second
        self._paid_off_ns = 0  # when the rate will have covered everything charged

    def charge(self, messages: int, now_ns: int) -> None:
        """Counts work that has been done."""
        self._paid_off_ns = max(self._paid_off_ns, now_ns) + messages * SECOND // self._per_second

    def is_spent(self, now_ns: int) -> bool:
        """Whether the session must wait before it causes any more."""
        return self._paid_off_ns > now_ns + SECOND
