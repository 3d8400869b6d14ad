import itertools

import pytest

from slackwater.testing import Cluster
from tests.gateway.fix.wire import Peer

_numbers = itertools.count(1)


@pytest.fixture(scope="package")
def market():
    """One cluster on tape time for the tests that leave it running. Each takes new names."""
    copies = {"BACKOFFICE": ["DESK1", "DESK2"]}
    config = {"fix": {"drop_copies": copies}, "limits": {"unread_bytes": 2_000_000}}
    with Cluster(config=config) as cluster:
        yield cluster


@pytest.fixture
def symbol():
    return f"S{next(_numbers)}"


@pytest.fixture
def peers():
    """Makes peers that are closed after the test."""
    made = []

    def make(cluster, name=None, **options):
        made.append(Peer(cluster, name or f"M{next(_numbers)}", **options))
        return made[-1]

    yield make
    for peer in made:
        peer.close()


@pytest.fixture
def member(market, peers):
    """Makes members of `market` that have logged on."""

    def make(name=None, more=""):
        peer = peers(market, name)
        peer.log_on(more)
        return peer

    return make
