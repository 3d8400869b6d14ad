"""What a table of quotes or trades says beyond its prices, and the files that resemble TAQ."""

import re
from datetime import UTC

import pytest

import slackwater as sw
from tests.marketdata.readers.samples import DAILY, DAILY_NAME, WRDS, brief, read, save, skipped

QUOTE = ("type", "round_lot", "venue", "bid", "bid_size", "ask", "ask_size")
HEADER = "DATE,TIME_M,EX,BID,BIDSIZ,ASK,ASKSIZ,SYM_ROOT"


def notes_of(path, **options):
    notes = []
    list(sw.read(path, notes=notes, **options))
    return "\n".join(notes)


@pytest.mark.parametrize(
    ("marks", "is_firm"),
    [
        *[(f"{condition},", True) for condition in ("R", "O", "Y", "r", "")],
        *[(f"{condition},", False) for condition in "NCLUZ4"],
        ("R,A", True),
        ("R,B", False),
    ],
)
def test_only_a_firm_quote_stands(tmp_path, marks, is_firm):
    text = f"{HEADER},QU_COND,QU_CANCEL\n20190325,10:00:00,XNAS,20,1,21,1,A,{marks}\n"
    assert brief(read(save(tmp_path, text)), *QUOTE) == [
        "quote XNGS 20.00 100 21.00 100" if is_firm else "quote XNGS"
    ]


@pytest.mark.parametrize(
    ("day", "price", "sizes", "lot"),
    [
        (20260401, 600, (40, 80), 40),
        (20260401, 600, (200, 400), 40),
        (20260401, 240, (40, 120), 40),  # it has fallen since the lot was set
        (20260401, 260, (100, 300), None),
        (20260401, 2_000, (10, 30), 10),
        (20260401, 700_000, (1, 3), 1),
        (20260401, 20, (40, 37), None),
        (20250401, 600, (40, 80), None),
    ],
)
def test_the_round_lot_follows_the_price_and_the_sizes(tmp_path, day, price, sizes, lot):
    rows = [f"{day},10:00:00,N,{price},{size},{price + 1},{size},A\n" for size in sizes]
    assert read(save(tmp_path, f"{HEADER}\n{''.join(rows)}"))[0].get("round_lot") == lot


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER},QU_COND,BEST_BID,BEST_BIDSIZ,BEST_ASK,BEST_ASKSIZ\n"
        "20190325,10:00:00,V,19,1,22,1,A,C,20,5,21,3",
        "Time|Exchange|Symbol|Bid_Price|Bid_Size|Offer_Price|Offer_Size|Best_Bid_Price|"
        "Best_Bid_Size|Best_Offer_Price|Best_Offer_Size\n100000000000000|P|A|19|1|22|1|20|5|21|3",
        "DATE,TIME_M,SYM_ROOT,Best_Bid,Best_BidSizeShares,Best_Ask,Best_AskSizeShares\n"
        "20190325,10:00:00,A,20,500,21,300",
        "ticker,ask_exchange,ask_price,ask_size,bid_exchange,bid_price,bid_size,sip_timestamp\n"
        "A,11,21,3,12,20,5,1553522400000000000",
        "symbol,timestamp,bid_price,bid_size,bid_exchange,ask_price,ask_size,ask_exchange\n"
        "A,2019-03-25 14:00:00+00:00,20.0,5.0,P,21.0,3.0,N",
        "time,symbol,bid,bid_size,ask,ask_size\n10:00:00,A,20,500,21,300",
    ],
)
def test_files_of_the_nbbo(tmp_path, text):
    path = save(tmp_path, text, "20190325.csv")
    assert brief(read(path), "time", *QUOTE) == [
        "2019-03-25T10:00:00.000000000-04:00 quote NBBO 20.00 500 21.00 300"
    ]
    assert "no signal can fire" in notes_of(path)


def test_times_that_fit_the_trading_day_only_as_utc(tmp_path):
    def hours(*given, **options):
        rows = [f"2019.03.25D{hour}:00:00,A,20,1\n" for hour in given]
        lines = read(save(tmp_path, "datetime,sym,price,size\n" + "".join(rows)), **options)
        return [int(line["time"][11:13]) for line in lines]

    assert hours(8, 23) == hours(8, 23, zone=UTC) == [4, 19]
    assert hours(4, 23) == [4, 23]
    assert hours(14, 19) == [14, 19]
    assert "read as New York's" in notes_of(tmp_path / "file.csv")


