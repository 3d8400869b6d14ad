"""What every process of a cluster has: a lock, logs, metrics, health and a way to be stopped.

Not part of the public library.
"""

import errno
import json
import logging
import os
import resource
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import TCPServer
from typing import Any, Final, Self

from slackwater.errors import InputError
from slackwater.runtime.config import Config, is_loopback
from slackwater.runtime.folder import Folder
from slackwater.runtime.logs import start_logging
from slackwater.runtime.metrics import Metrics

_FILES: Final = 65_536
_LOCK_TIMEOUT_S: Final = 3  # the children of a killed supervisor may still be on their way out
_TOGETHER_S: Final = 1  # processes that are told to stop within this time are stopping together

log = logging.getLogger(__name__)


class Process:
    """A context manager that holds a process's lock, and serves its `/metrics` and `/health`.

    `/health` shows what `health()` returns, and the process's announcement.
    """

    def __init__(self, name: str, data: Path, config: Config, quiet: bool = False) -> None:
        self.name = name
        self.folder = Folder(data)
        self.config = config
        self.metrics = Metrics()
        self.health: Callable[[], dict[str, Any]] = dict
        self.facts: dict[str, Any] = {"pid": os.getpid()}
        self.is_ready = False
        self.allow_time_jump = False  # as `--allow-time-jump` asks of the gateway
        self._is_supervised = False
        start_logging(name, config.log_format, logging.WARNING if quiet else logging.INFO)

    def __enter__(self) -> Self:
        timeout_s = 0.1 if self.name == "supervisor" else _LOCK_TIMEOUT_S
        self._lock = self.folder.lock(self.name, timeout_s)
        self.folder.make_private()
        self.folder.withdraw(self.name)
        _allow_many_files()
        host, port = self.config.metrics_host, self.config.ports.metrics_of(self.name)
        self._server = _Server(listen(host, port, f"{self.name}'s metrics"), self)
        self.facts["metrics"] = f"http://{address(host, port)}/metrics"
        self._export_usage()
        threading.Thread(target=self._server.serve_forever, args=(3600,), daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.folder.withdraw(self.name)

    def ready(self, **addresses: object) -> None:
        """Announces the process, with the addresses that it adds to cluster.json."""
        self.facts["addresses"] = addresses
        self.is_ready = True
        try:
            self.folder.announce(self.name, self.facts)
        except OSError as error:
            raise InputError(f"cannot write in {self.folder.run}: {error.strerror}") from None
        log.info("ready")

    def amend(self, **addresses: object) -> None:
        """Changes some of a ready process's addresses, here and in cluster.json."""
        self.facts["addresses"] = self.facts["addresses"] | addresses
        try:
            self.folder.announce(self.name, self.facts)
        except OSError as error:
            log.error("cannot write in %s: %s", self.folder.run, error.strerror)
        self.report_progress()

    def exit_with_parent(self) -> None:
        """Ends the process at once when standard input, a pipe from the supervisor, closes."""

        def watch() -> None:
            while os.read(0, 4096):
                pass
            with suppress(OSError):
                self.folder.withdraw(self.name)
            os._exit(1)

        self._is_supervised = True
        threading.Thread(target=watch, daemon=True).start()

    def report_progress(self) -> None:
        """Tells the supervisor, if any, to look again: a stop advances, or an address is new."""
        if self._is_supervised:
            with suppress(OSError):
                os.write(1, b"\n")

    def announce_standby(self) -> None:
        """Says that the process is running, but is not ready until its cluster takes over."""
        with suppress(OSError):
            self.folder.announce(self.name, self.facts | {"standby": True})

    def announce_stop(self) -> None:
        """Adds to the announcement that the process is stopping, if the disk allows."""
        with suppress(OSError):
            self.folder.announce(self.name, self.facts | {"stopping": True})

    def must_outlast_gateway(self, signalled_at: float) -> bool:
        """Whether a worker that was told to stop should go on, for the gateway's last checkpoint.

        A process manager may signal every process at once. `signalled_at` is a monotonic time.
        """
        if self._is_supervised or not self.folder.is_running("gateway"):
            return False
        is_stopping = "stopping" in self.folder.announced().get("gateway", {})
        return is_stopping or time.monotonic() < signalled_at + _TOGETHER_S

    def _export_usage(self) -> None:
        started = time.time()
        counter, gauge = self.metrics.counter, self.metrics.gauge
        counter("process_cpu_seconds", "CPU time that the process has used.", time.process_time)
        gauge("process_resident_memory_bytes", "Memory that the process holds.", resident_bytes)
        gauge("process_start_time_seconds", "When the process started.", lambda: started)
        gauge("process_ready", "1 once the process has caught up.", lambda: self.is_ready)


def _allow_many_files() -> None:
    """Raises the limit on open files. The usual 1,024 or less is met before that on connections."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < _FILES:
        with suppress(OSError, ValueError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(hard, _FILES) if hard > 0 else _FILES, hard)
            )


def resident_bytes() -> int:
    """Returns the memory that the process holds now on Linux, and its peak elsewhere."""
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    except OSError:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else peak * 1024


def address(host: str, port: int) -> str:
    """Returns where a client on this machine reaches a port that listens on `host`."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1", "": "127.0.0.1"}.get(host, host)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def listen(host: str, port: int, purpose: str, at_once: bool = True) -> socket.socket:
    """Returns a listening TCP socket, or raises an InputError that says what to do.

    Without `at_once` it is only bound, and refuses connections until it is served. A client of a
    standby then tries its next address, where it would otherwise wait.
    """
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=1024)
        if not at_once:
            listener.close()
            listener = socket.socket(family)
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if family == socket.AF_INET6:
                listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            listener.bind((host, port))
        return listener
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"port {port}, for {purpose}, is in use: "
                "choose another under [ports] in the configuration, or pass --ports auto"
            ) from None
        raise InputError(f"cannot listen on {host}:{port} for {purpose}: {error}") from None


class _Server(ThreadingHTTPServer):
    def __init__(self, listener: socket.socket, process: Process) -> None:
        TCPServer.__init__(self, listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.process = process

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):
            log.exception("a scrape failed")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        process = self.server.process
        path = self.path.partition("?")[0]
        if not self._is_allowed(process.config):
            self.send_error(401, "Send an operator's token as a bearer token")
        elif path == "/metrics":
            self._send("text/plain; version=0.0.4; charset=utf-8", process.metrics.render())
        elif path == "/health":
            health = {"ready": process.is_ready, **process.facts, **process.health()}
            self._send("application/json", json.dumps(health).encode())
        else:
            self.send_error(404)

    def _is_allowed(self, config: Config) -> bool:
        """Whether the peer is this machine or has an operator's token.

        This machine reaches its own address from that same address.
        """
        peer = self.client_address[0]
        if is_loopback(peer) or peer == self.connection.getsockname()[0]:
            return True
        token = self.headers.get("Authorization", "").removeprefix("Bearer ")
        return any(u.role == "operator" and u.accepts(token) for u in config.users.values())

    def _send(self, content_type: str, body: bytes) -> None:
        self.send_response(200)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass
