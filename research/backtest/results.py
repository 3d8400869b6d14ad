"""What a backtest gives: Polars frames, a summary, plots, a page, and the story of any order."""

import os
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import msgspec

from slackwater.errors import InputError
from slackwater.messages import Clock, Message, SetSettings
from slackwater.prices import CENT, DOLLAR
from slackwater.records.runs import as_messages
from slackwater.research.backtest import report
from slackwater.research.backtest.floor import Floor
from slackwater.research.backtest.ledger import Account, FillRecord, OrderRecord
from slackwater.research.backtest.loop import Loop
from slackwater.research.backtest.sources import Data, Survey
from slackwater.research.explain import explain
from slackwater.times import NEW_YORK, format_time

if TYPE_CHECKING:
    import polars
    from matplotlib.figure import Figure

# Each column and its type. A time is given in nanoseconds, and dollars in millionths.
_FILL_COLUMNS: Final = {
    "time": "time",
    "symbol": "text",
    "id": "text",
    "side": "text",
    "price": "dollars",
    "qty": "int",
    "fee": "dollars",
    "liquidity": "text",
    "strategy": "text",
    "kind": "text",
    "position": "int",
    "displayed": "bool",
    "shares_ahead": "int",
    "away_shares_ahead": "int",
    "bid": "dollars",
    "ask": "dollars",
    "unstable": "bool",
    "imbalanced": "bool",
    "flags": "text",
    "contra": "text",
    **dict.fromkeys(report.MARKOUTS, "float"),
}
_ORDER_COLUMNS: Final = {
    "time": "time",
    "symbol": "text",
    "id": "text",
    "side": "text",
    "price": "dollars",
    "qty": "int",
    "kind": "text",
    "strategy": "text",
    "status": "text",
    "reason": "text",
    "filled": "int",
    "average_price": "float",
    "fee": "dollars",
    "accepted": "time",
    "ended": "time",
    "replaces": "int",
    "restatements": "int",
    "shares_ahead": "int",
    "away_shares_ahead": "int",
}
_PNL_COLUMNS: Final = {
    "time": "time",
    "strategy": "text",
    "symbol": "text",
    "position": "int",
    "mark": "float",
    "cash": "dollars",
    "fees": "dollars",
    "pnl": "float",
    "total_pnl": "float",
}

_decode: Final = msgspec.msgpack.Decoder(Message).decode


class Explanation(str):
    """Text that a notebook or a prompt shows as it is."""

    def __repr__(self) -> str:
        return str(self)