def test_a_time_of_digits_with_two_readings_needs_another_row_or_a_flag(tmp_path):
    def first(*times, **options):
        rows = [f"20190325,{time},N,20,1,21,1,A\n" for time in times]
        return read(save(tmp_path, f"{HEADER}\n{''.join(rows)}"), **options)[0]["time"][11:26]

    with pytest.raises(sw.InputError, match=r"hhmmss for 03:42:00.011237.*for 09:30:00.011237"):
        first(34200011237000)
    assert first(34200011237, time_digits="since-midnight") == "09:30:00.011237"
    assert first(34200011237, time_digits="hhmmss") == "03:42:00.011237"
    assert first(34200011, 34270000) == "09:30:00.011000"
    assert first(34200011, 100000000) == "03:42:00.011000"
    assert first("0 days 09:30:00.011237") == "09:30:00.011237"


def test_the_trailer_of_daily_taq_is_checked(tmp_path):
    lines = DAILY.splitlines(keepends=True)
    assert read(save(tmp_path, DAILY + DAILY, DAILY_NAME), symbols=("XYZ",))
    with pytest.raises(sw.InputError, match="line 6: the END trailer counts 5 rows, but 4 stand"):
        read(save(tmp_path, "".join(lines[:2] + lines[3:]), DAILY_NAME))
    assert "may be cut short" in notes_of(save(tmp_path, "".join(lines[:-1]), DAILY_NAME))


def test_trades_are_sales_with_their_sizes(tmp_path):
    text = """\
DATE,TIME_M,EX,SYM_ROOT,TR_SCOND,SIZE,PRICE,TR_CORR
20190325,10:00:02,D,A,@  I,7,20.005,00
20190325,9:30:00,N,A,O,9000,20,00
20190325,10:00:03,N,A,@,100,99,08
20190325,10:00:04,D,A,4 W,100,15,00
20190325,10:00:05,P,A,F,200.5,20.01,01
"""
    path = save(tmp_path, text)
    assert brief(read(path), "type", "price", "qty") == [
        "sale 20.00",
        "sale 20.005 7",
        "sale 20.01 200",
    ]
    assert sum(skipped(path).values()) == 2


def test_read_takes_flags_as_text_and_warns_of_what_it_skips(tmp_path):
    with pytest.warns(UserWarning, match=r"skipped 3 rows"):
        quotes = list(sw.read(save(tmp_path, WRDS), symbols="xyz", time_zone="-05:00"))
    assert [quote.bid for quote in quotes] == [512_500, 0]
    with pytest.raises(sw.InputError, match=re.escape("--size-unit: 'lot' is neither lots nor")):
        sw.read("any", size_unit="lot")


@pytest.mark.parametrize(
    ("day", "price", "size", "options", "advice"),
    [
        ("20240401", 60, 300, {}, "give --size-unit shares"),
        ("20260401", 60, 3, {}, "give --size-unit lots"),
        ("20240401", 60, 300, {"size_unit": "lots"}, ""),
        ("20240401", 60, 3, {}, ""),
        ("20260401", 60, 300, {}, ""),
        ("20260401", 60_000, 3, {}, ""),
    ],
)
def test_sizes_that_look_like_the_other_unit_are_doubted(
    tmp_path, day, price, size, options, advice
):
    rows = [f"{day},10:00:0{n},P,{price},{size},{price + 1},{size},A" for n in range(3)]
    notes = notes_of(save(tmp_path, "\n".join([HEADER, *rows])), **options)
    assert advice in notes if advice else "--size-unit" not in notes


@pytest.mark.parametrize(
    ("usual", "averaged", "is_applied"),
    [("['@', 'I']", "[' ', 'W']", True), ("12,37", "2", False), ("Regular", "Average", False)],
)
def test_a_vendors_conditions_are_applied_or_said_not_to_be(tmp_path, usual, averaged, is_applied):
    rows = [f'A,2025-05-23T14:00:00Z,20,100,"{cell}"' for cell in (usual, averaged)]
    path = save(tmp_path, "\n".join(["symbol,timestamp,price,size,conditions", *rows]))
    assert len(read(path)) == (1 if is_applied else 2)
    assert ("every trade counts" in notes_of(path)) != is_applied


def test_a_table_that_could_be_trades_or_orders_says_how_it_was_read(tmp_path):
    path = save(tmp_path, "timestamp,symbol,price,size,side\n2025-05-23 10:00:00,A,20,100,buy")
    assert "read as orders: if these are trades, remove the column `side`" in notes_of(path)
