"""Both clients against a real cluster."""

import asyncio
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

from slackwater import (
    Accepted,
    AsyncClient,
    Canceled,
    Client,
    Disconnected,
    InputError,
    MessageRefused,
    Order,
    Quote,
    Replaced,
    RequestRejected,
    SessionLost,
    Trade,
    dollars,
)
from slackwater.testing import Cluster
from tests.slackwater.client.relay import Relay
from tests.support import ROOT, need, wait_for


def orders(symbol, numbers):
    return [Order(symbol, str(number), "buy", 100, 10_000_000) for number in numbers]


def test_the_manuals_first_example_runs(wall):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/client.md").read_text(), re.S)[1]
    assert len(code.splitlines()) < 10
    code = code.replace("127.0.0.1:9000", wall.info["native"])
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True) == "100 10.01\n"


def test_an_order_is_replaced_canceled_or_rejected(wall):
    client = wall.client("amender")
    id = client.buy("AMND", 300, Decimal("10.01"), max_floor=100)
    client.replace("AMND", id, qty=200, price="10.02")
    assert client.wait_for(Replaced, id).price == 10_020_000
    client.cancel("AMND", id)
    assert client.wait_for(Canceled, id).qty == 200
    with pytest.raises(RequestRejected) as rejected:
        client.wait_for(Trade, client.buy("AMND", 0, "10.00"))
    assert rejected.value.reason == "bad_qty"
    with pytest.raises(InputError, match="ambiguous"):
        client.buy("AMND", 100, 10)
    with pytest.raises(InputError, match="takes messages"):
        client.send(orders("AMND", [1]))
    with pytest.raises(TimeoutError):
        client.receive(0.01)


def test_a_refused_message_is_raised_once_and_the_client_goes_on(wall):
    client = wall.client("quoter", pipelined=True)
    number = client.send(Quote("QUOT", "XNGS", 1, 1, 2, 1))
    with pytest.raises(MessageRefused) as refused:
        client.sync()
    assert (refused.value.number, refused.value.reason) == (number, "forbidden")
    client.buy("QUOT", 100, "1.00")
    assert [type(event) for event in client.drain()] == [Accepted]
    with pytest.raises(InputError, match="only an operator"):
        client.command("anything")
    with pytest.raises(InputError, match="no command 'nothing'"):
        wall.client("boss", role="operator").command("nothing")


def test_asyncio_tasks_share_a_client_through_cut_connections(wall):
    async def trade(relay):
        async with AsyncClient(relay.address, "tasks", max_unacked=200, max_unread=50) as client:

            async def send():
                for start in range(0, 5000, 100):
                    await client.send(*orders("TASK", range(start, start + 100)))

            sending, ids = asyncio.create_task(send()), []
            async for event in client:
                ids.append((type(event), event.id))
                if len(ids) % 700 == 0:
                    relay.cut()
                if len(ids) == 5000:
                    break
            await sending
            assert await client.drain() == []
        return ids

    with Relay(wall.info["native"]) as relay:
        assert asyncio.run(trade(relay)) == [(Accepted, str(number)) for number in range(5000)]
        assert relay.connections > 3


def test_a_sender_that_never_reads_is_told_so_and_loses_nothing(wall):
    client = wall.client("deaf", pipelined=True, max_unacked=10, max_unread=10, timeout_s=60)
    client.send(*orders("DEAF", range(10)))
    client.sync()
    with Client(wall.folder, "deaf", next_report=1, max_unread=10, timeout_s=0.5) as late:
        wait_for(lambda: late._client._session.events)
        late.send(*orders("DEAF", range(10, 20)))
        with pytest.raises(TimeoutError, match="10 events must be read first"):
            late.sync()
        assert [late.receive(30).id for _ in range(20)] == [str(number) for number in range(20)]
        assert late.next_report == 21
        wait_for(lambda: not late.unacked)


def test_a_silent_connection_is_noticed_and_an_idle_client_is_not_dropped(wall):
    idle = wall.client("idle", heartbeat_s=1, cancel_on_disconnect=True)
    resting = idle.buy("IDLE", 100, "5.00")
    with Relay(wall.info["native"]) as relay, Client(relay.address, "cut", heartbeat_s=1) as client:
        relay.silence()
        id = client.buy("CUT", 100, "5.00")
        assert [(type(event), event.id) for event in client.drain()] == [(Accepted, id)]
        assert relay.connections == 2
    assert [entry.id for entry in wall.book("IDLE").bids] == [resting]
    idle.close()
    wait_for(lambda: not wall.book("IDLE").bids, "cancel on disconnect")


