"""A private exchange for tests: a real cluster, or one in this process. See docs/testing.md.

pytest imports this package in every run, so the code of each is imported only when it is used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Cluster", "LocalExchange"]

if TYPE_CHECKING:
    from slackwater.testing.cluster import Cluster
    from slackwater.testing.local import LocalExchange
else:

    def __getattr__(name: str) -> object:
        module = {"Cluster": "cluster", "LocalExchange": "local"}.get(name)
        if module is None:
            raise AttributeError(f"module 'slackwater.testing' has no attribute {name!r}")
        return getattr(import_module(f"slackwater.testing.{module}"), name)
