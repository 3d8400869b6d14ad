import random
import re
import socket
import ssl
import subprocess
from contextlib import ExitStack

import msgspec
import pytest
import zmq
from zmq.utils import z85

from slackwater import Client
from slackwater.bus.frames import Hello, encode
from slackwater.events import Accepted, Trade
from slackwater.feedframes import Subscribe, decode_feed_frame
from slackwater.messages import (
    Cancel,
    CancelAll,
    Clock,
    Flush,
    Order,
    Quote,
    Replace,
    SetSettings,
    SetSignal,
    SetUser,
    ShowBook,
    Status,
)
from slackwater.native import (
    Command,
    Heartbeat,
    Logon,
    MessageReject,
    Submit,
    Welcome,
    encode_frame,
)
from slackwater.ops.monitoring import SHIPPED
from slackwater.records.decoder import decode_messages
from slackwater.rejections import REJECTIONS
from slackwater.runtime.admission import DISCONNECT_REASONS
from slackwater.sequencer.journal import scan
from slackwater.testing import Cluster
from tests.cluster.support import Wire, events_of, fetch, health
from tests.gateway.fix.wire import Peer, order
from tests.support import need, run_cli, wait_for

TOKENS = {
    "ann": "ann-secret-1",
    "bob": "bob-secret-2",
    "sip": "sip-secret-3",
    "ops": "ops-secret-4",
    "copy": "copy-secret-5",
    "audit": "audit-secret-6",
}
ROLES = {"ann": "member", "bob": "member", "sip": "feed", "ops": "operator"}
ROLES |= {"copy": "member", "audit": "operator"}
DROP_COPIES = {"copy": ["ann"], "audit": ["bob"]}
USERS = {name: {"token": token, "role": ROLES[name]} for name, token in TOKENS.items()}


@pytest.fixture(scope="module")
def guarded():
    config = {"users": USERS, "limits": {"logon_seconds": 2}, "fix": {"drop_copies": DROP_COPIES}}
    with Cluster("wall", config=config) as cluster:
        yield cluster


@pytest.fixture
def wire(guarded, request):
    return lambda user, **logon: Wire(
        guarded, user, token=TOKENS[user], session=request.node.name[-60:], **logon
    )


def answers(wire, *messages):
    with wire:
        wire.send(Submit(1, list(messages)))
        frames = wire.until_acked(len(messages))
    return events_of(frames), [(f.number, f.reason) for f in frames if isinstance(f, MessageReject)]


@pytest.mark.parametrize(
    ("user", "logon", "reason"),
    [
        ("ann", {}, "bad_credentials"),
        ("ann", {"token": TOKENS["bob"]}, "bad_credentials"),
        ("eve", {"token": TOKENS["ann"]}, "bad_credentials"),
        ("ann", {"token": TOKENS["ann"], "role": "operator"}, "forbidden"),
        ("sip", {"token": TOKENS["sip"], "role": "member"}, "forbidden"),
        ("copy", {"token": TOKENS["copy"], "cancel_on_disconnect": True}, "forbidden"),
        ("ann", {"token": TOKENS["ann"], "version": 99}, "bad_version"),
        ("ann", {"token": TOKENS["ann"], "next_report": 10**9}, "bad_report_number"),
        ("ann", {"token": TOKENS["ann"], "session": "a\nb"}, "bad_name"),
    ],
)
def test_a_bad_logon_is_told_why(guarded, user, logon, reason):
    with Wire(guarded, user, **logon) as wire:
        assert (wire.answer.reason, wire.read()) == (reason, None)


def test_a_member_cannot_steer_the_market_or_see_the_book(wire):
    messages = [
        Quote("A", "XNYS", 1, 100),
        SetSignal("A", "instability", "bid", True),
        Status("A", halted=True),
        ShowBook("A"),
        SetUser("ann", "bob"),
        SetSettings({}),
        Clock(),
        CancelAll("bob"),
    ]
    assert answers(wire("ann"), *messages) == ([], [(n, "forbidden") for n in range(1, 9)])
    with wire("ann") as ann:
        ann.send(Command("anything"))
        assert not next(f for f in iter(ann.read, None) if hasattr(f, "ok")).ok


