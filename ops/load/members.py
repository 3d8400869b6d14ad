"""Deals a synthetic market's records out to the members who send them.

A symbol belongs to one member, whose connection keeps its messages in order, so the fills do not
depend on timing. With more members than symbols, orders are dealt by id instead. The connections
then race, and a few cancels come too late.
"""
# Compiled with mypyc.

from typing import Final, final

from slackwater.records.layouts import CANCEL, ORDER, REPLACE
from slackwater.records.names import NameIndex, hash_of
from slackwater.records.reader import RecordReader
from slackwater.records.writer import RecordWriter

MEMBERS: Final[tuple[str, ...]] = tuple([f"load{number}" for number in range(1, 65)])


@final
class _Member:
    def __init__(self, user: str) -> None:
        self.user = user.encode()
        self.records = RecordWriter()


@final
class Dealer:
    """Splits a market of so many `symbols` between the first `members` of `MEMBERS` and a feed."""

    def __init__(self, members: int, symbols: int) -> None:
        self._members = [_Member(user) for user in MEMBERS[:members]]
        self._is_by_id = members > symbols
        self._owners: NameIndex[_Member] = NameIndex()
        self._symbols_seen = 0

    def deal(self, records: bytes) -> list[bytes]:
        """Returns each member's records, and then the feed's.

        Only an operator may set up a user, and the synthetic users send nothing here. So a message
        with no symbol becomes a clock tick, which keeps its place in the count.
        """
        feed, record = RecordWriter(), RecordReader(records)
        while record.next():
            type = record.type
            if type == ORDER or type == CANCEL or type == REPLACE:  # noqa: SIM109 (no boxing)
                member = self._sender_of(record)
                member.records.copy_as(record, member.user, record.time)
            elif record.symbol_at == record.user_at:
                feed.clock(record.time)
            else:
                feed.copy(record)
        return [*[member.records.take() for member in self._members], feed.take()]

    def _sender_of(self, request: RecordReader) -> _Member:
        data, members = request.data, self._members
        if self._is_by_id:
            return members[hash_of(data, request.id_at, request.tail_at) % len(members)]
        owner = self._owners.get(data, request.symbol_at, request.user_at)
        if owner is None:
            owner = members[self._symbols_seen % len(members)]
            self._symbols_seen += 1
            self._owners.put(data, request.symbol_at, request.user_at, owner)
        return owner
