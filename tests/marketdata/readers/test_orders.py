"""A table of orders as a person types it."""

import re

import pytest

from slackwater.errors import InputError
from tests.marketdata.readers.samples import ORDERS, brief, read, save

FIELDS = ("type", "id", "user", "side", "qty", "price", "kind", "tif", "max_floor", "reason")


def test_orders_cancels_and_replaces(tmp_path):
    lines = read(save(tmp_path, ORDERS))
    assert brief(lines, *FIELDS) == [
        "order a ann buy 1000 150.25",
        "order b bob short 200 150.50 d_limit gtx 100",
        "replace a ann 500",
        "cancel b bob",
        "order 3 me sell 50 market",
    ]
    assert [line["time"][:23] for line in lines[:3]] == [
        "2026-01-05T09:30:00.000",
        "2026-01-05T09:30:01.500",
        "2026-01-05T09:30:01.501",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "side,qty,price\nbuy,100,150",
        "Action;Shares;Limit Price\nB;100;$150,00",
        "time,type,id,side,price,qty\n10:00,limit,1,BUY,150,100",
        "time,action,side,price,size\n10:00 AM,new,buy,150,100",
    ],
)
def test_few_columns_are_needed(tmp_path, text):
    assert brief(read(save(tmp_path, text), symbols=("ABC",)), "time", "symbol", *FIELDS) == [
        "2026-01-05T10:00:00.000000000-05:00 ABC order 1 me buy 100 150.00"
    ]


def test_a_value_that_the_exchange_refuses_is_answered_as_on_a_tape(tmp_path):
    text = "symbol,side,qty,price,tif\nA,buy,0,1,day\nA,buy,1,1,gtc\n"
    assert brief(read(save(tmp_path, text)), "reason") == ["bad_qty", "bad_field"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("10:00,limit,up,1", "`side`: 'up' is not buy"),
        ("10:00,stop,buy,1", "`type`: 'stop' is not order"),
        ("10:00,limit,buy,", "`qty`: the cell is empty"),
        ("9:00,limit,buy,1", "`time`: time goes back"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, row, cause):
    text = f"time,type,side,qty\n9:30,limit,buy,1\n{row}"
    with pytest.raises(InputError, match=re.escape(f"line 3: {cause}")):
        read(save(tmp_path, text), symbols=("A",))
