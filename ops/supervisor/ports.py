"""Which TCP ports a cluster needs, whether they are free, and how free ones are picked."""

import errno
import random
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Final

from msgspec.structs import replace

from slackwater.errors import InputError
from slackwater.runtime.config import Config, Ports
from slackwater.runtime.process import listen

# Below the ports that systems hand to outgoing connections, so that ours stay free over a restart.
_AUTO_BLOCKS: Final = range(10_000, 32_000, 100)
_HOLDER: Final = 19  # the port of a block that says it is taken
_SERVICES: Final = {
    "gateway": {"native": "the native protocol", "fix": "FIX"},
    "marketdata": {"feed": "market data", "gap_fill": "gap fill"},
    "console": {"console": "the console"},
}


def check_ports(config: Config, names: list[str]) -> None:
    """Raises InputError for the first port of these processes that is in use."""
    wanted = []
    for name in names:
        for key, purpose in _SERVICES.get(name, {}).items():
            wanted.append((config.host, getattr(config.ports, key), purpose))
        wanted.append((config.metrics_host, config.ports.metrics_of(name), f"{name}'s metrics"))
    purposes: dict[int, str] = {}
    for host, port, purpose in wanted:
        if port in purposes:
            raise InputError(f"port {port} is set for both {purposes[port]} and {purpose}")
        purposes[port] = purpose
        listen(host, port, purpose).close()


@contextmanager
def _reserved_block(check: Callable[[int], None]) -> Iterator[int]:
    """Yields the first of a hundred ports that no other call gets until the `with` block ends.

    A port is idle from being picked until its process starts, and during a restart. So a block is
    held by a socket of its own, which is bound and never listens. `check` gets the block's first
    port, and raises InputError to pass it over.
    """
    failure = InputError("every block of ports that can be picked is taken")
    for first in random.sample(_AUTO_BLOCKS, len(_AUTO_BLOCKS)):
        with socket.socket() as holder:
            try:
                holder.bind(("127.0.0.1", first + _HOLDER))
                check(first)
            except InputError as error:
                failure = error
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
            else:
                yield first
                return
    raise failure


@contextmanager
def on_free_ports(config: Config, names: list[str]) -> Iterator[Config]:
    """Yields the configuration moved to a reserved block in which the needed ports are free."""

    def moved(first: int) -> Config:
        ports = Ports(
            native=first,
            fix=first + 1,
            feed=first + 2,
            gap_fill=first + 3,
            console=first + 4,
            metrics=first + _HOLDER + 1,
        )
        return replace(config, ports=ports)

    with _reserved_block(lambda first: check_ports(moved(first), names)) as first:
        yield moved(first)


@contextmanager
def free_ports(count: int) -> Iterator[range]:
    """Yields a few free ports of a reserved block, for another program."""
    assert count <= _HOLDER

    def check(first: int) -> None:
        for port in range(first, first + count):
            listen("127.0.0.1", port, "another program").close()

    with _reserved_block(check) as first:
        yield range(first, first + count)
