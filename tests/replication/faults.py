"""The fault simulator for replication: the real cores, files and protocol, on a simulated log.

Two or three hosts are killed, lose their folders, pause and are cut off. Calls to the log and their
answers are lost, appends land late, reads are stale, and the quorum goes. Readers stay with a host
for as long as it lives, deposed or not. They must get what one undisturbed process gives, each
event once, and each FIX commit that took effect must be in every later holder's store.

    python -m tests.replication.faults --seeds 1000     many runs
    python -m tests.replication.faults --seed 17        one run again, with its story
"""

import argparse
import itertools
import logging
import os
import random
import shutil
import tempfile
from collections import Counter, deque
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

from slackwater.gateway.core import GatewayCore
from slackwater.gateway.fix.store import FixStore
from slackwater.gateway.fix.stored_state import Commit, SentMessage, SessionChange, SessionCounters
from slackwater.gateway.housekeeping import Housekeeping
from slackwater.gateway.replication import follower, images
from slackwater.gateway.replication.follower import Follower, LeftBehind
from slackwater.gateway.replication.images import Compactor
from slackwater.gateway.replication.joining import join
from slackwater.gateway.replication.log import Unavailable
from slackwater.gateway.replication.mirror import Mirror
from slackwater.gateway.replication.writer import Deposed
from slackwater.marketdata.node import MarketDataNode
from slackwater.messages import Flush, Order
from slackwater.ops.journal.audit import Audit
from slackwater.ops.journal.history import reading
from slackwater.research.simulator import Simulator
from slackwater.research.synthetic import generate
from slackwater.runtime.config import load_config
from slackwater.sequencer.journal import as_tape, first_batch, scan
from slackwater.sequencer.segments import segment_paths
from slackwater.shards.node import ShardNode
from slackwater.signals.node import SignalsNode
from slackwater.times import TAPE_START_NS
from tests.cluster.faults import FeedChecker, Reader, by_symbol, seen_by
from tests.replication.fake_log import FakeLog, Link
from tests.sequencer.support import with_limits_and_breaks

STORM_STEPS = 4000
FAULT_FREE_STEPS = 60_000
LEASE_STEPS = 60


class StandbyFeedChecker(FeedChecker):
    def __init__(self, host):
        super().__init__(host.world.heard)
        self.host = host

    def publish(self, items, time_ns, replayed):
        assert replayed or self.host.writer, "a standby's market data went live"
        super().publish(items, time_ns, replayed)


