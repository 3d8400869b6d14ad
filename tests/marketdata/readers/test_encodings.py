"""Files that are not text: DBN, Zstandard, Parquet, ITCH and captures, and those not read."""

import gzip
import io
import pickle
import random
import re
import struct
import sys
import tarfile
from datetime import timedelta
from types import SimpleNamespace

import databento_dbn as dbn
import polars as pl
import pytest
import zstandard

from slackwater.errors import InputError
from slackwater.marketdata.iex import messages as wire
from slackwater.marketdata.readers import ReadProgress
from slackwater.times import SECOND, at
from tests.marketdata.readers import venue
from tests.marketdata.readers.samples import LOBSTER, LOBSTER_NAME, WRDS, brief, read, save
from tests.marketdata.readers.venue import ABC, capture, itch_message, segment

ROWS = venue.day(0, 30)
TEN_NS = at(venue.DAY, 10)
TOPS, DEEP = 0x8003, 0x8004


def report(path, **options):
    progress = ReadProgress()
    read(path, progress=progress, **options)
    return "\n".join(progress.report())


def as_dbn(schema, records):
    days = {"start_date": venue.DAY, "end_date": venue.DAY + timedelta(1)}
    mapping = SimpleNamespace(raw_symbol="ABC", intervals=[SimpleNamespace(**days, symbol="5")])
    kinds = {"stype_in": dbn.SType.RAW_SYMBOL, "stype_out": dbn.SType.INSTRUMENT_ID}
    head = dbn.Metadata("XNAS.ITCH", TEN_NS, **kinds, schema=schema, mappings=[mapping])
    return head.encode() + b"".join(map(bytes, records))


def mbo_dbn():
    return as_dbn(
        dbn.Schema.MBO,
        [
            dbn.MBOMsg(2, 5, time, id, price, size, dbn.Action(action), dbn.Side(side), time)
            for time, action, side, price, size, id in venue.mbo_records(ROWS)
        ],
    )


def as_parquet(frame):
    frame.write_parquet(file := io.BytesIO())
    return file.getvalue()


def as_pcapng(content, order):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + size + body + size

    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks.append(block(1, struct.pack(f"{order}H2xIHHB3x4x", 1, 0, 9, 1, 9)))  # nanoseconds
    start = 24
    while start < len(content):
        seconds, size = struct.unpack_from("<I4xI", content, start)
        head = struct.pack(f"{order}5I", 0, *divmod(seconds * SECOND, 2**32), size, size)
        blocks.append(block(6, head + content[start + 16 : start + 16 + size]))
        start += 16 + size
    return b"".join(blocks)


def test_dbn_is_read_as_its_csv_is(tmp_path):
    expected = read(save(tmp_path, venue.mbo(ROWS)))
    assert read(save(tmp_path, mbo_dbn())) == expected
    frames = [zstandard.compress(part) for part in (mbo_dbn()[:99], mbo_dbn()[99:])]
    assert read(save(tmp_path, b"".join(frames))) == expected


def test_mbp_1_is_each_publishers_quote_and_trades(tmp_path):
    def record(publisher, action, bid_size):
        top = dbn.BidAskPair(20 * SECOND, dbn.UNDEF_PRICE, bid_size, 0)
        terms = (20 * SECOND, 30, dbn.Action(action), dbn.Side.BID, 0, TEN_NS)
        return dbn.MBP1Msg(publisher, 5, TEN_NS, *terms, levels=top)

    records = [record(2, "A", 130), record(43, "A", 7), record(2, "T", 130), record(2, "C", 100)]
    lines = read(save(tmp_path, as_dbn(dbn.Schema.MBP_1, records)))
    assert brief(lines, "type", "venue", "bid", "bid_size", "ask", "price", "qty") == [
        "quote XNGS 20.00 130",
        "quote ARCX 20.00 7",
        "sale 20.00 30",
        "quote XNGS 20.00 100",
    ]


