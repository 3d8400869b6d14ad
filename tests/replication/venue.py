"""Two replicated clusters under load, with members that follow the active one, and the checks."""

import itertools
import json
import shutil
import signal
import threading
from collections import Counter
from contextlib import ExitStack, suppress
from types import SimpleNamespace

from slackwater import Client
from slackwater.client.errors import Disconnected
from slackwater.client.subscriber import Subscriber
from slackwater.events import Accepted, Trade
from slackwater.messages import Order, Request
from slackwater.native import Submit, Welcome
from slackwater.ops.journal.audit import Audit
from slackwater.ops.journal.history import reading
from slackwater.ops.monitoring.scrape import read_page
from slackwater.records.decoder import decode_messages
from slackwater.research.simulator import Simulator
from slackwater.sequencer.journal import as_tape, first_batch, scan, segments
from tests.cluster.faults import by_symbol, seen_by
from tests.cluster.support import Wire
from tests.gateway.fix.test_quickfix import QuickFix
from tests.gateway.fix.wire import order
from tests.support import wait_for

PATIENCE_S = 150
TOKEN = "a token"
USERS = {
    "operator": {"role": "operator", "token": TOKEN},
    **{name: {"token": TOKEN} for name in ("native", "probe", "QUICK")},
}

SETTINGS = """
[DEFAULT]
ConnectionType=initiator
ReconnectInterval=1
StartTime=00:00:00
EndTime=00:00:00
NonStopSession=Y
HeartBtInt=2
LogonTimeout=5
UseDataDictionary=N
[SESSION]
BeginString=FIX.4.2
SenderCompID=QUICK
TargetCompID=IEXG
Password={token}
SocketConnectHost={0}
SocketConnectPort={1}
SocketConnectHost1={2}
SocketConnectPort1={3}
"""


def cluster_config(replication, **more):
    """Bases are frequent, so that images are made and the log is purged."""
    return {
        "replication": replication,
        "users": USERS,
        "retention": {"base_bytes": 30_000},
        "fix": {"sending_time_tolerance_seconds": 0},
        **more,
    }


