"""Sessions and their logons.

A session outlives its connections and the gateway process. It has at most one active logon.
"""

from typing import Final, Protocol

from slackwater.errors import SlackwaterError
from slackwater.gateway.reportlog import LogPosition
from slackwater.native import Role
from slackwater.sequencer.state import SessionCursor

MAX_SESSIONS_PER_USER: Final = 1000  # when full, the longest unused is forgotten
MAX_KEPT_REJECTS: Final = 16
RESET_TEXT: Final = "the exchange has been reset"


class Disconnect(SlackwaterError):
    """The cause that ends a logon or a connection, with a stable reason code."""

    def __init__(self, reason: str, text: str, retry: bool = False) -> None:
        super().__init__(text)
        self.reason = reason
        self.retry = retry


class ReportReceiver(Protocol):
    """The connection or FIX member that gets a logon's answers. No method may block."""

    def deliver(self, first: int, events: bytes, count: int, acked: int) -> None:
        """Takes `count` event records numbered from `first`, as in a `native.ReportRecords`."""

    def reject_message(self, number: int, reason: str, text: str) -> None:
        """Takes the fields of a `native.MessageReject`."""

    def disconnect(self, cause: Disconnect) -> None:
        """Ends the connection, because another logon has taken its session."""


class GatewaySession:
    """A user's run of numbered messages: received up to `number`, and answered up to `acked`."""

    def __init__(self, user: str, name: str) -> None:
        self.user = user
        self.name = name
        self.number = 0
        self.acked = 0
        self.armed = False  # cancel on disconnect
        self.logon: ActiveLogon | None = None
        self.rejects: list[tuple[int, str, str]] = []  # the latest, told again at each logon

    def reject_message(self, number: int, reason: str, text: str) -> None:
        """Tells the sender why a market data or administrative message was rejected."""
        self.rejects = [*self.rejects[1 - MAX_KEPT_REJECTS :], (number, reason, text)]
        if self.logon:
            self.logon.receiver.reject_message(number, reason, text)

    def cursor(self) -> SessionCursor:
        """Returns what the journal keeps of this session."""
        return SessionCursor(self.user, self.name, self.number, self.armed)


class ActiveLogon:
    """A receiver's attachment to a session, and its place in the reports.

    Until `is_live`, its reports come from the report log, as fast as it asks for them.
    """

    def __init__(
        self, session: GatewaySession, role: Role, receiver: ReportReceiver, next_report: int
    ) -> None:
        self.session = session
        self.role: str = role  # what it may send: a `Role`, or `ingress.DROP_COPY`
        self.receiver = receiver
        self.reader = None if role == "operator" else session.user  # None reads every event
        self.next_report = next_report
        self.last_ack_sent = 0
        self.is_live = False
        self.position: LogPosition | None = None


class GatewaySessions:
    """Every session that has sent a message or is logged on."""

    def __init__(self) -> None:
        self._by_user: dict[str, dict[str, GatewaySession]] = {}

    def all(self) -> list[GatewaySession]:
        """Returns the sessions by user, each user's least recently used first."""
        return [session for own in self._by_user.values() for session in own.values()]

    def use(self, user: str, name: str) -> GatewaySession:
        """Returns a session, made if it is new, and counts it as the most recently used."""
        own = self._by_user.setdefault(user, {})
        session = own[name] = own.pop(name) if name in own else GatewaySession(user, name)
        if len(own) > MAX_SESSIONS_PER_USER:
            for old in own.values():
                is_native = old.name.isprintable()  # a FIX session's name is unprintable
                if is_native and old.logon is None and not old.armed and old is not session:
                    del own[old.name]
                    break
        return session

    def drop_if_unused(self, session: GatewaySession) -> None:
        """Forgets a session if it has never sent a message."""
        own = self._by_user.get(session.user, {})
        if not session.number and own.get(session.name) is session:
            del own[session.name]
            if not own:
                del self._by_user[session.user]

    def restore_cursors(self, cursors: list[SessionCursor]) -> None:
        """Restores sessions from the cursors in a checkpoint or a journal record."""
        for cursor in cursors:
            session = self.use(cursor.user, cursor.session)
            session.number = session.acked = cursor.number
            session.armed = cursor.armed
