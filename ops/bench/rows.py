"""A line of the suite's table."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Row:
    """`met` is None where there is no target. `figures` are the numbers behind the words."""

    measure: str
    measured: str
    target: str = ""
    met: bool | None = None
    figures: dict[str, Any] = field(default_factory=dict)


def markdown(rows: list[Row]) -> str:
    """A table that lines up as plain text too."""
    verdicts = {True: "met", False: "MISSED", None: ""}
    table = [("Measure", "Measured", "Target", "Result")]
    table += [(row.measure, row.measured, row.target, verdicts[row.met]) for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [list(map(str.ljust, cells, widths)) for cells in table]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
