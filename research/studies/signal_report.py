"""The signals' score as JSON, as a table and as a page. The last two are drawn from the first."""

import textwrap
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, Final

from slackwater import models
from slackwater.errors import InputError
from slackwater.messages import Message, SettingValue
from slackwater.research.studies import rendering, signal_intervals
from slackwater.research.studies.overrides import abridged, format_settings, overriding
from slackwater.research.studies.quotes import format_duration
from slackwater.research.studies.rendering import Series, Table, counted, percent, ratio
from slackwater.research.studies.signal_curve import NOTICE_EDGES_US, PredictorCounts
from slackwater.research.studies.signal_score import PREDICTORS, Score, Scorer, Tally
from slackwater.signals.instability_rules import NAMES
from slackwater.times import MICROSECOND, SECOND

Result = dict[str, Any]

_SIGNALS: Final = {"instability": "first", "imbalance": "second"}  # with their colours
_MIRRORS: Final = dict(zip(NAMES["bid"], NAMES["ask"], strict=True))
_FEW_MOVES: Final = 100
_SYMBOLS_SHOWN: Final = 20
DEFINITIONS: Final = (
    "Coverage: adverse moves (the Signal best bid falls, or the offer rises) at which the flag was "
    "already on. Precision: times it came on after which that side's next move was adverse, "
    "however late. Within: times it came on and an adverse move followed within the span of one "
    "determination."
)
_MORE_DEFINITIONS: Final = (
    "Base rate: the share of all moves that are adverse. Each rule is scored as if it were the "
    "only one."
)
_NOTES: Final = {
    models.RULES: "The instability rules are our reconstruction, not IEX's formula.",
    "logistic_2016": "This retired formula of IEX's is partly reconstructed.",
    "logistic_2018": "This retired formula of IEX's is partly reconstructed.",
}
_FITTED_NOTE: Final = (
    "This instability model is not IEX's formula. Quotes that it trained on flatter it."
)
_MEANINGS: Final = {
    "DB1": "two of BATS, EDGX and Nasdaq just left the best price",
    "DB2": "as DB1, and little is left there",
    "DB3": "one of those three just left, and one venue remains",
    "DB4": "as DB3, and little is left there",
    "SB1": "one venue remains, outweighed and under pressure",
    "SB2": "as SB1 with less pressure, while the spread is narrow",
    "LB": "the market is locked or crossed, and the other side pushes",
    "FB1": "the best price just improved",
    "FB2": "the best price just retreated",
    "BS": "book skew: the other side shows much more size",
    "OFI": "order flow imbalance: recent changes of size lean against it",
    "MS": "minimum size: the best price is worth very little",
}


def score(messages: Iterable[Message | bytes], changes: dict[str, SettingValue]) -> Result:
    """Runs the signals over a tape, even one that switches them off."""
    scorer = Scorer()
    scorer.run(overriding(messages, changes | {"signals": True}))
    return as_result(scorer.tally, changes)


