"""The suite's benchmarks of the core.

A reading is the rate over one stretch of a stream, after its book is built, and a figure is the
median of all its readings in the run. A benchmark takes five, and what it compares runs by turns,
so that a drift of the machine reaches both. Several benchmarks time the plain mix with 1,000
resting, and they all report the one median of those readings.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cached_property, partial
from itertools import islice
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Final, NamedTuple

from slackwater.errors import SlackwaterError
from slackwater.events import Trade
from slackwater.messages import Flush, Message, Quote
from slackwater.ops.bench import shapes, timing
from slackwater.ops.bench.peer import PEER, Fill, Liquibook
from slackwater.ops.bench.pegs import quote_changes, resting_pegs
from slackwater.ops.bench.report import Deferred, Measurement, rate_text
from slackwater.ops.bench.timing import RUNS, Frames, encode, reset_collector
from slackwater.records.decoder import decode_events, decode_messages
from slackwater.research.simulator import Simulator
from slackwater.research.synthetic import Mix, endless
from slackwater.runtime import build
from slackwater.runtime.process import resident_bytes
from slackwater.sequencer.core import Sequencer
from slackwater.settings import Settings
from slackwater.signals.core import Signals

_STRETCH_MESSAGES: Final = 200_000


class _Workload:
    """An exchange that has run `opening`, and the stretches of messages to be timed on it."""

    def __init__(self, opening: Frames, stream: Iterator[Message], stretch: int) -> None:
        self.opening = opening
        self.stretches = [encode(islice(stream, stretch)) for _ in range(RUNS)]
        self.exchange = Simulator()
        timing.run(self.exchange, opening)

    def fills(self) -> list[Fill]:
        """Returns the fills of the whole stream, from a run on another exchange."""
        exchange, fills = Simulator(), []
        for frames in (self.opening, *self.stretches, encode([Flush()])):
            for frame in frames:
                for event in decode_events(exchange.run_records(frame)):
                    if type(event) is Trade:
                        ids = (event.buy, event.sell)
                        taker, resting = ids if event.taker == "buy" else ids[::-1]
                        fills.append((taker, resting, event.qty, event.price))
        return fills


def _by_turns(*workloads: _Workload) -> list[list[float]]:
    """Times one stretch of each workload in turn, and returns each workload's rates."""
    reset_collector()
    rates = [[timing.rate(w.exchange, w.stretches[run]) for w in workloads] for run in range(RUNS)]
    return [list(column) for column in zip(*rates, strict=True)]


class _PeerRun(NamedTuple):
    """Our rates and those of liquibook called from Python, and how many fills they agreed on."""

    ours: list[float]
    theirs: list[float]
    fills: int


