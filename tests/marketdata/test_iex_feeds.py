"""TOPS and DEEP from real clusters: UDP, heartbeats, gap fill and the live recording."""

import asyncio
import io
import socket
import struct
from itertools import count, takewhile
from types import SimpleNamespace

import pytest

from slackwater.client.target import split_address
from slackwater.marketdata.iex import messages as wire
from slackwater.marketdata.iex.channel import Channel
from slackwater.marketdata.iex.gapfill import MAX_UDP_REQUESTS_PER_SECOND, GapFill, UdpGapFill
from slackwater.marketdata.iex.pcap import read_segments
from slackwater.marketdata.iex.receiver import Receiver
from slackwater.marketdata.iex.transport import (
    DEEP,
    TOPS,
    MalformedSegment,
    decode_segment,
    encode_request,
    payload_bytes,
)
from slackwater.messages import Flush, Order
from slackwater.runtime.config import Limits
from slackwater.testing import Cluster
from tests.marketdata.support import (
    books_from_deep,
    dial,
    displayed,
    free_udp_address,
    full_mix,
    messages_of,
    metric,
    order,
    read_by_iex_parser,
    read_to_end,
    udp_socket,
)
from tests.support import wait_for


def segments_of(reply):
    file = io.BytesIO(reply)
    headers = iter(lambda: file.read(40), b"")
    return [decode_segment(header + file.read(payload_bytes(header))) for header in headers]


def send_request(cluster, request):
    connection = dial(cluster.info["gap_fill"])
    connection.sendall(request)
    connection.shutdown(socket.SHUT_WR)
    return segments_of(read_to_end(connection))


def gap_fill(cluster, protocol, *ranges):
    session = cluster.info["feed_session"]
    return send_request(cluster, encode_request(protocol, session, list(ranges)))


def hear(udp, session):
    """The next segment of this session. Another cluster's may stray to a port."""
    while True:
        try:
            data = udp.recv(2000)
            if (segment := decode_segment(data)).session == session:
                return data, segment
        except MalformedSegment:
            pass


def until_heartbeat(udp, session, after):
    """What is heard up to the first heartbeat that follows message `after`."""
    heard = [hear(udp, session)]
    while heard[-1][1].messages or heard[-1][1].first <= after:
        heard.append(hear(udp, session))
    return heard


def finish(cluster):
    """Puts an order last, and waits until DEEP shows it. Returns its sequence number."""
    cluster.advance(10)  # past every timer
    cluster.send(order("END", "end", "buy", 77, "1"), Flush())

    def marked():
        last = gap_fill(cluster, DEEP, (2**62, 2**62))[0].first - 1
        message = messages_of(gap_fill(cluster, DEEP, (last, last)))[0]
        return type(message) is wire.BuyLevel and message.symbol == "END" and last

    return wait_for(marked, "the last order")


def assert_displayed_books(cluster, levels, tape):
    rebuilt = books_from_deep(levels)
    for symbol in {message.symbol for message in tape if type(message) is Order}:
        assert rebuilt[symbol] == displayed(cluster.book(symbol))


def test_a_receiver_that_drops_packets_recovers_them_by_gap_fill():
    udp, address = udp_socket()
    tape = full_mix(3000)
    with udp, Cluster(config={"feeds": {"deep": [address], "tops": []}}) as cluster:
        info = cluster.info
        for at in range(0, len(tape), 100):
            cluster.send(*tape[at : at + 100])
        last = finish(cluster)
        heard = until_heartbeat(udp, info["feed_session"], last)
        everything = messages_of(segment for _, segment in heard)
        assert len(everything) == last
        assert "tops" not in info and info["gap_fill_udp"] == info["gap_fill"]

        # A lossy network: it drops a third, and the last; it repeats some, and adds strangers.
        full = [data for data, segment in heard if segment.messages]
        stranger = full[5][:8] + b"\xff" * 4 + full[5][12:]
        kept = [data for n, data in enumerate(full[:-1]) if n % 3]
        lossy = [*kept[:9], b"noise", stranger, kept[2], *kept[9:], heard[-1][0]]
        own, received = free_udp_address(), []
        with Receiver("deep", own, info["gap_fill"], session=info["feed_session"]) as receiver:
            for data in lossy:
                udp.sendto(data, split_address(own))
                received += receiver.receive(0.002)
            wait_for(lambda: received.extend(receiver.receive(0.1)) or len(received) >= last)
        assert received == everything
        assert receiver.lost == 0
        assert last // 10 < receiver.filled < last
        levels = [m for m in received if isinstance(m, wire.BuyLevel | wire.SellLevel)]
        changes = ((m.symbol, type(m) is wire.BuyLevel, m.price, m.size) for m in levels)
        assert_displayed_books(cluster, changes, tape)
        assert metric(cluster, 'feed_sequence_number{feed="deep"}') >= last