class Venue(ExitStack):
    """`hosts` are started. A native member buys and a QuickFIX member sells, until `finish`."""

    def __init__(self, hosts, folder, pause_s=0.1):
        super().__init__()
        self.hosts, self.folder, self.pause_s = hosts, folder, pause_s
        self.batches, self.events, self.reports, self.optional = {}, [], [], []
        self.sent = 0
        self._probes = itertools.count(1)
        self._is_done = threading.Event()

    def open(self):
        self.active()
        natives = [host.native for host in self.hosts]
        options = {"token": TOKEN, "heartbeat_s": 1, "reconnect_s": 600, "timeout_s": PATIENCE_S}

        def connect(user, **more):
            client = wait_for(lambda: attempt(Client, natives, user, **options, **more), user, 60)
            self.callback(client.close, wait=False)
            return client

        self.operator = connect("operator", role="operator", next_report=1)
        self.native = connect("native")
        settings = self.folder / "QUICK.cfg"
        places = [part for host in self.hosts for part in host.fix.split(":")]
        settings.write_text(SETTINGS.format(*places, token=TOKEN))
        self.quick = QuickFix(settings)
        self.callback(self.quick.process.kill)
        wait_for(lambda: self.quick.seen["on"], "QuickFIX's logon", PATIENCE_S)
        self._load = threading.Thread(target=self._send, daemon=True)
        self._load.start()
        self.callback(self._is_done.set)
        self.await_trading()
        return self

    def _send(self):
        while not self._is_done.wait(self.pause_s):
            self.sent += 1
            self.native.buy("ZIEXT", 100, f"10.0{self.sent % 3}", id=f"n{self.sent}")
            self.quick.send("D", order(f"q{self.sent}", 2, 100, f"10.0{self.sent % 4}"))

    def active(self, other_than=None):
        def find():
            found = [host for host in self.hosts if host.is_active and host is not other_than]
            return found[0] if len(found) == 1 else None

        return wait_for(find, "one active cluster", PATIENCE_S)

    def other(self, host):
        return self.hosts[1 - self.hosts.index(host)]

    def await_standby(self):
        def is_warm():
            logs = [host.log_file.read_text() for host in self.hosts if not host.is_active]
            lives = [log.rpartition("gateway died")[2] for log in logs]
            return len(lives) == 1 and "standing by, as" in lives[0]

        wait_for(is_warm, "a standby", PATIENCE_S)

    def await_trading(self, through=None):
        """Waits until both members have an answer to an order that is yet to be sent."""
        number = through or self.sent + 2

        def is_answered():
            self.events += self.operator.receive_all()
            self.reports += self.native.receive_all()
            is_native = any(getattr(event, "id", "") == f"n{number}" for event in self.reports)
            return is_native and self.quick.heard(f"35=8|11=q{number}")

        wait_for(is_answered, f"the answers to orders {number}", PATIENCE_S)

    def probe(self, host):
        """Returns a connection that stays with one gateway."""

        def log_on():
            place = SimpleNamespace(info={"native": host.native})
            wire = Wire(
                place, "probe", token=TOKEN, session=f"p{next(self._probes)}", heartbeat_s=0
            )
            self.enter_context(wire)
            return wire if isinstance(wire.answer, Welcome) else None

        return wait_for(lambda: attempt(log_on), "the probe's logon", PATIENCE_S)

    def offer(self, probe, may_enter=False):
        """Sends an order that must not be acknowledged."""
        id = f"probe{next(self._probes)}"
        self.optional += [id] * may_enter
        with suppress(OSError):
            probe.send(Submit(1, [Order("ZIEXT", id, "buy", 100, 1_000_000)]))

    def assert_unanswered(self, probe):
        """Reads until the gateway closes the connection."""
        probe.socket.settimeout(PATIENCE_S)
        with suppress(ConnectionError):
            for frame in iter(probe.read, None):
                assert not getattr(frame, "acked", 0), "a deposed gateway acknowledged an order"

    def note_journal(self, host):
        """Keeps a stopped host's batches, and checks that no other host had different ones."""
        for folder in filter(segments, (host.folder.path, *host.folder.path.glob("set-aside/*"))):
            for batch in scan(folder, after := first_batch(folder) - 1).batches(after):
                assert self.batches.setdefault(batch.number, batch) == batch, "the journals differ"

    def lose_active_host(self):
        host = self.active()
        host.kill()
        wait_for(lambda: not host.folder.running(), "the host's end")
        self.note_journal(host)
        shutil.rmtree(host.folder.path)
        self.active(other_than=host)
        host.log_file.write_text("")
        host.start()

    def isolate_active_host(self, isolate, rejoin):
        host = self.active()
        probe = self.probe(host)
        isolate(host)
        self.active(other_than=host)
        self.offer(probe)
        self.await_trading()
        rejoin(host)
        self.assert_unanswered(probe)

    def pause_active_host(self):
        self.isolate_active_host(
            lambda host: host.send_signal(signal.SIGSTOP),
            lambda host: host.send_signal(signal.SIGCONT),
        )

    def subscribe(self):
        feeds = [host.feed for host in self.hosts]
        options = {"user": "operator", "token": TOKEN, "reconnect_s": PATIENCE_S}
        subscriber = Subscriber(feeds, **options)
        self.callback(subscriber.close)
        wait_for(lambda: attempt(subscriber.connect) or subscriber.snapshots, "a snapshot", 60)
        return subscriber

    def finish(self):
        """Ends the load with an order in a symbol of its own, and returns that symbol."""
        self._is_done.set()
        self._load.join()
        self.await_trading(self.sent)
        last = self.native.buy("LAST", 100, "1.00", id="last")

        def has_all():
            self.events += self.operator.receive_all()
            self.reports += self.native.receive_all()
            ends = [getattr(each[-1], "id", "") for each in (self.events, self.reports)]
            fills = [m for m in self.quick.heard("35=8") if m[150] in "12"]
            return ends == [last, last] and len(fills) >= sum(map(is_trade, self.events))

        wait_for(has_all, "the last reports", PATIENCE_S)
        return "LAST"

    def check(self):
        """Ends the clusters. Returns one undisturbed process that has had the same journal."""
        active = self.active()
        assert (self.other(active).stop(), active.stop()) == (0, 0)
        for host in self.hosts:
            wait_for(lambda host=host: not host.folder.running(), "the host's end")
            self.note_journal(host)
            with reading(host.folder.path) as history:
                Audit(host.folder.path, history.base(history.starts[0])).verify()

        batches = [self.batches[number] for number in range(1, len(self.batches) + 1)]
        messages = [m for batch in batches for m in decode_messages(batch.messages)]
        ids = Counter(message.id for message in messages if isinstance(message, Request))
        wanted = [f"{member}{n}" for member in "nq" for n in range(1, self.sent + 1)]
        wanted += ["last", *(id for id in self.optional if id in ids)]
        assert ids == Counter(wanted), "an order was lost, repeated or wrongly taken"
        exchange = Simulator(publish=True)
        expected = [event for events in exchange.play(as_tape(batches)) for event in events]
        assert by_symbol(self.events) == by_symbol(expected), "the events differ"
        assert self.reports == [seen for e in self.events if (seen := seen_by("native", e))]
        reports = self.quick.heard("35=8")
        assert len({report[17] for report in reports}) == len(reports), "a FIX report came twice"
        accepted = [e.id for e in expected if isinstance(e, Accepted) and e.user == "QUICK"]
        assert [report[11] for report in reports if report[150] == "0"] == accepted
        sells = [event.sell for event in expected if is_trade(event)]
        assert sells and [report[11] for report in reports if report[150] in "12"] == sells
        assert len(accepted) == self.sent and not self.quick.heard("35=3")
        return exchange


def is_trade(event):
    return isinstance(event, Trade)


def attempt(connect, *arguments, **options):
    """A gateway on an overloaded host may be changing hands at any time."""
    with suppress(Disconnected, OSError):
        return connect(*arguments, **options)


def stream_state(monitor):
    """Returns what a server's monitoring page says of the log's stream."""
    page = json.loads(read_page(f"{monitor}/jsz?streams=true"))
    streams = page["account_details"][0]["stream_detail"]
    return next(stream for stream in streams if stream["name"].startswith("slackwater-"))
