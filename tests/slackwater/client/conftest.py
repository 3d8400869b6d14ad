import pytest

from slackwater.testing import Cluster


@pytest.fixture(scope="package")
def wall():
    """One wall-clock cluster for many tests, each of which keeps to its own users and symbols."""
    with Cluster("wall") as cluster:
        yield cluster
