"""`backtest`: checks the arguments, runs the loop, and says what was modelled."""

import difflib
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from numbers import Real
from pathlib import Path
from typing import Any, Final, Literal

from slackwater import models
from slackwater.errors import InputError, SlackwaterError
from slackwater.messages import MAX_NAME_LENGTH
from slackwater.research.backtest.fees import Fees, Rate, fees_of
from slackwater.research.backtest.floor import Floor
from slackwater.research.backtest.loop import Loop
from slackwater.research.backtest.recorded import RecordedBooks
from slackwater.research.backtest.results import Run, results_of
from slackwater.research.backtest.sources import READ_OPTIONS, Data, Survey
from slackwater.research.backtest.strategy import (
    Strategy,
    attach,
    detach,
    hook_warnings,
    instance_of,
)
from slackwater.research.backtest.takers import MODELS, TAKER, Takers
from slackwater.research.backtest.trader import Trader
from slackwater.research.studies.quotes import format_duration
from slackwater.research.studies.rendering import counted
from slackwater.settings import Settings
from slackwater.times import MICROSECOND, day_of, duration_ns, format_time

TakerModel = Literal["auto", "trades", "trades_through", "quotes", "trades_and_quotes", "none"]

SETTINGS: Final = frozenset(Settings.__struct_fields__)
_MAX_LATENCY_US: Final = 3_600_000_000
_MAX_LISTED: Final = 5  # names in one warning


def require(*packages: str) -> None:
    """Raises SlackwaterError unless these packages of the `research` extra are installed."""
    for package in packages:
        if find_spec(package) is None:
            raise SlackwaterError(f"this needs {package}: pip install 'slackwater[research]'")


def backtest(
    strategy: Strategy | type[Strategy] | Sequence[Strategy] | Mapping[str, Strategy],
    *data: Any,
    feed_latency_us: float | Mapping[str, float] = 0,
    order_latency_us: float | Mapping[str, float] = 0,
    takers: TakerModel = "auto",
    fees: Fees | Rate | Mapping[str, Any] | None = None,
    until: str | int | None = None,
    sample_s: float = 1,
    **options: Any,
) -> Run:
    """Runs strategies on data, in the exchange's own order book. It needs `slackwater[research]`.

    Args:
        strategy: A `Strategy`. Or several that trade together: a list, or a dict by name.
        data: Paths of files in any known layout, a `SyntheticMarket`, or lists of messages. They
            are merged by time.
        feed_latency_us: How long market data and reports take to reach a strategy. A dict gives
            each strategy's by name.
        order_latency_us: How long a request takes to reach the speed bump, likewise.
        takers: Who takes resting orders: `trades`, `trades_through`, `quotes`,
            `trades_and_quotes` or `none`. `auto` is `none` if the data has orders that take, else
            `trades` if it has trades, else `quotes`.
        fees: A `Fees`, or dollars a share for every fill, such as 0. "iex" or a dict of rows is
            the exchange's setting `fees`, with its codes and tiers. None means the exchange's own
            fees if the data sets `fees`, and otherwise IEX's base rates.
        until: When to end, such as "10:30", if not with the data.
        sample_s: The least time between two rows of `Run.pnl` that no fill caused.
        options: Any settings of the exchange, such as `speed_bump_us=0` or `signals=False`, and
            any options of `read`, such as `symbols="IBM"`. `instability_model` may be the path
            of a model file.

    Returns:
        The results.

    Raises:
        InputError: An argument is wrong, or the data cannot be read. A strategy's own error passes
            through unchanged.
    """
    require("polars")
    _check_options(options)
    if takers != "auto" and takers not in MODELS:
        raise InputError(f"`takers` is one of auto, {', '.join(MODELS)}, not {takers!r}")
    strategies = _by_name(strategy)
    changes = {key: _plain(value) for key, value in options.items() if key in SETTINGS}
    if isinstance(fees, Mapping) or fees == "iex":
        changes["fees"], fees = fees, None
    table = fees_of(fees)
    changes = models.with_file_read(changes, Path())
    source = Data(data, {key: options[key] for key in options.keys() - SETTINGS}, until)
    floor = Floor(table, int(duration_ns(sample_s)), False)
    notes: list[str] = []
    with ExitStack() as running:
        for name, each in strategies.items():
            trader = floor.add_trader(name)
            trader.pays_exchange_fees = fees is None
            trader.feed_latency_ns = _latency_ns("feed", feed_latency_us, name)
            trader.order_latency_ns = _latency_ns("order", order_latency_us, name)
            attach(each, trader)
            running.callback(detach, each)
        survey = Survey(running.enter_context(source.opened(notes)), changes, notes)
        model = survey.taker_model() if takers == "auto" else takers
        is_auto = takers == "auto"
        added = None if model == "none" else Takers(model, is_auto and model == "quotes", is_auto)
        loop = Loop(survey.stream, survey.settings, floor, added)
        loop.run()
    run = results_of(floor, loop, source, changes)
    run.takers = "none" if added is None else added.model
    run.assumptions = _assumptions(floor.traders, survey, added, table, source, loop.recorded)
    run.warnings = [
        *(f"{name}: {line}" for name, each in strategies.items() for line in hook_warnings(each)),
        *_data_warnings(floor, survey, added, loop),
        *_trader_warnings(floor.traders, survey, loop),
        *notes,
    ]
    return run


