"""What each layout's rows become."""

import re
from datetime import UTC, date

import pytest

from slackwater.errors import InputError
from tests.marketdata.readers.samples import (
    DAILY,
    DAILY_NAME,
    LOBSTER,
    LOBSTER_NAME,
    MBO,
    WRDS,
    brief,
    mbo,
    read,
    save,
    skipped,
)

QUOTE = ("time", "symbol", "venue", "bid", "bid_size", "ask", "ask_size")
REQUEST = (
    "type",
    "id",
    "side",
    "qty",
    "price",
    "against",
    "leaves",
    "halted",
    "schedule",
    "reason",
)


def one_quote(folder, day="2019-03-25", time="9:30:00", bid="10", size="1", **options):
    text = f"DATE;TIME_M;EX;BID;BIDSIZ;OFR;OFRSIZ;SYM_ROOT\n{day};{time};N;{bid};{size};0;0;A\n"
    return read(save(folder, text), **options)[0]


@pytest.mark.parametrize(("name", "text"), [("wrds.csv", WRDS), (DAILY_NAME, DAILY)])
def test_taq_quotes_come_in_time_order(tmp_path, name, text):
    assert brief(read(save(tmp_path, text, name)), *QUOTE) == [
        "2019-03-25T09:29:00.000001000-04:00 XYZ BATS 0.5125 1200",
        "2019-03-25T09:30:00.000123456-04:00 ABC.B XNYS 1300.50 1200 1300.75 300000",
        "2019-03-25T09:30:01.500000000-04:00 ABC.B XNGS 1300.25 100 1301.00 300",
        "2019-03-25T13:30:00.000000000-04:00 XYZ XASE 0.60 400",
    ]


def test_taq_counts_what_it_drops(tmp_path):
    assert skipped(save(tmp_path, DAILY.replace("|Z|", "|S|"), DAILY_NAME)) == {
        "from FINRA": 1,
        "from unknown exchange S": 1,
        "trailer": 1,
    }
    assert skipped(save(tmp_path, WRDS), symbols=("ABC.B",)) == {
        "from IEX": 1,
        "of other symbols": 2,
    }


@pytest.mark.parametrize(
    ("day", "unit", "shares"),
    [
        ("2025-11-02", None, 300),
        ("2025-11-03", None, 3),
        ("2025-11-03", "lots", 300),
        ("2019-03-25", "shares", 3),
    ],
)
def test_taq_sizes_are_lots_or_shares_by_date(tmp_path, day, unit, shares):
    assert one_quote(tmp_path, day, size="3", size_unit=unit)["bid_size"] == shares


@pytest.mark.parametrize(
    "day",
    [
        "20190325",
        "2019/3/25",
        "2019.03.25",
        "3/25/2019",
        "25/03/19",
        "25.03.2019",
        "25MAR2019",
        "25-Mar-19",
        "March 25, 2019",
        "2019-03-25 00:00:00",
    ],
)
def test_date_formats(tmp_path, day):
    assert one_quote(tmp_path, day)["time"].startswith("2019-03-25T09:30:00")


def test_a_date_with_two_readings_needs_a_flag(tmp_path):
    with pytest.raises(InputError, match=r"line 2: `DATE`: .*--date-order mdy for 2019-03-04"):
        one_quote(tmp_path, "03/04/2019")
    assert one_quote(tmp_path, "03/04/2019", date_order="dmy")["time"].startswith("2019-04-03")
    assert one_quote(tmp_path, "03/04/2019", date=date(2019, 3, 4))["time"].startswith("2019-03-04")


@pytest.mark.parametrize(
    "time",
    [
        "13:05:07.25",
        "13:05:07,250",
        "1:05:07.25 PM",
        "130507250",
        "130507.25",
        "130507250000000",
        "17:05:07.25Z",
        "2019-03-25 22:35:07.25+0530",
        "3/25/2019 13:05:07.25 EDT",
        "25MAR2019:13:05:07.25",
        "1553533507.25",
        "1553533507250",
        "1553533507250000000",
    ],
)
def test_time_formats(tmp_path, time):
    assert one_quote(tmp_path, time=time)["time"] == "2019-03-25T13:05:07.250000000-04:00"


def test_a_packed_time_may_have_lost_its_leading_zero(tmp_path):
    assert one_quote(tmp_path, time="93000000000001")["time"][11:29] == "09:30:00.000000001"