def test_a_feed_quotes_but_does_not_trade(wire):
    events, rejects = answers(
        wire("sip"), Quote("B", "XCIS", 1, 100), Order("B", "1", "buy", 1, 100)
    )
    assert ([event.reason for event in events], rejects) == (["forbidden"], [])


@pytest.mark.parametrize("user", DROP_COPIES)
def test_a_drop_copy_neither_trades_nor_cancels_whatever_its_role(wire, user):
    copy = wire(user)
    assert copy.answer.role == ROLES[user]
    requests = [Order("H", "1", "buy", 1, 10_000), Cancel("H", "1", "ann"), Replace("H", "1", 2)]
    events, rejects = answers(copy, *requests, CancelAll(), CancelAll("ann"), Flush())
    assert [(event.user, event.reason) for event in events] == [(user, "forbidden")] * 3
    assert rejects == [(4, "forbidden"), (5, "forbidden")]


def test_a_member_sees_and_touches_only_its_own(wire):
    answers(wire("ann"), Order("C", "hers", "buy", 200, 10_000_000))
    events, _ = answers(
        wire("bob"),
        Cancel("C", "hers", "ann"),
        Cancel("C", "hers"),
        Order("C", "forged", "buy", 1, 10_000, "ann"),
        Order("C", "his", "sell", 100, 10_000_000),
    )
    assert [e.reason for e in events[:3]] == ["forbidden", "unknown_order", "forbidden"]
    assert [type(event) for event in events[3:]] == [Accepted, Trade]
    assert (events[4].buy, events[4].buy_user, events[4].sell) == ("", "", "his")


def test_neither_a_time_nor_a_flush_cuts_the_speed_bump(guarded, wire):
    before = guarded.time
    (event,), _ = answers(wire("ann"), Order("D", "early", "buy", 1, 10_000, time=1), Flush())
    assert before + 350_000 <= event.time <= guarded.time


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"\0\0\0\2\xc1\xc1", "malformed_frame"),
        (b"\0\0\0\0", "malformed_frame"),
        (b"\x7f\xff\xff\xff", "malformed_frame"),
        (encode_frame({"type": "tea"}), "malformed_frame"),
        (encode_frame(Submit(5, [Flush()])), "sequence_gap"),
        (encode_frame(Submit(1, [Flush()] * 4097)), "malformed_frame"),
        (encode_frame(Logon("ann")), "already_logged_on"),
    ],
    ids=range(7),
)
def test_a_bad_frame_closes_only_its_connection(wire, data, reason):
    bystander = wire("bob")
    with wire("ann") as offender:
        offender.send(data)
        assert offender.read_logout().reason == reason
    assert answers(bystander, Cancel("E", "none"))[0][0].reason == "unknown_order"


def test_a_connection_must_log_on_first_and_soon(guarded):
    with Wire(guarded) as silent, Wire(guarded) as hasty, Wire(guarded) as browser:
        hasty.send(Heartbeat())
        browser.send(b"GET / HTTP/1.1\r\n\r\n")
        reasons = [wire.read_logout().reason for wire in (hasty, browser, silent)]
    assert reasons == ["not_logged_on", "malformed_frame", "logon_timeout"]


def test_a_second_logon_takes_the_session_over(wire):
    with wire("ann") as old, wire("ann") as new:
        assert isinstance(new.answer, Welcome) and old.read_logout().reason == "replaced"


