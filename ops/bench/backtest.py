"""The suite's benchmarks of backtests, in CPU time, at latencies of 200 us in and 150 us out.

A backtest is timed whole, from the file to the frames. Reading the file alone is timed by turns
with it, and a second figure leaves that time out, since hftbacktest is given an array in memory.
"""

import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any, Final

from slackwater.errors import InputError, SlackwaterError
from slackwater.marketdata.readers import ReadOptions, ReadProgress, read_runs
from slackwater.marketdata.readers.public import read
from slackwater.messages import Cancel, Execution, Order, Quote, Reduce
from slackwater.ops.bench.report import Measurement
from slackwater.ops.bench.timing import RUNS, reset_collector
from slackwater.prices import DOLLAR
from slackwater.research.backtest.notices import Nbbo
from slackwater.research.backtest.runner import backtest
from slackwater.research.backtest.strategy import Strategy
from slackwater.research.synthetic import endless
from slackwater.tape import format_message
from slackwater.times import MICROSECOND, SECOND

_FEED_LATENCY_US: Final = 200
_ORDER_LATENCY_US: Final = 150
_DAY_QUOTES: Final = 200_000
_DAY_S: Final = 5 * 3600
_QUOTE_SHARE: Final = 0.5  # of the full mix's messages, at the least


class Listener(Strategy):
    """Hears every change of the NBBO, and counts them."""

    heard = 0

    def on_quote(self, quote: Nbbo) -> None:
        self.heard += 1


class Joiner(Listener):
    """Also keeps a lot at the best bid and offer: the away venues', if there are any."""

    def on_quote(self, quote: Nbbo) -> None:
        self.heard += 1
        self.keep(quote.symbol, "buy", 100, quote.away_bid or quote.bid)
        self.keep(quote.symbol, "sell", 100, quote.away_ask or quote.ask)


class BacktestBenchmarks:
    """The rows `backtest` and `hftbacktest`. `peer_rate` gives L, liquibook's rate from Python."""

    def __init__(
        self, peer_rate: Callable[[], float], scale: float, day: list[Path], lobster: Path | None
    ) -> None:
        self._peer_rate = peer_rate
        self._scale = scale
        self._runs = RUNS if scale == 1 else 1
        self._day = day
        self._lobster = lobster

    def backtest(self) -> Iterator[Measurement]:
        """Times a listener and a market maker on a day of venue quotes."""
        with tempfile.TemporaryDirectory() as folder:
            paths = self._day or [self._synthetic_day(Path(folder, "synthetic quotes"))]
            for strategy, what in ((Listener, "hearing the NBBO"), (Joiner, "making a market")):
                yield self._ours(f"Backtest, {what}: {paths[0].name}", strategy, paths)

    def hftbacktest(self) -> Iterator[Measurement]:
        """Times a listener on a LOBSTER file, here and in hftbacktest."""
        if self._lobster is None:
            yield Measurement("Beside hftbacktest", "not measured: give --lobster FILE")
            return
        peer = _Hftbacktest(self._lobster)
        ours = self._ours(
            f"Backtest, hearing the NBBO: {self._lobster.name}", Listener, [self._lobster]
        )
        yield ours
        for is_compiled, how in ((False, "in Python"), (True, "compiled by Numba")):
            peer.listen(is_compiled)  # so that Numba's compiling is not timed
            runs = [peer.listen(is_compiled) for _ in range(self._runs)]
            rate = peer.events / median(seconds for seconds, _ in runs)
            measured = f"{rate:,.0f}/s from memory: {peer.events:,} events, {runs[0][1]:,} heard"
            figures = {"per_second": rate, "events": peer.events, "heard": runs[0][1]}
            yield Measurement(f"hftbacktest on the same file, strategy {how}", measured, figures)

    def _synthetic_day(self, path: Path) -> Path:
        count = round(_DAY_QUOTES * self._scale)
        market = endless(mix="full", rate=_DAY_QUOTES / _QUOTE_SHARE / _DAY_S)
        quotes = islice((each for each in market if isinstance(each, Quote)), count)
        path.write_bytes(b"".join(format_message(quote) + b"\n" for quote in quotes))
        return path

    def _ours(self, measure: str, kind: type[Listener], paths: list[Path]) -> Measurement:
        whole_s, net_s = [], []
        for _ in range(self._runs):
            reset_collector()
            strategy, began_s = kind(), time.process_time()
            deque(read_runs(paths, ReadOptions(), ReadProgress()), 0)
            read_s = time.process_time()
            run = backtest(
                strategy,
                *paths,
                feed_latency_us=_FEED_LATENCY_US,
                order_latency_us=_ORDER_LATENCY_US,
            )
            whole_s.append(time.process_time() - read_s)
            net_s.append(whole_s[-1] - (read_s - began_s))
        if not strategy.heard:
            raise SlackwaterError(f"{paths[0].name}: the strategy heard no quote")
        count, peer = run.summary()["messages"], self._peer_rate()
        rate, net = (count / max(median(spent), 1 / SECOND) for spent in (whole_s, net_s))
        measured = (
            f"{rate:,.0f}/s ({rate / peer:.2f} L); less the reading, {net:,.0f}/s "
            f"({net / peer:.2f} L): {count:,} messages, {strategy.heard:,} heard"
        )
        figures = {"per_second": rate, "per_second_less_reading": net, "peer_per_second": peer}
        figures |= {"messages": count, "heard": strategy.heard, "fills": run.fills.height}
        return Measurement(measure, measured, figures)


