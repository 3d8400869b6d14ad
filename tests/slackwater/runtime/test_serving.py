"""The bound on unfinished TLS handshakes."""

import asyncio
import socket
import ssl
import subprocess

import pytest
import uvloop

from slackwater.runtime.config import Limits, Tls
from slackwater.runtime.serving import accept_on
from tests.support import need


class Echo(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.transport.write(data)


def test_stalled_handshakes_give_way_to_new_ones_and_end_with_the_server(tmp_path):
    certificate, key = str(tmp_path / "certificate.pem"), str(tmp_path / "key.pem")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    command = [need("openssl"), *request.split(), "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    trust = ssl.create_default_context(cafile=certificate)
    trust.check_hostname = False

    async def run():
        listener = socket.create_server(("127.0.0.1", 0))
        address, limits = listener.getsockname(), Limits(connections=3, logon_seconds=600)
        server = await accept_on(Echo, listener, Tls(certificate, key).server_context(), limits)
        stalled = [await asyncio.open_connection(*address) for _ in range(10)]
        reader, writer = await asyncio.open_connection(*address, ssl=trust)
        writer.write(b"here\n")
        assert await reader.readline() == b"here\n"
        assert [await each.read() for each, _ in stalled[:8]] == [b""] * 8
        assert [each.at_eof() for each, _ in stalled[8:]] == [False] * 2
        server.close()
        assert [await each.read() for each, _ in stalled[8:]] == [b""] * 2
        writer.write(b"still here\n")
        assert await reader.readline() == b"still here\n"
        with pytest.raises(ConnectionRefusedError):
            await asyncio.open_connection(*address)
        for _, each in [*stalled, (reader, writer)]:
            each.close()

    uvloop.run(asyncio.wait_for(run(), 20))
