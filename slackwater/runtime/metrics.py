"""Prometheus metrics, read from plain integers at scrape time. Not part of the public library."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate
from typing import Final

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from slackwater.times import MICROSECOND, SECOND

_BOUNDS_US: Final = (
    *(50, 100, 200, 350, 500, 750, 1_000, 1_500, 2_500, 5_000),
    *(10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 5_000_000),
)
_BOUNDS_NS: Final = tuple(bound * MICROSECOND for bound in _BOUNDS_US)

Reading = Callable[[], float | Mapping[str, float]]
"""A number, or for a metric with a label, one for each of the label's few values."""


class Histogram:
    """A count of durations, in buckets from 50 µs."""

    def __init__(self) -> None:
        self.counts = [0] * (len(_BOUNDS_NS) + 1)
        self.total_ns = 0

    def record(self, duration_ns: int, count: int = 1) -> None:
        """Notes `count` things that each took this long."""
        self.counts[bisect_left(_BOUNDS_NS, duration_ns)] += count
        self.total_ns += duration_ns * count


class Metrics:
    """One process's metrics. Readings are called on the scraper's thread, and must only read."""

    def __init__(self) -> None:
        self._families: list[Callable[[], Metric]] = []
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def counter(self, name: str, summary: str, read: Reading, label: str = "") -> None:
        """Exports `slackwater_NAME_total`."""
        self._families.append(lambda: _family(CounterMetricFamily, name, summary, read, label))

    def gauge(self, name: str, summary: str, read: Reading, label: str = "") -> None:
        """Exports `slackwater_NAME`."""
        self._families.append(lambda: _family(GaugeMetricFamily, name, summary, read, label))

    def histogram(self, name: str, summary: str, histogram: Histogram) -> None:
        """Exports `slackwater_NAME_seconds`."""

        def family() -> Metric:
            bounds = [*(str(bound / SECOND) for bound in _BOUNDS_NS), "+Inf"]
            buckets = list(zip(bounds, accumulate(list(histogram.counts)), strict=True))
            total = histogram.total_ns / SECOND
            return HistogramMetricFamily(f"slackwater_{name}_seconds", summary, buckets, total)

        self._families.append(family)

    def collect(self) -> Iterator[Metric]:
        """Yields every metric with its present value. prometheus-client calls this."""
        return (family() for family in list(self._families))

    def render(self) -> bytes:
        """Returns the text that a scrape gets."""
        return generate_latest(self._registry)


def _family(
    kind: type[CounterMetricFamily | GaugeMetricFamily],
    name: str,
    summary: str,
    read: Reading,
    label: str,
) -> Metric:
    family = kind(f"slackwater_{name}", summary, labels=[label] if label else [])
    reading = read()
    if isinstance(reading, Mapping):
        for value, number in sorted(dict(reading).items()):
            family.add_metric([value], number)
    else:
        family.add_metric([], reading)
    return family
