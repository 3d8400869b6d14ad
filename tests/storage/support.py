"""A whole cluster in one process with no faults, days of traffic for it, and crashes on demand."""

import itertools
import os
import shutil
from collections import deque
from contextlib import ExitStack
from datetime import date, timedelta
from unittest import mock

from slackwater.gateway.core import GatewayCore
from slackwater.gateway.housekeeping import Housekeeping
from slackwater.marketdata.core import MarketData
from slackwater.marketdata.iex.pages import Page
from slackwater.marketdata.node import MarketDataNode
from slackwater.marketdata.state import pack, unpack
from slackwater.messages import Flush
from slackwater.ops.journal.audit import Audit
from slackwater.ops.journal.history import reading
from slackwater.records.decoder import decode_events, decode_items
from slackwater.records.writer import encode
from slackwater.research.synthetic import endless
from slackwater.runtime.config import load_config
from slackwater.shards.node import ShardNode
from slackwater.signals.node import SignalsNode
from slackwater.times import TAPE_START_NS, at
from tests.cluster.disk import Disk
from tests.cluster.faults import Reader

_UNLINK = os.unlink


def date_of(day):
    return date(2026, 1, 5) + timedelta(days=day)


def day_of_traffic(day, messages, mix="full"):
    """The same market on every day. An id such as `d3-17` names its day."""
    market = endless(2, 1, mix, 20, start_ns=at(date_of(day), 10), id_prefix=f"d{day}-")
    return list(itertools.islice(market, messages))


class ShortMemoryFeed:
    """Market data, less the messages that it stores for resending.

    Their number has a fixed limit, which would take a test too long to reach.
    """

    def __init__(self):
        self._core = core = MarketData()
        self.restart, self.publish, self.flush = core.restart, core.publish, core.flush

    def snapshot(self):
        common, symbols = unpack(self._core.snapshot())
        common.newest_records = encode(decode_items(common.newest_records)[-1:])
        for pages in (common.feeds.tops, common.feeds.deep):
            last = pages[-1]
            pages[:] = [Page(last.first + last.count, last.offset + len(last.blocks), 0, b"")]
        return pack(common, symbols)


class Venue:
    """The real gateway core, workers and files. Making one is a start of the cluster."""

    def __init__(self, folder, checkpoint_messages=200, **retention):
        config = load_config(
            shards=1, clock="tape", checkpoint_messages=checkpoint_messages, retention=retention
        )
        self.folder, self.packets = folder, deque()
        self.core = GatewayCore(folder, config, self._sender("gateway"), 1)
        self.housekeeping = Housekeeping(folder, config.retention)
        self.workers = {
            "shard-0": ShardNode(self._sender("shard-0"), 1, 0),
            "signals": SignalsNode(self._sender("signals"), 1),
            "marketdata": MarketDataNode(self._sender("marketdata"), 1, ShortMemoryFeed()),
        }
        try:
            self._run_until(lambda: self.core.recovered)
        except BaseException:
            self.core.journal.close()
            raise
        self.replayed = self.workers["shard-0"].messages
        self.operator = self.reader(None, self.core.reports.next_number(None), "sender")

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.core.journal.close()

    def _sender(self, source):
        return lambda target, data: self.packets.append((source, target, data))

    def _run_until(self, condition):
        core, now_ns = self.core, self.core.clock.read(TAPE_START_NS, 0)
        for turn in range(10_000):
            if turn % 4 == 3:
                for node in (core, *self.workers.values()):
                    node.heartbeat()
            while self.packets:
                source, target, data = self.packets.popleft()
                (core.workers if target == "gateway" else self.workers[target]).receive(
                    source, data
                )
            for worker in self.workers.values():
                worker.work()
            core.work(now_ns)
            if core.due_ns() <= now_ns:
                core.journal.append(core.seal(now_ns))
                core.synced()
            if job := core.checkpoint_job():
                core.checkpoint_stored(job())
            if condition():
                return
        raise AssertionError("the cluster is stuck")

    def reader(self, user, next_report, session=""):
        """Logs on to resume. The reader's `events` has None for each report before that."""
        reader = Reader(user or "operator", "member" if user else "operator", [])
        reader.events = [None] * (next_report - 1)
        reader.logon = self.core.intake.log_on(
            reader.user, session, reader.role, next_report, reader, 0
        )
        return reader

    def catch_up(self, reader):
        while not reader.logon.is_live:
            self.core.reports.catch_up(reader.logon)
        return [event for event in reader.events if event]

    def send(self, messages, frame=25):
        """Sends messages, a batch for each frame, and waits until all is stored."""
        self.catch_up(self.operator)
        logon, messages = self.operator.logon, [*messages, Flush()]
        for first in range(0, len(messages), frame):
            records = encode(messages[first : first + frame])
            self.core.intake.submit(logon, logon.session.number + 1, records, 0)
            self._run_until(lambda: not self.core.intake.messages.count)
        self._run_until(lambda: self.core.is_drained)
        self.core.reports.log.flush()

    def tidy(self):
        while self.housekeeping.turn(self.core, {}):
            pass
        assert not self.housekeeping.failure


def replayed_events(folder):
    """The events of all the history that a folder has, which must verify."""
    with reading(folder) as history:
        Audit(folder, history.base(history.starts[0])).verify()
        audit = Audit(folder, history.base(history.starts[0]))
        return [event for records in audit.replay() for event in decode_events(records)]


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def assert_private(folder):
    assert [path for path in folder.rglob("*") if path.stat().st_mode & 0o077] == []


class Crash(BaseException):
    pass


def crashed_copies(source, root, work):
    """Yields a copy of a folder for each step of `work(copy)`, with the power cut at that step.

    A step is a sync, a rename or a removal. No later one happens, and a new file that was not
    synced is left empty.
    """
    for last in itertools.count():
        shutil.rmtree(root, ignore_errors=True)
        folder, steps = shutil.copytree(source, root / "data"), itertools.count()
        with ExitStack() as stack:
            old = [stack.enter_context(p.open("rb")) for p in root.rglob("*") if p.is_file()]
            durable = {os.fstat(file.fileno()).st_ino for file in old}
            disk = stack.enter_context(Disk(root))

            def stepping(call, last=last, steps=steps):
                def step(*arguments, **options):
                    if call is _UNLINK and not options and not os.path.exists(arguments[0]):
                        return call(*arguments)
                    if next(steps) >= last:
                        raise Crash
                    return call(*arguments, **options)

                return step

            names = ("fsync", "fdatasync", "replace", "unlink", "rmdir")
            try:
                with mock.patch.multiple(os, **{n: stepping(getattr(os, n)) for n in names}):
                    work(folder)
                return
            except Crash:
                disk.drop_cache()
            for path in root.rglob("*"):
                if path.is_file() and path.stat().st_ino not in {*durable, *disk.files}:
                    path.write_bytes(b"")
        yield folder