def test_numbers_offsets_session_and_recording_carry_on_through_kills():
    udp, address = udp_socket()
    tape = full_mix(3000, seed=2)
    config = {"checkpoint_messages": 700, "feeds": {"deep": [address], "record": "captures"}}
    with udp, Cluster(shards=2, config=config) as cluster:
        session = cluster.info["feed_session"]
        cluster.send(*tape[:600])
        cluster.kill("marketdata", wait=False)
        cluster.send(*tape[600:1200])
        cluster.kill("gateway")
        cluster.send(*tape[1200:1800])
        cluster.kill("marketdata")
        cluster.send(*tape[1800:2400])
        cluster.stop(kill=True)
        cluster.shards = 1
        cluster.start()
        cluster.send(*tape[2400:])
        last = finish(cluster)
        assert cluster.info["feed_session"] == session

        everything = messages_of(gap_fill(cluster, DEEP, (1, last)))
        assert len(everything) == last
        heard_to = 1
        for _, segment in until_heartbeat(udp, session, last):
            before = everything[: segment.first - 1]
            assert segment.first >= heard_to
            assert segment.offset == sum(len(wire.encode(message)) for message in before)
            heard_to = segment.first + len(segment.messages)
            assert messages_of([segment]) == everything[segment.first - 1 : heard_to - 1]

        files = [cluster.folder / "captures" / name for name in ("tops.pcap", "deep.pcap")]
        all_tops = messages_of(gap_fill(cluster, TOPS, (1, 2**62)))
        books = {m.symbol: cluster.book(m.symbol) for m in tape[-100:] if type(m) is Order}
        cluster.stop()
        assert [messages_of(read_segments(file)) for file in files] == [all_tops, everything]
        tops, deep = read_by_iex_parser(*files)
    assert len(tops) == len(all_tops)
    levels = [m for m in deep if m["type"] == "price_level_update"]
    rebuilt = books_from_deep(
        (m["symbol"], m["side"] == "B", m["price"], m["size"]) for m in levels
    )
    assert len(books) == 3
    assert all(rebuilt[symbol] == displayed(book) for symbol, book in books.items())


@pytest.fixture(scope="module")
def deep_history():
    """A cluster with more DEEP messages than it holds, and the number of its last."""
    config = {"limits": {"logon_seconds": 0.5}, "feeds": {"gap_fill_messages": 10_000}}
    with Cluster(config=config) as cluster:
        cluster.send(*(order("A", str(n), "buy", 1, "5") for n in range(20_000)))
        yield cluster, finish(cluster)


def test_gap_fill_answers_each_range_in_turn(deep_history):
    cluster, last = deep_history
    ranges = [(last - 9999, last - 9998), (last - 200, last - 101), (last, last)]
    top = gap_fill(cluster, TOPS, (2**62, 2**62))[0].first - 1
    session = cluster.info["feed_session"]
    request = encode_request(DEEP, session, ranges) + encode_request(TOPS, session, [(top, top)])
    connection = dial(cluster.info["gap_fill"])
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for byte in request[:-40]:
        connection.sendall(bytes([byte]))
    connection.sendall(request[-40:])  # the server closes by itself, once it has answered
    reply = segments_of(read_to_end(connection))
    numbers = [(s.protocol, s.first + n) for s in reply for n in range(len(s.messages))]
    wanted = [(DEEP, n) for first, end in ranges for n in range(first, end + 1)]
    assert numbers == [*wanted, (TOPS, top)]


def ask_by_udp(cluster, *requests):
    """The replies to these datagrams. A test of the path follows them, to mark the end."""
    udp, _ = udp_socket()
    session, address = cluster.info["feed_session"], split_address(cluster.info["gap_fill_udp"])
    with udp:
        for request in (*requests, encode_request(TOPS, session, [])):
            udp.sendto(request, address)
        segments = (hear(udp, session)[1] for _ in count())
        return list(takewhile(lambda segment: segment.protocol == DEEP, segments))


def test_gap_fill_over_udp_gives_the_same_messages_up_to_a_thousand(deep_history):
    cluster, last = deep_history
    session, ranges = (
        cluster.info["feed_session"],
        [(last - 5000, last - 4901), (last - 3000, last)],
    )

    def numbered(segments):
        return [(s.first + n, message) for s in segments for n, message in enumerate(s.messages)]

    by_udp = numbered(ask_by_udp(cluster, encode_request(DEEP, session, ranges)))
    assert by_udp == numbered(gap_fill(cluster, DEEP, *ranges))[:1000]
    future = [(10**6 + 2 * n, 10**6 + 2 * n) for n in range(50)]
    (heartbeat,) = ask_by_udp(cluster, encode_request(DEEP, session, future))
    assert (heartbeat.first, heartbeat.messages) == (last + 1, [])


def test_a_bad_request_over_udp_is_dropped_and_counted(deep_history):
    cluster, last = deep_history
    session = cluster.info["feed_session"]
    good = encode_request(DEEP, session, [(last, last)])
    overlapping = encode_request(DEEP, session, [(last, last)] * 2)
    bad = [b"", good[:-1], good + b"x", overlapping, encode_request(DEEP, session + 1, [])]
    assert ask_by_udp(cluster, *bad) == []
    assert metric(cluster, "feed_dropped_gap_fills_total") == len(bad)


