"""Receive times on a tape, its limits, and merging files."""

import json
import random
import re
from datetime import date

import pytest

from slackwater.errors import InputError
from slackwater.marketdata.readers import ReadProgress, read_files
from slackwater.tape import parse_message
from slackwater.times import TAPE_START_NS
from tests.marketdata.readers.samples import LOBSTER, LOBSTER_NAME, MBO, WRDS, brief, read, save

ORDER = {"type": "order", "symbol": "A", "id": "a", "user": "u", "side": "buy", "qty": 1}
QUOTE = {"type": "quote", "symbol": "A", "venue": "XNYS", "bid": "1", "bid_size": 100}
SETTINGS = {"type": "settings", "seed": 1}
SYMBOL = {"type": "symbol", "symbol": "A"}


def tape(folder, *lines, name="tape.jsonl"):
    text = "".join((line if isinstance(line, str) else json.dumps(line)) + "\n" for line in lines)
    return save(folder, text, name)


def clock(time):
    return {"type": "clock", "time": time}


def times(*paths, **options):
    return [line["time"][5:23] for line in read(*paths, **options)]


def test_an_untimed_line_comes_a_millisecond_after_the_one_before(tmp_path):
    path = tape(tmp_path, SETTINGS, SYMBOL, ORDER, clock("11:00:00.5"), ORDER)
    assert times(path) == [
        "01-05T10:00:00.000",
        "01-05T10:00:00.001",
        "01-05T10:00:00.002",
        "01-05T11:00:00.500",
        "01-05T11:00:00.501",
    ]
    assert times(path, date=date(2020, 7, 1))[::4] == ["07-01T10:00:00.000", "07-01T11:00:00.501"]


def test_a_time_of_day_takes_the_date_of_the_line_before(tmp_path):
    late = {**ORDER, "time": "23:59:59.9995"}
    path = tape(tmp_path, late, ORDER, late, clock("2026-03-02T08:00:00"), late)
    assert [time[:5] for time in times(path)] == ["01-05", "01-06", "01-06", "03-02", "03-02"]


@pytest.mark.parametrize(
    ("first", "expected"),
    [
        ("08:00:00", "01-05T08:00:00.000"),
        ("10:00:00", "01-05T10:00:00.000"),
        ("2018-02-01T12:00:00", "02-01T12:00:00.000"),
        ("2027-02-01T12:00:00", "02-01T12:00:00.000"),
    ],
)
def test_untimed_opening_lines_do_not_hold_a_tape_back(tmp_path, first, expected):
    path = tape(tmp_path, SETTINGS, SYMBOL, {"type": "user", "user": "u"}, clock(first))
    assert times(path) == [expected] * 4


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([ORDER, "", clock("09:00")], "line 3: time goes back, from 2026-01-05T10:00:00"),
        ([ORDER, SETTINGS], "line 2: `settings` must come before any quote or order"),
        ([QUOTE, SETTINGS], "line 2: `settings` must come before"),
        ([{**ORDER, "qty": 0}, SETTINGS], "line 2: `settings` must come before"),
        ([{"type": "settings", "sed": 1}], "line 1: bad setting: unknown key `sed`"),
        ([ORDER, {"type": "trade"}], "line 2: unknown type 'trade'"),
        (["oops", ORDER], "line 1: not JSON"),
        ([{**QUOTE, "symbol": " A"}], "line 1: ' A': a symbol is printable ASCII"),
        (["[", ORDER, "]"], "line 1: a tape has one whole JSON object a line"),
        (['{"type":"order","price":' + "[" * 100_000], "line 1: nested deeper than the limit"),
        ([clock("2099-12-31T23:59:59.9999Z"), ORDER], "line 2: time runs past"),
    ],
)
def test_a_bad_tape_names_its_line(tmp_path, lines, cause):
    with pytest.raises(InputError, match=re.escape(f"tape.jsonl, {cause}")):
        read(tape(tmp_path, *lines))


def test_brackets_in_text_are_not_nesting(tmp_path):
    assert read(tape(tmp_path, {**ORDER, "id": '"' + "[{" * 20, "qty": 1.0}))[0]["type"] == "order"


