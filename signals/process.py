"""The signals process."""

import secrets

from slackwater.bus.loops import run_blocking
from slackwater.bus.sockets import Sockets
from slackwater.runtime.process import Process
from slackwater.signals.node import SignalsNode


def serve(process: Process) -> None:
    """Runs the signals on the bus until SIGINT or SIGTERM."""
    sockets = Sockets(process.name, process.config.bus, process.folder)
    node = SignalsNode(sockets.send, secrets.randbits(62))
    counter = process.metrics.counter
    counter("flags", "Flags raised or extended.", node.raised.by_kind, "kind")
    counter("flag_rules", "Rules that held at a flag.", node.raised.by_rule, "rule")
    run_blocking(process, node, sockets)
