"""The fault simulator: the real gateway core, workers and files in one process, with seeded faults.

Packets are lost, repeated and delayed. Every process crashes; the gateway with a torn write, a
half-stored checkpoint and lost reports, and sometimes to come back with another number of shards.
Syncs fail, and what they covered is lost at the next power cut unless it is written again.
Closed files are compressed meanwhile, and the checkpoint may be lost, to be made again from a base.
Whatever happens, readers must get what one undisturbed process gives, each event once.

    python -m tests.cluster.faults --seeds 1000     many runs
    python -m tests.cluster.faults --seed 17        one run again, with its story
"""

import argparse
import heapq
import itertools
import logging
import random
import shutil
import tempfile
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path

import msgspec

from slackwater.cores import State
from slackwater.events import Broken, Risk, Trade
from slackwater.gateway.checkpoints import Checkpoints
from slackwater.gateway.core import GatewayCore
from slackwater.gateway.housekeeping import Housekeeping
from slackwater.marketdata.core import MarketData
from slackwater.marketdata.node import MarketDataNode
from slackwater.messages import Flush, Order, Request
from slackwater.ops.journal.audit import Audit
from slackwater.records.decoder import decode_events, decode_items
from slackwater.records.writer import encode
from slackwater.research.simulator import Simulator
from slackwater.research.synthetic import generate
from slackwater.runtime.config import load_config
from slackwater.sequencer.journal import read_messages
from slackwater.shards.node import ShardNode
from slackwater.signals.node import SignalsNode
from slackwater.times import TAPE_START_NS
from tests.cluster.disk import Disk
from tests.sequencer.support import with_limits_and_breaks

STORM_STEPS = 20_000
FAULT_FREE_STEPS = 200_000


def by_symbol(items):
    grouped = defaultdict(list)
    for item in items:
        if item.symbol:
            grouped[item.symbol].append(item)
    return grouped


class Reader:
    """A client as the protocol asks it to be: it resends what is not taken, and resumes."""

    def __init__(self, user, role, tape):
        self.user, self.role, self.tape = user, role, tape
        self.events = []
        self.acked = self.sent = 0
        self.logon = None

    def deliver(self, first, records, count, acked):
        events = decode_events(records)
        assert len(events) == count
        assert first == len(self.events) + 1, "reports were lost or repeated"
        self.events += events
        self.acked = max(self.acked, acked)

    def reject_message(self, number, reason, text):
        raise AssertionError(f"message {number} was refused: {text}")

    def disconnect(self, cause):
        self.logon = None

    def step(self, core, now_ns, rng):
        if self.logon is None:
            self.logon = core.intake.log_on(
                self.user, "", self.role, len(self.events) + 1, self, now_ns
            )
            assert self.logon.session.number >= self.acked, "an acknowledged message was lost"
            self.sent = max(self.acked, self.logon.session.number - rng.randrange(5))
        elif not self.logon.is_live and rng.random() < 0.7:
            core.reports.catch_up(self.logon)
        elif not core.is_backpressured and self.sent < len(self.tape):
            frame = self.tape[self.sent : self.sent + rng.choice((1, 3, 10, 40))]
            core.intake.submit(self.logon, self.sent + 1, encode(frame), now_ns)
            self.sent += len(frame)

    def is_done(self):
        return self.logon and self.logon.is_live and self.acked == len(self.tape)


class FeedChecker:
    """Numbers what market data publishes. A number, once heard, must always mean the same."""

    def __init__(self, heard):
        self.heard = heard
        self.core = MarketData()

    def restart(self, state):
        self.count = int(state.symbols["heard"]) if state else 0
        self.core.restart(state and msgspec.msgpack.decode(state.common, type=State))

    def publish(self, items, time_ns, replayed):
        for item in decode_items(items):
            if self.count == len(self.heard):
                self.heard.append(item)
            assert self.heard[self.count] == item, "the feed changed its story"
            self.count += 1
        self.core.publish(items, time_ns, replayed)

    def flush(self):
        self.core.flush()

    def snapshot(self):
        return State(msgspec.msgpack.encode(self.core.snapshot()), {"heard": b"%d" % self.count})


