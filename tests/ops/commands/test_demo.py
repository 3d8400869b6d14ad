import json
import os
import pty
import signal
import subprocess
from contextlib import suppress

from slackwater.ops.monitoring.scrape import read_page
from tests.support import COMMAND, run_cli


def test_it_trades_raises_both_flags_and_leaves_nothing(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    result = run_cli("demo", "--seconds=2", "--json", env=environment, cwd=tmp_path)
    figures = json.loads(result.stdout)
    assert figures["answered"] == figures["sent"] > 2000
    assert min(figures[key] for key in ("trades", "instability", "imbalance", "p50_us")) > 0
    assert figures["console"] in result.stderr
    assert figures["compiled"] != ("interpreted" in result.stderr)
    assert list(tmp_path.iterdir()) == []


def test_on_a_terminal_it_stays_up_until_ctrl_c(tmp_path):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TMPDIR": str(tmp_path), "TERM": "xterm"}
    command = [*COMMAND, "demo", "--stay", "--shards=1"]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment) as demo:
        os.close(theirs)
        shown = b""
        try:
            while b"median latency" not in shown:
                shown += os.read(ours, 65536)
            console = shown.split(b"Console ")[1].split()[0].decode()
            assert 'id="ticket"' in read_page(console)
        finally:
            demo.send_signal(signal.SIGINT)
            with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
                while more := terminal.read(65536):
                    shown += more
    assert demo.returncode == 0 and b"Stopped." in shown and b"Traceback" not in shown
    assert list(tmp_path.iterdir()) == []
