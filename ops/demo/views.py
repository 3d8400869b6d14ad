"""Draws the demo: as a live screen on a terminal, and otherwise as plain lines."""

from collections.abc import Sequence
from typing import Any, Final, Literal

from rich import box
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from slackwater.events import Signal, Trade
from slackwater.ops.demo.activity import SIGNAL_KINDS, MarketActivity, SymbolActivity
from slackwater.ops.load.stats import latency_text
from slackwater.prices import format_price
from slackwater.times import format_time

_COLOURS: Final = {"instability": "magenta", "imbalance": "yellow", "buy": "green", "sell": "red"}
_BARS: Final = "▁▂▃▄▅▆▇█"
_FIXED_LINES: Final = 15  # all but the symbols, trades and flags


def summary(figures: dict[str, Any]) -> str:
    """Returns all the totals, in one line."""
    by_kind = ", ".join(f"{figures[kind]:,} {kind}" for kind in SIGNAL_KINDS)
    return (
        "{seconds:5.1f} s  {answered:,} messages ({per_second:,.0f} a second)  {trades:,} trades  "
        "flags: {by_kind}  latency: {latency}"
    ).format(**figures, by_kind=by_kind, latency=_latency(figures))


def latest(activity: MarketActivity) -> list[str]:
    """Returns a line for the last trade and one for the last flag."""
    trades = [("trade", *_trade_cells(trade)) for trade in list(activity.trades)[-1:]]
    flags = [("flag ", *_signal_cells(signal)) for signal in list(activity.signals)[-1:]]
    return ["         " + " ".join(map(str, cells)).rstrip() for cells in trades + flags]


def screen(
    activity: MarketActivity, figures: dict[str, Any], prices: dict[str, list[int]], height: int
) -> RenderableType:
    """Builds one frame of the live screen. `prices` holds each symbol's recent last sales."""
    rows = sorted(activity.rows.copy().items())
    lines = max(2, min(12, height - _FIXED_LINES - len(rows)))
    tapes = Table.grid(expand=True, padding=(0, 2))
    tapes.add_column(ratio=1)
    tapes.add_column(ratio=1)
    tapes.add_row(
        _tape("Trades", [_trade_cells(t) for t in list(activity.trades)[-lines:]], lines, (2, 3)),
        _tape("Flags", [_signal_cells(s) for s in list(activity.signals)[-lines:]], lines, ()),
    )
    return Panel(
        Group(_totals(figures), _symbols(rows, prices), tapes),
        title=Text.assemble(("Slackwater", "bold cyan"), " · a synthetic market on a real cluster"),
        subtitle=Text(f"{figures['seconds']:.0f} s · Ctrl-C stops", "dim"),
        border_style="cyan",
        padding=(1, 1, 0, 1),
    )


def _latency(figures: dict[str, Any]) -> str:
    return f"p50 {latency_text(figures['p50_us'])}, p99 {latency_text(figures['p99_us'])}"


def _totals(figures: dict[str, Any]) -> Table:
    cells = {
        "messages a second": f"{figures['per_second']:,.0f}",
        "trades": f"{figures['trades']:,}",
        "flags": f"{figures['flags']:,}",
        "median latency": latency_text(figures["p50_us"]),
        "p99 latency": latency_text(figures["p99_us"]),
    }
    table = Table.grid(expand=True)
    for _ in cells:
        table.add_column(justify="center", no_wrap=True)
    table.add_row(*cells.values(), style="bold")
    table.add_row(*cells, style="dim")
    return table


def _symbols(rows: list[tuple[str, SymbolActivity]], prices: dict[str, list[int]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, expand=True, header_style="dim", border_style="dim")
    table.add_column("Symbol", style="bold")
    table.add_column("Last", justify="right")
    table.add_column("", ratio=1, no_wrap=True, overflow="crop", style="cyan")
    for heading in ("Trades", "Shares"):
        table.add_column(heading, justify="right")
    for kind in SIGNAL_KINDS:
        table.add_column(kind.title(), justify="right", style=_COLOURS[kind])
    for symbol, row in rows:
        colour = _COLOURS["buy" if row.last_price >= row.first_price else "sell"]
        counts = (row.trades, row.shares, *(row.flags[kind] for kind in SIGNAL_KINDS))
        table.add_row(
            Text(symbol),
            Text(format_price(row.last_price) if row.last_price else "-", colour),
            _sparkline(prices.get(symbol, [])),
            *(f"{count:,}" for count in counts),
        )
    return table


def _sparkline(prices: Sequence[int]) -> str:
    low, high = min(prices, default=0), max(prices, default=0)
    return "".join(
        _BARS[(price - low) * 7 // (high - low) if high > low else 3] for price in prices
    )


def _tape(title: str, rows: list[list[Text]], lines: int, numbers: tuple[int, ...]) -> Group:
    table = Table.grid(padding=(0, 1))
    for column in range(4):
        justify: Literal["left", "right"] = "right" if column in numbers else "left"
        table.add_column(justify=justify, no_wrap=True)
    for cells in [*reversed(rows), *[[Text()]] * (lines - len(rows))]:
        table.add_row(*cells)
    return Group(Text(title, "bold"), table)


def _when(time_ns: int) -> Text:
    return Text(format_time(time_ns)[11:23], "dim")


def _trade_cells(trade: Trade) -> list[Text]:
    price = Text(format_price(trade.price), _COLOURS.get(trade.taker or "", ""))
    return [_when(trade.time), Text(trade.symbol), Text(f"{trade.qty:,}"), price]


def _signal_cells(signal: Signal) -> list[Text]:
    what = Text(f"{signal.side} {signal.kind}", _COLOURS[signal.kind])
    return [_when(signal.time), Text(signal.symbol), what]