def as_result(tally: Tally, changes: dict[str, SettingValue]) -> Result:
    """Returns a tally's figures as JSON."""
    require_updates(tally)
    scores = dict(sorted(tally.scores.items()))
    total, sides = Score(), {"bid": Score(), "ask": Score()}
    symbols = {symbol: Score() for symbol, _ in scores}
    for (symbol, side), one in scores.items():
        for group in (total, sides[side], symbols[symbol]):
            group.add(one)
    warnings = tally.resolution.warnings(tally.settings.instability_us * MICROSECOND)
    if total.adverse_moves < _FEW_MOVES:
        warnings.append(f"only {counted(total.adverse_moves, 'adverse move')}: too few to go by")
    model = models.model_of(tally.settings.instability_model)
    name = model.name if model else models.RULES
    figures, points = _figures(total, detailed=True), signal_intervals.points(tally.curve)
    instability, own = figures["instability"], points[len(points) // 2]
    instability |= {key: own[key] for key in ("coverage_interval", "precision_interval")}
    if model:
        instability |= {"rules": {}, "threshold": model.threshold, "curve": points}
    return {
        "quotes": tally.quotes,
        "updates": sides["bid"].updates,
        "venues": sorted(tally.venues),
        "resolution_ns": tally.resolution.resolution_ns(),
        "seconds": sides["bid"].observed_ns / SECOND,
        "changes": abridged(changes),
        "instability_model": name,
        "instability_us": tally.settings.instability_us,
        **figures,
        "sides": {side: _figures(one) for side, one in sides.items()},
        "symbols": {symbol: _figures(one) for symbol, one in symbols.items()},
        "note": _NOTES.get(name, _FITTED_NOTE),
        "warnings": warnings,
    }


def require_updates(tally: Tally) -> None:
    """Raises InputError, with the cause, if a tally has no Update."""
    if not tally.quotes:
        raise InputError("nothing to score: the input has no venue quotes")
    if not tally.venues:
        venues = ", ".join(tally.settings.signal_venues)
        raise InputError(f"nothing to score: no quote is from a Signal Exchange ({venues})")
    if not tally.scores:
        raise InputError(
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
        rates = _rates(count, score)
        if signal == "instability":
            rates["within_precision"] = ratio(count.right_within, count.came_on)
        if not rule:
            result[signal] = rates
            if detailed:
                edges = zip((0, *NOTICE_EDGES_US), count.notice, strict=True)
                result[signal]["notice"] = [{"from_us": us, "moves": moves} for us, moves in edges]
        elif detailed:
            result[signal].setdefault("rules", {})[rule] = rates
    result["instability"]["coverage_ceiling"] = ratio(score.foreseeable_moves, score.adverse_moves)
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
    rows = [
        [label, *_cells(rates), f"{rates['came_on']:,}", percent(rates.get("within_precision"))]
        for _, label, rates in _rows(result)
    ]
    return Table(["signal", "coverage", "precision", "time on", "came on", "within"], rows)


def _meanings(result: Result) -> Table:
    rules = [rule for signal in _SIGNALS for rule in result[signal]["rules"]]
    return Table(["rule", "holds when"], [[rule, _MEANINGS[rule]] for rule in rules], labels=2)


def _span(interval: list[float] | None) -> str:
    return " to ".join(map(percent, interval)) if interval else percent(None)


def curve_table(points: list[Result], threshold: int) -> Table:
    """Returns a curve's points as a table, with a star at the model's own threshold."""
    rows = [
        [
            f"{'* ' if point['threshold'] == threshold else ''}{point['threshold']}",
            percent(point["coverage"]),
            _span(point["coverage_interval"]),
            percent(point["precision"]),
            _span(point["precision_interval"]),
            percent(point["within_precision"]),
        ]
        for point in points
    ]
    header = ["threshold", "coverage", "95% interval", "precision", "95% interval", "within"]
    return Table(header, rows, labels=0)


def curve_chart(points: list[Result], threshold: int) -> str:
    """Draws coverage against precision, with a large dot at the model's own threshold."""
    estimates = [
        rendering.Estimate(
            f"threshold {point['threshold']}",
            point["precision"],
            point["coverage"],
            point["precision_interval"],
            point["coverage_interval"],
            point["threshold"] == threshold,
        )
        for point in points
        if point["precision"] is not None and point["coverage"] is not None
    ]
    title = "Coverage against precision, by threshold"
    if any(point["coverage_interval"] for point in points):
        title += ", with 95% intervals"
    return rendering.curve(title, "precision", "coverage", estimates)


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
    instability = result["instability"]
    lines.append(
        f"No instability flag could cover more than {percent(instability['coverage_ceiling'])}: "
        f"the rest had no Update in the {format_duration(result['instability_us'] * MICROSECOND)} "
        "before."
    )
    if instability["coverage_interval"]:
        lines.append(
            f"95% intervals for instability: coverage {_span(instability['coverage_interval'])}, "
            f"precision {_span(instability['precision_interval'])}."
        )
    changes = result["changes"]
    return [*lines, f"With {format_settings(changes)}."] if changes else lines


def _definitions(result: Result) -> str:
    return f"{DEFINITIONS} {_MORE_DEFINITIONS} {result['note']}"


def as_text(result: Result) -> str:
    """Formats a score for a terminal."""
    parts = ["\n".join(_summary(result)), _by_rule(result).text()]
    instability = result["instability"]
    if "curve" in instability:
        parts.append(curve_table(instability["curve"], instability["threshold"]).text())
    if len(result["symbols"]) > 1:
        title, table = _by_symbol(result)
        parts.append(f"{title}\n{table.text()}")
    return "\n\n".join([*parts, _meanings(result).text(), textwrap.fill(_definitions(result), 80)])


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
    instability = result["instability"]
    curves = [(instability["curve"], instability["threshold"])] if "curve" in instability else []
    body = [
        rendering.paragraph(" ".join(_summary(result))),
        rendering.cards(headlines),
        rendering.charts(
            [
                _rule_chart(result, "Coverage: adverse moves that found it on", "coverage"),
                _rule_chart(result, "Precision: the next move was adverse", "precision", chance),
                _rule_chart(result, "Time on: the price of that coverage", "time_on"),
                _notice_chart(result),
                *(curve_chart(*curve) for curve in curves),
            ]
        ),
        rendering.paragraph(_definitions(result), "faint"),
        rendering.heading("By rule"),
        rendering.table(_by_rule(result)),
        rendering.table(_meanings(result)),
    ]
    for curve in curves:
        body += [rendering.heading("By threshold"), rendering.table(curve_table(*curve))]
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