@pytest.mark.parametrize(
    "time",
    [
        pl.col("at"),
        pl.col("at").dt.replace_time_zone("America/New_York").dt.convert_time_zone("UTC"),
        pl.col("at").dt.time(),
        pl.col("at") - pl.col("at").dt.truncate("1d"),
    ],
)
def test_parquet_keeps_every_digit_of_any_type_of_time(tmp_path, time):
    frame = pl.read_csv(WRDS.encode(), schema_overrides={"BID": pl.Float32, "EX": pl.Categorical})
    stamps = pl.concat_str("DATE", "TIME_M", separator=" ")
    frame = frame.with_columns(at=stamps.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="ns"))
    frame = frame.with_columns(pl.col("DATE").str.to_date(), TIME_M=time, tags=[1, 2]).drop("at")
    assert read(save(tmp_path, as_parquet(frame))) == read(save(tmp_path, WRDS))


def test_parquet_with_columns_that_have_no_names(tmp_path):
    frame = pl.read_csv(venue.lobster(ROWS).encode(), has_header=False)
    expected = read(save(tmp_path, venue.lobster(ROWS), LOBSTER_NAME))
    assert read(save(tmp_path, as_parquet(frame), LOBSTER_NAME)) == expected


@pytest.mark.parametrize(
    ("module", "content"),
    [("databento_dbn", b"DBN\x03"), ("polars", b"PAR1"), ("zstandard", zstandard.compress(b"{}"))],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, module, content):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"^\S*file.csv: reading .*slackwater\[research\]'$"):
        read(save(tmp_path, content))


def test_itch_messages_besides_the_common_ones(tmp_path):
    blocks = [
        itch_message("S", TEN_NS, "c", b"O"),
        itch_message("R", TEN_NS, "8s2xI14x", ABC, 40),
        itch_message("R", TEN_NS, "8s2xI14x", b"XYZ     ", 100, locate=8),
        itch_message("H", TEN_NS, "8sc5x", ABC, b"H"),
        itch_message("Y", TEN_NS, "8sc", ABC, b"1"),
        itch_message("F", TEN_NS, "QcI8sI4x", 1, b"S", 100, ABC, 200_100),
        itch_message("U", TEN_NS, "QQII", 1, 2, 300, 200_200),
        itch_message("C", TEN_NS, "QI8xcI", 2, 10, b"Y", 200_150),
        itch_message("C", TEN_NS, "QI8xcI", 2, 90, b"N", 200_300),
        itch_message("Q", TEN_NS, "Q8sI9x", 90, ABC, 200_300),
        itch_message("E", TEN_NS, "QI8x", 99, 10),
    ]
    path = save(tmp_path, gzip.compress(b"".join(blocks)), "S032519-v50.txt.gz")
    keys = ("type", "round_lot", "halted", "short_restricted", "side", "qty", "price", "leaves")
    lines = read(path, symbols=("ABC",))
    assert brief(lines, *keys) == [
        "settings",
        "symbol 40",
        "status True",
        "status True",
        "user",
        "order sell 100 20.01",
        "cancel",
        "order sell 300 20.02",
        "execution buy 10 20.015 290",
        "reduce 200",
        "sale 20.03",
    ]
    assert lines[0]["time"] == "2019-03-25T10:00:00.000000000-04:00"
    assert "execution, with no price, of an order not in the file: 1" in report(path)
    undated = report(save(tmp_path, b"".join(blocks)[:-3]))
    assert "read as 2026-01-05 (see --date)" in undated and "cut short in message 11" in undated


def test_a_capture_is_read_once_through_repeats_and_says_what_it_lacks(tmp_path):
    packets = venue.mold_packets(ROWS)
    expected = read(save(tmp_path, venue.itch(ROWS), "20190325.itch"))
    both = capture([b"other traffic", *[packet for packet in packets for _ in "AB"]])
    for content in (both, as_pcapng(both, "<"), as_pcapng(both, ">")):
        assert read(save(tmp_path, content)) == expected
    text = report(save(tmp_path, capture(packets[:2] + packets[3:])[:-5]))
    assert "3 messages are missing" in text and "cut short in packet 9" in text


