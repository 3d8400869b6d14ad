import pytest

from slackwater.ops.supervisor.ports import free_ports
from slackwater.testing import plugin


def pytest_configure(config):
    """An installed package registers its plugin by itself; a checkout on the path does not."""
    if not config.pluginmanager.is_registered(plugin):
        config.pluginmanager.register(plugin, "slackwater")


@pytest.fixture
def cluster(slackwater_cluster):
    """Takes its options from `@pytest.mark.slackwater(...)`."""
    return slackwater_cluster


@pytest.fixture
def address():
    """A ZeroMQ address that stays free for the length of the test."""
    with free_ports(1) as [port]:
        yield f"tcp://127.0.0.1:{port}"