def test_the_zone_flag_applies_to_times_that_name_none(tmp_path):
    assert one_quote(tmp_path, time="14:00:00", zone=UTC)["time"][11:19] == "10:00:00"
    assert one_quote(tmp_path, time="14:00:00-04:00", zone=UTC)["time"][11:19] == "14:00:00"


def test_the_same_time_on_the_next_day_is_another_instant(tmp_path):
    header, row = WRDS.splitlines(keepends=True)[:2]
    lines = read(save(tmp_path, header + row + row.replace("-25", "-26")))
    assert [line["time"][:10] for line in lines] == ["2019-03-25", "2019-03-26"]


def test_a_nanosecond_column_extends_the_time(tmp_path):
    text = "date,time_m,time_m_nano,ex,bid,bidsiz,ask,asksiz\n20190325,9:30:00.000001,42,N,1,1,2,1"
    assert read(save(tmp_path, text), symbols=("A",))[0]["time"][20:29] == "000001042"


@pytest.mark.parametrize(
    ("bid", "size", "expected"),
    [
        ("1234,5", "1.200", "1234.50 120000"),
        ("1.234,5", "1 200", "1234.50 120000"),
        ("1,234.5", "1,200", "1234.50 120000"),
        ("$1234.50", "12.0", "1234.50 1200"),
        ("1.2345E+3", "1.2e1", "1234.50 1200"),
        ("172.32999999999998", "1", "172.33 100"),
        ("13.575", "1", "13.575 100"),
        ("NA", "", ""),
        ("10", "0", ""),
    ],
)
def test_number_formats(tmp_path, bid, size, expected):
    assert brief([one_quote(tmp_path, bid=bid, size=size)], "bid", "bid_size") == [expected]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"bid": "1,234"}, "`BID`: '1,234' is ambiguous"),
        ({"bid": ""}, "`BID`: the cell is empty"),
        ({"bid": "-1"}, "`BID`: '-1' is not a price"),
        ({"bid": "1e99"}, "`BID`: '1e99' is not a price"),
        ({"bid": "10.0000001"}, "`BID`: '10.0000001' is finer than"),
        ({"size": "1.5"}, "`BIDSIZ`: '1.5' is not a whole number"),
        ({"size": "99999999999"}, "`BIDSIZ`: 9,999,999,999,900 shares is over the limit"),
        ({"size": "1;2"}, "expected 8 cells, but found 9"),
        ({"day": "43549"}, "`DATE`: '43549' is ambiguous"),
        ({"day": "2019-02-30"}, "`DATE`: '2019-02-30' is not a date"),
        ({"day": "#N/A"}, "`DATE`: '#N/A' is not a date"),
        ({"time": "30:00.1"}, "`TIME_M`: '30:00.1' has lost digits"),
        ({"time": "9.3E+13"}, "`TIME_M`: '9.3E+13' has lost digits"),
        ({"time": "34200"}, "`TIME_M`: '34200' is ambiguous"),
        ({"time": "25:00:00"}, "`TIME_M`: 25:00:00 is not a time of day"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, cells, cause):
    with pytest.raises(InputError, match=re.escape(f"file.csv, line 2: {cause}")):
        one_quote(tmp_path, **cells)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", WRDS.replace("BIDSIZ", "X"), "line 1: like TAQ quotes, but no column `BIDSIZ`"),
        ("a.csv", WRDS.replace("QU_COND", "Bid"), "line 1: two columns are called `BID`"),
        ("a.csv", WRDS.replace("SYM_ROOT", "X"), "line 1: the file does not say its symbol"),
        ("a.csv", WRDS[:-12], "line 6: expected 10 cells, but found 6"),
        ("a.csv", "symbol,dt,ex,bid,bidsiz,ask,asksiz\nEND,?,N,1,1,2,1", "line 2: `dt`"),
        ("a.csv", DAILY, "line 2: `Time`: neither the row nor the file's name has a date"),
        ("a.csv", LOBSTER, "line 1: the file does not say its symbol"),
        ("a.csv", "\nhello\n", "line 2: neither a JSON message nor the header of a table"),
        ("a.csv", "200300,100,200100,300\n", "line 1: an order book by level, as LOBSTER's"),
        ("a.csv", mbo("X,B,1,1,1"), "line 2: `action`: 'X' is not one of"),
        ("a.csv", mbo("A,N,1,1,1"), "line 2: `side`: 'N' is neither"),
        ("a.csv", mbo("A,B,1,1,1.6E+07"), "line 2: `order_id`: '1.6E+07' may have lost digits"),
        ("a.csv", MBO.replace("00:05", "00:01"), "line 7: `ts_recv`: time goes back"),
        (LOBSTER_NAME, "34200.0,1,1\n" + LOBSTER, "line 1: expected 6 cells, but found 3"),
        (LOBSTER_NAME, "#REF!" + LOBSTER[10:], "line 1: `time`: '#REF!' is not a number"),
        (LOBSTER_NAME, LOBSTER + "34100.1,1,1,1,1,1", "line 14: `time`: time goes back"),
        (LOBSTER_NAME, LOBSTER + "35000.1,8,1,1,1,1", "line 14: `type`: 8 is not"),
        (LOBSTER_NAME, LOBSTER + "35000.1,1,1,1,0,1", "line 14: `price`: a price must be above 0"),
        (LOBSTER_NAME, LOBSTER + "35000.1,1,1,1,1,0", "line 14: `direction`: 0 is neither"),
    ],
)
def test_a_bad_file_names_its_line(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=re.escape(f"{name}, {cause}")):
        read(save(tmp_path, text, name))


