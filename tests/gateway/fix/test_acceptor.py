"""Logons, access, limits and the operator's commands, over raw sockets."""

import select
import socket
import ssl
import struct
import subprocess
import threading

import pytest

from slackwater.errors import InputError
from slackwater.ops.bench.fix_rate import order_rate
from slackwater.runtime.config import load_config
from slackwater.testing import Cluster
from tests.gateway.fix.wire import check, order, timestamp, wrap
from tests.support import need, run_cli, wait_for

LOGON = "98=0|108=30|"


def hang_up(peer):
    """Returns once the gateway has noticed."""
    peer.socket.shutdown(socket.SHUT_WR)
    while peer.read():
        pass


@pytest.mark.parametrize(
    "first",
    [
        lambda peer: peer.encode("0"),
        lambda peer: peer.encode("A", LOGON, target="XNYS"),
        lambda peer: wrap(f"35=A|34=1|49=X|52={timestamp()}|56=IEXG|{LOGON}", begin="FIX.4.4"),
        lambda peer: wrap(f"35=A|34=1|49=X|52={timestamp()}|56=IEXG|{LOGON}", length=40),
        lambda peer: wrap(f"35=A|34=1|49={'X' * 65}|52={timestamp()}|56=IEXG|{LOGON}"),
        lambda peer: b"GET / HTTP/1.1\r\n\r\n",
        lambda peer: b"8=FIX.4.2\x019=999999999\x01",
    ],
)
def test_a_stranger_is_disconnected_without_a_word(market, peers, first):
    peer = peers(market).connect()
    peer.socket.sendall(first(peer))
    assert peer.read() is None


def test_sending_time_is_held_to_the_real_clock_and_a_bad_logon_makes_no_session(market, peers):
    peer = peers(market).connect()
    tape_time = timestamp(market.time / 1e9)
    peer.socket.sendall(wrap(f"35=A|34=1|49={peer.name}|52={tape_time}|56=IEXG|{LOGON}"))
    check(peer.read(), "35=5|58=Invalid Logon: SendingTime accuracy problem")
    assert peer.read() is None
    check(peer.log_on(), "34=1")


def test_a_duplicate_logon_leaves_the_first_alone(market, member, peers):
    first = member()
    second = peers(market, first.name).connect()
    second.send("A", LOGON + "141=Y|")
    assert second.read() is None
    first.expect_silence()


def test_garbled_messages_are_ignored_but_an_endless_one_is_not(member, symbol):
    peer = member()
    lost = peer.encode("D", order("a", symbol=symbol))
    peer.socket.sendall(lost.replace(b"11=a", b"11=b"))
    peer.ask("0", "", "35=2|7=2|16=0")
    for byte in lost:
        peer.socket.sendall(bytes([byte]))
    peer.expect("150=0|11=a")
    peer.socket.sendall(b"8=FIX.4.2\x019=70000\x01")
    assert "over the limit" in peer.expect("35=5")[58]
    assert peer.read() is None


def test_a_silent_member_is_tested_then_dropped_and_its_orders_cancelled(market, peers, symbol):
    peer = peers(market)
    peer.log_on("8013=Y|", heartbeat=1)
    peer.enter("a", symbol=symbol)
    assert [message[35] for message in iter(peer.read, None)] == ["0", "1"]
    wait_for(lambda: not market.book(symbol).bids)


def test_cancel_on_disconnect_takes_orders_that_were_still_on_their_way(market, member, symbol):
    armed, plain = member(more="8013=Y|"), member()
    plain.enter("stays", symbol=symbol)
    hang_up(plain)
    armed.send("D", order("goes", symbol=symbol))
    hang_up(armed)
    wait_for(lambda: any(getattr(e, "reason", "") == "disconnect" and e.id == "goes"
                         for e in market.events()))  # fmt: skip
    assert [entry.id for entry in market.book(symbol).bids] == ["stays"]
    missed = armed.recover(armed.log_on())
    assert [(report[150], report.get(58)) for report in missed] == [
        ("0", None),
        ("4", "disconnect"),
    ]


@pytest.mark.parametrize("reset", [False, True])
def test_a_fill_made_while_away_comes_once_after_logon(member, symbol, reset):
    away, other = member(), member()
    away.enter("a", 2, symbol=symbol)
    away.log_out()
    other.enter("b", symbol=symbol)
    other.expect("150=2")
    logon = away.log_on(reset=reset)
    [fill] = [away.expect("34=2|43=|97=")] if reset else away.recover(logon)
    check(fill, "11=a|150=2")
    away.log_out()
    away.log_on(reset=True)
    away.expect_silence()