def test_udp_requests_beyond_the_rate_get_no_reply():
    async def replies():
        channel, (udp, _) = Channel(DEEP, 10), udp_socket()
        address = split_address(free_udp_address())
        with udp, socket.socket() as unused:
            server = GapFill(unused, Limits(), [channel], lambda: 0)
            server.is_current, port = True, UdpGapFill(server, *address)
            port._loop = SimpleNamespace(time=lambda: 1, remove_reader=port._loop.remove_reader)
            for _ in range(MAX_UDP_REQUESTS_PER_SECOND + 5):
                udp.sendto(encode_request(DEEP, 0, []), address)
                port._read()
            port.close()
        return port.dropped

    assert asyncio.run(replies()) == 5


def test_what_gap_fill_does_not_hold_is_answered_with_a_heartbeat(deep_history):
    cluster, last = deep_history
    (gone,), (future,) = gap_fill(cluster, DEEP, (1, 5)), gap_fill(cluster, DEEP, (10**6, 10**7))
    assert (gone.messages, future.messages, future.first) == ([], [], last + 1)
    assert 1 < gone.first <= last - 9999
    whole = gap_fill(cluster, DEEP, (1, 2**63 - 1))
    assert (whole[0], whole[-1]) == (gone, future)
    assert len(messages_of(whole)) == last + 1 - gone.first


def test_a_late_receiver_at_the_default_address_counts_what_is_lost(deep_history):
    cluster, last = deep_history
    info, received = cluster.info, []
    with Receiver("deep", info["deep"], info["gap_fill"], session=info["feed_session"]) as receiver:
        wait_for(lambda: received.extend(receiver.receive(0.1)) or receiver.next > last)
    assert 0 < receiver.lost == last - len(received)
    assert received[-1].symbol == "END"


def test_a_malformed_gap_fill_request_closes_only_its_connection(deep_history):
    cluster, last = deep_history
    session, pid = cluster.info["feed_session"], cluster.pid("marketdata")

    def request(version=1, kind=1, protocol=DEEP, channel=1, session=session, count=1, ends=None):
        ends = ends or (last, last)
        return struct.pack("<BBHIIIqq", version, kind, protocol, channel, session, count, *ends)

    bad = [
        *(request(version=2), request(kind=0), request(protocol=0x8006), request(channel=2)),
        *(request(session=session + 1), request(count=0), request(count=2**32 - 1)),
        *(request(ends=(0, 5)), request(ends=(9, 8)), request(ends=(-(2**63), 2**63 - 1))),
        b"GET / HTTP/1.1\r\n\r\n",
        request()[:-1],
        encode_request(DEEP, session, [(last - 5, last), (last, last)]),
        encode_request(DEEP, session, [(last, last), (last - 5, last - 4)]),
    ]
    for data in bad:
        connection = dial(cluster.info["gap_fill"])
        connection.sendall(data)
        assert read_to_end(connection) == b""
    assert len(messages_of(send_request(cluster, request()))) == 1
    assert metric(cluster, 'disconnects_total{reason="malformed_request"}') == 12
    assert cluster.pid("marketdata") == pid


def test_an_unread_gap_fill_holds_up_nobody_and_takes_no_memory(deep_history):
    cluster, last = deep_history
    before = metric(cluster, "process_resident_memory_bytes")
    with dial(cluster.info["gap_fill"]) as greedy:
        greedy.sendall(encode_request(DEEP, cluster.info["feed_session"], [(1, last)]) * 1024)
        assert greedy.recv(1)
        for _ in range(100):
            assert len(messages_of(gap_fill(cluster, DEEP, (last, last)))) == 1
        assert metric(cluster, "process_resident_memory_bytes") < before + (10 << 20)


def test_multicast_on_loopback_reaches_two_receivers_and_a_bad_recording_stops_nothing(tmp_path):
    group = f"239.255.77.1:{split_address(free_udp_address())[1]}"
    (tmp_path / "taken").write_text("not a folder")
    feeds = {"tops": [group], "multicast_ttl": 0, "record": tmp_path / "taken"}
    with Cluster("wall", config={"feeds": feeds}) as cluster:
        info = cluster.info
        options = {"session": info["feed_session"], "first": 0}
        with (
            Receiver("tops", group, info["gap_fill"], **options) as one,
            Receiver("tops", group, info["gap_fill"], **options) as other,
        ):
            cluster.client("ann").buy("ZIEXT", 100, "10.00")
            for receiver in (one, other):
                seen = {}
                for message in receiver:
                    seen[type(message)] = message
                    if type(message) is wire.Quote and message.bid:
                        break
                assert (seen[wire.Quote].bid, seen[wire.Directory].flags) == (100_000, 0x80)
                assert receiver.filled == 0
        assert metric(cluster, "feed_recording_failing") == 1