def test_lobster_messages(tmp_path):
    path = save(tmp_path, LOBSTER, LOBSTER_NAME)
    lines = read(path)
    assert brief(lines, *REQUEST) == [
        "user",
        "order 11 buy 300 20.01",
        "order 12 sell 1200 20.03",
        "execution x1553520601500000000 sell 100 20.01 11 200",
        "execution x1553520601500000000.1 sell 50 20.01 11 150",
        "reduce 11 100",
        "sale 20.015",
        "execution x1553520603000000000 sell 10 20.015",
        "cancel 12",
        "status True",
        "status False",
        "sale 20.02",
    ]
    assert brief(lines[2:3], "time", "symbol", "user") == [
        "2019-03-25T09:30:00.000200000-04:00 ABC lobster-ABC"
    ]
    assert skipped(path) == {
        "cancel of an order not in the file": 2,
        "notice of quoting in a halt": 1,
    }


def test_lobster_with_a_header_or_attribution(tmp_path):
    clean = read(save(tmp_path, LOBSTER, LOBSTER_NAME))
    rows = ["Time,Event Type,Order ID,Size,Price,Direction", *LOBSTER.splitlines()]
    backwards = "\n".join(",".join(reversed(row.split(","))) for row in rows)
    assert read(save(tmp_path, backwards, LOBSTER_NAME)) == clean
    assert read(save(tmp_path, LOBSTER.replace("\n", ",null\n"), LOBSTER_NAME)) == clean


@pytest.mark.parametrize(
    ("header", "indexed"),
    [(",0,1,2,3,4,5", True), ("0,1,2,3,4,5", False), ("", True), (",V1,V2,V3,V4,V5,V6", True)],
)
def test_lobster_as_pandas_or_r_saves_it(tmp_path, header, indexed):
    rows = [f"{n},{row}" if indexed else row for n, row in enumerate(LOBSTER.splitlines())]
    clean = read(save(tmp_path, LOBSTER, LOBSTER_NAME))
    assert read(save(tmp_path, "\n".join([header, *rows]), LOBSTER_NAME)) == clean


def test_lobster_prices_that_may_be_dollars(tmp_path):
    def price(cell, **options):
        text = f"time,type,id,side,price,qty\n09:30:00,1,1,1,{cell},100"
        return read(save(tmp_path, text, LOBSTER_NAME), **options)[1]["price"]

    with pytest.raises(InputError, match=r"dollars for \$150, or .* for \$0.015"):
        price(150)
    assert price(150, price_unit="dollars") == price(1500000) == "150.00"
    assert price(150, price_unit="ten-thousandths") == "0.015"
    assert price(150.25) == "150.25"


def test_an_order_beyond_our_limits_is_refused_and_the_file_goes_on(tmp_path):
    path = save(tmp_path, "34200.0,1,1,99000000,200100,1\n" + LOBSTER, LOBSTER_NAME)
    assert brief(read(path)[1:3], *REQUEST) == ["refused 1 bad_qty", "order 11 buy 300 20.01"]


def test_flags_override_the_name_only_of_a_file_read_alone(tmp_path):
    named = save(tmp_path, LOBSTER, LOBSTER_NAME)
    flags = {"symbols": ("XYZ",), "date": date(2020, 1, 2)}
    expected = {"XYZ 2020-01-02"}
    assert {f"{m['symbol']} {m['time'][:10]}" for m in read(named, **flags)[1:]} == expected
    together = read(named, save(tmp_path, LOBSTER), **flags)
    assert together == read(named, **flags)


