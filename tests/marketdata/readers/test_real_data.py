"""Real market data, read and then traded by the engine."""

import csv
import gzip
from itertools import groupby

import pytest

from slackwater.events import Book, CancelRejected, Rejected, Signal, Trade
from slackwater.marketdata.readers import read_files
from slackwater.messages import ShowBook
from slackwater.prices import parse_price
from slackwater.research.simulator import Simulator
from slackwater.settings import Settings
from slackwater.times import MICROSECOND, parse_time
from tests.support import shared


def play(messages):
    return [event for events in Simulator().play(messages) for event in events]


def rows(name):
    with gzip.open(shared(f"data/{name}"), "rt") as file:
        return list(csv.DictReader(file))


def test_the_lobster_hour_makes_the_trades_of_a_price_time_book():
    path = shared("data/AAPL_2012-06-21_34200000_37800000_message_50.csv.gz")
    messages = list(read_files([path]))
    with gzip.open(path, "rt") as file:
        pairs = zip(messages, csv.reader(file), strict=True)
        executions = {frozenset((ioc.id, row[2])) for ioc, row in pairs if row[1] == "4"}
    events = play(messages)
    trades = [event for event in events if isinstance(event, Trade)]
    assert (len(trades), sum(trade.qty for trade in trades)) == (4_105, 349_714)
    assert sum(frozenset((trade.buy, trade.sell)) in executions for trade in trades) == 4_013
    assert not [event for event in events if isinstance(event, Rejected)]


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
    trades = [event.qty for event in events if isinstance(event, Trade)]
    assert (len(trades), sum(trades)) == (11, 231)
    assert not [event for event in events if isinstance(event, Rejected | CancelRejected)]
