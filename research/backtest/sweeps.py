"""`sweep`: one backtest for each combination of parameters, days and symbols, side by side."""

import inspect
import itertools
import os
import pickle
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Final

from slackwater.errors import InputError
from slackwater.research.backtest.runner import SETTINGS, backtest, require
from slackwater.research.backtest.sources import READ_OPTIONS, Data, SyntheticMarket, is_path

if TYPE_CHECKING:
    import polars

_OWN_KEYWORDS: Final = frozenset(inspect.signature(backtest).parameters) - {"strategy", "data"}
_KEYWORDS: Final = _OWN_KEYWORDS | SETTINGS | READ_OPTIONS


def sweep(
    strategy: Callable[..., Any],
    days: Any,
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    symbols: Iterable[str] | None = None,
    executor: Executor | None = None,
    jobs: int | None = None,
    progress: bool = True,
    **options: Any,
) -> "polars.DataFrame":
    """Runs a backtest for every combination of days, symbols and parameters.

    Args:
        strategy: A subclass of `Strategy`, or any function that makes what `backtest` takes. It is
            called afresh for each run, and may be defined in a notebook or a script.
        days: A list, or a dict by name, of each day's data: a path, a tuple of paths such as quotes
            and trades, or a `SyntheticMarket`. A path or a tuple alone is one day. Every worker
            must see the files at the same paths.
        grid: The values to try, by name. A name goes to `strategy` if that has such a parameter.
            Else it goes to `backtest` if that takes it, as `order_latency_us` or `speed_bump_us`.
        symbols: If given, each day is run once for each of these symbols alone.
        executor: Any `concurrent.futures` executor, or a Dask `Client`. It is left open. By default
            the runs go to new local processes.
        jobs: How many local processes. By default, one for each core. With 1, the runs stay in
            this process.
        progress: Whether to show a progress bar on standard error.
        options: Values that are the same in every run, for `strategy` or `backtest` as in `grid`.

    Returns:
        A Polars frame with a row for each run, in the order of the arguments: `day`, `symbol` if
        given, the grid's values, and the figures of `Run.summary` but `positions`.

    Raises:
        InputError: An argument is wrong. A run's error ends the sweep, with a note of which run.
    """
    require("polars", "cloudpickle", "joblib", "tqdm")
    import cloudpickle  # type: ignore
    import polars
    from tqdm import tqdm  # type: ignore

    if not callable(strategy):
        raise InputError(
            "a sweep makes a new strategy for each run: give the class, not an instance"
        )
    if jobs is not None and jobs < 1:
        raise InputError("`jobs` is 1 or more")
    named = _named_days(days)
    axes: dict[str, list[Any]] = {"day": list(named)}
    if symbols is not None:
        axes["symbol"] = _values("symbols", [symbols] if isinstance(symbols, str) else symbols)
    for name, values in (grid or {}).items():
        if name in axes or name in options:
            raise InputError(f"`{name}` is given twice")
        axes[name] = _values(name, values)
    labels = [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]
    own = inspect.signature(strategy).parameters
    tasks = []
    for label in labels:
        given = options | {name: label[name] for name in grid or {}}
        keywords = {key: given.pop(key) for key in list(given) if key in _KEYWORDS - own.keys()}
        if symbols is not None:
            keywords["symbols"] = label["symbol"]
            given |= {"symbol": label["symbol"]} if "symbol" in own else {}
        # The standard library cannot pickle a class that a notebook or a function defined.
        tasks.append(cloudpickle.dumps((strategy, given, named[label["day"]], keywords, label)))
    with tqdm(total=len(tasks), unit="run", disable=not progress) as bar:
        summaries = _run_all(tasks, executor, jobs or os.cpu_count() or 1, bar.update)
    columns = {name: _column([label[name] for label in labels]) for name in axes}
    for name in summaries[0]:
        if name != "positions" and (name != "takers" or name not in columns):
            columns[f"run_{name}" if name in columns else name] = [row[name] for row in summaries]
    types = {name: polars.Float64 for name in summaries[0] if name.startswith("markout_")}
    texts = dict.fromkeys(("assumptions", "warnings"), polars.List(polars.String))
    return polars.DataFrame(columns, schema_overrides={**types, **texts}, strict=False)


def _values(name: str, values: Any) -> list[Any]:
    listed = [] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
    if not listed:
        raise InputError(f"`{name}` needs a list of one or more values, not {values!r}")
    return [value.item() if hasattr(value, "item") else value for value in listed]


def _named_days(days: Any) -> dict[Any, list[Any]]:
    """Returns each day's sources by its name, which by default is that of its first source."""
    if is_path(days) or isinstance(days, SyntheticMarket | tuple):
        days = [days]
    named: dict[Any, list[Any]] = {}
    for name, day in days.items() if isinstance(days, Mapping) else ((None, day) for day in days):
        data = Data([day], {}, None)
        if not data.can_be_read_again():
            raise InputError("a sweep reads its data many times: give files or lists")
        if name is None:
            name = data.names[0] + (f" #{len(named) + 1}" if data.names[0] in named else "")
        named[name] = data.sources
    if not named:
        raise InputError("a sweep needs at least one day")
    return named


def _column(values: list[Any]) -> list[Any]:
    """Keeps plain values, and turns the rest, such as a `Fees` or a Decimal, into text."""
    is_plain = all(value is None or isinstance(value, str | int | float) for value in values)
    return values if is_plain else [str(value) for value in values]


def _run_all(
    tasks: list[bytes], executor: Any, jobs: int, on_done: Callable[[], object]
) -> list[dict[str, Any]]:
    if executor is None and min(jobs, len(tasks)) == 1:
        return [(_run(task), on_done())[0] for task in tasks]
    with ExitStack() as cleanup:
        if executor is None:
            # Unlike the standard library's, these processes do not run the user's script again.
            from joblib.externals.loky import ProcessPoolExecutor  # type: ignore

            executor = ProcessPoolExecutor(min(jobs, len(tasks)))
            cleanup.callback(executor.shutdown, kill_workers=True)
            return _gather([executor.submit(_run, task) for task in tasks], on_done)
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        futures = [executor.submit(_run, task) for task in tasks]
        for future in futures:
            cleanup.callback(future.cancel)
        return _gather(futures, on_done)


def _gather(futures: list[Any], on_done: Callable[[], object]) -> list[dict[str, Any]]:
    for future in as_completed(futures):
        future.result()
        on_done()
    return [future.result() for future in futures]


def _run(task: bytes) -> dict[str, Any]:
    strategy, parameters, sources, keywords, label = pickle.loads(task)
    try:
        return backtest(strategy(**parameters), *sources, **keywords).summary()
    except Exception as error:
        error.add_note(f"in the sweep's run {label}")
        raise
