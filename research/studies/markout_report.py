"""Two runs of one tape compared, as JSON, as a table and as a page."""

import textwrap
from collections.abc import Iterable
from typing import Any, Final

from slackwater.errors import InputError
from slackwater.messages import Message, SettingValue
from slackwater.prices import CENT, DOLLAR
from slackwater.research.studies import rendering
from slackwater.research.studies.markout_errors import margin, margin_of_difference
from slackwater.research.studies.markout_jobs import Comparison, Study, run_both
from slackwater.research.studies.markouts import HORIZONS_NS, MarkoutSums, MarkoutTally
from slackwater.research.studies.overrides import format_settings
from slackwater.research.studies.quotes import format_duration
from slackwater.research.studies.rendering import Series, Table, counted, ratio, signed
from slackwater.research.studies.synthetic_orders import MAX_LEAD_US, MIN_LEAD_US
from slackwater.signals.parameters import signal_exchanges

Result = dict[str, Any]

_HORIZONS: Final = {format_duration(ns).replace(" ", ""): format_duration(ns) for ns in HORIZONS_NS}
_HEADLINE: Final = "1s"
_RUNS: Final = {"baseline": "first", "changed": "second"}  # with their colours
_ROLES: Final = ("resting", "taking")
_FEW_TRADES: Final = 100
_DEFINITIONS: Final = (
    "A markout is what a fill had gained against the NBBO midpoint that much later, in cents a "
    "share: negative means that the price went against the order. Compare within a kind, for `all` "
    "also moves with the mix of kinds. The tape's orders do not react to the changed settings, as "
    "real traders would. After ± is half of a 95% interval."
)
_SYNTHETIC: Final = (
    "the input has quotes but no orders, so the {orders:,} orders are synthetic (seed {seed}): "
    "resting orders, slow takers, and fast takers who know each adverse move "
    f"{MIN_LEAD_US} to {MAX_LEAD_US} us early. The figures describe that model, not real traders"
)


def compare(
    messages: Iterable[Message],
    changes: dict[str, SettingValue],
    synthetic_seed: int | None = None,
    users: tuple[str, ...] = (),
) -> Result:
    """Runs a tape as it is and with these settings. With a seed, adds synthetic orders first."""
    study = Study(changes, synthetic_seed, users)
    return as_result(run_both(messages, study), study)


def as_result(comparison: Comparison, study: Study) -> Result:
    """Returns the figures of `--json`. Raises InputError if there is nothing to compare."""
    facts, (baseline, changed) = comparison.facts, comparison.tallies
    if study.synthetic_seed is not None and not facts.synthetic_orders:
        raise InputError(
            "nothing to compare: the input has no orders, and no two-sided quote in the "
            "regular session to place synthetic ones by"
        )
    for user in study.users:
        if user not in baseline.users:
            known = sorted(baseline.users)
            listed = ", ".join(map(repr, known[:8])) + (", ..." if known[8:] else "")
            raise InputError(f"--user: {user!r} has no orders. These have: {listed}")
    result: Result = {"messages": facts.messages, "synthetic": study.synthetic_seed is not None}
    result |= {"changes": study.changes, "users": list(study.users), "horizons": list(_HORIZONS)}
    groups = baseline.groups.keys() | changed.groups.keys()
    for name, tally, settings in zip(_RUNS, comparison.tallies, comparison.settings, strict=True):
        result[name] = {"settings": {key: getattr(settings, key) for key in study.changes}}
        result[name] |= _describe(tally, groups)
    result["difference"] = {role: {} for role in _ROLES}
    for role in _ROLES:
        for kind, before in result["baseline"][role].items():
            figures = _difference(before, result["changed"][role][kind])
            pairs = zip(
                *(run.group(role, kind).markouts for run in (baseline, changed)), strict=True
            )
            for markout, (first, second) in zip(figures["markouts"].values(), pairs, strict=True):
                markout["error"] = _in_cents(margin_of_difference(first.blocks, second.blocks))
            result["difference"][role][kind] = figures
    return result | {"warnings": _warnings(comparison, study)}


def _warnings(comparison: Comparison, study: Study) -> list[str]:
    facts, settings = comparison.facts, comparison.settings
    warnings = list(facts.clock_warnings)
    if study.synthetic_seed is not None:
        synthetic = _SYNTHETIC.format(orders=facts.synthetic_orders, seed=study.synthetic_seed)
        warnings.insert(0, synthetic)
    if any(each.signals for each in settings) and not any(t.flags for t in comparison.tallies):
        if any(facts.venues.intersection(signal_exchanges(each)) for each in settings):
            why = "no signal fired on these quotes"
        else:
            why = "no signal can fire, since the input has no quotes of the Signal Exchanges"
        warnings.append(f"{why}: the signals and their settings change nothing here")
    if settings[0] == settings[1]:
        warnings.append(
            f"the tape already has {format_settings(study.changes)}, so the runs are the same"
        )
    if broken := max(tally.broken for tally in comparison.tallies):
        warnings.append(
            f"the figures include {counted(broken, 'trade')} that the tape later breaks"
        )
    if (trades := comparison.tallies[0].trades) < _FEW_TRADES:
        warnings.append(f"only {counted(trades, 'trade')}: too few to go by")
    return warnings


