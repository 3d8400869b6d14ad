"""The latency floor: the speed bump, one journal sync and four ZeroMQ hops, on this machine."""

import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Final

import zmq

from slackwater.sequencer.journal import Journal
from slackwater.settings import Settings
from slackwater.times import MICROSECOND

_SAMPLES: Final = 1000
_PAYLOAD: Final = bytes(160)  # about a batch of one order


def floor_us() -> dict[str, float]:
    """Measures the median of each part, in the folder that the suite's clusters use."""
    with (
        tempfile.TemporaryDirectory(prefix="slackwater-") as folder,
        closing(Journal(Path(folder))) as journal,
    ):
        sync_us = _median_us(lambda: journal.append(_PAYLOAD))
    return {"speed bump": Settings().speed_bump_us, "sync": sync_us, "hops": 2 * _round_trip_us()}


def _round_trip_us() -> float:
    with (
        tempfile.TemporaryDirectory(prefix="slackwater-", dir="/tmp") as folder,  # a short path
        zmq.Context() as context,
        context.socket(zmq.PAIR) as socket,
    ):
        address = f"ipc://{folder}/echo"
        socket.bind(address)
        socket.rcvtimeo = socket.sndtimeo = 60_000
        echo = get_context("spawn").Process(target=_echo, args=(address,), daemon=True)
        echo.start()

        def round_trip() -> None:
            socket.send(_PAYLOAD)
            socket.recv()

        try:
            return _median_us(round_trip)
        finally:
            echo.kill()
            echo.join()


def _echo(address: str) -> None:
    socket = zmq.Context().socket(zmq.PAIR)
    socket.connect(address)
    while True:
        socket.send(socket.recv())


def _median_us(step: Callable[[], object]) -> float:
    spent_ns = []
    for _ in range(_SAMPLES):
        began_ns = time.perf_counter_ns()
        step()
        spent_ns.append(time.perf_counter_ns() - began_ns)
    return median(spent_ns) / MICROSECOND
