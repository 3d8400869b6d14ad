"""Makes the sample data folder of a stored format. Run it once, for a new format version:

    python -m tests.cluster.formats tests/cluster/format-N

The folder of a released format is never made again: it is the proof that old data still opens.
It has a checkpoint, a journal that goes on beyond it, and a FIX session that has missed a fill.
"""

import shutil
import sys
from pathlib import Path

from ops.synthetic import generate
from slackwater.messages import Flush, Order
from slackwater.tape import format_events
from slackwater.testing import Cluster
from tests.fix.wire import Peer
from tests.support import run_cli

CONFIG = 'shards = 2\nclock = "tape"\nseed = 7\n\n[limits]\nconnections = 50\n'


def make(folder):
    tape = list(generate(400, 3, 1, "full", 30))
    with Cluster(shards=2, config=CONFIG, folder=folder) as cluster:
        cluster.send(*tape[:300], Flush())
        member = Peer(cluster, "KEPT")
        member.log_on()
        member.enter("first", qty=300, symbol="OLD")
        member.log_out()
        cluster.stop()
        cluster.start()
        cluster.send(*tape[300:], Flush())
        cluster.send(Order("OLD", "second", "sell", 100, 10_000_000, "seller"))
        (folder / "events.jsonl").write_bytes(format_events(cluster.events()))
        cluster.stop(kill=True)
    run_cli("journal", "verify", "--data", folder)
    (folder / "config.toml").write_text(CONFIG)
    (folder / "cluster.json").unlink()
    for name in ("run", "prometheus"):
        shutil.rmtree(folder / name)


if __name__ == "__main__":
    make(Path(sys.argv[1]))
