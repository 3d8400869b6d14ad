"""The suite's output: a table of measurements, and a plot of latency against load."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Final

_WIDTH, _HEIGHT = 720, 400
_LEFT, _RIGHT, _TOP, _BOTTOM = 70, 650, 44, 344
_LINES: Final = (
    ("p999_us", "p99.9", "#b5443c"),
    ("p99_us", "p99", "#b97a12"),
    ("p50_us", "median", "#1f6fb2"),
)


@dataclass
class Measurement:
    """A line of the table. `figures` holds the numbers behind the words, for `--json`."""

    measure: str
    measured: str
    figures: dict[str, Any] = field(default_factory=dict)


Deferred = Callable[[], Measurement]
"""A line that is worked out only when the run ends, since later benchmarks add to its readings."""


def rate_text(rate: float, peer_rate: float) -> str:
    """Formats a rate, also in units of L, which is `peer_rate`."""
    return f"{rate:,.0f}/s: {rate / peer_rate:.2f} L"


def markdown(rows: list[Measurement]) -> str:
    """Returns a Markdown table that lines up as plain text too."""
    table = [("Measure", "Measured"), *((row.measure, row.measured) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [list(map(str.ljust, cells, widths)) for cells in table]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


class _Axis:
    def __init__(self, values: Sequence[float], start: float, end: float) -> None:
        ticks = [step * 10**power for power in range(12) for step in (1, 2, 5)]
        low = max(tick for tick in ticks if tick <= max(1, min(values)))
        high = min(tick for tick in ticks if tick >= max(values) and tick > low)
        self.ticks = [tick for tick in ticks if low <= tick <= high]
        self._start, self._scale = start, (end - start) / math.log(high / low)

    def place(self, value: float) -> float:
        return round(self._start + self._scale * math.log(value / self.ticks[0]), 1)


def latency_plot(points: Sequence[dict[str, Any]], floor_us: float) -> str:
    """Returns an SVG with logarithmic axes.

    `points` are load tests' figures, each with its `rate`.
    """
    x = _Axis([point["rate"] for point in points], _LEFT, _RIGHT)
    y = _Axis([floor_us, *(p[key] for p in points for key, _, _ in _LINES)], _BOTTOM, _TOP)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" '
        'font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        _text(_LEFT, 24, "Latency from the planned send time to the answer, plain mix", "start"),
        _text((_LEFT + _RIGHT) / 2, _HEIGHT - 14, "messages a second", "middle"),
    ]
    for tick in x.ticks:
        parts.append(f'<path d="M{x.place(tick)} {_TOP}V{_BOTTOM}" stroke="#e4e4e4"/>')
        parts.append(_text(x.place(tick), _BOTTOM + 18, f"{tick:,}", "middle"))
    for tick in y.ticks:
        parts.append(f'<path d="M{_LEFT} {y.place(tick)}H{_RIGHT}" stroke="#e4e4e4"/>')
        parts.append(_text(_LEFT - 8, y.place(tick) + 4, f"{tick / 1000:g} ms", "end"))
    level = y.place(floor_us)
    parts.append(f'<path d="M{_LEFT} {level}H{_RIGHT}" stroke="#666" stroke-dasharray="5 4"/>')
    parts.append(_text(_RIGHT + 8, level + 4, "floor", "start"))
    label_y = 0.0
    for key, name, colour in _LINES:
        places = [(x.place(point["rate"]), y.place(point[key])) for point in points]
        path = " ".join(f"{across},{down}" for across, down in places)
        parts.append(f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts += [f'<circle cx="{a}" cy="{d}" r="3" fill="{colour}"/>' for a, d in places]
        label_y = max(places[-1][1] + 4, label_y + 13)
        parts.append(_text(places[-1][0] + 8, label_y, name, "start", colour))
    return "\n".join([*parts, "</svg>\n"])


def _text(x: float, y: float, words: str, anchor: str, colour: str = "#333") -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}" fill="{colour}">{words}</text>'