class Host:
    """One cluster, driven as `Replica` and `Gateway` drive it. Chance orders the threads."""

    def __init__(self, world, name):
        self.world, self.name, self.rng = world, name, world.rng
        self.folder = world.folder / name
        self.folder.mkdir()
        self.link = Link(world.log, world.happens, world.late)
        self.paused_until = self.cut_until = 0
        self.core = self.store = None
        self.end()

    def end(self):
        """Ends every process. What a thread was writing may be torn."""
        if self.core:
            self.core.journal.close()
            for name in ("journal", "fix"):
                if (paths := segment_paths(self.folder / name)) and self.rng.random() < 0.3:
                    with paths[-1].open("ab") as file:
                        file.write(b"\xff\xc1SW\x10"[: self.rng.randint(1, 5)])
            self.world.note_journal(self.folder)
        if self.store:
            self.store.close()
        for reader in self.world.readers:
            if reader.host is self:
                reader.host = reader.logon = None
        self.core = self.writer = self.store = None
        self.writing = self.storing = self.committing = self.renewing = None

    def start(self):
        world = self.world
        had = set(self.folder.glob("set-aside/*"))
        bookmark = join(self.link, self.folder)
        if first_batch(self.folder) > 1 and not (self.folder / "snapshots").exists():
            world.note(f"start from a base: {self.name}")
        if had != set(self.folder.glob("set-aside/*")):
            world.note(f"folder set aside: {self.name}")
        config = load_config(**world.config, shards=self.rng.randint(1, 2))
        self.packets, self.followed = deque(), deque()
        self.core = GatewayCore(self.folder, config, self.sender("gateway"), next(world.unique))
        self.housekeeping = Housekeeping(self.folder, config.retention)
        mirror, take = Mirror(self.folder, self.core.journal), self.followed.append
        self.follower = Follower(self.link, mirror, bookmark, take, LEASE_STEPS, lambda: world.step)
        self.workers = {
            "signals": SignalsNode(self.sender("signals"), 1),
            "marketdata": MarketDataNode(self.sender("marketdata"), 1, StandbyFeedChecker(self)),
        }
        for index in range(config.shards):
            self.workers[f"shard-{index}"] = ShardNode(self.sender(f"shard-{index}"), 1, index)

    def sender(self, source):
        return lambda target, data: self.packets.append((source, target, data))

    def now_ns(self):
        return self.core.clock.read(self.world.wall_ns, self.world.wall_ns)

    def advance(self):
        try:
            with suppress(Unavailable):
                if self.core is None:
                    self.start()
                else:
                    self.work()
                    (self.hold if self.writer else self.follow)()
        except (Deposed, LeftBehind) as why:
            self.world.note(f"{type(why).__name__}: {self.name}")
            self.end()

    def work(self):
        core, rng = self.core, self.rng
        if rng.random() < 0.15:
            for node in (core, *self.workers.values()):
                node.heartbeat()
        for _ in range(len(self.packets)):
            source, target, data = self.packets.popleft()
            (core.workers if target == "gateway" else self.workers[target]).receive(source, data)
        for worker in self.workers.values():
            worker.work()
        for _ in range(rng.randint(0, len(self.followed))):
            core.follow(self.followed.popleft())
        core.work(self.now_ns())
        self.storing = self.storing or core.checkpoint_job()
        if self.storing and rng.random() < 0.5:
            core.checkpoint_stored(self.storing())
            self.storing = None
        if rng.random() < 0.01:
            self.housekeeping.turn(core, {})

    def follow(self):
        core = self.core
        if self.follower.read():
            return
        is_warm = core.workers.released == core.journal.last_batch and not core.workers.unheard
        self.writer = self.follower.claim(is_warm)
        if self.writer:
            self.world.note(f"takeover: {self.name}")
            self.compactor = Compactor(self.link, self.folder, self.writer)
            core.take_over()

    def hold(self):
        core, writer, roll = self.core, self.writer, self.rng.random()
        if core.due_ns() <= self.now_ns():
            record = core.seal(self.now_ns())
            self.world.happened["batch in pieces"] += len(record) > self.link.piece_bytes
            self.writing = writer.journal_job(record, partial(core.journal.append, record))
        if core.recovered and not self.committing and roll < 0.1 and self.world.is_stormy:
            self.begin_commit()
        if not self.renewing and self.world.step > writer.renewed_s + LEASE_STEPS / 5:
            self.renewing = writer.lease_job()
        roll = self.rng.random()
        if self.writing and roll < 0.6:
            self.writing()
            self.writing = None
            core.synced()
        elif self.committing and roll < 0.8:
            self.committing()
            self.committing = None
            self.store.committed()
            self.world.take_commit(self.serial, self.text)
        elif self.renewing:
            self.renewing()
            self.renewing = None
        elif roll > 0.95 and self.compactor.turn():
            self.world.note(f"image: {self.name}")

    def open_store(self):
        self.store = FixStore(self.folder, self.core.journal.origin, True, self.writer.fix_job)
        self.store.segment_bytes = 1500
        changes = [change for commit in self.store.load() for change in commit.changes]
        self.serial = changes[-1].counters.executions if changes else 0
        stored, through = {}, 0
        while through < self.serial:
            found, through = self.store.read("FIX", through + 1)
            stored |= {sent.serial: sent.body for sent in found}
        assert list(stored) == list(range(1, self.serial + 1)), "the FIX store has a gap"
        if self.holds_lease():
            assert self.world.commits.items() <= stored.items(), "a FIX commit was lost"

    def begin_commit(self):
        if not self.store:
            self.open_store()
        self.serial, self.text = self.serial + 1, f"{next(self.world.unique):0100}"
        counters = SessionCounters(1, executions=self.serial)
        change = SessionChange("FIX", counters, [SentMessage(self.serial, "8", 0, self.text)])
        whole = Commit([SessionChange("FIX", counters)])
        self.committing = self.store.prepare(Commit([change]), lambda: whole)

    def holds_lease(self):
        return self.writer and self.world.step < self.writer.renewed_s + LEASE_STEPS