def test_fuzzed_frames_never_stop_the_gateway(guarded):
    pid, rng = guarded.pid("gateway"), random.Random(0)
    valid = [Order("F", "1", "buy", 1, 10_000, min_qty=1), Quote("F", "X", 1, 1), Status("F")]
    for session in range(300):
        body = bytearray(msgspec.msgpack.encode(Submit(1, valid)))
        body[rng.randrange(len(body))] = rng.randrange(256)
        with Wire(guarded, "ops", token=TOKENS["ops"], session=str(session)) as fuzzer:
            fuzzer.send(len(body).to_bytes(4) + body + encode_frame({"type": "logout"}))
            assert fuzzer.read_logout().reason in ("logout", "malformed_frame", "sequence_gap")
    assert guarded.book("F").symbol == "F" and guarded.pid("gateway") == pid
    assert "died" not in guarded.log


def test_no_secret_reaches_a_log_a_file_or_a_metric(guarded, wire):
    answers(wire("ann"), Order("G", "1", "buy", 1, 10_000))
    with Wire(guarded, "bob", token=TOKENS["ann"]), Wire(guarded) as garbled:
        garbled.send(encode_frame({"type": "logon", "user": 5, "token": TOKENS["ann"]}))
        garbled.read_logout()
    local = (guarded.folder / "run/operator.token").read_text()
    files = [p for p in guarded.folder.rglob("*") if p.is_file() and p.name != "operator.token"]
    places = [guarded.log, *(path.read_text("latin-1") for path in files)]
    for name in guarded.info["processes"]:
        places += [fetch(guarded, name), fetch(guarded, name, "health")]
    assert not [secret for secret in (*TOKENS.values(), local) if secret in "".join(places)]


@pytest.mark.slackwater(config={"limits": {"connections": 2, "messages_per_second": 10}})
def test_connections_and_rate_are_limited(cluster):
    with Wire(cluster, "a") as first, Wire(cluster, "b"), Wire(cluster) as third:
        assert third.read().reason == "too_many_connections"
        events, _ = answers(first, *(Order("A", str(n), "buy", 1, 10_000) for n in range(12)))
    assert [getattr(e, "reason", "ok") for e in events] == ["ok"] * 10 + ["rate_limit"] * 2


@pytest.mark.slackwater(config={"limits": {"unread_bytes": 100_000}})
def test_a_member_who_stops_reading_is_cut_off_and_can_resume(cluster):
    sent = 0
    with Wire(cluster, "ann", receive_bytes=4096):
        while (
            'reason="too_slow"} 1' not in fetch(cluster, "gateway") and "unread" not in cluster.log
        ):
            ids = [f"{number:064d}" for number in range(sent, sent + 300)]
            assert len(cluster.send(*(Cancel("A", id, "ann") for id in ids))) == 300
            sent += 300
    with Client(cluster.folder, "ann", next_report=1, max_unread=2 * sent) as ann:
        assert [int(event.id) for event in ann.drain()] == list(range(sent))


@pytest.fixture(scope="module")
def tight():
    limits = {"connections": 20, "messages_per_second": 10, "logon_seconds": 60}
    with Cluster("wall", config={"users": USERS, "limits": limits}) as cluster:
        yield cluster
        assert "Traceback" not in cluster.log


def test_every_counter_that_is_read_as_a_rate_is_there_before_its_first_count(tight):
    pages = {name: fetch(tight, name) for name in (*tight.info["processes"], "supervisor")}
    queries = (SHIPPED / "alerts.yml").read_text() + (SHIPPED / "grafana.json").read_text()
    read = set(re.findall(r"(?:rate|increase)\((slackwater_\w+_total)({.*?})?", queries))
    assert ("slackwater_disconnects_total", '{reason="too_slow"}') in read
    for name, labels in read:
        exporters = [page for page in pages.values() if f"# TYPE {name} " in page]
        assert exporters and all(f"\n{name}{labels}" in page for page in exporters), name
    for reason in DISCONNECT_REASONS:
        series = f'slackwater_disconnects_total{{reason="{reason}"}}'
        assert series in pages["gateway"] and series in pages["marketdata"]
    for reason in ("forbidden", "bad_qty", *(code for code, _ in REJECTIONS.values())):
        assert f'slackwater_rejects_total{{reason="{reason}"}} 0' in pages["gateway"]


