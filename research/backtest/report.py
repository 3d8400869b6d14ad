"""A run's summary as a table, its plots, and its HTML page."""

import io
from typing import TYPE_CHECKING, Any, Final

from slackwater.research.studies import rendering
from slackwater.research.studies.markouts import HORIZONS_NS
from slackwater.research.studies.quotes import format_duration
from slackwater.research.studies.rendering import Table, counted, signed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from slackwater.research.backtest.results import Run

MARKOUTS: Final = {
    f"markout_{format_duration(span_ns).replace(' ', '')}": format_duration(span_ns)
    for span_ns in HORIZONS_NS
}
"""The name of each markout's column, and its horizon in words."""

_DOLLARS: Final = {"pnl": "P&L", "gross_pnl": "before fees", "fees": "fees"}
_COUNTS: Final = {
    "orders": "orders",
    "rejected": "rejected",
    "fills": "fills",
    "shares": "shares",
    "shares_added": "  added",
    "shares_removed": "  removed",
    "shares_routed": "  routed",
    "position": "final position",
    "max_position": "largest position",
}
_MAX_POINTS: Final = 2_000  # of one line: a longer one is thinned, and keeps its extremes
_MAX_LINES: Final = 10
_LISTED_FILLS: Final = 50


def summary_table(run: "Run") -> Table:
    """Returns the main figures, with a column for each strategy."""
    summaries = [run.summary(name) for name in run.strategies]
    rows = [
        [f"{label}, $", *(signed(s[key]) for s in summaries)] for key, label in _DOLLARS.items()
    ]
    rows.append(["largest drawdown, $", *(f"{s['max_drawdown']:,.2f}" for s in summaries)])
    rows += [[label, *(f"{s[key]:,}" for s in summaries)] for key, label in _COUNTS.items()]
    for key, horizon in MARKOUTS.items():
        rows.append([f"markout at {horizon}, cents", *(signed(s[key]) for s in summaries)])
    return Table(["", *run.strategies], rows)


def figure(run: "Run") -> "Figure":
    """Draws four panels. The figure belongs to no window, so this works on any thread."""
    from matplotlib import dates, rc_context
    from matplotlib.figure import Figure

    class Shown(Figure):
        def _repr_png_(self) -> bytes:
            """A notebook shows this even where pyplot was never imported."""
            image = io.BytesIO()
            self.savefig(image, format="png")
            return image.getvalue()

    with rc_context({"text.parse_math": False, "font.size": 9, "axes.titlelocation": "left"}):
        drawn = Shown(figsize=(10, 6.5), layout="constrained")
        (pnl, position), (prices, markouts) = drawn.subplots(2, 2)
        for name in run.strategies:
            rows = run.pnl.filter(strategy=name)
            pnl.plot(*_line(rows, "total_pnl"), drawstyle="steps-post", label=name, linewidth=1)
            summary = run.summary(name)
            cents = [float("nan") if summary[key] is None else summary[key] for key in MARKOUTS]
            markouts.plot(range(len(cents)), cents, marker="o", label=name)
        holdings = run.pnl.partition_by("strategy", "symbol", as_dict=True)
        for (name, symbol), rows in list(holdings.items())[:_MAX_LINES]:
            label = f"{name} {symbol}"
            position.plot(
                *_line(rows, "position"), drawstyle="steps-post", label=label, linewidth=1
            )
        _draw_fills(run, prices)
        pnl.set_title("P&L after fees, dollars")
        position.set_title("Position, shares")
        markouts.set_title("Markouts before fees, cents a share")
        markouts.set_xticks(range(len(MARKOUTS)), MARKOUTS.values())
        markouts.axhline(0, color="gray", linewidth=0.8)
        for axes in (pnl, position, prices):
            locator = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        for axes in drawn.axes:
            axes.grid(alpha=0.25)
            axes.spines[["top", "right"]].set_visible(False)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(frameon=False)
    return drawn


def _draw_fills(run: "Run", axes: Any) -> None:
    """Draws the fills and the mark of the symbol that has the most fills."""
    if run.fills.is_empty():
        axes.set_title("No fills")
        return
    symbol = run.fills["symbol"].mode().sort()[0]
    axes.set_title(f"Fills in {symbol}, dollars")
    axes.plot(*_line(run.pnl.filter(symbol=symbol), "mark"), color="gray", linewidth=0.7)
    fills = run.fills.filter(symbol=symbol)
    buying = fills["side"] == "buy"
    for rows, label, style in (
        (fills.filter(buying), "buy", "g^"),
        (fills.filter(~buying), "sell", "rv"),
    ):
        axes.plot(*_line(rows, "price"), style, markersize=3, alpha=0.6, label=label)


def _line(rows: Any, column: str) -> tuple[Any, Any]:
    """Returns a column against New York's wall clock."""
    if rows.height > _MAX_POINTS:
        import polars as pl

        stretch = pl.int_range(pl.len()) * (_MAX_POINTS // 2) // pl.len()
        place, value = pl.int_range(pl.len()), pl.col(column)
        is_extreme = (place == value.arg_min()) | (place == value.arg_max())
        kept = rows.with_columns(stretch=stretch).filter(is_extreme.over("stretch"))
        rows = pl.concat([kept.drop("stretch"), rows.tail(1)])
    return rows["time"].dt.replace_time_zone(None).to_numpy(), rows[column].to_numpy()


def page(run: "Run", names: list[str]) -> str:
    """Returns the run as an HTML page."""
    total = run.summary()
    cards = [
        ("P&L, dollars", signed(total["pnl"]), f"after fees of {signed(total['fees'])}"),
        ("Shares", f"{total['shares']:,}", f"in {counted(total['fills'], 'fill')}"),
        ("Markout at 1 s", f"{signed(total['markout_1s'])}¢", "a share, before fees"),
        ("Final position", f"{total['position']:+,}", f"at most {total['max_position']:,}"),
    ]
    image = io.StringIO()
    figure(run).savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type")))
    svg = image.getvalue()
    svg = '<svg style="height: auto; fill: black"' + svg[svg.index("<svg") + len("<svg") :]
    columns = ["strategy", "symbol", "id", "side", "liquidity", "qty", "price", "fee", "markout_1s"]
    first = run.fills.head(_LISTED_FILLS)
    times = first["time"].dt.to_string("%F %T%.9f")
    cells = [["-" if cell is None else str(cell) for cell in row] for row in first[columns].rows()]
    listed = [[time, *row] for time, row in zip(times, cells, strict=True)]
    body = [
        rendering.paragraph(f"{counted(total['messages'], 'message')}, from {total['start']}."),
        rendering.cards(cards),
        f"<figure>{svg}</figure>",
        rendering.heading("What is modelled"),
        *map(rendering.paragraph, run.assumptions),
        rendering.heading("Figures"),
        rendering.table(summary_table(run)),
        rendering.heading(f"The first {counted(len(listed), 'fill')}" if listed else "No fills"),
        rendering.table(Table(["time", *columns], listed, labels=6)),
    ]
    return rendering.document("Backtest", names, run.warnings, body)
