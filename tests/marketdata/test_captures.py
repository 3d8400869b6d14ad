"""pcap files: ours as another reader sees them, IEX's as we do, and a recording's mishaps."""

import errno
import os
import random
import shutil
import struct
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest

from slackwater import feed as native
from slackwater.errors import InputError
from slackwater.events import Trade
from slackwater.marketdata.captures import CaptureWriter
from slackwater.marketdata.core import MarketData
from slackwater.marketdata.iex import messages as wire
from slackwater.marketdata.iex.channel import Channel
from slackwater.marketdata.iex.pages import Page
from slackwater.marketdata.iex.pcap import read_segments, wrap
from slackwater.marketdata.iex.recording import Recording
from slackwater.marketdata.iex.transport import (
    DEEP,
    DEEP_PLUS,
    TOPS,
    MalformedSegment,
    decode_segment,
)
from slackwater.records.writer import encode
from slackwater.runtime.config import Feeds
from tests.marketdata.real import DEEP_PLUS_2024, TOPS_2017, TOPS_2018, segments
from tests.marketdata.support import (
    books_from_deep,
    busy_day,
    displayed,
    held,
    messages_of,
    published,
    read_by_iex_parser,
)
from tests.support import shared


def record(feed, tops, deep):
    with CaptureWriter(tops, deep) as recorder:
        for items in feed:
            recorder.record(encode(items))


def test_iex_parser_reads_our_captures_and_rebuilds_the_displayed_book(tmp_path):
    feed, events, books = busy_day()
    files = tmp_path / "tops.pcap.gz", tmp_path / "deep.pcap"
    record(feed, *files)
    tops, deep = read_by_iex_parser(*files)

    rebuilt = books_from_deep(
        (m["symbol"], m["side"] == "B", m["price"], m["size"])
        for m in deep
        if m["type"] == "price_level_update"
    )
    assert rebuilt == {symbol: displayed(book) for symbol, book in books.items()}
    quotes = {m["symbol"]: m for m in tops if m["type"] == "quote_update"}
    for symbol, book in books.items():
        last, quote = quotes[symbol], book.quote
        bids, asks = displayed(book)
        bid_size = sum(shares for price, shares in bids.items() if price >= quote.bid)
        ask_size = sum(shares for price, shares in asks.items() if price <= quote.ask)
        assert (last["bid_price"] * 100, last["bid_size"]) == (quote.bid, bid_size)
        assert (last["ask_price"] * 100, last["ask_size"]) == (quote.ask, ask_size)
    fills = sorted((e.symbol, e.price // 100, e.qty) for e in events if type(e) is Trade)
    core = published(feed)
    for messages, channel in ((tops, core.tops), (deep, core.deep)):
        trades = [m for m in messages if m["type"] == "trade_report"]
        assert sorted((m["symbol"], m["price"], m["size"]) for m in trades) == fills
        assert len(messages) == channel.next - 1


def test_a_capture_is_repeatable_and_keeps_the_markets_pace(tmp_path):
    feed = busy_day()[0]
    for name in "ab":
        record(feed, None, tmp_path / f"{name}.gz")
    assert (tmp_path / "a.gz").read_bytes() == (tmp_path / "b.gz").read_bytes()
    segments = list(read_segments(tmp_path / "a.gz"))
    assert messages_of(segments) == held(published(feed).deep)
    for segment in segments:
        assert all(0 <= segment.send_ns - wire.decode(m).time < 10**6 for m in segment.messages)


def test_the_ip_checksum_is_right():
    for size in range(40, 1471):
        total = sum(struct.unpack(">10H", wrap(bytes(size))[30:50]))
        assert (total & 0xFFFF) + (total >> 16) == 0xFFFF


def test_trouble_with_a_capture_names_the_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot write .*missing"):
        record([], tmp_path / "missing" / "tops.pcap", None)
    with pytest.raises(InputError, match="both"):
        record([], tmp_path / "x", tmp_path / "x")
    if Path("/dev/full").exists():
        with pytest.raises(InputError, match="cannot write /dev/full: No space"):
            record(busy_day()[0], tmp_path / "tops.pcap", Path("/dev/full"))
    record(busy_day()[0][:5], tmp_path / "cut.pcap", None)
    os.truncate(tmp_path / "cut.pcap", (tmp_path / "cut.pcap").stat().st_size - 1)
    (tmp_path / "text").write_text("no capture")
    for name, complaint in (("cut.pcap", "cut short"), ("text", "not a pcap"), ("none", "No such")):
        with pytest.raises(InputError, match=f"{name}: .*{complaint}"):
            list(read_segments(tmp_path / name))


@pytest.fixture(scope="module")
def real():
    return segments(TOPS_2017)


def test_the_real_capture_is_written_back_byte_for_byte(real):
    kinds = Counter()
    for content in (content for segment in real for content in segment.messages):
        message = wire.decode(content)
        kinds[type(message)] += 1
        assert wire.encode(message) == len(content).to_bytes(2, "little") + content
    published_on_tops = (wire.SystemEvent, wire.Directory, wire.TradingStatus, wire.ShortSaleTest)
    assert all(
        kinds[kind] for kind in (*published_on_tops, wire.OperationalHalt, wire.Quote, wire.Trade)
    )


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        (TOPS_2017, {"A": 642, "B": 3}),
        (TOPS_2018, {"A": 6020, "X": 6}),
        (DEEP_PLUS_2024, {"a": 1, "M": 1, "R": 1, "L": 3, "B": 1}),
    ],
)
def test_real_auctions_breaks_and_orders_are_written_back_byte_for_byte(name, wanted):
    letters = Counter()
    for content in (content for segment in segments(name) for content in segment.messages):
        if chr(content[0]) in wanted or name == DEEP_PLUS_2024:
            message = wire.decode(content)
            assert type(message) is not wire.Other
            assert wire.encode(message)[2:] == content
            letters[chr(content[0])] += 1
    assert {letter: letters[letter] for letter in wanted} == wanted