def test_a_fill_that_lay_unread_in_a_broken_connection_survives_a_reset(market, member, symbol):
    crashed = member(more="8013=Y|")
    crashed.enter("a", 2, 300, symbol=symbol)
    crashed.expect_silence()
    member().enter("b", symbol=symbol)
    assert crashed.socket.recv(1, socket.MSG_PEEK)
    crashed.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    crashed.close()
    wait_for(lambda: not market.book(symbol).asks)
    crashed.log_on(reset=True)
    reports = [crashed.expect("49=IEXG") for _ in range(3)]
    assert [(r.get(150), r.get(97)) for r in reports if r[35] == "8"] == [("1", "Y"), ("4", None)]


def test_an_operator_can_force_gaps_and_a_disconnect(market, member, symbol):
    peer, data = member(), ("--data", market.folder)
    assert "2 to 4" in run_cli("fix", "gap", peer.name, "--count", 3, *data).stdout
    assert peer.recover(check(peer.read(), "35=0|34=5")) == []

    run_cli("fix", "gap", peer.name, "--inbound", *data)
    number = peer.next_out
    peer.send("D", order("a", symbol=symbol))
    peer.ask("0", "", f"35=2|7={number}")
    peer.send("D", f"43=Y|122={timestamp(0)}|" + order("a", symbol=symbol), number=number)
    peer.expect("150=0")

    run_cli("fix", "disconnect", peer.name, *data)
    assert peer.read() is None
    assert peer.recover(peer.log_on()) == []

    unknown = run_cli("fix", "disconnect", "NOBODY", *data, check=False)
    assert (unknown.returncode, unknown.stderr.count("\n")) == (2, 1)
    assert "no FIX session 'NOBODY'" in unknown.stderr
    with pytest.raises(InputError, match="only an operator"):
        market.client("someone").command("fix.disconnect", peer.name)


def test_an_operator_resets_one_session_which_keeps_its_orders_and_reports(market, member, symbol):
    peer, other = member(), member()
    peer.enter("a", 2, 300, symbol=symbol)
    run_cli("fix", "reset", peer.name, "--data", market.folder)
    peer.expect("35=5|58=An operator has reset the session")
    hang_up(peer)
    other.enter("b", symbol=symbol)
    other.expect("150=2")
    peer.next_in = peer.next_out = 1
    check(peer.log_on(), "34=1|141=")
    peer.expect("11=a|150=1|97=")
    peer.ask("F", "11=c|41=a|", "150=4|14=100")


def test_the_rate_is_measured_to_the_last_answer(market, symbol):
    assert order_rate(market.info["fix"], 2_400, symbol) > 0
    assert sum(event.symbol == symbol for event in market.events()) == 2_400