class World:
    def __init__(self, seed, disk, tell=lambda text: None):
        self.rng = rng = random.Random(seed)
        self.disk, self.folder, self.tell = disk, disk.folder, tell
        self.clock = rng.choice(("tape", "tape", "wall"))
        self.loss, self.repeat, self.delay = (rng.choice((0, 0.02, 0.2)) for _ in range(3))
        self.crash_rate = rng.choice((0.001, 0.004, 0.015))
        self.checkpoint_messages = rng.choice((100, 300, 100_000))
        self.sync_failure_rate = rng.choice((0, 0.1, 0.4))
        self.retention = {"base_bytes": rng.choice((4096, 20_000, 1 << 30))}
        self.tape = [*generate(rng.randrange(100, 600), rng.randint(1, 5), seed, "full", 20)]
        if seed % 3 == 0:
            self.tape = with_limits_and_breaks(self.tape, random.Random(seed))
        self.operator = Reader("operator", "operator", [*self.tape, Flush()])
        user = next((m.user for m in self.tape if isinstance(m, Order)), "nobody")
        self.member = Reader(user, "member", [])
        self.heard, self.packets, self.happened = [], [], Counter()
        self.step = 0
        self.wall_ns = TAPE_START_NS
        self.is_stormy = True
        self.unique = itertools.count(1000, 1000)
        self.core = self.writing = self.storing = None
        self.start_all()

    def note(self, what):
        self.happened[what.split(":")[0]] += 1
        self.tell(f"step {self.step}: {what}")

    def sender(self, source):
        def send(target, data):
            copies = 1
            if self.is_stormy:
                copies += (self.rng.random() < self.repeat) - (self.rng.random() < self.loss)
            for _ in range(copies):
                is_late = self.is_stormy and self.rng.random() < self.delay
                due = self.step + (self.rng.randrange(300) if is_late else 0)
                heapq.heappush(self.packets, (due, next(self.unique), source, target, data))

        return send

    def start_all(self):
        self.shards = self.rng.randint(1, 3)
        self.packets.clear()
        names = [*(f"shard-{index}" for index in range(self.shards)), "signals", "marketdata"]
        self.workers = {}
        for name in names:
            self.start_worker(name)
        self.start_gateway()

    def start_worker(self, name):
        send, nonce = self.sender(name), next(self.unique)
        if name == "signals":
            self.workers[name] = SignalsNode(send, nonce)
        elif name == "marketdata":
            self.workers[name] = MarketDataNode(send, nonce, FeedChecker(self.heard))
        else:
            self.workers[name] = ShardNode(send, nonce, int(name.removeprefix("shard-")))

    def start_gateway(self):
        if self.core:
            self.wreck_disk()
            if self.rng.random() < 0.1 and list(self.folder.glob("journal/*.base*")):
                shutil.rmtree(self.folder / "snapshots", ignore_errors=True)
                self.note("snapshots removed")
        config = load_config(
            shards=self.shards,
            clock=self.clock,
            checkpoint_messages=self.checkpoint_messages,
            retention=self.retention,
        )
        self.core = GatewayCore(self.folder, config, self.sender("gateway"), next(self.unique))
        self.core.journal.segment_bytes = 8000
        self.housekeeping = Housekeeping(self.folder, config.retention)
        self.writing = self.storing = self.operator.logon = self.member.logon = None

    def wreck_disk(self):
        """Leaves the files as a kill or a power cut might."""
        rng, journal = self.rng, self.core.journal
        if is_stored := self.storing and rng.random() < 0.5:
            self.storing()
            self.note("checkpoint stored at the last instant")
        journal.close()
        if rng.random() < 0.5:
            self.disk.drop_cache()
            self.note("power cut")
        is_full = journal.is_full  # so no write to this segment can begin
        if self.writing and not is_full and journal.path.stat().st_size == journal.size:
            cut = rng.randint(0, len(self.writing))
            left = rng.choice(
                (
                    self.writing,
                    self.writing[:cut],
                    self.writing[:cut].ljust(len(self.writing), b"\0"),
                    self.writing[cut:].rjust(len(self.writing), b"\0"),
                )
            )
            with journal.path.open("ab") as file:
                file.write(left)
            self.note(f"torn write: {cut} of {len(self.writing)} bytes")
        if is_stored:
            return
        # A checkpoint whose last sync failed is in place, though the gateway never learned of it.
        stored = Checkpoints(self.folder).load()
        checkpoint = stored.batch if stored else 0
        if checkpoint != self.core.workers.checkpoint:
            self.note(f"checkpoint in place unknown to the gateway: {checkpoint}")
        for path in sorted(self.folder.glob("snapshots/*.bin")) if self.storing else ():
            path.write_bytes(path.read_bytes() + rng.randbytes(rng.randrange(50)))
        for path in sorted(self.folder.glob("reports/*.log")):
            if int(path.stem) >= checkpoint:
                path.write_bytes(path.read_bytes()[: rng.randint(0, path.stat().st_size)])

    def crash(self):
        victim = self.rng.choice([*self.workers, "gateway", "gateway", "all", "connection"])
        self.note(f"crash of {victim.split('-')[0]}: {victim}")
        if victim == "all":
            self.start_all()
        elif victim == "gateway":
            self.start_gateway()
        elif victim == "connection":
            reader = self.rng.choice((self.operator, self.member))
            if reader.logon:
                self.core.intake.log_off(reader.logon, self.now_ns())
                reader.logon = None
        else:
            self.start_worker(victim)

    def now_ns(self):
        return self.core.clock.read(self.wall_ns, self.wall_ns)

    def advance(self):
        self.step += 1
        self.wall_ns += self.rng.randrange(40_000)
        rng, core = self.rng, self.core
        roll = rng.random()
        if self.is_stormy and roll < self.crash_rate:
            self.crash()
        elif roll < 0.06:
            rng.choice([core, *self.workers.values()]).heartbeat()
        elif roll < 0.55:
            self.deliver_packet()
        elif roll < 0.75:
            rng.choice(list(self.workers.values())).work()
        elif roll < 0.9:
            self.drive_gateway()
        elif core.recovered:
            rng.choice((self.operator, self.member)).step(core, self.now_ns(), rng)

    def deliver_packet(self):
        if self.packets and self.packets[0][0] <= self.step:
            _, _, source, target, data = heapq.heappop(self.packets)
            node = self.core.workers if target == "gateway" else self.workers[target]
            node.receive(source, data)

    def drive_gateway(self):
        core = self.core
        self.disk.fails = lambda _: self.is_stormy and self.rng.random() < self.sync_failure_rate
        try:
            self.drive_disk()
        except OSError:
            self.note("failed sync")
        self.disk.fails = lambda _: False
        core.work(self.now_ns())
        if core.due_ns() <= self.now_ns():
            self.writing = core.seal(self.now_ns())
        self.storing = self.storing or core.checkpoint_job()

    def drive_disk(self):
        core = self.core
        if self.writing and self.rng.random() < 0.4:
            core.journal.append(self.writing)
            core.synced()
            self.writing = None
        if self.storing and self.rng.random() < 0.1:
            core.checkpoint_stored(self.storing())
            self.storing = None
            self.note("checkpoint")
        if core.recovered and self.rng.random() < 0.02:
            self.housekeeping.turn(self.core, {})
            self.note("failed compression" if self.housekeeping.failure else "housekeeping")

    def is_done(self):
        core = self.core
        readers_done = self.operator.is_done() and self.member.is_done()
        return readers_done and core.is_drained and not any(core.workers.lag().values())

    def run(self):
        try:
            while not self.is_done():
                self.is_stormy = self.step < STORM_STEPS
                assert self.step < STORM_STEPS + FAULT_FREE_STEPS, "the cluster is stuck"
                self.advance()
        finally:
            self.core.journal.close()
        self.disk.drop_cache()
        self.check()

    def check(self):
        journaled = list(read_messages(self.folder))
        requests = [[(type(m), m.id) for m in tape if isinstance(m, Request)]
                    for tape in (self.tape, journaled)]  # fmt: skip
        assert requests[0] == requests[1], "a request was lost or entered twice"

        exchange = Simulator(publish=True)
        tape = self.tape if self.clock == "tape" else journaled
        expected = [event for events in exchange.play(tape) for event in events]
        assert by_symbol(self.operator.events) == by_symbol(expected), "the events differ"
        risks = [[e for e in events if isinstance(e, Risk)]
                 for events in (self.operator.events, expected)]  # fmt: skip
        assert risks[0] == risks[1], "the warnings and breaches differ"
        self.happened["breach"] += sum(risk.breached for risk in risks[0])
        self.happened["break"] += sum(isinstance(event, Broken) for event in expected)
        assert by_symbol(self.heard) == by_symbol(exchange.take_feed()), "the feed differs"
        own = [seen for event in self.operator.events if (seen := seen_by(self.member.user, event))]
        assert self.member.events == own, "the member's reports differ"
        Audit(self.folder).verify()


def seen_by(user, event):
    if not isinstance(event, Trade | Broken):
        return event if getattr(event, "user", None) == user else None
    hidden = {}
    for side in ("buy", "sell"):
        if getattr(event, f"{side}_user") != user:
            hidden |= {side: "", f"{side}_user": "", f"{side}_fee": None}
            hidden |= {f"{side}_code": ""} if isinstance(event, Trade) else {}
    is_own = user in (event.buy_user, event.sell_user)
    return msgspec.structs.replace(event, **hidden) if is_own else None


def run(seed, tell=lambda text: None):
    """Returns how often each kind of fault happened."""
    with tempfile.TemporaryDirectory() as folder, Disk(Path(folder)) as disk:
        world = World(seed, disk, tell)
        try:
            world.run()
        except Exception as error:
            error.add_note(f"run it again: python -m tests.cluster.faults --seed {seed}")
            raise
        return world.happened


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--seed", type=int)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    if options.seed is not None:
        run(options.seed, print)
        return
    happened = sum(map(run, range(options.seeds)), Counter())
    print(f"{options.seeds} seeds passed:", dict(sorted(happened.items())))


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
