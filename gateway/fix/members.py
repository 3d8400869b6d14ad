"""All FIX sessions: who may log on, and what an operator may do to one."""

import time
from typing import Final

from slackwater.errors import InputError
from slackwater.gateway.fix.blotter import ClOrdIds
from slackwater.gateway.fix.codec import BEGIN_STRING, is_digits
from slackwater.gateway.fix.committer import Committer
from slackwater.gateway.fix.inbound import Inbound
from slackwater.gateway.fix.member import Line, Listener, Member, Papers
from slackwater.gateway.fix.session import FixSession
from slackwater.gateway.fix.state import Change, Numbers, Standing
from slackwater.gateway.fix.store import Store
from slackwater.gateway.service import Gateway
from slackwater.gateway.sessions import Disconnect
from slackwater.messages import MAX_NAME_LENGTH

MAX_GAP: Final = 1_000_000


class Unanswerable(Disconnect):
    """A connection is closed without a word, which would use up a number of some session."""


class Members:
    """Opens the store, once the hub has recovered."""

    def __init__(self, gateway: Gateway) -> None:
        config = gateway.config
        self.by_name: dict[str, Member] = {}
        self._gateway = gateway
        self._options = config.fix
        stream = gateway.core.journal.stream
        self.store = Store(gateway.process.folder.path, stream, config.durability == "sync")
        self._ids, papers = _load(self.store)
        self.committer = Committer(gateway.loop, self.store, self._ids, self._everyone)
        for name, own in papers.items():
            self._add(name, own)
        for name, users in self._options.drop_copies.items():
            copy = self.by_name.get(name) or self._add_new(name)
            for user in dict.fromkeys(users):
                member = self.by_name.get(user) or self._add_new(user)
                member.copies.append(copy)
                member.entry.copies.append(copy.session)
        for member in self.by_name.values():
            member.sit()

    def _add(self, name: str, papers: Papers) -> Member:
        member = self.by_name[name] = Member(name, papers, self._gateway, self.committer, self._ids)
        return member

    def _add_new(self, name: str) -> Member:
        member = self._add(name, Papers(Standing(len(self.by_name) + 1)))
        self.committer.note(member)
        return member

    def _everyone(self) -> list[Change]:
        for member in self.by_name.values():
            numbers = member.standing.numbers
            self.store.forget(member.name, numbers.floor, numbers.last_report)
        return [member.whole() for member in self.by_name.values()]

    def admit(self, line: Line, logon: Inbound) -> Member:
        """Takes a connection's first message. Raises Refusal if no session is to hear of it."""
        name = self._identify(logon)
        member = self.by_name.get(name)
        if self.committer.disk.failure:
            raise Unanswerable("disk_failing", self.committer.disk.failure)
        if member is None:
            self._check_newcomer(name, logon)
            member = self._add_new(name)
            member.sit()
        elif member.line:
            raise Unanswerable("duplicate_logon", f"{name} is already logged on")
        always = "Y" if name in self._options.cancel_on_disconnect else "N"
        is_trader = name not in self._options.drop_copies
        member.connect(line, logon, is_trader and (logon.get(8013) or always) == "Y")
        return member

    def _identify(self, logon: Inbound) -> str:
        name, ours = logon.get(49), self._options.comp_id
        if logon.get(8) != BEGIN_STRING:
            raise Unanswerable("bad_version", f"BeginString is not {BEGIN_STRING}")
        if logon.msg_type != "A":
            raise Unanswerable("not_logged_on", "the first message must be a Logon")
        if logon.get(56) != ours:
            raise Unanswerable("bad_name", f"TargetCompID is not {ours}")
        if not (0 < len(name) <= MAX_NAME_LENGTH and name.isascii() and name.isprintable()):
            why = f"SenderCompID is not 1 to {MAX_NAME_LENGTH} printable ASCII characters"
            raise Unanswerable("bad_name", why)
        tokens = [logon.get(tag).encode("latin-1").decode(errors="replace") for tag in (554, 96)]
        role = self._gateway.role_of(name, tokens[0] or tokens[1])
        if role is None:
            raise Disconnect("bad_credentials", "Unknown user or wrong token")
        if role == "feed":
            raise Disconnect("forbidden", "A feed cannot trade")
        return name

    def _check_newcomer(self, name: str, logon: Inbound) -> None:
        """Only a sound logon makes a session."""
        options = self._options
        trial = FixSession(options.comp_id, name, Numbers(), Listener(), options.tolerance_ns)
        if fault := trial.logon_fault(logon, time.time_ns()):
            raise Disconnect("bad_logon", fault)
        if len(self.by_name) >= options.max_sessions:
            raise Disconnect(
                "too_many_sessions", f"The limit is {options.max_sessions} FIX sessions"
            )

    def disconnect(self, arguments: list[str]) -> str:
        """The command `fix.disconnect SESSION`: drops the connection with no Logout."""
        if len(arguments) != 1:
            raise InputError("fix.disconnect takes a session")
        member = self._named(arguments[0])
        if not member.line:
            raise InputError(f"FIX session {member.name} is not logged on")
        member.session.disconnect("operator", "an operator asked for it")
        member.changed()
        return f"disconnected {member.name}"

    def gap(self, arguments: list[str]) -> str:
        """The command `fix.gap SESSION COUNT outbound|inbound`."""
        if len(arguments) != 3 or arguments[2] not in ("outbound", "inbound"):
            raise InputError("fix.gap takes a session, a count, and outbound or inbound")
        member = self._named(arguments[0])
        count = int(arguments[1]) if is_digits(arguments[1]) else 0
        if not 0 < count <= MAX_GAP:
            raise InputError(f"a gap is 1 to {MAX_GAP} messages")
        if arguments[2] == "inbound":
            member.session.to_lose = count
            return f"messages from {member.name} that will be lost: the next {count}"
        numbers = member.standing.numbers
        first = numbers.last - numbers.base + 1
        member.session.skip(count, time.time_ns())
        member.changed()
        return f"skipped MsgSeqNum {first} to {first + count - 1} of messages to {member.name}"

    def _named(self, name: str) -> Member:
        if name not in self.by_name:
            raise InputError(f"there is no FIX session {name!r}: give the member's SenderCompID")
        return self.by_name[name]


def _load(store: Store) -> tuple[ClOrdIds, dict[str, Papers]]:
    ids = None
    papers: dict[str, Papers] = {}
    for commit in store.load():
        ids = ids or ClOrdIds(store.salt)
        ids.restore(commit)
        for change in commit.changes:
            if change.name not in papers:
                papers[change.name] = Papers(change.standing)
            papers[change.name].restore(change)
    return ids or ClOrdIds(store.salt), papers