def _check_options(options: dict[str, Any]) -> None:
    known = SETTINGS | READ_OPTIONS | {"feed_latency_us", "order_latency_us"}
    for key in sorted(options.keys() - known):
        close = difflib.get_close_matches(key, known, 1)
        advice = f": did you mean `{close[0]}`?" if close else ""
        raise InputError(f"`{key}` is no setting and no option of `read`{advice}")


def _plain(value: Any) -> Any:
    """Turns a numpy number into Python's, and a path into text."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if hasattr(value, "item") else value


def _by_name(given: Any) -> dict[str, Strategy]:
    """Names strategies after their classes, unless they have names. A second Maker is Maker-2."""
    if isinstance(given, Mapping):
        named = {name: instance_of(each) for name, each in given.items()}
    else:
        named, seen = {}, Counter[str]()
        for each in map(instance_of, given if isinstance(given, list | tuple) else [given]):
            name = type(each).__name__[: MAX_NAME_LENGTH - 8]
            seen[name] += 1
            named[name if seen[name] == 1 else f"{name}-{seen[name]}"] = each
    if not named:
        raise InputError("a backtest needs a strategy")
    for name in named:
        if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_LENGTH or name == TAKER:
            raise InputError(f"{name!r} cannot be a strategy's name")
    return named


def _latency_ns(which: str, given: Any, name: str) -> int:
    if isinstance(given, Mapping):
        if name not in given:
            raise InputError(f"`{which}_latency_us` has no entry for the strategy {name!r}")
        given = given[name]
    if not isinstance(given, Real) or math.isnan(given) or not 0 <= float(given) <= _MAX_LATENCY_US:
        raise InputError(f"`{which}_latency_us` is microseconds, up to an hour, not {given!r}")
    return round(float(given) * MICROSECOND)


def _assumptions(
    traders: list[Trader],
    survey: Survey,
    takers: Takers | None,
    fees: Fees,
    data: Data,
    recorded: RecordedBooks,
) -> list[str]:
    """Returns a sentence for each thing that was modelled."""
    settings = survey.settings
    model = "none" if takers is None else takers.model
    lines = [f"Takers ({model}): {MODELS[model]}."]
    if takers is not None:
        lines[0] += f" {counted(takers.sent, 'taker')} came, each through the speed bump."
        if takers.switched_ns:
            when = format_time(takers.switched_ns)
            lines.append(f"Until the first trade, at {when}, the takers came from quotes.")
        if takers.stopped_ns:
            when = format_time(takers.stopped_ns)
            lines.append(f"No takers were added after {when}, when a file of orders began.")
    for trader in traders:
        lines.append(
            f"Latency: {trader.name} hears everything {format_duration(trader.feed_latency_ns)} "
            f"late, and its requests take {format_duration(trader.order_latency_ns)} to reach the "
            f"speed bump of {settings.speed_bump_us} us. Its own work takes no time."
        )
    is_charged = any(trader.paid_exchange_fees for trader in traders)
    lines.append(f"Fees: {'those that the exchange reported' if is_charged else fees}.")
    if takers is not None and any(o.is_for_auction for t in traders for o in t.account.orders):
        lines.append("Auctions: no takers are added, so only other orders in the data take part.")
    if recorded.users.names:
        lines.append(
            "History: the file's orders queue with a strategy's and end when the file says, even "
            "if a strategy took their shares or their execution. They wait in the speed bump too."
        )
    if survey.has_quotes:
        lines.append("Routing: a routable order is filled at once at the away quotes.")
    if not settings.collars:
        lines.append(f"Collars are off{'' if survey.has_sales else ', since there are no sales'}.")
    if not settings.signals:
        lines.append("The signals are off.")
    what = "The market is synthetic, and" if data.is_synthetic else "The data"
    mark = "the NBBO's midpoint, which a strategy's own orders can move"
    if survey.has_quotes:
        mark = "the away venues' midpoint"
    elif recorded.users.names:
        mark = "the midpoint of the file's own book"
    lines.append(f"{what} does not react to a strategy. Open positions are valued at {mark}.")
    return lines


def _data_warnings(floor: Floor, survey: Survey, takers: Takers | None, loop: Loop) -> list[str]:
    """Says where the data lacks what the strategies' orders needed."""
    lines, views = [], floor.board.views
    has_quotes = any(view.was_quoted for view in views.values())
    if survey.has_trades and takers is not None and not has_quotes:
        lines.append("the data has trades but no quotes, so `on_quote` hears no market")
    if has_quotes or loop.recorded.users.names:
        ordered = {order.symbol for trader in floor.traders for order in trader.account.orders}
        known = {name for name, view in views.items() if view.was_quoted or view.has_recorded_mark}
        if unknown := sorted(ordered - known):
            lines.append(f"orders were sent in {_listed(unknown)}, but the data has no such market")
    if takers is not None and takers.untraded:
        days = [f"{symbol} on {day_of(time_ns)}" for symbol, time_ns in takers.untraded]
        lines.append(
            f"the data has no trade with a size in {_listed(days)}, so no taker came there: give "
            "those trades, or takers='trades_and_quotes'"
        )
    return lines


