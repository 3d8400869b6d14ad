"""What the studies' reports are drawn with: tables for a terminal, SVG charts and an HTML page.

A page is one file, with no script and nothing from the network. All text is escaped, and the charts
take their colours from the page's classes.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Final

MISSING = "-"

Formatter = Callable[[float], str]

_WIDTH: Final = 460
_ROW_HEIGHT: Final = 24

_STYLE: Final = """
:root { color-scheme: light dark; --ink: #1b2430; --faint: #5f6b7a; --rule: #e1e6ec;
  --paper: #f6f8fa; --card: #fff; --first: #1769aa; --second: #d9730d; --warning: #fff3d6 }
@media (prefers-color-scheme: dark) { :root { --ink: #e4e9ef; --faint: #97a3b2; --rule: #2b3440;
  --paper: #10151b; --card: #181f28; --first: #58a9ec; --second: #f2a04b; --warning: #3d3113 } }
body { margin: 0 auto; padding: 28px 20px 60px; max-width: 1020px; color: var(--ink);
  background: var(--paper); font: 15px/1.5 system-ui, sans-serif }
h1 { margin: 0; font-size: 26px } h2 { margin: 32px 0 8px; font-size: 18px }
p { margin: 8px 0; overflow-wrap: anywhere } .faint { color: var(--faint); fill: var(--faint) }
.warning { padding: 10px 14px; border-radius: 6px; background: var(--warning) }
.cards, .charts { display: grid; gap: 14px; margin: 14px 0 }
.cards { grid-template-columns: repeat(auto-fit, minmax(200px, 1fr)) }
.charts { grid-template-columns: repeat(auto-fill, minmax(min(420px, 100%), 1fr)) }
.card, figure, .table { margin: 0; padding: 14px 16px; border: 1px solid var(--rule);
  border-radius: 8px; background: var(--card) }
.card b { display: block; font-size: 26px } figcaption { font-weight: 600 }
.table { overflow-x: auto } table { width: 100%; border-collapse: collapse; font-size: 14px;
  font-variant-numeric: tabular-nums }
th, td { padding: 4px 8px; text-align: right; white-space: pre }
td { border-top: 1px solid var(--rule) } .label { text-align: left }
svg { display: block; width: 100%; margin-top: 6px; font-size: 12px; fill: var(--ink) }
.first { --series: var(--first) } .second { --series: var(--second) }
rect, circle { fill: var(--series) }
polyline { fill: none; stroke: var(--series); stroke-width: 2 }
polyline.second { stroke-dasharray: 6 4 } circle.second { r: 2.5px }
.error { stroke: var(--series) } .grid { stroke: var(--rule) } .axis { stroke: var(--faint) }
.reference { stroke: var(--ink); stroke-dasharray: 4 3 }
.value { font-size: 11px; paint-order: stroke; stroke: var(--card); stroke-width: 3px }
.key { margin-right: 14px; color: var(--faint); font-size: 13px }
.key::before { content: ""; display: inline-block; width: 10px; height: 10px; margin-right: 5px;
  border-radius: 2px; background: var(--series) }
"""


@dataclass
class Table:
    """A table of text cells, for a terminal or a page.

    The first `labels` columns are words, aligned left. The rest are figures, aligned right.
    """

    header: list[str]
    rows: list[list[str]]
    labels: int = 1

    def text(self) -> str:
        """Returns the table as aligned columns, whatever the terminal's width."""
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join(
                cell.ljust(width) if place < self.labels else cell.rjust(width)
                for place, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        )


def ratio(part: int, whole: int) -> float | None:
    """Divides, or returns None if `whole` is 0."""
    return part / whole if whole else None


def percent(fraction: float | None, decimals: int = 1) -> str:
    """Formats a fraction as in 66.7%."""
    return MISSING if fraction is None else f"{fraction:.{decimals}%}"


def signed(number: float | None, decimals: int = 2) -> str:
    """Formats a number as in +0.25, and never as -0.00."""
    return MISSING if number is None else f"{number:+z,.{decimals}f}"


def counted(count: int, noun: str) -> str:
    """Formats a count as in 1 symbol or 1,200 quotes."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass
class Series:
    """One series of a chart: a value or None for each label. `style` is a CSS class of the page."""

    name: str
    values: Sequence[float | None]
    style: str
    errors: Sequence[float | None] = ()  # half of each value's interval, which `lines` draws

    def intervals(self) -> dict[int, tuple[float, float]]:
        """Returns the two ends of each interval, by the place of its value."""
        pairs = enumerate(zip(self.values, self.errors, strict=False))
        return {n: (v - error, v + error) for n, (v, error) in pairs if v is not None and error}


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
    formatter: Formatter,
    reference: tuple[str, float] | None = None,
) -> str:
    """Draws horizontal bars, a row for each label. Series that share a row stand side by side."""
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
        parts.append(_text(x(tick), bottom + 16, _tick(formatter, tick), "middle", "faint"))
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
                f'height="{height - 1}" rx="1.5">{_tip(one, label, formatter(value))}</rect>'
            )
            place, anchor = (start - 5, "end") if value < 0 else (end + 5, "start")
            parts.append(_text(place, y + height / 2 + 3.5, formatter(value), anchor, "value"))
            y += height
    return _figure(title, series, bottom + 24, parts)


def lines(title: str, labels: Sequence[str], series: Sequence[Series], formatter: Formatter) -> str:
    """Draws a line for each series, across evenly spaced labels."""
    left, right, top, bottom = 56, _WIDTH - 16, 10, 170
    ends = [end for one in series for interval in one.intervals().values() for end in interval]
    y = _Scale([*ends, *(value for one in series for value in one.values)], bottom, top)
    xs = [round(left + (right - left) * (n + 0.5) / len(labels), 1) for n in range(len(labels))]
    parts = [
        _text(x, bottom + 20, text, "middle", "faint") for x, text in zip(xs, labels, strict=True)
    ]
    for tick in y.ticks:
        parts.append(_line(left, y(tick), right, y(tick), "axis" if tick == 0 else "grid"))
        parts.append(_text(left - 8, y(tick) + 4, _tick(formatter, tick), "end", "faint"))
    for place, one in enumerate(series):
        for n, (low, high) in one.intervals().items():
            across = xs[n] + 4 * place - 2 * (len(series) - 1)  # so that no bar hides another
            parts.append(_line(across, y(low), across, y(high), f"error {one.style}"))
        points = [p for p in zip(xs, one.values, labels, strict=True) if p[1] is not None]
        path = " ".join(f"{x},{y(value or 0)}" for x, value, _ in points)
        parts.append(f'<polyline class="{one.style}" points="{path}"/>')
        parts += [
            f'<circle class="{one.style}" cx="{x}" cy="{y(value or 0)}" r="3.5">'
            f"{_tip(one, label, formatter(value or 0))}</circle>"
            for x, value, label in points
        ]
    return _figure(title, series, bottom + 28, parts)


@dataclass
class Estimate:
    """A point of a curve: two fractions, each perhaps with an interval."""

    label: str
    x: float
    y: float
    x_interval: Sequence[float] | None
    y_interval: Sequence[float] | None
    is_marked: bool


def curve(title: str, x_name: str, y_name: str, points: Sequence[Estimate]) -> str:
    """Draws a line through points, with a cross for each one's intervals."""
    left, right, top, bottom = 56, _WIDTH - 16, 10, 230
    x = _Scale([1.0], left, right)
    y = _Scale([max(point.y_interval or [point.y]) for point in points], bottom, top)
    parts = [_text((left + right) / 2, bottom + 36, x_name, "middle", "faint")]
    for tick in x.ticks:
        parts.append(_text(x(tick), bottom + 18, _tick(percent, tick), "middle", "faint"))
    for tick in y.ticks:
        parts.append(_line(left, y(tick), right, y(tick), "axis" if tick == 0 else "grid"))
        parts.append(_text(left - 8, y(tick) + 4, _tick(percent, tick), "end", "faint"))
    series = Series(y_name, [], "first")
    path = " ".join(f"{x(point.x)},{y(point.y)}" for point in points)
    parts.append(f'<polyline class="{series.style}" points="{path}"/>')
    for point in points:
        across, up = x(point.x), y(point.y)
        if point.x_interval:
            parts.append(_line(x(point.x_interval[0]), up, x(point.x_interval[1]), up, "axis"))
        if point.y_interval:
            low, high = map(y, point.y_interval)
            parts.append(_line(across, low, across, high, "axis"))
        tip = _tip(series, point.label, f"{percent(point.y)} at {percent(point.x)}")
        style, radius = ("second", 5) if point.is_marked else (series.style, 2.5)
        parts.append(f'<circle class="{style}" cx="{across}" cy="{up}" r="{radius}">{tip}</circle>')
    return _figure(title, [series], bottom + 44, parts)


def _tick(formatter: Formatter, value: float) -> str:
    """Formats an axis label, without trailing zeros."""
    if formatter(value).endswith("%"):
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


def document(title: str, files: Iterable[str], warnings: Iterable[str], body: list[str]) -> str:
    """Returns the whole page around the parts of `body`, which are HTML."""
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; style-src 'unsafe-inline'\">",
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>Slackwater: {escape(title)}</title>\n<style>{_STYLE}</style>",
            f"<h1>{escape(title)}</h1>",
            paragraph(", ".join(files), "faint"),
            *(paragraph(f"Warning: {warning}.", "warning") for warning in warnings),
            *body,
            "</html>\n",
        ]
    )


def heading(text: str) -> str:
    """Returns a section's title as HTML."""
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, style: str = "") -> str:
    """Returns plain text as an HTML paragraph."""
    return f'<p class="{style}">{escape(text)}</p>'


def cards(figures: Iterable[tuple[str, str, str]]) -> str:
    """Lays out headline figures, each with a name above and a remark below."""
    boxes = (
        f'<div class="card">{escape(name)}<b>{escape(figure)}</b>'
        f'<span class="faint">{escape(remark)}</span></div>'
        for name, figure, remark in figures
    )
    return f'<div class="cards">{"".join(boxes)}</div>'


def charts(figures: Iterable[str]) -> str:
    """Lays out charts, two abreast where the window is wide enough."""
    return f'<div class="charts">{"".join(figures)}</div>'


def table(content: Table) -> str:
    """Returns a table as HTML."""

    def row(tag: str, cells: list[str]) -> str:
        styles = [' class="label"' if n < content.labels else "" for n in range(len(cells))]
        pairs = zip(styles, cells, strict=True)
        return "<tr>" + "".join(f"<{tag}{s}>{escape(cell)}</{tag}>" for s, cell in pairs) + "</tr>"

    rows = [row("th", content.header), *(row("td", cells) for cells in content.rows)]
    return '<div class="table"><table>' + "\n".join(rows) + "</table></div>"