class CoreBenchmarks:
    """The core's benchmarks, one a method. `scale` shortens them, for a smoke run."""

    def __init__(self, scale: float = 1) -> None:
        self._scale = scale
        self._stretch = self._scaled(_STRETCH_MESSAGES)
        self._plain_rates: list[float] = []  # every reading of the plain mix with 1,000 resting

    def _scaled(self, count: int) -> int:
        return max(1, round(count * self._scale))

    def _market(self, mix: Mix = "plain", symbols: int = 1, resting: int = 1000) -> _Workload:
        stream = endless(symbols, 0, mix, resting)
        return _Workload(encode(islice(stream, resting)), stream, self._stretch)

    def _beside_peer(self, resting: int) -> _PeerRun:
        workload, peer = self._market(resting=resting), Liquibook()
        peer.rate(workload.opening)
        reset_collector()
        rates = [(timing.rate(workload.exchange, s), peer.rate(s)) for s in workload.stretches]
        if not peer.fills or peer.fills != workload.fills():
            raise SlackwaterError(f"with {resting:,} resting, our fills differ from {PEER}")
        ours, theirs = map(list, zip(*rates, strict=True))
        return _PeerRun(ours, theirs, len(peer.fills))

    @cached_property
    def _thin_book(self) -> _PeerRun:
        run = self._beside_peer(1000)
        self._plain_rates.extend(run.ours)
        return run._replace(ours=self._plain_rates)

    def peer_rate(self) -> float:
        """Measures L, the rate of liquibook called from Python with 1,000 resting.

        A host's speed can drift severalfold within a run, so each row measures its own.
        """
        stream, peer = endless(resting=1000), Liquibook()
        peer.rate(encode(islice(stream, 1000)))
        reset_collector()
        return median(peer.rate(encode(islice(stream, self._stretch // 4))) for _ in range(RUNS))

    def plain(self) -> Iterator[Deferred]:
        """Times one symbol with 1,000 resting, beside liquibook called from Python."""
        yield partial(_peer_measurement, 1000, self._thin_book)

    def deep(self) -> Iterator[Measurement]:
        """Times one symbol with 17,000 resting, beside liquibook called from Python."""
        yield _peer_measurement(17_000, self._beside_peer(17_000))

    def _beside_plain(self, measure: str, workload: _Workload) -> Deferred:
        peer = self.peer_rate()
        rates, plain_rates = _by_turns(workload, self._market())
        self._plain_rates.extend(plain_rates)

        def measurement() -> Measurement:
            rate, plain = median(rates), median(self._plain_rates)
            measured = f"{rate_text(rate, peer)}, {rate / plain:.2f}x plain ({plain:,.0f}/s)"
            figures = {"per_second": rate, "plain_per_second": plain, "readings": rates}
            figures["liquibook_per_second"] = peer
            return Measurement(measure, measured, figures)

        return measurement

    def full(self) -> Iterator[Deferred]:
        """Times the full mix: quotes, signals and every order kind."""
        workload = self._market("full", 12)
        yield self._beside_plain("Core, full mix with signals, 12 symbols", workload)

    def symbols(self) -> Iterator[Deferred]:
        """Times 5,000 symbols with 20 resting in each."""
        symbols = self._scaled(5000)
        workload = self._market("plain", symbols, 20 * symbols)
        yield self._beside_plain(f"Core, plain, {symbols:,} symbols", workload)

    def million(self) -> Iterator[Deferred]:
        """Times one symbol with a million resting."""
        resting = self._scaled(1_000_000)
        yield self._beside_plain(f"Core, plain, {resting:,} resting", self._market(resting=resting))

    def pegs(self) -> Iterator[Measurement]:
        """Times a change of the NBBO with 10,000 pegs resting, and with 10."""
        counts = (self._scaled(10_000), 10)
        for crossing, where in (
            (False, "beyond the quote's range"),
            (True, "that the quote crosses"),
        ):
            workloads = [
                _Workload(encode(resting_pegs(n, crossing)), quote_changes(), self._stretch // 20)
                for n in counts
            ]
            many_us, few_us = (1e6 / median(rates) for rates in _by_turns(*workloads))
            if tuple(w.exchange.engine.open_orders() for w in workloads) != counts:
                raise SlackwaterError("the pegs did not all stay on the book")
            yield Measurement(
                f"Quote change, {counts[0]:,} pegs, half with limits {where}",
                f"{many_us:.2f} µs: {many_us / few_us:.2f}x that with 10 ({few_us:.2f} µs)",
                {"many_us": many_us, "few_us": few_us},
            )

    def hard(self) -> Iterator[Measurement]:
        """Times each hard book, with the feed on, at one size and at ten times that."""
        n = self._scaled(1000)
        for shape in shapes.SHAPES:
            streams = [encode(shapes.stream(shape, size)) for size in (n, 10 * n)]
            reset_collector()
            readings = [
                [timing.run(Simulator(publish=True), frames)[1] for frames in streams]
                for _ in range(self._scaled(RUNS))
            ]
            small_s, large_s = map(median, zip(*readings, strict=True))
            yield Measurement(
                f"Hard book `{shape}`, N = {10 * n:,}",
                f"{1000 * large_s:,.0f} ms: {large_s / small_s:.1f}x that with N = {n:,}",
                {"small_s": small_s, "large_s": large_s},
            )

    def memory(self) -> Iterator[Measurement]:
        """Measures the resident memory for each of a million resting orders, ids included."""
        resting = self._scaled(1_000_000)
        frames = encode(islice(endless(resting=resting), resting))
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            each = fresh.submit(_bytes_per_order, frames).result()
        measured = f"{each:.0f} bytes"
        yield Measurement("Memory per resting order", measured, {"bytes": each})

    def signals(self) -> Iterator[Measurement]:
        """Times both signals alone, on the quotes of the full mix, with the rules and a model."""
        yield self._signals("Signals alone", Settings())
        fitted = Settings().changed({"instability_model": "fitted"})
        yield self._signals("Signals alone, with the fitted model", fitted)

    def _signals(self, measure: str, settings: Settings) -> Measurement:
        sequencer, signals, rates = Sequencer(), Signals(settings), []
        stream = endless(12, 0, "full")
        for _ in range(RUNS):
            quotes = spent_ns = 0
            for frame in encode(islice(stream, self._stretch)):
                sequencer.admit(frame)
                inputs = sequencer.take_signal_inputs()
                began_ns = time.process_time_ns()
                signals.process(inputs, sequencer.now_ns)
                spent_ns += time.process_time_ns() - began_ns
                quotes += sum(type(message) is Quote for message in decode_messages(inputs))
            rates.append(quotes * 1e9 / spent_ns)
        rate, peer = median(rates), self.peer_rate()
        figures = {"per_second": rate, "liquibook_per_second": peer}
        return Measurement(f"{measure}, in quotes", rate_text(rate, peer), figures)

    def interpreted(self) -> Iterator[Measurement]:
        """Runs `slackwater bench` as installed, and on an uncompiled copy of the same source."""
        if not build.is_compiled():
            yield Measurement(
                "Compiled to interpreted", "not measured: this installation is interpreted"
            )
            return
        with tempfile.TemporaryDirectory(prefix="slackwater-") as source:
            installed, libraries = Path(__file__).parents[2], shutil.ignore_patterns("*.so")
            shutil.copytree(installed, Path(source, "slackwater"), ignore=libraries)
            runs = self._scaled(RUNS)
            compiled, plain = _bench(runs, True), _bench(runs, False, PYTHONPATH=source)
        measured = f"{compiled / plain:.1f}x ({compiled:,}/s to {plain:,}/s)"
        figures = {"compiled_per_second": compiled, "interpreted_per_second": plain}
        yield Measurement("Compiled to interpreted, `slackwater bench`", measured, figures=figures)


def _peer_measurement(resting: int, run: _PeerRun) -> Measurement:
    ours, theirs = median(run.ours), median(run.theirs)
    return Measurement(
        f"Core, plain, {resting:,} resting",
        f"{ours:,.0f}/s: {ours / theirs:.2f}x {PEER} ({theirs:,.0f}/s); {run.fills:,} fills agree",
        {
            "per_second": ours,
            "liquibook_per_second": theirs,
            "fills": run.fills,
            "readings": list(run.ours),
            "liquibook_readings": run.theirs,
        },
    )


def _bytes_per_order(frames: Frames) -> float:
    exchange = Simulator()
    reset_collector()
    before = resident_bytes()
    timing.run(exchange, frames)
    exchange.finish()
    return (resident_bytes() - before) / exchange.engine.open_orders()


def _bench(runs: int, compiled: bool, **environment: str) -> int:
    command = [sys.executable, "-P", "-m", "slackwater", "bench", "--json", f"--runs={runs}"]
    figures = json.loads(subprocess.check_output(command, env={**os.environ, **environment}))
    if figures["compiled"] != compiled:
        raise SlackwaterError("the copy of the source did not run as the build that was meant")
    return int(figures["per_second"])
