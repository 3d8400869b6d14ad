"""Runs three NATS servers, an active cluster and a standby on loopback, until it is interrupted."""

import argparse
import shutil
import sys
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path

from slackwater.errors import SlackwaterError
from slackwater.ops.load.realtime import stop_on_signals
from slackwater.ops.standby.hosts import Host
from slackwater.ops.standby.servers import NatsServers


def main() -> None:
    """Exits 1 if something does not start."""
    name = "python -m slackwater.ops.standby"
    argparse.ArgumentParser(prog=name, description=__doc__).parse_args()
    stop, folder = stop_on_signals(), Path(tempfile.mkdtemp(prefix="slackwater-"))
    try:
        _run(folder, stop)
    except SlackwaterError as error:
        sys.exit(f"slackwater: {error}")
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _run(folder: Path, stop: threading.Event) -> None:
    with ExitStack() as running:
        servers = running.enter_context(NatsServers(folder / "nats"))
        config = {"replication": servers.config("demo")}
        first = running.enter_context(Host(folder / "first", config))
        first.wait_until(lambda: first.is_active or stop.is_set(), "the first cluster")
        second = running.enter_context(Host(folder / "second", config))
        second.wait_until(lambda: "gateway" in second.folder.announced(), "the standby")
        print(f"Everything is in {folder}, until Ctrl-C removes it.")
        print(f"  native   {first.native},{second.native}")
        print(f"  fix      {first.fix} and {second.fix}")
        print(f"  feed     {first.feed},{second.feed}")
        print("To see a takeover, end the active cluster with one of:")
        print(f"  slackwater stop --data {first.folder.path}")
        print(f"  kill -9 $(cat {first.folder.lock_file('supervisor')})")
        print("or kill only its gateway, which comes back as the standby.", flush=True)
        active = None
        while not stop.wait(0.1):
            ready = [h for h in (first, second) if h.is_active and h.folder.is_running("gateway")]
            if len(ready) == 1 and ready[0] is not active:
                active = ready[0]
                console = f"http://127.0.0.1:{active.ports.console}"
                print(f"{active.folder.path.name} is active: {console}", flush=True)


if __name__ == "__main__":
    main()
