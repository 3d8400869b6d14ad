"""Real ZeroMQ sockets, on loopback and in a temporary folder."""

import select
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
import zmq

from slackwater.bus.frames import Hello, Pulse, decode_packet, encode
from slackwater.bus.loops import Pump
from slackwater.bus.sockets import Sockets
from slackwater.runtime import folder as folder_module
from slackwater.runtime.config import Bus
from slackwater.runtime.folder import Folder
from tests.cluster.support import fetch
from tests.support import wait_for


@pytest.fixture
def start(tmp_path):
    def start(name, data=tmp_path, **bus):
        folder = Folder(data)
        folder.lock(name).close()
        return exits.enter_context(closing(Sockets(name, Bus(**bus), folder)))

    with ExitStack() as exits:
        yield start


def is_heard(worker, gateway):
    heard = []
    worker.heartbeat()
    gateway.heartbeat()
    worker.send("gateway", encode(Hello(7)))
    gateway.drain(lambda peer, data: heard.append(decode_packet(data)))
    return Hello(7) in heard


def test_a_packet_is_found_though_a_send_swallowed_its_edge(start, address):
    gateway, worker = start("gateway", gateway=address), start("signals", gateway=address)
    wait_for(lambda: is_heard(worker, gateway), "the link")
    heard = []
    for number in range(100, 120):
        while worker.drain(lambda peer, data: None):
            pass
        gateway.send("signals", encode(Hello(number)))
        select.select(worker.descriptors[:1], [], [], 10)
        time.sleep(0.002)  # ZeroMQ reads its commands on a send only about once a millisecond
        worker.send("gateway", encode(Hello(7)))
        while not worker.drain(lambda peer, data: heard.append(decode_packet(data))):
            readable = select.select(worker.descriptors, [], [], 10)[0]
            assert readable
            for descriptor in readable:
                worker.stir(descriptor)
    assert heard == [Hello(number) for number in range(100, 120)]


@pytest.mark.parametrize("kind", [zmq.PUB, zmq.ROUTER], ids=["another pattern", "another key"])
def test_a_link_dials_again_after_a_protocol_error(start, address, kind, caplog):
    key = "ab" * 32 if kind == zmq.ROUTER else ""
    with zmq.Context() as context, context.socket(kind) as other_program:
        other_program.bind(address)
        worker = start("signals", gateway=address, key=key)
        wait_for(lambda: worker.heartbeat() or worker.errors.counts["protocol"], "the error")
    gateway = start("gateway", gateway=address, key=key)
    wait_for(lambda: is_heard(worker, gateway), "the link")
    assert f"a protocol error on {address}: dialling again" in caplog.text


@pytest.mark.parametrize(
    ("key", "cause"),
    [("cd" * 32, "has another [bus] `key`"), ("", "only one end has a [bus] `key`")],
)
def test_a_wrong_key_is_logged_at_both_ends_once_and_counted(start, address, caplog, key, cause):
    gateway = start("gateway", gateway=address, key="ab" * 32)
    worker = start("signals", gateway=address, key=key)

    def has_failed_often():
        assert not is_heard(worker, gateway)
        return min(end.errors.counts["handshake"] for end in (worker, gateway)) >= 3

    wait_for(has_failed_often)
    assert 1 <= caplog.text.count(cause) <= 2 and "abab" not in caplog.text
    assert 2 <= caplog.text.count("a bus handshake") <= 4


@pytest.mark.parametrize("has_proc", [True, False])
def test_sockets_lie_in_the_data_folder_and_are_made_anew(start, tmp_path, monkeypatch, has_proc):
    monkeypatch.chdir(tmp_path)
    if not has_proc:
        monkeypatch.setattr(folder_module, "_OPEN_FILES", tmp_path / "no proc")
    data = tmp_path / ("long " * 25)
    gateway = start("gateway", data)
    (data / "run/gateway.sock").unlink()
    worker = start("signals", data)
    wait_for(lambda: is_heard(worker, gateway), "the link")


def test_stray_packets_stop_no_process(cluster):
    strays = [[b""], [b"\xc1junk"], [b"\x91" * 5000], [encode(Hello(1)), b"more", b"parts"]]
    names = ("gateway", "signals", "marketdata")
    with zmq.Context() as context, ExitStack() as exits:
        for name in names:
            for sender, more in ((b"shard-9", []), (b"\xff?", [[encode(Pulse(1, 1))]])):
                stray = exits.enter_context(context.socket(zmq.DEALER))
                stray.linger, stray.routing_id = 0, sender
                stray.connect(Folder(cluster.folder).socket_address(name))
                for parts in strays + more:
                    stray.send_multipart(parts)
        counted = 'slackwater_bus_errors_total{kind="stray_packet"} 9.0'
        wait_for(lambda: all(counted in fetch(cluster, name) for name in names))
    cluster.quote("ABC", "10.00", "10.01")
    assert "dropped a stray packet" in cluster.log and "died" not in cluster.log


def test_a_pump_sleeps_on_its_router_only_while_its_node_awaits_that(start):
    readers, heard, awaited = {}, [], []
    loop = SimpleNamespace(
        add_reader=lambda descriptor, *call: readers.update({descriptor: call}),
        remove_reader=readers.pop,
        call_later=lambda *_: None,
        call_soon=lambda *_: None,
    )
    sockets, shard = start("marketdata"), start("shard-0")
    node = SimpleNamespace(receive=lambda peer, data: heard.append(data), work=lambda: False)
    pump = Pump(loop, sockets, node, awaits_router=lambda: awaited)
    pump.turn()
    assert list(readers) == sockets.descriptors[:1]

    def is_read_in_a_turn():
        shard.send("marketdata", b"feed")
        pump.turn()
        return heard

    assert wait_for(is_read_in_a_turn)[0] == b"feed"
    awaited.append(True)
    pump.turn()
    assert list(readers) == sockets.descriptors
