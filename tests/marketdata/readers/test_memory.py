"""Sorting on disk is right, and no reader's memory follows the length of its file."""

import random
import tempfile
import tracemalloc
from collections import deque

import pytest

from slackwater.errors import InputError
from slackwater.marketdata.readers import ReadProgress, read_files, time_order
from tests.marketdata.readers.samples import DAILY, DAILY_NAME, LOBSTER_NAME, MBO_HEADER, save


@pytest.fixture
def small_runs(monkeypatch):
    monkeypatch.setattr(time_order, "RUN_QUOTES", 100)
    monkeypatch.setattr(time_order, "BLOCK_QUOTES", 30)
    monkeypatch.setattr(time_order, "FAN_IN", 4)


def daily(count, symbols=7):
    """Sorted by symbol, with many equal times. A quote's size is its place in the file."""
    rng = random.Random(count)
    keys = sorted((rng.randrange(symbols), rng.randrange(60)) for _ in range(count))
    rows = [
        f"0930{s:02}000000000|N|S{n}|1|{place}|0|0|R|1\n" for place, (n, s) in enumerate(keys, 1)
    ]
    return DAILY.splitlines(keepends=True)[0] + "".join(rows)


def lobster(count):
    return "".join(f"34200.{n:09},{1 + n % 2 * 2},{n // 2},5,200100,1\n" for n in range(count))


def databento(count):
    rows = (
        f"{10**18 + n},{10**18 + n},5,{'AC'[n % 2]},B,1.5,5,{n // 2},0,A\n" for n in range(count)
    )
    return MBO_HEADER + "".join(rows)


def cancels(count):
    return "".join(
        f'{{"type":"cancel","symbol":"A","id":"{n}","user":"u"}}\n' for n in range(count)
    )


@pytest.mark.parametrize(("count", "symbols"), [(99, 7), (100, 7), (350, 7), (2_345, 7), (900, 1)])
def test_the_sort_is_stable_through_several_passes(tmp_path, small_runs, count, symbols):
    progress = ReadProgress()
    quotes = read_files([save(tmp_path, daily(count, symbols), DAILY_NAME)], progress=progress)
    keys = [(quote.time, quote.bid_size) for quote in quotes]
    assert keys == sorted(set(keys)) and len(keys) == count
    assert progress.done_bytes == progress.total_bytes


def test_nowhere_to_sort(tmp_path, small_runs, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(InputError, match=r"cannot sort it in .*gone.*Set TMPDIR"):
        list(read_files([save(tmp_path, daily(200), DAILY_NAME)]))


@pytest.mark.parametrize("make", [daily, lobster, databento, cancels])
def test_memory_is_flat_at_ten_times_the_size(tmp_path, small_runs, make):
    def peak_bytes(count):
        path = save(tmp_path, make(count), LOBSTER_NAME)
        tracemalloc.start()
        try:
            deque(read_files([path]), maxlen=0)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(60_000) < 1.3 * peak_bytes(6_000)
