"""Small charts as inline SVG. Colours come from the page's classes, and all text is escaped."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Final

Spell = Callable[[float], str]

_WIDTH: Final = 460
_ROW_HEIGHT: Final = 24


@dataclass
class Series:
    """One value for each label of a chart, or None. `style` is a class of the page."""

    name: str
    values: Sequence[float | None]
    style: str


class _Scale:
    """Maps a range that holds zero and these values, widened to round ticks, onto pixels."""

    def __init__(self, values: Sequence[float | None], start: float, end: float) -> None:
        known = [0.0, *(value for value in values if value is not None)]
        span = max(known) - min(known) or 1.0
        unit = 10.0 ** math.floor(math.log10(span / 5))
        step = next(unit * size for size in (1, 2, 5, 10) if span / (unit * size) <= 5.001)
        low = math.floor(min(known) / step)
        high = max(math.ceil(max(known) / step), low + 1)
        self.ticks = [n * step for n in range(low, high + 1)]
        self._start, self._end = start, end

    def __call__(self, value: float) -> float:
        along = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self._start + along * (self._end - self._start), 1)


def bars(
    title: str,
    labels: Sequence[str],
    series: Sequence[Series],
    spell: Spell,
    reference: tuple[str, float] | None = None,
) -> str:
    """Horizontal bars, a row for each label. Series with values in one row stand side by side."""
    left = 16 + 6.6 * max(map(len, labels))
    abreast = max(1, *(sum(s.values[n] is not None for s in series) for n in range(len(labels))))
    row_height = _ROW_HEIGHT if abreast == 1 else 14 * abreast + 10
    top = 20 if reference else 4
    bottom = top + row_height * len(labels)
    values = [value for one in series for value in one.values]
    margin = 48 if any(value and value < 0 for value in values) else 0
    x = _Scale([*values, reference[1] if reference else None], left + margin, _WIDTH - 52)
    parts = []
    for tick in x.ticks:
        parts.append(_line(x(tick), top, x(tick), bottom, "axis" if tick == 0 else "grid"))
        parts.append(_text(x(tick), bottom + 16, _tick(spell, tick), "middle", "faint"))
    if reference:
        parts.append(_line(x(reference[1]), top - 4, x(reference[1]), bottom, "reference"))
        parts.append(_text(x(reference[1]), top - 8, reference[0], "middle", "faint"))
    for row, label in enumerate(labels):
        parts.append(_text(left - 8, top + (row + 0.5) * row_height + 4, label, "end"))
        y, height = top + row * row_height + 5.0, (row_height - 10) / abreast
        for one in series:
            if (value := one.values[row]) is None:
                continue
            start, end = sorted((x(0), x(value)))
            parts.append(
                f'<rect class="{one.style}" x="{start}" y="{y}" width="{end - start:.1f}" '
                f'height="{height - 1}" rx="1.5">{_tip(one, label, spell(value))}</rect>'
            )
            place, anchor = (start - 5, "end") if value < 0 else (end + 5, "start")
            parts.append(_text(place, y + height / 2 + 3.5, spell(value), anchor, "value"))
            y += height
    return _figure(title, series, bottom + 24, parts)


def lines(title: str, labels: Sequence[str], series: Sequence[Series], spell: Spell) -> str:
    """A line for each series across evenly spaced labels."""
    left, right, top, bottom = 56, _WIDTH - 16, 10, 170
    y = _Scale([value for one in series for value in one.values], bottom, top)
    xs = [round(left + (right - left) * (n + 0.5) / len(labels), 1) for n in range(len(labels))]
    parts = [
        _text(x, bottom + 20, text, "middle", "faint") for x, text in zip(xs, labels, strict=True)
    ]
    for tick in y.ticks:
        parts.append(_line(left, y(tick), right, y(tick), "axis" if tick == 0 else "grid"))
        parts.append(_text(left - 8, y(tick) + 4, _tick(spell, tick), "end", "faint"))
    for one in series:
        points = [p for p in zip(xs, one.values, labels, strict=True) if p[1] is not None]
        path = " ".join(f"{x},{y(value or 0)}" for x, value, _ in points)
        parts.append(f'<polyline class="{one.style}" points="{path}"/>')
        parts += [
            f'<circle class="{one.style}" cx="{x}" cy="{y(value or 0)}" r="3.5">'
            f"{_tip(one, label, spell(value or 0))}</circle>"
            for x, value, label in points
        ]
    return _figure(title, series, bottom + 28, parts)


def _tick(spell: Spell, value: float) -> str:
    """Without a figure's trailing zeros."""
    if spell(value).endswith("%"):
        return f"{value * 100:g}%"
    return f"{value:,.10g}"


def _tip(series: Series, label: str, figure: str) -> str:
    return f"<title>{escape(f'{label}, {series.name}: {figure}')}</title>"


def _line(x1: float, y1: float, x2: float, y2: float, style: str) -> str:
    return f'<line class="{style}" x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}"/>'


def _text(x: float, y: float, text: str, anchor: str, style: str = "") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text class="{style}" {place}>{escape(text)}</text>'


def _figure(title: str, series: Sequence[Series], height: float, parts: list[str]) -> str:
    keys = "".join(f'<span class="key {one.style}">{escape(one.name)}</span>' for one in series)
    return (
        f"<figure><figcaption>{escape(title)}</figcaption><div>{keys}</div>"
        f'<svg viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="{escape(title)}">'
        f"{''.join(parts)}</svg></figure>"
    )
