"""A table gives the same messages, notes and errors whether or not its rows take the quick way."""

import random

import pytest

from slackwater.errors import InputError
from slackwater.marketdata.readers import ReadOptions, ReadProgress, read_files, read_runs
from slackwater.marketdata.readers.rows import BAD, Block, Row, SameHour, scaled
from slackwater.records.runs import as_messages

ODD_CELLS = [
    *("", ".", "0", "1", "-1", "00", "007", "1.", ".5", "1.0", "10.000001", "10.0000001"),
    *("1e2", "+1", "1 ", "NA", "1000000", "1000000.000001", "10000001", "9" * 18, "9" * 25),
    *("V", "D", "t", "ZZ", "B", "C", "PR", "3", "4", "5", "6", "7", "END", "é", "1.2.3", "999"),
    *("9:30:00", "9:30:00.", "9:30:60.1", "9:60:00.1", "9:30:0.12", "9:30:.0.1", "9:31:00.5"),
    *("9:30:00.1234567891", "10:30:00.5", "9:30:00.5Z", "9:30-00.5", "20180105"),
    *("093060000000000", "096000000000000", "09300000000000", "103000000000001", "09300000000000x"),
    *("2018-01-04 09:31:00.5-05:00", "2018-01-04 09:31:00-04:00", "2018-01-04 09:31:00.5"),
    *("34200", "34201.", "36000.5", "86400.0", "34199.5", "34300.1234567891", "4.5"),
]  # fmt: skip
TABLES = {
    "wrds.csv": (
        "DATE,TIME_M,TIME_M_NANO,EX,BID,BIDSIZ,ASK,ASKSIZ,QU_COND,QU_CANCEL,SYM_ROOT,SYM_SUFFIX",
        "20180104,9:30:00.000250,7,N,10.01,2,10.02,3,R,,ABC,",
    ),
    "taq_20251104.psv": (
        "Time|Exchange|Symbol|Bid_Price|Bid_Size|Offer_Price|Offer_Size|Quote_Condition",
        "093000000250000|N|ABC|310.01|40|310.02|80|R",
    ),
    "trades.csv": (
        "DATE,TIME_M,SYM_ROOT,TR_SCOND,SIZE,PRICE,TR_CORR,SYM_SUFFIX",
        "20180104,9:30:00.000250,ABC,@F,100,10.01,00,",
    ),
    "zoned.csv": (
        "DT,EX,BID,BIDSIZ,OFR,OFRSIZ,SYMBOL",
        "2018-01-04 09:30:00.25-05:00,N,10.01,2,10.02,3,ABC",
    ),
    "ABC_2012-06-21_34200000_57600000_message_1.csv": (
        "34200.0,1,7,100,100100,1",
        "34200.25,4,7,10,100100,1",
    ),
}


def outcome(path, text, symbols):
    path.write_text(text, "utf-8")
    messages, progress = [], ReadProgress()
    try:
        for message in read_files([path], ReadOptions(symbols), progress):
            messages.append(message)
    except InputError as error:
        messages.append(str(error))
    return messages, progress.report()


@pytest.mark.parametrize("name", TABLES)
def test_a_changed_row_reads_as_it_does_with_a_cell_in_quotation_marks(tmp_path, name):
    rng, path, (first, row) = random.Random(0), tmp_path / name, TABLES[name]
    separator = "|" if "|" in row else ","
    read = 0
    for _ in range(200):
        cells = row.split(separator)
        for _ in range(rng.choice((1, 1, 2))):
            cells[rng.randrange(len(cells))] = rng.choice(ODD_CELLS)
        rows = [row.split(separator)] * 2 + [cells] * 2
        plain = [separator.join(each) for each in rows]
        quoted = [separator.join([*each[:-1], f'"{each[-1]}"']) for each in rows]
        symbols = rng.choice([(), ("ABC",)])
        found, expected = (outcome(path, "\n".join([first, *x]), symbols) for x in (plain, quoted))
        assert found == expected, cells
        read += not any(isinstance(message, str) for message in found[0])
    assert read > 20, "some changed rows must still be good"


def test_a_time_in_a_remembered_hour_is_read_from_its_digits():
    row, hour = Row(",", 2), SameHour(1, 0)
    row.load(Block("d,9:30:00.25\nd,9:59:01\ne,9:59:01\nd,10:00:00\n"))
    assert row.next()
    hour.remember(row, 10**18 + 1800_250_000_000)
    times = [row.next() and hour.read(row) for _ in range(3)]
    assert times == [10**18 + 3541 * 10**9, 0, 0]


@pytest.mark.parametrize(
    ("text", "number"),
    [(b"1.5", 1500), (b".5", 500), (b"5.", 5000), (b"1.2345", BAD), (b".", BAD), (b"", BAD),
     (b"9" * 15, 10**18 - 1000), (b"9" * 16, BAD), (b"9" * 40, BAD)],
)  # fmt: skip
def test_a_number_is_scaled_exactly_or_not_at_all(text, number):
    assert scaled(text, 0, len(text), 3) == number


def test_files_merge_as_records_as_they_do_as_messages(tmp_path):
    rng, paths = random.Random(1), [tmp_path / "quotes.csv", tmp_path / "trades.csv"]

    def times():
        return [f"20180104,10:00:{rng.randrange(60):02}" for _ in range(700)]

    quotes = [f"{time},N,10.01,{size},10.02,3,ABC" for size, time in enumerate(times())]
    paths[0].write_text("\n".join(["DATE,TIME_M,EX,BID,BIDSIZ,ASK,ASKSIZ,SYMBOL", *quotes]))
    trades = [f"{time},10.01,{size},ABC" for size, time in enumerate(times(), 1)]
    paths[1].write_text("\n".join(["DATE,TIME_M,PRICE,SIZE,SYMBOL", *trades]))
    paths.append(tmp_path / "tape.jsonl")
    paths[2].write_text(
        '{"type":"user","user":"u"}\n{"type":"settings","seed":1}\n'
        '{"type":"cancel","symbol":"ABC","id":"1","user":"u","time":"2018-01-04T10:00:30-05:00"}\n'
    )
    runs = list(read_runs(paths, ReadOptions(), ReadProgress()))
    messages = list(read_files(paths))
    assert list(as_messages(runs)) == messages and len(runs) < len(messages) == 1403
    sizes = [(each.time, each.bid_size) for each in messages if hasattr(each, "bid_size")]
    assert sizes == sorted(sizes), "the sort is stable"
