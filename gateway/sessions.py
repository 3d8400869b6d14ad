"""Sessions, which outlive connections and the gateway, and seats, which are their logons."""

from typing import Final, Protocol

from msgspec import Raw

from slackwater.errors import SlackwaterError
from slackwater.events import Event
from slackwater.gateway.reportlog import Cursor
from slackwater.native import Role
from slackwater.sequencer.state import SessionCursor

MAX_SESSIONS_PER_USER: Final = 1000  # when full, the longest unused is forgotten
MAX_KEPT_PROBLEMS: Final = 16


class Disconnect(SlackwaterError):
    """Ends a logon or a connection, with a stable reason code."""

    def __init__(self, reason: str, text: str, retry: bool = False) -> None:
        super().__init__(text)
        self.reason = reason
        self.retry = retry


class Sink(Protocol):
    """Where a seat's answers go. No method may block."""

    def deliver(self, first: int, events: list[Event], acked: int, encoded: Raw | None) -> None:
        """As `slackwater.native.Reports`. `encoded` is the events' bytes, if those are at hand."""

    def problem(self, number: int, reason: str, text: str) -> None:
        """As `slackwater.native.MessageReject`."""

    def evict(self, refusal: Disconnect) -> None:
        """The seat has been taken away."""


class GatewaySession:
    """A run of numbered messages. Those up to `number` are taken, and up to `acked` answered."""

    def __init__(self, user: str, name: str) -> None:
        self.user = user
        self.name = name
        self.number = 0
        self.acked = 0
        self.armed = False  # cancel on disconnect
        self.seat: ActiveLogon | None = None
        self.problems: list[tuple[int, str, str]] = []  # the latest, told again at each logon

    def refuse(self, number: int, reason: str, text: str) -> None:
        """Tells the sender of a message that is no request why it was left out."""
        self.problems = [*self.problems[1 - MAX_KEPT_PROBLEMS :], (number, reason, text)]
        if self.seat:
            self.seat.sink.problem(number, reason, text)

    def mark(self) -> SessionCursor:
        """What the journal keeps of it."""
        return SessionCursor(self.user, self.name, self.number, self.armed)


class ActiveLogon:
    """One logon. Until it `is_live`, its reports come from the log, as fast as it asks for them."""

    def __init__(self, session: GatewaySession, role: Role, sink: Sink, next_report: int) -> None:
        self.session = session
        self.role: Role = role
        self.sink = sink
        self.reader = None if role == "operator" else session.user  # None reads every event
        self.next_report = next_report
        self.told_acked = 0
        self.is_live = False
        self.cursor: Cursor | None = None


class GatewaySessions:
    """All that have sent a message, or are logged on."""

    def __init__(self) -> None:
        self._by_user: dict[str, dict[str, GatewaySession]] = {}

    def all(self) -> list[GatewaySession]:
        """Each user's, the longest unused first."""
        return [session for own in self._by_user.values() for session in own.values()]

    def use(self, user: str, name: str) -> GatewaySession:
        """The session, made if it is new."""
        own = self._by_user.setdefault(user, {})
        session = own[name] = own.pop(name) if name in own else GatewaySession(user, name)
        if len(own) > MAX_SESSIONS_PER_USER:
            for old in own.values():
                is_native = old.name.isprintable()  # a FIX session has a name that is not
                if is_native and old.seat is None and not old.armed and old is not session:
                    del own[old.name]
                    break
        return session

    def drop_if_unused(self, session: GatewaySession) -> None:
        """A session that has sent nothing needs no memory."""
        own = self._by_user.get(session.user, {})
        if not session.number and own.get(session.name) is session:
            del own[session.name]
            if not own:
                del self._by_user[session.user]

    def take_marks(self, marks: list[SessionCursor]) -> None:
        """From a checkpoint or the journal."""
        for mark in marks:
            session = self.use(mark.user, mark.session)
            session.number = session.acked = mark.number
            session.armed = mark.armed