def _describe(tally: MarkoutTally, groups: set[tuple[str, str]]) -> Result:
    result: Result = {"trades": tally.trades, "shares": tally.shares, "rejected": tally.rejected}
    for role in _ROLES:
        result[role] = {}
        for kind in ["all", *sorted({kind for of, kind in groups if of == role} - {"all"})]:
            group = tally.group(role, kind)
            markouts = dict(zip(_HORIZONS, map(_markout, group.markouts), strict=True))
            result[role][kind] = {
                "fills": group.fills,
                "shares": group.shares,
                "markouts": markouts,
            }
    return result


def _markout(markout: MarkoutSums) -> Result:
    return {
        "cents_per_share": ratio(markout.double_gain, 2 * CENT * markout.shares),
        "error": _in_cents(margin(markout.blocks)),
        "bps": ratio(10_000 * markout.double_gain, markout.double_value),
        "dollars": markout.double_gain / (2 * DOLLAR),
        "fills": markout.fills,
    }


def _in_cents(doubled: float | None) -> float | None:
    return None if doubled is None else doubled / (2 * CENT)


def _difference(before: Any, after: Any) -> Any:
    """Subtracts each figure of the baseline from that of the changed run."""
    if isinstance(before, dict):
        return {key: _difference(value, after[key]) for key, value in before.items()}
    return None if before is None or after is None else after - before


def _cents(figures: Result) -> list[float | None]:
    return [markout["cents_per_share"] for markout in figures["markouts"].values()]


def _errors(figures: Result) -> list[float | None]:
    return [markout["error"] for markout in figures["markouts"].values()]


def _with_error(markout: Result) -> str:
    error = "" if markout["error"] is None else f"±{markout['error']:.2f}"
    return signed(markout["cents_per_share"]) + error


def _table(result: Result, role: str) -> Table:
    rows = []
    for kind in result["baseline"][role]:
        for run in (*_RUNS, "difference"):
            figures, sign = result[run][role][kind], "+" if run == "difference" else ""
            sizes = [f"{figures[key]:{sign},}" for key in ("fills", "shares")]
            label = kind if run == "baseline" else ""
            rows.append([label, run, *sizes, *map(_with_error, figures["markouts"].values())])
    return Table([f"{role} orders", "run", "fills", "shares", *_HORIZONS.values()], rows, labels=2)


def _summary(result: Result) -> list[str]:
    lines = [
        f"{run.capitalize()} ({format_settings(result[run]['settings'])}): "
        f"{counted(result[run]['trades'], 'trade')} of {counted(result[run]['shares'], 'share')}, "
        f"{counted(result[run]['rejected'], 'order')} rejected."
        for run in _RUNS
    ]
    if result["users"]:
        lines.append(f"Only the orders of {', '.join(map(repr, result['users']))} count.")
    return [*lines, "The orders are synthetic."] if result["synthetic"] else lines


def as_text(result: Result) -> str:
    """Formats a comparison for a terminal."""
    tables = [_table(result, role).text() for role in _ROLES]
    return "\n\n".join(["\n".join(_summary(result)), *tables, textwrap.fill(_DEFINITIONS, 80)])


def as_page(result: Result, files: list[str]) -> str:
    """Formats a comparison as an HTML page with charts."""
    kinds = list(result["baseline"]["resting"])
    later = _HORIZONS[_HEADLINE]

    def series(figure: Any, errors: Any = lambda resting: ()) -> list[Series]:
        """A series for each run, made by functions of its resting orders."""
        return [
            Series(
                format_settings(result[run]["settings"]),
                figure(result[run]["resting"]),
                style,
                errors(result[run]["resting"]),
            )
            for run, style in _RUNS.items()
        ]

    def headline(figures: Result) -> Result:
        markout: Result = figures["markouts"][_HEADLINE]
        return markout

    cards = []
    for run in (*_RUNS, "difference"):
        figures = result[run]["resting"]["all"]
        dollars = signed(figures["markouts"][_HEADLINE]["dollars"])
        shares = f"{figures['shares']:{'+' if run == 'difference' else ''},}"
        remark = f"{dollars} dollars, {shares} shares"
        cards.append(
            (
                f"{run.capitalize()}: resting, at {later}",
                f"{_with_error(headline(figures))}¢",
                remark,
            )
        )
    overview = [
        rendering.bars(
            f"Markout at {later}, cents a share",
            kinds,
            series(lambda resting: [headline(resting[kind])["cents_per_share"] for kind in kinds]),
            signed,
        ),
        rendering.bars(
            "Fills",
            kinds[1:] or kinds,
            series(lambda resting: [resting[kind]["fills"] for kind in kinds[1:] or kinds]),
            "{:,.0f}".format,
        ),
    ]
    curves = [
        rendering.lines(
            kind,
            list(_HORIZONS.values()),
            series(
                lambda resting, kind=kind: _cents(resting[kind]),
                lambda resting, kind=kind: _errors(resting[kind]),
            ),
            signed,
        )
        for kind in kinds
    ]
    body = [
        *map(rendering.paragraph, _summary(result)),
        rendering.cards(cards),
        rendering.paragraph(_DEFINITIONS, "faint"),
        rendering.heading("Resting orders by kind"),
        rendering.charts(overview),
        rendering.heading("Resting orders: markouts over time, cents a share"),
        rendering.charts(curves),
    ]
    for role in _ROLES:
        body += [
            rendering.heading(f"All figures: {role} orders"),
            rendering.table(_table(result, role)),
        ]
    return rendering.document("Markouts", files, result["warnings"], body)
