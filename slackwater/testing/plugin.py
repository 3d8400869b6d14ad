"""The pytest plugin, which installing the package registers."""

import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from slackwater.testing.cluster import Cluster
    from slackwater.testing.local import LocalExchange


def pytest_configure(config: pytest.Config) -> None:
    """Declares the marker."""
    config.addinivalue_line(
        "markers",
        "slackwater(clock, shards, config, folder): options of the fixtures slackwater_cluster "
        "and slackwater_exchange",
    )


@pytest.fixture
def slackwater_cluster(request: pytest.FixtureRequest) -> Iterator["Cluster"]:
    """A running `slackwater.testing.Cluster` of this test's own, on the tape clock.

    `@pytest.mark.slackwater(...)` takes the arguments of `Cluster`. The nearest mark wins.
    """
    from slackwater.testing.cluster import Cluster

    with Cluster(**_options(request, Cluster)) as cluster:
        yield cluster
        print(cluster.log, end="")  # pytest shows it if the test has failed


@pytest.fixture
def slackwater_exchange(request: pytest.FixtureRequest) -> Iterator["LocalExchange"]:
    """A `slackwater.testing.LocalExchange`: the calls of `slackwater_cluster`, in this process.

    `@pytest.mark.slackwater(config=...)` configures it.
    """
    from slackwater.testing.local import LocalExchange

    with LocalExchange(**_options(request, LocalExchange)) as exchange:
        yield exchange


def _options(request: pytest.FixtureRequest, kind: type) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for marker in reversed(list(request.node.iter_markers("slackwater"))):
        options |= inspect.signature(kind).bind(*marker.args, **marker.kwargs).arguments
    return options