class Run:
    """The results of a backtest, as `backtest` returns them. Printing it gives the summary.

    Times are New York's, to the nanosecond. Prices and money are floats in dollars, from exact
    integer accounts. The manual's page on backtests lists the columns.

    Attributes:
        fills: A Polars frame with a row for each fill, in order of time. Broken ones are left out.
        broken: A frame like `fills`, of those that were broken. `broken` is the time of the break.
        orders: A Polars frame with a row for each order, as it stood at the end.
        pnl: A Polars frame of each position and its P&L over time.
        strategies: The strategies' names.
        takers: The name of the model of takers that ran.
        assumptions: A sentence for each thing that was modelled.
        warnings: What deserves a look, such as rejected orders and skipped rows.
    """

    fills: "polars.DataFrame"
    broken: "polars.DataFrame"
    orders: "polars.DataFrame"
    pnl: "polars.DataFrame"
    strategies: list[str]
    takers: str
    assumptions: list[str]
    warnings: list[str]
    _figures: dict[str | None, dict[str, Any]]
    _data: Data
    _changes: dict[str, Any]
    _added: list[tuple[int, bytes]]
    _end_ns: int

    def summary(self, strategy: str | None = None) -> dict[str, Any]:
        """Sums up the run.

        Args:
            strategy: A strategy's name. None sums over all of them.

        Returns:
            A dict. `pnl` is `cash` plus `position_value`, in dollars after `fees`. `shares` were
            traded, and `position` is the net shares held, which `positions` gives by symbol. The
            manual lists the rest.

        Raises:
            InputError: There is no such strategy.
        """
        if strategy not in self._figures:
            raise InputError(f"no strategy {strategy!r}: there are {', '.join(self.strategies)}")
        figures = self._figures[strategy]
        notes = {"assumptions": list(self.assumptions), "warnings": list(self.warnings)}
        return figures | {"positions": dict(figures["positions"]), "takers": self.takers} | notes

    def explain(self, id: str, strategy: str | None = None) -> str:
        """Tells one order's life, with the rule behind each step and each near miss.

        It replays the data, which must be as it was, but runs no strategy.

        Args:
            id: The order's id, as in `orders` and `fills`.
            strategy: The order's strategy, if several have used the id.

        Returns:
            The text of `slackwater explain`.

        Raises:
            InputError: There is no such order, or the data was an iterator and is used up.
        """
        owners = self.orders.filter(self.orders["id"] == str(id))["strategy"].unique().sort()
        names = [name for name in owners if strategy in (None, name)]
        if not names:
            raise InputError(f"there is no order {id!r}")
        if names[1:]:
            raise InputError(f"{' and '.join(names)} each have an order {id!r}: give `strategy`")
        return Explanation("\n".join(explain(self.messages(), str(id), names[0]).lines()))

    def messages(self) -> Iterator[Message]:
        """Replays all that reached the exchange: the data, the strategies' requests, the takers.

        Returns:
            The messages in order, with their receive times. `Exchange.send` takes them as they are,
            and gives everyone's events.

        Raises:
            InputError: The data was an iterator, and is used up.
        """
        if not self._data.can_be_read_again():
            raise InputError("the data can be read only once: give a file or a list instead")
        return self._replayed()

    def _replayed(self) -> Iterator[Message]:
        added, place = self._added, 0
        with self._data.opened([]) as stream:
            survey = Survey(stream, self._changes)
            for count, message in enumerate(as_messages(survey.stream)):
                if not count:
                    yield SetSettings(survey.settings.values(), message.time)
                while place < len(added) and added[place][0] == count:
                    yield _decode(added[place][1])
                    place += 1
                yield message
        yield from (_decode(encoded) for _, encoded in added[place:])
        yield Clock(self._end_ns)

    def plot(self) -> "Figure":
        """Draws P&L, position, fills and markouts.

        Returns:
            A matplotlib figure, which a notebook shows and `savefig` writes.
        """
        return report.figure(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes one HTML page, with no script and nothing from the network.

        Args:
            path: The file to write.
        """
        Path(path).write_text(report.page(self, self._data.names), "utf-8", errors="replace")

    def __repr__(self) -> str:
        notes = [*self.assumptions, *(f"Warning: {warning}." for warning in self.warnings)]
        wrapped = [textwrap.fill(note, 100, subsequent_indent="  ") for note in notes]
        return "\n".join([report.summary_table(self).text(), "", *wrapped])


def results_of(floor: Floor, loop: Loop, data: Data, changes: dict[str, Any]) -> Run:
    """Turns a finished run's records into frames. The caller adds what was modelled."""
    run = Run()
    accounts = [trader.account for trader in floor.traders]
    run.strategies = [account.name for account in accounts]
    fills = [(account.name, fill) for account in accounts for fill in account.fills]
    run.fills = _frame(_FILL_COLUMNS, [_fill(name, f) for name, f in fills if not f.broken_ns])
    broken = [(*_fill(name, f), f.broken_ns) for name, f in fills if f.broken_ns]
    run.broken = _frame(_FILL_COLUMNS | {"broken": "time"}, broken)
    run.orders = _frame(_ORDER_COLUMNS, [_order(a.name, o) for a in accounts for o in a.orders])
    run.pnl = _frame(_PNL_COLUMNS, [_sample(a.name, *s) for a in accounts for s in a.samples])
    start, end = format_time(loop.start_ns), format_time(loop.end_ns)
    span = {"messages": loop.messages, "start": start, "end": end}
    run._figures = {account.name: _figures([account]) | span for account in accounts}
    run._figures[None] = _figures(accounts) | span
    run._data, run._changes, run._added = data, changes, loop.added
    run._end_ns = loop.now_ns
    return run


def _frame(columns: dict[str, str], rows: list[tuple[Any, ...]]) -> "polars.DataFrame":
    import polars as pl

    types = {"text": pl.String, "bool": pl.Boolean, "float": pl.Float64, "dollars": pl.Float64}
    series = []
    for place, (name, kind) in enumerate(columns.items()):
        values = [row[place] for row in rows]
        if kind == "dollars":  # Python's division gives the float nearest to the decimal
            values = [None if value is None else value / DOLLAR for value in values]
        column = pl.Series(name, values, types.get(kind, pl.Int64))
        if kind == "time":
            column = column.cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(NEW_YORK.key)
        series.append(column)
    return pl.DataFrame(series).sort("time", maintain_order=True)


def _double_gain(fill: FillRecord, double_mark: int) -> int:
    """Returns twice what one share of a fill had gained at a mark."""
    return fill.order.sign * (double_mark - 2 * fill.price)


def _fill(strategy: str, fill: FillRecord) -> tuple[Any, ...]:
    order = fill.order
    return (
        *(fill.time_ns, order.symbol, order.id, order.side, fill.price, fill.qty, fill.fee),
        *(fill.liquidity, strategy, order.kind, fill.position, fill.displayed),
        *(fill.shares_ahead, fill.away_shares_ahead, fill.bid or None, fill.ask or None),
        *(fill.unstable, fill.imbalanced, " ".join(fill.conditions), fill.contra),
        *(_double_gain(fill, mark) / (2 * CENT) if mark else None for mark in fill.double_marks),
    )


def _order(strategy: str, order: OrderRecord) -> tuple[Any, ...]:
    filled = order.filled - order.broken
    average_price = order.value / (filled * DOLLAR) if filled else None
    return (
        *(order.sent_ns, order.symbol, order.id, order.side, order.price or None, order.qty),
        *(order.kind, strategy, order.status, order.reason or None, filled, average_price),
        *(order.fees, order.accepted_ns or None, order.closed_ns or None, order.replaces),
        *(order.restatements, order.shares_ahead, order.away_shares_ahead),
    )


def _sample(
    strategy: str,
    time_ns: int,
    symbol: str,
    position: int,
    double_mark: int,
    cash: int,
    fees: int,
    double_total: int,
) -> tuple[Any, ...]:
    mark, pnl, total = (
        amount / (2 * DOLLAR)
        for amount in (double_mark, 2 * cash + position * double_mark, double_total)
    )
    return time_ns, strategy, symbol, position, mark, cash, fees, pnl, total


def _figures(accounts: list[Account]) -> dict[str, Any]:
    """Sums some accounts. The drawdown and the largest position are the worst of any one."""
    booked = [fill for account in accounts for fill in account.fills]
    fills = [fill for fill in booked if not fill.broken_ns]
    orders = [order for account in accounts for order in account.orders]
    holdings = [holding for account in accounts for holding in account.holdings.values()]
    positions = dict.fromkeys(sorted(holding.view.symbol for holding in holdings), 0)
    for holding in holdings:
        positions[holding.view.symbol] += holding.position
    double_pnl = sum(account.double_pnl for account in accounts)
    double_value = sum(holding.position * holding.view.double_mark for holding in holdings)
    fees = sum(fill.fee for fill in fills)
    figures: dict[str, Any] = {
        "pnl": double_pnl / (2 * DOLLAR),
        "gross_pnl": (double_pnl + 2 * fees) / (2 * DOLLAR),
        "fees": fees / DOLLAR,
        "cash": sum(account.cash for account in accounts) / DOLLAR,
        "position_value": double_value / (2 * DOLLAR),
        "position": sum(positions.values()),
        "positions": positions,
        "max_position": max((abs(row[2]) for a in accounts for row in a.samples), default=0),
        "max_drawdown": max(account.double_drawdown for account in accounts) / (2 * DOLLAR),
        "orders": len(orders),
        "rejected": sum(order.status == "rejected" for order in orders),
        "fills": len(fills),
        "broken": len(booked) - len(fills),
        "shares": sum(fill.qty for fill in fills),
        "bought": sum(fill.qty for fill in fills if fill.order.sign > 0),
        "sold": sum(fill.qty for fill in fills if fill.order.sign < 0),
        "traded_value": sum(fill.qty * fill.price for fill in fills) / DOLLAR,
    }
    for liquidity in ("added", "removed", "routed", "auction"):
        figures[f"shares_{liquidity}"] = sum(f.qty for f in fills if f.liquidity == liquidity)
    for place, name in enumerate(report.MARKOUTS):
        measured = [fill for fill in fills if fill.double_marks[place]]
        gain = sum(_double_gain(fill, fill.double_marks[place]) * fill.qty for fill in measured)
        shares = sum(fill.qty for fill in measured)
        figures[name] = gain / (2 * CENT * shares) if shares else None
    return figures
