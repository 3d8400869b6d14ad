"""Numbers each batch's events, logs them, and hands each to the seats that may see it.

The numbers are a pure function of the journal, so a reader that resumes after any crash gets each
report exactly once.
"""

import logging
from pathlib import Path

from msgspec import Raw

from slackwater.bus.frames import decode_events
from slackwater.errors import InputError
from slackwater.events import Event
from slackwater.gateway.checkpoints import ReportCounts
from slackwater.gateway.reportlog import Entry, ReportLog
from slackwater.gateway.routing import Tally, by_owner, seen_by
from slackwater.gateway.sessions import ActiveLogon, Disconnect, GatewaySession
from slackwater.releases.digests import extend_digest

log = logging.getLogger(__name__)


class Reports:
    """Starts from the counts of the checkpoint after `batch`."""

    def __init__(self, folder: Path, batch: int, counts: ReportCounts) -> None:
        self.counts = counts
        self.tally = Tally()
        self.log = ReportLog(folder, batch, counts)
        self._live: dict[str | None, tuple[ActiveLogon, ...]] = {}

    def next_number(self, reader: str | None) -> int:
        """That of a user's next report, or with None of the next event."""
        return 1 + (self.counts.total if reader is None else self.counts.by_user.get(reader, 0))

    def publish(
        self, events: list[Event], encoded: Raw, acked: list[GatewaySession], digest_version: int
    ) -> None:
        """One batch's events, and the sessions whose `acked` it has moved."""
        if events:
            counts = self.counts
            for seat in self._live.get(None, ()):
                self._deliver(seat, events, encoded)
            first_by_user = {}
            for user, own in by_owner(events, self.tally).items():
                for seat in self._live.get(user, ()):
                    self._deliver(seat, seen_by(user, own))
                known = counts.by_user.get(user, 0)
                first_by_user[user] = known + 1
                counts.by_user[user] = known + len(own)
            self.log.append(counts.total + 1, first_by_user, encoded)
            counts.total += len(events)
            counts.digest = extend_digest(counts.digest, events, digest_version)
        for session in acked:
            if session.seat and session.seat.is_live and session.seat.told_acked < session.acked:
                self._deliver(session.seat, [])

    def checkpoint(self, batch: int) -> ReportCounts:
        """The counts after a batch that has just been published."""
        self.log.begin_segment(batch, self.counts)
        return ReportCounts(self.counts.total, dict(self.counts.by_user), self.counts.digest)

    def catch_up(self, seat: ActiveLogon) -> bool:
        """Gives a seat a little of what it missed. False if the disk allows no progress now."""
        if seat.next_report < self.next_number(seat.reader):
            if not self.log.flush():
                return False
            try:
                self._replay(seat)
            except (InputError, OSError) as error:
                log.error("%s", error)
                raise Disconnect("reports_lost", "the report log cannot be read") from None
        if seat.next_report == self.next_number(seat.reader) and seat.session.seat is seat:
            seat.is_live = True
            self._live[seat.reader] = (*self._live.get(seat.reader, ()), seat)
            self._deliver(seat, [])
        return True

    def unseat(self, seat: ActiveLogon) -> None:
        """It gets no more."""
        if seat.is_live:
            seat.is_live = False
            others = tuple(other for other in self._live.pop(seat.reader) if other is not seat)
            if others:
                self._live[seat.reader] = others

    def _replay(self, seat: ActiveLogon) -> None:
        gone = Disconnect("reports_lost", f"report {seat.next_report} is no longer kept")
        seat.cursor = seat.cursor or self.log.find(seat.reader, seat.next_report)
        entries = self.log.read(seat.cursor) if seat.cursor else []
        if not entries:
            raise gone
        missed: list[Event] = []
        for entry in entries:
            first, events = _share(entry, seat.reader)
            known = seat.next_report + len(missed) - first
            if events and known < 0:
                raise gone
            missed += events[known:]
        if missed:
            self._deliver(seat, missed)

    @staticmethod
    def _deliver(seat: ActiveLogon, events: list[Event], encoded: Raw | None = None) -> None:
        if seat.is_live:
            seat.told_acked = seat.session.acked
        first = seat.next_report
        seat.next_report += len(events)
        seat.sink.deliver(first, events, seat.told_acked, encoded)


def _share(entry: Entry, reader: str | None) -> tuple[int, list[Event]]:
    if reader is None:
        return entry.first, decode_events(entry.events)
    if reader not in entry.first_by_user:
        return 0, []
    own = by_owner(decode_events(entry.events), Tally())[reader]
    return entry.first_by_user[reader], seen_by(reader, own)
