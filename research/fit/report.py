"""A fit's held-out figures as a table and as a page, both drawn from its JSON."""

import textwrap
from typing import Any, Final

from slackwater.research.studies import rendering
from slackwater.research.studies.rendering import Table, percent
from slackwater.research.studies.signal_report import DEFINITIONS, curve_chart, curve_table

_METHOD: Final = (
    "Each row is scored by a model that did not train on it. The one threshold is picked from all "
    "the rows together, and the model that is written has trained on them all."
)


def _table(result: dict[str, Any]) -> Table:
    header = ["held out", "adverse"]
    for name in ("fitted", "rules"):
        header += [f"{name}: coverage", "precision", "within"]
    rows = [
        [
            row.get("held_out", "all"),
            f"{row['adverse_moves']:,}",
            *(
                percent(row[name][figure])
                for name in ("fitted", "rules")
                for figure in ("coverage", "precision", "within_precision")
            ),
        ]
        for row in (*result["folds"], result)
    ]
    return Table(header, rows)


def _comparison(result: dict[str, Any]) -> str:
    matched, rules = result["fitted_at_rules_precision"], result["rules"]
    if matched is None:
        return "No threshold reaches the nine rules' precision."
    return (
        f"At the nine rules' precision or more, the model covers {percent(matched['coverage'])} "
        f"of adverse moves, and they cover {percent(rules['coverage'])}."
    )


def as_text(result: dict[str, Any]) -> str:
    """Formats a fit's figures for a terminal."""
    return f"{_table(result).text()}\n\n{textwrap.fill(f'{_comparison(result)} {_METHOD}', 80)}"


def as_page(result: dict[str, Any], files: list[str]) -> str:
    """Formats a fit's figures as an HTML page, with the curve."""
    body = [
        rendering.paragraph(_comparison(result)),
        rendering.table(_table(result)),
        rendering.charts([curve_chart(result["curve"], result["threshold"])]),
        rendering.paragraph(f"{_METHOD} {DEFINITIONS}", "faint"),
        rendering.heading("By threshold"),
        rendering.table(curve_table(result["curve"], result["threshold"])),
    ]
    return rendering.document("Fitted model", files, result["warnings"], body)