def test_tops_is_a_venues_quotes_and_sales(tmp_path):
    messages = [
        wire.Directory(0, TEN_NS, "ABC", 40, 199_000, 0),
        wire.TradingStatus(ord("T"), TEN_NS, "ABC", ""),
        wire.Quote(0, TEN_NS + 5, "ABC", 80, 200_000, 0, 0),
        wire.Trade(0, TEN_NS + 1, "ABC", 30, 200_000, 1),  # its time steps back
    ]
    lines = read(save(tmp_path, capture([segment(TOPS, 1, TEN_NS, *map(wire.encode, messages))])))
    keys = ("type", "round_lot", "prev_close", "halted", "venue", "bid", "bid_size", "price", "qty")
    assert brief(lines, *keys) == [
        "symbol 40 19.90",
        "status False",
        "quote IEXG 20.00 80",
        "sale 20.00 30",
    ]


def test_deep_gives_its_round_lot_quote_after_each_event_and_may_restart(tmp_path):
    def packet(first, second, *changes):
        time_ns = TEN_NS + second * SECOND
        levels = [wire.BuyLevel(last, time_ns, "ABC", size, price) for last, size, price in changes]
        return segment(DEEP, first, time_ns, *map(wire.encode, levels))

    packets = [
        packet(1, 0, (0, 200, 199_000), (1, 30, 200_000)),
        packet(3, 1, (0, 0, 199_000), (1, 100, 198_000)),
        packet(1, 60, (1, 500, 190_000)),
    ]
    lines = read(save(tmp_path, capture(packets)))
    assert brief(lines, "bid", "bid_size") == ["19.90 230", "19.80 130", "19.00 500"]


def as_tar():
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo(LOBSTER_NAME)
        member.size = len(LOBSTER)
        archive.addfile(member, io.BytesIO(LOBSTER.encode()))
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pickle.dumps([1.5] * 9), "a Python pickle"),
        (b"ARROW1\0\0\xff\xff\xff\xff", "an Arrow or Feather file"),
        (b"\x89HDF\r\n\x1a\n", "an HDF5 file"),
        (b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive"),
        (as_tar(), "a tar archive"),
        (b"\0\x05T\0\0\x62\x70\0\x06S", "Nasdaq ITCH 4"),
        (random.Random(0).randbytes(999), "a binary file of no known kind"),
        (b"<!DOCTYPE html>\n<html>", "a web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "a Git LFS pointer"),
        (b"8=FIX.4.2\x019=5\x0135=0\x0110=1\x01\n", "a log of FIX messages"),
        (b'{"hd":{"ts_event":"1"}}\n', "Databento's JSON"),
        (b"time,open,high,low,close,volume\n1553520600,10,11,9,10,500\n", "these are bars"),
        (b"1553520600,10.1,11.2,9.3,10.4,500\n", "a row of 6 cells with no header"),
        ("café,thé,eau\n1,2,3\n".encode("cp1252"), "a table of no known layout"),
        (capture([b"a datagram"]), "a packet capture with no messages of IEX's"),
        (as_dbn(dbn.Schema.OHLCV_1M, []), "DBN with the schema ohlcv-1m"),
        (mbo_dbn()[:-7], "this DBN file is cut short"),
        (mbo_dbn()[:50], "this DBN file is damaged"),
        (b"PAR1 and no more", "this Parquet file cannot be read"),
        (zstandard.compress(WRDS.encode())[:-3], "the compressed data is cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_is_named_for_what_it_is(tmp_path, content, cause):
    with pytest.raises(InputError, match=r"^\S*file.csv\b.*" + re.escape(cause)) as caught:
        read(save(tmp_path, content))
    assert not re.search("LOBSTER|UTF|\n", str(caught.value))


@pytest.mark.parametrize("layout", ["itch", "mold", "pcapng", "deep+", "dbn"])
def test_a_corrupt_binary_file_is_read_validly_or_refused_in_one_line(tmp_path, layout):
    mold = capture(venue.mold_packets(ROWS))
    content = {
        "itch": venue.itch(ROWS),
        "mold": mold,
        "pcapng": as_pcapng(mold, "<"),
        "deep+": venue.deep_plus(ROWS),
        "dbn": mbo_dbn(),
    }[layout]
    rng, refused = random.Random(layout), 0
    for _ in range(60):
        damaged = bytearray(content)
        for _ in range(6):
            damaged[rng.randrange(len(damaged))] = rng.choice((0, 255, rng.randrange(256)))
        try:
            read(save(tmp_path, bytes(damaged)))
        except InputError as error:
            assert "file.csv" in str(error) and "\n" not in str(error)
            refused += 1
    assert refused
