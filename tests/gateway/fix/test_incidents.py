"""What an operator sees of FIX trouble: the log, the metrics, `fix sessions` and `fix log`."""

import json
import logging
from types import SimpleNamespace
from urllib.request import urlopen

from slackwater.gateway.fix import message_log
from slackwater.gateway.fix.incidents import LINES_FOR_ALL, LINES_FOR_EACH_PARTY, Incidents
from slackwater.gateway.fix.message_log import Entry, MessageLog, read_log
from tests.gateway.fix.wire import check, order
from tests.support import run_cli, wait_for


def test_trouble_is_logged_counted_and_shown_without_secrets(cluster, peers):
    peer, data = peers(cluster, "../A B"), ("--data", cluster.folder)
    peer.log_on("95=8|96=s3cret|1|554=s3cret|925=s3cret|20000=s3cret|")
    address = f"127.0.0.1:{peer.socket.getsockname()[1]}"
    peer.enter("a", more="58=\x1b[2J\nforged\x9b|554=s3cret|5001=house")
    peer.ask("D", order("b", qty="x"), "35=3")
    peer.ask("V", "", "35=j")
    peer.send("3", "45=2|371=9730|372=8|373=0|58=Invalid\ntag|")
    peer.send("j", "45=2|372=8|380=5|")
    peer.socket.sendall(peer.encode("0", "554=s3cret|", number=9).replace(b"34=9", b"34=8"))
    peer.expect_silence()
    twin = peers(cluster, peer.name).connect()
    twin.send("A", f"98=0|108=0|554=s3cret|58={'x' * 60_000}|")
    assert twin.read() is None
    stranger = peers(cluster, "NEW").connect()
    stranger.send("A", "98=1|108=0|")
    check(stranger.read(), "35=5")

    who = f"../A B at {address}"
    for line in (
        f"sent a FIX session Reject to {who}, of message 3 (35=D), for OrderQty (38): 'Incorrect",
        f"sent a FIX business Reject to {who}, of message 4 (35=V): 'Unsupported",
        f"got a FIX session Reject from {who}, of message 2 (35=8), for TradeLiquidityIndicator",
        f"got a FIX business Reject from {who}, of message 2 (35=8): '' 380=5",
        f"garbled FIX message from {who}: CheckSum (10) is wrong",
        "refused a FIX logon from '../A B' at 127.0.0.1:",
        "EncryptMethod must be 0 (bad_logon)",
    ):
        assert line in cluster.log
    with urlopen(cluster.info["processes"]["gateway"]["metrics"]) as page:
        samples = page.read().decode().splitlines()
    assert {line for line in samples if "_fix_" in line and line.endswith(" 1.0")} >= {
        *(
            f'slackwater_fix_rejects_{way}_total{{kind="{kind}"}} 1.0'
            for way in ("sent", "received")
            for kind in ("session", "business")
        ),
        "slackwater_fix_garbled_total 1.0",
        'slackwater_fix_refused_logons_total{reason="bad_logon"} 1.0',
        'slackwater_fix_refused_logons_total{reason="duplicate_logon"} 1.0',
    }

    wait_for(lambda: "(duplicate_logon)" in "".join(read_log(cluster.folder, peer.name)))
    shown = run_cli("fix", "log", peer.name, *data).stdout
    assert " in   NewOrderSingle MsgType(35)=D|MsgSeqNum(34)=2|" in shown
    assert " out  ExecutionReport MsgType(35)=8|MsgSeqNum(34)=2|" in shown
    assert r"Text(58)=\x1b[2J\nforged\x9b|Password(554)=***|5001=house" in shown
    assert "x" * 500 in shown and "x" * 1_000 not in shown
    assert all(line.isascii() and line.isprintable() for line in shown.split("\n"))
    row = {"session": peer.name, "next_in": 8, "next_out": 6, "open_orders": 1, "rejects_sent": 2}
    [running] = json.loads(run_cli("fix", "sessions", "--json", *data).stdout)
    assert running.items() >= (row | {"peer": address, "rejects_received": 2}).items()

    cluster.stop(kill=True)
    assert run_cli("fix", "log", peer.name, *data).stdout == shown
    assert run_cli("fix", "log", peer.name, "--raw", "--last", 1, *data).stdout.count("\n") == 1
    assert run_cli("fix", "sessions", *data).stdout.split("\n")[1].split()[2:6] == [
        *["no", "-", "8", "6"]
    ]
    unknown = run_cli("fix", "log", "NEW", *data, check=False)
    assert (unknown.returncode, unknown.stderr.count("\n")) == (2, 1)
    files = [path for path in cluster.folder.rglob("*") if path.is_file()]
    assert "s3cret" not in cluster.log and not any(b"s3cret" in f.read_bytes() for f in files)


def test_a_flood_is_counted_whole_but_logged_in_part(caplog):
    timers = []
    incidents = Incidents(SimpleNamespace(call_later=lambda _, run: timers.append(run)))
    with caplog.at_level(logging.WARNING):
        for name in ["LOUD"] * 500 + [f"M{number}" for number in range(500)]:
            incidents.reject_received(name, "peer", "3", {58: "x" * 60_000})
        assert (len(caplog.messages), caplog.text.count("LOUD")) == (
            LINES_FOR_ALL,
            LINES_FOR_EACH_PARTY,
        )
        assert max(map(len, caplog.messages)) < 300
        timers.pop()()
        assert caplog.messages[-1].endswith(f"{1000 - LINES_FOR_ALL} reject_received")
        assert incidents.log("reject_received", "LOUD", "again")
    assert incidents.rejects_received == {"session": 1000, "business": 0}


def test_the_message_log_is_private_and_bounded_and_reads_past_a_torn_record(tmp_path, monkeypatch):
    monkeypatch.setattr(message_log, "FILE_BYTES", 1_000)
    log = MessageLog(tmp_path, SimpleNamespace(call_later=lambda *_: None), print)
    for number in range(200):
        log.add("A", Entry(0, "note", [str(number)]))
        log.flush()
        for path in (tmp_path / "fix-log").glob("*.log") if number == 190 else ():
            path.write_bytes(path.read_bytes()[:-3])
    kept = [int(line.split()[-1]) for line in read_log(tmp_path, "A")]
    assert 30 < len(kept) < 80
    assert kept == [number for number in range(kept[0], 200) if number != 190]
    assert {path.stat().st_mode & 0o777 for path in (tmp_path / "fix-log").iterdir()} == {0o600}


def test_a_full_message_log_loses_its_largest_files(tmp_path, monkeypatch):
    monkeypatch.setattr(message_log, "FOLDER_BYTES", 10_000)
    for start in range(2):
        log = MessageLog(tmp_path, SimpleNamespace(call_later=lambda *_: None), print)
        log.add("QUIET", Entry(0, "note", [str(start)]))
        for number in range(100):
            log.add(f"BUSY{number % 30}", Entry(0, "note", ["x" * 500]))
            log.flush()
            assert sum(path.stat().st_size for path in (tmp_path / "fix-log").iterdir()) <= 10_000
    assert [line[-1] for line in read_log(tmp_path, "QUIET")] == ["0", "1"]
    assert list(read_log(tmp_path, "BUSY9"))
