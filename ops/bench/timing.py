"""CPU time of the core, from message records to event records, with every rule and check on."""

import gc
import time
from collections.abc import Iterable
from statistics import median
from typing import Any, Final

from slackwater.errors import InputError
from slackwater.messages import Flush, Message
from slackwater.records.reader import count_records
from slackwater.records.runs import as_runs
from slackwater.research.simulator import Simulator
from slackwater.runtime import build
from slackwater.runtime.collector import quiet_garbage_collector
from slackwater.times import SECOND

RUNS: Final = 5

Frames = list[bytes]


def encode(messages: Iterable[Message | bytes]) -> Frames:
    """Encodes messages as batches, which can be run any number of times."""
    return list(as_runs(messages))


def reset_collector() -> None:
    """Frees what earlier runs left, and sets the collector as the cluster's processes do."""
    gc.unfreeze()
    quiet_garbage_collector()


def run(exchange: Simulator, frames: Frames) -> tuple[int, float]:
    """Runs the batches, and returns the number of messages and the CPU seconds that they took."""
    count = spent_ns = 0
    for frame in frames:
        began_ns = time.process_time_ns()
        exchange.run_records(frame)
        spent_ns += time.process_time_ns() - began_ns
        count += count_records(frame)
    return count, max(spent_ns, 1) / SECOND


def rate(exchange: Simulator, frames: Frames) -> float:
    """Runs the batches, and returns their messages a CPU second."""
    count, seconds = run(exchange, frames)
    return count / seconds


def time_tape(messages: Iterable[Message | bytes], runs: int = RUNS) -> dict[str, Any]:
    """Returns the figures of `slackwater bench --json`: the median of runs on new exchanges."""
    frames = encode(messages)
    if not frames:
        raise InputError("there are no messages to time")
    frames += encode([Flush()])
    rates = []
    for _ in range(runs):
        reset_collector()
        count, seconds = run(Simulator(), frames)
        if seconds <= 1 / SECOND:  # Windows counts CPU time in steps of about 16 ms
            raise InputError("the messages are too few for this system's clock to time")
        rates.append(round((count - 1) / seconds))
    return {
        "messages": count - 1,
        "per_second": round(median(rates)),
        "compiled": build.is_compiled(),
        "runs": rates,
    }
