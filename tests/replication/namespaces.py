"""A long run, as root: faults under load, with each host in a network namespace of its own.

The run makes six namespaces with no link to anywhere else: two clusters, three NATS servers, and a
switch, in which the members run. After every ten faults the whole history is checked, and the
servers and the clusters begin again.

    python -m tests.replication.namespaces --faults 50
"""

import argparse
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from slackwater.ops.standby.hosts import Host
from slackwater.ops.standby.servers import NatsServers
from tests.replication.venue import PATIENCE_S, Venue, cluster_config, stream_state
from tests.support import wait_for

PLACES = {"a": "10.78.0.1", "b": "10.78.0.2", **{f"n{n}": f"10.78.0.1{n}" for n in range(3)}}
NATS = ("n0", "n1", "n2")
ROUND = 10


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


def make_network(undo, prefix):
    switch = f"{prefix}-switch"
    for name in (switch, *(f"{prefix}-{place}" for place in PLACES)):
        ip("netns", "add", name)
        undo.callback(ip, "netns", "delete", name)
        ip("-n", name, "link", "set", "lo", "up")
    ip("-n", switch, "link", "add", "switch", "up", "type", "bridge")
    ip("-n", switch, "address", "add", "10.78.0.100/24", "dev", "switch")
    for place, address in PLACES.items():
        name, port = f"{prefix}-{place}", f"to-{place}"
        ip("-n", switch, "link", "add", port, "type", "veth", "peer", "wire", "netns", name)
        ip("-n", switch, "link", "set", port, "master", "switch", "up")
        ip("-n", name, "address", "add", f"{address}/24", "dev", "wire")
        ip("-n", name, "link", "set", "wire", "up")


class Faults:
    """Each method is one fault, and its repair."""

    def __init__(self, prefix, venue, servers):
        self.prefix, self.venue, self.servers = prefix, venue, servers

    def kill_and_delete(self):
        self.venue.lose_active_host()

    def pause(self):
        self.venue.pause_active_host()

    def cut_off(self):
        def set_link(state):
            def change(host):
                ip("link", "set", f"to-{host.folder.path.name}", state)
                ip("neighbour", "flush", "dev", "switch")  # or QuickFIX's connect waits a minute

            return change

        self.venue.isolate_active_host(set_link("down"), set_link("up"))

    def cut_off_from_nats(self):
        """Members still reach the deposed gateway, until it steps down."""

        def route(verb):
            def change(host):
                for place in NATS:
                    name = f"{self.prefix}-{host.folder.path.name}"
                    ip("-n", name, "route", verb, "blackhole", f"{PLACES[place]}/32")

            return change

        def rejoin(host):
            last = self.venue.native.buy(symbol := f"CUT{self.venue.sent}", 100, "1.00")
            self.venue.optional.append(last)
            wait_for(lambda: has_heard_of(symbol), "the subscriber to move on", PATIENCE_S)
            route("delete")(host)

        def has_heard_of(symbol):
            subscriber.receive(0.1)
            return symbol in subscriber.market.books

        with closing(self.venue.subscribe()) as subscriber:
            self.venue.isolate_active_host(route("add"), rejoin)

    def kill_nats_leader(self):
        self.servers.kill(index := self.leader())
        self.venue.await_trading()
        self.servers.start(index)

    def kill_with_a_nats_host(self):
        """The active host goes at the same time as a NATS server, which closes no connections."""
        port = f"to-{NATS[self.leader() - 1]}"
        ip("link", "set", port, "down")
        self.venue.lose_active_host()
        self.venue.await_trading()
        ip("link", "set", port, "up")

    def refuse_checkpoints(self):
        """The host can still renew the lease, but its intake stops."""
        host = self.venue.active()
        snapshots = host.folder.path / "snapshots"
        aside = snapshots.rename(host.folder.path.with_suffix(".snapshots"))
        snapshots.touch()
        self.venue.active(other_than=host)
        snapshots.unlink()
        shutil.rmtree(aside)

    def leader(self):
        def name():
            return stream_state(self.servers.monitors[0]).get("cluster", {}).get("leader")

        return int(wait_for(name, "the log's leader", PATIENCE_S)[-1])


KINDS = (
    "kill_and_delete",
    "pause",
    "cut_off",
    "kill_nats_leader",
    "cut_off_from_nats",
    "kill_with_a_nats_host",
    "refuse_checkpoints",
)


def run_round(prefix, folder, kinds, lease_s):
    def inside(place):
        return ["ip", "netns", "exec", f"{prefix}-{place}"]

    os.environ["NATS_TOKEN"] = "for the test"
    hosts, login = [PLACES[place] for place in NATS], 'authorization {token: "for the test"}'
    with ExitStack() as running:
        servers = NatsServers(folder / "nats", hosts, [*map(inside, NATS)], login)
        running.enter_context(servers)
        replication = servers.config("long") | {"token_env": "NATS_TOKEN", "lease_seconds": lease_s}
        clusters = [
            Host(folder / name, cluster_config(replication, host=PLACES[name]), inside(name), False)
            for name in "ab"
        ]
        for cluster in clusters:
            running.enter_context(cluster)
        venue = running.enter_context(Venue(clusters, folder))
        venue.open()
        for kind in kinds:
            venue.await_standby()
            began_s = time.monotonic()
            getattr(Faults(prefix, venue, servers), kind)()
            venue.await_trading()
            print(f"{kind}: both members trading after {time.monotonic() - began_s:.1f} s")
        venue.await_standby()
        venue.finish()
        venue.check()
        print(f"checked: {2 * venue.sent} orders, {len(venue.events)} events")


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--lease", type=float, default=1.5, help="more for a busy machine")
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.inside:
        prefix = f"slackwater-{os.getpid()}"
        with ExitStack() as undo:
            make_network(undo, prefix)
            again = [sys.executable, "-u", "-m", __spec__.name, *sys.argv[1:], "--inside", prefix]
            sys.exit(subprocess.call(["ip", "netns", "exec", f"{prefix}-switch", *again]))
    kinds = list(itertools.islice(itertools.cycle(KINDS), options.faults))
    for start in range(0, len(kinds), ROUND):
        with tempfile.TemporaryDirectory(prefix="slackwater-") as folder:
            try:
                run_round(options.inside, Path(folder), kinds[start : start + ROUND], options.lease)
            except BaseException:
                for log in Path(folder).glob("*.log"):
                    print(log.name, *log.read_text().splitlines()[-30:], sep="\n  ")
                raise
    print(f"{len(kinds)} faults passed")


if __name__ == "__main__":
    main()
