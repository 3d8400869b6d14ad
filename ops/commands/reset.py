"""`slackwater reset`: an empty exchange, as if new."""

from slackwater.ops.cli.options import Address, RunningData
from slackwater.ops.cli.remote import native_port, operator


def command(data: RunningData = None, address: Address = None) -> None:
    """Empty the running exchange, and print where its history was set aside."""
    with operator(*native_port(data, address)) as client:
        print(client.reset())