def test_tokens_roles_tls_and_limits(tmp_path, peers):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    command = [need("openssl"), *request.split(), "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    tls = ssl.create_default_context(cafile=certificate)
    tls.check_hostname = False
    users = {name: {"token": f"s3cret-{name}"} for name in ("ANN", "BOB", "CAT")}
    config = {
        "users": {**users, "FEED": {"token": "s3cret-FEED", "role": "feed"}},
        "tls": {"certificate": str(certificate), "key": str(key)},
        "limits": {"messages_per_second": 5, "connections": 6, "logon_seconds": 1},
        "fix": {"max_sessions": 2, "cancel_on_disconnect": ["BOB"]},
    }
    with Cluster(clock="wall", config=config) as cluster:

        def logout_text(name, token):
            peer = peers(cluster, name, tls=tls).connect()
            peer.send("A", LOGON + token)
            text = check(peer.read(), "35=5")[58]
            peer.close()
            return text

        wrong = "Unknown user or wrong token"
        assert logout_text("ANN", "") == logout_text("ANN", "554=s3cret-BOB|") == wrong
        assert logout_text("EVE", "554=s3cret-ANN|") == wrong
        assert logout_text("FEED", "554=s3cret-FEED|") == "A feed cannot trade"
        ann, bob = peers(cluster, "ANN", tls=tls), peers(cluster, "BOB", tls=tls)
        check(ann.log_on("95=10|96=s3cret-ANN|"), "34=1|96=|554=")
        bob.log_on("553=BOB|554=s3cret-BOB|")
        assert logout_text("CAT", "554=s3cret-CAT|") == "The limit is 2 FIX sessions"

        bob.enter("b", 2)
        ann.ask("F", "11=c|41=b|", "35=9|102=1")
        ann.socket.sendall(b"".join(ann.encode("D", order(n, price="9.00")) for n in range(6)))
        assert [ann.expect("35=8").get(103) for _ in range(6)] == [None] * 5 + ["3"]
        bob.log_out()
        wait_for(lambda: not cluster.book("ZIEXT").asks)
        bob.log_on("554=s3cret-BOB|", reset=True)
        bob.expect("150=4|58=disconnect")

        idle = [peers(cluster, tls=tls).connect() for _ in range(5)]
        check(idle[0].read(), "35=5|58=the limit is 6 connections")
        assert idle[-1].read() is None
        ann.close()
        bob.close()
        cluster.stop()
        files = [path for path in cluster.folder.rglob("*") if path.is_file()]
        assert not any(b"s3cret" in path.read_bytes() for path in files)
        assert "s3cret" not in cluster.log


def test_session_messages_and_repeated_resends_wait_for_the_sessions_rate(peers):
    with Cluster(config={"fix": {"session_messages_per_second": 5}}) as cluster:
        tester, resender, other = peers(cluster), peers(cluster), peers(cluster)
        for peer in (tester, resender, other):
            peer.log_on()
        tester.ask("1", f"112={'x' * 60_000}|", "35=0")  # twelve seconds' worth
        tester.send("1", "112=waits|")
        for number in range(60):
            resender.enter(f"o{number}")
        for _ in range(2):
            resender.send("2", "7=2|16=0|")
            assert [check(resender.read(), "43=Y")[11] for _ in range(60)][-1] == "o59"
        resender.send("2", "7=2|16=0|")
        other.ask("1", "112=served|", "35=0|112=served")
        assert select.select([tester.socket, resender.socket], [], [], 0.3)[0] == []


def test_a_session_over_its_rate_loses_nothing(member):
    peer, long = member(), "x" * 60_000  # 200 of these are more than a second's worth
    for number in range(200):
        peer.ask("1", f"112={number}{long}|", f"35=0|112={number}{long}")


def test_a_member_who_stops_reading_is_cut_off_and_can_resume(market, peers, symbol):
    slow, other = peers(market), peers(market)
    slow.log_on(receive_buffer=4096)
    other.log_on()
    pair = [("D", order("{0}", symbol=symbol)), ("F", "11=c{0}|41=" + "x" * 20_000 + "|")]
    orders = b"".join(slow.encode(kind, body.format(n)) for n in range(600) for kind, body in pair)

    def flood():
        with pytest.raises(OSError):
            slow.socket.sendall(orders)
            while True:
                slow.send("0")

    sender = threading.Thread(target=flood)
    sender.start()
    wait_for(lambda: "too much was left unread" in market.log)
    sender.join()
    other.expect_silence()
    entered = [entry.id for entry in market.book(symbol).bids]
    slow.log_on(reset=True)
    heard = []
    while len(heard) < len(entered):
        message = slow.expect("49=IEXG")
        heard += [message[11]] if message[35] == "8" else []
    assert heard == entered


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[fix]\ncomp = 'X'", "unknown key"),
        ('[fix]\ncomp_id = "A\\u0001B"', "comp_id"),
        ("[fix]\nstart_time = '24:00:00'", "`start_time` is not a time"),
        ("[fix]\nend_time = '17:00:00'", "need a time in `start_time`"),
        ("[fix]\nstart_time = '08:00:00'\ntime_zone = 'Mars'", "`time_zone` is not"),
        ("[fix]\ntime_precision = 'pico'", "time_precision"),
        ("[fix]\nstrict = true\nmax_cl_ord_id_length = 36", "IEX's 20"),
        ("[fix.drop_copies]\nA = ['A']", "A is a drop copy"),
        ("[users.A]\ntoken = 't'\n[fix.drop_copies]\nA = ['B']", "B, who is not under"),
    ],
)
def test_bad_configurations(tmp_path, text, complaint):
    (tmp_path / "config.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        load_config(tmp_path / "config.toml")
