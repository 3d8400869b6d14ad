"""Numbers each batch's events, logs them, and delivers each to the logons that may see it.

The numbers are a pure function of the journal, so a reader that resumes after any crash gets each
report exactly once.
"""
# Compiled with mypyc.

import logging
from collections.abc import Collection

from slackwater.errors import InputError
from slackwater.gateway.checkpoints import ReportCounts
from slackwater.gateway.report_delays import pass_batch, users_affected
from slackwater.gateway.reportlog import LoggedBatch, ReportLog
from slackwater.gateway.routing import EventRouter
from slackwater.gateway.sessions import ActiveLogon, Disconnect, GatewaySession
from slackwater.messages import Scenario
from slackwater.records.reader import count_records, split
from slackwater.releases.digests import extend_digest
from slackwater.sequencer.delays import DelayLines

log = logging.getLogger(__name__)


class ReportPublisher:
    """The report numbering and the live logons. It starts from a checkpoint's counts."""

    def __init__(self, report_log: ReportLog, counts: ReportCounts) -> None:
        self.counts = counts
        self.router = EventRouter()
        self.delays = DelayLines("reports")
        self.log = report_log
        self._live: dict[str | None, tuple[ActiveLogon, ...]] = {}

    def next_number(self, reader: str | None) -> int:
        """Returns the number of a user's next report, or with None that of the next event.

        A report that a scenario is delaying is still to come.
        """
        if reader is None:
            return 1 + self.counts.total
        return 1 + self.counts.by_user.get(reader, 0) - self.delays.count_of(reader)

    def publish(
        self,
        events: bytes,
        acked: list[GatewaySession],
        digest_version: int,
        scenarios: list[Scenario],
        time_ns: int,
    ) -> None:
        """Delivers and logs one batch's events, and sends acks to the sessions in `acked`.

        `scenarios` are those that the batch applied, and `time_ns` is exchange time after it.
        """
        readers: Collection[str | None] = self._live
        delayed: dict[str, bytes] = {}
        if scenarios or self.delays.by_user:
            delayed = dict.fromkeys(sorted(users_affected(self.delays, scenarios)), b"")
            readers = {*readers, *delayed}
        if events:
            counts, total = self.counts, count_records(events)
            for logon in self._live.get(None, ()):
                self._deliver(logon, events, total)
            first_by_user = {}
            for user, count, own in self.router.by_owner(events, readers):
                if user in delayed:
                    delayed[user] = own
                else:
                    for logon in self._live.get(user, ()):
                        self._deliver(logon, own, count)
                known = counts.by_user.get(user, 0)
                first_by_user[user] = known + 1
                counts.by_user[user] = known + count
            self.log.append(counts.total + 1, first_by_user, events)
            counts.total += total
            counts.digest = extend_digest(counts.digest, events, digest_version)
        if delayed:
            for user, due in pass_batch(self.delays, scenarios, delayed, time_ns).items():
                for logon in self._live.get(user, ()):
                    self._deliver(logon, b"".join(due), len(due))
        for session in acked:
            if (
                session.logon
                and session.logon.is_live
                and session.logon.last_ack_sent < session.acked
            ):
                self._deliver(session.logon)

    def checkpoint(self, batch: int) -> ReportCounts:
        """Begins a log segment after the batch just published, and returns a copy of the counts."""
        self.log.begin_segment(batch, self.counts)
        return ReportCounts(self.counts.total, dict(self.counts.by_user), self.counts.digest)

    def catch_up(self, logon: ActiveLogon) -> bool:
        """Sends a logon some of the reports that it missed, and makes it live once it has them all.

        Returns False if the disk allows no progress now.
        """
        if logon.next_report < self.next_number(logon.reader):
            if not self.log.flush():
                return False
            try:
                self._replay(logon)
            except FileNotFoundError:
                raise _gone(logon) from None
            except (InputError, OSError) as error:
                log.error("%s", error)
                raise Disconnect("reports_lost", "the report log cannot be read") from None
        if logon.next_report == self.next_number(logon.reader) and logon.session.logon is logon:
            logon.is_live = True
            _leave_log(logon)
            self._live[logon.reader] = (*self._live.get(logon.reader, ()), logon)
            self._deliver(logon)
        return True

    def detach(self, logon: ActiveLogon) -> None:
        """Stops sending reports to a logon. `catch_up` may start them again."""
        _leave_log(logon)
        if logon.is_live:
            logon.is_live = False
            others = tuple(other for other in self._live.pop(logon.reader) if other is not logon)
            if others:
                self._live[logon.reader] = others

    def _replay(self, logon: ActiveLogon) -> None:
        gone = _gone(logon)
        logon.position = logon.position or self.log.find(logon.reader, logon.next_report)
        batches = self.log.read(logon.position) if logon.position else []
        if not batches:
            raise gone
        router, missed, count = EventRouter(), bytearray(), 0
        for batch in batches:
            first, events = _events_for(batch, logon.reader, router)
            known = logon.next_report + count - first
            if events and known < 0:
                raise gone
            unknown = split(events, known)[1]
            missed += unknown
            count += count_records(unknown)
        count = min(count, self.next_number(logon.reader) - logon.next_report)
        if count:
            self._deliver(logon, split(bytes(missed), count)[0], count)

    @staticmethod
    def _deliver(logon: ActiveLogon, events: bytes = b"", count: int = 0) -> None:
        if logon.is_live:
            logon.last_ack_sent = logon.session.acked
        first = logon.next_report
        logon.next_report += count
        logon.receiver.deliver(first, events, count, logon.last_ack_sent)


def _gone(logon: ActiveLogon) -> Disconnect:
    return Disconnect("reports_lost", f"report {logon.next_report} is no longer kept")


def _leave_log(logon: ActiveLogon) -> None:
    if logon.position:
        logon.position.close()
        logon.position = None


def _events_for(batch: LoggedBatch, reader: str | None, router: EventRouter) -> tuple[int, bytes]:
    if reader is None:
        return batch.first, batch.events
    if reader not in batch.first_by_user:
        return 0, b""
    (own,) = [own for user, _, own in router.by_owner(batch.events, [reader]) if user == reader]
    return batch.first_by_user[reader], own
