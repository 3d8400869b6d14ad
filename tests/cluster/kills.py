"""`kill -9` of each process in turn, then of all at once, while a tape is replayed.

python -m tests.cluster.kills --messages 1000000
"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

from slackwater.testing import Cluster
from tests.cluster.support import lines_by_symbol
from tests.support import COMMAND, run_cli, wait_for

IN_TURN = ["gateway", "shard-0", "signals", "marketdata", "shard-1", "gateway"]
ALL_AT_ONCE = [3, 1]  # the number of shards to come back with


def run(messages, faults, work):
    """Returns how many events there were."""
    tape, printed = work / "tape.jsonl", work / "events.jsonl"
    options = ("--messages", messages, "--symbols", 12, "--seed", 4, "--mix", "full")
    tape.write_text(run_cli("generate", *options, timeout=None).stdout)
    expected = run_cli("simulate", tape, timeout=None).stdout
    config = {"checkpoint_messages": min(250_000, messages // 7)}
    with Cluster(shards=2, config=config) as cluster, printed.open("wb") as copy:
        command = [*COMMAND, "replay", tape, "--data", cluster.folder, "--speed", "max"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as replay:
            try:
                # The pipe holds the replay back, so each fault falls in mid-stream on any machine.
                for turn, fault in enumerate(faults, 1):
                    share = len(expected) * turn // (len(faults) + 2)
                    copy.write(replay.stdout.read(share - copy.tell()))
                    assert replay.poll() is None, "the replay ended early"
                    inflict(cluster, fault)
                copy.write(replay.stdout.read())
                assert replay.wait() == 0, cluster.log
            finally:
                replay.kill()
        copy.flush()
        assert lines_by_symbol(printed.read_text()) == lines_by_symbol(expected), "events differ"
        journaled = run_cli("journal", "events", "--data", cluster.folder, timeout=None).stdout
        assert journaled == printed.read_text(), "the journal gives other events"
        run_cli("journal", "verify", "--data", cluster.folder, timeout=None)
    return expected.count("\n")


def inflict(cluster, fault):
    if isinstance(fault, str):
        pid = cluster.pid(fault)
        cluster.kill(fault, wait=False)
        wait_for(lambda: not os.path.exists(f"/proc/{pid}"), f"{fault} to die")
    else:
        cluster.stop(kill=True)
        cluster.shards = fault
        cluster.start()


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--messages", type=int, default=1_000_000)
    messages = parser.parse_args().messages
    for faults in (IN_TURN, ALL_AT_ONCE):
        with tempfile.TemporaryDirectory() as work:
            print(f"{faults}: {run(messages, faults, Path(work))} events, as from simulate")


if __name__ == "__main__":
    main()
