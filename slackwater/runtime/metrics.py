"""Prometheus metrics, read from plain integers at scrape time. Not part of the public library."""

from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from slackwater.runtime.histogram import BOUNDS_NS, Histogram
from slackwater.times import SECOND

Reading = Callable[[], float | Mapping[str, float]]
"""A number, or for a metric with a label, one for each of the label's few values."""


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
            bounds = [*(str(bound / SECOND) for bound in BOUNDS_NS), "+Inf"]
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
