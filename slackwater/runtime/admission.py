"""Which connections a server keeps, so that no client can take them all. It has no I/O.

Not part of the public library.
"""

import asyncio
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Final

from slackwater.native import Role

DISCONNECT_REASONS: Final = (
    *("already_logged_on", "bad_credentials", "bad_header", "bad_logon", "bad_name"),
    *("bad_report_number", "bad_version", "disk_failing", "dropped", "duplicate_logon"),
    *("forbidden", "idle", "logon_timeout", "logout", "malformed_frame", "not_logged_on"),
    *("new_stream", "operator", "rate_limit", "replaced", "reports_lost", "rewound"),
    *("sequence_gap", "sequence_too_low", "shutdown", "silent", "stopping", "too_many_connections"),
    *("too_many_sessions", "too_slow", "end_of_day", "new_day", "outside_schedule"),
    "lease_lapsed",
)
"""Why a connection ends. Each is counted from 0, since `increase` misses a series' first value."""

_HELD_PER_FREE: Final = 3  # so a user alone gets three quarters, and the next that of the rest


class Admission:
    """The open connections of one server, each named by any hashable object.

    A connection that has not logged on holds its place only until a new one needs it. Members
    leave a tenth of the places to feeds and operators, and only an operator may take all that is
    free.
    """

    def __init__(self, limit: int, noun: str = "connections") -> None:
        self.full_text = f"the limit is {limit} {noun}"
        self._limit = limit
        self._reserved = (limit + 7) // 10  # one from a limit of three
        self._noun = noun
        self._users: dict[Hashable, str] = {}
        self._held: Counter[str] = Counter()
        self._hosts: dict[Hashable, str] = {}  # of those that have not logged on
        self._evictions: dict[str, dict[Hashable, Callable[[], None]]] = {}  # by host, oldest first

    def connect(self, connection: Hashable, host: str, evict: Callable[[], None]) -> bool:
        """Adds a new connection, or returns False if every place has a logon.

        When full, this calls `evict` of the longest waiting connection of the host that has most.
        """
        if len(self._users) + len(self._hosts) >= self._limit:
            if not self._hosts:
                return False
            oldest, evict_oldest = next(iter(max(self._evictions.values(), key=len).items()))
            self.disconnect(oldest)
            evict_oldest()
        self._hosts[connection] = host
        self._evictions.setdefault(host, {})[connection] = evict
        return True

    def refusal(self, user: str, role: Role) -> str:
        """Returns why this user may not log on once more, or an empty string if it may."""
        free = self._limit - len(self._users)
        if free <= 0:
            return self.full_text
        if role == "member":
            free -= self._reserved
            if free <= 0:
                return f"{self.full_text}, and the rest are kept for feeds and operators"
        if role != "operator" and self._held[user] >= _HELD_PER_FREE * free:
            return f"this user has its share of the {self._limit} {self._noun}"
        return ""

    def log_on(self, connection: Hashable, user: str) -> None:
        """Counts a connection as this user's. Call it once the user is authenticated."""
        self.disconnect(connection)
        self._users[connection] = user
        self._held[user] += 1

    def disconnect(self, connection: Hashable) -> None:
        """Frees a connection's place. It is safe to call again."""
        if (user := self._users.pop(connection, None)) is not None:
            self._held[user] -= 1
            if not self._held[user]:
                del self._held[user]
        elif (host := self._hosts.pop(connection, None)) is not None:
            del self._evictions[host][connection]
            if not self._evictions[host]:
                del self._evictions[host]


def peer_host(transport: asyncio.BaseTransport) -> str:
    """Returns the address of a connection's other end, or an empty string if it has gone."""
    peer = transport.get_extra_info("peername")
    return str(peer[0]) if peer else ""
