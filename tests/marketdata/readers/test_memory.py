"""Sorting on disk is right, and no reader's memory follows the size of a file or its parts."""

import lzma
import random
import tempfile
import tracemalloc
import zipfile
import zlib
from collections import deque
from contextlib import nullcontext

import pytest

from slackwater.errors import InputError
from slackwater.marketdata.readers import ReadProgress, read_files, time_order
from tests.marketdata.readers.samples import (
    DAILY,
    DAILY_NAME,
    LOBSTER_NAME,
    MBO_HEADER,
    SAMPLES,
    TAPE,
    WRDS,
    read,
    save,
)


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


def peak_bytes(path, error=None):
    """The most memory that reading a file takes. It must end in this error, if one is given."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=error) if error else nullcontext():
            deque(read_files([path]), maxlen=0)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def zipped(folder, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(folder / "all.zip", "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "all.zip"


@pytest.mark.parametrize("make", [daily, lobster, databento, cancels])
def test_memory_is_flat_at_ten_times_the_size(tmp_path, small_runs, make):
    small, large = (peak_bytes(save(tmp_path, make(n), LOBSTER_NAME)) for n in (6_000, 60_000))
    assert large < 1.3 * small


@pytest.mark.parametrize("name", [*list(SAMPLES)[:4], "titles"])
def test_long_first_lines_are_refused_by_file_and_line(tmp_path, name):
    header, row = SAMPLES.get(name, "a title\nanother").splitlines()[:2]
    path = zipped(tmp_path, {name: f"{header}\n" + f"{row}{' ' * 300_000}\n" * 100})
    assert peak_bytes(path, rf"all.zip/{name}, line 8: the first lines are over") < 10 << 20


@pytest.mark.parametrize("cell", ["2019-03-25", "1300.5", ",B"])
def test_long_cells_are_not_remembered(tmp_path, cell):
    header, row = WRDS.splitlines(keepends=True)[:2]
    long_rows = (row.replace(cell, cell + " " * (50_000 + n)) for n in range(200))
    assert peak_bytes(save(tmp_path, header + row * 200 + "".join(long_rows))) < 3 << 20


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_member_is_unpacked_a_block_at_a_time(tmp_path, method):
    path = zipped(tmp_path, {"tape": TAPE}, method)
    assert read(path) == read(save(tmp_path, TAPE))
    path = zipped(tmp_path, {"tape": TAPE + " " * 30_000_000}, method)
    assert peak_bytes(path, "all.zip/tape, line 5: longer than") < 20 << 20


def test_an_lzma_member_is_still_checked(tmp_path):
    content = zipped(tmp_path, {"tape": TAPE}, zipfile.ZIP_LZMA).read_bytes()
    crc = zlib.crc32(TAPE.encode()).to_bytes(4, "little")
    with pytest.raises(InputError, match="checksum is wrong"):
        read(save(tmp_path, content.replace(crc, b"\0\0\0\0")))


def test_xz_files_may_be_joined_but_not_ask_for_any_dictionary(tmp_path):
    first, rest = (lzma.compress(part.encode()) for part in (TAPE[:70], TAPE[70:]))
    assert read(save(tmp_path, first + bytes(4) + rest)) == read(save(tmp_path, TAPE))
    block = bytearray(first[12:20])
    block[4] = 36  # a dictionary of 1 GiB
    greedy = first[:12] + block + zlib.crc32(block).to_bytes(4, "little") + first[24:]
    assert peak_bytes(save(tmp_path, greedy), "file.csv: .*Memory usage limit") < 1 << 20


def symbols(count):
    return '{"type":"symbol","symbol":"A","time":"10:00:00"}\n' * count


def long_title(count):
    return "x" * 100 * count


@pytest.mark.parametrize("make", [daily, lobster, cancels, symbols, long_title])
def test_memory_is_nearly_flat_at_ten_times_the_members(tmp_path, make):
    def members(count):
        return {"tape": TAPE} | {f"{n}/{LOBSTER_NAME}": make(1_000) for n in range(count)}

    few, many = (peak_bytes(zipped(tmp_path, members(count))) for count in (4, 40))
    assert many - few < 36 * 30_000


def test_many_members_merge_as_the_same_files_do(tmp_path):
    files = SAMPLES | {"symbols": symbols(100), "cancels": cancels(100)}
    paths = [save(tmp_path, content, name) for name, content in files.items()]
    assert read(zipped(tmp_path, files)) == read(*paths)


def test_a_zips_index_is_bounded(tmp_path):
    path = zipped(tmp_path, {f".{n}{'x' * 60_000}": "" for n in range(80)})
    assert peak_bytes(path, "all.zip: the zip cannot be read: its index is over") < 1 << 20
