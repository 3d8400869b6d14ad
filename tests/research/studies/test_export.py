"""Trades and sampled depth as CSV."""

import csv

import pytest

from slackwater.errors import InputError
from slackwater.events import Trade
from slackwater.feed import Level
from slackwater.prices import parse_price
from slackwater.research.simulator import Simulator
from slackwater.research.studies.export import CsvExport, as_text
from slackwater.research.synthetic import generate
from slackwater.times import MILLISECOND, format_time
from tests.research.studies.tapes import order


def export(tmp_path, tape, **options):
    paths = tmp_path / "trades.csv", tmp_path / "depth.csv"
    with CsvExport(*paths, **options) as files:
        exchange = Simulator(files.needs_feed)
        for events in exchange.play(tape):
            feed = exchange.take_feed()
            files.take(events, feed)
    texts = (path.read_bytes().decode() for path in paths)
    return [list(csv.reader(text.splitlines(keepends=True))) for text in texts]


def test_trades_and_depth(tmp_path):
    trades, depth = export(
        tmp_path,
        [
            order(0, "a", "buy", 300, "10.00"),
            order(1, "b", "buy", 50, "9.99"),
            order(2, "c", "buy", 100, "9.98"),
            order(3, "hidden", "sell", 900, "10.01", max_floor=0),
            order(999_650, "d", "sell", 100, "10.02"),
            order(5_500_000, '=1+1,"x"\n', "sell", 300, "10.00"),
        ],
        levels=2,
    )
    formula = '\'=1+1,"x"\n'
    assert [dict(zip(trades[0], row, strict=True)) for row in trades[1:]] == [
        {
            "time": "2026-01-05T10:00:05.500350000-05:00",
            "symbol": "ABC",
            "trade_id": "1",
            "price": "10.00",
            "qty": "300",
            "taker": "sell",
            "buy": "a",
            "buy_user": "a",
            "sell": formula,
            "sell_user": formula,
            "conditions": "displayed",
        }
    ]
    assert [",".join(row) for row in depth] == [
        "time,symbol,bid_1,bid_size_1,ask_1,ask_size_1,bid_2,bid_size_2,ask_2,ask_size_2",
        "2026-01-05T10:00:01.000000000-05:00,ABC,10.00,300,10.02,100,9.99,50,,",
        "2026-01-05T10:00:06.000000000-05:00,ABC,9.99,50,10.02,100,9.98,100,,",
    ]


@pytest.mark.parametrize("text", ["=A1", "+1", "-1", "@x", "\t=A1", "\r=A1", " =A1", "'a"])
def test_a_formula_is_marked_as_text(text):
    assert as_text(text) == "'" + text


def test_plain_text_is_left_alone():
    assert [as_text(text) for text in ("", "a-1", "BRK.B", "é")] == ["", "a-1", "BRK.B", "é"]


def test_bad_options_are_refused_before_a_file_is_touched(tmp_path):
    path = tmp_path / "out.csv"
    for options in ({"depth": path}, {"levels": 0}, {"interval_ns": 0}):
        with pytest.raises(InputError):
            CsvExport(path, **options)
    assert not path.exists()


def test_every_field_of_a_trade_is_a_column_or_is_left_out_on_purpose(tmp_path):
    # The columns are released, and a script may unpack a row by position.
    left_out = ["affiliated", "buy_code", "sell_code", "buy_fee", "sell_fee"]
    [header], _ = export(tmp_path, [])
    assert sorted(header + left_out) == sorted(Trade.__struct_fields__)


def test_sampled_depth_equals_a_sort_of_every_level(tmp_path):
    _, rows = export(tmp_path, generate(3000, resting=200), interval_ns=MILLISECOND, levels=3)
    exchange, sides, expected = Simulator(True), {"bid": {}, "ask": {}}, {}
    for _ in exchange.play(generate(3000, resting=200)):
        pass
    for level in (item for item in exchange.take_feed() if isinstance(item, Level)):
        sides[level.side][level.price] = level.qty
        bids, asks = ([pair for pair in sorted(side.items()) if pair[1]] for side in sides.values())
        expected[format_time(level.time + -level.time % MILLISECOND)] = bids[:-4:-1], asks[:3]

    def levels(row, first):
        pairs = zip(row[first::4], row[first + 1 :: 4], strict=True)
        return [(parse_price(price), int(size)) for price, size in pairs if price]

    assert {row[0]: (levels(row, 2), levels(row, 4)) for row in rows[1:]} == expected
    assert len(expected) > 20


def test_a_break_is_a_row_that_takes_its_shares_back(tmp_path):
    (columns, *rows), _ = export(tmp_path, generate(70, mix="day"))
    trade, broken, opening = (dict(zip(columns, row, strict=True)) for row in rows[:3])
    changed = {"time": broken["time"], "qty": "-100", "taker": "", "conditions": "broken"}
    assert trade["qty"] == "100"
    assert broken == trade | changed
    assert (opening["taker"], opening["conditions"]) == ("", "auction")
