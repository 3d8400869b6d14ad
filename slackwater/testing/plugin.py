"""The pytest plugin, which installing the package registers."""

import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from slackwater.testing.cluster import Cluster


def pytest_configure(config: pytest.Config) -> None:
    """Declares the marker."""
    config.addinivalue_line(
        "markers",
        "slackwater(clock, shards, config, folder): options of the slackwater_cluster fixture",
    )


@pytest.fixture
def slackwater_cluster(request: pytest.FixtureRequest) -> Iterator["Cluster"]:
    """A running `slackwater.testing.Cluster` of this test's own, on the tape clock.

    `@pytest.mark.slackwater(...)` takes the arguments of `Cluster`. The nearest mark wins.
    """
    from slackwater.testing.cluster import Cluster

    options: dict[str, Any] = {}
    for marker in reversed(list(request.node.iter_markers("slackwater"))):
        options |= inspect.signature(Cluster).bind(*marker.args, **marker.kwargs).arguments
    with Cluster(**options) as cluster:
        yield cluster
        print(cluster.log, end="")  # pytest shows it if the test has failed
