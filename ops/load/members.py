"""Deals a synthetic market's records out to the members who send them.

A symbol belongs to one member, whose connection keeps its messages in order, so the fills do not
depend on timing. With more members than symbols, orders are dealt by id instead. The connections
then race, and a few cancels come too late.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.strings import BytesWriter, write_u16_le
from mypy_extensions import i64, u8, u16

from slackwater.records.layouts import CANCEL, ORDER, REPLACE
from slackwater.records.names import NameIndex, copy, hash_of
from slackwater.records.reader import RecordReader
from slackwater.records.writer import RecordWriter

MEMBERS: Final[tuple[str, ...]] = tuple([f"load{number}" for number in range(1, 65)])


@final
class _Member:
    def __init__(self, user: str) -> None:
        self.out = BytesWriter()
        self._user = user.encode()

    def add(self, request: RecordReader) -> None:
        """Appends a request, as this member's own."""
        out, data, at = self.out, request.data, request.at
        user_size: i64 = len(self._user)
        out.append(u8(data[at]))
        write_u16_le(out, u16(request.tail_at - at - (request.id_at - request.user_at) + user_size))
        copy(out, data, at + 3, request.names_at + 1)
        write_u16_le(out, u16(user_size))
        copy(out, data, request.symbol_at, request.user_at)
        out.write(self._user)
        copy(out, data, request.id_at, request.end)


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
                self._sender_of(record).add(record)
            elif record.symbol_at == record.user_at:
                feed.clock(record.time)
            else:
                feed.copy(record)
        parts = [member.out.getvalue() for member in self._members]
        for member in self._members:
            member.out.truncate(0)
        return [*parts, feed.take()]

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
