import json
from decimal import Decimal

import pytest

from slackwater.decoding import checked
from slackwater.errors import InputError
from slackwater.events import Book, BookEntry, ProtectedQuote
from slackwater.messages import GatewayReject, Order
from slackwater.prices import format_price, parse_price
from slackwater.tape import format_events, format_message, parse_message
from slackwater.times import TAPE_START_NS, format_time, parse_time

ORDER = {"type": "order", "id": "a", "user": "u", "symbol": "A", "side": "buy", "qty": 1}


@pytest.mark.parametrize(
    ("given", "millionths", "text"),
    [
        ("10", 10_000_000, "10.00"),
        (10.01, 10_010_000, "10.01"),
        (Decimal("1.0015E1"), 10_015_000, "10.015"),
        ("-.0001", -100, "-0.0001"),
        ("5.510000000", 5_510_000, "5.51"),
        ("0e-99", 0, "0.00"),
    ],
)
def test_prices_are_exact(given, millionths, text):
    assert parse_price(given) == millionths
    assert format_price(millionths) == text


@pytest.mark.parametrize("bad", ["", ".", "1,5", "NaN", "1e999999", "1e-999999", "1.0000001", "١"])  # noqa: RUF001
def test_what_is_no_price_is_rejected(bad):
    with pytest.raises(InputError):
        parse_price(bad)


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("10:00:00.000250", "2026-01-05T10:00:00.000250000-05:00"),
        ("9:30", "2026-01-05T09:30:00.000000000-05:00"),
        ("2026-07-01T13:30:00.123456789Z", "2026-07-01T09:30:00.123456789-04:00"),
        ("2026-07-01 09:30:00", "2026-07-01T09:30:00.000000000-04:00"),
        ("2026-11-01T01:30:00-05:00", "2026-11-01T01:30:00.000000000-05:00"),
    ],
)
def test_times_are_shown_in_new_york(given, shown):
    assert format_time(parse_time(given)) == shown


@pytest.mark.parametrize("bad", ["25:00:00", "2026-02-30T10:00:00", "noon", "9999-01-01T00:00"])
def test_what_is_no_time_is_rejected(bad):
    with pytest.raises(InputError):
        parse_time(bad)


@pytest.mark.parametrize(
    "fields",
    [
        ORDER | {"price": "10.01", "tif": "gtt", "expires": "11:00:00", "offset": "-0.01"},
        {"type": "quote", "symbol": "A", "venue": "XNYS", "bid": 1.5, "bid_size": 0},
        {"type": "settings", "speed_bump_us": 0, "schedule": "always"},
        {"type": "settings", "delta_venues": ["BATS"], "wide_skew": 0.5, "seed": 3.0},
        {"type": "status", "symbol": "A", "halted": False, "lower_band": "0"},
        ORDER | {"qty": -1},
    ],
)
def test_a_printed_message_reads_back_the_same(fields):
    message = parse_message(json.dumps(fields | {"time": "10:30:00"}))
    assert parse_message(format_message(message)) == message == checked(message)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"price": "cheap"}, "bad_price"),
        ({"price": "10.0000001"}, "bad_price"),
        ({"price": [1]}, "bad_price"),
        ({"qty": 1.5}, "bad_qty"),
        ({"qty": 1e30}, "bad_qty"),
        ({"qty": 10**30}, "bad_qty"),
        ({"qty": True}, "bad_qty"),
        ({"expires": "later"}, "bad_field"),
        ({"user": None}, "missing_field"),
    ],
)
def test_a_bad_order_is_kept_to_be_answered(change, reason):
    message = parse_message(json.dumps(ORDER | change))
    assert isinstance(message, GatewayReject) and (message.id, message.reason) == ("a", reason)


@pytest.mark.parametrize(
    "line",
    [
        "{",
        "[]",
        "{}",
        '{"type":"tea"}',
        '{"type":"sale"}',
        '{"type":"settings","x":1}',
        "[" * 9999,
        '{"type":"book","symbol":"A "}',
    ],
)
def test_any_other_bad_line_is_an_error(line):
    with pytest.raises(InputError):
        parse_message(line)


def test_text_that_cannot_be_encoded_is_rejected():
    assert checked(Order("A", "\ud800", "buy", 1)).reason == "bad_field"


def test_prices_inside_a_book_are_text_too():
    entry, quote = BookEntry("a", 1_500_000, 5, True, "u"), ProtectedQuote(1_500_000, 5, None, None)
    shown = json.loads(format_events([Book("A", TAPE_START_NS, [entry], [], quote)]))
    assert (shown["bids"][0]["price"], shown["quote"]["bid"]) == ("1.50", "1.50")
    assert shown["quote"]["ask"] is None