def test_the_lines_before_a_bad_one_are_given(tmp_path):
    stream = read_files([tape(tmp_path, ORDER, QUOTE, "oops")])
    assert [type(next(stream)).__name__ for _ in range(2)] == ["Order", "Quote"]
    with pytest.raises(InputError):
        next(stream)


def test_the_quick_way_to_read_a_line_agrees_with_the_long_way(tmp_path):
    rng = random.Random(1)
    prices = [
        '"10.01"',
        "10.015",
        "7",
        "0",
        '"0"',
        "-1",
        '"-0.01"',
        "1e2",
        '"1.2.3"',
        '""',
        '"."',
        "null",
        "true",
        "[1]",
        '"1000001"',
        "1.0000001",
        "10.0100000000000000001",
        '"\\u0031"',
        '"²"',
    ]
    values = {
        **dict.fromkeys(("price", "offset", "bid", "ask"), prices),
        **dict.fromkeys(
            ("qty", "bid_size", "ask_size", "min_qty"), ("0", "5", "5.0", "-1", "null")
        ),
        **dict.fromkeys(("id", "user"), ('"x"', '""', "12", "null", '"\\ud800"')),
        "time": ('"10:00:01.5"', '"2026-02-01T10:00:00Z"', '""', "0", "null"),
        "expires": ('"11:00"', "null", "5"),
        "tif": ('"ioc"', '"IOC"', "null"),
    }
    cancel = {"type": "cancel", "symbol": "A", "id": "a", "user": "u"}
    kinds = set()
    for _ in range(2_000):
        base = rng.choice([ORDER, QUOTE, cancel, {**cancel, "type": "replace"}])
        fields = {key: json.dumps(value) for key, value in base.items()}
        fields.update(
            {key: rng.choice(values[key]) for key in rng.sample(sorted(values), rng.randint(0, 2))}
        )
        line = "{" + ",".join(f'"{key}":{value}' for key, value in fields.items()) + "}"
        try:
            expected = parse_message(line)
        except InputError as error:
            with pytest.raises(InputError, match=re.escape(str(error))):
                read(tape(tmp_path, line))
            continue
        expected.time = expected.time or TAPE_START_NS
        assert list(read_files([tape(tmp_path, line)])) == [expected], line
        kinds.add(type(expected).__name__)
    assert kinds == {"Order", "Cancel", "Replace", "Quote", "GatewayReject"}


def test_files_merge_by_time_and_the_first_named_wins_a_tie(tmp_path):
    def orders(name, *seconds):
        lines = [
            {**ORDER, "id": f"{name}{n}", "time": f"10:00:0{s}"} for n, s in enumerate(seconds)
        ]
        return tape(tmp_path, *lines, name=name)

    merged = read(orders("b", 1, 2, 2, 5), orders("a", 0, 2, 3))
    assert brief(merged, "id") == ["a0", "b0", "b1", "b2", "a1", "a2", "b3"]


def test_every_file_s_settings_come_before_any_quote(tmp_path):
    early = save(tmp_path, WRDS.replace("9:29:00", "4:00:00"), "wrds.csv")
    merged = read(early, save(tmp_path, MBO), tape(tmp_path, SYMBOL, SETTINGS))
    assert brief(merged[:4], "type", "schedule", "seed") == [
        "settings always",
        "settings 1",
        "symbol",
        "quote",
    ]
    assert {line["time"] for line in merged[:4]} == {"2019-03-25T04:00:00.000001000-04:00"}


def test_a_tape_without_dates_beside_market_data(tmp_path):
    paths = save(tmp_path, LOBSTER, LOBSTER_NAME), tape(tmp_path, {**ORDER, "time": "09:30:01"})
    progress = ReadProgress()
    assert read(*paths, progress=progress)[-1]["id"] == "a"
    assert "--date 2019-03-25 would move it" in progress.notes[0]
    assert read(*paths, date=date(2019, 3, 25))[3]["id"] == "a"


def test_keeping_one_symbol_changes_no_time(tmp_path):
    path = tape(tmp_path, SETTINGS, ORDER, {**ORDER, "symbol": "B"})
    assert read(path, symbols=("B",)) == read(path)[::2]
