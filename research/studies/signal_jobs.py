"""Scores files in several processes, to the very figures that one process gives.

Symbols and days do not affect each other. So each file is first scored alone, which spreads the
reading too. If the files turn out to depend on each other, or there is only one, every process
reads them all and scores a share of the symbols.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from multiprocessing import get_context

from slackwater.marketdata.readers import ReadOptions, ReadProgress, read_files, read_runs
from slackwater.messages import Message, Quote, SetSettings, SetSymbol, SettingValue
from slackwater.research.studies.overrides import overriding
from slackwater.research.studies.signal_score import Scorer, Tally
from slackwater.times import next_midnight


@dataclass
class _FileScore:
    """One file's tally at its last message and at that day's end, and what the file touches."""

    at_end: Tally = field(default_factory=Tally)
    at_midnight: Tally = field(default_factory=Tally)
    end_ns: int = 0
    read_ns: int = 0  # of its last timer
    days: set[tuple[str, int]] = field(default_factory=set)  # symbol and end of the day
    listed: set[str] = field(default_factory=set)
    has_settings: bool = False
    remarks: list[str] = field(default_factory=list)

    def noting(self, messages: Iterable[Message]) -> Iterator[Message]:
        day_end_ns = 0
        for message in messages:
            if type(message) is Quote:
                if message.time >= day_end_ns:
                    day_end_ns = next_midnight(message.time)
                self.days.add((message.symbol, day_end_ns))
            elif isinstance(message, SetSymbol):
                self.listed.add(message.symbol)
            elif isinstance(message, SetSettings):
                self.has_settings = True
            yield message

    def affects(self, other: "_FileScore") -> bool:
        lists_its_symbol = any(symbol in self.listed for symbol, _ in other.days)
        return self.has_settings or lists_its_symbol or not self.days.isdisjoint(other.days)


def tally_files(
    paths: list[str], options: ReadOptions, changes: dict[str, SettingValue], jobs: int
) -> tuple[Tally, list[str]]:
    """Returns the tally of these files, merged by time, and the readers' remarks on them."""
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        if len(paths) > 1 and (result := _by_file(pool, paths, options, changes)):
            return result
        shares = list(pool.map(partial(_score_share, paths, options, changes, jobs), range(jobs)))
    return _sum(tally for tally, _ in shares), shares[0][1]


def _by_file(
    pool: Executor, paths: list[str], options: ReadOptions, changes: dict[str, SettingValue]
) -> tuple[Tally, list[str]] | None:
    files = list(pool.map(partial(_score_file, options, changes), paths))
    end_ns = max(file.end_ns for file in files)
    if any(one.affects(other) or other.affects(one) for one, other in combinations(files, 2)):
        return None
    if any(file.end_ns < end_ns < file.read_ns for file in files):
        return None
    tally = _sum(file.at_end if file.end_ns == end_ns else file.at_midnight for file in files)
    return tally, [remark for file in files for remark in file.remarks]


def _score_file(options: ReadOptions, changes: dict[str, SettingValue], path: str) -> _FileScore:
    file, scorer, progress = _FileScore(), Scorer(), ReadProgress()
    scorer.run(overriding(file.noting(read_files([path], options, progress)), changes))
    file.at_end.add(scorer.tally)
    scorer.finish_day()
    file.at_midnight, file.end_ns, file.read_ns = scorer.tally, scorer.end_ns, scorer.read_ns
    file.remarks = list(progress.report())
    return file


def _score_share(
    paths: list[str],
    options: ReadOptions,
    changes: dict[str, SettingValue],
    shares: int,
    share: int,
) -> tuple[Tally, list[str]]:
    scorer, progress = Scorer(), ReadProgress()
    scorer.run(overriding(read_runs(paths, options, progress), changes), share, shares)
    return scorer.tally, list(progress.report())


def _sum(tallies: Iterable[Tally]) -> Tally:
    total = Tally()
    for tally in tallies:
        total.add(tally)
    return total
