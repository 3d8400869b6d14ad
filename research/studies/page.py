"""A report as one HTML file: no script, nothing from the network, and all text escaped."""

from collections.abc import Iterable
from html import escape
from typing import Final

from slackwater.research.studies.tables import Table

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
.grid { stroke: var(--rule) } .axis { stroke: var(--faint) }
.reference { stroke: var(--ink); stroke-dasharray: 4 3 }
.value { font-size: 11px; paint-order: stroke; stroke: var(--card); stroke-width: 3px }
.key { margin-right: 14px; color: var(--faint); font-size: 13px }
.key::before { content: ""; display: inline-block; width: 10px; height: 10px; margin-right: 5px;
  border-radius: 2px; background: var(--series) }
"""


def document(title: str, files: Iterable[str], warnings: Iterable[str], body: list[str]) -> str:
    """The page around these parts, which are HTML."""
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
    """A section's title."""
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, style: str = "") -> str:
    """Plain text."""
    return f'<p class="{style}">{escape(text)}</p>'


def cards(figures: Iterable[tuple[str, str, str]]) -> str:
    """Headline figures, each with a name above and a remark below."""
    boxes = (
        f'<div class="card">{escape(name)}<b>{escape(figure)}</b>'
        f'<span class="faint">{escape(remark)}</span></div>'
        for name, figure, remark in figures
    )
    return f'<div class="cards">{"".join(boxes)}</div>'


def charts(figures: Iterable[str]) -> str:
    """Charts, two abreast where there is room."""
    return f'<div class="charts">{"".join(figures)}</div>'


def table(content: Table) -> str:
    """The same table that the terminal shows."""

    def row(tag: str, cells: list[str]) -> str:
        styles = [' class="label"' if n < content.labels else "" for n in range(len(cells))]
        pairs = zip(styles, cells, strict=True)
        return "<tr>" + "".join(f"<{tag}{s}>{escape(cell)}</{tag}>" for s, cell in pairs) + "</tr>"

    rows = [row("th", content.header), *(row("td", cells) for cells in content.rows)]
    return '<div class="table"><table>' + "\n".join(rows) + "</table></div>"