def dial(stack, cluster, port):
    host, number = cluster.info[port].split(":")
    return stack.enter_context(socket.create_connection((host, int(number)), 30))


def test_one_member_cannot_hold_every_connection_before_or_after_logon(tight):
    def log_on(user, session=""):
        return stack.enter_context(Wire(tight, user, token=TOKENS[user], session=session)).answer

    with ExitStack() as stack:
        greedy = [getattr(log_on("ann", str(n)), "reason", "") for n in range(20)]
        assert set(greedy[:12]) == {""} and set(greedy[14:]) == {"too_many_connections"}
        for port in ("native", "fix") * 15:
            dial(stack, tight, port)
        evicted = 'fix_refused_logons_total{reason="too_many_connections"} '
        wait_for(lambda: evicted + "0" not in fetch(tight, "gateway"))
        assert [type(log_on(user)) for user in ("bob", "sip", "ops")] == [Welcome] * 3
    wait_for(lambda: health(tight)["connections"] <= 1)


def test_one_member_cannot_hold_every_place_on_the_feed(tight):
    def subscribe(user):
        feed = dial(stack, tight, "feed")
        feed.sendall(encode_frame(Subscribe(user, TOKENS[user], [])))
        with feed.makefile("rb") as file:
            return getattr(decode_feed_frame(file.read(int.from_bytes(file.read(4)))), "reason", "")

    with ExitStack() as stack:
        assert [subscribe("ann") for _ in range(20)] == [""] * 14 + ["too_many_connections"] * 6
        for _ in range(30):
            dial(stack, tight, "feed")
        assert [subscribe(user) for user in ("bob", "sip", "ops")] == [""] * 3


def journaled(cluster, user):
    messages = (
        message
        for batch in scan(cluster.folder).batches()
        for message in decode_messages(batch.messages)
    )
    return sum(getattr(message, "user", "") == user for message in messages)


def test_a_flood_over_the_rate_waits_outside_the_journal_and_holds_up_nobody(tight):
    cancels = [Cancel("A", str(n)) for n in range(12_000)]
    with Wire(tight, "ann", token=TOKENS["ann"], session="flood") as ann:
        ann.send(
            b"".join(
                encode_frame(Submit(n + 1, cancels[n : n + 3000])) for n in range(0, 12_000, 3000)
            )
        )
        events = events_of(ann.until_acked(4110))
        (other,), _ = answers(Wire(tight, "bob", token=TOKENS["bob"]), Cancel("A", "his"))
        assert other.reason == "unknown_order"
    assert [int(event.id) for event in events] == list(range(len(events)))
    assert sum(event.reason == "rate_limit" for event in events) == 4096
    assert journaled(tight, "ann") < 6000
    with Wire(tight, "ann", token=TOKENS["ann"], session="flood") as ann:
        assert 4110 < ann.answer.next_message < 6000


@pytest.mark.slackwater(config={"limits": {"messages_per_second": 1}})
def test_a_fix_flood_over_the_rate_waits_too(cluster):
    flooder, other = Peer(cluster, "ANN"), Peer(cluster, "BOB")
    flooder.log_on()
    other.log_on()
    flooder.socket.sendall(b"".join(flooder.encode("D", order(n)) for n in range(4100)))
    assert len([flooder.expect("35=8") for _ in range(4100)]) == 4100
    flooder.socket.sendall(b"".join(flooder.encode("D", order(f"m{n}")) for n in range(300)))
    for number in range(3):
        other.ask("1", f"112={number}|", f"35=0|112={number}")
    other.enter("b", 1)
    assert journaled(cluster, "ANN") < 4400
    flooder.close()
    other.close()


