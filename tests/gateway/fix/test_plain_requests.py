"""A request that is queued straight from its bytes is the one that `instructions` would read."""

import random

import pytest

from slackwater.decoding import checked
from slackwater.gateway.fix import instructions
from slackwater.gateway.fix.orders import Amendment, FixOrder
from slackwater.gateway.fix.packing import PackedArray
from slackwater.gateway.fix.plain_requests import queue_plain_order, queue_plain_replace
from slackwater.gateway.fix.requests import RequestQueue
from slackwater.gateway.fix.stored_state import PendingRequest
from tests.gateway.fix.harness import request, take_requests, unpacked
from tests.gateway.fix.wire import order

PLAIN = {
    1: ["ACCT", "\xe9" * 16],
    15: ["USD"],
    18: ["i"],
    38: ["1", "127", "128", "65536", "0100", "10000000", ""],
    44: ["10", "0.000001", "0.0042", "010.50", "4294.967296", "1000000.00", ""],
    47: "APR",
    54: "1256",
    55: ["A", "BRK B", "X" * 16, "\xe9"],
    59: "0234567M",
    65: ["B"],
    114: "NNNY",
}
ODD = {
    1: ["x" * 17],
    15: ["EUR"],
    18: ["u", "6", "i f", "j"],
    38: ["0", "-1", "1.5", "100.0", "10000001", "9" * 18, "9" * 19],
    40: "13P",
    44: ["0", "0.0", "-1", ".5", "5.", "1.0000001", "1.5000000", "1000000.01", "9" * 18],
    47: "W",
    54: "39",
    55: ["X" * 17, "\xe9" * 9, "X" * 70],
    59: "1",
    110: ["10"],
    111: ["0"],
    126: ["20260105-20:00:00"],
    211: ["-0.01"],
    7928: ["G1"],
    9701: "S",
}


def requests_of(msg_type, seed):
    rng = random.Random(seed)
    for _ in range(600):
        chosen = [(tag, PLAIN) for tag in rng.sample(list(PLAIN), rng.randrange(6))]
        chosen += [(tag, ODD) for tag in rng.sample(list(ODD), rng.randrange(2))]
        tags = {tag: rng.choice(table[tag]) for tag, table in chosen}
        more = "".join(f"{tag}={value}|" for tag, value in tags.items())
        message = request(msg_type, order("a", more=more) + "41=old|")
        if message.reject is None:
            yield message


@pytest.mark.parametrize("is_strict", [False, True])
def test_a_plain_order_is_read_as_any_other(is_strict):
    queue, taken = RequestQueue(), 0
    for message in requests_of("D", 1):
        state = FixOrder(b"a", instructions.symbol_in(message), b"1-1", b"a")
        assert state.symbol.decode() == instructions.symbol_of(message.fields)[:64]
        if queue_plain_order(message, state, is_strict, queue):
            taken += 1
            expected = checked(instructions.read_order(message.fields))
            assert (take_requests(queue), message.unsupported_tag) == ([expected], 0)
            assert (state.qty, state.price) == (expected.qty, expected.price)
            if is_strict:
                instructions.check_strictly(message.fields, expected, 0)
        assert queue.count == 0
    assert taken > (30 if is_strict else 200)


def test_a_plain_replace_is_read_as_any_other():
    queue, taken = RequestQueue(), 0
    for message in requests_of("G", 2):
        state, pending = FixOrder(b"old", b"ZIEXT", b"1-1", b"old"), Amendment(b"a", True)
        if queue_plain_replace(message, state, pending, queue):
            taken += 1
            replace, stored = instructions.read_replace(message.fields, "ZIEXT", "old")
            assert take_requests(queue) == [checked(replace)]
            packed = PackedArray()
            packed.next()
            pending.pack(packed)
            assert unpacked(packed.take(), list[PendingRequest]) == [stored]
        assert queue.count == 0
    assert taken > 300
