"""Two runs of one tape compared, as JSON, as a table and as a page.

The runs go in step over one reading of the tape, so they get the very same messages.
"""

import textwrap
from collections.abc import Iterable
from copy import copy
from typing import Any, Final

from slackwater.errors import InputError
from slackwater.messages import Message, Quote, SetSettings, SettingValue
from slackwater.prices import CENT, DOLLAR
from slackwater.research.simulator import batches
from slackwater.research.studies import rendering
from slackwater.research.studies.markouts import HORIZONS_NS, FillGroup, MarkoutRun, MarkoutSums
from slackwater.research.studies.overrides import format_settings
from slackwater.research.studies.quotes import TimeResolution, format_duration
from slackwater.research.studies.rendering import Series, Table, counted, ratio, signed
from slackwater.research.studies.synthetic_orders import MAX_LEAD_US, MIN_LEAD_US, SyntheticOrders
from slackwater.times import MICROSECOND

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
    "real traders would."
)
_SYNTHETIC: Final = (
    "the input has quotes but no orders, so the {orders:,} orders are synthetic (seed {seed}): "
    "resting orders, slow takers, and fast takers who know each adverse move "
    f"{MIN_LEAD_US} to {MAX_LEAD_US} us early. The figures describe that model, not real traders"
)


def compare(
    messages: Iterable[Message], changes: dict[str, SettingValue], synthetic_seed: int | None = None
) -> Result:
    """Runs a tape as it is and with these settings. With a seed, adds synthetic orders first."""
    synthetic = None if synthetic_seed is None else SyntheticOrders(synthetic_seed)
    baseline, changed, resolution = MarkoutRun(), MarkoutRun(), TimeResolution()
    count = 0
    for batch in batches(synthetic.added_to(messages) if synthetic else messages):
        copies = [SetSettings(changes, batch[0].time)] if batch and not count else []
        count += len(batch)
        for message in batch:
            if isinstance(message, Quote):
                resolution.add(message.time)
        changed.run([*copies, *(_copied(message, changes) for message in batch)])
        baseline.run(batch)
    baseline.finish()
    changed.finish()

    settings = baseline.exchange.sequencer.settings
    warnings = resolution.warnings(settings.instability_us * MICROSECOND)
    if synthetic:
        if not synthetic.orders:
            raise InputError(
                "nothing to compare: the input has no orders, and no two-sided quote in the "
                "regular session to place synthetic ones by"
            )
        warnings.insert(0, _SYNTHETIC.format(orders=synthetic.orders, seed=synthetic_seed))
    if settings == changed.exchange.sequencer.settings:
        warnings.append(
            f"the tape already has {format_settings(changes)}, so the runs are the same"
        )
    if baseline.trades < _FEW_TRADES:
        warnings.append(f"only {counted(baseline.trades, 'trade')}: too few to go by")
    result: Result = {"messages": count, "synthetic": synthetic is not None, "changes": changes}
    result["horizons"] = list(_HORIZONS)
    for name, run in zip(_RUNS, (baseline, changed), strict=True):
        result[name] = _describe(run, changes, baseline.groups.keys() | changed.groups.keys())
    result["difference"] = {
        role: {
            kind: _difference(one, result["changed"][role][kind])
            for kind, one in result["baseline"][role].items()
        }
        for role in _ROLES
    }
    return result | {"warnings": warnings}


def _copied(message: Message, changes: dict[str, SettingValue]) -> Message:
    if isinstance(message, SetSettings):
        return SetSettings(message.values | changes, message.time)
    return copy(message)


def _describe(run: MarkoutRun, keys: Iterable[str], groups: set[tuple[str, str]]) -> Result:
    result: Result = {
        "settings": {key: getattr(run.exchange.sequencer.settings, key) for key in keys},
        "trades": run.trades,
        "shares": run.shares,
        "rejected": run.rejected,
    }
    for role in _ROLES:
        result[role] = {}
        for kind in ["all", *sorted({kind for of, kind in groups if of == role} - {"all"})]:
            group = run.groups.get((role, kind)) or FillGroup()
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
        "bps": ratio(10_000 * markout.double_gain, markout.double_value),
        "dollars": markout.double_gain / (2 * DOLLAR),
        "fills": markout.fills,
    }


def _difference(before: Any, after: Any) -> Any:
    """Subtracts each figure of the baseline from that of the changed run."""
    if isinstance(before, dict):
        return {key: _difference(value, after[key]) for key, value in before.items()}
    return None if before is None or after is None else after - before


def _cents(figures: Result) -> list[float | None]:
    return [markout["cents_per_share"] for markout in figures["markouts"].values()]


def _table(result: Result, role: str) -> Table:
    rows = []
    for kind in result["baseline"][role]:
        for run in (*_RUNS, "difference"):
            figures, sign = result[run][role][kind], "+" if run == "difference" else ""
            sizes = [f"{figures[key]:{sign},}" for key in ("fills", "shares")]
            label = kind if run == "baseline" else ""
            rows.append([label, run, *sizes, *map(signed, _cents(figures))])
    return Table([f"{role} orders", "run", "fills", "shares", *_HORIZONS.values()], rows, labels=2)


def _summary(result: Result) -> list[str]:
    lines = [
        f"{run.capitalize()} ({format_settings(result[run]['settings'])}): "
        f"{counted(result[run]['trades'], 'trade')} of {counted(result[run]['shares'], 'share')}, "
        f"{counted(result[run]['rejected'], 'order')} rejected."
        for run in _RUNS
    ]
    return [*lines, "The orders are synthetic."] if result["synthetic"] else lines


def as_text(result: Result) -> str:
    """Formats a comparison for a terminal."""
    tables = [_table(result, role).text() for role in _ROLES]
    return "\n\n".join(["\n".join(_summary(result)), *tables, textwrap.fill(_DEFINITIONS, 80)])


def as_page(result: Result, files: list[str]) -> str:
    """Formats a comparison as an HTML page with charts."""
    kinds = list(result["baseline"]["resting"])
    later = _HORIZONS[_HEADLINE]

    def series(figure: Any) -> list[Series]:
        """A series for each run, made by a function of its resting orders."""
        return [
            Series(format_settings(result[run]["settings"]), figure(result[run]["resting"]), style)
            for run, style in _RUNS.items()
        ]

    def headline(figures: Result) -> float | None:
        return _cents(figures)[list(_HORIZONS).index(_HEADLINE)]

    cards = []
    for run in (*_RUNS, "difference"):
        figures = result[run]["resting"]["all"]
        dollars = signed(figures["markouts"][_HEADLINE]["dollars"])
        shares = f"{figures['shares']:{'+' if run == 'difference' else ''},}"
        remark = f"{dollars} dollars, {shares} shares"
        cards.append(
            (f"{run.capitalize()}: resting, at {later}", f"{signed(headline(figures))}¢", remark)
        )
    overview = [
        rendering.bars(
            f"Markout at {later}, cents a share",
            kinds,
            series(lambda resting: [headline(resting[kind]) for kind in kinds]),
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
            series(lambda resting, kind=kind: _cents(resting[kind])),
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
