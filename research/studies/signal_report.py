"""The signals' score as JSON, as a table and as a page. The last two are drawn from the first."""

import textwrap
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, Final

from slackwater.errors import InputError
from slackwater.messages import Message, SettingValue
from slackwater.research.studies import rendering
from slackwater.research.studies.overrides import format_settings, overriding
from slackwater.research.studies.quotes import format_duration
from slackwater.research.studies.rendering import Series, Table, counted, percent, ratio
from slackwater.research.studies.signal_score import (
    NOTICE_EDGES_US,
    PREDICTORS,
    PredictorCounts,
    Score,
    Scorer,
)
from slackwater.signals.instability_rules import NAMES
from slackwater.times import MICROSECOND, SECOND

Result = dict[str, Any]

_SIGNALS: Final = {"instability": "first", "imbalance": "second"}  # with their colours
_MIRRORS: Final = dict(zip(NAMES["bid"], NAMES["ask"], strict=True))
_FEW_MOVES: Final = 100
_SYMBOLS_SHOWN: Final = 20
_DEFINITIONS: Final = (
    "Coverage: adverse moves (the Signal best bid falls, or the offer rises) at which the flag was "
    "already on. Precision: times it came on after which that side's next move was adverse. Base "
    "rate: the share of all moves that are adverse. Each rule is scored as if it were the only one."
)
_RECONSTRUCTION: Final = "The instability rules are our reconstruction, not IEX's formula."


def score(messages: Iterable[Message], changes: dict[str, SettingValue]) -> Result:
    """Runs the signals over a tape, even one that switches them off."""
    scorer = Scorer()
    scorer.run(overriding(messages, changes | {"signals": True}))
    scores = scorer.scores()
    if not scores:
        raise InputError(_why_nothing(scorer))
    total, sides = Score(), {"bid": Score(), "ask": Score()}
    symbols = {symbol: Score() for symbol, _ in scores}
    for (symbol, side), one in scores.items():
        for group in (total, sides[side], symbols[symbol]):
            group.add(one)
    warnings = scorer.resolution.warnings(scorer.signals.settings.instability_us * MICROSECOND)
    if total.adverse_moves < _FEW_MOVES:
        warnings.append(f"only {counted(total.adverse_moves, 'adverse move')}: too few to go by")
    return {
        "quotes": scorer.quotes,
        "updates": sides["bid"].updates,
        "venues": sorted(scorer.venues),
        "resolution_ns": scorer.resolution.resolution_ns(),
        "seconds": sides["bid"].observed_ns / SECOND,
        "changes": changes,
        **_figures(total, detailed=True),
        "sides": {side: _figures(one) for side, one in sides.items()},
        "symbols": {symbol: _figures(one) for symbol, one in symbols.items()},
        "note": _RECONSTRUCTION,
        "warnings": warnings,
    }


def _why_nothing(scorer: Scorer) -> str:
    if not scorer.quotes:
        return "nothing to score: the input has no venue quotes"
    if not scorer.venues:
        venues = ", ".join(scorer.signals.settings.signal_venues)
        return f"nothing to score: no quote is from a Signal Exchange ({venues})"
    return (
        "nothing to score: no Signal Exchange changes a round-lot quote in the regular session "
        "(see --time-zone, --size-unit and --set schedule=always)"
    )


def _figures(score: Score, detailed: bool = False) -> Result:
    result: Result = {
        "moves": score.moves,
        "adverse_moves": score.adverse_moves,
        "base_rate": ratio(score.adverse_moves, score.moves),
    }
    for (signal, rule), count in zip(PREDICTORS, score.counts, strict=True):
        if not rule:
            result[signal] = _rates(count, score)
            if detailed:
                edges = zip((0, *NOTICE_EDGES_US), count.notice, strict=True)
                result[signal]["notice"] = [{"from_us": us, "moves": moves} for us, moves in edges]
        elif detailed:
            result[signal].setdefault("rules", {})[rule] = _rates(count, score)
    return result


def _rates(count: PredictorCounts, score: Score) -> Result:
    return {
        "coverage": ratio(count.covered, score.adverse_moves),
        "precision": ratio(count.right, count.judged),
        "time_on": ratio(count.on_ns, score.observed_ns),
        "came_on": count.came_on,
        "covered": count.covered,
        "judged": count.judged,
        "right": count.right,
    }


def _rows(result: Result) -> list[tuple[str, str, Result]]:
    """Returns the signal, label and rates of each row: each flag, then its rules."""
    rows = []
    for signal in _SIGNALS:
        rows.append((signal, signal, result[signal]))
        for rule, rates in result[signal]["rules"].items():
            rows.append(
                (signal, f"  {rule}/{_MIRRORS[rule]}" if rule in _MIRRORS else f"  {rule}", rates)
            )
    return rows