def _listed(names: list[str]) -> str:
    more = len(names) - _MAX_LISTED
    return ", ".join(names[:_MAX_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def _trader_warnings(traders: list[Trader], survey: Survey, loop: Loop) -> list[str]:
    lines, recorded = [], loop.recorded
    for trader in traders:
        account = trader.account
        for text, count in account.rejections.items():
            lines.append(f"{trader.name}: {counted(count, 'order')} rejected ({text})")
        if broken := sum(fill.broken_ns > 0 for fill in account.fills):
            lines.append(f"{trader.name}: {counted(broken, 'fill')} broken: see `Run.broken`")
        if crossed := sum(fill.contra == trader.name for fill in account.fills) // 2:
            lines.append(
                f"{trader.name}: {counted(crossed, 'trade')} with itself, which an aiq_group on "
                "its orders would prevent"
            )
        shares = sum(fill.qty for fill in account.fills if fill.contra in recorded.users.names)
        if shares > recorded.shares:
            lines.append(
                f"{trader.name}: traded {shares:,} shares with the file's orders, which themselves "
                f"traded {recorded.shares:,}: a real market would have reacted"
            )
        replaces = sum(order.replaces for order in account.orders)
        if replaces > 2 * loop.messages and not survey.has_quotes:
            lines.append(
                f"{trader.name}: {replaces:,} replaces on {loop.messages:,} messages of data: it "
                "may be chasing its own orders, which the NBBO includes"
            )
        if not account.orders and not survey.has_quotes:
            lines.append(
                f"{trader.name} sent no order: the data has no away venues, so `away_bid` and "
                "`away_ask` are None"
            )
        if account.unrouted:
            lines.append(
                f"{trader.name}: {counted(account.unrouted, 'order')} priced to take an away "
                "quote, which only an order with routable=True can do"
            )
    return lines