def test_databento_events(tmp_path):
    lines = read(save(tmp_path, MBO))
    assert brief(lines, *REQUEST) == [
        "settings always",
        "user",
        "order 11 buy 300 20.01",
        "order 12 sell 200 20.03",
        "execution x1553511603000001000 sell 100 20.01 11 200",
        "reduce 11 150",
        "cancel 12",
        "order 12 sell 500 20.04",
        "sale 20.025",
        "execution x1553511608000001000 7 20.025",
        "cancel 11",
    ]
    assert lines[1]["time"] == "2019-03-25T07:00:01.000001000-04:00"


def test_databento_raw_prices_and_times(tmp_path):
    raw = re.sub(r"2019-03-25T11:00:(\d\d)\.(\d+)Z", r"15535116\1\2", MBO)
    raw = raw.replace(",20.", ",20").replace("R,N,,", "R,N,9223372036854775807,")
    assert read(save(tmp_path, raw)) == read(save(tmp_path, MBO))


def test_databento_whole_dollars_are_not_taken_for_raw_prices(tmp_path):
    assert read(save(tmp_path, mbo("A,B,20,1,1")))[2]["price"] == "20.00"


def test_databento_fill_with_no_aggressor_leaves_the_book_by_its_cancel(tmp_path):
    text = mbo("A,B,20.5,300,1", "T,N,20.5,100,0", "F,B,20.5,100,1", "C,B,20.5,100,1")
    assert brief(read(save(tmp_path, text))[3:], *REQUEST) == ["sale 20.50", "reduce 1 200"]


def test_databento_fill_beyond_the_displayed_shares_was_hidden(tmp_path):
    trade = ("T,B,20.5,180,0", "F,A,20.5,130,1", "F,A,20.5,50,99", "C,A,20.5,100,1")
    lines = read(save(tmp_path, mbo("A,A,20.5,100,1", "A,A,20.5,200,2", *trade)))
    assert brief(lines[4:], "type", "qty", "against") == [
        "execution 100 1",
        *("sale", "execution 30", "sale", "execution 50"),
    ]


def test_databento_orders_of_two_venues_need_the_flag(tmp_path):
    text = mbo("A,B,20,1,7", "A,A,21,1,7").replace("instrument_id", "publisher_id")
    path = save(tmp_path, text.replace(",5,A,A", ",43,A,A"))
    with pytest.raises(InputError, match=r"line 3: .* --publisher 5 or --publisher 43"):
        read(path)
    assert brief(read(path, publisher=43)[2:], "side") == ["sell"]


def test_databento_clear_cancels_and_frees_the_ids(tmp_path):
    text = mbo("A,B,20.5,1,1", "A,A,21,1,2", "R,N,,0,0", "A,B,20.5,1,1", "C,B,20.5,1,1")
    assert brief(read(save(tmp_path, text))[4:], "type", "id") == [
        "cancel 1",
        "cancel 2",
        "order 1",
        "cancel 1",
    ]


def test_databento_event_stamped_early_keeps_its_place(tmp_path):
    text = mbo("A,B,20.5,1,1", "A,B,20.5,1,2", "A,B,20.5,1,3").replace("02.000001", "00.000001")
    lines = read(save(tmp_path, text))
    assert (lines[4]["id"], lines[4]["time"]) == ("3", lines[3]["time"])


def test_databento_without_symbols_holds_one_instrument(tmp_path):
    text = MBO.replace(",symbol", "").replace(",ABC", "")
    assert read(save(tmp_path, text), symbols=("ABC",)) == read(save(tmp_path, MBO))
    with pytest.raises(InputError, match="line 9: `instrument_id`: a second instrument"):
        read(save(tmp_path, text.replace(",5,M", ",6,M")), symbols=("ABC",))


def test_a_root_in_small_letters_and_a_stray_dot(tmp_path):
    assert read(save(tmp_path, WRDS.replace("ABC", "abc"))) == read(save(tmp_path, WRDS))
    with pytest.raises(InputError, match=r"line 5: `SYM_ROOT`: 'XYZ.' is not a symbol"):
        read(save(tmp_path, WRDS.replace("XYZ", "XYZ.")))


def test_a_tab_inside_a_symbol_does_not_make_a_suffix(tmp_path):
    with pytest.raises(InputError, match=r"line 2: `SYM_ROOT`: .* is not a symbol"):
        read(save(tmp_path, WRDS.replace("ABC", "ABC\tmore")))