def test_the_real_deep_plus_packets_are_written_back_whole():
    data = shared(f"data/{DEEP_PLUS_2024}").read_bytes()
    assert {segment.protocol for segment in segments(DEEP_PLUS_2024)} == {DEEP_PLUS}
    for segment in segments(DEEP_PLUS_2024):
        channel = Channel(DEEP_PLUS, 100)
        channel.restore([Page(segment.first, segment.offset, 0, b"")])
        for content in segment.messages:
            channel.add(wire.encode(wire.decode(content)))
        envelope = segment.session, segment.send_ns
        (packet,) = channel.segments(segment.first, 2**62, *envelope) or [
            channel.heartbeat(*envelope)
        ]
        assert packet in data


def test_our_numbers_and_offsets_follow_the_real_captures(real):
    channel = Channel(TOPS, 10**9)
    for segment in real:
        ours = decode_segment(channel.heartbeat(segment.session, segment.send_ns))
        assert ours == segment._replace(messages=[])
        for content in segment.messages:
            channel.add(wire.encode(wire.decode(content)))
    assert channel.next > 10_000


def test_real_trades_and_quotes_come_out_of_the_publisher_as_they_went_in(real):
    core, expected = MarketData(), []
    core.publish(encode([native.Phase("", 1, "regular")]), 1)
    for m in messages_of(real):
        if type(m) is wire.Trade:
            flags = [bool(m.flags & 0x80 >> bit) for bit in range(5)]
            item = native.Print(m.symbol, m.time, m.price * 100, m.size, 0, *flags)
        elif type(m) is wire.Quote and not m.flags:
            item = native.Top(m.symbol, m.time, m.bid * 100, m.bid_size, m.ask * 100, m.ask_size)
        else:
            continue
        core.publish(encode([item]), m.time)
        expected.append(m)

    def without_trade_id(m):
        return wire.encode(m)[: -8 if type(m) is wire.Trade else None]

    assert len(expected) > 1000
    assert list(map(without_trade_id, held(core.tops)[3:])) == list(map(without_trade_id, expected))


