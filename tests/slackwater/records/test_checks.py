"""The word-by-word checks pass nothing that the structs' own checks would refuse."""

import random
from collections import Counter

import pytest

from slackwater.decoding import Unreadable, checked
from slackwater.messages import Cancel, GatewayReject, Order, Quote, Replace, Sale
from slackwater.records.checks import check_stored, is_ordinary, untrusted_message
from slackwater.records.decoder import message_of
from slackwater.records.reader import RecordReader, count_records
from slackwater.records.writer import encode

VALID = [
    Order("ABC", "order-1", "buy", 10_000_000, 10**12, "ann", 7),
    Order("ABCDEFGHIJKLMNOP", "x" * 64, "short", 1, None, "u" * 64, kind="midpoint_peg", min_qty=1),
    Cancel("A", "1"),
    Replace("A", "1", 10_000_000, 1, "u", offset=-5),
    Replace("A", "1"),
    Quote("A", "ABCDEFGH", 10**12, 10**9, 0, 0),
    Sale("ABCDEFGHIJKLMNOP", 10**12, qty=10**9),
    Sale("A", 1),
]


def reader_of(data):
    record = RecordReader(data)
    record.next()
    return record


@pytest.mark.parametrize("message", VALID)
def test_a_valid_message_at_the_edge_of_its_ranges_is_ordinary(message):
    assert is_ordinary(reader_of(encode([message])))


@pytest.mark.parametrize(
    "message",
    [
        Order("A", "1", "buy", 0),
        Order("A", "1", "buy", 10_000_001),
        Order("A", "1", "buy", 1, 10**12 + 1),
        Order("A", "", "buy", 1),
        Order("A" * 17, "1", "buy", 1),
        Order("A", "1", "buy", 1, kind="best"),
        Order("A", "1", "buy", 1, min_qty=-1),
        Replace("A", "1", 10_000_001),
    ],
)
def test_a_bad_request_gets_the_answer_that_its_struct_would(message):
    record = reader_of(encode([message]))
    assert not is_ordinary(record)
    assert untrusted_message(record) == checked(message)
    assert isinstance(checked(message), GatewayReject)
    with pytest.raises(ValueError, match="`"):
        check_stored(record.data)


def test_a_damaged_record_is_ordinary_only_if_it_is_still_valid():
    rng, outcomes = random.Random(0), Counter()
    for _ in range(6_000):
        data = bytearray(encode([rng.choice(VALID)]))
        for _ in range(rng.randint(1, 2)):
            data[rng.randrange(len(data))] = rng.choice((0, 1, 64, 65, 255, rng.randrange(256)))
        if count_records(bytes(data)) != 1:
            continue
        record = reader_of(bytes(data))
        message = untrusted_message(record)
        if is_ordinary(record):
            assert message == message_of(record)
        elif not isinstance(message, Unreadable):
            check_stored(encode([message]))
        outcomes[is_ordinary(record), type(message)] += 1
    assert {(True, Order), (False, GatewayReject), (False, Unreadable)} <= set(outcomes)