@pytest.mark.slackwater(config={"limits": {"unread_bytes": 4_000_000}})
def test_a_members_sessions_share_one_limit_on_unread_output(cluster):
    """Twelve are cut off long before each has left the limit unread, beyond what TCP holds."""

    def sent_until_cut_off(user, sessions):
        sent = 0
        with ExitStack() as stack:
            for session in range(sessions):
                stack.enter_context(Wire(cluster, user, 4096, session=str(session)))
            while f"connection of {user}: over 4000000 bytes" not in cluster.log:
                sent += len(cluster.send(*(Cancel("A", "x" * 64, user) for _ in range(1000))))
        return sent

    report_bytes = 200
    assert (sent_until_cut_off("ann", 1) - sent_until_cut_off("bob", 12)) * report_bytes > 2_000_000


def test_a_members_unfinished_frames_share_one_limit(cluster):
    with ExitStack() as stack:
        for session in range(70):
            ann = stack.enter_context(Wire(cluster, "ann", session=str(session)))
            ann.send((1 << 20).to_bytes(4) + bytes((1 << 20) - 1))
        wait_for(lambda: "bytes of unfinished frames" in cluster.log)


def test_tls_guards_the_member_port(tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -days 1"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([need("openssl"), *request.split(), *names], check=True, capture_output=True)
    with Cluster(config={"tls": {"certificate": certificate, "key": key}}) as cluster:
        trust = ssl.create_default_context(cafile=certificate)
        with Client(cluster.info["native"], "ann", tls=trust) as ann:
            assert ann.wait_for(Accepted, ann.buy("ABC", 100, "10.00")).qty == 100
        with Wire(cluster) as plain:
            plain.send(Logon("ann"))
            assert plain.read() is None
        assert "died" not in cluster.log


def test_a_bus_with_a_key_admits_no_other(address):
    key = run_cli("keys", "bus").stdout.split('"')[1]
    ours = z85.encode(bytes.fromhex(key))
    with (
        Cluster(config={"bus": {"gateway": address, "key": key}}) as cluster,
        zmq.Context() as context,
    ):
        assert cluster.client("ann").buy("ABC", 100, "10.00") == cluster.book("ABC").bids[0].id
        outcomes = []
        for secret in (zmq.curve_keypair()[1], ours):
            with (
                context.socket(zmq.DEALER) as dealer,
                dealer.get_monitor_socket(addr=f"inproc://monitor-{len(outcomes)}") as monitor,
            ):
                dealer.linger, dealer.curve_serverkey = 0, zmq.curve_public(ours)
                dealer.curve_secretkey, dealer.curve_publickey = secret, zmq.curve_public(secret)
                dealer.connect(address)
                dealer.send(encode(Hello(1)))
                outcomes.append(wait_for(lambda m=monitor: handshake(m)))
        assert outcomes == [zmq.EVENT_HANDSHAKE_FAILED_AUTH, zmq.EVENT_HANDSHAKE_SUCCEEDED]


def handshake(monitor):
    event = monitor.poll(100) and int.from_bytes(monitor.recv_multipart()[0][:2], "little")
    return event if event in (zmq.EVENT_HANDSHAKE_FAILED_AUTH, zmq.EVENT_HANDSHAKE_SUCCEEDED) else 0


def test_a_members_rejected_orders_leave_symbols_and_an_operator_may_list_the_rest():
    def orders(name, count, price):
        return [Order(f"{name}{n}", f"{n}", "buy", 100, price) for n in range(count)]

    with Cluster(config={"max_symbols": 40}) as cluster:
        ann, bob = cluster.client("ann"), cluster.client("bob")
        ann.send(*orders("A", 50, 10_000_001), *(Cancel(f"C{n}", "1") for n in range(50)))
        assert [event.reason for event in ann.drain()].count("too_many_symbols") == 21
        assert bob.wait_for(Accepted, bob.buy("ABC", 100, "10.00"))
        events = cluster.send(*orders("B", 11, 10_000_000))
        assert [type(event) for event in events].count(Accepted) == 10
        cluster.stop()
        run_cli("journal", "verify", "--data", cluster.folder)
