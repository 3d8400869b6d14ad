"""True replay: a file of orders gives its own executions and book, whatever live orders do."""

import random
import re
from itertools import groupby

import pytest

import slackwater as sw
from slackwater.research.simulator import Simulator
from slackwater.research.studies import markout_report
from slackwater.times import MILLISECOND
from tests.marketdata.readers import venue
from tests.marketdata.readers.samples import LOBSTER_NAME, mbo, save
from tests.marketdata.readers.test_saving import zipped

BOOK_NAME = LOBSTER_NAME.replace("message", "orderbook")
README = "About these files\n\n\tA pause:\t36000\t| 7 | 0 | 0 | -1 | -1\n"
LAYOUTS = {
    LOBSTER_NAME: venue.lobster,
    "mbo.csv": venue.mbo,
    "03252019.NASDAQ_ITCH50": venue.itch,
    "mold.pcap": lambda rows: venue.capture(venue.mold_packets(rows)),
    "deep-plus.pcap": venue.deep_plus,
}


def play(paths, others=(), notes=None):
    messages = [*sw.read(*paths, notes=[] if notes is None else notes), *others]
    messages.sort(key=lambda message: message.time)
    return [event for events in Simulator().play(messages) for event in events]


def looks(rows):
    return [sw.ShowBook("ABC", row.time_ns + MILLISECOND) for row in rows]


def of_type(events, kind):
    return [event for event in events if isinstance(event, kind)]


def trades(events):
    """Each as the resting order's id, the shares and the price."""
    return [
        (t.sell if t.taker == "buy" else t.buy, t.qty, t.price) for t in of_type(events, sw.Trade)
    ]


def executions(rows):
    return [(str(r.id), r.qty, r.price * 100) for r in rows if r.kind == venue.EXECUTE]


