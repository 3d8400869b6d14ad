"""Which TCP ports a cluster needs, whether they are free, and how free ones are picked."""

import random
from typing import Final

from msgspec.structs import replace

from slackwater.errors import InputError
from slackwater.runtime.config import Config, Ports
from slackwater.runtime.process import listen

# Below the ports that systems hand to outgoing connections, so that ours stay free over a restart.
_AUTO_BLOCKS: Final = range(10_000, 32_000, 100)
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


def with_free_ports(config: Config, names: list[str]) -> Config:
    """Returns the configuration moved to a block of a hundred ports where those needed are free."""
    failure = InputError()
    for base in random.sample(_AUTO_BLOCKS, len(_AUTO_BLOCKS)):
        ports = Ports(
            native=base,
            fix=base + 1,
            feed=base + 2,
            gap_fill=base + 3,
            console=base + 4,
            metrics=base + 20,
        )
        moved = replace(config, ports=ports)
        try:
            check_ports(moved, names)
        except InputError as error:
            failure = error
        else:
            return moved
    raise failure