class World:
    def __init__(self, seed, folder, tell):
        self.rng = rng = random.Random(seed)
        self.folder, self.tell = folder, tell
        self.log, self.late = FakeLog(rng.choice((300, 2000, 1 << 20))), []
        self.log_fault_rate = rng.choice((0, 0.02, 0.1))
        self.fault_rate = rng.choice((0.004, 0.008, 0.016))
        self.config = {
            "clock": rng.choice(("tape", "wall")),
            "checkpoint_messages": rng.choice((100, 300, 100_000)),
            "retention": {"base_bytes": rng.choice((4096, 4096, 1 << 30))},
            "replication": {"name": "simulated", "servers": ["127.0.0.1:1"]},  # never dialled
        }
        self.tape = [*generate(rng.randrange(100, 400), rng.randint(1, 3), seed, "full", 20)]
        if seed % 3 == 0:
            self.tape = with_limits_and_breaks(self.tape, random.Random(seed))
        user = next((m.user for m in self.tape if isinstance(m, Order)), "nobody")
        self.operator = Reader("operator", "operator", [*self.tape, Flush()])
        self.member = Reader(user, "member", [])
        self.readers = (self.operator, self.member)
        self.operator.host = self.member.host = None
        self.heard, self.batches, self.commits, self.happened = [], {}, {}, Counter()
        self.step = self.no_quorum_until = 0
        self.wall_ns, self.is_stormy, self.unique = TAPE_START_NS, True, itertools.count(1)
        self.hosts = [Host(self, name) for name in "abc"[: rng.randint(2, 3)]]

    def note(self, what):
        self.happened[what.split(":")[0]] += 1
        self.tell(f"step {self.step}: {what}")

    def happens(self, what):
        is_flaky = self.is_stormy and self.step // (2 * LEASE_STEPS) % 2  # or no lease would lapse
        if is_hit := is_flaky and self.rng.random() < self.log_fault_rate:
            self.happened[what] += 1
        return is_hit

    def take_commit(self, serial, text):
        assert self.commits.setdefault(serial, text) == text, "two gateways sent one FIX number"

    def note_journal(self, folder):
        for batch in scan(folder, after := first_batch(folder) - 1).batches(after):
            assert self.batches.setdefault(batch.number, batch) == batch, "the journals differ"

    def fault(self):
        rng = self.rng
        host = rng.choice(self.hosts + 2 * [host for host in self.hosts if host.writer])
        kind = rng.choice(("kill", "lost folder", "pause", "cut", "no quorum", "reconnection"))
        self.note(f"{kind}: {host.name}")
        until = self.step + rng.randrange(5 * LEASE_STEPS)
        if kind in ("kill", "lost folder"):
            host.end()
            if kind == "lost folder":
                shutil.rmtree(host.folder)
                host.folder.mkdir()
        elif kind == "pause":
            host.paused_until = until
        elif kind == "cut":
            host.cut_until = until
        elif kind == "no quorum":
            self.no_quorum_until = self.step + rng.randrange(3 * LEASE_STEPS)
        elif (reader := rng.choice(self.readers)).host:
            if reader.logon:
                reader.host.core.intake.log_off(reader.logon, reader.host.now_ns())
            reader.host = reader.logon = None

    def advance(self):
        rng = self.rng
        self.step += 1
        self.wall_ns += rng.randrange(200_000)
        if self.is_stormy and rng.random() < self.fault_rate:
            self.fault()
        if self.late and rng.random() < 0.1 and self.step >= self.no_quorum_until:
            self.log.append(*self.late.pop(rng.randrange(len(self.late))))
        host = rng.choice(self.hosts)
        if self.step < host.paused_until:
            return
        host.link.is_cut = self.step < max(host.cut_until, self.no_quorum_until)
        host.advance()
        reader = rng.choice(self.readers)
        if not reader.logon and host.holds_lease() and host.core.recovered:
            reader.host = host
        elif not reader.logon or reader.host is not host or rng.random() < 0.9:
            return
        reader.step(host.core, host.now_ns(), rng)

    def is_done(self):
        host = self.operator.host
        return (
            all(reader.is_done() and reader.host is host for reader in self.readers)
            and host.holds_lease()
            and host.core.is_drained
            and not any(host.core.workers.lag().values())
        )

    def run(self):
        try:
            while not self.is_done():
                self.is_stormy = self.step < STORM_STEPS
                assert self.step < STORM_STEPS + FAULT_FREE_STEPS, "the exchange is stuck"
                self.advance()
            active = self.operator.host
            if active.store:
                active.store.close()
            active.open_store()
        finally:
            for host in self.hosts:
                host.end()
        self.check(active.folder)

    def check(self, folder):
        journaled = as_tape([self.batches[n] for n in range(1, len(self.batches) + 1)])
        exchange = Simulator(publish=True)
        tape = self.tape if self.config["clock"] == "tape" else [*journaled]
        orders = [[m.id for m in each if isinstance(m, Order)] for each in (self.tape, tape)]
        assert orders[0] == orders[1], "an order was lost or entered twice"
        expected = [event for events in exchange.play(tape) for event in events]
        assert by_symbol(self.operator.events) == by_symbol(expected), "the events differ"
        assert by_symbol(self.heard) == by_symbol(exchange.take_feed()), "the feed differs"
        own = [seen for event in self.operator.events if (seen := seen_by(self.member.user, event))]
        assert self.member.events == own, "the member's reports differ"
        with reading(folder) as history:
            Audit(folder, history.base(history.starts[0])).verify()


def run(seed, tell=lambda text: None):
    """Returns how often each thing happened. Failed syncs are left to `tests.cluster.faults`."""
    pieces = 20 if seed % 2 else 2000
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.multiple(os, create=True, fsync=int, fdatasync=int),
        mock.patch.object(follower, "BOOKMARK_PIECES", pieces),
        mock.patch.object(images, "BOOKMARK_PIECES", pieces),
    ):
        world = World(seed, Path(folder), tell)
        try:
            world.run()
        except Exception as error:
            error.add_note(f"run it again: python -m tests.replication.faults --seed {seed}")
            raise
        return world.happened


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seed", type=int)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    if options.seed is not None:
        run(options.seed, print)
        return
    happened = sum(map(run, range(options.first, options.first + options.seeds)), Counter())
    print(f"{options.seeds} seeds passed:", dict(sorted(happened.items())))


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
