"""Real market data, read and then traded by the engine."""

import csv
import gzip
from collections import Counter
from itertools import groupby

import pytest

from slackwater import Exchange
from slackwater.events import Book, CancelRejected, Rejected, Signal
from slackwater.marketdata.readers import read_files
from slackwater.messages import Flush, ShowBook
from slackwater.prices import parse_price
from slackwater.research.simulator import Simulator
from slackwater.settings import Settings
from slackwater.times import MICROSECOND, SECOND, parse_time
from tests.marketdata.readers.samples import save
from tests.marketdata.readers.test_order_flow import trades
from tests.support import shared


def play(messages):
    return [event for events in Simulator().play(messages) for event in events]


def rows(name):
    with gzip.open(shared(f"data/{name}"), "rt") as file:
        return list(csv.DictReader(file))


def numbers(name):
    with gzip.open(shared(f"data/{name}"), "rt") as file:
        return [
            [int(cell) if "." not in cell else cell for cell in row] for row in csv.reader(file)
        ]


def executions(name):
    return [(str(row[2]), row[3], row[4] * 100) for row in numbers(name) if row[1] == 4]


def test_the_lobster_hour_gives_its_own_executions():
    name = "AAPL_2012-06-21_34200000_37800000_message_50.csv.gz"
    events = play(read_files([shared(f"data/{name}")]))
    made = trades(events)
    assert made == executions(name)
    assert (len(made), sum(qty for _, qty, _ in made)) == (4_067, 350_494)
    assert not [event for event in events if isinstance(event, Rejected | CancelRejected)]


def test_the_lobster_pair_gives_its_book_at_every_row(tmp_path):
    """Rows share instants, so each is given a time of its own, after which the book is read."""
    names = [
        f"AMZN_2012-06-21_34200000_57600000_{part}_10.csv.gz" for part in ("message", "orderbook")
    ]
    paths = [shared(f"data/{name}") for name in names]
    assert trades(play(read_files(paths))) == executions(names[0])
    assert len(executions(names[0])) == 750

    lines = [
        ",".join(map(str, [f"{36000 + n}.0", *row[1:]])) for n, row in enumerate(numbers(names[0]))
    ]
    messages = read_files([save(tmp_path, "\n".join(lines), names[0]), paths[1]])
    by_row = {time_ns: list(row) for time_ns, row in groupby(messages, lambda m: m.time)}
    exchange, start_ns = Exchange(speed_bump_us=0), min(by_row)
    for number, row in enumerate(numbers(names[1])):
        exchange.send(*by_row.get(start_ns + number * SECOND, ()), Flush())
        book = exchange.market.book("AMZN")
        for ours, first in ((book.depth("ask"), 0), (book.depth("bid"), 2)):
            listed = zip(row[first::4], row[first + 1 :: 4], strict=True)
            assert [(price * 100, size) for price, size in listed if size] == ours, number


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("databento_XNAS.ITCH.mbo.dbn.zst", {"Order": 4}),
        ("databento_DBEQ.BASIC.mbp-1.dbn.zst", {"Quote": 4}),
        ("databento_XNAS.ITCH.tbbo.dbn.zst", {"Quote": 4, "Sale": 4}),
        ("itch50_directory_only.itch", {"SetSymbol": 993}),
        ("itch50_mold_add_order.pcap", {"Order": 5}),
        ("iex_tops16_20170710.pcap.gz", {"Sale": 6_390}),
        ("nbbo_IBM_2025-05-23.csv.gz", {"Quote": 34_784}),
        ("wrds_taq_BLK_20170410_trades.csv.gz", {"Sale": 6_560}),
    ],
)
def test_vendors_own_files_are_read(name, counts):
    found = Counter(type(message).__name__ for message in read_files([shared(f"data/{name}")]))
    assert {kind: found[kind] for kind in counts} == counts


@pytest.mark.parametrize(
    "name", ["wrds_taq_AAPL_20180104_open.csv.gz", "wrds_taq_XXX_20180102-03.csv.gz"]
)
def test_real_quotes_raise_both_kinds_of_flag_on_both_sides(name):
    events = play(read_files([shared(f"data/{name}")]))
    raised = {
        (event.kind, event.side) for event in events if isinstance(event, Signal) and event.on
    }
    assert raised == {
        (kind, side) for kind in ("instability", "imbalance") for side in ("bid", "ask")
    }


def test_daily_taq_comes_out_in_time_order():
    quotes = list(read_files([shared("data/dtaq_raw_Z_20250701_excerpt.psv")]))
    times = [quote.time for quote in quotes]
    assert len(times) == 30 and times == sorted(times)
    assert len(list(groupby(quote.symbol for quote in quotes))) > 2


def our_levels(entries):
    levels = []
    for price, level in groupby((entry for entry in entries if entry.displayed), lambda e: e.price):
        sizes = [entry.qty for entry in level]
        levels.append((price, sum(sizes), len(sizes)))
    return levels[:10]


def their_levels(row, side):
    cells = [[row[f"{side}_{what}_{n:02}"] for what in ("px", "sz", "ct")] for n in range(10)]
    return [(parse_price(price), int(size), int(count)) for price, size, count in cells if price]


def test_the_databento_day_gives_the_displayed_book_of_its_reference():
    """Ten levels a side, by price, shares and orders, at the end of each instant that it lists."""
    reference = {
        parse_time(row["ts_event"]): row for row in rows("databento_xnas_ARL_20250717_mbp10.csv.gz")
    }
    after_bump_ns = Settings().speed_bump_us * MICROSECOND + 1
    looks = [ShowBook("ARL", time_ns + after_bump_ns) for time_ns in reference]
    messages = list(read_files([shared("data/databento_xnas_ARL_20250717_mbo.csv.gz")]))
    events = play(sorted(messages + looks, key=lambda message: message.time))

    books = [event for event in events if isinstance(event, Book)]
    assert len(books) == 3_354
    for book, row in zip(books, reference.values(), strict=True):
        assert our_levels(book.bids) == their_levels(row, "bid"), row["ts_event"]
        assert our_levels(book.asks) == their_levels(row, "ask"), row["ts_event"]
    sizes = [qty for _, qty, _ in trades(events)]
    assert (len(sizes), sum(sizes)) == (11, 231)
    assert not [event for event in events if isinstance(event, Rejected | CancelRejected)]
