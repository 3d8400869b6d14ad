"""A private cluster for tests. docs/testing.md is its manual.

pytest imports this package in every run, so the cluster's code is imported only when it is used.
"""

from typing import TYPE_CHECKING

__all__ = ["Cluster"]

if TYPE_CHECKING:
    from slackwater.testing.cluster import Cluster
else:

    def __getattr__(name: str) -> object:
        if name != "Cluster":
            raise AttributeError(f"module 'slackwater.testing' has no attribute {name!r}")
        from slackwater.testing.cluster import Cluster

        return Cluster