def _cells(rates: Result) -> list[str]:
    return [percent(rates["coverage"]), percent(rates["precision"]), percent(rates["time_on"], 2)]


def _by_rule(result: Result) -> Table:
    rows = [[label, *_cells(rates), f"{rates['came_on']:,}"] for _, label, rates in _rows(result)]
    return Table(["signal", "coverage", "precision", "time on", "came on"], rows)


def _by_symbol(result: Result) -> tuple[str, Table]:
    symbols = sorted(result["symbols"].items(), key=lambda pair: -pair[1]["moves"])
    rows = [
        [name, f"{one['moves']:,}", *_cells(one["instability"]), *_cells(one["imbalance"])]
        for name, one in symbols[:_SYMBOLS_SHOWN]
    ]
    header = ["symbol", "moves"]
    for signal in _SIGNALS:
        header += [f"{signal}: coverage", "precision", "time on"]
    most = f"The {_SYMBOLS_SHOWN} symbols that moved most (--json has all)"
    return most if len(symbols) > len(rows) else "By symbol", Table(header, rows)


def _summary(result: Result) -> list[str]:
    lines = [
        f"{counted(result['quotes'], 'quote')}, {counted(result['updates'], 'Update')}, "
        f"{counted(len(result['symbols']), 'symbol')}, "
        f"{counted(len(result['venues']), 'Signal Exchange')}.",
        f"{counted(result['moves'], 'move')}, {result['adverse_moves']:,} adverse: "
        f"base rate {percent(result['base_rate'])}.",
    ]
    return [*lines, f"With {format_settings(result['changes'])}."] if result["changes"] else lines


def as_text(result: Result) -> str:
    """Formats a score for a terminal."""
    parts = ["\n".join(_summary(result)), _by_rule(result).text()]
    if len(result["symbols"]) > 1:
        title, table = _by_symbol(result)
        parts.append(f"{title}\n{table.text()}")
    return "\n\n".join([*parts, textwrap.fill(f"{_DEFINITIONS} {_RECONSTRUCTION}", 80)])


def as_page(result: Result, files: list[str]) -> str:
    """Formats a score as an HTML page with charts."""
    base_rate = result["base_rate"]
    chance = None if base_rate is None else (f"base rate {percent(base_rate)}", base_rate)
    headlines = []
    for signal in _SIGNALS:
        coverage, precision, time_on = _cells(result[signal])
        name = signal.capitalize()
        headlines.append((f"{name} coverage", coverage, f"on {time_on} of the time"))
        headlines.append((f"{name} precision", precision, f"base rate {percent(base_rate)}"))
    body = [
        rendering.paragraph(" ".join(_summary(result))),
        rendering.cards(headlines),
        rendering.charts(
            [
                _rule_chart(result, "Coverage: adverse moves that found it on", "coverage"),
                _rule_chart(result, "Precision: the next move was adverse", "precision", chance),
                _rule_chart(result, "Time on: the price of that coverage", "time_on"),
                _notice_chart(result),
            ]
        ),
        rendering.paragraph(f"{_DEFINITIONS} {_RECONSTRUCTION}", "faint"),
        rendering.heading("By rule"),
        rendering.table(_by_rule(result)),
    ]
    if len(result["symbols"]) > 1:
        title, table = _by_symbol(result)
        body += [rendering.heading(title), rendering.table(table)]
    return rendering.document("Signal score", files, result["warnings"], body)


def _rule_chart(
    result: Result, title: str, measure: str, reference: tuple[str, float] | None = None
) -> str:
    rows = _rows(result)
    series = [
        Series(name, [rates[measure] if of == name else None for of, _, rates in rows], style)
        for name, style in _SIGNALS.items()
    ]
    labels = [label.strip() for _, label, _ in rows]
    decimals = 2 if measure == "time_on" else 1
    return rendering.bars(title, labels, series, lambda value: percent(value, decimals), reference)


def _notice_chart(result: Result) -> str:
    edges = [format_duration(us * MICROSECOND).replace("us", "µs") for us in NOTICE_EDGES_US]
    labels = [
        f"under {edges[0]}",
        *(f"{a} to {b}" for a, b in pairwise(edges)),
        f"{edges[-1]} or more",
    ]
    series = [
        Series(
            name, [ratio(n["moves"], result["adverse_moves"]) for n in result[name]["notice"]], s
        )
        for name, s in _SIGNALS.items()
    ]
    return rendering.bars(
        "Notice: adverse moves, by how long it had been on", labels, series, percent
    )
