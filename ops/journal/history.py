"""Where a reader of a data folder's history begins, and the exchange as it stood there."""

from bisect import bisect_left
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from slackwater.bus.frames import SIGNALS
from slackwater.cores import State
from slackwater.gateway.bases import Base, base_path, read_base, read_head
from slackwater.gateway.checkpoints import Checkpoints
from slackwater.gateway.recovery import usable_bases
from slackwater.gateway.workers import BOOKS
from slackwater.releases.settings import JOURNAL_START
from slackwater.research.simulator import Simulator
from slackwater.sequencer.core import Sequencer
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.guards import check_finished, holding_history
from slackwater.sequencer.ids import UsedIds
from slackwater.sequencer.journal import first_batch
from slackwater.shards.engine import Engine
from slackwater.signals.core import Signals
from slackwater.times import format_time


class History:
    """The places that a folder's journal can be replayed from. Use it within `reading`.

    Attributes:
        starts: The batches that a replay can follow, oldest first: each base's, and 0 if the
            journal has its first batch. With neither, it is 0, and reading from there fails.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        bases = usable_bases(folder)
        self.starts = bases if bases and first_batch(folder) > 1 else [0, *bases]

    def time_of(self, start: int) -> int:
        """Returns exchange time at one of `starts`."""
        return read_head(base_path(self.folder, start)).time_ns if start else 0

    def start_before_time(self, time_ns: int) -> int:
        """Returns the last start before a time, or else the first."""
        return self.starts[max(0, bisect_left(self.starts, time_ns, key=self.time_of) - 1)]

    def start_before_batch(self, batch: int) -> int:
        """Returns the last start from which a replay takes in a batch, or else the first."""
        return self.starts[max(0, bisect_left(self.starts, batch) - 1)]

    def base(self, start: int) -> Base | None:
        """Returns the base of one of `starts`, or None for 0."""
        return read_base(base_path(self.folder, start)) if start else None

    @property
    def what_is_gone(self) -> str:
        """A sentence for the user if the history has been trimmed, and otherwise nothing."""
        first = self.starts[0]
        if not first:
            return ""
        when = format_time(self.time_of(first))
        return f"the history up to {when} (batch {first}) is no longer kept"


@contextmanager
def reading(folder: Path) -> Iterator[History]:
    """Yields a folder's history, none of which is trimmed until the block ends."""
    with holding_history(folder):
        check_finished(folder)
        yield History(folder)


def last_checkpoint(folder: Path) -> Base | None:
    """Returns the checkpoint in `snapshots/`, with its ids and trades, even while it changes."""
    checkpoints = Checkpoints(folder)
    stored = checkpoints.load()
    while stored:
        try:
            ids, trades = checkpoints.read_ids(stored), checkpoints.read_trades(stored)
            return Base(stored, b"".join(ids), b"".join(trades))
        except Corruption:
            failed, stored = stored, checkpoints.load()  # a new day's may have removed its files
            if stored and stored.batch == failed.batch:
                raise
    return None


def exchange_at(base: Base | None, tracer: Any = None, symbols: Collection[str] = ()) -> Simulator:
    """Returns the exchange as it stood at a base or, with None, before the journal's first batch.

    With `symbols`, it has only their books and signals.
    """
    exchange = Simulator(tracer=tracer, settings=JOURNAL_START)
    if base is None:
        return exchange
    stored = base.checkpoint

    def part(name: str) -> State:
        whole = stored.states[name]
        chosen = {key: data for key, data in whole.symbols.items() if not symbols or key in symbols}
        return State(whole.common, chosen)

    exchange.sequencer = Sequencer(UsedIds(stored.ids_salt), JOURNAL_START)
    exchange.sequencer.restore(stored.sequencer)
    if base.ids:
        exchange.sequencer.ids.load(base.ids)
    exchange.clearing.restore(stored.clearing)
    exchange.clearing.trades.load(base.trades)
    exchange.signals = Signals.restore(part(SIGNALS))
    exchange.engine = Engine.restore(part(BOOKS), tracer=tracer)
    return exchange