def levels(entries):
    by_price = groupby(entries, lambda entry: entry.price // 100)
    return [(price, sum(entry.qty for entry in level)) for price, level in by_price]


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_whole_file_gives_its_executions_and_its_book(tmp_path, name):
    rows, notes = venue.day(name), []
    events = play([save(tmp_path, LAYOUTS[name](rows), name)], looks(rows), notes)
    assert trades(events) == executions(rows) and len(executions(rows)) > 50
    for row, book in zip(rows, of_type(events, sw.Book), strict=True):
        entries = {int(e.id): (e.price // 100, e.qty) for e in book.bids + book.asks}
        assert entries == {id: order[1:] for id, order in row.book.items()}
    assert not notes and not of_type(events, sw.Rejected | sw.CancelRejected)


@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_a_late_and_shallow_file_gives_its_executions_and_with_its_pair_its_book(
    tmp_path, seed, depth
):
    rows, notes = venue.within(venue.day(seed, 600), depth)[60:], []
    messages = save(tmp_path, venue.lobster(rows), LOBSTER_NAME)
    events = play([messages], notes=notes)
    assert trades(events) == executions(rows)
    assert "unknown orders inferred" in notes[-1]

    book_file = save(tmp_path, venue.order_book(rows, depth), BOOK_NAME)
    events = play([book_file, messages], looks(rows))
    assert trades(events) == executions(rows)
    for row, book in zip(rows, of_type(events, sw.Book), strict=True):
        assert levels(book.bids)[:depth] == row.levels(1)[:depth]
        assert levels(book.asks)[:depth] == row.levels(-1)[:depth]
    assert not of_type(events, sw.Rejected | sw.CancelRejected)


def test_a_databento_file_that_starts_late_gives_its_executions(tmp_path):
    rows = venue.day(1)[100:]
    assert trades(play([save(tmp_path, venue.mbo(rows))])) == executions(rows)


def live_orders(rows, seed):
    rng = random.Random(seed)
    kinds = [{}, {"tif": "ioc"}, {"max_floor": 0}, {"kind": "d_limit"}, {"max_floor": 100}]
    kinds += [{"kind": "midpoint_peg"}, {"kind": "discretionary_peg"}]
    for number, row in enumerate(rows[::3]):
        side, qty = rng.choice(("buy", "sell")), rng.choice((10, 100, 300, 900))
        price = (row.price + 100 * rng.randint(-2, 2)) * 100
        time_ns = row.time_ns + 2 * MILLISECOND
        yield sw.Order("ABC", str(number), side, qty, price, "me", time_ns, **rng.choice(kinds))
        yield sw.Cancel("ABC", str(max(0, number - 4)), "me", time_ns)


@pytest.mark.parametrize("name", LAYOUTS)
def test_no_historical_order_outlives_its_record(tmp_path, name):
    rows = venue.day(name)
    path = save(tmp_path, LAYOUTS[name](rows), name)
    events = play([path], [*looks(rows), *live_orders(rows, name)])
    for row, book in zip(rows, of_type(events, sw.Book), strict=True):
        for entry in book.bids + book.asks:
            assert entry.user == "me" or entry.qty <= row.book[int(entry.id)][2]
    all_trades = of_type(events, sw.Trade)
    history = [trade for trade in all_trades if "me" not in (trade.buy_user, trade.sell_user)]
    named = {(f"x{row.time_ns}", str(row.id)) for row in rows if row.kind == venue.EXECUTE}
    assert all({(t.buy, t.sell), (t.sell, t.buy)} & named for t in history)
    assert 0 < len(history) < len(executions(rows)) < len(all_trades)


def story(folder, rows, *mine):
    """Plays LOBSTER rows a second apart from 10:00:01, and orders as (second, side, qty, price)."""
    text = "".join(f"{36001 + second}.0,{row}\n" for second, row in enumerate(rows))
    start_ns = venue.at(venue.DAY, 10)
    orders = [
        sw.Order("ABC", "me", side, qty, sw.millionths(price), "me", start_ns + int(second * 1e9))
        for second, side, qty, price in mine
    ]
    look = sw.ShowBook("ABC", start_ns + 60 * 10**9)
    events = play([save(folder, text, LOBSTER_NAME)], [*orders, look])
    book = [(entry.id, entry.qty) for entry in events[-1].bids + events[-1].asks]
    return [(id, qty) for id, qty, _ in trades(events)], book


BID_1, BID_2 = "1,1,100,100000,1", "1,2,100,100000,1"


@pytest.mark.parametrize(
    ("rows", "mine", "fills", "book"),
    [
        # A better bid takes the execution, and the order still shrinks as the file says.
        (
            [BID_1, "4,1,60,100000,1"],
            (1.5, "buy", 40, "10.01"),
            [("me", 40), ("1", 20)],
            [("1", 40)],
        ),
        # A bid behind the named order waits, and one ahead of it does not.
        (
            [BID_1, BID_2, "4,1,100,100000,1"],
            (1.5, "buy", 100, "10"),
            [("1", 100)],
            [("me", 100), ("2", 100)],
        ),
        ([BID_1, BID_2, "4,2,100,100000,1"], (1.5, "buy", 100, "10"), [("me", 100)], [("1", 100)]),
        # Shares that were taken are not there to execute, and no other order stands in.
        (
            [BID_1, BID_2, "4,1,100,100000,1"],
            (2.5, "sell", 70, "10"),
            [("1", 70), ("1", 30)],
            [("2", 100)],
        ),
        # A partial cancel leaves no more than the file does, and gives nothing back.
        ([BID_1, "2,1,50,100000,1"], (1.5, "sell", 70, "10"), [("1", 70)], [("1", 30)]),
        ([BID_1, "2,1,80,100000,1"], (1.5, "sell", 70, "10"), [("1", 70)], [("1", 20)]),
        # An order that the file never added is older than any live one.
        (["4,9,100,100000,1"], (0.5, "buy", 100, "10"), [("9", 100)], [("me", 100)]),
        (["4,9,100,100000,1"], (0.5, "buy", 30, "10.01"), [("me", 30), ("9", 70)], []),
        # A hidden execution fills only a better price.
        (["5,0,60,100050,1"], (0.5, "buy", 100, "10.01"), [("me", 60)], [("me", 40)]),
        (["5,0,60,100000,1"], (0.5, "buy", 100, "10"), [], [("me", 100)]),
        # An add trades with a live order that it crosses, and its own record still ends it.
        ([BID_1, "3,1,100,100000,1"], (0.5, "sell", 30, "10"), [("me", 30)], []),
    ],
)
def test_a_live_order_among_history(tmp_path, rows, mine, fills, book):
    assert story(tmp_path, rows, mine) == (fills, book)


@pytest.mark.parametrize(
    ("rows", "fills", "book"),
    [
        (["1,1,100,100500,-1", "1,3,100,100600,1"], [], [("3", 100)]),  # an add crosses it
        ([BID_1, "4,9,10,99900,1"], [("9", 10)], []),  # an execution passes it by
        ([BID_1, "3,1,100,100000,1", BID_1, "4,1,10,100000,1"], [("1", 10)], [("1", 90)]),
        ([BID_1, "4,1,150,100000,1"], [("1", 150)], []),
        (
            ["6,0,500,100000,1", "1,1,100,150000,1", "1,2,100,150001,-1"],
            [],
            [("1", 100), ("2", 100)],
        ),
        (["1,1,100,100050,1"], [], [("1", 100)]),  # off the tick
        (["7,0,0,-1,-1", BID_1, "2,1,10,100000,1", "4,1,10,100000,1"], [("1", 10)], [("1", 80)]),
        # In a halt the book may cross, and an order is back when it no longer does.
        (["7,0,0,-1,-1", BID_1, "1,2,50,99000,-1", "3,2,50,99000,-1"], [], [("1", 100)]),
    ],
)
def test_history_alone(tmp_path, rows, fills, book):
    assert story(tmp_path, rows) == (fills, book)


def test_the_last_rows_of_a_day_outlast_the_speed_bump(tmp_path):
    text = f"57599.9999,{BID_1}\n57599.99995,4,1,100,100000,1\n"
    assert trades(play([save(tmp_path, text, LOBSTER_NAME)])) == [("1", 100, 10_000_000)]


def test_a_complete_file_that_crosses_before_an_auction_loses_no_order(tmp_path):
    cross = ["T,N,10.5,60,0", "F,A,10.5,60,1", "C,A,10.5,60,1", "F,B,11,60,2", "C,B,11,60,2"]
    text = re.sub(r"11:00:\d\d", "11:00:00", mbo("A,A,10.5,100,1", "A,B,11,60,2", *cross))
    events = play([save(tmp_path, text)], [sw.ShowBook("ABC", venue.at(venue.DAY, 10))])
    assert not trades(events) and not events[-1].bids
    assert [(entry.id, entry.qty) for entry in events[-1].asks] == [("1", 40)]


def pair(folder, change=lambda lines: lines):
    rows = venue.within(venue.day(0, 60), 2)[10:]
    book = "".join(change(venue.order_book(rows, 2).splitlines(keepends=True)))
    return save(folder, venue.lobster(rows), LOBSTER_NAME), save(folder, book, BOOK_NAME)


def test_the_markouts_study_runs_on_history(tmp_path):
    rows = venue.day(0, 200)[50:]
    messages = sw.read(save(tmp_path, venue.lobster(rows), LOBSTER_NAME), notes=[])
    result = markout_report.compare(messages, {"signals": False})
    assert result["baseline"]["trades"] == len(executions(rows))


def test_a_pair_may_be_zipped_or_saved_by_pandas(tmp_path):
    paths = pair(tmp_path)
    clean = list(sw.read(*paths, notes=[]))
    members = {path.name: path.read_text() for path in paths} | {"ReadMe.txt": README}
    assert list(sw.read(save(tmp_path, zipped(members), "a.zip"), notes=[])) == clean

    def indexed(lines):
        return [",0,1,2,3,4,5,6,7\n", *(f"{n},{line}" for n, line in enumerate(lines))]

    assert list(sw.read(*pair(tmp_path, indexed), notes=[])) == clean


def test_files_that_pair_only_by_name_are_read_apart(tmp_path):
    names = ("messages.jsonl", "orderbooks.jsonl")
    paths = [save(tmp_path, '{"type": "book", "symbol": "ABC"}', name) for name in names]
    assert len(list(sw.read(*paths))) == 2


def test_a_pair_that_does_not_fit_says_so(tmp_path):
    with pytest.raises(sw.InputError, match=r"^\S*orderbook_5.csv, line \d+: .* has lost a row"):
        list(sw.read(*pair(tmp_path, lambda lines: lines[:3] + lines[9:])))
    with pytest.raises(sw.InputError, match=r"^\S*orderbook_5.csv, line 2: 3 cells, where"):
        list(sw.read(*pair(tmp_path, lambda lines: [lines[0], "1,2,3\n"])))
    with pytest.raises(sw.InputError, match="give it with its message file"):
        list(sw.read(pair(tmp_path)[1]))
    notes = []
    list(sw.read(*pair(tmp_path, lambda lines: lines[:5]), notes=notes))
    assert notes[-1].endswith("ends after 5 rows: later messages are replayed alone")
