"""The two runs of a comparison, in this process or in several, with the very same figures.

In several, each process reads the whole tape, and runs one share of the symbols in one of the runs.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context
from typing import Any

from slackwater.marketdata.readers import ReadOptions, ReadProgress, read_files
from slackwater.messages import Clock, Message, Order, Quote, SetSettings, SettingValue, SetUser
from slackwater.research.simulator import batches
from slackwater.research.studies.markouts import MarkoutRun, MarkoutTally
from slackwater.research.studies.quotes import TimeResolution
from slackwater.research.studies.synthetic_orders import SyntheticOrders
from slackwater.settings import Settings
from slackwater.times import MICROSECOND


@dataclass(frozen=True)
class Study:
    """What to compare. With a seed, synthetic orders are added. With users, only theirs count."""

    changes: dict[str, SettingValue]
    synthetic_seed: int | None = None
    users: tuple[str, ...] = ()


@dataclass
class TapeFacts:
    """What a reading of the tape found, whichever run it fed."""

    messages: int = 0
    synthetic_orders: int = 0
    limits_exposure: bool = False  # so that one symbol's trades can stop another's
    venues: set[str] = field(default_factory=set)
    clock_warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # the readers'


@dataclass
class Comparison:
    """The tallies of both runs, and their settings."""

    facts: TapeFacts
    tallies: list[MarkoutTally]
    settings: list[Settings]


def run_both(messages: Iterable[Message], study: Study) -> Comparison:
    """Runs both in step over one reading of the tape."""
    runs = {is_changed: MarkoutRun(study.users) for is_changed in (False, True)}
    facts = _feed(messages, study, runs)
    settings = [run.exchange.sequencer.settings for run in runs.values()]
    return Comparison(facts, [run.tally for run in runs.values()], settings)


def run_files(paths: list[str], options: ReadOptions, study: Study, jobs: int) -> Comparison:
    """Runs both in up to `jobs` processes, which must be 2 or more."""
    shares = jobs // 2
    work = partial(_run_share, paths, options, study, shares)
    with ProcessPoolExecutor(2 * shares, get_context("spawn")) as pool:
        parts = list(pool.map(work, [False, True] * shares, [n // 2 for n in range(2 * shares)]))
    if shares > 1 and parts[0][0].limits_exposure:
        return run_files(paths, options, study, 2)
    tallies = [MarkoutTally(), MarkoutTally()]
    for place, (_, stored, _) in enumerate(parts):
        tallies[place % 2].add(stored)
    return Comparison(parts[0][0], tallies, [parts[0][2], parts[1][2]])


def _run_share(
    paths: list[str], options: ReadOptions, study: Study, shares: int, is_changed: bool, share: int
) -> tuple[TapeFacts, Any, Settings]:
    run, progress = MarkoutRun(study.users), ReadProgress()
    facts = _feed(read_files(paths, options, progress), study, {is_changed: run}, share, shares)
    facts.remarks = progress.report()
    return facts, run.tally.stored(), run.exchange.sequencer.settings


def _feed(
    messages: Iterable[Message],
    study: Study,
    runs: dict[bool, MarkoutRun],
    share: int = 0,
    shares: int = 1,
) -> TapeFacts:
    """Feeds the tape to the baseline (`runs[False]`), the changed run, or both."""
    synthetic = None if study.synthetic_seed is None else SyntheticOrders(study.synthetic_seed)
    facts, resolution = TapeFacts(), TimeResolution()
    places: dict[str, int] = {}
    for batch in batches(synthetic.added_to(messages) if synthetic else messages):
        first = [SetSettings(study.changes, batch[0].time)] if batch and not facts.messages else []
        facts.messages += len(batch)
        for message in batch:
            if isinstance(message, Quote):
                resolution.add(message.time)
                facts.venues.add(message.venue)
            elif isinstance(message, SetUser):
                facts.limits_exposure |= (message.max_gross, message.max_net) != (None, None)
        if shares > 1:
            (run,) = runs.values()
            batch = list(_one_share(batch, places, share, shares, run.ignored_symbols))
        if True in runs:
            runs[True].run([*first, *(_changed(message, study.changes) for message in batch)])
        if False in runs:
            runs[False].run(batch)
    for run in runs.values():
        run.finish()
    settings = runs[min(runs)].exchange.sequencer.settings
    facts.clock_warnings = resolution.warnings(settings.instability_us * MICROSECOND)
    facts.synthetic_orders = synthetic.orders if synthetic else 0
    return facts


def _changed(message: Message, changes: dict[str, SettingValue]) -> Message:
    if isinstance(message, SetSettings):
        return SetSettings(message.values | changes, message.time)
    return copy(message)


def _one_share(
    batch: list[Message], places: dict[str, int], share: int, shares: int, others: set[str]
) -> Iterator[Message]:
    """Makes other symbols' messages cost next to nothing, and adds those symbols to `others`.

    Such an order loses its price, and is rejected. It still uses up its id, which spans symbols.
    """
    for message in batch:
        symbol = getattr(message, "symbol", None)
        if symbol is None or places.setdefault(symbol, len(places)) % shares == share:
            yield message
            continue
        others.add(symbol)
        if isinstance(message, Order):
            yield Order(symbol, message.id, "buy", 1, None, message.user, message.time)
        else:
            yield Clock(message.time) if isinstance(message, Quote) else message