def test_it_gives_up_on_a_gateway_that_does_not_return(wall):
    with Relay(wall.info["native"]) as relay:
        client = Client(relay.address, "patient", reconnect_s=0.2)
        id = client.buy("GONE", 100, "5.00")
        client.sync()
    assert client.receive().id == id
    with pytest.raises(Disconnected, match=r"gave up after 0\.2 s"):
        client.receive()
    client.close()


def test_closing_ends_a_reader_on_another_thread_and_a_new_logon_ends_the_old(wall):
    threads = threading.active_count()
    first = Client(wall.folder, "twice", session="desk")
    first.buy("TWO", 100, "5.00", id="1")
    first.wait_for(Accepted)
    with ThreadPoolExecutor(1) as thread, Client(wall.folder, "twice", session="desk") as second:
        reading = thread.submit(list, second)
        assert second.send(*orders("TWO", [2])) == 2
        wait_for(lambda: second.next_report == 3)
    assert [event.id for event in reading.result()] == ["2"]
    with pytest.raises(Disconnected) as ending:
        first.receive()
    assert ending.value.reason == "replaced"
    first.close()
    assert threading.active_count() <= threads


def test_nothing_there_is_an_error_at_once(tmp_path):
    with pytest.raises(Disconnected, match="no cluster is running"):
        Client(tmp_path, "anyone")
    with pytest.raises(InputError, match="user"):
        Client(tmp_path, "")


def test_tokens_and_tls_and_a_folder_that_starts_afresh(tmp_path):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=exchange"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([need("openssl"), *request.split(), *names], check=True, capture_output=True)
    config = {"users": {"a b": {"token": 'q"é'}}, "tls": {"certificate": certificate, "key": key}}
    with Cluster(config=config, folder=tmp_path / "data") as cluster:
        address = cluster.info["native"]
        with Client(address, "a b", token='q"é', tls=certificate) as member:
            assert dollars(member.wait_for(Accepted, member.buy("A", 1, "2.50")).price) == 2.5
        for reason, options in {
            "bad_credentials": {"token": "wrong", "tls": certificate},
            "forbidden": {"token": 'q"é', "tls": certificate, "role": "operator"},
            "tls": {"token": 'q"é', "tls": True},
            "dropped": {"token": 'q"é'},
        }.items():
            with pytest.raises(Disconnected) as refusal:
                Client(address, "a b", **options)
            assert refusal.value.reason == reason

        local = cluster.client("local", pipelined=True)
        assert local.role == "member"
        cluster.stop()
        local.buy("A", 100, "2.50")
        cluster.folder.rename(tmp_path / "old")
        cluster.start()
        with pytest.raises(SessionLost):
            local.sync()
        assert cluster.events() == []


def test_the_market_maker_quotes_trades_and_leaves_nothing(wall):
    def quoted():
        book = wall.book("MAKE")
        return [(str(dollars(entry.price)), entry.qty) for entry in book.bids + book.asks]

    wall.quote("MAKE", "20.00", "20.05")
    command = [sys.executable, "-u", ROOT / "examples/market_maker.py", wall.folder, "MAKE"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as maker:
        try:
            wait_for(lambda: quoted() == [("20.00", 100), ("20.05", 100)], "its quote")
            wall.quote("MAKE", "20.01", "20.04")
            wait_for(lambda: quoted() == [("20.01", 100), ("20.04", 100)], "it to follow")
            wall.client("seller").sell("MAKE", 100, "20.01", tif="ioc")
            assert maker.stdout.readline() == "bought 100 at 20.01: position 100\n"
            wait_for(lambda: len(quoted()) == 2, "it to bid again")
        finally:
            maker.send_signal(signal.SIGTERM)
    wait_for(lambda: not quoted(), "its orders to be canceled")


def test_a_stream_that_was_never_stored_is_none_and_any_other_must_be_text():
    assert AsyncClient("127.0.0.1:1", "ann", stream=None).next_report == 0
    with pytest.raises(InputError, match="`stream`"):
        AsyncClient("127.0.0.1:1", "ann", stream=7)
