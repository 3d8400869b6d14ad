"""Reading a page from a process that ends in mid-answer."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from slackwater.ops.monitoring.scrape import read_page


@pytest.mark.parametrize("answer", [b"HTTP/1.0 200 OK\r\nContent-Length: 9\r\n\r\n", b"HTT"])
def test_an_answer_that_is_cut_short_is_an_os_error(answer):
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        reading = pool.submit(read_page, f"http://127.0.0.1:{server.getsockname()[1]}/health")
        with server.accept()[0] as connection:
            connection.recv(4096)
            connection.sendall(answer)
        with pytest.raises(OSError, match="no whole page"):
            reading.result()