def test_corrupt_segments_are_refused_or_read_and_nothing_else():
    rng, refused = random.Random(1), 0
    segments = published(busy_day()[0][:20]).deep.segments(1, 1000, 1, 0)
    for _ in range(3000):
        data = bytearray(rng.choice(segments))
        data[rng.randrange(len(data))] = rng.randrange(256)
        try:
            for content in decode_segment(bytes(data[: rng.choice([None, 100])])).messages:
                wire.decode(content)
        except MalformedSegment:
            refused += 1
    assert 1000 < refused < 3000


class Rig:
    """A core with DEEP recorded. The size of each level update is its sequence number."""

    def __init__(self, folder):
        self.core = MarketData(Feeds(gap_fill_messages=10_000))
        self.path = folder / "feeds" / "deep.pcap"
        self.restart()

    def restart(self, session=7):
        if hasattr(self, "recording"):
            self.recording.close()
        self.recording = Recording(self.path, self.core.deep, session)

    def publish(self, count):
        for _ in range(count // 100):
            numbers = range(self.core.deep.next, self.core.deep.next + 100)
            self.core.publish(
                encode([native.Level("A", n, "bid", 100, n, True) for n in numbers]), 1
            )
            self.core.flush()
            self.recording.write_if_due()
        self.recording.write()

    def recorded(self, path=None):
        segments = list(read_segments(path or self.path))
        assert {segment.protocol for segment in segments} == {DEEP}
        return [wire.decode(m).size for segment in segments for m in segment.messages]


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    rig.recording.close()


@pytest.mark.parametrize("change_bytes", [0, -1, -30, -400, -1000, 4096])
def test_a_recording_goes_on_after_its_last_whole_record(rig, change_bytes):
    rig.publish(500)
    state = rig.core.snapshot()
    rig.publish(500)
    os.truncate(rig.path, rig.path.stat().st_size + change_bytes)
    rig.core.restart(state)
    rig.restart()
    rig.publish(300)
    rig.publish(700)
    rig.recording.caught_up()
    assert rig.recorded() == list(range(1, 1501))
    assert os.listdir(rig.path.parent) == ["deep.pcap"]


def test_a_file_of_another_history_is_set_aside_whole(rig):
    rig.path.parent.mkdir()
    rig.path.write_text("someone's notes")
    rig.publish(300)
    rig.restart(session=8)
    rig.publish(100)
    rig.core.restart(None)
    rig.publish(200)
    rig.recording.caught_up()
    rig.recording.write()
    assert rig.path.with_name("deep.1.pcap").read_text() == "someone's notes"
    assert rig.recorded(rig.path.with_name("deep.2.pcap")) == list(range(1, 301))
    assert rig.recorded(rig.path.with_name("deep.3.pcap")) == list(range(1, 401))
    assert rig.recorded() == list(range(1, 201))


@pytest.mark.parametrize("missed", [5000, 40_000])
def test_a_full_disk_makes_the_recording_wait_and_then_catch_up(rig, monkeypatch, missed):
    def fill_up(descriptor, data, offset, write=os.pwrite):
        write(descriptor, data[:77], offset)
        raise OSError(errno.ENOSPC, "No space left on device")

    rig.publish(100)
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", fill_up)
        rig.publish(missed)
    assert "No space" in rig.recording.failure
    assert rig.recorded() == list(range(1, 101))
    rig.recording.write()
    lacking = rig.recording.unrecorded
    assert not rig.recording.failure
    assert bool(lacking) == (missed > 10_000)
    assert rig.recorded() == [*range(1, 101), *range(101 + lacking, 101 + missed)]


def test_a_recording_leaves_room_for_the_journal(rig, monkeypatch):
    rig.publish(100)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100 << 20))
    rig.publish(100)
    assert rig.recording.failure == "under 256 MiB are free"
    assert len(rig.recorded()) == 100