def _listen(exchange: Any) -> int:
    """The listener for hftbacktest, which counts changes of the best prices and their sizes."""
    depth, heard, last = exchange.depth(0), 0, (0, 0, 0.0, 0.0)
    while True:
        outcome = exchange.wait_next_feed(False, 3600 * 1_000_000_000)
        if outcome != 0 and outcome != 2:  # neither a timeout nor market data
            return heard if outcome == 1 else -outcome
        top = (depth.best_bid_tick, depth.best_ask_tick, depth.best_bid_qty, depth.best_ask_qty)
        if top != last:
            heard, last = heard + 1, top


class _Hftbacktest:
    """An order file as hftbacktest's market-by-order events, under its FIFO queue model."""

    def __init__(self, path: Path) -> None:
        try:
            import hftbacktest
            import numba
            import numpy
        except ImportError:
            raise InputError("the peer is not installed: pip install hftbacktest") from None
        self._library = hftbacktest
        self._compiled = numba.njit(_listen)
        self._rows = numpy.array(list(self._events(path)), hftbacktest.event_dtype)
        self.events = len(self._rows)

    def _events(self, path: Path) -> Iterator[tuple[Any, ...]]:
        hft = self._library
        resting: dict[str, tuple[int, int, float]] = {}  # the number, side and price, by id

        def event(kind: int, id: str, qty: int, time_ns: int) -> tuple[Any, ...]:
            number, side, price = resting.pop(id) if kind == hft.CANCEL_ORDER_EVENT else resting[id]
            heard_ns = time_ns + _FEED_LATENCY_US * MICROSECOND
            flags = kind | side | hft.EXCH_EVENT | hft.LOCAL_EVENT
            return flags, time_ns, heard_ns, price, qty, number, 0, 0

        def cut(id: str, leaves: int, time_ns: int) -> tuple[Any, ...]:
            kind = hft.MODIFY_ORDER_EVENT if leaves else hft.CANCEL_ORDER_EVENT
            return event(kind, id, leaves, time_ns)

        for number, message in enumerate(read(path, notes=[]), 1):
            if isinstance(message, Order) and message.price:
                side = hft.BUY_EVENT if message.side == "buy" else hft.SELL_EVENT
                resting[message.id] = (number, side, message.price / DOLLAR)
                yield event(hft.ADD_ORDER_EVENT, message.id, message.qty, message.time)
            elif isinstance(message, Cancel | Reduce) and message.id in resting:
                yield cut(message.id, getattr(message, "leaves", 0), message.time)
            elif isinstance(message, Execution) and message.against and message.against in resting:
                yield event(hft.FILL_EVENT, message.against, message.qty, message.time)
                yield cut(message.against, message.leaves, message.time)

    def listen(self, is_compiled: bool) -> tuple[float, int]:
        """Runs the listener, and returns its CPU seconds and how many changes it heard."""
        latency_ns = _ORDER_LATENCY_US * MICROSECOND
        asset = self._library.BacktestAsset().data([self._rows]).linear_asset(1.0)
        asset = asset.constant_order_latency(latency_ns, latency_ns).l3_fifo_queue_model()
        asset = asset.no_partial_fill_exchange().tick_size(0.01).lot_size(1)
        exchange = self._library.HashMapMarketDepthBacktest([asset])
        began_s = time.process_time()
        heard = (self._compiled if is_compiled else _listen)(exchange)
        spent_s = time.process_time() - began_s
        exchange.close()
        if heard <= 0:
            raise SlackwaterError(f"hftbacktest stopped with the code {-heard}")
        return spent_s, heard
