"""What the protocol assumes of JetStream, on three real servers with TLS and a password."""

import signal
import socketserver
import subprocess
import threading
from contextlib import closing, suppress

import pytest

from slackwater.errors import InputError
from slackwater.gateway.replication.jetstream import JetStreamLog, sync_warnings
from slackwater.gateway.replication.log import Unavailable
from slackwater.gateway.replication.writer import Deposed, Writer
from slackwater.ops.standby.servers import NatsServers
from slackwater.runtime.config import load_config
from tests.support import need, wait_for

PASSWORD = "open sesame"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("nats")


@pytest.fixture(scope="module")
def servers(folder):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=nats"
    request += " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run([need("openssl"), *request.split()], cwd=folder, check=True, capture_output=True)
    settings = f"""
        max_payload: 100000
        authorization {{user: ann, password: "{PASSWORD}", timeout: 60}}
        tls {{cert_file: "{folder}/cert.pem", key_file: "{folder}/key.pem", timeout: 60}}
    """
    with NatsServers(folder, settings=settings) as servers:
        yield servers


@pytest.fixture
def options(servers, folder, monkeypatch):
    monkeypatch.setenv("NATS_PASSWORD", PASSWORD)
    login = {"user": "ann", "password_env": "NATS_PASSWORD", "ca": f"{folder}/cert.pem"}
    table = servers.config("test") | login | {"lease_seconds": 10}
    return lambda **changes: load_config(replication=table | changes).replication


def patiently(call, *arguments):
    def attempt():
        with suppress(Unavailable):
            return [call(*arguments)]

    return wait_for(attempt, "JetStream", 120)[0]


def opened(options):
    log = JetStreamLog(options)
    patiently(log.open)
    return closing(log)


def test_a_large_entry_goes_in_pieces_and_a_stale_writer_is_refused(options):
    with opened(options()) as log, opened(options()) as other:
        assert log.piece_bytes < 100_000
        writer = Writer(log, "id", 0, 0)
        patiently(writer.journal_job(bytes(250_000), lambda: None))
        assert patiently(other.bounds) == (1, 3)
        patiently(Writer(other, "id", 3, 1).lease_job())
        with pytest.raises(Deposed):
            patiently(writer.lease_job())
        assert patiently(log.append, 4, b"again", False) is False
        assert patiently(log.append, 6, b"early", False) is False

        chunks = [patiently(log.put_chunk, b"%d" % n) for n in range(2)]
        patiently(log.purge, 3, chunks[1])
        assert patiently(log.bounds) == (3, 4)
        wait_for(lambda: [len(patiently(log.read, n, 5)) for n in (2, 3)] == [0, 2], "the purge")
        assert patiently(log.get_chunk, chunks[1]) == b"1"


def test_reads_go_on_while_a_server_hangs(options, servers):
    with opened(options(name="hang", lease_seconds=4)) as log:
        piece = bytes(range(256)) * (log.piece_bytes // 256)
        patiently(Writer(log, "id", 0, 0).journal_job(piece, lambda: None))
        wanted = wait_for(lambda: patiently(log.read, 1, 1), "the piece")
        servers.send_signal(2, signal.SIGSTOP)
        try:
            failures = 0
            for _ in range(60):
                try:
                    assert log.read(1, 1) == wanted and log.read(9, 2) == []
                except Unavailable:
                    failures += 1
                    patiently(log.bounds)
            assert failures < 8, "a third of direct reads would fail"
        finally:
            servers.send_signal(2, signal.SIGCONT)


def test_a_stream_that_promises_less_is_refused(options):
    weak = {"name": "slackwater-weak", "storage": "memory", "max_age": 10**12}
    with closing(JetStreamLog(options(name="weak"))) as log:
        patiently(log._api, "CREATE.slackwater-weak", weak, 10)
        with pytest.raises(InputError, match=r"`storage` is.*`max_age` is.*`num_replicas` is 1"):
            patiently(log.open)


def test_a_wrong_password_or_certificate_is_an_error_that_shows_no_secret(options, monkeypatch):
    addresses = [address.replace("nats:", "tls:") for address in options().servers]
    with pytest.raises(InputError, match="is not trusted"):
        opened(options(ca="", servers=addresses))
    monkeypatch.setenv("NATS_PASSWORD", "open barley")
    with pytest.raises(InputError, match="refuses the credentials") as caught:
        opened(options())
    assert "barley" not in str(caught.value)


def test_a_server_without_tls_gets_no_password_and_only_all_such_are_an_error(options):
    class Plain(socketserver.StreamRequestHandler):
        timeout = 10

        def handle(self):
            self.wfile.write(b'INFO {"server_id":"x","auth_required":true,"max_payload":99}\r\n')
            heard.append(self.rfile.readline())

    heard = []
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Plain) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        plain = f"127.0.0.1:{server.server_address[1]}"
        with pytest.raises(InputError, match="does not offer TLS"):
            opened(options(servers=[f"tls://{plain}"]))
        with opened(options(servers=[f"tls://{plain}", *options().servers])):
            assert "does not answer" in sync_warnings(options(monitors=[f"http://{plain}"]))[0]
        server.shutdown()
    assert heard and not any(PASSWORD.encode() in line for line in heard)


def test_a_server_that_does_not_sync_is_warned_of(options, servers, folder):
    wait_for(lambda: not sync_warnings(options()), "the servers' monitoring pages", 120)
    assert "set `monitors`" in sync_warnings(options(monitors=[]))[0]
    servers.kill(2)
    file = folder / "nats-2.conf"
    file.write_text(file.read_text().replace("always", "2m"))
    servers.start(2)
    wanted = f"{servers.monitors[2]} lacks `sync_interval: always`"
    wait_for(lambda: wanted in "".join(sync_warnings(options())), "the warning", 120)
