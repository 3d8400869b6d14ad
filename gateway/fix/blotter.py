"""One user's orders, as its FIX session knows them, and the ClOrdIDs that all have used today.

Memory follows open orders, but for the last few that ended and a fingerprint of each ClOrdID.
"""
# Compiled with mypyc.

from collections import OrderedDict
from typing import Final

from slackwater.gateway.fix.executions import REJECTED, has_ended
from slackwater.gateway.fix.state import Change, Commit, Ending, Ticket
from slackwater.sequencer.ids import UsedIds
from slackwater.times import HOUR, TAPE_START_NS, next_midnight

MAX_ENDINGS: Final = 10_000  # when full, the oldest order becomes unknown


class ClOrdIds:
    """Those of orders, cancels and replaces alike, for one exchange day."""

    def __init__(self, salt: int) -> None:
        self.day_end_ns = 0
        self._used = UsedIds(salt, remember=True)
        self._stored = bytearray()

    def advance(self, exchange_ns: int) -> None:
        """Starts afresh with a new day. A tape that has no time yet is about to get the default."""
        time_ns = exchange_ns or TAPE_START_NS
        if not 0 < self.day_end_ns - time_ns <= 25 * HOUR:
            self._begin_day(next_midnight(time_ns))

    def _begin_day(self, day_end_ns: int) -> None:
        self.day_end_ns = day_end_ns
        self._used.clear()
        self._stored = bytearray()

    def add(self, user: str, cl_ord_id: str) -> bool:
        """False if it was used before."""
        return self._used.add(user, cl_ord_id)

    def take_fresh(self) -> bytes:
        """The fingerprints to add to the store."""
        fresh = self._used.take_fresh()
        self._stored += fresh
        return fresh

    def all_stored(self) -> bytes:
        """All of today's that `take_fresh` has given."""
        return bytes(self._stored)

    def restore(self, commit: Commit) -> None:
        """Takes back a commit's."""
        if commit.day_end_ns != self.day_end_ns:
            self._begin_day(commit.day_end_ns)
        self._used.load(commit.ids)
        self._stored += commit.ids


class Blotter:
    """Call `note` after any change to a ticket, so that the next commit has it."""

    def __init__(self) -> None:
        self.tickets: dict[str, Ticket] = {}  # by the exchange's id
        self._renamed: dict[str, Ticket] = {}  # by a later ClOrdID, pending ones too
        self._endings: OrderedDict[str, Ending] = OrderedDict()
        self._changed: dict[str, None] = {}
        self._fresh_endings: list[Ending] = []

    def find(self, cl_ord_id: str) -> Ticket | None:
        """The order that now goes by this ClOrdID, or is asked to."""
        ticket = self._renamed.get(cl_ord_id) or self.tickets.get(cl_ord_id)
        if ticket is None or ticket.cl_ord_id == cl_ord_id:
            return ticket
        return ticket if ticket.pending and ticket.pending.cl_ord_id == cl_ord_id else None

    def ending_of(self, cl_ord_id: str) -> Ending | None:
        """Of an order that went by this ClOrdID when it ended."""
        return self._endings.get(cl_ord_id)

    def note(self, ticket: Ticket) -> None:
        """Keeps a ticket, or lets it go if nothing more can happen to it."""
        self._changed[ticket.id] = None
        if ticket.pending is not None or not has_ended(ticket):
            self._keep(ticket)
            return
        self._drop(ticket.id)
        if ticket.cl_ord_id and ticket.status != REJECTED:
            self.remember(Ending(ticket.cl_ord_id, ticket.order_id, ticket.status))

    def remember(self, ending: Ending) -> None:
        """Notes how the order of a ClOrdID ended."""
        self._fresh_endings.append(ending)
        self._add_ending(ending)

    def forget_names(self, ticket: Ticket) -> None:
        """Call before a ticket's ClOrdID changes, or its pending request is answered."""
        self._renamed.pop(ticket.cl_ord_id, None)
        if ticket.pending is not None:
            self._renamed.pop(ticket.pending.cl_ord_id, None)

    def _keep(self, ticket: Ticket) -> None:
        self.tickets[ticket.id] = ticket
        if ticket.cl_ord_id and ticket.cl_ord_id != ticket.id:
            self._renamed[ticket.cl_ord_id] = ticket
        if ticket.pending is not None:
            self._renamed[ticket.pending.cl_ord_id] = ticket

    def _drop(self, id: str) -> None:
        ticket = self.tickets.pop(id, None)
        if ticket is not None:
            self.forget_names(ticket)

    def _add_ending(self, ending: Ending) -> None:
        self._endings[ending.cl_ord_id] = ending
        if len(self._endings) > MAX_ENDINGS:
            self._endings.popitem(last=False)

    def put_changes(self, change: Change) -> None:
        """Adds what has changed since the last call."""
        for id in self._changed:
            ticket = self.tickets.get(id)
            if ticket is None:
                change.dropped.append(id)
            else:
                change.tickets.append(ticket)
        change.endings = self._fresh_endings
        self._changed, self._fresh_endings = {}, []

    def put_all(self, change: Change) -> None:
        """Adds all that there is."""
        change.tickets = list(self.tickets.values())
        change.endings = list(self._endings.values())

    def restore(self, change: Change) -> None:
        """Takes back what either gave."""
        for id in change.dropped:
            self._drop(id)
        for ticket in change.tickets:
            self._drop(ticket.id)
            self._keep(ticket)
        for ending in change.endings:
            self._add_ending(ending)
